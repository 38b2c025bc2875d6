"""The error that sites share in the years before their first count, and in those after their last.

There a site's quality is extrapolated. Each site's own error averages out over many sites, but whatever the model gets
wrong about how sites change does not. So the quality of those cells also gets::

    extrapolation_bias[side] * spread * site_year_sd * sqrt((1 - rho**(2 d)) / (1 - rho**2))

where d is the number of surveys to the site's nearest count. That is a share of the SD of the site's own drift over
that distance. The counts' likelihood says nothing of it. `engine.fast.backtest` measures it where there are counts.
"""

from typing import Any

import numpy as np

from bayesmon.counts.data import Flags, Integers

SIDES = ("before", "after")


def distances(counted: Flags) -> Integers:
    """From (site, time) to the d of each side, as (side, site, time). A site that was never counted has none."""
    so_far, to_come = counted.cumsum(axis=1) > 0, counted[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    before, after = (~so_far)[:, ::-1].cumsum(axis=1)[:, ::-1], (~to_come).cumsum(axis=1)
    return np.array([before, after]) * counted.any(axis=1)[:, None]


def drift_sd(distance: Any, site_year_sd: Any, rho: Any) -> Any:
    """Of an AR(1) so many steps from a known value. It takes numbers, arrays or tensors."""
    return site_year_sd * ((1 - (rho * rho) ** distance) / (1 - rho * rho)) ** 0.5
