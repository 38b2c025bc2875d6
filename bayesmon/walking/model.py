"""The parts of the generative model that `regression` and `growth` share. They are called inside a `pm.Model`."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmon.core.centring import Tensor, error_variance, from_zero, information, normal_effects, normal_start
from bayesmon.core.groups import stack_deterministics
from bayesmon.core.observation import log_student_t
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.walking.effects import Effect
from bayesmon.walking.states import StateSpace


def scalar_parameters(space: StateSpace) -> dict[str, Tensor]:
    """The SDs and other single numbers, each with its prior."""
    return {name: space.priors[name].plain(name) for name in space.structure.scalars(space.priors)}


def walks(space: StateSpace, parameters: dict[str, Tensor], time: str) -> dict[str, Tensor]:
    """Each coefficient over time: path[t] = path[t - 1] + step[t], with correlated normal steps."""
    structure = space.structure
    count = len(space.sample.times)
    paths = dict.fromkeys(structure.coefficients, pt.zeros(count))
    paths |= {name: from_zero(steps) for name, steps in _correlated_steps(space, parameters).items()}
    if structure.drift:
        paths["intercept"] += space.priors["drift"].plain("drift") * np.arange(count)
    for name, path in paths.items():
        start = normal_start(f"mean_{name}", space.priors[f"{name}_start"], path)
        paths[name] = pm.Deterministic(name, pm.Deterministic(f"{name}_start", start) + path, dims=time)
    return paths


def _correlated_steps(space: StateSpace, parameters: dict[str, Tensor]) -> dict[str, Tensor]:
    """A multivariate normal for each time, written as each coefficient's steps given those of the earlier ones."""
    factor = _correlation_factor(space)
    design, variance = _rough_line(space)
    taken = space.sample.step[:, None] >= np.arange(1, len(space.sample.times))
    steps = {}
    innovations: list[Tensor] = []
    for i, name in enumerate(space.structure.walking):
        mean = parameters[f"{name}_sd"] * sum(factor[i, j] * each for j, each in enumerate(innovations))
        sd = parameters[f"{name}_sd"] * factor[i, i]
        loadings = design[:, [space.structure.states.index(name)]] * taken
        steps[name] = normal_effects(f"{name}_steps", mean, sd, information(loadings, variance))
        innovations.append((steps[name] - mean) / sd)
    if innovations:
        pm.Deterministic("steps", pt.stack(innovations, axis=1))  # as independent standard normals
    return steps


def _correlation_factor(space: StateSpace) -> Tensor:
    """The Cholesky factor of an LKJ matrix, which is made from independent partial correlations."""
    structure = space.structure
    if not structure.pairs:
        return np.eye(1)
    shapes = np.array(structure.partial_shapes(space.priors["correlation"].parameters[0]))
    partial = 2 * pm.Beta("partial_correlation", shapes, shapes) - 1
    if len(shapes) == 1:
        pm.Deterministic("rho", partial[0])
    return structure.correlation_factor([partial[i] for i in range(len(shapes))], pt.ones((), "float64"), pt)


def random_effect(space: StateSpace, effect: Effect, sd: Tensor, suffix: str) -> Tensor:
    """A value for each year or age: independent, or a random walk without mean or trend. See `Effect`."""
    pm.modelcontext(None).add_coord(effect.dim + suffix, effect.labels)
    loadings = effect.multiplier[:, None] * effect.basis[effect.index]
    components = normal_effects(f"{effect.name}_components", 0, sd, information(loadings, _rough_line(space)[1]))
    pm.Deterministic(f"{effect.name}_z", components / sd)
    return pm.Deterministic(effect.name, pt.dot(effect.basis, components), dims=effect.dim + suffix)


def _rough_line(space: StateSpace) -> tuple[np.ndarray, float]:
    """The design, (measurement, state), and a rough variance of the errors from one least-squares line."""
    sample = space.sample
    design = np.hstack(space.design({"delta_gap": np.ones(1)}))
    residuals = sample.response - design @ np.linalg.lstsq(design, sample.response)[0]
    return design, error_variance(residuals[np.argsort(sample.step, kind="stable")])


def observe(name: str, space: StateSpace, mean: Tensor, scale: Tensor, *, log: bool, dim: str) -> None:
    """The measurements in their own units. One that is censored is known only to lie beyond its limit."""
    sample = space.sample
    values = np.exp(sample.response) if log else sample.response
    arguments: dict[str, object] = {"mu": mean, "sigma": scale}
    family = pm.LogNormal if log else pm.Normal
    given = []
    if space.structure.student and log:
        family = pm.CustomDist
        given = [mean, scale]
        arguments = {"dist": log_student_t}
    elif space.structure.student:
        family = pm.StudentT
        given = [STUDENT_DEGREES]
    if sample.censored.any():
        lower, upper = sample.bounds(values)
        pm.Censored(name, family.dist(*given, **arguments), lower=lower, upper=upper, observed=values, dims=dim)
    else:
        family(name, *given, **arguments, observed=values, dims=dim)


def each_group(
    spaces: Sequence[StateSpace], add: Callable[[StateSpace, str], dict[str, Tensor]], lag: int = 0
) -> pm.Model:
    """The model that `add` describes for one group. It takes the suffix of that group's dimensions, and gives the
    quantities.

    Several groups share nothing. They are the submodels group_1, group_2 and so on, and their quantities are also set
    side by side, as NaN at the times that a group does not cover. `lag` is added to the times.
    """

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
