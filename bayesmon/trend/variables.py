"""A fit's draws as the variables of `model.py`, and back. Needs no PyMC. Arrays have the draws on their first axis."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, arrays
from bayesmon.core.groups import stacked
from bayesmon.core.variables import as_variables, normals_given, of_submodel
from bayesmon.engines import gaussian
from bayesmon.trend.engine import kernels
from bayesmon.trend.engine.process import Process, own

_PARAMETERS = ("level", "drift", "amplitude", "length_scale", "extra_sd", "error_sd", "step_size", "term_effect")
_DIMS = {"shocks": ("value_or_slope", "time"), "term_effect": ("term",), "log_abundance": ("time",), "slope": ("time",)}


def to_model(
    processes: Sequence[Process], times: np.ndarray, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Every free variable, at the model's `times`."""
    variables: dict[str, xr.Variable] = {}
    for submodel, process in _submodels(processes).items():
        draws = arrays(own(posterior, process.stock))
        free = {name: draws[name] for name in _PARAMETERS if name in draws}
        if "step_pattern" in draws:
            pattern = draws["step_pattern"].astype(int)
            any_span = rng.integers(len(process.steps.chances) - 1, size=len(pattern))
            free["step_pattern"] = pattern
            free["stepped"] = 1 * (pattern > 0)
            free["step_span"] = np.where(pattern > 0, pattern - 1, any_span)
        free["shocks"] = _shocks(process, times, draws, rng)
        variables |= as_variables(free, posterior, _DIMS, submodel)
    return xr.Dataset(variables, {"value_or_slope": ["value", "slope"]})


def from_model(processes: Sequence[Process], draws: xr.Dataset) -> xr.Dataset:
    """The stocks' posterior as a fit keeps it, each at its own times."""
    parts = {}
    for submodel, process in _submodels(processes).items():
        given = of_submodel(draws, submodel)
        places = np.searchsorted(draws["time"], process.stock.times)
        kept = {name: given[name] for name in (*_PARAMETERS, "step_pattern") if name in given}
        kept["log_abundance"] = given["log_abundance"][:, places]
        kept["slope"] = _rigid_part(process, given)[1] + given["bends"][:, 1, places] / given["length_scale"][:, None]
        coords = {"time": process.stock.times} | ({"term": process.terms.names} if process.terms else {})
        parts[process.stock.name] = xr.Dataset(as_variables(kept, draws, _DIMS), coords)
    return stacked(parts)


def _submodels(processes: Sequence[Process]) -> dict[str, Process]:
    return {f"stock_{number}" if len(processes) > 1 else "": each for number, each in enumerate(processes, 1)}


def _rigid_part(process: Process, draws: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """What the straight line and any step add to the log abundance and to the slope, each (draw, time)."""
    stock = process.stock
    slope = draws.get("drift", 0 * draws["level"])[:, None] * np.ones(len(stock.times))
    log_abundance = stock.centre + draws["level"][:, None] + slope * (stock.times - stock.origin)
    if "step_pattern" in draws:
        pattern = draws["step_pattern"].astype(int)
        log_abundance += draws["step_size"][:, None] * process.steps.shapes(stock.times)[pattern]
        slope += draws["step_size"][:, None] * process.steps.slopes(stock.times)[pattern]
    return log_abundance, slope


def _shocks(process: Process, times: np.ndarray, draws: Arrays, rng: np.random.Generator) -> np.ndarray:
    """The standard normals behind the Gaussian process, (draw, 2, time), given its course at the stock's own times."""
    log_abundance, slope = _rigid_part(process, draws)
    length_scale = draws["length_scale"]
    bends = np.hstack([draws["log_abundance"] - log_abundance, (draws["slope"] - slope) * length_scale[:, None]])
    bends /= draws["amplitude"][:, None]
    values_first = np.arange(2 * len(times)).reshape(-1, 2).T.ravel()
    known = np.tile(np.isin(times, process.stock.times), 2)
    shocks = []
    for some in gaussian.chunks(len(bends), 2 * len(times)):
        joint = kernels.with_derivative(process.kernel, times.astype(float), length_scale[some])
        factor = np.linalg.cholesky(joint[:, values_first][:, :, values_first])
        shocks.append(normals_given(factor[:, known], bends[some], rng))
    return np.concatenate(shocks).reshape(len(bends), 2, -1)
