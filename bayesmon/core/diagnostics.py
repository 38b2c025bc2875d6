"""Whether draws can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

MIN_ESS = 400


@dataclass(frozen=True)
class Diagnostics:
    """An engine's verdict on its own draws.

    Attributes
    ----------
    engine
        "nuts" or "fast".
    figures
        What was measured, by name.
    problems
        A sentence for each test that failed.
    retried
        Whether these draws are from a further, more careful attempt.
    integrated
        Whether they come from numerical integration, and so are independent and quick to make again.

    Examples
    --------
    >>> bm.Survey("models/survey_simulated.csv").fit().diagnostics.problems
    ()
    """

    engine: str
    figures: dict[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    retried: bool = False
    integrated: bool = False

    @property
    def reliable(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value if math.isfinite(value) else None for name, value in self.figures.items()}
        verdict = {"reliable": self.reliable, "engine": self.engine, "retried": self.retried}
        verdict["integrated"] = self.integrated
        return verdict | {"problems": list(self.problems)} | figures

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Diagnostics:
        named = ("reliable", "engine", "retried", "integrated", "problems")
        figures = {name: math.nan if value is None else value for name, value in record.items() if name not in named}
        integrated = record.get("integrated", "integration_error" in record)  # early files have only that to tell by
        return cls(record["engine"], figures, tuple(record["problems"]), record["retried"], integrated)

    def __str__(self) -> str:
        return "The fit passed its diagnostics." if self.reliable else f"NOT RELIABLE. {' '.join(self.problems)}"
