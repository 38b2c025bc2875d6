"""The base of every analysis: settings that are checked against their tables, with a fitter and a presenter."""

from __future__ import annotations

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, cast

from bayesmon import progress as display
from bayesmon import settings
from bayesmon.core.drivers import Driven, Terms
from bayesmon.core.fitter import PLAIN_VIEW, Fitter
from bayesmon.core.intake import Intake
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import DEFAULT_SEED, Sampling
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.settings import NamedValues, Share, TableSetting
from bayesmon.tables import Dialect, Selection, read_table
from bayesmon.tables.naming import Naming

if TYPE_CHECKING:
    import pymc as pm

    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit
    from bayesmon.questions.trajectory import Trajectory
    from bayesmon.report.presenter import Presenter
    from bayesmon.tables.measurements import Measurements


@dataclass(frozen=True, eq=False, repr=False)
class Analysis[ItsFitter: Fitter](Naming, Selection, Dialect, ABC):
    """Data and settings. Making one checks the data and samples nothing.

    Parameters
    ----------
    data
        The table: a file or a data frame.
    title
        Heading of the report.
    interval
        Probability of the credible and confidence intervals.

    The model
    ---------
    priors
        Priors to replace, by name, such as process_sd=HalfNormal(0.5).
    """

    data: TableSetting
    _: KW_ONLY
    title: str | None = None
    interval: Share = 0.95
    priors: NamedValues = field(default_factory=dict)

    intake: Intake = field(init=False)
    fitter: ItsFitter = field(init=False)
    terms: Terms = field(init=False, default=Terms())

    name: ClassVar[str]
    """The name in the registry."""
    _fitter_class: ClassVar[type[Fitter]]
    _presenter_class: ClassVar[type]
    _former_defaults: ClassVar[Mapping[str, Any]] = {}
    """For settings that older saved fits lack, the value that gives the model as it was when they were made."""
    _saved: ClassVar[bool] = False
    """Set by `restored` alone."""

    def __post_init__(self) -> None:
        settings.validate(self)
        settings.initialise(self, self._named_by(self.data))
        for name, hint in settings.hints(type(self)).items():
            if settings.holds_tables(hint) and (name == "data" or getattr(self, name) is not None):
                settings.initialise(self, {name: self._loaded(name, getattr(self, name))})
        intake, data = self._reading() if self._saved else self._understood()
        settings.initialise(self, {"intake": intake})
        # The fitter gets a copy. A circle of references would keep a large table in memory after it is dropped.
        settings.initialise(self, {"fitter": self._fitter_class(copy.copy(self), data)})
        self.fitter.priors  # noqa: B018 - a wrong prior is an error now, not after a wait

    @property
    def notices(self) -> tuple[str, ...]:
        """What was dropped, filled, guessed or assumed in reading the data."""
        return self.intake.notices

    @property
    def cautions(self) -> tuple[str, ...]:
        """Those notices about the table that could change the answer."""
        return self.intake.cautions

    @property
    def columns(self) -> dict[str, str]:
        """The column that plays each role."""
        return self.intake.chosen

    @cached_property
    def generative(self) -> pm.Model:
        """The model as a plain `pm.Model` that follows the equations of its page, to read, sample or extend.

        It has the hidden states, the data as observed variables, and each quantity under the name that
        `Fit.trajectory` takes. A change to it reaches a fit only through ``fit(model=...)``.
        """
        return self.fitter.generative()

    @cached_property
    def pymc(self) -> pm.Model:
        """The form of the model that NUTS is given, with states integrated out and data rescaled. See `generative`."""
        return self.fitter.marginal()

    def classical(self, *, seed: int = DEFAULT_SEED) -> Classical:
        """The classical estimator's result. `seed` serves its bootstrap or simulation, if it has one."""
        return self.presenter.with_terms(self.fitter.classical(Sampling(seed=seed).rng("classical")))

    def prior_predictive(self, *, draws: int = 500, seed: int = DEFAULT_SEED) -> Trajectory:
        """The headline quantity as the priors alone imply it, to plot or question before fitting."""
        rng = Sampling(seed=seed, draws=draws).rng("prior")
        trajectory = self.fitter.quantities(self.fitter.prior_draws(draws, rng), PLAIN_VIEW)[self.fitter.headline]
        return dataclasses.replace(trajectory, interval=self.interval)

    def fit(
        self,
        *,
        model: pm.Model | None = None,
        seed: int = DEFAULT_SEED,
        engine: Literal["auto", "nuts", "fast"] = "auto",
        draws: int = Sampling.draws,
        chains: int = Sampling.chains,
        cores: int | None = None,
        progress: bool = True,
    ) -> Fit:
        """Draw from the posterior: `draws` in each of `chains`. The same seed gives the same answer.

        `model` is `generative` as you have changed it, which NUTS then samples in place of the analysis's own.
        """
        with display.showing(progress):
            return self._fitted(model, Sampling(seed=seed, engine=engine, draws=draws, chains=chains, cores=cores))

    def _fitted(self, model: pm.Model | None, sampling: Sampling) -> Fit:
        from bayesmon.core.fit import Fit  # xarray is slow to import, and a classical run needs none

        if model is None:
            return Fit.made(self, sampling)
        from bayesmon.methods import fit_changed

        return fit_changed(self, model, sampling)

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}: {self.presenter.summary()}", f"Columns: {self.presenter.column_text()}"]
        priors = ", ".join(f"{name} ~ {prior}" for name, prior in self.fitter.priors.items())
        return "\n".join([*lines, f"Priors: {priors}", *(f"Notice: {notice}" for notice in self.notices)])

    # For the package's own modules

    @property
    def presenter(self) -> Presenter:
        return self._presenter_class(self.fitter.settings, self.fitter.data, self.fitter)

    @classmethod
    def presenter_of(cls, fitter: Fitter) -> Presenter:
        """The analysis's own, even if it is `rewritten`."""
        return cls._presenter_class(fitter.settings, fitter.data, fitter)

    def rewritten(self) -> Self:
        """The same table and classical twin, for the fit of a model that does not extend `generative`."""
        from bayesmon.methods import OwnModelPresenter

        rewritten = copy.copy(self)
        if not issubclass(self._presenter_class, OwnModelPresenter):
            settings.initialise(rewritten, {"_presenter_class": OwnModelPresenter, "terms": Terms()})
        return rewritten

    @cached_property
    def measurements(self) -> Measurements:
        from bayesmon.tables.measurements import Measurements  # pandas is slow to import, and `check` needs none

        return Measurements(self.intake.main_reader)

    def changed(self, **settings: Any) -> Self:
        """The analysis of the same tables with some other settings."""
        return dataclasses.replace(self, **settings)

    def variant(self, *, checked: Any = None, priors: Mapping[str, Prior] | None = None) -> Self:
        """The same model with other checked data or other priors. Priors scaled from the data stay as they are."""
        data = self.fitter.data if checked is None else checked
        fitter = dataclasses.replace(self.fitter, data=data, held_priors=self.fitter.priors | dict(priors or {}))
        variant = cast("Self", copy.copy(self.fitter.settings))
        settings.initialise(variant, {"fitter": fitter, "measurements": self.measurements})
        return variant

    def record(self) -> dict[str, Any]:
        """The settings as JSON values, tables apart, with the columns and priors that were used filled in."""
        values = self._given()
        found = {role: name for role, name in self.columns.items() if name not in self.intake.made}
        values |= {role: name for role, name in found.items() if values.get(role, "") is None}
        values["priors"] = {name: prior.record() for name, prior in self.fitter.priors.items()}
        return {name: _plain(value) for name, value in values.items()} | self.fitter.resolved()

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> Self:
        """The analysis of a saved fit, which reads the columns that it read then and does not judge them again."""
        analysis = cls.__new__(cls)
        settings.initialise(analysis, {"_saved": True})
        cls.__init__(analysis, **{**cls._former_defaults, **record})
        return analysis

    # Reading, while the analysis is being made

    @abstractmethod
    def _read(self, intake: Intake) -> Any:
        """The checked data, from readers that `intake` hands out."""

    def _loaded(self, name: str, source: Any) -> Any:
        """The table or tables that a setting names."""
        if isinstance(source, Mapping):
            return {str(key): self._loaded(name, item) for key, item in source.items()}
        return read_table(source, self if name == "data" else self.for_other_tables)

    def _given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in settings.hints(type(self))}

    def _reading(self) -> tuple[Intake, Any]:
        given = self._given()
        driven = isinstance(self, Driven) and self.has_terms()
        if driven:
            from bayesmon.core import reading_drivers

        intake = Intake(given | ({"data": reading_drivers.without_drivers(given)} if driven else {}), saved=self._saved)
        data = self._read(intake)
        intake.refuse_problems()
        if driven:
            settings.initialise(self, {"terms": reading_drivers.read_terms(given, intake)})
        return intake, data

    def _understood(self) -> tuple[Intake, Any]:
        """Read and inspect the data. Where their meaning is plain, read them again with the settings that say so."""
        intake, data = self._reading()
        tried: set[str] = set()
        done: list[str] = []
        while True:
            findings = intake.findings()
            plain = next((found for found in findings if found.settings and found.text not in tried), None)
            if plain is None:
                intake.conclude(findings, done)
                return intake, data
            tried.add(plain.text)
            try:
                settings.initialise(self, settings.converted(type(self), plain.settings))
                intake, data = self._reading()
                done.append(plain.done)
            except InputError:
                settings.initialise(self, intake.given)


def _plain(value: Any) -> Any:
    if isinstance(value, Period):
        return value.record()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
