"""Confounders: unused numbers that change over the years and carry the values with them, such as effort or month.

With time scaled from 0 to 1, and z the column (its logarithm, for an amount), two regressions give

    z = change x time + error,        log value = effect x z + trend x time + error

Leaving z out biases the trend by effect x change, which is the omitted-variable formula.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmon.errors import Message, Remedy
from bayesmon.tables.dating import months_of
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding, centred
from bayesmon.tables.names import MONTH_NAMES, is_off, names_hauls, words_of
from bayesmon.tables.times import month_number, read_dates

_EFFORT_WORDS = {"effort", "swept", "duration", "hours", "minutes", "distance", "hooks", "traps", "nets", "visits"}
_EFFORT_WORDS |= {"inspanning", "aufwand", "esfuerzo", "innsats", "anstrangning", "duur", "dauer", "duree"}
_DAY_WORDS = {"day", "doy", "yday", "julian"}
_BODY_WORDS = {"length", "weight", "mass", "age", "lipid", "fat", "lipidwt", "drywt", "size", "lngth", "lnmea"}
_RATE_WORDS = {"cpue", "wpue", "npue", "lpue", "density", "per", "rate", "km2", "ha", "m2"}
_STANDARDISED_WORDS = {"index", "biomass", "estimate", "abundance"}
_SMALL_P = 1e-3
_MATERIAL = 0.1
"""The change in the log trend over the whole series that is worth a warning."""
_MATERIAL_SHIFT = {"month": 1, "day": 21}
"""The shift in the time of year that is worth one."""

type Measure = Literal["month", "day", "amount", "other"]


@dataclass(frozen=True)
class _Association:
    """A column's `change` from the first year to the last, and the `effect` of one unit of it on the log values.

    The effect is estimated beside a straight trend. If the column is `collinear` with time, it cannot be `shown`.
    """

    change: float
    effect: float
    error: float
    shown: bool
    collinear: bool


def confounder(evidence: Evidence, column: Column) -> Finding | None:
    """A column whose change over the years could be what the trend shows."""
    numbers, measure = _measured(column)
    if numbers is None or not _could_matter(evidence, column, numbers, measure):
        return None
    found = _association(evidence, np.log(numbers) if measure == "amount" else numbers)
    if found is None:
        return None
    named = bool(column.words & _EFFORT_WORDS)
    raw = _is_raw_count(evidence)
    suspected = measure == "amount" and _could_be_effort(evidence, found) and (named or (raw and found.collinear))
    shifted = abs(found.change) >= _MATERIAL_SHIFT.get(measure, np.inf)
    moved = shifted and (found.collinear or column.numbers is not None)
    if not (found.shown or suspected or moved):
        return None

    early, late = (np.nanmean(numbers[part]) for part in _first_and_last_third(evidence, numbers))
    if measure == "month":
        early, late = ((month - 1) % 12 + 1 for month in (early, late))
    what = "The day of the year in column" if measure == "day" and column.numbers is None else "Column"
    proportional = measure == "amount" and (named or suspected or (raw and 0.4 < found.effect < 1.6))
    text = (
        f"{what} {column.name!r} changes over the years, from about {early:.3g} to {late:.3g}"
        f"{', and the values go with it' if found.shown else ''}. It is not used, so the trend may owe something to "
        "that."
    )
    in_use = column.name in evidence.columns.chosen.values()
    otherwise = None if in_use else evidence.columns.ignoring("If it has no bearing", column.name)
    text = Message(text, _remedy(evidence, column, measure, proportional), otherwise)
    # Of a column whose name says nothing, it takes values that change along with it to make a caution.
    trend = evidence.unadjusted.coefficients[0]
    error = evidence.unadjusted.errors[0]
    follows = trend / found.change > 0.5 and abs(trend) > 3 * error
    serious = found.shown or (suspected and (named or follows)) or (moved and found.collinear)
    return Finding(text, "caution" if serious else "notice")


def shifted_dates(evidence: Evidence) -> Iterator[Finding]:
    """The same for the time of year, where the years were taken from dates."""
    name = evidence.columns.chosen.get("time")
    if name and evidence.kind != "estimates" and "month" not in evidence.columns.chosen:
        column = evidence.column(name)
        found = confounder(evidence, column) if column.numbers is None else None
        if found:
            yield found


def shifted_season(evidence: Evidence) -> Iterator[Finding]:
    """Specimens whose values have seasons, and whose months have changed enough to move the trend."""
    if evidence.kind != "specimens" or not evidence.can_set("month"):
        return
    source, months, _ = months_of(evidence.columns, evidence.columns.chosen["time"])
    if source is None or not months.all():
        return
    months = months[evidence.kept]
    adjusted = evidence.regression(evidence.trend, *(months == month for month in np.unique(months)[1:]))
    shift = abs(adjusted.coefficients[0] - evidence.unadjusted.coefficients[0])
    if adjusted.f_test(evidence.unadjusted)[1] < _SMALL_P and shift > max(_MATERIAL, adjusted.errors[0]):
        found = f"The values have seasons, and the months in column {source!r} have changed over the years"
        otherwise = Remedy("To leave the season out", {"month": "none"})
        yield Finding(
            Message(f"{found}, which bends the trend.", Remedy("To allow for that", {"month": source}), otherwise),
            settings={"month": source},
            done=Message(f"{found}.", otherwise),
        )


def _measured(column: Column) -> tuple[np.ndarray | None, Measure]:
    """A column as numbers, and what they are. A winter's months and days run on past New Year."""
    given = [label for label in column.labels if label]
    if given and all(map(month_number, given)) and (column.numbers is None or column.words & set(MONTH_NAMES)):
        months = np.array([month_number(label) or np.nan for label in column.labels])
        return _unwrapped(months[column.codes], 12), "month"
    if column.numbers is not None:
        known = column.numbers[np.isfinite(column.numbers)]
        if not len(known):
            return None, "other"
        if column.words & _DAY_WORDS and not column.words & _EFFORT_WORDS and known.max() > 31:
            return column.numbers, "day"
        return column.numbers, "amount" if known.min() > 0 else "other"
    if not given or not read_dates(given[:1])[0]:
        return None, "other"
    dates, unclear = read_dates(given)
    days = np.array([dates[label].timetuple().tm_yday if label in dates else np.nan for label in column.labels])
    return None if unclear else _unwrapped(days[column.codes], 365), "day"


def _unwrapped(times: np.ndarray, year: int) -> np.ndarray:
    """Months or days of a `year` of that length, with the first half moved to its end if that makes them closer."""
    wrapped = np.where(times <= year / 2, times + year, times)
    return wrapped if np.nanstd(wrapped) < np.nanstd(times) - 1e-9 else times


def _is_raw_count(evidence: Evidence) -> bool:
    """Whether the values are raw catches or counts, which grow with effort."""
    return evidence.kind in ("counts", "tows")


def _could_matter(evidence: Evidence, column: Column, numbers: np.ndarray, measure: Measure) -> bool:
    """Beside an index or a concentration stand other results that rightly change, so there a name must speak too."""
    if not evidence.logged or np.isfinite(numbers).mean() < 0.8:
        return False
    if measure in _MATERIAL_SHIFT:
        return evidence.columns.months is None and not is_off(evidence.columns.settings.get("month"))
    of_the_body = evidence.kind == "specimens" and column.words & _BODY_WORDS
    if not (_is_raw_count(evidence) or of_the_body or column.words & _EFFORT_WORDS):
        return False
    if (measure == "other" and len(column.labels) < 3) or names_hauls(column.name):
        return False
    return not _part_of_the_value(evidence, numbers) and not evidence.is_counter(numbers)


def _association(evidence: Evidence, term: np.ndarray) -> _Association | None:
    """The two regressions for a `term` of shape (row,), or None if its change is within three standard errors."""
    term = np.where(np.isfinite(term), term, np.nanmean(term))
    own = evidence.regression(evidence.trend, on=term)
    change = float(own.coefficients[0])
    if not abs(change) > max(3 * own.errors[0], 1e-9):
        return None
    adjusted = evidence.regression(term, evidence.trend)
    effect = adjusted.coefficients[0]
    error = adjusted.errors[0] if own.squares > 1e-9 else np.inf
    material = abs(effect * change) > max(_MATERIAL, evidence.unadjusted.errors[0])
    shown = material and adjusted.f_test(evidence.unadjusted)[1] < _SMALL_P
    # A change of gear is a step, which is no straight line but is just as hard to tell from a real change.
    by_year = centred(centred(term, evidence.series), evidence.years)
    total = evidence.regression(on=term).squares
    stepwise = _is_raw_count(evidence) and by_year @ by_year < 0.05 * total and own.squares < 0.6 * total
    return _Association(change, effect, error, shown, collinear=own.squares < 0.3 * total or stepwise)


def _could_be_effort(evidence: Evidence, found: _Association) -> bool:
    """Whether the values could be in proportion to the column, and have not been divided by effort already."""
    words = words_of(evidence.value)
    divided = words & _RATE_WORDS or (words & _STANDARDISED_WORDS and not _is_raw_count(evidence))
    if divided or "effort" in evidence.columns.chosen:
        return False
    return abs(found.change) > _MATERIAL and found.effect + 3 * found.error > 0.5


def _first_and_last_third(evidence: Evidence, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the earliest and the latest third of the rows that have a number."""
    early, late = np.quantile(evidence.trend[np.isfinite(numbers)], [1 / 3, 2 / 3])
    return evidence.trend <= early, evidence.trend >= late


def _remedy(evidence: Evidence, column: Column, measure: Measure, proportional: bool) -> Remedy | str:
    """The setting that allows for the column, or else what to do by hand."""
    settings = evidence.columns.settings
    if proportional:
        able = evidence.can_set("effort") and evidence.kind != "estimates"
        return (
            Remedy("If it is effort", {"effort": column.name}) if able else "If it is effort, divide the values by it."
        )
    dates = measure == "day" and column.numbers is None
    months = all(month_number(label) for label in column.labels if label)
    if evidence.can_set("month") and evidence.kind in ("counts", "specimens") and (dates or months):
        return Remedy("To allow for its months" if dates else "If it is the month", {"month": column.name})
    if "x" in settings and column.numbers is not None:
        given = [] if is_off(settings["x"]) else settings["x"] or evidence.x_columns
        return Remedy("To allow for it", {"x": ",".join([*given, column.name])})
    return f"Keep comparable rows with {'--months' if measure in _MATERIAL_SHIFT else '--where'}."


def _part_of_the_value(evidence: Evidence, numbers: np.ndarray) -> bool:
    """Whether a column measures the same catch again, or a part of it: it is then zero where the value is."""
    zero = evidence.values == 0
    if zero.any():
        return bool((np.nan_to_num(numbers[zero]) == 0).all())
    if not np.nanmin(numbers) > 0:
        return False
    known = np.isfinite(numbers)
    groups = evidence.series_years if evidence.kind in ("tows", "specimens") else evidence.series
    own, other = (centred(x[known], groups[known]) for x in (evidence.response, np.log(numbers)))
    return bool(own @ other > 0.99 * np.sqrt((own @ own) * (other @ other)) > 1e-9)
