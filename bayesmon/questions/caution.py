"""A doubt about a fit, and the answers that it goes with."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace

from bayesmon.periods import Period
from bayesmon.questions.statement import Statement

PERIOD_ARGUMENTS = ("at", "start", "end", "reference", "year", "base", "versus_start", "versus_end")


@dataclass(frozen=True)
class Caution:
    """A reason not to take an answer at face value.

    Attributes
    ----------
    text
        What was found and what it means for the answer, in a sentence or two that stand on their own.
    quantities, groups, kinds
        The quantities, groups and kinds of question that it bears on (default: all). The group "" is the whole.
    first, last
        It bears only on questions whose years reach into this span (default: any).
    """

    text: str
    _: KW_ONLY
    quantities: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    first: float | None = None
    last: float | None = None

    def bears_on(self, kind: str, quantity: str, group: str, first: float, last: float) -> bool:
        """Whether it goes with the answer to a question about the years from `first` to `last`."""
        limits = ((kind, self.kinds), (quantity, self.quantities), (group, self.groups))
        if any(chosen and name not in chosen for name, chosen in limits):
            return False
        earliest = -math.inf if self.first is None else self.first
        latest = math.inf if self.last is None else self.last
        return first <= latest and last >= earliest


def cautioned(statement: Statement, cautions: Iterable[Caution]) -> Statement:
    """The statement with those of the cautions that bear on it."""
    periods = [Period.of(years) for name, years in statement.arguments.items() if name in PERIOD_ARGUMENTS]
    first = min((period.first for period in periods), default=-math.inf)
    if statement.kind == "iucn":
        first -= statement.details["years"]
    last = max((period.last for period in periods), default=math.inf)
    about = (statement.kind, statement.quantity, statement.group, first, last)
    texts = [caution.text for caution in cautions if caution.bears_on(*about)]
    return replace(statement, cautions=tuple(dict.fromkeys([*statement.cautions, *texts])))
