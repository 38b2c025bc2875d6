"""A batch of regressions against a table of thresholds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmon as bm
from bayesmon.schemes.batch.regions import mean_effect, number_of_events
from bayesmon.schemes.batch.thresholds import Thresholds
from bayesmon.tables import read_table

SETTINGS = {"draws": 100, "refits": False}


def programme():
    """Simulated mercury at 10 and 40 ug/kg, falling 5% a year; lead with no threshold; and a station of one year."""
    rng = np.random.default_rng(1)
    series = [("<b>A", "north", "Hg", 10), ("B", "south", "Hg", 40), ("B", "south", "Pb", 5)]
    rows = [
        (station, region, substance, year, level * np.exp(-0.05 * (year - 2024) + rng.normal(0, 0.1)), "ug/kg", "W")
        for station, region, substance, level in series
        for year in np.repeat(range(2017, 2025), 2)
    ]
    rows.append(("C", "south", "Hg", 2024, 12, "ug/kg", "W"))
    return pd.DataFrame(rows, columns=["station", "region", "determinand", "year", "value", "unit", "basis"])


def test_a_programme_is_assessed_and_other_thresholds_need_no_fit(tmp_path):
    def run(thresholds):
        batch = bm.Batch(
            "regression", programme(), by="station,determinand", thresholds=thresholds, workers=1, settings=SETTINGS
        )
        return batch.run(tmp_path, progress=False)

    summary = run(pd.DataFrame({"substance": ["HG"], "threshold": [0.02], "unit": ["mg/kg ww"]}))
    table = pd.read_csv(tmp_path / "assessment.csv", index_col="series")
    assert table["status"].to_dict() == {
        "<b>A, Hg": "met",
        "B, Hg": "not met",
        "B, Pb": "no threshold",
        "C, Hg": "not assessed",
    }
    assert table.loc["B, Hg", "threshold"] == 20 and table.loc["B, Hg", "unit"] == "ug/kg wet weight"
    assert list(table["level"].dropna()) == pytest.approx([10, 40, 5], rel=0.12)
    fit = tmp_path / summary.set_index("series").loc["B, Hg", "folder"] / "fit.nc"
    alone = bm.load(fit).advise("status", threshold=20)
    assert list(table.loc["B, Hg", ["limit", "probability_below"]]) == pytest.approx(
        [alone.classical, alone.probabilities["below 20"]]
    )
    whole = pd.read_csv(tmp_path / "assessment_regions.csv", index_col=["region", "substance"]).loc["all", "Hg"]
    assert list(whole[["stations", "assessed", "met", "share_met"]]) == [3, 2, 1, 0.5]
    assert whole["mean_trend_lower"] < np.expm1(-0.05) < whole["mean_trend_upper"]
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "Status against the thresholds" in page and "<b>A" not in page

    written = fit.stat().st_mtime_ns
    run(pd.DataFrame({"substance": ["Hg"], "threshold": [100], "basis": ["dry"]}))
    assert "by dry weight" in pd.read_csv(tmp_path / "assessment.csv")["problem"][0]
    assert fit.stat().st_mtime_ns == written
    run(None)
    assert not list(tmp_path.glob("assessment*"))


def test_the_most_specific_threshold_holds():
    rows = {"determinand": "Hg", "species": ["", "cod", "eel", "eel"], "threshold": [1, 2, 3, 4], "source": "a report"}
    thresholds = Thresholds.of(read_table(pd.DataFrame(rows)))

    def value(species):
        (best,) = thresholds.holding_for({"substance": "hg", "species": species}, {"substance", "species"}, "").values()
        return thresholds.value(best, "", "")

    assert (value("dab"), value("Cod")) == (1, 2)
    with pytest.raises(bm.InputError, match="all fit the series"):
        value("eel")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"thresholds": pd.DataFrame({"metal": ["Hg"], "threshold": [1]})}, "no column of substances"),
        ({"thresholds": pd.DataFrame({"substance": ["Hg"], "threshold": [0]})}, "above zero"),
        ({"thresholds": pd.DataFrame({"substance": ["Hg"], "threshold": [1]}), "regions": "regoin"}, "'region'"),
        ({"regions": "region"}, "Give --thresholds too"),
    ],
)
def test_bad_settings_stop_the_batch_before_any_fit(tmp_path, given, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Batch("regression", programme(), by="station", **given).run(tmp_path, progress=False)
    assert not list(tmp_path.iterdir())


def test_with_equal_errors_the_mean_trend_is_the_plain_mean():
    trends = np.random.default_rng(1).normal(-0.03, 0.02, 12)
    assert mean_effect(trends, np.full(12, 0.005)) == pytest.approx((trends.mean(), stats.sem(trends)))


def test_the_mean_trends_interval_covers_the_truth():
    rng = np.random.default_rng(2)
    errors = rng.uniform(0.005, 0.03, (1000, 8))
    means, ses = np.transpose([mean_effect(rng.normal(0, np.hypot(own, 0.02)), own) for own in errors])
    assert (abs(means) < stats.t.ppf(0.975, 7) * ses).mean() == pytest.approx(0.95, abs=0.021)


def test_equal_chances_give_a_binomial_number_of_stations():
    np.testing.assert_allclose(number_of_events(np.full(9, 0.3)), stats.binom.pmf(range(10), 9, 0.3))
