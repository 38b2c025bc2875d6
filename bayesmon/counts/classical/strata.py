"""Combine the results of strata, such as regions or countries, from their totals and covariance matrices."""

from collections.abc import Mapping

import numpy as np

from bayesmon.counts.classical.fitting import fit_trim
from bayesmon.counts.classical.options import TrimOptions
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.series import Period, Series, as_period
from bayesmon.counts.data import CountData, Floats
from bayesmon.errors import InputError, listing


def combine_strata(
    totals: Mapping[str, Series], *, weights: Mapping[str, float] | None = None, base: Period | None = None
) -> Trim:
    """Treat independent strata as the sites of model 3, with their own covariances in place of the model's.

    Where every stratum covers every time, the imputed totals and their covariance are the weighted sums of the
    strata's. Times that a stratum lacks are imputed on the assumption that it followed the others.

    Parameters
    ----------
    totals
        Each stratum's totals, as from `Trim.totals`, or ``Series(times, estimate, covariance)``.
    weights
        What each stratum's totals are multiplied by, such as its population over its total.
    base
        The base time or period of the indices; the first time by default.
    """
    if not totals:
        raise InputError("There are no strata to combine.")
    if weights is not None and (set(weights) != set(totals) or not all(0 < w < np.inf for w in weights.values())):
        raise InputError(f"Give one positive weight for each stratum: {listing(totals)}.")
    times = np.unique(np.concatenate([series.times for series in totals.values()]))
    counts = np.full((len(totals), len(times), 1), np.nan)
    covariances = np.zeros((len(totals), len(times), len(times)))
    for stratum, (name, series) in enumerate(totals.items()):
        at = np.searchsorted(times, series.times)
        estimate = np.asarray(series.estimate, dtype=float)
        if estimate.shape != at.shape or len(set(at)) < len(at) or not (np.isfinite(estimate) & (estimate >= 0)).all():
            raise InputError(f"Stratum {name!r} needs one total of zero or more for each of its times.")
        check_covariance(np.asarray(series.covariance, dtype=float), len(at), f"stratum {name!r}")
        # Weighting before the fit lets a stratum count in the imputation as much as it does in the total.
        weight = 1.0 if weights is None else weights[name]
        counts[stratum, at, 0] = weight * estimate
        covariances[stratum][np.ix_(at, at)] = weight**2 * np.asarray(series.covariance)
    period = None if base is None else as_period(base)
    return fit_trim(CountData(tuple(totals), times, counts), TrimOptions(base=period), site_covariances=covariances)


def check_covariance(matrix: Floats, size: int, owner: str) -> None:
    """Refuse a matrix that no estimates could have, allowing for rounding in a file."""
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"The covariance matrix of {owner} must hold {size} x {size} numbers.")
    slack = 1e-6 * np.abs(matrix).max() + 1e-4 * size
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError(f"The covariance matrix of {owner} is not symmetric, or implies a negative variance.")
