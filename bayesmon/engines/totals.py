"""Totals over strata or colonies that do not rise merely because they are uncertain.

A part whose logarithm is as likely to go up as down can gain more than it can lose (Jensen's inequality). A sum of
several such parts is therefore likely to rise, the more so the less is known: in forecasts, and in years without a
survey. This adjustment, which is no part of any likelihood, lowers the unseen parts by one multiple k of their own SDs:

    adjusted[i] = log[i] - k sd[i],    with k such that the median of log(sum(exp(adjusted))) - target is 0

Arrays are logarithms, as (draw, part, time).
"""

import numpy as np

_FURTHEST = 1e3
"""In SDs: bounds the search only."""


def log_sum(log: np.ndarray) -> np.ndarray:
    """The log of the sum over the parts."""
    top = log.max(axis=1)
    return top + np.log(np.exp(log - top[:, None]).sum(axis=1))


def shares(log: np.ndarray) -> np.ndarray:
    """Each part over the sum."""
    return np.exp(log - log_sum(log)[:, None])


def bridged(log: np.ndarray, times: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The same draws, without the bulge of their sum where `seen`, which is (part, time), is false.

    The unseen parts' sum is expected to pass at a steady rate from its level when they were last seen to its level
    when they are next seen. It is never raised to that target.
    """
    steps = np.arange(len(times))
    before = np.maximum.accumulate(np.where(seen, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, steps, len(times))[:, ::-1], axis=1)[:, ::-1]
    before = np.where(before < 0, after, before)
    after = np.where(after == len(times), before, after)
    result = log.copy()
    for step in steps[(~seen).sum(axis=0) > 1]:
        parts = np.flatnonzero(~seen[:, step] & seen.any(axis=1))
        if len(parts) < 2:
            continue
        first = before[parts, step]
        second = after[parts, step]
        gap = times[second] - times[first]
        progress = np.where(gap > 0, (times[step] - times[first]) / np.where(gap > 0, gap, 1), 0.5)
        earlier = log[:, parts, first]
        later = log[:, parts, second]
        unseen = log[:, parts, step]
        departure = unseen - (1 - progress) * earlier - progress * later
        expected = np.median(departure, axis=0)  # a drift beyond the last survey, or a curve's bend
        target = _interpolated_sum(earlier + expected, later + expected, progress)
        spread = departure.std(axis=0)
        result[:, parts, step] -= max(_excess(unseen, spread, target), 0) * spread
    return result


def held_to(future: np.ndarray, last: np.ndarray, change: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Forecasts whose sum has changed since `last`, which is (draw, part), by a median of `change` at each time.

    The adjustment is itself uncertain, by half its size times the standard normals in `doubt`, one a draw. So where
    the parts' own trends contradict the total's, the interval reaches back to what they say.
    """
    result = future.copy()
    for step, expected in enumerate(change):
        spread = (future[:, :, step] - last).std(axis=0) * abs(1 + doubt[:, None] / 2)
        result[:, :, step] -= _excess(future[:, :, step], spread, log_sum(last) + expected) * spread
    return result


def drift_of_total(total: np.ndarray, times: np.ndarray, prior_mean: float, prior_sd: float) -> float:
    """The median yearly change of a log total, (draw, time), as the drift of a random walk with a normal prior."""
    gaps = np.diff(times)
    span = np.ptp(times)
    rate = (total[:, -1] - total[:, 0]) / span
    step_variance = ((np.diff(total) - rate[:, None] * gaps) ** 2 / gaps).sum(axis=1) / max(len(gaps) - 1, 1)
    weight = prior_sd**2 / (prior_sd**2 + step_variance / span)
    return float(np.median(prior_mean + weight * (rate - prior_mean)))


def _interpolated_sum(earlier: np.ndarray, later: np.ndarray, progress: np.ndarray) -> np.ndarray:
    """The log sum of parts that have each come a share `progress` of the way from one level to another.

    With one `progress` for all, this is (1 - progress) log sum(earlier) + progress log sum(later). Summing the parts'
    own geometric interpolations would sag below that.
    """
    mean = shares((1 - progress) * earlier + progress * later) @ progress
    start = log_sum(earlier + np.log1p(-progress)) - np.log1p(-mean)
    end = log_sum(later + np.log(progress)) - np.log(mean)
    return (1 - mean) * start + mean * end


def _excess(log: np.ndarray, spread: np.ndarray, target: np.ndarray) -> float:
    """The multiple k, by Brent's method. `log` is (draw, part), `spread` has the SDs, and `target` is (draw,)."""
    from scipy.optimize import brentq

    relative = np.exp(np.clip(log - target[:, None], -300, 300))

    def above(multiple: float) -> float:
        factors = np.exp(np.clip(-multiple * spread, -300, 300))
        return float(np.log(np.median(np.vecdot(relative, factors))))

    for reach in (1, 10, _FURTHEST):
        if above(-reach) > 0 > above(reach):
            return float(brentq(above, -reach, reach, xtol=1e-4))
    return 0.0  # nothing is uncertain
