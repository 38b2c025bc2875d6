"""A collapsed model: one whose Gaussian states are integrated out, which leaves a few parameters to sample.

    p(parameters, latent | y) is proportional to p(parameters) p(latent) prod over blocks p(y | parameters, latent)

Blocks, such as strata, are independent given the parameters. Censored values and Student-t errors add latent variables,
given which the model is still Gaussian. A point holds the parameters side by side on an unconstrained scale. Everything
is in NumPy, with many points at once on the first axis.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays
from bayesmon.core.priors import Prior
from bayesmon.engines.metropolis import Target

type Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""By name: the dimensions that follow the draws, and the array."""

_MOST_INTEGRATED = 8


@dataclass(frozen=True)
class Unknown:
    """A free parameter: one number, or one for each of the `labels` along `dim`.

    Its unconstrained scale is the logarithm if its prior has a lower bound, and the logit if it has both.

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

    def constrained(self, unconstrained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and the log prior density of the `unconstrained` numbers, which includes the Jacobian."""
        lowest, highest = self.prior.support
        if np.isinf(lowest):
            return unconstrained, self.prior.logpdf(unconstrained)
        if np.isinf(highest):
            values = lowest + np.exp(unconstrained)
            return values, self.prior.logpdf(values) + unconstrained
        values = lowest + (highest - lowest) / (1 + np.exp(-unconstrained))
        log_jacobian = -np.logaddexp(0, unconstrained) - np.logaddexp(0, -unconstrained)
        return values, self.prior.logpdf(values) + log_jacobian

    def unconstrained(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `constrained`."""
        lowest, highest = self.prior.support
        if np.isinf(lowest):
            return values
        return np.log(values - lowest) - (0 if np.isinf(highest) else np.log(highest - values))


class Collapsed(Target):
    """A model for importance sampling and for Metropolis. `values` are its `unknowns` by name, on their own scales."""

    unknowns: Sequence[Unknown]
    enough_points: int | None = None
    """Where the likelihood is dear: the effective sample size at which integration stops. Draws then share points."""

    @abstractmethod
    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        """With the states integrated out, as (point, block), up to a constant."""

    def draw_latent(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """`update_latent` in terms of the `values`. A model with latent variables overrides it."""
        return latent, log_likelihood

    def latent_variables(self, values: Arrays, latent: Arrays) -> Variables:
        """The latent variables as the PyMC model has them."""
        return {}

    @property
    def integrable(self) -> bool:
        """Whether importance sampling is worth trying: there are few parameters, and no latent variables."""
        return self.columns[-1].stop <= _MOST_INTEGRATED and not self.initial_latent(1, np.random.default_rng(0))

    @property
    def updates(self) -> list[np.ndarray]:
        """One update of the shared parameters, and one of all blocks' own, each as (block, parameter) columns."""
        numbers = [np.arange(where.start, where.stop) for where in self.columns]
        shared = [each for unknown, each in zip(self.unknowns, numbers, strict=True) if not unknown.by_block]
        own = [each for unknown, each in zip(self.unknowns, numbers, strict=True) if unknown.by_block]
        updates = [np.concatenate(shared)[None]] if shared else []
        return [*updates, np.column_stack(own)] if own else updates

    def initial_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """From the prior, without its far tails."""
        candidates = self.prior_points(5 * size, rng)
        return np.clip(candidates[:size], *np.quantile(candidates, [0.02, 0.98], axis=0))

    def log_densities(self, points: np.ndarray, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        values, log_prior = self.constrained(points)
        return log_prior, self.log_likelihood(values, latent)

    def update_latent(
        self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        if not latent:
            return latent, log_likelihood
        return self.draw_latent(self.constrained(points)[0], latent, log_likelihood, rng)

    @property
    def columns(self) -> list[slice]:
        """Where each unknown lies in a point."""
        ends = np.cumsum([0, *(unknown.size for unknown in self.unknowns)])
        return [slice(int(ends[i]), int(ends[i + 1])) for i in range(len(self.unknowns))]

    def constrained(self, points: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """The values at these points, and the log prior density as (point, parameter)."""
        values = {}
        log_prior = np.empty_like(points)
        for unknown, columns in zip(self.unknowns, self.columns, strict=True):
            value, log_prior[:, columns] = unknown.constrained(points[:, columns])
            values[unknown.name] = value if unknown.dim else value[:, 0]
        return values, log_prior

    def prior_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the prior on the unconstrained scale, as (point, parameter)."""
        return np.hstack([each.unconstrained(each.prior.draw(rng, (size, each.size))) for each in self.unknowns])

    def dataset(self, points: np.ndarray, latent: Arrays, chains: int) -> xr.Dataset:
        """Draws as NUTS would give them for the PyMC model."""
        values = self.constrained(points)[0]
        variables = {each.name: ((each.dim,) if each.dim else (), values[each.name]) for each in self.unknowns}
        draws = xr.Dataset(coords={"chain": range(chains), "draw": range(len(points) // chains)})
        for name, (dims, array) in (variables | self.latent_variables(values, latent)).items():
            draws[name] = (("chain", "draw", *dims), array.reshape(chains, -1, *array.shape[1:]))
        return draws.assign_coords({each.dim: list(each.labels) for each in self.unknowns if each.dim})
