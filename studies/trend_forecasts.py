"""How often the 95% intervals hold the truth at the end of a steady decline of 10% a year, and five years on.

    python -m studies.trend_forecasts [--replicates 200]

The series have 25 years, with a true CV of 0.3 and a stated one of 0.2.
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.trend.simulate import SCENARIOS, simulate_estimates

RATE, AHEAD = 0.9, 5


def replicate(number: int) -> dict[str, float]:
    truth = SCENARIOS["steady decline"]
    table = simulate_estimates(np.random.default_rng(number), truth, cv=0.3, stated_cv=0.2)
    fit = bm.Trend(table).fit(seed=number, draws=250, progress=False)
    slope, forecast = fit.trajectory("slope").to_frame().iloc[-1], fit.forecast(AHEAD).to_frame().iloc[-1]
    return {
        "last slope covered": slope["lower"] < np.log(RATE) < slope["upper"],
        "last slope, median": slope["estimate"],
        "forecast covered": forecast["lower"] < truth[-1] * RATE**AHEAD < forecast["upper"],
        "forecast over truth": forecast["estimate"] / (truth[-1] * RATE**AHEAD),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    print(pd.DataFrame(map(replicate, range(parser.parse_args().replicates))).mean().round(3).to_string())
