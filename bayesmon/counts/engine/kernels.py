"""What the compiled loops share."""

import math
from typing import Any

import numpy as np
from numba import njit

from bayesmon.counts.data import Integers
from bayesmon.counts.model import equations
from bayesmon.counts.model.equations import WIDTH

Single: Any = np.float32
"""Half the memory of a double, and twice its speed. Its rounding is far below the Monte Carlo error of any draws."""

LARGEST_LOG = 100.0
_LARGEST_SINGLE_LOG = 35  # the squares of many such numbers can still be added up
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp"})
inlined = njit(forceinline=True, error_model="numpy", fastmath={"contract"})


buffered = inlined(equations.buffered_log_mean)
buffering_slope = inlined(equations.buffering_slope)


@inlined
def buffered_single(quality: float, buffering: float, knee: float) -> float:
    """`buffered` in single precision, and kept within its range."""
    log_mean = buffered(quality, buffering, knee, Single(WIDTH))
    return min(max(log_mean, Single(-_LARGEST_SINGLE_LOG)), Single(_LARGEST_SINGLE_LOG))


@compiled
def backwards(size: int) -> Integers:
    """Loop over this, and not over a falling range, within which the compiler takes a row one number at a time."""
    return np.arange(size - 1, -1, -1)


# Unlike the library's functions, these let a loop work on several numbers at once.


@inlined
def exp(x: float) -> float:
    """exp(x / 256) by its series, squared eight times."""
    r = min(max(x, -LARGEST_LOG), LARGEST_LOG) / 256
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    for _ in range(8):
        y *= y
    return y


@inlined
def exp_single(x: float) -> float:
    """2**k times the series of exp(r), where x = k log(2) + r. It holds from -87 to 88."""
    k = np.floor(x * Single(1 / math.log(2)) + Single(0.5))
    r = x - k * Single(math.log(2))
    tail = Single(1 / 6) + r * (Single(1 / 24) + r * (Single(1 / 120) + r * Single(1 / 720)))
    return (Single(1) + r * (Single(1) + r * (Single(1 / 2) + r * tail))) * np.int32((np.int32(k) + 127) << 23).view(
        Single
    )


@inlined
def log(x: float) -> float:
    return _log(x, x - 1)


@inlined
def log1p(x: float) -> float:
    return _log(1 + x, x)


@inlined
def _log(x: float, less_one: float) -> float:
    """A positive x is 2**k * m with m near one, and log(m) is 2 artanh((m - 1) / (m + 1)) by its series."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    above = np.int64(bits - (k << 52)).view(np.float64) - 1 if k else less_one
    s = above / (2 + above)
    z = s * s
    tail = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
    return float(np.int32(k) * math.log(2) + 2 * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * tail)))))
