"""bayesmon batch ANALYSIS FILE_OR_FOLDER --out DIR"""

import sys
from pathlib import Path
from typing import Any

from bayesmon import progress, settings
from bayesmon.cli import BAD_INPUT, DONE, UNRELIABLE
from bayesmon.cli.analyse import add_analysis_flags
from bayesmon.cli.flags import Parser
from bayesmon.jobs.options import RunOptions
from bayesmon.registry import ANALYSES, analysis_class
from bayesmon.report.terminal import say
from bayesmon.schemes.batch import assessment
from bayesmon.schemes.batch.batch import Batch
from bayesmon.schemes.batch.overview import read_cautions, tally
from bayesmon.schemes.batch.work import COMMAND_FILES, SHELL_FILES
from bayesmon.schemes.pecbms.run import COUNT_SETTINGS

_ABOUT = """Run one analysis over many series, with that analysis's flags. A rerun does only what is missing or has
changed."""
OWN = [name for name in settings.hints(Batch) if name not in ("analysis", "data", "settings")]


def main(arguments: list[str]) -> int:
    parser = Parser("batch", _ABOUT)
    parser.usage = "%(prog)s ANALYSIS FILE_OR_FOLDER [--by species] [--workers N] --out DIR [options]"
    parser.add_argument(
        "analysis", metavar="ANALYSIS", help=f"{', '.join(ANALYSES)}, trim for command files, or pecbms."
    )
    parser.add_argument(
        "data",
        metavar="FILE_OR_FOLDER",
        nargs="+",
        help="A table to split, a folder, or several files. For trim, also a text file that lists command files.",
    )
    parser.add_out()
    parser.add_settings(Batch, "the batch", skip=["analysis", "data", "settings"])
    if arguments[:1] == [COMMAND_FILES]:
        parser.add_argument("--encoding", help="The encoding of the command files, such as cp1252.")
        parser.add_settings(RunOptions, "the run (classical, unless --method both is given)")
    elif arguments[:1] == [SHELL_FILES]:
        add_shell_flags(parser)
    elif arguments and not arguments[0].startswith("-"):
        add_analysis_flags(parser, arguments[0])
    given = parser.read(arguments)
    return run_flags(given.pop("analysis"), given)


def add_shell_flags(parser: Parser) -> None:
    """The few settings of `counts` that RTRIM-shell's own files do not fix."""
    counts = analysis_class("counts")
    settled = [name for name in settings.hints(counts) if name not in COUNT_SETTINGS]
    parser.add_settings(counts, "what the shell's files leave open", skip=settled)
    parser.add_settings(RunOptions, "the run")


def run_flags(analysis: str, given: dict[str, Any]) -> int:
    """Sort the flags into the batch's own and the analysis's, and run it."""
    own: dict[str, Any] = {name: given.pop(name) for name in OWN if name in given}
    out = given.pop("out")
    return run_batch(Batch(analysis, given.pop("data"), settings=given, **own), out)


def run_batch(batch: Batch, out: Path) -> int:
    """Run a batch, print what it found, and give its exit status."""
    summary = batch.run(out, progress=progress.shown())
    for row in summary[~summary["reliable"]].itertuples():
        say(f"{row.series} ({row.status}): {row.problem}", file=sys.stderr)
    for caution in read_cautions(out):
        say(f"Caution: {caution}", file=sys.stderr)
    say(f"{tally(summary)}\n\nOverview: {out / 'index.html'}")
    if batch.thresholds is not None:
        say(f"Assessment: {assessment.tally(out)}")
    if (summary["status"] == "failed").all():
        return BAD_INPUT
    return DONE if summary["reliable"].all() else UNRELIABLE
