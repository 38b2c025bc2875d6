"""Units of mass, concentration and number, as they are written in cells and headings."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmon.errors import Remedy, listing
from bayesmon.tables.names import label_text, words_of
from bayesmon.tables.table import distinct

if TYPE_CHECKING:
    from bayesmon.tables.columns import Columns

_GRAMS = {"fg": 1e-15, "pg": 1e-12, "ng": 1e-9, "ug": 1e-6, "mcg": 1e-6, "mg": 1e-3, "g": 1.0, "kg": 1e3}
_GRAMS |= dict.fromkeys(("t", "mt", "tonne", "tonnes"), 1e6) | {"kt": 1e9, "lb": 453.59237, "lbs": 453.59237}
_GRAMS |= {"gram": 1.0, "grams": 1.0, "kilograms": 1e3, "kilogram": 1e3}
_GRAMS |= {"megatonne": 1e12, "milligram": 1e-3, "microgram": 1e-6, "nanogram": 1e-9}
_SIZES = {
    "mass": _GRAMS,
    "volume": {"ml": 1e-3, "dl": 0.1, "l": 1.0, "dm3": 1.0, "m3": 1e3, "megalitre": 1e6},
    "area": {"m2": 1.0, "ha": 1e4, "km2": 1e6, "nm2": 1852.0**2},
    "length": {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3},
    "amount": {"pmol": 1e-12, "nmol": 1e-9, "umol": 1e-6, "mmol": 1e-3, "mol": 1.0},
    "number": {"n": 1.0, "individuals": 1.0, "ind": 1.0, "numbers": 1.0, "thousands": 1e3, "millions": 1e6},
    "activity": {"mbq": 1e-3, "bq": 1.0, "kbq": 1e3, "megabecquerel": 1e6},
    "time": {"min": 1 / 60, "h": 1.0, "hr": 1.0, "hour": 1.0},
    "haul": {"tow": 1.0, "haul": 1.0},
}
_SIMPLE = {name: (kind, size) for kind, sizes in _SIZES.items() for name, size in sizes.items()}
_PARTS = {"ppm": "mg/kg", "ppb": "ug/kg"}
_BASES = {
    "wet": r"w\.?w\.?t?|f\.?w\.?|(wet|fresh)( ?(weight|wt|mass))?|vv|fg",
    "dry": r"d\.?w\.?t?|d\.?m\.?|dry( ?(weight|wt|mass|matter))?|ts|tv|ds|tg",
    "lipid": r"l\.?w\.?t?|(lipid|fat)( ?(weight|wt|mass))?",
}
_MEGA = {"Mg": "t", "Mt": "megatonne", "ML": "megalitre", "MBq": "megabecquerel", "Gg": "kt"}
"""Symbols whose letter case matters. In a unit written all in capitals, M is still milli."""
_UNIT_WORDS = {"unit", "units", "uom", "munit", "eenheid", "einheit", "unite", "enhet"}
_NO_SUBJECT = {"code", "measure", "value", "of", "a", "name"}
_UNIT = re.compile(r"([a-z]+\d?)(?:\s*(?:/| per )\s*([a-z]+\d?)|[ .*\u00b7]([a-z]+)\^?-(\d))?(?:[ ,_(]+([a-z. ]+)\)?)?")


@dataclass(frozen=True)
class Unit:
    """Units of the same `kind` differ only in `size`."""

    kind: tuple[str, ...]
    size: float


def read_unit(text: str) -> Unit | None:
    """The unit that a text such as "µg/kg ww" or "mg kg-1" names, if any."""
    text = unicodedata.normalize("NFKC", text)
    # Mg/L and Mg/kg are a spreadsheet's capital on a concentration: nothing holds a tonne in a litre.
    if not text.isupper() and not re.match(r"Mg\W+(per )?(k?g|[md]?l)\b", text, re.IGNORECASE):
        text = re.sub(r"[A-Za-z]+", lambda word: _MEGA.get(word[0], word[0]), text)
    plain = text.casefold().replace("\u03bc", "u").replace("\u2212", "-").strip()
    match = _UNIT.fullmatch(_PARTS.get(plain[:3], plain[:3]) + plain[3:])
    if match is None:
        return None
    above, below, inverted, power, rest = match.groups()
    below = below or (inverted and inverted + power.replace("1", ""))
    basis = next((name for name, pattern in _BASES.items() if re.fullmatch(pattern, rest or "")), "")
    if above not in _SIMPLE or (below and below not in _SIMPLE) or (rest and not basis):
        return None
    kind, size = _SIMPLE[above]
    per, divisor = _SIMPLE[below] if below else ("", 1.0)
    return Unit((kind, per, basis), size / divisor)


def read_basis(text: str) -> str:
    """Which weight a label or a unit such as "ng/g dw" refers to: "wet", "dry", "lipid", or "" if it names none."""
    if unit := read_unit(text):
        return unit.kind[-1]
    letters = {"w": "wet", "d": "dry", "l": "lipid"}
    named = (name for name, pattern in _BASES.items() if re.fullmatch(pattern, text.casefold().replace("_", " ")))
    return letters.get(text.casefold()) or next(named, "")


def without_basis(unit: str) -> str:
    """Such as "ng/g" for "ng/g (dry weight)"."""
    return re.sub(rf"[ ,_(]+({'|'.join(_BASES.values())})\)?$", "", unit, flags=re.IGNORECASE)


def is_unit_of(columns: Columns, name: str, owner: str) -> bool:
    """Whether a column of units can be about the column `owner`, as altitude_unit cannot beside an altitude."""
    subject = words_of(name) - _UNIT_WORDS - _NO_SUBJECT
    if subject <= words_of(owner) or not words_of(name) & _UNIT_WORDS:
        return True
    return not any(subject <= words_of(other) for other in columns.whole.cells if not words_of(other) & _UNIT_WORDS)


def unit_column(columns: Columns, owner: str, *, own: bool = False) -> str | None:
    """The column that is headed as the units of `owner`. With `own`, the heading must name it."""
    headed = [name for name in columns.names if words_of(name) & _UNIT_WORDS and is_unit_of(columns, name, owner)]
    subjects = {name: words_of(name) - _UNIT_WORDS - _NO_SUBJECT for name in headed}
    named = [name for name, subject in subjects.items() if subject and subject <= words_of(owner)]
    return next(iter(named if own else named + headed), None)


def conversion(columns: Columns, rows: np.ndarray) -> tuple[np.ndarray, str]:
    """The factor that takes each row to the unit asked for or else the commonest, and that unit. `rows` need one."""
    column = columns.chosen["unit"]
    codes, cells = distinct(columns.table.cells[column])
    texts = [label_text(cell) for cell in cells]
    counts = Counter(texts[code] for code in codes[::-1] if texts[code])
    wanted = columns.given_labels.get(column) or max(counts, key=counts.__getitem__, default="")
    target = read_unit(wanted)
    factors = np.full(len(texts), np.nan)
    compared = 2 if columns.chosen.get("basis") == column else 3  # the bases are then converted afterwards
    for i, text in enumerate(texts):
        unit = read_unit(text)
        if text == wanted:
            factors[i] = 1
        elif unit and target and unit.kind[:compared] == target.kind[:compared]:
            factors[i] = float(f"{unit.size / target.size:.12g}")
    remedies = "Convert the value yourself.", Remedy("To keep one unit", {"where": f"{column}={wanted}"})
    columns.reject(rows & np.isnan(factors[codes]), column, f"the unit cannot be converted to {wanted!r}", *remedies)
    if (other := rows & (factors[codes] != 1) & np.isfinite(factors[codes])).any():
        given = listing(dict.fromkeys(texts[code] for code in codes[other]))
        columns.note(
            f"By column {column!r}, the values in {given} were converted to {wanted}, the unit of all results."
        )
    return factors[codes], wanted


def unit_in_heading(heading: str) -> str:
    """The unit in a heading such as "Hg (ng/g)" or "conc_mg_kg", or ""."""
    if bracket := re.search(r"[(\[]([^()\[\]]+)[)\]]$", heading):
        return bracket[1].strip() if read_unit(bracket[1]) else ""
    words = re.split(r"[_ ]+", heading)
    for start in range(1, len(words)):
        tail = [word for word in words[start:] if word != "per"]
        for text in (f"{'/'.join(tail[:2])} {' '.join(tail[2:])}".strip(), " ".join(tail)):
            if text not in ("n", "m", "h", "t", "min") and read_unit(text):
                return text
    return ""
