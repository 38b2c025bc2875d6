"""One group of a trajectory as plain arrays: what each question works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmon.errors import InputError, listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.caution import Caution, cautioned
from bayesmon.questions.statement import Chance, Statement


@dataclass(frozen=True, eq=False)
class Series:
    """Draws by time, chain after chain, at the times where the group has a value."""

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
    cautions: Callable[[], Sequence[Caution]] = tuple
    """Called only when a statement is made, since the checks behind them take time."""

    @property
    def name(self) -> str:
        return f"{self.label} for {self.group}" if self.group else self.label

    @property
    def first(self) -> float:
        """The first time that is not before the data."""
        return float(self.times[self.times >= min(self.observed_from - 1e-9, self.times[-1])][0])

    @property
    def last(self) -> float:
        """The last time that is not a forecast."""
        return float(self.times[self.times <= max(self.observed_until + 1e-9, self.times[0])][-1])

    @cached_property
    def logs(self) -> np.ndarray:
        """Of the values. They are not finite where those are not positive."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.values)

    def within(self, period: Period) -> np.ndarray:
        """Mark the period's times. A period that reaches beyond the series is an error, never quietly cut."""
        first, last = self.times[0], self.times[-1]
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
        return self.values[:, self.within(period)]

    def summary(self, sizes: np.ndarray) -> tuple[float, float, float]:
        """The median and the limits of the equal-tailed interval."""
        tail = (1 - self.interval) / 2
        median, lower, upper = np.quantile(sizes, [0.5, tail, 1 - tail])
        return float(median), float(lower), float(upper)

    def statement(
        self,
        kind: str,
        chance: Chance,
        text: str,
        arguments: dict[str, Any],
        *,
        sizes: np.ndarray | None = None,
        classes: dict[str, float] | None = None,
        details: dict[str, Any] | None = None,
    ) -> Statement:
        """Make the record. Periods among the `arguments` are stored, and flag the statement if they are forecast."""
        details = dict(details or {})
        periods = [value for value in arguments.values() if isinstance(value, Period)]
        if any((self.times[period.covers(self.times)] > self.observed_until + 1e-9).any() for period in periods):
            details["forecast"] = True
            until = year_text(self.observed_until)
            if self.time_label == "year":
                text += f" This is a forecast: the data end in {until}."
            else:
                text += f" This is a projection: the data show it only up to the {until} {self.time_label}."
        stored = {k: v.record() if isinstance(v, Period) else v for k, v in arguments.items() if v is not None}
        estimate, lower, upper = (None, None, None) if sizes is None else self.summary(sizes)
        said = Statement(
            kind=kind,
            probability=chance.probability,
            mcse=chance.mcse,
            text=text,
            quantity=self.quantity,
            group=self.group,
            arguments=stored | self.view,
            reliable=self.reliable,
            estimate=estimate,
            lower=lower,
            upper=upper,
            classes=classes or {},
            details=details,
        )
        return cautioned(said, self.cautions())
