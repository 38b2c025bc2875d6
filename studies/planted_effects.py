"""Are planted effects recovered, with intervals that cover? And how often is a regime found where there is none?

    python -m studies.planted_effects [TABLES FOR EACH CASE]

The tables are simulated here, and share no code with the terms of the models.
"""

import sys

import numpy as np
import pandas as pd

import bayesmon as bm
from bayesmon.anomaly.classical import sequential_shifts
from bayesmon.anomaly.engine.regimes import regimes
from bayesmon.core.analysis import Analysis
from bayesmon.core.sampling import Sampling
from bayesmon.report import drivers
from studies.pages import write_table

YEARS = np.arange(2000, 2025)
INTERVENTION = 2012
SITES = 20
FISH = 6


def red_noise(rng: np.random.Generator, size: int, rho: float) -> np.ndarray:
    """With an SD of 1."""
    values = rng.standard_normal(size)
    for t in range(1, size):
        values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
    return values


def planted(kind: type[Analysis], term: str, rng: np.random.Generator) -> tuple[Analysis, float]:
    """An analysis of a wandering population with passing noise, and the true effect on its logarithm."""
    driver, after = red_noise(rng, len(YEARS), 0.6), YEARS >= INTERVENTION
    effect = rng.normal(0, 0.1 if term in ("growth", "trend") else 0.4)
    covariate, settings = {
        "level": (driver, {"driver": "x"}),
        "growth": ((driver - driver.mean()).cumsum(), {"driver": "x", "acts_on": "growth"}),
        "step": (after, {"intervention": INTERVENTION}),
        "trend": (after.cumsum(), {"intervention": INTERVENTION, "intervention_shape": "trend"}),
        "controls": (after, {"intervention": INTERVENTION, "treated": "arm=treated"}),
    }[term]
    if "driver" in settings:
        settings["driver_table"] = pd.DataFrame({"year": YEARS, "x": driver})
    course = rng.normal(0, 0.08, len(YEARS)).cumsum() + rng.normal(0, 0.08, len(YEARS))
    if kind is bm.Counts:
        treated = (np.arange(SITES) < SITES / 2) | (term != "controls")
        own = rng.normal(2.5, 0.7, (SITES, 1)) + 0.2 * np.array([red_noise(rng, len(YEARS), 0.7) for _ in treated])
        counts = rng.poisson(np.exp(own + course + effect * np.outer(treated, covariate)))
        table = pd.DataFrame({"site": np.arange(SITES).repeat(len(YEARS)), "year": np.tile(YEARS, SITES)})
        table = table.assign(count=counts.ravel(), arm=np.where(treated, "treated", "control").repeat(len(YEARS)))
        return kind(table[rng.random(len(table)) > 0.2], **settings), effect
    logs = 5 + course + effect * covariate
    if kind is bm.Regression:
        length = rng.normal(50, 5, FISH * len(YEARS))
        conc = rng.lognormal(logs.repeat(FISH) + 0.02 * (length - 50), 0.25)
        return kind(pd.DataFrame({"year": YEARS.repeat(FISH), "length_cm": length, "conc": conc}), **settings), effect
    return kind(pd.DataFrame({"year": YEARS, "estimate": rng.lognormal(logs, 0.1), "cv": 0.1}), **settings), effect


def recovery(kind: type[Analysis], term: str, tables: int) -> dict[str, str]:
    truths, figures, twins = [], [], []
    for seed in range(tables):
        analysis, effect = planted(kind, term, np.random.default_rng([seed, len(term), len(kind.name)]))
        said = drivers.statements(bm.Fit.made(analysis, Sampling(draws=250, engine="fast"), for_arviz=False))[0]
        twin = analysis.classical().parameters.query("method == 'least_squares'").iloc[0]
        truths.append(effect)
        figures.append(np.log1p([said.estimate, said.lower, said.upper]))
        twins.append(twin["lower"] <= effect <= twin["upper"])
    estimates, lowers, uppers = np.transpose(figures)
    return {
        "Analysis": kind.name,
        "Term": term,
        "Estimate over truth": f"{np.dot(estimates, truths) / np.dot(truths, truths):.2f}",
        "95% intervals cover": f"{np.mean((lowers <= truths) & (truths <= uppers)):.0%}",
        "By least squares": f"{np.mean(twins):.0%}",
    }


def false_regimes(tables: int, years: int = 60) -> list[dict[str, str]]:
    times = np.arange(float(years))
    series = {
        "White noise": lambda rng: red_noise(rng, years, 0),
        "Red noise, lag-1 correlation 0.7": lambda rng: red_noise(rng, years, 0.7),
        "A steady rise of 4 SDs, correlation 0.3": lambda rng: red_noise(rng, years, 0.3) + 4 * times / years,
        "A random walk": lambda rng: rng.standard_normal(years).cumsum(),
        "Real: up 2 SDs and back, correlation 0.3": lambda rng: red_noise(rng, years, 0.3) + 2 * (times // 20 == 1),
    }
    made = []
    for name, simulate in series.items():
        rng = np.random.default_rng(2)
        values = [simulate(rng) for _ in range(tables)]
        chances = [regimes(times, each, 400, rng, serial=True)["regime_start"].any(axis=1).mean() for each in values]
        found = {"A step is 90% probable": np.mean(np.array(chances) >= 0.9)}
        found["Rodionov's test finds one"] = np.mean([bool(sequential_shifts(each)) for each in values])
        made.append({"Series": name} | {heading: f"{share:.0%}" for heading, share in found.items()})
    return made


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 60
    write_table("false_regimes", false_regimes(200))
    cases = [(kind, term) for kind in (bm.Survey, bm.Trend, bm.Regression, bm.Counts) for term in ("level", "step")]
    cases += [(bm.Survey, "growth"), (bm.Survey, "trend"), (bm.Counts, "controls")]
    write_table("planted_effects", [recovery(kind, term, count) for kind, term in cases])
