"""The total over colonies, once a year from the first estimate of any to the last.

Colonies are fitted apart, so they know nothing of the good and bad years that they share, and the sum of their
forecasts would rise with their uncertainty. The total is therefore forecast as a series of its own: the model is fitted
to it too, and each draw of it is carried on from its last value and slope. Its variables begin with `total_`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.engines import totals
from bayesmon.trend import priors
from bayesmon.trend.data.stocks import Stock
from bayesmon.trend.data.total import total_times
from bayesmon.trend.engine.process import TOTAL, Process, own

_STATES = ("log_abundance", "slope")
_LEAST_SD = 0.01


def summed(processes: Sequence[Process], posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The total's `log_abundance`, adjusted by `engines.totals`, and its `slope`: the share-weighted mean slope."""
    times = total_times(tuple(process.stock for process in processes))
    paths = [_path(process, own(posterior, process.stock), times, rng) for process in processes]
    log, slopes = np.stack(paths, axis=2)
    seen = np.array([np.isin(np.floor(times), np.floor(process.stock.dates)) for process in processes])
    log = totals.bridged(log, times, seen)
    states = totals.log_sum(log), (totals.shares(log) * slopes).sum(axis=1)
    variables = {name: by_chain(values, posterior, "time") for name, values in zip(_STATES, states, strict=True)}
    return xr.Dataset(variables, {"time": times})


def as_a_series(total: xr.Dataset, processes: Sequence[Process]) -> Process:
    """The model of the total as one series, whose estimates and errors are the median and SD of its log draws.

    It has the colonies' kernel, and their priors on the line and the amplitude.
    """
    times = total["time"].to_numpy().astype(float)
    log = flat(total["log_abundance"])
    median = np.median(log, axis=0)
    log_sd = np.maximum(log.std(axis=0), _LEAST_SD)
    first = processes[0]
    centre = float(np.logaddexp.reduce([process.stock.centre for process in processes]))
    rows = pd.DataFrame({"time": times, "value": np.exp(median), "log_sd": log_sd})
    censored = np.zeros(len(times), dtype=bool)
    stock = Stock("", times, median, log_sd, censored, (), times, centre, float(times.mean()), len(times), rows, log_sd)
    chosen = {name: prior for name, prior in first.priors.items() if name in ("amplitude", "drift", "level")}
    chosen["length_scale"] = priors.length_scale(times).default
    return Process(stock, first.kernel, chosen, student=False, is_total=True)


def with_total(posterior: xr.Dataset, total: xr.Dataset) -> xr.Dataset:
    """The colonies' draws and the total's, on one axis of time."""
    merged = xr.merge([posterior, total.rename({name: f"{TOTAL}{name}" for name in total})], join="outer")
    times = merged["time"].to_numpy()
    return merged.assign_coords(time=times.astype(int) if (times % 1 == 0).all() else times)


def extended(processes: Sequence[Process], posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
    """The total in a posterior from `with_total`, carried on."""
    names = {name: str(name).removeprefix(TOTAL) for name in posterior if str(name).startswith(TOTAL)}
    times = total_times(tuple(process.stock for process in processes))
    total = posterior[list(names)].rename(names).sel(time=times).assign_coords(time=times)
    return as_a_series(total, processes).extend(total, years, rng)


def _path(process: Process, draws: xr.Dataset, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One colony's log abundance and slope at these times, as (2, draw, time).

    Beyond its own dates it is projected, and centred on its long-run rate. Left alone, a colony far from its straight
    line would swing back to it, and carry the total along where there are no data.
    """
    stock = process.stock
    ahead = max(int(np.ceil(times[-1] - stock.last - 1e-9)), 0)
    back = max(int(np.ceil(stock.dates[0] - times[0] - 1e-9)), 0)
    parts = [process.before(draws, back, rng)] if back else []
    parts.append(process.extend(draws, ahead, rng) if ahead else draws)
    own_times = np.concatenate([part["time"].to_numpy() for part in parts])
    log, slope = (np.hstack([flat(part[name]) for part in parts]) for name in _STATES)
    nearest = np.clip(own_times, stock.dates[0], stock.last)
    rate = np.median(flat(draws["drift"])) if "drift" in draws else 0
    beyond = own_times != nearest
    log -= np.median(log - log[:, np.searchsorted(own_times, nearest)], axis=0) - rate * (own_times - nearest)
    slope[:, beyond] -= np.median(slope[:, beyond], axis=0) - rate
    interpolation = np.array([np.interp(times, own_times, unit) for unit in np.eye(len(own_times))])
    return np.stack([log @ interpolation, slope @ interpolation])
