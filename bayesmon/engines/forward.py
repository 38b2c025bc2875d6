"""Running a PyMC model forward from draws of its free variables: its other variables, new data and log densities.

Each function is evaluated a few thousand times, which takes less time than compiling it would.
"""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import apply_function_over_dataset, coords_and_dims_for_inferencedata
from pymc.pytensorf import PointFunc
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace

from bayesmon.core.public_tree import PRIOR_DRAWS

_UNCOMPILED = {"mode": Mode(linker="py", optimizer="fast_compile")}


def completed(model: pm.Model, given: xr.Dataset, seed: int) -> xr.Dataset:
    """Every free and deterministic variable, with the data as they were observed.

    A free variable that is not `given` is drawn from its prior, which is right only if no data bear on it.
    """
    known = [variable for variable in model.free_RVs if variable.name in given]
    inputs = [variable.type(name=variable.name) for variable in known]
    variables = [*model.free_RVs, *model.deterministics]
    data = {variable: variable.type.filter_variable(model.rvs_to_values[variable]) for variable in model.observed_RVs}
    outputs = graph_replace(
        [each.copy() for each in variables], dict(zip(known, inputs, strict=True)) | data, strict=False
    )
    function = pm.compile(inputs, outputs, random_seed=seed, on_unused_input="ignore", **_UNCOMPILED)
    coords, dims = coords_and_dims_for_inferencedata(model)
    with _quietly():
        return apply_function_over_dataset(
            PointFunc(function),
            xr.Dataset({variable.name: given[variable.name].astype(variable.dtype) for variable in known}),
            output_var_names=[variable.name for variable in variables],
            coords=coords,
            dims=dims,
            progressbar=False,
        ).drop_attrs()


def log_densities(model: pm.Model, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups `log_likelihood` and `log_prior`."""
    tree = xr.DataTree.from_dict({"posterior": posterior})
    settings = {"model": model, "extend_inferencedata": False, "progressbar": False}
    with _quietly():
        return {
            "log_likelihood": pm.compute_log_likelihood(tree, compile_kwargs=dict(_UNCOMPILED), **settings),
            "log_prior": pm.stats.compute_log_prior(tree, compile_kwargs=dict(_UNCOMPILED), **settings),
        }


def whole_tree(model: pm.Model, posterior: xr.Dataset, seed: int) -> xr.DataTree:
    """The posterior with all the groups that ArviZ reads. A model with an improper prior has no draws from it."""
    free = posterior[[variable.name for variable in model.free_RVs]]
    settings = {"model": model, "random_seed": seed, "compile_kwargs": dict(_UNCOMPILED)}
    observed = [variable.name for variable in model.observed_RVs]
    groups = {"posterior": posterior} | log_densities(model, free)
    with _quietly():
        for sample in (
            lambda: pm.sample_posterior_predictive(free, var_names=observed, progressbar=False, **settings),
            lambda: pm.sample_prior_predictive(min(PRIOR_DRAWS, free["chain"].size * free["draw"].size), **settings),
        ):
            try:
                groups |= {name: node.to_dataset() for name, node in sample().children.items()}
            except (NotImplementedError, ValueError):
                continue  # there is no way to draw it, or the prior gives values that overflow
    return xr.DataTree.from_dict({name: group.drop_attrs() for name, group in groups.items()})


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", message="The effect of Potentials")
            warnings.filterwarnings("ignore", message="Found chain dimension to be longer")
            warnings.filterwarnings("ignore", category=pm.exceptions.ImplicitFreezeWarning)  # no data have changed
            yield
    finally:
        logger.setLevel(level)
