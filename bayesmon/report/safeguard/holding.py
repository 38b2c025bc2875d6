"""Putting a statement's question to the alternatives, and saying so where one answers it materially otherwise."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmon.core.classical import critical_z
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions.caution import PERIOD_ARGUMENTS
from bayesmon.questions.changes import CHANGE_KINDS, NEGLIGIBLE, sized
from bayesmon.questions.projection import LONG_GAP
from bayesmon.questions.question import counterpart, question_of, view_of, years_apart
from bayesmon.questions.series import Series
from bayesmon.questions.statement import FRAGILE, UNRELIABLE, Statement

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit
    from bayesmon.core.run import Alternative

MATERIAL_SHIFT = 0.2
"""The change in a probability that matters. It is about one step of the scale of words."""

MATERIAL_SHARE = 0.25
"""For a quantity that can be negative: the change in a size that matters, in SDs of its course over the years."""


def held(said: Statement, fit: Fit, alternatives: Sequence[Alternative]) -> Statement:
    """The statement, marked as fragile and with the other answer if there is one that differs."""
    sentences = []
    remedies = []
    records = []
    for alternative in alternatives:
        group = alternative.bearing_on(said.group)
        if group is None or said.kind in alternative.spared or "impossible" in said.details:
            continue
        series = fit.trajectory(said.quantity, **view_of(said)).series(said.group)
        other = _answer(alternative.fit, said, series)
        if other is None:
            continue
        # The years themselves can hang on what was left out, as when one was typed wrongly.
        if differs(said, other, series) or max(years_apart(said, other), default=0) > LONG_GAP:
            sentences.append(f"{alternative.reasons[group]}, {_in_brief(said, other, series)}")
            remedies += [alternative.remedies[group]] if alternative.remedies else []
            figures = {name: getattr(other, name) for name in ("probability", "estimate", "lower", "upper")}
            records.append({"sentence": sentences[-1]} | figures)
    if not sentences:
        return said
    return dataclasses.replace(
        said,
        text=" ".join([FRAGILE, _in_mid_sentence(said.text, said), *sentences]),
        fragile=True,
        cautions=(*remedies, *said.cautions),
        details=said.details | {"other_answers": records},
    )


def differs(said: Statement, other: Statement, series: Series) -> bool:
    """Whether two answers to one question differ materially.

    They do if the probability moves by `MATERIAL_SHIFT`, or the size by more than the lesser of its two SDs; but a
    change or a trend must also move by enough to matter, over its whole period.
    """
    moved = abs(said.probability - other.probability) > MATERIAL_SHIFT
    sizes = np.array([_size(said), _size(other)], dtype=float)
    if not np.isfinite(sizes).all():
        return moved
    relative = series.positive and said.kind in CHANGE_KINDS
    estimates, lowers, uppers = np.log1p(np.maximum(sizes.T, -1 + 1e-12)) if relative else sizes.T
    gap = np.ptp(estimates)
    moved = moved or gap > (uppers - lowers).min() / 2 / critical_z(series.interval)
    if relative:
        return bool(moved and gap > np.log1p(NEGLIGIBLE))
    if said.kind in CHANGE_KINDS or "size" in said.details:
        return bool(moved and gap > MATERIAL_SHARE * np.median(series.values, axis=0).std())
    return bool(moved)


def _size(said: Statement) -> list[float | None]:
    """The size that the sentence gives, with its limits. The `estimate` of a question about a limit is that limit."""
    if "size" in said.details:
        return list(said.details["size"].values())
    return [None] * 3 if said.kind in ("below", "above") else [said.estimate, said.lower, said.upper]


def _answer(other: Fit, said: Statement, series: Series) -> Statement | None:
    """The other fit's answer to the same question, over those of its years that the other fit has."""
    question = question_of(said)
    if question is None:
        return counterpart(said, other.review.answers)
    try:
        theirs = other.trajectory(said.quantity).series(said.group)
        return other.ask(_within(question, series, theirs, other))
    except InputError:
        return None


def _within(question: dict[str, Any], ours: Series, theirs: Series, other: Fit) -> dict[str, Any]:
    """The question, moved into the other fit's years. A last year or two that it lacks are forecast, if it can."""
    lost = ours.last - theirs.last
    near = lost <= LONG_GAP
    if near and other.analysis.fitter.forecasts:
        lost = 0

    def moved(year: float) -> float:
        return max(year - lost if theirs.last < year <= ours.last else year, theirs.first)

    periods = {name: Period.of(years) for name, years in question.items() if name in PERIOD_ARGUMENTS}
    if near:
        periods.pop("at", None)
    return question | {
        name: Period(tuple((moved(a), moved(b)) for a, b in period.spans)).record() for name, period in periods.items()
    }


def _in_brief(said: Statement, other: Statement, series: Series) -> str:
    """A trend's size; of any other answer, its first sentence."""
    if other.kind == "trend":
        same = all(said.arguments[name] == other.arguments[name] for name in ("start", "end"))
        years = "" if same else f" over {Period.of((other.arguments['start'], other.arguments['end']))}"
        figures = np.array([other.estimate, other.lower, other.upper], dtype=float).tolist()
        return f"the trend{years} is {sized(series, figures, 1, ' a year')}."
    first = re.split(r"(?<=[)\w]\.) (?=[A-Z])", other.text.replace(UNRELIABLE, "").strip())[0]
    return _in_mid_sentence(first.removeprefix(f"{other.group}: "), other)


def _in_mid_sentence(text: str, said: Statement) -> str:
    """A sentence without its capital, unless it opens with the user's own label."""
    return text if said.group and text.startswith(f"{said.group}: ") else text[:1].lower() + text[1:]
