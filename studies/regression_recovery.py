"""How well `regression` recovers simulated truths: yearly slopes, and a decline with 40% of the values censored.

python -m studies.regression_recovery [--slopes 100] [--censoring 12]
"""

import argparse

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.regression.simulate import STANDARD_LENGTH, simulate_fish

CENSORED_SHARE = 0.4


def slope_errors(seed: int, draws: int = 250) -> pd.DataFrame:
    """For each of 20 years with 10 fish: each method's error in the slope, and whether the 95% intervals cover."""
    table = simulate_fish(np.random.default_rng(seed))
    truth = table.groupby("year")[["level", "slope"]].first()
    fit = bm.Regression(table, standard_x=STANDARD_LENGTH).fit(seed=seed, draws=draws, progress=False)
    classical = fit.analysis.classical().estimates
    estimates = pd.concat([fit.estimates(), classical[~classical["forecast"]]]).set_index(
        ["quantity", "method", "time"]
    )
    estimates = estimates.sort_index()
    errors = {
        method: estimates.loc[("slope", method), "estimate"] - truth["slope"]
        for method in ("bayes", "classical", "least_squares")
    }
    for name in truth:
        for prefix, method in (("", "bayes"), ("classical_", "classical")):
            limits = estimates.loc[(name, method)]
            errors[f"{prefix}{name}_covered"] = truth[name].between(limits["lower"], limits["upper"])
    return pd.DataFrame(errors).rename_axis("time").reset_index()


def censoring_errors(seed: int, year: np.ndarray, draws: int = 250) -> dict[str, float]:
    """Errors in the trend of the log level, for a decline of 6% a year. Three laboratories have their own limits."""
    rng, step = np.random.default_rng(seed), year - year.min()
    table = simulate_fish(rng, years=step.max() + 1, fish=np.bincount(step).max(), error_sd=0.5, drift=-0.06)
    table = table[table.groupby("year").cumcount() < np.bincount(step)[table["year"] - table["year"].min()]]
    factor = rng.choice([0.7, 1, 1.4], len(table))
    limit = factor * np.quantile(table["conc"] / factor, CENSORED_SHARE, method="higher")
    table = table.assign(censored=table["conc"] < limit, conc=np.maximum(table["conc"], limit))
    truth = np.log(table.groupby("year")["level"].first())

    def trend(data: pd.DataFrame) -> np.ndarray:
        analysis = bm.Regression(data, standard_x=STANDARD_LENGTH)
        line = analysis.fit(seed=seed, draws=draws, cores=1, progress=False).trajectory("intercept")
        errors = line.draws.to_numpy().reshape(-1, len(line.times)) - truth[line.times].to_numpy()
        return np.polyfit(line.times, errors.T, 1)[0]

    kept, dropped = trend(table), trend(table[~table["censored"]])
    return {
        "true_trend": np.polyfit(truth.index, truth, 1)[0],
        "censored": kept.mean(),
        "dropped": dropped.mean(),
        "sd": kept.std(),
        "censored_covered": 0.025 < (kept < 0).mean() < 0.975,
        "dropped_covered": 0.025 < (dropped < 0).mean() < 0.975,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slopes", type=int, default=100, help="Replicates for the yearly slopes.")
    parser.add_argument("--censoring", type=int, default=12, help="Replicates for the censored decline.")
    given = parser.parse_args()
    if given.slopes:
        slopes = pd.concat(map(slope_errors, range(given.slopes)))
        print("Root mean square error of a year's slope")
        print((slopes[["bayes", "classical", "least_squares"]] ** 2).mean().pow(0.5).to_string())
        print(f"\nCoverage of 95% intervals\n{slopes.filter(like='covered').mean().to_string()}", flush=True)
    if given.censoring:
        years = np.repeat(np.arange(20), 10)
        trends = pd.DataFrame([censoring_errors(seed, years, 500) for seed in range(given.censoring)]).astype(float)
        print(f"\nError of the trend in log level a year\n{trends.agg(['mean', 'sem']).T.to_string()}")
