"""A linear mixed model with left-censored values, fitted by maximum likelihood.

    y[i] = X[year[i]] b + u[year[i]] + e[i],    u ~ Normal(0, year_sd),    e[i] ~ Normal(0, sample_sd^2 + known[i])

A censored y is the limit that the value lies below. A year's measured values are jointly normal. Given those, u is
normal too, and the chance of the year's censored values is integrated over it on a grid (Hughes 1999, Biometrics 55:
625-629, has the model). With one value a year the two SDs cannot be told apart, and one stands for both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Evenly spaced, since the integrand is nearly a step when a year's samples agree closely.
_GRID = np.linspace(-7, 7, 281)
_LOG_WEIGHTS = -(_GRID**2) / 2 - np.logaddexp.reduce(-(_GRID**2) / 2)
_LEAST_VARIANCE = 1e-8
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Measurements:
    """Arrays of shape (measurement,). `log_sd` is the known analytical error of the logarithm."""

    year: np.ndarray
    log: np.ndarray
    censored: np.ndarray
    log_sd: np.ndarray

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.year)

    @cached_property
    def measured_years(self) -> np.ndarray:
        """The years with a value that is not censored."""
        return np.unique(self.year[~self.censored])

    @cached_property
    def year_index(self) -> np.ndarray:
        return np.searchsorted(self.years, self.year)

    def since(self, first: float) -> "Measurements":
        kept = self.year >= first
        return Measurements(self.year[kept], self.log[kept], self.censored[kept], self.log_sd[kept])


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The estimate of b, its covariance with the SDs held at their estimates, and minus twice the log-likelihood."""

    coefficients: np.ndarray
    covariance: np.ndarray
    sds: np.ndarray
    deviance: float


def deviance(data: Measurements, means: np.ndarray, sample_sd: float, year_sd: float = 0.0) -> float:
    """Minus twice the log-likelihood. `means` is X b, of shape (year,).

    With a year's `precision` = sum(1 / variance) and `score` = sum(residual / variance) over its measured values, its
    effect u is Normal(effect_variance x score, effect_variance). That gives the measured values' density in closed
    form, and is the distribution over which the censored ones are integrated.
    """
    from scipy.special import log_ndtr, logsumexp

    index = data.year_index
    residual = data.log - means[index]
    variance = sample_sd**2 + data.log_sd**2 + _LEAST_VARIANCE
    measured = ~data.censored
    precision = np.bincount(index, measured / variance)
    score = np.bincount(index, measured * residual / variance)
    effect_variance = year_sd**2 / (1 + year_sd**2 * precision)
    total = (np.log(2 * np.pi * variance) + residual**2 / variance)[measured].sum()
    total += (np.log1p(year_sd**2 * precision) - effect_variance * score**2).sum()
    if data.censored.any():
        effects = (effect_variance * score)[:, None] + np.sqrt(effect_variance)[:, None] * _GRID
        below = index[data.censored]
        z = (residual[data.censored, None] - effects[below]) / np.sqrt(variance[data.censored, None])
        by_year = (np.unique(below)[:, None] == below) @ log_ndtr(z)
        total -= 2 * logsumexp(by_year + _LOG_WEIGHTS, axis=1).sum()
    return float(total)


def fit_mixed_model(data: Measurements, design: np.ndarray) -> MixedModel:
    """Maximum likelihood by BFGS. `design` is X, of shape (year, coefficient), with columns of about unit size.

    The covariance is the inverse of the observed information for b, by central differences.
    """
    from scipy.optimize import minimize

    size = design.shape[1]
    start = np.linalg.lstsq(design[data.year_index], data.log)[0]
    residual_sd = max(float(np.std(data.log - design[data.year_index] @ start)), 0.01)
    replicated = len(data.year) > len(data.years)

    def objective(parameters: np.ndarray) -> float:
        return deviance(data, design @ parameters[:size], *parameters[size:])

    # An SD enters as its square, so zero needs no bound. The likelihood can have one peak there and one away from it.
    shares = [(0.9, 0.3), (0.4, 0.9)] if replicated else [(1.0,)]
    found = [minimize(objective, np.append(start, residual_sd * np.array(share)), method="BFGS") for share in shares]
    best = min(found, key=lambda result: result.fun)
    steps = _STEP * residual_sd * np.eye(len(best.x))[:size]
    differences = [
        [sum(i * j * objective(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for b in steps] for a in steps
    ]
    # A second difference spans 4 steps squared, and the deviance is twice the negative log-likelihood.
    information = np.array(differences) / (8 * (_STEP * residual_sd) ** 2)
    return MixedModel(best.x[:size], np.linalg.inv(information), abs(best.x[size:]), float(best.fun))
