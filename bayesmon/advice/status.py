"""The status of a contaminant against its thresholds, as OSPAR and HELCOM judge it."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from bayesmon.advice import pictures
from bayesmon.advice.concentrations import concentrations
from bayesmon.advice.ospar import REPORTING_YEARS, TREND_YEARS, Assessment, assess
from bayesmon.advice.result import ChangeStep, Step, YearStep
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.errors import InputError, Message, Remedy
from bayesmon.periods import Period, year_text
from bayesmon.questions import changes
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import amount
from bayesmon.settings import Positive

_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])


@dataclass(frozen=True, kw_only=True)
class Status(Rule):
    """A threshold is met if the one-sided 95% upper limit of the last year's level is below it.

    Parameters
    ----------
    threshold
        A threshold, in the measurements' units. Repeat it for several (default: the fit's own).
    assessment_year
        The last year of the monitoring programme, from which the reporting periods and the 20 years of the trend are
        counted back (default: the last year in the table).
    """

    threshold: Annotated[tuple[Positive, ...], _ONE_OR_MORE] = ()
    assessment_year: int | None = None

    name = "status"
    title = "Contaminant status"
    source = "the OSPAR and HELCOM assessment method, as in their program harsat"
    analyses = ("regression",)
    needs = "concentrations measured over the years"
    questions = (*Rule.questions, "below", "above")

    def thresholds(self, subject: Subject) -> dict[str, float]:
        """Each threshold by its label, the lowest first."""
        own = getattr(subject.fit.analysis, "threshold", None)
        if not (values := self.threshold or (() if own is None else (own,))):
            raise InputError("The status rule needs --threshold, in the measurements' units. Repeat it for several.")
        return {threshold_label(value): value for value in sorted(values)}

    def apply(self, subject: Subject) -> Outcome:
        """Set the mixed model's upper 95% limit of the last level, and the posterior's, against the thresholds."""
        thresholds = self.thresholds(subject)
        series = subject.series
        last = series.last
        year = self._year(subject)
        assessment, official = _assessed(subject, year)
        start = year - TREND_YEARS + 1
        # A series that ended long ago has no recent trend, so the posterior's is that of its own last years.
        first = max(series.first, start if last - start >= 2 else last - TREND_YEARS + 1)
        recent = series.times[(series.times >= first) & (series.times <= last)]
        working_scale = np.log if series.positive else np.asarray
        levels_by_year = working_scale(subject.at(recent))
        slopes = levels_by_year @ changes.slope_weights(recent)

        levels = subject.at([last])[:, 0]
        level = subject.step(f"level in {year_text(last)}", np.exp(assessment.level), levels)
        limit = float(np.quantile(levels, 0.95))
        main = Step("its upper 95% limit", float(np.exp(assessment.limit)), limit, level.lower, level.upper)
        name = f"change a year, {Period.of((first, last))}"
        working = [
            level,
            Step(main.name, main.classical, limit, limit, limit),
            ChangeStep(name, float(np.expm1(assessment.trend)), *series.summary(np.expm1(slopes)))
            if series.positive
            else subject.step(name, math.nan, slopes),
        ]
        word = "official" if official else "mixed model's"
        limits = f"the {word} upper 95% limit is {amount(main.classical)}, and the posterior's"
        limits = limits if assessment.model else "the posterior's upper 95% limit"
        trend = changes.trend(series, Period.of(first), Period.of(last))
        findings = [f"For the {series.name} in {year_text(last)}, {limits} is {amount(limit)}.", trend.text]
        chances = {"decline": Chance(trend.probability, trend.mcse)}
        met: dict[str, bool | None] = {}
        confirmed: dict[str, bool | None] = {}
        tail = (1 - series.interval) / 2
        for label, threshold in thresholds.items():
            years = _year_met(levels_by_year[:, -1] - working_scale(threshold), slopes, last)
            classical_year = _year_met(np.array(assessment.level - np.log(threshold)), np.array(assessment.trend), last)
            summary = np.quantile(years, [0.5, tail, 1 - tail], method="nearest")
            when = YearStep(f"year when the level reaches {label}", float(classical_year), *summary)
            working.append(when)
            below = chances[f"below {label}"] = Chance.of(years == last)
            never = chances[f"never below {label}"] = Chance.of(np.isinf(years))
            met[label] = bool(main.classical < threshold) if official else None
            confirmed[label] = met[label] and limit < threshold
            findings.append(_verdict(label, met[label], confirmed[label]) + _outlook(label, below, never, when))
            if met[label] and not confirmed[label]:
                subject.cautions.append(
                    f"The threshold {label} is met officially, but not by the posterior's limit. The official one "
                    "takes the shape of the trend and the size of the errors as known, and passes about 7% of the "
                    "stations that lie at the threshold."
                )
        subject.notices.append("A year when a threshold is reached assumes that the recent trend goes on unchanged.")
        details = {
            "met": met,
            "confirmed": confirmed,
            "model": assessment.model or None,
            "first": assessment.first,
            "assessment_year": year,
            "log_trend": assessment.trend,
            "log_trend_se": assessment.trend_se,
            "degrees_of_freedom": assessment.degrees_of_freedom,
        }
        return Outcome(
            figure="upper 95% limit",
            main=main,
            working=working,
            findings=findings,
            chances=chances,
            draw=pictures.against_thresholds(series, thresholds, first, main.classical, official=official),
            details=details,
            official=official,
        )

    def _year(self, subject: Subject) -> int:
        if self.assessment_year is None:
            return int(max(sample.last_year for sample in subject.fit.analysis.fitter.data.samples))
        if self.assessment_year < subject.series.last:
            raise InputError(
                f"The data run to {year_text(subject.series.last)}, beyond --assessment-year. For an earlier "
                "assessment, fit the table again with --years."
            )
        return self.assessment_year


def threshold_label(threshold: float) -> str:
    """How a threshold is written in sentences, and in the names of probabilities."""
    return f"{threshold:,.10g}"


def _assessed(subject: Subject, year: int) -> tuple[Assessment, bool]:
    """The mixed model's assessment, and whether it is official. A caution says why if not."""
    try:
        data = concentrations(subject)
    except InputError as error:
        subject.cautions.append(f"There is no official figure. {error}")
        return Assessment(), False
    last = int(data.years[-1])
    year = max(year, last)
    assessment = assess(data, year)
    if not assessment.model:
        subject.cautions.append(
            "There is no official figure. The method's model needs three years without a long break, at least half of "
            "them with a value above the detection limit. Otherwise harsat may use a sign test, which bayesmon lacks."
        )
        return assessment, False
    span = Period.of((assessment.first, last))
    subject.notices.append(f"The mixed model is a {assessment.model} through {span}, with an effect for each year.")
    if assessment.first > data.years[0]:
        subject.notices.append(
            f"The method leaves out the years before {year_text(assessment.first)}: they come before a reporting "
            f"period of {REPORTING_YEARS} years without data, or too many of them are below a limit."
        )
    if last != subject.series.last:
        subject.cautions.append(f"The mixed model's level is that of {last}, whose specimens lack the covariate.")
    if last <= year - REPORTING_YEARS:
        text = (
            f"The series ends in {last}, and an assessment of {year} takes only those with data in its last six years."
        )
        subject.cautions.append(Message(text, Remedy("To assess it as it stood", {"assessment_year": str(last)})))
        return assessment, False
    return assessment, True


def _year_met(excess: np.ndarray, slopes: np.ndarray, last: float) -> np.ndarray:
    """The first year, from the last on, in which a line with this excess over a threshold is below it.

    It is infinite if the line never is, and NaN if there is no slope to tell.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        wait = np.where(slopes < 0, np.floor(excess / -slopes) + 1, math.inf)
    return last + np.where(excess < 0, 0, np.where(np.isnan(slopes), math.nan, wait))


def _verdict(label: str, met: bool | None, confirmed: bool | None) -> str:
    if met is None:
        return ""
    doubt = ", but the posterior does not confirm it" * (met and not confirmed)
    return f"The threshold {label} is officially {'met' if met else 'not met'}{doubt}. "


def _outlook(label: str, below: Chance, never: Chance, when: Step) -> str:
    text = f"The level is {below.to_be} below {label}."
    if below.probability >= 0.5:
        return text
    arrival = "" if math.isinf(when.estimate) else f"it gets there in {when.posterior}, and "
    return f"{text} If the trend goes on, {arrival}it is {never} that it never gets there."
