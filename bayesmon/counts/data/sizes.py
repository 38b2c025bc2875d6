"""How large each site is, and smooth functions of that, through which a year's change depends on size.

The effect is a varying-coefficient term (Hastie and Tibshirani 1993), a linear spline in the log size::

    size[i, t] = sum over k of basis[i, k] * (course[k, t] - mean of course[k] over the years that i was counted)

Centring each site on its own counted years is the within transformation of panel data. The sizes come from the counts,
and it keeps them from explaining the levels that they came from: only changes within sites inform the courses.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.years import walk_basis

KNOTS = 5
_SWEEPS = 20
_PRIOR_COUNT = 0.5


def log_sizes(counts: Floats, effort: Floats) -> Floats:
    """The site effects of a Poisson fit of sites and occasions, by iterative proportional fitting.

    Both arguments are (site, occasion), and zero where nothing was counted. Half an animal is added at the overall
    rate, so that a site with only zeros has a size. It is that of a count on an average occasion.
    """
    rate = (counts.sum() + _PRIOR_COUNT) / effort.sum()
    occasions = np.ones(counts.shape[1])
    for _ in range(_SWEEPS):
        sites = (counts.sum(axis=1) + _PRIOR_COUNT) / (effort @ occasions + _PRIOR_COUNT / rate)
        occasions = (counts.sum(axis=0) + _PRIOR_COUNT) / (sites @ effort + _PRIOR_COUNT)
        occasions /= np.average(occasions, weights=effort.sum(axis=0))
    return np.log(sites)


@dataclass(frozen=True, eq=False)
class SizeEffect:
    """The fixed parts of the term.

    Attributes
    ----------
    sizes
        The log size of each site.
    shares
        Shape (site, time): one over the number of a site's counted years in each of those, and otherwise zero.
    """

    sizes: Floats
    shares: Floats

    @cached_property
    def basis(self) -> Floats:
        """The spline at the sites, shape (site, pattern)."""
        return self.basis_at(self.sizes)

    def basis_at(self, sizes: Floats) -> Floats:
        """The spline, with the patterns as a further axis.

        Standard normal coefficients make it a random walk from knot to knot. Over the table's sites it has a mean of
        zero, so that the year effect is still the typical site's, and an expected mean square of one.
        """
        return self._hats(sizes) @ self.at_knots

    @cached_property
    def at_knots(self) -> Floats:
        """The spline at the knots, shape (knot, pattern)."""
        walk = walk_basis(KNOTS)
        at_sites = self._hats(self.sizes) @ walk
        return (walk - at_sites.mean(axis=0)) / max(np.sqrt(at_sites.var(axis=0).sum()), 1e-6)

    @cached_property
    def segments(self) -> list[tuple[slice, Integers, Floats]]:
        """Each pair of neighbouring knots, the sites between them, and their weights on the two, as (site, 2)."""
        hats = self._hats(self.sizes)
        lower = np.minimum((hats > 0).argmax(axis=1), KNOTS - 2)
        members = [np.flatnonzero(lower == knot) for knot in range(KNOTS - 1)]
        return [(slice(knot, knot + 2), sites, hats[sites, knot : knot + 2]) for knot, sites in enumerate(members)]

    def in_patterns(self, among_knots: Floats) -> Floats:
        """From (knot, time, knot, time) to (pattern x time, pattern x time)."""
        rows = self.at_knots.shape[1] * among_knots.shape[1]
        left = np.tensordot(self.at_knots.T, among_knots, 1)
        return (self.at_knots.T @ left).reshape(rows, rows)

    def products(self, first: Floats, second: Floats) -> Floats:
        """The sum over the sites of the outer products of two (site, time) arrays, each times the basis."""
        times = first.shape[1]
        found = np.zeros((KNOTS, times, KNOTS, times))
        for knots, sites, weights in self.segments:
            own = row_products(weights, first[sites]).T @ row_products(weights, second[sites])
            found[knots, :, knots] += own.reshape(2, times, 2, times)
        return self.in_patterns(found)

    def at_cells(self, courses: Any) -> Any:
        """From courses as (..., pattern, time), in an array or a tensor, to the effect as (..., site, time)."""
        uncentred = self.basis @ courses
        return uncentred - (uncentred * self.shares).sum(axis=-1, keepdims=True)

    def gradient(self, by_cell: Floats, sites: Integers | slice = slice(None)) -> Floats:
        """The transpose of `at_cells`, site by site: from (site, time) to (site, pattern x time)."""
        centred = by_cell - self.shares[sites] * by_cell.sum(axis=1, keepdims=True)
        return row_products(self.basis[sites], centred)

    @cached_property
    def means(self) -> Floats:
        """Takes flattened courses to what is subtracted at each site, shape (site, pattern x time)."""
        return row_products(self.basis, self.shares)

    def _hats(self, sizes: Floats) -> Floats:
        """The linear B-splines on evenly spaced knots, with the knots as a further axis."""
        knots = np.linspace(self.sizes.min(), self.sizes.max() + 1e-3, KNOTS)
        return np.stack([np.interp(sizes, knots, hat) for hat in np.eye(KNOTS)], axis=-1)


def row_products(first: Floats, second: Floats) -> Floats:
    """The Kronecker product of each row of (n, a) with the same row of (n, b), shape (n, a x b)."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), first.shape[1] * second.shape[1])
