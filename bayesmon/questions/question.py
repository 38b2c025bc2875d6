"""A question as data: how spec files and the command line put one to a trajectory."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesmon.errors import InputError, suggestion
from bayesmon.periods import Period
from bayesmon.questions.caution import PERIOD_ARGUMENTS
from bayesmon.questions.trajectory import Trajectory
from bayesmon.settings import refuse_unknown, share

KINDS = ("below", "above", "change", "decline", "increase", "trend", "contrast", "peak", "low_point", "iucn")
VIEW = ("base", "age", "x", "along")
"""What, beside its quantity, says which of a fit's trajectories a question is about."""
_ALIASES = {"from": "start", "to": "end", "versus_from": "versus_start", "versus_to": "versus_end"}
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
