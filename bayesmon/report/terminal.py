"""Plain text for the terminal."""

import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, TextIO

from bayesmon.progress import printable

if TYPE_CHECKING:
    from bayesmon.core.sections import Section
    from bayesmon.questions.statement import Statement
    from bayesmon.report.results import Results


def say(text: str = "", *, file: TextIO | None = None, indent: str = "") -> None:
    """Print text in which no label can act as a control sequence. It is wrapped for a person, not for a pipe."""
    file = file or sys.stdout
    for line in map(printable, text.split("\n")):
        if file.isatty():
            width = min(shutil.get_terminal_size().columns, 110) - len(indent)
            lines = textwrap.wrap(line, max(width, 30), break_long_words=False, break_on_hyphens=False)
            line = f"\n{indent}  ".join(lines)
        encoding = file.encoding or "utf-8"
        print((indent + line).encode(encoding, "backslashreplace").decode(encoding), file=file)


def show_statement(statement: "Statement", *, indent: str = "") -> None:
    from bayesmon.questions.wording import percent

    say(statement.text, indent=indent)
    if statement.classes:
        say(
            "; ".join(f"{name}: {percent(p, worded=False)}" for name, p in statement.worded_classes.items()),
            indent=indent + "    ",
        )


def show_results(results: "Results") -> None:
    """The statements, the classical result and any advice, then the checks and notices."""
    say(f"{results.title}: {results.analysis.presenter.summary()}")
    say(f"Columns: {results.analysis.presenter.column_text()}.\n")
    for problem in results.problems:
        say(f"NOT RELIABLE. {problem}")
    if results.overall:
        say(f"{results.overall}\n")
    for statement in results.statements:
        show_statement(statement, indent="  ")
    cautions = results.caution_texts
    for caution in cautions:
        say(f"Caution: {caution}")
    if results.classical:
        say(f"{'\n' if results.fit else ''}Classical result ({results.classical.title}):")
        for finding in results.classical.findings:
            say(finding, indent="  ")
    for advice in results.advice:
        say(f"\n{advice!r}")
    remedies = [f"Check: {check.title}. {check.text}" for check in results.cautions if _adds_to(check, cautions)]
    notices = [f"Notice: {notice}" for notice in results.notices if notice not in cautions]
    if remedies or notices:
        say("\n".join(["", *remedies, *notices]))


def _adds_to(check: "Section", cautions: tuple[str, ...]) -> bool:
    """Whether it is behind one of the cautions, and says more than that does."""
    return any(doubt.text in cautions and check.text not in doubt.text for doubt in check.doubts)
