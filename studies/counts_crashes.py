"""The last index after a sudden crash of the large sites, or of the small ones, in simulated schemes.

    python -m studies.counts_crashes [--replicates 100]

A scheme has 80 colonies and 15 years. In the last year but one, colonies lose up to 80% for good, by a logistic curve
in their log size whose middle and steepness vary from scheme to scheme. A fifth of the earlier counts are lost, and
half of the later ones.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayesmon as bm
from bayesmon.core.sampling import Sampling
from bayesmon.counts.simulate import departures, draw_counts
from studies.pages import write_table

SITES = 80
YEARS = np.arange(2010, 2025)
CRASHES = {"Large sites": 1, "Small sites": -1}


def scheme(side: int, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """The counts, and the true last index. `side` is 1 if the large sites crash, and -1 if the small ones do."""
    score = rng.standard_normal((SITES, 1))
    own = departures((SITES, len(YEARS), 1), 0.1, 0.7, rng)[..., 0]
    expected = 50 * np.exp(1.4 * score + rng.normal(0, 0.05, len(YEARS)) + own)
    after = YEARS[-2] <= YEARS
    loss = 0.8 * special.expit(side * rng.uniform(2, 4) * (score - rng.uniform(0, 1)))
    expected *= 1 - loss * after
    counted = rng.random(expected.shape) > np.where(after, 0.5, 0.2)
    counts = np.where(counted, draw_counts(expected, 1.0, 1.0, rng), np.nan)
    table = pd.DataFrame({"site": np.arange(SITES).repeat(len(YEARS)), "year": np.tile(YEARS, SITES)})
    return table.assign(count=counts.ravel()), expected[:, -1].sum() / expected[:, 0].sum()


def replicate(side: int, seed: int, **settings: Any) -> dict[str, float]:
    """Errors are the estimate over the truth, less one."""
    table, truth = scheme(side, np.random.default_rng(seed))
    model = bm.Counts(table, **settings)
    fit = bm.Fit.made(model, Sampling(engine="fast", draws=150, seed=seed), for_arviz=False)
    last = fit.trajectory().to_frame().iloc[-1]
    trim = model.classical().estimates.query("quantity == 'index'").iloc[-1]
    found = {"reliable": float(fit.reliable)}
    for name, own in (("ours", last), ("trim", trim)):
        found |= {f"{name} error": own["estimate"] / truth - 1, f"{name} held": own["lower"] <= truth <= own["upper"]}
    return found


def row(name: str, seeds: range, **settings: Any) -> dict[str, str]:
    found = pd.DataFrame([replicate(CRASHES[name], seed, **settings) for seed in seeds]).astype(float)
    mean = found.mean()
    size = found.abs().mean()
    return {
        "What crashes": name,
        "Schemes": str(len(seeds)),
        "Bias": f"{mean['ours error']:+.1%} ({mean['trim error']:+.1%})",
        "Mean absolute error": f"{size['ours error']:.1%} ({size['trim error']:.1%})",
        "95% interval held": f"{mean['ours held']:.0%} ({mean['trim held']:.0%})",
        "Reliable": f"{mean['reliable']:.0%}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    # The number of knots was chosen on seeds under 100.
    write_table("crashes", [row(name, range(101, 101 + parser.parse_args().replicates)) for name in CRASHES])
