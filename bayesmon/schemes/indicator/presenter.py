"""What the `indicator` analysis says and shows."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import pandas as pd

from bayesmon import canvas
from bayesmon.core.run import Alternative
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.report import plots
from bayesmon.report.course import course_section
from bayesmon.report.presenter import Presenter
from bayesmon.report.safeguard import leaving_out
from bayesmon.schemes.indicator import classical
from bayesmon.schemes.indicator.data import IndicatorData
from bayesmon.schemes.indicator.leverage import leverage_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.questions.statement import Statement
    from bayesmon.schemes.indicator.analysis import Indicator
    from bayesmon.schemes.indicator.fitter import IndicatorFitter


class IndicatorPresenter(Presenter):
    settings: Indicator
    data: IndicatorData
    fitter: IndicatorFitter

    def summary(self) -> str:
        data = self.data
        return f"{len(data.species):,} series, {Period.of((data.years[0], data.years[-1]))}."

    def statements(self, fit: Fit) -> list[Statement]:
        indicator = fit.trajectory()
        years = self.data.years
        statements = [fit.trajectory("smoothed").change(), indicator.trend()]
        if len(years) > classical.RECENT_YEARS:
            statements.append(indicator.trend(start=int(years[-classical.RECENT_YEARS])))
        if "share_below" in fit.quantities:
            statements.append(fit.trajectory("share_below").above(level=0.5))
        return statements

    @property
    def of_a_scheme(self) -> bool:
        return True

    def alternatives(self, fit: Fit) -> list[Alternative]:
        """The indicator of the fragile species' other answers."""
        fits = self.settings.fits
        fragile = {name: doubt for name, doubt in self.data.fragile.items() if name in fits}
        if not fragile or not set(self.data.species) <= set(fits):
            return []
        others = {name: dataclasses.replace(source, other=name in fragile) for name, source in fits.items()}
        try:
            other = leaving_out.refitted(fit, fit.analysis.changed(data=others))
        except InputError:
            return []  # the base or the reference lies in years that were left out
        reason = " ".join(f"The index of {name} is fragile. {doubt}" for name, doubt in list(fragile.items())[:2])
        more = f" So {'are' if len(fragile) > 3 else 'is'} {listing(list(fragile)[2:])}." * (len(fragile) > 2)
        return [Alternative(other, {"": f"{reason}{more} On that reading"})]

    def headline_picture(self, fit: Fit) -> Section:
        smoothed = fit.trajectory("smoothed")
        yearly = fit.trajectory().to_frame()
        change = plots.leading_change(fit.statements, smoothed.series())

        def draw(ax: Axes) -> None:
            plots.draw_bands(ax, smoothed.series())
            ax.plot(yearly["time"], yearly["estimate"], "o", ms=3.5, color=canvas.DATA, label="Yearly", zorder=4)
            ax.vlines(yearly["time"], yearly["lower"], yearly["upper"], color=canvas.DATA, lw=0.6)
            ax.axhline(1, color=canvas.MUTED, lw=0.8)
            if change:
                plots.draw_change(ax, smoothed, change)
            plots.finish(ax, smoothed, f"indicator ({self.fitter.base} = 1)")

        text = "The line and its bands are the smoothed indicator; the points and bars are its yearly values."
        return Section("Indicator", text + plots.change_caption(change), draw=draw, height=3.3)

    def pictures(self, fit: Fit) -> list[Section]:
        pictures = [leverage_section(self.data)]
        if "smoothed_index" in fit.quantities:
            pictures.append(course_section(fit.trajectory("smoothed_index"), fit.trajectory()))
        if "share_below" in fit.quantities:
            text = "Each series is judged against its own reference years, within each draw."
            pictures.append(Section("Share below the reference", text, draw=fit.trajectory("share_below").plot))
        return pictures

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        return [
            "The classical method takes each year's error as independent. Posterior draws keep the correlation between "
            "years; from published indices, which do not give it, the two are the same calculation."
        ]

    def assumptions(self) -> list[str]:
        return [
            "The species are a fixed list. The interval is the uncertainty of their indices, and says nothing of "
            "species that are not on it.",
            "Species' errors are independent. Counts made on the same visits share weather and observers, so the true "
            "interval can be wider.",
            "A halving in one species offsets a doubling in another, however rare either is.",
            "Where a species has no index, it is taken to change as the others do.",
        ]
