"""The compiled loops over every cell and draw. Draws run along the last axis."""

import math

import numpy as np

from bayesmon.counts.data import Flags, Floats, Integers
from bayesmon.counts.engine.kernels import bent, compiled, exp

TOTAL, REWEIGHTED, GAPS, GAP_VARIANCE, GAP_EXCESS = range(5)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@compiled
def add_up(
    quality: Floats,
    layout: tuple[Integers, Integers, Integers, Floats, Flags, Floats, float],
    model: tuple[Floats, Floats, Floats, Floats, Floats],
    chance: Floats,
    region_count: int,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Everything that a fit keeps of the cells, in one pass over them.

    `layout` holds each cell's node and run, each site's region, the weights w and the gaps by site, time and month,
    each site's size, and the knee. `model` holds the surface, the spread, `Block.months`, the buffering and the power
    p. Returns:

    - by node, the sums of w mu, and of that times the site's `chance`; over the gaps, of w mu, w^2 mu and w^2 mu^p
    - the sums of w mu by run, and by region and time
    - each site's effect: the mean over time of what it adds to the surface, before the spread
    - the sums over the draws of each cell's mean over the months, and of its square
    """
    nodes, runs, regions, weights, gaps, sizes, knee = layout
    surface, spread, months, buffering, power = model
    sites, times, draws = quality.shape
    by_node, by_run = np.zeros((5, len(surface), draws)), np.zeros((runs.max() + 1, draws))
    by_region, levels = np.zeros((region_count, times, draws)), np.zeros((sites, draws))
    moments, month_count = np.empty((2, sites, times)), months.shape[1]
    shares, proportional = 1 / (spread * times), bool((power == 1).all())
    # Where they can be, a site's times and draws are taken as one long row, which is faster than many short ones.
    bends, powers = _for_each_time(buffering, times), _for_each_time(power, times)
    seasons = [(_for_each_time(months[0, m], times), _for_each_time(months[1, m], times)) for m in range(month_count)]
    logs, means, excess = np.empty(times * draws), np.empty((times, draws)), np.empty((times, draws))
    cells = np.empty((times, draws)) if month_count > 1 else means
    all_means, all_excess, all_cells = means.reshape(-1), excess.reshape(-1), cells.reshape(-1)
    for i in range(sites):
        own, size = quality[i].reshape(-1), sizes[i]
        for m, (typical, by_size) in enumerate(seasons):
            for j in range(len(own)):
                logs[j] = bent(own[j] + (typical[j] + size * by_size[j] if month_count > 1 else 0.0), bends[j], knee)
            for j in range(len(own)):
                all_means[j] = exp(logs[j])
            for j in range(0 if proportional else len(own)):
                all_excess[j] = exp(powers[j] * logs[j])
            for j in range(len(own) if month_count > 1 else 0):
                all_cells[j] = all_means[j] / month_count + (all_cells[j] if m else 0.0)
            for t in range(times):
                node, run, weight = nodes[i, t], runs[i, t], weights[i, t, m]
                for d in range(draws):
                    amount = weight * means[t, d]
                    by_node[TOTAL, node, d] += amount
                    by_node[REWEIGHTED, node, d] += amount * chance[i, d]
                    by_run[run, d] += amount
                if gaps[i, t, m]:
                    for d in range(draws):
                        by_node[GAPS, node, d] += weight * means[t, d]
                        by_node[GAP_VARIANCE, node, d] += weight**2 * means[t, d]
                    for d in range(0 if proportional else draws):
                        by_node[GAP_EXCESS, node, d] += weight**2 * excess[t, d]
                for d in range(draws if region_count else 0):
                    by_region[regions[i], t, d] += weight * means[t, d]
        for t in range(times):
            node, added, squares = nodes[i, t], 0.0, 0.0
            for d in range(draws):
                levels[i, d] += (quality[i, t, d] - surface[node, d]) * shares[t, d]
                added += cells[t, d]
                squares += cells[t, d] ** 2
            moments[0, i, t], moments[1, i, t] = added, squares
    if proportional:
        by_node[GAP_EXCESS] = by_node[GAP_VARIANCE]
    return by_node, by_run, by_region, levels, moments


@compiled
def _for_each_time(values: Floats, times: int) -> Floats:
    return (values + np.zeros((times, 1))).ravel()


@compiled
def last_states(
    quality: Floats, nodes: Integers, years: Floats, model: tuple[Floats, Floats, Floats, Floats, Floats]
) -> Floats:
    """Where each site ends, and how far its AR(1) then is from its level, from which forecasts start.

    `model` holds the surface, the spread, the sites' trends and effects, and rho. Returns sums over the draws, as
    (site, moment): of the end, of that distance, of their squares and of their product.
    """
    surface, spread, trends, levels, rho = model
    sites, times, draws = quality.shape
    found = np.empty((sites, 5))
    for i in range(sites):
        at_first, at_last = surface[nodes[i, 0]], surface[nodes[i, -1]]
        ends = aways = end_squares = away_squares = products = 0.0
        for d in range(draws):
            end = np.float64(quality[i, -1, d])
            first = (quality[i, 0, d] - at_first[d]) / spread[0, d] - years[0] * trends[i, d]
            last = (end - at_last[d]) / spread[-1, d] - years[-1] * trends[i, d]
            fading = (1 - rho[d]) * times
            away = spread[-1, d] * (last - (fading * levels[i, d] + rho[d] * (first + last)) / (fading + 2 * rho[d]))
            ends, aways, products = ends + end, aways + away, products + end * away
            end_squares, away_squares = end_squares + end**2, away_squares + away**2
        found[i] = ends, aways, end_squares, away_squares, products
    return found


@compiled
def expected_counts(quality: Floats, added: Floats, buffering: Floats, knee: float) -> Floats:
    """Of (site, time, draw), with something `added` to each site's quality in each draw."""
    found = np.empty(quality.shape)
    for i in range(len(quality)):
        for t in range(quality.shape[1]):
            for d in range(len(buffering)):
                found[i, t, d] = exp(bent(quality[i, t, d] + added[i, d], buffering[d], knee))
    return found


@compiled
def local_slopes(
    nodes: Integers, years: Floats, knee: float, model: tuple[Floats, Floats, Floats, Floats], local: Floats
) -> Floats:
    """The slope over the years of the log of the count expected at a new site in each site's place, as (site, draw).

    `model` holds the surface, the spread, the buffering and `site_sd`. `local` is (site, level or trend, draw).
    """
    surface, spread, buffering, site_sd = model
    draws, shares = len(site_sd), years / (years**2).sum()
    slopes, expected = np.zeros((len(nodes), draws)), np.empty(draws)
    for i in range(len(nodes)):
        level, trend = local[i, 0], local[i, 1]
        for t in range(len(years)):
            shared, by, year = surface[nodes[i, t]], spread[t], years[t]
            expected[:] = 0
            for q in range(len(_NODES)):
                score, weight = _NODES[q], _WEIGHTS[q]
                for d in range(draws):
                    quality = shared[d] + by[d] * (level[d] + year * trend[d] + score * site_sd[d])
                    expected[d] += weight * exp(bent(quality, buffering[d], knee))
            for d in range(draws):
                slopes[i, d] += shares[t] * math.log(expected[d])
    return slopes
