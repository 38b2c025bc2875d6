"""Simulated counts by the million. `simulation.draw_counts` gives the same distribution, more slowly."""

import math

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine.kernels import compiled, exp, log1p
from bayesmon.counts.model.simulation import draw_counts

_SMALL = 40
_STEPS_FOR_ALL = 16


def replicated(log_means: Floats, phi: Floats, power: Floats, rng: np.random.Generator) -> Floats:
    """For each of (draw, visit), with each draw's phi and power."""
    counts = _by_inversion(np.ascontiguousarray(log_means), phi, power, rng.random(log_means.shape))
    draw, visit = np.nonzero(counts < 0)
    counts[draw, visit] = draw_counts(np.exp(log_means[draw, visit]), phi[draw], power[draw], rng)
    return counts


@compiled
def _by_inversion(log_means: Floats, phis: Floats, powers: Floats, uniform: Floats) -> Floats:
    """Add up the chances of 0, 1, 2 ... until they pass a uniform number. Where that would take long, it gives -1."""
    counts = np.zeros_like(uniform)
    size = uniform.shape[1]
    for d in range(len(uniform)):
        means, odds, chance = _at_zero(log_means[d], phis[d], powers[d])
        count = counts[d]
        left = uniform[d] - chance
        damping = 1 / (1 + odds)
        # Most counts are small, and without a branch the first steps are made for several at once.
        for k in range(_STEPS_FOR_ALL):
            for j in range(size):
                count[j] += left[j] > 0
                chance[j] *= (means[j] + k * odds[j]) * damping[j] / (k + 1)
                left[j] -= chance[j]
        for j in range(size):
            if means[j] > _SMALL or odds[j] > _SMALL:
                count[j] = -1
                continue
            while left[j] > 0 and chance[j] > 1e-30:
                chance[j] *= (means[j] + count[j] * odds[j]) * damping[j] / (count[j] + 1)
                count[j] = count[j] + 1
                left[j] = left[j] - chance[j]
    return counts


@compiled
def _at_zero(log_means: Floats, phi: float, power: float) -> tuple[Floats, Floats, Floats]:
    """Each count's mean, its variance over its mean less one, and its chance of being zero."""
    size = len(log_means)
    means = np.empty(size)
    odds = np.full(size, phi)
    chance = np.empty(size)
    rates = np.full(size, math.log1p(phi) / phi if phi else 1.0)
    if power != 1 and phi:
        for j in range(size):
            odds[j] *= exp((power - 1) * log_means[j])
            rates[j] = log1p(odds[j]) / odds[j]
    for j in range(size):
        means[j] = exp(log_means[j])
    for j in range(size):
        chance[j] = exp(-rates[j] * means[j])
    return means, odds, chance
