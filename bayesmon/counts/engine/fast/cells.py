"""Each cell's quality, given many values of what the sites share. See `sites` for the algebra.

The values are taken one by one, and each step is made for all sites at once, in single precision.
"""

from typing import NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.fast.sites import Courses
from bayesmon.counts.engine.kernels import Single, backwards, compiled

_PULL, _WEIGHT, _VARIANCE, _SD, _LINK, _H, _K, _GH = range(8)
_LEVEL_SD, _MEAN_H, _MEAN_K = range(3)


class Visits(NamedTuple):
    """The fitted visits, in order of site and time.

    Attributes
    ----------
    starts
        Each site's first visit, and one more.
    time, cell, kind
        Of each visit. The cell is its position in a flattened (time, site) array. Visits of one kind have the same
        observer and conditions.
    nodes
        By time and site.
    years
        What a site's trend is multiplied by at each time.
    size_basis
        The size effect's, as (pattern, site).
    """

    starts: Integers
    time: Integers
    cell: Integers
    kind: Integers
    nodes: Integers
    years: Floats
    size_basis: Floats


class Shared(NamedTuple):
    """Values at the nodes; each site's level and any trend; and what each kind of visit adds.

    They are (value, node), (value, shape, site) and (value, kind). There are no kinds without observers or conditions.
    The last two are the size effect's courses, (value, time, pattern), and what centres it, (value, site).
    """

    surface: Floats
    of_sites: Floats
    of_kinds: Floats
    size_courses: Floats
    size_means: Floats


class Noise(NamedTuple):
    """Normal numbers and signs, and where to start reading each for a row of sites, as (draw, time + 2, 2)."""

    normals: Floats
    signs: Floats
    offsets: Integers


class _Factors(NamedTuple):
    """Those of `Courses` as (factor, time, site) and (factor, site), and each visit's weight times the spread."""

    of_cells: Floats
    of_sites: Floats
    of_visits: Floats
    spread: Floats
    site_sd: float


@compiled
def draw(
    courses: Courses, visits: Visits, weights: Floats, pulls: Floats, shared: Shared, noise: Noise, values: Floats
) -> None:
    """Fill `values`, which is (draw, time, site). `weights` are the visits' and `pulls` the cells', as (time, site)."""
    factors = _factors(courses, visits, weights, pulls)
    times, sites = pulls.shape
    x = np.empty((times, sites), Single)
    normals = np.empty((times + 2, sites), Single)
    for d, offsets in enumerate(noise.offsets):
        for row in range(times + 2):
            # Unsigned, which spares a test at every step
            normal = np.uint64(offsets[row, 0])
            sign = np.uint64(offsets[row, 1])
            for i in range(sites):
                normals[row, i] = noise.normals[normal + np.uint64(i)] * noise.signs[sign + np.uint64(i)]
        _in_common(factors, visits, shared, d, x, values[d])
        _add_courses(factors, normals, x, values[d])


@compiled
def sums_of_squares(courses: Courses, visits: Visits, weights: Floats, shared: Shared) -> Floats:
    """Over the values, of how far each visit's quality moves with them once its site has given way."""
    times, sites = courses.pivots.shape
    factors = _factors(courses, visits, weights, np.zeros((times, sites)))
    no_noise = np.zeros((times + 2, sites), Single)
    x = np.empty((times, sites), Single)
    moved = np.empty((times, sites), Single)
    of_cells = np.zeros(times * sites)
    of_visits = np.zeros(len(weights))
    flat = moved.reshape(-1)
    for d, of_kinds in enumerate(shared.of_kinds):
        _in_common(factors, visits, shared, d, x, moved)
        _add_courses(factors, no_noise, x, moved)
        if len(of_kinds):
            for j in range(len(weights)):
                of_visits[j] += (flat[visits.cell[j]] + of_kinds[visits.kind[j]]) ** 2
        else:
            for c in range(len(flat)):
                of_cells[c] += flat[c] ** 2
    return of_visits + of_cells[visits.cell]


@compiled
def _factors(courses: Courses, visits: Visits, visit_weights: Floats, pulls: Floats) -> _Factors:
    (site_sd, step_sd, rho), spread, weights, pivots, h, k, g, _ = courses
    times, sites = pivots.shape
    of_cells = np.empty((8, times, sites), Single)
    of_sites = np.zeros((3, sites))
    for t in range(times):
        by = spread[t]
        for i in range(sites):
            of_cells[_PULL, t, i] = by * pulls[t, i]
            of_cells[_WEIGHT, t, i] = by * weights[t, i]
        for i in range(sites):
            of_cells[_VARIANCE, t, i] = step_sd**2 * pivots[t, i]
            of_cells[_LINK, t, i] = rho * pivots[t, i]
        for i in range(sites):
            of_cells[_SD, t, i] = np.sqrt(of_cells[_VARIANCE, t, i])
        for i in range(sites):
            of_cells[_H, t, i] = h[t, i]
            of_cells[_K, t, i] = k[t, i]
            of_cells[_GH, t, i] = g[0, i] * h[t, i] + g[1, i] * k[t, i]
        for i in range(sites):
            of_sites[_MEAN_H, i] += h[t, i] / times
            of_sites[_MEAN_K, i] += k[t, i] / times
    of_sites[_LEVEL_SD] = np.sqrt(g[0])
    of_sites[_MEAN_K] += site_sd**2
    of_visits = (spread[visits.time] * visit_weights).astype(Single)
    return _Factors(of_cells, of_sites.astype(Single), of_visits, spread.astype(Single), Single(site_sd))


@compiled
def _in_common(factors: _Factors, visits: Visits, shared: Shared, d: int, x: Floats, values: Floats) -> None:
    """Fill `values` with what the shared effects give the cells, and `x` with the pull that is left on the courses."""
    times, sites = values.shape
    surface = shared.surface[d]
    of_kinds = shared.of_kinds[d]
    level = shared.of_sites[d, 0]
    trend = shared.of_sites[d, -1]
    of_cells = factors.of_cells
    size_means = shared.size_means[d]
    one_stratum = len(surface) == times
    for t in range(times):
        by = factors.spread[t]
        year = Single(visits.years[t])
        of_all = surface[t] if one_stratum else Single(0)
        for i in range(sites):
            values[t, i] = of_all + by * (level[i] + year * trend[i]) - size_means[i]
        for k, course in enumerate(shared.size_courses[d, t]):
            for i in range(sites):
                values[t, i] += course * visits.size_basis[k, i]
        for i in range(0 if one_stratum else sites):
            values[t, i] += surface[np.uint64(visits.nodes[t, i])]
        for i in range(sites):
            x[t, i] = of_cells[_PULL, t, i] - of_cells[_WEIGHT, t, i] * values[t, i]
    flat = x.reshape(-1)
    for j in range(len(visits.cell) if len(of_kinds) else 0):
        flat[np.uint64(visits.cell[j])] -= factors.of_visits[j] * of_kinds[np.uint64(visits.kind[j])]


@compiled
def _add_courses(factors: _Factors, normals: Floats, x: Floats, values: Floats) -> None:
    """Add the courses that answer the pulls `x`, which are overwritten. `normals` has two rows more than the times."""
    times, sites = values.shape
    of_cells, of_sites, _, spread, site_sd = factors
    along_h = np.zeros(sites, Single)
    along_k = np.zeros(sites, Single)
    carried = np.zeros(sites, Single)
    for t in range(times):
        for i in range(sites):
            along_h[i] += of_cells[_GH, t, i] * x[t, i]
        for i in range(sites):
            x[t, i] += carried[i]
            carried[i] = of_cells[_LINK, t, i] * x[t, i]
    carried[:] = 0
    for t in backwards(times):
        for i in range(sites):
            own = of_cells[_VARIANCE, t, i] * x[t, i] + of_cells[_SD, t, i] * normals[t, i]
            carried[i] = own + of_cells[_LINK, t, i] * carried[i]
        for i in range(sites):
            x[t, i] = carried[i]
            along_k[i] += carried[i]
    # Draw the level that the AR(1) leaves free, then condition on the site effect's prior.
    for i in range(sites):
        along_h[i] += of_sites[_LEVEL_SD, i] * normals[times, i]
    for i in range(sites):
        level = along_k[i] / Single(times) + of_sites[_MEAN_H, i] * along_h[i]
        along_k[i] = (level + site_sd * normals[times + 1, i]) / of_sites[_MEAN_K, i]
    for t in range(times):
        by = spread[t]
        for i in range(sites):
            values[t, i] += by * (x[t, i] + of_cells[_H, t, i] * along_h[i] - of_cells[_K, t, i] * along_k[i])
