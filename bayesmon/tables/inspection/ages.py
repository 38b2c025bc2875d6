"""Weights at age that were filled in, not measured."""

from collections.abc import Iterator

import numpy as np

from bayesmon.errors import Message, Remedy
from bayesmon.periods import Period
from bayesmon.tables.inspection.evidence import Evidence, Finding

_FEWEST_COPIES = 3


def filled_in(evidence: Evidence) -> Iterator[Finding]:
    """Runs of years with the very same weights, and old ages that copy a plus group."""
    columns = evidence.columns
    name = columns.chosen.get("age")
    if name is None or name not in columns.numeric or "group" in columns.chosen or "time" not in columns.chosen:
        return
    age = columns.numeric[name][evidence.kept]
    known = np.isfinite(age)
    years, row = np.unique(evidence.time[known], return_inverse=True)
    ages, place = np.unique(age[known], return_inverse=True)
    if len(years) * len(ages) > 100_000 or len(ages) < 2:
        return
    weights = np.full((len(years), len(ages)), np.nan)
    weights[row, place] = evidence.values[known]

    copied = _in_runs(_alike(weights[1:], weights[:-1], axis=1), _FEWEST_COPIES)
    if copied.any():
        yield _copied_years(evidence, years, copied)
    same = _alike(weights[:, 1:], weights[:, :-1], axis=0)
    if same[-1] and not same.all():
        yield _copied_ages(evidence, name, ages, plus=ages[np.flatnonzero(~same)[-1] + 1])


def _copied_years(evidence: Evidence, years: np.ndarray, copied: np.ndarray) -> Finding:
    found = f"The weights of {_spans(years, copied)} are the same from year to year, so they were filled in"
    text = f"{found}, and make growth look steadier than it is."
    if copied.all():
        return Finding(text)
    rest = ",".join(f"{first:g}:{last:g}" for first, last in _spans(years, ~copied).spans)
    return Finding(
        Message(text, Remedy("To choose the others", {"years": rest})),
        settings={"years": rest} if evidence.guessed("years") else {},
        done=Message(f"{found}, and are left out.", Remedy("To keep them", {"years": f"{years[0]:g}:{years[-1]:g}"})),
    )


def _copied_ages(evidence: Evidence, name: str, ages: np.ndarray, plus: float) -> Finding:
    found = f"Ages {plus:g} to {ages[-1]:g} have the same weights, so they are one plus group"
    where = dict(evidence.columns.settings.get("where") or {})
    once = f"{ages[0]:g}:{plus:g}"
    if name in evidence.columns.made:
        return Finding(f"{found}, which counts more than once. Leave out the columns after {plus:g} with --ignore.")
    chosen = any(key.rstrip("!<>") == name for key in where)
    every = Remedy("To keep the copies", {"where": f"{name}={ages[0]:g}:{ages[-1]:g}"})
    return Finding(
        f"{found}, which counts more than once. Choose only the ages {once} with --where.",
        settings={} if chosen else {"where": where | {name: once}},
        done=Message(f"{found}, which is fitted once, as age {plus:g}.", every),
    )


def _alike(first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    """Whether all the weights that two years or ages share, and at least two, are equal."""
    shared = (np.isfinite(first) & np.isfinite(second)).sum(axis=axis)
    return np.asarray((shared >= 2) & ((first == second).sum(axis=axis) == shared))


def _in_runs(as_before: np.ndarray, fewest: int) -> np.ndarray:
    """Mark the years in runs of `fewest` or more. `as_before`, shape (year - 1,), marks those like the last."""
    runs = np.append(0, np.cumsum(~as_before))
    return np.bincount(runs)[runs] >= fewest


def _spans(years: np.ndarray, marked: np.ndarray) -> Period:
    """The unbroken stretches of marked years."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]]))).reshape(-1, 2)
    return Period(tuple((float(years[first]), float(years[after - 1])) for first, after in edges))
