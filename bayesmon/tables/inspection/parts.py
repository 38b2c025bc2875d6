"""Whether the columns of a wide table, which are added up on a guess, can be parts of one whole."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables.headings import named_as_limits
from bayesmon.tables.inspection.errors import centred_between
from bayesmon.tables.inspection.evidence import Evidence, Finding
from bayesmon.tables.names import words_of
from bayesmon.tables.units import read_unit, unit_in_heading

type Series = dict[str, np.ndarray]
"""Each column's values at every time of the table, in order, with NaN where it has none."""

_QUANTITIES = (
    {"biomass", "ssb", "tsb", "tbiomass", "stocksize"},
    {"recruitment", "recruits", "rec"},
    {"catch", "catches", "landings", "discards", "yield", "harvest", "tac"},
    {"fbar", "mortality", "fishingpressure", "survival"},
    {"effort", "hours", "hooks", "tows", "hauls"},
    {"cpue", "lpue", "density"},
    {"temperature", "temp", "sst", "rainfall", "salinity"},
    {"length", "depth"},
)
_INDEX_WORDS = {"index", "cpue", "lpue", "survey", "fleet", "trawl", "longline", "ll", "angling", "acoustic", "aerial"}
_INDEX_WORDS |= {"gillnet", "seine", "ibts", "bts"}
_FEWEST_TIMES = 4
_MOST_FOR_LIMITS = 30


def added_up(evidence: Evidence) -> Iterator[Finding]:
    """Read the columns rightly or stop where the table shows that they are no parts, and otherwise caution."""
    if not evidence.columns.guessed_sum:
        return
    series = _series(evidence)
    triples = _with_limits(series)
    unlike = _unlike_quantities(series)
    named_as_indices = any(words_of(name) & _INDEX_WORDS for name in series)
    # Colonies too are counted over different spans, so that alone shows nothing.
    sign = _rescaled(series) or _unlike_sizes(series) or (_successive(series) if named_as_indices else None)
    names = listing(map(repr, series))
    if len(series) == 3 and triples and named_as_limits(triples[0][0], triples[0][2]):
        yield _one_series(evidence, *triples[0])
    elif triples or unlike:
        reason = unlike or "{0!r} and {2!r} lie on either side of {1!r} like its limits".format(*triples[0])
        value = triples[0][1] if triples else next(iter(series))
        text = f"columns {names} are not parts of one whole: {reason}."
        yield Finding(Message(text, _choosing(value), _adding(evidence, "If they do add up")), "stop")
    elif sign:
        found = f"{names} look like separate indices, not parts of one whole: {sign}."
        evident = evidence.can_set("wide") and named_as_indices
        yield Finding(
            Message(f"columns {found}", *_readings(evidence, "If they do add up")),
            "stop",
            settings={"wide": "survey"} if evident else {},
            done=Message(
                f"Columns {found} They were read as surveys of one stock.", _adding(evidence, "If they add up")
            ),
        )
    else:
        text = f"The answer is about the sum of {len(series)} columns ({listing(series, most=4)}), which is a guess."
        yield Finding(Message(text, *_readings(evidence, "If they are parts of one whole")))


def _series(evidence: Evidence) -> Series:
    """The stacked columns, side by side again."""
    columns = evidence.columns
    labels = columns.table.cells[columns.chosen["group"]][evidence.kept]
    times, steps = np.unique(evidence.time, return_inverse=True)
    series = {}
    for name in dict.fromkeys(labels):
        series[name] = np.full(len(times), np.nan)
        series[name][steps[labels == name]] = evidence.values[labels == name]
    return series


def _with_limits(series: Series) -> list[tuple[str, str, str]]:
    """The columns (lower, value, upper) that keep that order, and are named as limits or move as one with the value."""
    if len(series) > _MOST_FOR_LIMITS:
        return []
    found = []
    for names in combinations(sorted(series, key=lambda name: np.nanmean(series[name])), 3):
        rows = np.array([series[name] for name in names])
        rows = rows[:, (rows > 0).all(axis=0)]
        if rows.shape[1] < _FEWEST_TIMES or (np.diff(rows, axis=0) < 0).any():
            continue
        named = named_as_limits(names[0], names[2], of=names[1])
        if named or (centred_between(rows[1], rows[0], rows[2]) and _move_together(rows)):
            found.append(names)
    return found


def _move_together(rows: np.ndarray) -> bool:
    """Whether the middle row's changes are those of the outer rows' mean, more exactly than counts could be.

    `rows` is (3, time): the lower limit, the value and the upper limit.
    """
    if rows.shape[1] < 2 * _FEWEST_TIMES:
        return False
    low, value, high = rows
    changes = np.diff(np.log(value))
    return any(
        np.std(changes - np.diff(np.log(mean))) < 0.1 * changes.std() for mean in (low + high, (low * high) ** 0.5)
    )


def _unlike_quantities(series: Series) -> str | None:
    """Headings that name different quantities, or different units."""
    quantities = {}
    units = {}
    for name in series:
        if kinds := frozenset(i for i, words in enumerate(_QUANTITIES) if words & words_of(name)):
            quantities[name] = kinds
        if unit := read_unit(unit_in_heading(name)):
            units[name] = unit
    for first, second in combinations(quantities, 2):
        if not quantities[first] & quantities[second]:
            return f"{first!r} and {second!r} are different quantities"
    for first, second in pairwise(units):
        if units[first] != units[second]:
            return f"{first!r} and {second!r} have different units"
    return None


def _rescaled(series: Series) -> str | None:
    """Most columns average 1 or 100, or have that value in one year or in their first, and not as a count of one."""
    values = np.array(list(series.values()))
    firsts = np.array([row[np.isfinite(row)][0] for row in values])
    for level in (1, 100):
        counted = (np.nan_to_num(values) % 1 == 0).all(axis=1) & (level == 1)
        averaging = abs(np.nanmean(values, axis=1) / level - 1) < 0.005
        base_year = values[:, (values == level).sum(axis=0).argmax()] == level
        for marked, verb in ((averaging, "average"), (base_year, "share a year at"), (firsts == level, "start at")):
            names = [repr(name) for name, mark in zip(series, marked & ~counted, strict=True) if mark]
            if len(names) > max(1, len(series) / 2):
                return f"{listing(names, most=3)} {verb} {level}"
    return None


def _unlike_sizes(series: Series) -> str | None:
    """Small fractions beside values a hundred times as large, with no column of a size in between."""
    ordered = sorted(series, key=lambda name: np.nanmean(series[name]))
    for small, large in pairwise(ordered):
        values = series[small][np.isfinite(series[small])]
        fractions = len(np.unique(values[values % 1 > 0])) > len(values) / 2
        if fractions and values.min() > 0 and values.mean() < 5 and np.nanmean(series[large]) > 100 * values.mean():
            return f"{small!r} is about {values.mean():.2g} and {large!r} about {np.nanmean(series[large]):,.0f}"
    return None


def _successive(series: Series) -> str | None:
    """One column takes over from another, as a survey with new gear does."""
    spans = {name: np.flatnonzero(np.isfinite(values))[[0, -1]] for name, values in series.items()}
    shortest = {name: last - first for name, (first, last) in spans.items() if last - first >= _FEWEST_TIMES}
    pairs = []
    for early, late in combinations(sorted(shortest, key=lambda name: spans[name][0]), 2):
        overlap = spans[early][1] - spans[late][0]
        if overlap <= min(shortest[early], shortest[late]) / 2:
            pairs.append((overlap, early, late))
    if not pairs:
        return None
    _, early, late = min(pairs)
    return f"{late!r} takes over from {early!r}"


def _one_series(evidence: Evidence, lower: str, value: str, upper: str) -> Finding:
    settings = {"value": value, "lower": lower, "upper": upper}
    found = f"{lower!r} and {upper!r} lie on either side of {value!r} like its limits"
    adding = _adding(evidence, "If they add up")
    return Finding(
        Message(f"columns {found}.", Remedy("To read them so", settings), adding),
        "stop",
        settings,
        Message(f"Columns {found}, and were read so.", adding),
    )


def _readings(evidence: Evidence, when_added: str) -> list[Remedy]:
    """The remedies for each thing that the columns could be."""
    columns = evidence.columns
    command = "" if "wide" in columns.settings else "survey"
    readings = [_adding(evidence, when_added), Remedy("If they are indices of one stock", {"wide": "survey"}, command)]
    if "total" in columns.settings:
        readings.append(Remedy("To keep them apart", {"total": False}))
    return [*readings, _choosing(columns.stacked[0])]


def _adding(evidence: Evidence, when: str) -> Remedy:
    return Remedy(when, {"total": True} if "total" in evidence.columns.settings else {"wide": "group"})


def _choosing(value: str) -> Remedy:
    return Remedy(f"To analyse one column, such as {value!r}", {"value": value})
