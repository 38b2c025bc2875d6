"""The `counts` analysis from checked data to trajectories."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.core.classical import Classical
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.fitter import Fitter, View
from bayesmon.core.priors import PriorSlot
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.counts.classical import TrimOptions, fit_trim
from bayesmon.counts.classical.gai import gai_result
from bayesmon.counts.classical.settings import base_period, year_pairs
from bayesmon.counts.classical.twin import require_base, trim_result
from bayesmon.counts.data import CountData
from bayesmon.counts.data.design import Design, until
from bayesmon.counts.data.years import YearModel
from bayesmon.counts.engine import choice
from bayesmon.counts.engine.season import fit_seasons
from bayesmon.counts.estimates import features, forecast, prior, terms, variables
from bayesmon.counts.estimates.posterior import sample
from bayesmon.counts.priors import VARIANCE_PARAMETERS, prior_slots, with_listing
from bayesmon.counts.report import quantities
from bayesmon.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pymc as pm
    import xarray as xr

    from bayesmon.counts.analysis import Counts
    from bayesmon.questions.trajectory import Trajectory

_OF_TRIM_MODEL: dict[int | None, YearModel] = {None: "walk", 1: "none", 2: "linear", 3: "free"}
_CHEAP_CELLS = 3000
# The successive dispersion is 1 to 3 in songbird surveys, and 20 to 600 for butterflies, colonies and waterbirds.
_FLOCKS = 10.0
_REPORTED: tuple[str, ...] = (
    "slope",
    "regional_slope",
    "intercept",
    "site_timing",
    "year_slope",
    *VARIANCE_PARAMETERS,
    "site_coefficient",
)
_REPORTED += ("visit_coefficient", "month_effect", "month_by_size", "first_year_effect", "extrapolation_bias")
_REPORTED += ("size_slope", "season_trend", "term_coefficient")


class CountsFitter(Fitter):
    settings: Counts
    data: CountData

    keeps_states = False

    @property
    def headline(self) -> str:
        return quantities.HEADLINES[self.settings.scope]

    @property
    def trim_options(self) -> TrimOptions:
        return trim_options(self.settings, self.base if self.settings.base or self.base_was_moved else None)

    def classical(self, rng: np.random.Generator) -> Classical:
        settings = self.settings
        result: Classical
        notices = []
        if self.base_was_moved:
            notices.append(f"The classical index is relative to {self.base[0]}, the first year with an animal.")
        if settings.season_index == "peak":
            notices.append("The classical index is of the whole season, and not of its peak.")
        if self._twin == "gai":
            result = gai_result(self.data, self.trim_options, settings.interval, rng)
        else:
            trim = require_base(fit_trim(self.data, self.trim_options))
            slopes = year_pairs(settings.slopes)
            result = trim_result(trim, interval=settings.interval, slopes=slopes, changes=year_pairs(settings.changes))
            if settings.scope == "region":
                notices.append(
                    "TRIM's intervals are for these sites. Only the Bayesian model has an index for the wider region."
                )
        return replace(result, notices=(*result.notices, *notices))

    @property
    def _twin(self) -> str:
        """Weekly counts get the generalised abundance index, unless something was asked of TRIM."""
        settings = self.settings
        for_trim = settings.model or settings.changepoints or settings.stepwise or settings.slopes or settings.changes
        return settings.twin or (
            "gai" if self.data.period == "week" and self.design.seasonal and not for_trim else "trim"
        )

    @cached_property
    def design(self) -> Design:
        data = self.data
        years = self.settings.year_effects
        given = () if self.settings.changepoints == "all" else self.settings.changepoints
        if years is None and (self.settings.stepwise or self.settings.changepoints == "all"):
            years = "walk"  # the Bayesian counterpart of a changepoint wherever the data want one
        years = years or ("linear" if given else _OF_TRIM_MODEL[self.settings.model])
        changepoints = given if years == "linear" else ()
        flocks = self.settings.power == "auto" and self.settings.overdispersion and data.successive_dispersion > _FLOCKS
        power = {"auto": None if flocks else 1.0, "estimate": None}.get(self.settings.power, self.settings.power)
        # A refit of part of the data keeps the form of the whole.
        seasonal = "season_sd" in self.held_priors if self.held_priors else data.has_repeated_visits
        spread = self.settings.changing_spread
        if spread is None and self.held_priors:
            spread = "spread_change" in self.held_priors
        elif spread is None:
            # Where sites are mostly seen briefly, the likeness of those that came late would pass for a change.
            spread = "spread_change" in self.settings.priors or data.follows_sites
        return Design(
            data,
            years,
            changepoints,
            self.settings.overdispersion,
            self.settings.serial_correlation,
            power,
            # Without year effects, these two would be changes that sites share.
            size_effect=self.settings.size_effect and years != "none" and len(data.sites) > 1,
            changing_spread=spread and years != "none",
            seasonal=self.settings.yearly_seasons and seasonal,
            omitted_sites=self.settings.omitted_sites,
            densities=self.settings.densities,
            buffering=self.settings.buffering,
            typical_count=self.settings.typical_count,
            extrapolation_bias=self.settings.extrapolation_bias,
            first_year=self.settings.first_year,
            site_seasons=self.settings.site_seasons,
            peak=self.settings.season_index == "peak",
            automatic_power=self.settings.power == "auto",
            driven=self.settings.terms,
        )

    @property
    def base(self) -> tuple[int, int]:
        """The first and last year of the base."""
        first = self.data.occupied_times[0] if self.base_was_moved else self.data.times[0]
        return base_period(self.settings.base, self.data.times) or (int(first), int(first))

    @property
    def base_was_moved(self) -> bool:
        """Whether none was given and the first year has no animal. A saved fit has such a base among its settings."""
        occupied = self.data.occupied_times
        return (
            not self.settings.base
            and not self.settings.intake.saved
            and len(occupied) > 0
            and occupied[0] > self.data.times[0]
        )

    def resolved(self) -> dict[str, Any]:
        return {"base": str(self.base[0])} if self.base_was_moved else {}

    def prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self.design)

    def marginal(self) -> pm.Model:
        from bayesmon.counts.engine.coordinates import pilot
        from bayesmon.counts.engine.nuts_model import build

        design = self.design
        if design.seasonal:
            design = replace(design, season=fit_seasons(design, self.priors).shares)
        priors = with_listing(design, self.priors)
        return build(pilot(design, priors), priors)

    def generative(self) -> pm.Model:
        from bayesmon.counts.estimates.generative import with_estimates
        from bayesmon.counts.model.generative import counts_model

        self._refuse_what_cannot_be_fitted()
        model = counts_model(self.design, with_listing(self.design, self.priors))
        return with_estimates(model, self.design, self.priors, self.base)

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        if self.design.seasonal:
            raise InputError(
                "The engines fit the yearly seasons apart from the rest, so these are no draws of the generative "
                "model. Sample that with fit(model=...), or give yearly_seasons=False."
            )
        if "power" in posterior and "power" not in self.priors:
            raise InputError(
                'This fit had to estimate the power, which its generative model holds at 1. Give power="estimate".'
            )
        return variables.to_model(self.design, self.priors, sampling)

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled | None:
        if self.design.seasonal:
            return None
        posterior = variables.from_model(self.design, self.priors, sampled.posterior, sampling)
        return replace(sampled, posterior=terms.with_term_effects(self.design, posterior))

    def sample(self, sampling: Sampling) -> Sampled:
        self._refuse_what_cannot_be_fitted()
        sampled = sample(self.design, self.priors, sampling)
        return replace(sampled, posterior=terms.with_term_effects(self.design, sampled.posterior))

    def rehearse(self, sampling: Sampling, forecast: int) -> None:
        self._refuse_what_cannot_be_fitted()
        choice.require_a_positive_count(self.design)
        super().rehearse(sampling, forecast)

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return features.groups_for_arviz(self.design, posterior)

    def _refuse_what_cannot_be_fitted(self) -> None:
        if outside := [year for year in self.design.changepoints if year not in self.data.times[:-1]]:
            raise InputError(f"The changepoint {outside[0]} must be one of the years in the data, and not the last.")
        if self.design.driven and self.design.years != "walk":
            raise InputError(
                "A driver or an intervention is judged against the years' own wandering. Use --year-effects walk."
            )
        if self.design.unit != 1 and not self.settings.overdispersion:
            raise InputError(
                "The values are not whole numbers, so they cannot be Poisson counts. Allow overdispersion, or give "
                "the counts themselves, with the area or time searched as --effort."
            )

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        return terms.with_term_effects(self.design, prior.prior_draws(self.design, self.priors, draws, rng))

    def extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        extended = forecast.extended(self.design, posterior, years, rng)
        return extended.assign(term_effect=posterior["term_effect"]) if self.design.driven else extended

    def quantities(self, posterior: xr.Dataset, view: View) -> Mapping[str, Trajectory]:
        """The totals have the terms in them already, and their forecast holds those as they last were."""
        if self.design.driven:
            times = posterior["time"]
            added = self.design.driven.added(self.term_effects(posterior), times.clip(max=self.data.times[-1]))
            posterior = self.moved(posterior, -added)
        return super().quantities(posterior, view)

    def term_effects(self, posterior: xr.Dataset) -> xr.DataArray:
        return posterior["term_effect"].rename(arm="group")

    def moved(self, posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
        return terms.moved(posterior, added)

    def trajectories(self, posterior: xr.Dataset, view: View) -> Mapping[str, Trajectory]:
        return quantities.trajectories(self.design, posterior, self.base)

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        return [name for name in _REPORTED if name in posterior]

    def peels(self) -> list[tuple[float, CountData]]:
        data = self.data
        earliest = max(self.base[1], *(year + 1 for year in self.design.changepoints), 0)
        surveyed = data.times[data.observed.any(axis=(0, 2))][4:-1]
        return [(float(last), until(data, last)) for last in surveyed[surveyed >= earliest][-5:]]

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        design = self.design
        small = max(design.nodes.size, len(design.counts)) <= _CHEAP_CELLS and design.node_count <= 100
        return diagnostics.engine == "fast" and small and not diagnostics.figures.get("gaps_measured")


def trim_options(settings: Counts, base: tuple[int, int] | None) -> TrimOptions:
    return TrimOptions(
        model=settings.model,
        changepoints=settings.changepoints,
        autodelete=settings.autodelete,
        stepwise=settings.stepwise,
        p_remove=settings.p_remove,
        p_enter=settings.p_enter,
        overdispersion=settings.overdispersion,
        serial_correlation=settings.serial_correlation,
        constrain_overdispersion=settings.constrain_overdispersion,
        base=base,
        max_iterations=settings.max_iterations,
    )
