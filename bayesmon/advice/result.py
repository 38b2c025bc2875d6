"""What a management rule gives."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmon.core.sections import Section
from bayesmon.questions.statement import UNRELIABLE
from bayesmon.questions.wording import amount, signed_percent
from bayesmon.report.notebook import sections_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ONLY_OFFICIAL = (
    "Only the official figure is the rule's advice. The other figures show how sure it is, and do not replace it."
)
NOT_OFFICIAL = "No figure here is official."


@dataclass(frozen=True)
class Step:
    """One line of the working: the classical value, and the posterior median and interval. NaN stands for none."""

    name: str
    classical: float = math.nan
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    @property
    def official(self) -> str:
        """The classical value as text."""
        return "" if math.isnan(self.classical) else self._text(self.classical, exact=True)

    @property
    def posterior(self) -> str:
        """The posterior's values as text."""
        if math.isnan(self.estimate):
            return ""
        estimate, lower, upper = (self._text(value, exact=False) for value in (self.estimate, self.lower, self.upper))
        return f"{estimate} ({lower} to {upper})" if lower != upper else estimate

    def _text(self, value: float, *, exact: bool) -> str:
        if not exact:
            return amount(value)
        if abs(value) >= 100:
            return f"{value:,.0f}"
        text = amount(value, 5)
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


class YearStep(Step):
    """A line whose values are years. Infinity stands for never."""

    def _text(self, value: float, *, exact: bool) -> str:
        return "never" if math.isinf(value) else f"{value:.0f}"


class ChangeStep(Step):
    """A line whose values are relative changes."""

    def _text(self, value: float, *, exact: bool) -> str:
        return "-100%" if value == -1 else signed_percent(value)


class ShareStep(Step):
    """A line whose values are shares."""

    def _text(self, value: float, *, exact: bool) -> str:
        return f"{100 * value:.{4 if exact else 3}g}%"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice:
    """The result of `Fit.advise`.

    Attributes
    ----------
    rule, title, source
        The rule's short name, its full name, and where it is published.
    figure
        What the next four numbers measure, such as "advised catch".
    classical, official
        The figure computed as the rule prescribes, or NaN; and whether it is what the rule's own program gives. Only
        an official figure is the rule's advice.
    estimate, lower, upper
        The same rule on the posterior, with its credible interval.
    probabilities
        The chances that matter under this rule, by name.
    findings
        The result in sentences.
    working
        Each step, with a `name` and the same four numbers. `table` has them as text.
    settings
        The rule's settings, with defaults filled in.
    details
        Further facts that belong to the rule.
    reliable, cautions, notices
        Whether the fit passed its diagnostics; doubts that bear on the result; and what was assumed.
    fragile
        Whether the result hangs on a few values, or the data part from the fit. The first finding then says how.

    Examples
    --------
    >>> advice = bm.Survey("models/survey_simulated.csv").fit().advise("rb", previous=1200)
    >>> print(advice.findings[0])
    The official advice is a catch of 505 in each of 2026 and 2027 (-58% on the previous advice, cut by the
    safeguard).
    """

    rule: str
    title: str
    source: str
    figure: str
    classical: float
    estimate: float
    lower: float
    upper: float
    probabilities: dict[str, float]
    findings: tuple[str, ...]
    working: tuple[Step, ...]
    settings: dict[str, Any]
    details: dict[str, Any]
    interval: float
    reliable: bool
    cautions: tuple[str, ...]
    notices: tuple[str, ...]
    official: bool = True
    fragile: bool = False
    _draw: Callable[[Axes], object] = field(repr=False)
    _of_the_fit: tuple[str, ...] = field(default=(), repr=False)

    @property
    def text(self) -> str:
        return " ".join([*self.findings, self._standing, *([] if self.reliable else [UNRELIABLE])])

    def to_dict(self) -> dict[str, Any]:
        """The record as it stands in results.json, where NaN and infinity become null."""
        record = {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.repr}
        return record | {"working": [dataclasses.asdict(step) for step in self.working], "text": self.text}

    def plot(self, ax: Axes | None = None) -> Axes:
        """The rule's picture."""
        return self.section.plot(ax)

    def __repr__(self) -> str:
        table = self.table
        widths = [max(len(name), *table[name].str.len()) for name in table]
        rows = [
            "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in [list(table), *table.itertuples(index=False)]
        ]
        verdict = [] if self.reliable else [UNRELIABLE]
        return "\n".join([self.title, *verdict, *self.findings, "", *rows, "", *self._remarks(self.notices)])

    def _repr_html_(self) -> str:
        return sections_html([self._section(self.notices)])

    @property
    def table(self) -> pd.DataFrame:
        """The working as text. For ICES's rules it has the rows of an advice sheet."""
        rows = [[step.name, step.official, step.posterior] for step in self.working]
        classical = "official" if self.official else "classical"
        return pd.DataFrame(rows, columns=["step", classical, f"posterior ({100 * self.interval:g}% interval)"])

    @property
    def section(self) -> Section:
        """Its part of a report, which lists the fit's own notices elsewhere."""
        return self._section([notice for notice in self.notices if notice not in self._of_the_fit])

    @property
    def _standing(self) -> str:
        return ONLY_OFFICIAL if self.official else NOT_OFFICIAL

    def _remarks(self, notices: Sequence[str]) -> list[str]:
        cautions = [f"Caution: {caution}" for caution in self.cautions]
        return [self._standing, *cautions, *(f"Notice: {notice}" for notice in notices), f"Source: {self.source}."]

    def _section(self, notices: Sequence[str]) -> Section:
        text = [*([] if self.reliable else [UNRELIABLE]), " ".join(self.findings), *self._remarks(notices)]
        return Section(self.title, "\n\n".join(text), table=self.table, draw=self._draw, height=2.6)
