import gc
import sys

from bayesmon.cli import main


def run() -> None:
    """The command as a process of its own."""
    # The libraries make millions of objects that never become garbage. Scanning them, during their import and again
    # at exit, would take a fifth of a short run.
    gc.set_threshold(2_000_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
