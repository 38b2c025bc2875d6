"""Peels and prior sensitivity against plain refits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.questions.caution import Caution
from bayesmon.report.review import Review
from bayesmon.survey.simulate import simulate_index

MODELS = Path(__file__).parents[2] / "models"


def test_mohns_rho_is_the_mean_revision_of_separate_fits():
    frame = simulate_index(np.random.default_rng(2), years=12, drift=-0.1)[["year", "index"]]
    fit = bm.Survey(frame).fit(progress=False)
    section, full = fit.check()["Retrospective peels"], fit.estimates()["estimate"]
    separate = pd.DataFrame(bm.Survey(frame.head(n)).fit(progress=False).estimates().iloc[-1] for n in range(7, 12))
    error = 4 * 1.25 * separate["sd"].to_numpy() * np.sqrt(1 / 600 + 1 / 4000)
    assert (abs(section.table["at_the_time"] - separate["estimate"].to_numpy()) < error).all()
    assert f"Mohn's rho {(section.table['at_the_time'] / full.iloc[6:11].to_numpy() - 1).mean():.2f}" in section.text


def test_a_revision_that_rounds_to_nothing_has_no_direction():
    table = pd.DataFrame({"year": range(2000, 2012), "index": 100 * 1.001 ** np.arange(12), "cv": 0.01})
    text = bm.Survey(table, extra_error=False).fit(progress=False).check()["Retrospective peels"].text
    assert "about the same as it now appears (Mohn's rho 0.00)" in text


def test_sensitivity_matches_refits_and_cautions_where_the_prior_decides():
    frame = pd.DataFrame({"year": range(2000, 2005), "index": [10, 8, 7, 5, 4], "cv": 0.3})

    def fitted(width):
        return bm.Survey(frame, priors={"process_sd": f"HalfNormal({width})"}).fit(progress=False)

    section = fitted(0.08).check(refit=True)["Sensitivity to the priors"]
    assert section.verdict == "caution"
    for column, width in (("lowest", 0.04), ("highest", 0.16)):
        assert section.table[column].iloc[0] == pytest.approx(fitted(width).statements[0].probability, abs=0.06)


@pytest.mark.parametrize(
    ("make", "smoothed"),
    [
        (lambda: bm.Counts(MODELS / "counts_simulated.csv"), "smoothed_index"),
        (lambda: bm.Indicator(MODELS / "indicator_simulated.csv"), "smoothed"),
    ],
)
def test_a_caution_about_an_index_goes_with_its_smoothed_course(make, smoothed, monkeypatch):
    fit = make().fit(engine="fast", draws=50, progress=False)
    doubts = [Caution("Of the headline.", quantities=fit.quantities[:1]), Caution("Of another.", quantities=("total",))]
    monkeypatch.setattr(Review, "data_cautions", doubts)
    assert fit.trajectory(smoothed).change().cautions == ("Of the headline.",)
