"""The model run forwards in NumPy: draws from the prior, and new counts at the same visits."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmon.counts.data import CountData, Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.extrapolation import SIDES
from bayesmon.counts.engine.block import Block, block_sizes
from bayesmon.counts.engine.effects import Draws, SharedEffects
from bayesmon.counts.engine.reduction import Reduction
from bayesmon.counts.priors import VARIANCE_PARAMETERS, Priors, with_listing
from bayesmon.counts.simulate import departures, draw_counts


def prior_draws(design: Design, priors: Priors, size: int, rng: np.random.Generator) -> xr.Dataset:
    """One chain, in the shape of a posterior."""
    shared, reduction, parts = SharedEffects(design), Reduction(design, size), []
    for some in block_sizes(design, size, 0.5):
        variables, block = from_prior(shared, priors, some, rng)
        reduction.take(block, rng)
        parts.append(variables)
    joined = {name: (dims, np.concatenate([part[name][1] for part in parts])) for name, (dims, _) in parts[0].items()}
    return reduction.posterior(joined, 1)


def truth_and_data(design: Design, priors: Priors, rng: np.random.Generator) -> tuple[xr.Dataset, CountData]:
    """One draw from the prior, and the counts that it gives."""
    variables, block = from_prior(SharedEffects(design), priors, 1, rng)
    counts = np.full(design.data.counts.shape, np.nan)
    counts[design.visits] = _counts(block, rng)
    return _with_truth(variables, block, replace(design.data, counts=counts), priors, rng)


def truth_and_occupied_data(design: Design, priors: Priors, rng: np.random.Generator) -> tuple[xr.Dataset, CountData]:
    """The same, but a site with only zeros is replaced by a new one with its visits, until none is left."""
    variables, block = from_prior(SharedEffects(design), priors, 1, rng)
    counts = np.where(design.data.observed, 0.0, np.nan)
    while (empty := ~(counts > 0).any(axis=(1, 2))).any():
        block.quality[empty] = _qualities(block, rng)[empty]
        counts[design.visits] = np.where(empty[design.visits[0]], _counts(block, rng), counts[design.visits])
    return _with_truth(variables, block, replace(design.data, counts=counts), priors, rng)


def from_prior(shared: SharedEffects, priors: Priors, size: int, rng: np.random.Generator) -> tuple[Draws, Block]:
    """What a posterior keeps of the parameters, and the draws of everything."""
    design, observers = shared.design, shared.design.data.observers
    variables: Draws = {}
    for name in VARIANCE_PARAMETERS:
        if name in priors:
            dims = ("covariate",) if name == "group_sd" else ()
            variables[name] = dims, priors[name].draw(rng, (size, *(len(design.coords[dim]) for dim in dims)))
    parameters = {name: values for name, (_, values) in variables.items()}
    scales = {name: values.reshape(size, -1) for name, values in parameters.items()}
    drawn = [
        rng.normal(0, shared.sds(effect, scales), (size, effect.size))
        if effect.scale
        else priors[effect.name].draw(rng, (size, effect.size))
        for effect in shared.effects
    ]
    if design.has_extrapolation_bias:
        variables["extrapolation_bias"] = ("side",), priors["extrapolation_bias"].draw(rng, (size, len(SIDES)))
        parameters["extrapolation_bias"] = variables["extrapolation_bias"][1].T
    if observers is not None:
        parameters["observer_effect"] = rng.normal(0, parameters["observer_sd"], (len(observers.labels), size))
    block = Block(shared, np.empty((*design.shape, size)), np.hstack(drawn).T, parameters)
    block.quality[:] = _qualities(block, rng)
    return variables | shared.variables(block.coefficients.T), block


def _qualities(block: Block, rng: np.random.Generator) -> Floats:
    """New sites under the block's parameters."""
    design = block.shared.design
    own = design.shapes.T @ block.shared.of_sites(block.rows)
    own += rng.normal(0, block["site_sd"], (design.shape[0], 1, block.size))
    if design.serial_correlation:
        own += departures((*design.shape, block.size), block["site_year_sd"], block["rho"], rng)
    return block.surface[design.nodes] + block.spread * own


def _counts(block: Block, rng: np.random.Generator) -> Floats:
    return block.shared.design.unit * draw_counts(np.exp(block.at_visits()), block["phi"], block["power"], rng)[:, 0]


def _with_truth(
    variables: Draws, block: Block, data: CountData, priors: Priors, rng: np.random.Generator
) -> tuple[xr.Dataset, CountData]:
    """The model gives the extrapolation bias after the counts, from their back-test."""
    from bayesmon.counts.engine.fast.backtest import back_tested

    design = replace(block.shared.design, data=data)
    if bias := back_tested(design, with_listing(design, priors)):
        drawn = bias.draw(1, rng)
        variables = variables | {"extrapolation_bias": (("side",), drawn)}
        block = replace(block, parameters={**block.parameters, "extrapolation_bias": drawn.T})
    reduction = Reduction(block.shared.design, 1)
    reduction.take(block, rng)
    return reduction.posterior(variables, 1), data
