"""The `regression` analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmon.core.drivers import Driven
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError
from bayesmon.regression.data import RegressionData, RegressionRoles, read_measurements
from bayesmon.regression.fitter import RegressionFitter
from bayesmon.regression.report.presenter import RegressionPresenter
from bayesmon.settings import Names, Numbers
from bayesmon.tables import Scaled
from bayesmon.walking.analysis import WalkingRegression

_FAR = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regression(Scaled, Driven, WalkingRegression[RegressionFitter]):
    """Measurements against covariates, with an intercept and slopes that follow correlated random walks.

    The quantities are `level`, the response at the standard value of the covariates; `intercept`, the same on the
    fitted scale; and `slope`, followed by `slope_2` and so on for further covariates.

    Parameters
    ----------
    value
        Column of measurements, one row a specimen. A value below a detection limit may be written as <0.05.
    x
        Columns of covariates, such as length. With none, or if there is no column of sizes, the level is fitted alone.
    standard_x
        The value of each covariate that the level refers to and the line is centred at (default: its median).
    threshold
        An assessment threshold for the level, in the measurements' units.

    The table
    ---------
    censored
        Column that marks the values that are limits, with 1, <, D, Q or <LOQ; or COLUMN=LABEL,LABEL for other marks.
        The mark > is for a value above a limit.
    limit
        Column of detection limits, for values that are written as ND, as zero, or not at all.
    basis
        Column that says whether a value is by wet, dry or lipid weight. They are converted to the commonest, or to one
        given as in basis=wet; those that cannot be are analysed apart.
    dry_weight, lipid_weight
        Column of that weight as a percentage of the wet weight.
    month
        Column of months or dates. The seasons are allowed for, and the level is the mean of the months (default: if the
        months of sampling have changed enough to matter).
    effect
        Columns of labels, such as laboratories or methods, that each have an effect. The level is their mean.

    The model
    ---------
    log
        Fit the line to the logarithms of the measurements (default: on).
    fixed
        Coefficients that stay the same in all years: intercept, slope, or a covariate's column.
    drift
        Let the intercept's walk have a steady trend, which forecasts then continue.
    year_effect
        Keep what a year's specimens share, such as a haul or a laboratory batch, out of the level.

    Old spellings
    -------------
    response
        Another way to set log: raw switches it off.

    Examples
    --------
    >>> fit = bm.Regression("models/regression_simulated.csv", x="length_cm", standard_x=50).fit()
    >>> fit.trajectory("level").below(level=140)
    In 2024, the level at length_cm 50 is likely (85%) below 140.
    """

    value: str | None = None
    x: Names = ()
    censored: str | None = None
    limit: str | None = None
    basis: str | None = None
    dry_weight: str | None = None
    lipid_weight: str | None = None
    month: str | None = None
    effect: Names = ()
    standard_x: Numbers = ()
    threshold: float | None = None
    log: bool | None = None
    response: Literal["log", "raw"] = "log"
    fixed: Names = ()
    drift: bool = False
    year_effect: bool = True

    name = "regression"
    _fitter_class = RegressionFitter
    _presenter_class = RegressionPresenter

    def _read(self, intake: Intake) -> RegressionData:
        if self.log and self.response == "raw":
            raise InputError("--log and --response raw contradict each other. Leave one out.")
        log = self.log is not False and self.response == "log"
        if log and self.threshold is not None and self.threshold <= 0:
            raise InputError(f"The threshold cannot be {self.threshold:g}. Give it in the measurements' own units.")
        roles = RegressionRoles(
            self.time, self.value, self.x, self.censored, self.group, self.limit, self.basis, self.month, self.effect
        )
        columns = intake.main(apart="group")
        data = read_measurements(columns, roles, log=log, standard=self.standard_x)
        sizes = abs(data.natural(np.concatenate([sample.response for sample in data.samples])))
        if self.threshold and not sizes.min() / _FAR < abs(self.threshold) < sizes.max() * _FAR:
            columns.note(f"The threshold, {self.threshold:g}, is far from every measurement. Check its units.")
        return data
