"""Several fits compared, on simulated surveys."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.survey.simulate import simulate_index


def table(seed, drift):
    return simulate_index(np.random.default_rng(seed), years=20, drift=drift, process_sd=0.05)[["year", "index"]]


@pytest.fixture(scope="module")
def fits():
    made = {
        "level": bm.Survey(table(1, -0.1)),
        "drift": bm.Survey(table(1, -0.1), drift=True),
        "smooth": bm.Trend(table(1, -0.1), value="index"),
        "elsewhere": bm.Survey(table(2, -0.08)),
    }
    return {name: analysis.fit(progress=False) for name, analysis in made.items()}


def test_each_fit_answers_the_first_ones_questions_and_is_scored_as_arviz_would(fits):
    same = {name: fits[name] for name in ("level", "drift", "smooth")}
    statements, scores = (section.table for section in bm.compare(same))
    asked = fits["smooth"].trajectory().trend(start=fits["level"].statements[-1].arguments["start"])
    assert statements["probability"].notna().all() and statements["statement"].iloc[-1] == asked.text
    theirs = [az.loo(fit.posterior).elpd for fit in same.values()]
    np.testing.assert_allclose(scores["elpd"], theirs, atol=0.05)


def test_fits_of_other_data_get_no_scores(fits):
    section = bm.compare({name: fits[name] for name in ("level", "elsewhere")})["Predictive scores"]
    assert section.table is None and "not of the same observations" in section.text
    with pytest.raises(bm.InputError, match="two or more fits"):
        bm.compare([fits["level"]])


def test_a_contrast_takes_another_fit_as_independent(fits):
    here, there = fits["level"].trajectory(), fits["elsewhere"].trajectory()
    said = here.contrast(versus=there, measure="change")
    ours, theirs = (each.series().values[:, -1] / each.series().values[:, 0] for each in (here, there))
    every_pair = stats.mannwhitneyu(theirs, ours).statistic / (len(ours) * len(theirs))
    assert said.probability == pytest.approx(every_pair, abs=4 * said.mcse) and "independent data" in said.text
    with pytest.raises(bm.InputError, match="something to compare"):
        here.contrast(versus=fits["level"].trajectory())
    with pytest.raises(bm.InputError, match="not both amounts"):
        here.contrast(versus=fits["smooth"].trajectory("slope"))
