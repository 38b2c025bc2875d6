"""Hide a quarter of the counts and predict each year's hidden sum, with TRIM and with the default model.

    python -m studies.counts_holdout [--engine fast|nuts|auto]

TRIM cannot predict at a site that has no count left, so such sites are left out of the split for both.
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.core.sampling import Sampling
from studies.counts_engines import table
from studies.hiding import sample_without
from studies.pages import SHARED, write_table

NAMES = {
    "skylark": "Skylark",
    "goldcrest": "Goldcrest",
    "oystercatcher": "Oystercatcher, January",
    "oystercatcher_by_month": "Oystercatcher, all months",
    "steller_sea_lion": "Steller sea lion",
}
SPLITS = 30


def counted(name: str) -> pd.DataFrame:
    whole = pd.read_csv(SHARED / "data" / "oystercatcher.csv") if name == "oystercatcher_by_month" else table(name)
    counts = whole.dropna().astype({"site": str})
    if name == "steller_sea_lion":
        counts = counts[(counts["year"] >= 1990) & (counts.groupby("year")["site"].transform("size") >= 10)]
    return counts


def split(counts: pd.DataFrame, seed: int, engine: str) -> pd.DataFrame:
    """For each year with a positive hidden sum: the two absolute log errors, and whether our 90% interval holds it."""
    counts = counts.assign(hidden=np.random.default_rng(seed).permutation(len(counts)) < len(counts) // 4)
    counts = counts[~counts.groupby("site")["hidden"].transform("all")]
    hidden = counts[counts["hidden"]]
    truth = hidden.groupby("year")["count"].sum().loc[lambda sums: sums > 0]

    cells = bm.Counts(counts[~counts["hidden"]]).classical().trim.cells().rename(columns={"time": "year"})
    keys = [key for key in ("site", "year", "month") if key in counts]
    cells = cells.astype(dict.fromkeys(keys[1:], int))
    trim = hidden.merge(cells, how="left", on=keys).groupby("year")["fitted"].sum()[truth.index]

    sampled = sample_without(bm.Counts(counts), hidden, Sampling(seed=seed, engine=engine, draws=500, cores=1))
    lower, ours, upper = np.quantile(
        flat(sampled.posterior["held_out_sum"].sel(time=truth.index.to_numpy())), [0.05, 0.5, 0.95], axis=0
    )
    # The half keeps a prediction of no animal at all from being infinitely wrong.
    errors = {name: abs(np.log((own + 0.5) / (truth + 0.5))) for name, own in (("trim", trim), ("ours", ours))}
    return pd.DataFrame(errors | {"covered": truth.between(lower, upper), "reliable": sampled.diagnostics.reliable})


def row(name: str, engine: str) -> dict[str, str]:
    splits = pd.DataFrame([split(counted(name), seed, engine).mean() for seed in range(1, SPLITS + 1)])
    difference = splits["ours"] - splits["trim"]
    return {
        "Data": NAMES[name],
        "bayesmon": f"{splits['ours'].mean():.3f}",
        "TRIM": f"{splits['trim'].mean():.3f}",
        "Difference": f"{difference.mean():+.3f} ± {difference.sem():.3f}",
        "90% intervals hold": f"{splits['covered'].mean():.0%}",
        "Reliable": f"{splits['reliable'].sum():.0f} of {SPLITS}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="fast")
    engine = parser.parse_args().engine
    write_table("holdout", [row(name, engine) for name in NAMES])
