"""Size limits. They lie well above real use and are checked before memory is taken."""

from bayesmon.errors import InputError

FILE_BYTES = 500_000_000
ROWS = 5_000_000
COLUMNS = 5_000
TABLE_CELLS = 50_000_000
SITE_YEARS = 20_000_000
TIME_SPAN = 500
SERIES = 500
BATCH_SERIES = 20_000
DRAWS = 200_000
FORECAST_YEARS = 50


def refuse_above(limit: float, size: float, what: str, remedy: str) -> None:
    """Stop if `size` exceeds `limit`. `what` is a clause with ``{}`` where the size goes."""
    if size > limit:
        before, _, after = what.rpartition("{}")
        raise InputError(f"{before}{size:,.0f}{after}, above the limit of {limit:,.0f}. {remedy}")
