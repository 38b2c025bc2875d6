"""TRIM's settings as people write them in Python, on the command line and in spec files."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PlainValidator

from bayesmon.counts.classical.options import span
from bayesmon.counts.data import Integers
from bayesmon.errors import InputError
from bayesmon.periods import Period


def _changepoints(given: Any) -> tuple[int, ...] | Literal["all"]:
    items = given if isinstance(given, str) or not hasattr(given, "__iter__") else " ".join(map(str, given))
    words = str(items).replace(",", " ").lower().split()
    if words == ["all"]:
        return "all"
    if not all(word.removesuffix(".0").isdecimal() for word in words):
        raise ValueError("Give years, such as 1990,1995, or the word all")
    return tuple(sorted({int(word.removesuffix(".0")) for word in words}))


Changepoints = Annotated[Any, PlainValidator(_changepoints)]
ModelNumber = Annotated[
    Literal[1, 2, 3], BeforeValidator(lambda given: int(given) if given in ("1", "2", "3") else given)
]


def year_pairs(period: Period | None) -> list[tuple[int, int]]:
    """Each range of a setting such as 1990:2000,2000:2010."""
    pairs = [] if period is None else _whole_years(period)
    if any(first == last for first, last in pairs):
        raise InputError(f"A slope or a change needs a first and a last year, such as 1990:2000, not {period}.")
    return pairs


def base_period(period: Period | None, times: Integers) -> tuple[int, int] | None:
    """The first and last year of the base, which must both be in the data."""
    if period is None:
        return None
    spans = _whole_years(period)
    base = spans[0][0], int(period.last)
    if not period.covers(times[span(times, base, "base year")]).all():
        raise InputError(f"The base must be one year or one unbroken period, such as 1990:1994, not {period}.")
    return base


def _whole_years(period: Period) -> list[tuple[int, int]]:
    if any(year % 1 for pair in period.spans for year in pair):
        raise InputError(f"Counts are by whole years, and {period} is not.")
    return [(int(first), int(last)) for first, last in period.spans]
