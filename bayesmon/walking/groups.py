"""Splitting a table into groups, and putting their results together again."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.tables import Columns
from bayesmon.tables.names import plain_name

_GROUP_NAMES = ("group", "division", "div", "stock", "station", "site", "location", "area", "region", "species")
_STATION_NAMES = ("station_name", "station_code")
FEWEST_YEARS = 3

type Obstacle = Callable[[np.ndarray, str], str | None]
"""Takes a group's rows and its name, and says why it cannot be fitted, if it cannot."""


def group_labels(columns: Columns, given: str | None) -> np.ndarray:
    """Each row's group. A column with a usual name counts only if it tells rows apart."""
    varying = {plain_name(name): len(pd.unique(cells)) for name, cells in columns.table.cells.items()}
    # A station often has both a name and a code. The one that tells more apart serves, and the name if they tie.
    station = max(_STATION_NAMES, key=lambda name: varying.get(name, 0))
    column = columns.find("group", given, [name for name in (*_GROUP_NAMES, station) if varying.get(name, 0) > 1])
    if column is None:
        return np.full(len(columns.table), "", dtype=object)
    if given is None:
        columns.note(f"Each value of column {column!r} is fitted on its own. To pool them, give --group none.")
    return columns.labels(column)


def split(
    columns: Columns, labels: np.ndarray, kept: np.ndarray, year: np.ndarray, obstacle: Obstacle
) -> list[tuple[str, np.ndarray]]:
    """Each group that can be fitted, with the positions of its usable rows. The others are left out with a notice."""
    groups = list(pd.unique(labels))
    limits.refuse_above(limits.SERIES, len(groups), "The table has {} groups", "Check --group.")
    usable = []
    refused = []
    for group in groups:
        rows = np.flatnonzero(kept & (labels == group))
        if why := _too_short(year[rows], group) or obstacle(rows, group):
            refused.append(why)
        else:
            usable.append((group, rows))
    if not usable:
        columns.stop(refused[0] + " No other group can be fitted either." * (len(refused) > 1))
    for why in refused:
        columns.note(f"A group is left out, because {why}")
    return usable


def _too_short(year: np.ndarray, group: str) -> str | None:
    years = len(np.unique(year))
    if years >= FEWEST_YEARS:
        return None
    return (
        f"there are usable values in {years} year{'s' * (years != 1)}{of_group(group)}, and a change over time needs "
        f"at least {FEWEST_YEARS}."
    )


def of_group(group: str) -> str:
    return f" for {group}" if group else ""


def one_table(tables: Sequence[pd.DataFrame], groups: Sequence[str]) -> pd.DataFrame:
    """The groups' tables one under another, with a first column that names the group if there are groups."""
    if not groups[0]:
        return tables[0].reset_index(drop=True)
    return pd.concat(tables, keys=groups, names=["group"]).reset_index("group").reset_index(drop=True)
