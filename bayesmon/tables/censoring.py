"""Values that are known only to lie below or above a limit, however a laboratory writes them.

A row's `side` is -1 below a limit, 1 above one, and 0 for a measurement. Where it is not 0, the value is the limit.
"""

import re

import numpy as np

from bayesmon.errors import Message, Remedy, listing, suggestion
from bayesmon.tables.columns import Columns
from bayesmon.tables.marks import MEASURED, NO, YES, above_marks, below_marks, names_limits, uncounted_marks
from bayesmon.tables.names import label_text, plain_name
from bayesmon.tables.numbers import holds_numbers, is_missing, is_number
from bayesmon.tables.table import Cell, distinct
from bayesmon.tables.units import unit_column

_MARK_AND_NUMBER = re.compile(r"(?P<mark>[^\d]*?)[\s(]*(?P<number>[\d.,][\d.,eE+\s-]*?)\)?\s*(?P<after>UJ?|ND)?")
_MOST_CHOICES = 3


def read_censored(
    columns: Columns, *, marks: str | None = None, limit: str | None = None, log: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen column of values, and each one's side.

    `marks` is the column of marks, if there is one, and `limit` the setting that names the column of limits. That is
    looked for if a marked value lacks its limit, or if there are zeros and the `log` is to be taken.
    """
    column = columns.chosen["value"]
    values, side = written_limits(columns, column)
    if marks:
        side = np.where(side == 0, marked_sides(columns, marks), side)
    zero = (values == 0) & (log or side.any()) & (not columns.log_unit)
    lacking = ((side != 0) & np.isnan(values)) | (zero & ((side < 0) | log))
    candidates = _limit_columns(columns, lacking) if lacking.any() else []
    named = [plain_name(name) for name in candidates if names_limits(name)]
    if source := columns.find("limit", limit, named if len(named) == 1 else ()):
        limits = columns.parsed(source, columns.table.cells[source])
        side = _with_unmarked(columns, values, limits, side, log)
        values = _limits_as_values(columns, values, limits, side)
    choices = [Remedy(f"If {name!r} holds the limits", {"limit": name}) for name in candidates if name != source]
    remedies: list[str | Remedy] = ["Write it with its limit, as in <0.05.", *choices[:_MOST_CHOICES]]
    columns.reject((side != 0) & np.isnan(values), column, "the value is beyond a limit that is not given", *remedies)
    if log and not columns.log_unit:
        problem = "zero has no logarithm, and if nothing was detected it is a value below a limit"
        columns.reject(values == 0, column, problem, *remedies, Remedy("If it is a measurement", {"log": False}))
    columns.side = side
    return columns.natural(column, values), side


def written_limits(columns: Columns, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in cells such as 3.1, <0.05, ND<0.05, 0.05 U, >2400 and ND (which has none), and their sides."""
    codes, cells = distinct(columns.cells(column))
    parts = [(cell, 0) if cell in columns.missing else _split(cell) for cell in cells]
    if hidden := below_marks([str(cell) for cell in cells if cell in columns.missing]):
        columns.caution(
            f"The values written as {listing(map(repr, hidden))} are left out as missing. If they lie below a limit, "
            "they are the lowest, and the trend is biased without them. Take them out of --missing."
        )
    bare = np.array([number for number, _ in parts], dtype=object)[codes]
    return columns.parsed(column, bare), np.array([side for _, side in parts])[codes]


def _split(cell: Cell) -> tuple[Cell, int]:
    """A cell without its mark, and the side that the mark gives."""
    if not isinstance(cell, str) or is_number(cell) or is_missing(cell):
        return cell, 0
    match = _MARK_AND_NUMBER.fullmatch(cell)
    if match and match["after"] and not match["mark"]:
        return match["number"], -1
    mark = match["mark"] if match else cell
    number = match["number"] if match else ""
    if below_marks([mark]) or (mark.endswith("<") and below_marks([mark[:-1].strip(" (")])):
        return number, -1
    return (number, 1) if above_marks([mark]) else (cell, 0)


def marked_sides(columns: Columns, column: str) -> np.ndarray:
    """The side that a column gives each row: by the labels given as COLUMN=LABEL, by yes, or by a usual mark."""
    codes, cells = distinct(columns.table.cells[column])
    texts = ["" if is_missing(cell) else label_text(cell) for cell in cells]
    if column in columns.given_labels:
        wanted = columns.given_labels[column]
        marks = [wanted] if wanted in texts else [label.strip() for label in wanted.split(",")]
        if not set(marks) & set(texts):
            columns.caution(f"No cell of column {column!r} is {wanted!r}. {suggestion(wanted, filter(None, texts))}")
        if unlisted := [text for text in above_marks(texts) if text not in marks]:
            text = f"In column {column!r}, {unlisted[0]!r} marks values above a limit, but they were taken as measured."
            remedy = Remedy("To read them so", {"censored": f"{column}={','.join(marks + unlisted)}"})
            columns.caution(Message(text, remedy))
    else:
        marks = below_marks(texts) + above_marks(texts) + [text for text in texts if text.casefold() in YES]
        known = {*marks, *uncounted_marks(texts)}
        unknown = np.array([text not in known and text.casefold() not in NO | MEASURED for text in texts])
        example = f"{column}={','.join(marks or filter(None, texts[unknown.argmax() :][:1]))}"
        remedy = Remedy("To say which labels mark a limit", {"censored": example})
        columns.reject(unknown[codes], column, "expected yes or no", "Write 1 or 0.", remedy)
    above = above_marks(marks)
    return np.array([1 if text in above else -1 if text in marks else 0 for text in texts])[codes]


def _limit_columns(columns: Columns, lacking: np.ndarray) -> list[str]:
    """The unused columns that could hold the limits of these rows: those so named, or else those of few numbers."""
    numeric = [name for name in columns.unused if holds_numbers(columns.table.cells[name][lacking])]
    named = [name for name in numeric if names_limits(name)]
    return named or [name for name in numeric if len(set(columns.table.cells[name][lacking])) <= 1 + lacking.sum() / 4]


def _with_unmarked(columns: Columns, values: np.ndarray, limits: np.ndarray, side: np.ndarray, log: bool) -> np.ndarray:
    """The sides, with the rows that only the column of limits shows to be below one.

    A table writes those in one way: with marks, as zeros, as the limit or a part of it, or as empty cells.
    """
    unmarked = (side == 0) & np.isfinite(limits)
    ways = {"are zero": unmarked & (values == 0) & (log or not side.any())}
    if not side.any() and not ways["are zero"].any() and "censored" not in columns.chosen:
        ways = {"are no more than it": unmarked & (values <= limits), "are empty": unmarked & np.isnan(values)}
    way = max(ways, key=lambda way: ways[way].sum())
    if count := ways[way].sum():
        source = columns.chosen["limit"]
        columns.note(f"{count:,} values were read as below the limit in column {source!r}, since they {way}.")
    return np.where(ways[way], -1, side)


def _limits_as_values(columns: Columns, values: np.ndarray, limits: np.ndarray, side: np.ndarray) -> np.ndarray:
    """A censored value takes its limit, with the limit's unit, if it is absent or a substitute such as its half."""
    own_unit = unit_column(columns, columns.chosen["value"])
    limit_unit = unit_column(columns, columns.chosen["limit"], own=True)
    cells = columns.table.cells
    comparable = cells[own_unit] == cells[limit_unit] if own_unit and limit_unit else True
    replaced = (side != 0) & (np.isnan(values) | (values == 0) | ((side < 0) & (values < limits) & comparable))
    replaced &= np.isfinite(limits)
    if own_unit and limit_unit:
        units = np.where(replaced & (cells[limit_unit] != ""), cells[limit_unit], cells[own_unit])
        columns.table = columns.table.with_cells({own_unit: units})
        columns.settled.add(limit_unit)
    return np.where(replaced, limits, values)
