"""Trends from counts at many sites."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PlainValidator

from bayesmon import progress as display
from bayesmon.core.analysis import Analysis
from bayesmon.core.drivers import Driven
from bayesmon.core.intake import Intake
from bayesmon.core.sampling import DEFAULT_SEED, Sampling
from bayesmon.counts.classical import DataCheck, TrimOptions, check_data
from bayesmon.counts.classical.heatmap import heatmap
from bayesmon.counts.classical.settings import Changepoints, ModelNumber, base_period
from bayesmon.counts.data import CountData
from bayesmon.counts.data.arms import with_arms
from bayesmon.counts.data.geography import COORDINATES
from bayesmon.counts.data.reading import read_counts
from bayesmon.counts.estimates import validation
from bayesmon.counts.estimates.region import FEWEST_SITES
from bayesmon.counts.fitter import CountsFitter, trim_options
from bayesmon.counts.report import local
from bayesmon.counts.report.presenter import CountsPresenter
from bayesmon.errors import InputError
from bayesmon.settings import Names, PeriodSetting, Positive, Share, TableSetting, initialise

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit


def _power(given: Any) -> float | str:
    if given in ("auto", "estimate"):
        return given
    if str(given).replace(".", "", 1).isdecimal() and 1 <= float(given) <= 2:
        return float(given)
    raise ValueError("Give a number from 1 to 2, or the word estimate or auto")


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Driven, Analysis[CountsFitter]):
    """Counts at many sites over the years, with gaps.

    The table has a row for each count, or a row for each site and a column for each year. An absent row or an empty
    cell is a missing count, never a zero. The quantities are `index`, `total` (of the expected counts) and
    `total_imputed` (of the real counts, with the gaps filled) at these sites, and `regional_index` for the region that
    they sample; each overall and by group. With regions there are also `index_by_region` and `total_by_region`,
    and with several visits a year the season's `mean_date`.

    Parameters
    ----------
    site
        The column of site labels.
    time
        The column of years.
    value
        The column of counts.
    group
        Columns of categories, such as habitat, that each have their own trend.
    base
        The year, or the period such as 1990:1994, whose index is 1. By default the first year with an animal.
    scope
        What the headline is about: these sites, or the wider region that they are a random sample of.
    absent
        What it means that a site has no row in a year: that it was not counted (missing), or that nothing was found.

    The table
    ---------
    month
        The column of months, weeks or dates, or of any other visits within a year.
    period
        Whether visits are put into weeks or months. By default dates give weeks if most share their month.
    replicates
        Take several rows for a site and period as repeated counts of the same animals, though no dates tell them apart.
    weight
        The column of weights, which multiply a site's counts in the totals.
    effort
        The column of effort, such as the length walked, to which the expected count is proportional.
    observer
        The column of observers, who each get an effect.
    x
        Columns of continuous covariates, such as altitude or the day of the visit.
    region
        The column of regions or strata, up to 500, that each have their own level and trend. Writes regions.csv.
    areas
        A table of the regions and their areas. Each site is then weighted by its region's area over its sites.
    latitude
        The column of latitudes, in decimal degrees.
    longitude
        The column of longitudes, in decimal degrees.
    easting
        The column of projected x coordinates, in place of longitudes.
    northing
        The column of projected y coordinates, in the same unit.
    densities
        Take values that are not whole numbers as they are. Otherwise the Bayesian model rounds them.

    The model
    ---------
    year_effects
        The Bayesian model's change over time: a random walk, free years, linear between changepoints, none, or
        smooth with yearly fluctuations. It follows model and changepoints if those are given, and is otherwise walk.
    overdispersion
        Allow counts to vary more than Poisson counts do.
    serial_correlation
        Allow a site's departure from the common trend to last from year to year.
    power
        The p in the Bayesian model's variance, mean + phi * mean^p: a number from 1 to 2, or estimate. With auto it is
        estimated for counts that swing as flocks do, or if the fit fails its test, and is otherwise 1.
    spatial
        Let levels and trends vary smoothly over the map, and write a map, sites.csv and sites.geojson.
    size_effect
        Allow large and small sites to part ways in any year, as when disease strikes the largest colonies.
    buffering
        Allow numbers to change more, in proportion, at poor sites than at good ones.
    typical_count
        The count that parts poor sites from good ones in the buffering. The mean count by default.
    changing_spread
        Allow the differences among sites to widen or narrow steadily (default: unless sites were counted only briefly).
    omitted_sites
        Where few sites have only zeros, allow for such sites having been left out of the table.
    extrapolation_bias
        Allow for an error that sites share before their first count and after their last, and measure it at the sites
        that were counted then.
    first_year
        With observers, allow for their finding more or fewer in their first year at a site.
    yearly_seasons
        With several visits a year, give each year a seasonal curve of its own, which may come early or late.
    season_index
        With yearly seasons, whether totals and indices are of the area under each year's curve, or of its peak.
    site_seasons
        With months, allow small sites and large ones to fill at different times of year.

    The classical twin
    ------------------
    twin
        The classical method: trim, or gai for the generalised abundance index, which is the default for weekly counts.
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

    Examples
    --------
    >>> fit = bm.Counts("models/counts_simulated.csv", group="habitat", base="2010:2012").fit()
    >>> fit.trajectory("regional_index").decline(by="25%", group="farmland")
    The index for the wider region for farmland is likely (84%) to have fallen by more than 25% from 2010 to 2024; the
    change is -35% (95% interval -49% to -12%).
    """

    _: KW_ONLY
    site: str | None = None
    time: str | None = None
    value: str | None = None
    month: str | None = None
    weight: str | None = None
    group: Names = ()
    x: Names = ()
    effort: str | None = None
    observer: str | None = None
    base: PeriodSetting | None = None
    overdispersion: bool = True
    serial_correlation: bool = True
    year_effects: Literal["walk", "free", "linear", "none", "smooth"] | None = None
    power: Annotated[Any, PlainValidator(_power)] = "auto"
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
    scope: Literal["sites", "region"] = "sites"
    absent: Literal["missing", "zero"] | None = None
    size_effect: bool = True
    yearly_seasons: bool = True
    period: Literal["week", "month"] | None = None
    replicates: bool = False
    season_index: Literal["area", "peak"] = "area"
    twin: Literal["trim", "gai"] | None = None
    changing_spread: bool | None = None
    omitted_sites: bool = True
    densities: bool = True
    buffering: bool = True
    typical_count: Positive | None = None
    extrapolation_bias: bool = True
    first_year: bool = True
    site_seasons: bool = True
    spatial: bool = False
    latitude: str | None = None
    longitude: str | None = None
    easting: str | None = None
    northing: str | None = None
    region: str | None = None
    areas: TableSetting | None = None

    name = "counts"
    _fitter_class = CountsFitter
    _presenter_class = CountsPresenter
    _former_defaults = MappingProxyType(
        dict.fromkeys(("changing_spread", "omitted_sites", "densities", "buffering", "extrapolation_bias"), False)
        | {"first_year": False, "site_seasons": False, "power": 1.0}
        | {"size_effect": False, "yearly_seasons": False, "twin": "trim"}
    )

    def check_data(self) -> DataCheck:
        """Say which sites, years or categories keep TRIM from fitting this model, and what would fit instead."""
        return check_data(self.fitter.data, self.fitter.trim_options)

    def heatmap(self, ax: Axes | None = None) -> Axes:
        """Draw the counts and the gaps, site by year. This needs no fit."""
        return heatmap(self.fitter.data, ax)

    def site_trends(self, fit: Fit) -> pd.DataFrame:
        """The change a year around each site, from a fit of this model with `spatial`, as in sites.csv."""
        return local.site_trends(self.fitter.data, fit)

    def region_trends(self, fit: Fit) -> pd.DataFrame:
        """The change a year in each region's total, from a fit of this model with `region`, as in regions.csv."""
        return local.region_trends(self.fitter.data, fit)

    def cross_validate(
        self,
        *,
        folds: int = 5,
        seed: int = DEFAULT_SEED,
        engine: Literal["auto", "nuts", "fast"] = "auto",
        progress: bool = True,
    ) -> validation.CrossValidation:
        """Refit without each of `folds` parts of the counts, and score the predictions of that part.

        Compare two models of the same counts with ``first.difference(second)``.
        """
        with display.showing(progress):
            sampling = Sampling(seed=seed, engine=engine)
            return validation.cross_validate(self.fitter.design, self.fitter.priors, folds, sampling)

    def _reading(self) -> tuple[Intake, CountData]:
        intake, data = super()._reading()
        data, terms = with_arms(data, self.terms)
        initialise(self, {"terms": terms})
        return intake, data

    def _read(self, intake: Intake) -> CountData:
        coordinates = {role: getattr(self, role) for role in COORDINATES}
        if not self.spatial and any(coordinates.values()):
            raise InputError("Coordinates are used only by the spatial model. Add --spatial, or leave them out.")
        data = read_counts(
            intake.main(summed="site"),
            site=self.site,
            time=self.time,
            value=self.value,
            month=self.month,
            weight=self.weight,
            groups=self.group,
            continuous=self.x,
            effort=self.effort,
            observer=self.observer,
            absent_is_zero=self.absent == "zero",
            period=self.period,
            replicates=self.replicates,
            in_season_order=self.yearly_seasons,
            coordinates=coordinates if self.spatial else None,
            region=self.region,
            areas=None if self.areas is None else intake.other(self.areas),
        )
        base_period(self.base, data.times)
        trim_options(self, None)
        if self.period and not data.months:
            raise InputError("--period needs dates, or a column of weeks or months. Name it with --month.")
        if self.season_index == "peak" and not (self.yearly_seasons and data.has_repeated_visits):
            raise InputError("A peak needs yearly seasons, and so several visits a year. Leave out --season-index.")
        if self.twin == "gai" and len(data.months) < 2:
            raise InputError("The generalised abundance index needs several visits a year. Leave out --twin.")
        if self.scope == "region" and len(data.sites) < FEWEST_SITES:
            raise InputError(f"An index for the wider region needs {FEWEST_SITES} sites or more. Leave out --scope.")
        if self.power not in (1, "auto") and not self.overdispersion:
            raise InputError("The variance power belongs to overdispersion, which is switched off. Leave one out.")
        return data
