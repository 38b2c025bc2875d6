"""A fit's draws as the variables of `model.py`, and back. Needs no PyMC. Arrays have the draws on their first axis."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, arrays
from bayesmon.core.groups import stacked
from bayesmon.core.variables import as_variables, normals_given, of_submodel, submodels
from bayesmon.engines import gaussian
from bayesmon.trend.engine import kernels
from bayesmon.trend.engine.process import Process, own

_PARAMETERS = ("level", "drift", "amplitude", "length_scale", "extra_sd", "error_sd", "step_size", "term_effect")
_DIMS = {"term_effect": ("term",), "log_abundance": ("time",), "slope": ("time",)}


def to_model(
    processes: Sequence[Process], times: np.ndarray, posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Every free variable, at the model's `times`."""
    variables: dict[str, xr.Variable] = {}
    for submodel, process in submodels(processes, "stock").items():
        draws = arrays(own(posterior, process.stock))
        free = {name: draws[name] for name in _PARAMETERS if name in draws}
        if "step_pattern" in draws:
            pattern = draws["step_pattern"].astype(int)
            any_span = rng.integers(len(process.steps.chances) - 1, size=len(pattern))
            free["step_pattern"] = pattern
            free["stepped"] = 1 * (pattern > 0)
            free["step_span"] = np.where(pattern > 0, pattern - 1, any_span)
        free["course"] = _course(process, times, draws, rng)
        variables |= as_variables(free, posterior, _DIMS, submodel)
    return xr.Dataset(variables)


def from_model(processes: Sequence[Process], draws: xr.Dataset) -> xr.Dataset:
    """The stocks' posterior as a fit keeps it, each at its own times."""
    parts = {}
    for submodel, process in submodels(processes, "stock").items():
        given = of_submodel(draws, submodel)
        places = np.searchsorted(draws["time"], process.stock.times)
        kept = {name: given[name] for name in (*_PARAMETERS, "step_pattern") if name in given}
        kept["log_abundance"] = given["log_abundance"][:, places]
        kept["slope"] = (
            _line_and_step(process, process.stock.times, given)[1]
            + given["bends"][:, 1, places] / given["length_scale"][:, None]
        )
        coords = {"time": process.stock.times} | ({"term": process.terms.names} if process.terms else {})
        parts[process.stock.name] = xr.Dataset(as_variables(kept, draws, _DIMS), coords)
    return stacked(parts)


def _line_and_step(process: Process, times: np.ndarray, draws: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """What the straight line and any step add to the log abundance and to the slope, each (draw, time)."""
    slope = draws.get("drift", 0 * draws["level"])[:, None] * np.ones(len(times))
    rise = draws["level"][:, None] + slope * (times - process.stock.origin)
    if "step_pattern" in draws:
        pattern = draws["step_pattern"].astype(int)
        rise += draws["step_size"][:, None] * process.steps.shapes(times)[pattern]
        slope += draws["step_size"][:, None] * process.steps.slopes(times)[pattern]
    return rise, slope


def _course(process: Process, times: np.ndarray, draws: Arrays, rng: np.random.Generator) -> np.ndarray:
    """The variable `course`, (draw, 2 time). At times that are not the stock's own, it is drawn given the rest."""
    stock = process.stock
    rise, slope = _line_and_step(process, stock.times, draws)
    length_scale = draws["length_scale"]
    bends = np.hstack([draws["log_abundance"] - stock.centre - rise, (draws["slope"] - slope) * length_scale[:, None]])
    known = np.tile(np.isin(times, stock.times), 2)
    if not known.all():
        values_first = np.arange(len(known)).reshape(-1, 2).T.ravel()
        parts = []
        for some in gaussian.chunks(len(bends), len(known)):
            joint = kernels.with_derivative(process.kernel, times.astype(float), length_scale[some])
            factor = draws["amplitude"][some, None, None] * np.linalg.cholesky(joint)[:, values_first]
            parts.append(np.matvec(factor, normals_given(factor[:, known], bends[some], rng)))
        bends = np.concatenate(parts)
    bends[:, : len(times)] += _line_and_step(process, times, draws)[0]
    return bends
