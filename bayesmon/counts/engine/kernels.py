"""Numba's settings for the loops over counts and cells, and the elementary functions that those loops inline.

The loops are written for the compiler to vectorise (SIMD): the innermost runs over sites or counts, has no branch and
calls no library function. An index that is read from an array is made unsigned, which spares a test for wrapping.
"""

import hashlib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

from bayesmon import __version__
from bayesmon.counts.data import Integers
from bayesmon.counts.model import equations
from bayesmon.counts.model.equations import LARGEST_LOG, WIDTH

Single: Any = np.float32
"""Half the memory of a double, and twice its speed. Its rounding is far below the Monte Carlo error of any draws."""

LARGEST_SINGLE_LOG = 35  # the squares of many such numbers can still be added up
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


def caching_compiler(sources: Iterable[Path]) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function, and keeps the code on disk for this release and these `sources`.

    Numba itself watches only the function's own file, and not those of the functions and constants that it inlines.
    It names its files after the function, so a digest in that name keeps each state of the sources apart. With no
    writable folder, each process compiles afresh.
    """
    digest = hashlib.sha256(b"".join([__version__.encode(), *map(Path.read_bytes, sources)])).hexdigest()[:12]
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}}

    def decorator(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{digest}"
        try:
            return njit(function, cache=True, **options)
        except RuntimeError:  # Numba found no folder for its cache
            return njit(function, **options)

    return decorator


def compiled_sources() -> list[Path]:
    """The files whose code a compiled loop may hold: those with such loops, and the model's equations."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return [path for path in paths if path.name == "equations.py" or b"@compiled" in path.read_bytes()]


compiled = caching_compiler(compiled_sources())
inlined = njit(forceinline=True, error_model="numpy", fastmath={"contract"})

buffered_log_mean = inlined(equations.buffered_log_mean)
buffering_slope = inlined(equations.buffering_slope)


@inlined
def buffered_log_mean_single(quality: float, buffering: float, knee: float) -> float:
    """`buffered_log_mean` in single precision, and kept within its range."""
    log_mean = buffered_log_mean(quality, buffering, knee, Single(WIDTH))
    return min(max(log_mean, Single(-LARGEST_SINGLE_LOG)), Single(LARGEST_SINGLE_LOG))


@compiled
def backwards(size: int) -> Integers:
    """size - 1, ..., 0. Within a loop over a falling range, the compiler would not vectorise the inner loop."""
    return np.arange(size - 1, -1, -1)


# Unlike the library's functions, these can be vectorised.


@inlined
def exp(x: float) -> float:
    """exp(x / 256) by its Taylor series, squared eight times. x is clipped to within `LARGEST_LOG` of zero."""
    r = min(max(x, -LARGEST_LOG), LARGEST_LOG) / 256
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    for _ in range(8):
        y *= y
    return y


@inlined
def exp_single(x: float) -> float:
    """2**k times the Taylor series of exp(r), where x = k log(2) + r. It holds from -87 to 88."""
    k = np.floor(x * Single(1 / math.log(2)) + Single(0.5))
    r = x - k * Single(math.log(2))
    tail = Single(1 / 6) + r * (Single(1 / 24) + r * (Single(1 / 120) + r * Single(1 / 720)))
    power_of_two = np.int32((np.int32(k) + 127) << 23).view(Single)
    return (Single(1) + r * (Single(1) + r * (Single(1 / 2) + r * tail))) * power_of_two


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
