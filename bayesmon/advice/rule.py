"""What every rule is given, and what it hands back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesmon.advice.result import Step
from bayesmon.questions.series import Series
from bayesmon.questions.statement import Chance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.analysis import Analysis
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.questions.trajectory import Trajectory


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A rule's own part of an `Advice`.

    `main` is the step of the working that holds the figure. Its classical value is `official` if it is what the rule's
    own program gives. It is `projected` if it reaches beyond the data.
    """

    figure: str
    main: Step
    working: list[Step]
    findings: list[str]
    chances: dict[str, Chance]
    draw: Callable[[Axes], object]
    details: dict[str, Any] = field(default_factory=dict)
    official: bool = True
    projected: bool = False


@dataclass(frozen=True, eq=False)
class Subject:
    """One quantity and group of a fit, and the notices and cautions that come of applying a rule to it."""

    fit: Fit
    trajectory: Trajectory
    group: str
    notices: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @cached_property
    def series(self) -> Series:
        return self.trajectory.series(self.group)

    def at(self, times: np.ndarray | list[float]) -> np.ndarray:
        """The draws at these times, as (draw, time)."""
        nearest = abs(self.series.times[:, None] - np.asarray(times, float)).argmin(axis=0)
        return self.series.values[:, nearest]

    def step(self, name: str, official: float | np.ndarray, draws: np.ndarray) -> Step:
        """A line of the working: the official value, and the median and interval of the draws."""
        return Step(name, float(official), *self.series.summary(draws))

    def interval(self, step: Step, show: Callable[[float], str]) -> str:
        return f"{100 * self.series.interval:g}% interval {show(step.lower)} to {show(step.upper)}"

    def classical_estimates(self, twin: Classical, group: str) -> pd.Series:
        """A classical result's estimates of this quantity in the years with data, by time."""
        table = twin.estimates.dropna(subset="estimate")
        rows = table[(table["quantity"] == self.series.quantity) & (table["method"] == "classical")]
        rows = rows[(rows["group"] == group) & rows["time"].between(self.series.first - 1e-9, self.series.last + 1e-9)]
        self.notices.extend(twin.notices)
        self.cautions.extend(f"The classical fit is not reliable. {problem}" for problem in twin.problems)
        return rows.set_index("time")["estimate"]


@dataclass(frozen=True, kw_only=True)
class Rule(ABC):
    """A published rule and its settings.

    Parameters
    ----------
    group
        A stratum, stock or station instead of the whole.
    """

    group: str | None = None

    name: ClassVar[str]
    title: ClassVar[str]
    source: ClassVar[str]
    analyses: ClassVar[tuple[str, ...]]
    """The analyses whose fits it takes."""
    needs: ClassVar[str]
    """What those fits have, for the message that refuses another."""
    on_total: ClassVar[bool] = False
    """Whether it works on the quantity `total`, where a fit has one."""
    questions: ClassVar[tuple[str, ...]] = ("trend", "change", "decline", "increase")
    """The kinds of question that are like its own, so that a caution about one of them goes with it too."""

    def chosen_quantity(self, fit: Fit) -> str | None:
        """The quantity that the rule works on, if it is not the headline."""
        return "total" if self.on_total and "total" in fit.quantities else None

    @abstractmethod
    def apply(self, subject: Subject) -> Outcome:
        """Work the rule out, officially and on each draw."""


def read_again[Kind: Analysis[Any]](analysis: Kind, **settings: Any) -> Kind:
    """The analysis of the same rows and columns with other settings of its model, for a classical fit."""
    return type(analysis).restored(analysis.record() | {"priors": {}} | settings)
