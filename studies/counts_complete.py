"""Does the index of a table without gaps hold what was counted?

    python -m studies.counts_complete [--replicates 20]

Each real table is cut to its largest block of sites and years without a gap. The simulated ones have 40 sites, 10 years
and two broods that shift from year to year and from site to site. The weekly tables are then given gaps, and their
imputed totals are set against the whole table's.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import bayesmon as bm
from bayesmon.core.sampling import Sampling
from bayesmon.counts.simulate import draw_counts
from studies.pages import SHARED, write_table

REAL = {
    "Chalk hill blue, weeks 16 to 21": ("chalk_hill_blue", "16 <= week <= 21"),
    "Oystercatcher, November to March": ("oystercatcher", "month <= 3 or month >= 11"),
    "Marbled white": ("marbled_white", None),
    "Wood thrush": ("wood_thrush", None),
    "Goldcrest": ("goldcrest", None),
    "Flemish waterfowl": ("flanders_waterfowl", None),
}
FEWEST_YEARS = 8
WEEKS = np.arange(1, 25)


def complete_block(file: str, query: str | None) -> pd.DataFrame:
    """The run of years, and the sites with every count in it, that have the most counts."""
    table = pd.read_csv(SHARED / "data" / f"{file}.csv").filter(["site", "year", "month", "week", "count"]).dropna()
    table = table.query(query) if query else table
    visits = table.groupby(["site", "year"]).size().unstack()
    whole = (visits == visits.max(axis=None)).reindex(columns=range(visits.columns[0], visits.columns[-1] + 1))
    runs = [(first, last) for first in whole for last in whole if last - first + 1 >= FEWEST_YEARS]
    sites = {run: whole.index[whole.loc[:, run[0] : run[1]].eq(True).all(axis=1)] for run in runs}
    first, last = max(runs, key=lambda run: len(sites[run]) * (run[1] - run[0] + 1))
    return table[table["site"].isin(sites[first, last]) & table["year"].between(first, last)]


def simulated(rng: np.random.Generator, sites: int = 40, years: int = 10) -> pd.DataFrame:
    weeks = WEEKS - rng.normal(0, 1.2, (years, 1)) - rng.normal(0, 0.5, (sites, 1, 1))
    curves = stats.norm.pdf(weeks, 7, 1.5) + rng.uniform(0.5, 3, (years, 1)) * stats.norm.pdf(weeks, 17, 2)
    levels = np.exp(rng.normal(2.5, 1.3, (sites, 1)) + rng.normal(0, 0.4, years) + rng.normal(0, 0.3, (sites, years)))
    keys = pd.MultiIndex.from_product([range(sites), 2000 + np.arange(years), WEEKS], names=["site", "year", "week"])
    return keys.to_frame(index=False).assign(count=draw_counts(levels[:, :, None] * curves, 0.5, 1.5, rng).ravel())


def years_of(table: pd.DataFrame) -> pd.DataFrame:
    """For each year after the base: the log of the index over the counted one, and whether its interval holds that."""
    fit = bm.Fit.made(bm.Counts(table), Sampling(engine="fast", draws=250), for_arviz=False)
    sums = table.groupby("year")["count"].sum().to_numpy()
    index = fit.trajectory().to_frame().assign(counted=sums / sums[0])[1:]
    held = index["counted"].between(index["lower"], index["upper"])
    return pd.DataFrame({"error": np.log(index["estimate"] / index["counted"]), "held": held, "reliable": fit.reliable})


def row(name: str, tables: list[pd.DataFrame]) -> dict[str, str]:
    years = pd.concat(map(years_of, tables))
    return {
        "Data": name,
        "Sites": str(tables[0]["site"].nunique()),
        "95% interval held the counted index": f"{years['held'].sum()} of {len(years)} years",
        "Mean absolute log error": f"{years['error'].abs().mean():.3f}",
        "Reliable": "yes" if years["reliable"].all() else "not always",
    }


def with_gaps(table: pd.DataFrame, rng: np.random.Generator, *, at_an_end: bool) -> pd.DataFrame:
    """A quarter of the weeks are missed on average: at random, or as a run at the start or end of a site's season."""
    if not at_an_end:
        return table[rng.random(len(table)) > 0.25]
    position = (table["week"] - table["week"].min() + 0.5) / table["week"].nunique()
    cell = table.groupby(["site", "year"]).ngroup()
    cut = rng.uniform(-0.5, 0.5, cell.max() + 1)[cell]
    return table[position.between(cut, 1 + cut)]


def imputed_total_holds(table: pd.DataFrame, rng: np.random.Generator, *, at_an_end: bool) -> np.ndarray:
    """For each year, whether the 90% interval of `total_imputed` holds the whole table's sum."""
    counts = bm.Counts(with_gaps(table, rng, at_an_end=at_an_end))
    fit = bm.Fit.made(counts, Sampling(engine="fast", draws=100), for_arviz=False)
    lower, upper = np.quantile(fit.trajectory("total_imputed").series().values, [0.05, 0.95], axis=0)
    return table.groupby("year")["count"].sum().between(lower, upper).to_numpy()


def missed_weeks(name: str, tables: list[pd.DataFrame]) -> dict[str, str]:
    found = {"Data": name}
    for heading, at_an_end in (("Weeks missed at random", False), ("The start or end of the season missed", True)):
        rngs = map(np.random.default_rng, range(100, 100 + len(tables)))
        held = [imputed_total_holds(table, rng, at_an_end=at_an_end) for table, rng in zip(tables, rngs, strict=True)]
        found[heading] = f"{np.mean(held):.0%}"
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    schemes = [simulated(np.random.default_rng(seed)) for seed in range(parser.parse_args().replicates)]
    rows = [row(name, [complete_block(*source)]) for name, source in REAL.items()]
    write_table("complete", [*rows, row("Simulated, weekly", schemes)])
    butterfly = next(iter(REAL))
    blocks = [complete_block(*REAL[butterfly])] * len(schemes)
    write_table("missed-weeks", [missed_weeks(butterfly, blocks), missed_weeks("Simulated, weekly", schemes)])
