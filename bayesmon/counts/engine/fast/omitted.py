"""The second-order Taylor expansion, in the shared effects, of the log factor that `model.omission` defines.

    log factor = empty sites * log(empty_listed) - sum over sites of log(chance of being listed)

Its Hessian is that of independent cells, less a term of rank one for each site. The variables are the rows of
`model.effects.SharedEffects`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import buffered_log_mean, buffering_slope, compiled, exp, log
from bayesmon.counts.model.equations import LARGEST_LOG, WIDTH
from bayesmon.counts.model.omission import ListingParameters, Omission


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log factor, its gradient, shape (variable,), and minus its Hessian, shape (variable, variable)."""

    value: float
    gradient: Floats
    precision: Floats


class OmittedSites:
    """The factor at one value of the hyperparameters."""

    def __init__(self, omission: Omission, parameters: ListingParameters) -> None:
        self._omission = omission
        self._parameters = parameters
        self._rule = omission.quadrature(np, parameters)
        self._loadings = omission.shared.loadings(parameters.spread)

    def expansion(self, rows: Floats) -> Expansion:
        """The expansion around these values of the rows, shape (row,).

        The value and the gradient are exact. The Hessian takes each visit's share of a site's chance to be the same at
        every point of the quadrature, which is exact if the spread is constant.
        """
        omission = self._omission
        rule = self._rule
        listed = self._parameters.empty_listed
        shared = omission.shared
        design = omission.design
        logs = rule.slope * shared.at_visits(rows, self._parameters.spread) + rule.log_rates
        rates = np.exp(np.minimum(logs, LARGEST_LOG))
        by_cell = np.bincount(omission.cell, rates, design.shape[1] * len(design.visited)).reshape(design.shape[1], -1)
        line = (rule.log_mean, rule.quality, rule.slope)
        link = (self._parameters.buffering, design.knee)
        chances, of_points, curvature = _chances(
            rule.growth.T @ by_cell, rule.weights, rule.exposure, line, link, listed
        )
        value = special.xlogy(design.empty_sites, listed) - np.log(chances).sum()

        # The slope of the log chance in each visit's log mean, carried to the nodes and the local values
        slopes = rates * (rule.growth @ of_points).take(omission.cell)
        by_cell, with_nodes, local, among_locals = _summed_slopes(
            slopes, self._loadings, shared.site, shared.time, design.shape
        )
        precision = shared.precision(shared.of_independent_cells(by_cell), with_nodes, among_locals)

        # The curvature of each site's log chance takes off a term of rank one.
        whole = by_cell.sum(axis=1)[design.visited] + 1e-100
        scale = np.zeros((len(by_cell), 1))
        scale[design.visited, 0] = np.sqrt(np.maximum(curvature + whole**2, 0)) / whole
        on_nodes = shared.by_node(scale * by_cell)
        on_others = scale * shared.features * (local @ shared.owners.T)
        if design.size:
            on_others = np.hstack([on_others, design.size.gradient(scale * by_cell)])
        first = design.node_count
        cross = on_nodes.T @ on_others
        precision[:first, :first] -= on_nodes.T @ on_nodes
        precision[:first, first:] -= cross
        precision[first:, :first] -= cross.T
        precision[first:, first:] -= on_others.T @ on_others
        return Expansion(value, -rule.slope * shared.gradient(by_cell, local), rule.slope**2 * precision)


@compiled
def _chances(
    linearised: Floats,
    weights: Floats,
    exposure: Floats,
    line: tuple[float, float, float],
    link: tuple[float, float],
    listed: float,
) -> tuple[Floats, Floats, Floats]:
    """Each site's chance of being listed, by quadrature over its own effect.

    `linearised`, (point, site), is minus the log chance of only zeros if the buffering followed its tangent. `line` is
    that tangent's log mean, quality and slope, and `link` the buffering and its knee. Returns the chances, (site,); the
    derivative of their logs in `linearised`, (point, site); and the coefficient of the rank-one curvature, (site,).
    """
    log_mean, quality, slope = line
    buffering, knee = link
    sites = len(exposure)
    found = np.zeros(sites)
    slopes = np.empty_like(linearised)
    curvature = np.zeros(sites)
    qualities = np.empty(sites)
    expected = np.empty(sites)
    all_zeros = np.empty(sites)
    for q in range(len(linearised)):
        for i in range(sites):
            qualities[i] = quality + (log(linearised[q, i] / exposure[i] + 1e-200) - log_mean) / slope
        for i in range(sites):
            expected[i] = exposure[i] * exp(buffered_log_mean(qualities[i], buffering, knee))
        for i in range(sites):
            all_zeros[i] = exp(-expected[i]) * (expected[i] < LARGEST_LOG)
        for i in range(sites):
            x = expected[i]
            found[i] += weights[q, i] * (x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24))) if x < 0.01 else 1 - all_zeros[i])
        for i in range(sites):
            # The first two derivatives of the buffered log mean in the linearised one
            first = buffering_slope(qualities[i], buffering, knee) / slope
            second = -buffering * (WIDTH / slope) ** 2 / math.sqrt((qualities[i] - knee) ** 2 + WIDTH**2) ** 3
            unseen = weights[q, i] * all_zeros[i] * expected[i]
            slopes[q, i] = unseen * first / (linearised[q, i] + 1e-200)
            curvature[i] += unseen * ((expected[i] - 1) * first**2 + first - second)
    chances = listed + (1 - listed) * found
    shares = (1 - listed) / chances
    for q in range(len(linearised)):
        for i in range(sites):
            slopes[q, i] *= shares[i]
    return chances, slopes, curvature * shares


@compiled
def _summed_slopes(
    slopes: Floats, loadings: Floats, site: Integers, time: Integers, shape: tuple[int, int]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Sums of the visits' `slopes`, (visit,), with none, one and two factors of their `loadings`, (visit, local).

    Returns (site, time), (site, local, time), (site, local) and (site, local, local).
    """
    sites, times = shape
    size = loadings.shape[1]
    by_cell = np.zeros(shape)
    with_nodes = np.zeros((sites, size, times))
    local = np.zeros((sites, size))
    among_locals = np.zeros((sites, size, size))
    for j in range(len(slopes)):
        i = np.uint64(site[j])
        t = np.uint64(time[j])
        by_cell[i, t] += slopes[j]
        for a in range(size):
            loaded = slopes[j] * loadings[j, a]
            with_nodes[i, a, t] += loaded
            local[i, a] += loaded
            for b in range(size):
                among_locals[i, a, b] += loaded * loadings[j, b]
    return by_cell, with_nodes, local, among_locals
