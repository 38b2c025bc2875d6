"""The statistical side of an analysis: from checked data to draws, and from draws to trajectories."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmon.core.deferred import Deferred
from bayesmon.core.drivers import COUNTERFACTUAL
from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.errors import InputError
from bayesmon.settings import refuse_unknown

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.core.analysis import Analysis
    from bayesmon.core.classical import Classical
    from bayesmon.core.diagnostics import Diagnostics
    from bayesmon.questions.trajectory import Trajectory


@dataclass(frozen=True)
class View:
    """Where to read a quantity that depends on more than time: at which age or covariate value, along which axis."""

    age: float | None = None
    x: float | None = None
    along: str | None = None


PLAIN_VIEW = View()


@dataclass(frozen=True, eq=False, repr=False)
class Fitter(ABC):
    """One analysis's model under its settings. Only `generative`, `marginal` and `sample` may import PyMC.

    A subclass declares the types of its own `settings` and `data`.

    Attributes
    ----------
    settings
        The analysis's settings, as they stand once its table is understood.
    data
        The checked data.
    held_priors
        Priors that stand whatever the data, so that a refit of part of the data keeps those of the whole.
    """

    settings: Analysis[Any]
    data: Any
    held_priors: Mapping[str, Prior] = field(default_factory=dict)

    views: ClassVar[tuple[str, ...]] = ()
    """The fields of `View` that `trajectories` understands."""
    forecasts: ClassVar[bool] = True
    """Whether it has `extend`."""
    keeps_states: ClassVar[bool] = True
    """Whether a fit keeps draws of every state. If not, `to_generative` fits again, and is called only on request."""

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The defaults, or what the user gave in their place."""
        if self.held_priors:
            return dict(self.held_priors)
        slots = self.prior_slots()
        given = self.settings.priors
        refuse_unknown(given, list(slots), "a prior of this model with these settings")
        return {name: slot.filled(name, given.get(name)) for name, slot in slots.items()}

    @property
    @abstractmethod
    def headline(self) -> str:
        """The quantity that questions are about unless they name another."""

    @abstractmethod
    def prior_slots(self) -> dict[str, PriorSlot]:
        """The priors that these settings use, each under the name of its variable in the posterior."""

    @abstractmethod
    def generative(self) -> pm.Model:
        """A new `pm.Model` that follows the equations of the analysis's page."""

    @abstractmethod
    def marginal(self) -> pm.Model:
        """A new `pm.Model` in the form that NUTS is given. Data enter by `pm.Data`, to share compiled code."""

    @abstractmethod
    def sample(self, sampling: Sampling) -> Sampled:
        """Draws from the posterior, by the engine that `engines.choice` picks."""

    @abstractmethod
    def classical(self, rng: np.random.Generator) -> Classical:
        """The classical twin."""

    @abstractmethod
    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        """One chain of draws from the prior, with what `trajectories` needs."""

    @abstractmethod
    def trajectories(self, posterior: xr.Dataset, view: View) -> Mapping[str, Trajectory]:
        """Every quantity. The fit sets their reliability and interval."""

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        """Draws of the free variables of `generative`, in its shapes. Those that `posterior` has so may be left out."""
        raise NotImplementedError

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled | None:
        """Draws of `generative` as `sample` would give them; None, if that cannot be done with these settings."""
        return None

    def for_own_model(self) -> tuple[Mapping[str, Any], tuple[str, ...]]:
        """The settings to change for a fit of the user's model, and notices on how it differs from the usual fit."""
        return {}, ()

    def quantities(self, posterior: xr.Dataset, view: View) -> Mapping[str, Trajectory]:
        """The `trajectories` as they were, with any drivers and intervention; and the headline without those."""
        terms = self.settings.terms
        if not terms:
            return self.trajectories(posterior, view)
        as_it_was = self.trajectories(self._with_effects(posterior, self.term_effects(posterior)), view)
        return Deferred(
            [*as_it_was, COUNTERFACTUAL],
            lambda name: self._counterfactual(posterior, view) if name == COUNTERFACTUAL else as_it_was[name],
        )

    def _counterfactual(self, posterior: xr.Dataset, view: View) -> Trajectory:
        """The headline with only that part of the effects which befell any controls too."""
        from bayesmon.questions.trajectory import WHOLE

        terms = self.settings.terms
        effects = self.term_effects(posterior)
        headline = self.trajectories(self._with_effects(posterior, terms.background(effects)), view)[self.headline]
        draws = headline.draws
        if terms.with_controls:  # a group that is partly treated has no course of its own without it
            draws = draws.isel(group=draws["group"].isin([WHOLE, *effects["group"].data]))
        return replace(headline, draws=draws, quantity=COUNTERFACTUAL, observed=None)

    def _with_effects(self, posterior: xr.Dataset, effects: xr.DataArray) -> xr.Dataset:
        return self.moved(posterior, self.settings.terms.added(effects, posterior["time"]))

    def term_effects(self, posterior: xr.Dataset) -> xr.DataArray:
        """In a `Driven` analysis, each term's effect as (chain, draw, group, term)."""
        raise NotImplementedError

    def moved(self, posterior: xr.Dataset, added: xr.DataArray) -> xr.Dataset:
        """In a `Driven` analysis, the posterior with (chain, draw, group, time) `added` to its course."""
        raise NotImplementedError

    def extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        """Carry each draw on to `years` after the data. A longer forecast should begin like a shorter."""
        raise InputError(f"The {self.settings.name} analysis makes no forecasts. Ask about the years that have data.")

    def smoothings(self, quantity: str) -> tuple[str, ...]:
        """The names that a smoothed course of this quantity may have. A doubt about the one goes with the other."""
        return (f"smoothed_{quantity}",)

    def resolved(self) -> dict[str, Any]:
        """The settings that were left to the data, as they turned out, for the record."""
        return {}

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        """The variables for parameters.csv."""
        return [name for name in self.priors if name in posterior]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """Further groups of the tree, such as observed_data and a pointwise log_likelihood."""
        return {}

    def peels(self) -> list[tuple[float, Any]]:
        """The data as they stood at up to five earlier last times, in unchanged shapes."""
        return []

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        """Whether the checks of a fit with these diagnostics refit without being asked to."""
        return True

    def require_forecasts(self) -> None:
        if not self.forecasts:
            raise InputError(f"The {self.settings.name} analysis makes no forecasts. Leave out --forecast.")

    def rehearse(self, sampling: Sampling, forecast: int) -> None:
        """Raise whatever a fit would, without fitting: a few draws from the prior go through the same steps."""
        if forecast:
            self.require_forecasts()
        if self.priors:
            with np.errstate(all="ignore"):
                draws = self.prior_draws(4, sampling.rng("prior"))
                draws = self.extend(draws, forecast, sampling.rng("forecast")) if forecast else draws
                dict(self.quantities(draws, PLAIN_VIEW))
