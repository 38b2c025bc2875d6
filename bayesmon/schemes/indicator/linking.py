"""A chain-linked, weighted geometric mean of indices, whose members may come and go (Soldaat and others 2017).

    log indicator[t + 1] - log indicator[t] = sum over species of share[s, t] * (log index[s, t + 1] - log index[s, t])

A species' share is its weight over that of all species with an index in both years. A missing index is NaN.
"""

import numpy as np

SPAN = 0.75


def link_weights(present: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shares, (species, year - 1), from `present`, (species, year), and the `weights`, (species,).

    They are NaN in a step that no species links.
    """
    linked = weights[:, None] * (present[:, 1:] & present[:, :-1])
    with np.errstate(invalid="ignore"):
        return linked / linked.sum(axis=0)


def contribution(log: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """What log indices, (..., year), add to the log indicator with these shares. It is 0 in the first year."""
    steps = np.nan_to_num(np.diff(log)) * shares
    return np.concatenate([np.zeros_like(log[..., :1]), steps.cumsum(axis=-1)], axis=-1)


def chained(log: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The log indicator, (year,), of log indices as (species, year)."""
    return contribution(log, link_weights(~np.isnan(log), weights)).sum(axis=0)


def bridged(log: np.ndarray) -> np.ndarray:
    """One species' log indices, (draw, year), with the gaps within its span filled by linear interpolation."""
    known = np.flatnonzero(~np.isnan(log[0]))
    weights = [np.interp(np.arange(log.shape[1]), known, unit, np.nan, np.nan) for unit in np.eye(len(known))]
    return log[:, known] @ np.array(weights)


def loess(years: int) -> np.ndarray:
    """The smoother matrix, (year, year), of a local quadratic fit (loess; Cleveland and Devlin 1988).

    As in R's loess, it has tricube weights over the nearest three quarters of the years. Under seven years it is the
    identity.
    """
    if (neighbours := int(SPAN * years)) < 5:
        return np.eye(years)
    rows = []
    for offsets in np.arange(years) - np.arange(years)[:, None]:
        radius = np.sort(abs(offsets))[neighbours - 1]
        root_weights = np.maximum(1 - (abs(offsets) / radius) ** 3, 0) ** 1.5
        design = np.vander(offsets, 3, increasing=True)
        rows.append(np.linalg.pinv(root_weights[:, None] * design)[0] * root_weights)
    return np.array(rows)
