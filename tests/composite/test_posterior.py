"""The posterior index against complete data, known truth and a second sampler."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.composite.engine import states
from bayesmon.composite.simulate import simulate_parameters
from studies import cemp_design, cemp_posterior


def table(seed=1, **settings):
    return simulate_parameters(np.random.default_rng(seed), **settings).drop(columns="truth")


def fitted(data, **settings):
    return bm.Composite(data, **settings).fit(draws=500, progress=False)


def test_complete_data_give_the_classical_index_with_no_uncertainty_and_an_empty_year_a_wide_one():
    wide = table(missing=0)
    fit = fitted(wide[wide["year"] != 2005])
    index = fit.trajectory().to_frame().set_index("time")
    assert list(index["estimate"].drop(2005)) == pytest.approx(list(fit.analysis.classical().estimates["estimate"]))
    assert index["sd"].drop(2005).max() < 1e-9
    assert index.loc[2005, "sd"] == pytest.approx(1, abs=0.2)
    assert any("Nothing was measured for the index in 2005" in notice for notice in fit.notices)
    parts = fit.trajectory("contribution").draws.sum("group")
    assert float(abs(parts - fit.trajectory().draws).max()) < 1e-5


def test_loadings_and_the_factor_are_recovered_and_odd_parameters_are_named():
    truth = (0.9, 0.8, 0.8, 0.7, 0.0, -0.7)
    wide = simulate_parameters(np.random.default_rng(2), loadings=truth, years=100, first_year=1920, missing=0.15)
    wide.loc[50, "p2"] = -9
    wide.loc[50, ["p1", "p3", "p4"]] = -2
    fit = fitted(wide.drop(columns="truth"))
    loadings = fit.pictures()["Loadings"].table
    assert fit.reliable
    assert list(loadings["loading"]) == pytest.approx(truth, abs=0.2)
    assert list(loadings["verdict"][3:]) == ["moves with the rest", "adds little", "runs against the rest"]
    assert np.corrcoef(fit.trajectory("factor").to_frame()["estimate"].drop(50), wide["truth"].drop(50))[0, 1] > 0.88
    assert any("running against" in notice and "p6" in notice for notice in fit.notices)
    assert fit.pictures()["What drives the extreme years"].table.set_index("year")["driven_by"][1970].startswith("p2")
    index, measured = fit.trajectory().to_frame(), wide.filter(like="p").notna().sum(axis=1)
    assert index["sd"].groupby(measured.clip(lower=4)).mean().is_monotonic_decreasing


def test_unrelated_parameters_are_not_given_a_common_signal():
    fit = fitted(table(loadings=(0,) * 8, years=30))
    signal = next(statement for statement in fit.statements if statement.kind == "common_signal")
    assert signal.probability < 0.02
    assert signal.estimate < 0.1
    assert any("little in common" in notice for notice in fit.notices)


def test_with_a_baseline_a_new_year_leaves_the_past_alone_and_units_do_not_matter():
    wide = table()
    wide.iloc[-1, 1:] = -8.0
    before = fitted(wide.iloc[:-1], baseline="1995:2012").trajectory().to_frame()
    after = fitted(wide.assign(p1=1000 * wide["p1"] + 5), baseline="1995:2012").trajectory().to_frame()
    pd.testing.assert_frame_equal(before, after.iloc[:-1], atol=1e-6)
    assert after["estimate"].iloc[-1] < -6


def test_sampling_error_is_kept_apart_from_real_variation():
    rng, wide = np.random.default_rng(3), table(loadings=(0.7,) * 4, years=60, first_year=1950, missing=0)
    noisy = wide.assign(p1=rng.normal(wide["p1"], 1), p1_se=1.0)
    fit = bm.Composite(noisy).fit(progress=False)
    found = fit.parameters().set_index("name")
    assert found.loc["sd[p1]", "estimate"] == pytest.approx(np.sqrt(noisy["p1"].var() - 1), abs=0.15)
    index = fit.trajectory().to_frame(interval=0.9)
    assert bm.Composite(wide).classical().estimates["estimate"].between(index["lower"], index["upper"]).mean() > 0.8


def test_the_interval_of_a_correlation_between_indices_covers_the_truth():
    rng = np.random.default_rng(0)
    pairs = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (4000, 15))
    # One draw for each sample: an exact interval puts it below the truth half the time, whatever the truth.
    draws = states.index_correlation(pairs[..., 0], pairs[..., 1], np.arange(0, 30, 2), rng)
    assert np.mean(draws < 0.6) == pytest.approx(0.5, abs=0.025)
    again = states.index_correlation(*np.tile(pairs[0].T[:, None], (1, 4000, 1)), np.arange(0, 30, 2), rng)
    assert np.arctanh(again).std() == pytest.approx(1 / np.sqrt(12), rel=0.1)


def test_the_papers_twenty_year_case_in_brief():
    """The full comparison is `python -m studies.cemp_posterior`; these bounds are for 5 replicates of each matrix."""
    rng = np.random.default_rng(1)
    found = pd.DataFrame([cemp_posterior.compare(matrix, 5, rng) for matrix in cemp_design.MATRICES]).mean()
    assert found["posterior"] > found["classical"] - 0.01
    assert found["coverage"] > 0.8


@pytest.mark.nuts
def test_the_fast_engine_agrees_with_nuts_with_gaps_errors_and_serial_correlation():
    wide = table(loadings=(0.8, 0.7, 0.5, -0.5), years=18).drop(index=5).assign(p1_se=0.4)
    model = bm.Composite(wide, serial_correlation=True)
    fast, nuts = (model.fit(engine=engine, draws=750, cores=1, progress=False) for engine in ("fast", "nuts"))
    assert fast.reliable
    assert (fast.diagnostics.engine, nuts.diagnostics.engine) == ("fast", "nuts")
    for first, second in ((fast.parameters(), nuts.parameters()), (fast.estimates(), nuts.estimates())):
        assert (abs(first["estimate"] - second["estimate"]) < 0.2 * second["sd"]).all()
        assert list(first["sd"]) == pytest.approx(list(second["sd"]), rel=0.2)


def test_the_unstructured_model_has_the_marginal_likelihood_and_an_lkj_prior():
    model = bm.Composite(table(loadings=(0.8, 0.5, -0.5), years=10).assign(p1_se=0.3), covariance="unstructured")
    group, built = model.fitter.data.groups[0], model.pymc
    outputs = [built.observedlogp, *built.replace_rvs_by_values([built["correlation"]])]
    point = {"scaled_mean": [0.1, 0, -0.2], "scaled_sd_log__": [0, 0.2, 0], "partial_correlation_logodds__": [1, -1, 2]}
    density, correlation = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")(point)
    covariance = correlation * np.outer(*[np.exp(point["scaled_sd_log__"])] * 2)
    expected = sum(
        stats.multivariate_normal(
            np.array(point["scaled_mean"])[seen], (covariance + np.diag(e**2))[seen][:, seen]
        ).logpdf(y[seen])
        for y, e, seen in zip(group.values, group.error, group.seen, strict=True)
        if seen.any()
    )
    assert density == pytest.approx(expected + (~group.seen[group.reference]).sum() * stats.norm.logpdf(0))
    # Under LKJ(1), each correlation among three parameters has variance 1/4.
    drawn = pm.draw(built["correlation"], 1500, random_seed=1, mode="FAST_COMPILE")
    assert list(drawn[:, *np.tril_indices(3, -1)].var(axis=0)) == pytest.approx([0.25] * 3, abs=0.025)


def test_missing_cells_are_drawn_alike_from_factors_and_from_the_covariance_that_they_imply():
    group = bm.Composite(table(years=8).assign(p1_se=0.5)).fitter.data.groups[0]
    one = {"scaled_mean": np.linspace(-1, 1, 5), "noise_sd": np.linspace(0.4, 0.9, 5), "common_loading": np.array(0.4)}
    one["scaled_loading"] = np.linspace(-0.8, 0.9, 5)[:, None]
    factor = {name: np.repeat(value[None], 20_000, axis=0) for name, value in one.items()}
    covariance = states.covariance_of(factor)
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    free = {
        "scaled_mean": factor["scaled_mean"],
        "scaled_sd": sd,
        "correlation": covariance / sd[:, None] / sd[..., None],
    }
    made = [states.summaries(group, d, *states.true_values(group, d, np.random.default_rng(0))) for d in (factor, free)]
    for name in ("index", "correlation_with_rest", "mean_correlation"):
        assert made[0][name].mean(axis=0) == pytest.approx(made[1][name].mean(axis=0), abs=0.02)
        assert made[0][name].std(axis=0) == pytest.approx(made[1][name].std(axis=0), abs=0.02)
