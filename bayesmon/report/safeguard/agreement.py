"""Each year's observations beside what the fit predicts for those same observations: a posterior predictive check.

A year's figure, such as the log of its counted sum, is compared with the same figure in replicate data sets. Runs of
years are judged by the sum of their figures, so that a lasting gap shows although no single year of it would:

    t = (sum of the observed - mean of the replicates' sums) / SD of the replicates' sums
"""

from __future__ import annotations

from collections.abc import Collection, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.core.draws import flat
from bayesmon.core.run import Alternative
from bayesmon.periods import Period
from bayesmon.questions.projection import runs
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.questions.wording import amount
from bayesmon.report.safeguard.outliers import FALSE_ALARMS

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

_RUN_LENGTHS = (1, 2, 4, 8)
_MOST_REPLICATES = 500


@dataclass(frozen=True, eq=False)
class Yearly:
    """One group's figure in each year with data: `observed` as (time,), and `replicated` as (draw, time).

    They are logarithms for an amount, and logits for a proportion.
    """

    times: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray

    @property
    def gaps(self) -> np.ndarray:
        """The observed figure less the replicates' mean, as (time,)."""
        return self.observed - self.replicated.mean(axis=0)


def replicates(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """The fit's `observed_data` as (observation,), and some of its `posterior_predictive` as (draw, observation)."""
    ((name, observed),) = fit.tree["observed_data"].to_dataset().items()
    replicated = flat(fit.tree["posterior_predictive"].to_dataset()[name])
    return observed.to_numpy(), replicated[:: 1 + len(replicated) // _MOST_REPLICATES]


def yearly_means(
    groups: np.ndarray, times: np.ndarray, observed: np.ndarray, replicated: np.ndarray
) -> dict[str, Yearly]:
    """Each group's mean in each year, from the group and time of each observation."""
    made = {}
    for group in pd.unique(groups):
        own = groups == group
        years, year = np.unique(times[own], return_inverse=True)
        averaging = np.eye(len(years))[year] / np.bincount(year)
        made[str(group)] = Yearly(years, observed[own] @ averaging, replicated[:, own] @ averaging)
    return made


def with_total(parts: dict[str, Yearly], trajectory: Trajectory) -> dict[str, Yearly]:
    """Add the whole, if that is the sum of the parts. Its figure is the log of observed over fitted:

    log(1 + sum over parts of fitted share * (exp(the part's gap) - 1))

    The replicates' figures are made in the same way. Working arrays are (1 + draw, time), with the observed first.
    """
    if WHOLE in parts or WHOLE not in trajectory.groups:
        return parts
    whole = trajectory.series(WHOLE)
    times = np.unique(np.concatenate([np.floor(part.times) for part in parts.values()]))
    totals = np.interp(times, np.floor(whole.times), np.median(whole.values[:_MOST_REPLICATES], axis=0))
    ratios = np.ones((1 + len(next(iter(parts.values())).replicated), len(times)))
    for group, part in parts.items():
        series = trajectory.series(group)
        place = np.searchsorted(times, np.floor(part.times))
        fitted = np.interp(part.times, series.times, np.median(series.values[:_MOST_REPLICATES], axis=0))
        departures = np.vstack([part.observed, part.replicated]) - part.replicated.mean(axis=0)
        ratios[:, place] += fitted / totals[place] * np.expm1(np.minimum(departures, 50))
    log = np.log(np.maximum(ratios, 1e-3))
    return {WHOLE: Yearly(times, log[0], log[1:])} | parts


def contradicted(yearly: Yearly, aside: Collection[float] = ()) -> np.ndarray:
    """Mark, as (time,), the years of every run whose t is beyond Bonferroni's critical value.

    The runs overlap, and count as two tests a year. The years `aside` are accounted for already, and count as zero.
    """
    from scipy.special import stdtrit

    judged = ~np.isin(np.floor(yearly.times), list(aside))
    gaps = judged * yearly.gaps
    noise = judged * (yearly.replicated - yearly.replicated.mean(axis=0))
    draws, years = noise.shape
    critical = -stdtrit(draws - 1, FALSE_ALARMS / 2 / (2 * years)) * np.sqrt(1 + 1 / draws)
    marked = np.zeros(years, dtype=bool)
    for length in (each for each in _RUN_LENGTHS if each <= years):
        # A run is judged without the years that a shorter one has marked, or one wild year would mark its neighbours.
        windows = np.array([np.roll(np.arange(years) < length, start) for start in range(years - length + 1)]) & ~marked
        beyond = abs(windows @ gaps) > critical * (noise @ windows.T).std(axis=0, ddof=1) + 1e-6
        marked |= windows[beyond].any(axis=0)
    return marked & judged


def as_observed(fit: Fit, wild_years: Set[float] = frozenset()) -> Alternative | None:
    """The same fit, moved to the observations in the years that contradict it, if any do."""
    reasons = {}
    shifts = {}
    for group, own in fit.analysis.presenter.yearly(fit).items():
        # A fit should not follow a wild value. But in the last year nothing can tell that from a real change.
        years = contradicted(own, wild_years - {np.floor(own.times[-1])})
        if not years.any():
            continue
        gaps = years * own.gaps
        worst = int(abs(gaps).argmax())
        size = f"{abs(np.expm1(gaps[worst])):.0%}" if fit.trajectory().positive else amount(abs(gaps[worst]), 2)
        when = Period(tuple(runs(np.floor(own.times), years)))
        most = "" if when.single else f" in {int(own.times[worst])}"
        reasons[group] = (
            f"The fit does not follow the data of {when}, which are {size} {'above' if gaps[worst] > 0 else 'below'} "
            f"it{most}. With those as observed"
        )
        shifts[group] = [own.times.tolist(), gaps.tolist()]
    if not reasons:
        return None
    moved = dict.fromkeys(fit.analysis.presenter.levels, shifts)
    return Alternative(fit.shifted(moved), reasons)
