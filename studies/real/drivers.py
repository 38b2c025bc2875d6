"""Drivers and interventions that can have had no effect: how often is one stated all the same?

Each trawl index is given another one, chosen at random, as its driver; or an intervention in a random year. A few
pairs do have a real link, since they were caught in the same tows. Reversing the driver's years breaks that.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.core.analysis import Analysis
from bayesmon.core.sampling import Sampling
from bayesmon.report import drivers
from studies.pages import real_table

STATED = 0.975
FEWEST_VALUES = 25
TERMS = {
    "A driver of the level": {"driver": "driver"},
    "The same, with its years reversed": {"driver": "driver"},
    "A driver of the growth rate": {"driver": "driver", "acts_on": "growth"},
    "A step": {"intervention_shape": "step"},
    "A change of trend": {"intervention_shape": "trend"},
}


def pairs(shared: Path, rng: np.random.Generator) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    table = real_table(shared, "nefsc_indices").query("index > 0")
    logs = np.log(table.pivot(index="year", columns="series", values="index"))
    logs = logs.loc[:, logs.count() >= FEWEST_VALUES]
    others = logs.interpolate(limit_direction="both")
    for name in logs:
        other = others[rng.choice(logs.columns.drop(name))]
        own = table[table["series"] == name][["year", "index", "se"]]
        yield own, pd.DataFrame({"year": other.index, "driver": other.to_numpy()})


def stated(kind: type[Analysis], table: pd.DataFrame, settings: dict) -> tuple[bool, bool]:
    """By the model, and by least squares."""
    analysis = kind(table, **settings)
    said = drivers.statements(bm.Fit.made(analysis, Sampling(draws=250), for_arviz=False))[0]
    twin = analysis.classical().parameters.query("method == 'least_squares'").iloc[0]
    return max(said.probability, 1 - said.probability) >= STATED, twin["lower"] * twin["upper"] > 0


def rows(shared: Path) -> list[dict[str, str]]:
    made = []
    for kind in (bm.Survey, bm.Trend):
        for name, term in TERMS.items():
            rng, found = np.random.default_rng(1), []
            for table, driver in list(pairs(shared, rng)):
                year = int(rng.choice(table["year"].iloc[5:-5]))
                if name.endswith("reversed"):
                    driver = driver.assign(driver=driver["driver"].to_numpy()[::-1])
                settings = term | ({"driver_table": driver} if "driver" in term else {"intervention": year})
                found.append(stated(kind, table, settings))
            ours, theirs = np.mean(found, axis=0)
            made.append(
                {
                    "Analysis": kind.name,
                    "Term": name,
                    "Stated at 97.5%": f"{ours:.0%}",
                    "In the half set aside": f"{np.mean(found[1::2], axis=0)[0]:.0%}",
                    "By least squares": f"{theirs:.0%}",
                }
            )
            print(made[-1], flush=True)
    return made
