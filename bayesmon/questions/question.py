"""A question as data: how spec files and the command line put one to a trajectory, and one fit's to another."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bayesmon.errors import InputError, suggestion
from bayesmon.periods import Period
from bayesmon.questions.caution import PERIOD_ARGUMENTS
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import Trajectory
from bayesmon.settings import refuse_unknown, share

KINDS = ("below", "above", "change", "decline", "increase", "trend", "contrast", "peak", "low_point", "iucn")
VIEW = ("base", "age", "x", "along")
"""What, beside its quantity, says which of a fit's trajectories a question is about."""
_ALIASES = {"from": "start", "to": "end", "versus_from": "versus_start", "versus_to": "versus_end"}
_IDENTIFYING = ("by", "level", "quantile", "generation", "measure", "versus", "along", "other", "driver")
"""The arguments that tell two questions of a kind apart. The others are years, or can follow the data."""
_NUMBERS = ("level", "generation", "age", "x")


@dataclass(frozen=True)
class Question:
    """The name of a `Trajectory` method, its arguments, and which of the fit's trajectories is meant."""

    kind: str
    arguments: dict[str, Any]
    view: dict[str, Any]

    @classmethod
    def of(cls, given: Mapping[str, Any], kinds: tuple[str, ...] = KINDS) -> "Question":
        """Check all that can be checked without a fit."""
        if not isinstance(given, Mapping):
            raise InputError(f"A question is a table of settings with a kind, not {given!r}.")
        entries = {str(name).replace("-", "_"): value for name, value in given.items() if value is not None}
        entries = {_ALIASES.get(name, name): value for name, value in entries.items()}
        kind = str(entries.pop("kind", "")).replace("-", "_")
        if kind not in kinds:
            raise InputError(f"A question needs a kind, and {kind!r} is not one. {suggestion(kind, kinds)}")
        known = list(inspect.signature(getattr(Trajectory, kind)).parameters)[1:]
        refuse_unknown(entries, [*known, "quantity", *VIEW], f"an argument of the question {kind!r}")
        if kind == "iucn" and "generation" not in entries:
            raise InputError("The question 'iucn' needs the generation length in years, as generation.")
        entries = {name: _converted(name, value) for name, value in entries.items()}
        view = {name: entries.pop(name) for name in ("quantity", *VIEW) if name in entries}
        return cls(kind, entries, view)

    def record(self) -> dict[str, Any]:
        """The form that `of` reads."""
        return {"kind": self.kind} | self.view | self.arguments


def view_of(said: Statement) -> dict[str, Any]:
    """The arguments of `Fit.trajectory` that, with its quantity, give the draws that a statement is about."""
    return {name: said.arguments[name] for name in VIEW if name in said.arguments}


def question_of(said: Statement) -> dict[str, Any] | None:
    """What `Fit.ask` takes to make this statement, or None if only its analysis can make it.

    An analysis's own statement has its own kind, or adds a size to the answer of an ordinary one.
    """
    if said.kind not in KINDS or ("size" in said.details and said.kind != "trend"):
        return None
    # These two record the years that they cover, and take none.
    arguments = view_of(said) if said.kind in ("peak", "low_point") else said.arguments
    return {"kind": said.kind, "quantity": said.quantity, "group": said.group} | arguments


def counterpart(said: Statement, others: Iterable[Statement], *, exact: bool = False) -> Statement | None:
    """The one of another fit's statements that asks the same of the nearest years; if `exact`, with equal arguments."""

    def topic(each: Statement) -> tuple[Any, ...]:
        one_year = "at" in each.arguments and Period.of(each.arguments["at"]).single
        return each.kind, each.quantity, each.group, one_year, *map(each.arguments.get, _IDENTIFYING)

    alike = [other for other in others if topic(other) == topic(said)]
    same = next((other for other in alike if other.arguments == said.arguments), None)
    if same or exact:
        return same
    return min(alike, key=lambda other: sum(years_apart(said, other)), default=None)


def years_apart(said: Statement, other: Statement) -> list[float]:
    """For each period that both statements name, how far apart its first years lie, and its last."""
    gaps = []
    for name in said.arguments.keys() & other.arguments.keys() & set(PERIOD_ARGUMENTS):
        ours = Period.of(said.arguments[name])
        theirs = Period.of(other.arguments[name])
        gaps += [abs(ours.first - theirs.first), abs(ours.last - theirs.last)]
    return gaps


def _converted(name: str, value: Any) -> Any:
    """An argument as it is stored: years as a period's record, and numbers as floats."""
    if name in PERIOD_ARGUMENTS:
        return Period.of(value).record()
    if name == "quantile":
        return share(value)
    if name == "by":
        share(value)
        return value
    if name not in _NUMBERS:
        return str(value)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {name} must be a number, not {value!r}.") from None
