"""The Wald test that two of TRIM's trends, or two changes, are the same.

(first - second)**2 / Var(first - second) ~ chi-square with one degree of freedom
"""

import numpy as np
from scipy import special

from bayesmon.counts.classical.result import Trim
from bayesmon.questions.changes import slope_weights
from bayesmon.questions.contrasts import Side, Wald


def wald_test(trim: Trim, first: Side, second: Side, measure: str) -> Wald | None:
    """By the delta method on the imputed totals. There is none where TRIM does not give the two sides' covariance.

    It does for two periods of one group. Two categories of the only covariate have parameters of their own, and so are
    independent.
    """
    groups = [side.series.group for side in (first, second)]
    separate = all(groups) and len(trim.data.covariates) == 1
    if not {*groups} <= {"", *trim.groups} or not (groups[0] == groups[1] or separate):
        return None
    if max(first.end.last, second.end.last) > trim.data.times[-1]:
        return None
    totals = [trim.totals(group=group or None) for group in groups]
    with np.errstate(divide="ignore", invalid="ignore"):
        (ours, our_gradient), (theirs, their_gradient) = (
            _measured(side, series.times, series.estimate, measure)
            for side, series in zip((first, second), totals, strict=True)
        )
        if groups[0] == groups[1]:
            gradient = our_gradient - their_gradient
            variance = gradient @ totals[0].covariance @ gradient
        else:
            variance = our_gradient @ totals[0].covariance @ our_gradient
            variance += their_gradient @ totals[1].covariance @ their_gradient
        chi_square = (ours - theirs) ** 2 / variance
    if not (variance > 1e-14 and np.isfinite(chi_square)):
        return None
    return Wald(float(chi_square), float(special.chdtrc(1, chi_square)))


def _measured(side: Side, times: np.ndarray, totals: np.ndarray, measure: str) -> tuple[float, np.ndarray]:
    """The log slope or the log change, and its gradient in the totals, which like them is (time,)."""
    if measure == "change":
        before, after = (period.covers(times) / period.covers(times).sum() for period in (side.start, side.end))
        return np.log(after @ totals / (before @ totals)), after / (after @ totals) - before / (before @ totals)
    inside = (times >= side.start.first) & (times <= side.end.last)
    weights = np.zeros(len(times))
    weights[inside] = slope_weights(times[inside])
    totals = np.where(inside, totals, 1)
    return float(weights @ np.log(totals)), weights / totals
