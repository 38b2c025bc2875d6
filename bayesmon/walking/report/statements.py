"""The default statements about a level or a weight."""

import dataclasses

from bayesmon.questions.changes import LIKELY
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import Trajectory
from bayesmon.walking.structure import TREND_YEARS


def trends_and_change(trajectory: Trajectory, first: float, last: float) -> list[Statement]:
    """The trend over all years, that over the latest, and the change from the first to the last."""
    trend = trajectory.trend(start=first, end=last)
    change = trajectory.change(start=first, end=last)
    lower, higher = sorted([trend.probability, change.probability])
    if lower < 1 - LIKELY and higher > LIKELY:
        reason = "That compares the two ends alone, and goes against the trend because the course between them bends."
        change = dataclasses.replace(change, text=f"{change.text} {reason}")
    return [trend, trajectory.trend(start=max(first, last - TREND_YEARS + 1), end=last), change]
