"""The compiled loops that add the cells up, for `reduction`. Cells are qualities as (draw, time, site), in float32.

mu[d, t, i, m] = exp(buffered_log_mean(cells[d, t, i] + month_effect[d, m] + size[i] * month_by_size[d, m]))
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.kernels import (
    Single,
    buffered_log_mean,
    buffered_log_mean_single,
    compiled,
    exp,
    exp_single,
)

TOTAL, REWEIGHTED, GAPS, GAP_VARIANCE, GAP_EXCESS = range(5)
POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Layout(NamedTuple):
    """Where the cells lie, and what they count for.

    Attributes
    ----------
    nodes, runs
        Shape (time, site). A run is a site in the years when it lay in one stratum.
    regions, sizes
        Of each site. The first is empty if there are no regions.
    counts
        How many nodes, runs and regions there are.
    distances
        `Design.extrapolated`, as (side, time, site).
    weights, scale
        By month, time and site. They are divided by the scale, so that their squares are within single precision.
    gaps
        As (3, month, time, site): the share of an expected count that nobody counted, times the weight and times its
        square; and the log of that share.
    """

    nodes: Integers
    runs: Integers
    regions: Integers
    sizes: Floats
    counts: tuple[int, int, int]
    distances: Integers
    weights: Floats
    gaps: Floats
    scale: float
    knee: float


def layout_of(design: Design, runs: Integers) -> Layout:
    """The design as the compiled loops take it: contiguous, with the sites last, and the largest weight 1."""
    data = design.data
    heaviest = float(design.data.cell_weights.max())
    weights = data.cell_weights / heaviest
    missed = ~data.observed
    log_missed = np.log(design.by_month(missed).clip(1e-12))
    gaps = [design.by_month(missed * weights), design.by_month(missed * weights**2), log_missed]
    return Layout(
        nodes=np.ascontiguousarray(design.nodes.T),
        runs=np.ascontiguousarray(runs.T),
        regions=data.regions.codes if data.regions else np.zeros(0, dtype=np.int64),
        sizes=design.sizes.astype(Single),
        counts=(design.node_count, int(runs.max()) + 1, len(data.regions.labels) if data.regions else 0),
        distances=np.ascontiguousarray(design.extrapolated.mT),
        weights=np.ascontiguousarray(design.by_month(weights).T, Single),
        gaps=np.ascontiguousarray([each.T for each in gaps], Single),
        scale=design.unit * heaviest,
        knee=design.knee,
    )


@compiled
def add_up(
    cells: Floats, layout: Layout, model: tuple[Floats, Floats, Floats], bootstrap_weights: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Everything that a fit keeps of the cells' expected counts mu, in one pass over them.

    `model` holds `Block.months` transposed, the buffering and the power p. `bootstrap_weights` is (draw, site).
    With the cells' weights w, it returns:

    - as (draw, sum, node), those of w mu, and of that times the bootstrap weight; over the gaps, of w mu, w^2 mu and
      w^2 mu^p
    - the sums of w mu as (draw, run), and as (draw, region, time)
    - the sums over the draws of each cell's mean over the months, and of its square, as (2, time, site)
    """
    nodes, runs, regions, sizes, counts, _, weights, (gap_weights, gap_squares, gap_logs), _, knee = layout
    months, bufferings, powers = model
    draws, times, sites = cells.shape
    node_count, run_count, region_count = counts
    by_node = np.zeros((draws, 5, node_count))
    by_run = np.zeros((draws, run_count), Single)
    by_region = np.zeros((draws, region_count, times))
    moments = np.zeros((2, times, sites))
    logs = np.empty(sites, Single)
    means = np.empty(sites, Single)
    excess = np.empty(sites, Single)
    first = np.empty(sites, Single)
    away = np.empty(sites, Single)
    squares = np.empty(sites, Single)
    over_months = np.empty(sites, Single)
    share = Single(1 / len(weights))
    for t in range(times):
        away[:] = 0
        squares[:] = 0
        for d in range(draws):
            buffering = Single(bufferings[d])
            power = Single(powers[d])
            over_months[:] = 0
            for m in range(len(weights)):
                typical = Single(months[d, m, 0])
                by_size = Single(months[d, m, 1])
                for i in range(sites):
                    logs[i] = buffered_log_mean_single(
                        cells[d, t, i] + typical + by_size * sizes[i], buffering, Single(knee)
                    )
                for i in range(sites):
                    means[i] = exp_single(logs[i])
                for i in range(0 if power == 1 else sites):
                    excess[i] = exp_single(max(power * logs[i] + (power - Single(1)) * gap_logs[m, t, i], Single(-80)))
                of_power = means if power == 1 else excess
                if node_count == times:  # the usual case of one stratum, whose sums take many sites at once
                    total = Single(0)
                    reweighted = Single(0)
                    gaps = Single(0)
                    variance = Single(0)
                    beyond = Single(0)
                    for i in range(sites):
                        amount = weights[m, t, i] * means[i]
                        gap = gap_weights[m, t, i]
                        total = total + amount
                        reweighted = reweighted + amount * bootstrap_weights[d, i]
                        gaps = gaps + gap * means[i]
                        variance = variance + gap_squares[m, t, i] * means[i]
                        beyond += gap_squares[m, t, i] * of_power[i]
                        by_run[d, i] += amount
                    for kind, value in enumerate((total, reweighted, gaps, variance, beyond)):
                        by_node[d, kind, t] += value
                else:
                    for i in range(sites):
                        amount = weights[m, t, i] * means[i]
                        gap = gap_weights[m, t, i]
                        node = np.uint64(nodes[t, i])
                        by_node[d, TOTAL, node] += amount
                        by_node[d, REWEIGHTED, node] += amount * bootstrap_weights[d, i]
                        by_node[d, GAPS, node] += gap * means[i]
                        by_node[d, GAP_VARIANCE, node] += gap_squares[m, t, i] * means[i]
                        by_node[d, GAP_EXCESS, node] += gap_squares[m, t, i] * of_power[i]
                        by_run[d, np.uint64(runs[t, i])] += amount
                for i in range(len(regions)):
                    by_region[d, np.uint64(regions[i]), t] += weights[m, t, i] * means[i]
                for i in range(sites):
                    over_months[i] += share * means[i]
            # Single precision does for the moments about the first draw.
            for i in range(0 if d else sites):
                first[i] = over_months[i]
            for i in range(sites):
                step = over_months[i] - first[i]
                away[i] = away[i] + step
                squares[i] = squares[i] + step * step
        for i in range(sites):
            centre = np.float64(first[i])
            moments[0, t, i] = draws * centre + away[i]
            moments[1, t, i] = centre * (draws * centre + 2 * np.float64(away[i])) + squares[i]
    return by_node, by_run, by_region, moments


@compiled
def extrapolate(cells: Floats, distances: Integers, biases: Floats, departure_sds: Floats, spread: Floats) -> None:
    """Add the extrapolation bias to the cells.

    `distances` is (side, time, site) and `biases` (side, draw). `departure_sds` is `departure_sd` by draw and distance.
    """
    for side in range(len(distances)):
        for t in range(cells.shape[1]):
            sites = np.flatnonzero(distances[side, t]).astype(np.uint32)
            steps = distances[side, t][sites].astype(np.uint32)
            for d in range(len(cells)):
                share = biases[side, d] * spread[t, d]
                for j in range(len(sites)):
                    cells[d, t, sites[j]] += share * departure_sds[d, steps[j]]


@compiled
def site_effects(cells: Floats, nodes: Integers, surface: Floats, spread: Floats) -> Floats:
    """The mean over time of what each site adds to the surface, before the spread, as (draw, site).

    The courses of the size effect have a mean of zero, so only what centres it at the site is part of this.
    `nodes` is (time, site). The surface and the spread have the draws last.
    """
    draws, times, sites = cells.shape
    found = np.zeros((draws, sites), Single)
    one_stratum = len(surface) == times
    for d in range(draws):
        for t in range(times):
            share = Single(1 / (times * spread[t, d]))
            of_all = Single(surface[t, d] if one_stratum else 0)
            for i in range(sites):
                found[d, i] += share * (cells[d, t, i] - of_all)
            for i in range(0 if one_stratum else sites):
                found[d, i] -= share * surface[np.uint64(nodes[t, i]), d]
    return found


@compiled
def local_slopes(
    nodes: Integers, years: Floats, knee: float, model: tuple[Floats, Floats, Floats, Floats], local: Floats
) -> Floats:
    """The slope over the years of the log of the count expected at a new site in each site's place, as (site, draw).

    The new site's own effect is integrated out by Gauss-Hermite quadrature.
    `model` holds the surface, the spread, the buffering and `site_sd`. `local` is (site, level or trend, draw).
    """
    surface, spread, buffering, site_sd = model
    draws = len(site_sd)
    shares = years / (years**2).sum()
    slopes = np.zeros((len(nodes), draws))
    expected = np.empty(draws)
    for i in range(len(nodes)):
        level = local[i, 0]
        trend = local[i, 1]
        for t in range(len(years)):
            shared = surface[nodes[i, t]]
            factor = spread[t]
            year = years[t]
            expected[:] = 0
            for q in range(len(POINTS)):
                score = POINTS[q]
                weight = WEIGHTS[q]
                for d in range(draws):
                    quality = shared[d] + factor[d] * (level[d] + year * trend[d] + score * site_sd[d])
                    expected[d] += weight * exp(buffered_log_mean(quality, buffering[d], knee))
            for d in range(draws):
                slopes[i, d] += shares[t] * math.log(expected[d])
    return slopes
