"""Files and data frames to checked columns: the only place that guesses formats."""

from bayesmon.tables.columns import TIME_NAMES, Columns
from bayesmon.tables.read import read_table
from bayesmon.tables.table import Dialect, Table

__all__ = ["TIME_NAMES", "Columns", "Dialect", "Table", "read_table"]
