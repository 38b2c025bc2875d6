"""Collecting what must be said about a table."""

import numpy as np

from bayesmon.errors import InputError, Message, Remedy, listing
from bayesmon.tables.names import label_text
from bayesmon.tables.table import Table


class Ledger:
    """The notices, cautions and problems of one table.

    Problems are collected, not raised, so that the user sees all of them at once; `stop` raises them. A cell is
    reported only once. The table of a `saved` fit is not judged again, and gets neither problems nor cautions.
    """

    def __init__(self, table: Table, *, saved: bool = False) -> None:
        self.table = table
        self.saved = saved
        self.notices = list(table.notices)
        self.cautions: list[str] = []
        self.problems: list[str] = []
        self._reported: dict[str, np.ndarray] = {}

    def reject(self, bad: np.ndarray, column: str, problem: str, *remedies: str | Remedy | None) -> None:
        """Record that the rows marked `bad` cannot be used. `problem` is a clause, and each remedy a sentence."""
        if self.saved:
            return
        reported = self._reported.setdefault(column, np.zeros(len(self.table), dtype=bool))
        if (fresh := bad & ~reported).any():
            reported |= fresh
            shown = [
                repr(label_text(cell)[:40]) for cell in dict.fromkeys(self.table.cells[column][fresh]) if cell != ""
            ]
            found = f" ({listing(shown, most=4)})" if shown else ""
            text = f"{self.table.name}, column {column!r}, {self.rows(fresh)}: {problem}{found}."
            self.problems.append(Message(text, *remedies))

    def rows(self, marked: np.ndarray) -> str:
        """Such as "rows 3, 4 and 9", by the numbers that a spreadsheet shows."""
        numbers = sorted(set(self.table.rows[marked].tolist()))
        return f"row{'s' if len(numbers) > 1 else ''} {listing(numbers)}"

    def note(self, text: str) -> None:
        """Tell the user what was dropped, filled, guessed or assumed."""
        if text not in self.notices:
            self.notices.append(text)

    def caution(self, text: str) -> None:
        """A notice about something that could change the answer. It should name the flag that settles it."""
        self.note(text)
        if text not in self.cautions and not self.saved:
            self.cautions.append(text)

    def stop(self, problem: str | None = None) -> None:
        """Raise the problems found so far, if any, and a last one about the table as a whole."""
        if problem:
            raise self.error(problem)
        if self.problems:
            raise InputError(*self.problems)

    def error(self, problem: str) -> InputError:
        """The problems found so far and this last one, to raise."""
        return InputError(*self.problems, Message(f"{self.table.name}:", problem))
