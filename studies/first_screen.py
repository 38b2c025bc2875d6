"""How often a table simulated from an analysis's own model opens with a caution or a fragile statement.

python -m studies.first_screen [TABLES FOR EACH ANALYSIS]
"""

import sys

import numpy as np

import bayesmon as bm
from bayesmon.anomaly.simulate import simulate_series
from bayesmon.composite.simulate import simulate_parameters
from bayesmon.counts.simulate import simulate_counts
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from bayesmon.survey.simulate import simulate_index
from bayesmon.trend.simulate import simulate_estimates
from studies.pages import write_table

SIMULATED = {
    bm.Survey: simulate_index,
    bm.Trend: lambda rng: simulate_estimates(rng, 1000 * np.exp(rng.normal(0, 0.04) * np.arange(20))),
    bm.Counts: lambda rng: simulate_counts(rng, sites=40, years=12, trend=rng.normal(0, 0.03)),
    bm.Regression: lambda rng: simulate_fish(rng, years=15),
    bm.Growth: lambda rng: simulate_weights(rng, years=14),
    bm.Composite: simulate_parameters,
    bm.Anomaly: simulate_series,
}

if __name__ == "__main__":
    tables, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 40, []
    for kind, simulate in SIMULATED.items():
        cautioned = fragile = 0
        for seed in range(tables):
            table = simulate(np.random.default_rng(seed)).drop(columns=["truth", "expected"], errors="ignore")
            fit = kind(table).fit(draws=500, progress=False)
            fit.check()
            fragile += any(said.fragile for said in fit.statements)
            cautioned += bool(fit.cautions) or any(said.fragile for said in fit.statements)
            if fit.cautions:
                print(kind.name, seed, *fit.cautions, flush=True)
        rows.append({"Analysis": kind.name, "Tables": str(tables), "Open with any caution": str(cautioned)})
        rows[-1]["Of those, fragile"] = str(fragile)
    write_table("first_screen", rows)
