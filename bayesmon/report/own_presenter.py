"""What is said of a model that no analysis can read: the user's own, or one that rewrites an analysis's."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesmon.questions.trajectory import leading_groups
from bayesmon.report.presenter import Presenter
from bayesmon.report.scorecard import recent_start

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement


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
        for group in leading_groups(trajectory):
            series = trajectory.series(group)
            times = series.times[series.past]
            if len(times) > 1:
                statements += [trajectory.trend(start=recent_start(times), group=group), trajectory.change(group=group)]
        return statements
