"""A table of thresholds by substance, and which of them hold for a series."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmon.errors import InputError, listing
from bayesmon.tables import Columns, Table
from bayesmon.tables.names import SUBSTANCE_WORDS, plain_name, words_of
from bayesmon.tables.units import read_basis, read_unit, without_basis

SUBSTANCE = "substance"


def key_of(column: str) -> str:
    """The name under which a column is matched between tables. All names for the substance are one."""
    words = words_of(column)
    return SUBSTANCE if words & SUBSTANCE_WORDS and words <= SUBSTANCE_WORDS | {"name", "code"} else plain_name(column)


@dataclass(frozen=True)
class Threshold:
    """A row of the table. `labels` are its filled cells in the other columns, by key. Text that is not given is ""."""

    row: int
    value: float
    name: str
    unit: str
    basis: str
    labels: dict[str, str]

    def in_units(self, unit: str, basis: str) -> float:
        """The value in a series' unit. Where either side names no unit or basis, they are taken to agree."""
        if self.basis and basis and self.basis != basis:
            raise InputError(
                f"The threshold is by {self.basis} weight, and the values by {basis} weight. Give a threshold on that "
                f"basis, or convert the values with --basis COLUMN={self.basis}."
            )
        texts = without_basis(self.unit), without_basis(unit)
        if not all(texts) or texts[0] == texts[1]:
            return self.value
        own, other = map(read_unit, texts)
        if own is None or other is None or own.kind != other.kind:
            raise InputError(
                f"The threshold's unit, {texts[0]}, cannot be converted to that of the values, {texts[1]}."
            )
        return float(f"{self.value * own.size / other.size:.12g}")


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The table, its rows, and the headings of the columns that can choose among series, by key."""

    table: Table
    each: list[Threshold]
    keys: dict[str, str]

    @classmethod
    def of(cls, table: Table) -> Self:
        columns = Columns(table)
        value = columns.require("threshold", next(iter(columns.named(["threshold", "value", "limit"])), None), ())
        values = columns.numbers(value, required=True)
        columns.reject(values <= 0, value, "a threshold must be above zero", "Correct it.")
        own = {
            role: next(iter(columns.named(usual)), None)
            for role, usual in (
                ("name", ["name", "criterion", "type"]),
                ("unit", ["unit", "units"]),
                ("basis", ["basis"]),
            )
        }
        keys = {key_of(name): name for name in columns.names if name != value and name not in own.values()}
        if SUBSTANCE not in keys:
            columns.stop("there is no column of substances. Head it substance or determinand.")
        blank = np.full(len(table), "", dtype=object)
        names, units, bases = (columns.labels(name, required=False) if name else blank for name in own.values())
        if own["basis"]:
            unknown = np.array([bool(basis) and not read_basis(basis) for basis in bases])
            columns.reject(unknown, own["basis"], "this is no basis", "Write wet, dry or lipid.")
        labels = {key: columns.labels(name, required=key == SUBSTANCE) for key, name in keys.items()}
        columns.stop()
        each = [
            Threshold(
                row=int(table.rows[i]),
                value=float(values[i]),
                name=names[i],
                unit=units[i],
                basis=read_basis(bases[i]) or read_basis(units[i]),
                labels={key: cells[i].casefold() for key, cells in labels.items() if cells[i]},
            )
            for i in range(len(table))
        ]
        return cls(table, each, keys)

    def holding_for(self, labels: Mapping[str, str], known: Collection[str], basis: str) -> dict[str, list[Threshold]]:
        """By name, the rows that fit a series best: more than one only if they disagree.

        A row fits if each of its cells in the `known` columns is empty or the series' label. One on the series' basis
        is preferred, and then the one with the most such cells.
        """

        def rank(threshold: Threshold) -> tuple[bool, int]:
            return threshold.basis in (basis, "") or not basis, sum(key in known for key in threshold.labels)

        fitting = [
            threshold
            for threshold in self.each
            if all(labels.get(key, "").casefold() == cell for key, cell in threshold.labels.items() if key in known)
        ]
        found = {}
        for name in dict.fromkeys(threshold.name for threshold in fitting):
            named = [threshold for threshold in fitting if threshold.name == name]
            best = [threshold for threshold in named if rank(threshold) == max(map(rank, named))]
            found[name] = list({(each.value, each.unit, each.basis): each for each in best}.values())
        return found

    def value(self, best: list[Threshold], unit: str, basis: str) -> float:
        """The threshold that `holding_for` found, in the series' unit."""
        if len(best) > 1:
            raise InputError(
                f"Rows {listing(each.row for each in best)} of {self.table.name} all fit the series. Give them "
                "different names in a column called name, or tell them apart by a column that the data have too."
            )
        return best[0].in_units(unit, basis)
