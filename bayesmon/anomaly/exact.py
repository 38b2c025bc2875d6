"""The default model in closed form, for many series at once: independent normal years under the reference prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import nctdtr, stdtr

from bayesmon.anomaly.classical import baseline_z


@dataclass(frozen=True, eq=False)
class Judged:
    """For each year outside the baseline: its z, two-sided tail probability, flag, and P(|departure| > size)."""

    z: np.ndarray
    tail: np.ndarray
    flagged: np.ndarray
    beyond: np.ndarray


def judge(values: np.ndarray, baseline: np.ndarray, *, alpha: float = 0.05, size: float = 2.0) -> Judged:
    """`values` has the years on its last axis, and `baseline` marks some of them."""
    n = int(baseline.sum())
    z = baseline_z(values, baseline)[..., ~baseline]
    tail = 2 * stdtr(n - 1, -abs(z) / np.sqrt(1 + 1 / n))
    sides = np.stack([z, -z])
    # SciPy gives NaN where the probability is all but 0 or 1.
    beyond = nctdtr(n - 1, size * np.sqrt(n), sides * np.sqrt(n))
    return Judged(z, tail, tail < alpha, np.where(np.isnan(beyond), sides > size, beyond).sum(axis=0))
