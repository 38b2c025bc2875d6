"""The arithmetic of a geometric mean whose members come and go. Arrays end in the axes (species, year) or (year)."""

import numpy as np

SPAN = 0.75


def link_weights(present: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each species' share in each step from one year to the next, among those that have both years.

    Chaining the steps lets a species join or leave without moving the indicator.
    """
    linked = weights[:, None] * (present[:, 1:] & present[:, :-1])
    with np.errstate(invalid="ignore"):
        return linked / linked.sum(axis=0)


def contribution(log: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """What species add to the log indicator, which is 0 in the first year."""
    steps = np.nan_to_num(np.diff(log)) * shares
    return np.concatenate([np.zeros_like(log[..., :1]), steps.cumsum(axis=-1)], axis=-1)


def chained(log: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log indicator of one log index for each species and year, NaN where there is none."""
    return contribution(log, link_weights(~np.isnan(log), weights)).sum(axis=0)


def bridged(log: np.ndarray) -> np.ndarray:
    """One species' draws, with years that it lacks within its span filled along straight lines."""
    known = np.flatnonzero(~np.isnan(log[0]))
    hats = np.array([np.interp(np.arange(log.shape[1]), known, unit, np.nan, np.nan) for unit in np.eye(len(known))])
    return log[:, known] @ hats


def loess(years: int) -> np.ndarray:
    """The matrix of a local quadratic fit with tricube weights over three quarters of the years, as in R's loess."""
    if (neighbours := int(SPAN * years)) < 5:
        return np.eye(years)
    rows = []
    for offsets in np.arange(years) - np.arange(years)[:, None]:
        root = np.sqrt(np.maximum(1 - (abs(offsets) / np.sort(abs(offsets))[neighbours - 1]) ** 3, 0) ** 3)
        rows.append(np.linalg.pinv(root[:, None] * np.vander(offsets, 3, increasing=True))[0] * root)
    return np.array(rows)
