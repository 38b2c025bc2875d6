"""Hide the early years of half the sites, as if they had joined late, and predict what was counted there.

The early years are those up to the median year of the counts. Half of the sites with counts in both periods lose
their early ones, and then the other half, in each of several random splits. The same is then done with the
years reversed, which hides the late ones.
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
SPLITS, SPLITS_OF_LATE_YEARS = 8, 4
FORMER = {"changing_spread": False, "omitted_sites": False, "buffering": False, "extrapolation_bias": False}


def counted(name: str, shared: Path) -> pd.DataFrame:
    file, query = SETS[name]
    table = pd.read_csv(shared / "data" / f"{file}.csv")
    table = table.assign(counted=table.groupby("site")["count"].transform("count"))
    table = table.query(query) if query else table
    return table[["site", "year", "count"]].dropna().astype({"site": str})


def hidden_rows(counts: pd.DataFrame, half: int, seed: int) -> pd.Series:
    early = counts["year"] <= counts["year"].median()
    in_both = np.intersect1d(counts["site"][early], counts["site"][~early])
    return early & counts["site"].isin(np.random.default_rng(seed).permutation(in_both)[half::2])


def judged(counts: pd.DataFrame, hidden: pd.Series, predicted: np.ndarray) -> dict[str, float]:
    """Predicted over real at the sites with a positive count left, which are those that TRIM can fit.

    And the absolute errors of the single sites' sums, added up, over the real sum.
    """
    sums = counts[hidden].assign(predicted=predicted).groupby("site")[["count", "predicted"]].sum()
    occupied = sums[counts[~hidden].groupby("site")["count"].sum()[sums.index] > 0].sum()
    by_site = abs(sums["predicted"] - sums["count"]).sum() / sums["count"].sum()
    return {"occupied": occupied["predicted"] / occupied["count"], "sites": by_site}


def ours(counts: pd.DataFrame, hidden: pd.Series, **settings: bool) -> dict[str, float]:
    rows = counts[hidden]
    sampled = sample_without(bm.Counts(counts, **settings), rows, Sampling(engine="fast", draws=100))
    sums = flat(sampled.posterior["held_out_sum"]).sum(axis=1)
    low, ratio, high = np.quantile(sums, [0.05, 0.5, 0.95]) / rows["count"].sum()
    found = {"all": ratio, "held": float(low <= 1 <= high), "reliable": float(sampled.diagnostics.reliable)}
    return found | judged(counts, hidden, expected_at(sampled, rows).to_numpy())


def trims(counts: pd.DataFrame, hidden: pd.Series) -> dict[str, float]:
    """By maximum likelihood, which is quick and always converges. A site that TRIM leaves out is predicted empty."""
    model = bm.Counts(counts.assign(count=counts["count"].mask(hidden)), serial_correlation=False)
    cells = model.classical().trim.cells().rename(columns={"time": "year"})
    fitted = counts[hidden].merge(cells[["site", "year", "fitted"]], how="left")["fitted"].fillna(0).to_numpy()
    return {"all": fitted.sum() / counts["count"][hidden].sum()} | judged(counts, hidden, fitted)


def trials(counts: pd.DataFrame, splits: int) -> pd.DataFrame:
    """A row for each half of each split, and columns by figure and method."""
    halves = [hidden_rows(counts, half, seed) for seed in range(1, splits + 1) for half in (0, 1)]
    methods = {"ours": ours, "untested": partial(ours, extrapolation_bias=False), "trim": trims}
    methods["alike"] = partial(ours, **FORMER)
    found = {name: pd.DataFrame([method(counts, hidden) for hidden in halves]) for name, method in methods.items()}
    return pd.concat(found, axis=1).swaplevel(axis=1)


def row(name: str, found: pd.DataFrame) -> dict[str, str]:
    every, occupied = (abs(np.log(found[figure])).mean() for figure in ("all", "occupied"))
    ratios, by_site, held = found["all", "ours"], found["sites"].mean(), found["held"].mean()
    return {
        "Data": name,
        "Predicted over real": f"{ratios.min():.2f} to {ratios.max():.2f}",
        "Sum at all sites": f"{every['ours']:.3f} ({every['trim']:.3f})",
        "Sum at occupied sites": f"{occupied['ours']:.3f} ({occupied['trim']:.3f})",
        "Single sites": f"{by_site['ours']:.0%} ({by_site['trim']:.0%})",
        "90% interval held the sum": f"{held['ours']:.0%}",
        "Without the extrapolation bias": f"{every['untested']:.3f}; {held['untested']:.0%}",
        "If sites changed alike": f"{every['alike']:.3f}; {held['alike']:.0%}",
        "Reliable": f"{found['reliable', 'ours'].sum():.0f} of {len(found)}",
    }


def rows(shared: Path) -> list[dict[str, str]]:
    tables = {name: counted(name, shared) for name in SETS}
    found = {name: trials(counts, SPLITS) for name, counts in tables.items()}
    reversed_ = (
        counts.assign(year=counts["year"].max() + counts["year"].min() - counts["year"]) for counts in tables.values()
    )
    late = pd.concat([trials(counts, SPLITS_OF_LATE_YEARS) for counts in reversed_])
    return [*map(row, found, found.values()), row("All", pd.concat(found)), row("All, hiding the late years", late)]
