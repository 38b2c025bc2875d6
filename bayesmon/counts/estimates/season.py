"""What the yearly seasonal curves add to a fit: each year's mean date and peak, and their share in the totals' doubt.

The engines take the curves at their mode. Where a draw of a year's curve has more of the season in the months that were
visited, that year's totals are lower in the same proportion. A site's own season departs from the curve too, so its
sum is the less certain the more of it was missed. By the Dirichlet-multinomial of `model.season`::

    variance of a visited site's sum mu = season_site_phi * mu**2 * the share of its season that was missed

A year without gaps is not moved at all.
"""

import numpy as np
import xarray as xr
from scipy import special

from bayesmon.core.draws import by_chain
from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.periods import period_numbers
from bayesmon.counts.data.years import contrasts
from bayesmon.counts.engine.season import Seasons
from bayesmon.counts.estimates.reduction import log_slopes


def with_seasons(design: Design, seasons: Seasons, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The posterior with `mean_date` and `peak_share`, (chain, draw, time), the curves' parameters, and moved totals.

    Each draw takes a curve for every year from the normal approximation in `seasons`. Its mean date is the sum of
    share * period number, and the year's totals are multiplied by the factors that the module describes.
    """
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    months = len(design.data.months)
    amounts = posterior["expected"].to_numpy()[:, :, None] * design.data.cell_weights * design.shares
    curves = amounts.sum(axis=0) / amounts.sum(axis=(0, 2))[:, None]
    seen = _seen_shares(design)

    common = seasons.draw_common(size, rng)
    factors, dates, peaks = np.empty((3, size, design.shape[1]))
    for time in range(design.shape[1]):
        change = np.exp(seasons.draw_year(time, common, rng))
        factors[:, time] = change @ seen[0, time] / (change @ seen[1, time])
        shares = special.softmax(np.log(curves[time] * change), axis=1)
        dates[:, time] = shares @ period_numbers(design.data.months)
        peaks[:, time] = shares.max(axis=1)

    common += seasons.common
    added = {
        "mean_date": by_chain(dates, posterior, "time"),
        "peak_share": by_chain(peaks, posterior, "time"),
        "month_effect": by_chain(common[:, : months - 1] @ contrasts(months).T, posterior, "month"),
        "season_trend": by_chain(common[:, -1], posterior),
    }
    if design.site_seasons:
        added["month_by_size"] = by_chain(common[:, months - 1 : -1] @ contrasts(months).T, posterior, "month")
    added["season"] = xr.Variable(("time", "month"), curves)
    added["season_seen"] = xr.Variable(("visit",), np.exp(design.offset))
    moved = _with_own_seasons(design, posterior, amounts.sum(axis=2), rng)
    posterior = _moved(design, posterior, moved, factors, peaks if design.peak else np.ones_like(peaks))
    return posterior.assign(added).assign_coords(month=list(design.data.months))


def _seen_shares(design: Design) -> Floats:
    """The mean seasonal curve of the counted animals' sites, shape (2, time, month): whole, and cut to their visits.

    Replicates count once, since they tell a month's count better and not its share.
    """
    counts, exposure = design.known
    animals = counts.sum(axis=2, keepdims=True) + 1e-9
    visited = design.shares * np.where(exposure.any(axis=2, keepdims=True), exposure > 0, 1)
    visited /= visited.sum(axis=2, keepdims=True)
    return np.array([(animals * shares).sum(axis=0) for shares in (design.shares, visited)])


def _with_own_seasons(
    design: Design, posterior: xr.Dataset, sums: Floats, rng: np.random.Generator
) -> dict[str, xr.DataArray]:
    """Each total times a gamma variable with a mean of 1 and the module's relative variance.

    `sums`, (site, time), are the weighted expected counts. Each covariate's categories, and the regions, are then
    scaled to add up to the whole again.
    """
    visited = design.known[1] > 0
    missed = (design.shares * ~visited).sum(axis=2) * visited.any(axis=2)
    variances = design.season_site_phi * missed * sums**2

    def factors(mean: Floats, variance: Floats) -> Floats:
        squared_cv = variance / (mean**2 + 1e-100) + 1e-30
        return rng.gamma(1 / squared_cv, squared_cv, (*posterior["total"].shape[:2], *mean.shape))

    of_groups = factors(design.total(sums), design.total(variances))
    moved = {name: posterior[name] * of_groups for name in ("total", "regional_total") if name in posterior}
    whole = moved["total"].isel(group=0, drop=True)
    for name, covariate in design.data.covariates.items():
        categories = {"group": [design.data.group_name(name, label) for label in covariate.labels]}
        moved["total"].loc[categories] *= whole / moved["total"].loc[categories].sum("group")
    if regions := design.data.regions:
        inside = np.eye(len(regions.labels))[regions.codes].T
        parts = posterior["total_by_region"] * factors(inside @ sums, inside @ variances)
        moved["total_by_region"] = parts / parts.sum("region") * whole
    return moved


def _moved(
    design: Design, posterior: xr.Dataset, totals: dict[str, xr.DataArray], factors: Floats, shares: Floats
) -> xr.Dataset:
    """The posterior with these `totals` times the `factors` and the reported `shares`, which are both (draw, time).

    In the imputed total, only the gaps move.
    """
    moved = {name: total * by_chain(factors, posterior, "time") for name, total in totals.items()}
    imputed = posterior["total_imputed"] + moved["total"] - posterior["total"]
    moved["total_imputed"] = imputed.clip(xr.DataArray(design.counted_totals, dims=("group", "time")))
    share = by_chain(shares, posterior, "time")
    moved = {name: (total * share).astype(posterior[name].dtype) for name, total in moved.items()}
    for name, total in (("slope", "total"), ("regional_slope", "regional_total")):
        if name in posterior:
            moved[name] = posterior[name].copy(data=log_slopes(moved[total].to_numpy(), design.data.times))
    return posterior.assign(moved)
