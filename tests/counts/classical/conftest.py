import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def simulated():
    """Makes a long table of overdispersed counts, with two covariates, weights and gaps."""

    def make(seed=0, sites=24, years=8, missing=0.25, months=1):
        rng = np.random.default_rng(seed)
        index = pd.MultiIndex.from_product([range(sites), range(2001, 2001 + years), range(1, months + 1)])
        table = index.to_frame(index=False, name=["site", "year", "month"])
        site, year = table["site"].to_numpy(), table["year"].to_numpy() - 2001
        table["habitat"] = np.array(["dune", "heath"])[site % 2]
        table["soil"] = np.array(["clay", "peat", "sand"])[site // 2 % 3]
        table["area"] = 1.0 + site % 4
        effects = rng.normal(3, 0.6, sites)[site] + rng.normal(0, 0.15, years)[year] + 0.05 * year * (site % 2)
        table["count"] = rng.poisson(np.exp(effects + rng.normal(0, 0.25, len(table)))).astype(float)
        table.loc[rng.random(len(table)) < missing, "count"] = np.nan
        return table

    return make
