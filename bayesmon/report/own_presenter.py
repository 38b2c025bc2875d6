"""What is said of a model that no analysis can read: the user's own, or one that rewrites an analysis's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesmon.questions.trajectory import WHOLE
from bayesmon.report.presenter import Presenter

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement

_RECENT_YEARS = 10
_MOST_GROUPS = 6


class OwnModelPresenter(Presenter):
    """The table is still described by the analysis's own presenter."""

    def summary(self) -> str:
        return self.settings.presenter_of(self.fitter).summary()

    def coverage(self) -> list[Section]:
        return self.settings.presenter_of(self.fitter).coverage()

    def assumptions(self) -> list[str]:
        return []

    def statements(self, fit: Fit) -> list[Statement]:
        """The recent trend and the change over all years: of the whole, or else of the first groups."""
        trajectory = fit.trajectory()
        statements = []
        for group in [WHOLE] if WHOLE in trajectory.groups else trajectory.groups[:_MOST_GROUPS]:
            series = trajectory.series(group)
            times = series.times[(series.times >= series.first) & (series.times <= series.last)]
            if len(times) > 1:
                recent = min(times[times > times[-1] - _RECENT_YEARS + 0.5][0], times[-2])
                statements += [trajectory.trend(start=recent, group=group), trajectory.change(group=group)]
        return statements
