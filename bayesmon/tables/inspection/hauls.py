"""Rows that are taken as tows, but are the lengths, sexes or single fish of fewer hauls."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding, centred, combined, varies_within
from bayesmon.tables.names import FLEET_WORDS, THING_WORDS, names_hauls

_PLACE_WORDS = {"lat", "latitude", "lon", "long", "longitude", "depth", "date", "day", "month", "duration", "swept"}
_PART_WORDS = {
    "length",
    "len",
    "lngt",
    "size",
    "age",
    "sex",
    "stage",
    "maturity",
    "fish",
    "specimen",
    "category",
    "cat",
}
_SEXES = {"m", "f", "u", "b", "j", "male", "female", "unknown", "unsexed", "juvenile", "adult", ""}
_FEWEST_COLLISIONS = 10
"""So many chance repeats of a pair of labels would hardly all be absent."""


def several_rows(evidence: Evidence) -> Iterator[Finding]:
    """A column that numbers hauls, by its name or by how the other columns behave within it."""
    if evidence.kind != "tows" or not evidence.can_set("haul"):
        return
    for column in sorted(evidence.unused, key=lambda column: not names_hauls(column.name)):
        if finding := _as_hauls(evidence, column):
            yield finding
            return


def _as_hauls(evidence: Evidence, column: Column) -> Finding | None:
    """A finding if the column groups the rows into hauls.

    Within a haul, no place, date or species varies. What does vary are its parts, such as lengths or sexes.
    """
    named = names_hauls(column.name)
    hauls = combined(evidence.series_years, column.codes)
    together = np.count_nonzero(np.diff(hauls)) == hauls.max()
    if (
        column.rows([""]).mean() > 0.1
        or hauls.max() in (evidence.series_years.max(), len(hauls) - 1)
        or column.words & _PART_WORDS
    ):
        return None
    fleet = [other for other in _varying(evidence, hauls) if other.words & FLEET_WORDS]
    hauls = combined(hauls, *(other.codes for other in fleet))
    varying = _varying(evidence, hauls)
    several = np.bincount(hauls)[hauls] > 1
    if not several.any() or any(other.words & (_PLACE_WORDS | THING_WORDS) for other in varying):
        return None

    parts = [other for other in varying if other.words & _PART_WORDS or {x.casefold() for x in other.labels} <= _SEXES]
    classes = [other for other in varying if _one_row_each(evidence, hauls, other)]
    repeated = bool(varying) and _repeats_total(evidence, hauls, several)
    shown = (repeated and bool(classes)) or any(other in parts for other in classes)
    if not (named or shown or (together and (repeated or classes))):
        return None
    # Labels that are no sexes or sizes could be species, which must not be added up unasked.
    unknown = [other for other in varying if other not in parts and len(other.labels) < len(hauls) / 3]
    unknown = [other for other in unknown if other.numbers is None or len(other.labels) <= 4]
    evident = (shown or (named and several.mean() > 0.2)) and (repeated or not unknown)
    setting = {"haul": ",".join(other.name for other in (*fleet, column))}
    differ = f", which differ in {listing((repr(other.name) for other in varying), most=3)}" if varying else ""
    text = (
        f"By column {column.name!r}, the {len(hauls):,} rows are of {hauls.max() + 1:,} hauls{differ}. Each row was "
        "taken as a tow, which gives the wrong mean catch."
    )
    otherwise = Remedy("If each row is a tow", {"haul": "none"})
    return Finding(
        Message(text, Remedy("To make one tow of each", setting), otherwise),
        settings=setting if evident else {},
        done=Message(f"Column {column.name!r} was taken to number the hauls.", otherwise),
    )


def _varying(evidence: Evidence, hauls: np.ndarray) -> list[Column]:
    """The unused columns that differ within some haul."""
    return [other for other in evidence.unused if varies_within(other.codes, hauls)]


def _one_row_each(evidence: Evidence, hauls: np.ndarray, other: Column) -> bool:
    """Whether no haul has one of the other column's labels twice, though chance would often have it so.

    The expected number of repeats is the pairs of rows that share a haul, times the share of a year's pairs of rows
    that share a label.
    """
    if combined(hauls, other.codes).max() + 1 < len(hauls):
        return False
    share = _pairs(combined(evidence.series_years, other.codes)) / _pairs(evidence.series_years)
    return _pairs(hauls) * share > _FEWEST_COLLISIONS


def _pairs(groups: np.ndarray) -> float:
    """The number of pairs of rows that share a group."""
    sizes = np.bincount(groups)
    return float(sizes @ (sizes - 1)) / 2


def _repeats_total(evidence: Evidence, hauls: np.ndarray, several: np.ndarray) -> bool:
    """Whether every row of a haul has the same value. `several` marks the rows of hauls with more than one."""
    caught = evidence.values > 0
    alike = abs(centred(evidence.values, hauls)).max() <= 1e-9 * evidence.values.max()
    return bool(alike and several[caught].mean() > 0.5 and len(np.unique(evidence.values[several])) > 5)


def empty_hauls(evidence: Evidence) -> Iterator[Finding]:
    """Hauls that caught none of the chosen species, and so were lost when its rows were chosen."""
    columns = evidence.columns
    if evidence.kind != "tows" or not columns.settled or evidence.values.min() <= 0 or "haul" in columns.chosen:
        return
    whole = columns.whole.cells
    keys = [columns.chosen[role] for role in ("time", "group") if columns.chosen.get(role) in whole]
    sampled = set(product(*(set(columns.table.cells[key]) for key in keys)))
    for column in evidence.unused:
        if column.name not in whole or combined(evidence.series_years, column.codes).max() + 1 < len(column.codes):
            continue
        rows = [row for row in zip(*(whole[name] for name in (*keys, column.name)), strict=True) if row[:-1] in sampled]
        hauls = set(rows)
        lost = len(hauls) - len(columns.table)
        # A number that the rows of one haul share is what tells hauls apart.
        shared = len(rows) > 1.3 * len(hauls) or (names_hauls(column.name) and len(rows) > len(hauls))
        if shared and lost > 0 and len(column.labels) > 2:
            text = (
                f"By column {column.name!r}, {lost:,} of {len(hauls):,} hauls have no row among those chosen, and no "
                "catch is zero. Leaving out hauls that caught none overstates the stock, most where it is scarce."
            )
            yield Finding(Message(text, Remedy("To count them as empty", {"haul": column.name})))
            return
