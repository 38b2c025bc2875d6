"""Gaussian variational inference for all effects given the hyperparameters, by natural-gradient ascent.

    ELBO(q) = sum over visits of E_q[log p(count | quality)] - KL(q || prior)

The best Gaussian q is the prior times one Gaussian pseudo-observation for each count (Opper and Archambeau 2009). A
natural-gradient step moves the pseudo-data part of the way to::

    weight = -E_q[second derivative of log p],    linear = E_q[first derivative] + weight * E_q[quality]

and solves the Gaussian model that results (conjugate-computation variational inference; Khan and Lin 2017). The factor
for omitted sites involves only the shared effects, and enters by Laplace's method. Arrays are (fitted visit,).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.fast.hyperparameters import Hyperparameters
from bayesmon.counts.engine.fast.linear import LinearModel, PseudoData, SolvedGaussian, with_prior
from bayesmon.counts.engine.fast.omitted import Expansion, OmittedSites
from bayesmon.counts.engine.threads import LastResult
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import quality_of
from bayesmon.counts.model.omission import ListingParameters, Omission

_MOST_STEPS = 200
_SMALLEST_STEP = 1e-3
_MOST_NEWTON_STEPS = 40
_NEWTON_GAIN = 0.01
_SLOW_MOVE = 0.3
# Laplace's method does not quite maximise the ELBO, so moving its expansion point may lose a little.
_LAPLACE_SLACK = 0.2


@dataclass(frozen=True, eq=False)
class Marginals:
    """The normal marginal of each visit's quality under q.

    Attributes
    ----------
    conditional_variance, shared_variance
        The two parts of its variance: given the coefficients, and from them.
    coefficients
        Their mean, shape (coefficient,).
    """

    mean: Floats
    conditional_variance: Floats
    shared_variance: Floats
    coefficients: Floats | None = None

    @cached_property
    def variance(self) -> Floats:
        return self.conditional_variance + self.shared_variance

    def move_from(self, other: Marginals) -> Floats:
        """A vector whose squared length is the sum of the marginals' KL divergences, to second order."""
        in_mean = (self.mean - other.mean) / np.sqrt(2 * self.variance)
        return np.concatenate([in_mean, (1 - other.variance / self.variance) / 2])


@dataclass(frozen=True, eq=False)
class Solution:
    """One q with its marginals, its ELBO, and the three rows of `likelihood.expectations` under it."""

    gaussian: SolvedGaussian
    marginals: Marginals
    elbo: float
    expectations: Floats
    converged: bool = False


class Approximation:
    """Finds q for one design at any value of the hyperparameters. Several threads may use it at once."""

    def __init__(self, shared: SharedEffects, threads: int = 1) -> None:
        self.shared = shared
        self.design = shared.design
        self.threads = threads
        self.linear = LinearModel(shared)
        self.counts = self.design.counts[self.design.fitted]
        self.offset = self.design.offset[self.design.fitted]
        self.site = shared.site
        self.omission = Omission(shared) if self.design.lacks_empty_sites else None
        self._expanded = LastResult()  # most of a gradient's steps leave it as it is

    def first_guess(self, buffering: float) -> Marginals:
        """Narrow marginals, (visit,), around the log of each count, shrunk by 80% to its site's mean."""
        level = np.bincount(self.site, self.counts / np.exp(self.offset) + 0.1) / np.maximum(np.bincount(self.site), 1)
        mean = np.log(0.8 * level[self.site] + 0.2 * self.counts / np.exp(self.offset))
        return Marginals(quality_of(mean, buffering, self.design.knee), np.full(len(mean), 0.05), np.zeros(len(mean)))

    def solve(self, theta: Hyperparameters, guess: Marginals, tolerance: float) -> Solution | None:
        """Damped natural-gradient steps from a guess, halved where the ELBO would fall.

        It stops when a full step would move the marginals by a KL divergence of less than `tolerance`. None if not
        even the first step gives a proper Gaussian.
        """
        expectations = self.expectations(theta, guess)
        current = self.evaluate(theta, _target(expectations, guess), guess, tolerance)
        current = current or self.evaluate(theta, _target(expectations, guess, cautious=True), guess, tolerance)
        step = 1.0
        previous = None
        for _ in range(_MOST_STEPS):
            if current is None or current.converged or step < _SMALLEST_STEP:
                break
            old = current.gaussian.pseudo_data
            new = _target(current.expectations, current.marginals)
            weight = old.weight + step * (new.weight - old.weight)
            linear = old.linear + step * (new.linear - old.linear)
            damped = PseudoData(weight, linear, old.expansion_point)
            trial = self.evaluate(theta, damped, current.marginals, tolerance * step**2)
            same_expansion = trial and trial.gaussian.pseudo_data.expansion_point is old.expansion_point
            slack = tolerance if same_expansion else _LAPLACE_SLACK + tolerance
            if trial and (trial.converged or trial.elbo > current.elbo - slack):
                # A few sites with a flat posterior can move on long after the ELBO has stopped rising.
                full_move = trial.marginals.move_from(current.marginals) / step
                slow = bool(full_move @ full_move < _SLOW_MOVE + 30 * tolerance)
                settled = trial.converged or (slow and trial.elbo - current.elbo < tolerance * step / 4)
                current = replace(trial, converged=settled)
                next_step = _next_step(previous, full_move, step)
                previous = (full_move, step)
                step = next_step
            else:
                step = step / 2
                previous = None
        return current

    def evaluate(
        self, theta: Hyperparameters, pseudo_data: PseudoData, near: Marginals, tolerance: float
    ) -> Solution | None:
        """The q of given pseudo-data, or None if it is improper. It has converged if within `tolerance` of `near`.

        Its ELBO is ``log evidence of the pseudo-data + E_q[log likelihood - log pseudo-likelihood]``.
        """
        with np.errstate(all="ignore"):
            gaussian = self.gaussian(theta, pseudo_data, near, to_mode=True)
            if gaussian is None:
                return None
            marginals = Marginals(*self.linear.at_visits(gaussian), near.shared_variance, gaussian.coefficients)
            move = marginals.move_from(near)
            divergence = float(move @ move)
            # The shared variance is costly and often slight, and at the optimum the ELBO does not depend on it.
            share = np.mean((near.shared_variance / near.variance) ** 2) or 1.0
            if divergence * min(1, 25 * share) >= tolerance:
                marginals = replace(marginals, shared_variance=self.linear.shared_variance(gaussian))
            expectations = self.expectations(theta, marginals)
            log_likelihood = expectations[0].sum()
            used = gaussian.pseudo_data
            of_pseudo_data = used.linear @ marginals.mean - used.weight @ (marginals.mean**2 + marginals.variance) / 2
            elbo = gaussian.log_evidence + log_likelihood - of_pseudo_data
        # A nearly singular precision gives rounding errors for variances, and can make the KL term negative.
        positive = marginals.conditional_variance.min() > 0
        if not (math.isfinite(elbo) and positive and elbo - gaussian.omitted < log_likelihood + 1):
            return None
        return Solution(gaussian, marginals, elbo, expectations, divergence < tolerance)

    def elbo_change(self, solution: Solution, nudged: Hyperparameters) -> float | None:
        """The first-order change in the maximised ELBO for a tiny change in theta. None if q becomes improper.

        At the optimum the ELBO is stationary in the pseudo-data, so they stay as they are (the envelope theorem).
        """
        before = solution.gaussian
        marginals = solution.marginals
        gaussian = before
        change = 0.0
        if self.omission or not nudged.has_prior_of(before.theta):
            with np.errstate(all="ignore"):
                if (found := self.gaussian(nudged, before.pseudo_data)) is None:
                    return None
            # Short of the optimum the pseudo-data differ a little from the likelihood, so the marginals' move counts.
            gaussian = found
            mean, variance = self.linear.at_visits(found)
            _, slope, weight = solution.expectations
            excess_slope = slope - before.pseudo_data.linear + before.pseudo_data.weight * marginals.mean
            excess_weight = weight - before.pseudo_data.weight
            change = excess_slope @ (mean - marginals.mean)
            change -= excess_weight @ (variance - marginals.conditional_variance) / 2
        if not nudged.has_likelihood_of(before.theta):
            change += np.sum(self.expectations(nudged, marginals)[0] - solution.expectations[0])
        change += gaussian.log_evidence - before.log_evidence
        return change if math.isfinite(change) else None

    def gaussian(
        self, theta: Hyperparameters, pseudo_data: PseudoData, near: Marginals | None = None, *, to_mode: bool = False
    ) -> SolvedGaussian | None:
        """The prior times the pseudo-data, or None if that is improper.

        With `near`, a site that is the cause has its negative weights set to zero, keeping the slope at that mean.
        `to_mode` moves the expansion of the factor for omitted sites to the mode.
        """
        indefinite = self.linear.indefinite_sites(theta, pseudo_data)
        if indefinite.any() and near is not None:
            # The likelihood is not log-concave, and a site of outliers alone can have more negative weight than its
            # prior has precision.
            negative = np.minimum(pseudo_data.weight, 0) * indefinite[self.site]
            weight = pseudo_data.weight - negative
            pseudo_data = replace(pseudo_data, weight=weight, linear=pseudo_data.linear - negative * near.mean)
        canonical = self.linear.canonical_form(theta, pseudo_data)
        plain = with_prior(theta, pseudo_data, canonical) if canonical else None
        if plain is None or self.omission is None:
            return plain
        return self._with_omission(plain, _MOST_NEWTON_STEPS if to_mode else 1)

    def expectations(self, theta: Hyperparameters, marginals: Marginals) -> Floats:
        """Each count's expected log likelihood, its slope and minus its curvature, shape (3, visit)."""
        link = (theta.buffering, self.design.knee)
        return likelihood.expectations(
            self.counts, self.offset, marginals.mean, marginals.variance, theta.phi, theta.power, link
        )

    def _with_omission(self, plain: SolvedGaussian, steps: int) -> SolvedGaussian | None:
        """Laplace's approximation to `plain` times the factor for omitted sites, by at most so many Newton `steps`.

        Each expands the log factor to second order around a point, (coefficient,), and multiplies that into the
        coefficients' Gaussian, whose mean is the next point. One that lowers the density is halved.
        """
        theta = plain.theta
        given = plain.pseudo_data.expansion_point
        point = plain.coefficients if given is None else given
        found = None
        best = -np.inf
        best_point = plain.coefficients
        for _ in range(steps):
            expansion = self._expanded(self._expansion, theta.by_name(), point)
            log_density = expansion.value - np.sum(((point - plain.coefficients) @ plain.factor) ** 2) / 2
            if not best < log_density < np.inf:
                point = (point + best_point) / 2
                continue
            best = log_density
            best_point = point
            slope = expansion.gradient
            pseudo_data = replace(plain.pseudo_data, expansion_point=point)
            # Far from the mode the curvature may make the precision indefinite, and the slope alone must do.
            for curvature in (expansion.precision, np.zeros_like(expansion.precision)):
                constant = expansion.value - float(point @ (slope + curvature @ point / 2))
                canonical = plain.canonical.plus(constant, slope + curvature @ point, curvature)
                if found := with_prior(theta, pseudo_data, canonical):
                    found = replace(found, omitted=expansion.value)
                    break
            if found is None or np.sum(((found.coefficients - point) @ found.factor) ** 2) / 2 < _NEWTON_GAIN:
                break
            point = found.coefficients
        return found

    def _expansion(self, theta: dict[str, float], point: Floats) -> Expansion:
        """The log factor for omitted sites, expanded in the coefficients around this `point`."""
        assert self.omission
        values: dict[str, Any] = theta | {"phi": theta["phi"] or None}
        spread = self.design.spread(values.pop("spread_change"))
        shared = self.shared
        factor = OmittedSites(self.omission, ListingParameters(spread=spread, **values))
        in_rows = factor.expansion(shared.matrix @ point)
        return Expansion(in_rows.value, in_rows.gradient @ shared.matrix, shared.in_coefficients(in_rows.precision))


def _target(expectations: Floats, marginals: Marginals, *, cautious: bool = False) -> PseudoData:
    """The pseudo-data of a full natural-gradient step. `cautious` ones move no quality by more than about one."""
    _, slope, weight = expectations
    weight = np.maximum(weight, abs(slope)) if cautious else weight
    return PseudoData(weight, slope + weight * marginals.mean, marginals.coefficients)


def _next_step(previous: tuple[Floats, float] | None, full_move: Floats, step: float) -> float:
    """The next damping factor. It grows unless successive moves oscillate, when it follows Aitken's relaxation.

    `previous` is the full move and the factor of the step before.
    """
    longest = min(1.0, 1.3 * step)
    if previous is None:
        return longest
    last_move, last_step = previous
    change = last_move - full_move
    secant = last_step * (last_move @ change) / (change @ change + 1e-300)
    return float(np.clip(secant, step / 2, longest)) if last_move @ full_move < 0 else longest
