"""The long-term course of an index, as the trend of a smooth-trend model (an integrated random walk; Harvey 1989).

Each posterior draw of the yearly log index is taken as data, and one course is drawn from its posterior::

    log_index[t] = course[t] + fluctuation[t]
    second differences of course ~ Normal(0, sd * frequency**2)
    fluctuation ~ AR(1) with standard deviation sd and correlation rho
    frequency ~ Uniform(0.25, 1);  rho is 0, 0.3, 0.6 or 0.85;  p(sd) = 1 / sd

`frequency` is the smoother's cut-off, in radians a survey. At its highest the course has about a degree of freedom for
every three years, like the splines that bird schemes use; its lowest keeps a long straight past from hiding a recent
turn. The draws of the course hold the doubt about the index, and also the doubt about which years were merely good or
bad. Only the index's draws are needed, so any saved fit has a course.
"""

import zlib

import numpy as np
import xarray as xr

FEWEST_TIMES = 6
_FREQUENCIES = 0.25 + 0.75 * (np.arange(10) + 0.5) / 10
_CORRELATIONS = (0.0, 0.3, 0.6, 0.85)
_LARGEST_LOG = 300


def smoothed(index: xr.DataArray, until: float = np.inf) -> xr.DataArray:
    """Draws of the course, with the dimensions of `index`: chain, draw, time and perhaps group.

    It is NaN for a group with too few times. After `until` the course goes on by its own equation, so that a forecast
    leaves its past as it is. The random numbers depend on the group's name alone.
    """
    if "group" not in index.dims:
        return smoothed(index.expand_dims(group=[""]), until).squeeze("group", drop=True)
    index = index.transpose("chain", "draw", "group", "time")
    times = index["time"].to_numpy()
    values = index.to_numpy().reshape(-1, *index.shape[2:])
    courses = np.full(values.shape, np.nan)
    for i, group in enumerate(index["group"].to_numpy()):
        covered = ~np.isnan(values[0, i])
        past = covered & (times <= until)
        ahead = covered & (times > until)
        if past.sum() >= FEWEST_TIMES:
            rng = np.random.default_rng(zlib.crc32(str(group).encode(errors="replace")))
            logs = np.log(np.nan_to_num(values[:, i, past].astype(float)).clip(1e-100, 1e100))
            course, slope_sd = draw_course(logs, (times[past] - times[0]) / np.diff(times[past]).min(), rng)
            course = _forecast(course, slope_sd, ahead.sum(), rng)
            courses[:, i, covered] = np.exp(course.clip(-_LARGEST_LOG, _LARGEST_LOG))
    return index.copy(data=courses.reshape(index.shape))


def draw_course(logs: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `logs` (draw, time): a course (draw, time), and the SD of its second differences (draw,).

    `steps` are the times, in units of their least spacing. With D taking second differences and R the fluctuations'
    correlation matrix, D y is normal with covariance sd^2 (frequency^4 I + D R D'). The eigenvectors of D R D' make
    that diagonal for every frequency. So rho and frequency are drawn on a grid with sd integrated out, and then sd.
    """
    size, times = logs.shape
    differencing = np.diff(np.diff(np.eye(times), axis=0) / np.diff(steps)[:, None], axis=0)
    correlations = [rho ** abs(steps[:, None] - steps) for rho in _CORRELATIONS]
    spectra = [np.linalg.eigh(differencing @ each @ differencing.T) for each in correlations]
    variances = np.array([_FREQUENCIES[:, None] ** 4 + values for values, _ in spectra])  # (rho, frequency, time - 2)
    differences = logs @ differencing.T
    by_rho = [(differences @ vectors) ** 2 @ (1 / own.T) for (_, vectors), own in zip(spectra, variances, strict=True)]
    squares = np.maximum(np.stack(by_rho, axis=1), 1e-200)  # (draw, rho, frequency)
    log_weights = -(np.log(variances).sum(axis=2) + (times - 2) * np.log(squares)) / 2
    which_rho, which_frequency = np.unravel_index(_categorical(log_weights.reshape(size, -1), rng), squares.shape[1:])
    sd = np.sqrt(squares[np.arange(size), which_rho, which_frequency] / rng.chisquare(times - 2, size))
    slope_sd = sd * _FREQUENCIES[which_frequency] ** 2

    # Matheron's rule: draw both parts from their priors, and correct the fluctuations by what D y leaves unexplained.
    fluctuations = sd[:, None] * rng.standard_normal((size, times))
    slope_changes = slope_sd[:, None] * rng.standard_normal((size, times - 2))
    for k, (correlation, (_, vectors)) in enumerate(zip(correlations, spectra, strict=True)):
        rows = which_rho == k
        drawn = fluctuations[rows] @ np.linalg.cholesky(correlation).T
        unexplained = (differences[rows] - slope_changes[rows] - drawn @ differencing.T) @ vectors
        scaled = unexplained / variances[k, which_frequency[rows]]
        fluctuations[rows] = drawn + scaled @ vectors.T @ differencing @ correlation
    return logs - fluctuations, slope_sd


def _categorical(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row, with these relative chances."""
    totals = np.exp(log_weights - log_weights.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(axis=1)


def _forecast(course: np.ndarray, slope_sd: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    """The course (draw, time) with so many more steps, in which its slope goes on as a random walk."""
    slope_changes = slope_sd * rng.standard_normal((steps, len(course)))
    slopes = course[:, -1] - course[:, -2] + slope_changes.cumsum(axis=0)
    return np.hstack([course, (course[:, -1] + slopes.cumsum(axis=0)).T])
