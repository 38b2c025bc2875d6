"""How far the Gaussian approximation is from the posterior, by importance sampling one site at a time.

Given the shared effects the sites are independent, so each has weights of its own, which stay even however many
sites there are. The sites' corrections are small and are added up to first order.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.mode import NoSolution, Peak
from bayesmon.counts.engine.kernels import LARGEST_LOG, Single, buffered, buffered_single, compiled, exp_single
from bayesmon.counts.engine.threads import in_order
from bayesmon.counts.model.block import Block, block_sizes

_ROOM = 0.5
_AT_ONCE = 512
_NUDGE = 1e-5
_EVALUATIONS = 1_000_000
_FEWEST = 32
_MOST = 500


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

    here, *others = in_order(at, (peak.solution, *peak.ahead), approximation.threads)
    return np.array(others) - here


def _draws(approximation: Approximation) -> int:
    """Few draws do for many sites, whose errors average out."""
    size = max(approximation.design.nodes.size, len(approximation.counts) // 2)
    return int(np.clip(_EVALUATIONS // size, _FEWEST, _MOST))


class _Ratio:
    """The log of likelihood over pseudo-data for each count, centred on its mean under the approximation.

    Counts are taken in the `order` of their size, in which their densities are quickest.
    """

    def __init__(self, approximation: Approximation, solution: Solution) -> None:
        design = approximation.design
        variances = solution.gaussian.variances
        marginals = solution.marginals
        pseudo_data = solution.gaussian.pseudo_data
        slope = pseudo_data.pull - pseudo_data.weight * marginals.mean
        centre = solution.expected[0] + pseudo_data.weight * marginals.variance / 2
        self.order = approximation.by_size
        of_counts = approximation.counts, approximation.offset, marginals.mean, centre, slope, pseudo_data.weight
        self._of_counts = tuple(each[self.order] for each in of_counts)
        self._model = variances.phi, variances.power, (variances.buffering, design.knee)
        self._visits = design.fitted[self.order]
        self._site = approximation.site[self.order]
        self._sites = design.shape[0]

    def by_site(self, block: Block) -> Floats:
        """Added up to (draw, site)."""
        return _by_site(self._log_ratios(block), self._site, self._sites)

    def weighed(self, block: Block) -> tuple[Floats, Floats]:
        """The sites' importance weights as (draw, site); and the sums of each count's slope, with them and without."""
        logs = self._log_ratios(block)
        weights = np.exp(_by_site(logs, self._site, self._sites).clip(-200, 200))
        slopes = np.empty((2, len(self.order)))
        slopes[:, self.order] = _weighted_changes(logs, self._log_ratios(block, _NUDGE), weights, self._site) / _NUDGE
        return weights, slopes

    def _log_ratios(self, block: Block, nudge: float = 0.0) -> Floats:
        return _log_ratios(block.qualities_of_visits(self._visits).T, nudge, self._of_counts, *self._model)


@compiled
def _log_ratios(
    qualities: Floats, nudge: float, of_counts: tuple[Floats, ...], phi: float, power: float, link: tuple[float, float]
) -> Floats:
    """As (draw, count)."""
    found = np.empty(qualities.shape)
    buffering, knee = link
    for first in range(0, qualities.shape[1], _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        counts = of_counts[0][some]
        offsets = of_counts[1][some]
        means = of_counts[2][some]
        centres = of_counts[3][some]
        slopes = of_counts[4][some]
        weights = of_counts[5][some]
        logs = np.empty(len(counts))
        for d in range(len(qualities)):
            quality = qualities[d][some]
            ratios = found[d][some]
            for i in range(len(counts)):
                logs[i] = min(buffered(quality[i] + nudge, buffering, knee) + offsets[i], LARGEST_LOG)
            densities = likelihood.log_densities(counts, logs, phi, power)
            for i in range(len(counts)):
                away = quality[i] + nudge - means[i]
                ratios[i] = densities[i] - centres[i] - away * (slopes[i] - weights[i] / 2 * away)
    return found


@compiled
def _by_site(values: Floats, site: Integers, sites: int) -> Floats:
    found = np.zeros((len(values), sites))
    for first in range(0, len(values), 4):  # several draws at once, since a site's sum must wait for its last term
        for j in range(len(site)):
            for d in range(first, min(first + 4, len(values))):
                found[np.uint64(d), np.uint64(site[j])] += values[np.uint64(d), j]
    return found


@compiled
def _weighted_changes(before: Floats, after: Floats, weights: Floats, site: Integers) -> Floats:
    found = np.zeros((2, len(site)))
    for d in range(len(before)):
        for j in range(len(site)):
            change = after[d, j] - before[d, j]
            found[0, j] += change * weights[d, np.uint64(site[j])]
            found[1, j] += change
    return found


@compiled
def _weighted_moments(means: Floats, weights: Floats) -> Floats:
    """Sums over (draw, time, site), as (first or second power, with or without the weights, site, time)."""
    draws, times, sites = means.shape
    found = np.zeros((2, 2, times, sites))
    for t in range(times):
        for d in range(draws):
            for power in range(2):
                for i in range(sites):
                    mean = np.float64(means[d, t, i])
                    value = mean * mean if power else mean
                    found[power, 0, t, i] += value * weights[d, i]
                    found[power, 1, t, i] += value
    return found.transpose(0, 1, 3, 2)


def gap(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> float:
    """The log marginal likelihood less the bound."""
    ratio = _Ratio(approximation, solution)
    sizes = block_sizes(approximation.design, _draws(approximation), _ROOM)
    logs = np.vstack([ratio.by_site(approximation.linear.draw(solution.gaussian, size, rng)) for size in sizes])
    logs -= logs.max(axis=0)
    return float(np.sum(np.log(np.exp(logs).mean(axis=0)) - logs.mean(axis=0)))


def _shift(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The fields of `Correction`. Each sum is taken twice: with the weights, and without."""
    design = approximation.design
    ratio = _Ratio(approximation, solution)
    draws = 4 * _draws(approximation)

    def summed(task: tuple[int, np.random.Generator]) -> list[Floats]:
        block = approximation.linear.draw(solution.gaussian, *task)
        weights, forces = ratio.weighed(block)
        totals = np.array([weights.sum(axis=0), np.full(design.shape[0], block.size)])
        return [totals, (weights**2).sum(axis=0), _weighted_moments(_expected(block), weights), forces]

    sizes = block_sizes(design, draws, _ROOM)
    added = [np.zeros(1)] * 4
    for parts in in_order(summed, zip(sizes, rng.spawn(len(sizes)), strict=True), approximation.threads):
        added = [so_far + part for so_far, part in zip(added, parts, strict=True)]
    totals, squares, sums, forces = added
    mean, square = sums / totals[..., None]
    variance = square - mean**2
    force = forces / totals[:, approximation.site]
    shift = mean[0] / mean[1] - 1 + _response(approximation, solution, force[0] - force[1])
    return mean[1], shift, variance[0] - variance[1], totals[0] ** 2 / squares / draws


def _response(approximation: Approximation, solution: Solution, force: Floats) -> Floats:
    """How the cells move when what sites share gives way to an added slope in each count's log likelihood."""
    gaussian = solution.gaussian
    linear = approximation.linear
    pushed = approximation.gaussian(
        gaussian.variances, replace(gaussian.pseudo_data, pull=gaussian.pseudo_data.pull + force)
    )
    if pushed is None:
        raise NoSolution
    before, after = (
        linear.draw(each, 1, None) for each in (gaussian, replace(pushed, pseudo_data=gaussian.pseudo_data))
    )
    return np.log(_expected(after) / _expected(before))[0].T


def _expected(block: Block) -> Floats:
    """The mean over the months of each cell's expected count, as (draw, time, site)."""
    design = block.shared.design
    months = np.ascontiguousarray(block.months.T)
    return _expected_counts(block.cells, months, design.sizes, block["buffering"], design.knee)


@compiled
def _expected_counts(cells: Floats, months: Floats, sizes: Floats, bufferings: Floats, knee: float) -> Floats:
    found = np.zeros(cells.shape, Single)
    share = Single(1 / months.shape[1])
    for d in range(len(cells)):
        buffering = Single(bufferings[d])
        for typical, by_size in months[d]:
            added = (typical + by_size * sizes).astype(Single)
            for t in range(cells.shape[1]):
                for i in range(len(added)):
                    log_mean = buffered_single(cells[d, t, i] + added[i], buffering, Single(knee))
                    found[d, t, i] += share * exp_single(log_mean)
    return found
