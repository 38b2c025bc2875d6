"""The parts of the generative model that `regression` and `growth` share. They are called inside a `pm.Model`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesmon.core.groups import stack_deterministics
from bayesmon.core.priors import STUDENT_DEGREES, Prior, PriorSlot
from bayesmon.walking.effects import Effect
from bayesmon.walking.states import StateSpace
from bayesmon.walking.structure import DynamicRegression


def start_slot(mean: float, sd: float, meaning: str) -> PriorSlot:
    return PriorSlot(Prior("Normal", mean, sd), meaning, families=("Normal",), varied=False)


def correlation_slot(structure: DynamicRegression) -> dict[str, PriorSlot]:
    slot = PriorSlot(Prior("LKJ", 2), "Correlation between the coefficients' steps")
    return {"correlation": slot} if structure.pairs else {}


def scalar_parameters(space: StateSpace) -> dict[str, Any]:
    """The SDs and other single numbers, each with its prior."""
    return {name: space.priors[name].plain(name) for name in space.structure.scalars(space.priors)}


def walks(space: StateSpace, parameters: dict[str, Any], time: str) -> dict[str, Any]:
    """Each coefficient over time: path[t] = path[t - 1] + step[t], with correlated normal steps."""
    import pymc as pm
    import pytensor.tensor as pt

    structure, count = space.structure, len(space.sample.times)
    paths = {
        name: space.priors[f"{name}_start"].plain(f"{name}_start") * np.ones(count) for name in structure.coefficients
    }
    if structure.walking:
        steps = pm.Normal("steps", shape=(count - 1, len(structure.walking))) @ _correlation_factor(space).T
        for i, name in enumerate(structure.walking):
            paths[name] += pt.concatenate([[0], pt.cumsum(parameters[f"{name}_sd"] * steps[:, i])])
    if structure.drift:
        paths["intercept"] += space.priors["drift"].plain("drift") * np.arange(count)
    return {name: pm.Deterministic(name, path, dims=time) for name, path in paths.items()}


def _correlation_factor(space: StateSpace) -> Any:
    """The Cholesky factor of an LKJ matrix, which is made from independent partial correlations."""
    import pymc as pm
    import pytensor.tensor as pt

    structure = space.structure
    if not structure.pairs:
        return np.eye(1)
    shapes = np.array(structure.partial_shapes(space.priors["correlation"].parameters[0]))
    partial = 2 * pm.Beta("partial_correlation", shapes, shapes) - 1
    if len(shapes) == 1:
        pm.Deterministic("rho", partial[0])
    return structure.correlation_factor([partial[i] for i in range(len(shapes))], pt.ones((), "float64"), pt)


def random_effect(effect: Effect, sd: Any, suffix: str) -> Any:
    """A value for each year or age: independent, or a random walk without mean or trend. See `Effect`."""
    import pymc as pm

    pm.modelcontext(None).add_coord(effect.dim + suffix, effect.labels)
    standard = pm.Normal(f"{effect.name}_z", shape=effect.basis.shape[1])
    return pm.Deterministic(effect.name, sd * pm.math.dot(effect.basis, standard), dims=effect.dim + suffix)


def observe(name: str, space: StateSpace, mean: Any, scale: Any, *, log: bool, dim: str) -> None:
    """The measurements in their own units. One that is censored is known only to lie beyond its limit."""
    import pymc as pm

    def log_student(mean: Any, scale: Any, size: Any) -> Any:
        return pm.math.exp(pm.StudentT.dist(STUDENT_DEGREES, mu=mean, sigma=scale, size=size))

    sample = space.sample
    values = np.exp(sample.response) if log else sample.response
    arguments: dict[str, Any] = {"mu": mean, "sigma": scale}
    family, given = pm.LogNormal if log else pm.Normal, []
    if space.structure.student and log:
        family, given, arguments = pm.CustomDist, [mean, scale], {"dist": log_student}
    elif space.structure.student:
        family, given = pm.StudentT, [STUDENT_DEGREES]
    if sample.censored.any():
        lower, upper = sample.bounds(values)
        pm.Censored(name, family.dist(*given, **arguments), lower=lower, upper=upper, observed=values, dims=dim)
    else:
        family(name, *given, **arguments, observed=values, dims=dim)


def each_group(spaces: Sequence[StateSpace], add: Callable[[StateSpace, str], dict[str, Any]], lag: int = 0) -> Any:
    """The model that `add` describes for one group. It takes the suffix of that group's dimensions, and gives the
    quantities.

    Several groups share nothing. They are the submodels group_1, group_2 and so on, and their quantities are also set
    side by side, as NaN at the times that a group does not cover. `lag` is added to the times.
    """
    import pymc as pm

    def coords(space: StateSpace, suffix: str) -> dict[str, np.ndarray]:
        return {f"time{suffix}": space.sample.times + lag, f"observation{suffix}": space.sample.row}

    if not spaces[0].sample.group:
        with pm.Model(coords=coords(spaces[0], "")) as model:
            add(spaces[0], "")
        return model
    times = np.unique(np.concatenate([space.sample.times for space in spaces]))
    with pm.Model(coords={"group": [space.sample.group for space in spaces], "time": times + lag}) as model:
        parts = []
        for number, space in enumerate(spaces, 1):
            with pm.Model(f"group_{number}", coords=coords(space, f"_{number}")):
                parts.append((space.sample.times, add(space, f"_{number}")))
        stack_deterministics(parts, times)
    return model
