"""Simulated counts by the million. `simulate.draw_counts` gives the same distribution, more slowly."""

import math

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine.kernels import compiled, exp
from bayesmon.counts.simulate import draw_counts

_SMALL = 40


def replicated(log_means: Floats, phi: Floats, power: Floats, rng: np.random.Generator) -> Floats:
    """For each of (draw, visit), with each draw's phi and power."""
    counts = _by_inversion(np.ascontiguousarray(log_means), phi, power, rng.random(log_means.shape))
    draw, visit = np.nonzero(counts < 0)
    counts[draw, visit] = draw_counts(np.exp(log_means[draw, visit]), phi[draw], power[draw], rng)
    return counts


@compiled
def _by_inversion(log_means: Floats, phis: Floats, powers: Floats, uniform: Floats) -> Floats:
    """Add up the chances of 0, 1, 2 ... until they pass a uniform number. Where that would take long, it gives -1."""
    counts, means = np.empty_like(uniform), np.empty(uniform.shape[1])
    for d in range(len(uniform)):
        phi, power = phis[d], powers[d]
        for j in range(len(means)):
            means[j] = exp(log_means[d, j])
        odds, rate = phi, math.log1p(phi) / phi if phi else 1.0
        for j, mean in enumerate(means):
            if power != 1 and phi:
                odds = phi * mean ** (power - 1)
                rate = math.log1p(odds) / odds
            if mean > _SMALL or odds > _SMALL:
                counts[d, j] = -1
                continue
            count, chance, damping = 0, math.exp(-rate * mean), 1 / (1 + odds)
            left = uniform[d, j] - chance
            while left > 0 and chance > 1e-30:
                chance *= (mean + count * odds) * damping / (count + 1)
                count, left = count + 1, left - chance
            counts[d, j] = count
    return counts
