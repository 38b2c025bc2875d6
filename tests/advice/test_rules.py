"""Each rule on posteriors whose answers are known in closed form, and the ways to ask for advice."""

import dataclasses
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmon as bm
from bayesmon.advice.rule import Subject
from bayesmon.advice.rules import checked_rule
from bayesmon.cli import main

SAVED = Path(__file__).parents[1] / "saved" / "format-1"
YEARS = np.arange(1995, 2025)
SLOPE = stats.norm(-0.03, 0.02)
QUICK = {"draws": 100, "progress": False}
LEVEL = stats.lognorm(0.2, scale=100)


@pytest.fixture(scope="module")
def fit():
    values = 100 * np.exp(-0.03 * (YEARS - 2024) + np.random.default_rng(1).normal(0, 0.1, len(YEARS)))
    return bm.Survey(pd.DataFrame({"year": YEARS, "index": values, "cv": 0.1})).fit(draws=100, progress=False)


def on_lines(fit, **given):
    """The rule on exponential lines, whose slope and last level have known distributions."""
    times = np.append(YEARS, 2025)
    log = SLOPE.rvs((20_000, 1), random_state=1) * (times - 2024) + np.log(LEVEL.rvs((20_000, 1), random_state=2))
    draws = xr.DataArray(np.exp(log)[None], dims=["chain", "draw", "time"], coords={"time": times})
    return checked_rule(given).apply(Subject(fit, bm.Trajectory(draws, quantity="index", observed_until=2024), ""))


def assert_chance(outcome, name, exact):
    assert outcome.chances[name].probability == pytest.approx(exact, abs=4 * outcome.chances[name].mcse)


def test_the_safeguard_lifts_the_stability_clause(fit):
    outcome = on_lines(fit, rule="chr", previous=100, harvest_rate=2, trigger=90)
    assert_chance(outcome, "safeguard_applies", LEVEL.cdf(90))
    assert_chance(outcome, "stability_clause_applies", LEVEL.sf(120))
    assert_chance(outcome, "lower_than_previous", LEVEL.cdf(100))
    assert outcome.main.lower == pytest.approx(LEVEL.ppf(0.025) ** 2 / 90, rel=0.02) and outcome.main.upper == 120


def test_the_trigger_is_taken_within_each_draw(fit):
    """A line ends below 1.4 times its lowest value unless it rose by more than that."""
    assert_chance(on_lines(fit, rule="rb", previous=100), "safeguard_applies", SLOPE.cdf(np.log(1.4) / 29))


def test_ismooth_recovers_the_rate_of_a_line(fit):
    main = on_lines(fit, rule="ismooth").main
    assert [main.lower, main.estimate, main.upper] == pytest.approx(np.exp(SLOPE.ppf([0.025, 0.5, 0.975])), abs=0.003)


def test_tier5_and_pbr_follow_the_last_level(fit):
    outcome = on_lines(fit, rule="tier5", mortality=0.2)
    assert_chance(outcome, "abc_above_true_ofl", LEVEL.cdf(outcome.main.classical / 0.2))
    pbr = on_lines(fit, rule="pbr", max_growth=0.04, recovery=0.5)
    assert pbr.main.estimate == pytest.approx(0.01 * LEVEL.ppf(0.2), rel=0.01)
    assert_chance(pbr, "below_nmin", LEVEL.cdf(pbr.main.classical / 0.01))


@pytest.mark.parametrize(("generation", "years"), [(1, 10), (6.5, 19.5), (9, 27)])
def test_red_list_categories(fit, generation, years):
    outcome = on_lines(fit, rule="red-list", generation=generation)
    exact = np.diff(SLOPE.cdf(np.log([1e-99, 0.2, 0.5, 0.7, 1e99]) / years))
    assert [chance.probability for chance in outcome.chances.values()] == pytest.approx(exact, abs=0.012)
    assert outcome.details["criterion"] == "A2"
    assert outcome.main.classical == pytest.approx(np.expm1(-0.03 * years), abs=0.08)


def test_red_list_carries_each_draw_on_at_its_own_rate(fit):
    with pytest.raises(bm.InputError, match="run bayesmon survey with --drift"):
        fit.advise("red-list", generation=12)
    drifting = dataclasses.replace(fit.analysis, drift=True, priors={}).fit(draws=100, progress=False)
    advice = drifting.advise("red-list", generation=12)
    assert advice.details == {"criterion": "A4", "category": "endangered", "years": 36, "end": 2032}
    assert [advice.estimate, advice.classical] == pytest.approx([np.expm1(-0.03 * 36)] * 2, abs=0.05)
    assert any("projected" in caution and "wanders" in caution for caution in advice.cautions)
    assert not advice.official and "official" not in " ".join([*advice.findings, *advice.table])
    lines = on_lines(drifting, rule="red-list", generation=12).main
    assert [lines.lower, lines.upper] == pytest.approx(np.expm1(36 * SLOPE.ppf([0.025, 0.975])), rel=0.08)


def test_status():
    table = pd.DataFrame({"year": np.repeat(YEARS, 2), "value": np.random.default_rng(1).lognormal(4, 0.3, 60)})
    outcome = on_lines(SimpleNamespace(analysis=bm.Regression(table)), rule="status", threshold=[70, 130])
    assert outcome.main.estimate == pytest.approx(LEVEL.ppf(0.95), rel=0.012)
    assert_chance(outcome, "below 130", LEVEL.cdf(130))
    assert_chance(outcome, "never below 70", LEVEL.sf(70) * SLOPE.sf(0))
    # Half of the lines are below 70 by the time that the middle one is: after log(0.7) / -0.03 = 11.9 years.
    when = outcome.working[3]
    assert when.estimate == 2024 + 12 and when.upper == np.inf and "never" in when.posterior
    assert outcome.details["met"] == {"70": True, "130": True} and not any(outcome.details["confirmed"].values())
    assert "but the posterior does not confirm it" in outcome.findings[-1]


def test_the_advice_says_which_years_it_is_for(fit):
    assert "in each of 2026 and 2027" in fit.advise("rb", previous=100).findings[0]
    assert fit.advise("chr", previous=100, harvest_rate=2).details["years"] == [2026]
    assert fit.advise("rb", previous=100, frequency="triennial", advice_year=2025).details["years"] == [
        2025,
        2026,
        2027,
    ]


def test_the_fits_cautions_and_notices_go_with_the_advice():
    values = np.random.default_rng(2).lognormal(4, 0.2, (12, 2))
    fit = bm.Survey(pd.DataFrame(values, columns=["north", "south"]).assign(year=YEARS[:12])).fit(**QUICK)
    advice = fit.advise("rb", previous=100)
    assert any("sum" in caution for caution in fit.cautions) and set(fit.cautions) <= set(advice.cautions)
    assert any("read as wide" in notice for notice in advice.notices)
    assert not any("quartile" in notice for notice in advice.notices)


@pytest.mark.parametrize(
    ("rule", "given", "message"),
    [
        ("rfb", {"previous": 5}, r"needs multiplier \(--multiplier\).*\n.*needs length_ratio"),
        ("rfc", {}, "is not a rule"),
        ("rb", {"previous": -1}, "cannot be -1"),
        ("rb", {"previous": 5, "length_ratio": 1}, "not a setting of the rb rule"),
        ("rb", {"previous": 5, "group": "north"}, "no group"),
        ("status", {"threshold": 5}, "from the regression analysis"),
        ("red-list", {"generation": 40}, "too few to project"),
        ("red-list", {"generation": 5, "end": 2005}, "earliest end is 2010"),
        ("rb", {"previous": 5, "trigger": 1, "trigger_year": 2000}, "the trigger itself"),
        ("rb", {"previous": 5, "trigger_year": 1980}, "in 1980, and there is none"),
        ("rb", {"previous": 5, "advice_year": 2024}, "cannot start in 2024"),
        ("chr", {"previous": 5, "harvest_rate": 1, "discard_survival": 0.5}, "--discard-rate too"),
        ("ismooth", {"autumn": "fall"}, "no survey 'fall'"),
    ],
)
def test_what_is_needed_is_said(fit, rule, given, message):
    with pytest.raises(bm.InputError, match=message):
        fit.advise(rule, **given)


def test_sparse_series_are_refused():
    fit = bm.Survey(pd.DataFrame({"year": YEARS[:24:6], "index": [3, 4, 2, 5]})).fit(draws=50, progress=False)
    asked = [("rb", {"previous": 1}, "in 2009, 2010 or 2011"), ("ismooth", {}, "two of the last three")]
    for rule, given, message in [*asked, ("pbr", {"max_growth": 0.04, "recovery": 1}, "needs the error")]:
        with pytest.raises(bm.InputError, match=message):
            fit.advise(rule, **given)


def test_an_unreliable_fit_says_so(fit):
    failed = dataclasses.replace(fit, diagnostics=dataclasses.replace(fit.diagnostics, problems=("Chains differ.",)))
    advice = failed.advise("rb", previous=100)
    assert not advice.reliable and "Not reliable" in advice.text and "Not reliable" in repr(advice)


def test_the_command_adds_to_the_folder_what_a_spec_would(tmp_path, capsys):
    spec = tmp_path / "stock.toml"
    shutil.copy(Path(__file__).parents[2] / "models" / "survey_simulated.csv", tmp_path / "index.csv")
    head = 'analysis = "survey"\ndata = "index.csv"\ndraws = 100\nrefits = false\n'
    spec.write_text(head + '[[advice]]\nrule = "rb"\nprevious = 500\n[[advice]]\nrule = "ismooth"\n')
    out = tmp_path / "out"
    assert main(["run", str(spec), "--out", str(out)]) == 0
    from_spec = json.loads((out / "results.json").read_text())["advice"]
    capsys.readouterr()
    assert main(["advise", str(out), "rb", "--previous", "1000", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["classical"] == pytest.approx(2 * from_spec[0]["classical"])
    assert json.loads((out / "results.json").read_text())["advice"] == [from_spec[1], printed]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<h3>ICES rb rule") == page.count("<h3>NEFSC Ismooth rule") == 1


def test_recorded_advice_that_is_now_refused_is_withdrawn(tmp_path):
    out = tmp_path / "out"
    table = Path(__file__).parents[2] / "models" / "survey_simulated.csv"
    assert main(["survey", str(table), "--draws", "100", "--no-refits", "--out", str(out)]) == 0
    record = json.loads((out / "results.json").read_text())
    record["advice"] = [{"rule": "red-list", "settings": {"group": None, "generation": 15}}]
    (out / "results.json").write_text(json.dumps(record))
    assert main(["advise", str(out), "rb", "--previous", "1000"]) == 0
    assert [each["rule"] for each in json.loads((out / "results.json").read_text())["advice"]] == ["rb"]
    assert "red-list advice is withdrawn" in (out / "report.html").read_text(encoding="utf-8")


def test_thresholds_are_repeated_on_the_command_line(capsys):
    assert main(["advise", str(SAVED / "regression"), "status", "--threshold", "1", "--threshold=900", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["details"]["met"] == {"1": False, "900": True}
