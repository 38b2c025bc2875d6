"""Maximum likelihood for a dynamic regression's error variance and the covariance of its steps (Warren 1993).

The likelihood is that of `smoother.py`, by the prediction error decomposition. It is maximised by L-BFGS-B from several
starts, since it often has a second maximum on the boundary. For each measurement i in time step t,

    y[i] = x[i] . state[t] + Normal(0, error variance),    state[t] = state[t-1] + Normal(0, step covariance)

The "gap" is growth's `delta_gap`, on which the design x depends.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.engines import optimisation
from bayesmon.errors import InputError, listing
from bayesmon.walking.classical import smoother
from bayesmon.walking.classical.smoother import Start, States
from bayesmon.walking.condensed import Condensed, condense
from bayesmon.walking.groups import of_group
from bayesmon.walking.structure import DynamicRegression, Sample

_STARTS = ((0.3, 0.0), (0.03, 0.0), (1.0, 0.9), (0.3, -0.9), (0.03, 0.9))
"""The steps' size, relative to the residual SD about one line for all years, and their correlation."""
_TOLERANCE = 1e-5
"""A fall in the log-likelihood that counts as none."""
_LEAST_LOG_ERROR = -10.0
_MOST_LOG_GAP = 4.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maximum. `parameters` holds error_sd and, if that was estimated too, delta_gap."""

    sample: Sample
    structure: DynamicRegression
    parameters: dict[str, float]
    step_covariance: np.ndarray
    states: dict[str, States]
    log_likelihood: float
    converged: bool
    notices: tuple[str, ...]

    def variances(self) -> dict[str, tuple[float, ...]]:
        """Named as the Bayesian parameters are."""
        names = self.structure.walking
        group = self.sample.group
        step_covariance = self.structure.placement.T @ self.step_covariance @ self.structure.placement
        sd = np.sqrt(np.diag(step_covariance))
        values = {self.label(f"{name}_sd"): value for name, value in zip(names, sd, strict=True)}
        for i, j in self.structure.pairs:
            pair = [names[i], names[j]] if len(names) > 2 else []
            where = ", ".join(filter(None, [group, *pair]))
            rho = np.clip(step_covariance[i, j] / (sd[i] * sd[j]), -1, 1) if sd[i] * sd[j] else np.nan
            values[f"rho[{where}]" if where else "rho"] = rho
        values[self.label("error_sd")] = self.parameters["error_sd"]
        return {name: (float(value),) for name, value in values.items()}

    def label(self, name: str) -> str:
        return f"{name}[{self.sample.group}]" if self.sample.group else name

    def table(self, states: dict[str, States] | None = None, names: tuple[str, ...] = ()) -> pd.DataFrame:
        """A row for each kind of state and time, with the means, variances and covariances."""
        frames = []
        names = names or self.structure.states
        for kind, each in (states or self.states).items():
            frame = {"kind": kind, "time": self.sample.times[0] + np.arange(len(each.mean))}
            frame |= dict(zip(names, each.mean.T, strict=True))
            for i, j in zip(*np.triu_indices(len(names)), strict=True):
                frame[f"var_{names[i]}" if i == j else f"cov_{names[i]}_{names[j]}"] = each.covariance[:, i, j]
            frames.append(pd.DataFrame(frame))
        return pd.concat(frames, ignore_index=True)


def design_matrix(sample: Sample, structure: DynamicRegression, parameters: dict[str, float]) -> np.ndarray:
    """Of shape (measurement, state)."""
    return np.column_stack(structure.design(sample.inputs, parameters))


class _Likelihood:
    """The log-likelihood of points that hold a Cholesky factor of the steps' covariance, log error SD and log gap.

    The factor is unconstrained, so a correlation of -1 or an SD of 0 is an ordinary point. It is that of the
    standardised design, in units of the residual SD about one line for all years; `basis` turns it back.
    """

    def __init__(self, sample: Sample, structure: DynamicRegression, start: Start | None, free_gap: bool) -> None:
        self.sample = sample
        self.structure = structure
        self.free_gap = free_gap
        design = design_matrix(sample, structure, {"delta_gap": 1.0} if free_gap else {})
        self.centre = np.eye(design.shape[1])[0] * sample.response.mean()
        self.start = start and Start(start.mean - self.centre, start.covariance)
        self.response = (sample.response - self.centre[0])[:, None]
        # Steps are searched for at the covariates' means, where intercept and slopes are least entangled.
        sd = np.append(1, design[:, 1:].std(axis=0))
        standard = (design - np.append(0, design[:, 1:].mean(axis=0))) / np.where(sd > 0, sd, 1)
        fitted, _, rank, _ = np.linalg.lstsq(standard, self.response, rcond=1e-6)
        self.residual_sd = float((self.response - standard @ fitted).std())
        if rank < len(sd) or len(design) < rank + 2 or self.residual_sd <= 1e-9 * self.response.std():
            raise InputError(
                f"The measured values{of_group(sample.group)} are too few, or too alike, for maximum likelihood."
            )
        unstandardise = np.diag(1 / sd)
        if "intercept" in structure.walking:
            unstandardise[0, 1:] = -design[:, 1:].mean(axis=0) / sd[1:]
        self.basis = self.residual_sd * unstandardise @ structure.placement
        self.lower = np.tril_indices(len(structure.walking))

    def unpack(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """From (point, number) to the parameters as (point,) and the steps' covariance as (state, state, point)."""
        size = len(self.structure.walking)
        count = len(self.lower[0])
        factor = np.zeros((len(points), size, size))
        factor[:, *self.lower] = points[:, :count]
        factor = self.basis @ factor
        parameters = {"error_sd": self.residual_sd * np.exp(points[:, count])}
        parameters |= {"delta_gap": np.exp(points[:, -1])} if self.free_gap else {}
        return parameters, np.moveaxis(factor @ factor.mT, 0, -1)

    def condensed(self, parameters: dict[str, np.ndarray]) -> Condensed:
        sample = self.sample
        variance = np.atleast_2d(self.structure.variance(sample.batched_inputs, parameters))
        design = self.structure.design(sample.batched_inputs, parameters)
        return condense(sample.step, len(sample.times), design, self.response, variance)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From (point, number) to (point,)."""
        parameters, step_covariance = self.unpack(points)
        log_likelihood = smoother.log_likelihood(self.condensed(parameters), step_covariance, self.start)
        if self.free_gap:
            # The diffuse likelihood depends on the covariate's scale, which the gap changes (Francke et al. 2010).
            log_likelihood += np.log(self.structure.design(self.sample.batched_inputs, parameters)[1].std(axis=0))
        return log_likelihood

    def search(self, size: float, correlation: float) -> tuple[float, np.ndarray]:
        """A local maximum and its point, starting from steps of this relative size and correlation."""
        walking = len(self.structure.walking)
        factor = np.diag(np.where(np.arange(walking) > 0, np.sqrt(1 - correlation**2), 1))
        factor[1:, :1] = correlation
        point = np.concatenate([size * factor[self.lower], [-0.5], [0.0] * self.free_gap])
        bounds = [(-1e3, 1e3)] * len(self.lower[0]) + [(_LEAST_LOG_ERROR, 8)]
        bounds += [(-_MOST_LOG_GAP, _MOST_LOG_GAP)] * self.free_gap
        return optimisation.maximise(self, point, bounds, 1e-5, {"ftol": 1e-13, "gtol": 1e-5, "maxiter": 300})


def maximise(sample: Sample, structure: DynamicRegression, start: Start | None, *, free_gap: bool = False) -> Estimate:
    """The maximum counts as found when two searches reach it. With `free_gap`, growth's delta is estimated too."""
    likelihood = _Likelihood(sample, structure, start, free_gap)
    maxima = sorted((likelihood.search(*first) for first in _STARTS), key=lambda found: -found[0])
    if maxima[0][0] - maxima[1][0] > 0.01:
        maxima += [
            likelihood.search(size, correlation) for size in (0.01, 0.1, 3.0) for correlation in (-0.99, 0.5, 0.99)
        ]
        maxima.sort(key=lambda found: -found[0])
    highest, point = maxima[0]
    # A search only approaches the boundary. Step onto it wherever that costs nothing.
    for i in reversed(range(len(likelihood.lower[0]))):
        trial = np.where(np.arange(len(point)) == i, 0, point)
        point = trial if likelihood(trial[None])[0] > highest - _TOLERANCE else point

    parameters, step_covariance = likelihood.unpack(point[None])
    data = likelihood.condensed(parameters)
    states = smoother.smooth(data, step_covariance[..., 0], likelihood.start)
    return Estimate(
        sample,
        structure,
        {name: float(values[0]) for name, values in parameters.items()},
        step_covariance[..., 0],
        {kind: States(each.mean + likelihood.centre, each.covariance) for kind, each in states.items()},
        float(smoother.log_likelihood(data, step_covariance, likelihood.start)[0]),
        converged=bool(highest - maxima[1][0] <= 0.01),
        notices=tuple(_boundaries(likelihood, point, step_covariance[..., 0])),
    )


def _boundaries(likelihood: _Likelihood, point: np.ndarray, step_covariance: np.ndarray) -> list[str]:
    """A notice for each estimate that lies at the edge of its range."""
    structure = likelihood.structure
    where = of_group(likelihood.sample.group)
    step_covariance = structure.placement.T @ step_covariance @ structure.placement
    sd = np.sqrt(np.diag(step_covariance))
    notices = []
    at_zero = [f"{name}_sd" for name, value in zip(structure.walking, sd, strict=True) if value == 0]
    smaller = point - np.eye(len(point))[len(likelihood.lower[0])]
    if np.diff(likelihood(np.stack([point, smaller])))[0] > -1e-3:  # an error SD e times smaller fits as well
        at_zero.append("error_sd")
    if at_zero:
        notices.append(f"The classical estimate of {listing(at_zero)}{where} is zero, so its intervals are too narrow.")
    correlation = step_covariance[np.ix_(sd > 0, sd > 0)] / np.outer(sd[sd > 0], sd[sd > 0])
    if len(correlation) > 1 and np.linalg.eigvalsh(correlation)[0] < 1e-8:
        value = f"{correlation[0, 1]:+.0f}" if len(correlation) == 2 else "singular"
        notices.append(
            f"The classical correlation of the steps{where} is {value}, on the boundary: the coefficients move in "
            "lockstep, and the intervals are too narrow. The data say little about this correlation."
        )
    if likelihood.free_gap and abs(point[-1]) > _MOST_LOG_GAP - 0.01:
        notices.append(f"The classical delta{where} is at the end of its range. Fix it with --delta.")
    return notices
