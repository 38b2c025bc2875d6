"""The factor for omitted sites, to second order in the shared effects. `omission` defines it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.fast import sites
from bayesmon.counts.engine.kernels import LARGEST_LOG, buffered, buffering_slope, compiled, exp, log
from bayesmon.counts.model.equations import WIDTH
from bayesmon.counts.model.omission import Omission, Variation


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log of the factor on the likelihood, with its gradient and minus its Hessian in the shared effects' rows."""

    value: float
    gradient: Floats
    precision: Floats


class OmittedSites:
    """The factor at one value of the variance parameters."""

    def __init__(self, omission: Omission, variation: Variation) -> None:
        self._omission = omission
        self._variation = variation
        self._rule = omission.quadrature(np, variation)
        self._loadings = omission.shared.loadings(variation.spread)

    def expansion(self, rows: Floats) -> Expansion:
        """The Hessian takes each visit's share of a site's chance to be the same at every point of the quadrature."""
        omission = self._omission
        rule = self._rule
        listed = self._variation.empty_listed
        shared = omission.shared
        design = omission.design
        logs = rule.slope * shared.at_visits(rows, self._variation.spread) + rule.log_rates
        rates = np.exp(np.minimum(logs, LARGEST_LOG))
        by_cell = sites.by_cell(rates, omission.cell, (design.shape[1], len(design.visited)))
        line = (rule.log_mean, rule.quality, rule.slope)
        link = (self._variation.buffering, design.knee)
        chances, of_points, curving = _chances(rule.growth.T @ by_cell, rule.weights, rule.exposure, line, link, listed)
        value = special.xlogy(design.empty_sites, listed) - np.log(chances).sum()

        # The slope of the log chance in each visit's log mean, carried to the nodes and the local values
        slopes = rates * (rule.growth @ of_points).take(omission.cell)
        by_cell, with_nodes, local, among_locals = _carried(
            slopes, self._loadings, shared.site, shared.time, design.shape
        )
        precision = shared.precision(shared.of_independent_cells(by_cell), with_nodes, among_locals)

        # The curvature of each site's log chance takes off a term of rank one.
        whole = by_cell.sum(axis=1)[design.visited] + 1e-100
        scale = np.zeros((len(by_cell), 1))
        scale[design.visited, 0] = np.sqrt(np.maximum(curving + whole**2, 0)) / whole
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
    straight: Floats,
    weights: Floats,
    exposure: Floats,
    line: tuple[float, float, float],
    link: tuple[float, float],
    listed: float,
) -> tuple[Floats, Floats, Floats]:
    """Each site's chance of being listed, from minus the log chance of only zeros under the straight line.

    That is (point, site). Also returns the log chance's slope in it, and a curvature in its log for each site.
    """
    log_mean, quality, slope = line
    buffering, knee = link
    sites = len(exposure)
    found = np.zeros(sites)
    slopes = np.empty_like(straight)
    curving = np.zeros(sites)
    qualities = np.empty(sites)
    expected = np.empty(sites)
    none = np.empty(sites)
    for q in range(len(straight)):
        for i in range(sites):
            qualities[i] = quality + (log(straight[q, i] / exposure[i] + 1e-200) - log_mean) / slope
        for i in range(sites):
            expected[i] = exposure[i] * exp(buffered(qualities[i], buffering, knee))
        for i in range(sites):
            none[i] = exp(-expected[i]) * (expected[i] < LARGEST_LOG)
        for i in range(sites):
            x = expected[i]
            found[i] += weights[q, i] * (x * (1 - x * (1 / 2 - x * (1 / 6 - x / 24))) if x < 0.01 else 1 - none[i])
        for i in range(sites):
            # Two derivatives of the curve's log in the line's
            first = buffering_slope(qualities[i], buffering, knee) / slope
            second = -buffering * (WIDTH / slope) ** 2 / math.sqrt((qualities[i] - knee) ** 2 + WIDTH**2) ** 3
            unseen = weights[q, i] * none[i] * expected[i]
            slopes[q, i] = unseen * first / (straight[q, i] + 1e-200)
            curving[i] += unseen * ((expected[i] - 1) * first**2 + first - second)
    chances = listed + (1 - listed) * found
    shares = (1 - listed) / chances
    for q in range(len(straight)):
        for i in range(sites):
            slopes[q, i] *= shares[i]
    return chances, slopes, curving * shares


@compiled
def _carried(
    slopes: Floats, loadings: Floats, site: Integers, time: Integers, shape: tuple[int, int]
) -> tuple[Floats, Floats, Floats, Floats]:
    """The visits' slopes added up by cell; times the loadings, by cell and by site; and times their products."""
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
