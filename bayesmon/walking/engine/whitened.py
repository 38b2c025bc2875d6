"""The PyMC model: coefficients that walk, and measurements about their line that may be censored.

The starts, steps and effects are all made from one standard normal vector, `innovations`. The sampler sees that
vector centred and scaled by a normal approximation of its posterior given the other parameters. The approximation is
exact for normal errors with nothing censored, which removes the funnel as integrating the states out would. Otherwise
it only affects the sampler's speed: it is a change of variables, not of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmon import limits
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.walking.engine.standins import rough_relative_precision
from bayesmon.walking.states import StateSpace

_MOST_INNOVATIONS = 800


class _Whitening(Transform):
    """Takes its mean and the Cholesky factor of its precision from the variable's last two parameters."""

    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        shift, factor = inputs[-2:]
        return factor.T @ value - shift

    def backward(self, value: Any, *inputs: Any) -> Any:
        shift, factor = inputs[-2:]
        return pt.linalg.solve_triangular(factor.T, value + shift, lower=False)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -pt.log(pt.diagonal(inputs[-1])).sum()


def log_below(z: Any, student: bool) -> Any:
    """The log probability that a standard error is below `z`, with its digits and gradient far into the tail."""
    if not student:
        return pm.logcdf(pm.Normal.dist(), z)
    # With 4 degrees of freedom the distribution function is (1 + s)^2 (2 - s) / 4, where s = z / sqrt(4 + z^2).
    angle = pt.arcsinh(z / 2)
    return pt.log(2 - pt.tanh(angle)) - 2 * pt.softplus(-2 * angle)


def build(spaces: Sequence[StateSpace]) -> Any:
    """One group's model or, for several, one that holds each under the name group_1, group_2 and so on."""
    with pm.Model() as model:
        if len(spaces) == 1:
            _add(model, spaces[0], "")
        else:
            for number, space in enumerate(spaces, 1):
                with pm.Model(f"group_{number}") as inner:
                    _add(inner, space, f"_{number}")
    return model


@dataclass(frozen=True, eq=False)
class _Layout:
    """Innovation m adds `loading[m]` to the states from step `birth[m]` on.

    The effects' innovations come after these. They add `reach` (measurement, innovation) times `effect_sd`.
    """

    birth: np.ndarray
    loading: Any
    reach: Any = None
    effect_sd: Any = None


def _add(model: Any, space: StateSpace, suffix: str) -> None:
    sample, structure, priors = space.sample, space.structure, space.priors
    steps, size, walking = len(sample.times), len(structure.states), len(structure.walking)
    birth = np.concatenate([np.zeros(size, dtype=int), np.repeat(np.arange(1, steps), walking)])
    edges = np.cumsum([len(birth), *(effect.basis.shape[1] for effect in space.effects)])
    what, remedy = "NUTS would have to sample {} yearly values", "Use fewer years, or fix some coefficients."
    limits.refuse_above(_MOST_INNOVATIONS, int(edges[-1]), what, remedy)
    time, row, innovation = (f"{name}{suffix}" for name in ("time", "observation", "innovation"))
    model.add_coords({time: sample.times, row: sample.row, innovation: range(edges[-1])})
    model.add_coords({"state": structure.states} | {effect.dim + suffix: effect.labels for effect in space.effects})

    parameters = {name: priors[name].variable(name) for name in structure.scalars(priors)}
    starts = [priors[name].data(name) for name in structure.start_names]
    start = pt.stack([prior["mu"] for prior in starts])
    loading = pt.diag(pt.stack([prior["sigma"] for prior in starts]))
    if walking:
        loading = pt.concatenate([loading, pt.tile(_step_factor(model, space, parameters).T, (steps - 1, 1))])
    layout = _Layout(birth, loading)
    if space.effects:
        reach = np.hstack([effect.multiplier[:, None] * effect.basis[effect.index] for effect in space.effects])
        sd = pt.concatenate([parameters[effect.sd] * np.ones(effect.basis.shape[1]) for effect in space.effects])
        layout = _Layout(birth, loading, pm.Data("effect_reach", reach), sd)

    inputs = {name: pm.Data(f"{name}_input", values, dims=row) for name, values in sample.inputs.items()}
    design = pt.stack(structure.design(inputs, parameters, pt), axis=1)
    variance = structure.variance(inputs, parameters)
    step = pm.Data("step", sample.step, dims=row)
    measured = pm.Data("measured", sample.response, dims=row)
    relative_precision = pm.Data("worth", sample.used * rough_relative_precision(space), dims=row)
    columns = pt.concatenate([design, (measured - (design * start).sum(axis=1))[:, None]], axis=1)
    innovations = pm.CustomDist(
        "innovations",
        *_approximation(space, layout, columns, relative_precision, variance, step),
        logp=lambda value, *_: pm.logp(pm.Normal.dist(), value).sum(axis=-1),
        random=lambda shift, _, rng, size: rng.standard_normal((*(size or ()), shift.shape[-1])),
        signature="(n),(n,n)->(n)",
        default_transform=_Whitening(),
        dims=innovation,
    )
    reached = (birth <= np.arange(steps)[:, None]).astype(float)
    states = pm.Deterministic(
        "states", start + reached @ (innovations[: len(birth), None] * loading), dims=(time, "state")
    )
    mean = (design * states[step]).sum(axis=1)
    for effect, first, last in zip(space.effects, edges, edges[1:], strict=False):
        values = parameters[effect.sd] * (pm.Data(f"{effect.name}_basis", effect.basis) @ innovations[first:last])
        values = pm.Deterministic(effect.name, values, dims=effect.dim + suffix)
        index = pm.Data(f"{effect.name}_index", effect.index, dims=row)
        mean = mean + pm.Data(f"{effect.name}_multiplier", effect.multiplier, dims=row) * values[index]
    _observe(space, measured, mean, pt.sqrt(variance), row)


def _step_factor(model: Any, space: StateSpace, parameters: dict[str, Any]) -> Any:
    structure, partial = space.structure, []
    if structure.pairs:
        dims = ("coefficient", "other_coefficient")
        model.add_coords({"pair": range(len(structure.pairs))} | dict.fromkeys(dims, structure.walking))
        shapes = pt.stack(structure.partial_shapes(space.priors["correlation"].data("correlation")["eta"]))
        shares = pm.Beta("partial_correlation", shapes, shapes, dims="pair")
        partial = [2 * shares[i] - 1 for i in range(len(structure.pairs))]
    factor = structure.correlation_factor(partial, pt.constant(1.0, dtype="float64"), pt)
    if structure.pairs:
        pm.Deterministic("correlation", factor @ factor.T, dims=dims)
    sd = pt.stack([parameters[f"{name}_sd"] for name in structure.walking])
    return pt.dot(structure.placement, sd[:, None] * factor)


def _approximation(
    space: StateSpace, layout: _Layout, columns: Any, relative_precision: Any, variance: Any, step: Any
) -> tuple[Any, Any]:
    """For normal data, the innovations' posterior precision is L L' and their mean solves L' mean = shift.

    `columns` holds the design and, last, the data less their prior mean.
    """
    steps, size, count = len(space.sample.times), len(space.structure.states), len(layout.birth)
    # A variance that all measurements share comes out of the sums, which then need no gradient.
    weight, shared = (relative_precision, variance) if variance.ndim == 0 else (relative_precision / variance, 1)
    weighted = weight[:, None] * columns

    def reached(sums: Any) -> Any:
        """From sums by step to each innovation's loading times the sum over the steps that it reaches."""
        tails = pt.cumsum(sums[::-1], axis=0)[steps - 1 - layout.birth]
        return (tails * layout.loading[:, :, None]).sum(axis=1) / shared

    products = reached(pt.zeros((steps, size, size + 1))[step].inc(weighted[:, :size, None] * columns[:, None]))
    # Two innovations share the measurements that the later one reaches, so this is right below the diagonal.
    lower, pull = products[:, :size] @ layout.loading.T, products[:, size]
    precision = lower * np.tri(count) + (lower * np.tri(count, k=-1)).T
    effects = sum(effect.basis.shape[1] for effect in space.effects)
    if effects:
        reach, sd = layout.reach, layout.effect_sd
        across = sd * reached(pt.zeros((steps, size, effects))[step].inc(weighted[:, :size, None] * reach[:, None]))
        own = sd[:, None] * (reach.T @ (weight[:, None] * reach)) * sd / shared
        precision = pt.concatenate([pt.concatenate([precision, across], 1), pt.concatenate([across.T, own], 1)])
        pull = pt.concatenate([pull, sd * (weighted[:, size] @ reach) / shared])
    factor = pt.linalg.cholesky(precision + np.eye(count + effects))
    return pt.linalg.solve_triangular(factor, pull, lower=True), factor


def _observe(space: StateSpace, measured: Any, mean: Any, scale: Any, dim: str) -> None:
    """A censored measurement is observed at its limit, with the probability of lying beyond it."""
    sample, student = space.sample, space.structure.student
    censoring = bool(sample.censored.any())

    def log_density(value: Any, mean: Any, scale: Any, side: Any, limit: Any, used: Any) -> Any:
        z = (value - mean) / scale
        density = pm.logp(pm.StudentT.dist(STUDENT_DEGREES) if student else pm.Normal.dist(), z) - pt.log(scale)
        return used * (pt.where(pt.neq(side, 0), log_below(-side * z, student), density) if censoring else density)

    def random(mean: Any, scale: Any, side: Any, limit: Any, used: Any, rng: Any, size: Any) -> np.ndarray:
        shape = size or np.shape(mean)
        values = mean + scale * (rng.standard_t(STUDENT_DEGREES, shape) if student else rng.standard_normal(shape))
        return np.where(side * (values - limit) > 0, limit, values)

    used = pm.Data("used", sample.used.astype(float), dims=dim)
    side = pm.Data("side", sample.side.astype(float), dims=dim)
    pm.CustomDist(
        "response", mean, scale, side, measured, used, logp=log_density, random=random, observed=measured, dims=dim
    )
