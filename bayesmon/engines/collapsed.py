"""What a small model gives the fast engine: its free parameters, and its likelihood with the states integrated out.

The likelihood is a sum over blocks, such as strata, that are independent given the parameters. Censored values and
Student-t errors add latent numbers, given which the model is still Gaussian. Everything is in NumPy, for many points
at once.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior
from bayesmon.engines.walkers import Target

_MOST_INTEGRATED = 8


@dataclass(frozen=True)
class Unknown:
    """A free parameter: one number, or one for each of the `labels` along `dim`.

    Attributes
    ----------
    by_block
        Whether there is one number for each block, on which no other block depends.
    """

    name: str
    prior: Prior
    dim: str | None = None
    labels: Sequence[str] = ()
    by_block: bool = False

    @property
    def size(self) -> int:
        return len(self.labels) if self.dim else 1

    def natural(self, unbounded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values within the prior's support, and the log prior density on the unbounded scale."""
        lowest, highest = self.prior.support
        if np.isinf(lowest):
            values, log_slope = unbounded, np.zeros_like(unbounded)
        elif np.isinf(highest):
            values, log_slope = lowest + np.exp(unbounded), unbounded
        else:
            values = lowest + (highest - lowest) / (1 + np.exp(-unbounded))
            log_slope = -np.logaddexp(0, unbounded) - np.logaddexp(0, -unbounded)
        return values, self.prior.logpdf(values) + log_slope

    def unbounded(self, values: np.ndarray) -> np.ndarray:
        lowest, highest = self.prior.support
        if np.isinf(lowest):
            return values
        return np.log(values - lowest) - (0 if np.isinf(highest) else np.log(highest - values))


class Collapsed(Target):
    """A model for the fast engine. A point holds the `unknowns` side by side, each on an unbounded scale."""

    unknowns: Sequence[Unknown]
    enough_points: int | None = None
    """Where the likelihood is dear: the effective points at which integration stops. Draws then share points."""

    @abstractmethod
    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        """As (points, blocks), up to a constant."""

    def moved(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """New latent numbers and their log-likelihood, by a move that keeps their posterior given the `values`."""
        return latent, log_likelihood

    def latent_variables(self, values: Arrays, latent: Arrays) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """The latent numbers as the PyMC model's variables: the dimensions after the draws, and the array."""
        return {}

    @property
    def integrable(self) -> bool:
        """Whether importance sampling is worth trying: there are few parameters, and no latent numbers."""
        return self.columns[-1].stop <= _MOST_INTEGRATED and not self.first_latent(1, np.random.default_rng(0))

    @property
    def sets(self) -> list[np.ndarray]:
        numbers = [np.arange(where.start, where.stop) for where in self.columns]
        shared = [each for unknown, each in zip(self.unknowns, numbers, strict=True) if not unknown.by_block]
        own = [each for unknown, each in zip(self.unknowns, numbers, strict=True) if unknown.by_block]
        sets = [np.concatenate(shared)[None]] if shared else []
        return [*sets, np.column_stack(own)] if own else sets

    def first_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """From the prior, without its far tails."""
        candidates = self.prior_points(5 * size, rng)
        return np.clip(candidates[:size], *np.quantile(candidates, [0.02, 0.98], axis=0))

    def log_densities(self, points: np.ndarray, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        values, log_prior = self.natural(points)
        return log_prior, self.log_likelihood(values, latent)

    def move_latent(
        self, points: np.ndarray, latent: Arrays, by_block: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        return self.moved(self.natural(points)[0], latent, by_block, rng) if latent else (latent, by_block)

    @property
    def columns(self) -> list[slice]:
        """Where each unknown lies in a point."""
        ends = np.cumsum([0, *(unknown.size for unknown in self.unknowns)])
        return [slice(int(ends[i]), int(ends[i + 1])) for i in range(len(self.unknowns))]

    def natural(self, points: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """The parameters by name, and the log prior density of each number, as (points, numbers)."""
        values, log_prior = {}, np.empty_like(points)
        for unknown, columns in zip(self.unknowns, self.columns, strict=True):
            value, log_prior[:, columns] = unknown.natural(points[:, columns])
            values[unknown.name] = value if unknown.dim else value[:, 0]
        return values, log_prior

    def prior_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.hstack([each.unbounded(each.prior.draw(rng, (size, each.size))) for each in self.unknowns])

    def dataset(self, points: np.ndarray, latent: Arrays, chains: int) -> xr.Dataset:
        """Draws as NUTS would give them for the PyMC model."""
        values = self.natural(points)[0]
        variables = {each.name: ((each.dim,) if each.dim else (), values[each.name]) for each in self.unknowns}
        draws = xr.Dataset(coords={"chain": range(chains), "draw": range(len(points) // chains)})
        for name, (dims, array) in (variables | self.latent_variables(values, latent)).items():
            draws[name] = (("chain", "draw", *dims), array.reshape(chains, -1, *array.shape[1:]))
        return draws.assign_coords({each.dim: list(each.labels) for each in self.unknowns if each.dim})
