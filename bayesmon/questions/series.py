"""One group of a trajectory as plain arrays: what each question works on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesmon.errors import InputError, listing
from bayesmon.periods import Period, year_text
from bayesmon.questions import projection
from bayesmon.questions.caution import Caution, cautioned
from bayesmon.questions.statement import Chance, Statement

_OVER_A_SPAN = ("trend", "contrast", "peak", "low_point")
"""The questions that rest on every year between their start and their end."""


@dataclass(frozen=True, eq=False)
class Series:
    """Draws as (draw, time), chain after chain, at the times where the group has a value. See `Trajectory`."""

    values: np.ndarray
    times: np.ndarray
    quantity: str
    group: str
    label: str
    positive: bool
    reliable: bool
    observed_from: float
    observed_until: float
    interval: float
    view: dict[str, Any]
    time_label: str = "year"
    ceiling: float = math.inf
    projected: projection.Shares = field(default_factory=dict)
    prior_from: float = math.inf
    pecbms: bool = False
    unit: str = ""
    cautions: Callable[[], Sequence[Caution]] = tuple
    held: Callable[[Statement], Statement] = lambda said: said
    """These two are called only when a statement is made, since the checks behind them take time."""

    @property
    def name(self) -> str:
        """What sentences call it."""
        return f"{self.label} for {self.group}" if self.group else self.label

    @property
    def axis_name(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def first(self) -> float:
        """The first time that is not before the data."""
        return float(self.times[self.times >= min(self.observed_from - 1e-9, self.times[-1])][0])

    @property
    def last(self) -> float:
        """The last time that is not a forecast."""
        return float(self.times[self.times <= max(self.observed_until + 1e-9, self.times[0])][-1])

    @property
    def past(self) -> np.ndarray:
        """Mark the times from the `first` to the `last`."""
        return (self.times >= self.first) & (self.times <= self.last)

    @cached_property
    def projected_shares(self) -> np.ndarray:
        """At each time, the share of the quantity that no data bear on: 1 in a forecast, and mostly 0."""
        outside = (self.times < self.first) | (self.times > self.observed_until + 1e-9)
        return np.maximum(outside, [self.projected.get(time, 0.0) for time in self.times])

    @cached_property
    def logs(self) -> np.ndarray:
        """Of the values. They are not finite where those are not positive."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.values)

    def within(self, period: Period) -> np.ndarray:
        """Mark the period's times. A period that reaches beyond the series is an error, never quietly cut."""
        first = self.times[0]
        last = self.times[-1]
        inside = period.covers(self.times)
        if period.first < np.floor(first) or period.last >= np.floor(last) + 1:
            span = f"{year_text(first)}-{year_text(last)}"
            raise InputError(f"The {self.name} covers {span}, which does not include all of {period}.")
        if not inside.any():
            nearest = np.sort(self.times[np.argsort(abs(self.times - period.first))[:2]])
            times = listing(map(year_text, nearest))
            raise InputError(f"The {self.name} has no value in {period}. The nearest times are {times}.")
        return inside

    def during(self, period: Period) -> np.ndarray:
        """The draws in a period, shape (draw, time)."""
        return self.values[:, self.within(period)]

    def summary(self, sizes: np.ndarray) -> tuple[float, float, float]:
        """The median and the limits of the equal-tailed interval."""
        tail = (1 - self.interval) / 2
        median, lower, upper = np.quantile(sizes, [0.5, tail, 1 - tail])
        return float(median), float(lower), float(upper)

    def band(self) -> np.ndarray:
        """The `summary` of each time, shape (3, time)."""
        tail = (1 - self.interval) / 2
        return np.quantile(self.values, [0.5, tail, 1 - tail], axis=0)

    def statement(
        self,
        kind: str,
        chance: Chance,
        text: str,
        arguments: dict[str, Any],
        *,
        sizes: np.ndarray | None = None,
        details: dict[str, Any] | None = None,
        **fields: Any,
    ) -> Statement:
        """Make the record, with any further `fields` of it. The periods among the `arguments` are its years."""
        periods = {name: value for name, value in arguments.items() if isinstance(value, Period)}
        remarks = self._remarks(kind, periods)
        stored = {name: value for name, value in arguments.items() if value is not None}
        stored |= {name: period.record() for name, period in periods.items()}
        if sizes is not None:
            fields |= zip(("estimate", "lower", "upper"), self.summary(sizes), strict=True)
        said = Statement(
            kind=kind,
            probability=chance.probability,
            mcse=chance.mcse,
            text=" ".join([text, *remarks.values()]),
            quantity=self.quantity,
            group=self.group,
            arguments=stored | self.view,
            reliable=self.reliable,
            details=(details or {}) | dict.fromkeys(remarks, True),
            **fields,
        )
        return self.held(cautioned(said, self.cautions()))

    def _remarks(self, kind: str, periods: dict[str, Period]) -> dict[str, str]:
        """The sentences on years without data, each under the name of its flag in the statement's details."""
        covered = {name: period.covers(self.times) for name, period in periods.items()}
        nothing = np.zeros(len(self.times), dtype=bool)
        key = np.any([nothing, *(covered[name] for name in covered.keys() - {"reference", "baseline"})], axis=0)
        used = np.any([nothing, *covered.values()], axis=0)
        if kind in _OVER_A_SPAN and "start" in periods:
            used = Period.of((periods["start"].first, periods["end"].last)).covers(self.times)
        ahead = self.times > self.observed_until + 1e-9
        until = year_text(self.observed_until)
        remarks = {}
        if (used & ahead).any() and self.time_label == "year":
            remarks["forecast"] = f"This is a forecast: the data end in {until}."
        elif (used & ahead).any():
            remarks["forecast"] = f"This is a projection: the data show it only up to the {until} {self.time_label}."
        if projected := projection.remark(self.times, self.projected_shares * ~ahead, key, used, self.group):
            remarks["projected"] = projected
        if (self.times[used] >= self.prior_from).any():
            remarks["mostly_prior"] = f"From {year_text(self.prior_from)} on, it rests mostly on the prior."
        return remarks
