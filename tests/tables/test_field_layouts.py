"""Non-detects, absences, hauls, sites and standard exports. The tables are simulated, so the truth is known."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.errors import remedies_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"draws": 250, "progress": False}


@pytest.fixture(scope="module")
def field(shared):
    return shared / "cases" / "field"


def restored(analysis):
    return type(analysis).restored(analysis.record())


def assert_same_specimens(ours, theirs):
    for analysis in (ours, restored(ours)):
        for own, other in zip(analysis.fitter.data.samples, theirs.fitter.data.samples, strict=True):
            np.testing.assert_allclose(own.response, other.response)
            np.testing.assert_array_equal(own.side, other.side)
    assert not ours.cautions


def log_slope(times, values):
    return np.polyfit(times, np.log(values), 1)[0]


# Values beyond a limit


@pytest.mark.parametrize("case", ["blank", "blank-mark", "text", "zero", "ndlt"])
def test_every_way_to_write_a_non_detect_gives_the_same_data(case, field):
    assert_same_specimens(bm.Regression(field / f"nondetect-{case}.csv"), bm.Regression(field / "nondetect-ok.csv"))


@pytest.mark.parametrize("cell", ["< 1.0", "ND (<1)", "<LOD (1.0)", "1.0 U", "n.d. <1", "BDL", "<LOQ", "*Non-detect"])
def test_marks_within_a_cell(cell, field):
    table = pd.read_csv(field / "nondetect-text.csv").replace("ND", cell).rename(columns={"detection_limit": "MDL"})
    assert_same_specimens(bm.Regression(table), bm.Regression(field / "nondetect-ok.csv"))


@pytest.mark.parametrize("stand_in", ["ND", 0, 0.5, 1, None])
def test_limits_under_an_unknown_heading_are_asked_about(stand_in, field):
    table = pd.read_csv(field / "nondetect-text.csv").rename(columns={"detection_limit": "grense"})
    table = table[table["concentration"] != "1.0"]  # measured at the very limit
    clean = table[["year"]].assign(concentration=table["concentration"].replace("ND", "<1"))
    table["concentration"] = table["concentration"].astype(object).where(table["concentration"] != "ND", stand_in)
    try:
        (message,) = bm.Regression(table).cautions
    except bm.InputError as error:
        (message,) = error.problems
    assert "--missing " not in message
    assert ("114 of 239 rows are left out" if stand_in is None else "--limit grense") in message
    assert_same_specimens(bm.Regression(table, limit="grense"), bm.Regression(clean))


def test_non_detects_declared_missing_are_a_caution(field):
    assert "below a limit" in bm.Regression(field / "nondetect-text.csv", missing="ND").cautions[0]


def test_marks_above_and_below_in_one_column(field):
    table = pd.read_csv(field / "qflag-above.csv")
    written = table.assign(conc=table.pop("QFLAG").map({"Q": "<", ">": ">"}).fillna("") + table["conc"].astype(str))
    assert_same_specimens(bm.Regression(field / "qflag-above.csv"), bm.Regression(written))
    assert (bm.Regression(written).fitter.data.samples[0].side > 0).sum() == 4
    assert "above a limit" in bm.Regression(field / "qflag-above.csv", censored="QFLAG=Q").cautions[0]


def test_a_limit_above_mirrors_one_below(field):
    """The reciprocals of values below a limit lie above its reciprocal, and the priors are symmetric."""
    table = pd.read_csv(field / "nondetect-ok.csv").query("year < 2021")
    below = table["concentration"].str.startswith("<")
    mirrored = table.assign(concentration=1 / table["concentration"].str.lstrip("<").astype(float), censored="")
    mirrored.loc[below, "censored"] = ">"
    ours, theirs = (bm.Regression(t).fit(**QUICK).trajectory("intercept").to_frame() for t in (mirrored, table))
    assert (abs(ours["estimate"] + theirs["estimate"]) < 0.3 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.2)


def test_rows_without_a_covariate_are_a_caution_if_they_go_with_time(field):
    table = pd.read_csv(field / "nondetect-ok.csv")
    length = np.random.default_rng(0).normal(40, 5, len(table))
    at_random = np.random.default_rng(1).random(len(table)) < 0.2
    assert not bm.Regression(table.assign(length=np.where(at_random, np.nan, length))).cautions
    early = (table["year"] < 2012) & (table.index % 3 > 0)
    (caution,) = bm.Regression(table.assign(length=np.where(early, np.nan, length))).cautions
    assert f"{early.sum()} of 240 rows" in caution


# Bases and units


def test_bases_are_converted_or_kept_apart(shared):
    table = pd.read_csv(shared / "cases/official/basis.csv")
    wet = table[["year"]].assign(value=table["value"] * np.where(table["basis"] == "D", 0.2, 1))
    dry = wet.assign(value=5 * wet["value"])
    assert_same_specimens(bm.Regression(table), bm.Regression(dry))
    assert_same_specimens(bm.Regression(table, basis="basis=wet"), bm.Regression(wet))
    in_units = table.assign(basis=table["basis"].map({"D": "mg/kg dw", "W": "mg/kg ww"}), moisture=80)
    converted = bm.Regression(in_units.drop(columns="drywt_pct").rename(columns={"basis": "unit"}))
    assert_same_specimens(converted, bm.Regression(dry))
    assert converted.fitter.data.level_name == "level (mg/kg dry weight)"
    by_lipid = bm.Regression(table.assign(**{"LIPIDWT%": 0.5}), basis="basis=lipid")
    assert_same_specimens(by_lipid, bm.Regression(wet.assign(value=200 * wet["value"])))
    assert bm.Regression(table.drop(columns="drywt_pct")).fitter.data.groups == ["dry weight", "wet weight"]


def test_the_unit_of_another_column_is_not_that_of_the_values(field):
    table = pd.read_csv(field / "unit-of-altitude.csv")
    assert bm.Regression(table).fitter.data.level_name == "level"
    assert not bm.Regression(table.assign(altitude_unit=np.where(table["year"] < 2012, "km", "m"))).unit


# Absences, and zeros that are none


def assert_same_counts(ours, theirs):
    for analysis in (ours, restored(ours)):
        np.testing.assert_array_equal(analysis.fitter.data.counts, theirs.fitter.data.counts)
    assert not ours.cautions


@pytest.mark.parametrize("case", ["absent-blank", "dwc-absent"])
def test_an_absence_is_a_zero(case, field):
    zeros = pd.read_csv(field / "absent-blank.csv").drop(columns="occurrenceStatus").fillna(0)
    assert_same_counts(bm.Counts(field / f"{case}.csv"), bm.Counts(zeros))


def test_an_unknown_word_for_the_empty_rows_is_a_caution(field):
    table = pd.read_csv(field / "absent-blank.csv").replace({"absent": "poissa", "present": "paikalla"})
    (caution,) = bm.Counts(table).cautions
    assert "301 empty values" in caution
    assert_same_counts(bm.Counts(table, **remedies_of(caution)[0].settings), bm.Counts(field / "absent-blank.csv"))
    assert not bm.Counts(table.replace("poissa", "not surveyed")).cautions


def test_a_zero_that_was_not_counted_is_missing(field):
    counted = pd.read_csv(field / "present-not-counted.csv").query("status == 'Counted'")
    assert_same_counts(bm.Counts(field / "present-not-counted.csv"), bm.Counts(counted))


# Sites


def test_a_site_is_an_island_and_a_colony_together(field, shared):
    table = pd.read_csv(field / "colonies-in-islands.csv")
    joined = table[["year", "pairs"]].assign(site=table["island"] + table["colony"].astype(str))
    assert_same_counts(bm.Counts(table), bm.Counts(joined))
    with pytest.raises(bm.InputError, match="different sites, give --site oy,colony"):
        bm.Counts(table.rename(columns={"island": "oy"}))
    assert_same_counts(bm.Counts(table.rename(columns={"island": "oy"}), site="oy,colony"), bm.Counts(joined))
    palmer = bm.Counts(shared / "data/palmer_adelie_census.csv", group="Island")
    assert "1,597 counts at 58 sites, 1991-2019" in repr(palmer) and not palmer.cautions


def test_a_no_break_space_is_a_space(field):
    assert_same_counts(bm.Counts(field / "nbsp.csv"), bm.Counts(field / "nbsp-clean.csv"))
    assert_same_counts(bm.Counts(pd.read_csv(field / "nbsp.csv")), bm.Counts(field / "nbsp-clean.csv"))


# Hauls


def yearly_tows(survey):
    for analysis in (survey, restored(survey)):
        pd.testing.assert_frame_equal(analysis.fitter.data.tows.years, survey.fitter.data.tows.years)
    assert not survey.cautions
    return survey.fitter.data.tows.years


@pytest.mark.parametrize("heading", ["haul", "prove"])
def test_the_rows_of_a_haul_make_one_tow(heading, field):
    def tows(table):
        return yearly_tows(bm.Survey(table.rename(columns={"haul": heading}), areas=field / "areas.csv"))

    clean = tows(pd.read_csv(field / "tows-ok.csv"))
    pd.testing.assert_frame_equal(tows(pd.read_csv(field / "tows-weight-repeated.csv")), clean)
    by_length = pd.read_csv(field / "tows-by-length.csv")
    summed = by_length.groupby(["year", "stratum", "haul"], as_index=False)["cpue"].sum()
    pd.testing.assert_frame_equal(tows(by_length), tows(summed))
    assert log_slope(clean["time"], clean["mean"]) == pytest.approx(np.log(0.9), abs=0.02)


def test_a_total_for_each_sex_that_is_repeated_for_each_length(field):
    females = pd.read_csv(field / "tows-weight-repeated.csv").assign(sex="F")
    both = pd.concat([females, females.assign(sex="M", biomass=females["biomass"] / 2)])
    ours, clean = (yearly_tows(bm.Survey(t, areas=field / "areas.csv")) for t in (both, field / "tows-ok.csv"))
    np.testing.assert_allclose(ours["mean"], 1.5 * clean["mean"])


def test_choosing_lengths_keeps_the_hauls_that_had_none(field):
    table = pd.read_csv(field / "tows-by-length.csv")
    large = table.assign(cpue=table["cpue"].where(table["length_cm"] >= 35, 0))
    ours = bm.Survey(table, areas=field / "areas.csv", where="length_cm>=35")
    pd.testing.assert_frame_equal(yearly_tows(ours), yearly_tows(bm.Survey(large, areas=field / "areas.csv")))
    assert sorted(row for rows in ours.intake.main_reader.members.values() for row in rows) == list(table.index + 1)


def test_hauls_that_are_numbered_within_vessels_stay_apart(field):
    table = pd.read_csv(field / "tows-ok.csv")
    table = table.assign(vessel=np.where(table.index % 2, "A", "B"), haul=table.index // 2)
    assert yearly_tows(bm.Survey(table, areas=field / "areas.csv"))["tows"].sum() == 600


def test_a_row_without_its_haul_is_a_caution(field):
    table = pd.read_csv(field / "tows-by-length.csv")
    (caution,) = bm.Survey(table.assign(haul=table["haul"].mask(table.index == 3)), areas=field / "areas.csv").cautions
    assert "--haul haul" in caution


def test_tows_need_no_strata(field):
    survey = bm.Survey(field / "tows-no-strata.csv")
    expected = pd.read_csv(field / "tows-no-strata.csv").groupby("year")["biomass"].agg(["mean", "sem"])
    np.testing.assert_allclose(yearly_tows(survey)[["mean", "se"]], expected)
    assert set(survey.classical().estimates["quantity"]) == {"index"}
    with pytest.raises(bm.InputError, match="--areas"):
        bm.Survey(field / "tows-ok.csv")


# Standard exports

PORTAL = {
    "date": ("ActivityStartDate", "Activity_StartDate"),
    "type": ("ActivityTypeCode", "Activity_TypeCode"),
    "site": ("MonitoringLocationIdentifier", "Location_Identifier"),
    "what": ("CharacteristicName", "Result_Characteristic"),
    "depth": ("ActivityDepthHeightMeasure/MeasureValue", "Activity_DepthHeightMeasure"),
    "depth_unit": ("ActivityDepthHeightMeasure/MeasureUnitCode", "Activity_DepthHeightMeasureUnit"),
    "concentration": ("ResultMeasureValue", "Result_Measure"),
    "unit": ("ResultMeasure/MeasureUnitCode", "Result_MeasureUnit"),
    "detection_condition": ("ResultDetectionConditionText", "Result_ResultDetectionCondition"),
    "detection_limit": ("DetectionQuantitationLimitMeasure/MeasureValue", "DetectionLimit_MeasureA"),
    "limit_unit": ("DetectionQuantitationLimitMeasure/MeasureUnitCode", "DetectionLimit_MeasureUnitA"),
    "analysed": ("AnalysisStartDate", "LabInfo_AnalysisStartDate"),
}


@pytest.mark.parametrize("version", [0, 1])
def test_the_water_quality_portal(version, field, tmp_path):
    """Two stations, a field blank, and limits in another unit than the results."""
    table = pd.read_csv(field / "nondetect-blank.csv").query("date < '2020'")
    table = table.assign(type="Sample-Routine", what="Nitrate", depth=1, depth_unit="m", analysed=table["date"])
    table = table.assign(
        unit=np.where(table["concentration"].isna(), "", "mg/l"), limit_unit="ug/l", detection_limit=1000
    )
    blank = table.head(1).assign(site="A", type="Quality Control Sample-Field Blank", concentration=0.01)
    export = pd.concat([table.assign(site="A"), table.assign(site="B"), blank])[list(PORTAL)]
    export.rename(columns={name: terms[version] for name, terms in PORTAL.items()}).to_csv(
        tmp_path / "p.csv", index=False
    )
    clean = pd.read_csv(field / "nondetect-ok.csv").query("year < 2020")
    ours = bm.Regression(tmp_path / "p.csv")
    assert_same_specimens(ours, bm.Regression(pd.concat([clean.assign(site="A"), clean.assign(site="B")])))
    assert ours.fitter.data.level_name == "level of Nitrate (mg/l)"
    assert main(["check", str(tmp_path / "p.csv")]) == 0


def test_darwin_core_with_quantities_coordinates_and_spans_of_days(field):
    table = pd.read_csv(field / "dwc-absent.csv").rename(columns={"individualCount": "organismQuantity"})
    table["decimalLatitude"] = table.pop("locationID").factorize()[0] + 10.5
    table = table.assign(decimalLongitude=4.5, individualCount=None, eventDate=table["eventDate"] + "/14")
    ours, theirs = (bm.Counts(t).fitter.data.counts for t in (table, field / "absent-blank.csv"))
    assert sorted(map(tuple, ours[..., 0])) == sorted(map(tuple, theirs[..., 0]))


def test_an_archive_of_events_and_occurrences(field, tmp_path):
    """Each visit is an event, whose parent event holds the site."""
    table = pd.read_csv(field / "dwc-absent.csv")
    visits = table[["eventID", "eventDate"]].assign(parentEventID=table["locationID"])
    sites = pd.DataFrame(dict.fromkeys(["eventID", "locationID"], table["locationID"].unique()))
    files = {
        "Event": pd.concat([sites, visits]),
        "Occurrence": table[["eventID", "occurrenceStatus", "individualCount"]],
    }
    terms = "http://rs.tdwg.org/dwc/terms"
    meta = ""
    with zipfile.ZipFile(tmp_path / "archive.zip", "w") as archive:
        for (kind, rows), tag, key in zip(files.items(), ("core", "extension"), ("id", "coreid"), strict=True):
            archive.writestr(f"{kind}.txt", rows.to_csv(sep="\t", index=False))
            fields = "".join(f'<field index="{i}" term="{terms}/{name}"/>' for i, name in enumerate(rows))
            meta += (
                f'<{tag} rowType="{terms}/{kind}" fieldsTerminatedBy="\\t" fieldsEnclosedBy="" ignoreHeaderLines="1">'
            )
            meta += f'<files><location>{kind}.txt</location></files><{key} index="0"/>{fields}</{tag}>'
        archive.writestr("meta.xml", f'<archive xmlns="http://rs.tdwg.org/dwc/text/">{meta}</archive>')
    counts = bm.Counts(tmp_path / "archive.zip")
    assert_same_counts(counts, bm.Counts(field / "dwc-absent.csv"))
    assert not any("no occurrence" in notice for notice in counts.notices)


@pytest.mark.parametrize("analysis", [bm.Survey, bm.Trend])
def test_an_ices_summary_asks_which_quantity(analysis, shared):
    names = {"SSB": "StockSize", "low_SSB": "Low_StockSize", "high_SSB": "High_StockSize", "F": "FishingPressure"}
    table = pd.read_csv(shared / "cases/evidence/stock-summary.csv").rename(columns=names)
    table = table.assign(FishStock="cod.27.x", Discards=0, StockSizeUnits="t", Fpa=0.4)
    with pytest.raises(bm.InputError, match="--value StockSize"):
        analysis(table)
    chosen = analysis(table, value="StockSize")
    assert chosen.columns["lower"] == "Low_StockSize" and not chosen.cautions
