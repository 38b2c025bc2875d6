"""Simulated parameters."""

import dataclasses

import numpy as np
import pandas as pd

from bayesmon.composite.data.groups import Group
from bayesmon.composite.engine import states
from bayesmon.composite.priors import FactorStructure
from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior


def simulate_parameters(
    rng: np.random.Generator,
    *,
    loadings: tuple[float, ...] = (0.85, 0.8, 0.7, 0.6, 0.5),
    years: int = 25,
    first_year: int = 1995,
    missing: float = 0.25,
) -> pd.DataFrame:
    """A wide table of standard normal parameters p1, p2, ..., each with its loading on the column `truth`."""
    weights = np.array(loadings)
    factor = rng.standard_normal(years)
    values = factor[:, None] * weights + np.sqrt(1 - weights**2) * rng.standard_normal((years, len(weights)))
    values[rng.random(values.shape) < missing] = np.nan
    columns = {f"p{number}": column for number, column in enumerate(values.T, 1)}
    return pd.DataFrame({"year": first_year + np.arange(years)} | columns | {"truth": factor})


def prior_draws(
    group: Group, structure: FactorStructure, priors: dict[str, Prior], size: int, rng: np.random.Generator
) -> tuple[Arrays, np.ndarray]:
    """Draws from the priors in the shape of a posterior, and the true value of every cell."""
    count = len(group.parameters)
    shapes = {"rho": (size,), "common_loading": (size,), "scaled_loading": (size, count, structure.factors)}
    draws = {
        name: _lkj(prior.parameters[0], size, count, rng)
        if prior.family == "LKJ"
        else prior.draw(rng, shapes.get(name, (size, count)))
        for name, prior in priors.items()
    }
    true, factors = unconditioned(group, draws, rng)
    return draws | states.summaries(group, draws, true, factors), true


def unconditioned(group: Group, draws: Arrays, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """New true values and factors from these parameters."""
    return states.true_values(dataclasses.replace(group, values=group.values * np.nan), draws, rng)


def measured(group: Group, true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """True values with the group's sampling errors and gaps."""
    return np.where(group.seen, rng.normal(true, group.error), np.nan)


def _lkj(eta: float, size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Correlation matrices (size, count, count) from LKJ(eta): Bartlett's factor of a Wishart, with unit rows."""
    root = np.tril(rng.standard_normal((size, count, count)), -1)
    root[:, range(count), range(count)] = np.sqrt(rng.chisquare(2 * eta + count - 1 - np.arange(count), (size, count)))
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    return root @ root.mT
