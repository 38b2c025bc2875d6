"""bayesmon changes OLD NEW --out DIR"""

from pathlib import Path

from bayesmon import files, progress
from bayesmon.cli import DONE, UNRELIABLE
from bayesmon.cli.flags import Parser
from bayesmon.report.terminal import say

_ABOUT = """List the statements, classes, alerts and advice that changed between two fits or two batches, and split each
change into other settings, revised or late data, and new years."""


def main(arguments: list[str]) -> int:
    parser = Parser("changes", _ABOUT)
    parser.add_argument("old", metavar="OLD", type=Path, help="The earlier output folder, saved fit or batch.")
    parser.add_argument("new", metavar="NEW", type=Path, help="The later one.")
    parser.add_out("Folder for the page and its tables.")
    given = parser.read(arguments)

    from bayesmon.schemes.changes.comparison import changes

    files.ensure_writable(given["out"])
    found = changes(given["old"], given["new"], progress=progress.shown())
    say(f"{found!r}\n\nPage: {found.save(given['out'])}")
    return DONE if found.reliable else UNRELIABLE
