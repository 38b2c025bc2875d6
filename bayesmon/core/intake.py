"""One reading of an analysis's tables, and all that must be said about it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesmon.errors import InputError, Message, listing
from bayesmon.tables import Columns, Selection, Table
from bayesmon.tables.exports import recognise
from bayesmon.tables.inspection import Finding, inspect
from bayesmon.tables.selection import keep_times, narrow, narrowed


class Intake:
    """Hands out readers, and collects their choices, notices and problems.

    `given` holds the analysis's settings by name. The tables of a `saved` fit are not judged again.
    """

    def __init__(self, given: Mapping[str, Any], *, saved: bool = False) -> None:
        self.given = given
        self.saved = saved
        self.readers: list[Columns] = []
        self._selection = Selection.among(given)

    def main(self, *, summed: str | None = None, apart: str | None = None) -> Columns:
        """A reader of the rows of the data that the user chose, which is inspected afterwards.

        `summed` is the role whose labels are added up, and `apart` that whose labels are each analysed on their own.
        """
        own: dict[str, Any] = {key: self.given.get(key) for key in ("missing", "value_scale", "unit")}
        own["season_start"] = self._selection.first_month
        columns = Columns(self.given["data"], **own, settings=self.given, saved=self.saved, summed=summed, apart=apart)
        narrow(columns, self._selection, self.given.get("time"))
        recognise(columns)
        self.readers.append(columns)
        return columns

    def other(self, table: Table, *, further: bool = False) -> Columns:
        """A reader of another table. A `further` one has series of its own, for which `where` does not hold."""
        season_start = self._selection.first_month
        columns = Columns(table, missing=self.given["missing"], season_start=season_start, saved=self.saved)
        if not further:
            columns.turn_to(narrowed(table, self._selection.where, lenient=True))
        keep_times(columns, self._selection, None, lenient=True)
        self.readers.append(columns)
        return columns

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(notice for reader in self.readers for notice in reader.notices))

    @property
    def cautions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(caution for reader in self.readers for caution in reader.cautions))

    @property
    def chosen(self) -> dict[str, str]:
        """The column that plays each role. Where tables share a role, the first one's."""
        return {role: name for reader in reversed(self.readers) for role, name in reader.chosen.items()}

    @property
    def made(self) -> set[str]:
        """The columns that were made in reshaping a table."""
        return {name for reader in self.readers for name in reader.made}

    @property
    def guessed_sum(self) -> tuple[str, ...]:
        """The columns of a wide table that are added up though the user has not said that they are parts of a whole."""
        return self.main_reader.guessed_sum

    def paths(self) -> list[Path]:
        return [reader.table.path for reader in self.readers if reader.table.path]

    def refuse_problems(self) -> None:
        if problems := [problem for reader in self.readers for problem in reader.problems]:
            raise InputError(*problems)

    def findings(self) -> list[Finding]:
        """What an inspection of the data finds."""
        return list(inspect(self.main_reader))

    def conclude(self, findings: Sequence[Finding], done: Sequence[str]) -> None:
        """Tell the user of the `findings` that remain, what was `done` about others, and the unused columns."""
        main = self.main_reader
        if stops := [Message(f"{main.table.name}:", found.text) for found in findings if found.level == "stop"]:
            raise InputError(*stops)
        for text in filter(None, done):
            main.note(text)
        for found in findings:
            (main.caution if found.level == "caution" else main.note)(found.text)
        for reader in self.readers:
            unused = [name for name in reader.unused if name not in reader.settled]
            if unused and (reader is main or reader.table.checksum != self.given["data"].checksum) and reader.numeric:
                of = "" if reader is main else f" of {reader.table.name}"
                reader.note(f"These columns{of} are not used: {listing(map(repr, unused), most=30)}.")

    @property
    def main_reader(self) -> Columns:
        return next(reader for reader in reversed(self.readers) if reader.settings)
