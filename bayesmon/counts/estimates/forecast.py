"""Forecasts of the totals, by simulating the model forwards from each site's last state.

    total[T + h] = total[T] * (simulated sum of the sites at T + h) / (their sum at T)

A fit keeps no draws of single sites, so they are redrawn from the saved moments of their last state. The region
follows only the change that sites share. Totals are (draw, group, time).

The sum of sites that wander on the log scale grows with their variance, and would rise by itself. So, unless sites
differ in nothing but their levels and departures, their own part of the log growth is centred on its median and gives
only noise. Its place is taken by the straight line of what the sites' differences added in the fitted years.
"""

import math

import numpy as np
import xarray as xr

from bayesmon.core.draws import by_chain, flat
from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.model.equations import buffered_log_mean, sensitivity
from bayesmon.counts.model.simulation import draw_counts
from bayesmon.errors import InputError

_BLOCK = 1_000_000
_RECENT_TIMES = 8


def extended(design: Design, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
    """The totals, as (chain, draw, group, time), carried on for at least so many years.

    `growth` is (3, draw, group, step): the simulated sums over the last one, of the expected counts, of drawn counts,
    and of the expected counts under the shared change alone. These carry on `total`, `total_imputed` and
    `regional_total`. Groups are added up to the whole, and regions are scaled to it.
    """
    if design.years == "free":
        raise InputError("Free year effects say nothing about later years. To forecast, use --year-effects walk.")
    steps = math.ceil(years / design.data.step)
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    blocks = np.array_split(np.arange(design.shape[0]), math.ceil(design.shape[0] * size / _BLOCK))
    shared_rng, *site_rngs = rng.spawn(1 + len(blocks))
    shared = _shared_changes(design, posterior, steps, shared_rng)
    sums = sum(
        _simulated_sums(design, posterior, shared, sites, own) for sites, own in zip(blocks, site_rngs, strict=True)
    )

    sums = np.asarray(sums)
    groups = len(design.groups)
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = sums[..., 1:] / sums[0, :, :, :1]
        if design.size_effect or design.changing_spread or design.buffering or len(design.profiles) > 1:
            own = np.log(growth[0] / growth[2])
            # A rate that is learnt from so many years is itself uncertain.
            noise = (own - np.median(own, axis=0)) * np.sqrt(1 + np.arange(1, steps + 1) / (design.shape[1] - 1))
            growth[:2] *= np.exp(noise - own)
            growth[:2, :, :groups] *= np.exp(_extrapolated_excess(design, posterior, "total", steps))
            if design.data.regions:  # each goes on from the whole's shared change
                growth[0, :, groups:] = growth[2, :, :1] * np.exp(
                    noise[:, groups:] + _extrapolated_excess(design, posterior, "total_by_region", steps)
                )
            if "regional_total" in posterior:
                growth[2, :, :groups] *= np.exp(_extrapolated_excess(design, posterior, "regional_total", steps))
    of_regions = growth[0, :, groups:]
    growth = growth[:, :, :groups]
    future = flat(posterior["total"])[:, :, -1:] * growth[:2]
    if design.data.covariates:
        first = next(iter(design.data.covariates.values()))
        future[:, :, 0] = np.nansum(future[:, :, 1 : 1 + len(first.labels)], axis=2)
    times = design.data.times[0] + design.data.step * np.arange(design.shape[1] + steps)
    futures = {"total": future[0], "total_imputed": future[1]}
    if "regional_total" in posterior:
        futures["regional_total"] = flat(posterior["regional_total"])[:, :, -1:] * growth[2]
    if design.data.regions:
        parts = flat(posterior["total_by_region"])[:, :, -1:] * of_regions
        futures["total_by_region"] = (parts / parts.sum(axis=1, keepdims=True) * future[0, :, :1]).astype(np.float32)
    totals = {
        name: by_chain(
            np.concatenate([flat(posterior[name]), later], axis=2), posterior, *map(str, posterior[name].dims[2:])
        )
        for name, later in futures.items()
    }
    for name in ("mean_date", "unadjusted_total"):  # neither the season nor a covariate is forecast
        if name in posterior:
            totals[name] = posterior[name].variable.pad(time=(0, steps))
    labels = {dim: posterior[dim] for dim in ("chain", "draw", "group", "region") if dim in posterior.dims}
    return xr.Dataset(totals, labels | {"time": times})


def _shared_changes(design: Design, posterior: xr.Dataset, steps: int, rng: np.random.Generator) -> Floats:
    """The change in the year, group and size effects since the last year, as (step, stratum, draw)."""
    year = flat(posterior["year_effect"])
    step = design.data.step
    change = np.zeros((len(design.groups), len(year)))
    slope = np.zeros_like(change)
    if design.years == "walk":
        slope[0] = step * flat(posterior["year_slope"])[:, 0]
    elif design.years != "none":
        trend = flat(posterior["year_trend"]) if design.years == "smooth" else year
        slope[0] = trend[:, -1] - trend[:, -2]
        change[0] = trend[:, -1] - year[:, -1]
    if design.years == "linear" and design.data.covariates:
        slope += np.diff(flat(posterior["group_effect"])[:, :, -2:])[:, :, 0].T
    year_sd = _draws(posterior, "year_sd")
    smooth_sd = _draws(posterior, "smooth_sd")
    size_basis = _size_basis(design, posterior)
    size_slope = flat(posterior["size_slope"]).T / (design.shape[1] - 1) if design.size else np.zeros((0, len(year)))
    by_size = np.zeros_like(size_slope)
    changes = []
    for _ in range(steps):
        slope[0] += rng.normal(0, smooth_sd)
        change += slope
        if design.years != "linear" and "group_sd" in posterior:
            change[1:] += _group_steps(design, flat(posterior["group_sd"]), rng)
        fluctuation = rng.normal(0, year_sd)
        by_size += size_slope + rng.normal(0, _draws(posterior, "size_sd"), by_size.shape)
        # The last year's passing effect goes, and another comes.
        passing = rng.normal(0, np.sqrt(2) * flat(posterior["passing_sd"])) if design.driven else 0
        changes.append(design.membership.T @ change + size_basis @ by_size + fluctuation + passing)
        if design.years == "walk":
            change[0] += fluctuation
    return np.array(changes)


def _size_basis(design: Design, posterior: xr.Dataset) -> Floats:
    """The size effect's basis at the site of a typical animal in each stratum's last year, as (stratum, pattern)."""
    basis = design.size.basis if design.size else np.zeros((design.shape[0], 0))
    return _animal_shares(design, posterior) @ basis


def _animal_shares(design: Design, posterior: xr.Dataset) -> Floats:
    """The share of each stratum's last total that lies at each site, as (stratum, site)."""
    amounts = posterior["expected"].to_numpy()[:, -1] * design.weights[:, -1].mean(axis=1)
    in_stratum = design.nodes[:, -1] // design.shape[1] == np.arange(design.membership.shape[1])[:, None]
    amounts = in_stratum * amounts + 1e-300
    return amounts / amounts.sum(axis=1, keepdims=True)


def _extrapolated_excess(design: Design, posterior: xr.Dataset, name: str, steps: int) -> Floats:
    """The log change that the sites' differences go on adding to a total, shape (draw, group, step).

    The excess is the log of the total over what the shared effects alone would give. Its least-squares line, over the
    same years as the shared trend, is extrapolated, and its last residual decays at the rate `rho`.
    """
    surface = flat(posterior["year_effect"])[:, None]
    if design.data.covariates:
        surface = surface + np.einsum("gs,dgt->dst", design.membership, flat(posterior["group_effect"]))
    if design.size:
        surface = surface + _size_basis(design, posterior) @ flat(posterior["size_course"])
    sensitivities = _animal_shares(design, posterior) @ site_sensitivities(design, posterior)
    surface = np.exp(sensitivities[:, None] * surface.reshape(len(surface), -1, design.shape[1]))
    surface = surface.reshape(len(surface), -1)
    sizes = (posterior["expected"].to_numpy() / surface.mean(axis=0)[design.nodes]).mean(axis=1, keepdims=True)
    amounts = np.bincount(design.nodes.ravel(), (sizes * design.weights.mean(axis=2)).ravel(), design.node_count)
    shared_alone = design.by_group((amounts * surface).T)
    excess = np.log(flat(posterior[name]) / (shared_alone[:, :1] if name == "total_by_region" else shared_alone))

    times = design.data.times
    recent = times[-_RECENT_TIMES:][0] if design.years == "smooth" else max(design.changepoints, default=times[0])
    used = (times >= recent) & np.isfinite(excess[0])
    position = np.arange(len(times)) - (used @ np.arange(len(times)) / used.sum(axis=1))[:, None]
    excess = np.where(used, excess, 0)
    rate = (excess * position).sum(axis=2) / np.maximum((used * position**2).sum(axis=1), 1e-9)
    residual = excess[:, :, -1] - excess.sum(axis=2) / used.sum(axis=1) - rate * position[:, -1]
    ahead = np.arange(1, steps + 1)
    return rate[..., None] * ahead - residual[..., None] * (1 - _draws(posterior, "rho")[:, None, None] ** ahead)


def site_sensitivities(design: Design, posterior: xr.Dataset) -> Floats:
    """The derivative of each site's last log mean in its quality, shape (site,). It is 1 without buffering."""
    means = posterior["expected"].to_numpy()[:, -1] * design.season_length / design.unit
    return sensitivity(np.log(means + 1e-100), _draws(posterior, "buffering").mean(), design.knee)


def _group_steps(design: Design, sds: Floats, rng: np.random.Generator) -> Floats:
    """A step of each category's random walk, centred within its covariate: (category, draw) from (draw, covariate)."""
    categories = design.data.covariates.values()
    steps = [rng.normal(0, sd, (len(own.labels), len(sd))) for own, sd in zip(categories, sds.T, strict=True)]
    return np.vstack([own - own.mean(axis=0) for own in steps])


def _simulated_sums(
    design: Design, posterior: xr.Dataset, shared: Floats, sites: Integers, rng: np.random.Generator
) -> Floats:
    """Some sites' totals, as (3, draw, group, step): expected, drawn, and expected from the shared change alone.

    Any regions follow the groups. Step 0 is the last year, and is in the first row only.
    """
    rho = _draws(posterior, "rho")
    phi = _draws(posterior, "phi")
    sd = _draws(posterior, "site_year_sd") * design.spread(_draws(posterior, "spread_change"))[-1]
    power = _draws(posterior, "power", design.power or 1.0)

    # Each site's last quality and AR(1) state, from the bivariate normal with their saved moments
    end, mean_state, end_square, state_square, product = posterior["site_state"].to_numpy()[sites].T[:, :, None]
    end_sd = np.sqrt(np.maximum(end_square - end**2, 1e-12))
    regression = (product - end * mean_state) / end_sd
    # The counts cannot tell the AR(1)'s own mean from the site effect, so that part of its state is from the prior.
    unknown = sd**2 / np.maximum((1 - rho) * ((1 - rho) * design.shape[1] + 2 * rho), 1e-12)
    noise = rng.standard_normal((len(sites), len(sd)))
    residual_sd = np.sqrt(np.maximum(state_square - mean_state**2 - regression**2, 0) + unknown)
    state = mean_state + regression * noise + rng.normal(0, residual_sd)
    level = end + end_sd * noise - state

    stratum = design.nodes[sites, -1] // design.shape[1]
    members = design.membership[:, stratum]
    weights = design.weights[sites, -1]
    if regions := design.data.regions:
        members = np.vstack([members, regions.codes[sites] == np.arange(len(regions.labels))[:, None]])
    months = flat(posterior["month_effect"]).T if design.months > 1 else np.zeros((1, 1))
    if design.months > 1 and design.site_seasons:
        months = months[:, None] + design.sizes[sites, None] * flat(posterior["month_by_size"]).T[:, None]
    buffering = _draws(posterior, "buffering")

    def expected(quality: Floats) -> Floats:
        return np.exp(
            np.minimum(buffered_log_mean(quality, buffering, design.knee) if design.buffering else quality, 200)
        )

    sums = np.zeros((3, len(sd), len(members), 1 + len(shared)))
    last = level + state
    for weight, month in zip(weights.T, months, strict=True):
        sums[0, :, :, 0] += (members * weight @ expected(last + month)).T
    for step, change in enumerate(shared, 1):
        state = rho * state + sd * rng.standard_normal(state.shape)
        for weight, month in zip(weights.T, months, strict=True):
            means = expected(level + state + change[stratum] + month)
            sums[0, :, :, step] += (members * weight @ means).T
            sums[1, :, :, step] += (members * weight @ draw_counts(means, phi, power, rng)).T
            sums[2, :, :, step] += (members * weight @ expected(last + change[stratum] + month)).T
    return sums


def _draws(posterior: xr.Dataset, name: str, default: float = 0.0) -> Floats:
    """A scalar parameter, shape (draw,), or its `default` where the model lacks it."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    return flat(posterior[name]) if name in posterior else np.full(size, default)
