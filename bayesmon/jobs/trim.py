"""Running a TRIM command file into an output folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bayesmon import files, progress
from bayesmon.counts.analysis import Counts
from bayesmon.counts.classical.twin import trim_result
from bayesmon.counts.trimfiles.run import SUFFIXES, Run, read_runs
from bayesmon.errors import InputError, listing
from bayesmon.jobs.folder import OUTPUTS, write_results
from bayesmon.jobs.job import Job
from bayesmon.jobs.options import RunOptions
from bayesmon.report.results import Results


@dataclass(frozen=True, eq=False)
class TrimRun:
    """What one RUN came to: its results, or the problems that left it without any."""

    folder: Path
    results: Results | None
    problems: tuple[str, ...] = ()


def run_command_file(
    path: Path, out: Path, options: RunOptions | None = None, *, encoding: str | None = None
) -> list[TrimRun]:
    """Run every RUN, into `out` or, if there are several, into its folders run-1, run-2 and so on.

    Files are named after the command file, and never after anything that is written in it. A RUN that cannot be
    estimated does not stop the others. Without `options` the results are classical only.

    Raises
    ------
    InputError
        Before anything is written, if the commands or the data cannot be used.
    """
    options = options or RunOptions(method="classical")
    runs = read_runs(path, encoding)
    if options.method != "classical" and any(run.commands.covin for run in runs):
        raise InputError("The Bayesian model is for counts, not for estimates with COVIN. Use --method classical.")
    folders = [out / f"run-{number}" for number in range(1, len(runs) + 1)] if len(runs) > 1 else [out]
    inputs = {path, *(each for run in runs for each in run.source.paths)}
    names = [*OUTPUTS, *(path.stem + suffix for suffix in SUFFIXES)]
    for folder in folders:
        files.ensure_writable(folder)
        files.refuse_to_replace([folder / name for name in names], inputs)
    return [_carry_out(run, folder, path.stem, options) for run, folder in zip(runs, folders, strict=True)]


def _carry_out(run: Run, folder: Path, stem: str, options: RunOptions) -> TrimRun:
    progress.stage("Fitting TRIM")
    try:
        trim = run.fit()
        analysis = _analysis(run)
        results = (
            Results(analysis, seed=options.seed) if options.method == "classical" else Job(analysis, options).results()
        )
        classical = trim_result(trim, slopes=run.intervals)
        results = replace(results, classical=classical, remarks=(*results.remarks, *run.notices))
        texts = run.texts(trim, [*classical.problems, *dict.fromkeys([*analysis.notices, *run.notices]), *trim.notices])
    except InputError as error:
        return _failed(run, folder, stem, error.problems)
    if stale := [stem + suffix for suffix in SUFFIXES if suffix not in texts and (folder / (stem + suffix)).exists()]:
        remark = f"An earlier run left {listing(stale)} in the folder, which these results do not include."
        results = replace(results, remarks=(*results.remarks, remark))
    return TrimRun(folder, write_results(results, folder, extra=_named(stem, texts)))


def _failed(run: Run, folder: Path, stem: str, problems: tuple[str, ...]) -> TrimRun:
    if (folder / "results.json").exists():
        return TrimRun(folder, None, (*problems, f"The files in {folder} are still those of an earlier run."))
    files.write_all(folder, _named(stem, run.failure_texts(problems)))
    return TrimRun(folder, None, problems)


def _named(stem: str, texts: Mapping[str, str]) -> dict[str, bytes]:
    return {stem + suffix: text.encode(errors="replace") for suffix, text in texts.items()}


def _analysis(run: Run) -> Counts:
    """The same counts and settings as an analysis, for the report and the Bayesian fit."""
    data = run.source.data
    options = run.options
    # An analysis has only the times from the first count to the last, in the steps in which counts were made.
    counted = data.times[data.observed.any(axis=(0, 2))]
    times = range(counted[0], counted[-1] + 1, replace(data, times=counted).step)
    return Counts(
        run.source.table,
        title=run.commands.title or None,
        site="site",
        time="time",
        value="count",
        weight="weight" if run.commands.weighting else None,
        group=run.commands.used_covariates,
        base=options.base[0] if options.base and options.base[0] in times else None,
        model=options.model,
        changepoints=tuple(time for time in options.changepoints if time in times[:-1]),
        autodelete=options.autodelete,
        stepwise=options.stepwise,
        overdispersion=options.overdispersion,
        serial_correlation=options.serial_correlation,
    )
