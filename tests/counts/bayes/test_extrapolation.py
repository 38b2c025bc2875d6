"""The extrapolation bias: against closed forms, the generative model, and simulated schemes with a known truth."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.counts.data.design import distances
from bayesmon.counts.engine.coordinates import pilot
from bayesmon.counts.estimates.backtest import UNLIKE_SITES, back_test
from bayesmon.counts.model.equations import departure_sd
from bayesmon.counts.simulate import draw_counts, simulate_counts
from tests.counts.helpers import quick

UNCOMPILED = Mode(linker="py", optimizer=None)


def bias_of(model):
    fitter = model.fitter
    start = pilot(fitter.design, fitter.priors)
    return back_test(start.approximation, start.solution, fitter.priors)


def test_distances_and_the_drift_over_them():
    counted = np.array([[0, 0, 1, 0, 1, 0], [1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]], dtype=bool)
    before, after = distances(counted)
    assert before.tolist() == [[2, 1, 0, 0, 0, 0], [0] * 6, [0] * 6]
    assert after.tolist() == [[0, 0, 0, 0, 0, 1], [0, 1, 2, 3, 4, 5], [0] * 6]
    variances = np.append(0, np.cumsum(0.3**2 * 0.8 ** (2 * np.arange(5))))
    assert departure_sd(np.arange(6), 0.3, 0.8) == pytest.approx(np.sqrt(variances))
    assert departure_sd(np.arange(3), 0.3, 0.0) == pytest.approx([0, 0.3, 0.3])


def test_where_the_model_is_true_the_back_test_finds_no_bias():
    scheme = {"sites": 150, "years": 12, "late_share": 0.5, "site_year_sd": 0.3, "rho": 0.9, "late_effect": -1}
    tables = (simulate_counts(np.random.default_rng(seed), **scheme) for seed in range(12))
    found = [bias_of(bm.Counts(table, buffering=False, omitted_sites=False)) for table in tables]
    means, sds = np.array([[each.mean[0], each.sd[0]] for each in found]).T
    assert abs(means.mean()) < 3 * means.std(ddof=1) / np.sqrt(len(means))
    assert np.sqrt(np.mean(means**2)) < sds.mean() < 0.25
    assert sds.min() > 0.25 * UNLIKE_SITES / np.hypot(0.25, UNLIKE_SITES)


@pytest.mark.parametrize("side", [0, 1])
def test_crashes_that_the_model_lacks_are_found_and_the_missed_years_put_right(side):
    """A fifth of the sites once held eight times as many. Half of all sites were counted only after that."""
    rng = np.random.default_rng(2)
    table = simulate_counts(rng, sites=600, years=12, mean_count=20, missing=0, site_sd=0.7)
    number, early = table["site"].str[1:].astype(int), table["year"] < 2006
    table["expected"] *= np.where(early & (number % 5 == 0), 8, 1)
    table["count"] = np.where(early & (number % 2 == 0), np.nan, draw_counts(table["expected"].to_numpy(), 0.5, 1, rng))
    truth = table["expected"][early].sum()
    if side:
        table["year"] = 4011 - table["year"]
    errors = {}
    for allowed in (True, False):
        fit = quick(table, extrapolation_bias=allowed, size_effect=False, changing_spread=True)
        totals = flat(fit.draws["total"])[:, 0]
        logs = np.log(totals[:, 6:] if side else totals[:, :6]).mean(axis=1) - np.log(truth / 6)
        errors[allowed] = abs(logs.mean()), logs.std()
    assert errors[True][0] < 2 * errors[True][1]
    assert errors[False][0] > max(3 * errors[False][1], errors[True][0])


def test_it_leaves_complete_records_and_inner_gaps_alone():
    table = simulate_counts(np.random.default_rng(1), sites=30, years=8, missing=0)
    table.loc[table["year"].between(2002, 2005) & (table.index % 3 == 0), "count"] = np.nan
    narrow, wide = (quick(table, priors={"extrapolation_bias": f"Normal(0, {sd})"}).draws for sd in (0.01, 10))
    assert np.array_equal(narrow["total"], wide["total"])
    assert "extrapolation_bias" not in quick(table, serial_correlation=False).draws


def test_the_engine_adds_what_the_generative_model_does():
    """With all else held by tight priors, a bias of 2 gives each year's total a closed form."""
    years = np.arange(2000, 2006)
    table = pd.DataFrame({"site": np.repeat(range(40), 6), "year": np.tile(years, 40), "count": 20.0})
    table = table[table["year"].between(2002, 2004) | (table["site"] == 0)]
    priors = {"extrapolation_bias": "Normal(2, 1e-6)", "intercept": "Normal(3, 1e-6)", "site_timing": "Normal(0, 1e-6)"}
    priors |= {"site_sd": "HalfNormal(1e-6)", "site_year_sd": "Uniform(0.0999, 0.1)", "rho": "Uniform(0.4999, 0.5)"}
    model = bm.Counts(table, year_effects="none", buffering=False, priors=priors)
    shifts = 2 * 0.1 * np.sqrt([1.25, 1, 0, 0, 0, 1])
    expected = np.exp(3) * (1 + 39 * np.exp(shifts))
    ours = flat(model.fitter.prior_draws(400, np.random.default_rng(1))["total"])[:, 0]
    plain = pm.draw(model.generative["total"], 400, random_seed=1, mode=UNCOMPILED)[:, 0]
    # The sites' own departures add half their variance, which is under 0.007.
    assert np.log(ours.mean(axis=0) / expected) == pytest.approx(0.005, abs=0.005)
    assert np.log(plain.mean(axis=0) / expected) == pytest.approx(0.005, abs=0.005)


def test_a_fit_draws_it_as_the_back_test_gives_it():
    table = simulate_counts(np.random.default_rng(3), sites=40, years=8, late_share=0.5, site_year_sd=0.4)
    model = bm.Counts(table, omitted_sites=False)
    bias = bias_of(model)
    drawn = flat(quick(table, omitted_sites=False).draws["extrapolation_bias"])
    assert drawn.mean(axis=0) == pytest.approx(bias.mean, abs=4 * bias.sd.max() / np.sqrt(len(drawn)))
    assert drawn.std(axis=0) == pytest.approx(bias.sd, rel=4 / np.sqrt(2 * len(drawn)))
