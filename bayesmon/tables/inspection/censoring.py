"""Values that are really limits of detection."""

import re
from collections.abc import Iterator

import numpy as np

from bayesmon.errors import Message, Remedy, listing
from bayesmon.periods import year_text
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding, centred, combined, numbering
from bayesmon.tables.marks import NO, YES, above_marks, below_marks, yes_means_below
from bayesmon.tables.names import is_off
from bayesmon.tables.numbers import read_number

_MOST_MARKS = 4
_BELOW_A_NUMBER = re.compile(r"[<\u2264]=?\s*([\d.,]+)")


def marks(evidence: Evidence, column: Column) -> Finding | None:
    """An unused column of marks such as <, of yes and no, or of the limits themselves."""
    if is_off(evidence.columns.settings.get("censored")) or (evidence.kind != "specimens" and not evidence.logged):
        return None
    found = below_marks(column.labels) + _own_limits(evidence, column)
    evident = bool(found)
    if not found and evidence.kind == "specimens":
        found, evident = _marks_by_contents(evidence, column)
    above = above_marks(column.labels)
    if not found + above:
        return _limit_column(evidence, column)
    rows = column.rows(found + above)
    if not rows.any() or _marked_already(evidence, rows):
        return Finding("", "notice")
    side = " or ".join(["below"] * bool(found) + ["above"] * bool(above))
    what = f"{rows.sum():,} of {len(rows):,} values as {side} a limit ({listing(map(repr, found + above))})"
    evident = evident or not found
    text = f"Column {column.name!r} {'marks' if evident else 'seems to mark'} {what}, but they were taken as measured."
    ignoring = evidence.columns.ignoring
    if not evidence.can_set("censored"):
        return Finding(Message(text, "That biases them.", ignoring("If it does not matter", column.name)))
    setting = {"censored": column.condition(found + above)}
    return Finding(
        Message(text, Remedy("If they are limits", setting), ignoring("If not", column.name)),
        settings=setting if evident else {},
        done=Message(f"Column {column.name!r} was read as marking {what}.", ignoring("If that is wrong", column.name)),
    )


def polarity(evidence: Evidence) -> Iterator[Finding]:
    """A column of yes and no that is in use, in which yes means detected."""
    name = evidence.columns.chosen.get("censored")
    if name is None or name in evidence.columns.given_labels:
        return
    column = evidence.column(name)
    if not (classes := _yes_and_no(column)):
        return
    yes, no = (_like_limits(evidence, column.rows(labels)) for labels in classes)
    named = yes_means_below(name)
    if named is not False and (yes or not no):
        return
    usual = Remedy("If yes marks a limit", {"censored": column.condition(classes[0])})
    opposite = Remedy("If no marks a limit", {"censored": column.condition(classes[1])})
    text = f"In column {name!r}, yes was taken to mean below a limit, but it seems to mean detected."
    done = f"In column {name!r}, yes was taken to mean detected, and no to mean below a limit."
    evident = not named and (no or not yes)
    yield Finding(
        Message(text, opposite, usual), settings=opposite.settings if evident else {}, done=Message(done, usual)
    )


def _marks_by_contents(evidence: Evidence, column: Column) -> tuple[list[str], bool]:
    """The labels whose values behave like limits, and whether the column's name says the same."""
    if len(column.labels) > _MOST_MARKS:
        return [], False
    found = [label for label in column.labels if _like_limits(evidence, column.rows([label]))]
    classes = _yes_and_no(column)
    named = yes_means_below(column.name)
    if classes is None or named is None:
        return found, False
    expected = classes[0 if named else 1]
    return (expected, True) if set(found) <= set(expected) else (found, False)


def unmarked(evidence: Evidence) -> Iterator[Finding]:
    """Years in which every specimen has the same value, which measurements do not, with nothing to say why."""
    if evidence.kind != "specimens" or not evidence.can_set("censored"):
        return
    sizes = np.bincount(evidence.series_years)
    alike = (np.bincount(evidence.series_years, centred(evidence.values, evidence.series_years) ** 2) < 1e-24) & (
        sizes >= 4
    )
    rows = alike[evidence.series_years]
    if alike.sum() < 2 or _marked_already(evidence, rows):
        return
    if not any(marks(evidence, column) for column in evidence.unused):
        text = (
            f"In {listing(map(year_text, np.unique(evidence.time[rows])))} every value in column {evidence.value!r} is "
            "the same, as if it were a limit of detection. If so, write it as in <0.05."
        )
        yield Finding(Message(text, Remedy("If not", {"censored": "none"})))


def _yes_and_no(column: Column) -> tuple[list[str], list[str]] | None:
    """The labels that say yes and those that say no. An empty cell says no only if nothing else does."""
    yes, no = ([label for label in column.labels if label.casefold() in words] for words in (YES, NO))
    if not yes + no or set(column.labels) - {*yes, *no, ""}:
        return None
    return yes or ["1"], no or ([""] if "" in column.labels else ["0"])


def _like_limits(evidence: Evidence, rows: np.ndarray) -> bool:
    """Whether these rows keep repeating the same value, low in its year, as a limit does and measurements do not."""
    if rows.sum() < 4 or rows.all():
        return False
    values = numbering(evidence.values)
    repeated, others = (1 - len(np.unique(values[some])) / some.sum() for some in (rows, ~rows))
    lowest = np.full(evidence.series_years.max() + 1, np.inf)
    np.minimum.at(lowest, evidence.series_years, evidence.values)
    at_the_bottom = evidence.values == lowest[evidence.series_years]
    alike = 1 - len(np.unique(combined(evidence.series_years, values)[rows])) / rows.sum()
    low = at_the_bottom[rows].mean() > 0.8 and at_the_bottom[~rows].mean() < 0.5
    return bool(
        low
        and (repeated > max(0.5, others + 0.1) or alike > 0.3)
        and centred(evidence.response, evidence.series_years)[rows].mean() <= 1e-9
    )


def _own_limits(evidence: Evidence, column: Column) -> list[str]:
    """Remarks such as <0.05 beside the value 0.05. Beside other values they are classes of size or age."""
    found = []
    for code, label in enumerate(column.labels):
        if (match := _BELOW_A_NUMBER.fullmatch(label)) and (limit := read_number(match[1], ".")):
            found += [label] if np.allclose(evidence.values[column.codes == code], limit) else []
    return found


def _marked_already(evidence: Evidence, rows: np.ndarray) -> bool:
    """Whether all these rows are read as censored already."""
    side = evidence.columns.side
    return side is not None and bool(side[evidence.kept][rows].all())


def _limit_column(evidence: Evidence, column: Column) -> Finding | None:
    """A column of limits shows itself by values that equal it, or its half, while hardly any other lies below it."""
    if column.numbers is None or evidence.kind != "specimens" or "censored" in evidence.columns.chosen:
        return None
    with np.errstate(all="ignore"):
        ratio = evidence.values / column.numbers
    if evidence.columns.side is not None:
        ratio = ratio[evidence.columns.side[evidence.kept] == 0]
    for share, words in ((1, "equal"), (0.5, "are half of")):
        at = np.isclose(ratio, share)
        if at.sum() >= max(3, len(at) / 20) and (ratio > 1.001).sum() >= 3 and (ratio[~at] < 1).mean() < 0.05:
            if any(below_marks(other.labels) for other in evidence.unused):
                return None
            text = (
                f"{at.sum():,} of {len(at):,} values {words} those in column {column.name!r}, as if it held limits of "
                "detection, but they were taken as measured."
            )
            remedy = Remedy("If they lie below those limits", {"limit": column.name})
            return Finding(Message(text, remedy, evidence.columns.ignoring("If not", column.name)))
    return None
