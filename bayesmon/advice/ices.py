"""ICES's rules for stocks that have an index and no assessment: rfb, rb and chr, as cat3advice applies them.

    advice = base x b x m,    b = min(1, latest index / trigger)

While b = 1, the stability clause holds the advice near the previous one. Arrays are (1 + draw,): the first entry is
for the reported index, which gives the official figure, and the rest for draws of the true index in the same years.
The working has the rows of an advice sheet's table.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmon.advice import pictures
from bayesmon.advice.reported import main_index
from bayesmon.advice.result import ChangeStep, ShareStep, Step
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.errors import InputError, listing
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import amount
from bayesmon.settings import PERCENT, Positive

TRIGGER_FACTOR = 1.4
STABILITY = (0.7, 1.2)
"""The least and most that advice may be, as multiples of the previous advice, while the safeguard is off."""

_YEARS_OF = {"annual": 1, "biennial": 2, "triennial": 3}

Frequency = Literal["annual", "biennial", "triennial"]


@dataclass(frozen=True, eq=False)
class _Index:
    """`years` are calendar years, of shape (time,). `values` is (1 + draw, time), with the reported index first."""

    subject: Subject
    years: np.ndarray
    values: np.ndarray

    @property
    def last(self) -> int:
        return int(self.years[-1])

    def mean(self, first: int, last: int) -> tuple[np.ndarray, str]:
        """The mean of what there is in these years, and the years that it is of."""
        inside = (self.years >= first) & (self.years <= last)
        absent = np.setdiff1d(np.arange(first, last + 1), self.years)
        if not inside.any():
            raise InputError(
                f"The rule needs a value of the index in {listing(absent).replace(' and ', ' or ')}, and there is "
                f"none. The index has values in {listing(np.unique(self.years)[::-1])}."
            )
        if len(absent):
            self.subject.cautions.append(
                f"The index has no value in {listing(absent)}, so the mean of {first}-{last} is of the other years."
            )
        return self.values[:, inside].mean(axis=1), listing(np.unique(self.years[inside]))

    def step(self, name: str, values: np.ndarray, kind: type[Step] = Step) -> Step:
        return kind(name, float(values[0]), *self.subject.series.summary(values[1:]))


@dataclass(frozen=True, kw_only=True)
class _Category3(Rule):
    """What the three rules share.

    Parameters
    ----------
    previous
        The previous advised catch.
    multiplier
        The precautionary multiplier m.
    trigger
        The index below which the safeguard cuts the advice (default: a multiple of the lowest value).
    trigger_year
        The year whose value sets the trigger, in place of the lowest value.
    trigger_multiple
        The trigger as a multiple of that value (default: 1.4).
    index_years
        The latest index is the mean of so many years.
    discard_rate
        The share of the catch that is discarded, which splits the advice into landings and discards.
    frequency
        How often advice is given: annual, biennial or triennial.
    advice_year
        The first year that the advice is for (default: the second after the last index).
    """

    previous: Positive
    multiplier: Positive = 0.5
    trigger: Positive | None = None
    trigger_year: int | None = None
    trigger_multiple: Positive | None = None
    index_years: Annotated[int, Field(ge=1, le=10)] = 1
    discard_rate: Annotated[float, PERCENT, Field(ge=0, lt=1)] | None = None
    frequency: Frequency = "biennial"
    advice_year: int | None = None

    source = "ICES (2025), Advice rules for stocks in category 2 and 3; matched with the R package cat3advice"
    analyses = ("survey", "trend")
    needs = "a yearly biomass index"

    def __post_init__(self) -> None:
        if self.trigger is not None and (self.trigger_year is not None or self.trigger_multiple is not None):
            raise InputError("--trigger is the trigger itself. Leave out that, or --trigger-year and its multiple.")

    @abstractmethod
    def _base(self, index: _Index, latest: np.ndarray) -> tuple[np.ndarray, list[Step]]:
        """The catch before b and m, and the steps to it."""

    @property
    def _dead_shares(self) -> tuple[float, float]:
        """The share of the catch that dies, under the previous advice and under this one."""
        return 1.0, 1.0

    def apply(self, subject: Subject) -> Outcome:
        reported = main_index(subject)["value"]
        times = reported.index.to_numpy(float)
        index = _Index(subject, np.floor(times).astype(int), np.vstack([reported, subject.at(times)]))
        latest, latest_years = index.mean(index.last - self.index_years + 1, index.last)
        base, base_steps = self._base(index, latest)
        trigger, trigger_step = self._trigger(index, latest)
        with np.errstate(divide="ignore", invalid="ignore"):
            safeguard = np.minimum(1, latest / trigger)
            unbounded = base * safeguard * self.multiplier
        dead_before, dead_now = self._dead_shares
        least, most = self.previous * dead_before * np.array(STABILITY)
        dead = np.where(safeguard < 1, unbounded, np.clip(unbounded, least, most))
        if not np.isfinite(dead[0]):
            raise InputError("The three years before the last two are all zero, so the index has no ratio.")
        advice = dead / dead_now
        cut = safeguard < 1
        capped = dead != unbounded

        years = self._advice_years(index)
        main = index.step(f"advised catch for {listing(years)}", advice)
        change = index.step("change in the advice", advice / self.previous - 1, ChangeStep)
        working = [
            Step("previous advice", self.previous),
            *base_steps,
            index.step(f"index in {latest_years}", latest),
            trigger_step,
            index.step("b, the safeguard", safeguard),
            Step("m, the multiplier", self.multiplier),
            index.step("catch before the stability clause" + " (dead)" * (dead_now < 1), unbounded),
            *([Step("dead catch of the previous advice", self.previous * dead_before)] if dead_now < 1 else []),
            Step("stability clause (+20%/-30%): applied", dead[0] / (self.previous * dead_before))
            if capped[0]
            else Step("stability clause (+20%/-30%): not applied"),
            main,
            *self._discard_steps(index, advice),
            change,
        ]
        chances = {
            "safeguard_applies": Chance.of(cut[1:]),
            "lower_than_previous": Chance.of(advice[1:] < self.previous),
            "stability_clause_applies": Chance.of(capped[1:]),
        }
        details = {"safeguard_applies": bool(cut[0]), "stability_clause_applies": bool(capped[0]), "years": years}
        reason = ", held by the stability clause" if capped[0] else ", cut by the safeguard" if cut[0] else ""
        official = (
            f"The official advice is a catch of {main.official} in {'each of ' * (len(years) > 1)}{listing(years)} "
            f"({change.official} on the previous advice{reason})."
        )
        if self.discard_rate is not None:
            landings = Step("landings", advice[0] * (1 - self.discard_rate))
            details["dead_catch"] = dead[0]
            details["landings"] = landings.classical
            details["discards"] = advice[0] * self.discard_rate
            official += f" Of that, {landings.official} would be landed."
        findings = [
            official,
            f"On the true {subject.series.name}, without the survey's error, the rule would give "
            f"{amount(main.estimate)} ({subject.interval(main, amount)}).",
            f"That is {chances['lower_than_previous'].to_be} lower than the previous advice, and the "
            f"{subject.series.name} is {chances['safeguard_applies'].to_be} below the trigger.",
        ]
        return Outcome(
            figure="advised catch",
            main=main,
            working=working,
            findings=findings,
            chances=chances,
            draw=pictures.spread(advice[1:], "advised catch", advice[0], self.previous),
            details=details,
        )

    def _trigger(self, index: _Index, latest: np.ndarray) -> tuple[np.ndarray | float, Step]:
        """The trigger, within each draw unless it is given, and its line of the working."""
        if self.trigger is not None:
            return self.trigger, Step("trigger", self.trigger)
        multiple = self.trigger_multiple or TRIGGER_FACTOR
        year = self.trigger_year
        if year is None:
            year = int(index.years[index.values[0].argmin()])
            trigger = multiple * index.values.min(axis=1)
            index.subject.notices.append(
                f"The trigger is {multiple:g} times the lowest value, that of {year}. ICES sets it once: in later "
                f"years, keep it with --trigger-year {year}."
            )
        else:
            trigger = multiple * index.mean(year, year)[0]
        if trigger[0] == 0:
            remedy = "Give --trigger, or another year as --trigger-year."
            if latest[0] == 0:
                raise InputError(f"The latest index and the trigger are both zero, which gives no safeguard. {remedy}")
            index.subject.cautions.append(
                f"The index of {year} is zero, so the trigger is too, and the safeguard can never apply. {remedy}"
            )
        return trigger, index.step(f"trigger, {multiple:g} x the index in {year}", trigger)

    def _advice_years(self, index: _Index) -> list[int]:
        first = index.last + 2 if self.advice_year is None else self.advice_year
        if first <= index.last:
            raise InputError(f"The index runs to {index.last}, so advice cannot start in {first}. See --advice-year.")
        return list(range(first, first + _YEARS_OF[self.frequency]))

    def _discard_steps(self, index: _Index, advice: np.ndarray) -> list[Step]:
        if self.discard_rate is None:
            return []
        return [
            ShareStep("discard rate", self.discard_rate),
            index.step("landings", advice * (1 - self.discard_rate)),
            index.step("discards", advice * self.discard_rate),
        ]


@dataclass(frozen=True, kw_only=True)
class Rb(_Category3):
    """Previous advice x r x b x m, where r is the mean index of the last two years over that of the three before."""

    name = "rb"
    title = "ICES rb rule"

    def _base(self, index: _Index, latest: np.ndarray) -> tuple[np.ndarray, list[Step]]:
        recent, recent_years = index.mean(index.last - 1, index.last)
        earlier, earlier_years = index.mean(index.last - 4, index.last - 2)
        if earlier[0] == 0:
            index.subject.cautions.append("Index B is zero, so r is infinite and the stability clause sets the advice.")
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = recent / earlier
        steps = [
            index.step(f"index A ({recent_years})", recent),
            index.step(f"index B ({earlier_years})", earlier),
            index.step("r, their ratio", ratio),
        ]
        return self.previous * ratio, steps


@dataclass(frozen=True, kw_only=True)
class Rfb(Rb):
    """Previous advice x r x f x b x m.

    Parameters
    ----------
    length_ratio
        f: the mean length in the catch over the reference length.
    multiplier
        The precautionary multiplier m: 0.95 if the growth rate k is under 0.2 a year, and 0.9 if under 0.32.
    """

    length_ratio: Positive
    multiplier: Positive = field()

    name = "rfb"
    title = "ICES rfb rule"

    def _base(self, index: _Index, latest: np.ndarray) -> tuple[np.ndarray, list[Step]]:
        base, steps = super()._base(index, latest)
        return base * self.length_ratio, [*steps, Step("f, the length ratio (taken as exact)", self.length_ratio)]


@dataclass(frozen=True, kw_only=True)
class Chr(_Category3):
    """Latest index x harvest rate x b x m.

    Where discards survive, that is the dead catch. The stability clause holds it against the dead part of the
    previous advice, and the surviving discards are then added.

    Parameters
    ----------
    harvest_rate
        The target catch for each unit of the index; the dead catch, if discards survive.
    discard_survival
        The share of the discards that survive.
    previous_discards
        How much of the previous advice was discards (default: its share at the discard rate).
    """

    harvest_rate: Positive
    discard_survival: Annotated[float, PERCENT, Field(ge=0, le=1)] = 0
    previous_discards: Annotated[float, Field(ge=0)] | None = None
    frequency: Frequency = "annual"

    name = "chr"
    title = "ICES chr rule"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discard_survival and self.discard_rate is None:
            raise InputError("--discard-survival is a share of the discards. Give --discard-rate too.")
        if self.previous_discards is not None and not self.discard_survival:
            raise InputError("--previous-discards matters only where discards survive. Give --discard-survival too.")
        if (self.previous_discards or 0) >= self.previous:
            raise InputError("--previous-discards is a part of --previous, so it must be the smaller.")

    @property
    def _dead_shares(self) -> tuple[float, float]:
        rate = self.discard_rate or 0
        rate_before = rate if self.previous_discards is None else self.previous_discards / self.previous
        return 1 - rate_before * self.discard_survival, 1 - rate * self.discard_survival

    def _base(self, index: _Index, latest: np.ndarray) -> tuple[np.ndarray, list[Step]]:
        return latest * self.harvest_rate, [Step("harvest rate (taken as exact)", self.harvest_rate)]

    def _discard_steps(self, index: _Index, advice: np.ndarray) -> list[Step]:
        steps = super()._discard_steps(index, advice)
        return [*steps, ShareStep("discard survival", self.discard_survival)] if self.discard_survival else steps
