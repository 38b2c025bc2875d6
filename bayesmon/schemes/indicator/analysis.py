"""The `indicator`: draws of many species combined, with everything that any other analysis offers after that."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from bayesmon.core.analysis import Analysis
from bayesmon.core.intake import Intake
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.schemes.indicator import sources
from bayesmon.schemes.indicator.data import Choice, IndicatorData, members, read_indices, read_weights
from bayesmon.schemes.indicator.fitter import IndicatorFitter
from bayesmon.schemes.indicator.leverage import leverage
from bayesmon.schemes.indicator.presenter import IndicatorPresenter
from bayesmon.settings import Names, PeriodSetting, Share, TableSetting
from bayesmon.tables import Precision, Scaled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Indicator(Precision, Scaled, Analysis[IndicatorFitter]):
    """The geometric mean of many species' indices.

    The data are a batch's folder, a mapping from names to fits or trajectories, or a table of published indices with
    standard errors. The quantities are `indicator`, `smoothed` (by loess, as published), `smoothed_index` (the
    long-term course) and, where there are reference years, `share_below`.

    Parameters
    ----------
    group
        Column of species, in a table of indices.
    time
        Column of years.
    value
        Column of indices.
    se
        Column of their standard errors.
    weights
        A table of the species that belong to the indicator and, optionally, their weights (default: all, equally).
    exclude
        Species to leave out.
    base
        The year, or the period, in which the indicator is 1 (default: the first year).
    reference
        Years whose quantile is each series' own limit, for the share below it (default: those saved with surveys).
    quantile
        The quantile of the reference years that is the limit.
    scope
        For fits of counts: the index of their own sites, or of the wider region (default: as each was fitted).

    Examples
    --------
    >>> fit = bm.Indicator("models/indicator_simulated.csv").fit()
    >>> fit.trajectory("smoothed").decline(by="10%")
    The smoothed indicator is virtually certain (over 99%) to have fallen by more than 10% from 2000 to 2024; the
    change is -24% (95% interval -29% to -17%).
    """

    group: str | None = None
    time: str | None = None
    value: str | None = None
    weights: TableSetting | None = None
    exclude: Names = ()
    base: PeriodSetting | None = None
    reference: PeriodSetting | None = None
    quantile: Share = 0.25
    scope: Literal["sites", "region"] | None = None

    fits: sources.Sources = field(init=False, default_factory=dict)

    name = "indicator"
    _fitter_class = IndicatorFitter
    _presenter_class = IndicatorPresenter

    def leverage(self) -> pd.DataFrame:
        """For each species, how much higher the indicator ends with it than without it, as a share."""
        return leverage(self.fitter.data)

    def changed(self, **settings: Any) -> Self:
        # The table of a batch or of fits is only their summary, so the draws must go with it.
        other = super().changed(**{"scope": None} | settings)
        other.fits.update(self.fits | other.fits)
        return other

    def _loaded(self, name: str, source: Any) -> Any:
        if name == "weights" and isinstance(source, Mapping):
            if not all(isinstance(weight, Real) for weight in source.values()):
                raise InputError("Each species' weight must be a number.")
            source = pd.DataFrame({"species": list(source), "weight": list(source.values())})
        elif isinstance(source, Mapping) or (isinstance(source, str | os.PathLike) and Path(source).is_dir()):
            if isinstance(source, Mapping):
                table, found = sources.from_fits(source, self.scope)
            else:
                table, found = sources.from_batch(Path(source), self.scope)
            self.fits.update(found)
            return table
        return super()._loaded(name, source)

    def _read(self, intake: Intake) -> IndicatorData:
        choice = Choice(self.group, self.time, self.value, self, self.exclude)
        whole = intake.main()
        if self.scope and not self.fits and not whole.saved:
            whole.stop("--scope chooses among the indices of Bayesian count fits, and there are none. Leave it out.")
        weights = None if self.weights is None else read_weights(intake.other(self.weights))
        whole.turn_to(whole.table.take(members(whole, choice, weights)))
        data = read_indices(whole, choice, weights)
        span = Period.of((data.years[0], data.years[-1]))
        for name, period in (("base", self.base), ("reference", self.reference)):
            if period and (period.first < span.first or period.last > span.last or not period.covers(data.years).any()):
                raise InputError(f"The {name} ({period}) must lie within the indicator's years, {span}.")
        return data
