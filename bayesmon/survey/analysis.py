"""The `survey` analysis."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmon.core.analysis import Analysis
from bayesmon.core.drivers import Driven
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions.wording import quantile_name
from bayesmon.settings import NamedValues, PeriodSetting, Share, TableSetting
from bayesmon.survey.data.assembly import Choices
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.data.reading import SurveyRoles, read_index, read_tows
from bayesmon.survey.fitter import SurveyFitter
from bayesmon.survey.report.presenter import SurveyPresenter
from bayesmon.tables import Precision, Scaled, Seasonal
from bayesmon.tables.abundance import CvFloor, ZeroLimit

_SHORT_SERIES = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey(Precision, Scaled, Seasonal, Driven, Analysis[SurveyFitter]):
    """A survey index whose logarithm is a random walk seen with error.

    The quantities are `index`, by stratum and summed over them; `share`, with strata; and `total`, with tows.

    Parameters
    ----------
    time
        Column of years.
    value
        Column of index values on their natural scale, or of each tow's catch or density.
    group
        Column of strata, whose values add up to the whole.
    reference
        Years whose quantile is the limit, such as 1968:1985 (default: all years).
    quantile
        The quantile of the reference years that is the limit.
    drift
        Let the walk have a steady trend, which forecasts then continue.

    The table
    ---------
    survey
        Column that tells apart several surveys of one stock, each with its own scale.
    wide
        Whether the columns of a wide table are strata that add up, or surveys of one stock.
    main_survey
        The survey whose scale the index takes (default: the first in the table).
    sums
        Labels in the column of strata that stand for the sum of several, such as west=W1,W2 or west=W*.
    areas
        A table of strata and their areas. With it, the data's rows are tows.
    haul
        Columns that together number the hauls, whose rows (lengths, sexes, single fish) then make one tow each.
    effort
        Column of each tow's effort, such as the area swept, by which its catch is divided.
    zeros
        Whether a zero means less than the least that the survey can see, or not surveyed.
    zero_limit
        The least that the survey can see, or "smallest" for the smallest positive value (default: that value times its
        squared CV, which is about what one catch amounts to).
    min_cv
        A floor on each value's CV.

    The model
    ---------
    extra_error
        Estimate an error beyond the stated CVs, as from catchability that varies between years (default: on for the
        Bayesian model, off for the classical one).
    errors
        Student-t errors (4 degrees of freedom) discount a wild year.
    logit
        The values are proportions or percentages, to be modelled on the logit scale (default: on, if their heading or
        their errors show it).
    process
        The walk's SD in each stratum: larger in small strata, the same in all, or each its own.
    process_groups
        Groups of strata that share the walk's SD, such as west=W1,W2 or west=W*.
    scale
        Whether a further survey has a scale in each stratum, partly pooled, or one for all.
    steady_total
        Keep the total over strata from rising merely because they are uncertain, in forecasts and unsurveyed years,
        and report shares that sum to one (default: on).

    The classical twin
    ------------------
    theta
        Fix the classical smoother's theta. For the Bayesian model, give a prior on theta instead.

    Examples
    --------
    >>> index = bm.Survey("models/survey_simulated.csv", reference=(1995, 2014)).fit().trajectory()
    >>> index.below(quantile=0.25)
    The 2024 index is virtually certain (over 99%) to be below the lower quartile of 1995-2014.
    >>> index.decline(by="30%", start=2005)
    The index is likely (77%) to have fallen by more than 30% from 2005 to 2024; the change is -39% (95% interval -58%
    to -11%).
    """

    time: str | None = None
    value: str | None = None
    group: str | None = None
    survey: str | None = None
    wide: Literal["group", "survey"] | None = None
    main_survey: str | None = None
    scale: Literal["by_stratum", "shared"] = "by_stratum"
    sums: NamedValues = field(default_factory=dict)
    areas: TableSetting | None = None
    haul: str | None = None
    effort: str | None = None
    reference: PeriodSetting | None = None
    quantile: Share = 0.25
    drift: bool = False
    process: Literal["by_size", "shared", "separate"] = "by_size"
    process_groups: NamedValues = field(default_factory=dict)
    steady_total: bool = True
    extra_error: bool | None = None
    min_cv: CvFloor | None = None
    errors: Literal["normal", "student"] = "normal"
    zeros: Literal["censored", "missing"] = "censored"
    zero_limit: ZeroLimit = None
    logit: bool | None = None
    theta: Annotated[float, Field(ge=0, le=1)] | None = None

    name = "survey"
    _fitter_class = SurveyFitter
    _presenter_class = SurveyPresenter
    _former_defaults = MappingProxyType(
        {"scale": "shared", "steady_total": False, "zero_limit": "smallest", "logit": False}
    )

    def _read(self, intake: Intake) -> SurveyData:
        columns = intake.main(summed="group")
        choices = Choices(
            self.zeros == "censored", self.main_survey, self.min_cv, self.sums, self.zero_limit, self.logit
        )
        roles = SurveyRoles(self.time, self.value, self, self.group, self.survey, self.wide, self.effort)
        if self.areas is None:
            data = read_index(columns, roles, choices)
        else:
            data = read_tows(columns, intake.other(self.areas), roles, choices)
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
        if data.sums and self.has_terms():
            raise InputError("Drivers and interventions are not available with --sums. Leave out one or the other.")
        if self.process_groups and self.process == "separate":
            raise InputError("--process separate gives each stratum its own SD. Leave out that or --process-groups.")
        several_sds = self.process == "separate" or self.process_groups
        if "theta" in self.priors and (data.stated.any() or self.min_cv or len(data.surveys) > 1 or several_sds):
            raise InputError("A prior on theta needs one survey, no stated errors and a shared process SD.")
        span = Period.of((data.first, data.last))
        if (reference := self.reference) and (
            reference.first < np.floor(span.first)
            or reference.last > span.last
            or reference.covers(data.times).sum() < 2
        ):
            raise InputError(f"The reference ({reference}) must be two or more of the years with data, {span}.")
