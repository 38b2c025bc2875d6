"""The posterior predictive distribution of the baseline's model, and how far the other years lie from it.

Given a draw of the parameters, a year is normal about the AR(1)'s prediction from the nearest baseline years. So its
predictive distribution is a mixture of normals, one a draw. Arrays are (draw, time), on the standardised scale.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import gammaincinv, ndtr, ndtri

from bayesmon.anomaly.data import Series
from bayesmon.anomaly.priors import INFLATION, ErrorStructure
from bayesmon.core.classical import critical_z
from bayesmon.core.draws import Arrays, flat
from bayesmon.engines import gaussian

CUSUM_SLACK = 0.5
"""Half the shift, in SDs, that the chart is quickest to find."""
_MOST_ITERATIONS = 60


def draws_of(series: Series, posterior: xr.Dataset) -> Arrays:
    """One series' variables, chain after chain, at its own times."""
    own = posterior.sel(group=series.name).isel(time=np.searchsorted(posterior["time"], series.times))
    return {str(name).replace("baseline_rho", "rho"): flat(values).astype(float) for name, values in own.items()}


def baseline_covariance(series: Series, draws: Arrays, some: slice) -> np.ndarray:
    """Of the true baseline values, as (draw, year, year). Any `inflation` covers the baseline years alone."""
    times = series.times[series.baseline]
    inflation = draws["inflation"][some] if "inflation" in draws else 1 + 0 * times
    spread = draws["scaled_sd"][some, None] * np.sqrt(inflation)
    rho = draws["rho"][some, None, None] if "rho" in draws else 0.0
    return spread[:, :, None] * spread[:, None, :] * rho ** abs(times[:, None] - times)


def stationary(times: np.ndarray, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A stationary AR(1) path of unit variance for each `rho` (draw,), as (draw, time)."""
    path = rng.standard_normal((len(rho), len(times)))
    for t, gap in enumerate(np.diff(times), 1):
        path[:, t] = rho**gap * path[:, t - 1] + np.sqrt(1 - rho ** (2 * gap)) * path[:, t]
    return path


def with_departures(series: Series, structure: ErrorStructure, draws: Arrays, rng: np.random.Generator) -> Arrays:
    """Add each year's true `departure`, and a `replicate` of the series under baseline conditions.

    A year outside the baseline is not shrunk towards it, since whether it belongs there is the question. Its replicate
    is conditioned on the baseline's true values, while that of a baseline year is a new one.
    """
    mean = draws["scaled_mean"][:, None]
    sd = draws["scaled_sd"][:, None]
    inside = series.baseline
    shape = (len(mean), len(series.times))
    rho = draws.get("rho", np.zeros(len(mean)))
    inflation = np.ones(shape)
    inflation[:, inside] = draws.get("inflation", 1)
    true = series.values[series.rows_for(len(mean))] - mean + series.error * rng.standard_normal(shape)
    if series.error.any():
        # Matheron's rule: a prior draw, corrected by how the data differ from it.
        prior_draw = (sd * np.sqrt(inflation) * stationary(series.times, rho, rng))[:, inside]
        gap = true[:, inside] - prior_draw
        for some in gaussian.chunks(len(mean), inside.sum()):
            covariance = baseline_covariance(series, draws, some)
            weights = gaussian.solve(covariance + np.diag(series.error[inside] ** 2), gap[some])
            true[some, inside] = prior_draw[some] + np.einsum("dij,dj->di", covariance, weights)

    path = stationary(series.times, rho, rng)
    path += _bridge(series, rho, true / sd / np.sqrt(inflation) - path)[0]
    replicate = mean + sd * np.sqrt(structure.inflation(rng, shape)) * path + series.error * rng.standard_normal(shape)
    kept = {"inflation": inflation} if structure.student else {}
    return draws | kept | {"departure": true / sd, "replicate": replicate}


def _bridge(series: Series, rho: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of a unit AR(1) given its `path` in the baseline year on either side; 0 and 1 in the baseline.

    With correlations a and b to those years, the variance is (1 - a^2) (1 - b^2) / (1 - a^2 b^2).
    """
    known = np.flatnonzero(series.baseline)
    position = np.searchsorted(known, np.arange(len(series.times)))
    left = known[np.maximum(position - 1, 0)]
    right = known[np.minimum(position, len(known) - 1)]
    a = rho[:, None] ** abs(series.times - series.times[left]) * (~series.baseline & (position > 0))
    b = rho[:, None] ** abs(series.times - series.times[right]) * (~series.baseline & (position < len(known)))
    whole = 1 - (a * b) ** 2
    return (a * (1 - b**2) * path[:, left] + b * (1 - a**2) * path[:, right]) / whole, (1 - a**2) * (1 - b**2) / whole


@dataclass(frozen=True, eq=False)
class Judgement:
    """One series against its predictive distribution.

    Attributes
    ----------
    lower, middle, upper
        The predictive median and limits of each year.
    tail, tail_error
        The two-sided predictive tail probability, NaN in the baseline, and its Monte Carlo error.
    low
        Whether the year lies in the lower tail.
    scores, replicate_scores
        The data and the replicates from the middle, scaled so that the limits are those of a standard normal.
    """

    series: Series
    alpha: float
    lower: np.ndarray
    middle: np.ndarray
    upper: np.ndarray
    tail: np.ndarray
    tail_error: np.ndarray
    low: np.ndarray
    scores: np.ndarray
    replicate_scores: np.ndarray

    @property
    def flagged(self) -> np.ndarray:
        return self.tail < self.alpha

    @property
    def chance_flags(self) -> np.ndarray:
        """The number of flags in each replicate. They come in clusters, since all years share one baseline."""
        return (abs(self.replicate_scores[:, ~self.series.baseline]) > critical_z(1 - self.alpha)).sum(axis=1)

    @property
    def run_limit(self) -> float:
        """The score that any judged year exceeds in only a share `alpha` of replicates."""
        return float(np.quantile(abs(self.replicate_scores[:, ~self.series.baseline]).max(axis=1), 1 - self.alpha))

    def cusum(self) -> tuple[np.ndarray, np.ndarray]:
        """The data's upward and downward sums over the later years, and the peak of either in each replicate."""
        later = self.series.later
        return cusum(self.scores[later]), cusum(self.replicate_scores[:, later]).max(axis=(0, 2))


def cusum(scores: np.ndarray) -> np.ndarray:
    """The cumulative sums of Page (1954) along the last axis: upward and downward, on a new first one."""
    totals = (np.stack([scores, -scores]) - CUSUM_SLACK).cumsum(axis=-1)
    return totals - np.minimum(np.minimum.accumulate(totals, axis=-1), 0)


def judge(series: Series, draws: Arrays, alpha: float) -> Judgement:
    """Each year's predictive limits and tail probability.

    They come from averaging each draw's normal prediction (Rao-Blackwellisation), which is more precise than counting
    replicates. The Monte Carlo error is by batch means.
    """
    mean = draws["scaled_mean"][:, None]
    sd = draws["scaled_sd"][:, None]
    rho = draws.get("rho", np.zeros(len(mean)))
    centre, variance = _bridge(series, rho, draws["departure"] / np.sqrt(draws.get("inflation", 1)))
    if "inflation" in draws:
        # A fresh inflation for each draw, at evenly spread quantiles: the golden-ratio sequence.
        evenly = (0.5 + np.arange(len(mean)) * (np.sqrt(5) - 1) / 2) % 1
        sd = sd * np.sqrt(INFLATION[1] / gammaincinv(INFLATION[0], evenly))[:, None]
    centre = mean + sd * centre
    spread = np.sqrt(sd**2 * variance + series.error**2)

    below = ndtr((series.values[series.rows_for(len(mean))] - centre) / spread)
    share = below.mean(axis=0)
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(below, 20)])
    # Finitely many draws cannot tell a tail this small from a smaller one.
    tail = np.clip(2 * np.minimum(share, 1 - share), 0.1 / len(mean), 1 - 0.1 / len(mean))
    lower, middle, upper = (_quantile(centre, spread, draws["replicate"], p) for p in (alpha / 2, 0.5, 1 - alpha / 2))
    unit = (upper - lower) / 2 / critical_z(1 - alpha)
    return Judgement(
        series,
        alpha,
        lower,
        middle,
        upper,
        tail=np.where(series.baseline, np.nan, tail),
        tail_error=2 * batches.std(axis=0, ddof=1) / np.sqrt(len(batches)),
        low=share < 0.5,
        scores=(series.typical - middle) / unit,
        replicate_scores=(draws["replicate"] - middle) / unit,
    )


def _quantile(centre: np.ndarray, spread: np.ndarray, replicates: np.ndarray, share: float) -> np.ndarray:
    """The quantile at `share`, (time,), of an equal mixture of normals with means `centre` and SDs `spread`.

    By Newton's method from the replicates' quantile, with bisection where a step would leave the bracket.
    """
    own = centre + spread * ndtri(share)
    low = own.min(axis=0)
    high = own.max(axis=0)
    point = np.quantile(replicates, share, axis=0).clip(low, high)
    for _ in range(_MOST_ITERATIONS):
        z = (point - centre) / spread
        excess = ndtr(z).mean(axis=0) - share
        if (settled := abs(excess) < 1e-4 * min(share, 1 - share)).all():
            break
        low = np.where(excess < 0, point, low)
        high = np.where(excess < 0, high, point)
        density = (np.exp(-(z**2) / 2) / spread).mean(axis=0) / np.sqrt(2 * np.pi)
        stepped = point - excess / np.maximum(density, 1e-300)
        point = np.select([settled, (low < stepped) & (stepped < high)], [point, stepped], (low + high) / 2)
    return point
