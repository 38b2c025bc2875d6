"""The rows that differ between two readings of a table, among the years that the earlier one had."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmon.core.analysis import Analysis
from bayesmon.periods import year_text
from bayesmon.tables import Columns
from bayesmon.tables.wide import long_copy

COLUMNS = ["table", "what", "where", "old_row", "new_row", "values"]
_PLACING_ROLES = ("time", "cohort", "age", "month", "draw")


def revisions(old: Analysis[Any], new: Analysis[Any], last: float) -> pd.DataFrame:
    """Each row up to the year `last` that is "late", "revised" or "removed". Only columns that are used count."""
    pairs = [(old.intake.main_reader, new.intake.main_reader)]
    pairs += zip(_side_tables(old), _side_tables(new), strict=False)
    return pd.DataFrame([row for pair in pairs for row in _compared(*pair, last)], columns=COLUMNS)


def _side_tables(analysis: Analysis[Any]) -> list[Columns]:
    main = analysis.intake.main_reader
    return [reader for reader in analysis.intake.readers if reader.table.checksum != main.table.checksum]


def _as_read(reader: Columns, last: float) -> tuple[pd.DataFrame, list[str]]:
    """The cells as the analysis took them, indexed by row number; and the columns that say which row is which."""
    roles = {name: role for role, name in reader.chosen.items()}
    # Columns go by their roles, so that one with a new heading is still the same column.
    cells = {roles.get(name, name): values for name, values in (reader.numeric | reader.labelled).items()}
    frame = pd.DataFrame(cells, index=reader.table.rows)
    if "time" not in frame and {"cohort", "age"} <= set(frame):
        frame["time"] = frame["cohort"] + np.floor(frame["age"])
    keys = list(dict.fromkeys([*(roles.get(name, name) for name in reader.labelled), *_PLACING_ROLES]))
    return frame[frame["time"] < last + 1] if "time" in frame else frame, [key for key in keys if key in frame]


def _compared(old: Columns, new: Columns, last: float) -> list[list[Any]]:
    old = long_copy(old)
    new = long_copy(new)
    before, old_keys = _as_read(old, last)
    after, new_keys = _as_read(new, last)
    keys = [key for key in new_keys if key in old_keys]
    shared = (name for name in after if name in before and name not in (*old_keys, *new_keys))
    values = list(dict.fromkeys([*shared, *old.series, *new.series]))
    if not keys and not values:
        return []
    before = before.reindex(columns=keys + values).reset_index(names="old_row")
    after = after.reindex(columns=keys + values).reset_index(names="new_row")

    # Rows that are the same go first. Of several fish in one year, only the one that changed is then left.
    same = _paired(before, after, keys + values)
    before = same.loc[same["new_row"].isna(), before.columns]
    after = same.loc[same["old_row"].isna(), after.columns]
    found = []
    for row in _paired(before, after, keys).to_dict("records"):
        cells = {new.chosen.get(name, name): (row[f"{name}_old"], row[f"{name}_new"]) for name in values}
        cells = {name: pair for name, pair in cells.items() if _text(pair[0]) != _text(pair[1])}
        if values and not cells:
            continue
        was, now = (any(pd.notna(pair[side]) for pair in cells.values()) for side in (0, 1))
        what = "late" if pd.isna(row["old_row"]) or (now and not was) else "revised" if now else "removed"
        where = ", ".join(year_text(row[key]) if isinstance(row[key], float) else str(row[key]) for key in keys)
        told = "; ".join(f"{name}: {_text(a)} to {_text(b)}" for name, (a, b) in cells.items())
        numbers = (None if pd.isna(row[name]) else int(row[name]) for name in ("old_row", "new_row"))
        found.append([new.table.name, what, where, *numbers, told])
    return found


def _paired(before: pd.DataFrame, after: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """An outer join in which the n-th row with some keys meets only the n-th."""
    numbered = [
        frame.assign(_nth=frame.groupby(on, dropna=False).cumcount() if on else range(len(frame)))
        for frame in (before, after)
    ]
    return numbered[0].merge(numbered[1], "outer", on=[*on, "_nth"], suffixes=("_old", "_new"))


def _text(value: float) -> str:
    return "none" if pd.isna(value) else f"{value:.10g}"
