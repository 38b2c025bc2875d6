"""The likelihood of values that are the sum of several strata, given those strata's log indices.

    log value = log sum(index of its strata) + log scale + departure + error,    departure ~ Normal(0, scale_sd)

A series is one survey's values of one sum. Its departure from the survey's overall scale is a random intercept, and is
integrated out.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.survey.data.checked import Sums
from bayesmon.survey.engine.walks import Walks


@dataclass(frozen=True, eq=False)
class SumErrors:
    """How the values differ from the sums of the indices. Arrays are (draw, row), or (draw, series) where named.

    Attributes
    ----------
    residuals, variance
        Each log value less its expectation without the departure, and the variance of its error.
    series
        (row, series): which survey and sum each row is of, in the order of (survey, sum).
    prior_variance
        (draw, series): of the departure of the series' log scale.
    """

    residuals: np.ndarray
    variance: np.ndarray
    series: np.ndarray
    prior_variance: np.ndarray

    @classmethod
    def of(cls, sums: Sums, walks: Walks, log_index: np.ndarray) -> "SumErrors":
        """The errors of the sums, given the `log_index` of the strata as (draw, stratum, time)."""
        data = walks.space.data
        rows = sums.rows
        which = rows["sum"].to_numpy()
        survey = rows["survey"].to_numpy()
        totals = np.log(sums.members @ np.exp(log_index))[:, which, rows["step"].to_numpy()]
        residuals = rows["log"].to_numpy() - totals - data.offset[survey] - walks.log_scale[:, survey]
        series = np.eye(len(data.surveys) * len(sums.names))[survey * len(sums.names) + which]
        further = np.repeat(np.arange(len(data.surveys)) > 0, len(sums.names))
        scale_sd = walks.values.get("scale_sd", np.zeros(len(log_index)))
        variance = rows["log_sd"].to_numpy() ** 2 + walks.estimated_variance[:, survey]
        return cls(residuals, variance, series, scale_sd[:, None] ** 2 * further)

    @property
    def departure(self) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of each series' departure, (draw, series), by the conjugate normal update."""
        variance = self.prior_variance / (1 + self.prior_variance * self._information)
        return variance * self._score, variance

    @property
    def log_likelihood(self) -> np.ndarray:
        """The normal log density of each series' residuals, (draw, series), up to a constant.

        Their covariance is diagonal plus a constant, so it is inverted by the Sherman-Morrison formula.
        """
        without_departure = (np.log(self.variance) + self.residuals**2 / self.variance) @ self.series
        explained = self.departure[0] * self._score
        return -0.5 * (without_departure - explained + np.log1p(self.prior_variance * self._information))

    @property
    def _information(self) -> np.ndarray:
        return (1 / self.variance) @ self.series

    @property
    def _score(self) -> np.ndarray:
        return (self.residuals / self.variance) @ self.series
