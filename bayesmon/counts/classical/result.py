"""A fitted TRIM model and everything that is read from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmon.counts.classical import statistics
from bayesmon.counts.classical.gee import Solution
from bayesmon.counts.classical.options import TrimOptions
from bayesmon.counts.classical.series import Effect, Period, Series, Slope
from bayesmon.counts.classical.stepwise import Step
from bayesmon.counts.classical.summary import DataSummary
from bayesmon.counts.classical.totals import time_totals
from bayesmon.counts.data import CountData
from bayesmon.errors import InputError, suggestion

MODEL_NAMES = {1: "no time effects", 2: "linear trend", 3: "effects for each time"}


@dataclass(frozen=True, eq=False, repr=False)
class Trim:
    """A fitted TRIM model.

    Methods give imputed results unless ``imputed=False`` asks for the model's, and describe all sites unless `group`
    names a covariate category.

    Attributes
    ----------
    model, options
        What was fitted in the end, after any fallback.
    summary
        The description of the data.
    notices
        What was left out, changed or assumed.
    steps, before_stepwise
        The course of a stepwise selection, and the fit that it started from.
    """

    model: int
    options: TrimOptions
    solution: Solution
    summary: DataSummary
    notices: tuple[str, ...] = ()
    steps: tuple[Step, ...] = ()
    before_stepwise: "Trim | None" = None
    _totals: dict[tuple[str | None, bool], Series] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<TRIM {self.description}: {len(self.data.sites):,} sites, {self.data.times[0]}-{self.data.times[-1]}>"

    @property
    def description(self) -> str:
        """The model in words."""
        allowed = {"overdispersion": self.options.overdispersion, "serial correlation": self.options.serial_correlation}
        extras = " and ".join(name for name, estimated in allowed.items() if estimated)
        name = "trend with changepoints" if self.wald_tests.changepoints else MODEL_NAMES[self.model]
        return f"model {self.model} ({name})" + (f" with {extras}" if extras else "")

    @property
    def data(self) -> CountData:
        """The sites that were used."""
        return self.solution.design.data

    @property
    def groups(self) -> tuple[str, ...]:
        covariates = self.data.covariates.items()
        return tuple(self.data.group_name(name, label) for name, column in covariates for label in column.labels)

    @property
    def base(self) -> tuple[int, int]:
        """First and last time of the base period."""
        return self.options.base or (int(self.data.times[0]),) * 2

    @property
    def changepoints(self) -> tuple[int, ...]:
        """Those of model 2 that remain."""
        return tuple(int(self.data.times[at]) for at in self.solution.design.changepoints) if self.model == 2 else ()

    @property
    def overdispersion(self) -> float | None:
        """Variance over mean, if it was estimated."""
        return self.solution.dispersion if self.options.overdispersion else None

    @property
    def serial_correlation(self) -> float | None:
        """Correlation of the residuals at successive times, if it was estimated."""
        return self.solution.correlation if self.options.serial_correlation else None

    @cached_property
    def goodness_of_fit(self) -> statistics.GoodnessOfFit:
        return statistics.goodness_of_fit(self.solution)

    @cached_property
    def wald_tests(self) -> statistics.WaldTests:
        return statistics.wald_tests(self.solution, self.model)

    @cached_property
    def coefficients(self) -> list[statistics.Coefficient]:
        """The time-related parameters, in every parameterisation that the model has."""
        return statistics.coefficients(self.solution, self.model)

    def totals(self, *, group: str | None = None, imputed: bool = True) -> Series:
        """The weighted sum over sites and months at each time."""
        if (group, imputed) not in self._totals:
            if group is None:
                chosen = np.ones(self.data.counts.shape, dtype=bool)
            elif group in self.groups:
                chosen = next(own for name, own in self.data.groups() if name == group)
            else:
                raise InputError(f"TRIM has no results for a group {group!r}. {suggestion(str(group), self.groups)}")
            self._totals[group, imputed] = time_totals(self.solution, chosen, imputed=imputed)
        return self._totals[group, imputed]

    def index(self, *, base: Period | None = None, group: str | None = None, imputed: bool = True) -> Series:
        """The totals as a ratio to that of the base time, or to their mean over a base period."""
        return self.totals(group=group, imputed=imputed).relative_to(self.base if base is None else base)

    def slope(
        self, start: int | None = None, end: int | None = None, *, group: str | None = None, imputed: bool = True
    ) -> Slope:
        """The overall slope with intercept, per unit of time, over all times or from start to end."""
        return self.totals(group=group, imputed=imputed).slope(start, end)

    def slope_through_base(self, *, group: str | None = None, imputed: bool = True) -> Slope:
        """The overall slope of the line that is forced through the base."""
        return self.totals(group=group, imputed=imputed).slope_through(self.base)

    def change(self, start: Period, end: Period, *, group: str | None = None, imputed: bool = True) -> Effect:
        """The change between two times or periods, with a standard error that allows for their covariance."""
        return self.totals(group=group, imputed=imputed).change(start, end)

    def cells(self) -> pd.DataFrame:
        """The `observed`, `fitted` and `imputed` count of every cell, each multiplied by its weight."""
        data = self.data
        axes = {"site": data.sites, "time": data.times} | ({"month": data.months} if data.months else {})
        frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
        frame["observed"] = (data.counts * data.cell_weights).ravel()
        frame["fitted"] = self.solution.fitted.ravel()
        frame["imputed"] = frame["observed"].fillna(frame["fitted"])
        return frame
