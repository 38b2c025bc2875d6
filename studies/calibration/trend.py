"""The default trend model, on series with gaps and unequal stated errors."""

import dataclasses
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.core.groups import stacked
from bayesmon.trend.classical.smoother import smooth
from bayesmon.trend.engine.process import own
from bayesmon.trend.simulate import SCENARIOS as POPULATIONS
from bayesmon.trend.simulate import simulate_estimates
from studies.calibration.harness import Match, Scenario


@cache
def template(years: int, errors: str = "normal") -> bm.Trend:
    table = pd.DataFrame({"year": 2000 + np.arange(years), "estimate": 100, "cv": np.linspace(0.3, 0.1, years)})
    return bm.Trend(table.drop([3, 7, 8]), errors=errors)


def from_the_prior(years: int, rng: np.random.Generator, errors: str = "normal") -> tuple[bm.Trend, xr.Dataset]:
    model = template(years, errors)
    truth, (process,) = model.fitter.prior_draws(1, rng), model.fitter.processes
    draw = own(truth, process.stock)
    log = rng.normal(flat(draw["log_abundance"])[:, process.stock.positions], np.sqrt(process.error_variance(draw)))[0]
    return model.variant(checked=(dataclasses.replace(process.stock, log=log),)), truth


def known(log: np.ndarray, cv: float, stated_cv: float, rng: np.random.Generator) -> tuple[bm.Trend, xr.Dataset]:
    """A fixed course. The slope is that of the year before."""
    model = bm.Trend(simulate_estimates(rng, np.exp(log), cv=cv, stated_cv=stated_cv))
    truth = own(model.fitter.prior_draws(1, rng), model.fitter.data[0])
    truth["log_abundance"][:], truth["slope"][:] = log, np.diff(log, prepend=log[0])
    return model, stacked({"": truth})


def without_the_peak(fit: bm.Fit, truth: xr.Dataset) -> list[tuple[float, bool]]:
    """That stock is level for ten years, so its peak has no date. It has fallen, and is now rising from a low."""
    true = {"trend": True, "declining": False, "change": True, "low_point": True}
    return [(said.probability, true[said.kind]) for said in fit.statements if said.kind in true]


# Each is seen up to three years after the fall ends.
RAPID = np.log(POPULATIONS["rapid decline"][:16])
SUDDEN = np.append(np.zeros(12), np.log(0.5 * 1.05 ** np.arange(4)))
PARAMETERS = ("amplitude", "length_scale", "extra_sd", "drift")
SCENARIOS = [
    Scenario("default model, 25 years", partial(from_the_prior, 25), ("fast",), PARAMETERS),
    Scenario("default model, 15 years", partial(from_the_prior, 15), ("nuts",), PARAMETERS),
    Scenario("Student-t errors, 15 years", partial(from_the_prior, 15, errors="student"), ("fast",), PARAMETERS),
    Scenario(
        "a halving in three years, with understated CVs",
        partial(known, RAPID, 0.3, 0.2),
        misspecified=True,
        claims=without_the_peak,
    ),
    Scenario("a halving in one year", partial(known, SUDDEN, 0.15, 0.15), misspecified=True, claims=without_the_peak),
]


def matches(shared: Path) -> list[Match]:
    import statsmodels.api as sm

    example = pd.read_csv(shared / "reference" / "smoother-4253h-twice.csv")
    gap = (smooth(example["y"].to_numpy()) - example["nag_4253h_twice"]).abs().max()
    calves = pd.read_csv(shared / "data" / "gray_whale_calves.csv")
    gaps = []
    for test in bm.Trend(calves).classical().linear_tests.itertuples():
        rows = calves[calves["year"].between(test.start, test.end)]
        variance = (rows["cv"] * rows["estimate"]) ** 2 if test.years == 5 else np.log1p(rows["cv"] ** 2)
        theirs = sm.WLS(rows["estimate"], sm.add_constant(rows["year"] - test.end), 1 / variance).fit()
        expected = [theirs.params["year"], theirs.bse["year"], theirs.pvalues["year"]]
        gaps.append(abs(np.divide([test.slope, test.se, test.p_value], expected) - 1).max())
    return [
        Match("4253H, twice", "the NAG manual's example, printed to one decimal", float(gap), "absolute"),
        Match("Gray whale calves: moving linear slopes, errors and p-values", "statsmodels' WLS", float(max(gaps))),
    ]
