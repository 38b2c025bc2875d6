"""bayesmon trim FILE.tcf --out DIR"""

import sys
from pathlib import Path

from bayesmon.cli import BAD_INPUT, DONE, UNRELIABLE
from bayesmon.cli.analyse import finish
from bayesmon.cli.flags import Parser
from bayesmon.core.sampling import Sampling
from bayesmon.jobs.options import RunOptions
from bayesmon.report.terminal import say


def main(arguments: list[str]) -> int:
    parser = Parser("trim", "Run a command file of the TRIM program, and write TRIM's output files beside our own.")
    parser.usage = "%(prog)s FILE.tcf --out DIR [options]"
    parser.add_argument("commands", metavar="FILE.tcf", type=Path, help="The data file is looked for beside it.")
    parser.add_out("Folder for the results, with a subfolder for each RUN if there are several.")
    parser.add_argument(
        "--method",
        choices=["classical", "both"],
        default="classical",
        help="both adds the Bayesian fit (default: classical).",
    )
    parser.add_argument("--encoding", default=None, help="The encoding of the command file, such as cp1252.")
    parser.add_settings(Sampling, "the Bayesian fit")
    given = parser.read(arguments)

    from bayesmon.jobs.trim import run_command_file

    path = given.pop("commands")
    out = given.pop("out")
    encoding = given.pop("encoding")
    runs = run_command_file(path, out, RunOptions(**given), encoding=encoding)
    statuses = set()
    for number, run in enumerate(runs, 1):
        if len(runs) > 1:
            say(f"{'\n' if number > 1 else ''}RUN {number}")
        for problem in run.problems:
            say(f"Error{f' in RUN {number}' if len(runs) > 1 else ''}: {problem}", file=sys.stderr)
        statuses.add(finish(run.results, run.folder) if run.results else BAD_INPUT)
    return next(status for status in (BAD_INPUT, UNRELIABLE, DONE) if status in statuses)
