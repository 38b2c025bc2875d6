"""The fitting that `regression` and `growth` share."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.draws import Arrays
from bayesmon.core.fitter import Fitter
from bayesmon.core.variables import as_variables, of_submodel
from bayesmon.walking import variables
from bayesmon.walking.report import checks
from bayesmon.walking.states import Draws, Solver, StateSpace, joined
from bayesmon.walking.structure import DynamicRegression, Samples

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesmon.core.sampling import Sampled, Sampling
    from bayesmon.walking.analysis import WalkingRegression

_FEWEST_YEARS_IN_A_PEEL = 5


class WalkingFitter(Fitter):
    settings: WalkingRegression[Any]
    data: Samples

    solver: ClassVar[type[Solver]]

    @property
    @abstractmethod
    def structure(self) -> DynamicRegression:
        """The form of the model under these settings."""

    @property
    def logarithmic(self) -> bool:
        """Whether the line is fitted to logarithms."""
        return True

    @property
    def spaces(self) -> list[StateSpace]:
        return [StateSpace(sample, self.structure, self.priors, self.solver) for sample in self.data.samples]

    def by_group(self, posterior: xr.Dataset) -> list[Draws]:
        return [Draws.of(space, posterior) for space in self.spaces]

    def stored(self, parts: list[Draws], chains: int) -> xr.Dataset:
        return self._derived(joined([part.dataset(chains) for part in parts], self.data.groups))

    def _derived(self, posterior: xr.Dataset) -> xr.Dataset:
        """Add variables that are functions of the others."""
        return posterior

    def to_generative(self, posterior: xr.Dataset, sampling: Sampling) -> xr.Dataset:
        rng = sampling.rng("variables")
        free: dict[str, xr.Variable] = {}
        for submodel, draws in zip(self._submodels, self.by_group(posterior), strict=True):
            free |= as_variables(self._free_variables(draws, rng), posterior, submodel=submodel)
        return posterior[[]].assign(free)

    def from_generative(self, sampled: Sampled, sampling: Sampling) -> Sampled:
        parts = [
            variables.from_model(space, of_submodel(sampled.posterior, submodel))
            for submodel, space in zip(self._submodels, self.spaces, strict=True)
        ]
        return dataclasses.replace(sampled, posterior=self.stored(parts, sampling.chains))

    @property
    def _submodels(self) -> list[str]:
        return [f"group_{number}" if group else "" for number, group in enumerate(self.data.groups, 1)]

    def _free_variables(self, draws: Draws, rng: np.random.Generator) -> Arrays:
        return variables.to_model(draws)

    def marginal(self) -> pm.Model:
        from bayesmon.walking.engine.whitened import build

        return build(self.spaces)

    def sample(self, sampling: Sampling) -> Sampled:
        from bayesmon.walking.engine import sampling as engine

        sampled = engine.sample(self.spaces, sampling)
        return dataclasses.replace(sampled, posterior=self._derived(sampled.posterior))

    def prior_draws(self, draws: int, rng: np.random.Generator) -> xr.Dataset:
        return self.stored([space.from_the_prior(draws, rng) for space in self.spaces], 1)

    def extend(self, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        parts = self.by_group(posterior)
        longer = [part.extended(years, own) for part, own in zip(parts, rng.spawn(len(parts)), strict=True)]
        return self.stored(longer, posterior.sizes["chain"])

    def parameter_names(self, posterior: xr.Dataset) -> list[str]:
        names = [*self.structure.scalars(self.priors), "rho", "drift", "sigma", "delta"]
        return [name for name in names if name in posterior and name != "delta_gap"]

    def groups_for_arviz(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        return checks.for_arviz(self.by_group(posterior), posterior, log=self.logarithmic)

    def refits_are_cheap(self, diagnostics: Diagnostics) -> bool:
        return diagnostics.engine == "fast" and all(space.gaussian for space in self.spaces)

    def peels(self) -> list[tuple[float, Any]]:
        """Of the first group, which is the one shown."""
        sample = self.data.samples[0]
        years = np.unique(sample.year[~sample.censored])
        if len(years) < _FEWEST_YEARS_IN_A_PEEL:
            return []
        ends = sample.years[:-1][sample.years[:-1] >= years[_FEWEST_YEARS_IN_A_PEEL - 1]][-5:]
        peeled = [dataclasses.replace(sample, used=sample.year <= end) for end in ends]
        return [(float(each.last_year), dataclasses.replace(self.data, samples=(each,))) for each in peeled]
