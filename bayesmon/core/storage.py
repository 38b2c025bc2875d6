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

FORMAT_VERSION = 3
INPUT_GROUP = "input_tables"
ALTERNATIVE_GROUP = "alternative_{}"
ANALYSIS_GROUP = "for_the_analysis"
"""In the fit of a model that extends an analysis's, the same draws in the form that the analysis reads."""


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
            if value not in tables:
                tables.append(value)
            return tables.index(value)
        return {key: numbered(item) for key, item in value.items()} if isinstance(value, Mapping) else value

    record: dict[str, Any] = {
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
    tree = fit.tree.copy()
    if model := fit.run.model:
        record["model"] = model.record()
        if model.extends:
            tree = model.draws.copy()
            tree[ANALYSIS_GROUP] = fit.tree.copy()
    if not (fit.stored and fit.stored.before_format_3):
        record["alternatives"] = []
    for number, alternative in enumerate(fit.review.alternatives):
        other = alternative.fit
        own = {"reasons": alternative.reasons, "remedies": alternative.remedies, "spared": alternative.spared}
        own |= {"shifts": other.run.shifts}
        if not other.run.shifts:
            own |= {"settings": numbered(other.analysis.record()), "diagnostics": other.diagnostics.to_dict()}
            own |= {"sampling": dataclasses.asdict(other.run.sampling)}
            tree[ALTERNATIVE_GROUP.format(number)] = other.tree.copy()
        record["alternatives"].append(own)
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
