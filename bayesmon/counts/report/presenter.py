"""What the `counts` analysis says and shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesmon.core.sections import Section
from bayesmon.counts.classical import sections
from bayesmon.counts.data import CountData
from bayesmon.counts.data.reading import describe
from bayesmon.counts.report import checks, commentary, local, maps, quantities
from bayesmon.report.presenter import Presenter

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.counts.analysis import Counts
    from bayesmon.counts.fitter import CountsFitter
    from bayesmon.questions.statement import Statement
    from bayesmon.report.safeguard.agreement import Yearly


class CountsPresenter(Presenter):
    settings: Counts
    data: CountData
    fitter: CountsFitter

    def summary(self) -> str:
        return describe(self.data)

    def coverage(self) -> list[Section]:
        return sections.of_data(self.data)

    def _support(self, fit: Fit) -> quantities.Support:
        season = fit.draws["season"].to_numpy() if "season" in fit.draws else None
        return quantities.Support(self.fitter.design, fit.draws["expected"].to_numpy(), season)

    def statements(self, fit: Fit) -> list[Statement]:
        return quantities.statements(fit, self._support(fit))

    def notices(self, fit: Fit) -> list[str]:
        return commentary.notices(
            self.fitter.design, fit.draws, self._support(fit), self.fitter.base, fit.trajectory().groups
        )

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        return ["The forecast assumes that the trend goes on, and that weights and categories stay as they last were."]

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        return checks.checks(self.fitter.design, fit.draws)

    def yearly(self, fit: Fit) -> dict[str, Yearly]:
        return checks.yearly_sums(self.fitter.design, fit.draws)

    @property
    def levels(self) -> tuple[str, ...]:
        return "index", "total", "regional_index"

    def pictures(self, fit: Fit) -> list[Section]:
        found = [*quantities.long_term_course(fit), *quantities.seasons(fit)]
        if self.data.places:
            found.append(maps.map_section(self.data, local.site_trends(self.data, fit)))
        if self.data.regions:
            found.append(local.region_section(self.data, fit))
        return [*found, commentary.data_behind(self.statements(fit), self._support(fit))]

    def files(self, fit: Fit) -> dict[str, pd.DataFrame | str]:
        return local.files(self.data, fit)

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        return commentary.differences(self.fitter.design, fit.draws, self._support(fit), paired)

    def assumptions(self) -> list[str]:
        return commentary.assumptions(self.fitter.design)
