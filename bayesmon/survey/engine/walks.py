"""The survey model for given parameters: a local-level model for each stratum (Durbin and Koopman 2012, chapter 2).

    value[j] = walk[time of j] + drift * elapsed[j] + effects . covariates[j] + log scale[survey of j] + error[j]

The Kalman filter's first state is the walk. The others are constants with normal priors. A slot is a place in a
stratum's list of values, which is padded to the length of the longest. Arrays are (slot, draw, stratum), with the slots
in time order, unless they are said to be otherwise. V stands for the covariance of a stratum's values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, arrays
from bayesmon.core.priors import Prior
from bayesmon.engines.kalman import KalmanFilter
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.engine.layout import Layout
from bayesmon.survey.priors import SurveyStructure

STATE_DIMS = {
    "log_index": ("stratum", "time"),
    "drift": ("stratum",),
    "term_effect": ("term", "stratum"),
    "scale_deviation": ("further_survey", "stratum"),
}
_CHUNK_CELLS = 300_000


class SurveyStateSpace:
    """The data in time order, as (slot, 1, stratum): the axis of length one is for the draws.

    It has the arrays of the `Layout` under the same names.

    Attributes
    ----------
    position
        Where each slot lies in the `Layout`, as (stratum, slot).
    years
        Years since the first time, for each of the data's times.
    censored
        Marks the zeros, as (slot, stratum).
    gap, size
        The years since the slot before, and the stratum's relative log size during them.
    covariates
        Those of the drivers and any intervention, as (term, slot, 1, stratum).
    """

    def __init__(self, data: SurveyData, structure: SurveyStructure, priors: dict[str, Prior]) -> None:
        self.data = data
        self.structure = structure
        self.priors = priors
        self.layout = layout = Layout.of(data)
        order = np.argsort(np.where(layout.used, layout.row, len(data.rows)), axis=1, kind="stable")
        self.position = order[:, : layout.used.sum(axis=1).max()]
        self.used = self.in_time_order(layout.used[None])
        self.value = self.in_time_order(layout.value[None])
        self.elapsed = self.in_time_order(layout.elapsed[None])
        self.stated_variance = self.in_time_order(layout.stated_variance[None])
        self.survey = self.in_time_order(layout.survey[None])
        self.step = self.in_time_order(layout.step[None])
        self.row = self.in_time_order(layout.row[None])
        self.censored = (layout.censored > self.position.T) & self.used[:, 0]
        self.gap = self.used * np.diff(self.elapsed, axis=0, prepend=0)
        self.size = np.take_along_axis(data.size.T[:, None], self.step, axis=0)
        self.years = (data.times - data.times[0]).astype(float)
        self.covariates = self.used * structure.terms.covariates(data.times)[:, self.step]

    def in_time_order(self, by_slot: np.ndarray) -> np.ndarray:
        """An array of (draw, stratum, slot of the layout) as (slot in time order, draw, stratum)."""
        return np.ascontiguousarray(np.take_along_axis(by_slot, self.position[None], axis=2).transpose(2, 0, 1))

    def by_slot(self, ordered: np.ndarray, padding: float) -> np.ndarray:
        """The inverse of `in_time_order`."""
        result = np.full((ordered.shape[1], *self.layout.used.shape), padding, dtype=float)
        np.put_along_axis(result, self.position[None], np.where(self.used, ordered, padding).transpose(1, 2, 0), axis=2)
        return result

    def by_row(self, ordered: np.ndarray) -> np.ndarray:
        """An array of (slot, draw, stratum) as (draw, row of the data), with NaN for rows not in use."""
        used = self.used[:, 0]
        result = np.full((ordered.shape[1], len(self.data.rows)), np.nan)
        result[:, self.row[:, 0][used]] = ordered.transpose(1, 0, 2)[:, used]
        return result

    def chunks(self, draws: xr.Dataset) -> Iterator["Walks"]:
        """The walks for a few draws at a time."""
        values = arrays(draws)
        step = max(1, _CHUNK_CELLS // (len(self.data.strata) * max(len(self.years), len(self.used))))
        for start in range(0, len(values["process_sd"]), step):
            yield Walks(self, {name: array[start : start + step] for name, array in values.items()})


@dataclass(frozen=True, eq=False)
class Walks:
    """Every stratum's walk, given `values` under the names and in the shapes of the posterior.

    A drift, the terms' effects and a further survey's scale in each stratum are taken from `values` if they are there.
    Otherwise they are Gaussian states beside the walk. Log values are centred as in `Layout`.
    """

    space: SurveyStateSpace
    values: Arrays

    @property
    def shape(self) -> tuple[int, int]:
        """Draws and strata."""
        return len(self.values["process_sd"]), len(self.space.data.strata)

    def process_sd(self, size: np.ndarray) -> np.ndarray:
        """The process SD (..., draw, stratum) at these log sizes (..., 1, stratum): sd exp(-size_exponent size)."""
        sd = self._parameter("process_sd")[:, self.space.structure.group_of_stratum]
        if self.space.structure.by_size:
            return sd * np.exp(-self._parameter("size_exponent") * size)
        return np.broadcast_to(sd, (*size.shape[:-2], *self.shape))

    @cached_property
    def yearly_sd(self) -> np.ndarray:
        """The process SD during the step to each time, as (draw, stratum, time)."""
        return self.process_sd(self.space.data.size.T[:, None]).transpose(1, 2, 0)

    @cached_property
    def latest_sd(self) -> np.ndarray:
        """The process SD at each stratum's latest size, as (draw, stratum)."""
        return self.process_sd(self.space.data.size[None, :, -1])

    @cached_property
    def drift(self) -> np.ndarray:
        """The known drift, or its prior mean, as (draw, stratum)."""
        mean = self.space.priors["drift"].parameters[0] if self._drift_is_a_state else 0
        return np.broadcast_to(self._parameter("drift") + mean, self.shape)

    @cached_property
    def log_scale(self) -> np.ndarray:
        """The log scale of each survey, less its offset, as (draw, survey). The main survey's is 0."""
        return np.pad(self._parameter("scale_shift"), ((0, 0), (1, 0)))

    @cached_property
    def estimated_variance(self) -> np.ndarray:
        """Each survey's error variance beyond what is stated, as (draw, survey)."""
        stated = self.space.data.stated
        error_sd = self._parameter("error_sd")
        if self.space.structure.theta_prior:
            theta = self._parameter("theta")
            error_sd = self._parameter("process_sd") * np.sqrt(theta) / (1 - theta)
        variance = np.zeros((self.shape[0], len(stated)))
        variance[:, ~stated] = error_sd**2
        variance[:, stated] = self._parameter("extra_sd") ** 2
        return variance

    @cached_property
    def error_variance(self) -> np.ndarray:
        """The stated plus the estimated variance of each error, before any Student-t inflation; 1 for padding."""
        space = self.space
        by_size = np.exp(-2 * self._parameter("size_exponent") * space.data.size.mean(axis=1))
        factor = np.where(space.data.stated[space.survey], 1, by_size)
        return np.where(space.used, space.stated_variance + factor * self._by_survey(self.estimated_variance), 1)

    @cached_property
    def inflated_variance(self) -> np.ndarray:
        """The error variance, times any Student-t factor."""
        if "error_inflation" not in self.values:
            return self.error_variance
        inflation = self.space.in_time_order(self.values["error_inflation"])
        return self.error_variance * np.where(self.space.used, inflation, 1)

    @cached_property
    def shift(self) -> np.ndarray:
        """How far each slot's value is known to lie above the walk: by its survey's scale, and by any terms."""
        shift = self._by_survey(self.log_scale)
        if self._effects_are_states:
            shift = shift + self.space.priors["term_effect"].parameters[0] * self.space.covariates.sum(axis=0)
        elif self.space.structure.terms:
            effects = self.values["term_effect"].transpose(1, 0, 2)[:, None]
            shift = shift + (effects * self.space.covariates).sum(axis=0)
        if "scale_deviation" in self.values:
            deviation = np.pad(self.values["scale_deviation"], ((0, 0), (1, 0), (0, 0))).transpose(1, 0, 2)
            shift = shift + np.take_along_axis(deviation, self.space.survey, axis=0)
        return shift

    @cached_property
    def mean(self) -> np.ndarray:
        """The prior mean of each value."""
        space = self.space
        return space.used * (space.priors["start"].parameters[0] + self.drift * space.elapsed + self.shift)

    @cached_property
    def residuals(self) -> np.ndarray:
        """The values less their means. A zero is at its limit, or below it by its `shortfall` if that is known."""
        residuals = self.space.value - self.mean
        if "shortfall" in self.values:
            layout = self.space.layout
            shortfall = np.pad(self.values["shortfall"], ((0, 0), (0, 0), (0, layout.used.shape[1] - layout.censored)))
            residuals -= self.space.used * self.space.in_time_order(shortfall)
        return residuals

    @cached_property
    def filter(self) -> KalmanFilter:
        """The Kalman filter for the `residuals`, in which only the first state moves."""
        start_covariance = np.eye(len(self._state_sds))[:, :, None, None] * self._state_sds**2
        steps = self.space.gap * self.process_sd(self.space.size) ** 2
        return KalmanFilter.of(
            self._design, start_covariance, dict(enumerate(steps[:, None, None])), self.inflated_variance
        )

    @property
    def normals_needed(self) -> int:
        """How many standard normals `states` takes for a draw and stratum: for constants, steps and errors."""
        return len(self._state_sds) + len(self.space.years) + len(self.space.used)

    def states(self, normals: np.ndarray, residuals: np.ndarray | None) -> Arrays:
        """A posterior draw by the simulation smoother (Durbin and Koopman 2002); with no `residuals`, a prior draw.

            state = prior draw + Cov(state, values) V^-1 (residuals - values simulated from the prior draw)

        `normals` is (draw, stratum, `normals_needed`). Returns `log_index` and the constants that are states, each
        with the draws and then its `STATE_DIMS`.
        """
        space = self.space
        sds = self._state_sds
        first, steps, noise = np.split(normals, np.cumsum([len(sds), len(space.years)]), axis=2)
        constants = sds * first.transpose(2, 0, 1)
        step_sd = self.yearly_sd * np.sqrt(np.diff(space.years, prepend=0))
        steps = step_sd * steps
        if residuals is not None:
            simulated = space.used * self.at_slots(steps.cumsum(axis=2)) + (self._design * constants).sum(axis=1)
            simulated += np.sqrt(self.inflated_variance) * noise.transpose(2, 0, 1)
            # Cov(state, value j) is the state's prior variance times what multiplies it in value j.
            weights = space.used * self.filter.solve(residuals - simulated)
            constants = constants + sds**2 * (self._design * weights[:, None]).sum(axis=0)
            not_earlier = (space.step.transpose(2, 0, 1) >= np.arange(len(space.years))).astype(float)
            steps += step_sd**2 * (np.ascontiguousarray(weights.T) @ not_earlier).transpose(1, 0, 2)

        states = {}
        drift = self.drift
        if self._drift_is_a_state:
            drift = states["drift"] = drift + constants[1]
        further = constants[1 + self._drift_is_a_state :].transpose(1, 0, 2)
        effects, scales = np.split(further, [len(space.covariates) * self._effects_are_states], axis=1)
        if self._effects_are_states:
            states["term_effect"] = space.priors["term_effect"].parameters[0] + effects
        if self._scales_are_states:
            states["scale_deviation"] = scales
        start = space.data.centre + space.priors["start"].parameters[0] + constants[0]
        return states | {"log_index": start[:, :, None] + drift[:, :, None] * space.years + steps.cumsum(axis=2)}

    def at_slots(self, paths: np.ndarray) -> np.ndarray:
        """Paths of (draw, stratum, time), read at each slot."""
        return np.take_along_axis(paths.transpose(2, 0, 1), self.space.step, axis=0)

    def expected(self, log_index: np.ndarray) -> np.ndarray:
        """Each slot's value without its error, if the strata's true log indices were these."""
        return self.space.used * (self.at_slots(log_index) - self.space.data.centre + self.shift)

    @property
    def _drift_is_a_state(self) -> bool:
        return self.space.structure.drift and "drift" not in self.values

    @property
    def _effects_are_states(self) -> bool:
        return bool(self.space.structure.terms) and "term_effect" not in self.values

    @property
    def _scales_are_states(self) -> bool:
        return self.space.structure.scale_by_stratum and "scale_deviation" not in self.values

    @cached_property
    def _state_sds(self) -> np.ndarray:
        """Prior SDs (state, draw, stratum) of the start and of whichever drift, effects and scales are states."""
        priors = self.space.priors
        sds: list[float | np.ndarray] = [priors["start"].parameters[1]]
        if self._drift_is_a_state:
            sds.append(priors["drift"].parameters[1])
        if self._effects_are_states:
            sds += [priors["term_effect"].parameters[1]] * len(self.space.covariates)
        if self._scales_are_states:
            sds += [self._parameter("scale_sd")] * (len(self.space.data.surveys) - 1)
        return np.stack([np.broadcast_to(sd, self.shape) for sd in sds])

    @cached_property
    def _design(self) -> np.ndarray:
        """The filter's design: what multiplies each state in each slot, as (slot, state, 1, stratum)."""
        space = self.space
        rows = [space.used, *([space.elapsed] if self._drift_is_a_state else [])]
        if self._effects_are_states:
            rows += list(space.covariates)
        if self._scales_are_states:
            rows += [space.survey == survey for survey in range(1, len(space.data.surveys))]
        return np.stack(rows, axis=1).astype(float)

    def _parameter(self, name: str) -> np.ndarray:
        """A parameter as (draw, one or more), which is 0 if the model lacks it."""
        return self.values.get(name, np.zeros(self.shape[0])).reshape(self.shape[0], -1)

    def _by_survey(self, values: np.ndarray) -> np.ndarray:
        """Each slot's own entry of an array of (draw, survey), broadcastable to (slot, draw, stratum)."""
        if len(self.space.data.surveys) == 1:
            return values[None, :, :1]
        return values[:, self.space.survey[:, 0]].transpose(1, 0, 2)
