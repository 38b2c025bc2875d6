"""The `survey` analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from bayesmon.errors import InputError
from bayesmon.inference.analysis import Analysis, View
from bayesmon.inference.priors import PriorSlot
from bayesmon.periods import Period
from bayesmon.questions.wording import quantile_name
from bayesmon.settings import PeriodSetting, Share, TableSetting
from bayesmon.survey import checks, pictures, quantities, simulate, states
from bayesmon.survey.classical.result import Request, SurveyClassical, classical
from bayesmon.survey.data import Roles, SurveyData, read_index, read_tows
from bayesmon.survey.layout import Structure, prior_slots

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bayesmon.inference.classical import Classical
    from bayesmon.inference.fit import Fit
    from bayesmon.inference.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.questions.trajectory import Trajectory

_JOINT_YEARS = 3
_TREND_YEARS = 10
_SHORT_SERIES = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey(Analysis[SurveyData]):
    """A survey index whose logarithm is a random walk seen with error.

    The quantities are `index`, by stratum and summed over them; `share`, with strata; and `total`, with tows.

    Parameters
    ----------
    time
        Column of years.
    value
        Column of index values on their natural scale, or of each tow's catch or density.
    cv
        Column of each value's coefficient of variation. Without it or se, one error is estimated for all years.
    se
        Column of each value's standard error.
    group
        Column of strata, whose values add up to the whole.
    survey
        Column that tells apart several surveys of one stock, each with its own scale.
    main_survey
        The survey whose scale the index takes (default: the first in the table).
    areas
        A table of strata and their areas. With it, the data's rows are tows.
    reference
        Years whose quantile is the limit, such as 1968:1985 (default: all years).
    quantile
        The quantile of the reference years that is the limit.
    drift
        Let the walk have a steady trend, which forecasts then continue.
    process
        Whether strata share the walk's SD.
    extra_error
        Estimate an error beyond the stated CVs, as from catchability that varies between years.
    errors
        Student-t errors (4 degrees of freedom) discount a wild year.
    zeros
        Whether a zero means less than the smallest positive value, or not surveyed.
    theta
        Fix the classical smoother's theta. For the Bayesian model, give a prior on theta instead.
    """

    time: str | None = None
    value: str | None = None
    cv: str | None = None
    se: str | None = None
    group: str | None = None
    survey: str | None = None
    main_survey: str | None = None
    areas: TableSetting | None = None
    reference: PeriodSetting | None = None
    quantile: Share = 0.25
    drift: bool = False
    process: Literal["shared", "separate"] = "shared"
    extra_error: bool = False
    errors: Literal["normal", "student"] = "normal"
    zeros: Literal["censored", "missing"] = "censored"
    theta: Annotated[float, Field(ge=0, le=1)] | None = None

    name = "survey"
    _headline = "index"

    def _read(self) -> SurveyData:
        columns, censor = self._columns(), self.zeros == "censored"
        roles = Roles(self.time, self.value, self.cv, self.se, self.group, self.survey)
        if self.areas is None:
            data = read_index(columns, roles, censor_zeros=censor, main_survey=self.main_survey)
        else:
            data = read_tows(columns, self._columns(self.areas), roles, censor_zeros=censor)
        self._refuse_mismatches(data)
        if self.reference is None:
            columns.note(
                f"The {quantile_name(self.quantile)} is that of all years, so it sinks as the stock does and a long "
                "decline can come to look normal. Fix the reference years with --reference."
            )
        if (years := data.rows["step"].nunique()) < _SHORT_SERIES and "theta" not in self.priors:
            advice = "" if data.stated.any() else " A prior on theta can bring in what similar surveys have shown."
            columns.note(f"With {years} years of data, the priors have much say in the result.{advice}")
        return data

    def _refuse_mismatches(self, data: SurveyData) -> None:
        if self.extra_error and not data.stated.any():
            raise InputError(
                "--extra-error adds to stated errors, and there are none. Give --cv or --se, or leave it out."
            )
        if "theta" in self.priors and (data.stated.any() or len(data.surveys) > 1 or self.process == "separate"):
            raise InputError("A prior on theta needs one survey, no stated errors and a shared process SD.")
        span = Period.of((data.first, data.last))
        if (reference := self.reference) and (
            reference.first < np.floor(span.first)
            or reference.last > span.last
            or reference.covers(data.times).sum() < 2
        ):
            raise InputError(f"The reference ({reference}) must be two or more of the years with data, {span}.")

    @property
    def _structure(self) -> Structure:
        separate = self.process == "separate"
        return Structure(self.drift, separate, self.extra_error, self.errors == "student", "theta" in self.priors)

    @property
    def _reference(self) -> Period:
        return self.reference or Period.of((self._checked.first, self._checked.last))

    def _latest(self, years: int) -> Period:
        data = self._checked
        times = data.times[(data.times >= data.first) & (data.times <= data.last)]
        return Period.of((min(times[times > times[-1] - years + 0.5][0], times[-2]), times[-1]))

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"reference": self._reference.record()}

    def _summary(self) -> str:
        data = self._checked
        parts = [f"{len(data.rows)} values"] if data.tows is None else [f"{data.tows.years['tows'].sum():,} tows"]
        parts += [
            f"{len(labels)} {n}" for n, labels in (("strata", data.strata), ("surveys", data.surveys)) if labels[0]
        ]
        return f"{', '.join(parts)}, {Period.of((data.first, data.last))}."

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self._checked, self._structure)

    def _model(self) -> Any:
        from bayesmon.survey.model import build

        return build(self._checked, self._structure, self._priors)

    def _classical(self, rng: np.random.Generator) -> SurveyClassical:
        request = Request(self.theta, self.quantile, self._reference, self._latest(_JOINT_YEARS), self.interval)
        return classical(self._checked, self._structure, request, rng)

    def _prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        return simulate.prior_draws(self._checked, self._structure, self._priors, draws, rng)

    def _complete(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return states.with_states(self._checked, draws, self._priors["start"], rng)

    def _extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        return states.extended(posterior, self._checked.last + years, rng)

    def _trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        return quantities.trajectories(self._checked, posterior, self._reference, self.interval)

    def _statements(self, fit: Fit) -> list[Statement]:
        index = fit.trajectory()
        return [
            index.below(quantile=self.quantile),
            index.below(quantile=self.quantile, at=self._latest(_JOINT_YEARS)),
            index.trend(start=self._latest(_TREND_YEARS).first),
        ]

    def _parameter_names(self, posterior: xr.Dataset) -> list[str]:
        return [name for name in ("process_sd", "error_sd", "extra_sd", "theta", "drift", "scale") if name in posterior]

    def _groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self._checked, posterior, self._priors["start"])

    def _forecast_notices(self, fit: Fit, years: int) -> list[str]:
        if self.drift:
            return ["The forecast assumes that the past average trend goes on."]
        return ["The forecast has no trend: it stays level and only grows less certain. --drift carries a trend on."]

    def _checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        return checks.checks(self._checked, fit._draws, self._priors["start"], rng)

    def _peels(self) -> list[tuple[float, SurveyData]]:
        data = self._checked
        positive = data.seen[~data.seen["censored"]]
        all_begun = positive.groupby(["stratum", "survey"])["time"].min().max()
        earlier = [time for time in np.unique(data.seen["time"])[4:-1] if time >= all_begun]
        return [(float(time), data.until(time)) for time in earlier[-5:]]

    def _pictures(self, fit: Fit) -> list[Section]:
        curve = pictures.level_curve(fit.trajectory(), self._checked.last, self._latest(_JOINT_YEARS))
        return [pictures.shares(fit.trajectory("share")), curve] if "share" in fit.quantities else [curve]

    def _coverage(self) -> list[Section]:
        return [pictures.coverage(self._checked)]

    def _differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        reasons = [
            "The classical smoother takes one best estimate of how much of the variation is real. The Bayesian result "
            "averages over all the splits between change and error that the data allow."
        ]
        if getattr(classical, "bootstrap", None):
            reasons.append(
                "The bootstrap's share is usually more extreme than the probability. It holds theta fixed, and shows "
                "how the smoothed line would vary between surveys, not how far the true index may lie from that line."
            )
        if len(self._checked.strata) > 1:
            reasons.append("The classical total adds the strata's medians, which runs below the median of their sum.")
        return reasons

    def _assumptions(self) -> list[str]:
        return [
            "The survey sees the same share of the stock every year, apart from chance. A change of gear, area or "
            "season would pass for a change in the stock.",
            "The true index changes by independent percentage steps from year to year"
            + (", around a steady trend." if self.drift else ", with no built-in direction."),
            "Errors are independent between years"
            + (" and strata" if len(self._checked.strata) > 1 else "")
            + ", and as likely to double the index as to halve it."
            + (" The stated errors are the only ones." if self._checked.stated.all() and not self.extra_error else ""),
            "The limit is a quantile of the index's own history. It says that the stock is low for its record, not "
            "that it is biologically unsafe.",
        ]
