"""Unused labels that split the rows into different things: units, substances, species, strata, methods."""

import re

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.periods import year_text
from bayesmon.tables.inspection.evidence import (
    Column,
    Evidence,
    Finding,
    centred,
    combined,
    means,
    numbering,
    varies_within,
)
from bayesmon.tables.marks import absence_marks
from bayesmon.tables.names import FLEET_WORDS, SUBSTANCE_WORDS, THING_WORDS, names_hauls
from bayesmon.tables.units import is_unit_of, read_basis, read_unit

_ABOUT_ERROR = {"uncertainty", "uncrt", "metcu", "se", "sd", "cv"}
_MOST_LABELS = 40
_TINY_P = 1e-5
_SMALL_P = 1e-3
"""These p-values are small because a table has many columns, and years are not independent."""
_STEP_RATIO = np.log(1.3)
_LARGE_RATIO = np.log(3)
_HUGE_RATIO = np.log(10)
"""Log ratios of typical values: enough to bias a trend, to make its mean doubtful, and to make it meaningless."""
_CHANGED_TREND = 0.15


def bases(evidence: Evidence, column: Column) -> Finding | None:
    """A column that says that some concentrations of a series are by wet weight, and others by dry or lipid weight."""
    read = {label: read_basis(label) for label in column.labels if label}
    if not evidence.can_set("basis") or not all(read.values()) or len(set(read.values())) < 2:
        return None
    if not varies_within(column.codes, evidence.series):
        return None
    # W, D and L could be the initials of anything.
    evident = "basis" in column.words or min(map(len, read)) > 1
    settings = {"basis": column.name} | ({"unit": column.name} if all(map(read_unit, read)) else {})
    found = f"Column {column.name!r} holds several bases ({listing(read)})"
    otherwise = evidence.columns.ignoring("If it is something else", column.name)
    return Finding(
        Message(f"{found}, but the values were pooled.", Remedy("To convert them", settings), otherwise),
        settings=settings if evident else {},
        done=Message(f"{found}.", otherwise),
    )


def units(evidence: Evidence, column: Column) -> Finding | None:
    """A column of units that are not all the same."""
    if not is_unit_of(evidence.columns, column.name, evidence.value):
        return Finding("", "notice")
    read = {label: read_unit(label) for label in column.labels if label}
    known = {unit for unit in read.values() if unit}
    if len(read) < 2 or sum(map(bool, read.values())) < max(2, len(read) - 1):
        return None
    if len({(unit.kind, f"{unit.size:.6g}") for unit in known}) == 1 and all(read.values()):
        return Finding("", "notice")
    if not evidence.columns.summed and not varies_within(column.codes, evidence.series):
        return Finding("", "notice")  # each series keeps to its own unit, and none is added to another
    text = (
        f"Column {column.name!r} holds several units ({listing(read, most=4)}), but the values were taken to share one."
    )
    otherwise = evidence.columns.ignoring("If they are the units of something else", column.name)
    if len({unit.kind for unit in known}) > 1 or not all(read.values()):
        return Finding(Message(text, _keeping(evidence, column), otherwise))
    sizes = np.log([unit.size if (unit := read.get(label)) else 1 for label in column.labels])[column.codes]
    converted = evidence.regression(on=evidence.response + sizes).squares
    as_written = evidence.regression(on=evidence.response).squares
    evident = evidence.logged and evidence.can_set("unit") and converted < as_written
    remedy = Remedy("To convert them", {"unit": column.name})
    return Finding(Message(text, remedy, otherwise), settings=remedy.settings if evident else {})


def split(evidence: Evidence, column: Column) -> Finding | None:
    """Labels within a series that go with the size of the values, or with their change over the years.

    This is an analysis of covariance, with a level and then a slope on time for each label. In turn, it asks whether

    1. the labels stand side by side at very different levels;
    2. they follow one another, with a step between them;
    3. allowing for them changes the common trend;
    4. they have different trends, or each has a row for the same haul or specimen.
    """
    count = len(column.labels)
    codes = column.codes
    if count < 2 or not varies_within(codes, evidence.series):
        return None
    if count == 2 and any(label == "" or absence_marks([label]) for label in _of_zeros(evidence, column)):
        return None  # an empty net has no species or length
    named = column.numbers is None and bool(column.words & (THING_WORDS | SUBSTANCE_WORDS))
    named = named and ("" not in column.labels or "" in _of_zeros(evidence, column))
    if not named and not _could_be_labels(evidence, column):
        return None
    if count > _MOST_LABELS:
        return _finding(evidence, column, "", "stop", apart=False)

    dummies = [codes == code for code in range(1, count)]
    levels = evidence.regression(*dummies)
    beside_trend = evidence.regression(evidence.trend, *dummies)
    share, p = beside_trend.f_test(evidence.unadjusted)
    ratio = _spread(beside_trend.coefficients[1:count], codes)
    successive = _successive(evidence, codes)
    paired = _paired(evidence, column)
    if p < _TINY_P and ratio > _LARGE_RATIO and share > 0.3 and not successive:
        unrelated = ratio > _HUGE_RATIO and share > 0.8
        reason = f"whose values differ {_ratio_text(evidence, ratio)}"
        return _finding(
            evidence, column, reason, "stop" if named or paired or unrelated else "caution", apart=named or share > 0.8
        )
    step = _spread(levels.coefficients[: count - 1], codes)
    gradual = ratio + 2 * beside_trend.errors[1:count].max() < 0.6 * step
    if successive and step > _STEP_RATIO and not gradual and levels.f_test(evidence.regression())[1] < _SMALL_P:
        reason = (
            f"which follow one another over the years ({_spans(evidence, column)}) and whose values differ "
            f"{_ratio_text(evidence, step)}, so a change of label cannot be told from a real change"
        )
        return _finding(evidence, column, reason, "caution", apart=False)
    shift = abs(beside_trend.coefficients[0] - evidence.unadjusted.coefficients[0])
    if p < _SMALL_P and shift > max(_CHANGED_TREND, evidence.unadjusted.errors[0]):
        reason = (
            f"whose values differ {_ratio_text(evidence, ratio)} and whose shares change over the years, which bends "
            "the trend"
        )
        return _finding(evidence, column, reason, "caution", apart=False)
    own_trends = evidence.regression(evidence.trend, *dummies, *(dummy * evidence.trend for dummy in dummies))
    share, p = own_trends.f_test(beside_trend)
    slopes = own_trends.coefficients[count : 2 * count - 1]
    diverging = p < _TINY_P and share > 0.15 and _spread(slopes, codes) > _LARGE_RATIO
    if diverging or (paired and (column.numbers is None or p < _SMALL_P)):
        reason = f"which each have a row for the same {paired!r}" if paired else "whose values follow different trends"
        level = "stop" if paired and (named or p < _SMALL_P) else "caution"
        return _finding(evidence, column, reason, level, apart=named and not successive)
    if named:
        return _finding(evidence, column, "", "caution", apart=False)
    if successive and column.numbers is None:
        text = f"Column {column.name!r} changes over the years ({_spans(evidence, column)}), which is not allowed for."
        return Finding(text, "notice")
    return None


def _could_be_labels(evidence: Evidence, column: Column) -> bool:
    """Few labels, each in several rows; and if they are numbers, codes rather than amounts."""
    if len(column.labels) > min(_MOST_LABELS, len(column.codes) / 3):
        return False
    if all(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", label) for label in column.labels if label):
        return False  # periods, seasons, dates or cruises, which only restate the time
    if not varies_within(column.codes, evidence.years) and evidence.years.max() < 1.5 * len(column.labels):
        return False  # the same under codes such as PAL9192
    if column.words & _ABOUT_ERROR or (column.numbers is not None and len(set(column.labels) - {""}) < 2):
        return False
    if column.numbers is None:
        return True
    known = np.isfinite(column.numbers)
    if (column.numbers[known] % 1 > 0).any() or column.words & {"n", "count", "number", "catch", "tows", "hauls"}:
        return False
    values = numbering(evidence.values)
    if not varies_within(column.codes, values) and values.max() + 1 < len(known) / 2:
        return False  # worked out from the values, as presence is from a count
    return len(column.labels) <= 4 or np.ptp(column.numbers[known]) > 3 * len(column.labels)


def _spread(effects: np.ndarray, codes: np.ndarray) -> float:
    """The range of the labels' effects, leaving out those of labels too rare to count."""
    sizes = np.bincount(codes)
    common = np.append(0, effects)[sizes >= max(2, 0.1 * sizes.mean())]
    return float(np.ptp(common)) if len(common) else 0.0


def _successive(evidence: Evidence, codes: np.ndarray) -> bool:
    """Whether the labels take over from one another, rather than alternating or standing side by side.

    They do if they seldom share a series and year, and explain over 40% of the variance of time within series.
    """
    time = centred(evidence.trend, evidence.series)
    between = means(time, codes)[codes]
    mixed = combined(evidence.series_years, codes).max() + 1 > 1.2 * (evidence.series_years.max() + 1)
    return bool(not mixed and between @ between > 0.4 * (time @ time))


def _paired(evidence: Evidence, column: Column) -> str | None:
    """A column that numbers hauls or specimens, nearly each of which has a row for several of the labels."""
    if column.words & FLEET_WORDS:
        return None
    rows = len(column.codes)
    for other in evidence.unused:
        if other is column or len(other.labels) <= len(column.labels):
            continue
        samples = combined(evidence.series_years, other.codes)
        several = rows >= 1.8 * (samples.max() + 1) and samples.max() > evidence.series_years.max()
        if several and combined(samples, column.codes).max() + 1 == rows >= 12:
            return other.name
    return None


def _ratio_text(evidence: Evidence, ratio: float) -> str:
    return f"by a factor of {float(f'{np.exp(min(ratio, 30)):.2g}'):,g}" if evidence.logged else "widely"


def _spans(evidence: Evidence, column: Column) -> str:
    """Each label with its first and last year, for a sentence."""
    times = {label: evidence.time[column.codes == code] for code, label in enumerate(column.labels)}
    ordered = sorted(times.items(), key=lambda item: item[1].min())
    return listing((f"{label or 'empty'} {year_text(t.min())}-{year_text(t.max())}" for label, t in ordered), most=3)


def _of_zeros(evidence: Evidence, column: Column) -> list[str]:
    """The labels whose values are all zero."""
    largest = np.bincount(column.codes, abs(evidence.values))
    return [label for label, size in zip(column.labels, largest, strict=True) if size == 0]


def _keeping(evidence: Evidence, column: Column) -> Remedy:
    """Keep the commonest label that has values. Tows that have none of it must stay, as empty ones."""
    zeros = _of_zeros(evidence, column)
    order = np.argsort(-np.bincount(column.codes), kind="stable")
    label = max((column.labels[code] for code in order), key=lambda label: bool(label) and label not in zeros)
    settings = {"where": column.condition([label, *zeros] if evidence.kind == "tows" else [label])}
    named = [other.name for other in evidence.unused if names_hauls(other.name) and not column.words & FLEET_WORDS]
    if evidence.kind == "tows" and evidence.can_set("haul") and (haul := next(iter(named), _paired(evidence, column))):
        settings = {"where": column.condition([label]), "haul": haul}
    return Remedy("To keep one", settings)


def _own_effects(evidence: Evidence, column: Column) -> Remedy | None:
    """The setting that gives each gear, trap, vessel or laboratory its own effect, if the analysis has one."""
    when = "If they are methods, each with its own effect"
    settings = evidence.columns.settings
    if "" in column.labels:
        return None
    if evidence.kind == "counts" and evidence.can_set("observer"):
        return Remedy(when, {"observer": column.name})
    if "effect" in settings:
        return Remedy(when, {"effect": ",".join([*settings["effect"], column.name])})
    if evidence.kind == "estimates" and evidence.can_set("survey"):
        return Remedy(when, {"survey": column.name})
    return Remedy(when, {"survey": column.name}, "survey") if "total" in settings else None


def _remedies(evidence: Evidence, column: Column, level: str) -> list[Remedy | None]:
    """What the user could do about the column, among the settings that this analysis has."""
    columns = evidence.columns
    if (zeros := _of_zeros(evidence, column)) and evidence.kind != "tows" and "where" in columns.settings:
        return [Remedy(f"If {zeros[0]!r} means not counted", {"missing_where": column.condition(zeros)})]
    things = bool(column.words & (THING_WORDS | SUBSTANCE_WORDS))
    remedies = [None if things or level == "stop" else _own_effects(evidence, column), _keeping(evidence, column)]
    free = evidence.can_set("group") and evidence.kind in ("estimates", "specimens") and "" not in column.labels
    if free and columns.summed != "group":
        remedies.append(Remedy("To analyse each on its own", {"group": column.name}))
    elif free and not things and not _successive(evidence, column.codes):
        remedies.append(Remedy("If they are strata that add up", {"group": column.name}))
    elif level == "stop":
        remedies.append(Remedy("To analyse each", {"by": column.name}, "batch"))
    return remedies


def _finding(evidence: Evidence, column: Column, reason: str, level: str, *, apart: bool) -> Finding:
    """The finding on a column that splits the rows. With `apart`, each label is plainly a series of its own."""
    columns = evidence.columns
    labels = listing((repr(label) for label in column.labels), most=4)
    found = f"Column {column.name!r} splits the rows into {labels}{f', {reason}' if reason else ''}."
    pooled = "They would be pooled." if level == "stop" else "They were pooled."
    otherwise = columns.ignoring("If they are one thing", column.name)
    text = Message(found, pooled, *_remedies(evidence, column, level), otherwise)
    done = Message(found, "Each is analysed on its own.", columns.ignoring("To pool them", column.name))
    free = evidence.can_set("group") and evidence.kind in ("estimates", "specimens")
    settings = {"group": column.name} if apart and free and columns.apart == "group" else {}
    several = varies_within(column.codes, evidence.series_years) or (evidence.kind == "counts" and not reason)
    return Finding(text, "stop" if level == "stop" else "caution", settings, done, several)
