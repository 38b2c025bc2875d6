"""What the `survey` analysis says and shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesmon.periods import Period
from bayesmon.report.checks import ceiling_check
from bayesmon.report.presenter import Presenter
from bayesmon.report.safeguard import agreement
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.report import checks, pictures, quantities, words
from bayesmon.survey.report.quantities import JOINT_YEARS, latest

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.survey.analysis import Survey
    from bayesmon.survey.fitter import SurveyFitter


class SurveyPresenter(Presenter):
    settings: Survey
    data: SurveyData
    fitter: SurveyFitter

    def summary(self) -> str:
        data = self.data
        values = len(data.rows) + (len(data.sums.rows) if data.sums else 0)
        parts = [f"{values} values"] if data.tows is None else [f"{data.tows.years['tows'].sum():,} tows"]
        parts += [
            f"{len(labels)} {n}" for n, labels in (("strata", data.strata), ("surveys", data.surveys)) if labels[0]
        ]
        return f"{', '.join(parts)}, {Period.of((data.first, data.last))}."

    def statements(self, fit: Fit) -> list[Statement]:
        return quantities.statements(self.data, fit.trajectory(), self.settings.quantile, self.fitter.reference)

    def notices(self, fit: Fit) -> list[str]:
        if "error_sd" not in fit.draws or self.settings.min_cv:
            return []
        return words.error_notices(float(fit.draws["error_sd"].median()))

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        return words.forecast_notices(self.fitter.structure, steady=self.fitter.steady)

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        return [*checks.checks(self.fitter.space, fit.draws, rng), *ceiling_check(fit, self.settings.logit)]

    def yearly(self, fit: Fit) -> dict[str, agreement.Yearly]:
        data = self.data
        observed, replicated = agreement.replicates(fit)
        strata = np.array(data.strata)[data.rows["stratum"]]
        own = slice(len(strata))  # any values of sums of strata follow
        by_stratum = agreement.yearly_means(strata, data.times[data.rows["step"]], observed[own], replicated[:, own])
        return agreement.with_total(by_stratum, fit.trajectory())

    @property
    def levels(self) -> tuple[str, ...]:
        return ("index", "total")

    def headline_table(self, fit: Fit) -> Section | None:
        if "share" not in fit.quantities:
            return None
        return pictures.strata(self.data, fit.trajectory(), fit.trajectory("share"))

    def pictures(self, fit: Fit) -> list[Section]:
        curve = pictures.level_curve(fit.trajectory(), self.data.last, latest(self.data, JOINT_YEARS))
        if "share" not in fit.quantities:
            return [curve]
        return [*filter(None, [self.headline_table(fit)]), pictures.shares(fit.trajectory("share")), curve]

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        differs = self.fitter.structure.extra_error and not self.settings.extra_error
        return words.differences(self.data, classical, extra_error_differs=differs)

    def assumptions(self) -> list[str]:
        return words.assumptions(self.data, self.fitter.structure)
