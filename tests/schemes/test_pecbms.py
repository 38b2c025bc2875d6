"""The PECBMS files, against those that RTRIM-shell wrote for the same simulated counts."""

import datetime
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon.cli import main
from bayesmon.counts.classical.series import Slope
from bayesmon.schemes.pecbms import outputs, run
from bayesmon.schemes.pecbms.inputs import read_species
from bayesmon.tables import Dialect

SHELL = Path(__file__).parent / "rtrim-shell"
NAMES = sorted(path.name.removesuffix("_counts.csv") for path in SHELL.glob("inputs/*_counts.csv"))
PLAIN, WEIGHTED = "BMP_9760_1_63", "BMP_11870_1_63"


def cells(content):
    return [line.split(";") for line in content.decode().splitlines()]


def assert_same(ours, theirs, skip=()):
    """Text must be the same, quotes and all; numbers as nearly as the shell's convergence criterion allows."""
    ours, theirs = cells(ours), cells(theirs)
    assert ours[0] == theirs[0]
    for mine, its in zip(zip(*ours, strict=True), zip(*theirs, strict=True), strict=True):
        if its[0].strip('"') in skip:
            continue
        if its[1].startswith('"'):
            assert mine == its
        else:
            a, b = (np.array([cell.replace("NA", "nan") for cell in column[1:]], float) for column in (mine, its))
            np.testing.assert_allclose(a, b, rtol=0, atol=1e-5 * max(np.nanmax(abs(b)), 1), err_msg=its[0])


def copied(folder, *names):
    folder.mkdir(exist_ok=True)
    for name in names:
        for path in SHELL.glob(f"inputs/{name}_*"):
            shutil.copy(path, folder)
    return folder


def rewrite(path, old, new):
    assert re.search(old, path.read_text())
    path.write_text(re.sub(old, new, path.read_text()))


@pytest.fixture(scope="module")
def fitted():
    species = [read_species(SHELL / "inputs" / name, Dialect()) for name in NAMES]
    return {each.name: (each, *run._attempts(each)) for each in species}


@pytest.mark.parametrize("name", NAMES)
def test_each_species_files_are_the_shells(name, fitted):
    ours = outputs.species_files(*fitted[name][:2])
    assert set(ours) == {path.name for path in SHELL.glob(f"outputs/{name}_*")}
    for file, content in ours.items():
        assert_same(content, (SHELL / "outputs" / file).read_bytes())


def test_the_tables_of_all_species_are_the_shells(fitted):
    records = {name: outputs.species_record(*each[:2]) | {"errors": each[2]} for name, each in fitted.items()}
    table = outputs.r_table(outputs.all_trends(records, datetime.date(2026, 12, 23)))
    assert_same(table, (SHELL / "outputs" / outputs.ALL_TRENDS).read_bytes())
    # The shell leaves part of the file's name in stratum_type.
    theirs = (SHELL / "outputs" / outputs.OVERVIEW).read_bytes()
    assert_same(outputs.r_table(outputs.overview(records, {})), theirs, skip=["stratum_type"])


@pytest.mark.parametrize(
    ("slope", "se", "expected"),
    [
        # With 12 years, t is 2.228 at 5% and 4.587 at 0.1%.
        (0.10, 0.010, "Strong increase (p<0.01)"),
        (-0.10, 0.015, "Strong decrease (p<0.05)"),
        (-0.03, 0.006, "Moderate decrease (p<0.01)"),
        (0.03, 0.007, "Moderate increase (p<0.05)"),
        (0.021, 0.010, "Stable"),
        (0.01, 0.020, "Uncertain"),
    ],
)
def test_classes(slope, se, expected):
    assert outputs.shell_class(Slope(slope, se), 12) == expected


def test_a_folder_is_run_resumed_and_never_hands_in_stale_files(tmp_path):
    inputs, out = copied(tmp_path / "in", PLAIN, WEIGHTED), tmp_path / "out"
    command = ["pecbms", str(inputs), "--method", "classical", "--workers", "1", "--out", str(out)]
    assert main(command) == 0
    for path in [*SHELL.glob(f"outputs/{PLAIN}_*"), *SHELL.glob(f"outputs/{WEIGHTED}_*")]:
        assert_same((out / path.name).read_bytes(), path.read_bytes())
    slopes = pd.read_csv(out / outputs.ALL_TRENDS, sep=";").query("Recordtype_number == 1")["Slope_from_imputed_mul"]
    status = pd.read_csv(out / "status.csv").query("window == '5'").set_index("series")
    np.testing.assert_allclose(1 + status.loc[[PLAIN, WEIGHTED], "trend"], slopes)
    assert bm.Indicator(out).classical().reliable

    written = (out / PLAIN / "receipt.json").stat().st_mtime_ns
    (inputs / f"{WEIGHTED}_arg_input_stratum.csv").unlink()
    assert main(["batch", *command]) == 3
    assert (out / PLAIN / "receipt.json").stat().st_mtime_ns == written and not list(out.glob(f"{WEIGHTED}_*"))
    assert pd.read_csv(out / outputs.OVERVIEW, sep=";")["success"].tolist() == ["yes", "no"]
    assert set(pd.read_csv(out / outputs.ALL_TRENDS, sep=";")["Species_number"]) == {9760}


def test_a_model_that_cannot_be_estimated_falls_back_and_says_so(tmp_path):
    """One site leaves nothing to estimate overdispersion from, unless its trend is a straight line."""
    stem = copied(tmp_path / "in", PLAIN) / PLAIN
    counts = pd.DataFrame({"site": 1, "year": range(2015, 2024), "count": range(1, 10)})
    counts.to_csv(f"{stem}_counts.csv", sep=";", index=False)
    done = run.run_species(stem, tmp_path / "out", {"scope": "region"})
    assert "linear trend" in done.cautions[0]
    assert "no Bayesian result" in done.cautions[1] and (tmp_path / "out" / f"{PLAIN}_ocv.csv").exists()
    row = outputs.overview({PLAIN: done.record}, {}).iloc[0]
    assert row.filter(like="attempt").tolist() == ["error", "error", "success", "n.a."]


def test_decimal_commas_and_mean_counts(tmp_path):
    stem = copied(tmp_path / "in", WEIGHTED) / WEIGHTED
    counts = pd.read_csv(f"{stem}_counts.csv", sep=";")
    counts.assign(count=counts["count"] / 2).to_csv(
        f"{stem}_counts.csv", sep=";", decimal=",", na_rep="NA", index=False
    )
    done = run.run_species(stem, tmp_path / "out", {"method": "classical"})
    ours, theirs = (
        pd.read_csv(f / f"{WEIGHTED}_indices_TT.csv", sep=";") for f in (tmp_path / "out", SHELL / "outputs")
    )
    np.testing.assert_allclose(ours["Index_imputed"], theirs["Index_imputed"], rtol=1e-4)
    assert not done.cautions
    assert json.loads((tmp_path / "out" / "results.json").read_text())["settings"]["weight"] == "weights"


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("arg_input_stratum", '"1-2-3-4-5-7-8"', '"1-9"', "column 'Changepoints'.*positions from 1 to 8"),
        ("arg_input_stratum", '"FALSE";2018', '"FALSE";2023', "column 'Year_from'.*2015-2022"),
        ("arg_input_stratum", "2016;2018", "1990;2018", "column 'Base_year_first_year'"),
        ("arg_input_stratum", '"FALSE"', '"no idea"', "neither TRUE nor FALSE"),
        ("arg_input_stratum", '"BMP_11870', '"BMP_1', "another species' file"),
        ("counts", "weights", "w", "no column 'weights'"),
        ("counts", ";NA;", ";-1;", "rows .*Write NA"),
        ("counts", r"\d+;2020;.*\n", "", "equal steps"),
        ("counts", r"(\n1;2016;\d+);.*", r"\1;0", "row 3.*positive weight"),
    ],
)
def test_bad_files_are_named(ending, old, new, message, tmp_path):
    rewrite(copied(tmp_path, WEIGHTED) / f"{WEIGHTED}_{ending}.csv", old, new)
    with pytest.raises(bm.InputError, match=f"{WEIGHTED}_{ending}.csv.*{message}"):
        read_species(tmp_path / WEIGHTED, Dialect())


def test_what_stops_the_run_before_it_starts(tmp_path, capsys):
    assert main(["pecbms", str(copied(tmp_path, PLAIN)), "--out", str(tmp_path)]) == 2
    assert "holds the inputs" in capsys.readouterr().err
    with pytest.raises(bm.InputError, match="Leave out --base"):
        bm.Batch("pecbms", tmp_path, settings={"base": 2016})


def test_a_batch_of_counts_writes_the_files_from_its_long_table(tmp_path):
    models = Path(__file__).parents[2] / "models"
    table = pd.read_csv(models / "batch_simulated.csv")
    table["euring"] = 100 + pd.factorize(table["species"])[0]
    given = {"visits": models / "batch_visits_simulated.csv", "workers": 1, "settings": {"method": "classical"}}
    with pytest.raises(bm.InputError, match="need one species number for"):
        bm.Batch("counts", table, by="species", pecbms="SIM_1_99", **given).run(tmp_path)
    bm.Batch("counts", table, by="species,euring", pecbms="SIM_1_99", **given).run(tmp_path, progress=False)

    # With a changepoint in every year, the shell's model is the batch's own: an effect for each year.
    handed_in = pd.read_csv(tmp_path / "pecbms" / "SIM_100_1_99_indices_TT.csv", sep=";")
    own = pd.read_csv(next(tmp_path.glob("Lark*/estimates.csv"))).query("quantity == 'index' and method == 'classical'")
    assert handed_in["Index_imputed"].tolist() == pytest.approx(own["estimate"].tolist(), abs=1e-4)
    assert len(pd.read_csv(tmp_path / "pecbms" / "All_Indices_All_Trends.csv", sep=";")) == 4 * 4
