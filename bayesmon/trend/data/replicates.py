"""Bootstrap replicates of the estimates, in columns beside them or in a table of their own."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.abundance import TREND_VALUES
from bayesmon.tables.names import plain_name

FEWEST_REPLICATES = 20
_REPLICATE_COLUMN = re.compile(r"(b|bs|boot|bootstrap|rep|replicate)_?\d+")
_NUMBERED_COLUMN = re.compile(r"[a-z_]*\d+")


def with_replicates(columns: Columns, frame: pd.DataFrame, table: Columns | None) -> pd.DataFrame:
    """Add each row's `replicates`, an array that may be empty. They give the CV of a row that states none."""
    replicates = _beside(columns) if table is None else _apart(table, columns, frame)
    off_scale = [
        len(draws) > 0 and not draws.min() / 2 < estimate < 2 * draws.max() and estimate > 0
        for draws, estimate in zip(replicates, frame["value"], strict=True)
    ]
    problem = "the estimate lies far outside its replicates"
    columns.reject(np.array(off_scale, dtype=bool), columns.chosen["value"], problem, "Give both in the same units.")
    cv = pd.Series([draws.std(ddof=1) / draws.mean() if draws.any() else np.nan for draws in replicates])
    return frame.assign(cv=frame["cv"].fillna(cv), replicates=pd.Series(replicates, dtype=object))


def _beside(columns: Columns) -> list[np.ndarray]:
    """Each row's replicates, from columns of the main table with names like boot_1."""
    names = [name for name in columns.names if _REPLICATE_COLUMN.fullmatch(plain_name(name))]
    if len(names) < FEWEST_REPLICATES:
        return [np.empty(0)] * len(columns.table)
    columns.note(f"The {len(names)} columns from {names[0]!r} to {names[-1]!r} were read as bootstrap replicates.")
    return _usable(columns, list(_numbers(columns, names)), [f"row {row}" for row in columns.table.rows])


def _apart(table: Columns, main: Columns, estimates: pd.DataFrame) -> list[np.ndarray]:
    """Each estimate's replicates, from a table with a row for each replicate or a numbered column for each."""

    def column(role: str, usual: tuple[str, ...] = ()) -> str:
        name = main.chosen[role]
        found = name if name in table.names else table.find(role, None, (plain_name(name), *usual))
        if found is None:
            table.stop(f"there is no column {name!r}. Name the replicates' columns like those of {main.table.name}.")
        return str(found)

    main.stop()
    time = column("time", TIME_NAMES)
    times = table.times(time, fractional=True)
    stocks = table.labels(column("group")) if "group" in main.chosen else np.full(len(times), "")
    numbered = [name for name in table.names if _NUMBERED_COLUMN.fullmatch(plain_name(name))]
    values = _numbers(table, numbered if len(numbered) >= FEWEST_REPLICATES else [column("value", TREND_VALUES)])
    table.stop()
    found = defaultdict(list)
    for key, row in zip(zip(stocks, times, strict=True), values, strict=True):
        found[key].extend(row)
    keys = list(zip(estimates["group"], estimates["time"], strict=True))
    if stray := [_label(*key) for key in sorted(set(found) - set(keys))]:
        table.stop(f"there are replicates for {listing(stray)}, but no estimate. Correct or remove those rows.")
    return _usable(table, [np.array(found[key]) for key in keys], [_label(*key) for key in keys])


def _numbers(columns: Columns, names: list[str]) -> np.ndarray:
    values = np.column_stack([columns.numbers(name) for name in names])
    for name, column in zip(names, values.T, strict=True):
        columns.reject(column < 0, name, "the replicate is negative", "Give replicates on the estimates' scale.")
    return values


def _usable(columns: Columns, replicates: list[np.ndarray], labels: list[str]) -> list[np.ndarray]:
    given = [draws[np.isfinite(draws)] for draws in replicates]
    poor = [len(draws) > 0 and (len(draws) < FEWEST_REPLICATES or np.ptp(draws) == 0) for draws in given]
    if any(poor):
        columns.stop(
            f"the replicates of {listing(np.array(labels)[poor])} are fewer than {FEWEST_REPLICATES}, or all alike. "
            "Give the full set, or none."
        )
    columns.stop()
    return given


def _label(stock: str, time: float) -> str:
    return f"{stock} {year_text(time)}".strip()
