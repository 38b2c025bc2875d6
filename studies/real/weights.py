"""Forecasts of weight at age one to three years ahead, against the mean of the last three years.

The model is refitted to the data up to each origin. Errors are of log weight, over the cells that both methods
forecast. Haddock's weights were smoothed along cohorts before they were published, which favours any cohort model.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.fit import Fit
from bayesmon.core.sampling import Sampling
from studies.pages import real_table

SETS = {
    "haddock_stock_weights": ("Haddock", 15),
    "north_sea_cod_catch_weights": ("North Sea cod", 20),
    "cod_2j3kl_catch_weight": ("Northern cod", 20),
    "pacific_cod_ebs_weight": ("Pacific cod", 10),
}
"""Each table's name for readers, and its number of origins."""
AHEAD = 3


def weights_in(source: Path | pd.DataFrame) -> pd.DataFrame:
    """The rows that the default analysis uses."""
    data = bm.Growth(source).fitter.data
    sample = data.samples[0]
    table = pd.DataFrame({"year": sample.year, "age": data.ages(sample).astype(int), "weight": np.exp(sample.response)})
    return table.assign(n=sample.inputs["size"] * data.typical_n) if data.typical_n else table


def forecast_errors(table: pd.DataFrame, origin: int, draws: int = 300) -> pd.DataFrame:
    """For each later weight: both methods' errors, and whether the 95% interval holds it."""
    past = table[table["year"] <= origin]
    model = bm.Growth(past)
    fit = Fit.made(model, Sampling(seed=origin, draws=draws), for_arviz=False)
    both = model.forecast_weights(fit, AHEAD).merge(table, left_on=["time", "age"], right_on=["year", "age"])
    recent = both["age"].map(past[past["year"] > origin - 3].groupby("age")["weight"].mean())
    errors = {
        "ours": np.log(both["estimate"] / both["weight"]),
        "mean": np.log(recent / both["weight"]),
        "held": both["weight"].between(both["lower"], both["upper"]),
    }
    return pd.DataFrame(errors).dropna()


def rows(shared: Path) -> list[dict[str, str]]:
    parts = {}
    for name, (title, origins) in SETS.items():
        table = weights_in(real_table(shared, name))
        last = table["year"].max()
        parts[title] = pd.concat(forecast_errors(table, origin) for origin in range(last - origins, last))
    parts["All"] = pd.concat(parts.values())
    return [
        {
            "Stock": title,
            "Weights forecast": f"{len(own):,}",
            "Mean error": f"{own['ours'].abs().mean():.1%}",
            "Three-year mean's": f"{own['mean'].abs().mean():.1%}",
            "Root mean square error": f"{np.sqrt((own['ours'] ** 2).mean()):.1%}",
            "Three-year mean's RMS": f"{np.sqrt((own['mean'] ** 2).mean()):.1%}",
            "95% intervals hold": f"{own['held'].mean():.0%}",
        }
        for title, own in parts.items()
    ]
