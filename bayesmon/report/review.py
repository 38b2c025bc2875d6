"""A fit's statements, the checks behind them, and the cautions that come of those. Each is made when first needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from bayesmon.core.classical import Classical
from bayesmon.core.fit import Fit
from bayesmon.core.provenance import provenance
from bayesmon.core.run import Alternative, Stored
from bayesmon.core.sections import Section
from bayesmon.errors import InputError
from bayesmon.questions.caution import Caution, cautioned
from bayesmon.questions.contrasts import Side, Wald
from bayesmon.questions.statement import Statement
from bayesmon.report import drivers, robustness
from bayesmon.report.comparison import compare
from bayesmon.report.disagreement import disagreement
from bayesmon.report.safeguard import findings, holding


@dataclass(eq=False, repr=False)
class Review:
    """The review of one fit.

    Attributes
    ----------
    fit
        The fit without cautions, since the checks that they come from ask it questions too.
    stored
        What was said when the fit was saved, if it is a loaded one.
    checked
        Whether the checks against the data are run for their cautions.
    """

    fit: Fit
    stored: Stored | None
    checked: bool

    def statements(self) -> tuple[Statement, ...]:
        if self.stored:
            return self.stored.statements
        cautions = self.cautions()
        return tuple(cautioned(statement, cautions) for statement in self._held_answers)

    def held(self, said: Statement) -> Statement:
        """A statement, marked if it is fragile."""
        return holding.held(said, self.fit, self.alternatives)

    @cached_property
    def alternatives(self) -> tuple[Alternative, ...]:
        """The other readings of the table that answers are held against."""
        if self.stored:
            return self.stored.alternatives or ()
        return findings.alternatives(self.fit, self.answers) if self.checked else ()

    @cached_property
    def _held_answers(self) -> tuple[Statement, ...]:
        return tuple(map(self.held, self.answers))

    @cached_property
    def answers(self) -> tuple[Statement, ...]:
        """The statements, without waiting for their cautions."""
        if self.stored:
            return self.stored.statements
        asked = [self.fit.ask(question.record()) for question in self.fit.run.questions]
        defaults = self.fit.analysis.presenter.statements(self.fit)
        defaults[1:1] = drivers.statements(self.fit)
        possible = [said for said in defaults if "impossible" not in said.details]
        return tuple({said.text: said for said in [*asked, *possible]}.values())

    @cached_property
    def notices(self) -> tuple[str, ...]:
        if self.stored:
            return self.stored.notices
        analysis = self.fit.analysis
        run = self.fit.run
        notices = [*analysis.notices, *run.engine_notices, *analysis.presenter.notices(self.fit)]
        if run.forecast_years:
            notices += analysis.presenter.forecast_notices(self.fit, run.forecast_years)
        return tuple(dict.fromkeys(notices))

    @cached_property
    def provenance(self) -> dict[str, Any]:
        if self.stored:
            return self.stored.provenance
        return provenance(self.fit.analysis.intake, self.fit.run.sampling.seed, self.fit.diagnostics.engine)

    def pictures(self) -> list[Section]:
        return [*drivers.pictures(self.fit), *self.fit.analysis.presenter.pictures(self.fit)]

    # Checks and cautions

    def checks(self, refit: bool) -> list[Section]:
        """All checks. With `refit`, those that need refits are made too, and kept."""
        if made := self._missing_tables(refit):
            self.refits.update(made)
            self._robustness = self._robustness_sections()
        return [*self._data_checks, *self._safeguard, *self._robustness, *self._disagreement]

    def leading_cautions(self) -> tuple[str, ...]:
        """Those that go with a statement or with the forecast. The rest stay with their checks."""
        if self.stored and self.stored.before_format_3:
            return tuple(dict.fromkeys(caution.text for caution in self.cautions()))
        series = self.fit.as_reported().series(self.fit.trajectory().groups[0])
        about = ("below", series.quantity, series.group, series.last + 1, series.last + 1)
        ahead = [each.text for each in self.cautions() if self.fit.run.forecast_years and each.bears_on(*about)]
        statements = [cautioned(said, self.cautions()) for said in self.statements()]
        return tuple(dict.fromkeys([*(text for said in statements for text in said.cautions), *ahead]))

    def cautions(self) -> tuple[Caution, ...]:
        """Those that need no refit, and those of the refits made so far."""
        doubts = [doubt for check in self._robustness for doubt in check.doubts]
        return tuple(map(self._with_smoothings, (*self.data_cautions, *doubts)))

    def _with_smoothings(self, caution: Caution) -> Caution:
        smoothed = [name for each in caution.quantities for name in self.fit.analysis.fitter.smoothings(each)]
        return replace(caution, quantities=(*caution.quantities, *smoothed))

    @cached_property
    def data_cautions(self) -> tuple[Caution, ...]:
        if self.stored and self.stored.cautions is not None:
            return self.stored.cautions
        if not self.checked:
            return ()
        doubts = [doubt for check in [*self._disagreement, *self._data_checks] for doubt in check.doubts]
        return (*map(Caution, self.fit.analysis.cautions), *doubts)

    @cached_property
    def refits(self) -> dict[str, pd.DataFrame]:
        """The tables behind the checks that refit, kept so that a saved fit need not make them again."""
        return dict(self.stored.refits) if self.stored else {}

    @cached_property
    def _robustness(self) -> list[Section]:
        return self._robustness_sections() if self.refits else []

    def _missing_tables(self, refit: bool) -> dict[str, pd.DataFrame]:
        return robustness.missing_tables(self.fit, self.answers, self.refits, refit)

    def _robustness_sections(self) -> list[Section]:
        return robustness.sections(self.fit, self.answers, self.refits)

    @cached_property
    def _data_checks(self) -> list[Section]:
        return self.fit.analysis.presenter.checks(self.fit, self.fit.run.sampling.rng("checks"))

    @cached_property
    def _safeguard(self) -> list[Section]:
        applied = not self.stored.before_format_3 if self.stored else self.checked
        return [findings.section(self.fit, self.alternatives, self.statements())] if applied else []

    # The classical twin

    @cached_property
    def classical(self) -> Classical:
        return self.fit.analysis.classical(seed=self.fit.run.sampling.seed)

    def comparison(self) -> Section:
        return compare(self.fit, self.classical)

    def wald_test(self, first: Side, second: Side, measure: str) -> Wald | None:
        return self._beside.wald_test(first, second, measure) if self._beside else None

    @cached_property
    def _beside(self) -> Classical | None:
        try:
            return self.classical if self.fit.run.beside_classical else None
        except InputError:
            return None  # the data allow no classical result, which the report says

    @cached_property
    def _disagreement(self) -> list[Section]:
        return disagreement(self.fit, self._beside) if self._beside else []
