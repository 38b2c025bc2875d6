"""The posterior covariance of each site's own path, as a tridiagonal inverse plus a correction of rank two.

A site's path u is its site effect plus its centred AR(1), and adds ``spread * u`` to the quality of its T cells. Each
cell has a Gaussian pseudo-observation with precision `weight`. With P the tridiagonal precision of the AR(1) and
``M = P + diag(weight * spread**2)``, the covariance of u given the shared effects is::

    inv(M) + [h k] G [h k]',    h = inv(M) P 1,    k = inv(M) 1 / T

where the 2 x 2 matrix G frees the AR(1)'s mean and puts the site effect's prior in its place (Woodbury's identity).
This form stays accurate as the AR(1)'s SD goes to zero and as its correlation goes to one. M is factorised as L D L'
and solved by a forward and a backward sweep (the Thomas algorithm; Rue and Held 2005, chapter 2).

C below is that covariance times ``spread`` on both sides, which is the covariance of the qualities. Arrays are
(time, site), so that each step of a recursion over time is taken for many sites at once.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import backwards, compiled, log

type SitePrior = tuple[float, float, float]
"""site_sd, site_year_sd and rho."""

_AT_ONCE = 256


class Covariance(NamedTuple):
    """The factors of every site's posterior covariance.

    Attributes
    ----------
    spread, weights
        Shapes (time,) and (time, site).
    pivots
        The reciprocals of D in ``site_year_sd**2 * M = L D L'``, shape (time, site). L has ``-rho * pivots`` below its
        diagonal.
    h, k, g
        Shapes (time, site); and the entries hh, hk and kk of G, as (3, site).
    log_determinants
        Of I + prior covariance x weights, shape (site,). NaN where the posterior precision is not positive definite.
    """

    prior: SitePrior
    spread: Floats
    weights: Floats
    pivots: Floats
    h: Floats
    k: Floats
    g: Floats
    log_determinants: Floats

    def of(self, sites: Integers) -> "Covariance":
        """The factors of some of the sites, which may repeat."""
        return Covariance(self.prior, self.spread, *(np.take(each, sites, axis=-1) for each in self[2:]))


def factorised(weights: Floats, spread: Floats, prior: SitePrior) -> Covariance:
    """From the cells' weights, (time, site), and the spread, (time,)."""
    return Covariance(prior, spread, weights, *_factors(weights, spread, prior))


@compiled
def _factors(weights: Floats, spread: Floats, prior: SitePrior) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The last five fields of `Covariance`, from `weights`, (time, site), and the `spread`, (time,).

    One sweep over time gives the pivots of L D L'. Two Thomas solves then give h and k, whose means over time give G.
    """
    times, sites = weights.shape
    site_sd, step_sd, rho = prior
    pivots = np.empty((times, sites))
    h = np.empty((times, sites))
    k = np.empty((times, sites))
    logs = np.full(sites, -math.log1p(-(rho**2)))
    least = np.ones(sites)
    before = np.zeros(sites)
    for t in range(times):
        diagonal = 1.0 if t in (0, times - 1) else 1 + rho**2
        scale = (step_sd * spread[t]) ** 2
        for i in range(sites):
            pivot = diagonal + scale * weights[t, i] - rho**2 * before[i]
            logs[i] = logs[i] + log(pivot)
            least[i] = min(least[i], pivot)
            before[i] = pivots[t, i] = 1 / pivot
    information = np.zeros(sites)  # about the AR(1)'s mean
    mean_h = np.zeros(sites)
    mean_k = np.full(sites, site_sd**2)
    row_sums = np.full(times, (1 - rho) ** 2)
    row_sums[0] = row_sums[-1] = 1 - rho
    # Solve for h and for k, and take their means over time.
    for x, mean, sides in ((h, mean_h, row_sums), (k, mean_k, np.full(times, step_sd**2 / times))):
        before[:] = 0
        for t in range(times):
            side = sides[t]
            for i in range(sites):
                before[i] = x[t, i] = pivots[t, i] * (side + rho * before[i])
        before[:] = 0
        for t in backwards(times):
            for i in range(sites):
                before[i] = x[t, i] = x[t, i] + rho * pivots[t, i] * before[i]
                mean[i] += before[i] / times
    for t in range(times):
        for i in range(sites):
            information[i] += spread[t] ** 2 * weights[t, i] * h[t, i]
    g = np.empty((3, sites))
    for i in range(sites):
        scale = information[i] * mean_k[i] + mean_h[i] ** 2
        g[0, i] = mean_k[i] / scale
        g[1, i] = -mean_h[i] / scale
        g[2, i] = -information[i] / scale
        logs[i] = logs[i] + math.log(scale) if least[i] > 0 and scale > 0 else math.nan
    return pivots, h, k, g, logs


@compiled
def times_covariance(covariance: Covariance, sides: Floats) -> Floats:
    """C times each of several right-hand sides. They and the result are (side, time, site)."""
    (_, step_sd, rho), spread, _, pivots, h, k, g, _ = covariance
    found = np.empty_like(sides)
    times, sites = pivots.shape
    for m in range(len(sides)):
        side = sides[m]
        result = found[m]
        carried = np.zeros(sites)
        along_h = np.zeros(sites)
        along_k = np.zeros(sites)
        for t in range(times):
            factor = spread[t]
            for i in range(sites):
                result[t, i] = pivots[t, i] * (step_sd**2 * factor * side[t, i] + rho * carried[i])
                carried[i] = result[t, i]
            for i in range(sites):
                along_h[i] += factor * side[t, i] * h[t, i]
                along_k[i] += factor * side[t, i] * k[t, i]
        on_h = g[0] * along_h + g[1] * along_k
        on_k = g[1] * along_h + g[2] * along_k
        carried[:] = 0
        for t in backwards(times):
            factor = spread[t]
            for i in range(sites):
                carried[i] = result[t, i] + rho * pivots[t, i] * carried[i]
                result[t, i] = factor * (carried[i] + h[t, i] * on_h[i] + k[t, i] * on_k[i])
    return found


@compiled
def marginal_variances(covariance: Covariance) -> Floats:
    """The diagonal of C, shape (time, site), by Takahashi's backward recursion for that of inv(M)."""
    (_, step_sd, rho), spread, _, pivots, h, k, g, _ = covariance
    found = np.empty_like(pivots)
    diagonal = np.zeros(pivots.shape[1])
    for t in backwards(len(pivots)):
        factor = spread[t] ** 2
        for i in range(len(diagonal)):
            diagonal[i] = pivots[t, i] * (step_sd**2 + rho**2 * pivots[t, i] * diagonal[i])
            of_mean = g[0, i] * h[t, i] ** 2 + 2 * g[1, i] * h[t, i] * k[t, i] + g[2, i] * k[t, i] ** 2
            found[t, i] = factor * (diagonal[i] + of_mean)
    return found


@compiled
def schur_terms(
    covariance: Covariance, nodes: Integers, node_count: int, basis: Floats
) -> tuple[Floats, Floats, Floats]:
    """The precision that the nodes and the uncentred size effect lose when the sites are integrated out.

    Each site's cells lose ``W C W``, with W the diagonal of their weights. That is added up over the sites, times the
    products of their `basis`, which is (site, knot) with rows that sum to one. `nodes` is (time, site). Returns the
    blocks (node, node), (knot, time, knot, time) and (knot, time, node).
    """
    times, sites = covariance.pivots.shape
    width = basis.shape[1]
    products = np.empty((width * (width + 1) // 2, sites))
    pair = np.empty((width, width), np.int64)
    for k in range(width):
        for m in range(k + 1):
            pair[k, m] = pair[m, k] = k * (k + 1) // 2 + m
            for i in range(sites):
                products[pair[k, m], i] = basis[i, k] * basis[i, m]

    moments = np.zeros((times, times, len(products)))
    among_nodes = np.zeros((node_count, node_count))
    with_nodes = np.zeros((width, times, node_count))
    for first in range(0, sites, _AT_ONCE):
        _add_schur_terms(
            covariance, slice(first, first + _AT_ONCE), products, nodes, basis, (moments, among_nodes, with_nodes)
        )

    whole = np.empty((width, times, width, times))
    for k in range(width):
        for m in range(width):
            for a in range(times):
                for b in range(times):
                    whole[k, a, m, b] = moments[a, b, pair[k, m]] + moments[b, a, pair[k, m]]
    if node_count > times:
        return among_nodes + among_nodes.T, whole, with_nodes
    with_years = whole.sum(axis=2)
    return with_years.sum(axis=0), whole, with_years


@compiled
def _add_schur_terms(
    covariance: Covariance,
    some: slice,
    products: Floats,
    nodes: Integers,
    basis: Floats,
    sums: tuple[Floats, Floats, Floats],
) -> None:
    """Add some sites' lower triangles of ``W C W`` to the moments and, if there are strata, to the sums by node.

    The diagonal is halved, so that adding the transpose gives the whole. Above its diagonal, each row of inv(M) is the
    next row times ``rho * pivot``.
    """
    (_, step_sd, rho), spread, weights, pivots, h, k, g, _ = covariance
    moments, among_nodes, with_nodes = sums
    times = len(spread)
    sites = len(g[0][some])
    links = np.empty((times, sites))
    weighted = np.empty_like(links)
    weighted_h = np.empty_like(links)
    weighted_k = np.empty_like(links)
    for t in range(times):
        weight = weights[t][some]
        pivot = pivots[t][some]
        own_h = h[t][some]
        own_k = k[t][some]
        for i in range(sites):
            links[t, i] = rho * pivot[i]
            weighted[t, i] = spread[t] * weight[i]
        for i in range(sites):
            weighted_h[t, i] = weighted[t, i] * own_h[i]
            weighted_k[t, i] = weighted[t, i] * own_k[i]
    diagonal = np.zeros(sites)
    entries = np.empty(sites)
    for a in backwards(times):
        on_h = g[0][some] * weighted_h[a] + g[1][some] * weighted_k[a]
        on_k = g[1][some] * weighted_h[a] + g[2][some] * weighted_k[a]
        diagonal = pivots[a][some] * step_sd**2 + links[a] * links[a] * diagonal
        carried = weighted[a] * diagonal
        for b in backwards(a + 1):
            half = 0.5 if a == b else 1.0
            for i in range(sites):
                entries[i] = half * (
                    carried[i] * weighted[b, i] + on_h[i] * weighted_h[b, i] + on_k[i] * weighted_k[b, i]
                )
            for i in range(sites):
                carried[i] *= links[b - 1, i]
            for p in range(len(products)):
                product = products[p][some]
                total = 0.0
                for i in range(sites):
                    total += entries[i] * product[i]
                moments[a, b, p] += total
            for i in range(sites if len(among_nodes) > times else 0):
                site = some.start + i
                among_nodes[nodes[a, site], nodes[b, site]] += entries[i]
                for m in range(basis.shape[1]):
                    with_nodes[m, a, nodes[b, site]] += entries[i] * basis[site, m]
                    with_nodes[m, b, nodes[a, site]] += entries[i] * basis[site, m]
