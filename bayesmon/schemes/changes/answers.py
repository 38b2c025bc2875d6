"""One answer at each stage from the old fit to the new, and the parts into which that splits its change."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesmon.advice.rules import advise, recorded_rule
from bayesmon.core.fit import Fit
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions.changes import CHANGE_KINDS, LIKELY
from bayesmon.questions.question import counterpart, question_of
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import WHOLE
from bayesmon.questions.wording import STEEP, amount, likelihood, percent, points, signed_percent
from bayesmon.report.safeguard.holding import MATERIAL_SHIFT
from bayesmon.schemes.batch.status import ALL, FALLS, smoothed_quantity
from bayesmon.schemes.changes.stages import CAUSES, Stages

PARTS = (*CAUSES, "other")
"""The last holds what cannot be told apart, and simulation error where nothing else differs."""

SLIGHT = 1 / 8
"""A move by less than this share of the interval's width, which is half an SD at 95%, tells nothing new."""

_PHRASES = {"increase": "an increase", "decline": "a decline"}


@dataclass(frozen=True)
class Answer:
    """A `verdict` in a few words, with the figures behind it. NaN stands for a figure that it does not have."""

    text: str
    verdict: str
    years: str = ""
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    probability: float = math.nan
    relative: bool = False
    fragile: bool = False

    def shown(self, size: float) -> str:
        return signed_percent(size, 1) if self.relative else amount(size)

    def difference(self, size: float) -> str:
        """A difference between two sizes."""
        return f"{points(size, 1)} points" if self.relative else amount(size)

    @property
    def size(self) -> str:
        if math.isnan(self.estimate):
            return ""
        limits = "" if math.isnan(self.lower) else f" ({self.shown(self.lower)} to {self.shown(self.upper)})"
        return self.shown(self.estimate) + limits


@dataclass(frozen=True)
class Change:
    """A "statement", "class", "alert" or "advice", before and after.

    Attributes
    ----------
    event
        What the answers' probability is of.
    steps
        The answer after each part that is present, of which the last is the new one. There are none if the new fit
        does not give this answer; and `old` is None if the old fit did not.
    same_years
        Whether it is an old question asked again, where the new fit's own statement has moved on to other years.
    """

    what: str
    question: str
    event: str
    old: Answer | None
    steps: Mapping[str, Answer]
    same_years: bool = False

    @property
    def new(self) -> Answer | None:
        return list(self.steps.values())[-1] if self.steps else None

    def parts(self, figure: str) -> dict[str, float]:
        """Each part of the change in the "estimate" or the "probability". They add up to it."""
        if not self.old or not self.new:
            return dict.fromkeys(PARTS, math.nan)
        moves = np.diff([getattr(answer, figure) for answer in (self.old, *self.steps.values())])
        absent = math.nan if np.isnan(moves).all() else 0.0
        return dict.fromkeys(PARTS, absent) | dict(zip(self.steps, moves.tolist(), strict=True))

    @property
    def changed(self) -> bool:
        """Whether it reads otherwise, or its size has left the old interval."""
        if not self.old or not self.new:
            return True
        far = self.what != "alert" and (self.new.estimate < self.old.lower or self.new.estimate > self.old.upper)
        return far or (self.old.verdict, self.old.fragile) != (self.new.verdict, self.new.fragile)

    @property
    def cause(self) -> str:
        """The cause with which the verdict became what it is, if that is known."""
        if not self.old or not self.new or self.old.verdict == self.new.verdict:
            return ""
        verdicts_before = [answer.verdict for answer in (self.old, *self.steps.values())][:-1]
        turning = [part for part, was in zip(self.steps, verdicts_before, strict=True) if was != self.new.verdict]
        return "" if turning[-1] == "other" else turning[-1].replace("_", " ")

    @property
    def crossing(self) -> str:
        """If the verdict has changed only because a figure that hardly moved has crossed a line, a sentence on that."""
        old = self.old
        new = self.new
        if not old or not new or old.verdict == new.verdict or self.what == "advice":
            return ""
        width = min(old.upper - old.lower, new.upper - new.lower)
        moved = abs(new.probability - old.probability)
        if math.isnan(width):
            # Half an SD again, on the scale where 98% to 89% is further than 70% to 61%.
            slight = np.ptp(ndtri([old.probability, new.probability])) < 4 * SLIGHT
        else:
            limits_moved = max(abs(new.lower - old.lower), abs(new.upper - old.upper))
            slight = abs(new.estimate - old.estimate) < SLIGHT * width and limits_moved < 2 * SLIGHT * width
        if not slight or moved > MATERIAL_SHIFT:
            return ""
        for limit, line in itertools.product(("lower", "upper"), (0, -STEEP, STEEP)) if self.what == "class" else ():
            was = getattr(old, limit)
            now = getattr(new, limit)
            if (was - line) * (now - line) < 0:
                crossed = (
                    f"its {limit} limit went from {was:+.2%} to {now:+.2%}, across {f'{line:+.0%}' if line else 'zero'}"
                )
                return f"Only a line was crossed: the trend is much as it was, but {crossed}."
        if math.isnan(moved):
            return ""
        chances = f"{percent(old.probability)} to {percent(new.probability)}"
        event = f"being {self.event}" if self.event in ("below", "above") else _PHRASES.get(self.event, self.event)
        return f"Only a line was crossed: the probability of {event} went from {chances}."


def _followed(stages: Stages, answer: Callable[[Fit], Answer | None]) -> dict[str, Answer]:
    """The answer after each cause. Where a stage gives none, its part and the next go together as "other"."""
    steps: dict[str, Answer] = {}
    joint = False
    for cause, fit in (stages.fits or {"other": stages.new}).items():
        try:
            found = fit and answer(fit)
        except InputError:
            found = None
        if found:
            steps["other" if joint else cause] = found
        elif fit is stages.new:
            return {}
        joint = not found
    return steps


# Statements


def of_statements(stages: Stages) -> Iterator[Change]:
    """Each old statement beside its successor and, if that is about other years, beside its own question again."""
    succeeded = []
    for said in stages.old.statements:

        def successor(fit: Fit, said: Statement = said) -> Answer | None:
            found = counterpart(said, fit.statements if fit is stages.new else fit.review.answers)
            return _answer(found, fit, stages.new) if found else None

        steps = _followed(stages, successor)
        yield _of_statement(said, stages, _question(said, stages.old), steps)
        following = counterpart(said, stages.new.statements) if steps else None
        succeeded.append(following)
        if not following or following.arguments != said.arguments:
            yield from _asked_again(said, stages)
    for said in stages.new.statements:
        if said not in succeeded:
            steps = {"other": _answer(said, stages.new, stages.new)}
            yield Change("statement", _question(said, stages.new), _event(said), None, steps)


def _asked_again(said: Statement, stages: Stages) -> Iterator[Change]:
    """The very same question, if it can be put to the other fits for the same years."""
    question = question_of(said)
    if question is None or said.kind in ("peak", "low_point"):
        return
    if steps := _followed(stages, lambda fit: _answer(fit.ask(question), fit, stages.new)):
        change = _of_statement(said, stages, f"{_question(said, stages.old)}, for the same years", steps)
        yield replace(change, same_years=True)


def _of_statement(said: Statement, stages: Stages, question: str, steps: Mapping[str, Answer]) -> Change:
    what = "class" if _class(said, stages.new) else "statement"
    return Change(what, question, _event(said), _answer(said, stages.old, stages.new), steps)


def _class(said: Statement, fit: Fit) -> str:
    return said.details.get("pecbms_class", "") if fit.analysis.presenter.of_a_scheme else ""


def _answer(said: Statement, fit: Fit, new: Fit) -> Answer:
    """A statement of `fit` as a verdict with its figures. The `new` fit decides whether trends have classes."""
    # These three keep a tail probability, which must not be worded as the probability of anything.
    if said.kind == "tail":
        return Answer(
            said.text, "flagged" if said.details["flagged"] else "not flagged", _years(said), fragile=said.fragile
        )
    if said.kind == "flags":
        return Answer(
            said.text, f"{said.details['flags']} flagged", estimate=said.details["flags"], fragile=said.fragile
        )
    if said.kind == "cusum":
        return Answer(said.text, "a signal" if said.details["first_signal"] else "no signal", fragile=said.fragile)

    event = _event(said)
    stated = said.probability
    if event == "decline" and said.kind != "decline" and stated < 0.5:
        event = "increase"
        stated = 1 - stated
    word = likelihood(stated).split(" (")[0]
    verdict = word if word.startswith("about") else f"{word} {_PHRASES.get(event, event)}"
    verdict = _class(said, new) or ("little change" if said.event == "stable" else verdict)
    sized = said.kind not in ("below", "above", "peak", "low_point")
    estimate, lower, upper = np.array([said.estimate, said.lower, said.upper] if sized else [None] * 3, float).tolist()
    relative = said.kind in CHANGE_KINDS and fit.trajectory(said.quantity).positive
    return Answer(said.text, verdict, _years(said), estimate, lower, upper, said.probability, relative, said.fragile)


def _event(said: Statement) -> str:
    """What `probability` is of, whichever way the sentence puts it."""
    if said.kind in ("decline", "increase") and said.arguments.get("by"):
        return f"{'a fall' if said.kind == 'decline' else 'a rise'} beyond {100 * said.arguments['by']:g}%"
    if said.kind != "increase" and said.event in ("increase", "stable"):
        return "decline"
    return "lower" if said.kind == "contrast" else said.event.replace("_", " ")


def _years(said: Statement) -> str:
    periods = [Period.of(said.arguments[name]) for name in ("start", "end", "at") if name in said.arguments]
    return str(Period.of((periods[0].first, periods[-1].last))) if periods else ""


def _question(said: Statement, fit: Fit) -> str:
    trajectory = fit.trajectory(said.quantity)
    name = trajectory.series(said.group).name if said.group in trajectory.groups else f"{trajectory.label} {said.group}"
    years = f", {_years(said)}" if _years(said) else ""
    return f"{name[:1].upper()}{name[1:]}: {said.kind.replace('_', ' ')}{years}"


# A batch's status table


def of_status(stages: Stages, windows: Sequence[str]) -> Iterator[Change]:
    """The trend and the alerts over each window, which ends in each fit's own last year."""
    yearly = stages.old.trajectory()
    if not yearly.positive or WHOLE not in yearly.groups:
        return
    for window in windows:
        over = "all years" if window == ALL else f"the last {window} years"
        for fall in (None, *FALLS.values()):
            try:
                said = _over_window(stages.old, window, fall)
            except InputError:
                continue
            answer = partial(_status, window=window, fall=fall, new=stages.new)
            if fall:
                event = _event(said)
                yield Change(
                    "alert", f"{event.capitalize()} over {over}", event, answer(stages.old), _followed(stages, answer)
                )
                continue
            listed = counterpart(said, stages.old.statements)
            if _class(said, stages.new) and not (listed and _years(listed) == _years(said)):
                yield Change("class", f"Trend over {over}", "decline", answer(stages.old), _followed(stages, answer))
                yield from _asked_again(said, stages)


def _over_window(fit: Fit, window: str, fall: float | None) -> Statement:
    yearly = fit.trajectory()
    start = None if window == ALL else yearly.series().last - int(window)
    if fall is None:
        return yearly.trend(start=start)
    return fit.trajectory(smoothed_quantity(fit)).decline(by=fall, start=start)


def _status(fit: Fit, *, window: str, fall: float | None, new: Fit) -> Answer:
    answer = _answer(_over_window(fit, window, fall), fit, new)
    return replace(answer, verdict="alert" if answer.probability >= LIKELY else "no alert") if fall else answer


# Advice


def of_advice(stages: Stages, old: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]]) -> Iterator[Change]:
    """From the records in results.json. A rule's own settings, such as the previous advice, are among the settings."""
    before, after = ({(each["rule"], each["settings"]["group"]): each for each in side} for side in (old, new))
    for key, record in (before | after).items():
        if key not in before or key not in after:
            was, steps = (_advice(record), {}) if key in before else (None, {"other": _advice(record)})
            yield Change("advice", record["title"], "", was, steps)
            continue

        def applied(fit: Fit, record: Mapping[str, Any] = record) -> Answer:
            if fit is stages.new:
                return _advice(record)
            return _advice(advise(fit, recorded_rule(record)).to_dict())

        own = stages
        if record["settings"] != before[key]["settings"] and "settings" not in stages.fits:
            own = replace(stages, fits={"settings": stages.old if stages.fits else stages.new} | stages.fits)
        question = f"{record['title']}: {record['figure']}"
        yield Change("advice", question, "", _advice(before[key]), _followed(own, applied))


def _advice(record: Mapping[str, Any]) -> Answer:
    """The rule's own figure, or the posterior's where there is none."""
    figures = np.array([record["classical"], record["estimate"]], dtype=float)
    figure = float(figures[0] if np.isfinite(figures[0]) else figures[1])
    return Answer(record["findings"][0], amount(figure, 4), estimate=figure)
