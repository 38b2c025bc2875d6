"""bayesmon ANALYSIS FILE --out DIR"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from bayesmon import settings
from bayesmon.cli import DONE, UNRELIABLE
from bayesmon.cli.flags import Parser
from bayesmon.core.analysis import Analysis
from bayesmon.jobs.options import RunOptions
from bayesmon.registry import KNOWN, analysis_class
from bayesmon.report.terminal import say, show_results
from bayesmon.tables import Dialect, Selection
from bayesmon.tables.naming import Naming

if TYPE_CHECKING:
    from bayesmon.report.results import Results


def add_analysis_flags(parser: Parser, name: str) -> None:
    """The analysis's own flags in their groups, then those that all analyses share, and old spellings last."""
    kind = analysis_class(name)
    groups = settings.grouped(kind)
    main = [setting for setting in groups.pop(settings.MAIN) if setting not in settings.hints(Analysis)]
    old = groups.pop(settings.OLD_SPELLINGS)
    parser.add_group(kind, "what most people need", main)
    for heading, names in groups.items():
        parser.add_group(kind, heading.lower(), names)
    parser.add_settings(Selection, "the part of the table to use")
    parser.add_settings(Dialect, "reading the file")
    parser.add_group(kind, "the report", ["title", "interval", *settings.hints(Naming)])
    parser.add_settings(RunOptions, "the run")
    parser.add_group(kind, settings.OLD_SPELLINGS.lower(), old)


_A_TABLE = "The table: CSV or other text, Excel, ODS, Parquet, or R data."


def main(name: str, arguments: list[str], data: str = _A_TABLE) -> int:
    parser = Parser(name, f"{KNOWN[name][1]}. Columns that are not named are recognised from usual names.")
    parser.usage = "%(prog)s FILE --out DIR [options]"
    parser.add_argument("data", metavar="FILE", help=data)
    parser.add_out()
    add_analysis_flags(parser, name)
    given = parser.read(arguments)

    from bayesmon.jobs.job import Job

    out = given.pop("out")
    return finish(Job.of(name, given).run(out), out)


def finish(results: Results, out: Path) -> int:
    """Show what a run found, and give its exit status."""
    show_results(results)
    say(f"\nReport: {out / 'report.html'}")
    return DONE if results.reliable else UNRELIABLE
