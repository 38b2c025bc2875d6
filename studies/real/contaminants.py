"""False trends in real contaminant series whose years have been shuffled.

Each year's specimens stay together and get another year's date, so that real differences between years remain and no
trend does. A method that is right is 97.5% sure of a direction in about 5% of such series.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesmon as bm
from bayesmon.core.fit import Fit
from bayesmon.core.sampling import Sampling
from studies.pages import real_table

SETS = {
    "pike_storvindeln_hg": "Mercury in pike",
    "perch_hg": "Mercury in perch",
    "char_cd": "Cadmium in char",
    "cod_fladen_cb153": "CB-153 in cod",
    "cod_fladen_lindane": "Lindane in cod",
    "pike_pb": "Lead in pike",
}
SHUFFLES = 12
SURE = 0.975


def shuffled(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    years, place = np.unique(table["year"], return_inverse=True)
    return table.assign(year=np.random.default_rng(seed).permutation(years)[place])


def sure_statements(table: pd.DataFrame, seed: int, *, year_effect: bool = True) -> list[bool]:
    """Whether each default statement about the level is sure of a direction. The first is the headline."""
    model = bm.Regression(table, year_effect=year_effect)
    fit = Fit.made(model, Sampling(seed=seed, draws=250), for_arviz=False)
    return [
        abs(said.probability - 0.5) > SURE - 0.5 for said in model.presenter.statements(fit) if said.quantity == "level"
    ]


def yearly_means_are_sure(table: pd.DataFrame) -> bool:
    """The usual test: a straight line through the yearly means of log values adjusted to one length.

    A value below a limit counts as the limit over the root of 2.
    """
    below = table["censored" if "censored" in table else "below_limit"]
    rows = pd.DataFrame({"year": table["year"], "x": table["length_cm"], "y": np.log(table["conc"] / 2 ** (below / 2))})
    rows = rows.dropna()
    within = rows[["x", "y"]] - rows.groupby("year")[["x", "y"]].transform("mean")
    slope = within["x"] @ within["y"] / (within["x"] @ within["x"])
    means = (rows["y"] - slope * rows["x"]).groupby(rows["year"]).mean()
    return bool(stats.linregress(means.index, means).pvalue < 2 * (1 - SURE))


def rows(shared: Path) -> list[dict[str, str]]:
    results = []
    for name, title in SETS.items():
        real = real_table(shared, name).drop(columns="specimen", errors="ignore")
        for seed in range(SHUFFLES):
            table = shuffled(real, seed)
            default = sure_statements(table, seed)
            results.append(
                {
                    "Series": title,
                    "Headline trend": default[0],
                    "Any statement of the level": any(default),
                    "Line through yearly means": yearly_means_are_sure(table),
                }
            )
    table = pd.DataFrame(results).set_index("Series")
    parts = [*table.groupby("Series", sort=False), ("All", table)]
    return [
        {"Series": str(title)} | {method: f"{sure.sum()} of {len(sure)}" for method, sure in own.items()}
        for title, own in parts
    ]
