"""The parameters that are left when the states are integrated out, as unconstrained points of order one.

    bounded on both sides:   x = logit of its place between the bounds
    positive:                x = log(value / origin)
    an SD that may be zero:  x = ((value / origin)^power - 1) / power      (Box and Cox 1964)

The logarithm of such an SD has a long tail, which is hard to integrate; a small power of it has none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit

from bayesmon.engines.collapsed import Unknown
from bayesmon.walking.states import Parameters, StateSpace

_FURTHEST = 14
"""Points further out than this on the log or logit scale have no prior weight to speak of, and would overflow."""
_DENSE_AT_ZERO = ("HalfNormal", "HalfStudentT", "Exponential")
_POWER = 0.4


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A point holds the x of each of the `names`, and then the logits of the partial correlations."""

    space: StateSpace

    @property
    def names(self) -> list[str]:
        return self.space.structure.scalars(self.space.priors)

    @property
    def size(self) -> int:
        return len(self.names) + len(self.space.structure.pairs)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """For each axis, a range a little inside that where the prior density is positive."""
        powered = [self.space.priors[name].family in _DENSE_AT_ZERO for name in self.names]
        powered += [False] * len(self.space.structure.pairs)
        return [(-0.99 / _POWER if power else 1 - _FURTHEST, _FURTHEST - 1) for power in powered]

    def parameters(self, points: np.ndarray) -> tuple[Parameters, np.ndarray]:
        """The parameters at `points` (draw, axis), and the log prior density of those points, with its Jacobian."""
        structure = self.space.structure
        priors = self.space.priors
        log_prior = np.where((abs(points) < _FURTHEST).all(axis=1), 0, -np.inf)
        axes = points.clip(-_FURTHEST, _FURTHEST).T
        parameters = {}
        for name, axis in zip(self.names, axes, strict=False):
            if priors[name].family in _DENSE_AT_ZERO:
                root = np.maximum(1 + _POWER * axis, 1e-3)
                log_prior -= np.where(root > 1e-3, np.log(root), np.inf)
                axis = np.log(root) / _POWER
            parameters[name], own = Unknown(name, priors[name]).constrained(axis + self._log_origins.get(name, 0))
            log_prior += own
        partial = axes[len(self.names) :]
        if structure.pairs:
            shapes = np.array(structure.partial_shapes(priors["correlation"].parameters[0]))
            log_prior += shapes @ (log_expit(partial) + log_expit(-partial))
        return self.space.with_correlation(parameters, list(np.tanh(partial / 2))), log_prior

    @cached_property
    def _log_origins(self) -> dict[str, float]:
        """An origin is the prior's lower quartile, so that the search is the same in any units."""
        priors = self.space.priors
        unbounded = [name for name in self.names if np.isinf(priors[name].support[1])]
        return {name: np.log(np.quantile(priors[name].draw(np.random.default_rng(0), 200), 0.25)) for name in unbounded}
