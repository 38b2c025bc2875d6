"""Forecasts of the NEFSC survey indices, one to three years ahead.

Each series is cut off in each of six years, and its next three values are forecast from what came before, with their
own stated errors. Only positive values are judged, since errors are on the log scale.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmon.core.draws import flat
from bayesmon.tables.precision import log_sd
from studies.pages import real_table
from studies.real._survey import covers, fitted, log_errors

ORIGINS = range(2001, 2017, 3)
FEWEST_VALUES = 10


def _crps(draws: np.ndarray, truth: float) -> float:
    ordered = np.sort(draws)
    return float(abs(draws - truth).mean() - ordered @ np.linspace(-1, 1, len(draws)) / len(draws))


def _forecasts(series: pd.DataFrame, origin: int, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    past, positive = series[series["year"] <= origin], series[series["index"] > 0]
    known, future = positive[positive["year"] <= origin], positive[positive["year"].between(origin + 1, origin + 3)]
    if len(known) < FEWEST_VALUES or future.empty or known["year"].max() <= origin - 3:
        return
    fit = fitted(past[["year", "index", "se"]])
    cv, years = (future["se"] / future["index"]).to_numpy(), future["year"].to_numpy()
    ahead = fit.forecast(years[-1] - past["year"].max()).draws.sel(group="", time=years)
    bayes = np.log(flat(ahead)) + log_errors(fit, cv, np.zeros(len(cv), dtype=int), rng)

    twin = fit.analysis.classical()
    last, process_sd = twin.estimates.iloc[-1], twin.parameters.set_index("name").loc["process_sd", "estimate"]
    variance = np.nan_to_num(last["sd"] / last["estimate"]) ** 2 + (years - last["time"]) * process_sd**2
    classical = rng.normal(np.log(last["estimate"]), np.sqrt(variance + log_sd(np.nan_to_num(cv)) ** 2), bayes.shape)
    for i, truth in enumerate(np.log(future["index"])):
        yield {
            "ahead": years[i] - origin,
            "reliable": fit.reliable,
            "covered": covers(bayes[:, i], truth),
            "twin_covered": covers(classical[:, i], truth),
            "crps": _crps(bayes[:, i], truth),
            "twin_crps": _crps(classical[:, i], truth),
            "error": abs(np.log(np.median(flat(ahead)[:, i])) - truth),
            "twin_error": abs(np.log(last["estimate"]) - truth),
            "last_error": abs(np.log(known["index"].iloc[-1]) - truth),
            "mean_error": abs(np.log(past["index"].tail(3).mean()) - truth),
        }


def rows(shared: Path) -> list[dict[str, str]]:
    table = real_table(shared, "nefsc_indices")
    rng = np.random.default_rng(1)
    table["se"] = table["se"].where(table["se"] > 0)
    found = pd.DataFrame(
        row for _, series in table.groupby("series") for origin in ORIGINS for row in _forecasts(series, origin, rng)
    )
    parts = {str(ahead): part for ahead, part in found.groupby("ahead")} | {"All": found}
    return [
        {
            "Years ahead": name,
            "Forecasts (unreliable)": f"{len(part):,} ({(~part['reliable']).sum()})",
            "90% intervals hold": f"{mean['covered']:.0%}",
            "Classical twin's hold": f"{mean['twin_covered']:.0%}",
            "Mean absolute log error": f"{mean['error']:.3f}",
            "Classical twin": f"{mean['twin_error']:.3f}",
            "Last value": f"{mean['last_error']:.3f}",
            "Three-year mean": f"{mean['mean_error']:.3f}",
            "CRPS (twin)": f"{mean['crps']:.3f} ({mean['twin_crps']:.3f})",
        }
        for name, part in parts.items()
        for mean in [part.mean()]
    ]
