"""Does the normal approximation behind `bayesmon power counts` give the power of real fits?

python -m studies.power_counts [common] [scarce] [region] [--replicates 200]

For the region, 50 real routes of the wood thrush are drawn at a time, and thinned so that all routes together decline.
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.counts.simulate import draw_counts, simulate_counts
from bayesmon.schemes.power.detection import slope_weights
from bayesmon.schemes.power.result import PowerResult
from studies.pages import SHARED

YEARS, DECLINE = 10, 0.25
DESIGNS = {"common": {"sites": 30, "mean_count": 5}, "scarce": {"sites": 100, "mean_count": 0.5}}


def detected(design: dict[str, float], slope: float, number: int) -> bool:
    """One scheme with the default variances of `Power`, whose true total has exactly this trend, and a real fit."""
    rng = np.random.default_rng([3, number])
    table = simulate_counts(rng, years=YEARS + 1, phi=1, **design)
    own = np.log(table.groupby("year")["expected"].sum()) @ slope_weights(YEARS + 1)
    elapsed = table["year"] - table["year"].min()
    expected = table["expected"] * np.exp((slope - own) * elapsed)
    expected *= design["mean_count"] / (expected / np.exp(slope * elapsed)).mean()
    counts = np.where(table["count"].isna(), np.nan, draw_counts(expected.to_numpy(), 1, 1, rng))
    fit = bm.Counts(table.assign(count=counts)).fit(engine="fast", draws=250, seed=number, progress=False)
    return fit.trajectory().trend().probability >= 0.95


def in_the_region(replicates: int, sites: int = 50) -> tuple[PowerResult, float]:
    """The approximation from a fit of all routes, and the share of samples of them whose fit detects the decline."""
    table = pd.read_csv(SHARED / "data" / "wood_thrush.csv", usecols=["site", "year", "count"]).dropna()
    table = table[table["year"].between(2019 - YEARS, 2019)]
    whole = bm.Counts(table).fit(engine="fast", draws=250, progress=False)
    steeper = np.log1p(-DECLINE) / YEARS - float(whole.draws["slope"].median())
    kept = np.exp(steeper * (table["year"] - table["year"].min()))
    found = []
    for number in range(replicates):
        rng = np.random.default_rng([4, number])
        thinned = table.assign(count=rng.binomial(table["count"].astype(int), kept / kept.max()))
        sample = thinned[thinned["site"].isin(rng.choice(table["site"].unique(), sites, replace=False))]
        fit = bm.Counts(sample, scope="region").fit(engine="fast", draws=250, seed=number, progress=False)
        found.append(fit.trajectory().trend().probability >= 0.95)
    quick = bm.Power(whole, decline=DECLINE, years=YEARS, sites=sites, over=[sites], scope="region").run()
    return quick, float(np.mean(found))


def at_the_sites(design: dict[str, float], replicates: int) -> tuple[PowerResult, float]:
    quick = bm.Power("counts", decline=DECLINE, years=YEARS, over=[design["sites"]], **design).run()
    return quick, float(np.mean([detected(design, np.log1p(-DECLINE) / YEARS, number) for number in range(replicates)]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=[*DESIGNS, "region"])
    parser.add_argument("--replicates", type=int, default=200)
    given = parser.parse_args()
    for name in given.names:
        size = given.replicates
        quick, real = in_the_region(size) if name == "region" else at_the_sites(DESIGNS[name], size)
        error = np.sqrt(real * (1 - real) / size)
        print(f"{name}: {quick.power:.2f} +- {quick.mcse:.2f}; real fits {real:.2f} +- {error:.2f}", flush=True)
