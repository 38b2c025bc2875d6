"""From several rows of a haul, such as its lengths, sexes or single fish, to one row with its whole catch."""

import dataclasses

import numpy as np
import pandas as pd

from bayesmon.errors import Message, Remedy
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import THING_WORDS, words_of
from bayesmon.tables.numbers import is_missing
from bayesmon.tables.selection import Selection, condition_column, narrow

_MOST_CATEGORIES = 4


def one_row_a_haul(columns: Columns, haul: str, keys: list[str]) -> None:
    """Turn to a table with each haul's first row, whose value is the haul's catch. It has no columns of its parts.

    `haul` is the setting that names the hauls within the columns `keys`, which are the time and any stratum.
    """
    value = columns.chosen["value"]
    chosen_rows = columns.table.rows
    _take_back_hauls(columns, [*keys, columns.require("haul", haul)])
    column = columns.require("haul", haul)
    chosen = np.isin(columns.table.rows, chosen_rows)
    columns.table = columns.table.with_cells({value: np.where(chosen, columns.table.cells[value], 0)})
    unnumbered = np.array([is_missing(cell) for cell in columns.table.cells[column]])
    columns.reject(unnumbered, column, "the haul is not given", "Fill it in or remove the row.")
    cells = pd.DataFrame(columns.table.cells)
    hauls = cells.groupby([*keys, column], sort=False).ngroup().to_numpy()
    values = pd.Series(columns.numbers(value))
    columns.reject(
        (values < 0).to_numpy(), value, "the value is negative", "Declare a code for missing with --missing."
    )
    columns.stop()

    most_in_a_haul = cells[chosen].groupby(hauls[chosen]).nunique().max()
    varying = [name for name in cells if most_in_a_haul[name] > 1 and name != value]
    _check_parts(columns, varying)
    counted = _counted_once(values[chosen], hauls[chosen], cells.loc[chosen, varying])
    counted = counted.reindex(values.index, fill_value=True)
    catches = values[counted].groupby(hauls[counted]).sum(min_count=1).to_numpy()
    rows = pd.Series(columns.table.rows).groupby(hauls).agg(list)
    how = "Their values were added up" if counted.all() else "A value that is repeated in them was taken once"
    columns.note(f"By column {column!r}, the {chosen.sum():,} rows are of {len(rows):,} hauls. {how}.")
    if empty := len(rows) - len(np.unique(hauls[chosen])):
        columns.note(f"{empty:,} hauls have no row among those chosen (--where), so their catch is zero.")

    first = columns.table.take(~pd.Series(hauls).duplicated().to_numpy())
    kept = {name: each for name, each in first.cells.items() if name not in varying or name in columns.chosen.values()}
    columns.turn_to(dataclasses.replace(first, cells=kept))
    columns.numeric[value] = catches
    columns.members = {members[0]: members for members in rows}


def _take_back_hauls(columns: Columns, keys: list[str]) -> None:
    """A condition on a haul's parts, such as a species or a length, chooses what is counted and not which hauls."""
    selection = Selection.among(columns.settings)
    whole = pd.DataFrame(columns.whole.cells)
    names = [name for key in keys for name in ([key] if key in whole else key.split(","))]
    about = {key: condition_column(columns.whole, key) for key in selection.where}
    of_hauls = {key: selection.where[key] for key in about if whole.groupby(names)[about[key]].nunique().max() == 1}
    if len(of_hauls) < len(selection.where):
        wider = Columns(columns.whole, season_start=columns.season_start, settings=columns.settings)
        narrow(wider, dataclasses.replace(selection, where=of_hauls), keys[0])
        columns.turn_to(wider.table)
        for key in keys:
            if key not in columns.names:
                columns.join(key.split(","))


def _check_parts(columns: Columns, varying: list[str]) -> None:
    """Stop if the effort differs within a haul, and caution if the species does."""
    if (effort := columns.chosen.get("effort")) in varying:
        columns.stop(
            f"the effort in column {effort!r} differs within a haul. Name all that tells hauls apart (--haul)."
        )
    for name in varying:
        if words_of(name) & THING_WORDS:
            keep = Remedy("To keep one", {"where": f"{name}={next(filter(None, columns.table.cells[name]))}"})
            text = f"Column {name!r} differs within hauls, and all its kinds were added up."
            columns.caution(Message(text, keep, columns.ignoring("If that is meant", name)))


def _counted_once(values: pd.Series, hauls: np.ndarray, parts: pd.DataFrame) -> pd.Series:
    """Mark the rows to add up: all, or the first of those that repeat the total of a haul or of a category within it.

    Values that are parts can be alike by chance, but not in every haul while differing between hauls.
    """
    categories = [[parts[name]] for name in parts if parts[name].nunique() <= _MOST_CATEGORIES]
    caught = values > 0
    for keys in ([], *categories):
        groups = values.groupby([hauls, *keys])
        several = caught & (groups.transform("count") > 1)
        if several.sum() > caught.sum() / 5 and groups.nunique().max() == 1 and values[several].nunique() > 1:
            return ~values.to_frame().assign(group=groups.ngroup()).duplicated()
    return pd.Series(True, index=values.index)
