"""What a user's PyMC model is made of, and how it stands to an analysis's generative model."""

from collections.abc import Collection

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations
from pytensor.graph.traversal import ancestors

from bayesmon.core.own_model import Node
from bayesmon.engines import forward
from bayesmon.errors import InputError, listing, suggestion

_DRAWS_COMPARED = 5


def checked(model: object, quantity: str) -> pm.Model:
    """The model, if it has data, and this quantity over years."""
    if not isinstance(model, pm.Model):
        raise InputError(f"The model must be a pm.Model, not a {type(model).__name__}.")
    if not model.observed_RVs:
        raise InputError("The model has no observed variable, so there is nothing to fit. Give one its observed=.")
    if not model.free_RVs:
        raise InputError("The model has no free variable, so there is nothing to estimate. Give a parameter a prior.")
    if model.coords.get("time") is None:
        raise InputError('The model has no time. Give its years as in pm.Model(coords={"time": years}).')
    times = np.array(model.coords["time"])
    if times.dtype.kind not in "iuf" or len(times) < 2 or not (np.diff(times) > 0).all():
        raise InputError(f"The model's time must be two or more years, in order. It has {listing(times)}.")
    if quantity not in (known := over_time(model)):
        remedy = suggestion(quantity, known) if known else f'Add pm.Deterministic("{quantity}", ..., dims="time").'
        raise InputError(f"The model has no variable {quantity!r} over time, or over time and groups. {remedy}")
    return model


def over_time(model: pm.Model) -> list[str]:
    """The unobserved variables whose dimensions are time and at most one other."""
    names = [variable.name for variable in (*model.deterministics, *model.free_RVs)]
    dims = {name: model.named_vars_to_dims.get(name, ()) for name in names}
    return [name for name in names if "time" in dims[name] and len(dims[name]) <= 2 and None not in dims[name]]


def observations(model: pm.Model) -> dict[str, np.ndarray]:
    return {name: np.asarray(values) for name, values in find_observations(model).items()}


def last_observed(model: pm.Model) -> float | None:
    """The last time with data, if every observed variable has a dimension whose labels are among the model's times."""
    ends = []
    for variable in model.observed_RVs:
        labels = (model.coords.get(dim) for dim in model.named_vars_to_dims.get(variable.name, ()))
        years = [own for own in labels if own is not None and set(own) <= set(model.coords["time"])]
        if not years:
            return None
        ends.append(max(map(max, years)))
    return float(max(ends))


def refuse_other_data(model: pm.Model, generative: pm.Model) -> None:
    given = observations(model)
    for name, values in observations(generative).items():
        if name in given and not np.array_equal(given[name], values):
            raise InputError(
                f"The model's {name!r} holds other data than this analysis does. Start from this analysis's own "
                "`generative`, or use bm.Custom."
            )


def nodes(model: pm.Model, generative: pm.Model | None) -> tuple[Node, ...]:
    """The model's graph. Its data are left out."""
    roles = dict.fromkeys(model.free_RVs, "free") | dict.fromkeys(model.observed_RVs, "observed")
    roles |= dict.fromkeys(model.deterministics, "deterministic") | dict.fromkeys(model.potentials, "potential")
    found = []
    for variable in (each for each in model.named_vars.values() if each in roles):
        inputs = variable.owner.inputs if variable.owner else []
        parents = sorted({each.name for each in ancestors(inputs, blockers=roles) if each in roles})
        printed = pm.printing.str_for_dist(variable, named_vars=set(roles)) if variable in model.basic_RVs else ""
        added = generative is not None and variable.name not in generative.named_vars
        found.append(Node(variable.name, roles[variable], printed.partition(" ~ ")[2], parents, added))  # type: ignore[arg-type]
    return tuple(found)


def with_fixed(tree: xr.DataTree, generative: pm.Model) -> xr.Dataset:
    """The posterior, with those of the generative model's parameters that `pm.do` or `pm.observe` has fixed."""
    posterior = tree["posterior"].to_dataset()
    for group in {"constant_data", "observed_data"} & set(tree.children):
        for variable in (each for each in generative.free_RVs if each.name in tree[group].data_vars):
            value = tree[group][variable.name] if variable.ndim else tree[group][variable.name].squeeze(drop=True)
            posterior[variable.name] = value.expand_dims(chain=posterior["chain"], draw=posterior["draw"])
    return posterior


def extends(tree: xr.DataTree, generative: pm.Model, priors: Collection[str]) -> bool:
    """Whether the model behind the `tree` keeps the generative one whole, the named `priors` apart.

    It does if, at a few of its draws, the generative model gives the same deterministic variables and log densities.
    """
    some = {"chain": [0], "draw": slice(_DRAWS_COMPARED)}
    theirs = with_fixed(tree, generative).isel(some)
    free = [variable.name for variable in generative.free_RVs]
    if not all(name in theirs and theirs[name].ndim == 2 + generative[name].ndim for name in free):
        return False
    try:
        ours = {"posterior": forward.completed(generative, theirs, 0)} | forward.log_densities(generative, theirs[free])
    except (AssertionError, IndexError, TypeError, ValueError):
        return False  # a variable has another shape
    ours["log_prior"] = ours["log_prior"].drop_vars([name for name in free if name.rpartition("::")[2] in priors])
    for group, variables in ours.items():
        given = theirs if group == "posterior" else tree[group].to_dataset().isel(some)
        for name, values in variables.items():
            if name not in given or given[name].shape != values.shape:
                return False
            if not np.allclose(given[name], values, rtol=1e-4, atol=1e-4, equal_nan=True):
                return False
    return True
