"""The `survey` analysis from checked data to trajectories."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fitter import Fitter, View
from bayesmon.core.priors import PriorSlot
from bayesmon.periods import Period
from bayesmon.survey import simulate, variables
from bayesmon.survey.classical.result import Request, SurveyClassical, classical
from bayesmon.survey.data import sets
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.engine import states
from bayesmon.survey.engine.collapsed import SurveyModel
from bayesmon.survey.engine.walks import SurveyStateSpace
from bayesmon.survey.priors import SurveyStructure, prior_slots
from bayesmon.survey.report import checks, quantities
from bayesmon.survey.report.quantities import JOINT_YEARS, latest

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.core.sampling import Sampled, Sampling
    from bayesmon.questions.trajectory import Trajectory
    from bayesmon.survey.analysis import Survey


class SurveyFitter(Fitter):
    settings: Survey
    data: SurveyData

    headline = "index"

    @cached_property
    def structure(self) -> SurveyStructure:
        data = self.data
        groups: tuple[str, ...] = ()
        if self.settings.process_groups:
            groups = sets.process_groups(self.settings.process_groups, data.strata)
        elif self.settings.process == "separate":
            groups = data.strata
        several = len(data.strata) > 1
        return SurveyStructure(
            drift=self.settings.drift,
            process_groups=groups,
            by_size=several and self.settings.process == "by_size" and not groups,
            scale_by_stratum=several and self.settings.scale == "by_stratum" and len(data.surveys) > 1,
            extra_error=bool(data.stated.any()) and self.settings.extra_error is not False,
            student=self.settings.errors == "student",
            theta_prior="theta" in self.settings.priors,
            terms=self.settings.terms,
        )

    @cached_property
    def space(self) -> SurveyStateSpace:
        return SurveyStateSpace(self.data, self.structure, self.priors)

    @property
    def steady(self) -> bool:
        return self.settings.steady_total and len(self.data.strata) > 1

    @property
    def reference(self) -> Period:
        return self.settings.reference or Period.of((self.data.first, self.data.last))

    def resolved(self) -> dict[str, Any]:
        return {"reference": self.reference.record(), "logit": bool(np.isfinite(self.data.ceiling))}

    def prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self.data, self.structure)

    def generative(self) -> pm.Model:
        from bayesmon.survey.model import survey_model

        return survey_model(self.data, self.structure, self.priors)

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        return variables.to_model(self.space, posterior, sampling.rng("variables"))

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled:
        posterior = variables.from_model(self.space, sampled.posterior, sampling.rng("variables"))
        return dataclasses.replace(sampled, posterior=posterior)

    def for_own_model(self) -> tuple[dict[str, bool], tuple[str, ...]]:
        if not self.steady:
            return {}, ()
        notice = (
            "The total is the plain sum of the strata, as in the model. It is not kept steady where they are unseen."
        )
        return {"steady_total": False}, (notice,)

    def marginal(self) -> pm.Model:
        from bayesmon.survey.engine.marginal import build

        return build(self.data, self.structure, self.priors)

    def sample(self, sampling: Sampling) -> Sampled:
        from bayesmon.engines import choice

        return choice.sample_collapsed(SurveyModel(self.space), self.marginal, sampling, self._complete)

    def classical(self, rng: np.random.Generator) -> SurveyClassical:
        data = self.data
        if np.isfinite(data.ceiling):  # the published methods know no logit
            return self.settings.changed(logit=False).fitter.classical(rng)
        request = Request(
            self.settings.theta,
            self.settings.quantile,
            self.reference,
            latest(data, JOINT_YEARS),
            self.settings.interval,
        )
        published = dataclasses.replace(self.structure, by_size=False, extra_error=bool(self.settings.extra_error))
        return classical(data, published, request, rng)

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        return simulate.prior_draws(self.space, draws, rng)

    def _complete(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        draws = draws.drop_vars([name for name in draws.variables if str(name).startswith("fresh_")])
        draws = states.with_states(self.space, draws, rng)
        return states.steadied(self.space, draws, rng) if self.steady else draws

    def extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        return states.extended(self.space, posterior, self.data.last + years, self.steady, rng)

    def trajectories(self, posterior: xr.Dataset, view: View) -> dict[str, Trajectory]:
        return quantities.trajectories(
            self.data, posterior, self.reference, self.settings.interval, mean_shares=self.settings.steady_total
        )

    def term_effects(self, posterior: xr.Dataset) -> xr.DataArray:
        return posterior["term_effect"].rename(stratum="group").transpose("chain", "draw", "group", "term")

    def moved(self, posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
        return posterior.assign(log_index=posterior["log_index"] + added.rename(group="stratum"))

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        names = ("process_sd", "size_exponent", "error_sd", "extra_sd", "theta", "drift", "scale", "scale_sd")
        return [
            name
            for name in (*names, "stratum_scale", "sum_scale", "stratum_process_sd", "term_effect")
            if name in posterior
        ]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self.space, posterior)

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        return diagnostics.integrated or len(self.data.strata) == 1

    def peels(self) -> list[tuple[float, SurveyData]]:
        data = self.data
        if data.sums:
            return []
        positive = data.seen[~data.seen["censored"]]
        all_begun = positive.groupby(["stratum", "survey"])["time"].min().max()
        earlier = [time for time in np.unique(data.seen["time"])[4:-1] if time >= all_begun]
        return [(float(time), data.until(time)) for time in earlier[-5:]]
