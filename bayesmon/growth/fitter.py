"""The `growth` analysis from checked data to trajectories."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.core.draws import Arrays
from bayesmon.errors import InputError
from bayesmon.growth.classical import classical
from bayesmon.growth.curve import COEFFICIENTS, GrowthCurve
from bayesmon.growth.data import GrowthData
from bayesmon.growth.engine import BandedSolver
from bayesmon.growth.priors import prior_slots
from bayesmon.growth.report import forecast, quantities
from bayesmon.growth.variables import unsampled_effects
from bayesmon.questions.trajectory import Trajectory
from bayesmon.walking.fitter import WalkingFitter
from bayesmon.walking.states import Draws

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm
    import xarray as xr

    from bayesmon.core.fit import Fit
    from bayesmon.core.fitter import View
    from bayesmon.core.priors import PriorSlot
    from bayesmon.growth.analysis import Growth
    from bayesmon.walking.classical.result import KalmanClassical


class GrowthFitter(WalkingFitter):
    settings: Growth
    data: GrowthData

    headline = "weight"
    views = ("age", "along")
    solver = BandedSolver

    @property
    def structure(self) -> GrowthCurve:
        return GrowthCurve(
            COEFFICIENTS,
            COEFFICIENTS,
            year_effect=self.settings.year_effect,
            student=self.settings.errors == "student",
            age_effect=self.settings.age_effect,
            year_runs=self.settings.year_runs,
        )

    def resolved(self) -> dict[str, Any]:
        return {"standard_age": self.data.age}

    def prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self.data, self.structure)

    def generative(self) -> pm.Model:
        from bayesmon.growth.model import generative

        return generative(self.data, self.spaces, quantities.lag(self.data.age, self.settings.along))

    def _free_variables(self, draws: Draws, rng: np.random.Generator) -> Arrays:
        return super()._free_variables(draws, rng) | unsampled_effects(draws, self.data.age, rng)

    def classical(self, rng: np.random.Generator) -> KalmanClassical:
        return classical(
            self.data,
            self.structure,
            self.settings.classical_start == "paper",
            self.settings.along,
            self.settings.interval,
        )

    def _derived(self, posterior: xr.Dataset) -> xr.Dataset:
        return quantities.with_paper_terms(self.data, posterior)

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        age = self.data.age if view.age is None else float(view.age)
        along = view.along or self.settings.along
        if along not in ("cohort", "year"):
            raise InputError(f"Growth runs along cohort or year, not {along!r}.")
        self.data.check_age(age)
        return quantities.trajectories(self.data, self.by_group(posterior), posterior.sizes["chain"], age, along)

    def peels(self) -> list[tuple[float, GrowthData]]:
        age = self.data.age
        along = self.settings.along
        return [(quantities.sampled_span(data.samples[0], age, along)[1], data) for _, data in super().peels()]

    def future_weights(self, fit: Fit, years: int) -> pd.DataFrame:
        """The table of `Growth.forecast_weights`."""
        cohorts = forecast.cohorts_needed(self.data, years)
        sampling = fit.run.sampling
        parts = self.by_group(self.extend(fit.draws, cohorts, sampling.rng("forecast")))
        return forecast.future_weights(self.data, parts, years, self.settings.interval, sampling.rng("samples"))
