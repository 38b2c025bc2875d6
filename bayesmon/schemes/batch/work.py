"""What a worker does with one series, and the receipt that it leaves."""

import dataclasses
import gc
import hashlib
import json
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmon import __version__, files
from bayesmon.core.loading import load
from bayesmon.core.storage import json_ready
from bayesmon.counts.classical.twin import TrimResult
from bayesmon.counts.trimfiles.run import read_runs
from bayesmon.errors import InputError
from bayesmon.jobs.folder import OUTPUTS
from bayesmon.jobs.job import Job
from bayesmon.jobs.options import RunOptions
from bayesmon.jobs.trim import run_command_file
from bayesmon.questions.trajectory import WHOLE
from bayesmon.report import scorecard
from bayesmon.report.results import Results
from bayesmon.schemes.batch import status
from bayesmon.schemes.pecbms.inputs import both_files
from bayesmon.schemes.pecbms.run import run_species
from bayesmon.tables import Table
from bayesmon.tables.read import read_bytes

type Row = dict[str, Any]

COMMAND_FILES = "trim"
SHELL_FILES = "pecbms"
RECEIPT = "receipt.json"
# Compiled models are shared within a process and hold their data, so a worker with threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True, eq=False)
class Task:
    analysis: str
    name: str
    source: Table | Path
    settings: dict[str, Any]
    folder: Path

    def __str__(self) -> str:
        return self.name

    @property
    def fingerprint(self) -> str:
        """Of everything that decides the results."""
        source: Any = self.source
        if isinstance(source, Path):
            source = [hashlib.sha256(read_bytes(path)).hexdigest() for path in self._files(source)]
        parts = [__version__, self.analysis, self.name, source, self.settings]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_identity).encode()).hexdigest()

    def _files(self, source: Path) -> list[Path]:
        if self.analysis == SHELL_FILES:
            return both_files(source)
        runs = read_runs(source, self.settings.get("encoding"))
        return list(dict.fromkeys([source, *(path for run in runs for path in run.source.paths)]))

    def finished(self, fingerprint: str) -> list[Row] | None:
        """The summary of an earlier run of this very task, if all its files are still there as they were written."""
        try:
            receipt = json.loads((self.folder / RECEIPT).read_bytes())
            whole = all((self.folder / name).stat().st_size == size for name, size in receipt["files"].items())
            return receipt["rows"] if whole and receipt["fingerprint"] == fingerprint else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None


def _identity(value: Any) -> Any:
    if isinstance(value, Table):
        return [value.checksum, value.decimal]
    return value.record() if hasattr(value, "record") else repr(value)


def seed_for(seed: int, name: str) -> int:
    """Species that shared their random numbers would seem to rise and fall together in an indicator."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode(errors="replace")).digest()[:6])


def failure(name: str, *problems: str) -> Row:
    return {"series": name, "status": "failed", "problem": " ".join(problems)}


def upgraded(row: Row, out: Path) -> Row:
    """A row from the receipt of an earlier bayesmon, with the windows and scores that it lacks."""
    if row["status"] == "failed" or {"windows", "scores"} <= row.keys():
        return row
    if (saved := out / row["folder"] / "fit.nc").exists():
        fit = load(saved)
        return {"windows": status.of_fit(fit)} | scorecard.record(fit, row["series"]) | row
    if "windows" in row or row.get("trend") is None:
        return row
    notice = "An earlier bayesmon kept only the overall trend. For the rest, delete the series' folder and run again."
    return row | {"windows": [status.of_overall_trend(row)], "table_notices": [*row.get("table_notices", ()), notice]}


def withdraw(folder: Path) -> None:
    """Remove the earlier results of a series that has now failed, so that none is left to be read or asked."""
    for name in (RECEIPT, *OUTPUTS):
        for path in (folder / name, *folder.glob(f"*/{name}")):
            if path.is_file():
                path.unlink()


def carry_out(task: Task, fingerprint: str) -> list[Row]:
    """Run one series and summarise it. Whatever goes wrong becomes a row too."""
    with _TURN, threadpool_limits(1):
        try:
            (task.folder / RECEIPT).unlink(missing_ok=True)
            rows = {COMMAND_FILES: _command_file, SHELL_FILES: _shell_files}.get(task.analysis, _table)(task)
            if all(row["status"] != "failed" for row in rows):
                written = (path for path in task.folder.rglob("[!.]*") if path.is_file())
                sizes = {path.relative_to(task.folder).as_posix(): path.stat().st_size for path in written}
                kept = {name: size for name, size in sizes.items() if ".writing-" not in name}
                receipt = {"fingerprint": fingerprint, "rows": rows, "files": dict(sorted(kept.items()))}
                files.write_whole(task.folder / RECEIPT, json.dumps(receipt))
            return rows
        except InputError as error:
            withdraw(task.folder)
            return [failure(task.name, *error.problems)]
        except Exception as error:  # one series must not take the others down
            withdraw(task.folder)
            return [failure(task.name, f"This is a fault in bayesmon or a lack of memory: {error!r}.")]
        finally:
            gc.collect(1)  # figures hold their arrays in cycles, which would pile up over several series


def _own_settings(task: Task) -> dict[str, Any]:
    return task.settings | {"title": ": ".join(filter(None, (task.settings.get("title"), task.name))), "cores": 1}


def _table(task: Task) -> list[Row]:
    results = Job.of(task.analysis, _own_settings(task) | {"data": task.source}).run(task.folder, in_batch=True)
    return [_summary(task.name, task.folder.name, results)]


def _shell_files(task: Task) -> list[Row]:
    assert isinstance(task.source, Path)
    run = run_species(task.source, task.folder, _own_settings(task))
    return [_summary(task.name, task.folder.name, run.results, run.cautions) | {"pecbms": run.record}]


def _command_file(task: Task) -> list[Row]:
    assert isinstance(task.source, Path)
    given = dict(task.settings)
    encoding = given.pop("encoding", None)
    options = dataclasses.replace(RunOptions(**given), cores=1)
    rows = []
    for run in run_command_file(task.source, task.folder, options, encoding=encoding):
        name = task.name if run.folder == task.folder else f"{task.name}, {run.folder.name}"
        folder = run.folder.relative_to(task.folder.parent).as_posix()
        if not run.results:
            withdraw(run.folder)
        rows.append(_summary(name, folder, run.results) if run.results else failure(name, *run.problems))
    return rows


def _summary(name: str, folder: str, results: Results, more_cautions: Sequence[str] = ()) -> Row:
    """A series' line of the overview: its status, cautions, windows and overall trend."""
    cautions = [*results.analysis.cautions, *more_cautions]
    notices = [notice for notice in results.analysis.notices if notice not in results.analysis.cautions]
    row: Row = {
        "series": name,
        "status": "done" if results.reliable else "unreliable",
        "cautions": "; ".join(dict.fromkeys([*results.caution_texts, *cautions])),
        "notices": " ".join(notices),
        "table_cautions": cautions,
        "table_notices": notices,
        "problem": " ".join(results.problems),
        "folder": folder,
        "seed": results.seed,
        "windows": _windows(results),
    }
    known = results.estimates.query("not forecast").dropna(subset="estimate")
    line = known[known.groupby(["quantity", "group", "method"], sort=False).ngroup() == 0]
    if len(line):
        row |= {"first": line["time"].min(), "last": line["time"].max()}
        row["line"] = line["estimate"].to_numpy()[:: int(np.ceil(len(line) / 60))]
    if results.fit:
        row |= scorecard.record(results.fit, name)
        row["statement"] = results.statements[0].text if results.statements else ""
        if WHOLE in (trajectory := results.fit.trajectory()).groups and len(line) > 1:
            trend = trajectory.trend()
            row |= {"probability_of_decline": trend.probability, "mcse": trend.mcse, "trend": trend.estimate}
            row |= {"lower": trend.lower, "upper": trend.upper, "trend_class": trend.details.get("pecbms_class")}
            row["relative"] = trajectory.positive
    elif results.classical:
        row["statement"] = next(iter(results.classical.findings), "")
        if len(slope := results.parameters.query("name == 'slope'")) and results.analysis.name == "counts":
            row |= zip(
                ("trend", "lower", "upper"), np.expm1(slope[["estimate", "lower", "upper"]].iloc[0]), strict=True
            )
            row["relative"] = True
        if isinstance(results.classical, TrimResult) and np.isfinite(row.get("trend", np.nan)):
            row["trend_class"] = results.classical.trim.slope().pecbms_class
    return dict(json_ready(row))


def _windows(results: Results) -> list[status.Window]:
    if results.fit:
        return status.of_fit(results.fit)
    if isinstance(results.classical, TrimResult):
        return status.of_trim(results.classical.trim, results.analysis.interval)
    return []
