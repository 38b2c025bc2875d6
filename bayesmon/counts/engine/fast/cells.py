"""Draws of each cell's quality given the shared effects, by simulation smoothing. See `sites` for the algebra.

    quality = shared + spread * u,    u ~ Normal(Cov (spread * (linear - weight * shared)), Cov)

The AR(1) part is drawn by a forward sweep and backward sampling (Rue 2001). Its mean is then drawn afresh, and made
to follow the site effect's prior by conditioning on a noisy observation ("conditioning by kriging").

Results are (draw, time, site). Draws are taken one by one, and each step for all sites at once, in single precision.
"""

from typing import NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.fast.sites import Covariance
from bayesmon.counts.engine.kernels import Single, backwards, compiled

_LINEAR, _WEIGHT, _VARIANCE, _SD, _LINK, _H, _K, _GH = range(8)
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
    """Draws of the shared effects, as they reach the cells.

    Attributes
    ----------
    surface
        At the nodes, shape (draw, node).
    of_sites
        Each site's mean level and any trend, shape (draw, 1 or 2, site).
    of_kinds
        What each kind of visit adds, shape (draw, kind). There are no kinds without observers or conditions.
    size_courses, size_means
        The size effect's courses, (draw, time, pattern), and what centres it, (draw, site).
    """

    surface: Floats
    of_sites: Floats
    of_kinds: Floats
    size_courses: Floats
    size_means: Floats


class Noise(NamedTuple):
    """Pools of normal numbers and of signs, and where a row of sites starts in each, as (draw, time + 2, 2)."""

    normals: Floats
    signs: Floats
    offsets: Integers


class _Factors(NamedTuple):
    """Those of `Covariance` as (factor, time, site) and (factor, site), and each visit's weight times the spread."""

    of_cells: Floats
    of_sites: Floats
    of_visits: Floats
    spread: Floats
    site_sd: float


@compiled
def draw(
    covariance: Covariance,
    visits: Visits,
    weights: Floats,
    linear: Floats,
    shared: Shared,
    noise: Noise,
    values: Floats,
) -> None:
    """Fill `values` with a draw of the qualities for each draw of the `shared` effects.

    The pseudo-data's `weights` are (visit,), and their `linear` terms are added up to (time, site).
    """
    factors = _factors(covariance, visits, weights, linear)
    times, sites = linear.shape
    side = np.empty((times, sites), Single)
    normals = np.empty((times + 2, sites), Single)
    for d, offsets in enumerate(noise.offsets):
        for row in range(times + 2):
            normal = np.uint64(offsets[row, 0])
            sign = np.uint64(offsets[row, 1])
            for i in range(sites):
                normals[row, i] = noise.normals[normal + np.uint64(i)] * noise.signs[sign + np.uint64(i)]
        _fill_shared(factors, visits, shared, d, side, values[d])
        _add_paths(factors, normals, side, values[d])


@compiled
def sums_of_squares(covariance: Covariance, visits: Visits, weights: Floats, shared: Shared) -> Floats:
    """The squared change in each visit's conditional mean, added up over changes in the `shared` effects: (visit,).

    A change s in them moves the conditional mean by ``s - C W s``, since the site's path takes up part of it.
    """
    times, sites = covariance.pivots.shape
    factors = _factors(covariance, visits, weights, np.zeros((times, sites)))
    no_noise = np.zeros((times + 2, sites), Single)
    side = np.empty((times, sites), Single)
    change = np.empty((times, sites), Single)
    of_cells = np.zeros(times * sites)
    of_visits = np.zeros(len(weights))
    flat = change.reshape(-1)
    for d, of_kinds in enumerate(shared.of_kinds):
        _fill_shared(factors, visits, shared, d, side, change)
        _add_paths(factors, no_noise, side, change)
        if len(of_kinds):
            for j in range(len(weights)):
                of_visits[j] += (flat[visits.cell[j]] + of_kinds[visits.kind[j]]) ** 2
        else:
            for c in range(len(flat)):
                of_cells[c] += flat[c] ** 2
    return of_visits + of_cells[visits.cell]


@compiled
def _factors(covariance: Covariance, visits: Visits, visit_weights: Floats, linear: Floats) -> _Factors:
    """The factors in single precision, with the products that every draw needs."""
    (site_sd, step_sd, rho), spread, weights, pivots, h, k, g, _ = covariance
    times, sites = pivots.shape
    of_cells = np.empty((8, times, sites), Single)
    of_sites = np.zeros((3, sites))
    for t in range(times):
        factor = spread[t]
        for i in range(sites):
            of_cells[_LINEAR, t, i] = factor * linear[t, i]
            of_cells[_WEIGHT, t, i] = factor * weights[t, i]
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
def _fill_shared(factors: _Factors, visits: Visits, shared: Shared, d: int, side: Floats, values: Floats) -> None:
    """For draw d, fill `values` with the shared effects, and `side` with ``spread * (linear - weight * shared)``.

    Both are (time, site).
    """
    times, sites = values.shape
    surface = shared.surface[d]
    of_kinds = shared.of_kinds[d]
    level = shared.of_sites[d, 0]
    trend = shared.of_sites[d, -1]
    of_cells = factors.of_cells
    size_means = shared.size_means[d]
    one_stratum = len(surface) == times
    for t in range(times):
        factor = factors.spread[t]
        year = Single(visits.years[t])
        of_all = surface[t] if one_stratum else Single(0)
        for i in range(sites):
            values[t, i] = of_all + factor * (level[i] + year * trend[i]) - size_means[i]
        for k, course in enumerate(shared.size_courses[d, t]):
            for i in range(sites):
                values[t, i] += course * visits.size_basis[k, i]
        for i in range(0 if one_stratum else sites):
            values[t, i] += surface[np.uint64(visits.nodes[t, i])]
        for i in range(sites):
            side[t, i] = of_cells[_LINEAR, t, i] - of_cells[_WEIGHT, t, i] * values[t, i]
    flat = side.reshape(-1)
    for j in range(len(visits.cell) if len(of_kinds) else 0):
        flat[np.uint64(visits.cell[j])] -= factors.of_visits[j] * of_kinds[np.uint64(visits.kind[j])]


@compiled
def _add_paths(factors: _Factors, normals: Floats, side: Floats, values: Floats) -> None:
    """Add a draw of ``spread * u`` to `values`, for the right-hand `side`, which is overwritten.

    Both are (time, site). `normals` has two more rows: for the AR(1)'s mean and for the site effect.
    """
    times, sites = values.shape
    of_cells, of_sites, _, spread, site_sd = factors
    along_h = np.zeros(sites, Single)
    along_k = np.zeros(sites, Single)
    carried = np.zeros(sites, Single)
    for t in range(times):
        for i in range(sites):
            along_h[i] += of_cells[_GH, t, i] * side[t, i]
        for i in range(sites):
            side[t, i] += carried[i]
            carried[i] = of_cells[_LINK, t, i] * side[t, i]
    carried[:] = 0
    for t in backwards(times):
        for i in range(sites):
            own = of_cells[_VARIANCE, t, i] * side[t, i] + of_cells[_SD, t, i] * normals[t, i]
            carried[i] = own + of_cells[_LINK, t, i] * carried[i]
        for i in range(sites):
            side[t, i] = carried[i]
            along_k[i] += carried[i]
    # Draw the level that the AR(1) leaves free, then condition on the site effect's prior.
    for i in range(sites):
        along_h[i] += of_sites[_LEVEL_SD, i] * normals[times, i]
    for i in range(sites):
        level = along_k[i] / Single(times) + of_sites[_MEAN_H, i] * along_h[i]
        along_k[i] = (level + site_sd * normals[times + 1, i]) / of_sites[_MEAN_K, i]
    for t in range(times):
        factor = spread[t]
        for i in range(sites):
            values[t, i] += factor * (side[t, i] + of_cells[_H, t, i] * along_h[i] - of_cells[_K, t, i] * along_k[i])
