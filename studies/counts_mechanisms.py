"""Trends of the sites and of the region in simulated schemes whose mechanisms the model does not contain.

    python -m studies.counts_mechanisms [MECHANISM ...] [--replicates 200]

A region has 20,000 sites and 20 years. A scheme counts 100 of them, drawn at random; half join in the eleventh year,
and a fifth of the other counts are lost. The figures are kept in counts_mechanisms.json.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.sampling import Sampling
from bayesmon.counts.simulate import departures, draw_counts
from studies.pages import write_table

KEPT = Path(__file__).with_suffix(".json")
REGION, SITES, YEARS = 20_000, 100, 20
TIME = np.arange(YEARS)

type Mechanism = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""From each site's log size, as (site, 1), to a factor on its expected count in each year."""


def emptying(size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A site empties for good: a typical one with a chance of 7% a year, and small ones sooner."""
    return rng.exponential(np.exp(0.7 * size) / 0.07) > TIME


def fading(size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The smallest sites lose a fifth a year, and the largest hold."""
    return np.exp(-0.2 * TIME / (1 + np.exp(1.5 * size)))


def spreading(size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sites are settled one by one, the best ones sooner, and fill within a few years."""
    settled = rng.normal(8 - 3 * size, 8)
    return (settled <= TIME) * -np.expm1(-np.maximum(TIME - settled + 1, 0) / 3)


def own_trends(size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each site has a steady trend of its own, with an SD of 5% a year."""
    return np.exp(rng.normal(-0.01, 0.05, size.shape) * (TIME - TIME.mean()))


MECHANISMS: dict[str, tuple[Mechanism, bool]] = {
    "Sites empty": (emptying, False),
    "Sites empty; only occupied sites listed": (emptying, True),
    "Small sites fade": (fading, False),
    "The species spreads": (spreading, False),
    "Sites have their own trends": (own_trends, False),
}


def scheme(name: str, rng: np.random.Generator) -> tuple[pd.DataFrame, float, float]:
    """The counts, and the true log slopes of the listed sites and of the region."""
    mechanism, occupied_only = MECHANISMS[name]
    size = rng.normal(0, 1.3, (REGION, 1))
    shared = rng.normal(0, 0.05, YEARS)
    expected = 1.5 * np.exp(size + shared + departures((REGION, YEARS, 1), 0.15, 0.5, rng)[..., 0])
    expected *= mechanism(size, rng)
    counted = (rng.random((SITES, YEARS)) > 0.2) & ((np.arange(SITES)[:, None] % 2 == 0) | (TIME >= YEARS // 2))
    counts = np.where(counted, draw_counts(expected[:SITES], 0.5, 1.0, rng), np.nan)
    listed = np.flatnonzero((counts > 0).any(axis=1) if occupied_only else counted.any(axis=1))
    table = pd.DataFrame(
        {"site": listed.repeat(YEARS), "year": np.tile(2000 + TIME, len(listed)), "count": counts[listed].ravel()}
    )
    sites, region = (np.polyfit(TIME, np.log(some.sum(axis=0)), 1)[0] for some in (expected[listed], expected))
    return table, sites, region


def replicate(name: str, seed: int, **settings: bool) -> dict[str, float]:
    """Errors are of the log slope, in points a year."""
    table, *truths = scheme(name, np.random.default_rng(seed))
    model = bm.Counts(table, **settings)
    fit = bm.Fit.made(model, Sampling(engine="fast", draws=150, seed=seed), for_arviz=False)
    found = {"reliable": float(fit.reliable)}
    for scope, quantity, truth in zip(("sites", "region"), ("index", "regional_index"), truths, strict=True):
        trend = fit.trajectory(quantity).trend()
        estimate, lower, upper = np.log1p([trend.estimate, trend.lower, trend.upper])
        found |= {f"{scope} error": 100 * (estimate - truth), f"{scope} held": float(lower <= truth <= upper)}
        found |= {f"{scope} width": 100 * (upper - lower)}
    trim = model.classical().trim.slope()
    lower, upper = trim.interval(0.95)
    return found | {"TRIM error": 100 * (trim.additive - truths[0]), "TRIM held": float(lower <= truths[0] <= upper)}


def row(name: str, replicates: int) -> dict[str, str]:
    results = pd.DataFrame([replicate(name, seed) for seed in range(1, replicates + 1)])
    found = {"Mechanism": name, "Schemes": str(replicates)}
    for scope, title in (("sites", "Sites"), ("region", "Region"), ("TRIM", "TRIM, sites")):
        errors = results[f"{scope} error"]
        found[f"{title}: bias"] = f"{errors.mean():+.2f} ± {errors.sem():.2f}"
        found[f"{title}: held"] = f"{results[f'{scope} held'].mean():.0%}"
    return found | {"Reliable": f"{results['reliable'].mean():.0%}"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=MECHANISMS)
    parser.add_argument("--replicates", type=int, default=200)
    given = parser.parse_args()
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    for name in given.names:
        kept[name] = row(name, given.replicates)
        KEPT.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n")
    write_table("mechanisms", list(kept.values()))
