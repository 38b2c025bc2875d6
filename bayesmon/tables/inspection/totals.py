"""A stratum or site that is the sum of others, found by arithmetic."""

from collections.abc import Iterator

import numpy as np

from bayesmon import limits
from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables.inspection.evidence import Evidence, Finding, combined
from bayesmon.tables.table import distinct

_FEWEST_SUMS = 3
_MOST_FOR_SUBTOTALS = 15


def sums(evidence: Evidence) -> Iterator[Finding]:
    """One label whose values are those of others added up. The next is found once that one is gone."""
    columns = evidence.columns
    name = columns.chosen.get(columns.summed or "", "")
    if name not in columns.labelled or evidence.kind == "tows":
        return
    codes, labels = distinct(columns.labelled[name][evidence.kept])
    beside = [columns.labelled.get(columns.chosen.get(role, "")) for role in ("survey", "month")]
    beside.append(columns.months)
    occasions = combined(evidence.years, *(distinct(key[evidence.kept])[0] for key in beside if key is not None))
    if len(labels) * (occasions.max() + 1) > limits.SITE_YEARS:
        return
    values = np.zeros((len(labels), occasions.max() + 1))
    np.add.at(values, (codes, occasions), evidence.values)
    exact = evidence.kind == "counts" and not (values % 1).any()

    total = _grand_total(values, exact)
    parts = "the others"
    if total is None and not exact and len(labels) <= _MOST_FOR_SUBTOTALS:
        total, members = _subtotal(values)
        parts = listing(repr(labels[member]) for member in members)
    if total is not None:
        yield _finding(evidence, name, str(labels[total]), parts)


def _agree(total: np.ndarray, added: np.ndarray, count: np.ndarray | int, whole: bool) -> np.ndarray:
    """Whether a total is the sum of `count` values to within their rounding."""
    rounding = np.maximum(0.002 * added, (count + 1) / 2 * whole)
    return np.asarray(abs(total - added) <= np.minimum(rounding, 0.01 * added))


def _grand_total(values: np.ndarray, exact: bool) -> int | None:
    """`values` are (label, occasion). The sum must hold on most occasions with two or more parts."""
    parts = (values > 0).sum(axis=0) - 1
    rest = values.sum(axis=0) - values
    agrees = values == rest if exact else _agree(values, rest, parts, not (values % 1).any())
    informative = (parts >= 2) & (values > 0)
    hits = (agrees & informative).sum(axis=1)
    found = np.flatnonzero((hits >= _FEWEST_SUMS) & (hits >= 0.8 * informative.sum(axis=1)))
    return int(found[0]) if len(found) else None


def _subtotal(values: np.ndarray) -> tuple[int | None, list[int]]:
    """A label that is the sum of some smaller ones, and those, by trying every subset. `values` are (label, occasion).

    With so many subsets tried, the sum must hold on every occasion, and on many.
    """
    for total, own in enumerate(values):
        given = np.flatnonzero(own > 0)
        smaller = np.flatnonzero((values[:, given] <= 1.01 * own[given]).all(axis=1) & values[:, given].any(axis=1))
        smaller = smaller[smaller != total]
        if len(smaller) < 2 or len(np.unique(own[given])) < _FEWEST_SUMS + 1 + len(smaller) / 3:
            continue
        sets = (np.arange(2 ** len(smaller))[:, None] >> np.arange(len(smaller))) & 1
        sets = sets[sets.sum(axis=1) > 1]
        for occasion in given:
            added = sets @ values[smaller, occasion]
            sets = sets[_agree(own[occasion], added, sets.sum(axis=1), not (values[:, occasion] % 1).any())]
        if len(sets):
            return total, smaller[sets[0] > 0].tolist()
    return None, []


def _finding(evidence: Evidence, name: str, label: str, parts: str) -> Finding:
    columns = evidence.columns
    settings: dict[str, object] = {}
    if name in columns.made:
        found = f"Column {label!r} is the sum of {parts}"
        remedy = columns.ignoring("To leave it out", label)
        settings = {"ignore": (*columns.settings.get("ignore", ()), label)}
    else:
        found = f"In column {name!r}, {label!r} is the sum of {parts}"
        remedy = Remedy("To leave it out", {"where": f"{name}!={label}"})
        if name not in columns.settings.get("where", ()):  # labels that the user listed are kept
            settings = evidence.adding(remedy)
    text = Message(f"{found}, so those count twice.", remedy)
    return Finding(text, settings=settings, done=f"{found}, and is left out, or those would count twice.")
