"""Maximum likelihood for the error's variance and the covariance of the steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bayesmon.errors import InputError, listing
from bayesmon.walking import kalman
from bayesmon.walking.classical import smoother
from bayesmon.walking.classical.smoother import Start, States
from bayesmon.walking.groups import of_group
from bayesmon.walking.structure import DynamicRegression, Sample

_STARTS = ((0.3, 0.0), (0.03, 0.0), (1.0, 0.9), (0.3, -0.9), (0.03, 0.9))
"""The steps' size, relative to the scatter about one line for all years, and their correlation."""
_SAME_HEIGHT = 1e-5
_SMALLEST_ERROR = -10.0
_WIDEST_GAP = 4.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maximum. `parameters` holds error_sd and, if that was estimated too, delta_gap."""

    sample: Sample
    structure: DynamicRegression
    parameters: dict[str, float]
    walk: np.ndarray
    states: dict[str, States]
    log_likelihood: float
    converged: bool
    notices: tuple[str, ...]

    def variances(self) -> dict[str, tuple[float, ...]]:
        """Named as the Bayesian parameters are."""
        names, group = self.structure.walking, self.sample.group
        walk = self.structure.placement.T @ self.walk @ self.structure.placement
        sd = np.sqrt(np.diag(walk))
        values = {self.label(f"{name}_sd"): value for name, value in zip(names, sd, strict=True)}
        for i, j in self.structure.pairs:
            where = ", ".join([*[group] * bool(group), *([names[i], names[j]] if len(names) > 2 else [])])
            rho = np.clip(walk[i, j] / (sd[i] * sd[j]), -1, 1) if sd[i] * sd[j] else np.nan
            values[f"rho[{where}]" if where else "rho"] = rho
        values[self.label("error_sd")] = self.parameters["error_sd"]
        return {name: (float(value),) for name, value in values.items()}

    def label(self, name: str) -> str:
        return f"{name}[{self.sample.group}]" if self.sample.group else name

    def table(self, states: dict[str, States] | None = None, names: tuple[str, ...] = ()) -> pd.DataFrame:
        """A row for each kind of state and time, with the means, variances and covariances."""
        frames, names = [], names or self.structure.states
        for kind, each in (states or self.states).items():
            frame = {"kind": kind, "time": self.sample.times[0] + np.arange(len(each.mean))}
            frame |= dict(zip(names, each.mean.T, strict=True))
            for i, j in zip(*np.triu_indices(len(names)), strict=True):
                frame[f"var_{names[i]}" if i == j else f"cov_{names[i]}_{names[j]}"] = each.covariance[:, i, j]
            frames.append(pd.DataFrame(frame))
        return pd.concat(frames, ignore_index=True)


def design_matrix(sample: Sample, structure: DynamicRegression, parameters: dict[str, float]) -> np.ndarray:
    return np.column_stack(structure.design(sample.inputs, parameters))


class _Likelihood:
    """Of points that hold a Cholesky factor of the steps' covariance, the log error SD, and perhaps the log gap.

    The factor is unconstrained, so a correlation of -1 or an SD of 0 is an ordinary point.
    """

    def __init__(self, sample: Sample, structure: DynamicRegression, start: Start | None, free_gap: bool) -> None:
        self.sample, self.structure, self.free_gap = sample, structure, free_gap
        design = design_matrix(sample, structure, {"delta_gap": 1.0} if free_gap else {})
        self.centre = np.eye(design.shape[1])[0] * sample.response.mean()
        self.start = start and Start(start.mean - self.centre, start.covariance)
        self.response = (sample.response - self.centre[0])[:, None]
        # Steps are searched for at the covariates' means, where intercept and slopes are least entangled.
        sd = np.append(1, design[:, 1:].std(axis=0))
        standard = (design - np.append(0, design[:, 1:].mean(axis=0))) / np.where(sd > 0, sd, 1)
        fitted, _, rank, _ = np.linalg.lstsq(standard, self.response, rcond=1e-6)
        self.scatter = float((self.response - standard @ fitted).std())
        if rank < len(sd) or len(design) < rank + 2 or self.scatter <= 1e-9 * self.response.std():
            raise InputError(
                f"The measured values{of_group(sample.group)} are too few, or too alike, for maximum likelihood."
            )
        uncentre = np.diag(1 / sd)
        if "intercept" in structure.walking:
            uncentre[0, 1:] = -design[:, 1:].mean(axis=0) / sd[1:]
        self.basis = self.scatter * uncentre @ structure.placement
        self.lower = np.tril_indices(len(structure.walking))

    def unpack(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        size, count = len(self.structure.walking), len(self.lower[0])
        factor = np.zeros((len(points), size, size))
        factor[:, *self.lower] = points[:, :count]
        factor = self.basis @ factor
        parameters = {"error_sd": self.scatter * np.exp(points[:, count])}
        parameters |= {"delta_gap": np.exp(points[:, -1])} if self.free_gap else {}
        return parameters, np.moveaxis(factor @ factor.mT, 0, -1)

    def evidence(self, parameters: dict[str, np.ndarray]) -> kalman.Evidence:
        sample, inputs = self.sample, self.sample.batched_inputs
        variance = np.atleast_2d(self.structure.variance(inputs, parameters))
        design = self.structure.design(inputs, parameters)
        return kalman.condense(sample.step, len(sample.times), design, self.response, variance)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        parameters, walk = self.unpack(points)
        heights = smoother.log_likelihood(self.evidence(parameters), walk, self.start)
        if self.free_gap:
            # The diffuse likelihood depends on the covariate's scale, which the gap changes (Francke et al. 2010).
            heights = heights + np.log(self.structure.design(self.sample.batched_inputs, parameters)[1].std(axis=0))
        return heights

    def climb(self, size: float, correlation: float) -> tuple[float, np.ndarray]:
        walking = len(self.structure.walking)
        factor = np.diag(np.where(np.arange(walking) > 0, np.sqrt(1 - correlation**2), 1))
        factor[1:, :1] = correlation
        point = np.concatenate([size * factor[self.lower], [-0.5], [0.0] * self.free_gap])
        bounds = [(-1e3, 1e3)] * len(self.lower[0]) + [(_SMALLEST_ERROR, 8)]
        bounds += [(-_WIDEST_GAP, _WIDEST_GAP)] * self.free_gap

        def depth_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            nudges = 1e-5 * np.eye(len(point))
            depths = -self(np.vstack([point, point + nudges, point - nudges]))
            return depths[0], (depths[1 : len(point) + 1] - depths[len(point) + 1 :]) / 2e-5

        options = {"ftol": 1e-13, "gtol": 1e-5, "maxiter": 300}
        found = minimize(depth_and_gradient, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return -found.fun, found.x


def maximise(sample: Sample, structure: DynamicRegression, start: Start | None, *, free_gap: bool = False) -> Estimate:
    """Climb from several starts. The maximum counts as found when two of them reach it."""
    likelihood = _Likelihood(sample, structure, start, free_gap)
    climbs = sorted((likelihood.climb(*first) for first in _STARTS), key=lambda climb: -climb[0])
    if climbs[0][0] - climbs[1][0] > 0.01:
        climbs += [
            likelihood.climb(size, correlation) for size in (0.01, 0.1, 3.0) for correlation in (-0.99, 0.5, 0.99)
        ]
        climbs.sort(key=lambda climb: -climb[0])
    height, point = climbs[0]
    # A search only approaches the boundary. Step onto it wherever that costs nothing.
    for i in reversed(range(len(likelihood.lower[0]))):
        trial = np.where(np.arange(len(point)) == i, 0, point)
        point = trial if likelihood(trial[None])[0] > height - _SAME_HEIGHT else point

    parameters, walk = likelihood.unpack(point[None])
    evidence = likelihood.evidence(parameters)
    states = smoother.smooth(evidence, walk[..., 0], likelihood.start)
    return Estimate(
        sample,
        structure,
        {name: float(values[0]) for name, values in parameters.items()},
        walk[..., 0],
        {kind: States(each.mean + likelihood.centre, each.covariance) for kind, each in states.items()},
        float(smoother.log_likelihood(evidence, walk, likelihood.start)[0]),
        converged=bool(height - climbs[1][0] <= 0.01),
        notices=tuple(_boundaries(likelihood, point, walk[..., 0])),
    )


def _boundaries(likelihood: _Likelihood, point: np.ndarray, walk: np.ndarray) -> list[str]:
    structure, where = likelihood.structure, of_group(likelihood.sample.group)
    walk = structure.placement.T @ walk @ structure.placement
    sd, notices = np.sqrt(np.diag(walk)), []
    still = [f"{name}_sd" for name, value in zip(structure.walking, sd, strict=True) if value == 0]
    smaller = point - np.eye(len(point))[len(likelihood.lower[0])]
    still += ["error_sd"] * bool(np.diff(likelihood(np.stack([point, smaller])))[0] > -1e-3)
    if still:
        notices.append(f"The classical estimate of {listing(still)}{where} is zero, so its intervals are too narrow.")
    correlation = walk[np.ix_(sd > 0, sd > 0)] / np.outer(sd[sd > 0], sd[sd > 0])
    if len(correlation) > 1 and np.linalg.eigvalsh(correlation)[0] < 1e-8:
        value = f"{correlation[0, 1]:+.0f}" if len(correlation) == 2 else "singular"
        notices.append(
            f"The classical correlation of the steps{where} is {value}, on the boundary: the coefficients move in "
            "lockstep, and the intervals are too narrow. The data say little about this correlation."
        )
    if likelihood.free_gap and abs(point[-1]) > _WIDEST_GAP - 0.01:
        notices.append(f"The classical delta{where} is at the end of its range. Fix it with --delta.")
    return notices
