"""A trajectory that is a smooth curve, with simultaneous bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.questions.series import Series
from bayesmon.questions.trajectory import Trajectory
from bayesmon.tables.proportions import from_logit, to_logit


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Trajectory):
    """The abundance or the slope of a trend analysis. It answers every question that a `Trajectory` does."""

    def to_frame(self, *, interval: float | None = None) -> pd.DataFrame:
        """The layout of estimates.csv, with a band that holds the whole curve from the first date to the last.

        The slope also has the probability of decline at each time.
        """
        frame = super().to_frame(interval=interval)
        further = []
        for series in map(self.series, self.groups):
            band = np.full((2, len(series.times)), np.nan)
            past = series.times <= series.last
            values = to_logit(series.values[:, past], self.ceiling) if self.positive else series.values[:, past]
            limits = simultaneous_band(values, self.interval if interval is None else interval)
            band[:, past] = from_logit(limits, self.ceiling) if self.positive else limits
            columns = {"simultaneous_lower": band[0], "simultaneous_upper": band[1]}
            if self.quantity == "slope":
                columns["probability_of_decline"] = probability_of_decline(series)
            further.append(pd.DataFrame(columns))
        return frame.join(pd.concat(further, ignore_index=True))


def simultaneous_band(values: np.ndarray, probability: float) -> np.ndarray:
    """Limits (2, time) that hold that share of the draws (draw, time) wholly inside.

    They are the pointwise limits, stretched about the median by one factor.
    """
    lower, median, upper = np.quantile(values, [(1 - probability) / 2, 0.5, (1 + probability) / 2], axis=0)
    half_widths = np.maximum([median - lower, upper - median], 1e-12)
    stretch = np.maximum((median - values) / half_widths[0], (values - median) / half_widths[1]).max(axis=1)
    return median + max(np.quantile(stretch, probability), 1) * half_widths * [[-1], [1]]


def probability_of_decline(slope: Series) -> np.ndarray:
    """The share of draws with a negative slope, (time,). Like every stated probability, it is never 0 or 1."""
    return ((slope.values < 0).sum(axis=0) + 0.5) / (len(slope.values) + 1)
