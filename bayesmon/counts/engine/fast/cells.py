"""Each cell's quality, given many values of what the sites share. See `sites` for the algebra.

Here the sites are taken one by one, and the many values run along the last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.fast.sites import Courses
from bayesmon.counts.engine.kernels import backwards, compiled

Single = np.float32
"""Half the memory of a double. Its rounding is far below the Monte Carlo error of any draws."""


class Visits(NamedTuple):
    """The fitted visits, in order of site and time.

    Attributes
    ----------
    starts
        Each site's first visit, and one more.
    time, kind
        Of each visit. Those of one kind have the same observer and conditions.
    nodes
        By site and time.
    years
        What a site's trend is multiplied by at each time.
    """

    starts: Integers
    time: Integers
    kind: Integers
    nodes: Integers
    years: Floats


class Shared(NamedTuple):
    """Values at the nodes; each site's level and any trend, as (site, shape, value); and what each kind of visit adds.

    The last is empty if there are neither observers nor conditions.
    """

    surface: Floats
    of_sites: Floats
    of_kinds: Floats


@compiled
def draw(
    courses: Courses, visits: Visits, weights: Floats, pulls: Floats, shared: Shared, normals: Floats, offsets: Integers
) -> Floats:
    """As (site, time, draw). `weights` are the visits' and `pulls` the cells', as (time, site).

    The noise is read from `normals`, starting at `offsets`, which is (site, time + 2).
    """
    (times, sites), draws = pulls.shape, shared.surface.shape[1]
    values, work = np.empty((sites, times, draws), Single), np.empty((times, draws), Single)
    for i in range(sites):
        _one_site(i, courses, visits, weights, pulls[:, i], shared, normals, offsets[i], work, values[i])
    return values


@compiled
def sums_of_squares(courses: Courses, visits: Visits, weights: Floats, shared: Shared) -> Floats:
    """Over the values, of how far each visit's quality moves with them once its site has given way."""
    (times, sites), size = courses.pivots.shape, shared.surface.shape[1]
    found, work, moved = np.empty(len(weights)), np.empty((times, size), Single), np.empty((times, size), Single)
    no_pulls, no_noise, offsets = (
        np.zeros((times, 2))[:, 0],
        np.zeros(size, Single),
        np.zeros(times + 2, dtype=np.int64),
    )
    starts, time, kinds, _, _ = visits
    of_kinds = shared.of_kinds if len(shared.of_kinds) else np.zeros((1, size), Single)
    for i in range(sites):
        _one_site(i, courses, visits, weights, no_pulls, shared, no_noise, offsets, work, moved)
        for j in range(starts[i], starts[i + 1]):
            t, kind, total = time[j], kinds[j], Single(0)
            for d in range(size):
                total += (moved[t, d] + of_kinds[kind, d]) ** 2
            found[j] = total
    return found


@compiled
def _one_site(
    i: int,
    courses: Courses,
    visits: Visits,
    weights: Floats,
    pulls: Floats,
    shared: Shared,
    normals: Floats,
    offsets: Integers,
    x: Floats,
    values: Floats,
) -> None:
    """Fill `values`, which like the work space `x` is (time, draw)."""
    (site_sd, step_sd, rho), spread, cell_weights, pivots, h, k, g, _ = courses
    (surface, of_sites, of_kinds), (starts, time, kinds, nodes, years) = shared, visits
    (times, draws), level, trend = values.shape, of_sites[i, 0], of_sites[i, -1]
    carried, along_h, along_k = np.zeros(draws, Single), np.zeros(draws, Single), np.zeros(draws, Single)
    for t in range(times):
        node, by, year = nodes[i, t], Single(spread[t]), Single(years[t])
        pull, weight = Single(by * pulls[t]), Single(by * cell_weights[t, i])
        for d in range(draws):
            value = surface[node, d] + by * (level[d] + year * trend[d])
            values[t, d], x[t, d] = value, pull - weight * value
    for j in range(starts[i], starts[i + 1] if len(of_kinds) else 0):
        t, kind = time[j], kinds[j]
        weight = Single(spread[t] * weights[j])
        for d in range(draws):
            x[t, d] -= weight * of_kinds[kind, d]
    link = Single(0)
    for t in range(times):
        share = Single(g[0, i] * h[t, i] + g[1, i] * k[t, i])
        for d in range(draws):
            along_h[d] += share * x[t, d]
            carried[d] = x[t, d] = x[t, d] + link * carried[d]
        link = Single(rho * pivots[t, i])
    carried[:] = 0
    for t in backwards(times):
        variance, link = Single(step_sd**2 * pivots[t, i]), Single(rho * pivots[t, i])
        sd, start = np.sqrt(variance), np.uint64(offsets[t])  # unsigned, which spares a test at every step
        for d in range(draws):
            carried[d] = x[t, d] = variance * x[t, d] + link * carried[d] + sd * normals[start + np.uint64(d)]
            along_k[d] += carried[d]
    # Draw the level that the AR(1) leaves free, then condition on the site effect's prior.
    mean_h, mean_k = h[:, i].mean(), k[:, i].mean() + site_sd**2
    for d in range(draws):
        along_h[d] += math.sqrt(g[0, i]) * normals[offsets[times] + d]
        along_k[d] = (along_k[d] / times + mean_h * along_h[d] + site_sd * normals[offsets[times + 1] + d]) / mean_k
    for t in range(times):
        by, own_h, own_k = Single(spread[t]), Single(h[t, i]), Single(k[t, i])
        for d in range(draws):
            values[t, d] += by * (x[t, d] + own_h * along_h[d] - own_k * along_k[d])
