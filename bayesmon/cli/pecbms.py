"""bayesmon pecbms FOLDER --out DIR"""

from bayesmon.cli.batch import add_shell_flags, run_flags
from bayesmon.cli.flags import Parser
from bayesmon.schemes.batch.batch import Batch
from bayesmon.schemes.batch.work import SHELL_FILES

_ABOUT = """Run a folder of RTRIM-shell inputs as a batch, and write the files that PECBMS asks for beside our own.
A rerun does only what is missing or has changed."""


def main(arguments: list[str]) -> int:
    parser = Parser("pecbms", _ABOUT)
    parser.usage = "%(prog)s FOLDER --out DIR [options]"
    parser.add_argument(
        "data", metavar="FOLDER", nargs="+", help="Each species' *_counts.csv and *_arg_input_stratum.csv."
    )
    parser.add_out("Another folder, for the results.")
    parser.add_settings(Batch, "the batch", skip=["analysis", "data", "settings", "by", "visits"])
    add_shell_flags(parser)
    return run_flags(SHELL_FILES, parser.read(arguments))
