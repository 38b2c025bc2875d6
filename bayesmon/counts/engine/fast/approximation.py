"""The best Gaussian approximation to the posterior of all effects, given the variance parameters.

The optimum is the prior times one Gaussian pseudo-observation for each count (Opper and Archambeau 2009). The
pseudo-data are found by natural-gradient steps (Khan and Lin 2017), each of which solves a Gaussian model exactly.
The factor for omitted sites involves only the shared effects, and enters by Laplace's method.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmon.counts.data import Floats
from bayesmon.counts.engine import likelihood
from bayesmon.counts.engine.fast.linear import Gaussian, LinearModel, PseudoData, integrated
from bayesmon.counts.engine.fast.omitted import Expansion, OmittedSites
from bayesmon.counts.engine.fast.variances import Variances
from bayesmon.counts.engine.kernels import compiled
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import quality_of
from bayesmon.counts.model.omission import Omission, Variation

_MOST_STEPS = 200
_SMALLEST_STEP = 1e-3
_MOST_NEWTON_STEPS = 40
_NEWTON_GAIN = 0.01
_CREEP = 0.3
# Laplace's method is not quite at the top of the bound, so moving its centre may lose a little.
_LAPLACE_SLACK = 0.2


@dataclass(frozen=True, eq=False)
class Marginals:
    """The mean of each count's ``x``, and its variance: given the shared effects, and from them."""

    mean: Floats
    own: Floats
    shared: Floats
    coefficients: Floats | None = None

    @cached_property
    def variance(self) -> Floats:
        return self.own + self.shared

    def move_from(self, other: Marginals) -> Floats:
        """A vector whose squared length is roughly the Kullback-Leibler divergence, added over the counts."""
        return _move(self.mean, self.variance, other.mean, other.variance)


@dataclass(frozen=True, eq=False)
class Solution:
    """A Gaussian with its marginals and the lower bound that it gives on the log marginal likelihood."""

    gaussian: Gaussian
    marginals: Marginals
    bound: float
    expected: Floats
    converged: bool = False


class Approximation:
    """Solves one design at any value of the variance parameters. Several threads may use it at once."""

    def __init__(self, shared: SharedEffects, threads: int = 1) -> None:
        self.shared = shared
        self.design = shared.design
        self.threads = threads
        self.linear = LinearModel(shared)
        fitted = self.design.fitted
        self.counts = self.design.counts[fitted]
        self.offset = self.design.offset[fitted]
        self.site = shared.site
        self.by_size = np.argsort(np.searchsorted(likelihood.CLASSES, self.counts), kind="stable")
        self.omission = Omission(shared) if self.design.lacks_empty_sites else None
        self._last = threading.local()

    def first_guess(self, buffering: float) -> Marginals:
        level = np.bincount(self.site, self.counts / np.exp(self.offset) + 0.1) / np.maximum(np.bincount(self.site), 1)
        mean = np.log(0.8 * level[self.site] + 0.2 * self.counts / np.exp(self.offset))
        return Marginals(quality_of(mean, buffering, self.design.knee), np.full(len(mean), 0.05), np.zeros(len(mean)))

    def solve(self, variances: Variances, guess: Marginals, tolerance: float) -> Solution | None:
        """Iterate until a full step would move the marginals by less than `tolerance`. None if no step can be made."""
        expected = self.expected(variances, guess)
        current = self.evaluate(variances, self._pseudo_data(expected, guess), guess, tolerance)
        current = current or self.evaluate(
            variances, self._pseudo_data(expected, guess, cautious=True), guess, tolerance
        )
        step = 1.0
        before = None
        for _ in range(_MOST_STEPS):
            if current is None or current.converged or step < _SMALLEST_STEP:
                break
            old = current.gaussian.pseudo_data
            new = self._pseudo_data(current.expected, current.marginals)
            weight = old.weight + step * (new.weight - old.weight)
            pull = old.pull + step * (new.pull - old.pull)
            mixed = PseudoData(weight, pull, old.around)
            trial = self.evaluate(variances, mixed, current.marginals, tolerance * step**2)
            slack = (
                tolerance if trial and trial.gaussian.pseudo_data.around is old.around else _LAPLACE_SLACK + tolerance
            )
            if trial and (trial.converged or trial.bound > current.bound - slack):
                # A few sites with a flat posterior can creep on long after the bound has stopped rising.
                full = trial.marginals.move_from(current.marginals) / step
                slow = bool(full @ full < _CREEP + 30 * tolerance)
                settled = trial.converged or (slow and trial.bound - current.bound < tolerance * step / 4)
                current, step, before = replace(trial, converged=settled), _next_step(before, full, step), (full, step)
            else:
                step = step / 2
                before = None
        return current

    def evaluate(
        self, variances: Variances, pseudo_data: PseudoData, near: Marginals, tolerance: float
    ) -> Solution | None:
        """The solution under given pseudo-data. It has converged if its marginals are within `tolerance` of `near`."""
        with np.errstate(all="ignore"):
            gaussian = self.gaussian(variances, pseudo_data, near, settle=True)
            if gaussian is None:
                return None
            marginals = Marginals(*self.linear.at_visits(gaussian), near.shared, gaussian.coefficients)
            move = marginals.move_from(near)
            moved = float(move @ move)
            converged = moved < tolerance
            # The shared variance is costly and often slight, and at the optimum the bound does not depend on it.
            share = np.mean((near.shared / near.variance) ** 2) or 1.0
            if moved * min(1, 25 * share) >= tolerance:
                marginals = replace(marginals, shared=self.linear.shared_variance(gaussian))
            expected = self.expected(variances, marginals)
            weight = gaussian.pseudo_data.weight
            pull = gaussian.pseudo_data.pull
            mean = marginals.mean
            of_pseudo_data = pull @ mean - weight @ (mean**2 + marginals.variance) / 2
            bound = gaussian.log_evidence + expected[0].sum() - of_pseudo_data
        # Pseudo-data on the edge of making no density give rounding errors for variances, and any bound at all.
        sound = math.isfinite(bound) and marginals.own.min() > 0 and bound - gaussian.omitted < expected[0].sum() + 1
        return Solution(gaussian, marginals, bound, expected, converged) if sound else None

    def rise(self, solution: Solution, nudged: Variances) -> float | None:
        """How much the bound rises with a tiny change in the variance parameters. None if no density is left.

        At the optimum the bound is flat in the pseudo-data, so they stay as they are.
        """
        before = solution.gaussian
        marginals = solution.marginals
        gaussian = before
        rise = 0.0
        if self.omission or not nudged.has_prior_of(before.variances):
            with np.errstate(all="ignore"):
                if (found := self.gaussian(nudged, before.pseudo_data)) is None:
                    return None
            # Short of the optimum the pseudo-data differ a little from the likelihood, so the marginals' move counts.
            gaussian = found
            mean, own = self.linear.at_visits(found)
            _, slope, weight = solution.expected
            slope = slope - before.pseudo_data.pull + before.pseudo_data.weight * marginals.mean
            rise = slope @ (mean - marginals.mean) - (weight - before.pseudo_data.weight) @ (own - marginals.own) / 2
        if not nudged.has_likelihood_of(before.variances):
            rise += np.sum(self.expected(nudged, marginals)[0] - solution.expected[0])
        rise += gaussian.log_evidence - before.log_evidence
        return rise if math.isfinite(rise) else None

    def gaussian(
        self, variances: Variances, pseudo_data: PseudoData, near: Marginals | None = None, *, settle: bool = False
    ) -> Gaussian | None:
        """None if the pseudo-data make no density.

        With `near`, single sites that are the cause are mended. `settle` moves `around` to the mode.
        """
        failed = self.linear.failed_sites(variances, pseudo_data)
        if failed.any() and near is not None:
            # The likelihood is not log-concave, and a site of outliers alone can ask for more negative weight than
            # its AR(1) can bear.
            excess = np.minimum(pseudo_data.weight, 0) * failed[self.site]
            pseudo_data = replace(
                pseudo_data, weight=pseudo_data.weight - excess, pull=pseudo_data.pull - excess * near.mean
            )
        evidence = self.linear.evidence(variances, pseudo_data)
        plain = integrated(variances, pseudo_data, evidence) if evidence else None
        if plain is None or self.omission is None:
            return plain
        return self._with_omission(plain, _MOST_NEWTON_STEPS if settle else 1)

    def _with_omission(self, plain: Gaussian, steps: int) -> Gaussian | None:
        """Damped Newton steps to the mode of `plain` times the factor for omitted sites."""
        variances = plain.variances
        matrix = self.shared.matrix
        before = plain.evidence
        around = plain.coefficients if plain.pseudo_data.around is None else plain.pseudo_data.around
        found = None
        best = -np.inf
        last = plain.coefficients
        for _ in range(steps):
            factor = self._expansion(variances, around)
            log_density = factor.value - np.sum(((around - plain.coefficients) @ plain.root) ** 2) / 2
            if not best < log_density < np.inf:
                around = (around + last) / 2
                continue
            best = log_density
            last = around
            slope = factor.gradient @ matrix
            pseudo_data = replace(plain.pseudo_data, around=around)
            # Far from the mode the curvature may leave no density, and the slope alone must do.
            for curvature in (self.shared.in_coefficients(factor.precision), np.zeros_like(before.precision)):
                level = factor.value - float(around @ (slope + curvature @ around / 2))
                if found := integrated(
                    variances, pseudo_data, before.plus(level, slope + curvature @ around, curvature)
                ):
                    found = replace(found, omitted=factor.value)
                    break
            if found is None or np.sum(((found.coefficients - around) @ found.root) ** 2) / 2 < _NEWTON_GAIN:
                break
            around = found.coefficients
        return found

    def _expansion(self, variances: Variances, around: Floats) -> Expansion:
        """Successive steps ask for the same variances, and often for the same centre too."""
        assert self.omission
        last = self._last
        if getattr(last, "variances", None) is not variances:
            spread = self.design.spread(variances.spread_change)
            others = (variances.buffering, variances.observer_sd)
            dispersion = variances.phi or None, variances.power
            variation = Variation(*variances.site, spread, *dispersion, variances.empty_listed, *others)
            last.variances = variances
            last.factor = OmittedSites(self.omission, variation)
            last.around = None
        if last.around is not around:
            last.around = around
            last.expansion = last.factor.expansion(self.shared.matrix @ around)
        return last.expansion

    def expected(self, variances: Variances, marginals: Marginals) -> Floats:
        """Each count's `likelihood.expectations`."""
        normal = (marginals.mean, marginals.variance)
        link = (variances.buffering, self.design.knee)
        return likelihood.expectations(self.counts, self.offset, *normal, variances.phi, variances.power, link)

    def _pseudo_data(self, expected: Floats, marginals: Marginals, *, cautious: bool = False) -> PseudoData:
        _, slope, weight = expected
        weight = np.maximum(weight, abs(slope)) if cautious else weight
        return PseudoData(weight, slope + weight * marginals.mean, marginals.coefficients)


@compiled
def _move(mean: Floats, variance: Floats, mean_before: Floats, variance_before: Floats) -> Floats:
    found = np.empty((2, len(mean)))
    for j in range(len(mean)):
        found[0, j] = (mean[j] - mean_before[j]) / math.sqrt(2 * variance[j])
        found[1, j] = (1 - variance_before[j] / variance[j]) / 2
    return found.ravel()


def _next_step(before: tuple[Floats, float] | None, full: Floats, step: float) -> float:
    """Full steps can swing to and fro for ever. This is Aitken's secant rule, from the last two full moves."""
    if before is None:
        return min(1.0, 1.3 * step)
    change = before[0] - full
    secant = before[1] * (before[0] @ change) / (change @ change + 1e-300)
    swinging = before[0] @ full < 0
    return float(np.clip(secant, step / 2, min(1.0, 1.3 * step))) if swinging else min(1.0, 1.3 * step)
