"""From a file or a data frame to a `Table`."""

import csv
import dataclasses
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.errors import InputError
from bayesmon.tables.table import Dialect, Table


def read_table(source: Any, dialect: Dialect | None = None) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        cells = {str(name): source[name].astype(object).where(source[name].notna(), "").to_numpy() for name in source}
        table = Table("the data frame", cells, np.arange(1, len(source) + 1))
        return dataclasses.replace(table, checksum=table.digest())
    path = Path(source)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    content = path.read_bytes()
    header, *body = csv.reader(io.StringIO(content.decode("utf-8-sig")))
    cells = {name: np.array([row[i].strip() for row in body], dtype=object) for i, name in enumerate(header)}
    return Table(
        path.name, cells, np.arange(len(body)) + 2, hashlib.sha256(content).hexdigest(), separator=",", path=path
    )
