"""What the `composite` analysis says and shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.composite.data.groups import CompositeData
from bayesmon.composite.report import checks, pictures, statements
from bayesmon.periods import Period
from bayesmon.report.presenter import Presenter

if TYPE_CHECKING:
    from bayesmon.composite.analysis import Composite
    from bayesmon.composite.fitter import CompositeFitter
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement


class CompositePresenter(Presenter):
    settings: Composite
    data: CompositeData
    fitter: CompositeFitter

    def summary(self) -> str:
        data = self.data
        groups = f" in {len(data.groups)} groups" if len(data.groups) > 1 else ""
        missing = np.concatenate([~group.seen.ravel() for group in data.groups]).mean()
        span = Period.of((data.times[0], data.times[-1]))
        return f"{len(data.parameters)} parameters{groups}, {span}, with {missing:.0%} of values missing."

    def statements(self, fit: Fit) -> list[Statement]:
        return statements.statements(self.data, fit.draws, fit.trajectory())

    def notices(self, fit: Fit) -> list[str]:
        return statements.notices(self.data, fit.draws)

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        return [checks.model_check(self.data, fit.draws, rng)]

    def headline_picture(self, fit: Fit) -> Section | None:
        return pictures.indices(self.data, fit.trajectory())

    def pictures(self, fit: Fit) -> list[Section]:
        sections = [pictures.parameters_by_year(self.data)]
        groups = self.data.combined
        if groups:
            sections += [
                pictures.extremes(groups, fit.draws),
                pictures.loadings(groups, fit.draws, self.settings.interval),
            ]
        if "factor" in fit.quantities:
            weak = any(statements.weak(group, fit.draws) for group in groups)
            sections.append(pictures.factor(fit.trajectory("factor"), weak))
        return sections

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        return [
            "The classical index rescales whatever was measured to a standard deviation of 1, so a year with one "
            "parameter can look as extreme as a year with all. The Bayesian index allows for what was not measured, "
            "which draws such years towards the average and widens their intervals."
        ]

    def assumptions(self) -> list[str]:
        return [
            "Every parameter counts equally in its index, in the direction given for it.",
            "On their scales the parameters are jointly normal, and related in the same way in every year"
            + (f" as in {self.settings.baseline}." if self.settings.baseline else "."),
            "Whether a value is missing has nothing to do with what it would have been. If a failed season leaves no "
            "chicks to weigh, the index is too high in that year.",
            "The shared signal carries over from year to year."
            if self.settings.serial_correlation
            else "Years are independent.",
            *["Groups are fitted separately, so gaps and errors pull their correlations towards zero."]
            * (len(self.data.groups) > 1),
        ]
