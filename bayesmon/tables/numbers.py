"""Numbers as they are written around Europe."""

import math
import re
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "<na>", "#n/a", "#na", "#nv", "#n/b", "#i/t"}
    | {".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "\\n", "no data"}
)

_GROUPING = " '\u2019\u00a0\u202f\u2009"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _GROUPING),
    ",": str.maketrans(",", ".", "." + _GROUPING),
}


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def read_number(cell: str | float, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is no finite number."""
    if isinstance(cell, str):
        text = cell.replace("\u2212", "-")
        if not _PATTERNS[decimal].fullmatch(text):
            return None
        value = float(text.translate(_TO_PYTHON[decimal]))
    else:
        value = float(cell)
    return value if math.isfinite(value) else None


def is_number(cell: str | float) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def decimal_evidence(cells: Iterable[str | float]) -> tuple[dict[str, int], list[str]]:
    """Count the cells that only one decimal mark can explain, and list those, like 1,234, that both can."""
    votes = {".": 0, ",": 0}
    ambiguous = []
    for cell in cells:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        with_point = read_number(cell, ".")
        with_comma = read_number(cell, ",")
        if with_point is not None and with_comma is not None:
            ambiguous.append(cell)
        elif with_point is not None or with_comma is not None:
            votes["." if with_comma is None else ","] += 1
    return votes, ambiguous


def holds_numbers(cells: Iterable[str | float]) -> bool:
    """Whether half or more of the cells that hold anything are numbers."""
    counts = Counter(cell for cell in cells if not is_missing(cell))
    return bool(counts) and 2 * sum(n for cell, n in counts.items() if is_number(cell)) >= counts.total()


def looks_like_code(value: float) -> bool:
    """Whether a number is of the kind that stands for a missing value: -1, -9, 99, 999.99, -8888 or 1e20."""
    digits = f"{abs(value):.10g}".replace(".", "")
    nines = set(digits) == {"9"} and (len(digits) > 1 or value < 0) and abs(value) > 1
    return nines or value in (-1, -888, -8888, -777, -7777, 888, 8888, -32768, 32767) or abs(value) >= 1e20
