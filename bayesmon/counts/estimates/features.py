"""Test statistics for posterior predictive checks, the same for the real counts and for replicates from a fit.

    residual = (count - fitted) / sqrt(fitted),    fitted = effort * site effect * occasion effect
    overdispersion = sum of residual**2 / degrees of freedom
    autocorrelation[lag] = mean product of a site's residuals so far apart / overdispersion

Counts are (visit, replicate). An occasion is a stratum, year and month.
"""

import numpy as np
import xarray as xr

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.threads import in_order
from bayesmon.counts.model.block import summing

type Variables = dict[str, tuple[tuple[str, ...], Floats]]
"""Variables of a dataset, each with its dimensions."""

LAGS = 5
SIZE_CLASSES = 4
_SWEEPS = 30
_SETTLED = 1e-6
_AT_ONCE = 15
_KEPT_VALUES = 100_000
_FEWEST_KEPT = 5


def of_counts(design: Design, counts: Floats, threads: int = 1, effort: Floats | None = None) -> Variables:
    """The statistics and frequencies of each column of counts, with the replicates as their first dimension.

    The fit is TRIM's model 3, and `overdispersion` and the first `autocorrelation` are its two statistics. The visits'
    `effort` is the design's, unless that does not know the seasons.
    """
    some = np.split(counts, range(_AT_ONCE, counts.shape[1], _AT_ONCE), axis=1)
    effort = np.exp(design.offset) if effort is None else effort
    parts = in_order(_Residuals(design, effort).statistics, some, threads)
    overdispersion, by_size, autocorrelation = (np.concatenate(part, axis=-1).T for part in zip(*parts, strict=True))
    edges = count_classes(design)
    frequency = np.diff([np.searchsorted(own, [*edges, np.inf]) for own in np.sort(np.ascontiguousarray(counts.T))])
    return {
        "replicate_overdispersion": (("replicate",), overdispersion),
        "replicate_dispersion": (("replicate", "size_class"), by_size),
        "replicate_autocorrelation": (("replicate", "lag"), autocorrelation),
        "replicate_frequency": (("replicate", "count_class"), frequency),
    }


def counted_sums(design: Design, counts: Floats) -> Floats:
    """The weighted sums of each column of (visit, replicate), as (replicate, group, time), in the model's unit."""
    site, time, month = design.visits
    weights = design.data.cell_weights[site, time, month]
    by_node = summing(design.nodes[site, time], np.arange(len(site)), weights, (design.node_count, len(site)))
    return design.by_group(by_node @ counts)


def kept_replicates(counts: Floats) -> Variables:
    """As many of the columns of (visit, replicate) as a saved fit can afford, evenly spaced."""
    number = min(counts.shape[1], max(_KEPT_VALUES // len(counts), _FEWEST_KEPT))
    kept = counts[:, np.linspace(0, counts.shape[1] - 1, number).astype(int)].T.astype(np.int64)
    return {"replicate_count": (("kept_replicate", "visit"), kept.astype(np.min_scalar_type(kept.max())))}


def groups_for_arviz(design: Design, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The counts and the kept replicates, as one chain. Visits are in order of site, time and month."""
    if "replicate_count" not in posterior:
        return {}
    observed = design.by_visit(design.data.sums)
    replicates = design.unit * posterior["replicate_count"].to_numpy()
    whole = design.unit == 1 and (observed % 1 == 0).all()
    kind = np.int32 if whole and max(observed.max(), replicates.max()) < 2**31 else np.float32
    replicates = replicates.astype(kind)
    observed = observed.astype(kind)
    predicted = {"count": (("chain", "draw", "visit"), replicates[None])}
    return {
        "observed_data": xr.Dataset({"count": ("visit", observed)}),
        "posterior_predictive": xr.Dataset(predicted, {"chain": [0], "draw": np.arange(len(replicates))}),
    }


def count_classes(design: Design) -> Floats:
    """The lowest count of each class: single counts at first, and then ever wider ones."""
    top = max(design.counts.max(), 2)
    return np.unique(np.append(np.arange(min(top, 10)), np.geomspace(min(top, 10), top, 10).round()))


def size_classes(design: Design) -> tuple[Integers, Floats]:
    """Each site's quarter by mean count, -1 if it has only zeros, and its mean count."""
    site = design.visits[0]
    means = np.bincount(site, design.counts, design.shape[0]) / np.maximum(np.bincount(site, None, design.shape[0]), 1)
    classes = np.full(len(means), -1)
    occupied = np.flatnonzero(means)
    classes[occupied[np.argsort(means[occupied])]] = np.arange(len(occupied)) * SIZE_CLASSES // max(len(occupied), 1)
    return classes, means


class _Residuals:
    """The Poisson fit of sites and occasions to one design's visits, by iterative proportional fitting."""

    def __init__(self, design: Design, effort: Floats) -> None:
        self.site, time, month = design.visits
        occasion = design.nodes.ravel()[design.cell] * design.months + month % design.months
        self.occasion = np.unique(occasion, return_inverse=True)[1]
        self.effort = effort
        visit = np.arange(len(time))
        self.by_site = summing(self.site, visit, 1, (design.shape[0], len(visit)))
        self.by_occasion = summing(self.occasion, visit, 1, (self.occasion.max() + 1, len(visit)))
        self.exposure = (self.by_site * self.effort @ self.by_occasion.T).tocsr()
        self.transposed = self.exposure.T.tocsr()
        self.by_size = (size_classes(design)[0][self.site] == np.arange(SIZE_CLASSES)[:, None]).astype(float)
        self.shape = (*design.shape, design.months)
        self.place = np.ravel_multi_index((self.site, time, month % design.months), self.shape)

    def statistics(self, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """The overdispersion, (replicate,); that by size class, (class, replicate); correlations, (lag, replicate)."""
        counts = np.ascontiguousarray(counts)
        site_sums = self.by_site @ counts
        occasion_sums = self.by_occasion @ counts
        occasions = np.ones_like(occasion_sums)
        for _ in range(_SWEEPS):
            sites = site_sums / (self.exposure @ occasions + 1e-100)
            before = occasions
            occasions = occasion_sums / (self.transposed @ sites + 1e-100)
            if (abs(occasions - before) <= _SETTLED * before).all():
                break
        fitted = sites[self.site] * occasions[self.occasion] * self.effort[:, None]
        used = (fitted > 0).astype(float)
        residuals = (counts - fitted) / np.sqrt(fitted + 1e-100)
        free = used.sum(axis=0) - (sites > 0).sum(axis=0) - (occasions > 0).sum(axis=0) + 1
        with np.errstate(invalid="ignore", divide="ignore"):
            overdispersion = np.where(free > 0, (residuals**2).sum(axis=0) / free, np.nan)
            by_size = self.by_size @ residuals**2 / (self.by_size @ used)
            return overdispersion, by_size, self._lagged(residuals) / self._lagged(used) / overdispersion

    def _lagged(self, values: Floats) -> Floats:
        """Sums of the products of a site's values so many times apart, in the same month, as (lag, replicate)."""
        found = np.empty((LAGS, values.shape[1]))
        grid = np.zeros(self.shape)
        for number, column in enumerate(values.T):
            grid.reshape(-1)[self.place] = column
            by_series = grid.mT.reshape(-1, self.shape[1])
            products = by_series.T @ by_series
            found[:, number] = [products.trace(lag) for lag in range(1, LAGS + 1)]
        return found
