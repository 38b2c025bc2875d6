"""Splitting a table into groups, and putting their results together again."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.tables import Columns
from bayesmon.tables.names import plain_name

_GROUP_NAMES = ("group", "division", "div", "stock", "station", "site", "location", "area", "region", "species")
FEWEST_YEARS = 3


def group_labels(columns: Columns, given: str | None) -> np.ndarray:
    """Each row's group. A column with a usual name counts only if it tells rows apart."""
    varying = [plain_name(name) for name, cells in columns.table.cells.items() if len(pd.unique(cells)) > 1]
    column = columns.find("group", given, [name for name in _GROUP_NAMES if name in varying])
    if column is None:
        return np.full(len(columns.table), "", dtype=object)
    if given is None:
        columns.note(f"Each value of column {column!r} is fitted on its own. To pool them, remove the column.")
    return columns.labels(column)


def split(columns: Columns, labels: np.ndarray, kept: np.ndarray, year: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each group with the positions of its usable rows, which must span enough years."""
    groups = list(pd.unique(labels))
    limits.refuse_above(limits.SERIES, len(groups), "The table has {} groups", "Check --group.")
    for group in groups:
        rows = np.flatnonzero(kept & (labels == group))
        if (years := len(np.unique(year[rows]))) < FEWEST_YEARS:
            columns.stop(
                f"there are usable values in {years} year{'s' * (years != 1)}{of_group(group)}, and a change over "
                f"time needs at least {FEWEST_YEARS}. {'Remove that group, or add' if group else 'Add'} more years."
            )
        yield group, rows


def of_group(group: str) -> str:
    return f" for {group}" if group else ""


def stacked(tables: Sequence[pd.DataFrame], groups: Sequence[str]) -> pd.DataFrame:
    """The groups' tables one under another, with a first column that names the group if there are groups."""
    if not groups[0]:
        return tables[0].reset_index(drop=True)
    return pd.concat(tables, keys=groups, names=["group"]).reset_index("group").reset_index(drop=True)
