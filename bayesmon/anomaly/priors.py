"""The form of the anomaly model, and its priors, which are in units of the baseline's sample mean and SD."""

from dataclasses import dataclass

import numpy as np

from bayesmon.anomaly.data import AnomalyData, Series
from bayesmon.core.priors import STUDENT_DEGREES, Prior, PriorSlot

INFLATION = (STUDENT_DEGREES / 2, STUDENT_DEGREES / 2 - 1)
"""Shape and scale of the inverse-gamma factor on a year's variance. Its mean is 1, so the SD keeps its meaning."""
KINDS = ("no change", "one odd year", "step", "drift")
"""What may have happened to the level, all equally probable beforehand. The last two are shifts."""
STEP = KINDS.index("step")


@dataclass(frozen=True)
class ErrorStructure:
    """Whether successive years are correlated, and whether their variation has heavy tails."""

    serial: bool = False
    student: bool = False

    def inflation(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Factors on the variance, from their prior."""
        return INFLATION[1] / rng.gamma(INFLATION[0], size=shape) if self.student else np.ones(shape)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Ways in which the level may move: `shapes` (pattern, time), their prior `chances`, and a prior on the size."""

    shapes: np.ndarray
    chances: np.ndarray
    effect: Prior


def level_patterns(series: Series, size: Prior) -> tuple[Patterns, np.ndarray, np.ndarray]:
    """The ways in which the level may move after the baseline, the kind of each, and the year of each step."""
    years = series.times[series.later]
    end = series.times[series.baseline][-1]
    drift = np.maximum(series.times - end, 0) / (years[-1] - end)
    shapes = np.vstack([0 * drift, series.times == years[:, None], series.times >= years[:, None], drift])
    counts = np.array([1, len(years), len(years), 1])
    kinds = np.repeat(np.arange(len(KINDS)), counts)
    dates = np.full(len(kinds), np.nan)
    dates[kinds == STEP] = years
    return Patterns(shapes, 1 / (len(KINDS) * counts[kinds]), size), kinds, dates


def prior_slots(data: AnomalyData, structure: ErrorStructure) -> dict[str, PriorSlot]:
    # With sampling errors the data never rule out an SD of zero, where the reference prior has infinite mass.
    errors = any(series.error.any() for series in data.series)
    # The fits of lasting change have their own draws of the SD, the correlation and the ratio.
    followed = any(series.followed for series in data.series)
    slots = {
        "scaled_mean": PriorSlot(
            Prior("Normal", 0, 100),
            "The true baseline mean less its sample mean, in sample SDs. The default is flat in effect.",
            families=("Normal",),
            varied=False,
        ),
        "scaled_sd": PriorSlot(
            Prior("LogNormal", 0, 1 if errors else 10),
            "The real SD of baseline years over their sample SD. "
            + ("By default within a factor of 7." if errors else "The default is in effect the reference prior, 1/SD."),
            varied=errors,
            reweighted=not followed,
        ),
    }
    if structure.serial:
        # A short series understates its correlation, so a prior that leans towards 0 doubles the false trends.
        slots["rho"] = PriorSlot(
            Prior("Beta", 1, 1), "The correlation between successive years: any from 0 to 1.", reweighted=False
        )
    if followed:
        slots["shift"] = PriorSlot(
            Prior("Normal", 0, 2), "The size of a change in level, if there is one, in baseline SDs.", ("Normal",)
        )
        slots["sd_ratio"] = PriorSlot(
            Prior("LogNormal", 0, 0.5),
            "The SD after the baseline over that within it. By default 0.4 to 2.7.",
            reweighted=False,
        )
    return slots
