"""The dynamic regression as NUTS is given it: a non-centred parametrisation, whitened by its conditional posterior.

The starts, steps and effects are all linear in one standard normal vector, `innovations`. For normal data, its
posterior given the other parameters has a precision L L' and a mean that solves L' mean = shift. The sampler sees

    whitened = L' innovations - shift

That is standard normal for normal errors with nothing censored, which removes the funnel as integrating the states out
would. Otherwise it only affects the sampler's speed: it is a change of variables, not of the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from bayesmon import limits
from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.walking.engine.pseudodata import rough_relative_precision
from bayesmon.walking.states import StateSpace

_MOST_INNOVATIONS = 800


class _Whitening(Transform):
    """Takes its mean and the Cholesky factor of its precision from the variable's last two parameters."""

    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        shift, factor = inputs[-2:]
        return factor.T @ value - shift

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        shift, factor = inputs[-2:]
        return pt.linalg.solve_triangular(factor.T, value + shift, lower=False)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -pt.log(pt.diagonal(inputs[-1])).sum()


def log_below(z: Tensor, student: bool) -> Tensor:
    """The log probability that a standardised error is below `z`, accurate far into the tail."""
    if not student:
        return pm.logcdf(pm.Normal.dist(), z)
    # With 4 degrees of freedom the distribution function is (1 + s)^2 (2 - s) / 4, where s = z / sqrt(4 + z^2).
    angle = pt.arcsinh(z / 2)
    return pt.log(2 - pt.tanh(angle)) - 2 * pt.softplus(-2 * angle)


def build(spaces: Sequence[StateSpace]) -> pm.Model:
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
    """Innovation m adds `loading[m]` to the states from step `first_step[m]` on.

    The effects' innovations come after these. They add `effect_design` (measurement, innovation) times `effect_sd`.
    """

    first_step: np.ndarray
    loading: Tensor
    effect_design: Tensor | None = None
    effect_sd: Tensor | None = None


def _add(model: pm.Model, space: StateSpace, suffix: str) -> None:
    """One group's variables. What differs between data of one shape is `pm.Data`, so compiled code is reused."""
    sample = space.sample
    structure = space.structure
    priors = space.priors
    steps = len(sample.times)
    size = len(structure.states)
    walking = len(structure.walking)
    first_step = np.concatenate([np.zeros(size, dtype=int), np.repeat(np.arange(1, steps), walking)])
    edges = np.cumsum([len(first_step), *(effect.basis.shape[1] for effect in space.effects)])
    what = "NUTS would have to sample {} yearly values"
    remedy = "Use fewer years, or fix some coefficients."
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
    layout = _Layout(first_step, loading)
    if space.effects:
        effect_design = np.hstack([effect.multiplier[:, None] * effect.basis[effect.index] for effect in space.effects])
        sd = pt.concatenate([parameters[effect.sd] * np.ones(effect.basis.shape[1]) for effect in space.effects])
        layout = _Layout(first_step, loading, pm.Data("effect_design", effect_design), sd)

    inputs = {name: pm.Data(f"{name}_input", values, dims=row) for name, values in sample.inputs.items()}
    design = pt.stack(structure.design(inputs, parameters, pt), axis=1)
    variance = structure.variance(inputs, parameters)
    step = pm.Data("step", sample.step, dims=row)
    measured = pm.Data("measured", sample.response, dims=row)
    relative_precision = pm.Data("relative_precision", sample.used * rough_relative_precision(space), dims=row)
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
    in_force = (first_step <= np.arange(steps)[:, None]).astype(float)
    states = pm.Deterministic(
        "states", start + in_force @ (innovations[: len(first_step), None] * loading), dims=(time, "state")
    )
    mean = (design * states[step]).sum(axis=1)
    for effect, first, last in zip(space.effects, edges, edges[1:], strict=False):
        values = parameters[effect.sd] * (pm.Data(f"{effect.name}_basis", effect.basis) @ innovations[first:last])
        values = pm.Deterministic(effect.name, values, dims=effect.dim + suffix)
        index = pm.Data(f"{effect.name}_index", effect.index, dims=row)
        mean = mean + pm.Data(f"{effect.name}_multiplier", effect.multiplier, dims=row) * values[index]
    _observe(space, measured, mean, pt.sqrt(variance), row)


def _step_factor(model: pm.Model, space: StateSpace, parameters: dict[str, Tensor]) -> Tensor:
    """The Cholesky factor of the covariance of a step, as (state, walking coefficient)."""
    structure = space.structure
    partial = []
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
    space: StateSpace, layout: _Layout, columns: Tensor, relative_precision: Tensor, variance: Tensor, step: Tensor
) -> tuple[Tensor, Tensor]:
    """The shift (innovation,) and L, if the data were normal with these relative precisions.

    With A the effect of the innovations on the measurements and W their precisions, L L' = I + A'WA and L shift = A'Wy.
    `columns` (measurement, state + 1) holds the design and, last, the data less their prior mean.
    """
    steps = len(space.sample.times)
    size = len(space.structure.states)
    count = len(layout.first_step)
    # A variance that all measurements share comes out of the sums, which then need no gradient.
    weight, shared = (relative_precision, variance) if variance.ndim == 0 else (relative_precision / variance, 1)
    weighted = weight[:, None] * columns

    def by_innovation(sums: Tensor) -> Tensor:
        """From sums by step to each innovation's loading times the sum over the steps that it reaches."""
        tails = pt.cumsum(sums[::-1], axis=0)[steps - 1 - layout.first_step]
        return (tails * layout.loading[:, :, None]).sum(axis=1) / shared

    products = by_innovation(pt.zeros((steps, size, size + 1))[step].inc(weighted[:, :size, None] * columns[:, None]))
    # Two innovations share the measurements that the later one reaches, so this is right below the diagonal.
    lower = products[:, :size] @ layout.loading.T
    score = products[:, size]
    precision = lower * np.tri(count) + (lower * np.tri(count, k=-1)).T
    effects = sum(effect.basis.shape[1] for effect in space.effects)
    if layout.effect_design is not None and layout.effect_sd is not None:
        effect_design = layout.effect_design
        sd = layout.effect_sd
        across = sd * by_innovation(
            pt.zeros((steps, size, effects))[step].inc(weighted[:, :size, None] * effect_design[:, None])
        )
        own = sd[:, None] * (effect_design.T @ (weight[:, None] * effect_design)) * sd / shared
        precision = pt.concatenate([pt.concatenate([precision, across], 1), pt.concatenate([across.T, own], 1)])
        score = pt.concatenate([score, sd * (weighted[:, size] @ effect_design) / shared])
    factor = pt.linalg.cholesky(precision + np.eye(count + effects))
    return pt.linalg.solve_triangular(factor, score, lower=True), factor


def _observe(space: StateSpace, measured: Tensor, mean: Tensor, scale: Tensor, dim: str) -> None:
    """A censored measurement is observed at its limit, with the probability of lying beyond it."""
    sample = space.sample
    student = space.structure.student
    censoring = bool(sample.censored.any())

    def log_density(value: Tensor, mean: Tensor, scale: Tensor, side: Tensor, limit: Tensor, used: Tensor) -> Tensor:
        z = (value - mean) / scale
        density = pm.logp(pm.StudentT.dist(STUDENT_DEGREES) if student else pm.Normal.dist(), z) - pt.log(scale)
        return used * (pt.where(pt.neq(side, 0), log_below(-side * z, student), density) if censoring else density)

    def random(
        mean: np.ndarray,
        scale: np.ndarray,
        side: np.ndarray,
        limit: np.ndarray,
        used: np.ndarray,
        rng: np.random.Generator,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        shape = size or np.shape(mean)
        values = mean + scale * space.structure.errors(shape, rng)
        return np.where(side * (values - limit) > 0, limit, values)

    used = pm.Data("used", sample.used.astype(float), dims=dim)
    side = pm.Data("side", sample.side.astype(float), dims=dim)
    pm.CustomDist(
        "response", mean, scale, side, measured, used, logp=log_density, random=random, observed=measured, dims=dim
    )
