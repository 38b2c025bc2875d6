"""A fit's draws as the variables of `model.py`, and back. Needs no PyMC. Arrays have the draws on their first axis."""

import numpy as np
import xarray as xr

from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.engine import fitting, states
from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior
from bayesmon.core.variables import as_variables, of_submodel, submodels

_DIMS = {
    **dict.fromkeys(("scaled_mean", "scaled_sd", "noise_sd"), ("parameter",)),
    "scaled_loading": ("parameter", "axis"),
    "factors": ("every_axis", "time"),
    "noise": ("time", "parameter"),
}


def to_model(
    data: CompositeData, priors: dict[str, Prior], posterior: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Every free variable. A fit keeps no factors or true values, so they are drawn again given its parameters."""
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, list] = {}
    for submodel, own in submodels(data.groups, "group", first=0).items():
        draws = fitting.draws_of(own, posterior)
        group = own.over(data.times)
        free = {name: draws[name] for name in priors}
        true, factors = states.true_values(group, free, rng)
        free["noise"] = rng.standard_normal(true.shape)
        labels: dict[str, list] = {"parameter": list(group.parameters)}
        if factors is None:
            root = np.linalg.cholesky(free.pop("correlation"))
            free["noise"] = _noise(group, free, root, true)
            free |= {"correlation_root": root} if len(group.parameters) > 1 else {}
        else:
            free["factors"] = factors.mT
            labels["axis"] = list(range(factors.shape[2] - 1))
            labels["every_axis"] = ["common", *map(str, labels["axis"])]
        named = {dim: f"{submodel}_{dim}" if submodel else dim for dim in labels}
        dims = {name: [named.get(dim, dim) for dim in each] for name, each in _DIMS.items()}
        variables |= as_variables(free, posterior, dims, submodel)
        coords |= {named[dim]: values for dim, values in labels.items()}
    return xr.Dataset(variables, coords)


def from_model(
    data: CompositeData, priors: dict[str, Prior], draws: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """The posterior as a fit keeps it."""
    everything = []
    for submodel, group in submodels(data.groups, "group", first=0).items():
        given = of_submodel(draws, submodel)
        if "correlation" in priors:
            root = given.get("correlation_root", np.ones((len(given["true"]), 1, 1)))
            given["correlation"] = root @ root.mT
        kept = {name: given[name] for name in priors}
        years = np.searchsorted(data.times, group.times)
        factors = given["factors"].mT[:, years] if "factors" in given else None
        everything.append(kept | states.summaries(group, kept, given["true"][:, years], factors))
    return fitting.dataset(data, everything, draws.sizes["chain"], rng)


def _noise(group: Group, free: Arrays, root: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The `noise` that gives these true values, (draw, time, parameter), where each parameter follows the earlier ones.

    `root` is the Cholesky factor of the correlations. A cell that was measured without error does not depend on its
    noise, which then stays as it was drawn.
    """
    root = free["scaled_sd"][:, :, None] * root
    conditional_sd = np.diagonal(root, axis1=1, axis2=2)[:, None]
    expected = true - conditional_sd * np.linalg.solve(root, (true - free["scaled_mean"][:, None]).mT).mT
    reliability = group.seen * conditional_sd**2 / (conditional_sd**2 + group.error**2)
    rest = true - expected - reliability * (np.nan_to_num(group.values) - expected)
    uncertain = ~group.seen | (group.error > 0)
    return np.divide(rest, conditional_sd * np.sqrt(1 - reliability), out=free["noise"], where=uncertain)
