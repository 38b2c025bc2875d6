"""The sites that TRIM can use, and its description of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.counts.classical.options import NotEstimable
from bayesmon.counts.data import Categorical, CountData, Flags
from bayesmon.errors import listing

DOMINANT_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class DataSummary:
    """The counts at sites with at least one positive count.

    Attributes
    ----------
    removed_sites
        The other sites.
    dominant_sites
        `site`, observed `total` and `share`, for sites with more than a tenth of the total count.
    times
        For each `time`: `observations`, their `average` and its `index`; with weights, also `weighted_average` and
        `weighted_index`. These indices ignore which sites were counted.
    """

    sites: int
    removed_sites: tuple[str, ...]
    zero_counts: int
    positive_counts: int
    missing_counts: int
    total: float
    dominant_sites: pd.DataFrame
    times: pd.DataFrame


def occupied(data: CountData) -> Flags:
    """Which sites have a positive count."""
    return np.asarray((data.counts > 0).any(axis=(1, 2)))


def usable(data: CountData) -> tuple[CountData, list[str]]:
    """Remove sites and months whose effect would be minus infinity or unknown, and categories that only they had."""
    keep = occupied(data)
    if not keep.any():
        raise NotEstimable("There is no positive count, so there is no trend to estimate.")
    if len(data.times) < 2:
        raise NotEstimable(f"All counts are from {data.times[0]}. A trend needs two times or more.")
    notices = []
    sites = np.array(data.sites, dtype=object)
    if not keep.all():
        notices.append(
            f"TRIM leaves out sites without a positive count: {(~keep).sum():,} of {len(keep):,} "
            f"({listing(sites[~keep], most=5)})."
        )
    months = (data.counts > 0).any(axis=(0, 1))
    labels = np.array(data.months, dtype=object)
    if not months.all():
        notices.append(f"TRIM leaves out each {data.period} without a positive count: {listing(labels[~months])}.")
    kept = np.ix_(keep, np.ones(len(data.times), dtype=bool), months)
    if data.continuous or data.observers is not None:
        notices.append("TRIM has no place for observers or continuous covariates, and ignores them.")
    covariates = {}
    for name, covariate in data.covariates.items():
        present, codes = np.unique(covariate.codes[kept], return_inverse=True)
        covariates[name] = Categorical(tuple(covariate.labels[code] for code in present), codes)
        if lost := [repr(label) for label in covariate.labels if label not in covariates[name].labels]:
            notices.append(f"TRIM has no results for {name} {listing(lost)}: no site there has a positive count.")
    weights = None if data.weights is None else data.weights[kept]
    if data.effort is not None:
        notices.append(f"TRIM weights each count by the typical effort, {data.typical_effort:.4g}, over its own.")
        weights = (data.cell_weights * np.where(data.observed, data.typical_effort / data.effort, 1))[kept]
    names = tuple(labels[months]) if data.months else ()
    used = CountData(tuple(sites[keep]), data.times, data.counts[kept], names, weights, covariates, period=data.period)
    return used, notices


def summarise(data: CountData) -> DataSummary:
    """The description of the data with which TRIM's listing opens."""
    keep = occupied(data)
    sites = np.array(data.sites, dtype=object)
    counts = data.counts[keep]
    totals = np.nansum(counts, axis=(1, 2))
    shares = pd.DataFrame({"site": sites[keep], "total": totals, "share": totals / totals.sum()})
    times = pd.DataFrame({"time": data.times, "observations": (~np.isnan(counts)).sum(axis=(0, 2))})
    weighted = {} if data.weights is None else {"weighted_": counts * data.weights[keep]}
    for prefix, values in ({"": counts} | weighted).items():
        average = np.nansum(values, axis=(0, 2)) / times["observations"]
        times[f"{prefix}average"] = average
        times[f"{prefix}index"] = average / (average[0] or np.nan)
    return DataSummary(
        sites=int(keep.sum()),
        removed_sites=tuple(sites[~keep]),
        zero_counts=int((counts == 0).sum()),
        positive_counts=int((counts > 0).sum()),
        missing_counts=int(np.isnan(counts).sum()),
        total=float(totals.sum()),
        dominant_sites=shares[shares["share"] > DOMINANT_SHARE].reset_index(drop=True),
        times=times,
    )
