"""What a table holds beyond the columns that an analysis has read, judged by contents before names.

Each check takes the `Evidence` and gives `Finding`s. Most are screening tests for a confounder: a least-squares
regression of the log values on time, with and without an unused column. They choose warnings and settings, and no
estimate is ever taken from them.
"""

import copy
from collections.abc import Iterator

from bayesmon.errors import Message
from bayesmon.tables.columns import Columns
from bayesmon.tables.inspection import ages, amounts, blanks, censoring, errors, hauls, labels, parts, totals, values
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding
from bayesmon.tables.wide import long_copy

_OF_ANY_COLUMN = (
    censoring.marks,
    labels.bases,
    labels.units,
    errors.unused_precision,
    amounts.confounder,
    labels.split,
)
"""In order of how exactly they explain a column: the first that finds anything has the last word on it."""
_OF_THE_VALUES = (
    values.counter,
    values.logarithms,
    totals.sums,
    parts.added_up,
    values.no_zeros,
    values.quality_controls,
    hauls.several_rows,
    hauls.empty_hauls,
    amounts.shifted_season,
    errors.implausible,
    ages.filled_in,
)
_MOST_COLUMNS = 60
_MOST_SERIES = 60
_MOST_HINTS = 3
"""Notices about single columns. An export from a database can have dozens that change with time."""

__all__ = ["Finding", "inspect"]


def inspect(columns: Columns) -> Iterator[Finding]:
    """Findings about a table that has been read without problems."""
    if columns.series:
        yield from _side_by_side(columns)
        return
    evidence = Evidence.of(columns if "time" in columns.chosen else long_copy(columns))
    if evidence is None:
        return
    for check in _OF_THE_VALUES:
        yield from check(evidence)
    yield from censoring.polarity(evidence)
    yield from censoring.unmarked(evidence)
    yield from amounts.shifted_dates(evidence)
    reported: set[bytes] = set()
    hints = 0
    explained = False
    for column in evidence.unused[:_MOST_COLUMNS]:
        if column.numbers is None and column.codes.tobytes() in reported:
            continue  # it splits the rows just as an earlier column does
        finding = blanks.explained(evidence, column)
        explained |= finding is not None
        finding = finding or _judged(evidence, column)
        if finding and finding.text:
            if finding.level != "notice" and not finding.settings:
                reported.add(column.codes.tobytes())
            hints += finding.level == "notice"
            if finding.level != "notice" or hints <= _MOST_HINTS:
                yield finding
    if not explained:
        yield from blanks.selective_loss(evidence)


def _judged(evidence: Evidence, column: Column) -> Finding | None:
    """The first finding that any check makes of an unused column."""
    return next(filter(None, (judge(evidence, column) for judge in _OF_ANY_COLUMN)), None)


def _side_by_side(columns: Columns) -> Iterator[Finding]:
    """Findings about a table with a column for each series. Each unused column is reported once, at its worst.

    Nothing is done about them, since what a column says may hold for only some of the series.
    """
    worst: dict[str, Finding] = {}
    for name in columns.series[:_MOST_SERIES]:
        evidence = Evidence.of(_one_series(columns, name))
        if evidence is None:
            continue
        for _ in values.counter(evidence):
            text = f"Column {name!r} only counts the years, but was taken as a series."
            yield Finding(Message(text, columns.ignoring("To leave it out", name)))
        for column in evidence.unused[:_MOST_COLUMNS]:
            if column.name in worst and worst[column.name].level != "notice":
                continue
            found = _judged(evidence, column)
            if found and found.text and found.level == "notice":
                worst.setdefault(column.name, Finding(found.text, "notice"))
            elif found and found.text:
                worst[column.name] = Finding(Message(f"For the series {name!r}:", found.text))
    yield from (found for found in worst.values() if found.level != "notice")
    yield from [found for found in worst.values() if found.level == "notice"][:_MOST_HINTS]


def _one_series(columns: Columns, name: str) -> Columns:
    """A reader to which `name` is the only column of values, and the other series are no unused columns."""
    own = copy.copy(columns)
    time = columns.chosen["time"]
    own.chosen = columns.chosen | {"value": name}
    own.numeric = {column: columns.numeric[column] for column in (time, name)}
    own.settled = columns.settled | set(columns.numeric)
    own.settings = {"ignore": columns.settings.get("ignore", ())}
    return own
