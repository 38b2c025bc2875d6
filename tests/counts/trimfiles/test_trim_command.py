"""bayesmon trim, from the command line to the folder."""

import re

import pandas as pd
import pytest

from bayesmon.cli import main
from bayesmon.jobs import folder
from bayesmon.jobs.options import RunOptions
from bayesmon.jobs.trim import run_command_file

OURS = {"estimates.csv", "parameters.csv", "report.html", "results.json"}
TRIMS = {"birds.out", "birds.fl", "birds.sl", "birds.ocv"}


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes most of a run's time."""
    monkeypatch.setattr(folder, "render", lambda results: "")


def trim(path, out, *options):
    return main(["trim", str(path), "--out", str(out), *options])


def contents(root):
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*") if path.is_file()}


def test_a_command_file_of_the_old_program_gives_all_the_files(shared, tmp_path, capsys):
    assert trim(shared / "reference" / "trim-3.61" / "skylark-x3.tcf", tmp_path) == 0
    assert set(contents(tmp_path)) == OURS | {name.replace("birds", "skylark-x3") for name in TRIMS}
    parameters = pd.read_csv(tmp_path / "parameters.csv", index_col="name")["estimate"]
    assert parameters[["slope", "slope_1985_1991"]].tolist() == pytest.approx([0.0463, 0.0783], abs=5e-5)
    assert "skylark_yr.dat beside the command file" in capsys.readouterr().out


def test_each_run_has_a_folder_and_a_failed_one_stops_no_other(commands, tmp_path, capsys, no_report):
    path, data = commands("MODEL 3\nRUN\nMODEL 2\nOUTPUTFILES S\nIMPCOVOUT off\nRUN"), tmp_path / "birds.dat"
    data.write_text(re.sub(r" (2001|2003) \d+", r" \1 -1", data.read_text()))
    assert trim(path, tmp_path / "out") == 2
    assert "Error in RUN 1: There is no count in 2003" in capsys.readouterr().err
    assert set(contents(tmp_path / "out" / "run-2")) == OURS | {"birds.out", "birds.sl"}
    assert (tmp_path / "out" / "run-1" / "birds.sl").read_text() == "Birds" + ", 0" * 19 + "\n"
    estimates = pd.read_csv(tmp_path / "out" / "run-2" / "estimates.csv")
    assert set(estimates["time"]) == set(range(2001, 2006))


def test_a_failed_run_leaves_earlier_results_as_they_were(commands, tmp_path, capsys, no_report):
    assert trim(commands(), tmp_path / "out") == 0
    before = contents(tmp_path / "out")
    assert trim(commands("MODEL 2\nCHANGEPOINTS 5"), tmp_path / "out") == 2
    assert contents(tmp_path / "out") == before
    assert "still those of an earlier run" in capsys.readouterr().err


def test_an_undefined_index_is_not_reliable(commands, tmp_path, no_report):
    path, data = commands("MODEL 2"), tmp_path / "birds.dat"
    data.write_text(re.sub(r" 2001 \S+", " 2001 0", data.read_text()))
    assert trim(path, tmp_path / "out") == 3


def test_no_name_in_the_commands_steers_the_output_or_becomes_markup(commands, tmp_path):
    (tmp_path / "deep").mkdir()
    text = "FILE ../birds.dat\nTITLE ../../<i>x\nCOMMENT \x1b[2J\nLABELS\n../<i>y\ncount\nEND\nCOVARIATES 1 2\nMODEL 2"
    path = commands(text, "deep/birds.tcf")
    before = contents(tmp_path)
    assert trim(path, tmp_path / "deep" / "out") == 0
    after = contents(tmp_path)
    assert {name: after.pop(name) for name in before} == before
    assert set(after) == {f"deep/out/{name}" for name in OURS | TRIMS}
    assert b"<i>" not in after["deep/out/report.html"]
    assert b"\x1b" not in after["deep/out/birds.out"]


@pytest.mark.parametrize(
    ("text", "name", "data"),
    [
        ("FILE birds.fl", "birds.tcf", "birds.fl"),
        ("FILE estimates.csv", "birds.tcf", "estimates.csv"),
        ("", "birds.out", "birds.dat"),
        ("RUN\nFILE run-1/birds.sl\nRUN", "birds.tcf", "run-1/birds.sl"),
    ],
)
def test_an_input_is_never_overwritten(commands, tmp_path, capsys, text, name, data):
    path = commands(text, name)
    (tmp_path / data).parent.mkdir(exist_ok=True)
    (tmp_path / data).write_bytes((tmp_path / "birds.dat").read_bytes())
    before = contents(tmp_path)
    assert trim(path, tmp_path) == 2
    assert "is an input" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_the_bayesian_fit_can_be_added(commands, tmp_path, no_report):
    options = RunOptions(method="both", engine="fast", draws=250, refits=False)
    (run,) = run_command_file(commands("MODEL 3\nOVERDISP on\nBASETIME 2"), tmp_path / "out", options)
    assert set(contents(run.folder)) == OURS | TRIMS | {"fit.nc"}
    index = run.results.estimates.query("quantity == 'index'").set_index(["method", "time"])
    bayes, classical = index.loc["bayes"], index.loc["classical"]
    assert ((bayes["estimate"] - classical["estimate"]).abs() <= classical["sd"] + 1e-9).all()
