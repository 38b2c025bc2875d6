"""Which column plays which role."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayesmon.errors import Remedy, flag, listing, suggestion
from bayesmon.tables import dating
from bayesmon.tables.headings import form_in_heading
from bayesmon.tables.ledger import Ledger
from bayesmon.tables.names import EXPORT_DATES, is_off, label_text, plain_name
from bayesmon.tables.numbers import holds_numbers
from bayesmon.tables.table import Table, distinct
from bayesmon.tables.times import heading_year, is_time_text, is_year

_LESSER_TIME_NAMES = ("season", "date", *EXPORT_DATES)


class Chooser(Ledger):
    """Gives each role the column that the user named, or one with a usual name.

    `settings` are the analysis's, as the user gave them. In a saved fit, a role that is None among them stays without a
    column, whatever has become a usual name since.

    Attributes
    ----------
    chosen
        The column of each role.
    presumed, made
        Columns that the table's shape gives to roles, and those of them that were made for the purpose.
    settled
        Columns that the user has dealt with, by choosing rows by them or switching their role off.
    given_labels
        What followed the sign in a column given as COLUMN=LABEL.
    """

    def __init__(self, table: Table, *, settings: Mapping[str, Any] | None = None, saved: bool = False) -> None:
        super().__init__(table, saved=saved)
        self.settings = settings or {}
        self.chosen: dict[str, str] = {}
        self.presumed: dict[str, str] = {}
        self.made: set[str] = set()
        self.settled: set[str] = set()
        self.given_labels: dict[str, str] = {}

    @property
    def names(self) -> list[str]:
        """The table's headings."""
        return list(self.table.cells)

    @property
    def value_name(self) -> str:
        """The column of values, or "". In `growth` it may have been given as the weight."""
        return self.chosen.get("value", self.chosen.get("weight", ""))

    def named(self, wanted: Iterable[str], within: Iterable[str] | None = None) -> list[str]:
        """Columns with one of these plain names or, failing that, with one followed by a unit in brackets."""
        wanted = set(wanted)
        names = self.names if within is None else list(within)
        exact = [name for name in names if plain_name(name) in wanted]
        return exact or [name for name in names if plain_name(re.sub(r"\s*[(\[].*[)\]]$", "", name)) in wanted]

    def find(self, role: str, given: str | None, usual: Iterable[str] = ()) -> str | None:
        """The column named for an optional role or, failing that, the only one with a usual name.

        The word none switches the role off. A column of marks, units or bases may be given as COLUMN=LABEL, and labels
        that take several columns as A,B.
        """
        free = [name for name in self.names if name not in self.chosen.values() or name == self.chosen.get(role)]
        if role == "month" and not is_off(given) and (given or not self.named(usual, free)):
            dating.add_months(self, given)
        if role in self.presumed and (given is None or self.presumed[role] in self.made):
            matches = [self.presumed[role]]
        elif is_off(given) and not self.named(["none"]):
            self.settled.update(self.named(usual, free))
            matches = []
        elif given is not None:
            matches = self._given(role, given)
        elif self.saved and self.settings.get(role, "") is None:
            matches = []
        else:
            matches = self.named(usual, free)
        return self._choose(role, matches) if matches else None

    def require(self, role: str, given: str | None, usual: Iterable[str] = ()) -> str:
        """Like `find`, for a column that must be there. A time or a value may also be known by its contents."""
        usual = tuple(usual)
        column = self.find(role, given, usual)
        if column is not None:
            return column
        if given is not None:
            raise self.error(f"the {role} is needed, so {flag(role)} cannot be none. Name a column.")
        free = [name for name in self.names if name not in self.chosen.values()]
        found = self.named(usual, free) or self.named(_LESSER_TIME_NAMES if role == "time" else (), free)
        if not found:
            found = [name for name in free if name not in self.settled and self._could_be(role, name)]
            if len(found) != 1:
                columns = listing(map(repr, self.names), most=20)
                raise self.error(f"no column has a usual name for the {role}. Choose from {columns} with {flag(role)}.")
            self.note(f"Column {found[0]!r} was taken as the {role}, since no other could be.")
        return self._choose(role, found)

    def column_named(self, role: str, given: str) -> str:
        """The column that a setting names, without giving it the role."""
        return self._given(role, given)[0]

    def ignoring(self, when: str, *names: str) -> Remedy:
        """The remedy of leaving columns aside. A second --ignore replaces the first, so it lists them all."""
        return Remedy(when, {"ignore": ",".join([*self.settings.get("ignore", ()), *names])})

    def join(self, names: list[str]) -> str:
        """Add a column of the labels of several together, headed as a setting would name them, and give its name."""
        parts = []
        for name in names:
            codes, cells = distinct(self.table.cells[name])
            parts.append(np.array([label_text(cell) for cell in cells], dtype=object)[codes])
        labels = np.array([" / ".join(filter(None, row)) for row in zip(*parts, strict=True)], dtype=object)
        self.table = self.table.with_cells({",".join(names): labels})
        self.settled.update(names)
        return ",".join(names)

    def _choose(self, role: str, candidates: list[str]) -> str:
        """Give the role to the only candidate, unless a column has it already."""
        if len(candidates) > 1:
            raise self.error(f"{listing(map(repr, candidates))} could each be the {role}. Choose with {flag(role)}.")
        self.chosen.setdefault(role, candidates[0])
        return candidates[0]

    def _given(self, role: str, given: str) -> list[str]:
        """The columns that a setting names: by heading, by plain name, as COLUMN=LABEL, or as A,B joined."""
        matches = [given] if given in self.names else self.named([plain_name(given)])
        name, equals, labels = given.partition("=")
        if equals and given not in self.names and role in ("censored", "unit", "basis"):
            matches = self._given(role, name.strip())
            self.given_labels[matches[0]] = labels.strip()
        if not matches and "," in given and role in ("site", "group", "haul"):
            matches = [self.join([self.column_named(role, part.strip()) for part in given.split(",")])]
        if not matches:
            raise self.error(f"there is no column {given!r} ({flag(role)}). {suggestion(given, self.names)}")
        return matches

    def _could_be(self, role: str, column: str) -> bool:
        """Whether a column's contents alone would do for the time or the value."""
        if role not in ("time", "value"):
            return False
        cells = set(self.table.cells[column])
        if len(cells) < 3:
            return False
        if role == "value":
            return "time" in self.chosen and not form_in_heading(column) and holds_numbers(cells)
        return all(is_year(cell) or is_time_text(cell) for cell in cells) and not any(map(heading_year, self.names))
