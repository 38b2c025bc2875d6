"""From draws to trajectories, default statements and notices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.inference.classical import critical_z
from bayesmon.inference.gaussian import flat
from bayesmon.periods import Period, year_text
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.wording import signed_percent
from bayesmon.trend.curve import Curve
from bayesmon.trend.data import Stock, Stocks
from bayesmon.trend.kernels import correlation
from bayesmon.trend.process import Process

RECENT_YEARS = 10
_HORIZONS = np.arange(1, 52)


def curves(processes: Sequence[Process], posterior: xr.Dataset, interval: float) -> dict[str, Curve]:
    stocks = [process.stock for process in processes]
    rows = pd.concat([stock.rows.assign(group=stock.name) for stock in stocks], ignore_index=True)
    factor = np.exp(critical_z(interval) * rows.pop("log_sd").replace(0, np.nan))
    until = {stock.name: stock.last for stock in stocks}
    horizon = {process.stock.name: prior_from(process, posterior) for process in processes}
    return {
        "abundance": Curve(
            np.exp(posterior["log_abundance"]),  # type: ignore[arg-type]
            quantity="abundance",
            observed=rows.assign(lower=rows["value"] / factor, upper=rows["value"] * factor),
            observed_until=until,
            prior_from=horizon,
        ),
        "slope": Curve(
            posterior["slope"],
            quantity="slope",
            label="growth rate",
            positive=False,
            observed_until=until,
            prior_from=horizon,
        ),
    }


def prior_from(process: Process, posterior: xr.Dataset) -> float:
    """The first forecast time at which the last date explains under half of the variance around the line.

    If the data have not even halved the prior variance of the drift, that is the first forecast time of all.
    """
    stock = process.stock
    if "drift" in posterior and flat(posterior["drift"].sel(group=stock.name)).var() > process.line[1][1] ** 2 / 2:
        return stock.last + 1
    length_scale = flat(posterior["length_scale"].sel(group=stock.name))
    explained = (correlation(process.kernel, _HORIZONS / length_scale[:, None]) ** 2).mean(axis=0)
    return stock.last + 1 + int((explained >= 0.5).sum())


def statements(stocks: Stocks, abundance: Curve, slope: Curve) -> list[Statement]:
    """Of several stocks, the recent trend and the present direction; the pictures have their turning points."""
    said = [abundance.trend(start=_recent(stock), group=stock.name) for stock in stocks]
    said += [_direction(slope, stock) for stock in stocks]
    return said if len(stocks) > 1 else [*said, abundance.change(), abundance.peak(), abundance.low_point()]


def _recent(stock: Stock) -> float:
    return float(min(stock.times[stock.times > stock.last - RECENT_YEARS + 0.5][0], stock.times[-2]))


def _direction(slope: Curve, stock: Stock) -> Statement:
    series, at = slope._series(stock.name), Period.of(stock.last)
    rates = series.values[:, series.times == stock.last][:, 0]
    falling, sizes = Chance.of(rates < 0), np.expm1(rates)
    median, lower, upper = (signed_percent(share, 1) for share in series.summary(sizes))
    verdict = f"{falling} to be falling" if falling.probability >= 0.5 else f"{Chance.of(rates > 0)} to be rising"
    text = (
        f"In {at} the abundance{f' for {stock.name}' if stock.name else ''} is {verdict}; it is changing by {median} a "
        f"year ({100 * series.interval:g}% interval {lower} to {upper})."
    )
    return series.statement("declining", falling, text, {"at": at}, sizes=sizes)


def error_notices(stocks: Stocks, posterior: xr.Dataset) -> list[str]:
    notices = []
    for stock in stocks if "extra_sd" in posterior else ():
        low, median = np.quantile(flat(posterior["extra_sd"].sel(group=stock.name)), [0.1, 0.5])
        if low > (stated := np.median(stock.log_sd)):
            extra_cv, stated_cv = 100 * np.sqrt(np.expm1(np.array([median, stated]) ** 2))
            text = (
                f"The estimates scatter from year to year by about {extra_cv:.2g}% beyond their stated error of about "
                f"{stated_cv:.2g}%. Whether that is error or real, it is not counted as trend."
            )
            notices.append(stock.named(text))
    return notices


def forecast_notices(processes: Sequence[Process], posterior: xr.Dataset, years: int) -> list[str]:
    if "drift" not in posterior:
        notices = ["With --no-drift the forecast returns to the past average, so a falling stock seems to recover."]
    else:
        notices = ["The forecast bends back towards the long-run straight line, and assumes that this line goes on."]
    for process in processes:
        if (start := prior_from(process, posterior)) <= process.stock.last + years:
            text = f"From {year_text(start)} on, the forecast rests mostly on the prior and little on the latest data."
            notices.append(process.stock.named(text))
    return notices
