"""What the `trend` analysis says and shows."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from bayesmon.periods import Period
from bayesmon.questions.trajectory import WHOLE
from bayesmon.report.checks import ceiling_check
from bayesmon.report.presenter import Presenter
from bayesmon.report.safeguard import agreement
from bayesmon.trend.data.stocks import Stocks
from bayesmon.trend.report import checks, pictures, quantities, sudden
from bayesmon.trend.report.curve import Curve

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.trend.analysis import Trend
    from bayesmon.trend.fitter import TrendFitter


class TrendPresenter(Presenter):
    settings: Trend
    data: Stocks
    fitter: TrendFitter

    def summary(self) -> str:
        stocks = self.data
        span = Period.of((min(stock.dates[0] for stock in stocks), max(stock.last for stock in stocks)))
        of = f" of {len(stocks)} stocks" if len(stocks) > 1 else ""
        return f"{sum(len(stock.rows) for stock in stocks)} estimates{of}, {span}."

    def statements(self, fit: Fit) -> list[Statement]:
        return quantities.statements(self.fitter.processes, fit.draws, *_curves(fit))

    def notices(self, fit: Fit) -> list[str]:
        return quantities.error_notices(self.data, fit.draws)

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        return quantities.forecast_notices(self.fitter.processes, fit.draws, years)

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        sections = checks.checks(self.fitter.processes, fit.draws, rng) + ceiling_check(fit, self.settings.logit)
        return [*sections, sudden.section(self.fitter.processes, fit.draws)] if self.settings.step else sections

    def yearly(self, fit: Fit) -> dict[str, agreement.Yearly]:
        data = fit.tree["observed_data"]
        by_stock = agreement.yearly_means(data["stock"].to_numpy(), data["year"].to_numpy(), *agreement.replicates(fit))
        return agreement.with_total(by_stock, fit.trajectory())

    def headline_picture(self, fit: Fit) -> Section:
        abundance, slope = (cast(Curve, fit.as_reported(name)) for name in ("abundance", "slope"))
        return pictures.headline(abundance, slope, fit.statements, _shown(abundance))

    def pictures(self, fit: Fit) -> list[Section]:
        abundance, slope = _curves(fit)
        sections = [pictures.growth(slope, _shown(slope)), pictures.decline_probability(slope, _shown(slope))]
        if self.fitter.adds_up:
            largest_first = sorted(self.data, key=lambda stock: -stock.log.max())
            sections.append(pictures.headline(abundance, slope, (), [stock.name for stock in largest_first]))
        return [*sections, pictures.turning_points(abundance, slope)] if len(self.data) > 1 else sections

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        if paired.empty:
            return []
        reasons = [
            "The classical smoother always spans about five estimates and passes over a lone outlier. The Gaussian "
            "process learns from the data how much to smooth."
        ]
        if paired["classical_lower"].notna().any():
            reasons.append(
                "The classical limits are 85% limits, made for comparing two years, and count only the stated errors."
                + (" The credible interval also counts the scatter beyond those." if self.settings.extra_error else "")
            )
        return reasons

    def assumptions(self) -> list[str]:
        stated_only = " The stated errors are the only ones." if not self.settings.extra_error else ""
        return [
            "Any bias in the estimates has no trend. A change of method, area or season would pass for a change in "
            "the stock.",
            "Abundance changes smoothly"
            + (", around a steady long-run rate." if self.settings.drift else ", around a fixed long-run level.")
            + (
                " It may take one sudden step."
                if self.settings.step
                else " A sudden drop is spread over the years around it."
            ),
            "Errors are independent between dates, and as likely to double an estimate as to halve it. Estimates that "
            "share a correction factor or come from one population model are not independent." + stated_only,
        ]


def _shown(curve: Curve) -> list[str]:
    """The whole if there is one, or else every group."""
    return [WHOLE] if WHOLE in curve.groups else curve.groups


def _curves(fit: Fit) -> tuple[Curve, Curve]:
    return cast(Curve, fit.trajectory()), cast(Curve, fit.trajectory("slope"))
