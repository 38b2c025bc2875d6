"""What a table's columns hold and what is wrong with them, before any analysis is chosen."""

from collections import Counter

import numpy as np

from bayesmon.errors import InputError, listing
from bayesmon.tables.censoring import read_censored, written_limits
from bayesmon.tables.columns import Columns
from bayesmon.tables.headings import USUAL_NAMES
from bayesmon.tables.inspection import inspect
from bayesmon.tables.names import MONTH_NAMES, TIME_NAMES, label_text, plain_name
from bayesmon.tables.numbers import is_missing, is_number
from bayesmon.tables.precision import Precision, read_cv
from bayesmon.tables.table import repeats
from bayesmon.tables.times import is_time_text

_SITES = frozenset({"site", "plot", "route", "location", "station", "transect", "locationid"})
_CODED_LABELS = _SITES | {"stratum", "region", "species", "observer", "specimen", "group", "survey", "id"}
_FURTHER_KEYS = frozenset({"month", "age", "visit", "day"})
_AMOUNTS = frozenset({"count", "biomass", "abundance", "catch", "cpue", "density", "cv", "se", "n", "weight", "length"})
_USUALLY_AMOUNTS = frozenset({"index", "estimate"})
_COUNTS = ("count", "counts", "number", "abundance", "individualcount", "organismquantity")
_WEIGHTS = ("weight", "weight_kg", "mean_weight", "mean_weight_kg", "wt")
_CONCENTRATIONS = ("conc", "concentration", "result", "resultmeasurevalue", "result_measure")
_ESTIMATES = ("index", "biomass", "abundance", "estimate", "value", "cpue", "density", "catch")
_FURTHER_ROLES = {
    "group": ("stratum", "strata", "group", "region", "stock", "series", "station", "species"),
    "survey": ("survey",),
    "x": ("length", "length_cm", "length_mm"),
}


def review(columns: Columns) -> dict[str, str]:
    """A description of each column. Problems and notices collect in `columns`."""
    described = {}
    keys = {}
    for name, cells in columns.table.cells.items():
        plain = plain_name(name)
        given = Counter(cell for cell in cells if not is_missing(cell))
        numbers = sum(n for cell, n in given.items() if is_number(str(cell).strip("<\u2264% ")))
        if not given:
            described[name] = "empty"
        elif plain in TIME_NAMES or sum(n for cell, n in given.items() if is_time_text(cell)) > given.total() / 2:
            times = columns.times(name) if plain in TIME_NAMES or given.total() == len(cells) else None
            described[name] = "dates" if times is None else f"times, {_span(times)}"
            keys[name] = cells
        elif plain in _CODED_LABELS or numbers < given.total() / 2:
            keys[name] = columns.labels(name, required=plain in _SITES)
            labels = dict.fromkeys(filter(None, keys[name]))
            described[name] = f"{len(labels):,} label{'s' * (len(labels) > 1)}: {listing(map(repr, labels), most=3)}"
        else:
            described[name] = _numbers(columns, name)
            keys |= {name: cells} if plain in _FURTHER_KEYS else {}
    _find_repeats(columns, keys)
    return described


def look_closer(reviewed: Columns) -> None:
    """Inspect the table as an analysis would, if usual names show which columns hold the time and the values."""
    if reviewed.problems:
        return
    columns = Columns(reviewed.table, missing=reviewed.missing, season_start=reviewed.season_start)
    columns.settled = set(reviewed.settled)
    try:
        _read_by_names(columns)
    except InputError:
        return
    for finding in () if columns.problems else inspect(columns):
        if finding.level == "notice" or finding.several or (finding.settings and finding.done):
            reviewed.note(finding.done or finding.text)
        else:
            reviewed.caution(finding.text)


def _read_by_names(columns: Columns) -> None:
    """Read the table as the analysis would that its usual names point to: weights, counts, specimens or estimates."""
    columns.times(columns.require("time", None, TIME_NAMES))
    offered = ["where", "ignore", "unit", "group", "value_scale"]
    if columns.named(["age"]) and columns.find("value", None, _WEIGHTS):
        columns.numbers(columns.require("age", "age"))
    elif columns.named(_SITES) and columns.find("value", None, _COUNTS):
        columns.labels(columns.require("site", None, _SITES))
        repeated = repeats([*columns.labelled.values(), *columns.numeric.values()]).any()
        if repeated and columns.find("month", None, MONTH_NAMES):
            columns.labels(columns.chosen["month"])
        columns.summed = "site"
        offered = ["where", "ignore", "effort", "month", "x", "observer"]
    elif columns.named(_CONCENTRATIONS) or (
        columns.named(["value"]) and repeats([*columns.numeric.values()]).mean() > 0.5
    ):
        columns.require("value", None, (*_CONCENTRATIONS, "value"))
        offered += ["censored", "limit", "x", "month", "effect", "basis"]
    else:
        columns.require("value", None, _ESTIMATES)
        columns.summed = "group"
        offered = [*offered, "effort", *USUAL_NAMES]
    columns.settings = dict.fromkeys(offered, ())
    specimens = "censored" in offered
    values = read_censored(columns, log=False)[0] if specimens else written_limits(columns, columns.chosen["value"])[0]
    for role, usual in _FURTHER_ROLES.items():
        if role in (*offered, "survey") and (found := columns.named(usual, columns.unused)):
            (columns.numbers if role == "x" else columns.labels)(columns.require(role, found[0]))
    if "se" in offered:
        read_cv(columns, values, Precision(), exact=True)


def _numbers(columns: Columns, name: str) -> str:
    """The description of a column of numbers."""
    cells = columns.table.cells[name]
    percentages = any(isinstance(cell, str) and cell.endswith("%") for cell in cells)
    values, side = (columns.shares(name), np.zeros(0)) if percentages else written_limits(columns, name)
    word = plain_name(name).partition("_")[0]
    if word in _AMOUNTS or (word in _USUALLY_AMOUNTS and (values < 0).sum() <= (values > 0).sum() / 8):
        remedy = "Correct it or, if it marks a missing value, declare that with --missing."
        columns.reject(values < 0, name, "the value is negative", remedy)
    counts = {"without a value": np.isnan(values).sum(), "zero": (values == 0).sum()}
    counts |= {"below a limit": (side < 0).sum(), "above a limit": (side > 0).sum()}
    return "; ".join([f"numbers, {_span(values)}", *(f"{n:,.0f} {what}" for what, n in counts.items() if n)])


def _span(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    return f"{known.min():.7g} to {known.max():.7g}" if len(known) else "none readable"


def _find_repeats(columns: Columns, keys: dict[str, np.ndarray]) -> None:
    """Tows and fish share a year by design. Where only a few rows do, that is taken for a slip."""
    if not any(plain_name(name) in TIME_NAMES for name in keys):
        return
    repeated = repeats(keys.values())
    if repeated.mean() > 0.5:
        first = ", ".join(label_text(values[repeated][0]) for values in keys.values())
        columns.note(
            f"Many rows share their {listing(map(repr, keys))} (first: {first}). That suits tows or single fish, but "
            "not an index or counts."
        )
    elif repeated.any():
        columns.reject_repeats(keys, "Keep one row, unless they are separate estimates for a trend.")
