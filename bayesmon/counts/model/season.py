"""Each year's seasonal curve: the share of a site's yearly sum that falls in each month or week.

    log share[i,t,m] = month_effect[m] + size[i] * month_by_size[m] + shift[t] * (-slope of month_effect)[m]
                       + shape[t,m] - what makes the shares add up to one
    shift[t] ~ Normal(season_trend * u[t], season_shift_sd),    u running from -0.5 to 0.5
    shape[t] ~ the smooth part of a random walk over the months, with steps of SD season_sd

The shift moves the whole curve, however many broods it has, and the shape changes their sizes and widths. Given a
site's sum in a year, its counts are Dirichlet-multinomial with these shares, so that their variance is that of a
multinomial times 1 + season_phi + season_site_phi * sum.
"""

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.data.years import contrasts, walk_basis
from bayesmon.counts.model.equations import Array

SMOOTH_COSINES = 12
"""Enough for two broods, each with a rise and a fall of a few weeks."""


def shape_basis(months: int) -> Floats:
    """Takes standard normals to a year's own shape, as (month, cosine)."""
    return walk_basis(months)[:, :SMOOTH_COSINES]


def delay(month_effect: Array, months: int) -> Array:
    """What a season that is one month late adds to the log curve: minus its smoothed slope. Both are (month,)."""
    smooth = contrasts(months)[:, :SMOOTH_COSINES]
    return -np.gradient(smooth, axis=0) @ smooth.T @ month_effect
