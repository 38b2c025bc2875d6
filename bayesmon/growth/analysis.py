"""The `growth` analysis."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from bayesmon.core.intake import Intake
from bayesmon.errors import InputError
from bayesmon.growth.data import GrowthData, GrowthRoles, plus_copies, read_weights
from bayesmon.growth.fitter import GrowthFitter
from bayesmon.growth.report.presenter import GrowthPresenter
from bayesmon.tables import Columns
from bayesmon.walking.analysis import WalkingRegression

if TYPE_CHECKING:
    import pandas as pd

    from bayesmon.core.fit import Fit


def _number_or_pairs(given: Any) -> Any:
    """Read the command line's 0.75, or its GROUP=0.75 for each group."""
    if not isinstance(given, str | list | tuple):
        return given
    pairs = [str(item).rpartition("=") for item in ([given] if isinstance(given, str) else given)]
    if len(pairs) == 1 and not pairs[0][1]:
        return pairs[0][2]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("Give one number, or GROUP=NUMBER for each group")
    return {group.strip(): value for group, _, value in pairs}


Delta = Annotated[float | dict[str, float] | None, BeforeValidator(_number_or_pairs)]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Growth(WalkingRegression[GrowthFitter]):
    """Mean weight at age, a (age - delta)^b, with log a and b following correlated random walks over cohorts.

    Each age has its own departure from that curve, and each year its effect.
    The quantities are `weight` and `growth_rate`, the gain in weight a year, both at one age.

    Parameters
    ----------
    time
        Column of the years of sampling. A table may have a column called cohort instead.
    age
        Column of ages in years.
    value
        Column of mean weights, one row for each year and age.
    n
        Column of sample sizes, or of anything in proportion to them.
    standard_age
        The age that results refer to (default: 5, or the nearest age in the data).
    along
        Whether results run over cohorts or over the calendar years in which those reach that age.

    The model
    ---------
    delta
        The age at which the curve starts: one number, or GROUP=NUMBER for each group (default: estimated).
    year_effect
        Allow for good and bad years, which reach all cohorts at once.
    year_runs
        Let year effects last, differ between young and old, and carry no trend. Without it they are independent.
    age_effect
        Give each age its own departure from the curve, and let the scatter change with age.

    Old spellings
    -------------
    weight
        Column of mean weights: another name for value.

    Examples
    --------
    >>> model = bm.Growth("models/growth_simulated.csv")
    >>> fit = model.fit()
    >>> fit.trajectory("weight", age=4, along="year").trend()
    A fall of about 45% over 2005-2024: the trend in the weight at age 4 is -3.1% a year (95% interval -3.3% to
    -2.9%); a decline is virtually certain (over 99%).
    >>> model.forecast_weights(fit, 3).head(2).round(2)
       time  age  estimate  lower  upper
    0  2025    2      0.16   0.13   0.18
    1  2025    3      0.40   0.35   0.46
    """

    age: str | None = None
    value: str | None = None
    weight: str | None = None
    n: str | None = None
    delta: Delta = None
    standard_age: float | None = None
    along: Literal["cohort", "year"] = "cohort"
    year_effect: bool = True
    year_runs: bool = True
    age_effect: bool = True

    name = "growth"
    _fitter_class = GrowthFitter
    _presenter_class = GrowthPresenter
    _former_defaults: ClassVar = {"year_runs": False, "age_effect": False}

    def forecast_weights(self, fit: Fit, years: int) -> pd.DataFrame:
        """The mean weight at every age in the `years` after the data, from a fit of this model, as in forecast.csv.

        The columns are time, age, estimate, lower and upper, after group if there are groups. The interval is for the
        mean that will be observed, in a sample of the size that this age has had lately.
        """
        if fit.analysis is not self:
            raise InputError("That fit is of another model. Call fit.analysis.forecast_weights(fit, years).")
        fit.forecast(years)  # refuses a number of years that cannot be forecast
        return self.fitter.future_weights(fit, years)

    def _read(self, intake: Intake) -> GrowthData:
        roles = GrowthRoles(self.time, self.age, self.value, self.weight, self.n, self.group)
        columns = intake.main(apart="group")
        data = read_weights(columns, roles, delta=self.delta, standard_age=self.standard_age)
        if self.year_effect and not self.year_runs and not self.age_effect:
            columns.caution(
                "Independent year effects can take up a misfit of the curve as a trend, which the cohorts then undo. "
                "Growth rates and forecasts may be far out. Leave out --no-year-runs or --no-age-effect."
            )
        if not self.where:
            return data
        whole = Columns(self.data, missing=self.missing, season_start=self.season_start)
        return dataclasses.replace(data, plus_copies=plus_copies(whole, columns.chosen, data))
