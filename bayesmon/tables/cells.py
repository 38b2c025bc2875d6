"""Single rows and cells of a table, by the numbers that a spreadsheet shows."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from bayesmon.errors import listing, suggestion
from bayesmon.tables.columns import Columns

_ITEM = re.compile(r"(?P<first>\d+)(?:-(?P<last>\d+))?(?::(?P<column>.+))?")


def leave_out(columns: Columns, items: Sequence[str]) -> None:
    """Take out the rows ("13", "20-25") and empty the cells ("13:North") that --drop names."""
    table = columns.table
    cells = dict(table.cells)
    kept = np.ones(len(table), dtype=bool)
    for item in items:
        match = _ITEM.fullmatch(item.strip())
        if match is None:
            raise columns.error(f"--drop takes a row (13), rows (20-25) or a cell (13:COLUMN), not {item!r}.")
        marked = (table.rows >= int(match["first"])) & (table.rows <= int(match["last"] or match["first"]))
        if not marked.any():
            raise columns.error(f"there is no row {item} (--drop). Its rows are {table.rows[0]} to {table.rows[-1]}.")
        column = match["column"]
        if column is None:
            kept &= ~marked
        elif column in cells:
            cells[column] = np.where(marked, "", cells[column])
        else:
            raise columns.error(f"there is no column {column!r} (--drop). {suggestion(column, cells)}")
    if not kept.any():
        raise columns.error("no row is left (--drop).")
    columns.note(f"Left out of {table.name} (--drop): {listing(items)}.")
    columns.turn_to(dataclasses.replace(table, cells=cells).take(kept))
