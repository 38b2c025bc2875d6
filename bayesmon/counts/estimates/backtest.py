"""A back-test of the extrapolation bias, at the sites that were counted in the years for which others are extrapolated.

Those sites' counts before a year are held out and predicted from their later ones, as if they had joined then, with
the shared effects left as fitted. Likewise after a year, for the other side. Then::

    estimate = log(sum of counts / sum of predictions) / (the derivative of that log sum in the bias)
    estimate ~ Normal(bias, sampling variance among the sites + UNLIKE_SITES**2)

which updates the bias's normal prior. Large sites count for more in that sum, as they do in the total, whereas the
likelihood weighs sites far more evenly. It is the correction of a model-assisted ratio estimator.
"""

import numpy as np

from bayesmon.counts.data import Flags, Floats, Integers
from bayesmon.counts.data.design import SIDES, distances
from bayesmon.counts.engine.fast.approximation import Approximation, Marginals, Solution
from bayesmon.counts.engine.fast.linear import PseudoData
from bayesmon.counts.estimates.extrapolation import Bias
from bayesmon.counts.model.equations import LARGEST_LOG, buffered_log_mean, departure_sd
from bayesmon.counts.priors import Priors

UNLIKE_SITES = 0.1
"""The SD by which the bias at sites that joined late, or left, may differ from that at the sites that test it."""

_CUTS = 3
_STEPS = 2
_STEP = 0.7
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def back_test(approximation: Approximation, solution: Solution, priors: Priors) -> Bias | None:
    """The normal posterior of the bias on each side, from the fit at the mode. None if the model has none."""
    if not approximation.design.has_extrapolation_bias:
        return None
    mean, sd = priors["extrapolation_bias"].parameters
    tests = _BackTests(approximation, solution)
    estimates, variances = np.transpose([tests.estimate(side) for side in range(len(SIDES))])
    shrinkage = sd**2 / (sd**2 + variances + UNLIKE_SITES**2)
    return Bias(mean + shrinkage * (estimates - mean), sd * np.sqrt(1 - shrinkage))


class _BackTests:
    def __init__(self, approximation: Approximation, solution: Solution) -> None:
        self._approximation = approximation
        self._solution = solution
        self._design = approximation.design
        self._theta = solution.gaussian.theta
        self._site = approximation.site
        self._time = approximation.shared.time
        self._shared_mean = approximation.linear.shared_mean(solution.gaussian)

    def estimate(self, side: int) -> tuple[float, float]:
        """The module's estimate of the bias on one side, and its sampling variance among the sites.

        That is the linearised variance of a log ratio: the sum over sites of (counted share - predicted share)**2, over
        the squared derivative.
        """
        sums = sum(share * self._predicted(side, cut) for cut, share in zip(*self._cuts(side), strict=True))
        if not np.any(sums) or not np.isfinite(sums).all():
            return 0.0, np.inf
        counted, predicted, slopes = np.asarray(sums)
        real = counted.sum() + 0.5
        expected = predicted.sum() + 0.5
        derivative = slopes.sum() / expected
        among_sites = max(np.sum((counted / real - predicted / expected) ** 2), 1 / real)
        # A few large sites say little of how much such sites differ.
        of_few_sites = 2 * np.sum((slopes / slopes.sum()) ** 2)
        return float(np.log(real / expected) / derivative), float(among_sites / derivative**2 + of_few_sites**2)

    def _cuts(self, side: int) -> tuple[Integers, Floats]:
        """Up to three times at which to cut the records, and their weights.

        They are quantiles of the times at which the extrapolated sites' counts begin or end, weighted by the sites'
        size and by how far they are extrapolated.
        """
        design = self._design
        counts = self._approximation.counts
        away = design.extrapolated[side]
        sites = design.shape[0]
        sizes = (np.bincount(self._site, counts, sites) + 0.5) / (np.bincount(self._site, minlength=sites) + 1)
        at_stake = np.bincount(away.max(axis=1), sizes * self._sensitivity(away).sum(axis=1)).cumsum()
        if not at_stake[-1]:
            return np.zeros(0, dtype=np.int64), np.zeros(0)
        lengths = np.searchsorted(at_stake / at_stake[-1], (np.arange(_CUTS) + 0.5) / _CUTS)
        cuts, repeats = np.unique(design.shape[1] - 1 - lengths if side else lengths, return_counts=True)
        return cuts, repeats / _CUTS

    def _predicted(self, side: int, cut: int) -> Floats:
        """Sums of the counts beyond a cut, of their predictions, and of their derivatives in the bias: (3, site)."""
        approximation = self._approximation
        design = self._design
        theta = self._theta
        kept = self._time <= cut if side else self._time >= cut
        counted = design.by_cell(kept.astype(float)) > 0
        listed = counted.any(axis=1).astype(float)
        if design.lacks_empty_sites:  # a site with only zeros left would seldom be in such a table
            listed[np.bincount(self._site, approximation.counts * kept, len(listed)) == 0] *= theta.empty_listed
        aside = np.flatnonzero(~kept & (listed[self._site] > 0))
        site = self._site[aside]
        mean, variance = self._marginals(kept)

        qualities = mean[aside] + np.sqrt(variance[aside]) * _POINTS[:, None]
        logs = buffered_log_mean(qualities, theta.buffering, design.knee) + approximation.offset[aside]
        terms = _WEIGHTS[:, None] / _WEIGHTS.sum() * np.exp(np.minimum(logs, LARGEST_LOG))
        sensitivity = self._sensitivity(distances(counted)[side])[site, self._time[aside]]
        slopes = _POINTS @ terms / np.sqrt(variance[aside]) * sensitivity  # by Stein's lemma
        parts = approximation.counts[aside], terms.sum(axis=0), slopes
        return listed * np.array([np.bincount(site, part, len(listed)) for part in parts])

    def _marginals(self, kept: Flags) -> tuple[Floats, Floats]:
        """The mean and variance of each visit's quality, (visit,), with q refitted to the `kept` visits alone.

        The held-out visits' pseudo-data are removed, and two damped natural-gradient steps follow.
        """
        approximation = self._approximation
        marginals = self._solution.marginals
        pseudo_data = np.zeros((2, len(kept)))
        mean = marginals.mean
        variance = marginals.conditional_variance
        expectations = self._solution.expectations
        for step in range(1 + _STEPS):
            if step:
                expectations = approximation.expectations(self._theta, Marginals(mean, variance, np.zeros(len(kept))))
            weight = np.maximum(expectations[2], 0)  # so that every site's posterior stays proper
            target = kept * np.array([weight, expectations[1] + weight * mean])
            pseudo_data += (_STEP if step else 1) * (target - pseudo_data)
            mean, variance = approximation.linear.given_shared(self._theta, PseudoData(*pseudo_data), self._shared_mean)
        return mean, variance

    def _sensitivity(self, away: Integers) -> Floats:
        """What a bias of one adds to the quality of cells so many surveys `away` from a count. Both (site, time)."""
        by_distance = departure_sd(np.arange(away.shape[1]), *self._theta.site[1:])
        return self._design.spread(self._theta.spread_change) * by_distance[away]
