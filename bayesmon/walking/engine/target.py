"""The posterior for Metropolis, for when importance sampling leaves too few points with any weight.

The chains move over the parameters and over the standard normal `noise` (chain, number) that makes the states. Their
density is the weight of `pseudodata.py` times that of the noise: a non-centred parametrisation.
"""

import math

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS
from bayesmon.core.draws import Arrays
from bayesmon.engines.metropolis import Schedule, Target, accepted, crank_nicolson
from bayesmon.walking.engine.coordinates import Coordinates
from bayesmon.walking.engine.pseudodata import log_weight, matched_solver
from bayesmon.walking.states import Draws, Solver

_AIMED_ACCEPTANCE = 0.35


class WalkingTarget(Target):
    """`points` and `weights` are a rough importance sample, whose points of largest weight are the starts."""

    schedule = Schedule(chains=100, rounds=6, sweeps=100, ess=MIN_ESS)

    def __init__(self, coordinates: Coordinates, solver: Solver, points: np.ndarray, weights: np.ndarray) -> None:
        self.coordinates = coordinates
        self.solver = solver
        self._by_weight = points[np.argsort(-weights)]
        self._step = 0.5
        self._acceptance = _AIMED_ACCEPTANCE

    def initial_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._by_weight[:size]

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        return {"noise": rng.standard_normal((size, self.solver.noise_size))}

    @property
    def updates(self) -> list[np.ndarray]:
        return [np.arange(self.coordinates.size)[None]]

    def log_densities(self, points: np.ndarray, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """There is one block, and its weight includes the prior."""
        return np.zeros_like(points), log_weight(self.coordinates, self.solver, points, latent["noise"].T)[:, None]

    def update_latent(
        self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """A preconditioned Crank-Nicolson step of the noise, which keeps its prior, so the likelihood ratio decides."""
        step = np.minimum(self._step * rng.uniform(0.3, 1.7, log_likelihood.shape), 1)
        noise = crank_nicolson(latent["noise"], step, rng)
        proposed = self.log_densities(points, {"noise": noise})[1]
        taken = accepted(proposed - log_likelihood, rng)
        self._acceptance = float(taken.mean())
        return {"noise": np.where(taken, noise, latent["noise"])}, np.where(taken, proposed, log_likelihood)

    def tune(self, points: np.ndarray, latent: Arrays) -> None:
        """Adjust the size of the noise's step, and match the pseudo-data to the chains."""
        self._step = min(1, self._step * math.exp(2.5 * (self._acceptance - _AIMED_ACCEPTANCE)))
        if not self.coordinates.space.gaussian:
            self.solver = matched_solver(self.draws(points, latent))

    def monitored(self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray) -> np.ndarray:
        """The parameters, and the intercept at every step."""
        return np.hstack([points, self.draws(points, latent).states[:, 0].T])

    def draws(self, points: np.ndarray, latent: Arrays) -> Draws:
        return self.solver.solve(self.coordinates.parameters(points)[0], latent["noise"].T)[1]
