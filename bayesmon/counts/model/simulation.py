"""The model run forwards in NumPy. Prior draws, simulated schemes, unseen sites and forecasts all come from here."""

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import Draws, SharedEffects
from bayesmon.counts.model.equations import excess_dispersion
from bayesmon.counts.priors import VARIANCE_PARAMETERS, Priors

_LARGEST_MEAN = 1e15


def from_prior(shared: SharedEffects, priors: Priors, size: int, rng: np.random.Generator) -> tuple[Draws, Block]:
    """Ancestral draws from the prior: the variables that a posterior keeps, and the block of all effects."""
    design = shared.design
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
    if observers := design.data.observers:
        parameters["observer_effect"] = rng.normal(0, parameters["observer_sd"], (len(observers.labels), size))
    block = Block(shared, np.empty((*design.shape, size)), np.hstack(drawn).T, parameters)
    block.quality[:] = new_sites(block, rng) + size_effects(block)
    return variables | shared.variables(block.coefficients.T), block


def new_sites(block: Block, rng: np.random.Generator) -> Floats:
    """The qualities of new sites under the block's parameters, before the size effect, as (site, time, draw)."""
    design = block.shared.design
    own = design.profiles.T @ block.shared.of_sites(block.rows)
    own += rng.normal(0, block["site_sd"], (design.shape[0], 1, block.size))
    if design.serial_correlation:
        own += departures((*design.shape, block.size), block["site_year_sd"], block["rho"], rng)
    return block.surface[design.nodes] + block.spread * own


def size_effects(block: Block) -> Floats | float:
    """What the size effect adds to the qualities, as (site, time, draw)."""
    size = block.shared.design.size
    return size.at_cells(block.size_courses.transpose(2, 0, 1)).transpose(1, 2, 0) if size else 0.0


def departures(
    shape: tuple[int, int, int], sd: float | Floats, rho: float | Floats, rng: np.random.Generator
) -> Floats:
    """Stationary AR(1) series less their means, as (site, time, draw)."""
    series = sd * rng.standard_normal(shape)
    series[:, 0] /= np.sqrt(np.maximum(1 - rho**2, 1e-12))
    for t in range(1, shape[1]):
        series[:, t] += rho * series[:, t - 1]
    return series - series.mean(axis=1, keepdims=True)


def draw_counts(mean: Floats, phi: float | Floats, power: float | Floats, rng: np.random.Generator) -> Floats:
    """Gamma-mixed Poisson counts with variance ``mean + phi * mean**power``."""
    mean = np.clip(mean, 1e-300, _LARGEST_MEAN)
    if np.any(phi):
        scale = phi if np.all(power == 1) else excess_dispersion(mean, phi, power)
        mean = np.minimum(rng.standard_gamma(mean / scale) * scale, _LARGEST_MEAN)
    return rng.poisson(mean).astype(float)
