"""Whatever a message advises is accepted by the command, and settles that message."""

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.cli.analyse import add_analysis_flags
from bayesmon.cli.flags import Parser
from bayesmon.errors import remedies_of
from bayesmon.jobs.job import Job

CASES = {
    "regression": "field/nondetect-* field/qflag-above field/season-shift field/unit-of-altitude official/basis "
    "meaning/censoring-column meaning/less-than-column meaning/detected-flag meaning/unit-column "
    "meaning/two-substances meaning/y-is-time meaning/no-covariate",
    "counts": "field/absent-blank field/dwc-absent field/colonies-in-islands field/two-traps field/present-not-counted "
    "meaning/effort-column meaning/visit-month meaning/no-zeros meaning/winter-dates",
    "survey": "field/tows-ok field/vessel-change evidence/stock-summary evidence/low-median-high evidence/fleets-wide "
    "official/indices-wide meaning/log-scale-se meaning/all-areas-row meaning/wide",
    "trend": "field/vessel-change field/partial-year-month evidence/stock-summary evidence/low-median-high "
    "evidence/fleets-wide meaning/strata-in-trend meaning/wide",
    "anomaly": "meaning/code-999",
    "indicator": "meaning/log-scale-se-indicator meaning/log10-index",
}
TOWS = {
    "field/tows-by-length": "field/areas",
    "field/tows-weight-repeated": "field/areas",
    "meaning/tows-swept-area": "meaning/tows-areas",
    "meaning/tows-two-species": "meaning/tows-areas",
}


def run(name, path, arguments):
    """The analysis that a command line makes, or None if it is refused, and all that is said."""
    parser = Parser(name, "")
    add_analysis_flags(parser, name)
    given = parser.read(arguments) | {"data": path}
    try:
        analysis = Job.of(name, given).analysis
    except bm.InputError as error:
        return None, error.problems
    return analysis, analysis.notices


def followed(name, path, arguments=()):
    """For each remedy of each message: the message, the remedy, and what comes of following it."""
    for message in run(name, path, list(arguments))[1]:
        for remedy in remedies_of(message):
            if remedy.command != "batch":
                yield message, remedy, *run(remedy.command or name, path, [*arguments, *remedy.arguments])


@pytest.mark.parametrize(
    ("name", "case", "areas"),
    [
        *((name, case, None) for name, cases in CASES.items() for case in cases.split()),
        *(("survey", case, areas) for case, areas in TOWS.items()),
    ],
)
def test_every_remedy_is_accepted_and_settles_its_message(name, case, areas, shared):
    arguments = ["--areas", str(shared / "cases" / f"{areas}.csv")] if areas else []
    paths = list((shared / "cases").glob(f"{case}.csv"))
    assert paths
    for path in paths:
        for message, remedy, analysis, said in followed(name, path, arguments):
            assert analysis is not None, (remedy, said)
            assert message not in said, remedy


def first_remedy(name, path, arguments=()):
    return next(analysis for message, _, analysis, _ in followed(name, path, arguments) if "give" in message)


def log_trend(analysis):
    """The slope of the logarithm in each draw of a quick fit."""
    series = analysis.fit(draws=200, progress=False).trajectory().series()
    return np.polyfit(series.times, np.log(series.values).T, 1)[0]


def test_a_change_of_trap_gets_its_own_effect(shared):
    counts = first_remedy("counts", shared / "cases/field/two-traps.csv")
    slopes = log_trend(counts)
    assert counts.observer == "trap" and abs(slopes.mean()) < 3 * slopes.std() < 0.03


def test_two_vessels_are_two_surveys(shared):
    survey = first_remedy("survey", shared / "cases/field/vessel-change.csv")
    assert survey.fitter.data.surveys == ("Old", "New") and not survey.cautions


def test_a_change_of_laboratory_gets_its_own_effect():
    """Simulated with no trend. The new laboratory reads twice as high, and takes over during four years."""
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(2001, 2017), 10)
    new = year + rng.uniform(-2, 2, len(year)) > 2008
    table = pd.DataFrame({"year": year, "lab": np.where(new, "new", "old"), "conc": rng.lognormal(0.7 * new, 0.2)})
    regression = first_remedy("regression", table)
    slopes = log_trend(regression)
    assert regression.effect == ("lab",) and abs(slopes.mean()) < 3 * slopes.std() < 0.04


@pytest.mark.parametrize("empty", ["", "no catch"])
def test_keeping_one_species_keeps_the_empty_tows(empty, shared):
    table = pd.read_csv(shared / "cases/meaning/tows-two-species.csv")
    caught = table[(table["cpue"] > 8) & (table.index // 2 % 5 > 0)]
    nothing = table[~table["haul"].isin(caught["haul"])].drop_duplicates("haul").assign(species=empty, cpue=0)
    arguments = ["--areas", str(shared / "cases/meaning/tows-areas.csv")]
    survey = first_remedy("survey", pd.concat([caught, nothing]), arguments)
    assert survey.fitter.data.tows.years["tows"].sum() == 60 and not survey.cautions


@pytest.mark.parametrize(("case", "flags"), [("pecbms-decimal", []), ("pecbms-999", ["--missing", "999"])])
def test_pecbms_takes_the_flags_that_it_advises(case, flags, shared, tmp_path, capsys):
    folder = shared / "cases" / "field" / case
    assert main(["pecbms", str(folder), "--out", str(tmp_path), "--method", "classical", "--workers", "1", *flags]) == 0
    assert "looks like a code" not in "".join(path.read_text() for path in tmp_path.glob("*/results.json"))
