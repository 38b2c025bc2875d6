"""What the `regression` analysis says and shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.regression.data import RegressionData
from bayesmon.regression.report import pictures
from bayesmon.report.presenter import Presenter
from bayesmon.walking.groups import of_group
from bayesmon.walking.report import checks
from bayesmon.walking.report.pictures import MOST_GROUPS, coefficient_paths
from bayesmon.walking.report.statements import trends_and_change

if TYPE_CHECKING:
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.regression.analysis import Regression
    from bayesmon.regression.fitter import RegressionFitter
    from bayesmon.report.safeguard.agreement import Yearly


class RegressionPresenter(Presenter):
    settings: Regression
    data: RegressionData
    fitter: RegressionFitter

    @property
    def _level_changes(self) -> bool:
        return "intercept" in self.fitter.structure.walking or self.settings.drift

    def summary(self) -> str:
        samples = self.data.samples
        years = np.concatenate([sample.year for sample in samples])
        groups = f" in {len(samples)} groups" if len(samples) > 1 else ""
        return (
            f"{len(years):,} measurements{groups}, from {len(np.unique(years))} years in {years.min()}-{years.max()}."
        )

    def statements(self, fit: Fit) -> list[Statement]:
        statements = []
        for sample in self.data.samples:
            level = fit.trajectory(group=sample.group)
            first = int(sample.times[0])
            last = sample.last_year
            if self.settings.threshold is not None:
                statements.append(level.below(level=self.settings.threshold))
            if self._level_changes:
                statements += trends_and_change(level, first, last)
            for name in self.data.slopes:
                slope = fit.trajectory(name, group=sample.group)
                statements += [
                    slope.above(level=0),
                    *([slope.change()] if name in self.fitter.structure.walking else []),
                ]
        return statements

    def notices(self, fit: Fit) -> list[str]:
        if not self.data.log:
            return []
        sized = " of the standard size" * bool(self.data.covariates)
        return [f"The level is the median of the specimens{sized}. Their arithmetic mean is higher."]

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        if self.settings.drift:
            return ["The forecast assumes that the past average trend goes on."]
        return ["The forecast has no trend: it stays level and only grows less certain. --drift carries a trend on."]

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        remedy = "Consider --drift for a steady trend, or --errors student for wild values."
        along = {first.coefficient: first.column for first in self.data.covariates[:1]}
        return checks.checks(self.fitter.by_group(fit.draws), along, remedy, rng)

    def yearly(self, fit: Fit) -> dict[str, Yearly]:
        return checks.yearly(self.fitter.by_group(fit.draws), fit.run.sampling.rng("yearly"))

    def pictures(self, fit: Fit) -> list[Section]:
        if not self.data.covariates:
            return []
        parts = self.fitter.by_group(fit.draws)
        slopes = [fit.trajectory(name) for name in self.data.slopes]
        lines = [pictures.yearly_lines(self.data, part, self.settings.interval) for part in parts[:MOST_GROUPS]]
        value = f"log {self.data.value}" if self.data.log else self.data.value
        text = f"The intercept is {value}{self.data.at_standard}; a slope is its change for one more unit."
        return [coefficient_paths([fit.trajectory("intercept"), *slopes], text), *lines]

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        reasons = [
            "The classical filter takes its estimates of the variances as exact. The Bayesian result averages over all "
            "the values that the data allow."
        ]
        if self.settings.year_effect:
            reasons.append(
                "The classical filter follows the paper, and takes whatever a year's specimens share for real change. "
                "So it follows each year's mean more closely, and its limits are narrower."
            )
        for sample in self.data.samples:
            if (sample.side < 0).any():
                reasons.append(
                    f"The classical result{of_group(sample.group)} drops the values below a limit. They are the low "
                    "ones, so it runs high where they are common."
                )
        return reasons

    def assumptions(self) -> list[str]:
        data = self.data
        shape = f"follows a straight line in {' and '.join(c.column for c in data.covariates)}"
        if not data.covariates:
            shape = "varies about one level, whatever the specimens' size"
        return [
            "Specimens were collected and analysed in the same way every year. A change of place, season, tissue or "
            "laboratory would pass for a change in the level.",
            f"Within a year, {'the logarithm of ' * data.log}{data.value} {shape}. The scatter is the same every year.",
            "The line moves by independent steps from year to year"
            + (", around a steady trend." if self.settings.drift else ", with no built-in direction."),
            "What a year's specimens share beyond the line is passing noise, and is left out of the level."
            if self.settings.year_effect
            else "A year's specimens are independent. Whatever they share, such as one haul or one laboratory batch, "
            "counts as real change.",
        ]
