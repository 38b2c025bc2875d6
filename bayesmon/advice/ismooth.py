"""The Northeast Fisheries Science Center's Ismooth rule, as the R package PlanBsmooth applies it.

The surveys' mean over the last 33 years is smoothed by loess. The multiplier is exp(slope) of a line through the logs
of the smoothed values of the last three years. Those years end with the table's last, even if it lacks a survey.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.advice import pictures
from bayesmon.advice.reported import reported
from bayesmon.advice.result import Step
from bayesmon.advice.rule import Outcome, Rule, Subject
from bayesmon.errors import InputError, Message, Remedy, listing, suggestion
from bayesmon.periods import Period, year_text
from bayesmon.questions.changes import slope_weights
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import amount
from bayesmon.settings import Positive
from bayesmon.tables.names import is_off, plain_name, words_of

YEARS = 33
WINDOW = 9.9
"""The smoother's span is this many years over the length of the series: 0.3 for 33 years."""

_QUADRATIC = 3
"""The values that a local quadratic needs."""
_MARGIN = 0.005
"""How far R's last fit lies beyond the last time, as a share of the range."""


@dataclass(frozen=True, kw_only=True)
class Ismooth(Rule):
    """The multiplier is the yearly rate of change of the last three loess values of the surveys' mean.

    Parameters
    ----------
    previous
        The catch that the multiplier applies to, usually the mean of the last three years. Without it, the figure is
        the multiplier.
    standardise
        Divide each survey by its own mean before averaging them.
    autumn
        The survey to date to the next year, so that it is averaged with the following spring's; or none (default:
        that called fall in a column called season, as in the Center's own exports).
    """

    previous: Positive | None = None
    standardise: bool = False
    autumn: str | None = None

    name = "ismooth"
    title = "NEFSC Ismooth rule"
    source = "Legault et al. (2023), Canadian Journal of Fisheries and Aquatic Sciences 80: 27-42"
    analyses = ("survey", "trend")
    needs = "a yearly biomass index"

    def apply(self, subject: Subject) -> Outcome:
        index = self._averaged(subject)
        last = float(index.index[-1])
        index = index.dropna()
        times = index.index.to_numpy(float)
        span = WINDOW / (np.ptp(times) + 1)
        recent = times > last - 2.5
        neighbours = len(times) * min(span, 1)
        if neighbours < _QUADRATIC or recent.sum() < 2:
            raise InputError(
                "Ismooth needs values in most years, including two of the last three. The index has "
                f"{len(times)} in {Period.of((times[0], last))}. To end it earlier, fit the table with --years."
            )
        if neighbours < _QUADRATIC + 2:
            subject.cautions.append("With so few values the loess curve runs through them all, and smooths nothing.")
        smoother = loess_weights(times, span)[recent]
        official = smoother @ index.to_numpy()
        if (official > 0).sum() < 2:
            raise InputError("The smoothed index falls to zero in the last three years, so it has no multiplier.")
        if (official <= 0).any():
            subject.cautions.append(
                f"The smoothed index is not above zero in {listing(map(year_text, times[recent][official <= 0]))}. The "
                "rule passes over that year, which overstates the multiplier if the stock has collapsed."
            )
        multiplier = _rate(times[recent][official > 0], official[official > 0])
        draws = subject.at(times) @ smoother.T
        usable = (draws > 0).all(axis=1)
        multipliers = np.zeros(len(draws))
        multipliers[usable] = _rate(times[recent], draws[usable])
        if not usable.all():
            subject.notices.append(
                f"In {(~usable).sum():,} of {len(draws):,} draws the smoother falls to zero; their multiplier is taken "
                "as zero."
            )

        working = [Step(f"smoothed index in {year_text(t)}", v) for t, v in zip(times[recent], official, strict=True)]
        working.append(subject.step("multiplier", multiplier, multipliers))
        findings = [f"The official multiplier is {working[-1].official}."]
        scale = self.previous or 1
        figure = "multiplier" if self.previous is None else "advised catch"
        if self.previous is not None:
            working += [Step("previous catch", scale), subject.step(figure, scale * multiplier, scale * multipliers)]
            findings = [f"{findings[0][:-1]}, which advises a catch of {working[-1].official} a year."]
        main = working[-1]
        lower = Chance.of(multipliers < 1)
        findings += [
            f"On the true {subject.series.name}, without the survey's error, the {figure} would be "
            f"{amount(main.estimate)} ({subject.interval(main, amount)}).",
            f"That is {lower} to call for a lower catch than before.",
        ]
        return Outcome(
            figure=figure,
            main=main,
            working=working,
            findings=findings,
            chances={"lower_than_previous": lower, "lower_than_official": Chance.of(multipliers < multiplier)},
            draw=pictures.spread(scale * multipliers, figure, main.classical, scale),
            details={"multiplier": float(multiplier)},
        )

    def _averaged(self, subject: Subject) -> pd.Series:
        """The mean of the surveys in the last 33 years of the table. It is NaN in a year that lacks one."""
        surveys = {name: rows["value"] for name, rows in reported(subject).items()}
        if autumn := self._autumn(subject, list(surveys)):
            surveys[autumn] = surveys[autumn].dropna().rename(lambda time: time + 1)
            subject.notices.append(f"Survey {autumn!r} is dated to the next year, and averaged with that year's.")
        table = pd.DataFrame(surveys).sort_index()
        table = table / table.mean() if self.standardise else table
        table = table[table.index > table.index[-1] - YEARS + 0.5]
        mean = table.mean(axis=1, skipna=False)
        if mean.isna().all():
            raise InputError("Ismooth averages the surveys, and no year has them all. Fit those that it should use.")
        if mean.isna().any():
            subject.notices.append(f"There is no mean for {listing(map(year_text, mean.index[mean.isna()]))}.")
        if np.isnan(mean.iloc[-1]):
            subject.cautions.append(
                f"The last year, {year_text(mean.index[-1])}, lacks a survey. It still counts as one of the last "
                "three, so the multiplier rests on two years. To end a year earlier, fit the table with --years."
            )
        if len(surveys) > 1:
            scaled = ", each divided by its own mean" if self.standardise else " as they stand (see --standardise)"
            subject.notices.append(f"The official index is the mean of {listing(surveys)}{scaled}.")
        return mean

    def _autumn(self, subject: Subject, surveys: list[str]) -> str | None:
        """The survey that is dated to the next year, if any."""
        if self.autumn is not None:
            if self.autumn not in surveys and not is_off(self.autumn):
                raise InputError(f"There is no survey {self.autumn!r} (--autumn). {suggestion(self.autumn, surveys)}")
            return self.autumn if self.autumn in surveys else None
        named = [name for name in surveys if words_of(name) & {"fall", "autumn"} and "lag" not in name.casefold()]
        if not named or len(surveys) == 1:
            return None
        if plain_name(subject.fit.analysis.columns.get("survey", "")) == "season":
            return named[0]
        subject.cautions.append(
            Message(
                f"The rule pairs each autumn with the next spring, and survey {named[0]!r} is taken to be so dated.",
                Remedy("If it stands in the year when it was made", {"autumn": named[0]}),
                Remedy("If it is dated so already", {"autumn": "none"}),
            )
        )
        return None


def _rate(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """exp(slope) of the least-squares line through the logs of `values`, whose last axis is time."""
    return np.exp(np.log(values) @ slope_weights(times))


def loess_weights(times: np.ndarray, span: float) -> np.ndarray:
    """The matrix (time, time) that turns values into their loess fit, as R computes it for a span of under ten points.

    Each fit is a quadratic through the nearest floor(n x span) points, with tricube weights. R makes it at every time
    but the last (Cleveland and Grosse 1991). There it takes the cubic that joins the fits' values and slopes at the
    time before and just beyond the end. That moves the multiplier's third decimal, so it is done here too.
    """
    from scipy.interpolate import CubicHermiteSpline

    neighbours = min(int(len(times) * span + 1e-5), len(times))

    def value_and_slope(at: float) -> np.ndarray:
        """The weights, (2, time), that give the local quadratic's value and slope at this time."""
        distance = abs(times - at)
        radius = np.sort(distance)[neighbours - 1] * np.sqrt(max(span, 1))
        root_weights = np.clip(1 - (distance / radius) ** 3, 0, None) ** 1.5
        design = np.vander(times - at, 3, increasing=True)
        return (np.linalg.pinv(design * root_weights[:, None]) * root_weights)[:2]

    vertices = np.append(times[:-1], times[-1] + _MARGIN * np.ptp(times))
    fits = np.array([value_and_slope(vertex) for vertex in vertices])
    return np.asarray(CubicHermiteSpline(vertices, fits[:, 0], fits[:, 1])(times))
