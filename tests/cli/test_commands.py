"""The command line, as scripts rely on it."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from bayesmon import settings
from bayesmon.cli import COMMANDS, main
from bayesmon.errors import flag
from bayesmon.jobs.options import RunOptions
from bayesmon.registry import ANALYSES, analysis_class


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def out(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("wolffish")
    assert main(["survey", str(shared / "data" / "wolffish.csv"), "--out", str(out)]) == 0
    return out


def test_the_five_files_and_their_layout(out):
    assert {path.name for path in out.iterdir()} == {
        *("report.html", "estimates.csv", "parameters.csv", "results.json", "fit.nc")
    }
    estimates, parameters = pd.read_csv(out / "estimates.csv"), pd.read_csv(out / "parameters.csv")
    assert ",".join(estimates) == "quantity,group,time,method,estimate,sd,lower,upper,forecast"
    assert ",".join(parameters) == "name,method,estimate,sd,lower,upper"
    assert estimates.groupby("method").size().to_dict() == {"bayes": 25, "classical": 25}
    results = json.loads((out / "results.json").read_text())
    assert {"format_version", "analysis", "statements", "diagnostics", "notices", "settings"} <= set(results)
    assert results["diagnostics"]["reliable"] is True and results["settings"]["reference"] == [1968, 1992]
    assert results["provenance"]["seed"] == 1 and len(results["provenance"]["inputs"][0]["sha256"]) == 64


def test_the_same_command_gives_the_same_files(out, shared, tmp_path, run):
    status, printed, progress = run("survey", shared / "data" / "wolffish.csv", "--out", tmp_path)
    assert status == 0 and "time = 'year'" in printed and "Writing the report" in progress
    for name in ("report.html", "estimates.csv", "results.json"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()


def test_ask(out, run):
    _, printed, _ = run("ask", out, "below", "--quantile", 0.25, "--reference", "1968:1992", "--at", 1990, "--json")
    record = json.loads(printed)
    assert record["probability"] == pytest.approx(0.89, abs=0.005 + 4 * record["mcse"])
    assert "fallen by more than 30% from 1982 to 1992" in run("ask", out, "decline", "--by", "30%", "--from", 1982)[1]
    assert "This is a forecast" in run("ask", out, "below", "--year", 1980, "--at", 1995)[1]
    assert run("ask", out, "curve")[1].startswith("level,probability")
    assert run("ask", out, "below", "--level", 1, "--at", 19950)[0] == 2


def test_report_rewrites_the_same_page(out, run):
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert run("report", out)[0] == 0 and (out / "report.html").read_bytes() == page


def test_light_commands_import_no_sampler(out, shared, tmp_path):
    wolffish = str(shared / "data" / "wolffish.csv")
    script = f"""
import sys
from bayesmon.cli import main
assert main(["--help"]) == main(["check", {wolffish!r}]) == 0
assert "pandas" not in sys.modules
assert main(["survey", {wolffish!r}, "--method", "classical", "--out", {str(tmp_path)!r}]) == 0
assert main(["ask", {str(out)!r}, "trend", "--to", "1995"]) == main(["report", {str(out)!r}]) == 0
assert not {{"pymc", "pytensor", "nutpie"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert len(list(tmp_path.iterdir())) == 4


def test_an_unreliable_fit_says_so_everywhere(shared, tmp_path, run):
    status, printed, _ = run("survey", shared / "data" / "wolffish.csv", "--draws", 20, "--out", tmp_path)
    results = json.loads((tmp_path / "results.json").read_text())
    assert status == 3 and "NOT RELIABLE" in printed and "not reliable" in (tmp_path / "report.html").read_text()
    assert not results["diagnostics"]["reliable"] and not any(s["reliable"] for s in results["statements"])
    status, printed, _ = run("ask", tmp_path, "trend")
    assert status == 3 and "Not reliable" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("survy", "Did you mean 'survey'"),
        ("survey absent.csv --out out", "no such file"),
        ("survey a.csv", "--out"),
        ("survey a.csv --out out --refrence 1990", "Did you mean '--reference'"),
        ("survey a.csv --out out --seed one", "--seed"),
        ("ask nowhere trend", "no saved fit"),
        ("run absent.toml", "cannot be read"),
    ],
)
def test_bad_usage_is_a_message_and_status_2(arguments, message, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, complaint = run(*arguments.split())
    assert status == 2 and message in complaint and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", [*ANALYSES, *COMMANDS])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"bayesmon {command}" in capsys.readouterr().out


@pytest.mark.parametrize("name", ANALYSES)
def test_help_lists_every_setting_once_with_the_usual_ones_first_and_old_spellings_last(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    text = capsys.readouterr().out
    expected = {*settings.hints(analysis_class(name)), *settings.hints(RunOptions), "out"} - {"data"}
    assert sorted(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) == sorted(map(flag, expected))
    headings = re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)
    assert headings[2] == "what most people need"
    assert headings[-1] == ("old spellings" if name in ("regression", "growth") else "the run")


def test_example_runs_and_keeps_a_users_edits(tmp_path, run):
    assert run("example", "survey", "--out", tmp_path, "--method", "classical")[0] == 0
    (tmp_path / "survey.toml").write_text("mine")
    assert run("example", "survey", "--out", tmp_path)[0] == 2 and (tmp_path / "survey.toml").read_text() == "mine"


def test_check_gives_all_problems_at_once_with_spreadsheet_rows(tmp_path, run):
    rows = ["Counts", "", "Site;Year;Count", "007;1990;1,5", "007;19910;2", "NA;1990;many", "NA;1991;-9", "NA;1992;3"]
    (tmp_path / "counts.csv").write_text("\n".join([*rows, "NA;1992;4", "Total;;10"]))
    status, printed, _ = run("check", tmp_path / "counts.csv")
    assert status == 2
    for part in ("semicolon", "'007' and 'NA'", "row 5: the year", "row 6: expected", "row 7: the value is negative"):
        assert part in printed
    assert "rows 8 and 9: the same" in printed and "row 10 is passed over" in printed


def test_check_for_an_analysis(shared, run):
    wolffish = shared / "data" / "wolffish.csv"
    assert "25 values" in run("check", wolffish, "--analysis", "survey")[1]
    assert run("check", wolffish, "--analysis=survey", "--reference", "1950:1960")[0] == 2
