"""Each cell's quality, given many values of what the sites share. See `sites` for the algebra.

Here the sites are taken one by one, and the many values run along the last axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.fast.sites import Courses
from bayesmon.counts.engine.kernels import backwards, compiled

Single: Any = np.float32
"""Half the memory of a double. Its rounding is far below the Monte Carlo error of any draws."""
_AT_ONCE = 32
_PULL, _WEIGHT, _VARIANCE, _LINK, _H, _K, _GH, _SPREAD = range(8)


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
    courses: Courses,
    visits: Visits,
    weights: Floats,
    pulls: Floats,
    shared: Shared,
    noise: tuple[Floats, Integers],
    values: Floats,
) -> None:
    """Fill `values`, which is (site, time, draw). `weights` are the visits' and `pulls` the cells', as (time, site).

    `noise` holds normal numbers, and the offsets at which to start reading them, as (site, time + 2).
    """
    (sites, times, draws), (normals, offsets) = values.shape, noise
    work = np.empty((times + 3, draws), Single)
    for first in range(0, sites, _AT_ONCE):
        for i, factors in enumerate(_by_site(courses, pulls, first), first):
            _one_site(i, factors, courses, visits, weights, shared, normals, offsets[i], work, values[i])


@compiled
def sums_of_squares(courses: Courses, visits: Visits, weights: Floats, shared: Shared) -> Floats:
    """Over the values, of how far each visit's quality moves with them once its site has given way."""
    (times, sites), size, (starts, time, kinds, _, _) = courses.pivots.shape, shared.surface.shape[1], visits
    found, work, moved = np.empty(len(weights)), np.empty((times + 3, size), Single), np.empty((times, size), Single)
    no_pulls, no_noise, offsets = np.zeros((times, sites)), np.zeros(size, Single), np.zeros(times + 2, np.int64)
    of_kinds = shared.of_kinds if len(shared.of_kinds) else np.zeros((1, size), Single)
    for first in range(0, sites, _AT_ONCE):
        for i, factors in enumerate(_by_site(courses, no_pulls, first), first):
            _one_site(i, factors, courses, visits, weights, shared, no_noise, offsets, work, moved)
            for j in range(starts[i], starts[i + 1]):
                t, kind, total = time[j], kinds[j], Single(0)
                for d in range(size):
                    total += (moved[t, d] + of_kinds[kind, d]) ** 2
                found[j] = total
    return found


@compiled
def _by_site(courses: Courses, pulls: Floats, first: int) -> Floats:
    """The factors of the next few sites, laid out as (site, time, factor) so that each site's lie together."""
    (_, step_sd, rho), spread, weights, pivots, h, k, g, _ = courses
    found = np.empty((min(_AT_ONCE, pulls.shape[1] - first), len(spread), 8), Single)
    for t, by in enumerate(spread):
        for j in range(len(found)):
            i = np.uint64(first + j)
            found[j, t, _PULL], found[j, t, _WEIGHT] = by * pulls[t, i], by * weights[t, i]
            found[j, t, _VARIANCE], found[j, t, _LINK] = step_sd**2 * pivots[t, i], rho * pivots[t, i]
            found[j, t, _H], found[j, t, _K], found[j, t, _SPREAD] = h[t, i], k[t, i], by
            found[j, t, _GH] = g[0, i] * h[t, i] + g[1, i] * k[t, i]
    return found


@compiled
def _one_site(
    i: int,
    factors: Floats,
    courses: Courses,
    visits: Visits,
    weights: Floats,
    shared: Shared,
    normals: Floats,
    offsets: Integers,
    work: Floats,
    values: Floats,
) -> None:
    """Fill `values`, which is (time, draw). `work` has three more rows."""
    (surface, of_sites, of_kinds), (starts, time, kinds, nodes, years) = shared, visits
    (times, draws), level, trend = values.shape, of_sites[i, 0], of_sites[i, -1]
    x, carried, along_h, along_k = work[:times], work[-3], work[-2], work[-1]
    work[times:] = 0
    for t in range(times):
        node, year = nodes[i, t], Single(years[t])
        by, pull, weight = factors[t, _SPREAD], factors[t, _PULL], factors[t, _WEIGHT]
        for d in range(draws):
            value = surface[node, d] + by * (level[d] + year * trend[d])
            values[t, d], x[t, d] = value, pull - weight * value
    for j in range(starts[i], starts[i + 1] if len(of_kinds) else 0):
        t, kind = time[j], kinds[j]
        weight = Single(factors[t, _SPREAD] * weights[j])
        for d in range(draws):
            x[t, d] -= weight * of_kinds[kind, d]
    link = Single(0)
    for t in range(times):
        share = factors[t, _GH]
        for d in range(draws):
            along_h[d] += share * x[t, d]
            carried[d] = x[t, d] = x[t, d] + link * carried[d]
        link = factors[t, _LINK]
    carried[:] = 0
    for t in backwards(times):
        variance, link = factors[t, _VARIANCE], factors[t, _LINK]
        sd, start = np.sqrt(variance), np.uint64(offsets[t])  # unsigned, which spares a test at every step
        for d in range(draws):
            carried[d] = x[t, d] = variance * x[t, d] + link * carried[d] + sd * normals[start + np.uint64(d)]
            along_k[d] += carried[d]
    # Draw the level that the AR(1) leaves free, then condition on the site effect's prior.
    site_sd, sd = courses.prior[0], math.sqrt(courses.g[0, i])
    mean_h, mean_k = factors[:, _H].mean(), factors[:, _K].mean() + site_sd**2
    of_level, of_effect = normals[offsets[times] :], normals[offsets[times + 1] :]
    for d in range(draws):
        along_h[d] += sd * of_level[d]
        along_k[d] = (along_k[d] / times + mean_h * along_h[d] + site_sd * of_effect[d]) / mean_k
    for t in range(times):
        by, h, k = factors[t, _SPREAD], factors[t, _H], factors[t, _K]
        for d in range(draws):
            values[t, d] += by * (x[t, d] + h * along_h[d] - k * along_k[d])
