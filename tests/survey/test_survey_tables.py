"""Tables whose columns change what the values mean, and published files as their owners saved them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesmon as bm
from bayesmon.core.sampling import Sampling


def fitted(analysis):
    return bm.Fit.made(analysis, Sampling(draws=250), for_arviz=False)


@pytest.fixture(scope="module")
def meaning(shared):
    return shared / "cases" / "meaning"


def last(fit, group=""):
    return fit.trajectory(group=group).to_frame().iloc[-1]


def test_errors_on_the_log_scale_give_an_uncertain_trend(meaning):
    trend = fitted(bm.Survey(meaning / "log-scale-se.csv", extra_error=False)).statements[-1]
    assert [trend.lower, trend.upper] == pytest.approx([-0.023, 0.1], abs=0.012)


def test_a_column_of_variances_is_the_precision(meaning):
    below = fitted(bm.Survey(meaning / "variance.csv", extra_error=False)).statements[0]
    assert below.probability == pytest.approx(0.82, abs=4 * below.mcse)


def test_a_row_for_all_areas_does_not_count_twice(meaning):
    total = last(fitted(bm.Survey(meaning / "all-areas-row.csv")))
    assert total["lower"] < 483 < total["upper"] < 600


def test_catch_per_area_swept_has_no_decline(meaning):
    settings = {"areas": meaning / "tows-areas.csv", "extra_error": False}
    assert "--effort area_swept" in " ".join(bm.Survey(meaning / "tows-swept-area.csv", **settings).cautions)
    trend = fitted(bm.Survey(meaning / "tows-swept-area.csv", effort="area_swept", **settings)).statements[-1]
    assert [trend.estimate, trend.lower, trend.upper] == pytest.approx([0.014, -0.011, 0.041], abs=0.006)


def test_one_species_of_two_in_the_tows(meaning):
    analysis = bm.Survey(meaning / "tows-two-species.csv", areas=meaning / "tows-areas.csv", where="species=cod")
    trend = fitted(analysis).statements[-1]
    assert "60 tows" in repr(analysis) and trend.lower < -0.2 < trend.upper < 0


def test_a_survey_column_that_only_names_regions_can_be_switched_off(meaning):
    with pytest.raises(bm.InputError, match="--survey none"):
        bm.Survey(meaning / "survey-is-region.csv")
    total = last(fitted(bm.Survey(meaning / "survey-is-region.csv", survey="none")))
    table = pd.read_csv(meaning / "survey-is-region.csv")
    assert total["lower"] < table.groupby("year")["biomass"].sum().mean() < total["upper"]


def test_every_colony_of_a_wide_table_counts(meaning):
    total = last(fitted(bm.Survey(meaning / "wide.csv")))
    assert total["lower"] < pd.read_csv(meaning / "wide.csv")[["A", "B"]].sum(axis=1).mean() < total["upper"]


def test_trend_knows_strata_that_were_surveyed_in_different_years(meaning):
    fit = fitted(bm.Trend(meaning / "strata-in-trend.csv"))
    change = fit.trajectory().change()
    assert fit.trajectory().groups == ["", "big", "small"] and change.lower < 0 < change.upper
    assert abs(change.estimate) < 0.2


def test_big_skate_matches_the_assessment(shared):
    rows = {"where": ["SPECIES_CODE=420", "YEAR!=2001"], "years": "1990:2023"}
    columns = {"value": "AREA_BIOMASS", "group": "REGULATORY_AREA_NAME"}
    result = bm.Survey(shared / "data" / "goa_skates.csv", process="separate", **rows, **columns).classical()
    ours = result.estimates.query("time == 2023").set_index("group")["estimate"]
    assert ours[["WESTERN GOA", "CENTRAL GOA", "EASTERN GOA"]].tolist() == pytest.approx([9039, 21225, 4136], abs=1)


def test_harlequin_and_its_zeros_need_no_nuts(shared):
    fit = fitted(bm.Survey(shared / "data" / "harlequin_rockfish.csv", group="area"))
    assert fit.reliable and fit.diagnostics.engine == "fast" and fit.analysis.fitter.data.rows["censored"].sum() == 54
    assert last(fit, "EBS Shelf")["estimate"] < 4.8, "its smallest catch, and it has had none since"


def test_wild_classical_limits_do_not_flatten_the_comparison(shared):
    comparison = fitted(bm.Survey(shared / "data" / "harlequin_rockfish.csv", group="area")).compare()
    total = comparison.table.query("quantity == 'index' and group == ''")
    bottom, top = comparison.plot(Figure().add_subplot()).get_ylim()
    highest = total[["bayes_upper", "classical_estimate"]].max(axis=None)
    assert bottom < total["bayes_lower"].min() and highest < top < 3 * highest < total["classical_upper"].max()
    assert " times as wide" in comparison.text


def test_the_two_cod_surveys_are_of_one_stock(shared):
    path = shared / "data" / "georges_bank_cod_wide.csv"
    table, scale = pd.read_csv(path), fitted(bm.Survey(path)).parameters().set_index("name").loc["scale[SPRING]"]
    assert scale["lower"] < np.exp(np.log(table["SPRING"] / table["FALL_lagged"]).mean()) < scale["upper"]
