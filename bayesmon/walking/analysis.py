"""The settings that `regression` and `growth` share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from bayesmon.core.analysis import Analysis
from bayesmon.core.fitter import Fitter


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WalkingRegression[ItsFitter: Fitter](Analysis[ItsFitter]):
    """A regression whose coefficients follow correlated random walks.

    Parameters
    ----------
    time
        Column of years.
    group
        Column of groups, such as stations or divisions. Each is fitted on its own.

    The model
    ---------
    errors
        Student-t errors (4 degrees of freedom) discount a wild value.

    The classical twin
    ------------------
    classical_start
        How the classical filter starts: with no knowledge, or from least squares as in Warren's paper.
    """

    time: str | None = None
    group: str | None = None
    errors: Literal["normal", "student"] = "normal"
    classical_start: Literal["diffuse", "paper"] = "diffuse"
