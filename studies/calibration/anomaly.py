"""The default anomaly model: 12 baseline years and 10 later ones.

Its priors need no freezing. The reference prior on the mean and SD is calibrated at every true mean and SD, so those
are fixed, and only the correlation, the pattern of change, its size and the SD ratio are drawn from their priors.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayesmon as bm
from bayesmon.anomaly import classical
from bayesmon.anomaly.engine import fitting
from bayesmon.anomaly.engine.predictive import stationary
from bayesmon.anomaly.priors import STEP, level_patterns
from studies import cemp_power
from studies.calibration.harness import Match, Scenario

YEARS = np.arange(2001, 2023)


def model_of(values: np.ndarray, serial: bool) -> bm.Anomaly:
    return bm.Anomaly(pd.DataFrame({"year": YEARS, "value": values}), baseline="2001:2012", serial_correlation=serial)


def from_the_prior(
    rng: np.random.Generator, serial: bool = True, rho: float | None = None
) -> tuple[bm.Anomaly, xr.Dataset]:
    """`serial` is the model's setting, and `rho` the true correlation, if that is not to come from the prior."""
    template = model_of(np.sin(YEARS), serial)
    series, priors = template.fitter.data.series[0], template.fitter.priors
    rho = priors["rho"].draw(rng) if rho is None else rho
    patterns, kinds, _ = level_patterns(series, priors["shift"])
    chosen = rng.choice(len(kinds), p=patterns.chances)
    shift, ratio = priors["shift"].draw(rng), priors["sd_ratio"].draw(rng)
    noise = stationary(YEARS, np.array([rho]), rng)[0] * np.where(series.baseline, 1, ratio)
    departure = shift * patterns.shapes[chosen] + noise
    model = model_of(departure, serial)
    series = model.fitter.data.series[0]
    truth = {
        "scaled_mean": -series.centre[0] / series.scale,
        "scaled_sd": 1 / series.scale,
        "rho": rho,
        "departure": departure,
        "replicate": series.values[0],
        "shift": shift,
        "shift_kind": kinds[chosen],
        "sd_ratio": ratio,
    }
    return model, fitting.dataset(model.fitter.data, [{name: np.array([x]) for name, x in truth.items()}], 1)


def claims(fit: bm.Fit, truth: xr.Dataset) -> list[tuple[float, bool]]:
    shifted, ratio = truth["shift_kind"].item() >= STEP, truth["sd_ratio"].item()
    now = stats.norm(shifted * truth["shift"].item(), ratio)
    true = {
        "shift": shifted,
        "variability": ratio > 1,
        "frequency": now.cdf(-1.96) + now.sf(1.96) > 0.1,
    }
    return [(statement.probability, true[statement.kind]) for statement in fit.statements if statement.kind in true]


def departure_claims(fit: bm.Fit, truth: xr.Dataset) -> list[tuple[float, bool]]:
    """Apart from the others, since a departure takes no account of most later years being normal."""
    large = abs(truth["departure"].values.ravel()[-1]) > 2
    return [(statement.probability, large) for statement in fit.statements if statement.kind == "departure"]


_RANKED = ("baseline_mean", "baseline_sd", "shift", "sd_ratio")
SCENARIOS = [
    Scenario("default model", from_the_prior, ("fast",), (*_RANKED, "baseline_rho"), claims=claims),
    Scenario(
        "independent years", partial(from_the_prior, serial=False, rho=0.0), ("fast", "nuts"), _RANKED, claims=claims
    ),
    Scenario(
        "serial correlation of 0.6 ignored",
        partial(from_the_prior, serial=False, rho=0.6),
        ("fast",),
        _RANKED,
        misspecified=True,
        claims=claims,
    ),
    Scenario(
        "most years are normal, which a departure does not allow for",
        from_the_prior,
        ("fast",),
        misspecified=True,
        claims=departure_claims,
    ),
    *(
        Scenario(
            f"the same, where successive years correlate by {rho}",
            partial(from_the_prior, rho=rho),
            ("fast",),
            misspecified=True,
            claims=departure_claims,
        )
        for rho in (0.5, 0.95)
    ),
]


def matches(shared: Path) -> list[Match]:
    rng = np.random.default_rng(1)
    exact = {n: stats.t.ppf(0.975, n - 1) * np.sqrt(1 + 1 / n) for n in (10, 20)}
    gap = max(abs(classical.baseline_critical(n, rng) / limit - 1) for n, limit in exact.items())
    found = [Match("Simulated critical z for baselines of 10 and 20 years", "the t distribution", gap)]
    for number, table in ((3, cemp_power.table_3(rng, 20_000)), (4, cemp_power.table_4(rng, 20_000))):
        gap = (table["paper"] - table["ours"])[table["figure"] != "critical z"].abs().max()
        found.append(
            Match("Power of the anomaly procedures", f"de la Mare and Constable's Table {number}", gap, "absolute")
        )
    return found
