"""The fast engine against NUTS.

    python -m studies.counts_engines [--nuts NAME ...]

NUTS takes minutes for each data set, so its summaries are kept in counts_nuts.json, and --nuts makes some anew. Each
has the `settings` that it was made with.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.counts.simulate import draw_counts, simulate_counts
from studies import counts_crashes
from studies.counts_spatial import mapped_scheme
from studies.pages import SHARED, write_table

KEPT = Path(__file__).with_name("counts_nuts.json")
NAMES = {
    "skylark": "Skylark",
    "marbled_white": "Marbled white",
    "crash": "Simulated: a crash of the large sites",
    "goldcrest": "Goldcrest",
    "steller_sea_lion": "Steller sea lion",
    "oystercatcher": "Oystercatcher, January",
    "rare": "Simulated: a mean count of 0.3",
    "omitted": "Simulated: only the occupied sites are listed",
    "flocks": "Simulated: flocks, with the power estimated",
    "visits": "Simulated: months, observers and a covariate",
    "spatial": "Simulated: a map, with its local trends",
}
SETTINGS: dict[str, dict[str, Any]] = {
    "visits": {"observer": "observer", "x": "day", "month": "month"},
    "spatial": {"spatial": True},
}


def table(name: str) -> pd.DataFrame:
    """Real counts, January's for the oystercatcher; or a simulated species, as `NAMES` describes it."""
    if name == "visits":
        return with_visits(np.random.default_rng(1))
    if name == "crash":
        return counts_crashes.scheme(1, np.random.default_rng(1))[0]
    if name == "spatial":
        return mapped_scheme(np.random.default_rng(1), sites=60, years=10)[0]
    if name == "rare":
        counts = simulate_counts(np.random.default_rng(1), sites=200, years=15, mean_count=0.3, trend=-0.02)
    elif name == "omitted":
        counts = simulate_counts(np.random.default_rng(1), sites=90, years=10, mean_count=0.8, site_sd=1.5, trend=-0.05)
        counts = counts[counts.groupby("site")["count"].transform("sum") > 0]
    elif name == "flocks":
        counts = simulate_counts(np.random.default_rng(1), sites=60, years=10, mean_count=200, phi=4, power=1.5)
    else:
        counts = pd.read_csv(SHARED / "data" / f"{name}.csv")
    return (counts[counts["month"] == 1] if "month" in counts else counts)[["site", "year", "count"]]


def with_visits(rng: np.random.Generator, sites: int = 50, years: int = 10) -> pd.DataFrame:
    """Three visits a year. Sites change hands every four years or so, and a newcomer finds a fifth less."""
    cells = simulate_counts(rng, sites=sites, years=years, trend=-0.03).dropna()
    stints = (rng.random(len(cells)) < 0.25) | (cells["site"] != cells["site"].shift())
    cells["observer"] = rng.integers(2 * sites, size=len(cells))[stints.cumsum() - 1]
    effect = rng.normal(0, 0.4, 2 * sites)[cells["observer"]] + np.log(0.8) * stints
    visits = pd.concat([cells.assign(month=month, effect=effect + 0.3 * (month - 5)) for month in (4, 5, 6)])
    visits["day"] = rng.normal(size=len(visits)).round(2)
    means = (visits["expected"] * np.exp(visits.pop("effect") + 0.2 * visits["day"])).to_numpy()
    return visits.assign(count=draw_counts(means, 0.5, 1.0, rng))


def summary(posterior: xr.Dataset) -> dict[str, Any]:
    logs = np.log(flat(posterior["total"])[:, 0])
    parameters = [np.log(flat(posterior[name])) for name in ("site_sd", "site_year_sd", "rho", "phi", "year_sd")]
    draws = {
        "log total": logs,
        "log index": logs[:, 1:] - logs[:, :1],
        "slope": flat(posterior["slope"])[:, :1],
        "log parameters": np.column_stack(parameters),
    }
    if "local_slope" in posterior:
        draws["local slopes"] = posterior["local_slope"].to_numpy().astype(float)
    return {
        name: {"median": np.median(values, axis=0).round(6).tolist(), "sd": values.std(axis=0).round(6).tolist()}
        for name, values in draws.items()
    }


def distances(fast: dict[str, Any], nuts: dict[str, Any]) -> pd.DataFrame:
    """For each kind of quantity, the largest gap between medians in NUTS's SDs, and the range of the ratio of SDs."""
    rows = {}
    for name in fast:
        ours, theirs = pd.DataFrame(fast[name]), pd.DataFrame(nuts[name])
        gaps, ratios = abs(ours["median"] - theirs["median"]) / theirs["sd"], ours["sd"] / theirs["sd"]
        rows[name] = {"gap": gaps.max(), "lowest ratio": ratios.min(), "highest ratio": ratios.max()}
    return pd.DataFrame(rows).T


def renew(name: str) -> None:
    settings = SETTINGS.get(name, {})
    fit = bm.Counts(table(name), **settings).fit(engine="nuts", cores=1, progress=False)
    record = summary(fit.draws) | {"diagnostics": fit.diagnostics.to_dict(), "settings": settings}
    KEPT.write_text(json.dumps(json.loads(KEPT.read_text()) | {name: record}) + "\n")


def row(name: str) -> dict[str, str]:
    nuts = json.loads(KEPT.read_text())[name]
    fit = bm.Counts(table(name), **nuts["settings"]).fit(engine="fast", progress=False)
    gaps = distances(summary(fit.draws), nuts).drop("log parameters")
    return {
        "Data": NAMES[name],
        "Settings": "default" if nuts["settings"] == SETTINGS.get(name, {}) else "earlier",
        "Largest gap between medians, in SDs": f"{gaps['gap'].max():.2f}",
        "Ratio of SDs": f"{gaps['lowest ratio'].min():.2f} to {gaps['highest ratio'].max():.2f}",
        "Fast engine reliable": "yes" if fit.reliable else "no",
        "NUTS reliable": "yes" if nuts["diagnostics"]["reliable"] else "no",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nuts", nargs="*", choices=NAMES, default=[])
    for name in parser.parse_args().nuts:
        renew(name)
    write_table("engines", [row(name) for name in NAMES])
