"""The default statements about one series."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.anomaly.engine.predictive import Judgement, judge
from bayesmon.anomaly.priors import KINDS, STEP
from bayesmon.anomaly.report import regimes
from bayesmon.core.draws import Arrays
from bayesmon.errors import listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.changes import LIKELY
from bayesmon.questions.series import Series as Questioned
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.wording import amount, frequency, percent, signed_percent

_WORTH_DESCRIBING = 1 / 3
_MOST_YEARS = 12


@dataclass(frozen=True)
class Size:
    """A departure that matters: so many baseline SDs or, if `relative`, a share of the baseline mean."""

    amount: float
    relative: bool

    @classmethod
    def of(cls, given: float | str) -> "Size":
        text = str(given).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = np.nan
        if not 0 < number < np.inf:
            raise ValueError("Write a positive number of baseline SDs, such as 2, or a percentage, such as 30%")
        return cls(number / 100, True) if text.endswith("%") else cls(number, False)

    def record(self) -> float | str:
        return f"{100 * self.amount:g}%" if self.relative else self.amount

    def __str__(self) -> str:
        return str(self.record()) if self.relative else f"{self.amount:g} SD{'' if self.amount == 1 else 's'}"


@dataclass(frozen=True, eq=False)
class Findings:
    """One series' draws, and what they say."""

    data: AnomalyData
    series: Series
    draws: Arrays
    departure: Questioned
    alpha: float
    size: Size

    @cached_property
    def judged(self) -> Judgement:
        return judge(self.series, self.draws, self.alpha)

    @property
    def departures(self) -> np.ndarray:
        """Each year's true value less the baseline's mean, in its SDs, as (draw, time)."""
        return self.draws["departure"]

    @cached_property
    def beyond(self) -> np.ndarray:
        """Whether each year's departure exceeds the size that matters, in each draw."""
        if not self.size.relative:
            return abs(self.departures) > self.size.amount
        mean = self.draws["baseline_mean"][:, None]
        difference = self.departures * self.draws["baseline_sd"][:, None]
        return abs(self.data.change(difference)) > self.size.amount * (1 if self.data.log else abs(mean))

    @cached_property
    def years(self) -> pd.DataFrame:
        """A row for each year outside the baseline."""
        judged = self.judged
        natural = {"value": self.series.typical, "lower_limit": judged.lower, "upper_limit": judged.upper}
        columns = {
            "year": self.series.times,
            **{name: self.data.natural(self.series, scaled) for name, scaled in natural.items()},
            "departure": np.median(self.departures, axis=0),
            "tail_probability": judged.tail,
            "flagged": judged.flagged,
            "probability": (self.beyond.sum(axis=0) + 0.5) / (len(self.beyond) + 1),
        }
        return pd.DataFrame(columns)[~self.series.baseline].reset_index(drop=True)

    def statements(self, *, brief: bool) -> list[Statement]:
        followed = self.series.followed
        impact = [self._impact()] if followed and self.data.controls else []
        stepping = [self._regimes()] if self.has_regimes else []
        if brief:
            return [*impact, self._flags(), *([self._shift()] if followed else []), *stepping]
        lasting = [self._shift(), self._trend(), self._variability(), self._rate(), self._cusum()] if followed else []
        return [*impact, self._beyond(), self._tail(), self._flags(), *lasting[:1], *stepping, *lasting[1:]]

    @property
    def has_regimes(self) -> bool:
        """A short series has none, nor has a fit from before they were looked for."""
        return "regime_start" in self.draws and not np.isnan(self.draws["regime_start"]).any()

    @property
    def latest(self) -> int:
        """The position of the last year outside the baseline."""
        return int(np.flatnonzero(~self.series.baseline)[-1])

    def _say(self, kind: str, chance: Chance, text: str, sizes: np.ndarray | None = None, **rest: Any) -> Statement:
        """Apart from `classes` and `details`, the `rest` are the statement's arguments."""
        classes = rest.pop("classes", {})
        details = rest.pop("details", None)
        arguments = {"baseline": self.data.baseline} | rest
        text = f"{self.series.name}: {text}" if self.series.name else text
        return self.departure.statement(kind, chance, text, arguments, sizes=sizes, classes=classes, details=details)

    def _sized(self, sizes: np.ndarray, unit: str = "", *, relative: bool = False, sign: str = "+") -> str:
        def show(value: float) -> str:
            return signed_percent(value) if relative else f"{sign if value > 0 else ''}{amount(value, 2)}"

        median, lower, upper = map(show, self.departure.summary(sizes))
        return f"{median}{unit} ({100 * self.departure.interval:g}% interval {lower} to {upper})"

    def _changes(self, sizes: np.ndarray, unit: str = "") -> tuple[np.ndarray, str]:
        """Differences on the working scale as they are stated, and their estimate and interval in words."""
        sizes = self.data.change(sizes)
        unit += " in the odds" if np.isfinite(self.data.ceiling) else ""
        return sizes, self._sized(sizes, unit, relative=self.data.log)

    def _beyond(self) -> Statement:
        at = Period.of(self.series.times[self.latest])
        departure = self.departures[:, self.latest]
        chance = Chance.of(self.beyond[:, self.latest])
        subject = self.departure.label.removesuffix("departure")
        what = subject + ("contrast with the controls" if self.data.controls else "value")
        text = (
            f"The {at} {what} is {chance.to_be} more than {self.size} from the mean of {self.data.baseline}; its "
            f"departure is {self._sized(departure, ' SDs')}."
        )
        if chance.probability >= LIKELY and not self.size.relative and not self.judged.flagged[self.latest]:
            text += " It is not flagged, though, since the baseline may have seen only part of the normal range."
        return self._say("departure", chance, text, departure, at=at, size=self.size.record())

    def _tail(self) -> Statement:
        judged = self.judged
        year = self.latest
        at = Period.of(self.series.times[year])
        verdict = (
            f"flagged as unusually {'low' if judged.low[year] else 'high'}" if judged.flagged[year] else "not flagged"
        )
        text = (
            f"{at} is {verdict}: under baseline conditions, {frequency(judged.tail[year])} years would lie as far out. "
            "That is a tail probability, not the probability that nothing has changed."
        )
        chance = Chance(float(judged.tail[year]), float(judged.tail_error[year]))
        return self._say("tail", chance, text, at=at, alpha=self.alpha, details={"flagged": bool(judged.flagged[year])})

    def _flags(self) -> Statement:
        judged = self.judged
        total = len(self.years)
        count = int(judged.flagged.sum())
        chance = Chance.of(judged.chance_flags >= count)
        latest = listing(map(year_text, self.series.times[judged.flagged][-_MOST_YEARS:]), most=_MOST_YEARS)
        years = f" ({'most recently ' * (count > _MOST_YEARS)}{latest})" if count else ""
        text = (
            f"Of {total} year{'' if total == 1 else 's'} outside the baseline, {count or 'none'} "
            f"{'are' if count > 1 else 'is'} flagged{years}. "
            f"Chance alone would give {self.alpha * total:.2g} on average"
        )
        text += f", and {count} or more in {frequency(chance.probability)} such series." if count else "."
        details = {"flags": count, "expected": self.alpha * total, "years": self.years.to_dict("records")}
        # With another count it is another question, so the check of the priors does not compare the two.
        return self._say("flags", chance, text, alpha=self.alpha, at_least=count, details=details)

    def _shift(self) -> Statement:
        kind = self.draws["shift_kind"]
        year = self.draws["shift_year"]
        shifted = kind >= STEP
        chance = Chance.of(shifted)
        classes = {name: float(((kind == i).sum() + 0.25) / (len(kind) + 1)) for i, name in enumerate(KINDS)}
        text = f"A shift in level after {self.data.baseline} is {chance}."
        sizes = None
        dates, counts = np.unique(year[kind == STEP], return_counts=True)
        if self.has_regimes:
            stepped = Chance.of(self.draws["regime_start"][:, self.series.later].any(axis=1))
            if stepped.probability > max(chance.probability, LIKELY):
                return self._several_shifts(stepped, classes)
        if shifted.mean() >= _WORTH_DESCRIBING:
            sizes, size = self._changes(self.draws["shift_size"][shifted])
            text += f" If there was one, it amounts to {size}."
        if shifted.mean() >= _WORTH_DESCRIBING and counts.sum() >= 0.05 * len(kind):
            tail = (1 - self.departure.interval) / 2
            span = Period.of(tuple(np.quantile(year[kind == STEP], [tail, 1 - tail], method="nearest")))
            text += f" If it was a step, the new level most probably began in {year_text(dates[counts.argmax()])}"
            text += "." if span.single else f" ({100 * self.departure.interval:g}% interval {span})."
        details = {"step_years": _shares_by_year(dates, counts)}
        return self._say("shift", chance, text, sizes, classes=classes, details=details)

    def _several_shifts(self, stepped: Chance, classes: dict[str, float]) -> Statement:
        """A level that steps away and back again fits no single step, so the model of one must give way."""
        rest = (1 - stepped.probability) / sum(classes[name] for name in KINDS[:STEP])
        classes = {name: rest * classes[name] for name in KINDS[:STEP]} | {"step": stepped.probability, "drift": 0.0}
        starts = self.draws["regime_start"].sum(axis=0) * self.series.later
        dates = _shares_by_year(self.series.times[starts > 0], starts[starts > 0])
        text = f"A shift in level after {self.data.baseline} is {stepped}, once any number of steps is allowed for."
        return self._say("shift", stepped, text, classes=classes, details={"step_years": dates})

    def _regimes(self) -> Statement:
        chance = Chance.of(self.draws["regime_start"].any(axis=1))
        text = f"One or more steps in the level over {self.series.span} are {chance}."
        records = []
        told = []
        steps = regimes.steps(self.series, self.draws)
        for step in steps:
            sizes = self.data.change(step.sizes)
            size, lower, upper = self.departure.summary(sizes)
            figures = {"probability": step.chance.probability, "size": size, "lower": lower, "upper": upper}
            records.append({"time": Period.of(step.time).record()} | figures)
            shown = signed_percent(size) if self.data.log else f"{'+' * (size > 0)}{amount(size, 2)}"
            if step.chance.probability >= max(each.chance.probability for each in steps) / 2:
                told.append(f"{year_text(step.time)} ({shown}; {percent(step.chance.probability, step.chance.mcse)})")
        if told:
            text += (
                f" The likeliest dates, with their sizes and the chance of a step within {regimes.WITHIN} years, are "
                f"{listing(told, most=_MOST_YEARS)}."
            )
        return self._say("regimes", chance, text, details={"steps": records})

    def _trend(self) -> Statement:
        slope = self.draws["slope"]
        chance = Chance.of(slope < 0)
        sizes, size = self._changes(slope, " a year")
        falling, likelier = Chance.of_direction(slope)
        verdict = f"a decline is {likelier}" if falling else f"an increase is {likelier}"
        text = f"As a straight line over {self.series.span}, the trend is {size}; {verdict}."
        return self._say("slope", chance, text, sizes)

    def _variability(self) -> Statement:
        ratio = self.draws["sd_ratio"]
        chance = Chance.of(ratio > 1)
        text = (
            f"Apart from any shift, the later years are {chance.to_be} more variable than the baseline; their SD is "
            f"{self._sized(ratio, ' times as large', sign='')}."
        )
        return self._say("variability", chance, text, ratio)

    def _rate(self) -> Statement:
        rate = self.draws["anomaly_rate"]
        chance = Chance.of(rate > 2 * self.alpha)
        text = (
            f"Anomalies are {chance} to have become more than twice as frequent: values that came in "
            f"{100 * self.alpha:g} years of 100 now come in {self._sized(100 * rate, sign='')}."
        )
        return self._say("frequency", chance, text, rate, alpha=self.alpha)

    def _cusum(self) -> Statement:
        sums, peaks = self.judged.cusum()
        limit = float(np.quantile(peaks, 1 - self.alpha))
        years = self.series.times[self.series.later]
        over = np.argwhere(limit < sums.T)
        first = float(years[over[0, 0]]) if len(over) else None
        text = (
            f"The CUSUM chart signals a {'fall' if over[0, 1] else 'rise'} in {year_text(first)}."
            if first is not None
            else "The CUSUM chart gives no signal."
        )
        text += f" Its limit gives a false alarm in {frequency(self.alpha)} series of this length."
        details = {"limit": limit, "first_signal": first}
        return self._say("cusum", Chance.of(peaks >= sums.max()), text, alpha=self.alpha, details=details)

    def _impact(self) -> Statement:
        impact = self.draws["impact"]
        chance = Chance.of(impact < 0)
        sizes, size = self._changes(impact)
        fell, likelier = Chance.of_direction(impact)
        verdict = f"a fall is {likelier}" if fell else f"a rise is {likelier}"
        text = (
            f"Relative to {listing(self.data.controls)}, the mean after {self.data.baseline} differs from that before "
            f"by {size}; {verdict}."
        )
        return self._say("impact", chance, text, sizes, control=list(self.data.controls))


def _shares_by_year(years: np.ndarray, counts: np.ndarray) -> dict[str, float]:
    return {year_text(year): float(count / counts.sum()) for year, count in zip(years, counts, strict=True)}
