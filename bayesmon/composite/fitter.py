"""The `composite` analysis from checked data to trajectories."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from bayesmon.composite import simulate, variables
from bayesmon.composite.classical import classical
from bayesmon.composite.data.groups import CompositeData
from bayesmon.composite.engine import fitting
from bayesmon.composite.priors import FactorStructure, prior_slots
from bayesmon.composite.report import checks
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fitter import Fitter, View
from bayesmon.questions.trajectory import Trajectory

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.composite.analysis import Composite
    from bayesmon.core.classical import Classical
    from bayesmon.core.priors import PriorSlot
    from bayesmon.core.sampling import Sampled, Sampling


class CompositeFitter(Fitter):
    settings: Composite
    data: CompositeData

    headline = "index"
    forecasts = False

    @property
    def structure(self) -> FactorStructure:
        return FactorStructure(
            self.settings.factors if self.settings.covariance == "factor" else 0, self.settings.serial_correlation
        )

    def prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self.structure)

    def generative(self) -> pm.Model:
        from bayesmon.composite.model import generative

        return generative(self.data, self.structure, self.priors)

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        return variables.to_model(self.data, self.priors, posterior, sampling.rng("variables"))

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled:
        posterior = variables.from_model(self.data, self.priors, sampled.posterior, sampling.rng("variables"))
        return dataclasses.replace(sampled, posterior=posterior)

    def for_own_model(self) -> tuple[dict[str, bool], tuple[str, ...]]:
        notice = "This model learns how the parameters go together from all years, and not from the baseline alone."
        return {}, (notice,) if self.settings.baseline else ()

    def marginal(self) -> pm.Model:
        from bayesmon.composite.engine.marginal import build

        return build(self.data, self.structure, self.priors)

    def sample(self, sampling: Sampling) -> Sampled:
        return fitting.sample(self.data, self.structure, self.priors, sampling)

    def classical(self, rng: np.random.Generator) -> Classical:
        return classical(self.data, self.settings.correlations == "complete", self.settings.min_shared)

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        made = [simulate.prior_draws(g, self.structure, self.priors, draws, rng)[0] for g in self.data.groups]
        return fitting.dataset(self.data, made, 1, rng)

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        made = {"index": posterior["index"], "contribution": posterior["contribution"].rename(parameter="group")}
        if "factor" in posterior:
            made["factor"] = posterior["factor"].sel(group=[group.name for group in self.data.combined])
        return {
            name: Trajectory(draws, quantity=name, positive=False, reference=self.settings.baseline)
            for name, draws in made.items()
        }

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        names = ("index_correlation", "mean_correlation", "rho", "loading", "correlation_with_rest", "mean", "sd")
        return [name for name in names if name in posterior]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self.data, posterior)

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        return False
