"""Looking for a second explanation of the counts, far from the one that the approximation found.

Extra variation can be put down to flocking (`phi`) or to large, short-lived departures (`site_year_sd`). The bound is
looser for the second, and can hide a mode there. So the search follows the ridge of larger departures, and judges
each point by the bound plus its gap.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bayesmon.counts.engine.fast import accuracy
from bayesmon.counts.engine.fast.approximation import Approximation
from bayesmon.counts.engine.fast.mode import CLOSE_ON_RIDGE, Mode, NoSolution, climb, find_mode, log_posterior
from bayesmon.counts.engine.fast.variances import VarianceSpace

_FACTOR = 1.5
_STEPS = 5
_HOPELESS = 20
_GROWN_GAP = 4
_NEAR = 12
_LONGEST_MOVE = 1.0


@dataclass(frozen=True, eq=False)
class Probe:
    """The highest point for one size of the departures, the exact log posterior there less the mode's, and the gap."""

    mode: Mode
    rise: float
    gap: float


def best_mode(approximation: Approximation, space: VarianceSpace, rng: np.random.Generator) -> tuple[Mode, list[Probe]]:
    """The mode and the probes from it. If the bound itself is higher at a probe, the climb goes on from there."""
    mode = find_mode(approximation, space)
    found = probes(approximation, space, mode, rng)
    best = max((probe.mode for probe in found), key=lambda top: log_posterior(top.point, top.solution), default=None)
    if best is None or log_posterior(best.point, best.solution) <= log_posterior(mode.point, mode.solution):
        return mode, found
    mode = find_mode(approximation, space, (best.point, best.solution.marginals))
    return mode, probes(approximation, space, mode, rng)


def probes(approximation: Approximation, space: VarianceSpace, mode: Mode, rng: np.random.Generator) -> list[Probe]:
    """Points outside the mode's own neighbourhood, until the posterior has fallen beyond recovery."""
    if not {"phi", "site_year_sd"} <= set(space.names):
        return []
    axis = space.names.index("site_year_sd")
    covariance = np.linalg.inv(mode.precision)
    sd = np.sqrt(covariance[axis, axis])
    first_gap = accuracy.gap(approximation, mode.solution, rng)
    summit = log_posterior(mode.point, mode.solution)

    def probe(last: Mode, score: float) -> Probe:
        along = np.linalg.inv(last.precision)[axis]
        start = last.point + (along / along[axis] * (score - last.point[axis])).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        start[axis] = score
        # A rough climb will do, unless the gap makes up half of what the bound has lost.
        for roughness in (summit, -np.inf):
            last = climb(approximation, space, start, last.solution.marginals, last.precision, axis, roughness)
            gap = accuracy.gap(approximation, last.solution, rng)
            level = log_posterior(last.point, last.solution)
            start = last.point
            rise = level + last.left + gap - summit - first_gap
            if rise < (level - summit) / 2 or last.left < CLOSE_ON_RIDGE:
                break
        return Probe(last, rise, gap)

    found: list[Probe] = []
    with suppress(NoSolution, np.linalg.LinAlgError):
        for _ in range(_STEPS):
            last = found[-1].mode if found else mode
            score = max(space.score(axis, _FACTOR * space.values(last.point)[axis]), mode.point[axis] + 4 * sd)
            if not found and ((score - mode.point[axis]) / sd) ** 2 / 2 > _HOPELESS + 10 * first_gap:
                break
            found.append(probe(last, score))
            if found[-1].rise < -_HOPELESS - 2 * found[-1].gap:
                break
        # A gap that grows this much can hide a peak within the first stride.
        if found and found[0].rise > -_NEAR and found[0].gap > first_gap + _GROWN_GAP:
            found.insert(0, probe(mode, (mode.point[axis] + found[0].mode.point[axis]) / 2))
    return found
