"""Everything that one run found, whichever methods it used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmon.core.analysis import Analysis
from bayesmon.core.classical import ESTIMATE_COLUMNS, Classical
from bayesmon.core.fit import Fit
from bayesmon.core.provenance import provenance
from bayesmon.core.sampling import DEFAULT_SEED
from bayesmon.core.sections import Section
from bayesmon.core.storage import FORMAT_VERSION, json_ready
from bayesmon.errors import InputError
from bayesmon.questions.statement import Statement
from bayesmon.report import scorecard

if TYPE_CHECKING:
    from bayesmon.advice.result import Advice


@dataclass(frozen=True, eq=False)
class Results:
    """A fit, a classical result, or both. `remarks` are notices about the run itself.

    The report of a series that is `in_batch` links to the batch's page, in the folder above its own.
    """

    analysis: Analysis[Any]
    fit: Fit | None = None
    classical: Classical | None = None
    seed: int = DEFAULT_SEED
    refit: bool | None = None
    remarks: tuple[str, ...] = ()
    advice: tuple[Advice, ...] = ()
    in_batch: bool = False

    @classmethod
    def of(
        cls, fit: Fit, *, classical: bool = True, refit: bool | None = None, advice: Sequence[Advice] = ()
    ) -> Results:
        """A fit with its classical twin, or with the reason why the data allow none."""
        twin = None
        remarks = []
        try:
            twin = fit.review.classical if classical else None
        except InputError as error:
            remarks.append(f"There is no classical result. {error}")
        return cls(fit.analysis, fit, twin, fit.run.sampling.seed, refit, tuple(remarks), tuple(advice))

    def __post_init__(self) -> None:
        self.checks  # noqa: B018 - their cautions must be known before any statement is shown

    @property
    def title(self) -> str:
        return self.analysis.title or f"{self.analysis.name.capitalize()} analysis of {self.analysis.data.name}"

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the main result cannot be trusted: the fit's if there is one, else the classical result's."""
        if self.fit:
            return self.fit.diagnostics.problems
        return self.classical.problems if self.classical else ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    @property
    def statements(self) -> tuple[Statement, ...]:
        return self.fit.statements if self.fit else ()

    @cached_property
    def scores(self) -> list[tuple[str, scorecard.Score]]:
        """The scorecard's rows with their names. A single series has one only if the user has said what is good."""
        if not self.fit or (len(self.fit.trajectory().groups) == 1 and not self.analysis.good):
            return []
        return [(score.group or "The whole", score) for score in scorecard.of_fit(self.fit)]

    @property
    def overall(self) -> str:
        """The headline of several series that make no whole, unless the user has asked a question of their own."""
        apart = len(self.scores) > 1 and all(score.group for _, score in self.scores)
        return scorecard.tally(self.scores) if apart and self.fit and not self.fit.run.questions else ""

    @cached_property
    def checks(self) -> tuple[Section, ...]:
        return tuple(self.fit.check(refit=self.refit)) if self.fit else ()

    @property
    def cautions(self) -> list[Section]:
        return [check for check in self.checks if check.verdict == "caution"]

    @property
    def caution_texts(self) -> tuple[str, ...]:
        """Every caution, about the table or from a check, as a manager should read it."""
        return self.fit.cautions if self.fit else self.analysis.cautions

    @property
    def notices(self) -> list[str]:
        notices = [*(self.fit.notices if self.fit else self.analysis.notices), *self.remarks]
        if self.fit and not self.in_batch:
            notices += scorecard.unknown_names(self.analysis.good, self.fit.trajectory().groups)
        if self.classical:
            notices += self.classical.notices
            notices += [f"The classical result is not reliable. {p}" for p in self.classical.problems if self.fit]
        return list(dict.fromkeys(notices))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        frames = [self.fit.estimates()] if self.fit else []
        table = pd.concat(frames + ([self.classical.estimates] if self.classical else []), ignore_index=True)
        table = table[ESTIMATE_COLUMNS + [name for name in table if name not in ESTIMATE_COLUMNS]]
        forecast = table["forecast"].fillna(False).astype(bool) if "forecast" in table else False
        return table.assign(forecast=forecast)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        frames = [self.fit.parameters()] if self.fit else []
        frames += [self.classical.parameters] if self.classical else []
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    @property
    def settings(self) -> dict[str, Any]:
        settings = self.analysis.record()
        if self.fit:
            sampling = self.fit.run.sampling
            settings |= {"engine": sampling.engine, "draws": sampling.draws, "chains": sampling.chains}
            settings |= {"forecast": self.fit.run.forecast_years}
        method = "both" if self.fit and self.classical else "bayes" if self.fit else "classical"
        return json_ready(settings | {"seed": self.seed, "method": method})

    @property
    def provenance(self) -> dict[str, Any]:
        return self.fit.review.provenance if self.fit else provenance(self.analysis.intake, self.seed, None)

    def record(self) -> dict[str, Any]:
        """The contents of results.json."""
        verdict = {"reliable": self.reliable, "engine": None, "retried": False, "problems": self.problems}
        classical = self.classical and {
            "method": self.classical.title,
            "findings": self.classical.findings,
            "reliable": self.classical.reliable,
        }
        record = {
            "format_version": FORMAT_VERSION,
            "analysis": self.analysis.name,
            "statements": [statement.to_dict() for statement in self.statements],
            "advice": [advice.to_dict() for advice in self.advice],
            "diagnostics": self.fit.diagnostics.to_dict() if self.fit else verdict,
            "checks": [{"name": check.title, "verdict": check.verdict, "text": check.text} for check in self.checks],
            "cautions": self.caution_texts,
            "classical": classical,
            "notices": self.notices,
            "settings": self.settings,
            "provenance": self.provenance,
        }
        return json_ready(record)
