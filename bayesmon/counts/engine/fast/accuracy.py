"""How far the Gaussian approximation is from the posterior, by importance sampling one site at a time.

Given the shared effects the sites are independent, so each has weights of its own, which stay even however many
sites there are. The sites' corrections are small and are added up to first order.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.block import block_sizes, summing
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.mode import NoSolution, Peak
from bayesmon.counts.engine.kernels import LARGEST_LOG, bent, compiled
from bayesmon.counts.engine.threads import in_order

_ROOM = 0.5
_AT_ONCE = 32
_NUDGE = 1e-5
_EVALUATIONS = 1_000_000
_FEWEST, _MOST = 32, 500


@dataclass(frozen=True, eq=False)
class Correction:
    """What the exact likelihood would change.

    Attributes
    ----------
    expected, shift, variance_change
        Each cell's expected count, the relative change in it, and the change in its variance.
    efficiency
        The effective share of each site's importance draws.
    """

    expected: Floats
    shift: Floats
    variance_change: Floats
    efficiency: Floats


def correction(approximation: Approximation, solutions: list[Solution], rng: np.random.Generator) -> Correction:
    """On average over the solutions."""
    found = [_shift(approximation, solution, rng) for solution in solutions]
    return Correction(*(np.mean(values, axis=0) for values in zip(*found, strict=True)))


def slope_of_gap(approximation: Approximation, peak: Peak, seed: int) -> Floats:
    """Along the peak's axes. With the same random numbers at each point, only the point's effect is left."""

    def at(solution: Solution) -> float:
        return gap(approximation, solution, np.random.default_rng(seed))

    here, *others = in_order(at, (peak.solution, *peak.neighbours), approximation.threads)
    return np.array(others) - here


def _draws(approximation: Approximation) -> int:
    """Few draws do for many sites, whose errors average out."""
    size = max(approximation.design.nodes.size, len(approximation.counts) // 2)
    return int(np.clip(_EVALUATIONS // size, _FEWEST, _MOST))


class _Ratio:
    """The log of likelihood over stand-in for each count, centred on its mean under the approximation."""

    def __init__(self, approximation: Approximation, solution: Solution) -> None:
        self.approximation, self.solution = approximation, solution
        count = len(approximation.counts)
        self.by_site = summing(approximation.site, np.arange(count), 1, (approximation.design.shape[0], count))
        marginals, stand_ins = solution.marginals, solution.gaussian.stand_ins
        slope = stand_ins.pull - stand_ins.weight * marginals.mean
        centre = solution.expected[0] + stand_ins.weight * (marginals.own + marginals.shared) / 2
        self._of_counts = approximation.counts, approximation.offset, marginals.mean, centre, slope, stand_ins.weight

    def __call__(self, qualities: Floats) -> Floats:
        """Of the fitted visits' qualities, as (visit, draw)."""
        variances = self.solution.gaussian.variances
        link = variances.buffering, self.approximation.design.knee
        return _log_ratios(qualities, self._of_counts, variances.phi, variances.power, link)


@compiled
def _log_ratios(
    qualities: Floats, of_counts: tuple[Floats, ...], phi: float, power: float, link: tuple[float, float]
) -> Floats:
    (counts, offsets, means, centres, slopes, weights), (buffering, knee) = of_counts, link
    found, draws = np.empty_like(qualities), qualities.shape[1]
    for first in range(0, len(counts), _AT_ONCE):
        size = min(_AT_ONCE, len(counts) - first)
        repeated, logs = np.empty((size, draws)), np.empty((size, draws))
        for j, i in enumerate(range(first, first + size)):
            count, offset = counts[i], offsets[i]
            for d in range(draws):
                repeated[j, d], logs[j, d] = count, min(bent(qualities[i, d], buffering, knee) + offset, LARGEST_LOG)
        densities = likelihood.log_densities(repeated.ravel(), logs.ravel(), phi, power).reshape(size, draws)
        for j, i in enumerate(range(first, first + size)):
            mean, centre, slope, weight = means[i], centres[i], slopes[i], weights[i]
            for d in range(draws):
                away = qualities[i, d] - mean
                found[i, d] = densities[j, d] - centre - away * (slope - weight / 2 * away)
    return found


def gap(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> float:
    """The log marginal likelihood less the bound."""
    ratio, sizes = _Ratio(approximation, solution), block_sizes(approximation.design, _draws(approximation), _ROOM)
    blocks = (approximation.linear.draw(solution.gaussian, size, rng) for size in sizes)
    logs = np.hstack(
        [ratio.by_site @ ratio(block.qualities_of_visits(approximation.design.fitted)) for block in blocks]
    )
    logs -= logs.max(axis=1, keepdims=True)
    return float(np.sum(np.log(np.exp(logs).mean(axis=1)) - logs.mean(axis=1)))


def _shift(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The fields of `Correction`. Each sum is taken twice: with the weights, and without."""
    design, ratio, draws = approximation.design, _Ratio(approximation, solution), 4 * _draws(approximation)

    def summed(task: tuple[int, np.random.Generator]) -> list[Floats]:
        block = approximation.linear.draw(solution.gaussian, *task)
        qualities, means = block.qualities_of_visits(design.fitted), block.expected()
        logs = ratio(qualities)
        qualities += _NUDGE
        changes = ratio(qualities)
        changes -= logs
        weight = np.exp((ratio.by_site @ logs).clip(-200, 200))
        weights = np.stack([weight, np.ones_like(weight)], axis=2)
        moments = np.array([powers @ weights for powers in (means, means**2)]).transpose(0, 3, 1, 2)
        forces = np.array([np.einsum("vd,vd->v", changes, weight[approximation.site]), changes.sum(axis=1)]) / _NUDGE
        return [weights.sum(axis=1).T, (weight**2).sum(axis=1), moments, forces]

    sizes, added = block_sizes(design, draws, _ROOM), [np.zeros(1)] * 4
    for parts in in_order(summed, zip(sizes, rng.spawn(len(sizes)), strict=True), approximation.threads):
        added = [so_far + part for so_far, part in zip(added, parts, strict=True)]
    totals, squares, sums, forces = added
    mean, square = sums / totals[..., None]
    variance, force = square - mean**2, forces / totals[:, approximation.site]
    shift = mean[0] / mean[1] - 1 + _response(approximation, solution, force[0] - force[1])
    return mean[1], shift, variance[0] - variance[1], totals[0] ** 2 / squares / draws


def _response(approximation: Approximation, solution: Solution, force: Floats) -> Floats:
    """How the cells move when what sites share gives way to an added slope in each count's log likelihood."""
    gaussian, linear = solution.gaussian, approximation.linear
    pushed = approximation.gaussian(
        gaussian.variances, replace(gaussian.stand_ins, pull=gaussian.stand_ins.pull + force)
    )
    if pushed is None:
        raise NoSolution
    before, after = (linear.draw(each, 1, None) for each in (gaussian, replace(pushed, stand_ins=gaussian.stand_ins)))
    return np.log(after.expected() / before.expected())[:, :, 0]
