"""Is one group, period or fit doing worse than another?"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.questions import changes
from bayesmon.questions.caution import cautioned
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.wording import amount, p_value_text, points, signed_percent

MEASURES = ("trend", "change")


@dataclass(frozen=True, eq=False)
class Side:
    """One of the two things compared."""

    series: Series
    start: Period
    end: Period


@dataclass(frozen=True)
class Wald:
    """A classical test that the two sides are the same, on one degree of freedom."""

    chi_square: float
    p_value: float


type WaldTest = Callable[[Side, Side, str], Wald | None]


def contrast(first: Side, second: Side, measure: str, wald_test: WaldTest) -> Statement:
    """The first side's trend or change less the second's, within each draw, so that what they share cancels."""
    other = second.series
    same_group = first.series.group == other.group
    if same_group and (first.start, first.end) == (second.start, second.end):
        raise InputError("A contrast needs something to compare with: another group as versus, or other years.")
    against = "" if same_group else f"for {other.group or 'the whole'}"
    ours = _sizes(first, measure)
    theirs = _sizes(second, measure)
    ending = ""
    details = {}
    if wald := wald_test(first, second, measure):
        details["wald"] = dataclasses.asdict(wald)
        ending = f" The classical Wald test of no difference gives {p_value_text(wald.p_value)}."
    said = _statement(first, second, ours, theirs, measure, other.group, against, ending, details)
    cautions = cautioned(dataclasses.replace(said, group=other.group), other.cautions()).cautions
    return dataclasses.replace(said, cautions=cautions)


def between_trajectories(first: Side, second: Side, measure: str, *, paired: bool) -> Statement:
    """As `contrast`, for two trajectories. Unless they are `paired`, as those of one fit are, they are independent."""
    other = second.series
    if first.series.positive != other.positive:
        raise InputError(f"The {first.series.name} and the {other.name} are not both amounts, so they do not compare.")
    ours = _sizes(first, measure)
    theirs = _sizes(second, measure)
    if paired and np.array_equal(ours, theirs):
        raise InputError("A contrast needs something to compare with: another trajectory as versus, or other years.")
    if not paired:
        # Two fits with one seed share their random numbers, so the draws are matched at random.
        theirs = np.resize(np.random.default_rng(0).permutation(theirs), len(ours))
    name = f"the {other.name}" if paired else f"the other fit's {other.name}"
    ending = "" if paired else " The two fits are taken to rest on independent data."

    # Neither side can be asked again with the other, so each is held against its own data.
    alone = [
        changes.trend(side.series, side.start, side.end)
        if measure == "trend"
        else changes.change(side.series, "change", 0, side.start, side.end)
        for side in (first, second)
    ]
    ending += "".join(f" {each.text}" for each in alone if each.fragile)
    series = dataclasses.replace(
        first.series, reliable=first.series.reliable and other.reliable, held=lambda said: said
    )
    first = dataclasses.replace(first, series=series)
    said = _statement(first, second, ours, theirs, measure, name, f"in {name}", ending, {})
    cautions = dict.fromkeys(text for each in (said, *alone) for text in each.cautions)
    return dataclasses.replace(said, cautions=tuple(cautions), fragile=any(each.fragile for each in alone))


def _sizes(side: Side, measure: str) -> np.ndarray:
    """Each draw's trend or change."""
    if measure not in MEASURES:
        raise InputError(f"A contrast measures the trend or the change, not {measure!r}.")
    measured = changes.yearly_changes if measure == "trend" else changes.total_changes
    return measured(side.series, side.start, side.end)


def _statement(
    first: Side,
    second: Side,
    ours: np.ndarray,
    theirs: np.ndarray,
    measure: str,
    versus: str,
    against: str,
    ending: str,
    details: dict[str, Any],
) -> Statement:
    """`versus` names the second side in the record, and `against` in the sentence, which closes with `ending`."""
    series = first.series
    differences = ours - theirs
    unit = " a year" if measure == "trend" else ""
    chance = Chance.of(differences < 0)
    down, told = Chance.of_direction(differences)
    event = "lower" if down else "higher"

    def show(size: float) -> str:
        return signed_percent(size, int(measure == "trend")) if series.positive else amount(size, 2)

    def years(side: Side) -> str:
        spanned = f"over {Period.of((side.start.first, side.end.last))}"
        return spanned if measure == "trend" else f"from {side.start} to {side.end}"

    if (first.start, first.end) != (second.start, second.end):
        against = f"{against} {years(second)}".strip()
    median, lower, upper = (
        points(size, int(measure == "trend")) if series.positive else show(size) for size in series.summary(differences)
    )
    text = (
        f"The {measure} in the {series.name} {years(first)} ({show(series.summary(ours)[0])}{unit}) is {told.to_be} "
        f"{event} than that {against} ({show(series.summary(theirs)[0])}); the difference is {median}"
        f"{' points' if series.positive else ''}{unit} ({100 * series.interval:g}% interval {lower} to {upper})."
    )
    arguments = {"measure": measure, "start": first.start, "end": first.end, "versus": versus}
    arguments |= {"versus_start": second.start, "versus_end": second.end}
    said = series.statement("contrast", chance, text + ending, arguments, sizes=differences, details=details)
    return dataclasses.replace(said, event=event, stated_probability=told.probability)
