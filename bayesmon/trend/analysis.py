"""The `trend` analysis."""

from __future__ import annotations

from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

from bayesmon.core.analysis import Analysis
from bayesmon.core.drivers import Driven
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError
from bayesmon.settings import TableSetting
from bayesmon.tables import Precision, Scaled, Seasonal
from bayesmon.tables.abundance import CvFloor, ZeroLimit
from bayesmon.trend.data.stocks import Stocks, TrendRoles, as_proportions, read
from bayesmon.trend.data.total import adds_up, note_total
from bayesmon.trend.fitter import TrendFitter
from bayesmon.trend.report.presenter import TrendPresenter


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trend(Precision, Scaled, Seasonal, Driven, Analysis[TrendFitter]):
    """Abundance estimates whose logarithm is a straight line plus a smooth Gaussian process, seen with error.

    The quantities are `abundance` and `slope`, the rate of change of log abundance in a year.

    Parameters
    ----------
    time
        Column of years, decimal years or dates.
    value
        Column of estimates, on their natural scale.
    group
        Column of stocks or colonies, each of which is analysed on its own.
    total
        Add the groups up, and make their total the headline (default: on, unless they are species or stocks).

    The table
    ---------
    replicates
        A table of bootstrap replicates, with a row or a numbered column for each.
    zero_limit
        A zero means less than this, or than the "smallest" positive estimate (default: that estimate times its squared
        CV, which is about what one sighting amounts to).
    min_cv
        A floor on each estimate's CV.

    The model
    ---------
    kernel
        How smooth the trend is, from the roughest to the smoothest.
    drift
        Include the straight line's slope. Without it, forecasts return to the past average.
    step
        Allow for one sudden step, such as a mass mortality, which a smooth curve would spread over many years.
    extra_error
        Estimate a year-to-year error beyond the stated one. Without it, understated errors raise false alarms.
    errors
        Student-t errors (4 degrees of freedom) discount a wild year.
    logit
        The values are proportions or percentages, to be modelled on the logit scale (default: on, if their heading or
        their errors show it).

    Examples
    --------
    >>> fit = bm.Trend("models/trend_simulated.csv").fit()
    >>> fit.trajectory().decline(by="30%", start=2004)
    The abundance is virtually certain (over 99%) to have fallen by more than 30% from 2004 to 2024; the change is
    -68% (95% interval -75% to -60%).
    >>> fit.trajectory("slope").below(level=0)
    In 2024, the growth rate is about as likely as not (51%) to be below 0.
    """

    time: str | None = None
    value: str | None = None
    replicates: TableSetting | None = None
    group: str | None = None
    total: bool | None = None
    kernel: Literal["matern32", "matern52", "squared_exponential"] = "matern32"
    drift: bool = True
    step: bool = True
    min_cv: CvFloor | None = None
    extra_error: bool = True
    errors: Literal["normal", "student"] = "normal"
    zero_limit: ZeroLimit = None
    logit: bool | None = None

    name = "trend"
    _fitter_class = TrendFitter
    _presenter_class = TrendPresenter
    _former_defaults = MappingProxyType({"step": False, "total": False, "logit": False})

    def _read(self, intake: Intake) -> Stocks:
        roles = TrendRoles(self.time, self.value, self.group, self)
        columns = intake.main(apart="group") if self.total is False else intake.main(summed="group")
        replicates = None if self.replicates is None else intake.other(self.replicates)
        stocks = read(columns, roles, replicates, self.min_cv, self.zero_limit)
        if len(stocks) > 1 and self.total is not False:
            note_total(columns, stocks, self.total)
        if not self.extra_error and not stocks[0].log_sd.all():
            raise InputError("--no-extra-error leaves only the stated errors, and there are none. Give --cv or --se.")
        summed = adds_up(stocks, self.total, columns.chosen.get("group", ""))
        return as_proportions(columns, stocks, self.logit, summed=summed)
