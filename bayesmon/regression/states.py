"""Draws of one group's parameters and states, in NumPy: the likelihood without the states, and the states given it."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayesmon.inference.gaussian import by_chain, flat
from bayesmon.inference.priors import Prior
from bayesmon.regression import kalman
from bayesmon.regression.structure import Sample, Structure

type Parameters = dict[str, np.ndarray]
"""Each has the draws on its last axis. `correlation` is a matrix."""

_CHUNK_NUMBERS = 400_000


def chunks(parameters: Parameters, numbers: int) -> Iterator[Parameters]:
    """Some draws at a time, where a draw takes this many numbers."""
    size = max(1, _CHUNK_NUMBERS // numbers)
    for first in range(0, len(parameters["error_sd"]), size):
        yield {name: values[..., first : first + size] for name, values in parameters.items()}


@dataclass(frozen=True, eq=False)
class StateSpace:
    """One group's model. Its methods that condition on the data take the errors to be normal and none censored."""

    sample: Sample
    structure: Structure
    priors: Mapping[str, Prior]

    @property
    def gaussian(self) -> bool:
        return not (self.structure.student or self.sample.censored.any())

    @property
    def effects(self) -> int:
        return len(self.sample.years) * self.structure.year_effect

    @property
    def effect(self) -> np.ndarray:
        """Each measurement's place among the year effects."""
        return np.searchsorted(self.sample.years, self.sample.year)

    def design(self, parameters: Parameters) -> list[np.ndarray]:
        return self.structure.design(self.sample.batched_inputs, parameters)

    def variance(self, parameters: Parameters) -> np.ndarray:
        return np.atleast_2d(self.structure.variance(self.sample.batched_inputs, parameters))

    def step_factor(self, parameters: Parameters) -> np.ndarray:
        """What turns standard normals into one step of the states: (state, walking, draw)."""
        walking = self.structure.walking
        sd = np.array([parameters[f"{name}_sd"] for name in walking]).reshape(-1, len(parameters["error_sd"]))
        factor = np.eye(len(walking))[:, :, None]
        if "correlation" in parameters:
            factor = np.linalg.cholesky(parameters["correlation"].T + 1e-13 * np.eye(len(walking)))
            factor = np.moveaxis(factor, 0, -1)
        return np.tensordot(self.structure.placement, sd[:, None] * factor, axes=1)

    def with_correlation(self, parameters: Parameters, partial: Sequence[np.ndarray]) -> Parameters:
        if not self.structure.pairs:
            return parameters
        factor = self.structure.correlation_factor(partial, np.ones_like(partial[0]))
        return parameters | {"correlation": np.einsum("ikd,jkd->ijd", factor, factor)}

    def evidence(
        self, parameters: Parameters, response: np.ndarray, variance: np.ndarray, *, effects: bool
    ) -> kalman.Evidence:
        """What the measurements in use say about the states' distance from their prior mean."""
        sample, design = self.sample, self.design(parameters)
        means = self.structure.start(self.priors)[0]
        response = response - sum(mean * column for mean, column in zip(means, design, strict=True) if mean)
        used = slice(None) if sample.used.all() else sample.used
        return kalman.condense(
            sample.step[used],
            len(sample.times),
            [column[used] for column in design],
            response[used],
            variance[used] if len(variance) > 1 else variance,
            *((self.effect[used], self.effects) if effects and self.effects else ()),
        )

    def forward(self, parameters: Parameters, evidence: kalman.Evidence) -> kalman.Filtered:
        sd, factor = self.structure.start(self.priors)[1], self.step_factor(parameters)
        walk = np.einsum("ikd,jkd->ijd", factor, factor)
        return kalman.run_filter(evidence, np.zeros((len(sd), 1, 1)), np.diag(sd**2)[:, :, None], walk)

    def log_likelihood(self, parameters: Parameters) -> np.ndarray:
        """With the states and year effects integrated out."""
        parts = []
        for some, forward in self._passes(parameters):
            deviance = forward.constant + forward.squares[0, 0]
            if self.effects:
                precision, pull = _about_effects(forward, some["year_sd"])
                explained = (pull * np.linalg.solve(precision, pull)).sum(axis=(1, 2))
                deviance = deviance + np.linalg.slogdet(precision)[1] - explained
            parts.append(-deviance / 2)
        return np.concatenate(parts)

    def conditioned(self, parameters: Parameters, rng: np.random.Generator) -> "Draws":
        """Exact draws of the year effects, then of the states: a fresh walk, corrected by the smoothed difference
        between the data and what that walk would have given (Durbin and Koopman 2002)."""
        states, effects = [], []
        for some, forward in self._passes(parameters):
            evidence, effect = forward.evidence, np.empty((0, len(some["error_sd"])))
            if self.effects:
                precision, pull = _about_effects(forward, some["year_sd"])
                pull = pull + np.linalg.cholesky(precision) @ rng.standard_normal(pull.shape)
                effect = some["year_sd"] * np.linalg.solve(precision, pull)[:, :, 0].T
            path = self._fresh_walk(some, rng)
            noise = rng.standard_normal(path.shape) / np.sqrt(np.where(evidence.precision > 0, evidence.precision, 1))
            gap = evidence.response[:, :, 0] - (evidence.response[:, :, 1:] * effect).sum(axis=2)
            gap = gap - (evidence.loading * path[:, None]).sum(axis=2) - noise
            evidence = dataclasses.replace(evidence, response=gap[:, :, None], remainder=evidence.remainder[:1, :1])
            states.append(path + kalman.smoothed(self.forward(some, evidence))[:, :, 0])
            effects.append(effect)
        mean = self.structure.start(self.priors)[0][:, None]
        return Draws(self, parameters, mean + np.concatenate(states, axis=-1), np.concatenate(effects, axis=-1))

    def from_the_prior(self, size: int, rng: np.random.Generator) -> "Draws":
        structure = self.structure
        parameters = {name: self.priors[name].draw(rng, size) for name in structure.scalars(self.priors)}
        shapes = structure.partial_shapes(self.priors["correlation"].parameters[0]) if structure.pairs else []
        parameters = self.with_correlation(parameters, [2 * rng.beta(shape, shape, size) - 1 for shape in shapes])
        states = structure.start(self.priors)[0][:, None] + self._fresh_walk(parameters, rng)
        return Draws(self, parameters, states, parameters.get("year_sd", 0) * rng.standard_normal((self.effects, size)))

    def _fresh_walk(self, parameters: Parameters, rng: np.random.Generator) -> np.ndarray:
        steps = _steps(self.step_factor(parameters), len(self.sample.times), rng)
        steps[0] = self.structure.start(self.priors)[1][:, None] * rng.standard_normal(steps[0].shape)
        return steps.cumsum(axis=0)

    def _passes(self, parameters: Parameters) -> Iterator[tuple[Parameters, kalman.Filtered]]:
        numbers = len(self.sample.times) * len(self.structure.states) * (1 + self.effects)
        one = {name: values[..., :1] for name, values in parameters.items()}
        if len(self.variance(one)) > 1 or "delta_gap" in parameters:
            numbers = max(numbers, len(self.sample.step))
        for some in chunks(parameters, numbers):
            evidence = self.evidence(some, self.sample.response[:, None], self.variance(some), effects=True)
            yield some, self.forward(some, evidence)


def _about_effects(forward: kalman.Filtered, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior precision of the standardised year effects, and that times their mean; draws first."""
    squares, sd = np.moveaxis(forward.squares, -1, 0), sd[:, None, None]
    return np.eye(squares.shape[1] - 1) + sd**2 * squares[:, 1:, 1:], sd * squares[:, 1:, :1]


def _steps(factor: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return (factor * rng.standard_normal((count, 1, *factor.shape[1:]))).sum(axis=2)


@dataclass(frozen=True, eq=False)
class Draws:
    """Parameters, states (step, state, draw) and year effects (year, draw). Forecasts add steps."""

    space: StateSpace
    parameters: Parameters
    states: np.ndarray
    effects: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return self.space.sample.times[0] + np.arange(len(self.states))

    def some(self, draws: slice) -> "Draws":
        parameters = {name: values[..., draws] for name, values in self.parameters.items()}
        return Draws(self.space, parameters, self.states[..., draws], self.effects[..., draws])

    def year_effects(self) -> np.ndarray:
        """Each measurement's."""
        return self.effects[self.space.effect] if self.space.effects else np.zeros((1, 1))

    def expected(self) -> np.ndarray:
        """The mean of each measurement, on the fitted scale."""
        design, step = self.space.design(self.parameters), self.space.sample.step
        return self.year_effects() + sum(column * self.states[step, i] for i, column in enumerate(design))

    def extended(self, steps: int, rng: np.random.Generator) -> "Draws":
        future = self.states[-1] + _steps(self.space.step_factor(self.parameters), steps, rng).cumsum(axis=0)
        return dataclasses.replace(self, states=np.concatenate([self.states, future]))

    def dataset(self, chains: int) -> xr.Dataset:
        """As the posterior stores them. There the intercept includes the drift."""
        structure, total = self.space.structure, self.states.shape[-1]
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
            names, matrices = list(structure.walking), self.parameters["correlation"]
            stored["correlation"] = by_chain(matrices.T, stored, "coefficient", "other_coefficient")
            stored["rho"] = by_chain(np.array([matrices[pair] for pair in pairs]).T, stored, "pair")
            labels = [f"{names[first]}, {names[second]}" for first, second in pairs]
            stored = stored.assign_coords(coefficient=names, other_coefficient=names, pair=labels)
            stored = stored.squeeze("pair", drop=True) if len(pairs) == 1 else stored
        if self.space.effects:
            stored["year_effect"] = by_chain(self.effects.T, stored, "year")
            stored = stored.assign_coords(year=self.space.sample.years)
        return stored

    @classmethod
    def of(cls, space: StateSpace, posterior: xr.Dataset) -> Self:
        """The inverse of `dataset` and `joined`."""
        structure, sample = space.structure, space.sample
        own = posterior.sel(group=sample.group) if sample.group else posterior
        names = structure.scalars(space.priors) + ["correlation"] * bool(structure.pairs)
        states = np.stack([flat(own[name]).T for name in structure.coefficients], axis=1)
        states = states[~np.isnan(states[:, 0, 0])]
        if structure.drift:
            drift = flat(own["drift"])
            states[:, 0] -= drift * np.arange(len(states))[:, None]
            states = np.concatenate([states, np.broadcast_to(drift, (len(states), 1, len(drift)))], axis=1)
        effects = flat(own["year_effect"].sel(year=sample.years)).T if space.effects else states[:0, 0]
        return cls(space, {name: flat(own[name]).T for name in names}, states, effects)


def joined[Labelled: (xr.Dataset, xr.DataArray)](parts: Sequence[Labelled], groups: Sequence[str]) -> Labelled:
    """The groups side by side, each NaN at the times that it does not cover."""
    if not groups[0]:
        return parts[0]
    whole = xr.concat(
        [part.expand_dims(group=[group]) for part, group in zip(parts, groups, strict=True)], "group", join="outer"
    )
    return whole.transpose("chain", "draw", ...)
