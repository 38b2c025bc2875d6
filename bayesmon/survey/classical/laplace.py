"""The likelihood when a survey sees sums of strata, by the Laplace approximation, as TMB computes it for rema.

The log of a sum is not linear in the log indices x, so they cannot be integrated out exactly. With f(x) minus their
joint log density with the data, and H its Hessian at the minimum (Kristensen et al. 2016),

    -log likelihood = min f + log det(H) / 2

`logs` is the vector of log SDs and log scales that `Parameters` describes.
"""

import numpy as np
import pandas as pd

from bayesmon.engines.totals import log_sum
from bayesmon.survey.classical.parameters import Parameters
from bayesmon.survey.data.checked import Sums

_MOST_STEPS = 100


class _Block:
    """Strata that sums tie together. Their states are, for each in turn, its log indices and then any drift.

    Attributes
    ----------
    unit_precision
        The precision of one stratum's `width` states, for a process SD of 1.
    places, excluded
        As (row, stratum): the states at each row's time, and minus infinity for the strata that it does not cover.
    mode
        The states, (stratum x width,), at the last minimum of f, from which the next search starts.
    """

    def __init__(self, parameters: Parameters, rows: pd.DataFrame, members: np.ndarray, strata: np.ndarray) -> None:
        data = parameters.data
        self.parameters = parameters
        self.strata = strata
        self.rows = {name: rows[name].to_numpy() for name in ("unit", "survey", "step", "log", "log_sd")}
        self.gaps = np.diff(data.times).astype(float)
        steps = np.diff(np.eye(len(data.times)), axis=0)
        steps = np.column_stack([steps, -self.gaps]) if parameters.structure.drift else steps
        self.unit_precision = steps.T / self.gaps @ steps
        self.width = steps.shape[1]
        self.excluded = np.where(members[self.rows["unit"]][:, strata], 0, -np.inf)
        self.places = np.arange(len(strata)) * self.width + self.rows["step"][:, None]
        self.mode = (data.centre[strata, None] * (np.arange(self.width) < len(data.times))).ravel()

    def solve(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Move `mode` to the minimum of f by Newton's method. Gives minus the log-likelihood, and H."""
        from scipy.linalg import cho_factor, cho_solve

        rows = self.rows
        step_variance = self.parameters.step_variance(logs)[self.strata]
        values = rows["log"] - self.parameters.log_scale(logs)[rows["survey"], rows["unit"]]
        # As in rema, an extra error is a CV whose square adds to that of the stated one.
        extra = self.parameters.extra_variance(logs)[rows["survey"]]
        stated = rows["log_sd"] ** 2
        variance = np.where(self.parameters.data.stated[rows["survey"]], np.log(np.exp(stated) + extra), stated + extra)
        prior = np.kron(np.diag(1 / step_variance), self.unit_precision)

        def objective(states: np.ndarray) -> float:
            """f, without the terms that do not depend on the states."""
            errors = values - log_sum(states[self.places] + self.excluded)
            return float(states @ prior @ states + errors @ (errors / variance)) / 2

        for _ in range(_MOST_STEPS):
            # The gradient of a log sum is its parts' shares s, and its Hessian is diag(s) - s s'.
            parts = self.mode[self.places] + self.excluded
            shares = np.exp(parts - log_sum(parts)[:, None])
            score = (values - log_sum(parts)) / variance
            data_gradient = np.bincount(self.places.ravel(), (score[:, None] * shares).ravel(), len(prior))
            outer = shares[:, :, None] * shares[:, None, :]
            gauss_newton = outer / variance[:, None, None]
            second_order = score[:, None, None] * (shares[:, :, None] * np.eye(len(self.strata)) - outer)
            try:
                hessian = self._plus_rows(prior, gauss_newton - second_order)
                factor = cho_factor(hessian)
            except np.linalg.LinAlgError:  # far from the mode, Gauss-Newton still leads downhill
                hessian = self._plus_rows(prior, gauss_newton)
                factor = cho_factor(hessian)
            step = cho_solve(factor, prior @ self.mode - data_gradient)
            if abs(step).max() < 1e-9:
                break
            before = objective(self.mode)
            while abs(step).max() > 1e-4 and objective(self.mode - step) > before:
                step /= 2
            self.mode = self.mode - step
        constants = np.log(variance).sum() + len(self.gaps) * np.log(step_variance).sum()
        return objective(self.mode) + constants / 2 + np.log(np.diag(factor[0])).sum(), hessian

    def _plus_rows(self, prior: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        """The prior's precision, with each row's (stratum, stratum) matrix added at its `places`."""
        cells = self.places[:, :, None] * len(prior) + self.places[:, None, :]
        return prior + np.bincount(cells.ravel(), by_row.ravel(), prior.size).reshape(prior.shape)


class LaplaceLikelihood:
    """Called with `logs`, it gives minus the log-likelihood, summed over the independent blocks of strata."""

    def __init__(self, parameters: Parameters, sums: Sums) -> None:
        data = self.data = parameters.data
        direct = data.seen[~data.seen["censored"]]
        rows = pd.concat(
            [direct.assign(unit=direct["stratum"]), sums.rows.assign(unit=len(data.strata) + sums.rows["sum"])]
        )
        members = np.vstack([np.eye(len(data.strata), dtype=bool), sums.members])
        owner = data.blocks[members.argmax(axis=1)][rows["unit"]]
        self.blocks = [
            _Block(parameters, rows[owner == block], members, np.flatnonzero(data.blocks == block))
            for block in np.unique(data.blocks)
        ]

    def __call__(self, logs: np.ndarray) -> float:
        return sum(block.solve(logs)[0] for block in self.blocks)

    def smooth(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states' mode, (stratum, time + 1), and their covariance from H, (stratum, stratum, time + 1).

        The last place is the drift's.
        """
        count = len(self.data.strata)
        places = len(self.data.times) + 1
        mean = np.zeros((count, places))
        covariance = np.zeros((count, count, places))
        for block in self.blocks:
            shape = (len(block.strata), block.width)
            inverse = np.linalg.inv(block.solve(logs)[1]).reshape(*shape, *shape)
            mean[block.strata, : block.width] = block.mode.reshape(shape)
            covariance[block.strata[:, None], block.strata, : block.width] = np.einsum("strt->srt", inverse)
        return mean, covariance
