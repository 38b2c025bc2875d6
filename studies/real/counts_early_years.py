"""Hide the early years of half the sites, as if they had joined late, and predict what was counted there.

The early years are those up to the median year of the counts. Half of the sites with counts in both periods lose
their early ones, and then the other half, in each of several random splits.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.core.sampling import Sampling
from studies.hiding import expected_at, sample_without

SETS = {
    "Whip-poor-will": ("whip_poor_will", None),
    "Whip-poor-will, routes with 45 counts or more": ("whip_poor_will", "counted >= 45"),
    "Wood thrush": ("wood_thrush", None),
    "Goldcrest": ("goldcrest", None),
    "Marbled white": ("marbled_white", None),
    "Steller sea lion": ("steller_sea_lion", None),
    "Flemish waterfowl": ("flanders_waterfowl", None),
    "January oystercatcher": ("oystercatcher", "month == 1"),
    "Adélie penguin": ("antarctic_penguin_nests", "species == 'ADPE'"),
    "Chinstrap penguin": ("antarctic_penguin_nests", "species == 'CHPE'"),
    "Gentoo penguin": ("antarctic_penguin_nests", "species == 'GEPE'"),
}
SPLITS = 4
FORMER = {"changing_spread": False, "omitted_sites": False, "buffering": False}


def counted(name: str, shared: Path) -> pd.DataFrame:
    file, query = SETS[name]
    table = pd.read_csv(shared / "data" / f"{file}.csv")
    table = table.assign(counted=table.groupby("site")["count"].transform("count"))
    table = table.query(query) if query else table
    return table[["site", "year", "count"]].dropna().astype({"site": str})


def hidden_rows(counts: pd.DataFrame, half: int, seed: int = 1) -> pd.Series:
    early = counts["year"] <= counts["year"].median()
    in_both = np.intersect1d(counts["site"][early], counts["site"][~early])
    return early & counts["site"].isin(np.random.default_rng(seed).permutation(in_both)[half::2])


def misplaced(hidden: pd.DataFrame, predicted: pd.Series) -> float:
    """The absolute errors of the single sites' sums, added up, over the real sum."""
    return abs((predicted - hidden["count"]).groupby(hidden["site"]).sum()).sum() / hidden["count"].sum()


def ours(counts: pd.DataFrame, hidden: pd.Series, **settings: bool) -> dict[str, float]:
    rows = counts[hidden]
    sampled = sample_without(bm.Counts(counts, **settings), rows, Sampling(engine="fast", draws=100))
    sums = flat(sampled.posterior["held_out_sum"]).sum(axis=1)
    low, ratio, high = np.quantile(sums, [0.05, 0.5, 0.95]) / rows["count"].sum()
    found = {"ratio": ratio, "sites": misplaced(rows, expected_at(sampled, rows))}
    return found | {"held": float(low <= 1 <= high), "reliable": float(sampled.diagnostics.reliable)}


def trims(counts: pd.DataFrame, hidden: pd.Series) -> dict[str, float]:
    """By maximum likelihood, which is quick and always converges. A site that TRIM leaves out is predicted empty."""
    model = bm.Counts(counts.assign(count=counts["count"].mask(hidden)), serial_correlation=False)
    cells = model.classical().trim.cells().rename(columns={"time": "year"})
    rows = counts[hidden].merge(cells[["site", "year", "fitted"]], how="left").fillna({"fitted": 0})
    return {"ratio": rows["fitted"].sum() / rows["count"].sum(), "sites": misplaced(rows, rows["fitted"])}


def trials(counts: pd.DataFrame) -> pd.DataFrame:
    """A row for each half of each split, and columns by figure and method."""
    halves = [hidden_rows(counts, half, seed) for seed in range(1, SPLITS + 1) for half in (0, 1)]
    methods = {"ours": ours, "alike": partial(ours, **FORMER), "trim": trims}
    found = {name: pd.DataFrame([method(counts, hidden) for hidden in halves]) for name, method in methods.items()}
    return pd.concat(found, axis=1).swaplevel(axis=1)


def row(name: str, found: pd.DataFrame) -> dict[str, str]:
    ratios, errors = found["ratio"], abs(np.log(found["ratio"])).mean()
    return {
        "Data": name,
        "Predicted over real": f"{ratios['ours'].min():.2f} to {ratios['ours'].max():.2f}",
        "Error of the sum": f"{errors['ours']:.3f}",
        "With sites that change alike": f"{errors['alike']:.3f}",
        "TRIM's": f"{errors['trim']:.3f}",
        "Error by site": f"{found['sites', 'ours'].mean():.0%}",
        "TRIM's by site": f"{found['sites', 'trim'].mean():.0%}",
        "90% interval held the sum": f"{found['held', 'ours'].sum():.0f} of {len(found)}",
        "Reliable": f"{found['reliable', 'ours'].sum():.0f} of {len(found)}",
    }


def rows(shared: Path) -> list[dict[str, str]]:
    found = {name: trials(counted(name, shared)) for name in SETS}
    return [*map(row, found, found.values()), row("All", pd.concat(found))]
