"""Years and ranges of years, as people write them."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayesmon.errors import InputError

type Years = Period | float | str | tuple[float, float] | list[float] | range

_NUMBER = r"\d+(?:\.\d+)?"
_SPAN = re.compile(rf"(-?{_NUMBER})(?:\s*[:\u2013-]\s*({_NUMBER}))?")


def year_text(time: float) -> str:
    return f"{time:.2f}".rstrip("0").rstrip(".")


@dataclass(frozen=True)
class Period:
    """One or more ranges of time, both ends included."""

    spans: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, given: Any) -> "Period":
        """Read 1990, (1990, 1999), "1990:1999", "1990:1994,1997", a range, or a list of three or more years.

        Two numbers are always a first and a last year, since JSON and TOML do not tell tuples from lists.
        """
        if isinstance(given, Period):
            return given
        spans = _spans(given)
        if not spans or not all(math.isfinite(end) for span in spans for end in span):
            raise InputError(f"{given!r} is not a year or a range of years. Write it as 1990 or 1990:1999.")
        if any(first > last for first, last in spans):
            raise InputError(f"The years {given!r} run backwards. Put the earlier one first, in full: 1990:1999.")
        return cls(tuple(sorted(set(spans))))

    @property
    def first(self) -> float:
        return self.spans[0][0]

    @property
    def last(self) -> float:
        return max(last for _, last in self.spans)

    @property
    def single(self) -> bool:
        return self.first == self.last

    def covers(self, times: np.ndarray) -> np.ndarray:
        """Mark the times in the period. A whole year that is not itself a time stands for the dates within it."""
        inside = np.zeros(len(times), dtype=bool)
        for span in self.spans:
            first, last = (_as_printed(end, times) for end in span)
            whole_year = last == int(last) and not np.any(times == last)
            inside |= (times >= first - 1e-9) & (times < last + (1 if whole_year else 1e-9))
        return inside

    def record(self) -> float | list[float] | str:
        """The form stored in JSON, which `of` reads back."""
        if len(self.spans) > 1:
            return ",".join(f"{_plain(first)}:{_plain(last)}" for first, last in self.spans)
        return _plain(self.first) if self.single else [_plain(self.first), _plain(self.last)]

    def __str__(self) -> str:
        return ", ".join(year_text(a) if a == b else f"{year_text(a)}-{year_text(b)}" for a, b in self.spans)


def _as_printed(time: float, times: np.ndarray) -> float:
    """A date such as 2024.54, copied from a sentence, stands for the time that it was rounded from."""
    if time % 1 == 0 or np.any(times == time):
        return time
    return next((float(exact) for exact in times if year_text(exact) == year_text(time)), time)


def _plain(time: float) -> float:
    return int(time) if time == int(time) else time


def _is_time(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool) and -1e9 < given < 1e9  # type: ignore[operator]


def _spans(given: Any) -> list[tuple[float, float]]:
    if isinstance(given, str):
        matches = [_SPAN.fullmatch(part.strip()) for part in given.split(",")]
        return [(float(m[1]), float(m[2] or m[1])) for m in matches if m] if all(matches) else []
    if isinstance(given, range):
        return [(given[0], given[-1])] if given and given.step == 1 else [(year, year) for year in given]
    years = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not all(map(_is_time, years)):
        return []
    if len(years) == 2:
        return [(float(years[0]), float(years[1]))]
    return [(float(year), float(year)) for year in years]
