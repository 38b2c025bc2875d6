"""No statement that its own table refutes: the shared cases, and spoiled simulated tables for every analysis."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmon as bm
from bayesmon.anomaly.simulate import simulate_series
from bayesmon.cli import main
from bayesmon.composite.simulate import simulate_parameters
from bayesmon.growth.simulate import simulate_weights
from bayesmon.regression.simulate import simulate_fish
from bayesmon.report.safeguard import agreement, outliers
from bayesmon.survey.simulate import simulate_index

QUICK = {"draws": 250, "progress": False}


@pytest.fixture
def evidence(shared):
    return lambda name: shared / "cases" / "evidence" / f"{name}.csv"


def flags_of(said):
    return shlex.split(re.search(r"leave it out with (.*)\.$", said.cautions[0])[1])


@pytest.mark.parametrize(
    ("name", "words", "truth"),
    [
        ("typo", "Without the count of 2,021 at S01 in 2021 (row 13), the trend is +", 0.01),
        ("typo150", "Without the count of 150 at S01 in 2021 (row 13), the trend is +", 0.01),
        ("all-zero-year", "Without the 30 zeros of 2020", 0),
        ("year-typo", "at S01 in 1921 (row 8), the trend over 2010-2021 is +", 0.01),
    ],
)
def test_one_wild_thing_is_named_and_its_flag_gives_the_other_answer(name, words, truth, evidence, tmp_path):
    said = bm.Counts(evidence(name)).fit(**QUICK).statements[0]
    assert said.fragile and said.text.startswith("Fragile: ") and words in said.text
    other = said.details["other_answers"][0]
    assert other["lower"] < truth < other["upper"]

    options = ["--draws", "250", "--no-refits", "--method", "bayes", "--out", str(tmp_path)]
    assert main(["counts", str(evidence(name)), *flags_of(said), *options]) == 0
    mended = bm.load(tmp_path).statements[0]
    assert not mended.fragile and mended.details["pecbms_class"] == "stable"
    assert mended.estimate == pytest.approx(other["estimate"], abs=0.002)


def test_a_saved_fit_holds_new_questions_against_its_data(evidence, tmp_path):
    fit = bm.Counts(evidence("typo")).fit(**QUICK)
    loaded = bm.load(bm.load(fit.save(tmp_path / "a.nc")).save(tmp_path / "b.nc"))
    asked = {"kind": "increase", "by": "50%", "from": 2015}
    assert loaded.ask(asked).fragile and loaded.ask(asked) == fit.ask(asked)
    assert not loaded.ask({"kind": "change", "from": 2011, "to": 2015}).fragile
    assert "(row 13), the questions were asked again. " in loaded.check(refit=False)["Held against the data"].text


def test_the_clean_table_is_not_fragile(evidence):
    fit = bm.Counts(evidence("typo-clean")).fit(**QUICK)
    assert not fit.review.alternatives and "Its PECBMS class is stable." in fit.statements[0].text


@pytest.mark.parametrize("kind", [bm.Survey, bm.Trend])
def test_a_collapse_to_zero_is_followed(kind, evidence):
    fit = kind(evidence("collapse-to-zero")).fit(**QUICK)
    assert fit.reliable and fit.trajectory().below(level=25).probability > 0.95
    assert fit.trajectory().decline(by="50%").probability > 0.99


def test_an_extinct_stock_and_its_mirror_image(evidence):
    analysis = bm.Survey(evidence("extinct"))
    assert analysis.fit(**QUICK).trajectory().iucn(generation=3).classes["critically endangered"] > 0.99
    assert "no estimate" in analysis.classical().findings[0] and not analysis.classical().reliable
    table = pd.read_csv(evidence("extinct"))
    arriving = bm.Survey(table.assign(year=table["year"][::-1].to_numpy())).fit(**QUICK)
    assert arriving.trajectory().below(level=3, at=(2000, 2005)).probability > 0.95


def test_the_limit_of_a_zero(shared, evidence):
    def limit(path, **given):
        rows = bm.Survey(path, **given).fitter.data.rows
        return np.exp(rows["log"][rows["censored"]].iloc[0])

    assert limit(evidence("collapse-to-zero")) == pytest.approx(865 * 0.15**2)
    assert limit(evidence("collapse-to-zero"), zero_limit=3) == pytest.approx(3)
    assert limit(evidence("collapse-to-zero"), zero_limit="smallest") == pytest.approx(865)
    assert limit(shared / "data" / "ebs_other_rockfish_zeros.csv") == pytest.approx(13.75, rel=0.01)


def test_a_fit_that_its_data_contradict_says_so(evidence):
    """A prior that forbids change stands for any model that cannot follow its data."""
    table = pd.read_csv(evidence("collapse-to-zero")).fillna(0.15).replace({"index": {0: 250}})
    said = bm.Survey(table, extra_error=False, priors={"process_sd": "HalfNormal(0.001)"}).fit(**QUICK).statements[-1]
    assert said.fragile and re.search(r"does not follow the data of .*2021-2024.* With those as observed", said.text)
    assert said.details["other_answers"][0]["estimate"] < -0.1 < said.estimate


def test_years_before_the_data_are_projections(evidence):
    fit = bm.Survey(evidence("leading-blanks")).fit(**QUICK)
    said = fit.trajectory().below(level=900, at=1990)
    assert said.text.endswith("This is a projection: there are no data for 1990.") and said.details["projected"]
    estimates = fit.estimates()
    assert estimates["time"][~estimates["forecast"]].min() == 2005
    assert not any(said.details.get("projected") for said in fit.statements)
    assert "Projection" in [line.get_label() for line in fit.plot().lines]


def test_a_stratum_outside_its_years_and_the_total_that_holds_it():
    rng = np.random.default_rng(1)
    west, east = (simulate_index(rng, years=20, error_sd=0.1, process_sd=0.03)[["year", "index"]] for _ in range(2))
    table = pd.concat([west.assign(stratum="west"), east.assign(stratum="east").query("year < 2008")])
    index = bm.Survey(table).fit(**QUICK).trajectory()
    assert "there are no data for east in 2014" in index.below(level=90, group="east").text
    assert re.search(r"In 2014, [3-6]\d% of the total is projected", index.below(level=190).text)
    assert not index.below(level=90, group="west").details


def test_the_departure_is_one_quantity_that_rises_with_the_jump(evidence):
    departures = []
    for jump in (200, 500, 96215):
        fit = bm.Anomaly(evidence(f"jump{jump}"), baseline="2000:2009").fit(**QUICK)
        said, table = fit.statements[0], fit.estimates().query("quantity == 'departure'")
        assert said.estimate == pytest.approx(table["estimate"].iloc[-1], rel=1e-5)
        assert said.estimate == pytest.approx(fit.pictures()["Year by year"].table["departure"].iloc[-1], rel=1e-5)
        assert not any(each.fragile for each in fit.statements[:3])  # reporting that value is their job
        departures.append(said.estimate)
    assert departures == sorted(departures) and departures[-1] == pytest.approx(8130, rel=0.06)


def test_an_anomalys_trend_covers_the_years_before_the_baseline():
    values = np.append(np.linspace(30, 11, 15), np.full(15, 10)) + np.random.default_rng(1).normal(0, 1, 30)
    table = pd.DataFrame({"year": range(1990, 2020), "value": values})
    fit = bm.Anomaly(table, baseline="2005:2014", serial_correlation=False).fit(**QUICK)
    (said,) = (each for each in fit.statements if each.kind == "slope")
    assert "1990-2019" in said.text and said.lower < np.polyfit(table["year"], values, 1)[0] < said.upper < 0


@pytest.mark.parametrize("kind", [bm.Survey, bm.Trend])
def test_a_proportion_stays_below_one(kind, evidence):
    fit = kind(evidence("proportion")).fit(**QUICK)
    said = fit.trajectory().above(level=1, at=2030)
    assert said.details["impossible"] and fit.forecast(10).draws.max() < 1
    assert fit.trajectory().to_frame()["estimate"].iloc[-1] == pytest.approx(0.905, abs=2 * 0.0207)
    assert fit.compare().table["classical_estimate"].max() < 1


def test_values_that_may_be_proportions_get_a_caution_with_their_forecast(evidence):
    fit = bm.Trend(pd.read_csv(evidence("proportion")).assign(se=0.03)).fit(**QUICK)
    assert "--logit" in fit.trajectory().above(level=1, at=2030).cautions[0] and not fit.statements[0].cautions
    assert bm.Anomaly(evidence("proportion")).fit(**QUICK).trajectory("predicted").draws.max() < 1


def test_no_kernel_makes_a_total_overflow(evidence):
    fit = bm.Trend(evidence("colonies"), kernel="squared_exponential").fit(**QUICK)
    last = fit.forecast(5).select("").to_frame().iloc[-1]
    assert 100 < last["lower"] < last["upper"] < 10_000


def test_draws_of_a_long_series_that_share_their_hyperparameters_are_those_of_one_that_do_not(evidence, monkeypatch):
    analysis = bm.Trend(pd.read_csv(evidence("trend250"))[:60])
    shared = analysis.fit(progress=False).trajectory().change()
    monkeypatch.setattr("bayesmon.trend.engine.collapsed.LONG_SERIES", 1000)
    apart = analysis.fit(**QUICK).trajectory().change()
    sd = (apart.upper - apart.lower) / 3.92
    assert shared.estimate == pytest.approx(apart.estimate, abs=0.25 * sd)
    assert shared.upper - shared.lower == pytest.approx(apart.upper - apart.lower, rel=0.2)


def test_a_guessed_sum_is_named_in_the_sentence():
    rng = np.random.default_rng(1)
    sizes = {"Alder": 50, "Birch": 300, "Cedar": 2000, "Damson": 800}
    table = pd.DataFrame({"year": range(2000, 2015)} | {k: rng.lognormal(np.log(v), 0.2, 15) for k, v in sizes.items()})
    assert "the sum of these 4 columns" in bm.Survey(table).fit(**QUICK).statements[0].text
    assert "columns" not in bm.Survey(table, wide="group").fit(**QUICK).statements[0].text


def spoiled(table, column, where):
    table = table.drop(columns="truth", errors="ignore").astype({column: float})
    table.loc[where, column] *= 100
    return table


def test_every_other_analysis_has_the_same_safeguard():
    rng = np.random.default_rng(2)
    fish, weights = simulate_fish(rng, years=12, fish=4), simulate_weights(rng, years=10, ages=range(2, 7))
    fish_value, weight_value = ({**bm.Regression(fish).columns}["value"], bm.Growth(weights).columns)
    weight_value = weight_value.get("value") or weight_value["weight"]
    parameters = simulate_parameters(rng, missing=0).drop(columns="truth").eval("p1 = p1 + 10")
    analyses = [
        bm.Regression(spoiled(fish, fish_value, fish["year"] == fish["year"].max())),
        bm.Growth(spoiled(weights, weight_value, len(weights) - 3)),
        bm.Composite(spoiled(parameters, "p1", 24)),
        bm.Anomaly(spoiled(simulate_series(rng, mean=10, sd=1, shift=6), "value", 3)),
    ]
    for analysis in analyses:
        assert any(said.fragile and "Without the" in said.text for said in analysis.fit(**QUICK).statements), analysis


def test_a_season_of_zeros_in_many_parameters_is_one_outlier():
    table = simulate_parameters(np.random.default_rng(1), loadings=(0.8,) * 6, missing=0).set_index("year")
    table = table.drop(columns="truth") + 30
    table.loc[2005] = 0
    said = bm.Composite(table.reset_index()).fit(**QUICK).statements[0]
    assert said.fragile and "Without the 6 zeros of 2005" in said.text


def test_a_cell_of_a_wide_table_is_named_and_one_groups_doubt_stays_its_own():
    rng = np.random.default_rng(3)
    table = pd.DataFrame(
        {"year": range(2000, 2016), "cod": rng.lognormal(5, 0.1, 16), "ling": rng.lognormal(4, 0.1, 16)}
    )
    statements = bm.Trend(spoiled(table, "ling", 15), value="cod,ling", total=False).fit(**QUICK).statements
    assert {said.group for said in statements if said.fragile} == {"ling"}
    assert flags_of(next(said for said in statements if said.fragile)) == ["--drop", "16:ling"]
    assert not any(said.cautions for said in statements if said.group == "cod")


def test_a_batch_and_its_indicator_inherit_a_species_doubt(evidence, tmp_path):
    parts = {"lark": "typo", "pipit": "typo-clean"}
    table = pd.concat(pd.read_csv(evidence(name)).assign(species=species) for species, name in parts.items())
    table.to_csv(tmp_path / "birds.csv", index=False)
    options = ["--by", "species", "--draws", "250", "--no-refits", "--method", "bayes", "--workers", "1"]
    assert main(["batch", "counts", str(tmp_path / "birds.csv"), *options, "--out", str(tmp_path / "out")]) == 0
    summary, status = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("summary", "status"))
    assert list(summary["series"][summary["fragile"]]) == ["lark"]
    assert set(status["series"][status["fragile"]]) == {"lark"}
    assert all(
        alert["fragile"] == ["lark"] for alert in json.loads((tmp_path / "out/batch.json").read_text())["alerts"]
    )
    said = bm.Indicator(tmp_path / "out").fit(**QUICK).statements[0]
    assert said.fragile and "The index of lark is fragile. Without the count of 2,021" in said.text


def test_a_colonist_does_not_overturn_an_indicator_in_silence():
    rng, years = np.random.default_rng(4), np.arange(2000, 2020)
    courses = {f"s{number}": -0.02 * (years - 2000) + rng.normal(0, 0.08, 20) for number in range(7)}
    courses["colonist"] = 7 / (1 + np.exp(2008.0 - years))
    table = pd.concat(
        pd.DataFrame({"species": name, "year": years, "index": np.exp(log), "se": 0.05 * np.exp(log)})
        for name, log in courses.items()
    )
    said = bm.Indicator(table).fit(**QUICK).statements[0]
    assert said.fragile and said.estimate > 0 > said.details["other_answers"][0]["estimate"]
    assert flags_of(said) == ["--exclude", "colonist"]


def test_an_index_of_zero_is_set_to_one_as_the_msi_tool_does(shared):
    indicator = bm.Indicator(shared / "cases" / "field" / "msi-with-zero.txt")
    data = indicator.fitter.data
    assert data.log[data.species.index("100"), -1] == 0 and any("MSI" in notice for notice in indicator.notices)


def one_series(values):
    columns = {"time": 2000.0 + np.arange(len(values)), "value": values, "effort": 1.0, "series": 0, "name": ""}
    return pd.DataFrame(columns)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-0.5, 0.5), st.integers(0, 24), st.sampled_from([100, 0.01, 0]))
def test_a_spike_is_found_on_any_trend_and_a_lasting_collapse_is_none(seed, slope, place, factor):
    values = 1000 * np.exp(slope * np.arange(25) + np.random.default_rng(seed).normal(0, 0.15, 25))
    spiked = values * np.where(np.arange(25) == place, factor, 1)
    found = [each.rows.index[0] for each in outliers.of_amounts(one_series(spiked), summed=True, sites=False)]
    assert place in found or factor == 0  # a zero is no surprise where values are near the least that can be seen
    collapsed = values * np.where(np.arange(25) >= 20, 0.01, 1)
    assert not {19, 20} & {
        each.rows.index[0] for each in outliers.of_amounts(one_series(collapsed), summed=True, sites=False)
    }


@pytest.mark.parametrize("place", [1, 23])
@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_sound_end_is_not_blamed_for_its_wild_neighbour(place, factor):
    values = np.random.default_rng(0).lognormal(5, 0.15, 25) * np.where(np.arange(25) == place, factor, 1)
    found = outliers.of_amounts(one_series(values), summed=True, sites=False)
    assert [each.rows.index[0] for each in found] == [place]


def test_both_tests_keep_their_rate_of_false_alarms():
    rng, runs = np.random.default_rng(5), 300
    wild = [outliers.of_amounts(one_series(rng.lognormal(5, 0.4, 25)), summed=True, sites=False) for _ in range(runs)]
    years = (agreement.Yearly(np.arange(25.0), rng.normal(size=25), rng.normal(size=(100, 25))) for _ in range(runs))
    most = outliers.FALSE_ALARMS + 3 * np.sqrt(0.05 * 0.95 / runs)
    assert np.mean([bool(found) for found in wild]) < most
    assert np.mean([agreement.contradicted(each).any() for each in years]) < most
