"""Each route of the fast engine against the generative model as `fit(model=...)` samples it.

The tables are small and simulated. Compiling is most of the cost, so each case has several options at once.
"""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.anomaly.simulate import simulate_series
from bayesmon.composite.simulate import simulate_parameters
from bayesmon.counts.simulate import simulate_counts
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish

YEARS = list(range(2001, 2008))


def by_nuts(analysis, fast):
    """PyMC's draws of the unchanged generative model, whose fit must make the statements of the `fast` one."""
    fit = analysis.fit(
        model=analysis.generative, draws=1500 if analysis.name != "counts" else 500, cores=1, progress=False
    )
    assert fit.reliable and fit.run.model.extends and fit.quantities == fast.quantities
    for ours, theirs in zip(fast.statements, fit.statements, strict=True):
        assert (ours.kind, ours.quantity, ours.arguments) == (theirs.kind, theirs.quantity, theirs.arguments)
        assert abs(ours.probability - theirs.probability) < 4 * np.hypot(ours.mcse, theirs.mcse) + 0.002, ours.text
    return fit.posterior["posterior"]


def by_fast(analysis, *, integrated=None):
    fit = analysis.fit(engine="fast", draws=2500, progress=False)
    assert fit.reliable and fit.diagnostics.engine == "fast" and integrated in (None, fit.diagnostics.integrated)
    return fit


def assert_alike(ours, theirs, scale=np.asarray):
    """Medians within 0.15 SD and SDs within 15%. With 1,000 effective draws those are about four standard errors."""
    ours, theirs = (
        scale(each.to_numpy()).reshape(each.sizes["chain"] * each.sizes["draw"], -1) for each in (ours, theirs)
    )
    sd = theirs.std(axis=0)
    assert ours.shape[1] == theirs.shape[1]
    np.testing.assert_allclose((np.median(ours, axis=0) - np.median(theirs, axis=0)) / sd, 0, atol=0.15)
    np.testing.assert_allclose(ours.std(axis=0) / sd, 1, atol=0.15)


def test_a_survey_with_strata_drift_zeros_and_student_errors():
    index = [100, 130, 90, 600, 70, 80, 50, 12, 9, 0, 11, 6, 0, 0]
    table = pd.DataFrame({"year": YEARS * 2, "stratum": np.repeat(["a", "b"], 7), "index": index, "cv": 0.4})
    survey = bm.Survey(table, drift=True, errors="student", priors={"process_sd": "HalfNormal(0.3)"})
    fit = by_fast(survey, integrated=False)
    theirs = by_nuts(survey, fit)
    assert_alike(fit.trajectory().draws, theirs["index"], np.log)
    for name in ("process_sd", "extra_sd", "drift"):
        assert_alike(fit.draws[name], theirs[name])


def test_a_trend_with_student_errors():
    table = pd.DataFrame({"year": YEARS, "estimate": [100, 130, 90, 400, 70, 80, 50], "cv": 0.3})
    trend = bm.Trend(table, errors="student", step=False)
    fit = by_fast(trend, integrated=False)
    theirs = by_nuts(trend, fit)
    assert_alike(fit.trajectory().draws, theirs["abundance"], np.log)
    assert_alike(fit.trajectory("slope").draws, theirs["slope"])
    for name in ("amplitude", "extra_sd"):
        assert_alike(fit.draws[name], theirs[name])


def test_a_censored_regression_by_integration_and_by_metropolis(monkeypatch):
    table = simulate_fish(np.random.default_rng(5), years=8, fish=6, drift=-0.2)[["year", "length_cm", "conc"]]
    limit = table["conc"].quantile(0.55)
    table = table.assign(censored=table["conc"] < limit, conc=table["conc"].clip(lower=limit))
    assert table.groupby("year")["censored"].all().any()
    regression = bm.Regression(table)
    theirs = by_nuts(regression, by_fast(regression))
    for integrated in (True, False):
        monkeypatch.setattr("bayesmon.walking.engine.sampling._MOST_LOG_WEIGHT_SD", np.inf if integrated else 0)
        fit = by_fast(regression, integrated=integrated)
        for name in ("intercept", "slope", "year_effect", "intercept_sd", "year_sd", "error_sd"):
            assert_alike(fit.draws[name], theirs[name])


def test_an_anomaly_and_its_lasting_change_with_student_errors():
    table = simulate_series(np.random.default_rng(1), first_year=2001, years=14, baseline_years=9, shift=2)
    priors = {"rho": "Beta(2, 4)", "scaled_sd": "LogNormal(0, 0.5)", "scaled_mean": "Normal(0, 1)"}
    anomaly = bm.Anomaly(table, baseline="2001:2009", errors="student", priors=priors)
    fit = by_fast(anomaly, integrated=False)
    theirs = by_nuts(anomaly, fit)
    assert_alike(fit.trajectory().draws, theirs["departure"])
    for name, their_name in (("baseline_rho", "rho"), ("shift", "change::shift"), ("sd_ratio", "change::sd_ratio")):
        assert_alike(fit.draws[name], theirs[their_name])
    shift = next(statement for statement in fit.statements if statement.kind == "shift")
    chances = theirs["change::chance_of_kind"].mean(["chain", "draw"])
    np.testing.assert_allclose(list(shift.classes.values()), chances, atol=0.04)


@pytest.mark.nuts
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: bm.Growth(
            simulate_weights(rng, years=6, ages=range(2, 6)), year_effect=False, age_effect=False, delta=0
        ),
        lambda rng: bm.Composite(simulate_parameters(rng, loadings=(0.8, 0.7, 0.6), years=10).drop(columns="truth")),
        lambda rng: bm.Counts(simulate_counts(rng, sites=10, years=5), omitted_sites=False, size_effect=False),
    ],
    ids=["growth", "composite", "counts"],
)
def test_the_statements_of_the_other_analyses(make):
    analysis = make(np.random.default_rng(1))
    by_nuts(analysis, by_fast(analysis))
