"""Measuring the extrapolation bias at the sites that were counted in the years for which others are extrapolated.

Those sites' counts before a year are set aside and predicted from their later ones, as if they had joined then, with
what the sites share left as fitted. The log of counted over predicted gives the bias. Large sites count for more in
that sum, as they do in the total, whereas the likelihood weighs sites far more evenly. It is the correction of a
model-assisted survey estimator, shrunk by a prior.
"""

import numpy as np

from bayesmon.counts.data import Flags, Floats, Integers
from bayesmon.counts.data.design import SIDES, distances
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals, Solution
from bayesmon.counts.engine.fast.linear import PseudoData
from bayesmon.counts.estimates.extrapolation import Bias
from bayesmon.counts.model.equations import buffered_log_mean, drift_sd
from bayesmon.counts.priors import Priors

UNLIKE_SITES = 0.1
"""The SD by which the bias at sites that joined late, or left, may differ from that at the sites that test it."""

_CUTS = 3
_STEPS = 2
_STEP = 0.7
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LARGEST_LOG = 100


def back_test(approximation: Approximation, solution: Solution, priors: Priors) -> Bias | None:
    """None if the model has no such bias."""
    if not approximation.design.has_extrapolation_bias:
        return None
    mean, sd = priors["extrapolation_bias"].parameters
    tests = _Tests(approximation, solution)
    estimates, variances = np.transpose([tests.estimate(side) for side in range(len(SIDES))])
    trust = sd**2 / (sd**2 + variances + UNLIKE_SITES**2)
    return Bias(mean + trust * (estimates - mean), sd * np.sqrt(1 - trust))


class _Tests:
    def __init__(self, approximation: Approximation, solution: Solution) -> None:
        self._approximation = approximation
        self._solution = solution
        self._design = approximation.design
        self._variances = solution.gaussian.variances
        self._site = approximation.site
        self._time = approximation.shared.time
        self._in_common = approximation.linear.in_common(solution.gaussian)

    def estimate(self, side: int) -> tuple[float, float]:
        """The bias on one side, and its sampling variance among the sites."""
        sums = sum(share * self._predicted(side, cut) for cut, share in zip(*self._cuts(side), strict=True))
        if not np.any(sums) or not np.isfinite(sums).all():
            return 0.0, np.inf
        counted, predicted, slopes = np.asarray(sums)
        real = counted.sum() + 0.5
        expected = predicted.sum() + 0.5
        steepness = slopes.sum() / expected
        among_sites = max(np.sum((counted / real - predicted / expected) ** 2), 1 / real)
        # A few large sites say little of how much such sites differ.
        few = 2 * np.sum((slopes / slopes.sum()) ** 2)
        return float(np.log(real / expected) / steepness), float(among_sites / steepness**2 + few**2)

    def _cuts(self, side: int) -> tuple[Integers, Floats]:
        """Typical times at which the extrapolated sites' counts begin or end, and their shares."""
        design = self._design
        counts = self._approximation.counts
        away = design.extrapolated[side]
        sites = design.shape[0]
        sizes = (np.bincount(self._site, counts, sites) + 0.5) / (np.bincount(self._site, minlength=sites) + 1)
        at_stake = np.bincount(away.max(axis=1), sizes * self._reach(away).sum(axis=1)).cumsum()
        if not at_stake[-1]:
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        lengths = np.searchsorted(at_stake / at_stake[-1], (np.arange(_CUTS) + 0.5) / _CUTS)
        cuts, repeats = np.unique(design.shape[1] - 1 - lengths if side else lengths, return_counts=True)
        return cuts, repeats / _CUTS

    def _predicted(self, side: int, cut: int) -> Floats:
        """Sums by site of the counts beyond a cut, of their predictions, and of the predictions' slopes in the bias."""
        approximation = self._approximation
        design = self._design
        variances = self._variances
        kept = self._time <= cut if side else self._time >= cut
        counted = design.by_cell(kept.astype(float)) > 0
        listed = counted.any(axis=1).astype(float)
        if design.lacks_empty_sites:  # a site with only zeros left would seldom be in such a table
            listed[np.bincount(self._site, approximation.counts * kept, len(listed)) == 0] *= variances.empty_listed
        aside = np.flatnonzero(~kept & (listed[self._site] > 0))
        site = self._site[aside]
        mean, variance = self._marginals(kept)

        qualities = mean[aside] + np.sqrt(variance[aside]) * _NODES[:, None]
        logs = buffered_log_mean(qualities, variances.buffering, design.knee) + approximation.offset[aside]
        terms = _WEIGHTS[:, None] / _WEIGHTS.sum() * np.exp(np.minimum(logs, _LARGEST_LOG))
        reach = self._reach(distances(counted)[side])[site, self._time[aside]]
        slopes = _NODES @ terms / np.sqrt(variance[aside]) * reach  # by Stein's lemma
        parts = approximation.counts[aside], terms.sum(axis=0), slopes
        return listed * np.array([np.bincount(site, part, len(listed)) for part in parts])

    def _marginals(self, kept: Flags) -> tuple[Floats, Floats]:
        """The mean and variance of every visit's quality, from the approximation refitted to the kept ones alone."""
        approximation = self._approximation
        marginals = self._solution.marginals
        pseudo_data = np.zeros((2, len(kept)))
        mean = marginals.mean
        variance = marginals.own
        expected = self._solution.expected
        for step in range(1 + _STEPS):
            if step:
                expected = approximation.expected(self._variances, Marginals(mean, variance, np.zeros(len(kept))))
            weight = np.maximum(expected[2], 0)  # so that every site keeps a density
            pseudo_data += (_STEP if step else 1) * (
                kept * np.array([weight, expected[1] + weight * mean]) - pseudo_data
            )
            mean, variance = approximation.linear.given_shared(
                self._variances, PseudoData(*pseudo_data), self._in_common
            )
        return mean, variance

    def _reach(self, away: Integers) -> Floats:
        """What a bias of one adds to the quality of each cell."""
        by_distance = drift_sd(np.arange(away.shape[1]), *self._variances.site[1:])
        return self._design.spread(self._variances.spread_change) * by_distance[away]
