"""Finding the table among the titles, notes and totals around it."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise, zip_longest

import numpy as np

from bayesmon import limits
from bayesmon.errors import InputError, listing
from bayesmon.tables.names import MONTH_NAMES, TIME_NAMES, column_letter, is_total, label_text, plain_name, says_percent
from bayesmon.tables.numbers import is_missing, is_number
from bayesmon.tables.table import Cell, Table
from bayesmon.tables.times import heading_year, is_time_text, is_year
from bayesmon.tables.units import read_unit

type Rows = list[tuple[int, list[Cell]]]
"""Rows that hold anything, each with its number in the spreadsheet."""

_SAMPLE_ROWS = 300
_NOTE = re.compile(r"[*\u2020\u00a9]|#\D|(source|note|bron|quelle|kilde|fuente)s?\s*:", re.IGNORECASE)


def arrange(
    grid: list[list[Cell]],
    name: str,
    *,
    header_row: int | None,
    separator: str | None,
    percentages: Collection[tuple[int, int]] = (),
) -> Table:
    """The table in a sheet or, if there is a `separator`, in a text file. Whatever is passed over gets a notice.

    `percentages` are the places in the grid where a spreadsheet shows a share as a percentage.
    """
    rows: Rows = [(number, row) for number, row in enumerate(grid, 1) if row.count("") < len(row)]
    if not rows:
        raise InputError(f"{name} is empty.")
    width = max(len(row) for _, row in rows)
    limits.refuse_above(limits.COLUMNS, width, f"{name} has {{}} columns", "Keep only those that are needed.")
    limits.refuse_above(limits.TABLE_CELLS, width * len(rows), f"{name} spans {{}} cells", "Remove stray cells.")
    numbers = [number for number, _ in rows]
    if header_row is not None and header_row not in numbers:
        raise InputError(f"{name}: row {header_row} is empty, so it cannot be the header (--header-row).")
    top = _find_header(rows[:_SAMPLE_ROWS], name) if header_row is None else numbers.index(header_row)
    header = _uncommented(rows[top][1], separator)
    body, passed = _without_notes(rows[top + 1 :], header)
    if not body:
        raise InputError(f"{name} has no data under the column names in row {numbers[top]}.")

    notices = [_passed_over(name, kind, some) for kind, some in ({"title": rows[:top]} | passed).items() if some]
    if _holds_units(body):
        (number, units), *body = body
        notices.append(f"In {name}, row {number} was read as the units of the columns.")
        header = [_with_unit(title, unit) for title, unit in zip_longest(header, units[: len(header)], fillvalue="")]
    if separator:
        if _has_row_names(header, body, separator):
            header = ["", *header]
        notices += _check_lengths(body, len(header), name, separator)
    cells = np.full((len(body), width), "", dtype=object)
    for place, (_, row) in zip(cells, body, strict=True):
        place[: len(row)] = row
    body_rows = np.array([number for number, _ in body])
    header = [*header, *[""] * width][:width]
    parts = list(cells.T)
    columns = name_columns(header, parts, name, notices)
    fractions = [
        title
        for title, column in columns.items()
        if percentages and says_percent(title)
        for place in range(width)
        if parts[place] is column and _all_fractions(column, [(row - 1, place) in percentages for row in body_rows])
    ]
    understood = f"column names in row {numbers[top]}"
    return Table(
        name,
        columns,
        body_rows,
        separator=separator,
        understood=understood,
        notices=tuple(notices),
        fractions=tuple(fractions),
    )


def _holds_units(body: Rows) -> bool:
    """Whether the first row has no value, but words above columns of numbers, a unit among them; or only dashes."""
    if len(body) < 3 or any(map(_is_value, body[0][1])):
        return False
    words = {place: str(cell).strip("()[] ") for place, cell in enumerate(body[0][1]) if not is_missing(cell)}
    numeric = {place for _, row in body[1:_SAMPLE_ROWS] for place, cell in enumerate(row) if _is_value(cell)}
    if not words:
        return "-" in body[0][1]
    return set(words) <= numeric and any(word == "%" or read_unit(word) for word in words.values())


def _with_unit(title: Cell, unit: Cell) -> Cell:
    word = str(unit).strip("()[] ")
    return f"{title} ({word})" if _is_text(title) and (word == "%" or read_unit(word)) else title


def _all_fractions(column: np.ndarray, shown: list[bool]) -> bool:
    """Whether all a column's numbers are shown as percentages. If only some are, those are changed to what is shown."""
    numbers = np.array([not isinstance(cell, str) for cell in column])
    if np.array(shown)[numbers].all():
        return bool(numbers.any())
    column[numbers & shown] *= 100
    return False


def _has_row_names(header: list[Cell], body: Rows, separator: str) -> bool:
    """R's write.table gives its row names no cell in the header."""
    if any(len(row) != len(header) + 1 for _, row in body) or not any(row[-1] for _, row in body):
        return False
    names = [label_text(row[0]) for _, row in body]
    if names == [str(i) for i in range(1, len(body) + 1)]:
        return True
    # Other numbers may be data in rows that a decimal comma, or a space between thousands, has made too long.
    timed = any(plain_name(str(title)) in TIME_NAMES for title in header)
    plain = all(map(_is_text, names)) or (all(map(is_year, names)) and not timed and separator != ",")
    rising = (
        all(name.isdecimal() and len(name) < 9 for name in names)
        and timed
        and all(is_year(row[1]) for _, row in body)
        and not all(map(is_year, names))
    )
    return len(set(names)) == len(names) > 1 and (plain or rising)


def name_columns(header: list[Cell], columns: list[np.ndarray], name: str, notices: list[str]) -> dict[str, np.ndarray]:
    """Give every column that holds anything a name of its own. Unnamed row numbers, as R writes them, are left out."""
    titles = [" ".join(label_text(cell).split()) for cell in header]
    repeats = Counter(titles)
    named = {}
    for i, (title, column) in enumerate(zip(titles, columns, strict=True)):
        if not title:
            if (column == "").all() or (i == 0 and _row_numbers(column) and not _only_names(titles, columns)):
                continue
            notices.append(
                f"In {name}, column {column_letter(i)} has no name, and is called 'column {column_letter(i)}'."
            )
            title = f"column {column_letter(i)}"
        elif repeats[title] > 1:
            if is_number(title) or is_time_text(title):
                raise InputError(f"{name}: more than one column is headed {title}. Correct or remove one of them.")
            title = f"{title} (column {column_letter(i)})"
        named[title if title not in named else f"{title} ({i + 1})"] = column
    if not named:
        raise InputError(f"{name} has no columns of data.")
    return named


def _only_names(titles: list[str], columns: list[np.ndarray]) -> bool:
    """Whether row numbers are all that names the rows of a table with a column for each year."""
    others = [i for i, title in enumerate(titles) if title and heading_year(title) is None]
    if sum(heading_year(title) is not None for title in titles) < 2:
        return False
    if any(plain_name(titles[i]) in (*TIME_NAMES, *MONTH_NAMES) for i in others):
        return False
    return not others or len(set(columns[others[0]])) < len(columns[0]) or all(map(is_number, columns[others[0]]))


def _row_numbers(column: np.ndarray) -> bool:
    """Whether a column counts up from 0 or 1."""
    return label_text(column[0]) in ("0", "1") and all(
        label_text(cell) == str(i) for i, cell in enumerate(column, int(label_text(column[0])))
    )


def _is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date, also with < or %."""
    return is_number(cell) or is_time_text(cell) or (isinstance(cell, str) and is_number(cell.strip("<% ")))


def _is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _years_across(row: list[Cell]) -> bool:
    """Whether these could be the column names of a wide table."""
    values = [cell for cell in row if _is_value(cell)]
    if len(values) < 2 or not all(is_year(cell) or is_time_text(cell) for cell in values):
        return False
    steps = [float(b) - float(a) for a, b in pairwise(filter(is_year, values))]
    return all(abs(step) <= 20 for step in steps) and (len(values) > 2 or not (0 in steps or _is_value(row[0])))


def _find_header(rows: Rows, name: str) -> int:
    """Of the rows above the first data, the one that names a year or, failing that, most of the data's columns."""
    lower = [row for _, row in rows[len(rows) // 3 :]]
    lower = [row for row in lower if any(map(_is_value, row))] or lower
    filled = Counter(i for row in lower for i, cell in enumerate(row) if cell != "")
    values = Counter(i for row in lower for i, cell in enumerate(row) if not _is_text(cell) and cell != "")
    numeric = {i for i in filled if values[i] >= filled[i] / 2}

    def score(row: list[Cell]) -> tuple[bool, float]:
        """A row with no word above a column of numbers is data, unless it lists years."""
        words = {i for i, cell in enumerate(row) if _is_text(cell)}
        years = _years_across(row)
        if numeric and not numeric & words and not years:
            return False, 0
        names = sum(1 if years or i in words else 0.5 for i, cell in enumerate(row) if i in filled and cell != "")
        timed = any(plain_name(str(row[i])) in TIME_NAMES for i in words)
        return timed and names > len(filled) / 2 and not any(map(_is_value, row)), names

    best = None
    highest = (False, 0.0)
    data: list[int] = []
    for position, (_, row) in enumerate(rows):
        found = score(row)
        has_values = any(map(_is_value, row))
        if found > highest or (found == highest and found[1] and numeric and not has_values and not data):
            best = position
            highest = found
        elif has_values and sum(not _is_text(c) and c != "" for c in row) > len(numeric) / 2:
            if highest[1] > len(filled) / 2:
                break
            data += [] if _NOTE.match(str(row[0])) else [position]
    if best is None or sum(position < best for position in data) > 1:
        raise InputError(
            f"{name}: no row of column names was found above the data. Add one, or give its number with --header-row."
        )
    return best


def _uncommented(header: list[Cell], separator: str | None) -> list[Cell]:
    """Some programs write the column names as a comment."""
    first = str(header[0])
    if first == "#" and separator == " ":
        return header[1:]
    return [first.lstrip("# "), *header[1:]] if first.startswith("#") and first.lstrip("# ") else header


def _without_notes(rows: Rows, header: list[Cell]) -> tuple[Rows, dict[str, Rows]]:
    """The rows of data, and by their kind the rows passed over: repeated headers, notes and totals."""
    passed: dict[str, Rows] = {"repeat": [], "note": [], "total": []}
    body: Rows = []
    for number, row in rows:
        first = row[0]
        if first == header[0] and row == header and any(map(_is_text, row)):
            passed["repeat"].append((number, row))
        elif isinstance(first, str) and first[:1] == "#" and not is_missing(first) and not any(map(_is_value, row)):
            passed["note"].append((number, row))
        else:
            body.append((number, row))
    while len(body) > 1 and (kind := _footer(body)):
        passed[kind].append(body.pop())
    return body, passed


def _footer(body: Rows) -> str | None:
    """What the last row is, if it is not data."""
    number, row = body[-1]
    place, first = next((i, cell) for i, cell in enumerate(row) if cell != "")
    if not _is_text(first):
        return None
    above = [other[place] for _, other in body[-_SAMPLE_ROWS:-1] if place < len(other)]
    if first in above:
        return None
    if is_total(first):
        return "total"
    among_values = sum(map(_is_value, above)) > len(above) / 2
    prose = " " in str(first) or among_values or number > body[-2][0] + 1
    only_words = all(cell == "" or _is_text(cell) for cell in row)
    marked = _NOTE.match(str(first)) and (among_values or sum(map(_is_value, row)) < 2)
    return "note" if marked or (only_words and prose and any(map(_is_value, body[0][1]))) else None


def _passed_over(name: str, kind: str, rows: Rows) -> str:
    """The notice about rows of one kind that are not data."""
    rows = sorted(rows, key=lambda row: row[0])
    what = {
        "title": "above the column names",
        "repeat": "the column names again",
        "note": "a note, not data",
        "total": "a total of other rows",
    }[kind]
    text = " ".join(label_text(cell) for cell in rows[0][1] if cell != "")
    shown = text if len(text) <= 50 else f"{text[:47]}..."
    return f"In {name}, {_numbers(rows)} {'is' if len(rows) == 1 else 'are'} passed over as {what}: {shown!r}."


def _numbers(rows: Rows) -> str:
    return f"row{'s' if len(rows) > 1 else ''} {listing(number for number, _ in rows)}"


def _check_lengths(body: Rows, width: int, name: str, separator: str) -> list[str]:
    """In a text file, a row of another length may have its values under the wrong names."""
    if long := [(number, row) for number, row in body if len(row) > width and any(row[width:])]:
        raise InputError(
            f"{name}, {_numbers(long)}: there are more cells than the {width} column names. Put quotes around any "
            f"value that contains {separator!r}, or name every column. If the file was misread, give --separator or "
            "--header-row."
        )
    short = [(number, row) for number, row in body if len(row) < width]
    if short and separator == " ":
        raise InputError(
            f"{name}, {_numbers(short)}: there are fewer cells than the {width} column names, and spaces cannot show "
            "which is absent. Write NA for a missing value."
        )
    if short == body[-1:] and len(body) > 1:
        raise InputError(
            f"{name}, {_numbers(short)}: the last row stops short, as if the file were cut off. Copy the file again, "
            "or complete the row."
        )
    return [f"In {name}, cells are absent from the end of {_numbers(short)}, and count as empty."] if short else []
