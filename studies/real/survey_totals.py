"""Forecasts of the total over strata, five years ahead.

Each set is cut off in every survey year from the sixth on (for the penguins, every second year). The forecast is
judged in the survey year nearest to five years later, on the sum of the strata that were surveyed both by the cut and
in that year. A plain sum of walks with one process SD and no extra error is shown beside it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.draws import flat
from studies.pages import real_table
from studies.real._survey import covers, fitted, log_errors

AHEAD = 5
MODELS = {
    "default": {},
    "drift": {"drift": True},
    "plain": {"steady_total": False, "process": "shared", "extra_error": False},
}


def tables(shared: Path) -> dict[str, pd.DataFrame]:
    """Each with the columns year, stratum, index and, if it is known, cv."""
    names = {"strata": "stratum", "biomass": "index", "Year": "year"}

    def read(name: str) -> pd.DataFrame:
        return real_table(shared, name).rename(columns=names)

    skates = read("goa_skates").set_axis(["survey", "year", "stratum", "species", "index", "var"], axis=1)
    harlequin = read("harlequin_rockfish").rename(columns={"area": "stratum"})
    for table in (skates, harlequin):
        table["cv"] = (np.sqrt(table["var"]) / table["index"]).where(table["var"] > 0)
    found = {
        "African penguin": read("african_penguin_wide").melt("year", var_name="stratum", value_name="index"),
        "Bering Sea thornyhead": read("bsai_thornyhead"),
        "Gulf thornyhead, trawl": read("goa_thornyhead_trawl"),
        "Gulf thornyhead, longline": read("goa_thornyhead_longline").rename(columns={"cpue": "index"}),
        "Big skate": skates[skates["species"] == 420],
        "Longnose skate": skates[skates["species"] == 440],
        "Yelloweye, longline": read("yelloweye_two_surveys").query("survey == 'IPHC'"),
        "Harlequin, Aleutians": harlequin[~harlequin["stratum"].str.startswith("EBS")],
    }
    return {name: t.filter(["year", "stratum", "index", "cv"]).dropna(subset="index") for name, t in found.items()}


def _forecasts(table: pd.DataFrame, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    years = np.unique(table["year"])
    for origin in years[5 :: 2 if len(years) > 30 else 1]:
        target = years[np.argmin(abs(years - origin - AHEAD - 0.1))]
        past = table[table["year"] <= origin]
        past = past[past.groupby("stratum")["index"].transform("max") > 0]
        seen = table[(table["year"] == target) & table["stratum"].isin(past["stratum"])]
        if abs(target - origin - AHEAD) > 1 or len(seen) < past["stratum"].nunique() / 2:
            continue
        truth, cv = seen["index"].sum(), seen["cv"].fillna(1).to_numpy() if "cv" in seen else np.zeros(len(seen))
        latest = past.sort_values("year").groupby("stratum")["index"].last()[seen["stratum"]].sum()
        yield {"model": "last", "error": np.log(latest / truth)}
        for name, settings in MODELS.items():
            fit = fitted(past, **settings)
            yield {"model": name} | _judged(fit, origin, target, seen["stratum"].tolist(), cv, truth, rng)


def _judged(
    fit: bm.Fit, origin: int, target: int, strata: list[str], cv: np.ndarray, truth: float, rng: np.random.Generator
) -> dict[str, object]:
    forecast = fit.forecast(target - origin)
    draws = flat(forecast.draws.sel(group=strata, time=target))
    errors = log_errors(fit, cv, np.array([fit.analysis.fitter.data.strata.index(name) for name in strata]), rng)
    return {
        "error": np.log(np.median(draws.sum(axis=1)) / truth),
        "covered": covers((draws * np.exp(errors)).sum(axis=1), truth),
    }


def rows(shared: Path) -> list[dict[str, str]]:
    rng = np.random.default_rng(1)
    found = {name: pd.DataFrame(_forecasts(table, rng)) for name, table in tables(shared).items()}
    result = []
    for name, part in (found | {"All": pd.concat(found.values())}).items():
        mean = part.assign(size=part["error"].abs()).set_index("model").astype(float).groupby("model").mean()
        bias = np.expm1(mean["error"]).map("{:+.0%}".format)
        result.append(
            {
                "Set": name,
                "Forecasts": str((part["model"] == "last").sum()),
                "Bias": bias["default"],
                "With drift": bias["drift"],
                "Plain sum": bias["plain"],
                "Last surveys": bias["last"],
                "Mean absolute log error (last surveys)": f"{mean['size']['default']:.2f} ({mean['size']['last']:.2f})",
                "90% intervals hold (plain sum)": f"{mean['covered']['default']:.0%} ({mean['covered']['plain']:.0%})",
            }
        )
    return result
