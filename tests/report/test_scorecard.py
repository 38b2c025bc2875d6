"""The scorecard, the names of what was measured, and what a report offers for publication."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.anomaly.report.scores import slopes
from bayesmon.cli import main
from bayesmon.report import remedies, scorecard
from bayesmon.report.page import render
from bayesmon.report.results import Results

ROOT = Path(__file__).parents[2]
QUICK = {"draws": 250, "progress": False}


def test_several_series_open_with_their_scorecard():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({name: rng.normal(10, 1, 30) for name in ("oxygen", "nitrate", "heat")})
    table["year"] = np.arange(1990, 2020)
    table.loc[29, ["oxygen", "nitrate"]] = 3
    good = ["oxygen=high", "nitrate=low", "nitrite=low"]
    results = Results.of(bm.Anomaly(table, baseline="1990:2009", good=good).fit(**QUICK), refit=False)
    card = scorecard.table(results.scores).set_index("series")
    assert card["standing_is"].to_dict() == {"oxygen": "bad", "nitrate": "good", "heat": ""}
    assert card["latest"].to_dict() == pytest.approx(table.iloc[-1].drop("year").to_dict())
    assert results.overall.startswith("The latest value is outside its normal range in 2 of 3 series: low for")
    assert any("no series called 'nitrite'" in notice for notice in results.notices)


def test_the_recent_slope_of_known_values_is_that_of_least_squares():
    rng = np.random.default_rng(1)
    times = np.arange(10.0)
    values = rng.normal(0.3 * times)
    drawn = slopes(times, np.tile(values, (20_000, 1)), np.zeros(20_000), rng)
    fitted = stats.linregress(times, values)
    assert stats.kstest(drawn, stats.t(8, fitted.slope, fitted.stderr).cdf).pvalue > 0.01


def test_the_recent_slope_allows_for_correlated_years():
    rng = np.random.default_rng(1)
    times = np.arange(10.0)
    noise = rng.multivariate_normal(np.zeros(10), 0.6 ** abs(times[:, None] - times), 400)
    rising = [np.mean(slopes(times, np.tile(each, (200, 1)), np.full(200, 0.6), rng) > 0) for each in noise]
    assert np.mean(np.array(rising) >= 0.9) == pytest.approx(0.1, abs=3 * 0.015)


def test_a_heading_names_the_subject_and_a_flag_overrides_it(tmp_path):
    table = pd.read_csv(ROOT / "models" / "survey_simulated.csv", comment="#").rename(
        columns={"index": "Mercury (ng/g)"}
    )
    said = bm.Survey(table, value="Mercury (ng/g)").fit(**QUICK).trajectory().below(level=80)
    assert re.match(r"In 2024, the Mercury index is .* below 80 ng/g\.", said.text)

    table.attrs = {"subject": "lead", "units": "ppb"}
    index = bm.Survey(table, value="Mercury (ng/g)", subject="cadmium").fit(**QUICK).trajectory()
    assert index.series().axis_name == "cadmium index (ppb)"
    assert "below 0.5 (2000 = 1)" in index.relative_to(2000).below(level=0.5).text


def test_figures_are_written_and_advice_is_the_headline(tmp_path):
    data = str(ROOT / "models" / "survey_simulated.csv")
    assert main(["survey", data, "--figures", "--no-refits", "--draws", "250", "--out", str(tmp_path)]) == 0
    pictures = (tmp_path / "report.html").read_text().count("<img ")
    assert len(list(tmp_path.glob("figure-*.svg"))) == pictures
    assert [path.read_bytes()[:4] for path in tmp_path.glob("figure-*.png")] == [b"\x89PNG"] * pictures

    fit = bm.load(tmp_path)
    advice = fit.advise("rb", previous=1200)
    (lead,) = re.findall(r'class="statement lead.*?</div>', render(Results.of(fit, advice=[advice], refit=False)), re.S)
    assert advice.findings[0][:30] in lead


def test_each_kind_of_warning_has_its_entry_in_the_manual():
    headings = re.findall(r"^#+ (.*)", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    assert set(remedies.ENTRIES) <= set(headings)


def test_the_sensitivity_table_gives_the_probability_that_the_sentence_tells():
    rising = pd.read_csv(ROOT / "models" / "survey_simulated.csv", comment="#")
    fit = bm.Survey(rising.assign(year=rising["year"][::-1].to_numpy())).fit(**QUICK)
    table = fit.check(refit=False)["Sensitivity to the priors"].table.set_index("statement")
    assert "increase" in set(table["chance_of"])
    for said in fit.statements:
        assert table.loc[said.text, "probability"] == pytest.approx(said.stated_probability)
