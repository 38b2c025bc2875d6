"""Hide the early years of half the sites, as if they had joined late, and predict what was counted there.

The early years are those up to the median year of the counts. Half of the sites with counts in both periods lose
their early ones, and then the other half, in each of several random splits. Three sets played no part in the design of
the size effect, and are summed up apart.

    python -m studies.real.counts_early_years [--splits 8] [--splits-without-buffering 8]

Each fit is kept in results/ as it is made, so a run can be stopped and taken further. Delete that file to start again.
"""

import argparse
import json
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.core.sampling import Sampling
from studies.hiding import expected_at, sample_both_ways
from studies.pages import SHARED, real_table, write_table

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
SET_ASIDE = ("Wood thrush", "Flemish waterfowl", "Chinstrap penguin")
SPLITS = 8
KEPT = Path(__file__).parent / "results" / "counts_early_years.csv"


def counted(name: str, shared: Path) -> pd.DataFrame:
    file, query = SETS[name]
    table = real_table(shared, file)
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
    sampled = sample_both_ways(bm.Counts(counts, **settings), rows, Sampling(engine="fast", draws=100, cores=1))
    found = {"reliable": float(sampled.diagnostics.reliable)}
    for prefix, name in (("", "held_out_sum"), ("unadjusted ", "unadjusted_sum")):
        sums = flat(sampled.posterior[name]).sum(axis=1)
        low, ratio, high = np.quantile(sums, [0.05, 0.5, 0.95]) / rows["count"].sum()
        found |= {f"{prefix}all": ratio, f"{prefix}held": float(low <= 1 <= high)}
    return found | judged(counts, hidden, expected_at(sampled, rows).to_numpy())


def trims(counts: pd.DataFrame, hidden: pd.Series) -> dict[str, float]:
    """By maximum likelihood, which is quick and always converges. A site that TRIM leaves out is predicted empty."""
    model = bm.Counts(counts.assign(count=counts["count"].mask(hidden)), serial_correlation=False)
    cells = model.classical().trim.cells().rename(columns={"time": "year"})
    fitted = counts[hidden].merge(cells[["site", "year", "fitted"]], how="left")["fitted"].fillna(0).to_numpy()
    return {"all": fitted.sum() / counts["count"][hidden].sum()} | judged(counts, hidden, fitted)


METHODS = {"ours": ours, "trim": trims, "unbuffered": partial(ours, buffering=False)}


def trials(shared: Path, splits: dict[str, int]) -> pd.DataFrame:
    """A row for each method, set, split and half: those that are kept, and any more that `splits` asks of a method."""
    keys = ["method", "set", "split", "half"]
    kept = pd.read_csv(KEPT).to_dict("records") if KEPT.exists() else []
    done = {tuple(record[key] for key in keys) for record in kept}
    tables = {name: counted(name, shared) for name in SETS}
    for split, method, name, half in product(range(1, max(splits.values()) + 1), METHODS, SETS, (0, 1)):
        if split <= splits[method] and (method, name, split, half) not in done:
            found = METHODS[method](tables[name], hidden_rows(tables[name], half, split))
            kept.append(dict(zip(keys, (method, name, split, half), strict=True)) | found)
            pd.DataFrame(kept).to_csv(KEPT, index=False, float_format="%.4g")
    return pd.DataFrame(kept).set_index(keys)


def row(name: str, found: pd.DataFrame) -> dict[str, str]:
    own = found.loc["ours"]
    trim = found.loc["trim"].loc[own.index]
    unbuffered = found.loc["unbuffered"]

    def error(ratios: pd.Series) -> str:
        return f"{abs(np.log(ratios)).mean():.3f}"

    return {
        "Data": name,
        "Sum at all sites": f"{error(own['all'])} ({error(trim['all'])})",
        "Sum at occupied sites": f"{error(own['occupied'])} ({error(trim['occupied'])})",
        "Single sites": f"{own['sites'].mean():.0%} ({trim['sites'].mean():.0%})",
        "90% interval held the sum": f"{own['held'].mean():.0%}",
        "Without the extrapolation bias": f"{error(own['unadjusted all'])}; {own['unadjusted held'].mean():.0%}",
        "Without the buffering": f"{error(unbuffered['all'])} against {error(own['all'][unbuffered.index])}",
        "Reliable": f"{own['reliable'].sum():.0f} of {len(own)}",
    }


def rows(shared: Path, splits: int = SPLITS, splits_without_buffering: int = SPLITS) -> list[dict[str, str]]:
    found = trials(shared, {"ours": splits, "trim": splits, "unbuffered": splits_without_buffering}).sort_index()
    groups = {name: [name] for name in SETS}
    groups["The eight of the design"] = [name for name in SETS if name not in SET_ASIDE]
    groups["The three set aside"] = list(SET_ASIDE)
    groups["All"] = list(SETS)
    return [row(name, found[found.index.isin(names, "set")]) for name, names in groups.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=SPLITS)
    parser.add_argument("--splits-without-buffering", type=int, default=SPLITS)
    found_rows = rows(SHARED, **vars(parser.parse_args()))
    KEPT.with_suffix(".json").write_text(json.dumps(found_rows, indent=1, ensure_ascii=False) + "\n")
    write_table("counts_early_years", found_rows)
