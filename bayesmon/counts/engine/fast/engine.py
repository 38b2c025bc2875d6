"""Draws from the fast engine, with its verdict on them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmon import progress
from bayesmon.core.draws import flat, resample
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import accuracy, verdict, weighing
from bayesmon.counts.engine.fast.approximation import Approximation
from bayesmon.counts.engine.fast.integration import Points
from bayesmon.counts.engine.fast.linear import Gaussian, PseudoData
from bayesmon.counts.engine.fast.mode import NoSolution
from bayesmon.counts.engine.fast.variances import VarianceSpace
from bayesmon.counts.engine.reducer import Reducer, ReducerMaker
from bayesmon.counts.engine.threads import in_order, thread_count
from bayesmon.counts.model.block import block_sizes, joined
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.priors import Priors

_LARGE = 33_000_000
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
    np.empty(_LARGE, np.uint8)  # once this is freed, malloc reuses smaller arrays instead of asking the system
    shared = SharedEffects(design)
    rng = sampling.rng("fast")
    threads = thread_count(design.data.counts.size, sampling.cores)
    approximation = Approximation(shared, threads)
    space = VarianceSpace(shared, priors)
    progress.stage("Fitting the variational approximation")
    outline = weighing.outline(approximation, space, rng)
    poor = outline.rise > verdict.MAX_DISTANT_RISE or abs(outline.tilt).max() > verdict.MAX_PARAMETER_SHIFT
    if poor and not last_try:
        raise NoSolution

    def sampled(weighed: weighing.Weighed) -> Sampled:
        correction = accuracy.correction(approximation, weighed.typical, rng)
        points = weighed.points
        progress.stage("Drawing from it")
        chosen = resample(points.weights, sampling.total, rng)
        reduction = reducer(approximation, outline.peak.solution, rng)
        posterior = _draws(approximation, space, points, chosen, reduction, sampling.chains, rng)
        totals = flat(posterior["total"])
        scores = outline.peak.steps_to(points.points[chosen])
        return Sampled(_dealt(posterior), verdict.diagnose(design, totals, scores, outline.tilt, weighed, correction))

    if outline.nearly_linear:
        quick = sampled(weighing.by_tilt(approximation, space, outline, rng))
        if not last_try or not verdict.tilt_may_be_at_fault(quick.diagnostics):
            return quick
    return sampled(weighing.by_gaps(approximation, space, outline, rng))


def _dealt(posterior: xr.Dataset) -> xr.Dataset:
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
    space: VarianceSpace,
    points: Points,
    chosen: Integers,
    reduction: Reducer,
    chains: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Each block has random numbers of its own, so that the draws do not depend on the number of threads."""
    design = approximation.design

    def gaussian_at(number: int) -> Gaussian:
        kept = points.kept[number]
        gaussian = None
        if isinstance(kept, PseudoData):
            gaussian = approximation.gaussian(space.at(points.points[number]), kept.as_type(float))
        elif kept:
            gaussian = replace(kept, pseudo_data=kept.pseudo_data.as_type(float))
        if gaussian is None:
            raise NoSolution
        return gaussian

    def reduced(task: tuple[Integers, np.random.Generator]) -> tuple[Floats, Any]:
        draws, own = task
        cells = np.empty((len(draws), *design.shape[::-1]), np.float32)
        parts = []
        for number, first, size in zip(*np.unique(chosen[draws], return_index=True, return_counts=True), strict=True):
            parts.append(approximation.linear.draw(gaussian_at(number), size, own, cells[first : first + size]))
        block = joined(parts, cells)
        return block.coefficients.T, reduction.reduce(block, draws[0], own)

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
