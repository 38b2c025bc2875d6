"""The profile posterior of `site_year_sd` above its mode, in search of a second mode.

Extra variation can be put down to flocking (`phi`) or to large, short-lived departures (`site_year_sd`). The ELBO is
looser for the second, and can hide a mode there. So `site_year_sd` is raised step by step, the other hyperparameters
are maximised at each step, and each such point is judged by::

    log posterior = ELBO + KL + log prior,    with KL estimated by importance sampling
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bayesmon.counts.engine.fast.accuracy import kl_divergence
from bayesmon.counts.engine.fast.approximation import Approximation
from bayesmon.counts.engine.fast.hyperparameters import HyperparameterSpace
from bayesmon.counts.engine.fast.mode import CLOSE_ON_PROFILE, Mode, NoSolution, find_mode, log_posterior, maximise

_FACTOR = 1.5  # on site_year_sd at each step
_STEPS = 5
_LONGEST_MOVE = 1.0
# Differences in log posterior
_HOPELESS = 20
_NEAR = 12
_GROWN_KL = 4


@dataclass(frozen=True, eq=False)
class ProfilePoint:
    """The maximum for one `site_year_sd`. `log_ratio` is its log posterior less the mode's, both with the KL term."""

    mode: Mode
    log_ratio: float
    kl: float


def best_mode(
    approximation: Approximation, space: HyperparameterSpace, rng: np.random.Generator
) -> tuple[Mode, list[ProfilePoint]]:
    """The mode and the profile above it. If a point of that is higher by the ELBO alone, the search goes on from it."""
    mode = find_mode(approximation, space)
    found = profile(approximation, space, mode, rng)
    best = max((each.mode for each in found), key=lambda top: log_posterior(top.point, top.solution), default=None)
    if best is None or log_posterior(best.point, best.solution) <= log_posterior(mode.point, mode.solution):
        return mode, found
    mode = find_mode(approximation, space, (best.point, best.solution.marginals))
    return mode, profile(approximation, space, mode, rng)


def profile(
    approximation: Approximation, space: HyperparameterSpace, mode: Mode, rng: np.random.Generator
) -> list[ProfilePoint]:
    """Points from four SDs above the mode, in order, until the posterior has fallen beyond recovery."""
    if not {"phi", "site_year_sd"} <= set(space.names):
        return []
    axis = space.names.index("site_year_sd")
    sd = np.sqrt(np.linalg.inv(mode.precision)[axis, axis])
    kl_at_mode = kl_divergence(approximation, mode.solution, rng)
    at_mode = log_posterior(mode.point, mode.solution)

    def profiled(last: Mode, score: float) -> ProfilePoint:
        """At this normal score, starting from the conditional mean under the last point's normal approximation."""
        covariances = np.linalg.inv(last.precision)[axis]
        move = covariances / covariances[axis] * (score - last.point[axis])
        start = last.point + move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        start[axis] = score
        # A rough maximum will do, unless the KL term makes up half of what the ELBO has lost.
        for highest in (at_mode, -np.inf):
            last = maximise(approximation, space, start, last.solution.marginals, last.precision, axis, highest)
            kl = kl_divergence(approximation, last.solution, rng)
            here = log_posterior(last.point, last.solution)
            start = last.point
            log_ratio = here + last.expected_gain + kl - at_mode - kl_at_mode
            if log_ratio < (here - at_mode) / 2 or last.expected_gain < CLOSE_ON_PROFILE:
                break
        return ProfilePoint(last, log_ratio, kl)

    found: list[ProfilePoint] = []
    with suppress(NoSolution, np.linalg.LinAlgError):
        for _ in range(_STEPS):
            last = found[-1].mode if found else mode
            score = max(space.score(axis, _FACTOR * space.values(last.point)[axis]), mode.point[axis] + 4 * sd)
            if not found and ((score - mode.point[axis]) / sd) ** 2 / 2 > _HOPELESS + 10 * kl_at_mode:
                break
            found.append(profiled(last, score))
            if found[-1].log_ratio < -_HOPELESS - 2 * found[-1].kl:
                break
        # A KL term that grows this much can hide a mode within the first step.
        if found and found[0].log_ratio > -_NEAR and found[0].kl > kl_at_mode + _GROWN_KL:
            found.insert(0, profiled(mode, (mode.point[axis] + found[0].mode.point[axis]) / 2))
    return found
