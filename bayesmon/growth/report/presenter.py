"""What the `growth` analysis says and shows."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from bayesmon.growth.data import GrowthData
from bayesmon.growth.report import forecast, pictures, quantities
from bayesmon.report.presenter import Presenter
from bayesmon.walking.groups import of_group
from bayesmon.walking.report import checks
from bayesmon.walking.report.pictures import MOST_GROUPS, coefficient_paths
from bayesmon.walking.report.statements import trends_and_change

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.core.sections import Section
    from bayesmon.growth.analysis import Growth
    from bayesmon.growth.fitter import GrowthFitter
    from bayesmon.questions.statement import Statement
    from bayesmon.report.safeguard.agreement import Yearly


class GrowthPresenter(Presenter):
    settings: Growth
    data: GrowthData
    fitter: GrowthFitter

    def summary(self) -> str:
        data = self.data
        years = np.concatenate([sample.year for sample in data.samples])
        ages = np.concatenate([data.ages(sample) for sample in data.samples])
        groups = f" in {len(data.groups)} groups" if len(data.groups) > 1 else ""
        span = f"at ages {ages.min():g}-{ages.max():g} in {years.min()}-{years.max()}"
        return f"{len(years):,} mean weights{groups}, {span}."

    def statements(self, fit: Fit) -> list[Statement]:
        statements = []
        for sample in self.data.samples:
            first, last = quantities.sampled_span(sample, self.data.age, self.settings.along)
            if first == last:  # an age that no cohort in the data reached in the years sampled
                first, last = sample.times[[0, -1]] + quantities.lag(self.data.age, self.settings.along)
            weight, rate = (fit.trajectory(name, group=sample.group) for name in ("weight", "growth_rate"))
            statements += [*trends_and_change(weight, first, last), rate.change(start=first, end=last)]
        return statements

    def notices(self, fit: Fit) -> list[str]:
        data = self.data
        notices = []
        for draws in self.fitter.by_group(fit.draws):
            table = pictures.misfit(data, draws)
            for off in table.loc[table["notable"] & np.isclose(table["age"], data.age), "percent_above_curve"]:
                notices.append(
                    f"The mean weights at age {data.age:g}{of_group(draws.space.sample.group)} lie {abs(off):.0f}% "
                    f"{'above' if off > 0 else 'below'} the fitted curves on average. The intervals do not allow for "
                    "that: trust changes between cohorts more than the weights themselves."
                )
        return notices

    def forecast_notices(self, fit: Fit, years: int) -> list[str]:
        lasting = ", and the present good or bad years to last" * (
            self.settings.year_effect and self.settings.year_runs
        )
        return [f"Cohorts that are not in the data are forecast to grow like the last one{lasting}."]

    def forecast_files(self, fit: Fit, years: int) -> dict[str, pd.DataFrame | str]:
        table = self.fitter.future_weights(fit, years)
        return {"forecast.csv": table, **forecast.lowestoft_files(table)}

    def checks(self, fit: Fit, rng: np.random.Generator) -> list[Section]:
        parts = self.fitter.by_group(fit.draws)
        remedy = "Consider --errors student for wild values."
        return [*checks.checks(parts, {"age": "age"}, remedy, rng), pictures.shape_check(self.data, parts)]

    def yearly(self, fit: Fit) -> dict[str, Yearly]:
        return checks.yearly(self.fitter.by_group(fit.draws), fit.run.sampling.rng("yearly"))

    def pictures(self, fit: Fit) -> list[Section]:
        parts = self.fitter.by_group(fit.draws)[:MOST_GROUPS]
        rate = fit.trajectory("growth_rate", along="cohort")
        paths = [
            dataclasses.replace(rate, draws=fit.draws[name], label=label, positive=False, observed_until=np.inf)
            for name, label in (("log_a", "log a"), ("exponent", "exponent b"))
        ]
        paths = [dataclasses.replace(rate, label="growth rate"), *paths]
        text = f"The weight gained in a year at age {self.data.age:g}, and the two coefficients of the curve."
        sections = [*(pictures.curves(self.data, part) for part in parts), coefficient_paths(paths, text)]
        if years := fit.run.forecast_years:
            sections.insert(
                0,
                pictures.forecast(self.data, self.fitter.future_weights(fit, years), self.settings.interval),
            )
        return sections

    def coverage(self) -> list[Section]:
        return [pictures.coverage(self.data)]

    def differences(self, fit: Fit, classical: Classical, paired: pd.DataFrame) -> list[str]:
        reasons = [
            "The classical filter takes its estimates of the variances, and delta, as exact. The Bayesian result "
            "averages over all the values that the data allow."
        ]
        if self.settings.year_effect or self.settings.age_effect:
            reasons.append(
                "The classical filter follows the paper, with every weight on its cohort's power curve. It runs "
                "through good and bad years, and is too high or too low at ages that the curve does not suit."
            )
        if self.data.typical_n is not None:
            reasons.append(
                "The classical filter weights each mean by its sample size alone, so the largest samples decide the "
                "curve. The Bayesian model adds an error that no sample size removes, which evens the weights out."
            )
        return reasons

    def assumptions(self) -> list[str]:
        years = "Errors are independent. A good or bad year for all ages at once is not modelled."
        if self.settings.year_effect and self.settings.year_runs:
            years = (
                "Good and bad years come in runs, and may reach young and old differently. They have no trend of their "
                "own: any steady change is put down to the cohorts."
            )
        elif self.settings.year_effect:
            years = "A good or bad year changes all ages by the same percentage, in that year only."
        return [
            "Fish were caught, aged and weighed in the same way every year. Gear that takes the larger fish of an age, "
            "or a change of season, would pass for a change in growth.",
            "Every cohort follows a power curve that starts at the same age. "
            + (
                "Each age departs from it by a percentage of its own, the same for all cohorts."
                if self.settings.age_effect
                else "The curve never levels off, so it may not suit the oldest ages."
            ),
            "The curve changes by independent steps from one cohort to the next, with no built-in direction.",
            years,
            "Weights are read from the curves, also for cohorts that were not sampled at that age. The real mean of "
            "one age in one year can lie off its curve. Only the forecast table's intervals include that.",
        ]
