"""The error of the variational fit q, by self-normalised importance sampling of one site at a time.

    log w[i] = sum over site i's visits of (log likelihood - log pseudo-likelihood),    at a draw from q
    KL(q || posterior) = sum over sites of (log E_q[w[i]] - E_q[log w[i]])

Given the shared effects the sites are independent, so each has weights of its own, which stay even however many sites
there are. The sites' corrections are small, and are added up to first order.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.mode import AxialDesign, NoSolution
from bayesmon.counts.engine.kernels import LARGEST_SINGLE_LOG, buffered_log_mean, compiled
from bayesmon.counts.engine.threads import in_order
from bayesmon.counts.model import equations
from bayesmon.counts.model.block import Block, block_sizes, summing
from bayesmon.counts.model.equations import LARGEST_LOG

_ROOM = 0.5
_AT_ONCE = 512
_NUDGE = 1e-5
_EVALUATIONS = 1_000_000
_FEWEST_DRAWS = 32
_MOST_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Correction:
    """What the exact likelihood would change.

    Attributes
    ----------
    expected, shift, variance_change
        The mean of each cell's expected count x under q, the relative change in that, and the change in the variance of
        T log(T + x - typical x), where T is the total. That is the variance of x for a small site; for a large one, it
        is what bears on the total's interval, and not on its far tail. All are (site, time).
    efficiency
        The effective sample size of each site's weights over the number of draws, shape (site,).
    """

    expected: Floats
    shift: Floats
    variance_change: Floats
    efficiency: Floats


def kl_divergence(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> float:
    """A Monte Carlo estimate of the log marginal likelihood less the ELBO.

    A site's log weight has a mean of zero under q, so it is a control variate for the log of the mean weight. It is
    shrunk where its standard error is over 1, or one draw with a vanishing weight would swamp the estimate.
    """
    ratios = _LogRatios(approximation, solution)
    sizes = block_sizes(approximation.design, _draws(approximation), _ROOM)
    blocks = (approximation.linear.draw(solution.gaussian, size, rng) for size in sizes)
    log_weights = np.vstack([ratios.of(block) @ ratios.to_sites for block in blocks])
    highest = log_weights.max(axis=0)
    log_mean = highest + np.log(np.exp(log_weights - highest).mean(axis=0))
    control = log_weights.mean(axis=0) / np.maximum(log_weights.var(axis=0) / len(log_weights), 1)
    return float(np.sum(log_mean - control))


def kl_gradient(approximation: Approximation, axial: AxialDesign, seed: int) -> Floats:
    """Forward differences over one SD along each axis, with common random numbers, shape (axis,)."""

    def at(solution: Solution) -> float:
        return kl_divergence(approximation, solution, np.random.default_rng(seed))

    here, *others = in_order(at, (axial.solution, *axial.ahead), approximation.threads)
    return np.array(others) - here


def correction(approximation: Approximation, solutions: list[Solution], rng: np.random.Generator) -> Correction:
    """The mean of the corrections to several fits. One that is listed more than once gets as many more draws."""
    found = [_correction(approximation, solution, rng) for solution in solutions]
    return Correction(*(np.mean(values, axis=0) for values in zip(*found, strict=True)))


def _draws(approximation: Approximation) -> int:
    """Few draws do for many sites, whose errors average out."""
    size = max(approximation.design.nodes.size, len(approximation.counts) // 2)
    return int(np.clip(_EVALUATIONS // size, _FEWEST_DRAWS, _MOST_DRAWS))


class _LogRatios:
    """Each count's log likelihood less its log pseudo-likelihood, centred on its mean under q.

    Counts are taken in the `order` of their size, in which their densities are quickest. `site` is each one's site,
    and `to_sites`, (count, site), adds them up.
    """

    def __init__(self, approximation: Approximation, solution: Solution) -> None:
        design = approximation.design
        theta = solution.gaussian.theta
        marginals = solution.marginals
        pseudo_data = solution.gaussian.pseudo_data
        slope = pseudo_data.linear - pseudo_data.weight * marginals.mean
        centre = solution.expectations[0] + pseudo_data.weight * marginals.variance / 2
        of_counts = (approximation.counts, approximation.offset, marginals.mean, centre, slope, pseudo_data.weight)
        self.order = np.argsort(np.searchsorted(likelihood.CLASSES, approximation.counts), kind="stable")
        self.site = approximation.site[self.order]
        self.to_sites = summing(self.site, np.arange(len(self.site)), 1, (design.shape[0], len(self.site))).T
        self._of_counts = tuple(each[self.order] for each in of_counts)
        self._model = (theta.phi, theta.power, (theta.buffering, design.knee))
        self._visits = design.fitted[self.order]

    def of(self, block: Block, nudge: float = 0.0) -> Floats:
        """At the block's qualities plus `nudge`, shape (draw, count)."""
        return _log_ratios(block.qualities_of_visits(self._visits).T, nudge, self._of_counts, *self._model)


@compiled
def _log_ratios(
    qualities: Floats, nudge: float, of_counts: tuple[Floats, ...], phi: float, power: float, link: tuple[float, float]
) -> Floats:
    """The loop of `_LogRatios.of`. The pseudo-likelihood is a parabola around each count's mean quality."""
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
                logs[i] = min(buffered_log_mean(quality[i] + nudge, buffering, knee) + offsets[i], LARGEST_LOG)
            densities = likelihood.log_densities(counts, logs, phi, power)
            for i in range(len(counts)):
                away = quality[i] + nudge - means[i]
                ratios[i] = densities[i] - centres[i] - away * (slopes[i] - weights[i] / 2 * away)
    return found


def _correction(approximation: Approximation, solution: Solution, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The fields of `Correction` for one fit.

    Each mean is taken twice over the same draws, along a first axis: with the importance weights, and without. Their
    difference is a site's own correction. That in the log ratios' slopes also moves the shared effects.
    """
    design = approximation.design
    ratios = _LogRatios(approximation, solution)
    draws = 4 * _draws(approximation)
    typical = _expected_counts(approximation.linear.draw(solution.gaussian, 1, None))[0]
    whole = _smallest_total(design, typical.T).T
    rest = np.maximum(whole - typical, 1e-100)

    def summed(task: tuple[int, np.random.Generator]) -> list[Floats]:
        block = approximation.linear.draw(solution.gaussian, *task)
        logs = ratios.of(block)
        importance = np.exp((logs @ ratios.to_sites).clip(-200, 200))
        weights = np.array([importance, np.ones_like(importance)])
        expected = _expected_counts(block)
        on_log_scale = whole * np.log((rest + expected) / whole)
        moments = np.einsum("wdi,mdti->mwit", weights, np.array([expected, on_log_scale, on_log_scale**2]))
        changes = ratios.of(block, _NUDGE) - logs
        slopes = np.empty((2, len(ratios.order)))
        slopes[0, ratios.order] = np.einsum("dj,dj->j", importance.take(ratios.site, axis=1), changes) / _NUDGE
        slopes[1, ratios.order] = changes.sum(axis=0) / _NUDGE
        return [weights.sum(axis=1), (importance**2).sum(axis=0), moments, slopes]

    sizes = block_sizes(design, draws, _ROOM)
    sums = [np.zeros(1)] * 4
    for parts in in_order(summed, zip(sizes, rng.spawn(len(sizes)), strict=True), approximation.threads):
        sums = [so_far + part for so_far, part in zip(sums, parts, strict=True)]
    total_weight, squared_weight, moments, slopes = sums
    mean, log_mean, log_square = moments / total_weight[..., None]
    variance = log_square - log_mean**2
    slope = slopes / total_weight[:, approximation.site]
    shift = mean[0] / mean[1] - 1 + _shared_response(approximation, solution, slope[0] - slope[1], typical)
    return mean[1], shift, variance[0] - variance[1], total_weight[0] ** 2 / squared_weight / draws


def _smallest_total(design: Design, expected: Floats) -> Floats:
    """The total of the smallest group that each cell is in, in units of that cell's count. Both are (site, time)."""
    weights = design.weights[:, :, 0]
    totals = design.total(weights * expected)[:, None]
    return np.where(design.in_group > 0, totals, np.inf).min(axis=0) / np.maximum(weights, 1e-100) + 1e-100


def _shared_response(approximation: Approximation, solution: Solution, slope: Floats, typical: Floats) -> Floats:
    """The log change in each cell's expected count, (site, time), through the shared effects alone.

    It is their linear response to a `slope`, (visit,), that is added to each count's log likelihood. `typical`,
    (time, site), has the expected counts at the mean of q.
    """
    gaussian = solution.gaussian
    pseudo_data = gaussian.pseudo_data
    moved = approximation.gaussian(gaussian.theta, replace(pseudo_data, linear=pseudo_data.linear + slope))
    if moved is None:
        raise NoSolution
    after = approximation.linear.draw(replace(moved, pseudo_data=pseudo_data), 1, None)
    return np.log(_expected_counts(after)[0] / typical).T


def _expected_counts(block: Block) -> Floats:
    """Each cell's expected count, averaged over the months, shape (draw, time, site)."""
    design = block.shared.design
    buffering = block["buffering"].astype(np.float32)[:, None, None]
    total = np.zeros(block.cells.shape)
    for typical, by_size in zip(*block.months, strict=True):
        month = (typical[:, None] + by_size[:, None] * design.sizes).astype(np.float32)
        log_means = equations.buffered_log_mean(block.cells + month[:, None], buffering, design.knee)
        total += np.exp(log_means.clip(-LARGEST_SINGLE_LOG, LARGEST_SINGLE_LOG))
    return total / design.months
