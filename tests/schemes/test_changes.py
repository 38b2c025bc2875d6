"""What changed between two fits: the parts add up, and each appears alone when it is the only one."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.schemes.changes.answers import PARTS, Answer, Change
from bayesmon.schemes.changes.revisions import revisions
from bayesmon.survey.simulate import simulate_index

QUICK = {"draws": 250, "progress": False}
TABLE = simulate_index(np.random.default_rng(3), years=20).drop(columns="truth").assign(cv=0.3)


def survey(*, settings=False, revised_data=False, new_years=False):
    table = TABLE.copy()
    table.loc[17, "index"] *= 1.8 if revised_data else 1
    return bm.Survey(table if new_years else table[:-1], drift=settings).fit(**QUICK)


@pytest.fixture(scope="module")
def old():
    return survey()


def parts(table, figure):
    return table[[f"{figure}_from_{part}" for part in PARTS]].set_axis(PARTS, axis="columns")


@pytest.mark.parametrize("cause", PARTS[:3])
def test_a_single_cause_is_the_only_part(old, cause):
    found = bm.changes(old, survey(**{cause: True}))
    moved = parts(found.table.dropna(subset=["old_probability", "new_probability"]), "probability")
    assert (moved.drop(columns=cause) == 0).all(axis=None) and moved[cause].any()
    (series,) = found.series
    assert list(series.settings) == ["drift"] * (cause == "settings")
    assert found.revisions["new_row"].nunique() == (cause == "revised_data")
    assert found.predictions["time"].tolist() == [2014] * (cause == "new_years")


def test_the_parts_add_up_and_are_those_of_fits_made_by_hand(old):
    causes = [dict.fromkeys(PARTS[:n], True) for n in (1, 2, 3)]
    fits = [old, *(survey(**some) for some in causes)]
    table = bm.changes(old, fits[-1]).table
    for figure in ("estimate", "probability"):
        both = table.dropna(subset=[f"old_{figure}", f"new_{figure}"])
        whole = both[f"new_{figure}"] - both[f"old_{figure}"]
        np.testing.assert_allclose(parts(both, figure).sum(axis=1), whole, atol=1e-12)
    again = table[table["same_years"] & table["question"].str.contains("trend, 2004-2013")]
    by_hand = np.diff([fit.trajectory().trend(start=2004, end=2013).estimate for fit in fits])
    np.testing.assert_allclose(parts(again, "estimate").iloc[0], [*by_hand, 0], atol=1e-12)


def test_nothing_changes_between_a_fit_and_its_saved_copy(old, tmp_path):
    found = bm.changes(old, old.save(tmp_path / "fit.nc"))
    assert found.summary == ["No answer has changed.", "No difference was found in the data or the settings."]


def test_each_driver_is_set_beside_itself():
    table = TABLE.join(pd.DataFrame(np.random.default_rng(1).normal(size=(20, 2)), columns=["heat", "rain"]))
    fit = bm.Survey(table, driver=["heat", "rain"]).fit(**QUICK)
    assert bm.changes(fit, fit).summary[0] == "No answer has changed."


def test_fits_in_the_wrong_order_or_of_other_analyses_are_refused(old):
    with pytest.raises(bm.InputError, match="Name the old one first"):
        bm.changes(survey(new_years=True), old)
    with pytest.raises(bm.InputError, match="survey fit cannot be compared with a trend"):
        bm.changes(old, bm.Trend(TABLE).fit(**QUICK))


def test_a_wild_new_value_is_outside_the_prediction_and_a_wild_revision_is_fragile(old):
    table = TABLE.copy()
    table.loc[19, "index"] *= 12
    (row,) = bm.changes(old, bm.Survey(table).fit(**QUICK)).predictions.itertuples()
    assert row.verdict == "above" and row.observed == pytest.approx(table.loc[19, "index"], rel=0.1)
    # The range is at least that of the survey's own error.
    assert np.log(row.upper / row.lower) > 2 * 1.96 * 0.29

    table = TABLE[:-1].copy()
    table.loc[17, "index"] *= 100
    found = bm.changes(old, bm.Survey(table).fit(**QUICK)).table
    assert (found["new_fragile"] & ~found["old_fragile"] & found["changed"]).any()


def test_revisions_are_found_whatever_the_order_and_shape_of_the_rows():
    rng = np.random.default_rng(1)
    before = pd.DataFrame([(site, year, rng.poisson(9)) for site in "ABCD" for year in range(2000, 2008)])
    before.columns = ["site", "year", "count"]
    after = before.astype({"count": float}).drop(index=3)
    after.loc[12, "count"] += 5
    before = before.drop(index=20)
    after = pd.concat([after, pd.DataFrame({"site": ["A"], "year": [2008], "count": [4]})]).sample(
        frac=1, random_state=1
    )
    wide = [each.pivot(index="site", columns="year", values="count").reset_index() for each in (before, after)]
    for pair in ((before, after), wide):
        found = revisions(*map(bm.Counts, pair), 2007)
        assert dict(zip(found["where"], found["what"], strict=True)) == {
            "A, 2003": "removed",
            "B, 2004": "revised",
            "C, 2004": "late",
        }


def test_a_class_that_changes_with_the_same_trend_has_only_crossed_a_line():
    def change(estimate, lower, upper, probability):
        before = Answer("", "moderate increase", "", 0.007, 0.0004, 0.0136, 0.02, relative=True)
        after = Answer("", "stable", "", estimate, lower, upper, probability, relative=True)
        return Change("class", "", "decline", before, {"new_years": after})

    assert "its lower limit went from +0.04% to -0.03%, across zero" in change(0.007, -0.0003, 0.0143, 0.03).crossing
    assert not change(0.0, -0.007, 0.007, 0.5).crossing


def test_two_batches_with_advice(tmp_path, capsys):
    both = pd.concat([TABLE.assign(stock="=cod"), TABLE.assign(stock="ling", index=TABLE["index"][::-1].to_numpy())])
    for name, rows, previous in (("old", both[both["year"] < 2014], 100), ("new", both, 80)):
        settings = {"draws": 250, "refits": False, "advice": [{"rule": "rb", "previous": previous}]}
        bm.Batch("survey", rows, by="stock", workers=1, settings=settings).run(tmp_path / name, progress=False)
    assert main(["changes", str(tmp_path / "old"), str(tmp_path / "new"), "--out", str(tmp_path / "out")]) == 0
    assert "2 of 2 pieces of advice" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "changes.csv")
    assert set(table["series"]) == {"'=cod", "ling"}

    # The rule is proportional to the previous advice, which is its only setting that changed.
    advice = table.query("what == 'advice' and series == 'ling'").iloc[0]
    assert advice["estimate_from_settings"] == pytest.approx(-0.2 * advice["old_estimate"])
    recorded = json.loads((tmp_path / "new" / "ling" / "results.json").read_text())["advice"][0]["classical"]
    assert advice["old_estimate"] * 0.8 + advice["estimate_from_new_years"] == pytest.approx(recorded)
    status = pd.read_csv(tmp_path / "new" / "status.csv").query("series == 'ling' and window == '5'").iloc[0]
    alert = table.query("series == 'ling' and question == 'A fall beyond 25% over the last 5 years'").iloc[0]
    assert alert["new_probability"] == pytest.approx(status["probability_of_fall_25"])


@pytest.mark.parametrize("name", ["survey", "anomaly", "counts"])
def test_fits_of_the_releases_differ_by_their_defaults_alone(name, shared, tmp_path):
    found = bm.changes(*(shared / "released" / commit / name for commit in ("e738ca2", "be7f1ae")))
    assert found.revisions.empty
    assert any(line.startswith("What is new: other settings or defaults") for line in found.summary)
    assert found.save(tmp_path).stat().st_size
