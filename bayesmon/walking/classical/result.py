"""What the filter's result is in both analyses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.core.classical import Classical
from bayesmon.walking.classical.estimation import Estimate
from bayesmon.walking.classical.smoother import States
from bayesmon.walking.groups import of_group
from bayesmon.walking.structure import DynamicRegression

TITLE = "Warren's Kalman filter"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class KalmanClassical(Classical):
    """A result of the Kalman filter.

    Attributes
    ----------
    states
        The predicted, filtered and smoothed coefficients, with their variances and covariances.
    log_likelihood
        At the maximum, summed over any groups.
    """

    states: pd.DataFrame
    log_likelihood: float


def problems(estimates: Sequence[Estimate]) -> tuple[str, ...]:
    return tuple(
        f"The searches for the maximum likelihood{of_group(each.sample.group)} all ended at different maxima."
        for each in estimates
        if not each.converged
    )


def ignored_options(structure: DynamicRegression) -> list[str]:
    return ["The classical filter follows the paper, without --errors student."] if structure.student else []


def with_forecast(states: dict[str, States]) -> States:
    """The smoothed states, and the prediction for the step after them."""
    smoothed = states["smoothed"]
    predicted = states["predicted"]
    return States(
        np.concatenate([smoothed.mean, predicted.mean[-1:]]),
        np.concatenate([smoothed.covariance, predicted.covariance[-1:]]),
    )
