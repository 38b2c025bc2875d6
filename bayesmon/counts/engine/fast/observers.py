"""The observers' effects, integrated out after the sites.

Two observers are linked only if they counted at the same site, so their precision is sparse. See `cholesky`.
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
class Terms:
    """The observers' precision, that between them and the coefficients, and their gradient, without the sites.

    `responses` is how far a site's course gives way to each of its observers' effects, as (time, pair).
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

    def terms(
        self, shared: SharedEffects, courses: sites.Courses, visits: Visits, weights: Floats, with_locals: Floats
    ) -> Terms:
        """`with_locals` is what each visit adds to its observer's precision with the local values, and its gradient."""
        own = courses.of(self.site)
        node_count = shared.design.node_count
        pulls = np.bincount(visits.time * len(self.site) + self.pair, weights, own.h.size).reshape(own.h.shape)
        responses = sites.times_covariance(own, pulls[None])[0]
        with_cells = pulls - own.weights * responses
        with_nodes = np.bincount(self._with_node, with_cells.ravel(), self.size * node_count)
        by_pair = self._from_visits @ with_locals
        with_features = self._from_pairs @ (shared.features[self.site] * (by_pair[:, :-1] @ shared.owners.T))
        with_rows = [with_nodes.reshape(self.size, -1), with_features]
        if shared.design.size:
            with_rows.append(self._from_pairs @ shared.design.size.gradient(with_cells.T, self.site))
        cross = np.hstack(with_rows) @ shared.matrix
        precision = _precision(visits, self._pairs, self.pattern, weights, responses)
        return Terms(precision, cross, self._from_pairs @ by_pair[:, -1], responses)

    def added_variance(self, visits: Visits, responses: Floats, given: Given) -> Floats:
        """To each visit's quality, by the doubt about the observers that is left when the coefficients are known."""
        return _added_variance(visits, self._pairs, self.pattern, responses, given.covariance())


@compiled
def _precision(visits: Visits, pairs: _Pairs, pattern: cholesky.Pattern, weights: Floats, responses: Floats) -> Floats:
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
    starts, pair, observer = pairs
    found = np.zeros(len(visits.time))
    for i in range(len(starts) - 1):
        first = starts[i]
        size = starts[i + 1] - starts[i]
        own = np.empty((size, size))
        moved = np.empty(size)
        for p in range(size):
            for q in range(p + 1):
                own[p, q] = covariance[cholesky.slot(pattern, observer[first + p], observer[first + q])]
        for j in range(visits.starts[i], visits.starts[i + 1]):
            total = 0.0
            for p in range(size):
                moved[p] = (pair[j] == first + p) - responses[visits.time[j], first + p]
                total += own[p, p] * moved[p] ** 2
                for q in range(p):
                    total += 2 * own[p, q] * moved[p] * moved[q]
            found[j] = total
    return found


@dataclass(frozen=True, eq=False)
class Given:
    """The observers' effects given the coefficients b: normal around ``mean - pull @ b``, with precision root root'."""

    mean: Floats
    pull: Floats
    root: Floats
    pattern: cholesky.Pattern

    def draw(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((len(self.mean), coefficients.shape[1]))
        cholesky.backward(self.pattern, self.root, noise)
        return self.mean[:, None] - self.pull @ coefficients + noise

    def covariance(self) -> Floats:
        """Only between those who share a site, which is all that single visits need."""
        return cholesky.inverse(self.pattern, self.root)


def integrate_out(pattern: cholesky.Pattern, terms: Terms, sd: float) -> tuple[Given, float, Floats, Floats] | None:
    """With what this adds to the constant, gradient and precision of the coefficients. None if there is no density.

    `sd` is that of the observers' prior.
    """
    root = terms.precision.copy()
    diagonal = pattern[0][:-1]
    root[diagonal] += sd**-2
    if not cholesky.factorise(pattern, root):
        return None
    solved = np.column_stack([terms.cross, terms.gradient])
    cholesky.forward(pattern, root, solved)
    square = solved.T @ solved
    cholesky.backward(pattern, root, solved)
    constant = square[-1, -1] / 2 - np.log(sd * root[diagonal]).sum()
    return Given(solved[:, -1], solved[:, :-1], root, pattern), constant, -square[-1, :-1], -square[:-1, :-1]
