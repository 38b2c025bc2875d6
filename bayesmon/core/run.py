"""What a fit holds beside its draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmon.core.sampling import Sampling
from bayesmon.questions.caution import Caution
from bayesmon.questions.question import Question
from bayesmon.questions.statement import Statement

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit
    from bayesmon.core.own_model import OwnModel

type Shifts = Mapping[str, Sequence[Sequence[float]]]
"""For each group, some times and how far its quantity is moved at each, on the scale of the model."""


@dataclass(frozen=True)
class Run:
    """How a fit was made, and what was asked of it.

    Attributes
    ----------
    engine_notices
        What the engine had to say, such as that it stood in for another.
    questions, forecast_years
        A spec file's questions, and the years of forecast in the tables and the report.
    checked, beside_classical
        Whether the answers carry the cautions of the model's checks, and are set beside the classical result.
    shifts
        By quantity: in an `Alternative`, what moves the fit to the observations.
    model
        The user's model, if that was sampled in place of the analysis's own.
    """

    sampling: Sampling
    _: KW_ONLY
    engine_notices: tuple[str, ...] = ()
    questions: tuple[Question, ...] = ()
    forecast_years: int = 0
    checked: bool = True
    beside_classical: bool = True
    shifts: Mapping[str, Shifts] = field(default_factory=dict)
    model: OwnModel | None = None


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another reading of the same table, as a fit that takes the same questions.

    Attributes
    ----------
    reasons
        By group, the words that lead up to its answer: "Without the count of 2,021 at S01 in 2021 (row 13)".
    remedies
        By group, what the user can do about it, if anything.
    spared
        The kinds of statement that it casts no doubt on, since their job is to report the very values left out.
    """

    fit: Fit
    reasons: Mapping[str, str]
    remedies: Mapping[str, str] = field(default_factory=dict)
    spared: Sequence[str] = ()

    def bearing_on(self, group: str) -> str | None:
        """The key of the reason that goes with a group's answers: its own, or else that of the whole."""
        return next((name for name in (group, "") if name in self.reasons), None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored:
    """What a saved fit said. It stays as it was said, whatever the defaults have become since.

    Attributes
    ----------
    cautions
        Those that need no refit. The earliest files have none, which are then worked out afresh.
    refits
        The tables behind the checks that refit.
    alternatives
        What its answers are held against. It is None in a fit from before they were.
    """

    statements: tuple[Statement, ...]
    notices: tuple[str, ...]
    cautions: tuple[Caution, ...] | None
    refits: dict[str, pd.DataFrame]
    provenance: dict[str, Any]
    alternatives: tuple[Alternative, ...] | None = None

    @property
    def before_format_3(self) -> bool:
        """Whether it was first saved in format 1 or 2, however often it has been saved since."""
        return self.alternatives is None
