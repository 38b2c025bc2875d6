"""Years written as numbers, seasons or dates."""

import calendar
import datetime
import re

_YEAR = re.compile(r"(1[789]|2[01])\d\d(\.0+)?", re.ASCII)
_SEASON = re.compile(r"(\d{4})\s*[/\u2013_-]\s*(\d{2}|\d{4})", re.ASCII)
_CLOCK = r"(?:[T ]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?\s*(?:Z|UTC|[AP]M|[+-]\d{2}:?\d{2})?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})[-/.](\d{{1,2}}){_CLOCK}", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.] ?(\d{{1,2}})[-/.] ?(\d{{4}}){_CLOCK}", re.ASCII)
_WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y")


def season_start(text: str) -> int | None:
    """1990 for 1990/91 or 1990-1991."""
    match = _SEASON.fullmatch(text)
    if match and int(match[2]) in (int(match[1]) + 1, (int(match[1]) + 1) % 100):
        return int(match[1])
    return None


def read_date(text: str, *, day_first: bool) -> datetime.date | None:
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


def decimal_year(date: datetime.date) -> float:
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
    return bool(season_start(cell) or read_date(cell, day_first=True) or read_date(cell, day_first=False))
