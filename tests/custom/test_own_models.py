"""Changed and custom models as whole fits. Each of the four models here is compiled once."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesmon as bm
from bayesmon.core.draws import flat
from bayesmon.custom import inspection
from bayesmon.engines import forward

YEARS = np.arange(2001, 2013)
VALUES = [98, 120, 84, 90, 71, 80, 55, 66, 49, 52, np.nan, np.nan]
COUNTED = np.array([61, 50, 47, 38, 41, 30])
QUICK = {"cores": 1, "progress": False}


def survey(**settings):
    """A simulated index, with two empty years at its end."""
    return bm.Survey(pd.DataFrame({"year": YEARS, "index": VALUES}), **settings)


def nests(**coords):
    """Each year's rate has a gamma prior and a Poisson count, so its posterior is known. 2007 has no count."""
    with pm.Model(coords={"time": range(2001, 2008), "year": range(2001, 2007), "loss": [0, 0.5]} | coords) as model:
        rate = pm.Gamma("nests", 4, 0.1, dims="time")
        pm.Deterministic("left", rate * np.array([[1], [0.5]]), dims=("loss", "time"))
        pm.Poisson("counted", rate[:6], observed=COUNTED, dims="year")
    return model


def with_another_prior(model):
    with model:
        other = pm.Gamma("wandering", 2, 20)
    return pm.do(model, {"process_sd": other})


@pytest.fixture(scope="module")
def extended():
    """A census finds 200 in the last year, to within 2%."""
    analysis = survey()
    with analysis.generative as model:
        pm.LogNormal("census", model["log_index"][-1], 0.02, observed=200)
        pm.Deterministic("eggs", pm.Normal("clutch", 3, 0.1) * model["index"], dims="time")
    return analysis.fit(model=model, **QUICK)


@pytest.fixture(scope="module")
def custom():
    question = {"kind": "below", "quantity": "left", "group": "0.5", "level": 20, "at": 2007}
    return bm.Custom(nests(), quantity="nests", questions=[question]).fit(**QUICK)


def test_an_extension_reaches_the_answers_the_forecast_and_the_advice(extended):
    assert extended.reliable and extended.quantities == ("index", "eggs")
    assert extended.trajectory().to_frame()["estimate"].iloc[-1] == pytest.approx(200, rel=0.01)
    assert extended.ask({"kind": "above", "level": 100, "at": 2013}).probability > 0.8
    assert survey().fit(progress=False).ask({"kind": "above", "level": 100, "at": 2013}).probability < 0.2
    assert list(extended.parameters()["name"]) == ["process_sd", "error_sd", "theta", "clutch"]
    assert extended.advise(bm.rules.Rb(previous=100)).classical == extended.advise("rb", previous=100).classical
    assert len(extended.compare().table) and "census" in extended.notices[0]
    checks = extended.check()
    assert checks["Retrospective peels"].verdict == "skipped" and len(checks["Sensitivity to the priors"].table)
    assert "mean of census" in list(checks["Predictive check"].table["feature"])
    with pytest.raises(bm.InputError, match="Add the years"):
        extended.forecast(5, "eggs")


def test_a_custom_model_has_the_exact_posterior(custom):
    exact = stats.gamma(4 + np.append(COUNTED, 0), scale=1 / np.append(np.full(6, 1.1), 0.1))
    np.testing.assert_allclose(
        (flat(custom.trajectory().draws)[:, 0].mean(axis=0) - exact.mean()) / exact.std(), 0, atol=0.1
    )
    first = custom.statements[0]
    assert first.probability == pytest.approx(exact.cdf(40)[-1], abs=4 * first.mcse)
    assert "the data end in 2006" in first.text and [said.kind for said in custom.statements[1:]] == ["trend", "change"]
    with pytest.raises(bm.InputError, match="Add the years"):
        custom.trajectory().below(level=30, at=2010)


@pytest.mark.parametrize("name", ["extended", "custom"])
def test_the_saved_fit_gives_the_same_report_and_holds_only_numbers_and_text(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    page = fit.report(tmp_path / "a.html").read_text()
    assert "See the model" in page and 'data-name="The model"' in page and 'id="explore"' in page
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.report(tmp_path / "b.html").read_text() == page
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    assert loaded.to_pymc(10)["log_likelihood"].sizes["draw"] == 10
    tree = xr.load_datatree(tmp_path / "fit.nc")
    assert "model" in json.loads(tree.attrs["bayesmon"])
    assert all(values.dtype.kind in "fiub" for node in tree.subtree for values in node.data_vars.values())


def test_a_rewritten_model_keeps_the_twin_and_is_not_forecast(tmp_path):
    """With the log index held level, and errors of a known SD, its posterior is that of a normal mean."""
    analysis = survey()
    with pm.Model(coords={"time": YEARS}) as model:
        level = pm.Normal("level", 4, 100)
        pm.Deterministic("index", pm.math.exp(level) * np.ones(len(YEARS)), dims="time")
        pm.LogNormal("value", level, 0.05, observed=np.exp(np.log(VALUES[:10])))
    fit = bm.load(analysis.fit(model=model, **QUICK).save(tmp_path / "fit.nc"))
    logs = np.log(fit.trajectory().series().values[:, 0])
    assert [logs.mean(), logs.std()] == pytest.approx([np.log(VALUES[:10]).mean(), 0.05 / 10**0.5], abs=0.002)
    assert "in its structure" in fit.notices[0] and len(fit.compare().table)
    assert any("does not describe value" in caution for caution in fit.cautions)
    assert "See the model" in fit.report(tmp_path / "report.html").read_text()
    with pytest.raises(bm.InputError, match="Add the years"):
        fit.forecast(3)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda model: model, True),
        (lambda model: pm.do(model, {"error_sd": 0.1}), True),
        (with_another_prior, True),
        (lambda model: pm.do(model, {"index": 2 * pm.math.exp(model["log_index"])}), False),
        (lambda model: pm.do(model, {"steps": np.zeros(len(YEARS) - 1)}), False),
    ],
)
def test_which_changes_leave_the_analysis_able_to_read_the_model(change, expected):
    analysis = survey()
    model = change(analysis.generative)
    draws = pm.sample_prior_predictive(2, model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})["prior"]
    tree = forward.whole_tree(model, draws.to_dataset(), 1)
    assert inspection.extends(tree, analysis.fitter.generative(), analysis.fitter.priors) == expected


@pytest.mark.nuts
def test_a_precise_series_is_sampled_reliably(shared):
    analysis = bm.Survey(shared / "cases" / "why" / "smooth-index.csv")
    fit = analysis.fit(model=analysis.generative, **QUICK)
    assert fit.reliable
    usual = analysis.fit(progress=False)
    for ours, theirs in zip(usual.statements, fit.statements, strict=True):
        assert abs(ours.probability - theirs.probability) < 4 * np.hypot(ours.mcse, theirs.mcse) + 0.002

    # Each value all but fixes its own state, so importance sampling would give the same model a far better score.
    scores = bm.compare({"engine": usual, "model": fit})["Predictive scores"]
    assert list(scores.table["elpd"].isna()) == [False, True] and "highest" not in scores.text


def test_unusable_models_get_clear_errors():
    with pm.Model() as timeless:
        pm.Normal("y", pm.Normal("nests"), observed=[1.0])
    with pm.Model(coords={"time": [1, 2]}) as unobserved:
        pm.Normal("nests", dims="time")
    for model, message in [
        (timeless, "has no time"),
        (unobserved, "no observed variable"),
        (nests(time=list("abcdefg")), "two or more years"),
        ("model.py", "must be a pm.Model"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.Custom(model, quantity="nests")
        with pytest.raises(bm.InputError, match=message):
            survey().fit(model=model)
    with pytest.raises(bm.InputError, match="Did you mean 'nests'"):
        bm.Custom(nests(), quantity="nest")
    with pytest.raises(bm.InputError, match="no variable 'index' over time"):
        survey().fit(model=nests())
    with pytest.raises(bm.InputError, match="Leave out years"):
        bm.Custom(nests(), quantity="nests", years="2001:2003")
    with pytest.raises(bm.InputError, match="other data"):
        survey(years="2002:2012").fit(model=survey().generative)
    with pytest.raises(bm.InputError, match="Leave out engine"):
        survey().fit(model=survey().generative, engine="fast")


@pytest.mark.parametrize("name", ["extended", "custom"])
def test_fits_that_were_stored_earlier_keep_their_answers(name):
    """The files are short fits of simulated data. Never rewrite them to make this pass."""
    fit = bm.load(Path(__file__).parents[1] / "saved" / "own-models" / f"{name}.nc")
    stored = next(said for said in fit.statements if said.kind == "trend")
    assert fit.ask({"kind": "trend"} | stored.arguments).estimate == pytest.approx(stored.estimate)
    assert fit.advise("red-list", generation=2, end=2011).estimate < 0
    assert len(fit.quantities) == 2 and fit.check()["Predictive check"].table is not None
    with pytest.raises(bm.InputError, match="cannot be refitted"):
        bm.changes(fit, fit, progress=False)


def test_a_notebook_completes_only_a_fits_public_members(custom):
    assert {"posterior", "to_pymc", "analysis"} <= set(dir(custom)) and not {"run", "review"} & set(dir(custom))
