"""From draws to trajectories, default statements and notices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.classical import critical_z
from bayesmon.core.draws import flat
from bayesmon.errors import listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.trajectory import WHOLE
from bayesmon.questions.wording import amount, signed_percent
from bayesmon.tables.precision import cv_of
from bayesmon.tables.proportions import from_logit, logit_sd, to_logit
from bayesmon.trend.data.stocks import MANY_STOCKS, Stocks
from bayesmon.trend.engine.kernels import correlation
from bayesmon.trend.engine.process import Process
from bayesmon.trend.engine.total import total_times
from bayesmon.trend.report.curve import Curve
from bayesmon.trend.report.sudden import hinges_on_a_step

RECENT_YEARS = 10
_NOT_TREND = "Whether that is error or real, it is not counted as trend."
_HORIZONS = np.arange(1, 52)


def curves(processes: Sequence[Process], posterior: xr.Dataset, interval: float) -> dict[str, Curve]:
    stocks = [process.stock for process in processes]
    rows = pd.concat([stock.rows.assign(group=stock.name) for stock in stocks], ignore_index=True)
    ceiling = stocks[0].ceiling
    errors = rows.pop("log_sd").replace(0, np.nan).mask(rows["censored"])
    points = to_logit(rows["value"], ceiling)
    half_width = critical_z(interval) * logit_sd(errors, rows["value"], ceiling)
    until = {stock.name: stock.last for stock in stocks}
    horizon = {process.stock.name: prior_from(process, posterior) for process in processes}
    log = posterior["log_abundance"]
    slope = posterior["slope"]
    if "total_log_abundance" in posterior:
        log, slope = (
            xr.concat([posterior[name].expand_dims(group=[WHOLE]), parts], "group")
            for name, parts in (("total_log_abundance", log), ("total_slope", slope))
        )
        until[WHOLE] = float(total_times(tuple(stocks))[-1])
        horizon[WHOLE] = until[WHOLE] + _informed_years(processes[0], flat(posterior["total_length_scale"]))
    abundance = from_logit(log, ceiling)
    return {
        "abundance": Curve(
            abundance,
            quantity="abundance",
            label="proportion" if np.isfinite(ceiling) else "",
            ceiling=ceiling,
            observed=rows.assign(
                lower=from_logit(points - half_width, ceiling), upper=from_logit(points + half_width, ceiling)
            ),
            observed_until=until,
            prior_from=horizon,
        ),
        "slope": Curve(
            slope * (1 - abundance / ceiling),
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
    return stock.last + _informed_years(process, flat(posterior["length_scale"].sel(group=stock.name)))


def _informed_years(process: Process, length_scale: np.ndarray) -> int:
    """The first lag, in years, at which the mean squared correlation is below a half."""
    explained = (correlation(process.kernel, _HORIZONS / length_scale[:, None]) ** 2).mean(axis=0)
    return 1 + int((explained >= 0.5).sum())


def statements(processes: Sequence[Process], posterior: xr.Dataset, abundance: Curve, slope: Curve) -> list[Statement]:
    """Of several stocks, the recent trend and the present direction; the pictures have their turning points."""
    undecided = {process.stock.name for process in processes if hinges_on_a_step(process, posterior)}

    def told(groups: list[str]) -> list[Statement]:
        trends = [abundance.trend(start=recent_start(abundance, group), group=group) for group in groups]
        return trends + [_direction(slope, g, abundance.series(g).name) for g in groups if g not in undecided]

    if len(processes) == 1:
        turns = [abundance.peak(), abundance.low_point()]
        if undecided:
            # Whether a falling stock has passed its low point, or a rising one its peak, is the same question again.
            del turns[int(np.median(flat(slope.draws)[:, 0, -1]) < 0)]
        return [*told(abundance.groups), abundance.change(), *turns]
    names = [process.stock.name for process in processes]
    if WHOLE not in abundance.groups:
        return told(names)
    each = told(names) if len(names) <= MANY_STOCKS else []
    # The total's first years rest on projections if some groups joined later.
    times = abundance.series(WHOLE).times
    all_begun = min(max(np.floor(process.stock.dates[0]) for process in processes), np.median(times[:-1]))
    return [*told([WHOLE]), abundance.change(start=times[times >= all_begun][0]), *each]


def recent_start(abundance: Curve, group: str) -> float:
    times = abundance.series(group).times
    return float(min(times[times > times[-1] - RECENT_YEARS + 0.5][0], times[-2]))


def _direction(slope: Curve, group: str, name: str) -> Statement:
    series = slope.series(group)
    at = Period.of(series.last)
    rates = series.values[:, series.times == series.last][:, 0]
    falling = Chance.of(rates < 0)
    sizes = np.expm1(rates)
    median, lower, upper = (signed_percent(share, 1) for share in series.summary(sizes))
    negative, likelier = Chance.of_direction(rates)
    verdict = f"{likelier} to be falling" if negative else f"{likelier} to be rising"
    text = (
        f"In {at} the {name} is {verdict}; it is changing by {median} a "
        f"year ({100 * series.interval:g}% interval {lower} to {upper})."
    )
    return series.statement("declining", falling, text, {"at": at}, sizes=sizes)


def error_notices(stocks: Stocks, posterior: xr.Dataset) -> list[str]:
    notices = {}
    for stock in stocks if "extra_sd" in posterior else ():
        low, median = np.quantile(flat(posterior["extra_sd"].sel(group=stock.name)), [0.1, 0.5])
        if low > (stated := np.median(stock.log_sd)):
            extra_cv, stated_cv = (amount(100 * cv, 2) for cv in cv_of(np.array([median, stated])))
            notices[stock.name] = stock.named(
                f"The estimates scatter from year to year by about {extra_cv}% beyond their stated error of about "
                f"{stated_cv}%. {_NOT_TREND}"
            )
    if len(notices) > MANY_STOCKS:
        return [f"The estimates for {listing(notices)} scatter well beyond their stated errors. {_NOT_TREND}"]
    return list(notices.values())


def forecast_notices(processes: Sequence[Process], posterior: xr.Dataset, years: int) -> list[str]:
    if "drift" not in posterior:
        notices = ["With --no-drift the forecast returns to the past average, so a falling stock seems to recover."]
    else:
        notices = ["The forecast bends back towards the long-run straight line, and assumes that this line goes on."]
    if "total_log_abundance" in posterior:
        notices.append("The total is forecast from its own past, so it is not the sum of the groups' forecasts.")
    starts = {process.stock: prior_from(process, posterior) for process in processes}
    starts = {stock: start for stock, start in starts.items() if start <= stock.last + years}
    text = "the forecast rests mostly on the prior and little on the latest data."
    if len(starts) > MANY_STOCKS:
        span = Period.of((min(starts.values()), max(starts.values())))
        return [*notices, f"For {len(starts)} groups, from some time in {span} on, {text}"]
    return notices + [stock.named(f"From {year_text(start)} on, {text}") for stock, start in starts.items()]
