"""Predictive tail probabilities in closed form, for normal years under the reference prior and many series at once.

With n independent baseline years, let z be a later value against their sample mean and SD. From the posterior of a
normal mean and variance (Gelman et al. 2013, 3.2) it follows that

    z / sqrt(1 + 1/n) ~ Student(n - 1),    P(departure > size) = P(noncentral t(n - 1, size sqrt(n)) < z sqrt(n))
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import nctdtr, softmax, stdtr

from bayesmon.anomaly.classical import baseline_z

_CORRELATIONS = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True, eq=False)
class ExactJudgement:
    """For each year outside the baseline: its z, two-sided tail probability, flag, and P(|departure| > size)."""

    z: np.ndarray
    tail: np.ndarray
    flagged: np.ndarray
    beyond: np.ndarray


def judge(values: np.ndarray, baseline: np.ndarray, *, alpha: float = 0.05, size: float = 2.0) -> ExactJudgement:
    """With independent years. `values` has the years on its last axis, and `baseline` marks some of them."""
    n = int(baseline.sum())
    z = baseline_z(values, baseline)[..., ~baseline]
    tail = 2 * stdtr(n - 1, -abs(z) / np.sqrt(1 + 1 / n))
    sides = np.stack([z, -z])
    # SciPy gives NaN where the probability is all but 0 or 1.
    beyond = nctdtr(n - 1, size * np.sqrt(n), sides * np.sqrt(n))
    return ExactJudgement(z, tail, tail < alpha, np.where(np.isnan(beyond), sides > size, beyond).sum(axis=0))


def share_below(values: np.ndarray, baseline_years: int) -> np.ndarray:
    """With serial correlation: the predictive probability of a lower value, for each year after the baseline.

    `values` is (series, year), without gaps. Given the correlation the prediction is Student-t, as in generalised
    least squares. The correlation has a uniform prior, and is summed out on a grid. Gives (series, later year).
    """
    n = baseline_years
    years = np.arange(values.shape[1])
    values = values - values[:, :n].mean(axis=1, keepdims=True)
    log_evidence = []
    shares = []
    for rho in _CORRELATIONS:
        correlation = rho ** abs(years[:, None] - years)
        precision = np.linalg.inv(correlation[:n, :n])
        information = precision.sum()
        mean = values[:, :n] @ precision.sum(axis=0) / information
        residuals = values - mean[:, None]
        squares = (residuals[:, :n] @ precision * residuals[:, :n]).sum(axis=1)
        log_evidence.append(-((n - 1) * np.log((1 - rho**2) * squares) + np.log(information)) / 2)
        with_last = correlation[n - 1, n:]
        variance = np.outer(squares / (n - 1), 1 - with_last**2 + (1 - with_last) ** 2 / information)
        shares.append(stdtr(n - 1, (residuals[:, n:] - with_last * residuals[:, [n - 1]]) / np.sqrt(variance)))
    return np.einsum("rs,rsy->sy", softmax(log_evidence, axis=0), shares)
