"""bayesmon check FILE"""

from typing import Any

from bayesmon import progress, settings
from bayesmon.cli import BAD_INPUT, DONE
from bayesmon.cli.flags import Parser
from bayesmon.errors import InputError
from bayesmon.registry import ANALYSES
from bayesmon.report.terminal import say
from bayesmon.tables import Columns, Dialect, Selection, Table, read_table
from bayesmon.tables.review import look_closer, review
from bayesmon.tables.selection import narrow

_ABOUT = "Show how a file is understood and what is wrong with it. Nothing is sampled or written."
_MOST_COLUMNS = 60


def main(arguments: list[str]) -> int:
    parser = Parser("check", _ABOUT)
    parser.usage = "%(prog)s FILE [--analysis NAME] [options]"
    parser.add_argument("data", metavar="FILE", help="A table.")
    parser.add_argument(
        "--analysis", metavar="NAME", help=f"Check it for one of {', '.join(ANALYSES)}, with that analysis's flags."
    )
    name = _named_analysis(arguments)
    if name:
        from bayesmon.cli.analyse import add_analysis_flags

        add_analysis_flags(parser, name)
    else:
        parser.add_settings(Selection, "the part to use", skip=["unit"])
        parser.add_settings(Dialect, "reading the file")
    given = parser.read(arguments)
    given.pop("analysis", None)

    dialect = Dialect.of(given)
    table = read_table(given.pop("data"), dialect)
    selection = Selection(
        **settings.converted(Selection, {k: v for k, v in given.items() if k in settings.hints(Selection)})
    )
    columns = Columns(table, missing=dialect.missing, season_start=selection.first_month)
    narrow(columns, selection, given.get("time"))
    described = review(columns)
    say(f"{table.name}: {table.understood}; {len(table):,} rows of data.\n")
    width = min(max(map(len, described)), 30)
    for column, description in list(described.items())[:_MOST_COLUMNS]:
        say(f"  {column:<{width}}  {description}")
    say(f"  and {len(described) - _MOST_COLUMNS} more columns\n" if len(described) > _MOST_COLUMNS else "")

    if name:
        notices, cautions, problems = _for_analysis(name, table, given)
    else:
        look_closer(columns)
        notices = columns.notices
        cautions = columns.cautions
        problems = columns.problems
    for notice in notices:
        say(f"{'Caution' if notice in cautions else 'Notice'}: {notice}")
    for problem in problems:
        say(f"Problem: {problem}")
    if not problems:
        verdict = "Nothing would stop a run, but see the cautions." if cautions else "No problems found."
        say(verdict + ("" if name else " To check it for one analysis, add --analysis NAME."))
    return BAD_INPUT if problems else DONE


def _named_analysis(arguments: list[str]) -> str | None:
    """The value of --analysis, which decides what other flags there are and so is needed before they are parsed."""
    words = [word for argument in arguments for word in argument.split("=", 1)]
    return words[words.index("--analysis") + 1] if "--analysis" in words[:-1] else None


def _for_analysis(name: str, table: Table, given: dict[str, Any]) -> tuple[list[str], list[str], list[str]]:
    """The notices, cautions and problems of a run, short of drawing from the posterior."""
    from bayesmon.jobs.job import Job

    try:
        job = Job.of(name, given | {"data": table})
    except InputError as error:
        return list(table.notices), [], list(error.problems)
    analysis = job.analysis
    options = job.options
    say(f"For {name}: {analysis.presenter.summary()} Columns: {analysis.presenter.column_text()}.")
    notices = list(analysis.notices)
    problems: list[str] = []
    if options.method != "classical":
        try:
            analysis.fitter.rehearse(options.sampling, options.forecast)
        except InputError as error:
            problems += error.problems
    if options.method != "bayes":
        try:
            with progress.showing(False):
                classical = analysis.classical(seed=options.seed)
            notices += [*classical.notices, *(f"The classical result is not reliable. {p}" for p in classical.problems)]
        except InputError as error:
            problems.append(f"There would be no classical result. {' '.join(error.problems)}")
    return list(dict.fromkeys(notices)), list(analysis.cautions), problems
