"""What the `anomaly` analysis says and shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesmon.anomaly.data import AnomalyData
from bayesmon.anomaly.engine.predictive import draws_of
from bayesmon.anomaly.priors import ErrorStructure
from bayesmon.anomaly.report import checks, pictures, regimes
from bayesmon.anomaly.report.scores import score
from bayesmon.anomaly.report.statements import Findings, Size
from bayesmon.periods import Period
from bayesmon.report.presenter import Presenter
from bayesmon.report.scorecard import Score
from bayesmon.tables.subject import subject_of

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.anomaly.analysis import Anomaly
    from bayesmon.anomaly.fitter import AnomalyFitter
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement

_MOST_IN_FULL = 3


class AnomalyPresenter(Presenter):
    settings: Anomaly
    data: AnomalyData
    fitter: AnomalyFitter

    @property
    def _label(self) -> str:
        if self.settings.control:
            return "ratio to the controls" if self.data.log else "difference from the controls"
        named = subject_of(self.settings, self.settings.intake.main_reader)
        name = named.substance or self.settings.columns.get("value", "value")
        return name if named.unit in name else f"{name} ({named.unit})"

    def summary(self) -> str:
        data = self.data
        count = f"{len(data.series)} series" if len(data.series) > 1 else f"{len(data.times)} values"
        return f"{count}, {Period.of((data.times[0], data.times[-1]))}, against the baseline {data.baseline}."

    def findings(self, fit: Fit) -> list[Findings]:
        data = self.data
        settings = self.settings
        departure = fit.trajectory()
        size = Size.of(settings.size)
        return [
            Findings(data, each, draws_of(each, fit.draws), departure.series(each.name), settings.alpha, size)
            for each in data.series
        ]

    def statements(self, fit: Fit) -> list[Statement]:
        everything = self.findings(fit)
        return [said for found in everything for said in found.statements(brief=len(everything) > _MOST_IN_FULL)]

    def notices(self, fit: Fit) -> list[str]:
        if len(everything := self.findings(fit)) == 1:
            return []
        flags = np.concatenate([found.years["flagged"] for found in everything])
        return [
            f"Over all series, {flags.sum()} of {len(flags)} values are flagged, where chance alone would give "
            f"{self.settings.alpha * len(flags):.1f} on average. Each series is judged on its own, with no allowance "
            "for how many there are."
        ]

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        return [checks.baseline_check(self.data, fit.draws)]

    def reports_outliers_in(self, times: np.ndarray) -> tuple[str, ...]:
        return () if self.data.baseline.covers(times).any() else ("departure", "tail", "flags", "cusum")

    def headline_picture(self, fit: Fit) -> Section:
        everything = self.findings(fit)
        if len(everything) == 1:
            return pictures.control_chart(everything[0], self._label)
        return pictures.departures(everything, self._label)

    def scores(self, fit: Fit, groups: Sequence[str]) -> list[Score]:
        rng = fit.run.sampling.rng("checks")
        unit = "" if self.settings.control else subject_of(self.settings, self.settings.intake.main_reader).unit
        return [score(found, rng, unit) for found in self.findings(fit) if found.series.name in groups]

    def pictures(self, fit: Fit) -> list[Section]:
        everything = self.findings(fit)
        interval = self.settings.interval
        sections = [pictures.year_table(everything)]
        for found in everything if len(everything) <= _MOST_IN_FULL else []:
            if len(everything) > 1:
                sections.append(pictures.control_chart(found, self._label))
            if found.series.followed:
                sections += [pictures.cusum_chart(found), pictures.step_dates(found)]
            if found.has_regimes:
                sections.append(regimes.picture(self.data, found.series, found.draws, self._label, interval))
        return sections + ([pictures.departures(everything, self._label)] if len(everything) == 1 else [])

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        uncertain = any(each.drawn or each.error.any() for each in self.data.series)
        if uncertain or self.fitter.structure != ErrorStructure():
            runs = (
                " It allows for runs of high or low years. A short baseline may have seen only part of their range, "
                "so its limits are wider and it flags fewer years."
            )
            return [
                "The classical z takes years as exact, independent and normal, and this model does not."
                + runs * self.settings.serial_correlation
            ]
        return [
            "With independent years and the default priors the two flag the same years, apart from simulation error. "
            "The posterior adds how uncertain each departure is, since the baseline's mean and SD are estimates."
        ]

    def assumptions(self) -> list[str]:
        years = "perhaps correlated from one year to the next" if self.settings.serial_correlation else "independent"
        values = "logits" if np.isfinite(self.data.ceiling) else "logarithms" if self.data.log else "values"
        shape = "heavy-tailed" if self.settings.errors == "student" else "normal"
        return [
            f"The years {self.data.baseline} stand for normal conditions, and were chosen without looking at which "
            "values are extreme.",
            f"Baseline {values} vary around a steady mean, {shape} and {years}.",
            "Before seeing the later years, no change, one odd year, a step and a gradual ramp are equally probable.",
            "A flag says that a year is unusual, not why. A change of method would be flagged like any other.",
            *(
                ["Without the impact, the series would have kept their relation to the controls."]
                * bool(self.settings.control)
            ),
        ]
