"""The posterior of the variance parameters, whose log likelihood is the variational bound plus its gap.

The gap is usually slight, and is taken to be linear. Where it moves the posterior far or raises a second peak, as for
sparse counts of flocks, it is measured at every point.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.core.draws import resample
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import accuracy, ridge
from bayesmon.counts.engine.fast.approximation import Approximation, Solution
from bayesmon.counts.engine.fast.integration import Points, Proposal, integrate
from bayesmon.counts.engine.fast.mode import NEARLY_TIGHT, Peak, solved, survey_peak
from bayesmon.counts.engine.fast.variances import VarianceSpace

_POINTS = 80
# A small table of a scarce species says little about the variances, whose long tails then need more points.
_POINTS_IF_SCARCE = 240
_FEW_COUNTS = 2000
_STEEP = 1.2
_WORTH_VISITING = -4.0
_TESTED_POINTS = 4
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Outline:
    """What is known of the posterior before it is integrated.

    Attributes
    ----------
    tilt
        The slope of the gap along the peak's axes, which is about how many SDs it moves the posterior.
    seed
        Of the gap's random numbers. They are the same everywhere, which makes it a smooth function.
    """

    peak: Peak
    probes: list[ridge.Probe]
    tilt: Floats
    seed: int

    @property
    def rise(self) -> float:
        return _highest(self.probes)

    @property
    def visited(self) -> list[ridge.Probe]:
        """The probes to integrate around. Nothing is known of the ridge beyond the last, so that one has to be low."""
        return [probe for probe in self.probes[:-1] if probe.rise > _WORTH_VISITING]

    @property
    def nearly_linear(self) -> bool:
        """Whether the tilt is likely to do for the gap."""
        return not self.visited and bool(abs(self.tilt).max() < _STEEP)

    @property
    def start(self) -> Proposal:
        peak = self.peak
        shift, sd = self.peak.moments()
        return Proposal(peak, peak.point + peak.axes @ (shift + sd**2 * self.tilt), peak.axes * sd)


@dataclass(frozen=True, eq=False)
class Weighed:
    """The points, and what the engine's test needs.

    Attributes
    ----------
    typical
        Solutions that stand for the whole posterior.
    doubt
        How far the points may be off, in SDs along the peak's axes.
    rise
        The highest log posterior found away from the points, less the highest among them.
    measured
        Whether the gap was measured at each point.
    """

    points: Points
    typical: list[Solution]
    doubt: Floats
    rise: float
    measured: bool


def outline(approximation: Approximation, space: VarianceSpace, rng: np.random.Generator) -> Outline:
    mode, probes = ridge.best_mode(approximation, space, rng)
    peak = survey_peak(approximation, space, mode)
    seed = int(rng.integers(2**63))
    return Outline(peak, probes, accuracy.slope_of_gap(approximation, peak, seed), seed)


def by_tilt(approximation: Approximation, space: VarianceSpace, known: Outline, rng: np.random.Generator) -> Weighed:
    """That is right to first order, so half of the tilt counts as doubt."""
    slope = np.linalg.solve(known.peak.axes.T, known.tilt)
    top = known.peak.point
    is_power = np.array(space.names) == "power"
    values = space.values(top)
    steepness = (space.values(top + _NUDGE) - values) / _NUDGE

    def gap(point: Floats, solution: Solution) -> float:
        # It is linear in the power itself, whose score runs on for ever as it nears its limit.
        moves = point - top
        if is_power.any():
            moves[is_power] = (space.values(point) - values)[is_power] / steepness[is_power]
        return float(slope @ moves)

    points = integrate(approximation, space, [known.start], gap, _wanted(approximation.design), rng)
    return Weighed(points, [known.peak.solution], known.tilt / 2, known.rise, measured=False)


def by_gaps(approximation: Approximation, space: VarianceSpace, known: Outline, rng: np.random.Generator) -> Weighed:
    """The doubt is how much the tilt changes with other random numbers."""

    def gap(point: Floats, solution: Solution) -> float:
        return accuracy.gap(approximation, solution, np.random.default_rng(known.seed))

    def solution_at(point: Floats) -> Solution:
        nearest = min(peaks, key=lambda peak: float(np.linalg.norm(peak.steps_to(point))))
        return solved(approximation, space, point, nearest.guess(point), NEARLY_TIGHT)

    peaks = [known.peak, *(survey_peak(approximation, space, probe.mode) for probe in known.visited)]
    starts = [known.start, *(Proposal(peak, peak.point, peak.axes) for peak in peaks[1:])]
    points = integrate(approximation, space, starts, gap, _wanted(approximation.design), rng)

    by_gap = np.argsort(known.peak.steps_to(points.points) @ known.tilt)
    typical = points.points[by_gap[resample(points.weights[by_gap], _TESTED_POINTS, rng)]]
    doubt = accuracy.slope_of_gap(approximation, known.peak, known.seed + 1) - known.tilt
    beyond = _highest([probe for probe in known.probes if probe not in known.visited])
    rise = beyond - max(_highest(known.visited), 0)
    return Weighed(points, list(map(solution_at, typical)), doubt, rise, measured=True)


def _wanted(design: Design) -> int:
    return _POINTS_IF_SCARCE if design.lacks_empty_sites and len(design.fitted) < _FEW_COUNTS else _POINTS


def _highest(probes: list[ridge.Probe]) -> float:
    return max((probe.rise for probe in probes), default=-np.inf)
