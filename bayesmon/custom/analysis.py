"""The `custom` analysis: any PyMC model with a quantity over time."""

from __future__ import annotations

import dataclasses
from dataclasses import InitVar, dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from bayesmon import settings
from bayesmon.core.analysis import Analysis
from bayesmon.core.fitter import Fitter
from bayesmon.core.intake import Intake
from bayesmon.core.run import Run
from bayesmon.errors import InputError, listing
from bayesmon.periods import year_text
from bayesmon.questions.question import Question
from bayesmon.report.own_presenter import OwnModelPresenter
from bayesmon.settings import TableSetting
from bayesmon.tables import Dialect, Selection

if TYPE_CHECKING:
    import pymc as pm

    from bayesmon.core.fit import Fit
    from bayesmon.core.priors import PriorSlot
    from bayesmon.core.sampling import Sampling
    from bayesmon.core.sections import Section


class CustomFitter(Fitter):
    """All that is known of the model is in a fit's `OwnModel`."""

    settings: Custom

    forecasts = False

    @property
    def headline(self) -> str:
        return self.settings.quantity

    def prior_slots(self) -> dict[str, PriorSlot]:
        return {}

    def generative(self) -> pm.Model:
        if self.settings.written is None:
            raise InputError("A saved fit holds no code. Build the model again; `posterior` has its draws.")
        return self.settings.written

    def classical(self, rng: np.random.Generator) -> NoReturn:
        raise InputError("A model of your own has no classical twin.")

    def _unknown(self, *arguments: Any, **named: Any) -> NoReturn:
        raise InputError("A model of your own has no other form. Use PyMC's functions on it.")

    marginal = sample = prior_draws = trajectories = _unknown


class CustomPresenter(OwnModelPresenter):
    def summary(self) -> str:
        return f"{len(self.settings.data):,} observed values."

    def column_text(self) -> str:
        return f"the observed variables {listing(map(repr, dict.fromkeys(self.settings.data.cells['variable'])))}"

    def coverage(self) -> list[Section]:
        return []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Custom(Analysis[CustomFitter]):
    """A PyMC model of your own, with years as its coordinate `time`.

    Each of its variables over time is a quantity. One further dimension gives its groups.

    Parameters
    ----------
    model
        The `pm.Model`, with its data as observed variables.
    quantity
        The variable that statements are about.
    observed_until
        The last year with data, after which answers are called forecasts (default: the last of the years that label
        the observed variables, or else the last of all).
    questions
        Questions as `Fit.ask` takes them. Their answers lead the statements and the report.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model(coords={"time": [2021, 2022, 2023, 2024]}) as model:
    ...     log_nests = pm.Normal("start", 4, 1) + pm.Normal("rate", 0, 0.2) * pm.math.constant([0, 1, 2, 3])
    ...     nests = pm.Deterministic("nests", pm.math.exp(log_nests), dims="time")
    ...     pm.Poisson("counted", nests, observed=[61, 50, 47, 38], dims="time")
    >>> bm.Custom(model, quantity="nests").fit().trajectory().decline(by="20%")
    """

    model: InitVar[Any] = field(default=None, kw_only=False)
    data: TableSetting = None
    quantity: str
    observed_until: float | None = None
    questions: tuple[dict[str, Any], ...] = ()

    written: Any = field(init=False, default=None)

    name = "custom"
    _fitter_class = CustomFitter
    _presenter_class = CustomPresenter

    def __post_init__(self, model: Any) -> None:
        if not self._saved:
            self._take(model)
        super().__post_init__()
        for question in self.questions:
            Question.of(question)

    def _take(self, model: Any) -> None:
        """Keep the model, and its observations as the table that a saved fit holds."""
        from bayesmon.custom import inspection

        model = inspection.checked(model, self.quantity)
        for_tables = {name: getattr(kind(), name) for kind in (Dialect, Selection) for name in settings.hints(kind)}
        if given := [name for name, default in (for_tables | {"data": None}).items() if getattr(self, name) != default]:
            raise InputError(f"A model of your own holds its data already. Leave out {listing(given)}.")
        observed = inspection.observations(model)
        table = pd.concat(pd.DataFrame({"variable": name, "value": each.ravel()}) for name, each in observed.items())
        until = inspection.last_observed(model) if self.observed_until is None else self.observed_until
        title = self.title or f"A model of {self.quantity.replace('_', ' ')}"
        table = table.reset_index(drop=True)
        settings.initialise(self, {"written": model, "data": table, "observed_until": until, "title": title})

    def _read(self, intake: Intake) -> None:
        intake.main()

    def _understood(self) -> tuple[Intake, None]:
        return self._reading()

    def _fitted(self, model: pm.Model | None, sampling: Sampling) -> Fit:
        from bayesmon.custom import fitting, inspection

        if model is not None:
            raise InputError("This analysis has its model already. Make another bm.Custom for another.")
        model = self.fitter.generative()
        quantities = inspection.over_time(model)
        questions = tuple(map(Question.of, self.questions))
        for question in questions:
            inspection.checked(model, question.view.get("quantity", self.quantity))
        run = Run(sampling, questions=questions)
        descriptions: dict[str, dict[str, Any]] = {name: {} for name in quantities}
        descriptions[self.quantity] = {"unit": self.units or "", "label": self._label}
        if self.observed_until is None:
            last = year_text(max(model.coords["time"]))
            notice = f"The data are taken to reach {last}, the model's last year. If they do not, give observed_until."
            run = dataclasses.replace(run, engine_notices=(notice,))
        else:
            descriptions = {name: each | {"observed_until": self.observed_until} for name, each in descriptions.items()}
        return fitting.fit_written(self, model, descriptions, run)

    @property
    def _label(self) -> str:
        return f"{self.subject or ''} {self.quantity.replace('_', ' ')}".strip()
