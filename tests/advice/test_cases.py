"""Tables on which a rule is easily misapplied, with the figures that its own program or the known truth gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.advice.mixed_model import Measurements
from bayesmon.advice.ospar import assess


@pytest.fixture
def fitted(shared):
    def fit(name, kind=bm.Survey, **settings):
        return kind(shared / "cases" / name, **settings).fit(draws=200, progress=False)

    return fit


@pytest.mark.parametrize(("name", "catch"), [("gap-2020", 1072), ("gap-2023", 982)])
def test_a_missed_survey_does_not_shift_the_years(fitted, name, catch):
    advice = fitted(f"official/{name}.csv").advise("rfb", previous=1000, length_ratio=1, multiplier=0.95)
    assert round(advice.classical) == catch and f"no value in {name[-4:]}" in advice.cautions[0]


@pytest.mark.parametrize("kind", [bm.Survey, bm.Trend])
def test_an_index_at_the_trigger_is_not_below_it(fitted, kind):
    assert fitted("official/at-trigger.csv", kind).advise("rb", previous=1000, trigger=25).classical == 700


@pytest.mark.parametrize("model", [{}, {"zeros": "missing"}, {"kind": bm.Trend}])
def test_a_last_zero_counts_whatever_the_model_makes_of_it(fitted, model):
    assert fitted("official/zero-last.csv", **model).advise("rb", previous=1000, trigger=5.6).classical == 0


def test_tier5_has_a_process_sd_for_each_stratum_unless_asked(fitted):
    fit = fitted("official/tier5-strata.csv", process="shared")
    advice = fit.advise("tier5", mortality=0.1)
    assert round(advice.details["abc_by_stratum"]["West"]) == 348 and "--as-fitted" in advice.cautions[0]
    assert round(fit.advise("tier5", mortality=0.1, as_fitted=True).details["abc_by_stratum"]["West"]) == 460


def test_tier5_is_not_official_without_errors(fitted):
    advice = fitted("official/pbr-no-last-cv.csv").advise("tier5", mortality=0.1)
    assert not advice.official and "official" not in " ".join(advice.findings) and "none in 2024" in advice.cautions[0]


def test_ismooth_keeps_a_last_year_that_lacks_a_survey(fitted):
    fit = fitted("official/ismooth-last-year-partial.csv", wide="survey")
    advice = fit.advise("ismooth")
    assert round(advice.classical, 3) == 0.960 and any("--autumn fall" in caution for caution in advice.cautions)
    assert not any("--autumn" in caution for caution in fit.advise("ismooth", autumn="none").cautions)


@pytest.mark.parametrize("kind", [bm.Survey, bm.Trend])
def test_pbr_borrows_no_cv(fitted, kind):
    with pytest.raises(bm.InputError, match="states none for 2024"):
        fitted("official/pbr-no-last-cv.csv", kind).advise("pbr", max_growth=0.04, recovery=0.5)


def test_eleven_surveys_cover_ten_years(fitted):
    advice = fitted("official/eleven-years.csv").advise("red-list", generation=3)
    assert (advice.details["criterion"], advice.details["end"]) == ("A2", 2024)
    assert advice.lower < 658 / 1000 - 1 < advice.upper


def test_indices_of_one_stock_are_projected_together(fitted):
    advice = fitted("official/indices-wide.csv", drift=True).advise("red-list", generation=13.7)
    # The stock falls 3.5% a year. From this sample JARA 1.1.3 finds -65%, and 84% for endangered.
    assert advice.lower < np.expm1(-0.035 * 41.1) < advice.upper
    assert [advice.estimate, advice.probabilities["endangered"]] == pytest.approx([-0.65, 0.84], abs=0.1)


def test_advice_that_hangs_on_one_value_says_so(fitted):
    values = np.random.default_rng(1).lognormal(4, 0.1, 15)
    table = pd.DataFrame({"year": range(2010, 2025), "index": values, "cv": 0.1})
    assert not bm.Survey(table).fit(draws=200, progress=False).advise("rb", previous=1000).fragile
    table.loc[14, "index"] *= 100
    advice = bm.Survey(table).fit(draws=200, progress=False).advise("rb", previous=1000, trigger=10)
    assert advice.fragile and advice.classical == 1200 and advice.to_dict()["fragile"]
    assert advice.text.startswith("Fragile: the official advice") and "catch would be 700" in advice.findings[0]
    listed = fitted("evidence/typo.csv", bm.Counts).advise("red-list", generation=3)
    assert listed.fragile and "S01 in 2021" in listed.findings[0]


def test_a_stock_that_has_vanished_is_critically_endangered_and_gives_no_catch(fitted):
    fit = fitted("evidence/extinct.csv")
    assert fit.advise("red-list", generation=3).probabilities["critically endangered"] > 0.9
    advice = fit.advise("tier5", mortality=0.2)
    assert np.isnan(advice.classical) and advice.findings[0].startswith("The rule gives no catch")
    with pytest.raises(bm.InputError, match="without --zeros missing"):
        fitted("evidence/extinct.csv", zeros="missing").advise("tier5", mortality=0.2)


def test_bases_are_converted_before_the_status_is_judged(fitted):
    fit = fitted("official/basis.csv", bm.Regression, basis="basis=dry")
    advice = fit.advise("status", threshold=10)
    assert advice.details["met"] == {"10": False} and abs(advice.details["log_trend"]) < 0.02


def test_stations_at_the_threshold_seldom_pass(shared):
    """The six limits are harsat's. In s26 the mean has the lowest AICc, so a line is taken and not the best curve."""
    table = pd.read_csv(shared / "cases" / "official" / "status-true-100.csv")
    harsat = {"s00": 85.2600, "s20": 90.3498, "s26": 151.3228, "s29": 92.9753, "s45": 90.3476, "s56": 81.3092}
    limits = {}
    for name, rows in table.groupby("station"):
        exact = np.zeros(len(rows))
        data = Measurements(rows["year"].to_numpy(), np.log(rows["value"].to_numpy()), exact > 0, exact)
        limits[name] = np.exp(assess(data, 2020).limit)
    assert {name: limits[name] for name in harsat} == pytest.approx(harsat, rel=1e-4)
    assert sum(limit < 100 for limit in limits.values()) == 5


def test_the_status_weighs_stated_uncertainties_and_ignores_the_covariate():
    """The series s05 of the references, on which harsat gives 26.27244."""
    table = pd.read_csv(Path(__file__).parent / "references" / "harsat_simulated.csv").query("series == 's05'")
    length = np.random.default_rng(1).uniform(20, 40, len(table))
    length[:5] = np.nan
    table = table.assign(uncertainty=2 * table["cv"] * table["value"], unit_uncertainty="U2", length=length)
    table = table.drop(columns=["series", "cv"])
    advice = bm.Regression(table).fit(draws=50, progress=False).advise("status", threshold=30)
    assert advice.official and advice.classical == pytest.approx(26.27244, rel=1e-3)


@pytest.mark.parametrize(
    ("values", "given", "reason"),
    [
        (["5", "6", "4", "7", "5", "6", "4", ">8"], {}, "above a limit"),
        (["5", "6", "4", "7", "5", "6", "4", "8"], {"assessment_year": 2030}, "last six years"),
    ],
)
def test_a_status_that_harsat_would_not_give_is_not_official(values, given, reason):
    fit = bm.Regression(pd.DataFrame({"year": np.repeat(range(2021, 2025), 2), "value": values}))
    advice = fit.fit(draws=50, progress=False).advise("status", threshold=100, **given)
    assert not advice.official and advice.details["met"] == {"100": None}
    assert reason in advice.cautions[0] and "official" not in " ".join(advice.findings)
