"""The linear Gaussian model in which each count's likelihood has been replaced by pseudo-data, solved exactly.

The sites are integrated out one by one, then the observers. That leaves a small dense problem in the coefficients.
"""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg, special

from bayesmon.counts.data import Flags, Floats
from bayesmon.counts.data.sizes import KNOTS
from bayesmon.counts.engine.fast import cells, observers, sites
from bayesmon.counts.engine.fast.variances import Variances
from bayesmon.counts.engine.kernels import Single
from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import CellPrecision, SharedEffects

_RING = 2**16


@dataclass(frozen=True, eq=False)
class PseudoData:
    """``exp(pull * x - weight * x**2 / 2)`` for each count, in its quality ``x``.

    `around` is the shared effects' coefficients at which the factor for omitted sites is expanded.
    """

    weight: Floats
    pull: Floats
    around: Floats | None = None

    def as_type(self, kind: type) -> PseudoData:
        return PseudoData(self.weight.astype(kind), self.pull.astype(kind), self.around)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the counts say of the coefficients b: ``exp(constant + gradient . b - b' precision b / 2)``."""

    constant: float
    gradient: Floats
    precision: Floats
    observers: observers.Given | None = None

    def plus(self, constant: float, gradient: Floats, precision: Floats) -> Evidence:
        return Evidence(self.constant + constant, self.gradient + gradient, self.precision + precision, self.observers)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The exact posterior under the pseudo-data.

    Attributes
    ----------
    coefficients, root
        The coefficients' posterior mean, and the lower Cholesky factor of their posterior precision.
    omitted
        The log of the factor for omitted sites, which is part of `log_evidence`.
    """

    variances: Variances
    pseudo_data: PseudoData
    evidence: Evidence
    coefficients: Floats
    root: Floats
    log_evidence: float
    omitted: float = 0.0


@dataclass(frozen=True, eq=False)
class _WithoutSites:
    """What is left once the sites are integrated out."""

    courses: sites.Courses
    evidence: Evidence
    of_observers: observers.Terms | None


class LinearModel:
    def __init__(self, shared: SharedEffects) -> None:
        self.shared = shared
        self.design = shared.design
        design = self.design
        size, times = self.design.shape
        time = shared.time
        self.observers = observers.Observers(design)
        self._cell = design.cell_by_time[design.fitted]
        self._nodes = np.ascontiguousarray(design.nodes.T)

        described = np.column_stack([shared.conditions, *[self.observers.of_visit] * bool(self.observers.size)])
        self._examples = np.zeros(0, dtype=np.int64)
        kind = np.zeros(len(time), dtype=np.int64)
        if described.size:
            _, self._examples, kind = np.unique(described, return_index=True, return_inverse=True, axis=0)
        years = design.shapes[1] if len(design.shapes) > 1 else np.zeros(times)
        starts = np.searchsorted(shared.site, np.arange(size + 1))
        self._size_basis = design.size.basis if design.size else np.zeros((size, 0))
        self._size_means = (design.size.means if design.size else self._size_basis).astype(Single)
        size_basis = np.ascontiguousarray(self._size_basis.T, Single)
        self._visits = cells.Visits(starts, time, self._cell, kind, self._nodes, years, size_basis)
        # Derivatives and draws ask for the same pseudo-data many times running.
        self._last = threading.local()

    def failed_sites(self, variances: Variances, pseudo_data: PseudoData) -> Flags:
        """Those whose pseudo-data make no density."""
        return np.isnan(self._without_sites(variances, pseudo_data).courses.log_determinants)

    def evidence(self, variances: Variances, pseudo_data: PseudoData) -> Evidence | None:
        left = self._without_sites(variances, pseudo_data)
        if left.of_observers is None:
            return left.evidence
        found = observers.integrate_out(self.observers.pattern, left.of_observers, variances.observer_sd)
        return found and replace(left.evidence, observers=found[0]).plus(*found[1:])

    def at_visits(self, gaussian: Gaussian) -> tuple[Floats, Floats]:
        """The mean of each visit's quality, and its variance given the shared effects and observers."""
        courses = self._without_sites(gaussian.variances, gaussian.pseudo_data).courses
        return self._with_courses(courses, gaussian.pseudo_data, self.in_common(gaussian))

    def in_common(self, gaussian: Gaussian) -> Floats:
        """What the means of the shared effects and observers give each visit's quality."""
        spread = self.design.spread(gaussian.variances.spread_change)
        found = self.shared.at_visits(self.shared.matrix @ gaussian.coefficients, spread)
        if given := gaussian.evidence.observers:
            found += (given.mean - given.pull @ gaussian.coefficients)[self.observers.of_visit]
        return found

    def given_shared(self, variances: Variances, pseudo_data: PseudoData, in_common: Floats) -> tuple[Floats, Floats]:
        """As `at_visits`, if what the visits have in common is known."""
        return self._with_courses(self._courses(variances, pseudo_data), pseudo_data, in_common)

    def shared_variance(self, gaussian: Gaussian) -> Floats:
        """What doubt about the shared effects and observers adds to the variance of each visit's quality."""
        left = self._without_sites(gaussian.variances, gaussian.pseudo_data)
        given = gaussian.evidence.observers
        axes = linalg.lapack.dtrtri(gaussian.root, lower=True)[0].T
        moves = self._shared_values(axes, -given.pull @ axes if given else None)
        added = cells.sums_of_squares(left.courses, self._visits, gaussian.pseudo_data.weight, moves)
        if given and left.of_observers:
            added += self.observers.added_variance(self._visits, left.of_observers.responses, given)
        return added

    def draw(
        self, gaussian: Gaussian, size: int, rng: np.random.Generator | None, out: np.ndarray | None = None
    ) -> Block:
        """Without `rng`, the mean. The qualities can be put into `out`, which is (draw, time, site)."""
        pseudo_data = gaussian.pseudo_data
        effects = None
        parameters = gaussian.variances.by_name()
        coefficients = gaussian.coefficients[:, None].repeat(size, axis=1)
        if rng:
            noise = rng.standard_normal(coefficients.shape)
            coefficients += linalg.lapack.dtrtrs(gaussian.root, noise, lower=True, trans=True)[0]
        if given := gaussian.evidence.observers:
            effects = given.draw(coefficients, rng) if rng else given.mean[:, None] - given.pull @ coefficients
            parameters["observer_effect"] = effects[self.observers.place]
        courses = self._courses(gaussian.variances, pseudo_data)
        pulls = self._by_cell(pseudo_data.pull)
        common = self._shared_values(coefficients, effects)
        out = np.empty((size, *pulls.shape), Single) if out is None else out
        cells.draw(courses, self._visits, pseudo_data.weight, pulls, common, _noise(size, self.design.shape, rng), out)
        return Block(self.shared, out.T, coefficients, parameters)

    def _with_courses(
        self, courses: sites.Courses, pseudo_data: PseudoData, in_common: Floats
    ) -> tuple[Floats, Floats]:
        own = sites.times_covariance(courses, self._by_cell(pseudo_data.pull - pseudo_data.weight * in_common)[None])
        return in_common + own.take(self._cell), sites.variances(courses).take(self._cell)

    def _by_cell(self, values: Floats) -> Floats:
        """Add a value for each fitted visit up to (time, site)."""
        return sites.by_cell(values, self._cell, self._nodes.shape)

    def _courses(self, variances: Variances, pseudo_data: PseudoData) -> sites.Courses:
        spread = self.design.spread(variances.spread_change)
        return sites.factorised(self._by_cell(pseudo_data.weight), spread, variances.site)

    def _shared_values(self, coefficients: Floats, observer_effects: Floats | None) -> cells.Shared:
        rows = self.shared.matrix @ coefficients
        of_kinds = self.shared.conditions[self._examples] @ self.shared.of_conditions(rows)
        if observer_effects is not None:
            of_kinds += observer_effects[self.observers.of_visit[self._examples]]
        size_means = (rows[self.shared.size_rows].T.astype(Single) @ self._size_means.T).T
        of_sizes = self.shared.size_courses(rows), size_means
        parts = rows[: self.design.node_count], self.shared.of_sites(rows), of_kinds, *of_sizes
        return cells.Shared(*(np.ascontiguousarray(part.T, Single) for part in parts))

    def _without_sites(self, variances: Variances, pseudo_data: PseudoData) -> _WithoutSites:
        known = getattr(self._last, "without_sites", None)
        key = (variances.site, variances.spread_change)
        if not known or known[0] is not pseudo_data.weight or known[1] is not pseudo_data.pull or known[2] != key:
            known = pseudo_data.weight, pseudo_data.pull, key, self._eliminate(variances, pseudo_data)
            self._last.without_sites = known
        return known[3]

    def _eliminate(self, variances: Variances, pseudo_data: PseudoData) -> _WithoutSites:
        """Each local value pulls on a site's cells, and so do the counts. What the site's course yields is taken off.

        The counts' pull is the last of each array's columns, and gives the gradient where the others give precisions.
        """
        shared = self.shared
        design = self.design
        matrix = self.shared.matrix
        courses = self._courses(variances, pseudo_data)
        weights = courses.weights
        profiles = design.shapes * courses.spread
        of_visits = np.column_stack([pseudo_data.weight[:, None] * shared.conditions, pseudo_data.pull])
        shapes = len(profiles)
        pulls = sites.pulls_on_cells(profiles, weights, of_visits, self._cell)
        by_cell = pulls[shapes:].reshape(-1, weights.size)
        responses = sites.times_covariance(courses, pulls)
        left = pulls - weights * responses

        local = np.empty((design.shape[0], len(pulls) - 1, len(pulls)))
        local[:, :shapes] = (profiles @ left).T
        local[:, shapes:, :shapes] = local[:, :shapes, shapes:-1].mT
        # The conditions' effects are the same at all sites, so only their sum over the sites matters.
        yielded = by_cell @ responses[shapes:].reshape(len(by_cell), -1).T
        local[:, shapes:, shapes:] = (shared.conditions.T @ of_visits - yielded[:-1]) / len(local)

        gradient = shared.gradient(left[-1].T, local[..., -1])
        precision = shared.precision(self._among_cells(courses), left[:-1].transpose(2, 0, 1), local[..., :-1])
        constant = (yielded[-1, -1] - courses.log_determinants.sum()) / 2
        evidence = Evidence(constant, gradient @ matrix, shared.in_coefficients(precision))
        if not self.observers.size:
            return _WithoutSites(courses, evidence, None)
        of_shapes = pseudo_data.weight[:, None] * profiles.T[self._visits.time]
        given_way = pseudo_data.weight[:, None] * responses.reshape(len(pulls), -1).take(self._cell, axis=1).T
        with_locals = np.hstack([of_shapes, of_visits]) - given_way
        terms = self.observers.terms(shared, courses, self._visits, pseudo_data.weight, with_locals)
        return _WithoutSites(courses, evidence, terms)

    def _among_cells(self, courses: sites.Courses) -> CellPrecision:
        """The precision that the cells keep when the sites are integrated out."""
        weights = courses.weights
        whole = self.shared.of_independent_cells(weights.T)
        if (size := self.design.size) is None:
            lost = sites.taken_from_cells(courses, self._nodes, self.design.node_count, self._size_basis)[0]
            return whole._replace(nodes=whole.nodes - lost)
        # A site lies between two knots, so its part is worked out on those alone.
        nodes = whole.nodes
        among_knots = np.zeros((KNOTS, len(weights)) * 2)
        knots_with_nodes = np.zeros((KNOTS, len(weights), len(nodes)))
        for knots, some, on_knots in size.segments:
            own = sites.taken_from_cells(courses.of(some), self._nodes.take(some, axis=1), len(nodes), on_knots)
            nodes -= own[0]
            among_knots[knots, :, knots] += own[1]
            knots_with_nodes[knots] += own[2]
        sizes = whole.sizes - size.in_patterns(among_knots)
        sizes_with_nodes = whole.sizes_with_nodes - np.tensordot(size.at_knots.T, knots_with_nodes, 1).reshape(
            -1, len(nodes)
        )
        row_sums = weights * (1 - sites.times_covariance(courses, weights[None])[0])
        return CellPrecision(nodes, sizes, sizes_with_nodes, row_sums.T)


def integrated(variances: Variances, pseudo_data: PseudoData, evidence: Evidence) -> Gaussian | None:
    """The coefficients' prior times the evidence, if that is a density."""
    mean = variances.coefficient_mean
    sd = variances.coefficient_sd
    root, failed = linalg.lapack.dpotrf(evidence.precision + np.diag(sd**-2), lower=True)
    if failed or not math.isfinite(evidence.constant):
        return None
    pulled = evidence.gradient + mean / sd**2
    coefficients = linalg.lapack.dpotrs(root, pulled, lower=True)[0]
    quadratic = pulled @ coefficients - np.sum((mean / sd) ** 2)
    log_evidence = evidence.constant + quadratic / 2 - np.log(root.diagonal() * sd).sum()
    return Gaussian(variances, pseudo_data, evidence, coefficients, root, float(log_evidence))


def _noise(draws: int, shape: tuple[int, int], rng: np.random.Generator | None) -> cells.Noise:
    sites, times = shape
    if rng is None:
        return cells.Noise(np.zeros(sites, Single), np.zeros(sites, Single), np.zeros((draws, times + 2, 2), np.int64))
    return cells.Noise(*_rings(1 + math.ceil(sites / _RING)), rng.integers(_RING, size=(draws, times + 2, 2)))


@cache
def _rings(laps: int) -> tuple[Floats, Floats]:
    """Evenly spaced quantiles of the standard normal, and as many signs, each shuffled and then repeated.

    A row of sites reads its noise from a random place in each ring, which is several times faster than making it
    afresh. The signs keep rows that overlap in the first ring from being correlated.
    """
    quantiles = special.ndtri((np.arange(_RING) + 0.5) / _RING)
    rng = np.random.default_rng(0)
    normals = rng.permutation(quantiles / quantiles.std())
    signs = rng.choice([-1, 1], _RING)
    return np.tile(normals.astype(Single), laps), np.tile(signs.astype(Single), laps)
