"""An adjustment for the error that sites share before their first count, and after their last.

There a site's quality is extrapolated. Each site's own error averages out over many sites, but whatever the model gets
wrong about how sites change does not. So, before they are added up, the qualities of those cells also get::

    extrapolation_bias[side] * spread * site_year_sd * sqrt((1 - rho**(2 d)) / (1 - rho**2))

where d is the number of surveys to the site's nearest count. That is a multiple of the SD of the site's own
departure over that distance. The counts' likelihood says nothing of it. `backtest` measures it where there are counts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import SIDES
from bayesmon.counts.priors import Priors


@dataclass(frozen=True, eq=False)
class Bias:
    """The normal distribution of the bias on each side."""

    mean: Floats
    sd: Floats

    @classmethod
    def untested(cls, priors: Priors) -> Self:
        return cls(*np.outer(priors["extrapolation_bias"].parameters, np.ones(len(SIDES))))

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """As (draw, side)."""
        return rng.normal(self.mean, self.sd, (size, len(SIDES)))
