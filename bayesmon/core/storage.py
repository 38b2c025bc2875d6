"""Saving a fit. The format is described in docs/files.md."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmon.tables import Table

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

FORMAT_VERSION = 2
INPUT_GROUP = "input_tables"


def json_ready(value: Any) -> Any:
    """Plain Python values, with null for what JSON cannot hold and its name for a table."""
    if isinstance(value, Table):
        return value.name
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_bytes(fit: Fit) -> bytes:
    tables: list[Table] = []

    def numbered(value: Any) -> Any:
        if isinstance(value, Table):
            tables.append(value)
            return len(tables) - 1
        return {key: numbered(item) for key, item in value.items()} if isinstance(value, Mapping) else value

    record = {
        "analysis": fit.analysis.name,
        "settings": numbered(fit.analysis.record()),
        "sampling": dataclasses.asdict(fit.run.sampling),
        "diagnostics": fit.diagnostics.to_dict(),
        "questions": [question.record() for question in fit.run.questions],
        "forecast": fit.run.forecast_years,
        "statements": [statement.to_dict() for statement in fit.statements],
        "notices": fit.notices,
        "cautions": [dataclasses.asdict(caution) for caution in fit.review.data_cautions],
        "refits": {name: table.to_dict("list") for name, table in fit.review.refits.items()},
        "provenance": fit.review.provenance,
    }
    tree = fit.posterior.copy()
    packed = zlib.compress(json.dumps([table.record() for table in tables]).encode())
    tree[INPUT_GROUP] = xr.Dataset({"zlib_json": ("byte", np.frombuffer(packed, dtype=np.uint8))})
    tree.attrs = {"bayesmon_format_version": FORMAT_VERSION, "bayesmon": json.dumps(json_ready(record))}
    return _netcdf(tree)


def _netcdf(tree: xr.DataTree) -> bytes:
    """As `to_netcdf`, which would import Dask if it is installed, and beside a Dask client fails to lock a buffer."""
    import h5netcdf

    from bayesmon.core.hdf5 import RememberingFile

    buffer = io.BytesIO()
    with RememberingFile(buffer) as opened, h5netcdf.File(opened, "w") as file:
        for node in tree.subtree:
            # A checksum on each array turns a damaged file into an error instead of other numbers.
            encoding = {name: {"fletcher32": True} for name, values in node.data_vars.items() if _checkable(values)}
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w", lock=False)
            node.to_dataset(inherit=False).dump_to_store(store, encoding=encoding)
    return buffer.getvalue()


def _checkable(values: xr.DataArray) -> bool:
    return values.ndim > 0 and values.size > 0 and values.dtype.kind in "fiub"
