"""Checked counts on a grid of sites, times and months."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesmon.counts.data.places import Places

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Categorical:
    """A category for each cell: ``labels[codes[site, time, month]]``."""

    labels: tuple[str, ...]
    codes: Integers


@dataclass(frozen=True, eq=False)
class CountData:
    """Counts and what is known about them. Unless stated, every array has the shape (site, time, month).

    Attributes
    ----------
    sites
        Site labels. Sites with only zeros are included. Only a TRIM data file can have sites with no count at all.
    times
        Whole numbers in equal steps, from the first time to the last. An unsurveyed year is present with every
        count missing. The step is 2 for a biennial scheme. Only the classical run of a TRIM data file skips times.
    counts
        NaN where nothing was counted; otherwise not negative, though not always whole. Replicates give their mean.
    months
        The labels of the periods within a year, which may also be weeks, in order. Without any this is empty, and the
        last axis has length 1.
    weights
        What a cell's count is multiplied by in the totals. Positive, and known in every cell.
    covariates
        Categorical covariates by name, known in every cell. They may change over time.
    continuous
        Continuous covariates by name. Known wherever there is a count; may be NaN elsewhere.
    effort
        Positive wherever there is a count; may be NaN elsewhere.
    observers
        Who counted. The code is -1 where there is no count.
    places
        Where the sites are, if levels and trends are to vary over the map.
    regions
        Each site's region, as codes of shape (site,).
    replicates
        How many visits each count is the mean of, if any is of more than one.
    period
        What the months are: "month", "week", or "visit" if that is not known.
    """

    sites: tuple[str, ...]
    times: Integers
    counts: Floats
    months: tuple[str, ...] = ()
    weights: Floats | None = None
    covariates: Mapping[str, Categorical] = field(default_factory=dict)
    continuous: Mapping[str, Floats] = field(default_factory=dict)
    effort: Floats | None = None
    observers: Categorical | None = None
    places: Places | None = None
    regions: Categorical | None = None
    replicates: Floats | None = None
    period: str = "month"

    @property
    def observed(self) -> Flags:
        """Which cells have a count."""
        return ~np.isnan(self.counts)

    @property
    def cell_weights(self) -> Floats:
        """The weights, or ones where none were given."""
        return np.ones(self.counts.shape) if self.weights is None else self.weights

    @property
    def sums(self) -> Floats:
        """The counts, with replicates added up."""
        return self.counts if self.replicates is None else self.counts * self.replicates

    @property
    def exposure(self) -> Floats:
        """How many visits at the typical effort each of `sums` stands for. Zero where nothing was counted."""
        visits = 1.0 if self.replicates is None else self.replicates
        effort = 1.0 if self.effort is None else self.effort / self.typical_effort
        return np.where(self.observed, visits * effort, 0.0)

    @property
    def has_repeated_visits(self) -> bool:
        """Whether most counts share their site and year with a count in another month, and so show a season."""
        periods = self.observed.sum(axis=2)
        return bool(periods[periods > 1].sum() > periods.sum() / 2)

    @property
    def follows_sites(self) -> bool:
        """Whether the years of the counts vary more within a site, on average, than the sites' mean years do."""
        counted = self.observed.any(axis=2)
        years = np.where(counted, self.times, np.nan)[counted.any(axis=1)]
        return bool(np.nanvar(years, axis=1).mean() > np.nanmean(years, axis=1).var())

    @property
    def occupied_times(self) -> Integers:
        """The times with a positive count."""
        return self.times[(self.counts > 0).any(axis=(0, 2))]

    @property
    def typical_effort(self) -> float:
        """The geometric mean effort. Both methods work at this effort, so that they are free of its units."""
        return 1.0 if self.effort is None else float(np.exp(np.log(self.effort[self.observed]).mean()))

    @cached_property
    def successive_dispersion(self) -> float:
        """The mean of (a - b)^2 / (a + b) over a site's successive counts in a month: about 1 for Poisson counts."""
        by_series = np.moveaxis(self.counts, 1, -1)
        seen = np.nonzero(~np.isnan(by_series))
        site, month, _ = seen
        before = by_series[seen][:-1]
        after = by_series[seen][1:]
        pairs = (np.diff(site) == 0) & (np.diff(month) == 0) & (before + after > 0)
        return float(np.mean((after - before)[pairs] ** 2 / (after + before)[pairs])) if pairs.any() else 0.0

    @property
    def step(self) -> int:
        """The distance between successive times."""
        return int(np.gcd.reduce(np.diff(self.times))) if len(self.times) > 1 else 1

    def group_name(self, covariate: str, label: str) -> str:
        """What a category is called in results: "dunes", or "habitat=dunes" if there are several covariates."""
        return label if len(self.covariates) == 1 else f"{covariate}={label}"

    def groups(self) -> Iterator[tuple[str, Flags]]:
        """The name and the cells of each category of each covariate."""
        for name, covariate in self.covariates.items():
            for code, label in enumerate(covariate.labels):
                yield self.group_name(name, label), covariate.codes == code
