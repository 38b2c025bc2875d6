"""The command line. A command's module is imported only when it is run, so that help is instant."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from bayesmon import __version__, progress
from bayesmon.errors import InputError, suggestion
from bayesmon.registry import ANALYSES
from bayesmon.report.terminal import say

DONE = 0
BAD_INPUT = 2
UNRELIABLE = 3
INTERRUPTED = 130

# Each command is `main(arguments: list[str]) -> int` in the module of its name.
COMMANDS = {
    "run": "Run a spec file",
    "ask": "Put a question to a saved fit",
    "advise": "Apply a management rule to a saved fit",
    "changes": "Show what has changed between two fits or two batches, and why",
    "example": "Write a simulated table and its spec, and run them",
    "check": "Show how a file is understood and what is wrong with it",
    "report": "Write the report again from a saved fit",
    "trim": "Run a TRIM command file",
    "batch": "Run one analysis over many series",
    "pecbms": "Run a folder of RTRIM-shell inputs, and write the files that PECBMS asks for",
    "indicator": "Combine species into one multi-species indicator",
    "power": "Find the chance that a design would detect a decline or an increase",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # The matrices are small, and chains or workers already use the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        with progress.showing("--quiet" not in arguments):
            return _dispatch([argument for argument in arguments if argument != "--quiet"])
    except InputError as error:
        for problem in error.problems:
            say(f"Error: {problem}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("Interrupted. Nothing unfinished was written.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader, such as `head`, has had enough
        return DONE


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_help())
        return DONE if arguments else BAD_INPUT
    command, *rest = arguments
    if command == "--version":
        print(__version__)
        return DONE
    if command in ANALYSES:
        return int(import_module("bayesmon.cli.analyse").main(command, rest))
    if command in COMMANDS:
        return int(import_module(f"bayesmon.cli.{command}").main(rest))
    raise InputError(f"{command!r} is not a command. {suggestion(command, [*ANALYSES, *COMMANDS])}")


def _help() -> str:
    return "\n".join(
        [
            "usage: bayesmon ANALYSIS FILE --out DIR [options]\n       bayesmon COMMAND ...\n",
            "Has it declined, is it below the limit, is this year unusual, and how sure are we?\n",
            "Analyses:",
            *(f"  {name:<12}{summary}" for name, (_, summary) in ANALYSES.items()),
            "\nCommands:",
            *(f"  {name:<12}{summary}" for name, summary in COMMANDS.items()),
            "\nStart with: bayesmon example survey --out example",
            "Each has its own --help. --quiet hides progress, and --version prints the version.",
            "Exit status: 0 done; 2 bad input or usage; 3 written, but not reliable.",
        ]
    )
