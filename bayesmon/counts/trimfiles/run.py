"""One RUN of a command file: from its commands to a fit and TRIM's output files."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from bayesmon.counts.classical import Trim, TrimOptions, fit_trim
from bayesmon.counts.data import Integers
from bayesmon.counts.trimfiles import listing, records
from bayesmon.counts.trimfiles.commands import Commands, read_commands
from bayesmon.counts.trimfiles.datafile import DataFile, read_data
from bayesmon.errors import InputError

SUFFIXES = (".out", ".fl", ".sl", ".ocv")


@dataclass(frozen=True, eq=False)
class Run:
    """Checked commands and data. `intervals` are the periods of OVERALLCHANGEPOINTS."""

    commands: Commands
    source: DataFile
    options: TrimOptions
    intervals: list[tuple[int, int]]
    notices: list[str]

    def fit(self) -> Trim:
        return fit_trim(self.source.data, self.options, site_covariances=self.source.site_covariances)

    def texts(self, trim: Trim, notices: Sequence[str]) -> dict[str, str]:
        """The files that the commands ask for, by suffix."""
        texts = {".out": listing.listing_text(self.commands, self.source, trim, self.intervals, notices)}
        if "F" in self.commands.outputfiles:
            texts[".fl"] = records.fitted_text(self.source.data, trim)
        if "S" in self.commands.outputfiles:
            texts[".sl"] = records.slopes_text(self.commands, trim)
        if self.commands.impcovout:
            texts[".ocv"] = records.covariance_text(trim.totals())
        return texts

    def failure_texts(self, problems: Sequence[str]) -> dict[str, str]:
        return {".out": listing.failure_text(self.commands, problems), ".sl": records.failed_slopes_text(self.commands)}


def read_runs(path: Path, encoding: str | None = None) -> list[Run]:
    """Check a command file and its data. Nothing is fitted yet."""
    all_commands, notices = read_commands(path, encoding)
    sources: dict[tuple[object, ...], DataFile] = {}
    runs = []
    for number, commands in enumerate(all_commands, 1):
        try:
            if (key := commands.data_settings) not in sources:
                sources[key] = read_data(commands, path.parent)
            runs.append(_run(commands, sources[key], notices))
        except InputError as error:
            where = f"{path.name}, RUN {number}" if len(all_commands) > 1 else path.name
            raise InputError(*(f"{where}: {problem}" for problem in error.problems)) from error
    return runs


def _run(commands: Commands, source: DataFile, of_file: list[str]) -> Run:
    times = source.data.times
    notices = [*of_file, *source.notices]
    # Settings carry over from run to run, so a model may inherit some that it has no use for.
    linear = commands.model in (2, None)
    if not linear and (commands.changepoints or commands.stepwise):
        notices.append(f"CHANGEPOINTS and STEPWISE belong to model 2, and were not used in model {commands.model}.")
    if commands.model == 1 and commands.covariates:
        notices.append("Model 1 has no time effects for COVARIATES to act on, so they were not used.")
    if commands.model is None:
        notices.append("There is no MODEL command, so the default was used: model 3, or 2 if there are changepoints.")
    if commands.covin and (commands.overdisp or commands.serialcor):
        notices.append("The covariances of COVIN take the place of OVERDISP and SERIALCOR.")
    (base,) = _times_at((commands.basetime,), times, "BASETIME", notices)
    options = TrimOptions(
        model=commands.model,
        changepoints=_times_at(commands.changepoints, times, "CHANGEPOINTS", notices) if linear else (),
        stepwise=commands.stepwise and linear,
        autodelete=commands.autodelete and linear,
        overdispersion=commands.overdisp,
        serial_correlation=commands.serialcor,
        base=(base, base),
    )
    breaks = _times_at(commands.overallchangepoints, times, "OVERALLCHANGEPOINTS", notices)
    intervals = list(pairwise(sorted({int(times[0]), *breaks, int(times[-1])}))) if breaks else []
    return Run(commands, source, options, intervals, notices)


def _times_at(numbers: tuple[int, ...], times: Integers, keyword: str, notices: list[str]) -> tuple[int, ...]:
    """TRIM numbers the times from 1. Years are understood too, where they cannot be such numbers."""
    if all(number <= len(times) for number in numbers):
        return tuple(int(times[number - 1]) for number in numbers)
    if all(number > len(times) and number in times for number in numbers):
        notices.append(f"{keyword} was read as years, not as positions counted from 1.")
        return numbers
    raise InputError(f"{keyword} has {max(numbers)}, but the times are numbered from 1 to {len(times)}. Correct it.")
