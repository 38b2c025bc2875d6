"""Files and data frames to checked columns: the only place that guesses formats."""

from bayesmon.tables.columns import Columns
from bayesmon.tables.dialect import Dialect
from bayesmon.tables.names import TIME_NAMES
from bayesmon.tables.precision import Precision, Scaled
from bayesmon.tables.read import read_table
from bayesmon.tables.selection import Seasonal, Selection
from bayesmon.tables.table import Table

__all__ = ["TIME_NAMES", "Columns", "Dialect", "Precision", "Scaled", "Seasonal", "Selection", "Table", "read_table"]
