"""The smoother '4253H, twice' of Velleman and Hoaglin (1981), and the bootstrap test of Buckland et al. (1992).

Years run along the first axis and replicates along the last.
"""

import numpy as np

REPLICATES = 79
LEVEL = 0.85
FEWEST_YEARS = 7


def smooth(values: np.ndarray) -> np.ndarray:
    """'4253H, twice': the smooth of the values plus the smooth of what that leaves."""
    first = _smooth_once(np.asarray(values, dtype=float))
    return first + _smooth_once(values - first)


def limits(smoothed: np.ndarray) -> np.ndarray:
    """The 85% percentile limits and the median, as (3, year, ...). Of 79 replicates, the 6th, 40th and 74th."""
    ordered = np.sort(smoothed, axis=-1)
    ranks = (ordered.shape[-1] + 1) * np.array([(1 - LEVEL) / 2, 0.5, (1 + LEVEL) / 2]) - 1
    below = ranks.astype(int)
    fraction = ranks % 1
    return np.moveaxis((1 - fraction) * ordered[..., below] + fraction * ordered[..., below + 1], -1, 0)


def separation(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The change in the median, over the sum of the two intervals' half-widths on the sides that face each other.

    The arguments are `limits`. Beyond 1 or -1 the intervals do not overlap, which is significant at about 5%.
    """
    change = later[1] - earlier[1]
    half_widths = np.where(change > 0, earlier[2] - later[0] + change, later[2] - earlier[0] - change)
    return change / np.maximum(half_widths, 1e-300)


def induced_correlation(replicates: np.ndarray, rng: np.random.Generator, repeats: int = 100) -> np.ndarray:
    """The correlation of smoothed replicates, of lower limits and of upper limits, as (3, lags) from lag 1.

    Each year's replicates are resampled and the test is repeated, as in Anganuzzi (1993).
    """
    years = len(replicates)
    chosen = rng.integers(replicates.shape[1], size=(years, repeats, REPLICATES))
    smoothed = smooth(replicates[np.arange(years)[:, None, None], chosen])
    lower, _, upper = limits(smoothed)
    with np.errstate(invalid="ignore", divide="ignore"):
        matrices = [np.corrcoef(values) for values in (smoothed.reshape(years, -1), lower, upper)]
    return np.array([[np.diagonal(matrix, lag).mean() for lag in range(1, years)] for matrix in matrices])


def _smooth_once(x: np.ndarray) -> np.ndarray:
    """4253H: running medians of 4, 2, 5 and 3, Tukey's end-point rule, and Hanning. Windows shrink at the ends."""
    between = np.concatenate([_medians(x[:2], 2), _medians(x, 4), _medians(x[-2:], 2)])
    x = _inside(x, _medians(between, 2))

    fives = _inside(x, _medians(x, 3))
    fives[2:-2] = _medians(x, 5)
    x = _inside(fives, _medians(fives, 3))

    x[[0, -1]] = np.median([x[[0, -1]], x[[1, -2]], 3 * x[[1, -2]] - 2 * x[[2, -3]]], axis=0)
    return _inside(x, (x[:-2] + 2 * x[1:-1] + x[2:]) / 4)


def _inside(x: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """New values between the old ends."""
    return np.concatenate([x[:1], inner, x[-1:]])


def _medians(x: np.ndarray, width: int) -> np.ndarray:
    """Running medians of `width` years, shape (year - width + 1, ...)."""
    ordered = np.sort(np.lib.stride_tricks.sliding_window_view(x, width, axis=0))
    return (ordered[..., (width - 1) // 2] + ordered[..., width // 2]) / 2
