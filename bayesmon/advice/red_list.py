"""The Red List's criterion A: a reduction in numbers over three generations.

IUCN prescribes no estimator, so nothing here is official. The posterior's categories are the result, as in JARA
(Winker, Pacoureau and Sherley 2020), and the change in the classical estimates is a comparison.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.advice import pictures
from bayesmon.advice.reported import final_zeros, zeros_are_ignored
from bayesmon.advice.result import ChangeStep
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.errors import InputError, Message, Remedy, listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.changes import CATEGORIES, RED_LIST
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import percent, signed_percent
from bayesmon.settings import Positive

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

_EDGES = [-reduction for reduction in RED_LIST.values()]
_SHORTEST = 10
_FURTHEST_AHEAD = 100


@dataclass(frozen=True, kw_only=True)
class RedList(Rule):
    """The change between two three-year means whose middles are three generations apart, or ten years if longer.

    As in JARA, the later mean is centred on the last year with data, so that the third of its years is a forecast.
    Where the data cover the period with no year to spare before it, its two end years are compared.

    Parameters
    ----------
    generation
        Generation length in years.
    end
        The middle year of the later mean (default: the last with data, or as far on as three generations need). A year
        after the data makes it criterion A4.
    quantity
        What to judge (default: the headline quantity).
    """

    generation: Positive
    end: float | None = None
    quantity: str | None = None

    name = "red-list"
    title = "Red List criterion A"
    source = "IUCN Standards and Petitions Committee, Guidelines for using the Red List categories and criteria, 4.5"
    analyses = ("survey", "trend", "counts", "custom")
    needs = "numbers of a species, or an index of them"
    questions = (*Rule.questions, "iucn")

    def chosen_quantity(self, fit: Fit) -> str | None:
        return self.quantity

    def apply(self, subject: Subject) -> Outcome:
        years = round(max(3 * self.generation, _SHORTEST), 2)
        observed = subject.series
        end = self._end(observed.first, observed.last, years)
        projected = end > observed.last + 1e-9
        half_width = int(end - years - 1 >= observed.first - 1e-9)
        ends = [middle + np.arange(-half_width, half_width + 1) for middle in (end - years, end)]
        if not observed.positive or (observed.values <= 0).any():
            raise InputError(
                f"The {observed.name} can be zero or less, so it has no reduction. Choose another quantity."
            )
        if projected:
            _refuse_level_forecast(subject, years, end)
        before, after = _posterior_means(subject, ends, projected=projected)
        changes = after / before - 1
        classical_before, classical_after = _classical_means(subject, ends)
        classical = classical_after / classical_before - 1
        subject.notices.append(
            "This applies the thresholds of one criterion, for which IUCN prescribes no estimator. It is no Red List "
            "assessment."
        )

        spans = [Period.of((times[0], times[-1])) for times in ends]
        main = ChangeStep("change", classical, *observed.summary(changes))
        categories = np.searchsorted(_EDGES, changes)
        chances = {name: Chance.of(categories == number) for number, name in enumerate(CATEGORIES)}
        category = max(chances, key=lambda name: chances[name].probability)
        criterion = "A4" if projected else "A2"
        shares = {name: percent(chance.probability, chance.mcse, worded=False) for name, chance in chances.items()}
        others = listing(f"{name} {share}" for name, share in shares.items() if name != category)
        findings = [
            f"Under criterion {criterion}, the likeliest category is {category} ({shares[category]}); the others are "
            f"{others}.",
            f"Over the {years:g} years from {spans[0]} to {spans[1]}, the {'projected ' * projected}change in the "
            f"{observed.name} is {signed_percent(main.estimate)} ({subject.interval(main, signed_percent)}).",
        ]
        if np.isfinite(classical):
            findings.append(f"For comparison, the classical estimates change by {signed_percent(classical)}.")
        mean_of = "mean of" if half_width else f"{observed.label} in"
        working = [
            subject.step(f"{mean_of} {spans[0]}", classical_before, before),
            subject.step(f"{mean_of} {spans[1]}", classical_after, after),
            main,
        ]
        return Outcome(
            figure="change",
            main=main,
            working=working,
            findings=findings,
            chances=chances,
            draw=pictures.categories(changes, _EDGES, classical, years),
            details={"criterion": criterion, "category": category, "years": years, "end": end},
            official=False,
            projected=projected,
        )

    def _end(self, first: float, last: float, years: float) -> float:
        """The middle year of the later mean."""
        if last - first < years / 3:
            raise InputError(
                f"The data span {last - first:g} years, too few to project over {years:g}. Criterion A needs at least "
                f"a third of that period, {years / 3:.3g} years."
            )
        earliest = first + years
        if self.end is None:
            return last if earliest <= last + 1e-9 else earliest + 1
        if not earliest - 1e-9 <= self.end <= last + min(years, _FURTHEST_AHEAD):
            raise InputError(
                f"The {years:g} years must start within the data and end at most {_FURTHEST_AHEAD} years after them, "
                f"so they cannot end in {year_text(self.end)}. The earliest end is {year_text(earliest)}."
            )
        return self.end


def _mean_at(chosen: np.ndarray, times: np.ndarray, values: np.ndarray, rates: np.ndarray | float = 0) -> np.ndarray:
    """The mean of each row of `values` (row, time) at the chosen times.

    Between times the logarithm is interpolated. After the last, it changes by each row's rate a year.
    """
    weights = np.array([np.interp(chosen, times, row) for row in np.eye(len(times))])
    return np.exp(np.log(values) @ weights + np.outer(rates, np.maximum(chosen - times[-1], 0))).mean(axis=1)


def _refuse_level_forecast(subject: Subject, years: float, end: float) -> None:
    """A model without a drift draws the past trend towards zero too, so carrying that on would hide a decline."""
    analysis = subject.fit.analysis
    if not getattr(analysis, "drift", True):
        raise InputError(
            Message(
                f"The {years:g} years end in {year_text(end)} and the data in {year_text(subject.series.last)}, so the "
                "trend must be carried on. This fit's model has no lasting trend.",
                Remedy(f"To fit {analysis.data.name} again with one", {"drift": True}, command=analysis.name),
            )
        )


def _posterior_means(subject: Subject, ends: list[np.ndarray], *, projected: bool) -> list[np.ndarray]:
    """The draws of the two means. A caution says what a projection assumes.

    A survey's random walk is JARA's model, and is projected as in JARA: each draw at its own average rate, with no
    further steps. Other analyses make their own forecast.
    """
    fit = subject.fit
    observed = subject.series
    forecast = subject.trajectory.series(subject.group, Period.of(ends[1][-1]))
    means = [_mean_at(chosen, forecast.times, forecast.values) for chosen in ends]
    if not projected:
        return means
    opening = f"The years after {year_text(observed.last)} are projected."
    if fit.analysis.name != "survey":
        assumed = fit.analysis.presenter.forecast_notices(fit, math.ceil(ends[1].mean() - observed.last))
        subject.cautions.append(" ".join([opening, *assumed]))
        return means
    wandering = means[1] / means[0] - 1
    threatened = Chance.of(wandering <= _EDGES[-1])
    lower, upper = map(signed_percent, observed.summary(wandering)[1:])
    subject.cautions.append(
        f"{opening} The past average trend is taken to go on unchanged. If the stock also wanders as it has done, the "
        f"interval is {lower} to {upper}, and it is {threatened.to_be} vulnerable or worse."
    )
    times = observed.times[observed.past]
    values = subject.at(times)
    rates = np.log(values[:, -1] / values[:, 0]) / np.ptp(times)
    return [_mean_at(chosen, times, values, rates) for chosen in ends]


def _classical_means(subject: Subject, ends: list[np.ndarray]) -> list[float]:
    """The two means of the classical estimates, which are carried on at their average rate. NaN if there are none."""
    try:
        estimates = _classical_estimates(subject, ends[0][0])
    except InputError as error:
        subject.notices.append(f"There is no classical change to compare. {error}")
        return [math.nan, math.nan]
    times = estimates.index.to_numpy(float)
    values = estimates.to_numpy()
    rate = np.polyfit(times, np.log(values), 1)[0]
    if ends[1][-1] > times[-1] + 1e-9:
        yearly = signed_percent(np.expm1(rate), 1)
        subject.notices.append(f"After the data, the classical change carries on its past trend, {yearly} a year.")
    return [float(_mean_at(chosen, times, values[None], rate)[0]) for chosen in ends]


def _classical_estimates(subject: Subject, first: float) -> pd.Series:
    """The classical twin's positive estimates by time. An `InputError` says why they cannot serve from `first` on."""
    if subject.fit.analysis.name in ("survey", "trend") and final_zeros(subject):
        if zeros_are_ignored(subject):
            subject.cautions.append(
                "The last surveys found nothing, and the fit leaves those zeros out, which hides a decline. Fit the "
                "table again without --zeros missing."
            )
        raise InputError("The classical fit passes over the zeros that the series ends with.")
    twin = subject.fit.review.classical
    estimates = subject.classical_estimates(twin, subject.group)
    estimates = estimates[estimates > 0]
    if len(estimates) < 3 or estimates.index[0] > first + 1e-9:
        raise InputError(f"The estimates of {twin.title} do not cover the {subject.series.name} over that period.")
    subject.notices.append(f"The classical change rests on {twin.title}.")
    return estimates
