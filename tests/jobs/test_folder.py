"""Earlier results stay whole, inputs stay untouched, and labels stay text."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bayesmon import InputError, files
from bayesmon.cli import main
from bayesmon.jobs.job import Job
from bayesmon.report.spreadsheet import csv_bytes

TABLE = "year,index\n2000,5\n2001,7\n2002,4\n2003,6\n2004,3\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "index.csv").write_text(TABLE)
    Job.of("survey", {"data": tmp_path / "index.csv", "method": "classical", "title": "Earlier"}).run(tmp_path / "out")
    return tmp_path / "out"


def rerun(out):
    return Job.of("survey", {"data": out.parent / "index.csv", "method": "classical"}).run(out)


def test_a_full_disk_leaves_earlier_results(earlier, monkeypatch):
    before, write = contents(earlier), Path.write_bytes

    def filling(path, content):
        if path.name == "results.json":
            write(path, content[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", filling)
    with pytest.raises(InputError, match="No space left"):
        rerun(earlier)
    assert contents(earlier) == before and len(list(earlier.iterdir())) == len(before)


def test_a_run_killed_while_writing_leaves_earlier_results(earlier):
    before = contents(earlier)
    script = (
        "import os, sys; from bayesmon.cli import main;os.fsync = lambda _: os.kill(os.getpid(), 9); main(sys.argv[1:])"
    )
    arguments = ["survey", earlier.parent / "index.csv", "--method", "classical", "--out", earlier]
    assert subprocess.run([sys.executable, "-c", script, *arguments], check=False).returncode == -signal.SIGKILL
    assert contents(earlier) == before
    rerun(earlier)
    assert contents(earlier).keys() == before.keys() and contents(earlier) != before


def test_ctrl_c_between_two_files_waits_for_the_rest(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), files.staged(tmp_path) as scratch:
        for name in "abc":
            (scratch / name).touch()
    signal.signal(signal.SIGINT, previous)
    assert sorted(contents(tmp_path)) == ["a", "b", "c"]


def test_an_unwritable_folder_is_refused_before_fitting(earlier):
    job = Job.of("survey", {"data": earlier.parent / "index.csv"})
    with pytest.raises(InputError, match="Cannot write"):
        job.run(earlier / "report.html" / "below")


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "estimates.csv").write_text(TABLE)
    with pytest.raises(InputError, match="is an input"):
        Job.of("survey", {"data": tmp_path / "estimates.csv"}).run(tmp_path)
    assert contents(tmp_path) == {"estimates.csv": TABLE.encode()}


def test_a_classical_run_sets_an_earlier_fit_aside(earlier):
    (earlier / "fit.nc").write_text("earlier")
    assert "renamed fit-earlier-1.nc" in " ".join(rerun(earlier).notices)
    assert contents(earlier)["fit-earlier-1.nc"] == b"earlier" and not (earlier / "fit.nc").exists()


def test_labels_do_not_become_formulas():
    table = pd.DataFrame({"=name": ["=1+1", "+A1", "-x", "@SUM(1)", " =1", "-3", "plain"], "value": -1.5})
    lines = csv_bytes(table).decode().splitlines()
    assert [line.removesuffix(",-1.5") for line in lines[1:]] == [
        "'=1+1",
        "'+A1",
        "'-x",
        "'@SUM(1)",
        "' =1",
        "-3",
        "plain",
    ]
    assert lines[0] == "'=name,value"


@pytest.mark.parametrize("named", ["", "fit.nc"])
def test_a_report_made_again_keeps_its_advice_as_the_headline_and_its_link_to_the_batch(named, tmp_path):
    out = tmp_path / "cod"
    (tmp_path / "batch.json").write_text("{}")
    assert main(["example", "survey", "--no-refits", "--draws", "250", "--out", str(out)]) == 0
    for command in (["advise", str(out), "rb", "--previous", "1200"], ["report", str(out / named)]):
        assert main(command) == 0
        page = (out / "report.html").read_text()
        assert "The official advice is a catch" in page.split('class="statement lead"')[1].split("</div>")[0]
        assert 'href="../index.html"' in page
