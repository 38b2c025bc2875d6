"""Regimes: the recursion against every segmentation written out, and series whose steps are known."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.anomaly.classical import sequential_shifts
from bayesmon.anomaly.engine import regimes
from tests.helpers import of_kind

QUICK = {"draws": 250, "progress": False}


def likely_steps(fit):
    steps = of_kind(fit, "regimes").details["steps"]
    return {step["time"]: step["size"] for step in steps if step["probability"] > 0.8}


def test_the_chance_of_each_step_is_that_of_enumerating_the_segmentations():
    times = np.array([0, 1, 2, 3, 5, 6, 7, 8, 9, 12, 13.0])
    values = np.random.default_rng(1).normal(1.5 * (times > 5.5))
    x = (values - values.mean()) / values.std()
    grid = list(zip(*regimes._grid(x, regimes._CORRELATIONS), strict=True))

    def evidence(cuts, slope=0):
        regime = np.searchsorted(cuts, np.arange(len(x)), side="right")
        line = slope * (times - times.mean()) / times.std()
        lags, together = abs(times[:, None] - times), regime[:, None] == regime
        covariances = (together * (1 + sd**2 * rho**lags) + np.outer(line, line) for rho, sd in grid)
        return sum(stats.multivariate_normal(cov=covariance).pdf(x) for covariance in covariances)

    weights = {(): (evidence(()) + evidence((), slope=1)) / 4}
    for number, prior in ((1, 1 / 3), (2, 1 / 6)):
        placings = [c for c in itertools.combinations(range(11), number) if np.diff([0, *c, 11]).min() >= 3]
        weights |= {cuts: prior / len(placings) * evidence(cuts) for cuts in placings}
    exact = [sum(weight for cuts, weight in weights.items() if at in cuts) / sum(weights.values()) for at in range(11)]

    starts = regimes.regimes(times, values, 40_000, np.random.default_rng(2), serial=True)["regime_start"]
    assert starts.mean(axis=0) == pytest.approx(exact, abs=4 * 0.0025)


@pytest.mark.parametrize("rise", [2, 10, 100])
def test_a_steady_trend_is_no_staircase(rise):
    rng, times = np.random.default_rng(rise), np.arange(40.0)
    series = rng.normal(rise * times / 40, 1, (10, 40))
    chances = [regimes.regimes(times, x, 200, rng, serial=True)["regime_start"].any(axis=1).mean() for x in series]
    assert max(chances) < 0.9 and np.mean(chances) < 0.5


def test_rodionovs_test_finds_plain_steps_and_their_index():
    values = np.tile([0.1, -0.1], 30) + 3 * (np.arange(60) // 20 == 1)
    sd = np.sqrt(pd.Series(values).rolling(10).var().mean())
    least = stats.t.ppf(0.975, 18) * sd * np.sqrt(2 / 10)
    assert sequential_shifts(values) == pytest.approx(dict.fromkeys((20, 40), (3 - least) / sd))


def test_four_regimes_are_found_and_shift_does_not_deny_them(shared):
    fit = bm.Anomaly(shared / "cases" / "why" / "regimes.csv", baseline="1925:1946").fit(**QUICK)
    steps = likely_steps(fit)
    assert list(steps) == pytest.approx([1947, 1977, 1999, 2014], abs=1)
    assert (np.diff(np.sign(list(steps.values()))) != 0).all()
    assert min(of_kind(fit, kind).probability for kind in ("shift", "regimes")) > 0.9
    assert any(section.title == "Regimes" for section in fit.pictures())


def test_red_noise_explains_the_pacific_decadal_oscillation_as_well_as_steps(shared):
    said = of_kind(bm.Anomaly(shared / "data" / "pdo.csv").fit(progress=False), "regimes")
    likeliest = sorted(said.details["steps"], key=lambda step: -step["probability"])[:2]
    assert 0.3 < said.probability < 0.7
    assert sorted(step["time"] for step in likeliest) == pytest.approx([1947, 1977], abs=2)


def test_daphnia_took_over_lake_washington_in_the_mid_1970s(shared):
    steps = likely_steps(bm.Anomaly(shared / "data" / "lake_washington.csv", value="Daphnia").fit(**QUICK))
    assert list(steps) == pytest.approx([1976], abs=1) and min(steps.values()) > 0
