"""What a batch says about its tables, which rows it takes, and how it meets trouble with its workers."""

import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayesmon as bm
from bayesmon import progress
from bayesmon.schemes.batch import pools, work
from bayesmon.schemes.batch.visits import Visits


@pytest.fixture(scope="module")
def birds():
    rng = np.random.default_rng(1)
    table = pd.MultiIndex.from_product(
        [["Lark", "Pipit", "Rook"], range(12), range(2000, 2008)], names=["species", "site", "year"]
    ).to_frame(index=False)
    km = 1 + (table["species"] == "Lark") * (table["year"] - 2000) / 4 * rng.uniform(0.5, 1.5, len(table))
    return table.assign(zone=np.where(table["site"] < 8, "north", "south"), km=km, count=rng.poisson(20 * km))


def test_cautions_and_classes_reach_the_summary_and_the_page_from_a_piped_script(birds, tmp_path):
    birds.to_csv(tmp_path / "birds.csv", index=False)
    script = """
import bayesmon as bm
settings = {"method": "classical", "where": ["species!=Rook", "zone=north"]}
bm.Batch("counts", "birds.csv", by="species", workers=1, settings=settings).run("out")
"""
    subprocess.run([sys.executable, "-"], input=script, text=True, cwd=tmp_path, check=True)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index("series")
    assert summary["trend_class"].to_dict() == {"Lark": "strong increase", "Pipit": "stable"}
    assert "--effort km" in summary["cautions"]["Lark"] and pd.isna(summary["cautions"]["Pipit"])
    assert "not used: 'zone' and 'km'" in summary["notices"]["Pipit"]
    page = (tmp_path / "out" / "index.html").read_text()
    assert "Lark: Column &#39;km&#39; changes" in page and "All series: These columns are not used" in page
    assert "128 of the 288 rows" in page


def test_a_condition_on_sites_holds_for_the_zeros_too(birds):
    records = birds.drop(columns="km").query("species == 'Lark' or year < 2004")
    batch = bm.Batch("counts", records, by="species", visits=records[["site", "year"]])
    visits = bm.tables.read_table(batch.visits)
    selection = bm.tables.Selection(where={"zone": "north", "species": "Pipit,Lark"})
    series, shared = batch._parts(selection, {}, visits, dict.fromkeys(["site", "time", "value", "month"]))
    assert [member.name for member in series.each] == ["Lark", "Pipit"] and shared == {"where": {"zone": "north"}}


def test_dropped_rows_are_those_of_the_whole_table(birds, tmp_path):
    birds.assign(count=birds["count"].mask(birds.index == 100, -5)).to_csv(tmp_path / "birds.csv", index=False)
    settings = {"method": "classical", "drop": "102"}
    batch = bm.Batch("counts", tmp_path / "birds.csv", by="species", workers=1, settings=settings)
    assert batch.run(tmp_path / "out", progress=False)["status"].tolist() == ["done"] * 3
    assert "(--drop): 102" in (tmp_path / "out" / "index.html").read_text()


def test_a_series_whose_worker_dies_loses_its_earlier_results(birds, tmp_path, monkeypatch):
    (tmp_path / "Lark").mkdir()
    for name in ("fit.nc", "results.json", "notes.txt"):
        (tmp_path / "Lark" / name).write_text("earlier")
    monkeypatch.setattr(pools, "completed", lambda _, calls, __: ((call, BrokenExecutor()) for call in calls))
    summary = bm.Batch("counts", birds, by="species").run(tmp_path, progress=False)
    assert summary["problem"].str.startswith("Its worker stopped").all()
    assert [path.name for path in (tmp_path / "Lark").iterdir()] == ["notes.txt"]


def test_a_script_without_a_guard_is_told_so(tmp_path):
    (tmp_path / "script.py").write_text(
        "from functools import partial\nfrom bayesmon.schemes.batch import pools\n"
        "list(pools.completed(abs, iter([(1,)]), partial(pools.local, 1)))\n"
    )
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert 'call run under if __name__ == "__main__"' in run.stderr.splitlines()[-1]


def test_no_more_workers_than_windows_can_wait_for(monkeypatch):
    monkeypatch.setattr(pools, "sys", type("Windows", (), {"platform": "win32", "modules": sys.modules}))
    with pools.local(200) as pool:
        assert pool.capacity() == 62


def test_a_scheduler_without_workers_is_waited_for_until_it_dies(tmp_path, capfd, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 3)

    def calls():
        dask.kill()
        yield (1,)

    file = str(tmp_path / "scheduler.json")
    own = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(
        [sys.executable, "-m", "distributed.cli.dask_scheduler", *own, "--scheduler-file", file]
    ) as dask:
        try:
            with Client(scheduler_file=file, timeout=120) as client:
                address = client.scheduler.address

            with progress.showing(True), pytest.raises(bm.InputError, match=r"stopped answering.*repeat this command"):
                list(pools.completed(abs, calls(), partial(pools.cluster, address)))
        finally:
            dask.kill()
    said = capfd.readouterr().err
    assert "has no workers. Waiting" in said and "Traceback" not in said


@pytest.mark.parametrize("days", [["{0}-12-10"], ["{1}-01-20"], ["{0}-11-15", "{1}-02-15"], ["{0}-12-10", "either"]])
def test_zeros_are_filled_in_by_season_and_by_the_months_of_dates(days, tmp_path):
    """With "either", a site is visited once a winter, before or after New Year. So some calendar years have two."""
    rng = np.random.default_rng(3)
    rows = []
    for site in range(10):
        for winter in range(2000, 2008):
            own = [rng.choice([days[0], "{1}-01-20"])] if "either" in days else days
            rows += [(f"s{site}", day.format(winter, winter + 1)) for day in own]
    visits = pd.DataFrame(rows, columns=["site", "date"])
    complete = visits.assign(count=rng.poisson(1.2, len(visits)))
    records = complete.query("count > 0").assign(species="Smew")
    settings = {"season_start": 7, "serial_correlation": False}
    batch = bm.Batch(
        "counts", records, by="species", visits=visits, workers=1, settings=settings | {"method": "classical"}
    )
    assert batch.run(tmp_path, progress=False)["status"].tolist() == ["done"]
    filled = pd.read_csv(tmp_path / "Smew" / "estimates.csv")
    expected = bm.Counts(complete, **settings).classical().estimates
    np.testing.assert_allclose(filled["estimate"], expected["estimate"], rtol=1e-6)


@pytest.mark.parametrize("within", ["date", "week"])
def test_records_get_their_zeros_from_visits_by_date_or_week(within):
    days = [f"{year}-06-{day}" for year in (2001, 2002) for day in (13, 20, 27)]
    visits = pd.DataFrame([(site, day) for site in "ab" for day in days], columns=["site", "date"])
    if within == "week":
        visits = visits.assign(year=visits["date"].str[:4], week=[24, 25, 26] * 4).drop(columns="date")
    records = bm.tables.read_table(visits.iloc[[0, 4, 11]].assign(count=[5, 6, 7]))
    named = dict.fromkeys(["site", "time", "value", "month"])
    data = bm.Counts(Visits(bm.tables.read_table(visits), named, records, None).filled(records)).fitter.data
    assert data.months == ("24", "25", "26")
    assert data.counts.ravel().tolist() == [5, 0, 0, 0, 6, 0, 0, 0, 0, 0, 0, 7]


def test_a_series_that_fails_leaves_no_old_results_to_be_asked(birds, tmp_path):
    lark = birds.query("species == 'Lark'")[["site", "year", "count"]]
    for counts, status in ((lark, "done"), (lark.assign(count=-1), "failed")):
        task = work.Task("counts", "Lark", bm.tables.read_table(counts), {"draws": 100, "refits": False}, tmp_path)
        assert work.carry_out(task, task.fingerprint)[0]["status"] == status
        assert (tmp_path / "fit.nc").exists() == (tmp_path / "report.html").exists() == (status == "done")


def test_a_long_wait_names_what_is_waited_for(monkeypatch, capsys):
    monkeypatch.setattr(pools, "SILENT_SECONDS", 0.1)
    with progress.showing(True):
        list(pools.completed(time.sleep, iter([(0.5,)]), partial(pools.local, 1)))
    assert "Still waiting for 0.5" in capsys.readouterr().err
