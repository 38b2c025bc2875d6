"""Reading a table's columns as labels, numbers, flags and times."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmon.errors import listing, quoted, suggestion
from bayesmon.tables import dating
from bayesmon.tables.choosing import Chooser
from bayesmon.tables.marks import MEASURED, NO, YES, below_marks
from bayesmon.tables.names import is_total, label_text, says_percent
from bayesmon.tables.numbers import decimal_evidence, is_missing, is_number, looks_like_code, read_number
from bayesmon.tables.table import Cell, Table, among, distinct, repeats
from bayesmon.tables.units import conversion

_POWER_OF_UNIT = {"value": 1, "se": 1, "sd": 1, "lower": 1, "upper": 1, "variance": 2}
_ON_THE_VALUES_SCALE = ("value", "lower", "upper")
_LOG_UNITS = {"log": 1.0, "log10": float(np.log(10))}


class Columns(Chooser):
    """Reads one table for one analysis.

    A cell that could not be read comes back as NaN, and is recorded as a problem.

    Parameters
    ----------
    missing, season_start, value_scale, unit
        As the settings of those names.
    summed, apart
        The role whose labels the analysis adds up, and that whose labels it analyses each on its own.

    Attributes
    ----------
    whole
        The table before any rows were chosen.
    numeric, labelled
        What has been read from each column, for the inspection.
    series
        The columns of values, if several were read side by side.
    stacked
        The columns of a wide table that were put one under another.
    errors, confidence
        The values' standard errors, once they have been read, and the level of any confidence limits.
    log_unit
        The natural logarithm of the base of the values' scale, or 0 if they are no logarithms.
    """

    def __init__(
        self,
        table: Table,
        *,
        missing: Sequence[str] = (),
        season_start: int | None = None,
        value_scale: str | None = None,
        unit: str | None = None,
        settings: Mapping[str, Any] | None = None,
        saved: bool = False,
        summed: str | None = None,
        apart: str | None = None,
    ) -> None:
        super().__init__(table, settings=settings, saved=saved)
        self.whole, self.missing, self.season_start = table, missing, season_start
        self.summed, self.apart = summed, apart
        self.log_unit = _LOG_UNITS.get(value_scale or "", 0.0)
        self.numeric: dict[str, np.ndarray] = {}
        self.labelled: dict[str, np.ndarray] = {}
        self.series: list[str] = []
        self.stacked: list[str] = []
        self.errors: np.ndarray | None = None
        self.confidence = 0.95
        self.find("unit", unit)

    def turn_to(self, table: Table) -> None:
        """Go on with another shape or part of the table."""
        self.table, self.numeric, self.labelled, self._reported = table, {}, {}, {}

    @property
    def unused(self) -> list[str]:
        used = {*self.chosen.values(), *self.numeric, *self.labelled}
        return [name for name in self.names if name not in used]

    @property
    def guessed_sum(self) -> tuple[str, ...]:
        """The stacked columns, if they are added up as groups and no setting asks for that."""
        added = self.summed == "group" and self.chosen.get("group") in self.made
        asked = any(self.settings.get(name) for name in ("value", "wide", "total"))
        return tuple(self.stacked) if added and not asked else ()

    def labels(self, column: str, *, required: bool = True) -> np.ndarray:
        """Text exactly as written: 007 and NA are labels like any other."""
        codes, cells = distinct(self.table.cells[column])
        texts = [label_text(cell) for cell in cells]
        spellings = Counter(text.casefold() for text in set(texts))
        if totals := [text for text in texts if is_total(text)] if len(texts) > 1 else []:
            added = column == self.chosen.get(self.summed or "") and column not in self.settings.get("where", ())
            (self.caution if added else self.note)(
                f"In column {column!r}, {listing(map(repr, totals))} is treated like any other label. If it sums up "
                f"the others, they count twice: leave it out with --where {quoted(f'{column}!={totals[0]}')}."
            )
        if alike := [text for text in dict.fromkeys(texts) if spellings[text.casefold()] > 1]:
            self.note(
                f"In column {column!r}, {listing(map(repr, alike))} differ only in letter case and are kept apart. "
                "If they are the same, spell them alike."
            )
        labels = self.labelled[column] = np.array(texts, dtype=object)[codes]
        if required:
            self.reject(labels == "", column, "the label is empty", "Fill it in or remove the row.")
        return labels

    def numbers(self, column: str, *, required: bool = False) -> np.ndarray:
        """Floats, with NaN where the value is missing."""
        return self._natural(column, self._numbers(column, self.table.cells[column], required))

    def censored_numbers(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Floats, and whether each was written as a limit, like <0.05."""
        cells = self.table.cells[column]
        below = np.array([isinstance(c, str) and c[:1] in ("<", "\u2264") and not is_missing(c) for c in cells])
        bare = cells.copy()
        bare[below] = [cell.lstrip("<\u2264= ") or cell for cell in cells[below]]
        return self._natural(column, self._numbers(column, bare, required=False)), below

    def shares(self, column: str, *, as_written: bool = False) -> np.ndarray:
        """Floats, divided by 100 where the cell or the header says that they are percentages."""
        cells = self.table.cells[column]
        marked = np.array([isinstance(cell, str) and cell.endswith("%") for cell in cells])
        bare = cells.copy()
        bare[marked] = [cell[:-1].strip() for cell in cells[marked]]
        numbers = self._numbers(column, bare, required=False)
        if as_written:
            marked[:] = False
        elif says_percent(column) and column not in self.table.fractions:
            self.note(f"Column {column!r} was read as percentages.")
            if not marked.any() and 0 < numbers[numbers > 0].max(initial=0) < 1:
                self.caution(
                    f"Column {column!r} is headed as percentages, and all are below 1%. If 0.2 there means 20%, take "
                    "the percent out of its heading."
                )
            marked[:] = True
        return numbers / np.where(marked, 100, 1)

    def flags(self, column: str) -> np.ndarray:
        """Which rows a column marks as below a limit: with the labels given as COLUMN=LABEL, yes, or a usual mark."""
        codes, cells = distinct(self.table.cells[column])
        texts = ["" if is_missing(cell) else label_text(cell) for cell in cells]
        if column in self.given_labels:
            wanted = self.given_labels[column]
            marks = [wanted] if wanted in texts else [label.strip() for label in wanted.split(",")]
            if not set(marks) & set(texts):
                self.caution(f"No cell of column {column!r} is {wanted!r}. {suggestion(wanted, filter(None, texts))}")
        else:
            marks = below_marks(set(texts)) + [text for text in texts if text.casefold() in YES]
            unknown = np.array([text not in marks and text.casefold() not in NO | MEASURED for text in texts])
            remedy = f"Write 1 or 0, or say which labels mark a limit, as in --censored {quoted(f'{column}=A,B')}."
            self.reject(unknown[codes], column, "expected yes or no", remedy)
        return np.array([text in marks for text in texts])[codes]

    def times(self, column: str, *, fractional: bool = False) -> np.ndarray:
        """Years. A season counts as its first year; a date as its year or, if `fractional`, as a decimal year."""
        codes, cells = distinct(self.table.cells[column])
        texts = [cell for cell in cells if isinstance(cell, str) and not is_number(cell) and not is_missing(cell)]
        years = dating.seasons(self, column, texts) | dating.dates(self, column, texts, fractional)
        read = np.array([years.get(str(cell), cell) for cell in cells], dtype=object)[codes]
        times = self._numbers(column, read, required=True, what="a year, a season or a date with a four-digit year")
        dating.check_span(self, column, times)
        if not years and column == self.chosen.get("time"):
            times = self.numeric[column] = dating.by_season(self, column, times)
        return times

    def years(self, column: str) -> np.ndarray:
        """Times that must be whole years."""
        times = self.times(column)
        self.reject(times % 1 > 0, column, "the year is not a whole number", "This analysis needs whole years.")
        return times

    def reject_repeats(self, keys: dict[str, np.ndarray], remedy: str) -> None:
        """Record rows that share their values of all `keys`, which map column names to what was read from them."""
        if not self.saved and (repeated := repeats(keys.values())).any():
            first = ", ".join(label_text(np.asarray(values)[repeated][0]) for values in keys.values())
            self.problems.append(
                f"{self.table.name}, {self.rows(repeated)}: the same {listing(map(repr, keys))} appears more than "
                f"once (first: {first}). {self._telling_apart(keys)}{remedy}"
            )

    def _telling_apart(self, keys: dict[str, np.ndarray]) -> str:
        """Point to the columns of labels that would make many more of the rows distinct."""
        if "where" not in self.settings:
            return ""
        distinct_rows = len(set(zip(*keys.values(), strict=True)))
        telling = {}
        for name in self.unused[:50]:
            cells = self.table.cells[name]
            labels = [label_text(cell) for cell in dict.fromkeys(cells)]
            amounts = any(is_number(label) and "." in label.removesuffix(".0") for label in labels)
            if amounts or len(labels) > len(cells) / 3:
                continue
            if len(set(zip(*keys.values(), cells, strict=True))) > 1.3 * distinct_rows:
                telling[name] = labels
        if not telling:
            return ""
        name, labels = next(iter(telling.items()))
        differ = listing((f"{name!r} ({listing(labels, most=3)})" for name, labels in telling.items()), most=3)
        return f"The rows differ in {differ}; to keep some, give as in --where {quoted(f'{name}={labels[0]}')}. "

    def _numbers(self, column: str, raw: np.ndarray, required: bool, what: str = "a number") -> np.ndarray:
        codes, cells = distinct(raw)
        decimal = self._decimal(column, cells, raw)
        read = np.array([read_number(cell, decimal) for cell in cells], dtype=float)
        declared = [read_number(code, ".") for code in self.missing]
        absent = np.array([is_missing(c) or c in self.missing for c in cells], dtype=bool)
        absent |= np.isin(read, np.array(declared, dtype=float))
        read[absent] = np.nan
        remedy = "Correct the cell or, if it marks a missing value, declare that with --missing."
        self.reject((np.isnan(read) & ~absent)[codes], column, f"expected {what}", remedy)
        if required:
            self.reject(absent[codes], column, "the value is missing", "Fill it in or remove the row.")
        self.numeric[column] = read[codes]
        self._point_out_codes(column, read, codes)
        return read[codes]

    def _natural(self, column: str, numbers: np.ndarray) -> np.ndarray:
        """The values, or their errors or limits, on the natural scale and in one unit."""
        roles = ["value" if role == "weight" and "value" not in self.chosen else role for role in self.chosen]
        role = dict(zip(self.chosen.values(), roles, strict=True)).get(column, "")
        if self.log_unit and role in _ON_THE_VALUES_SCALE:
            too_large = abs(numbers) * self.log_unit > 69
            self.reject(too_large, column, "this is too large for a logarithm", "Check --value-scale.")
            numbers = np.exp(np.where(too_large, np.nan, numbers) * self.log_unit)
        if "unit" in self.chosen and role in (_ON_THE_VALUES_SCALE if self.log_unit else _POWER_OF_UNIT):
            numbers = numbers * conversion(self, np.isfinite(numbers))[0] ** _POWER_OF_UNIT[role]
        self.numeric[column] = numbers
        return numbers

    def _decimal(self, column: str, cells: list[Cell], raw: np.ndarray) -> str:
        if self.table.decimal:
            return self.table.decimal
        votes, ambiguous = decimal_evidence(cells)
        if ambiguous and not any(votes.values()):
            for other in self.table.cells.values():
                if all(is_number(cell) or is_missing(cell) for cell in set(other)):
                    votes = {mark: votes[mark] + n for mark, n in decimal_evidence(set(other))[0].items()}
        comma_separated_points = self.table.separator == "," and not any("," in cell for cell in ambiguous)
        if ambiguous and bool(votes["."]) == bool(votes[","]) and not comma_separated_points:
            self.reject(
                among(raw, ambiguous),
                column,
                "the mark could separate either thousands or decimals",
                "Say which is the decimal mark with --decimal point or --decimal comma.",
            )
        return "," if votes[","] > votes["."] else "."

    def _point_out_codes(self, column: str, read: np.ndarray, codes: np.ndarray) -> None:
        """`read` holds the distinct values, and `codes` each row's position among them."""
        known = np.unique(read[np.isfinite(read)])
        suspects = [value for value in (*known[:3], *known[-3:]) if looks_like_code(value)]
        others = known[~np.isin(known, suspects)]
        if not others.size or self.saved or known.tolist() == [-1, 1]:
            return
        low, high = others.min(), others.max()
        for code in dict.fromkeys(suspects):
            far_below = code < 0 and (low >= 0 or code < 3 * low)
            far_above = code > (3 if len(codes) > 7 else 10) * abs(others).max()
            far_above |= len(others) > 9 and code > high + 3 * (high - low)
            if far_below or far_above:
                self.caution(
                    f"In column {column!r}, {self.rows(read[codes] == code)}, the value {code:.10g} looks like a code "
                    f"for missing, but was read as a number. If it is a code, declare it with --missing={code:.10g}."
                )
