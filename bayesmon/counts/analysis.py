"""Trends from counts at many sites."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import numpy as np
from pydantic import Field

from bayesmon.counts.classical import DataCheck, TrimOptions, check_data, fit_trim, sections
from bayesmon.counts.classical.heatmap import heatmap
from bayesmon.counts.classical.settings import Changepoints, ModelNumber, base_period, year_pairs
from bayesmon.counts.classical.twin import TrimResult, require_base, trim_result
from bayesmon.counts.data import CountData
from bayesmon.counts.reading import describe, read_counts
from bayesmon.errors import InputError
from bayesmon.inference.analysis import Analysis
from bayesmon.inference.priors import PriorSlot
from bayesmon.inference.sections import Section
from bayesmon.settings import Names, PeriodSetting, Positive, Share

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Analysis[CountData]):
    """Counts at many sites over the years, with gaps.

    The table has a row for each count, or a row for each site and a column for each year. An absent row or an empty
    cell is a missing count, never a zero.

    Parameters
    ----------
    site
        The column of site labels.
    time
        The column of years.
    value
        The column of counts.
    month
        The column of months, or of any other visits within a year.
    weight
        The column of weights, which multiply a site's counts in the totals.
    group
        Columns of categories, such as habitat, that each have their own trend.
    base
        The year, or the period such as 1990:1994, whose index is 1. The first year by default.
    overdispersion
        Allow counts to vary more than Poisson counts do.
    serial_correlation
        Allow a site's departure from the common trend to last from year to year.
    model
        TRIM's model: 1 no time effects, 2 linear with changepoints, 3 an effect for each year. If this is left out,
        TRIM uses model 3 (2 if there are changepoints) and falls back to a simpler fit where it must.
    changepoints
        Years at which the slope of a linear trend changes, or all. Include the first year for a slope from the start.
    autodelete
        Let TRIM delete changepoints that have too few counts between them.
    stepwise
        Let TRIM select changepoints by significance, from those given or from all years.
    p_remove
        Stepwise selection removes a changepoint whose p-value is above this.
    p_enter
        Stepwise selection restores a changepoint whose p-value is below this.
    constrain_overdispersion
        Leave outliers out of TRIM's overdispersion: those beyond a chi-square quantile such as 0.999, or beyond a
        number of interquartile ranges such as 3.
    max_iterations
        TRIM gives up after this many iterations.
    slopes
        Periods for further overall slopes from TRIM, such as 1990:2000,2000:2010.
    changes
        Pairs of years between which TRIM gives the change, such as 1990:2010.
    """

    _: KW_ONLY
    site: str | None = None
    time: str | None = None
    value: str | None = None
    month: str | None = None
    weight: str | None = None
    group: Names = ()
    base: PeriodSetting | None = None
    overdispersion: bool = True
    serial_correlation: bool = True
    model: ModelNumber | None = None
    changepoints: Changepoints = ()
    autodelete: bool = False
    stepwise: bool = False
    p_remove: Share = TrimOptions.p_remove
    p_enter: Share = TrimOptions.p_enter
    constrain_overdispersion: Positive | None = None
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = TrimOptions.max_iterations
    slopes: PeriodSetting | None = None
    changes: PeriodSetting | None = None

    name = "counts"
    _headline = "index"

    def check_data(self) -> DataCheck:
        """Say which sites, years or categories keep TRIM from fitting this model, and what would fit instead."""
        return check_data(self._checked, self._trim_options(self._checked))

    def heatmap(self, ax: Axes | None = None) -> Axes:
        """Draw the counts and the gaps, site by year. This needs no fit."""
        return heatmap(self._checked, ax)

    def _read(self) -> CountData:
        data = read_counts(
            self._columns(),
            site=self.site,
            time=self.time,
            value=self.value,
            month=self.month,
            weight=self.weight,
            groups=self.group,
        )
        self._trim_options(data)
        return data

    def _summary(self) -> str:
        return describe(self._checked)

    def _trim_options(self, data: CountData) -> TrimOptions:
        return TrimOptions(
            model=self.model,
            changepoints=self.changepoints,
            autodelete=self.autodelete,
            stepwise=self.stepwise,
            p_remove=self.p_remove,
            p_enter=self.p_enter,
            overdispersion=self.overdispersion,
            serial_correlation=self.serial_correlation,
            constrain_overdispersion=self.constrain_overdispersion,
            base=base_period(self.base, data.times),
            max_iterations=self.max_iterations,
        )

    def _classical(self, rng: np.random.Generator) -> TrimResult:
        trim = require_base(fit_trim(self._checked, self._trim_options(self._checked)))
        return trim_result(
            trim, interval=self.interval, slopes=year_pairs(self.slopes), changes=year_pairs(self.changes)
        )

    def _coverage(self) -> list[Section]:
        return sections.of_data(self._checked)

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return {}

    def _assumptions(self) -> list[str]:
        return ["Sites that were not counted in a year changed in the same proportion as those that were."]

    def _no_posterior(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("Counts have only the classical method so far. Use --method classical.")

    _model = _prior_draws = _trajectories = _statements = _no_posterior
