"""From the text of a CSV or similar file to rows of cells."""

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bayesmon import limits
from bayesmon.errors import InputError
from bayesmon.tables.names import TIME_NAMES
from bayesmon.tables.numbers import is_missing, is_number
from bayesmon.tables.table import trimmed
from bayesmon.tables.times import is_year

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
"""In order of preference: the later ones also turn up inside numbers and labels."""

_DECLARED = re.compile(r'"?sep=(.)"?\n')
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]|""){0,2000}+"(?![^\n\t;|, ])')
_CHUNK = 1_000_000
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 300_000


def split(text: str, name: str, separator: str | None) -> tuple[list[list[str]], str]:
    """Trimmed cells, with a row for each row that a spreadsheet would show, and the separator."""
    limits.refuse_above(limits.ROWS, text.count("\n") - 1, f"{name} has {{}} rows", "Split it, by species for example.")
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    separator = _named(separator) if separator else declared[1] if declared else _best(text[:_SAMPLE_CHARACTERS])
    if separator in '"\n':
        raise InputError(f"{name}: {separator!r} cannot separate cells. Name another with --separator.")
    remedy = "Keep only the columns that are needed."
    limits.refuse_above(limits.TABLE_CELLS, _cell_count(text, separator), f"{name} has about {{}} cells", remedy)
    rows: list[list[str]] = []
    quoted = '"' in text
    try:
        for row in _rows(text, separator):
            if quoted and any("\n" in cell and _holds_rows(cell, separator) for cell in row):
                raise csv.Error
            if len(row) > limits.COLUMNS:
                limits.refuse_above(limits.COLUMNS, len(row), f"{name} has {{}} columns", remedy)
            rows.append([sys.intern(trimmed(cell)) for cell in row])
    except csv.Error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: a quotation mark opens here and takes in the rows after it. Remove it or "
            "close it."
        ) from None
    return rows, separator


def _cell_count(text: str, separator: str) -> int:
    """Counted without splitting the whole text, which is what takes the memory."""
    if separator != " ":
        return text.count(separator) + text.count("\n")
    return sum(len(text[start : start + _CHUNK].split()) for start in range(0, len(text), _CHUNK))


def _named(given: str) -> str:
    """The separator that the user gave, as a character or in words."""
    words = {word: character for character, word in SEPARATORS.items()} | {"\\t": "\t"}
    separator = words.get(given.casefold(), given)
    if len(separator) != 1 or separator.isalnum():
        raise InputError(f"The separator cannot be {given!r}. Give one character, or tab, space, comma or semicolon.")
    return separator


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    """The rows of cells. With spaces as the separator, a run of spaces or tabs counts as one."""
    lines = io.StringIO(text)
    aligned = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(aligned if separator == " " else lines, delimiter=separator, skipinitialspace=True)


def _best(sample: str) -> str:
    """The separator that gives rows of one length, a header among them, and the most numbers.

    General sniffers do not know that 1 234,5 is one number, and split European files at the wrong character.
    """

    # What stands within a cell's own quotation marks separates nothing.
    sample = _QUOTED.sub(
        lambda cell: cell[0] if is_number(cell[0][1:-1]) else re.sub(r"[\t;|, ]", "_", cell[0]), sample
    )

    def score(separator: str) -> float:
        """The share of rows of the usual length, weighted by their numbers, and less cells that hold a separator."""
        try:
            rows = [row for row in islice(_rows(sample, separator), _SAMPLE_ROWS) if any(row) and row[0][:1] != "#"]
        except csv.Error:
            return 0
        lengths = Counter(len(row) for row in rows[len(rows) // 3 :] if len(row) > 1)
        if not lengths:
            return 0
        usual = max(lengths, key=lambda length: (lengths[length], -length))
        regular = [row for row in rows if len(row) == usual]
        cells = [cell.strip() for row in regular for cell in row[:50]]
        holding_separators = sum(any(stronger in cell for stronger in "\t;|") for cell in cells) / len(cells)
        numbers = sum(is_number(cell) or is_missing(cell) for cell in cells) / len(cells)
        headed = any(all(is_year(cell) or not is_number(cell.strip()) for cell in row) for row in regular[:3])
        # A title can pass for a header, but seldom has a cell that is nothing but the word for year.
        names = (row for row in regular[:3] if not any(stronger in cell for cell in row for stronger in "\t;|"))
        timed = any(cell.strip().casefold() in TIME_NAMES for row in names for cell in row)
        return (
            len(regular)
            / len(rows)
            * (0.2 + numbers)
            * (1 - holding_separators)
            * (3 if timed else 1 if headed else 0.4)
        )

    scores = {separator: score(separator) for separator in SEPARATORS}
    best = max(scores.values())
    return next(separator for separator in SEPARATORS if scores[separator] >= 0.6 * best) if best else ","


def _holds_rows(cell: str, separator: str) -> bool:
    """Whether a cell of several lines is no note, but rows that a stray quotation mark or ditto sign swallowed."""
    lines = [line.split(None if separator == " " else separator) for line in cell.split("\n")[1:]]
    return any(
        len(parts) > 1 and sum(is_number(part.strip()) for part in parts) >= min(len(parts) / 2, 2) for parts in lines
    )
