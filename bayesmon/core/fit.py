"""A fitted analysis, and everything that can be asked of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.classical import PARAMETER_COLUMNS
from bayesmon.core.diagnostics import Diagnostics
from bayesmon.core.draws import flat
from bayesmon.core.fitter import PLAIN_VIEW, View
from bayesmon.core.own_model import NO_FORECAST
from bayesmon.core.public_tree import public_tree
from bayesmon.core.quantities import Quantities
from bayesmon.core.run import Run, Shifts, Stored
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.core.sections import Section, Sections
from bayesmon.core.storage import to_bytes
from bayesmon.errors import InputError, suggestion
from bayesmon.files import PathLike, write_whole
from bayesmon.periods import Years
from bayesmon.questions.question import Question
from bayesmon.questions.statement import Statement
from bayesmon.questions.trajectory import Origin, Trajectory
from bayesmon.settings import initialise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.advice.result import Advice
    from bayesmon.advice.rule import Rule
    from bayesmon.core.analysis import Analysis
    from bayesmon.report.review import Review

_INTERNAL = ("tree", "run", "stored", "made", "of", "asking", "shifted", "as_reported", "draws", "review")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fit:
    """The result of an analysis's `fit`, or of `load`.

    Attributes
    ----------
    analysis
        The data and settings.
    diagnostics
        The engine's verdict on the draws.

    Examples
    --------
    >>> fit = bm.Survey("models/survey_simulated.csv").fit()
    >>> round(fit.statements[0].probability, 2)
    0.95
    >>> fit.forecast(3).below(level=50, at=2027)
    The 2027 index is likely (76%) below 50. This is a forecast: the data end in 2024.
    >>> fit.report("report.html").name
    'report.html'
    """

    analysis: Analysis[Any]
    tree: xr.DataTree
    diagnostics: Diagnostics
    run: Run
    stored: Stored | None = None
    _shared: Quantities | None = None

    def __init__(
        self,
        analysis: Analysis[Any],
        posterior: xr.DataTree | None = None,
        diagnostics: Diagnostics | None = None,
        run: Run | None = None,
        stored: Stored | None = None,
        _shared: Quantities | None = None,
        *,
        tree: xr.DataTree | None = None,
    ) -> None:
        # The draws are kept as `tree`, under which name `dataclasses.replace` hands them on. `posterior` adds to them.
        fields = {"analysis": analysis, "tree": tree if posterior is None else posterior, "diagnostics": diagnostics}
        initialise(self, fields | {"run": run, "stored": stored, "_shared": _shared})

    @cached_property
    def posterior(self) -> xr.DataTree:
        """The draws, as a tree that ArviZ takes as it is, with the groups of the prior.

        It has every free variable of the analysis's `generative` model, so PyMC's functions take it too. Those of
        `Counts` are too many to keep: use `to_pymc`.
        """
        return self.run.model.draws if self.run.model else public_tree(self)

    def to_pymc(self, draws: int = 250) -> xr.DataTree:
        """So many `draws` of each chain, as PyMC would give them for the `generative` model.

        The tree has all of that model's variables under their names there, and its predictive, prior and density
        groups. For `Counts`, the engine is run again to make them.
        """
        from bayesmon.methods import to_pymc

        return to_pymc(self, draws)

    @property
    def reliable(self) -> bool:
        return self.diagnostics.reliable

    @property
    def statements(self) -> tuple[Statement, ...]:
        """The answers to a spec file's questions, if any, and then the analysis's default statements."""
        return self.review.statements()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Doubts about the data or the model that could move the statements or the forecast.

        Those from peels and other priors are here once `check` or `report` has made them.
        """
        return self.review.leading_cautions()

    @property
    def notices(self) -> tuple[str, ...]:
        """What was dropped, filled, guessed or assumed."""
        return self.review.notices

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names that `trajectory` takes, the headline first."""
        headline = self.analysis.fitter.headline
        return tuple(sorted(self._quantities.made(0, PLAIN_VIEW), key=lambda name: name != headline))

    def trajectory(
        self,
        quantity: str | None = None,
        *,
        group: str | None = None,
        base: Years | None = None,
        age: float | None = None,
        x: float | None = None,
        along: str | None = None,
    ) -> Trajectory:
        """The draws of one quantity over time.

        Parameters
        ----------
        quantity
            One of `quantities` (default: the headline).
        group
            Keep this group alone.
        base
            Divide by the value in this year, or by the mean of this period.
        age, along
            For growth: the age to read the curves at, and "cohort" or "year" for the time axis.
        x
            For a regression: the covariate's value to read the level at.
        """
        trajectory = self._trajectory(quantity, 0, View(age, x, along))
        trajectory = trajectory if group is None else trajectory.select(group)
        return trajectory if base is None else trajectory.relative_to(base)

    def forecast(self, years: int, quantity: str | None = None) -> Trajectory:
        """The trajectory carried on for so many years after the data."""
        if not isinstance(years, int | np.integer) or years < 1:
            raise InputError(f"A forecast is for a whole number of years, one or more, not {years!r}.")
        return self._trajectory(quantity, int(years), PLAIN_VIEW)

    def ask(self, question: Mapping[str, Any]) -> Statement:
        """Answer a question written as in a spec file: ``{"kind": "decline", "by": "30%", "from": 2005}``."""
        checked = Question.of(question)
        return getattr(self.trajectory(**checked.view), checked.kind)(**checked.arguments)

    def advise(self, rule: str | Rule, **settings: Any) -> Advice:
        """Apply a management rule: ``fit.advise("rb", previous=1742)``.

        The rules are rfb, rb, chr, ismooth, tier5, pbr, red-list and status. Their settings are the flags of
        `bayesmon advise`; an unknown or missing one is an error. In ``fit.advise(bm.rules.Rb(previous=1742))``, a
        notebook can complete them.
        """
        from bayesmon.methods import advise

        if not isinstance(rule, str) and dataclasses.is_dataclass(rule):
            return advise(self, dataclasses.asdict(rule) | settings | {"rule": rule.name})
        return advise(self, {**settings, "rule": rule})

    def estimates(self) -> pd.DataFrame:
        """Every quantity at every time, in the layout of estimates.csv."""
        return pd.concat([self._quantities.frame(name) for name in self.quantities], ignore_index=True)

    def parameters(self) -> pd.DataFrame:
        """The posterior median, SD and interval of each parameter, in the layout of parameters.csv."""
        tail = (1 - self.analysis.interval) / 2
        rows = []
        model = self.run.model
        known = self.analysis.fitter.parameter_names(self.draws) if model is None or model.extends else []
        variables = {name: self.draws[name] for name in known}
        variables |= {name: model.posterior[name] for name in model.parameters} if model else {}
        for name, variable in variables.items():
            labels = [variable[dim].to_numpy() for dim in variable.dims if dim not in ("chain", "draw")]
            values = flat(variable)
            for index in np.ndindex(values.shape[1:]):
                draws = values[:, *index]
                median, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail])
                where = ", ".join(filter(None, (str(axis[i]) for axis, i in zip(labels, index, strict=True))))
                rows.append([f"{name}[{where}]" if where else name, "bayes", median, draws.std(ddof=1), lower, upper])
        return pd.DataFrame(rows, columns=PARAMETER_COLUMNS).dropna(subset="estimate").reset_index(drop=True)

    def compare(self) -> Section:
        """The classical estimates beside the posterior ones, as a sentence, a picture and a `table`."""
        return self.review.comparison()

    def check(self, *, refit: bool | None = None) -> Sections:
        """Predictive checks, residuals, retrospective peels and sensitivity to the priors.

        Peels need refits, and other priors may. By default these are made unless the model is slow to fit.
        """
        refit = self.analysis.fitter.refits_are_cheap(self.diagnostics) if refit is None else refit
        return Sections(self.review.checks(refit))

    def pictures(self) -> Sections:
        """The analysis's further pictures and tables."""
        return Sections(self.review.pictures())

    def plot(self, ax: Axes | None = None) -> Axes:
        """The picture that opens the report."""
        from bayesmon.methods import headline

        return headline(self).plot(ax)

    def report(self, path: PathLike, *, advice: Sequence[Advice] = ()) -> Path:
        """Write the report as one HTML file, with a section for each piece of `advice`."""
        from bayesmon.methods import report_html

        return write_whole(path, report_html(self, advice), inputs=self.analysis.intake.paths())

    def save(self, path: PathLike) -> Path:
        """Write the draws, data and settings as one netCDF file, which `load` reads."""
        return write_whole(path, to_bytes(self), inputs=self.analysis.intake.paths())

    def __repr__(self) -> str:
        cautions = self.cautions
        lines = [*(said.text for said in self.statements), *(f"Caution: {caution}" for caution in cautions)]
        notices = [f"Notice: {notice}" for notice in self.notices if notice not in cautions]
        return "\n".join([*lines, str(self.diagnostics), *notices])

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def _repr_html_(self) -> str:
        from bayesmon.methods import fit_html

        return fit_html(self)

    # For the package's own modules

    @classmethod
    def made(cls, analysis: Analysis[Any], sampling: Sampling, *, for_arviz: bool = True) -> Fit:
        """Sample. A fit that is not `for_arviz` serves a check or a study, and is not reviewed either."""
        return cls.of(analysis, sampling, analysis.fitter.sample(sampling), for_arviz=for_arviz)

    @classmethod
    def of(cls, analysis: Analysis[Any], sampling: Sampling, sampled: Sampled, *, for_arviz: bool = False) -> Fit:
        # ArviZ takes only variables that have draws.
        fixed = [name for name, values in sampled.posterior.data_vars.variables.items() if "draw" not in values.dims]
        groups = {"posterior": sampled.posterior.drop_vars(fixed)}
        if fixed:
            groups["summaries"] = sampled.posterior[fixed]
        if for_arviz:
            groups |= analysis.fitter.groups_for_arviz(sampled.posterior)
        if sampled.sample_stats is not None:
            groups["sample_stats"] = sampled.sample_stats
        run = Run(sampling, engine_notices=sampled.notices, checked=for_arviz, beside_classical=for_arviz)
        return cls(analysis, xr.DataTree.from_dict(groups), sampled.diagnostics, run)

    def asking(self, **changes: Any) -> Fit:
        """The same draws, with some fields of its `Run` changed."""
        return dataclasses.replace(self, run=dataclasses.replace(self.run, **changes))

    def shifted(self, shifts: Mapping[str, Shifts]) -> Fit:
        """The same draws, with some quantities moved."""
        return Fit(self.analysis, self.tree, self.diagnostics, dataclasses.replace(self.run, shifts=shifts))

    def as_reported(self, quantity: str | None = None) -> Trajectory:
        """A trajectory with the forecast that the run asked for, if any."""
        return self._trajectory(quantity, self.run.forecast_years, PLAIN_VIEW)

    @property
    def draws(self) -> xr.Dataset:
        """The posterior's variables, with the summaries that have no draws."""
        return self._quantities.draws

    @cached_property
    def review(self) -> Review:
        """The statements, checks and cautions. They are made from a twin of this fit that has none."""
        twin = Fit(
            self.analysis, self.tree, self.diagnostics, dataclasses.replace(self.run, checked=False),
            _shared=self._quantities,
        )  # fmt: skip
        return self.analysis.presenter.review(twin, self.stored, checked=self.run.checked)

    @cached_property
    def _quantities(self) -> Quantities:
        return self._shared or Quantities(self)

    def _trajectory(self, quantity: str | None, years: int, view: View) -> Trajectory:
        trajectories = self._quantities.made(years, view)
        name = quantity or self.analysis.fitter.headline
        if name not in trajectories:
            if self.run.model and name in self.run.model.quantities:
                raise InputError(NO_FORECAST)
            raise InputError(f"This fit has no quantity {name!r}. {suggestion(name, trajectories)}")
        origin = Origin(
            source=self.tree,
            extended=lambda more: self._trajectory(name, more, view),
            cautions=lambda: self.review.cautions(),
            held=lambda said: self.review.held(said),
            wald_test=lambda *contrast: self.review.wald_test(*contrast),
        )
        return trajectories[name].linked(origin)
