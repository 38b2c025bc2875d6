"""A trajectory that is a smooth curve: simultaneous bands, turning points, and how far a forecast can see."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.periods import Period, year_text
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class _Series(Series):
    prior_from: float = math.inf

    def statement(self, kind: str, chance: Chance, text: str, arguments: dict[str, Any], **rest: Any) -> Statement:
        said = super().statement(kind, chance, text, arguments, **rest)
        periods = [value for value in arguments.values() if isinstance(value, Period)]
        if not any((self.times[period.covers(self.times)] >= self.prior_from).any() for period in periods):
            return said
        warning = f"From {year_text(self.prior_from)} on, it rests mostly on the prior."
        return dataclasses.replace(said, text=f"{said.text} {warning}", details=said.details | {"mostly_prior": True})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve(Trajectory):
    """The abundance or the slope of a trend analysis. It answers every question that a `Trajectory` does.

    Parameters
    ----------
    prior_from
        For each group, the time from which a forecast rests mostly on the prior.
    """

    prior_from: Mapping[str, float] = field(default_factory=dict)

    def peak(self, *, group: str | None = None) -> Statement:
        """When the value was highest, with the probability that this was neither the first time nor the last."""
        return _extreme(self._series(group), "peak", "highest", np.argmax)

    def low_point(self, *, group: str | None = None) -> Statement:
        """When the value was lowest, with the probability that this was neither the first time nor the last."""
        return _extreme(self._series(group), "low_point", "lowest", np.argmin)

    def to_frame(self, *, interval: float | None = None) -> pd.DataFrame:
        """The layout of estimates.csv, with a band that holds the whole curve from the first date to the last.

        The slope also has the probability of decline at each time.
        """
        frame, further = super().to_frame(interval=interval), []
        for series in map(self._series, self.groups):
            band, past = np.full((2, len(series.times)), np.nan), series.times <= series.last
            values = np.log(series.values[:, past]) if self.positive else series.values[:, past]
            limits = simultaneous_band(values, self.interval if interval is None else interval)
            band[:, past] = np.exp(limits) if self.positive else limits
            columns = {"simultaneous_lower": band[0], "simultaneous_upper": band[1]}
            if self.quantity == "slope":
                columns["probability_of_decline"] = probability_of_decline(series)
            further.append(pd.DataFrame(columns))
        return frame.join(pd.concat(further, ignore_index=True))

    def _series(self, group: str | None = None, *periods: Period | None) -> Series:
        series = super()._series(group, *periods)
        fields = {item.name: getattr(series, item.name) for item in dataclasses.fields(Series)}
        return _Series(**fields, prior_from=self.prior_from.get(series.group, math.inf))


def simultaneous_band(values: np.ndarray, probability: float) -> np.ndarray:
    """The pointwise limits, stretched about the median until that share of the draws lies wholly inside."""
    lower, median, upper = np.quantile(values, [(1 - probability) / 2, 0.5, (1 + probability) / 2], axis=0)
    reach = np.maximum([median - lower, upper - median], 1e-12)
    needed = np.maximum((median - values) / reach[0], (values - median) / reach[1]).max(axis=1)
    return median + max(np.quantile(needed, probability), 1) * reach * [[-1], [1]]


def probability_of_decline(slope: Series) -> np.ndarray:
    """Never 0 or 1, like every stated probability."""
    return ((slope.values < 0).sum(axis=0) + 0.5) / (len(slope.values) + 1)


def runs(times: np.ndarray, marked: np.ndarray) -> list[tuple[float, float]]:
    """The first and last time of each unbroken stretch of marked times."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]]))).reshape(-1, 2)
    return [(float(times[start]), float(times[stop - 1])) for start, stop in edges]


def _extreme(series: Series, kind: str, word: str, choose: Any) -> Statement:
    """The times are the fewest that hold the interval's probability, so two rival peaks both show."""
    past = series.times <= series.last
    times, where = series.times[past], choose(series.values[:, past], axis=1)
    shares = np.bincount(where, minlength=len(times)) / len(where)
    order = np.argsort(-shares, kind="stable")
    credible = np.isin(np.arange(len(times)), order[: np.searchsorted(shares[order].cumsum(), series.interval) + 1])
    years, best = Period(tuple(runs(times, credible))), float(times[order[0]])
    chance = Chance.of((where > 0) & (where < len(times) - 1))
    span = Period.of((times[0], times[-1]))
    text = (
        f"The likeliest time of the {word} {series.name} is {year_text(best)} ({100 * series.interval:g}% range "
        f"{years}); it is {chance} that the {kind.replace('_', ' ')} lies inside {span} and not at either end."
    )
    details = {"times": times.tolist(), "probabilities": shares.tolist(), "range": years.record()}
    said = series.statement(kind, chance, text, {"start": Period.of(span.first), "end": Period.of(span.last)})
    return dataclasses.replace(said, estimate=best, lower=years.first, upper=years.last, details=details)
