"""Years written as numbers, seasons or dates."""

import calendar
import datetime
import re
from collections.abc import Collection, Iterable
from itertools import pairwise

from bayesmon.tables.names import label_text, plain_name

_YEAR = re.compile(r"(1[789]|2[01])\d\d(\.0+)?", re.ASCII)
_SEASON = re.compile(r"(\d{4})\s*[/\u2013_-]\s*(\d{2}|\d{4})", re.ASCII)
_CLOCK = r"(?:[T ]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?\s*(?:Z|UTC|[AP]M|[+-]\d{2}:?\d{2})?)?"
_INTERVAL_END = r"(?:(?<=-\d\d)/[\d-]+|(?<=:\d\d)/[\dT:-]+|(?<=Z)/[\dT:Z-]+)?"  # as in 2007-11-13/15
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})[-/.](\d{{1,2}}){_CLOCK}{_INTERVAL_END}", re.ASCII)
_COMPACT = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)", re.ASCII)
_YEAR_AND_MONTH = re.compile(r"(?P<year>\d{4})[-/M](?P<month>0?[1-9]|1[0-2])", re.ASCII)
_MONTH_AND_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>\d{4})", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}){_CLOCK}", re.ASCII)
_YEAR_HEADING = re.compile(r"(?:(?:x|y|yr|year|t|count|n)[ _.]?)?(\d{4})(?:\.0)?", re.IGNORECASE | re.ASCII)
_MONTHS = (
    "january januari januar janvier enero gennaio",
    "february februari februar fevrier febrero febbraio",
    "march maart mrt marz mars marts marzo",
    "april avril abril aprile",
    "may mei mai maj mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus augusti aout agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember desember decembre diciembre dicembre",
)
_WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y")


def season_start(text: str) -> int | None:
    """1990 for 1990/91 or 1990-1991."""
    match = _SEASON.fullmatch(text)
    if match and int(match[2]) in (int(match[1]) + 1, (int(match[1]) + 1) % 100):
        return int(match[1])
    return None


def with_dashes(cell: str | float) -> str | float:
    """1990-06-30 for 19900630, in a column that is known to hold times. Any other cell stays as it is."""
    match = _COMPACT.fullmatch(label_text(cell))
    return "-".join(match.groups()) if match else cell


def read_date(text: str, *, day_first: bool) -> datetime.date | None:
    """The date that a text is, if any. `day_first` decides for one such as 03/04/1990."""
    try:
        if match := _YEAR_FIRST.fullmatch(text):
            return datetime.date(int(match[1]), int(match[2]), int(match[3]))
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[2]) if day_first else (match[2], match[1])
            return datetime.date(int(match[3]), int(month), int(day))
    except ValueError:
        return None
    for pattern in _WITH_MONTH_NAME:
        try:
            return datetime.datetime.strptime(text, pattern).date()
        except ValueError:
            continue
    return None


def read_dates(texts: Collection[str]) -> tuple[dict[str, datetime.date], set[str]]:
    """The texts that are dates, in the order of day and month that suits most; and those that this leaves unclear.

    Texts such as 2005-06 are months if they cannot all be seasons.
    """
    seasons = {text for text in texts if season_start(text)}
    months = {text: date for text in texts if (date := _middle_of_month(text))}
    if seasons < months.keys():
        days, unclear = read_dates([text for text in texts if text not in months])
        return days | months, unclear
    day_first = {text: date for text in texts if (date := read_date(text, day_first=True))}
    month_first = {text: date for text in texts if (date := read_date(text, day_first=False))}
    if len(day_first) != len(month_first):
        return max(day_first, month_first, key=len), set()
    for dates in (day_first, month_first):
        if len({date.day for date in dates.values()}) == 1 and len({date.month for date in dates.values()}) == 12:
            return dates, set()  # the same day of every month, and not the first twelve days of one
    return day_first, {text for text, date in day_first.items() if month_first.get(text) != date}


def _middle_of_month(text: str) -> datetime.date | None:
    """The 15th, for a text such as 1990-06."""
    match = _YEAR_AND_MONTH.fullmatch(text) or _MONTH_AND_YEAR.fullmatch(text)
    return datetime.date(int(match["year"]), int(match["month"]), 15) if match and is_year(match["year"]) else None


def decimal_year(date: datetime.date) -> float:
    """1990.0 for the first of January 1990."""
    return date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def is_year(cell: str | float) -> bool:
    """Whether a cell is a whole number that could be a year of monitoring."""
    if isinstance(cell, str):
        return bool(_YEAR.fullmatch(cell))
    return 1700 <= cell < 2200 and cell % 1 == 0


def is_time_text(cell: object) -> bool:
    """Whether a cell is a season or a date."""
    if not isinstance(cell, str) or not cell[-1:].isalnum() or not re.search(r"\d{4}", cell):
        return False
    return bool(season_start(cell) or read_dates([cell])[0])


def heading_year(heading: str) -> int | None:
    """The year that heads a column of a wide table. R and spreadsheets put a letter or a word before a number."""
    match = _YEAR_HEADING.fullmatch(heading)
    return int(match[1]) if match and is_year(match[1]) else season_start(heading)


def year_headings(headings: Iterable[str]) -> dict[str, int]:
    """Those of the headings that are years, with their years."""
    return {heading: year for heading in headings if (year := heading_year(heading)) is not None}


def month_number(cell: str | float) -> int | None:
    """1 to 12, from a number or from a month's name in a western European language."""
    text = plain_name(label_text(cell)).removesuffix("_0")
    if text.isascii() and text.isdecimal():
        return int(text) if len(text) < 3 and 1 <= int(text) <= 12 and not label_text(cell).startswith("-") else None
    named = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(text) for name in names.split())]
    return named[0] if len(text) >= 3 and len(named) == 1 else None


def quiet_month(months: Collection[int]) -> int | None:
    """If the months straddle New Year, the middle of the longest stretch without any."""
    ordered = sorted(months)
    gaps = [(later - earlier, earlier) for earlier, later in pairwise(ordered)]
    if not gaps:
        return None
    length, after = max(gaps)
    across_new_year = ordered[0] + 12 - ordered[-1]
    return after + (length + 1) // 2 if across_new_year <= 3 < length else None
