"""Tables that come with their own types: data frames, Parquet, and R's data files."""

import io

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError
from bayesmon.tables.layout import name_columns
from bayesmon.tables.names import TIME_NAMES, is_total, label_text, plain_name
from bayesmon.tables.table import Cell, Table, as_cell
from bayesmon.tables.times import heading_year


def from_frame(frame: pd.DataFrame | pd.Series, name: str) -> Table:
    """Rows are numbered from 1. An index that has a name, or holds labels or years, becomes a column."""
    frame = frame.to_frame(frame.name or "value") if isinstance(frame, pd.Series) else frame
    _refuse_oversize(len(frame), len(frame.columns), name)
    if frame.empty:
        raise InputError(f"{name} has no data.")
    header = [" ".join(map(str, title)) if isinstance(title, tuple) else as_cell(title) for title in frame.columns]
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    kept = [level for level in levels if _is_data(level, header)]
    header = [*(str(level.name or "") for level in kept), *header]
    notices: list[str] = []
    cells = name_columns(header, [_cells(column) for column in (*kept, *columns)], name, notices)
    table = Table(name, cells, np.arange(1, len(frame) + 1), notices=tuple(notices))
    first = next(iter(cells.values()))
    if len(table) > 1 and is_total(first[-1]) and (first == first[-1]).sum() == 1:
        notices.append(f"In {name}, row {len(table)} is passed over as a total of other rows: {first[-1]!r}.")
        return Table(name, {title: c[:-1] for title, c in cells.items()}, table.rows[:-1], notices=tuple(notices))
    return table


def _is_data(level: pd.Index, header: list[Cell]) -> bool:
    """Whether a level of the index holds labels or years, and does not merely number the rows."""
    if level.name is not None:
        return str(level.name) not in header
    numbers = pd.to_numeric(level.astype(str), errors="coerce")
    titles = [label_text(title) for title in header]
    timed = any(plain_name(title) in TIME_NAMES for title in titles)
    years = numbers.min() > 1500 and (len(header) == 1 or (numbers.max() < 2200 and not timed))
    # R numbers the rows of a table of sites by years from 1, and those numbers may be all that names the sites.
    numbered = list(numbers) == list(range(1, len(level) + 1)) and sum(map(bool, map(heading_year, titles))) > 1
    return bool(numbers.isna().any() or years or numbered)


def _cells(column: pd.Series | pd.Index) -> np.ndarray:
    if column.dtype == np.float32:
        column = column.astype(str).astype(float)  # 0.1 as it was typed, not 0.10000000149
    values = np.array(column.astype(object), dtype=object)
    values[np.asarray(column.isna())] = ""
    return np.fromiter(map(as_cell, values), dtype=object, count=len(values))


def _refuse_oversize(rows: int, columns: int, name: str) -> None:
    limits.refuse_above(limits.ROWS, rows, f"{name} has {{}} rows", "Split it, by species for example.")
    for limit, size, what in ((limits.COLUMNS, columns, "columns"), (limits.TABLE_CELLS, rows * columns, "cells")):
        limits.refuse_above(limit, size, f"{name} has {{}} {what}", "Keep only the columns that are needed.")


def read_parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        _refuse_oversize(file.metadata.num_rows, file.metadata.num_columns, name)
        return file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{name} is a damaged Parquet file. Copy or write it again.") from error
