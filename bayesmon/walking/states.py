"""One group's dynamic regression in NumPy, and draws of its parameters and states.

    response[i] = design[i] . state[step[i]] + effects[i] + error[i],    state[t] = state[t-1] + step_factor @ z[t]

The states are the coefficients and any drift, and z is standard normal. Arrays have the draws on their last axis.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.core.groups import stacked
from bayesmon.core.priors import Prior
from bayesmon.engines.kalman import KalmanFilter
from bayesmon.walking.condensed import Condensed, condense
from bayesmon.walking.effects import Effect
from bayesmon.walking.structure import DynamicRegression, Sample

type Parameters = dict[str, np.ndarray]
"""Each has the draws on its last axis. `correlation` is a matrix."""

_CHUNK_NUMBERS = 1_000_000


@dataclass(frozen=True, eq=False)
class StateSpace:
    """One group's data and model, and the `solver` that suits the model's form."""

    sample: Sample
    structure: DynamicRegression
    priors: Mapping[str, Prior]
    solver: type["Solver"]

    @property
    def gaussian(self) -> bool:
        return not (self.structure.student or self.sample.censored.any())

    @property
    def parameter_names(self) -> list[str]:
        """The keys of `Parameters`."""
        return self.structure.scalars(self.priors) + ["correlation"] * bool(self.structure.pairs)

    @cached_property
    def effects(self) -> list[Effect]:
        return self.structure.effects(self.sample)

    def design(self, parameters: Parameters) -> list[np.ndarray]:
        """A column for each state, as (measurement, draw), or (measurement, 1) if the draws share it."""
        return self.structure.design(self.sample.batched_inputs, parameters)

    def variance(self, parameters: Parameters) -> np.ndarray:
        """The errors' squared scale, as (measurement, draw), or (1, draw) if the measurements share it."""
        return np.atleast_2d(self.structure.variance(self.sample.batched_inputs, parameters))

    def step_factor(self, parameters: Parameters) -> np.ndarray:
        """What turns standard normals into one step of the states: (state, walking, draw)."""
        walking = self.structure.walking
        sd = np.array([parameters[f"{name}_sd"] for name in walking]).reshape(len(walking), len(parameters["error_sd"]))
        factor = np.eye(len(walking))[:, :, None]
        if "correlation" in parameters:
            factor = np.linalg.cholesky(parameters["correlation"].T + 1e-13 * np.eye(len(walking)))
            factor = np.moveaxis(factor, 0, -1)
        return np.tensordot(self.structure.placement, sd[:, None] * factor, axes=1)

    def with_correlation(self, parameters: Parameters, partial: Sequence[np.ndarray]) -> Parameters:
        """Add `correlation` (walking, walking, draw), from a partial correlation (draw,) for each pair."""
        if not self.structure.pairs:
            return parameters
        factor = self.structure.correlation_factor(partial, np.ones_like(partial[0]))
        return parameters | {"correlation": np.einsum("ikd,jkd->ijd", factor, factor)}

    def step_covariance(self, parameters: Parameters) -> np.ndarray:
        """As (state, state, draw)."""
        factor = self.step_factor(parameters)
        return np.einsum("ikd,jkd->ijd", factor, factor)

    def condensed(self, parameters: Parameters, response: np.ndarray, variance: np.ndarray) -> Condensed:
        """The measurements in use, taken as normal and without effects, less their prior mean."""
        sample = self.sample
        design = self.design(parameters)
        means = self.structure.start(self.priors)[0]
        response = response - sum(mean * column for mean, column in zip(means, design, strict=True) if mean)
        used = sample.used
        return condense(
            sample.step[used],
            len(sample.times),
            [column[used] for column in design],
            response[used],
            variance[used] if len(variance) > 1 else variance,
        )

    def filter(self, parameters: Parameters, data: Condensed, added_variance: np.ndarray | float = 0) -> KalmanFilter:
        """For the states less their prior mean."""
        sd = self.structure.start(self.priors)[1]
        return data.filter(np.diag(sd**2)[:, :, None], self.step_covariance(parameters), added_variance)

    def walk(self, parameters: Parameters, noise: np.ndarray) -> np.ndarray:
        """States less their prior mean, from standard normal `noise` of their shape (step, state, draw)."""
        steps = _steps(self.step_factor(parameters), noise[:, : len(self.structure.walking)])
        steps[0] = self.structure.start(self.priors)[1][:, None] * noise[0]
        return steps.cumsum(axis=0)

    def from_the_prior(self, size: int, rng: np.random.Generator) -> "Draws":
        """The parameters, then the states as (time, state, draw), and then the effects."""
        structure = self.structure
        parameters = {name: self.priors[name].draw(rng, size) for name in structure.scalars(self.priors)}
        shapes = structure.partial_shapes(self.priors["correlation"].parameters[0]) if structure.pairs else []
        parameters = self.with_correlation(parameters, [2 * rng.beta(shape, shape, size) - 1 for shape in shapes])
        noise = rng.standard_normal((len(self.sample.times), len(structure.states), size))
        states = structure.start(self.priors)[0][:, None] + self.walk(parameters, noise)
        effects = {effect.name: effect.draw(parameters[effect.sd], rng) for effect in self.effects}
        return Draws(self, parameters, states, effects)


def _steps(factor: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(step, state, draw), from a `step_factor` and standard normals (step, walking, draw)."""
    return (factor * noise[:, None]).sum(axis=2)


class Solver(ABC):
    """The exact likelihood and posterior draws of the states, given the parameters, in a linear Gaussian model.

    Each `response` (measurement,) is taken as normal, with the model's variance over its `relative_precision`.
    """

    noise_size: int
    """How many standard normal numbers make one draw of the states and effects."""
    memory: int
    """About how many numbers are held for each draw."""

    def __init__(self, space: StateSpace, response: np.ndarray, relative_precision: np.ndarray) -> None:
        self.space = space
        self.response = response
        self.relative_precision = relative_precision

    def log_likelihood(self, parameters: Parameters) -> np.ndarray:
        """As (draw,), with the states and effects integrated out, up to a constant."""
        return np.concatenate([self._log_likelihood(some) for _, some in self._chunks(parameters)])

    def solve(self, parameters: Parameters, noise: np.ndarray) -> tuple[np.ndarray, "Draws"]:
        """The log-likelihood, and the draws that this noise (number, draw) stands for."""
        parts = [self._solve(some, noise[:, place]) for place, some in self._chunks(parameters)]
        return np.concatenate([part[0] for part in parts]), Draws.concatenated([part[1] for part in parts])

    def conditioned(self, parameters: Parameters, rng: np.random.Generator) -> "Draws":
        """A draw of the states and effects for each draw of the parameters."""
        return self.solve(parameters, rng.standard_normal((self.noise_size, len(parameters["error_sd"]))))[1]

    @abstractmethod
    def _log_likelihood(self, parameters: Parameters) -> np.ndarray: ...

    @abstractmethod
    def _solve(self, parameters: Parameters, noise: np.ndarray) -> tuple[np.ndarray, "Draws"]: ...

    def _chunks(self, parameters: Parameters) -> Iterator[tuple[slice, Parameters]]:
        size = max(1, _CHUNK_NUMBERS // self.memory)
        for first in range(0, len(parameters["error_sd"]), size):
            place = slice(first, first + size)
            yield place, {name: values[..., place] for name, values in parameters.items()}


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters, states (step, state, draw) and effects (label, draw). Forecasts add steps."""

    space: StateSpace
    parameters: Parameters
    states: np.ndarray
    effects: dict[str, np.ndarray]

    @property
    def times(self) -> np.ndarray:
        return self.space.sample.times[0] + np.arange(len(self.states))

    @property
    def scale(self) -> np.ndarray:
        """Of the errors, as (measurement, draw), or (1, draw) if the measurements share it."""
        return np.sqrt(self.space.variance(self.parameters))

    def some(self, draws: slice | np.ndarray) -> "Draws":
        parameters = {name: values[..., draws] for name, values in self.parameters.items()}
        effects = {name: values[..., draws] for name, values in self.effects.items()}
        return Draws(self.space, parameters, self.states[..., draws], effects)

    @classmethod
    def concatenated(cls, parts: Sequence["Draws"]) -> Self:
        def together(each: list[Parameters]) -> Parameters:
            return {name: np.concatenate([part[name] for part in each], axis=-1) for name in each[0]}

        states = np.concatenate([part.states for part in parts], axis=-1)
        parameters = together([part.parameters for part in parts])
        effects = together([part.effects for part in parts])
        return cls(parts[0].space, parameters, states, effects)

    def on_the_line(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The mean of each measurement on the fitted scale, without the effects, as (measurement, draw)."""
        design = self.space.design(self.parameters)
        step = self.space.sample.step[rows]
        return np.add.reduce([column[rows] * self.states[step, i] for i, column in enumerate(design)])

    def expected(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The same with the effects."""
        mean = self.on_the_line(rows)
        for effect in self.space.effects:
            mean += effect.multiplier[rows, None] * self.effects[effect.name][effect.index[rows]]
        return mean

    def replicates(self, rng: np.random.Generator) -> np.ndarray:
        """New measurements, none of them censored, as (measurement, draw)."""
        mean = self.expected()
        return mean + self.scale * self.space.structure.errors(mean.shape, rng)

    def extended(self, steps: int, rng: np.random.Generator) -> "Draws":
        """With so many more steps of the walk."""
        factor = self.space.step_factor(self.parameters)
        future = self.states[-1] + _steps(factor, rng.standard_normal((steps, *factor.shape[1:]))).cumsum(axis=0)
        return dataclasses.replace(self, states=np.concatenate([self.states, future]))

    def dataset(self, chains: int) -> xr.Dataset:
        """As the posterior stores them. There the intercept includes the drift."""
        structure = self.space.structure
        total = self.states.shape[-1]
        stored = xr.Dataset(coords={"chain": range(chains), "draw": range(total // chains), "time": self.times})
        for name in structure.scalars(self.space.priors):
            stored[name] = by_chain(self.parameters[name], stored)
        paths = self.states.copy()
        if structure.drift:
            stored["drift"] = by_chain(paths[0, -1], stored)
            paths[:, 0] += paths[0, -1] * np.arange(len(paths))[:, None]
        for i, name in enumerate(structure.coefficients):
            stored[name] = by_chain(paths[:, i].T, stored, "time")
        if pairs := structure.pairs:
            names = list(structure.walking)
            matrices = self.parameters["correlation"]
            stored["correlation"] = by_chain(matrices.T, stored, "coefficient", "other_coefficient")
            stored["rho"] = by_chain(np.array([matrices[pair] for pair in pairs]).T, stored, "pair")
            labels = [f"{names[first]}, {names[second]}" for first, second in pairs]
            stored = stored.assign_coords(coefficient=names, other_coefficient=names, pair=labels)
            stored = stored.squeeze("pair", drop=True) if len(pairs) == 1 else stored
        for effect in self.space.effects:
            stored[effect.name] = by_chain(self.effects[effect.name].T, stored, effect.dim)
            stored = stored.assign_coords({effect.dim: effect.labels})
        return stored

    @classmethod
    def of(cls, space: StateSpace, posterior: xr.Dataset) -> Self:
        """The inverse of `dataset` and `joined`."""
        structure = space.structure
        sample = space.sample
        own = posterior.sel(group=sample.group) if sample.group else posterior
        states = np.stack([flat(own[name]).T for name in structure.coefficients], axis=1)
        states = states[~np.isnan(states[:, 0, 0])]
        if structure.drift:
            drift = flat(own["drift"])
            states[:, 0] -= drift * np.arange(len(states))[:, None]
            states = np.concatenate([states, np.broadcast_to(drift, (len(states), 1, len(drift)))], axis=1)
        effects = {effect.name: flat(own[effect.name].sel({effect.dim: effect.labels})).T for effect in space.effects}
        return cls(space, {name: flat(own[name]).T for name in space.parameter_names}, states, effects)


def joined[Labelled: (xr.Dataset, xr.DataArray)](parts: Sequence[Labelled], groups: Sequence[str]) -> Labelled:
    """The groups side by side. Data without groups get no such dimension."""
    return stacked(dict(zip(groups, parts, strict=True))) if groups[0] else parts[0]
