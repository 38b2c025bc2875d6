"""Whether the groups are added up, and at which times."""

import numpy as np

from bayesmon import limits
from bayesmon.errors import listing
from bayesmon.periods import Period
from bayesmon.tables import Columns
from bayesmon.tables.abundance import names_separate_things
from bayesmon.trend.data.stocks import FEWEST_TIMES, MOST_STOCK_TIMES, Stocks


def total_times(stocks: Stocks) -> np.ndarray:
    """One time in each year from the first estimate to the last, at the median time of year of the estimates."""
    dates = np.concatenate([stock.dates for stock in stocks])
    return np.arange(np.floor(dates.min()), np.floor(dates.max()) + 1) + np.quantile(dates % 1, 0.5, method="lower")


def adds_up(stocks: Stocks, asked: bool | None, group_column: str) -> bool:
    """As `asked` or, by default, unless there are too many or their column says that they are separate things."""
    if len(stocks) == 1 or asked is not None:
        return len(stocks) > 1 and bool(asked)
    times = len(total_times(stocks))
    return len(stocks) * times <= MOST_STOCK_TIMES and times > 2 and not names_separate_things(group_column)


def note_total(columns: Columns, stocks: Stocks, asked: bool | None) -> None:
    if not adds_up(stocks, asked, columns.chosen["group"]):
        columns.summed = None
        columns.apart = "group"
        columns.note("The groups are not added up. If they are parts of one population, give --total.")
        return
    years = np.floor(total_times(stocks))
    size = len(stocks) * len(years)
    limits.refuse_above(MOST_STOCK_TIMES, size, "Stocks times years is {}", "Give --no-total.")
    if len(years) < FEWEST_TIMES:
        columns.stop(f"a total is yearly, and needs estimates from {FEWEST_TIMES} years. Give --no-total.")
    if asked is None:
        columns.note("The groups are added up. If they are not parts of one population, give --no-total.")
    if short := [stock for stock in stocks if stock.dates[0] >= years[0] + 1 or stock.last < years[-1]]:
        spans = listing(f"{stock.name} ({Period.of((stock.dates[0], stock.last))})" for stock in short)
        columns.note(f"Not every group was surveyed from first to last: {spans}. For the total they are projected.")
