"""Reading a table's columns as labels, numbers, flags and times."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables import dating
from bayesmon.tables.choosing import Chooser
from bayesmon.tables.marks import absence_marks, below_marks
from bayesmon.tables.names import THING_WORDS, is_total, label_text, says_percent, words_of
from bayesmon.tables.numbers import decimal_evidence, is_missing, is_number, looks_like_code, read_number
from bayesmon.tables.table import Cell, Table, among, distinct, repeats
from bayesmon.tables.text import CODE_PAGES
from bayesmon.tables.times import heading_year, with_dashes
from bayesmon.tables.units import conversion

_POWER_OF_UNIT = {"value": 1, "se": 1, "sd": 1, "lower": 1, "upper": 1, "variance": 2}
_ON_THE_VALUES_SCALE = ("value", "lower", "upper")
_MOST_CODES = 4
_MOST_NUMBERED = 60
_RETYPE = "Other rows have it in another encoding. Type it again."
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
    zero_rows, missing_rows
        The numbers of the rows that --zero-where and --missing-where name.
    members
        Where several rows of the file became one, their numbers by that of the row that stands for them.
    side
        Once limits have been read: -1 for a value below one, 1 for a value above one, and otherwise 0.
    months
        Each row's month from 1 to 12, if the analysis allows for the time of year.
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
        self.whole = table
        self.missing = missing
        self.season_start = season_start
        self.summed = summed
        self.apart = apart
        self.log_unit = _LOG_UNITS.get(value_scale or "", 0.0)
        self.numeric: dict[str, np.ndarray] = {}
        self.labelled: dict[str, np.ndarray] = {}
        self.series: list[str] = []
        self.stacked: list[str] = []
        self.zero_rows = np.zeros(0, dtype=int)
        self.missing_rows = np.zeros(0, dtype=int)
        self.members: dict[int, list[int]] = {}
        self.side: np.ndarray | None = None
        self.months: np.ndarray | None = None
        self.errors: np.ndarray | None = None
        self.confidence = 0.95
        self.find("unit", unit)

    def turn_to(self, table: Table) -> None:
        """Go on with another shape or part of the table."""
        self.table = table
        self.numeric = {}
        self.labelled = {}
        self._reported = {}

    @property
    def unused(self) -> list[str]:
        """The columns that have no role and have not been read."""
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
            text = f"In column {column!r}, {listing(map(repr, totals))} is treated like any other label."
            remedy = Remedy("If it sums up the others, which then count twice", {"where": f"{column}!={totals[0]}"})
            (self.caution if added else self.note)(Message(text, remedy))
        if alike := [text for text in dict.fromkeys(texts) if spellings[text.casefold()] > 1]:
            self.note(
                f"In column {column!r}, {listing(map(repr, alike))} differ only in letter case and are kept apart. "
                "If they are the same, spell them alike."
            )
        if garbled := _in_two_encodings(texts):
            self.reject(among(self.table.cells[column], garbled), column, "the label is garbled", _RETYPE)
        labels = self.labelled[column] = np.array(texts, dtype=object)[codes]
        if required:
            self.reject(labels == "", column, "the label is empty", "Fill it in or remove the row.")
        return labels

    def numbers(self, column: str, *, required: bool = False) -> np.ndarray:
        """Floats, with NaN where the value is missing."""
        return self.natural(column, self.parsed(column, self.cells(column), required=required))

    def cells(self, column: str) -> np.ndarray:
        """A column's cells; if it holds the values, as --zero-where and --missing-where would have them."""
        cells = self.table.cells[column]
        if not (self._role(column) == "value" or column in (*self.series, *self.stacked) or heading_year(column)):
            return cells
        absent = np.isin(self.table.rows, self.zero_rows)
        if absent.any():
            cells = np.where(absent & ~among(cells, filter(is_number, set(cells))), 0, cells)
        return np.where(np.isin(self.table.rows, self.missing_rows), "", cells) if len(self.missing_rows) else cells

    def shares(self, column: str, *, as_written: bool = False) -> np.ndarray:
        """Floats, divided by 100 where the cell or the header says that they are percentages."""
        cells = self.table.cells[column]
        marked = np.array([isinstance(cell, str) and cell.endswith("%") for cell in cells])
        bare = cells.copy()
        bare[marked] = [cell[:-1].strip() for cell in cells[marked]]
        numbers = self.parsed(column, bare)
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

    def times(self, column: str, *, fractional: bool = False) -> np.ndarray:
        """Years. A season counts as its first year; a date as its year or, if `fractional`, as a decimal year."""
        codes, cells = distinct(self.table.cells[column])
        cells = [with_dashes(cell) for cell in cells]
        texts = [cell for cell in cells if isinstance(cell, str) and not is_number(cell) and not is_missing(cell)]
        years = dating.dates(self, column, texts, fractional)
        years |= dating.seasons(self, column, [text for text in texts if text not in years])
        read = np.array([years.get(str(cell), cell) for cell in cells], dtype=object)[codes]
        times = self.parsed(column, read, required=True, what="a year, a season or a date with a four-digit year")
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
            text = (
                f"{self.table.name}, {self.rows(repeated)}: the same {listing(map(repr, keys))} appears more than "
                f"once (first: {first})."
            )
            self.problems.append(Message(text, self._telling_apart(keys), remedy))

    def _telling_apart(self, keys: dict[str, np.ndarray]) -> str | None:
        """Point to the columns of labels that would make many more of the rows distinct."""
        if "where" not in self.settings:
            return None
        distinct_rows = len(set(zip(*keys.values(), strict=True)))
        telling = {}
        for name in [name for name in self.unused if name not in self.settled][:50]:
            cells = self.table.cells[name]
            labels = [label_text(cell) for cell in dict.fromkeys(cells)]
            amounts = any(is_number(label) and "." in label.removesuffix(".0") for label in labels)
            amounts = amounts or (len(labels) > _MOST_NUMBERED and all(map(is_number, filter(None, labels))))
            if amounts or len(labels) > len(cells) / 3:
                continue
            if (count := len(set(zip(*keys.values(), cells, strict=True)))) > 1.3 * distinct_rows:
                telling[name] = (count, labels)
        if not telling:
            return None
        differ = listing((f"{name!r} ({listing(labels, most=3)})" for name, (_, labels) in telling.items()), most=3)
        name = max(telling, key=lambda name: telling[name][0])
        count, labels = telling[name]
        remedies = [Remedy("To keep one of them", {"where": f"{name}={next(filter(None, labels))}"})]
        if count == len(self.table) and "site" in self.chosen and not words_of(name) & THING_WORDS:
            remedies.append(Remedy("To take them as different sites", {"site": f"{name},{self.chosen['site']}"}))
        elif count == len(self.table) and self.apart == "group":
            groups = ",".join([*filter(None, [self.chosen.get("group")]), name])
            remedies.append(Remedy("To analyse each on its own", {"group": groups}))
        return Message(f"The rows differ in {differ}.", *remedies)

    def parsed(self, column: str, raw: np.ndarray, *, required: bool = False, what: str = "a number") -> np.ndarray:
        """The numbers in `raw`, which stands for the cells of a column, as they are written."""
        codes, cells = distinct(raw)
        decimal = self._decimal(column, cells, raw)
        read = np.array([read_number(cell, decimal) for cell in cells], dtype=float)
        declared = [read_number(code, ".") for code in self.missing]
        absent = np.array([is_missing(c) or c in self.missing for c in cells], dtype=bool)
        absent |= np.isin(read, np.array(declared, dtype=float))
        read[absent] = np.nan
        if (unread := np.isnan(read) & ~absent).any():
            words = [str(cell) for cell, bad in zip(cells, unread, strict=True) if bad]
            self.reject(unread[codes], column, f"expected {what}", *self._for_words(column, words, required))
        if required:
            self.reject(absent[codes], column, "the value is missing", "Fill it in or remove the row.")
        self.numeric[column] = read[codes]
        self._point_out_codes(column, read, codes)
        return read[codes]

    def _for_words(self, column: str, words: list[str], required: bool) -> list[str | Remedy]:
        """What to do about words among numbers. Those that stand for a low value must not be left out as missing."""
        if absences := absence_marks(words) if self.summed and self._role(column) == "value" else []:
            return [Remedy("If none were found there", {"zero_where": f"{column}={','.join(absences)}"})]
        if any(word.startswith(("<", ">")) for word in words) or (below_marks(words) and not self.summed):
            return ["Leaving out values beyond a limit would bias the trend. The regression analysis takes them."]
        if required or len(words) > _MOST_CODES or any(re.search(r"^[^#]*[\d,]", word) for word in words):
            return ["Correct the cell."]
        missing = Remedy("If that means no measurement was made", {"missing": ",".join([*self.missing, *words])})
        if below_marks(words) and self._role(column) == "value":
            return [Remedy("If none were found there", {"zero_where": f"{column}={','.join(words)}"}), missing]
        return ["Correct the cell.", missing]

    def _role(self, column: str) -> str:
        """The role of a column, or "". In `growth` the weight is the value."""
        roles = ["value" if role == "weight" and "value" not in self.chosen else role for role in self.chosen]
        return dict(zip(self.chosen.values(), roles, strict=True)).get(column, "")

    def natural(self, column: str, numbers: np.ndarray) -> np.ndarray:
        """The values, or their errors or limits, on the natural scale and in one unit."""
        role = self._role(column)
        if self.log_unit and role in _ON_THE_VALUES_SCALE:
            too_large = abs(numbers) * self.log_unit > 69
            self.reject(too_large, column, "this is too large for a logarithm", "Check --value-scale.")
            numbers = np.exp(np.where(too_large, np.nan, numbers) * self.log_unit)
        if "unit" in self.chosen and role in (_ON_THE_VALUES_SCALE if self.log_unit else _POWER_OF_UNIT):
            numbers = numbers * conversion(self, np.isfinite(numbers))[0] ** _POWER_OF_UNIT[role]
        self.numeric[column] = numbers
        return numbers

    def _decimal(self, column: str, cells: list[Cell], raw: np.ndarray) -> str:
        """The decimal mark of a column's distinct `cells`. If they are like 1,234, the other columns decide."""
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
                Remedy("If the decimal mark is a point", {"decimal": "point"}),
                Remedy("If it is a comma", {"decimal": "comma"}),
            )
        return "," if votes[","] > votes["."] else "."

    def _point_out_codes(self, column: str, read: np.ndarray, codes: np.ndarray) -> None:
        """Caution about a number such as -9 or 999 that lies far from all others.

        `read` holds the distinct values, and `codes` each row's position among them.
        """
        known = np.unique(read[np.isfinite(read)])
        suspects = [value for value in (*known[:3], *known[-3:]) if looks_like_code(value)]
        others = known[~np.isin(known, suspects)]
        if not others.size or self.saved or known.tolist() == [-1, 1]:
            return
        low = others.min()
        high = others.max()
        for code in dict.fromkeys(suspects):
            far_below = code < 0 and (low >= 0 or code < 3 * low)
            far_above = code > (3 if len(codes) > 7 else 10) * abs(others).max()
            far_above |= len(others) > 9 and code > high + 3 * (high - low)
            if far_below or far_above:
                text = (
                    f"In column {column!r}, {self.rows(read[codes] == code)}, the value {code:.10g} looks like a code "
                    "for missing, but was read as a number."
                )
                declared = ",".join([*self.missing, f"{code:.10g}"])
                self.caution(Message(text, Remedy("If it is a code", {"missing": declared})))


def _in_two_encodings(labels: list[str]) -> list[str]:
    """Labels that are another's letters in UTF-8, read as a code page. One site would be taken for two."""
    accented = {label for label in labels if not label.isascii()}
    misread = {label.encode(errors="ignore").decode(page, "ignore") for label in accented for page in CODE_PAGES}
    return sorted(accented & misread)
