"""Empty values and zeros that another column explains, and empty values whose loss could bend the trend."""

from collections.abc import Iterator

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding, centred, means
from bayesmon.tables.marks import above_marks, absence_marks, below_marks, names_limits, uncounted_marks
from bayesmon.tables.numbers import holds_numbers

_MOST_LABELS = 12
_FEWEST_ROWS = 3
_SHARE_LOST = 0.05
_CRITICAL_Z = 3.3
"""A correlation of so many standard errors arises by chance once in a thousand times."""


def explained(evidence: Evidence, column: Column) -> Finding | None:
    """A column that tells the empty rows or the zeros from the others, and so says what they mean."""
    columns = evidence.columns
    if "where" not in columns.settings or len(column.labels) > _MOST_LABELS:
        return None
    values = columns.numeric[evidence.value]
    empty = np.isnan(values) & ~np.isin(columns.table.rows, columns.missing_rows)
    whole = evidence.column(column.name, every_row=True) if not evidence.kept.all() else column
    uncounted = uncounted_marks(whole.labels, column.name)
    if zeros := [label for label in uncounted if _only(whole, label, values == 0, empty)]:
        return _zeros_not_counted(evidence, whole, zeros)
    if not empty.any():
        return None
    beyond = below_marks(whole.labels) + above_marks(whole.labels)
    # Of an abundance, "not detected" means none, unless the table has limits.
    if (whole.rows(beyond) & empty).any() and (not columns.summed or _limit_columns(evidence, empty)):
        return _beyond_limits(evidence, whole, beyond, empty)
    absences = absence_marks(whole.labels, column.name) + below_marks(whole.labels) * bool(columns.summed)
    if columns.summed and (absences := [label for label in absences if _only(whole, label, empty, values == 0)]):
        return _absences(evidence, whole, list(dict.fromkeys(absences)), empty)
    own = [label for label in whole.labels if label and label not in uncounted and _only(whole, label, empty)]
    if own and len(column.labels) < len(whole.labels) and whole.rows(own).sum() >= max(_FEWEST_ROWS, empty.sum() / 2):
        return _unexplained(evidence, whole, own)
    return None


def _only(column: Column, label: str, rows: np.ndarray, others: np.ndarray | bool = False) -> bool:
    """Whether the label stands in some of the `rows`, and elsewhere only in the `others`."""
    labelled = column.rows([label])
    return bool((labelled & rows).any() and (rows | others)[labelled].all())


def _says(column: Column, labels: list[str], rows: np.ndarray, what: str) -> str:
    return f"Column {column.name!r} says {listing(map(repr, labels), most=3)} of {rows.sum():,} {what}"


def _zeros_not_counted(evidence: Evidence, column: Column, labels: list[str]) -> Finding:
    rows = column.rows(labels) & (evidence.columns.numeric[evidence.value] == 0)
    found = _says(column, labels, rows, "zeros")
    remedy = Remedy("If nothing was counted there", {"missing_where": column.condition(labels)})
    otherwise = evidence.columns.ignoring("If they are true zeros", column.name)
    return Finding(
        Message(f"{found}, which were taken as true zeros.", remedy, otherwise),
        settings=evidence.adding(remedy),
        done=Message(f"{found}, so they were taken as missing.", otherwise),
    )


def _absences(evidence: Evidence, column: Column, labels: list[str], empty: np.ndarray) -> Finding:
    found = _says(column, labels, column.rows(labels) & empty, "empty values")
    remedy = Remedy("If none were found there", {"zero_where": column.condition(labels)})
    otherwise = Remedy("If nothing was counted there", {"missing_where": column.condition(labels)})
    return Finding(
        Message(f"{found}, which were taken as missing. That hides a decline.", remedy, otherwise),
        settings=evidence.adding(remedy),
        done=Message(f"{found}, so they were taken as zeros.", otherwise),
    )


def _beyond_limits(evidence: Evidence, column: Column, labels: list[str], empty: np.ndarray) -> Finding:
    columns = evidence.columns
    found = _says(column, labels, column.rows(labels) & empty, "empty values")
    marks = {"censored": column.condition(labels)}
    if evidence.kind != "specimens":
        text = f"{found}. They lie beyond a limit, and the trend is biased without them."
        return Finding(Message(text, Remedy("To use them", {}, "regression")))
    unknown = [other.name for other in evidence.unused if other.numbers is not None or names_limits(other.name)]
    limits = [name for name in unknown if names_limits(name)] or unknown
    remedies = [Remedy(f"If {name!r} holds their limits", marks | {"limit": name}) for name in limits[:3]]
    text = f"{found}. They lie beyond a limit, and the trend is biased without them. Write them as in <0.05."
    return Finding(
        Message(text, *remedies * evidence.can_set("censored")),
        settings=marks if evidence.can_set("censored") else {},
        done=Message(f"{found}, so they were read as limits.", columns.ignoring("If that is wrong", column.name)),
    )


def _unexplained(evidence: Evidence, column: Column, labels: list[str]) -> Finding:
    """Labels that stand beside empty values alone, and whose meaning is unknown."""
    condition = column.condition(labels)
    remedies = [Remedy("If nothing was measured there", {"missing_where": condition})]
    if evidence.columns.summed:
        remedies.insert(0, Remedy("If none were found", {"zero_where": condition}))
    elif evidence.can_set("censored") and column.numbers is not None:
        remedies.insert(0, Remedy("If they lie below those limits", {"limit": column.name}))
    elif evidence.can_set("censored") and any(names_limits(other.name) for other in evidence.unused):
        remedies.insert(0, Remedy("If they lie below a limit", {"censored": condition}))
    found = _says(column, labels, column.rows(labels), "empty values")
    return Finding(Message(f"{found} and of no others. They were taken as missing, which it may not mean.", *remedies))


def selective_loss(evidence: Evidence) -> Iterator[Finding]:
    """Specimens or tows that lack a value or a covariate, and are of certain years or sizes."""
    columns = evidence.columns
    if evidence.kind not in ("specimens", "tows") or "where" not in columns.settings:
        return
    values = columns.numeric[evidence.value]
    time = columns.numeric[columns.chosen["time"]]
    undeclared = ~np.isin(columns.table.rows, columns.missing_rows)
    yearly = means(centred(evidence.response, evidence.series), evidence.years)
    typical = np.interp(time, np.unique(evidence.time), yearly)
    response = np.full(len(values), np.nan)
    response[evidence.kept] = centred(evidence.response, evidence.series_years)
    for name in [evidence.value, *evidence.x_columns]:
        lost = np.isnan(columns.numeric[name]) & undeclared & (evidence.kept | (name == evidence.value))
        # Years with no value at all are gaps, and the others' values say nothing of them.
        rows = np.isin(time, evidence.time) & (evidence.kept | lost)
        reasons = {"of certain years": time, "of years with low or high values": typical, "low or high": response}
        found = [f"are mostly {reason}" for reason, term in reasons.items() if _correlated(lost[rows], term[rows])]
        if name == evidence.value and not found and "censored" not in columns.chosen:
            found = [f"have a limit in column {each!r}" for each in _limit_columns(evidence, lost)]
        if found and lost[rows].mean() >= _SHARE_LOST:
            text = (
                f"{lost.sum():,} of {len(lost):,} rows are left out for want of a value in column {name!r}, and they "
                f"{found[0]}. If they differ from the rest, that bends the trend."
            )
            yield Finding(Message(text, *_for_loss(evidence, name, lost)))


def _correlated(lost: np.ndarray, term: np.ndarray) -> bool:
    """Whether being `lost` has a point-biserial correlation with the term that is beyond chance, and over 0.15."""
    if not np.isfinite(term).all() or min(lost.std(), term.std()) < 1e-9:
        return False
    return bool(abs(np.corrcoef(lost, term)[0, 1]) > max(0.15, _CRITICAL_Z / np.sqrt(len(term))))


def _limit_columns(evidence: Evidence, rows: np.ndarray) -> list[str]:
    """The unused columns that are headed as limits of detection, and hold numbers in these rows."""
    cells = evidence.columns.table.cells
    return [
        other.name for other in evidence.unused if names_limits(other.name) and holds_numbers(cells[other.name][rows])
    ]


def _for_loss(evidence: Evidence, name: str, lost: np.ndarray) -> list[Remedy]:
    """What to do about the rows that were `lost` for want of a value in column `name`."""
    harmless = Remedy("If they are like the rest", {"missing_where": f"{name}="})
    if name != evidence.value:
        return [Remedy("To keep them, without covariates", {"x": "none"}), harmless]
    if evidence.kind == "tows":
        return [Remedy("If the net was empty", {"zero_where": f"{name}="}), harmless]
    limits = _limit_columns(evidence, lost)
    return [*(Remedy(f"If they lie below the limit in {each!r}", {"limit": each}) for each in limits[:2]), harmless]
