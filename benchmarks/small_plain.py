"""What a PyMC user would write for the default survey, trend and anomaly posteriors, with no checks and no report.

    python benchmarks/small_plain.py survey|trend|anomaly TABLE

Each prints the probability that the last value is below the first or, for anomaly, below the baseline mean by two SDs.
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm

SAMPLING = {"draws": 1000, "chains": 4, "random_seed": 1, "progressbar": False, "target_accept": 0.9}
BASELINE_YEARS = 15


def survey(table: pd.DataFrame) -> float:
    log = np.log(table["index"].to_numpy())
    with pm.Model():
        steps = pm.HalfNormal("process_sd", 1) * pm.Normal("steps", shape=len(log) - 1)
        start = pm.Normal("start", log.mean(), 5)
        state = pm.Deterministic("state", start + pm.math.concatenate([[0], steps.cumsum()]))
        pm.Normal("log", state, pm.HalfNormal("error_sd", 1), observed=log)
        draws = pm.sample(**SAMPLING).posterior["state"].to_numpy()
    return np.mean(draws[..., -1] < draws[..., 0])


def trend(table: pd.DataFrame) -> float:
    log, years = np.log(table["estimate"].to_numpy()), table[["year"]].to_numpy(float)
    variance = np.log1p((table["se"] / table["estimate"]).to_numpy() ** 2)
    shortest, longest = np.log(2 * np.ptp(years) / np.array([len(log) - 1, 1]))
    with pm.Model():
        length = pm.LogNormal("length_scale", (shortest + longest) / 2, (longest - shortest) / 3.92)
        line = 2**2 + 0.1**2 * pm.gp.cov.Linear(1, years.mean())
        process = pm.gp.Marginal(cov_func=line + pm.HalfNormal("amplitude", 0.5) ** 2 * pm.gp.cov.Matern32(1, length))
        noise = pm.math.sqrt(pm.HalfNormal("extra_sd", 0.5) ** 2 + variance)
        process.marginal_likelihood("log", years, log - log.mean(), noise)
        fit = pm.sample(**SAMPLING)
        process.conditional("state", years)
        predicted = pm.sample_posterior_predictive(fit, var_names=["state"], random_seed=1, progressbar=False)
    draws = predicted.posterior_predictive["state"].to_numpy()
    return np.mean(draws[..., -1] < draws[..., 0])


def anomaly(table: pd.DataFrame) -> float:
    values = table.iloc[:, 1].to_numpy()
    scaled = (values - values[:BASELINE_YEARS].mean()) / values[:BASELINE_YEARS].std(ddof=1)
    with pm.Model():
        mean, sd = pm.Normal("mean", 0, 100), pm.LogNormal("sd", 0, 10, initval=1)
        pm.Normal("value", mean, sd, observed=scaled[:BASELINE_YEARS])
        pm.Deterministic("departure", (scaled - mean) / sd)
        fit = pm.sample(**SAMPLING)
        pm.sample_posterior_predictive(fit, random_seed=1, progressbar=False)
    return np.mean(fit.posterior["departure"].to_numpy()[..., -1] < -2)


if __name__ == "__main__":
    print({"survey": survey, "trend": trend, "anomaly": anomaly}[sys.argv[1]](pd.read_csv(sys.argv[2]).dropna()))
