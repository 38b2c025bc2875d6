"""Totals after the last year.

A fit keeps no draws of single sites. So sites are drawn afresh from the saved moments of their last state and carried
forward, and the change in their sum is applied to each draw's own last total.
"""

import math

import numpy as np
import xarray as xr

from bayesmon.counts.data import Floats
from bayesmon.counts.design import Design
from bayesmon.counts.simulate import draw_counts
from bayesmon.errors import InputError
from bayesmon.inference.gaussian import by_chain, flat

_BLOCK = 1_000_000


def extended(design: Design, posterior: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
    """`total` and `total_imputed`, carried on for at least so many years."""
    if design.years == "free":
        raise InputError("Free year effects say nothing about later years. To forecast, use --year-effects walk.")
    steps, size = math.ceil(years / design.data.step), posterior.sizes["chain"] * posterior.sizes["draw"]
    blocks = np.array_split(np.arange(design.shape[0]), math.ceil(design.shape[0] * size / _BLOCK))
    shared_rng, *site_rngs = rng.spawn(1 + len(blocks))
    shared = _shared_changes(design, posterior, steps, shared_rng)
    sums = sum(_sums(design, posterior, shared, sites, own) for sites, own in zip(blocks, site_rngs, strict=True))

    with np.errstate(invalid="ignore", divide="ignore"):
        future = flat(posterior["total"])[:, :, -1:] * np.divide(sums, np.asarray(sums)[0, :, :, :1])[..., 1:]
    if design.data.covariates:
        first = next(iter(design.data.covariates.values()))
        future[:, :, 0] = np.nansum(future[:, :, 1 : 1 + len(first.labels)], axis=2)
    times = design.data.times[0] + design.data.step * np.arange(design.shape[1] + steps)
    totals = {
        name: by_chain(np.concatenate([flat(posterior[name]), later], axis=2), posterior, "group", "time")
        for name, later in zip(("total", "total_imputed"), future, strict=True)
    }
    return xr.Dataset(totals, {dim: posterior[dim] for dim in ("chain", "draw", "group")} | {"time": times})


def _shared_changes(design: Design, posterior: xr.Dataset, steps: int, rng: np.random.Generator) -> Floats:
    """The change in the year and group effects since the last year, as (step, stratum, draw)."""
    year, step = flat(posterior["year_effect"]), design.data.step
    change = np.zeros((len(design.groups), len(year)))
    slope = np.zeros_like(change)
    if design.years == "walk":
        slope[0] = step * flat(posterior["year_slope"])[:, 0]
    elif design.years != "none":
        trend = flat(posterior["year_trend"]) if design.years == "smooth" else year
        slope[0], change[0] = trend[:, -1] - trend[:, -2], trend[:, -1] - year[:, -1]
    if design.years == "linear" and design.data.covariates:
        slope += np.diff(flat(posterior["group_effect"])[:, :, -2:])[:, :, 0].T
    year_sd, smooth_sd = (_draws(posterior, name) for name in ("year_sd", "smooth_sd"))
    changes = []
    for _ in range(steps):
        slope[0] += rng.normal(0, smooth_sd)
        change += slope
        if design.years != "linear" and "group_sd" in posterior:
            change[1:] += _group_steps(design, flat(posterior["group_sd"]), rng)
        fluctuation = rng.normal(0, year_sd)
        changes.append(design.membership.T @ change + fluctuation)
        if design.years == "walk":
            change[0] += fluctuation
    return np.array(changes)


def _group_steps(design: Design, sds: Floats, rng: np.random.Generator) -> Floats:
    categories = design.data.covariates.values()
    steps = [rng.normal(0, sd, (len(own.labels), len(sd))) for own, sd in zip(categories, sds.T, strict=True)]
    return np.vstack([own - own.mean(axis=0) for own in steps])


def _sums(design: Design, posterior: xr.Dataset, shared: Floats, sites: np.ndarray, rng: np.random.Generator) -> Floats:
    """Some sites' expected and drawn totals, as (2, draw, group, step), starting with the last year."""
    sd, rho, phi = (_draws(posterior, name) for name in ("site_year_sd", "rho", "phi"))
    power = _draws(posterior, "power", design.power or 1.0)
    end, away, end_square, away_square, product = posterior["site_state"].to_numpy()[sites].T[:, :, None]
    end_sd = np.sqrt(np.maximum(end_square - end**2, 1e-12))
    along = (product - end * away) / end_sd
    # The counts cannot tell the AR(1)'s own mean from the site effect, so that part of its state is from the prior.
    unknown = sd**2 / np.maximum((1 - rho) * ((1 - rho) * design.shape[1] + 2 * rho), 1e-12)
    noise = rng.standard_normal((len(sites), len(sd)))
    state = away + along * noise + rng.normal(0, np.sqrt(np.maximum(away_square - away**2 - along**2, 0) + unknown))
    level = end + end_sd * noise - state

    stratum = design.nodes[sites, -1] // design.shape[1]
    members, weights = design.membership[:, stratum], design.data.cell_weights[sites, -1]
    months = np.exp(flat(posterior["month_effect"]).T) if "month_effect" in posterior else np.ones((1, 1))
    sums = np.zeros((2, len(sd), len(members), 1 + len(shared)))
    sums[0, :, :, 0] = (members @ (weights @ months * np.exp(level + state))).T
    for step, change in enumerate(shared, 1):
        state = rho * state + sd * rng.standard_normal(state.shape)
        means = np.exp(np.minimum(level + state + change[stratum], 200))
        for weight, month in zip(weights.T, months, strict=True):
            sums[0, :, :, step] += (members * weight @ (means * month)).T
            sums[1, :, :, step] += (members * weight @ draw_counts(means * month, phi, power, rng)).T
    return sums


def _draws(posterior: xr.Dataset, name: str, default: float = 0.0) -> Floats:
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    return flat(posterior[name]) if name in posterior else np.full(size, default)
