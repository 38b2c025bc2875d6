"""From draws of every cell, a block at a time, to what a fit keeps: draws of totals, and summaries of cells.

With each cell's weight w and expected count mu, and sums over the sites and months of a group and year::

    total          = sum of w * mu
    total_imputed  = sum of w * count where counted + sum of w * a posterior predictive count in the gaps
    regional_total = sum of w * mu * an Exponential(1) weight for each site, adjusted as in `region`

Each is (draw, group, time). Cells keep only their posterior mean and SD.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.estimates import features
from bayesmon.counts.estimates.region import FEWEST_SITES, Region
from bayesmon.counts.model.block import Block, summing
from bayesmon.counts.model.effects import Draws
from bayesmon.counts.model.equations import buffered_log_mean, departure_sd, excess_dispersion
from bayesmon.counts.model.simulation import draw_counts
from bayesmon.questions.changes import slope_weights

_MOST_REPLICATES = 200
_FEWEST_REPLICATES = 60
_REPLICATED_COUNTS = 1_000_000
_MAP_DRAWS = 1000
_NEARLY_POISSON = 1e-6


@dataclass(eq=False)
class Reduced:
    """What is left of one block: arrays with the draws first, sums over its draws, and the hidden counts' density."""

    size: int
    parts: dict[str, Floats] = field(default_factory=dict)
    sums: dict[str, Floats] = field(default_factory=dict)
    held_out: Floats | float = -np.inf


class Reduction:
    """Blocks may be reduced on several threads, and are then added in the order of the draws.

    `biases` holds draws of the extrapolation bias, as (draw, side), if the totals are to be adjusted for it.
    """

    def __init__(self, design: Design, draws: int, biases: Floats | None = None) -> None:
        from bayesmon.counts.estimates import sums  # it loads the compiler

        self.design = design
        self.done = 0
        data = design.data
        self._region = Region(design)
        self._layout = sums.layout_of(design, self._region.runs)
        self._biases = biases
        affordable = np.clip(_REPLICATED_COUNTS // len(design.counts), _FEWEST_REPLICATES, _MOST_REPLICATES)
        self._replicated = np.linspace(0, draws - 1, min(affordable, max(draws // 10, 1))).astype(int)
        self._mapped = np.linspace(0, draws - 1, min(_MAP_DRAWS, draws) if data.places else 0).astype(int)
        self._parts: dict[str, list[Floats]] = defaultdict(list)
        self._sums: dict[str, Any] = defaultdict(float)
        self._held_out: Floats | float = -np.inf

    def reduce(self, block: Block, first: int, rng: np.random.Generator) -> Reduced:
        """The totals, sums and replicates of one block, whose qualities may change. `first` is its first draw."""
        from bayesmon.counts.estimates import sums

        design = self.design
        data = self.design.data
        found = Reduced(block.size)
        cells = block.cells
        layout = self._layout
        levels = sums.site_effects(cells, layout.nodes, block.surface, block.spread)
        found.sums["state"] = _last_states(block, cells, levels)
        if self._biases is not None:
            biases = np.ascontiguousarray(self._biases[first : first + block.size].T)
            departure_sds = departure_sd(
                np.arange(design.shape[1]), block["site_year_sd"][:, None], block["rho"][:, None]
            )
            sums.extrapolate(cells, layout.distances, biases, departure_sds, block.spread)
            block = replace(block, quality=cells.T)

        model = np.ascontiguousarray(block.months.T), block["buffering"], block["power"]
        bootstrap_weights = rng.standard_exponential(levels.shape, np.float32)
        by_node, by_run, by_region, moments = sums.add_up(cells, layout, model, bootstrap_weights)
        by_node = layout.scale * by_node.transpose(1, 2, 0)
        variance, excess = (layout.scale * by_node[kind] for kind in (sums.GAP_VARIANCE, sums.GAP_EXCESS))
        gaps = _drawn_gaps(by_node[sums.GAPS], variance, excess, block["phi"], rng)
        found.parts["total"] = design.by_group(by_node[sums.TOTAL])
        found.parts["total_imputed"] = design.counted_totals + design.by_group(gaps)
        region = design.by_group(by_node[sums.REWEIGHTED]) + self._region.unseen(block, by_run, levels, rng)
        found.parts["regional_total"] = self._region.stretched(region, found.parts["total"], by_run, rng)
        unit = design.unit / design.season_length
        found.sums |= {"expected": unit * moments[0].T, "squares": unit**2 * moments[1].T}
        if data.regions:
            found.parts["total_by_region"] = (layout.scale * by_region).clip(1e-30, 1e30).astype(np.float32)
        if data.observers is not None:
            found.sums["observer_effect"] = block.observer_effects.sum(axis=1)
        if len(chosen := _among(self._mapped, first, block.size)):
            found.parts["local_slope"] = _local_slopes(block, chosen)
        if design.hidden is not None:
            found.held_out, found.parts["held_out_sum"] = _predicted(block, design.held_out, rng)
        elif len(chosen := _among(self._replicated, first, block.size)):
            means = np.exp(block.at_visits(draws=chosen))
            found.parts["replicates"] = draw_counts(means, block["phi"][chosen], block["power"][chosen], rng).T
        return found

    def add(self, reduced: Reduced) -> None:
        for name, values in reduced.parts.items():
            self._parts[name].append(values)
        for name, values in reduced.sums.items():
            self._sums[name] += values
        self._held_out = np.logaddexp(self._held_out, reduced.held_out)
        self.done += reduced.size

    def posterior(self, variables: Draws, chains: int, threads: int = 1) -> xr.Dataset:
        """The variables and the totals as draws, with the summaries."""
        design = self.design
        sums = {name: value / self.done for name, value in self._sums.items()}
        variables = dict(variables)
        parts = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        if self._biases is not None:
            variables["extrapolation_bias"] = ("side",), self._biases
        empty = design.total(np.ones(design.shape)) == 0
        for name in ("total", "total_imputed", "regional_total"):
            variables[name] = ("group", "time"), np.where(empty, np.nan, parts[name])
        variables["slope"] = ("group",), log_slopes(variables["total"][1], design.data.times)
        if design.shape[0] < FEWEST_SITES:
            del variables["regional_total"]
        else:
            variables["regional_slope"] = ("group",), log_slopes(variables["regional_total"][1], design.data.times)
        if "total_by_region" in parts:
            variables["total_by_region"] = ("region", "time"), parts["total_by_region"]

        summaries: dict[str, Any] = {
            "expected": (("site", "time"), sums["expected"]),
            "expected_sd": (("site", "time"), np.sqrt(np.maximum(sums["squares"] - sums["expected"] ** 2, 0))),
            "site_state": (("site", "moment"), sums["state"]),
        }
        if "observer_effect" in sums:  # they are many and say little one by one, so only their means are kept
            summaries["observer_effect"] = ("observer",), sums["observer_effect"]
        if "local_slope" in parts:
            summaries["local_slope"] = ("kept_draw", "site"), parts["local_slope"]
        if design.hidden is None:
            replicates = parts["replicates"].T
            summaries |= features.of_counts(design, replicates, threads) | features.kept_replicates(replicates)
            summaries["replicate_sum"] = ("replicate", "group", "time"), features.counted_sums(design, replicates)
        else:
            variables["held_out_sum"] = ("time",), parts["held_out_sum"]
            summaries["held_out_density"] = ("held_out",), self._held_out - np.log(self.done)
        return as_dataset(design, variables, chains, summaries)


def as_dataset(design: Design, variables: Draws, chains: int, summaries: dict[str, Any]) -> xr.Dataset:
    """The variables, whose first axis is split into (chain, draw), with the summaries and the design's labels."""
    drawn = {
        name: (("chain", "draw", *dims), np.ascontiguousarray(values).reshape(chains, -1, *values.shape[1:]))
        for name, (dims, values) in variables.items()
    }
    dataset = xr.Dataset(drawn | summaries)
    labels = design.coords | {name: np.arange(dataset.sizes[name]) for name in ("chain", "draw")}
    return dataset.assign_coords({dim: values for dim, values in labels.items() if dim in dataset.dims})


def _among(wanted: Integers, first: int, size: int) -> Integers:
    """The positions within a block of those `wanted` draws that lie in it."""
    return wanted[(wanted >= first) & (wanted < first + size)] - first


def _drawn_gaps(mean: Floats, variance: Floats, excess: Floats, phi: Floats, rng: np.random.Generator) -> Floats:
    """A draw of the weighted sum of each node's missing counts, by matching two moments. All are (node, draw).

    `mean`, `variance` and `excess` are the sums of w mu, w**2 mu and w**2 mu**power. The sum is drawn as a multiple of
    one negative binomial count. That is exact where the weights are equal and the variance is proportional to the mean.
    """
    some = mean > 0
    weight, inflation = (
        np.divide(a, b, out=np.ones_like(a), where=some) for a, b in ((variance, mean), (excess, variance))
    )
    return weight * draw_counts(mean / weight, phi * inflation, 1.0, rng)


def _last_states(block: Block, cells: Floats, levels: Floats) -> Floats:
    """The moments from which a forecast redraws each site: of its last quality, and of its AR(1)'s last state.

    The state is the last departure from the generalised least-squares estimate of the AR(1)'s mean. `cells` is
    (draw, time, site) and `levels` (draw, site). Returns sums over the draws, as (site, 5): of the quality, of the
    state, of their squares and of their product.
    """
    design = block.shared.design

    def own_part(time: int) -> Floats:
        shared = block.surface[design.nodes[:, time]]
        if design.size:
            shared += design.size.basis @ block.size_courses[:, time]
        return (cells[:, time].T - shared) / block.spread[time] - design.profiles[-1, time] * block.trends

    rho = block["rho"]
    first = own_part(0)
    last = own_part(-1)
    inner_weight = (1 - rho) * design.shape[1]
    state = block.spread[-1] * (last - (inner_weight * levels.T + rho * (first + last)) / (inner_weight + 2 * rho))
    end = cells[:, -1].T.astype(float)
    products = [np.vecdot(*pair) for pair in ((end, end), (state, state), (end, state))]
    return np.column_stack([end.sum(axis=1), state.sum(axis=1), *products])


def _local_slopes(block: Block, chosen: Integers) -> Floats:
    """The trend in the log count that is expected at a new site in each site's place, shape (chosen draw, site).

    When a site was counted is no feature of its place, so the timing term is left out.
    """
    from bayesmon.counts.estimates import sums

    shared = block.shared
    design = block.shared.design
    coefficients = block.coefficients[:, chosen]
    coefficients[shared.columns["site_timing"]] = 0
    parts = block.surface, block.spread, block["buffering"], block["site_sd"]
    surface, spread, buffering, site_sd = (part.take(chosen, axis=-1) for part in parts)
    model = (surface, spread, buffering, site_sd)
    local = shared.of_sites(shared.matrix @ coefficients)
    if design.size:
        # A place changes as do the sites that hold its animals, which are larger than its typical site.
        level = surface[design.nodes].mean(axis=(1, 2)) + local[:, 0].mean(axis=1)
        sizes = buffered_log_mean(level[:, None] + site_sd.mean() * sums.POINTS, buffering.mean(), design.knee)
        animals = special.softmax(sizes + np.log(sums.WEIGHTS), axis=1)
        basis = np.einsum("iq,iqk->ik", animals, design.size.basis_at(sizes - np.log(design.season_length)))
        years = design.profiles[1]
        local[:, 1] += basis @ (slope_weights(years) @ block.size_courses[..., chosen])
    return sums.local_slopes(design.nodes, design.profiles[1], design.knee, model, local).T.astype(np.float32)


def _predicted(block: Block, hidden: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The log of each hidden count's density summed over the draws, (hidden,), and their drawn sums, (draw, time).

    The counts are negative binomial with the variance ``mean * (1 + odds)``. With yearly seasons, a site's own season
    adds `season_site_phi` times the expected sum of its other counts in that year to the odds.
    """
    from scipy import stats  # slow to import

    design = block.shared.design
    means = np.exp(block.at_visits(hidden))
    exposure = np.exp(design.offset)
    fitted_exposure = design.by_cell(exposure[design.fitted]).take(design.cell[hidden])
    fitted_sums = means * (fitted_exposure / exposure[hidden])[:, None]
    odds = excess_dispersion(means, block["phi"], block["power"]) + design.season_site_phi * fitted_sums
    odds = np.maximum(odds, _NEARLY_POISSON)
    densities = stats.nbinom.logpmf(design.counts[hidden, None], means / odds, 1 / (1 + odds))
    by_year = summing(design.visits[1][hidden], np.arange(len(hidden)), design.unit, (design.shape[1], len(hidden)))
    return special.logsumexp(densities, axis=1), (by_year @ draw_counts(means, odds, 1.0, rng)).T


def log_slopes(totals: Floats, times: Integers) -> Floats:
    """The least-squares slope of the logs along the last axis."""
    return np.log(totals) @ slope_weights(times)
