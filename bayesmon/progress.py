"""Progress on standard error: one line a stage, with a counter that updates in place on a terminal."""

import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shown: ContextVar[bool] = ContextVar("progress", default=False)


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    """Switch progress on or off within a block."""
    token = _shown.set(shown)
    try:
        yield
    finally:
        _shown.reset(token)


def stage(text: str) -> None:
    """Say what is happening now."""
    line(f"{text} ...")


def line(text: str) -> None:
    if shown():
        print(printable(text), file=sys.stderr, flush=True)


def shown() -> bool:
    return _shown.get()


def printable(line: str) -> str:
    """A line in which no label can act as a control sequence."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in line)


class Counter:
    """The share of a stage that is done. It may be updated from another thread."""

    def __init__(self) -> None:
        self._shown = _shown.get()
        self._in_place = sys.stderr.isatty()
        self._quarters = 0

    def update(self, share: float) -> None:
        if not self._shown:
            return
        if self._in_place:
            print(f"  {share:.0%}", end="\r", file=sys.stderr, flush=True)
        elif self._quarters < int(share * 4) < 4:
            self._quarters = int(share * 4)
            print(f"  {share:.0%}", file=sys.stderr, flush=True)
