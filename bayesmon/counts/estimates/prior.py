"""The estimates that the prior alone implies, and tables simulated from it with their true totals."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmon.counts.data import CountData, Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.estimates.extrapolation import Bias
from bayesmon.counts.estimates.reduction import Reduction
from bayesmon.counts.model.block import Block, block_sizes
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.simulation import draw_counts, from_prior, new_sites, size_effects
from bayesmon.counts.priors import Priors


def prior_draws(design: Design, priors: Priors, size: int, rng: np.random.Generator) -> xr.Dataset:
    """One chain, in the shape of a posterior."""
    shared = SharedEffects(design)
    biases = Bias.untested(priors).draw(size, rng) if design.has_extrapolation_bias else None
    reduction = Reduction(design, size, biases)
    parts = []
    for some in block_sizes(design, size, 0.5):
        variables, block = from_prior(shared, priors, some, rng)
        reduction.add(reduction.reduce(block, reduction.done, rng))
        parts.append(variables)
    joined = {name: (dims, np.concatenate([part[name][1] for part in parts])) for name, (dims, _) in parts[0].items()}
    return reduction.posterior(joined, 1)


def truth_and_data(
    design: Design, priors: Priors, rng: np.random.Generator, *, occupied_only: bool = False
) -> tuple[xr.Dataset, CountData]:
    """One draw from the prior without any adjustment, and the counts that it gives. The design must not be seasonal.

    The size effect follows the sites' true sizes, which a fit has to estimate. With `occupied_only`, a site with only
    zeros is replaced by a new one with its visits, until none is left.
    """
    variables, block = from_prior(SharedEffects(design), priors, 1, rng)
    own = np.empty_like(block.quality)
    counts = np.where(design.data.observed, 0.0, np.nan)
    redrawn = np.ones(design.shape[0], dtype=bool)
    while redrawn.any():
        own[redrawn] = new_sites(block, rng)[redrawn]
        block = _with_size_effect(replace(block, quality=own))
        drawn = design.unit * draw_counts(np.exp(block.at_visits()), block["phi"], block["power"], rng)[:, 0]
        counts[design.visits] = np.where(redrawn[design.visits[0]], drawn, counts[design.visits])
        redrawn = occupied_only & ~(counts > 0).any(axis=(1, 2))
    reduction = Reduction(block.shared.design, 1)
    reduction.add(reduction.reduce(block, 0, rng))
    return reduction.posterior(variables, 1), replace(design.data, counts=counts)


def _with_size_effect(block: Block) -> Block:
    """Add the size effect to a block without it, taking each site's size to be its mean log expected count."""
    design = block.shared.design
    sizes: Floats = block.log_means(block.quality).mean(axis=(1, 2))
    sized = replace(block, shared=SharedEffects(replace(design, given_sizes=sizes)))
    return replace(sized, quality=block.quality + size_effects(sized))
