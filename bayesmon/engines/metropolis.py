"""Metropolis-within-Gibbs with many short chains side by side, for models that importance sampling cannot follow.

A sweep updates the shared parameters together, then each block's own parameters, then the latent variables. A block is
a part of the likelihood, such as a stratum, that is independent of the others given the shared parameters. A proposal
is at random an independence draw or a random-walk step (Tierney 1994). Both use the mean and covariance of all the
chains' recent points, which are adapted during the warm-up only.

The chains are independent, so the variance between their means measures the Monte Carlo error. A run is doubled in
length until its effective sample size is large enough. If its two halves differ, it is discarded as warm-up.

Points are (chain, parameter), on an unconstrained scale. Latent variables have the chains on their first axis.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayesmon.core.diagnostics import MIN_ESS, Diagnostics
from bayesmon.core.draws import Arrays
from bayesmon.engines.proposals import StudentT

STREAM = "walkers"
"""The name of its random numbers. Another would change the draws that a seed has always given."""

_FEWEST_KEPT = 20
_SWEEPS_IN_A_ROUND = 8
_MOST_DOUBLINGS = 5
_LARGEST_SHIFT = 4.5
"""In standard errors, between the first and the second half of a run."""
_DEGREES = 5
_INDEPENDENCE_SHARE = 0.6
_STEP_SCALES = (0.5, 1.2, 2.4)


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The number of chains, their rounds of warm-up, the sweeps of a first run, and the effective size to reach."""

    chains: int = 200
    rounds: int = 7
    sweeps: int = 40
    ess: int = 1000


class Target(ABC):
    """A posterior for `sample`."""

    schedule = Schedule()

    @abstractmethod
    def initial_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Where `size` chains start."""

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        """Their first latent variables, if the model has any."""
        return {}

    @property
    @abstractmethod
    def updates(self) -> list[np.ndarray]:
        """For each update in a sweep, the columns of a point that it moves: (1, column), or (block, column)."""

    @abstractmethod
    def log_densities(self, points: np.ndarray, latent: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """The log prior as (chain, parameter), and the log-likelihood as (chain, block)."""

    @abstractmethod
    def update_latent(
        self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """New latent variables and their log-likelihood, by a move that keeps their posterior given the points."""

    def tune(self, points: np.ndarray, latent: Arrays) -> None:  # noqa: B027
        """Adapt to the chains' present state, between rounds of warm-up."""

    def monitored(self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray) -> np.ndarray:
        """The quantities whose mixing is judged, as (independent chain, quantity)."""
        means = [array.reshape(*array.shape[:2], -1).mean(axis=2) for array in latent.values()]
        return np.hstack([points, log_likelihood, *means])


def accepted(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The Metropolis rule. A ratio that is not a number is refused."""
    return -rng.standard_exponential(log_ratio.shape) < log_ratio


def crank_nicolson(normals: np.ndarray, step: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A preconditioned Crank-Nicolson proposal (Cotter et al. 2013), with a `step` between 0 and 1.

    It keeps the standard normal distribution, so only the likelihood enters the Metropolis ratio.
    """
    return np.sqrt(1 - step**2) * normals + step * rng.standard_normal(normals.shape)


def sample(target: Target, size: int, rng: np.random.Generator) -> tuple[np.ndarray, Arrays, Diagnostics]:
    """`size` points with their latent variables, chain after chain, so that batch means see their dependence."""
    schedule = target.schedule
    chains = _Chains(target, rng)
    length = 2 * math.ceil(max(_FEWEST_KEPT, size / schedule.chains) / 2)
    thin = math.ceil(schedule.sweeps / length)
    chains.warm_up(schedule.rounds)
    run = chains.run(length, thin)
    ess, shift = _mixing(run)
    for _ in range(_MOST_DOUBLINGS):
        if ess >= schedule.ess and shift <= _LARGEST_SHIFT:
            break
        thin *= 2
        if shift <= _LARGEST_SHIFT:
            run = run[1::2] + chains.run(length // 2, thin)
        else:
            chains.warm_up(2)
            run = chains.run(length, thin)
        ess, shift = _mixing(run)

    problems = []
    if ess < schedule.ess or shift > _LARGEST_SHIFT:
        problems.append(
            f"The chains did not settle: {schedule.chains} of them are worth {ess:.0f} independent draws, and their "
            f"halves differ by {shift:.1f} standard errors."
        )
    elif size < MIN_ESS:
        problems.append(f"There are only {size} effective draws, where {MIN_ESS} are needed.")
    chain, draw = np.divmod(np.arange(size) * schedule.chains * length // size, length)
    points = np.stack([state.points for state in run])[draw, chain]
    latent = {name: np.stack([state.latent[name] for state in run])[draw, chain] for name in chains.latent}
    return points, latent, Diagnostics("fast", {"ess": min(ess, size), "shift_between_halves": shift}, tuple(problems))


@dataclass(frozen=True, eq=False)
class _State:
    """All the chains after one of the sweeps that are kept."""

    points: np.ndarray
    latent: Arrays
    monitored: np.ndarray


def _mixing(run: list[_State]) -> tuple[float, float]:
    """The least effective sample size of a monitored quantity's ranks, and the largest z score between the halves.

    ess = chains * (variance of all draws) / (variance of the chains' means)
    """
    monitored = np.stack([state.monitored for state in run], axis=1)
    chains, length = monitored.shape[:2]
    if not np.isfinite(monitored).all():
        return 0.0, math.inf
    pooled = monitored.reshape(chains * length, -1)
    pooled = pooled[:, np.ptp(pooled, axis=0) > 0]
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in pooled.T])
    ranks = ranks.reshape(chains, length, -1)
    ess = chains * ranks.var(axis=(0, 1)) / ranks.mean(axis=1).var(axis=0, ddof=1)
    change = ranks[:, : length // 2].mean(axis=1) - ranks[:, length // 2 :].mean(axis=1)
    shift = abs(change.mean(axis=0)) / np.maximum(change.std(axis=0), 1e-9) * math.sqrt(chains)
    return float(ess.min()), float(shift.max())


def _fitted(points: np.ndarray) -> StudentT:
    """A proposal for each block, from the mean and covariance of its points, which are (chain, block, column)."""
    centre = points.mean(axis=0)
    covariance = np.einsum("cbi,cbj->bij", points - centre, points - centre) / len(points)
    return StudentT(_DEGREES, centre, np.linalg.cholesky(covariance + 1e-10 * np.eye(points.shape[2])))


def _proposed(proposal: StudentT, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """New points, (chain, block, column), and the log of the Hastings ratio, (chain, block)."""
    shape = (*points.shape[:2], 1)
    normals = rng.standard_normal(points.shape)
    fresh = proposal.points(normals, rng.chisquare(_DEGREES, shape))
    scale = rng.choice(_STEP_SCALES, shape) / math.sqrt(points.shape[2])
    stepped = points + scale * np.matvec(proposal.factor, normals)
    independent = rng.random(shape) < _INDEPENDENCE_SHARE
    log_ratio = proposal.logpdf(points.swapaxes(0, 1)) - proposal.logpdf(fresh.swapaxes(0, 1))
    return np.where(independent, fresh, stepped), np.where(independent[..., 0], log_ratio.T, 0)


class _Chains:
    """The present state of all the chains, and their proposals."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng
        self.updates = target.updates
        self.points = target.initial_points(target.schedule.chains, rng)
        self.latent = target.initial_latent(target.schedule.chains, rng)

    def warm_up(self, rounds: int) -> None:
        visited = [self.points]
        for number in range(rounds):
            if number:
                self.target.tune(self.points, self.latent)
            self.log_prior, self.log_likelihood = self._densities(self.points)
            for _ in range(_SWEEPS_IN_A_ROUND):
                # Only the latest quarter, since chains that are still converging would be held back by their past.
                recent = np.concatenate(visited[3 * len(visited) // 4 :])
                self.proposals = [_fitted(recent[:, columns]) for columns in self.updates]
                self._sweep()
                visited.append(self.points)

    def run(self, length: int, thin: int) -> list[_State]:
        """`length` states, `thin` sweeps apart."""
        kept = []
        for _ in range(length):
            for _ in range(thin):
                self._sweep()
            monitored = self.target.monitored(self.points, self.latent, self.log_likelihood)
            kept.append(_State(self.points, self.latent, monitored))
        return kept

    def _sweep(self) -> None:
        for columns, proposal in zip(self.updates, self.proposals, strict=True):
            self._update(columns, proposal)
        self.latent, self.log_likelihood = self.target.update_latent(
            self.points, self.latent, self.log_likelihood, self.rng
        )

    def _update(self, columns: np.ndarray, proposal: StudentT) -> None:
        """One Metropolis-Hastings step, accepted or refused for each chain and each row of `columns`."""
        points = self.points.copy()
        points[:, columns], log_ratio = _proposed(proposal, self.points[:, columns], self.rng)
        log_prior, log_likelihood = self._densities(points)
        gain = log_likelihood - self.log_likelihood
        if len(columns) == 1:
            gain = gain.sum(axis=1, keepdims=True)
        taken = accepted(log_ratio + gain + (log_prior - self.log_prior)[:, columns].sum(axis=2), self.rng)
        changed = np.zeros(points.shape, dtype=bool)
        changed[:, columns] = taken[..., None]
        self.points = np.where(changed, points, self.points)
        self.log_prior = np.where(changed, log_prior, self.log_prior)
        self.log_likelihood = np.where(taken, log_likelihood, self.log_likelihood)

    def _densities(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The target's log densities, with a likelihood that is not finite taken as impossible."""
        log_prior, log_likelihood = self.target.log_densities(points, self.latent)
        return log_prior, np.where(np.isfinite(log_likelihood), log_likelihood, -np.inf)
