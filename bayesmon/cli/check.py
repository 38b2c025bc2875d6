"""bayesmon check FILE"""

from typing import Any

from bayesmon.cli import BAD_INPUT, DONE
from bayesmon.cli.flags import Parser
from bayesmon.errors import InputError
from bayesmon.registry import ANALYSES, analysis_class
from bayesmon.report.terminal import say
from bayesmon.tables import Columns, Dialect, Table, read_table
from bayesmon.tables.review import review

_ABOUT = "Show how a file is understood and what is wrong with it. Nothing is fitted or written."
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
        parser.add_settings(analysis_class(name), f"the {name} analysis", skip=["data"])
    else:
        parser.add_settings(Dialect, "reading the file")
    given = parser.read(arguments)
    given.pop("analysis", None)

    source = given.pop("data")
    dialect = Dialect.of(given)
    table = read_table(source, dialect)
    columns = Columns(table, missing=dialect.missing)
    described = review(columns)
    say(f"{table.name}: {table.understood}; {len(table):,} rows of data.\n")
    width = min(max(map(len, described)), 30)
    for column, description in list(described.items())[:_MOST_COLUMNS]:
        say(f"  {column:<{width}}  {description}")
    say(f"  and {len(described) - _MOST_COLUMNS} more columns\n" if len(described) > _MOST_COLUMNS else "")

    notices, problems = _for_analysis(name, table, given) if name else (columns.notices, columns.problems)
    for notice in notices:
        say(f"Notice: {notice}")
    for problem in problems:
        say(f"Problem: {problem}")
    if not problems:
        say("No problems found." + ("" if name else " To check it for one analysis, add --analysis NAME."))
    return BAD_INPUT if problems else DONE


def _named_analysis(arguments: list[str]) -> str | None:
    words = [word for argument in arguments for word in argument.split("=", 1)]
    return words[words.index("--analysis") + 1] if "--analysis" in words[:-1] else None


def _for_analysis(name: str, table: Table, given: dict[str, Any]) -> tuple[list[str], list[str]]:
    try:
        analysis = analysis_class(name)(table, **given)
    except InputError as error:
        return list(table.notices), list(error.problems)
    say(f"For {name}: {analysis._summary()} Columns: {analysis._column_text()}.")
    return list(analysis.notices), []
