"""The `regression` analysis from checked data to trajectories."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.core.drivers import EFFECT
from bayesmon.core.priors import Prior
from bayesmon.errors import InputError, suggestion
from bayesmon.questions.trajectory import Trajectory
from bayesmon.regression.classical import RegressionClassical, classical
from bayesmon.regression.data import RegressionData
from bayesmon.regression.engine import FilterSolver
from bayesmon.regression.priors import prior_slots
from bayesmon.regression.report import pictures
from bayesmon.walking.fitter import WalkingFitter
from bayesmon.walking.states import StateSpace
from bayesmon.walking.structure import DynamicRegression, Sample

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.core.fitter import View
    from bayesmon.core.priors import PriorSlot
    from bayesmon.regression.analysis import Regression


class RegressionFitter(WalkingFitter):
    settings: Regression
    data: RegressionData

    headline = "level"
    views = ("x",)
    solver = FilterSolver

    @property
    def structure(self) -> DynamicRegression:
        covariates = self.data.covariates
        names = ("intercept", *(covariate.coefficient for covariate in covariates))
        known = {covariate.column: covariate.coefficient for covariate in covariates} | {name: name for name in names}
        for name in self.settings.fixed:
            if name not in known:
                raise InputError(f"{name!r} is not a coefficient that can be fixed. {suggestion(name, known)}")
        walking = tuple(name for name in names if name not in map(known.get, self.settings.fixed))
        if names == ("intercept",) and not walking and not self.settings.drift:
            raise InputError(
                "With no covariate and a fixed intercept, nothing can change. Add --drift, or drop --fixed."
            )
        student = self.settings.errors == "student"
        return DynamicRegression(
            (*names, *self.data.contrasts, *self._term_names),
            walking,
            self.settings.drift,
            self.settings.year_effect,
            student,
        )

    @property
    def _term_names(self) -> list[str]:
        """The drivers and any intervention are constant coefficients."""
        return [f"term_{number}" for number in range(1, len(self.settings.terms) + 1)]

    @property
    def spaces(self) -> list[StateSpace]:
        def with_terms(sample: Sample) -> Sample:
            covariates = dict(zip(self._term_names, self.settings.terms.covariates(sample.year), strict=True))
            return dataclasses.replace(sample, inputs=sample.inputs | covariates)

        return [dataclasses.replace(space, sample=with_terms(space.sample)) for space in super().spaces]

    def term_effects(self, posterior: xr.Dataset) -> xr.DataArray:
        effects = posterior[self._term_names].mean("time").to_dataarray("term")
        effects = effects if "group" in effects.dims else effects.expand_dims(group=[""])
        return effects.assign_coords(term=self.settings.terms.names).transpose("chain", "draw", "group", "term")

    def moved(self, posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
        added = added if "group" in posterior.dims else added.squeeze("group", drop=True)
        return posterior.assign(intercept=posterior["intercept"] + added)

    @property
    def logarithmic(self) -> bool:
        return self.data.log

    def resolved(self) -> dict[str, Any]:
        covariates = self.data.covariates
        return {
            "x": [c.column for c in covariates] or ["none"],
            "standard_x": [c.standard for c in covariates],
        }

    def prior_slots(self) -> dict[str, PriorSlot]:
        effect = dataclasses.replace(EFFECT, default=Prior("Normal", 0, self.data.unit), varied=False)
        return prior_slots(self.data, self.structure) | {f"{name}_start": effect for name in self._term_names}

    def generative(self) -> pm.Model:
        from bayesmon.regression.model import generative

        return generative(self.data, self.spaces, self.settings.terms)

    def classical(self, rng: np.random.Generator) -> RegressionClassical:
        published = dataclasses.replace(self.structure, coefficients=("intercept", *self.data.slopes))
        return classical(self.data, published, self.settings.classical_start == "paper", self.settings.interval)

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        data = self.data
        line = posterior["intercept"]
        label = data.level_name
        shift = 0.0
        viewed = {}
        if data.covariates:
            first = data.covariates[0]
            x = first.standard if view.x is None else view.x
            if not np.isfinite(x):
                raise InputError(f"The level cannot be read at {first.column} {x}. Give a number.")
            shift = x - first.standard
            viewed = {"x": x}
            line = line + posterior["slope"] * shift
            sampled = np.concatenate([sample.inputs["slope"] for sample in data.samples])
            label += f" at {first.column} {x:g}" + " (extrapolated)" * (not sampled.min() <= shift <= sampled.max())
        elif view.x is not None:
            raise InputError("This fit has no covariate, so the level does not depend on x. Leave x out.")
        span: dict[str, Any] = {
            "observed_from": min(sample.times[0] for sample in data.samples),
            "observed_until": {sample.group: sample.last_year for sample in data.samples},
        }
        level: dict[str, Any] = {"label": label, "observed": pictures.adjusted_means(data, posterior, shift)}
        made = {
            "level": Trajectory(data.natural(line), quantity="level", positive=data.log, view=viewed, **level, **span),
            "intercept": Trajectory(line, quantity="intercept", positive=False, view=viewed, **span),
        }
        for c in data.covariates:
            made[c.coefficient] = Trajectory(
                posterior[c.coefficient], quantity=c.coefficient, label=f"slope on {c.column}", positive=False, **span
            )
        return made
