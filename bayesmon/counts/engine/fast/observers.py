"""The observers' effects v, integrated out after the sites by a second Schur complement.

With the sites gone, the log density in v and the coefficients b is, apart from terms in b alone::

    g' v - v' (Q + I / observer_sd**2) v / 2 - v' R b

Two observers are linked in Q only if they counted at the same site, so it is sparse: see `cholesky`. Observers are
in the order of that factorisation throughout.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.fast import cholesky, sites
from bayesmon.counts.engine.fast.cells import Visits
from bayesmon.counts.engine.kernels import compiled
from bayesmon.counts.model.block import summing
from bayesmon.counts.model.effects import SharedEffects

type _Pairs = tuple[Integers, Integers, Integers]
"""`Observers.starts`, `pair` and `of_pair`."""


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The blocks that involve the observers, once the sites are integrated out.

    Attributes
    ----------
    precision, cross, gradient
        Q, as the entries of its pattern; R, shape (observer, coefficient); and g, shape (observer,).
    responses
        How much of an observer's effect a site's path takes up: C times the observer's weights, shape (time, pair).
    """

    precision: Floats
    cross: Floats
    gradient: Floats
    responses: Floats


class Observers:
    """Who counted where. A pair is an observer at a site, and pairs are in order of site.

    Attributes
    ----------
    place
        Each observer's place in the sparse precision, whose entries are in `pattern`.
    of_visit, pair
        The place of the observer, and the pair, of each fitted visit.
    of_pair, site
        The place of the observer, and the site, of each pair.
    starts
        Each site's first pair, and one more.
    """

    def __init__(self, design: Design) -> None:
        size = design.shape[0]
        known = design.data.observers
        self.size = len(known.labels) if known else 0
        who = known.codes[design.visits][design.fitted] if known else np.zeros(0, dtype=np.int64)
        where = design.visits[0][design.fitted][: len(who)]
        pairs, self.pair = np.unique(where * self.size + who, return_inverse=True)
        self.site, observer = np.divmod(pairs, max(self.size, 1))
        self.starts = np.searchsorted(self.site, np.arange(size + 1))
        self.place = np.zeros(0, dtype=np.int64)
        self.pattern = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int64)
        if known:
            counted = sparse.csr_array((np.ones(len(pairs)), (observer, self.site)), (self.size, size))
            self.place, self.pattern = cholesky.ordered((counted @ counted.T).tocsr())
        self.of_visit = self.place[who]
        self.of_pair = self.place[observer]
        self._pairs = self.starts, self.pair, self.of_pair
        self._from_pairs = summing(self.of_pair, np.arange(len(pairs)), 1, (self.size, len(pairs)))
        self._from_visits = summing(self.pair, np.arange(len(who)), 1, (len(pairs), len(who)))
        self._with_node = (self.of_pair * design.node_count + design.nodes[self.site].T).ravel()

    def normal_equations(
        self, shared: SharedEffects, covariance: sites.Covariance, visits: Visits, weights: Floats, with_locals: Floats
    ) -> NormalEquations:
        """Q, R and g from the visits' `weights`.

        `with_locals`, (visit, local + 1), is what each visit adds to its observer's precision with the local values,
        and lastly to its gradient.
        """
        own = covariance.of(self.site)
        node_count = shared.design.node_count
        sides = np.bincount(visits.time * len(self.site) + self.pair, weights, own.h.size).reshape(own.h.shape)
        responses = sites.times_covariance(own, sides[None])[0]
        with_cells = sides - own.weights * responses
        with_nodes = np.bincount(self._with_node, with_cells.ravel(), self.size * node_count)
        by_pair = self._from_visits @ with_locals
        with_features = self._from_pairs @ (shared.features[self.site] * (by_pair[:, :-1] @ shared.owners.T))
        with_rows = [with_nodes.reshape(self.size, -1), with_features]
        if shared.design.size:
            with_rows.append(self._from_pairs @ shared.design.size.gradient(with_cells.T, self.site))
        cross = shared.times_matrix(np.hstack(with_rows))
        precision = _precision(visits, self._pairs, self.pattern, weights, responses)
        return NormalEquations(precision, cross, self._from_pairs @ by_pair[:, -1], responses)

    def added_variance(self, visits: Visits, responses: Floats, conditional: Conditional) -> Floats:
        """What the observers' variance given the coefficients adds to that of each visit's quality, shape (visit,)."""
        return _added_variance(visits, self._pairs, self.pattern, responses, conditional.covariance())


@compiled
def _precision(visits: Visits, pairs: _Pairs, pattern: cholesky.Pattern, weights: Floats, responses: Floats) -> Floats:
    """The entries of ``Q = Z' (W - W C W) Z``, site by site, where Z marks each visit's observer."""
    starts, pair, observer = pairs
    found = np.zeros(len(pattern[1]))
    for i in range(len(starts) - 1):
        first = starts[i]
        size = starts[i + 1] - starts[i]
        own = np.zeros((size, size))
        for j in range(visits.starts[i], visits.starts[i + 1]):
            p = pair[j] - first
            for q in range(p + 1):
                own[p, q] += weights[j] * ((p == q) - responses[visits.time[j], first + q])
        for p in range(size):
            for q in range(p + 1):
                found[cholesky.slot(pattern, observer[first + p], observer[first + q])] += own[p, q]
    return found


@compiled
def _added_variance(
    visits: Visits, pairs: _Pairs, pattern: cholesky.Pattern, responses: Floats, covariance: Floats
) -> Floats:
    """Each visit's quadratic form in the `covariance` of its site's observers, shape (visit,)."""
    starts, pair, observer = pairs
    found = np.zeros(len(visits.time))
    for i in range(len(starts) - 1):
        first = starts[i]
        size = starts[i + 1] - starts[i]
        own = np.empty((size, size))
        loading = np.empty(size)
        for p in range(size):
            for q in range(p + 1):
                own[p, q] = covariance[cholesky.slot(pattern, observer[first + p], observer[first + q])]
        for j in range(visits.starts[i], visits.starts[i + 1]):
            total = 0.0
            for p in range(size):
                loading[p] = (pair[j] == first + p) - responses[visits.time[j], first + p]
                total += own[p, p] * loading[p] ** 2
                for q in range(p):
                    total += 2 * own[p, q] * loading[p] * loading[q]
            found[j] = total
    return found


@dataclass(frozen=True, eq=False)
class Conditional:
    """The observers' effects given the coefficients b, in whitened form: ``L' v ~ Normal(offset - loadings @ b, I)``.

    L is the sparse Cholesky `factor` of their precision. `offset` is inv(L) g, and `loadings` is inv(L) R.
    """

    offset: Floats
    loadings: Floats
    factor: Floats
    pattern: cholesky.Pattern

    def draw(self, coefficients: Floats, rng: np.random.Generator | None) -> Floats:
        """From (coefficient, draw) to (observer, draw). Without `rng`, the mean."""
        whitened = self.offset[:, None] - self.loadings @ coefficients
        if rng:
            whitened += rng.standard_normal(whitened.shape)
        cholesky.backward(self.pattern, self.factor, whitened)
        return whitened

    def response(self, changes: Floats) -> Floats:
        """How their mean moves with changes in the coefficients: from (coefficient, change) to (observer, change)."""
        whitened = self.loadings @ -changes
        cholesky.backward(self.pattern, self.factor, whitened)
        return whitened

    def covariance(self) -> Floats:
        """Only between those who share a site, which is all that single visits need."""
        return cholesky.inverse(self.pattern, self.factor)


def integrate_out(
    pattern: cholesky.Pattern, equations: NormalEquations, sd: float
) -> tuple[Conditional, float, Floats, Floats] | None:
    """The observers' conditional, and what they add to the constant, gradient and precision of the coefficients.

    `sd` is that of their prior. None if their precision is not positive definite.
    """
    factor = equations.precision.copy()
    diagonal = pattern[0][:-1]
    factor[diagonal] += sd**-2
    if not cholesky.factorise(pattern, factor):
        return None
    solved = np.column_stack([equations.cross, equations.gradient])
    cholesky.forward(pattern, factor, solved)
    square = solved.T @ solved
    constant = square[-1, -1] / 2 - np.log(sd * factor[diagonal]).sum()
    return Conditional(solved[:, -1], solved[:, :-1], factor, pattern), constant, -square[-1, :-1], -square[:-1, :-1]
