"""Posterior draws by composition: hyperparameters by importance resampling, and then the effects from q given those.

    theta ~ the weighted points of `hyperposterior`,    effects | theta ~ the variational Gaussian at that point

Draws of every cell would not fit in memory, so they go to a `Reducer` in blocks.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from bayesmon import progress
from bayesmon.core.draws import flat, resample
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import accuracy, hyperposterior, verdict
from bayesmon.counts.engine.fast.approximation import Approximation
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.integration import WeightedPoints
from bayesmon.counts.engine.fast.linear import Gaussian, PseudoData
from bayesmon.counts.engine.fast.mode import NoSolution
from bayesmon.counts.engine.kernels import Single
from bayesmon.counts.engine.reducer import Reducer, ReducerMaker
from bayesmon.counts.engine.threads import in_order, thread_count
from bayesmon.counts.model.block import block_sizes, joined
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.priors import Priors

_SECOND_LOOK = 8
_SINGLE_PRECISION = 2.8  # such blocks have room for more draws, and are not copied


def sample(
    design: Design, priors: Priors, sampling: Sampling, reducer: ReducerMaker, *, last_try: bool = True
) -> Sampled:
    """The draws, with the approximation's test of itself.

    Raises
    ------
    NoSolution
        If no approximation could be made or, unless this is the `last_try`, as soon as it proves poor.
    """
    shared = SharedEffects(design)
    rng = sampling.rng("fast")
    threads = thread_count(max(design.nodes.size, len(design.counts)), sampling.cores)
    approximation = Approximation(shared, threads)
    space = HyperparameterSpace(shared, priors)
    progress.stage("Fitting the variational approximation")
    known = hyperposterior.explore(approximation, space, rng)
    poor = known.log_ratio > verdict.MAX_DISTANT_RISE or abs(known.kl_gradient).max() > verdict.MAX_PARAMETER_SHIFT
    if poor and not last_try:
        raise NoSolution

    def sampled(found: hyperposterior.Hyperposterior) -> Sampled:
        correction = accuracy.correction(approximation, found.typical, rng)
        progress.stage("Drawing from it")
        chosen = resample(found.points.weights, sampling.total, rng)
        reduction = reducer(approximation, known.axial.solution, rng)
        posterior = _draws(approximation, space, found.points, chosen, reduction, sampling.chains, rng)
        scores = known.axial.steps_to(found.points.points[chosen])
        judged = partial(verdict.diagnose, design, flat(posterior["total"]), scores, known.kl_gradient, found)
        diagnostics = judged(correction)
        if diagnostics.figures["spread_error"] > verdict.MAX_SPREAD_ERROR:
            # Where one site dominates a total, that may be Monte Carlo error, and NUTS costs far more than more draws.
            diagnostics = judged(accuracy.correction(approximation, _SECOND_LOOK * found.typical, rng))
        return Sampled(_dealt_to_chains(posterior), diagnostics)

    if known.nearly_linear:
        quick = sampled(hyperposterior.with_linear_kl(approximation, space, known, rng))
        if not last_try or not verdict.needs_measured_kl(quick.diagnostics):
            return quick
    return sampled(hyperposterior.with_measured_kl(approximation, space, known, rng))


def _dealt_to_chains(posterior: xr.Dataset) -> xr.Dataset:
    """Deal the draws of each point out to the halves of the chains, which R-hat compares.

    Within a half they stay side by side, so that effective sizes and Monte Carlo errors still see the repeats.
    """
    chains = posterior.sizes["chain"]
    draws = posterior.sizes["draw"]
    order = np.argsort(np.arange(chains * draws) % (2 * chains), kind="stable")
    drawn = {name: values for name, values in posterior.items() if "draw" in values.dims}
    return posterior.assign({name: (own.dims, flat(own)[order].reshape(own.shape)) for name, own in drawn.items()})


def _draws(
    approximation: Approximation,
    space: HyperparameterSpace,
    points: WeightedPoints,
    chosen: Integers,
    reduction: Reducer,
    chains: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The reduced posterior. `chosen`, (draw,), is each draw's point, in rising order.

    Each block has random numbers of its own, so that the draws do not depend on the number of threads.
    """
    design = approximation.design

    def gaussian_at(number: int) -> Gaussian:
        kept = points.kept[number]
        gaussian: Gaussian | None = None
        if isinstance(kept, PseudoData):
            gaussian = approximation.gaussian(space.at(points.points[number]), kept.as_type(float))
        elif kept:
            gaussian = replace(kept, pseudo_data=kept.pseudo_data.as_type(float))
        if gaussian is None:
            raise NoSolution
        return gaussian

    def reduced(task: tuple[Integers, np.random.Generator]) -> tuple[Floats, object]:
        draws, own_rng = task
        cells: Floats = np.empty((len(draws), *design.shape[::-1]), Single)
        parts = []
        for number, first, size in zip(*np.unique(chosen[draws], return_index=True, return_counts=True), strict=True):
            parts.append(approximation.linear.draw(gaussian_at(number), size, own_rng, cells[first : first + size]))
        block = joined(parts, cells)
        return block.coefficients.T, reduction.reduce(block, draws[0], own_rng)

    blocks = _blocks(design, chosen)
    drawn = []
    tasks = zip(blocks, rng.spawn(len(blocks)), strict=True)
    for coefficients, part in in_order(reduced, tasks, approximation.threads):
        reduction.add(part)
        drawn.append(coefficients)
    variables = space.variables(points.points[chosen]) | approximation.shared.variables(np.vstack(drawn))
    return reduction.posterior(variables, chains, approximation.threads)


def _blocks(design: Design, chosen: Integers) -> list[Integers]:
    """The numbers of the draws in each block. A point's draws stay together, unless they alone are too many."""
    most = max(block_sizes(design, len(chosen), _SINGLE_PRECISION))
    sizes = [0]
    for repeats in np.unique(chosen, return_counts=True)[1]:
        for size in block_sizes(design, repeats, _SINGLE_PRECISION):
            if sizes[-1] and sizes[-1] + size > most:
                sizes.append(0)
            sizes[-1] += size
    return np.split(np.arange(len(chosen)), np.cumsum(sizes)[:-1])
