"""A table as it was read, before any column has been given a meaning."""

import dataclasses
import datetime
import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

type Cell = str | float

_SPACES = dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " ") | dict.fromkeys([0x200B, 0x2060, 0xFEFF])


def trimmed(text: str) -> str:
    """A cell's text, in which a no-break space is a space and one without width is nothing."""
    return (text if text.isascii() else text.translate(_SPACES)).strip()


def as_cell(value: object) -> Cell:
    """A value from a spreadsheet or a data frame."""
    if isinstance(value, str):
        return trimmed(str(value))
    if type(value) is float or type(value) is int:
        return value
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Real | Decimal):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else str(value).strip()


def distinct(cells: np.ndarray) -> tuple[np.ndarray, list[Cell]]:
    """Each cell's position among the distinct cells, and those. Pandas would double the time that `check` takes."""
    seen: dict[Cell, int] = {}
    return np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), int, len(cells)), list(seen)


def repeats(keys: Iterable[np.ndarray]) -> np.ndarray:
    """Mark the rows that agree with another in every key. NaN agrees with nothing."""
    rows = list(zip(*(np.asarray(values).tolist() for values in keys), strict=True))
    counts = Counter(rows)
    if len(counts) == len(rows):
        return np.zeros(len(rows), dtype=bool)
    return np.array([counts[row] > 1 and all(value == value for value in row) for row in rows], dtype=bool)


def among(cells: np.ndarray, some: Iterable[Cell]) -> np.ndarray:
    """Mark the cells that are one of `some`."""
    return np.fromiter(map(set(some).__contains__, cells), bool, len(cells))


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named columns of cells. A cell is trimmed text or a number; an empty one is "".

    Attributes
    ----------
    name
        What messages call the table: its file name, without the folder.
    cells
        An object array for each column.
    rows
        Each row's number, as a spreadsheet shows it.
    checksum
        SHA-256 of the file, or of the cells of a data frame.
    decimal
        The decimal mark, if the user gave it.
    separator
        What separated the cells of a text file.
    understood
        How the file was read, in a few words.
    notices
        What was skipped or guessed in reading it.
    fractions
        The columns that a spreadsheet shows as percentages, in which 13% is stored as 0.13.
    """

    name: str
    cells: dict[str, np.ndarray]
    rows: np.ndarray
    checksum: str = ""
    decimal: str | None = None
    separator: str | None = None
    understood: str = ""
    notices: tuple[str, ...] = ()
    path: Path | None = None
    fractions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<table {self.name}: {len(self):,} rows>"

    def take(self, keep: np.ndarray) -> "Table":
        """Some of the rows, with their original numbers."""
        cells = {name: column[keep] for name, column in self.cells.items()}
        return dataclasses.replace(self, cells=cells, rows=self.rows[keep])

    def with_cells(self, cells: dict[str, np.ndarray]) -> "Table":
        """The table with some columns added or replaced."""
        return dataclasses.replace(self, cells=self.cells | cells)

    def digest(self) -> str:
        """A checksum of the cells alone."""
        content = json.dumps({name: column.tolist() for name, column in self.cells.items()})
        return hashlib.sha256(content.encode()).hexdigest()

    def record(self) -> dict[str, Any]:
        """The form stored in a saved fit. The path is left out: it means nothing on another computer."""
        plain = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.name != "path"}
        return plain | {
            "cells": {name: cells.tolist() for name, cells in self.cells.items()},
            "rows": self.rows.tolist(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Table":
        """The inverse of `record`."""
        cells = {name: np.array(column, dtype=object) for name, column in record["cells"].items()}
        restored: dict[str, Any] = {"rows": np.array(record["rows"]), "notices": tuple(record["notices"])}
        restored |= {"cells": cells, "fractions": tuple(record.get("fractions", ()))}
        return cls(**record | restored)
