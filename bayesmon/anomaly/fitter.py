"""The `anomaly` analysis from checked data to trajectories."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.anomaly import simulate, variables
from bayesmon.anomaly.classical import classical
from bayesmon.anomaly.data import AnomalyData
from bayesmon.anomaly.engine import fitting
from bayesmon.anomaly.priors import ErrorStructure, prior_slots
from bayesmon.anomaly.report import checks
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fitter import Fitter, View
from bayesmon.errors import InputError
from bayesmon.questions.trajectory import Trajectory

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.anomaly.analysis import Anomaly
    from bayesmon.core.classical import Classical
    from bayesmon.core.priors import PriorSlot
    from bayesmon.core.sampling import Sampled, Sampling


class AnomalyFitter(Fitter):
    settings: Anomaly
    data: AnomalyData

    headline = "departure"
    forecasts = False

    @property
    def structure(self) -> ErrorStructure:
        return ErrorStructure(self.settings.serial_correlation, self.settings.errors == "student")

    def resolved(self) -> dict[str, Any]:
        return {"baseline": self.data.baseline.record(), "logit": bool(np.isfinite(self.data.ceiling))}

    def prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self.data, self.structure)

    def generative(self) -> pm.Model:
        from bayesmon.anomaly.model import generative

        return generative(self.data, self.structure, self.priors)

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        return variables.to_model(self.data, self.structure, self.priors, posterior, sampling)

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled:
        return variables.from_model(self.data, self.structure, self.priors, sampled, sampling, self.settings.alpha)

    def for_own_model(self) -> tuple[dict[str, bool], tuple[str, ...]]:
        if self.data.series[0].drawn:
            raise InputError("A model of your own cannot be fitted to every draw of a trajectory. Give plain values.")
        return {}, (
            "The straight line, any impact and the regimes are fitted apart from your model, as they always are.",
        )

    def marginal(self) -> pm.Model:
        from bayesmon.anomaly.engine.marginal import build

        return build(self.data, self.structure, self.priors)

    def sample(self, sampling: Sampling) -> Sampled:
        return fitting.sample(self.data, self.structure, self.priors, sampling, self.settings.alpha)

    def classical(self, rng: np.random.Generator) -> Classical:
        return classical(self.data, self.settings.alpha, self.settings.interval, rng)

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        made = [simulate.prior_draws(each, self.structure, self.priors, draws, rng) for each in self.data.series]
        return fitting.dataset(self.data, made, 1)

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        data = self.data
        replicate = posterior["replicate"]
        difference = posterior["departure"] * posterior["baseline_sd"]
        predicted = [data.natural(each, replicate.values[:, :, i].astype(float)) for i, each in enumerate(data.series)]
        made = [
            Trajectory(posterior["departure"], quantity="departure", positive=False),
            Trajectory(
                difference.copy(data=np.exp(difference.values.clip(-700, 700))),
                quantity="ratio",
                label=f"{'odds ' * bool(np.isfinite(data.ceiling))}ratio to the baseline mean",
            )
            if data.log
            else Trajectory(
                difference, quantity="difference", label="difference from the baseline mean", positive=False
            ),
            Trajectory(
                replicate.copy(data=np.stack(predicted, axis=2)),
                quantity="predicted",
                label="value under baseline conditions",
                positive=data.log,
                ceiling=data.value_ceiling,
            ),
        ]
        return {each.quantity: dataclasses.replace(each, reference=data.baseline) for each in made}

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        names = ("baseline_mean", "baseline_sd", "baseline_rho", "slope", "sd_ratio", "anomaly_rate", "impact")
        return [name for name in names if name in posterior]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self.data, posterior)

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        return len(self.data.series) == 1 and diagnostics.engine == "fast" and self.settings.errors == "normal"
