"""Running a batch."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from bayesmon import files
from bayesmon import progress as display
from bayesmon.core.sampling import usable_cores
from bayesmon.errors import InputError
from bayesmon.files import PathLike
from bayesmon.jobs.job import checked_settings
from bayesmon.jobs.options import RunOptions
from bayesmon.registry import analysis_class
from bayesmon.schemes.batch import assessment, members, overview, pools, status, work
from bayesmon.schemes.batch.members import Members
from bayesmon.schemes.batch.thresholds import Thresholds
from bayesmon.schemes.batch.visits import Visits
from bayesmon.schemes.batch.work import COMMAND_FILES, SHELL_FILES, Row, Task
from bayesmon.schemes.pecbms import from_counts
from bayesmon.schemes.pecbms import run as pecbms
from bayesmon.settings import Names, Numbers, TableSetting, converted, hints, holds_tables, refuse_unknown, validate
from bayesmon.tables import Columns, Dialect, Selection, Table, read_table
from bayesmon.tables.selection import condition_column, narrowed


@dataclass(frozen=True, eq=False)
class Batch:
    """One analysis over many series. In a script, call `run` under ``if __name__ == "__main__":``.

    Parameters
    ----------
    analysis
        The analysis's name, trim for TRIM command files, or pecbms for the input files of RTRIM-shell.
    data
        A folder or a list of files, each one series; or one table, with `by`.
    by
        Columns that split one table into series, such as species.
    visits
        For counts: a table of the sites and years visited. A species with no record on a visit gets a zero.
    windows
        The numbers of years, up to each series' last, over which the status table gives changes and trends, beside
        all years (default: 5,10,12,25).
    thresholds
        For regression: a table of thresholds by substance, against which every series and region is assessed.
    regions
        Column of the regions that the assessment sums up (default: one called region, if there is one).
    assessment_year
        The year from which the assessment counts its reporting periods and its trends back (default: the last).
    pecbms
        For counts: also write the PECBMS files, for this scheme, stratum type and stratum, such as BMP_1_63. One of
        the `by` columns must hold the species numbers.
    workers
        Processes on this computer (default: one a core). The results do not depend on it.
    scheduler
        The address of a Dask scheduler whose workers are to be used instead. They must see the same folders.
    settings
        What a spec file would say of each series: the analysis's settings, the run's, and questions.

    Examples
    --------
    >>> batch = bm.Batch("counts", "models/batch_simulated.csv", by="species", workers=1, settings={"engine": "fast"})
    >>> batch.run("birds")["status"].unique().tolist()
    ['done']
    """

    analysis: str
    data: TableSetting
    _: KW_ONLY
    by: Names = ()
    visits: TableSetting | None = None
    windows: Numbers = status.WINDOWS
    thresholds: TableSetting | None = None
    regions: str | None = None
    assessment_year: int | None = None
    pecbms: str | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    scheduler: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        validate(self)
        if self.workers and self.scheduler:
            raise InputError("Give --workers for this computer or --scheduler for a cluster, not both.")
        if self.visits is not None and self.analysis != "counts":
            raise InputError("Zeros are filled in from --visits for the counts analysis only. Leave it out.")
        if self.pecbms and self.analysis != "counts":
            raise InputError("The PECBMS files are written for the counts analysis only. Leave out --pecbms.")
        if self.thresholds is None and (self.regions or self.assessment_year):
            raise InputError("--regions and --assessment-year belong to an assessment. Give --thresholds too.")
        if self.thresholds is not None and (
            self.analysis != "regression" or self.settings.get("method") == "classical"
        ):
            raise InputError("--thresholds needs the regression analysis, with its Bayesian fit.")
        if "cores" in self.settings or "data" in self.settings:
            raise InputError("A batch gives each series its data and one core. Set the number of cores with --workers.")
        if any(not (years >= 1 and years % 1 == 0) for years in self.windows):
            raise InputError("Each of the windows is a whole number of years, as in --windows 5,10,25.")
        if self.analysis not in (COMMAND_FILES, SHELL_FILES):
            checked_settings(self.analysis, self.settings)
        elif self.by:
            files_of = "Command files" if self.analysis == COMMAND_FILES else "RTRIM-shell's files"
            raise InputError(f"{files_of} cannot be split. Leave out --by.")
        elif self.analysis == SHELL_FILES:
            pecbms.check_settings(self.settings)
        else:
            refuse_unknown(self.settings, [*hints(RunOptions), "encoding", "title"], "a setting for command files")

    def run(self, out: PathLike, *, progress: bool = True) -> pd.DataFrame:
        """Do whatever is missing from `out` or has changed, and return the table of summary.csv."""
        out = Path(out).absolute()
        shared = self._shared_settings()
        visits = None if self.visits is None else read_table(self.visits, self._side_dialect)
        thresholds = None if self.thresholds is None else Thresholds.of(read_table(self.thresholds, self._side_dialect))
        tables = (*shared.values(), visits, thresholds and thresholds.table)
        others = [table.path for table in tables if isinstance(table, Table) and table.path]
        named = {role: self.settings.get(role) for role in ("site", "time", "value", "month")}
        selection = Selection(**converted(Selection, {k: v for k, v in shared.items() if k in hints(Selection)}))
        if self.by:
            series, shared = self._parts(selection, shared, visits, named)
        else:
            series = self._members(out, others)
        inputs = [*series.inputs, *others]
        files.ensure_writable(out)
        shell_names = from_counts.file_names(series.each, self.pecbms) if self.pecbms else {}
        outputs = [*overview.OUTPUTS, *(assessment.OUTPUTS if thresholds else ())]
        files.refuse_to_replace([out / name for name in outputs], inputs)
        programme = thresholds and assessment.Programme.of(series, thresholds, self.regions, self.assessment_year)
        fill = None if visits is None else Visits(visits, named, series.whole, selection.season_start).filled
        kind = "PECBMS" if self.analysis == SHELL_FILES else self.analysis.capitalize()
        title = self.settings.get("title") or f"{kind} analysis of {len(series.each):,} series"
        notices = [*series.notices, *(visits.notices if visits else ()), *(programme.notices if programme else ())]
        with display.showing(progress):
            for notice in notices:
                display.line(f"Notice: {notice}")
            assessment.withdraw(out)
            rows = self._rows(series, shared, fill, out)
            sections = programme.write(rows, out, inputs) if programme else []
            if shell_names:
                folder = out / from_counts.INPUTS
                notices += from_counts.write_inputs(series.each, shell_names, shared, fill, folder)
                notices += self._hand_in(folder, out / from_counts.RESULTS, progress)
        if self.analysis == SHELL_FILES:
            pecbms.hand_in(rows, out)
        return overview.write_overview(
            rows, out, analysis=self.analysis, title=title, notices=notices, inputs=inputs, sections=sections
        )

    def _hand_in(self, inputs: Path, out: Path, progress: bool) -> list[str]:
        """Run the shell's inputs, if any could be made, and say what came of them."""
        if not any(inputs.iterdir()):
            return []
        shell = Batch(
            SHELL_FILES, inputs, workers=self.workers, scheduler=self.scheduler, settings={"method": "classical"}
        )
        return [
            f"The PECBMS files are in the folder {out.name}, where {overview.tally(shell.run(out, progress=progress))}"
        ]

    @property
    def _side_dialect(self) -> Dialect:
        return Dialect.of(self.settings).for_other_tables

    def _shared_settings(self) -> dict[str, Any]:
        """The settings with their tables read, once and here: a change in one of those must show too."""
        if self.analysis == COMMAND_FILES:
            return {"method": "classical"} | {name: v for name, v in self.settings.items() if name != "title"}
        if self.analysis == SHELL_FILES:
            return dict(self.settings)

        def loaded(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: loaded(item) for name, item in value.items()}
            return read_table(value, self._side_dialect)

        kinds = hints(analysis_class(self.analysis))
        return {name: loaded(v) if holds_tables(kinds.get(name)) else v for name, v in self.settings.items()}

    @property
    def _sources(self) -> list[Any]:
        return list(self.data) if isinstance(self.data, list | tuple) else [self.data]

    def _parts(
        self, selection: Selection, shared: dict[str, Any], visits: Table | None, named: dict[str, Any]
    ) -> tuple[Members, dict[str, Any]]:
        """The series of one table, and their settings.

        Rows are dropped and chosen before the table is split, since row numbers are the whole table's and a condition
        may choose series. A condition on visits, such as one on their site or year, waits until the zeros have been
        filled in, since it holds for those too.
        """
        given = self._sources
        if len(given) != 1 or (isinstance(given[0], str | os.PathLike) and Path(given[0]).is_dir()):
            raise InputError("--by splits one table. Name one file, or leave --by out for a series a file.")
        table = members.without(read_table(given[0], Dialect.of(self.settings)), selection.drop)
        of_visits = set()
        if visits is not None and selection.where:
            by = {Columns(table).require("by", name) for name in self.by}
            of_visits = Visits(visits, named, table, selection.season_start).columns - by
        later = {key: labels for key, labels in selection.where.items() if _is_on(table, key, of_visits)}
        now = {key: labels for key, labels in selection.where.items() if key not in later}
        chosen = narrowed(table, now)
        if now:
            notice = f"{len(chosen):,} of the {len(table):,} rows of {table.name} are kept (--where)."
            chosen = dataclasses.replace(chosen, notices=(*table.notices, notice))
        settings = {name: value for name, value in shared.items() if name != "drop"}
        return members.from_table(chosen, self.by), settings | ({"where": later} if selection.where else {})

    def _members(self, out: Path, others: list[Path]) -> Members:
        """The series of a folder or a list of files."""
        given = self._sources
        if not all(isinstance(source, str | os.PathLike) for source in given):
            raise InputError("Say which columns split the table into series, as in by='species'.")
        paths = list(map(Path, given))
        if self.analysis == COMMAND_FILES:
            return members.from_command_files(paths)
        if self.analysis == SHELL_FILES:
            folders = [path if path.is_dir() else path.parent for path in paths if path.exists()]
            if out.is_dir() and any(map(out.samefile, folders)):
                raise InputError(f"{out} holds the inputs, and perhaps the shell's own results. Choose another folder.")
            return members.from_shell_files(paths)
        if len(paths) == 1 and paths[0].is_file():
            raise InputError(f"Say which columns split {paths[0].name} into series, as in --by species.")
        if out.is_dir() and any(path.is_dir() and out.samefile(path) for path in paths):
            raise InputError(f"{out} holds the data, so a rerun would take summary.csv for a series. Choose another.")
        return members.from_files(paths, Dialect.of(self.settings), others)

    def _rows(
        self, series: Members, shared: dict[str, Any], fill: Callable[[Table], Table] | None, out: Path
    ) -> list[Row]:
        """Run each series that has no finished result, and return the summaries of all."""
        found: dict[str, list[Row]] = {}
        seed = RunOptions(**{name: v for name, v in shared.items() if name in hints(RunOptions)}).seed
        folders = series.folders
        counter = _Progress(len(series.each))

        def calls() -> Iterator[tuple[Task, str]]:
            for member in series.each:
                try:
                    source = member.load()
                    source = fill(source) if fill and isinstance(source, Table) else source
                    settings = shared | {"seed": work.seed_for(seed, member.name)}
                    task = Task(self.analysis, member.name, source, settings, out / folders[member.name])
                    fingerprint = task.fingerprint
                except InputError as error:
                    work.withdraw(out / folders[member.name])
                    found[member.name] = [work.failure(member.name, *error.problems)]
                    counter.skipped(member.name, "failed")
                    continue
                if rows := task.finished(fingerprint):
                    found[member.name] = [work.upgraded(row, out) for row in rows]
                    counter.skipped(member.name, "unchanged")
                else:
                    yield task, fingerprint

        workers = self.workers or usable_cores()
        opened = partial(pools.cluster, self.scheduler) if self.scheduler else partial(pools.local, workers)
        for (task, fingerprint), outcome in pools.completed(work.carry_out, calls(), opened):
            if isinstance(outcome, BaseException):
                work.withdraw(task.folder)
                outcome = [work.failure(task.name, f"Its worker stopped, perhaps for lack of memory: {outcome!r}.")]
            elif all(row["status"] != "failed" for row in outcome) and not _visible(task, fingerprint):
                raise InputError(f"The workers' results do not appear in {out}. Choose a folder that all can see.")
            found[task.name] = outcome
            counter.done(task.name, outcome[-1]["status"])
        lengths = [int(years) for years in self.windows]
        return [
            row | {"labels": member.labels, "windows": status.chosen(row.get("windows", []), lengths)}
            for member in series.each
            for row in found[member.name]
        ]


def _is_on(table: Table, condition: str, columns: set[str]) -> bool:
    """Whether a condition is on one of these columns, which need not all be in the table."""
    return condition.rstrip("!<>") in columns or condition_column(table, condition) in columns


def _visible(task: Task, fingerprint: str) -> bool:
    """A network file system can take a minute to show what another computer wrote."""
    for pause in (0, 1, 4, 15, 45):
        time.sleep(pause)
        if task.finished(fingerprint):
            return True
    return False


class _Progress:
    """Prints a line for each series. The time left is judged from those that were run, and not skipped."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._skipped = 0
        self._done = 0
        self._start = time.monotonic()

    def skipped(self, name: str, status: str) -> None:
        self._skipped += 1
        display.line(f"{self._skipped + self._done} of {self._total}: {name}, {status}")

    def done(self, name: str, status: str) -> None:
        self._done += 1
        seconds = (time.monotonic() - self._start) / self._done * (self._total - self._skipped - self._done)
        left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"
        display.line(
            f"{self._skipped + self._done} of {self._total}: {name}, {status}" + f"; about {left} left" * (seconds > 0)
        )
