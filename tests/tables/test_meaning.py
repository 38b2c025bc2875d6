"""Simulated tables in which a column or a row changes what the values mean, and real ones in which none does."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.registry import analysis_class

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "cases" / "meaning"


def made(analysis, path, **settings):
    files = {name: path.parent / settings[name] for name in ("areas",) if name in settings}
    return analysis_class(analysis)(path, **settings | files)


def written_as_limits(table, below):
    return table[["year", "length"]].assign(conc=np.where(below, "<", "") + table["conc"].astype(str))


def logged_se(table):
    return table[["year", "estimate"]].assign(cv=np.sqrt(np.expm1(table["se"] ** 2)))


def by_season(table):
    return table.assign(year=table["date"].str[:4].astype(int) - (table["month"] < 7)).drop(columns="date")


# Each case, the settings that it needs, and the same data as one would tidy them by hand.
UNDERSTOOD = [
    (
        "regression",
        "censoring-column",
        {},
        lambda t: written_as_limits(t.assign(conc=t["value"]), t["censoring"] == "<"),
    ),
    ("regression", "less-than-column", {}, lambda t: written_as_limits(t, t["remark"] == "<")),
    ("regression", "detected-flag", {}, lambda t: written_as_limits(t, t["detected"] == 0)),
    ("regression", "detected-flag", {"censored": "detected"}, lambda t: written_as_limits(t, t["detected"] == 0)),
    ("regression", "unit-column", {}, lambda t: t.assign(conc=t["conc"] / np.where(t.pop("unit") == "ug/kg", 1000, 1))),
    ("regression", "two-substances", {}, lambda t: t.rename(columns={"determinand": "group"})),
    ("regression", "y-is-time", {}, lambda t: t.drop(columns="y")),
    ("survey", "log-scale-se", {}, logged_se),
    ("survey", "variance", {}, lambda t: t.assign(se=np.sqrt(t.pop("var")))),
    ("survey", "all-areas-row", {}, lambda t: t.query("stratum != 'All_areas'")),
    ("survey", "survey-is-region", {"survey": "none"}, lambda t: t.drop(columns="survey")),
    ("survey", "wide", {"value": "*"}, lambda t: t.melt("Year", var_name="stratum")),
    ("trend", "strata-in-trend", {}, lambda t: t.rename(columns={"strata": "stock"})),
    (
        "indicator",
        "log10-index",
        {"value_scale": "log10"},
        lambda t: t.assign(index=10 ** t["index"], log_se=t.pop("se") * np.log(10)),
    ),
    ("counts", "winter-dates", {"season_start": "July"}, by_season),
    ("anomaly", "code-999", {"missing": "999.99"}, lambda t: t.query("sst < 900")),
]


@pytest.mark.parametrize(("analysis", "case", "settings", "tidied"), UNDERSTOOD, ids=[row[1] for row in UNDERSTOOD])
def test_a_table_is_read_like_its_tidied_copy_and_again_when_restored(analysis, case, settings, tidied, cases):
    ours = made(analysis, cases / f"{case}.csv", **settings)
    theirs = analysis_class(analysis)(tidied(pd.read_csv(cases / f"{case}.csv")))
    restored = type(ours).restored(ours.record())
    assert not ours.cautions
    for other in (theirs, restored):
        np.testing.assert_allclose(numbers_in(ours.fitter.data), numbers_in(other.fitter.data), rtol=1e-9, atol=1e-12)


def numbers_in(checked):
    """Every measured number of an analysis's checked data, sorted, whatever its order and labels."""
    if isinstance(checked, np.ndarray | pd.DataFrame | float):
        values = checked.select_dtypes([float, bool]) if isinstance(checked, pd.DataFrame) else np.asarray(checked)
        return np.sort(np.asarray(values, float).ravel()) if np.asarray(values).dtype.kind != "i" else np.zeros(0)
    fields = vars(checked) if hasattr(checked, "__dataclass_fields__") else checked
    parts = fields.values() if isinstance(fields, dict) else fields if isinstance(fields, tuple) else ()
    return np.concatenate([np.zeros(0), *map(numbers_in, parts)])


TOWS = {"areas": "tows-areas.csv"}
CAUTIONED = [
    ("indicator", "log-scale-se-indicator", {}, "--log-se se", {"log_se": "se"}),
    ("indicator", "log10-index", {}, "--value-scale log10", {"value_scale": "natural"}),
    ("survey", "tows-swept-area", TOWS, "--effort area_swept", {"effort": "area_swept"}),
    ("survey", "wide", {}, "the sum of 2 columns", {"wide": "group"}),
    ("counts", "effort-column", {}, "--effort effort", {"effort": "effort"}),
    ("counts", "effort-column", {}, "--ignore effort", {"ignore": "effort"}),
    ("counts", "visit-month", {}, "--month month", {"month": "month"}),
    ("counts", "no-zeros", {}, "--absent zero", {"absent": "zero"}),
    ("counts", "winter-dates", {}, "--season-start 7", {"season_start": 7}),
    ("anomaly", "code-999", {}, "--missing 999.99", {"missing": 999.99}),
]


@pytest.mark.parametrize(("analysis", "case", "settings", "advice", "followed"), CAUTIONED)
def test_a_caution_names_the_flag_that_settles_it(analysis, case, settings, advice, followed, cases):
    (caution,) = made(analysis, cases / f"{case}.csv", **settings).cautions
    assert advice in caution
    assert not made(analysis, cases / f"{case}.csv", **settings, **followed).cautions


def test_hauls_of_two_species_are_not_pooled(cases):
    with pytest.raises(bm.InputError, match=r"'species' splits the rows into 'cod' and 'haddock'.*--where species=cod"):
        made("survey", cases / "tows-two-species.csv", **TOWS)
    assert "60 tows" in repr(made("survey", cases / "tows-two-species.csv", **TOWS, where="species=cod"))


def test_hauls_without_the_chosen_species_are_missed(cases):
    caught = pd.read_csv(cases / "tows-two-species.csv").query("species == 'haddock' or cpue > 8")
    (caution,) = bm.Survey(caught, areas=cases / "tows-areas.csv", where="species=cod").cautions
    assert f"{120 - len(caught)} of 60 hauls have no row" in caution


def test_row_names_are_the_sites(cases):
    assert bm.Counts(cases / "row-names.csv").fitter.data.sites == ("1", "2", "3")


def test_check_finds_what_a_run_would_refuse(cases, capsys):
    command = ["check", str(cases / "check-passes-fit-fails.csv"), "--analysis", "counts"]
    assert main([*command, "--model", "3"]) == 2
    assert "no positive count in 2016 and 2017" in " ".join(capsys.readouterr().out.split())
    assert main([*command, "--method", "bayes", "--year-effects", "free", "--forecast", "2"]) == 2
    assert "say nothing about later years" in " ".join(capsys.readouterr().out.split())
    assert main([*command, "--method", "bayes", "--changepoints", "2030"]) == 2


def test_check_inspects_a_table_without_an_analysis(cases, capsys):
    assert main(["check", str(cases / "effort-column.csv")]) == 0
    assert "Caution: Column 'effort' changes" in capsys.readouterr().out


def test_a_saved_fit_reads_only_what_it_read_and_is_not_judged_again(cases):
    """These are the settings that the first release saved, which knew nothing of these columns."""
    old = {"time": "year", "value": "biomass", "cv": None, "se": None}
    assert not bm.Survey.restored({"data": cases / "variance.csv"} | old).fitter.data.stated.any()
    old = {"time": "year", "value": "conc", "x": ["length"], "censored": "detected"}
    assert "39 of 60" in " ".join(bm.Regression.restored({"data": cases / "detected-flag.csv"} | old).notices)
    old = {
        "data": cases / "tows-two-species.csv",
        "areas": cases / "tows-areas.csv",
        "value": "cpue",
        "group": "stratum",
    }
    assert "120 tows" in repr(bm.Survey.restored(old))


def test_a_subtotal_is_found_among_other_strata(cases):
    table = pd.read_csv(cases / "all-areas-row.csv")
    bay = table.query("stratum == 'North'").assign(
        stratum="Bay", estimate=lambda t: 0.4 * t["estimate"].to_numpy()[::-1]
    )
    survey = bm.Survey(pd.concat([table, bay]))
    assert survey.fitter.data.strata == ("North", "South", "Bay")
    assert "count twice" in bm.Survey(table, where="stratum=*").cautions[0]


SKATES = {"value": "AREA_BIOMASS", "group": "REGULATORY_AREA_NAME", "where": "SPECIES_CODE=420"}
TIDY = {
    "counts": "skylark oystercatcher goldcrest steller_sea_lion wood_thrush "
    "whip_poor_will marbled_white flanders_waterfowl",
    "survey": "wolffish ai_shortraker bsai_thornyhead ebs_other_rockfish_zeros yelloweye_two_surveys channel_plaice "
    "goa_thornyhead_trawl goa_thornyhead_longline georges_bank_cod_wide",
    "trend": "gray_whale_enp gray_whale_calves right_whale goa_thornyhead_trawl goa_thornyhead_longline",
    "regression": "pike_storvindeln_hg cod_fladen_lindane perch_hg pike_pb char_cd cod_fladen_cb153",
    "growth": "cod_2j3kl_catch_weight pacific_cod_ebs_weight",
    "anomaly": "lake_huron amlr_environment",
    "composite": "amlr_penguins_wide",
}
WITH_FLAGS = [
    ("survey", "african_penguin_wide", {"wide": "group"}),
    ("counts", "antarctic_penguin_nests", {"where": "species=ADPE"}),
    ("survey", "lingcod_tows", {"areas": "lingcod_strata.csv", "value": "cpue_kg_km2"}),
    ("survey", "nefsc_indices", {"where": "series=013_*", "survey": "series"}),
    ("survey", "bsai_thornyhead_total", {"value": "admb_total"}),
    ("survey", "goa_skates", SKATES),
    ("survey", "harlequin_rockfish", {"group": "area"}),
    ("anomaly", "amlr_krill", {"value": "density_g_m2", "group": "gssmu", "where": "survey_season=summer"}),
    ("composite", "amlr_penguins_long", {"parameter": "site,species,parameter"}),
]


@pytest.mark.parametrize(
    ("analysis", "name", "settings"),
    [*((analysis, name, {}) for analysis, names in TIDY.items() for name in names.split()), *WITH_FLAGS],
)
def test_a_tidy_table_raises_no_alarm_and_is_left_as_it_is(analysis, name, settings, shared):
    found = made(analysis, shared / "data" / f"{name}.csv", **settings)
    assert not found.cautions
    assert len(found.where) == ("where" in settings) and not (found.ignore or found.years or found.unit)


def test_published_files_are_understood(shared):
    data = shared / "data"
    assert made("survey", data / "goa_skates.csv", **SKATES).columns["variance"] == "BIOMASS_VAR"
    assert bm.Survey(data / "georges_bank_cod_wide.csv").fitter.data.surveys == ("FALL_lagged", "SPRING")
    haddock = bm.Growth(data / "haddock_stock_weights.dat")
    assert (str(haddock.years), haddock.where, haddock.cautions) == ("1980-2019", {"age": "3:11"}, ())
    assert "1950-1979 are the same" in bm.Growth(data / "haddock_stock_weights.dat", years="1950:2019").cautions[0]
    with pytest.raises(bm.InputError, match=r"The rows differ in 'SPECIES_CODE'.*--where SPECIES_CODE="):
        made("survey", data / "goa_skates.csv", **SKATES | {"where": {}})
