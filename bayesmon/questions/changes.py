"""Has it changed, by how much, and how fast?

Each answer is a function of one draw y[time], so its posterior is that function over the draws. For an amount,

    change = mean(y over the end) / mean(y over the start) - 1
    trend = exp(least-squares slope of log y on time) - 1

For a quantity that can be negative they are the difference and the plain slope. Sizes are arrays of shape (draw,).
These describe the years that happened, and are no parameter of the model.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesmon.errors import InputError
from bayesmon.periods import Period, year_text
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.wording import RATES, STEEP, amount, signed_percent, with_unit

NEGLIGIBLE = 0.1
"""A change over a whole period that is within this share, either way, is little change."""

LIKELY = 0.66
VERY_LIKELY = 0.9

CHANGE_KINDS = ("trend", "change", "decline", "increase", "iucn")
"""The questions whose size is a change, which is relative for an amount."""

RED_LIST = {"critically endangered": 0.8, "endangered": 0.5, "vulnerable": 0.3}
"""The reduction at which each category of IUCN criterion A2 begins."""
CATEGORIES = [*RED_LIST, "below the thresholds"]


def change(series: Series, kind: str, by: float, start: Period | None, end: Period | None) -> Statement:
    """A change, decline or increase between two years or the means of two periods."""
    if by and not series.positive:
        raise InputError(f"The {series.name} can be negative, so a percentage change has no meaning. Leave out `by`.")
    if not 0 <= by < (1 if kind == "decline" else math.inf):
        raise InputError(f"The size of the {kind} cannot be {by:g}. Write 30% as 0.3 or as 30%.")
    start, end = window(series, start, end)
    sizes = total_changes(series, start, end)
    rising = kind == "increase"
    chance = Chance.of(sizes > by if rising else sizes < -by)
    # A plain change is told in its likelier direction, though its probability is always that of a fall.
    upward = chance.probability < 0.5 if kind == "change" else rising
    if end.last > series.observed_until + 1e-9:
        verb = "to rise" if upward else "to fall"
    else:
        verb = "to have risen" if upward else "to have fallen"
    extent = f" by more than {100 * by:g}%" if by else ""
    size = sized(series, series.summary(sizes))
    if kind == "change":
        told = Chance.of(sizes > 0) if upward else chance
        text = f"From {start} to {end} the change in the {series.name} is {size}; it is {told} {verb}."
    else:
        text = f"The {series.name} is {chance} {verb}{extent} from {start} to {end}; the change is {size}."
    arguments = {"by": None if kind == "change" else by, "start": start, "end": end}
    return series.statement(kind, chance, text, arguments, sizes=sizes)


def trend(series: Series, start: Period | None, end: Period | None) -> Statement:
    """The least-squares slope over a window, within each draw; of the logarithm for a positive quantity.

    The sentence opens with what that slope comes to over the whole window.
    """
    start, end = window(series, start, end)
    span = Period.of((start.first, end.last))
    sizes = yearly_changes(series, start, end)
    years = np.ptp(series.times[series.within(span)])
    totals = np.expm1(np.minimum(years * np.log1p(sizes), 700)) if series.positive else years * sizes
    falling = Chance.of(sizes < 0)
    slight = Chance.of(abs(totals) < NEGLIGIBLE)
    size = sized(series, series.summary(sizes), 1, " a year")

    if series.positive and slight.probability >= VERY_LIKELY:
        event = "stable"
        told = slight
        finding = f"Little change ({signed_percent(np.median(totals))})"
        verdict = f"a change of under {NEGLIGIBLE:.0%} in all is {slight}"
    else:
        down, told = Chance.of_direction(sizes)
        event = "decline" if down else "increase"
        finding = _finding(series, totals, told.probability)
        verdict = f"{'a decline' if down else 'an increase'} is {told}"
    text = f"{finding} over {span}: the trend in the {series.name} is {size}; {verdict}."

    classes, details = _trend_classes(sizes) if series.positive else ({}, {})
    if series.pecbms and details:
        text += f" Its PECBMS class is {details['pecbms_class']}."
    details["size"] = dict(zip(("estimate", "lower", "upper"), series.summary(totals), strict=True))
    arguments = {"start": Period.of(span.first), "end": Period.of(span.last)}
    told_fields = {"event": event, "stated_probability": told.probability, "classes": classes}
    return series.statement("trend", falling, text, arguments, sizes=sizes, details=details, **told_fields)


def _finding(series: Series, totals: np.ndarray, probability: float) -> str:
    """Opening words that are true alone, given the probability of the likelier direction."""
    median, lower, upper = (_shown(series, size) for size in series.summary(totals))
    way = "fall" if median.startswith("-") else "rise"
    median, upper = (_in_units(series, size) for size in (median, upper))
    if probability >= VERY_LIKELY:
        return f"A {way} of about {median[1:]}"
    if probability >= LIKELY:
        return f"Probably a {way} (about {median[1:]})"
    return f"No clear change ({lower} to {upper})"


def total_changes(series: Series, start: Period, end: Period) -> np.ndarray:
    """Each draw's change between the means of two periods: relative for an amount, and otherwise a difference."""
    before = series.during(start).mean(axis=1)
    after = series.during(end).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = after / before - 1 if series.positive else after - before
    if not np.isfinite(sizes).all():
        raise InputError(f"The {series.name} can be zero in {start}, so change from it is undefined. Start elsewhere.")
    return sizes


def yearly_changes(series: Series, start: Period, end: Period) -> np.ndarray:
    """Each draw's least-squares slope; for an amount, exp(slope of the logarithm) - 1."""
    span = Period.of((start.first, end.last))
    inside = series.within(span)
    if inside.sum() < 2:
        raise InputError(f"A trend needs two or more times, and the {series.name} has one in {span}.")
    years = slice(inside.argmax(), inside.argmax() + inside.sum())
    if series.positive and series.values[:, years].min() <= 0:
        raise InputError(f"The {series.name} can be zero in {span}, so it has no percentage trend there.")
    slopes = (series.logs if series.positive else series.values)[:, years] @ slope_weights(series.times[years])
    return np.expm1(slopes) if series.positive else slopes


def slope_weights(times: np.ndarray) -> np.ndarray:
    """The weights w, shape (time,), for which y @ w is the least-squares slope of y on the times."""
    centred = times - times.mean()
    return centred / (centred @ centred)


def red_list(series: Series, generation: float, end: Period | None) -> Statement:
    """The reduction over the longer of three generations and ten years, against the limits of criterion A2.

    If that period starts between two times, the logarithm is interpolated there.
    """
    if not series.positive:
        raise InputError(f"Red List criteria apply to abundance, and the {series.name} can be negative.")
    if not 0 < generation < math.inf:
        raise InputError(f"The generation length must be a positive number of years, not {generation:g}.")
    end = end or Period.of(series.last)
    if not end.single:
        raise InputError(f"The three generations must end in one year, not in {end}.")
    final = np.flatnonzero(series.within(end))[-1]
    years = max(3 * generation, 10)
    start = series.times[final] - years
    if start < series.times[0] - 1e-9:
        raise InputError(
            f"The criterion needs {years:g} years up to {end}, but the {series.name} starts in "
            f"{year_text(series.times[0])}. Ask for the decline over the years that there are."
        )
    position = np.interp(start, series.times, np.arange(len(series.times)))
    left = int(position)
    weight = position % 1
    before = series.values[:, left] ** (1 - weight) * series.values[:, min(left + 1, final)] ** weight
    if (before <= 0).any():
        raise InputError(f"The {series.name} can be zero in {year_text(start)}, so a reduction from it is undefined.")
    sizes = series.values[:, final] / before - 1
    edges = [-math.inf, *(-limit for limit in RED_LIST.values()), math.inf]
    classes = _shares(sizes, CATEGORIES, edges)
    chance = Chance.of(sizes <= -RED_LIST["vulnerable"])
    text = (
        f"Over the {years:g} years to {end}, a reduction of 30% or more in the {series.name} (vulnerable or worse "
        f"under IUCN criterion A2) is {chance}; the change is {sized(series, series.summary(sizes))}."
    )
    arguments = {"generation": generation, "end": end}
    return series.statement("iucn", chance, text, arguments, sizes=sizes, classes=classes, details={"years": years})


def trend_class(lower: float, upper: float) -> str:
    """The PECBMS class of a change a year with these 95% limits."""
    if upper < 0:
        return "steep decline" if upper < -STEEP else "moderate decline"
    if lower > 0:
        return "strong increase" if lower > STEEP else "moderate increase"
    return "stable" if lower > -STEEP and upper < STEEP else "uncertain"


def window(series: Series, start: Period | None, end: Period | None) -> tuple[Period, Period]:
    """The start and the end, checked, and by default the first and last years with data."""
    start = start or Period.of(series.first)
    end = end or Period.of(series.last)
    series.within(start)
    series.within(end)
    if start.first >= end.first:
        raise InputError(f"The start ({start}) must come before the end ({end}).")
    return start, end


def _shown(series: Series, size: float, decimals: int = 0) -> str:
    """A change with its sign: a percentage of an amount, and otherwise a difference."""
    return signed_percent(size, decimals) if series.positive else f"{'+' if size >= 0 else ''}{amount(size, 2)}"


def _in_units(series: Series, shown: str) -> str:
    return shown if series.positive else with_unit(shown, series.unit)


def sized(series: Series, figures: Sequence[float], decimals: int = 0, unit: str = "") -> str:
    """A size with its interval. Percentages get a further decimal if the limits would otherwise look the same."""
    if signed_percent(figures[1], decimals) == signed_percent(figures[2], decimals):
        decimals += 1
    median, lower, upper = (_shown(series, size, decimals) for size in figures)
    return f"{_in_units(series, median)}{unit} ({100 * series.interval:g}% interval {lower} to {upper})"


def _shares(sizes: np.ndarray, names: list[str], edges: list[float]) -> dict[str, float]:
    """The probability of each class between these edges. One draw is spread over them all, so that none is zero."""
    counts = np.histogram(sizes, edges)[0] + 1 / len(names)
    return dict(zip(names, (counts / counts.sum()).tolist(), strict=True))


def _trend_classes(sizes: np.ndarray) -> tuple[dict[str, float], dict[str, Any]]:
    """Where the true trend lies, and the label that the PECBMS rules give its 95% interval."""
    label = trend_class(*np.quantile(sizes, [0.025, 0.975]))
    details = {"pecbms_class": label, "within_5_percent": Chance.of(abs(sizes) < STEEP).probability}
    return _shares(sizes, list(RATES), [-math.inf, -STEEP, 0, STEEP, math.inf]), details
