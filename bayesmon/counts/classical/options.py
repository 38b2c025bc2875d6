"""What to fit, and the error for a model that the data cannot support."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmon.counts.data import Integers
from bayesmon.errors import InputError


class NotEstimable(InputError):
    """The data are sound, but do not determine this model."""


@dataclass(frozen=True, kw_only=True)
class TrimOptions:
    """The settings of one TRIM run. Times are those of the data, not positions.

    Attributes
    ----------
    model
        1 for no time effects, 2 for a trend with changepoints, 3 for an effect of each time. None means model 3,
        or model 2 if there are changepoints or stepwise selection, and allows falling back to a simpler fit.
    changepoints
        Times after which the slope of model 2 changes, or "all". The trend is flat before the first. With none
        there is one slope throughout, or every time is a candidate for stepwise selection.
    autodelete
        Delete changepoints until model 2 can be estimated.
    stepwise, p_remove, p_enter
        Select changepoints, removing by Wald test above `p_remove` and adding by score test below `p_enter`.
    constrain_overdispersion
        Leave outlying residuals out of the overdispersion. Below 1 this is a chi-square quantile; above 1 it is
        the number of interquartile ranges in Tukey's fence.
    base
        First and last time of the period whose mean total has index 1. The first time by default.
    """

    model: Literal[1, 2, 3] | None = None
    changepoints: tuple[int, ...] | Literal["all"] = ()
    autodelete: bool = False
    stepwise: bool = False
    p_remove: float = 0.2
    p_enter: float = 0.15
    overdispersion: bool = True
    serial_correlation: bool = True
    constrain_overdispersion: float | None = None
    base: tuple[int, int] | None = None
    max_iterations: int = 200

    def __post_init__(self) -> None:
        if self.model in (1, 3) and (self.changepoints or self.stepwise):
            raise InputError(f"Changepoints and stepwise selection belong to model 2, not model {self.model}.")
        if not 0 < self.p_enter <= self.p_remove < 1:
            raise InputError("p_enter and p_remove must lie between 0 and 1, and p_enter must not exceed p_remove.")
        limit = self.constrain_overdispersion
        if limit is not None and not self.overdispersion:
            raise InputError("Overdispersion cannot be both constrained and switched off.")
        if limit is not None and (limit <= 0.5 or limit == 1):
            raise InputError(
                f"constrain_overdispersion is {limit:g}. Give a chi-square quantile such as 0.999, "
                "or a number of interquartile ranges above 1, such as 3."
            )


def position(times: Integers, time: int, role: str) -> int:
    """Where a time stands among the times of the data."""
    found = np.flatnonzero(times == time)
    if not found.size:
        raise InputError(f"The {role} {time} is not one of the times in the data, which are {times[0]}-{times[-1]}.")
    return int(found[0])


def span(times: Integers, period: tuple[int, int], role: str) -> slice:
    """The positions from the first time of a period to its last."""
    first, last = period
    if first > last:
        raise InputError(f"The period {first}-{last} runs backwards. Give the earlier time first.")
    return slice(position(times, first, role), position(times, last, role) + 1)


def period_text(period: tuple[int, int]) -> str:
    return "-".join(map(str, sorted(set(period))))
