"""The linear Gaussian model in which each count's likelihood is replaced by pseudo-data, solved by block elimination.

    quality[j] = X[j] b + spread[t] * u[i, t] + v[observer of j],    for visit j at site i and time t
    b ~ Normal(coefficient_mean, coefficient_sd),    u[i] ~ site effect + centred AR(1),    v ~ Normal(0, observer_sd)
    pseudo-likelihood of j = exp(linear[j] * quality[j] - weight[j] * quality[j]**2 / 2)

The sites' paths u are integrated out first (`sites`), and then the observers (`observers`), each by a Schur complement.
That leaves a small dense Gaussian in the coefficients b. Means and draws go back the other way: b, v given b, and u
given both. Arrays by visit hold the fitted visits, and arrays by cell are (time, site).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg, special

from bayesmon.counts.data import Flags, Floats
from bayesmon.counts.data.sizes import KNOTS
from bayesmon.counts.engine.fast import cells, observers, sites
from bayesmon.counts.engine.fast.hyperparameters import Hyperparameters
from bayesmon.counts.engine.kernels import Single
from bayesmon.counts.engine.threads import LastResult
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import CellPrecision, SharedEffects

_POOL = 2**16


@dataclass(frozen=True, eq=False)
class PseudoData:
    """A Gaussian factor ``exp(linear * x - weight * x**2 / 2)`` in each visit's quality x. Both are (visit,).

    That is an observation ``linear / weight`` with precision `weight`, like the working response of a GLM, but a weight
    may be negative. `expansion_point` holds the coefficients at which the factor for omitted sites is expanded.
    """

    weight: Floats
    linear: Floats
    expansion_point: Floats | None = None

    def as_type(self, kind: type) -> PseudoData:
        return PseudoData(self.weight.astype(kind), self.linear.astype(kind), self.expansion_point)


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """The likelihood of the coefficients b with all else integrated out.

    It is ``exp(constant + gradient . b - b' precision b / 2)``. `observers` is their distribution given b.
    """

    constant: float
    gradient: Floats
    precision: Floats
    observers: observers.Conditional | None = None

    def plus(self, constant: float, gradient: Floats, precision: Floats) -> CanonicalForm:
        """The product with another such factor."""
        return CanonicalForm(
            self.constant + constant, self.gradient + gradient, self.precision + precision, self.observers
        )


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The exact posterior under the pseudo-data, as far as is needed to draw from it.

    Attributes
    ----------
    coefficients, factor
        The coefficients' posterior mean, and the lower Cholesky factor of their posterior precision.
    observers
        The distribution of the observers' effects given the coefficients, if the model has them.
    """

    theta: Hyperparameters
    pseudo_data: PseudoData
    coefficients: Floats
    factor: Floats
    observers: observers.Conditional | None


@dataclass(frozen=True, eq=False)
class SolvedGaussian(Gaussian):
    """That posterior with the coefficients' likelihood, and the log of the integral of prior times pseudo-data.

    `omitted` is the log of the factor for omitted sites, which is part of `log_evidence`.
    """

    canonical: CanonicalForm
    log_evidence: float
    omitted: float = 0.0


@dataclass(frozen=True, eq=False)
class _WithoutSites:
    """What is left for the coefficients and the observers once the sites' paths are integrated out."""

    covariance: sites.Covariance
    canonical: CanonicalForm
    of_observers: observers.NormalEquations | None


class LinearModel:
    """The structure of one design, which is solved for any theta and pseudo-data. Threads may share it."""

    def __init__(self, shared: SharedEffects) -> None:
        design = shared.design
        site_count, times = design.shape
        self.shared = shared
        self.design = design
        self.observers = observers.Observers(design)
        self._cell = design.cell_by_time[design.fitted]
        self._nodes = np.ascontiguousarray(design.nodes.T)

        # Visits of one kind have the same conditions and observer.
        described = np.column_stack([shared.conditions, *[self.observers.of_visit] * bool(self.observers.size)])
        self._first_of_kind = np.zeros(0, dtype=np.int64)
        kind = np.zeros(len(shared.time), dtype=np.int64)
        if described.size:
            _, self._first_of_kind, kind = np.unique(described, return_index=True, return_inverse=True, axis=0)
        years = design.profiles[1] if len(design.profiles) > 1 else np.zeros(times)
        starts = np.searchsorted(shared.site, np.arange(site_count + 1))
        basis = design.size.basis if design.size else np.zeros((site_count, 0))
        self._size_means = (design.size.means if design.size else basis).astype(Single)
        size_basis = np.ascontiguousarray(basis.T, Single)
        self._visits = cells.Visits(starts, shared.time, self._cell, kind, self._nodes, years, size_basis)

        # A gradient asks for each elimination again, with only the later parameters changed.
        self._sites_eliminated = LastResult()
        self._observers_eliminated = LastResult()

    def indefinite_sites(self, theta: Hyperparameters, pseudo_data: PseudoData) -> Flags:
        """The sites whose posterior precision is not positive definite, shape (site,)."""
        return np.isnan(self._without_sites(theta, pseudo_data).covariance.log_determinants)

    def canonical_form(self, theta: Hyperparameters, pseudo_data: PseudoData) -> CanonicalForm | None:
        """The coefficients' likelihood. None if the observers' precision is not positive definite."""
        left = self._without_sites(theta, pseudo_data)
        return self._observers_eliminated(self._eliminate_observers, left, theta.observer_sd)

    def at_visits(self, gaussian: Gaussian) -> tuple[Floats, Floats]:
        """The mean of each visit's quality, and its variance given the coefficients. Both are (visit,)."""
        left = self._without_sites(gaussian.theta, gaussian.pseudo_data)
        mean, variance = self._with_sites(left.covariance, gaussian.pseudo_data, self.shared_mean(gaussian))
        if gaussian.observers and left.of_observers:
            variance += self.observers.added_variance(self._visits, left.of_observers.responses, gaussian.observers)
        return mean, variance

    def shared_mean(self, gaussian: Gaussian) -> Floats:
        """The posterior mean of ``X b + v``, shape (visit,)."""
        spread = self.design.spread(gaussian.theta.spread_change)
        mean = self.shared.at_visits(self.shared.matrix @ gaussian.coefficients, spread)
        if gaussian.observers:
            mean += gaussian.observers.draw(gaussian.coefficients[:, None], None)[self.observers.of_visit, 0]
        return mean

    def given_shared(self, theta: Hyperparameters, pseudo_data: PseudoData, shared: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each visit's quality with ``X b + v`` fixed at `shared`. All are (visit,)."""
        return self._with_sites(self._site_covariance(theta, pseudo_data), pseudo_data, shared)

    def shared_variance(self, gaussian: Gaussian) -> Floats:
        """The variance of each visit's conditional mean over the coefficients, shape (visit,).

        It is the sum of that mean's squared changes along the columns of a square root of their covariance.
        """
        left = self._without_sites(gaussian.theta, gaussian.pseudo_data)
        given = gaussian.observers
        columns = linalg.lapack.dtrtri(gaussian.factor, lower=True)[0].T
        changes = self._shared_values(columns, given.response(columns) if given else None)
        return cells.sums_of_squares(left.covariance, self._visits, gaussian.pseudo_data.weight, changes)

    def draw(self, gaussian: Gaussian, size: int, rng: np.random.Generator | None, out: Floats | None = None) -> Block:
        """Joint draws of all effects or, without `rng`, their mean. `out` takes the qualities, (draw, time, site)."""
        pseudo_data = gaussian.pseudo_data
        parameters: dict[str, Floats | float] = dict(gaussian.theta.by_name())
        coefficients = gaussian.coefficients[:, None].repeat(size, axis=1)
        if rng:
            normals = rng.standard_normal(coefficients.shape)
            coefficients += linalg.lapack.dtrtrs(gaussian.factor, normals, lower=True, trans=True)[0]
        effects = None
        if gaussian.observers:
            effects = gaussian.observers.draw(coefficients, rng)
            parameters["observer_effect"] = effects[self.observers.place]
        covariance = self._site_covariance(gaussian.theta, pseudo_data)
        linear = self._by_cell(pseudo_data.linear)
        shared = self._shared_values(coefficients, effects)
        noise = _noise(size, self.design.shape, rng)
        out = np.empty((size, *linear.shape), Single) if out is None else out
        cells.draw(covariance, self._visits, pseudo_data.weight, linear, shared, noise, out)
        return Block(self.shared, out.T, coefficients, parameters)

    def _with_sites(
        self, covariance: sites.Covariance, pseudo_data: PseudoData, shared: Floats
    ) -> tuple[Floats, Floats]:
        """The mean ``shared + C (linear - weight * shared)`` and the variance ``diag(C)`` of each visit's quality."""
        residual = self._by_cell(pseudo_data.linear - pseudo_data.weight * shared)
        paths = sites.times_covariance(covariance, residual[None])
        return shared + paths.take(self._cell), sites.marginal_variances(covariance).take(self._cell)

    def _by_cell(self, values: Floats) -> Floats:
        """Add (visit,) up to (time, site)."""
        return np.bincount(self._cell, values, self._nodes.size).reshape(self._nodes.shape)

    def _site_covariance(self, theta: Hyperparameters, pseudo_data: PseudoData) -> sites.Covariance:
        return sites.factorised(self._by_cell(pseudo_data.weight), self.design.spread(theta.spread_change), theta.site)

    def _shared_values(self, coefficients: Floats, observer_effects: Floats | None) -> cells.Shared:
        """From (coefficient, draw) and (observer, draw) to the layout of the compiled loops."""
        shared = self.shared
        rows = shared.matrix @ coefficients
        of_kinds = shared.conditions[self._first_of_kind] @ shared.of_conditions(rows)
        if observer_effects is not None:
            of_kinds += observer_effects[self.observers.of_visit[self._first_of_kind]]
        size_means = (rows[shared.size_rows].T.astype(Single) @ self._size_means.T).T
        parts = (rows[: self.design.node_count], shared.of_sites(rows), of_kinds, shared.size_courses(rows), size_means)
        return cells.Shared(*(np.ascontiguousarray(part.T, Single) for part in parts))

    def _without_sites(self, theta: Hyperparameters, pseudo_data: PseudoData) -> _WithoutSites:
        arguments = (pseudo_data.weight, pseudo_data.linear, theta.site, theta.spread_change)
        return self._sites_eliminated(self._eliminate_sites, *arguments)

    def _eliminate_observers(self, left: _WithoutSites, observer_sd: float) -> CanonicalForm | None:
        """Integrate the observers out too, if there are any."""
        if left.of_observers is None:
            return left.canonical
        found = observers.integrate_out(self.observers.pattern, left.of_observers, observer_sd)
        if found is None:
            return None
        conditional, constant, gradient, precision = found
        return replace(left.canonical, observers=conditional).plus(constant, gradient, precision)

    def _eliminate_sites(
        self, weight: Floats, linear: Floats, prior: sites.SitePrior, spread_change: float
    ) -> _WithoutSites:
        """Integrate the sites' paths out, by a Schur complement.

        With the weights W, the linear terms l and the paths' posterior covariance C, the design matrix X leaves::

            precision = X' (W - W C W) X,    gradient = X' (l - W C l),    constant = (l' C l - log det) / 2

        The right-hand sides, (column, time, site), are W times the column of each local value, and lastly l.
        """
        shared = self.shared
        design = self.design
        covariance = sites.factorised(self._by_cell(weight), design.spread(spread_change), prior)
        weights = covariance.weights
        profiles = design.profiles * covariance.spread
        count = len(profiles)
        of_visits = np.column_stack([weight[:, None] * shared.conditions, linear])
        sides = np.array([*(profiles[:, :, None] * weights), *map(self._by_cell, of_visits.T)])
        by_cell = sides[count:].reshape(-1, weights.size)
        responses = sites.times_covariance(covariance, sides)
        left = sides - weights * responses

        # Each site's precision among its local values, with their gradient as a last column
        local = np.empty((design.shape[0], len(sides) - 1, len(sides)))
        local[:, :count] = (profiles @ left).T
        local[:, count:, :count] = local[:, :count, count:-1].mT
        # The conditions' effects are the same at all sites, so only their sum over the sites matters.
        quadratic = by_cell @ responses[count:].reshape(len(by_cell), -1).T
        local[:, count:, count:] = (shared.conditions.T @ of_visits - quadratic[:-1]) / len(local)

        gradient = shared.gradient(left[-1].T, local[..., -1])
        precision = shared.precision(self._among_cells(covariance), left[:-1].transpose(2, 0, 1), local[..., :-1])
        constant = (quadratic[-1, -1] - covariance.log_determinants.sum()) / 2
        canonical = CanonicalForm(constant, gradient @ shared.matrix, shared.in_coefficients(precision))
        if not self.observers.size:
            return _WithoutSites(covariance, canonical, None)
        of_profiles = weight[:, None] * profiles.T[self._visits.time]
        absorbed = weight[:, None] * responses.reshape(len(sides), -1).take(self._cell, axis=1).T
        with_locals = np.hstack([of_profiles, of_visits]) - absorbed
        equations = self.observers.normal_equations(shared, covariance, self._visits, weight, with_locals)
        return _WithoutSites(covariance, canonical, equations)

    def _among_cells(self, covariance: sites.Covariance) -> CellPrecision:
        """``W - W C W``, added up over the sites for the nodes and the size effect."""
        weights = covariance.weights
        whole = self.shared.of_independent_cells(weights.T)
        node_count = self.design.node_count
        if (size := self.design.size) is None:
            lost = sites.schur_terms(covariance, self._nodes, node_count, np.ones((weights.shape[1], 1)))[0]
            return whole._replace(nodes=whole.nodes - lost)
        # A site lies between two knots, so its part is worked out on those alone.
        nodes = whole.nodes
        among_knots = np.zeros((KNOTS, len(weights)) * 2)
        knots_with_nodes = np.zeros((KNOTS, len(weights), node_count))
        for knots, some, on_knots in size.segments:
            lost = sites.schur_terms(covariance.of(some), self._nodes.take(some, axis=1), node_count, on_knots)
            nodes -= lost[0]
            among_knots[knots, :, knots] += lost[1]
            knots_with_nodes[knots] += lost[2]
        sizes = whole.sizes - size.in_patterns(among_knots)
        patterns_with_nodes = np.tensordot(size.at_knots.T, knots_with_nodes, 1).reshape(-1, len(nodes))
        row_sums = weights * (1 - sites.times_covariance(covariance, weights[None])[0])
        return CellPrecision(nodes, sizes, whole.sizes_with_nodes - patterns_with_nodes, row_sums.T)


def with_prior(theta: Hyperparameters, pseudo_data: PseudoData, canonical: CanonicalForm) -> SolvedGaussian | None:
    """The conjugate update of the coefficients' normal prior. None if its precision is not positive definite."""
    mean = theta.coefficient_mean
    sd = theta.coefficient_sd
    factor, failed = linalg.lapack.dpotrf(canonical.precision + np.diag(sd**-2), lower=True)
    if failed or not math.isfinite(canonical.constant):
        return None
    linear = canonical.gradient + mean / sd**2
    coefficients = linalg.lapack.dpotrs(factor, linear, lower=True)[0]
    quadratic = linear @ coefficients - np.sum((mean / sd) ** 2)
    log_evidence = canonical.constant + quadratic / 2 - np.log(factor.diagonal() * sd).sum()
    return SolvedGaussian(theta, pseudo_data, coefficients, factor, canonical.observers, canonical, float(log_evidence))


def _noise(draws: int, shape: tuple[int, int], rng: np.random.Generator | None) -> cells.Noise:
    """Standard normals for a design of (site, time), as random places in the two pools. Zeros without `rng`."""
    site_count, times = shape
    offsets = (draws, times + 2, 2)
    if rng is None:
        return cells.Noise(np.zeros(site_count, Single), np.zeros(site_count, Single), np.zeros(offsets, np.int64))
    return cells.Noise(*_pools(1 + math.ceil(site_count / _POOL)), rng.integers(_POOL, size=offsets))


@cache
def _pools(repeats: int) -> tuple[Floats, Floats]:
    """Evenly spaced quantiles of the standard normal, and as many random signs, each shuffled and then repeated.

    A row of sites reads its noise from a random place in each pool, which is several times faster than making it
    afresh. The signs keep rows that overlap in the first pool from being correlated.
    """
    quantiles = special.ndtri((np.arange(_POOL) + 0.5) / _POOL)
    rng = np.random.default_rng(0)
    normals = rng.permutation(quantiles / quantiles.std())
    signs = rng.choice([-1, 1], _POOL)
    return np.tile(normals.astype(Single), repeats), np.tile(signs.astype(Single), repeats)
