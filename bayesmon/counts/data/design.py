"""The choices that define a count model, and the arrays that both engines build it from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.core.drivers import Terms
from bayesmon.counts.data import Categorical, CountData, Flags, Floats, Integers
from bayesmon.counts.data.densities import counting_unit
from bayesmon.counts.data.sizes import SizeEffect, log_sizes
from bayesmon.counts.data.years import Term, YearModel, contrasts, year_terms
from bayesmon.errors import InputError
from bayesmon.questions.trajectory import WHOLE

TIMING = ("first", "mean")
SIDES = ("before", "after")
_NEARLY_MISSED = 0.05


@dataclass(frozen=True, eq=False)
class Design:
    """Counts together with the form of the model for them.

    A cell is a site in a year. A visit is one count in the likelihood: one of the table's or, with yearly seasons, the
    sum of those in a cell that have the same observer and covariates.

    Attributes
    ----------
    years, changepoints
        The form of the year effects; changepoints belong to ``"linear"``.
    overdispersion
        Whether counts are gamma-mixed rather than Poisson.
    serial_correlation
        Whether sites have their own AR(1) departures from the year effect.
    power
        ``p`` in the variance ``mu + phi * mu**p``, or None to estimate it.
    hidden
        Which of the table's counts, in the order of the grid, are predicted instead of fitted. They are never summed.
    size_effect
        Whether each year's change may depend on a site's size.
    given_sizes
        The sites' log sizes, where a simulation knows them. Otherwise they come from the counts.
    seasonal
        Whether each year has a seasonal curve of its own. A cell's expected count is then that of its whole season.
    season
        The share of that in each month, as (site, time, month), once it is estimated. Until then the shares are equal.
    season_site_phi
        How far a site's season departs from its year's curve, once that is estimated. See `model.season`.
    changing_spread
        Whether the differences among sites may widen or narrow over the years.
    omitted_sites
        Whether to allow for sites with only zeros having been left out, where the table looks like that.
    densities
        Whether values that are not whole are counted in a smaller unit, rather than rounded.
    buffering
        Whether numbers may change more at poor sites than at good ones.
    typical_count
        The count that parts the two; by default the mean.
    first_year
        Whether an observer's first year at a site has an effect.
    site_seasons
        Whether the pattern over the months may differ between small sites and large ones.
    extrapolation_bias
        Whether sites may share an error in the years before their first count and after their last.
    peak
        Whether, with yearly seasons, the totals are of the season's highest month instead of all its months.
    automatic_power
        Whether the power was left to be chosen. If it is fixed, it is then estimated should the fast engine fail.
    driven
        The drivers and any intervention.
    """

    data: CountData
    years: YearModel = "walk"
    changepoints: tuple[int, ...] = ()
    overdispersion: bool = True
    serial_correlation: bool = True
    power: float | None = 1.0
    hidden: Flags | None = None
    size_effect: bool = True
    given_sizes: Floats | None = None
    seasonal: bool = False
    season: Floats | None = None
    season_site_phi: float = 0.0
    changing_spread: bool = False
    omitted_sites: bool = True
    densities: bool = True
    buffering: bool = True
    typical_count: float | None = None
    first_year: bool = True
    site_seasons: bool = True
    extrapolation_bias: bool = True
    peak: bool = False
    automatic_power: bool = False
    driven: Terms = Terms()  # noqa: RUF009 - a tuple

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of sites and of times."""
        return len(self.data.sites), len(self.data.times)

    # Visits

    @cached_property
    def visits(self) -> tuple[Integers, ...]:
        """The site, time and month of each visit, in order of site and time. A sum has the month of its first count."""
        first = np.unique(self.visit_of_count, return_index=True)[1]
        return tuple(axis[first] for axis in np.nonzero(self.data.observed))

    @cached_property
    def visit_of_count(self) -> Integers:
        """The visit that each of the table's counts is part of, in the order of the grid."""
        data = self.data
        counted = np.nonzero(data.observed)
        site, time, month = counted
        if not self.seasonal:
            return np.arange(len(site))
        keys = [site, time, *(values[counted] for values in data.continuous.values())]
        if data.observers is not None:
            keys.append(data.observers.codes[counted])
        if self.hidden is not None:
            keys.append(self.hidden * (month + 1))
        return pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).ngroup().to_numpy()

    def by_visit(self, values: Floats) -> Floats:
        """Add (site, time, month) up to the visits."""
        return np.bincount(self.visit_of_count, values[self.data.observed])

    @cached_property
    def known(self) -> tuple[Floats, Floats]:
        """The counts in the model's unit, and their exposure, as (site, time, month). Both are zero unless fitted."""
        shown = self.data.observed
        if self.hidden is not None:
            shown[np.nonzero(shown)] = ~self.hidden
        return np.where(shown, np.rint(self.data.sums / self.unit), 0), shown * self.data.exposure

    @cached_property
    def cell(self) -> Integers:
        """The position of each visit in a flattened (site, time) array."""
        return np.ravel_multi_index(self.visits[:2], self.shape)

    @cached_property
    def cell_by_time(self) -> Integers:
        """The same in a (time, site) array."""
        return self.visits[1] * self.shape[0] + self.visits[0]

    @cached_property
    def unit(self) -> float:
        """The value in the table that the model counts as one."""
        return counting_unit(self.data) if self.densities else 1.0

    @cached_property
    def counts(self) -> Floats:
        """The count of each visit, in the model's unit."""
        return self.by_visit(np.rint(self.data.sums / self.unit))

    @cached_property
    def fitted(self) -> Integers:
        """The visits that enter the likelihood."""
        return np.flatnonzero(self.by_visit(self.known[1]))

    @cached_property
    def held_out(self) -> Integers:
        """The visit of each hidden count."""
        return np.zeros(0, dtype=np.int64) if self.hidden is None else self.visit_of_count[self.hidden]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """With drivers the years have passing effects too, since a walk alone would be too sure of what they did."""
        passing = [Term("year_passing", contrasts(self.shape[1]), "passing_sd")] if self.driven else []
        return *year_terms(self.years, self.data.times, self.changepoints), *passing

    def by_cell(self, values: Floats) -> Floats:
        """Add a value for each fitted visit up to (site, time)."""
        return np.bincount(self._fitted_cells, values, self.nodes.size).reshape(self.shape)

    @cached_property
    def _fitted_cells(self) -> Integers:
        return self.cell[self.fitted]

    # Seasons

    @property
    def months(self) -> int:
        """How many months have an effect, and an expected count, of their own."""
        return 1 if self.seasonal else self.data.counts.shape[2]

    @property
    def season_length(self) -> int:
        """How many of the table's months an expected count spans."""
        return self.data.counts.shape[2] // self.months

    @property
    def shares(self) -> Floats:
        """The share of an expected count that falls in each of the table's months, shape (site, time, month)."""
        return np.full(self.data.counts.shape, 1 / self.season_length) if self.season is None else self.season

    def by_month(self, values: Floats | Flags) -> Floats:
        """From (site, time, month) of the table to the model's `months`, each by its share."""
        return (values * self.shares).sum(axis=2, keepdims=True) if self.seasonal else values.astype(float)

    @cached_property
    def weights(self) -> Floats:
        """What each expected count is multiplied by in the totals, shape (site, time, the model's months)."""
        return self.by_month(self.data.cell_weights)

    # Sites

    @cached_property
    def size(self) -> SizeEffect | None:
        """The term through which a year's change depends on a site's size, if the model has it."""
        if not self.size_effect:
            return None
        counts, exposure = self.known
        counted = exposure.any(axis=2)
        sizes = self.given_sizes
        if sizes is None:
            sizes = log_sizes(counts.reshape(len(counts), -1), exposure.reshape(len(counts), -1))
        return SizeEffect(sizes, counted / np.maximum(counted.sum(axis=1, keepdims=True), 1))

    @cached_property
    def position(self) -> Floats:
        """Each time on a scale from -0.5 to 0.5."""
        return np.linspace(-0.5, 0.5, self.shape[1])

    def spread(self, change: float | Floats) -> Floats:
        """The factor on the differences among sites, as (time,) or (time, draw)."""
        return np.exp(np.multiply.outer(self.position, change))

    @cached_property
    def knee(self) -> float:
        """The log count around which the buffering bends."""
        if self.typical_count is not None:
            return float(np.log(self.season_length * self.typical_count / self.unit))
        counts, exposure = self.known
        return float(np.log(self.season_length * max(counts.sum(), 1) / exposure.sum()))

    @cached_property
    def profiles(self) -> Floats:
        """What a site's level, and its trend if trends vary over the map, are multiplied by. Shape (1 or 2, time)."""
        times = self.data.times
        varying = self.data.places is not None or self.data.regions is not None
        return np.array([np.ones(len(times)), times - times.mean()])[: 1 + varying]

    @cached_property
    def region_columns(self) -> Floats | None:
        """1 where a site lies in a region, less the mean over the sites. Shape (site, region)."""
        if (regions := self.data.regions) is None:
            return None
        inside = np.eye(len(regions.labels))[regions.codes]
        return inside - inside.mean(axis=0)

    @cached_property
    def visited(self) -> Integers:
        """The sites with a count in the likelihood."""
        return np.unique(self.visits[0][self.fitted])

    @cached_property
    def extrapolated(self) -> Integers:
        """How many surveys each cell lies before its site's first count, and after its last, as (side, site, time)."""
        return distances(self.by_cell(np.ones(len(self.fitted))) > 0)

    @property
    def has_extrapolation_bias(self) -> bool:
        """It is a multiple of the SD of the sites' own departures, so it needs those."""
        return self.extrapolation_bias and self.serial_correlation

    @cached_property
    def empty_sites(self) -> int:
        """How many of the `visited` sites have only zeros."""
        return int(np.sum(self._positive_counts[self.visited] == 0))

    @cached_property
    def lacks_empty_sites(self) -> bool:
        """Whether the likelihood allows for sites with only zeros having been left out.

        It matters only if a fair share of the sites were nearly missed, with one positive count among zeros. It is
        needless if sites with only zeros are much commoner than those.
        """
        visits = self.by_cell(np.ones(len(self.fitted))).sum(axis=1)
        nearly_missed = np.sum((self._positive_counts == 1) & (visits > 1))
        matters = nearly_missed >= max(2, _NEARLY_MISSED * len(self.visited))
        return bool(self.omitted_sites and matters and self.empty_sites <= 2 * nearly_missed)

    @cached_property
    def _positive_counts(self) -> Floats:
        return self.by_cell((self.counts[self.fitted] > 0).astype(float)).sum(axis=1)

    # Groups

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The whole, and then each category of each covariate."""
        return (WHOLE, *(name for name, _ in self.data.groups()))

    @cached_property
    def arms(self) -> dict[str, Floats]:
        """The whole, or else the treated and the controls; each with a 1 for the `driven` terms that act on it."""
        acting = np.ones(len(self.driven))
        if intervention := self.driven.with_controls:
            return {intervention.treated[-1]: acting, intervention.controls[-1]: np.append(acting[:-1], 0)}
        return {WHOLE: acting}

    @cached_property
    def driven_courses(self) -> Floats:
        """What each of the `driven` terms adds to each group, less its mean over the years, as (group, time, term)."""
        covariates = self.driven.covariates(self.data.times).T
        courses = np.zeros((len(self.groups), *covariates.shape))
        for group, acting in self.arms.items():
            courses[self.groups.index(group)] = acting * (covariates - covariates.mean(axis=0))
        return courses

    @cached_property
    def membership(self) -> Floats:
        """Which groups each stratum belongs to, shape (group, stratum). A stratum is a combination of categories."""
        combinations = self._strata[0]
        sizes = [1, *(len(category.labels) for category in self.data.covariates.values())]
        return np.vstack([np.eye(size)[:, codes] for size, codes in zip(sizes, combinations.T, strict=True)])

    @cached_property
    def nodes(self) -> Integers:
        """The node of each cell, shape (site, time). A node is a stratum in a year, numbered as in (stratum, time)."""
        return self._strata[1] * self.shape[1] + np.arange(self.shape[1])

    @property
    def in_group(self) -> Floats:
        """1 where a cell belongs to a group and otherwise 0, shape (group, site, time)."""
        return self.membership[:, self._strata[1]]

    @cached_property
    def node_count(self) -> int:
        return self.membership.shape[1] * self.shape[1]

    def by_group(self, by_node: Floats) -> Floats:
        """Add (node, draw) up to (draw, group, time)."""
        by_stratum = by_node.reshape(self.membership.shape[1], -1)
        return (self.membership @ by_stratum).reshape(len(self.membership), self.shape[1], -1).transpose(2, 0, 1)

    def total(self, by_cell: Floats | Flags) -> Floats:
        """Add (site, time) up to (group, time)."""
        return self.by_group(np.bincount(self.nodes.ravel(), by_cell.ravel(), self.node_count))[0]

    @cached_property
    def counted_totals(self) -> Floats:
        """The weighted sums of the real counts, shape (group, time)."""
        return self.total(np.nansum(self.data.counts * self.data.cell_weights, axis=2))

    @cached_property
    def _strata(self) -> tuple[Integers, Integers]:
        """The strata's category codes, (stratum, 1 + covariate), and each cell's stratum, (site, time)."""
        codes = [np.zeros(self.shape, dtype=np.int64)]
        for name, category in self.data.covariates.items():
            if np.ptp(category.codes, axis=2).any():
                raise InputError(
                    f"Column {name!r} changes between the months of one year at a site. Give each site one category "
                    "a year, or use --method classical."
                )
            codes.append(category.codes[:, :, 0])
        if len(codes) == 1:
            return np.zeros((1, 1), dtype=np.int64), codes[0]
        combinations, stratum = np.unique(np.stack(codes, axis=-1).reshape(-1, len(codes)), axis=0, return_inverse=True)
        return combinations, stratum.reshape(self.shape)

    # Covariates

    @cached_property
    def site_columns(self) -> Floats:
        """What a site effect's mean is regressed on: the timing and the site covariates. Shape (site, column)."""
        columns = [np.nanmax(self._continuous[name], axis=(1, 2)) for name in self.site_covariates]
        return np.column_stack([self._timing, _standardised(columns, self.shape[0])])

    @cached_property
    def site_covariates(self) -> tuple[str, ...]:
        """Continuous covariates that never vary within a site, and so describe the site rather than the visit."""
        return tuple(name for name, values in self._continuous.items() if not _range_by_site(values).any())

    @cached_property
    def visit_covariates(self) -> tuple[str, ...]:
        """The other continuous covariates. Totals hold them at their mean."""
        return tuple(name for name in self._continuous if name not in self.site_covariates)

    @cached_property
    def visit_values(self) -> Floats:
        """Standardised visit covariates, shape (visit, covariate)."""
        return _standardised([self._continuous[name][self.visits] for name in self.visit_covariates], len(self.counts))

    @cached_property
    def newcomers(self) -> Flags:
        """Which visits were made in their observer's first year at the site. None are, if all would be."""
        site, time, _ = self.visits
        if self.data.observers is None or not self.first_year:
            return np.zeros(len(site), dtype=bool)
        pairs = site * len(self.data.observers.labels) + self.data.observers.codes[self.visits]
        _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
        new = time == time[first][pair]
        return new & ~new.all()

    @cached_property
    def sizes(self) -> Floats:
        """The sizes on which the seasonal pattern depends, shape (site,). The size effect has its own, in `size`.

        They are the log of each site's mean count at the typical effort, plus a half, less the mean over the sites.
        """
        counted, effort = (each.sum(axis=(1, 2))[self.visited] for each in self.known)
        logs = np.log(counted / effort + 0.5)
        sizes = np.zeros(self.shape[0])
        sizes[self.visited] = logs - logs.mean()
        return sizes

    @cached_property
    def condition_columns(self) -> dict[str, Floats]:
        """What describes a visit, as (visit, column) under the name of the columns' coefficients."""
        months = contrasts(self.months)[self.visits[2] % self.months]
        return {
            "month_contrast": months,
            "season_contrast": self.sizes[self.visits[0], None] * months if self.site_seasons else months[:, :0],
            "visit_coefficient": self.visit_values,
            "first_year_effect": self.newcomers[:, None][:, : int(self.newcomers.any())].astype(float),
        }

    @cached_property
    def conditions(self) -> Floats:
        """The `condition_columns` side by side, shape (visit, column)."""
        return np.hstack(list(self.condition_columns.values()))

    @cached_property
    def offset(self) -> Floats:
        """The log of what each visit's expected count is multiplied by: its effort, and its share of the season."""
        return np.log(self.by_visit(self.data.exposure * self.shares))

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The labels along each dimension of the model."""
        data = self.data
        return {
            "site": list(data.sites),
            "time": data.times,
            "group": list(self.groups),
            "covariate": list(data.covariates),
            "timing": list(TIMING),
            "side": list(SIDES),
            "site_covariate": list(self.site_covariates),
            "visit_covariate": list(self.visit_covariates),
            "term": self.driven.names,
            "month": list(data.months),
            "observer": list(data.observers.labels if data.observers else ()),
            "region": list(data.regions.labels if data.regions else ()),
            "segment": list(self.changepoints or data.times[:1].tolist()),
        }

    @property
    def _timing(self) -> Floats:
        """The first and the mean time at which each site was counted, centred and as shares of the whole period.

        Regressing site effects on the mean time keeps differences between sites out of a linear trend, whatever
        their cause. The first time does the same for a step in recruitment.
        """
        counted = np.zeros(self.shape, dtype=bool)
        counted.flat[self._fitted_cells] = True
        counted[~counted.any(axis=1)] = True
        position = np.linspace(0, 1, self.shape[1])
        timing = np.column_stack([position[counted.argmax(axis=1)], counted @ position / counted.sum(axis=1)])
        return timing - timing.mean(axis=0)

    @cached_property
    def _continuous(self) -> dict[str, Floats]:
        return {name: np.where(self.data.observed, values, np.nan) for name, values in self.data.continuous.items()}


def distances(counted: Flags) -> Integers:
    """How many surveys each of (site, time) lies before its site's first count, and after its last.

    The shape is (side, site, time). A site that was never counted has zeros.
    """
    before = (counted.cumsum(axis=1) == 0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    after = (counted[:, ::-1].cumsum(axis=1)[:, ::-1] == 0).cumsum(axis=1)
    return np.array([before, after]) * counted.any(axis=1)[:, None]


def until(data: CountData, last: int) -> CountData:
    """The data as they stood in an earlier year, without the sites that joined later."""
    times = data.times <= last
    sites = data.observed[:, times].any(axis=(1, 2))

    def cut(values: Any) -> Any:
        if isinstance(values, Categorical):
            return replace(values, codes=cut(values.codes))
        if isinstance(values, dict):
            return {name: cut(own) for name, own in values.items()}
        return None if values is None else values[np.ix_(sites, times)]

    arrays = ("counts", "weights", "covariates", "continuous", "effort", "observers", "replicates")
    labels = tuple(site for site, stays in zip(data.sites, sites, strict=True) if stays)
    kept: dict[str, Any] = {name: cut(getattr(data, name)) for name in arrays}
    if data.places:
        kept["places"] = data.places.of(sites)
    if data.regions:
        kept["regions"] = replace(data.regions, codes=data.regions.codes[sites])
    return replace(data, sites=labels, times=data.times[times], **kept)


def _range_by_site(values: Floats) -> Floats:
    return np.nanmax(values, axis=(1, 2)) - np.nanmin(values, axis=(1, 2))


def _standardised(columns: list[Floats], rows: int) -> Floats:
    """The columns as z-scores, shape (rows, column). A constant one becomes zeros."""
    if not columns:
        return np.empty((rows, 0))
    values = np.column_stack(columns)
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
