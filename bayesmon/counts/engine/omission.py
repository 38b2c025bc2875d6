"""The likelihood of a table from which sites with only zeros were left out.

A site with a positive count is always listed, and one with none with the chance `empty_listed`. Each site's likelihood
is divided by the chance that a site with its visits is listed::

    chance[i] = 1 - (1 - empty_listed) * E[exp(-sum over visits of rate * mu)],   rate = log(1 + odds) / odds

where `odds` is the variance beyond Poisson over the mean. Without this, late joiners in a decline look rich, because
the empty ones are missing. The expectation is a quadrature over the mean, in the site's visits, of its own effects and
its observers'; departures from that mean enter by their average effect. The buffering bends that mean exactly. For the
departures it is a straight line, through the count at which a typical site is about as often found as not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.engine.buffering import WIDTH, buffered, sensitivity, unbuffered
from bayesmon.counts.engine.effects import SharedEffects

type Array = Any
"""Of NumPy or of PyTensor, whichever is passed as `xp`."""

_SCORES = np.linspace(-5, 7, 41)
_LARGEST_LOG = 100.0


@dataclass(frozen=True, eq=False)
class Variation:
    """The parameters that the chance depends on, apart from the shared effects. `spread` has shape (time,)."""

    site_sd: Array
    site_year_sd: Array
    rho: Array
    spread: Array
    phi: Array | None
    power: Array
    empty_listed: Array
    buffering: Array = 0.0
    observer_sd: Array = 0.0


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log of the factor on the likelihood, with its gradient and minus its Hessian in the shared effects' rows."""

    value: float
    gradient: Floats
    precision: Floats


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The straight line that stands in for the buffering. `exposure` is each site's sum of rate times effort."""

    log_mean: Array
    buffering: Array
    knee: float
    exposure: Array

    @cached_property
    def quality(self) -> Array:
        return unbuffered(self.log_mean, self.buffering, self.knee)

    @cached_property
    def slope(self) -> Array:
        return sensitivity(self.log_mean, self.buffering, self.knee)

    def bent(self, xp: Any, straight: Array) -> tuple[Array, Array, Array]:
        """Sums of rate * mu as (site, point), moved from the line to the curve; and two derivatives of log on log."""
        quality = self.quality + (xp.log(straight / self.exposure + 1e-200) - self.log_mean) / self.slope
        above = quality - self.knee
        square = above**2 + WIDTH**2
        root = xp.sqrt(square)
        logs = xp.minimum(buffered(quality, self.buffering, self.knee), _LARGEST_LOG)
        bend = self.buffering / self.slope / root
        return self.exposure * xp.exp(logs), 1 / self.slope - bend * above, -(WIDTH**2) / self.slope * bend / square


@dataclass(frozen=True, eq=False)
class Omission:
    """The factor for one design. Arrays by site have only the sites with a fitted count."""

    shared: SharedEffects

    def log_factor(self, pt: Any, qualities: Array, spread: Array, variables: Mapping[str, Array]) -> Array:
        """As a PyTensor graph. `qualities` are those of the fitted visits, without the sites' and observers' own."""
        design, names = self.design, ("site_sd", "site_year_sd", "rho", "empty_listed", "buffering", "observer_sd")
        own = {name: pt.as_tensor(variables.get(name, 0.0), dtype="float64") for name in names}
        variation = Variation(
            spread=spread, phi=variables.get("phi"), power=variables.get("power", design.power), **own
        )
        rates, growth, weights, tangent = self._quadrature(pt, qualities, variation)
        expected = tangent.bent(pt, pt.zeros(self._visits.shape)[self._site, self.shared.time].inc(rates) @ growth)[0]
        kept = design.empty_sites * pt.log(variation.empty_listed) if design.empty_sites else 0.0
        return kept - pt.log(_chances(pt, expected, weights, variation.empty_listed)).sum()

    def expansion(self, rows: Floats, variation: Variation) -> Expansion:
        """The Hessian takes each visit's share of a site's chance to be the same at every point of the quadrature."""
        shared, design, listed = self.shared, self.design, variation.empty_listed
        loadings = shared.loadings(variation.spread)
        rates, growth, weights, tangent = self._quadrature(np, shared.at_visits(rows, variation.spread), variation)
        straight = design.by_cell(rates)[design.visited] @ growth
        (expected, first, second), steepness = tangent.bent(np, straight), tangent.slope
        chance = _chances(np, expected, weights, listed)
        unseen = weights * np.exp(-np.minimum(expected, _LARGEST_LOG)) * (expected < _LARGEST_LOG)
        unseen *= (1 - listed) / chance[:, None]
        value = special.xlogy(design.empty_sites, listed) - np.log(chance).sum()

        # The slope of the log chance in each visit's log mean, carried to the nodes and the local values
        slopes = rates * (unseen * first * expected / (straight + 1e-200) @ growth.T)[self._site, shared.time]
        by_cell, loaded = design.by_cell(slopes), slopes[:, None] * loadings
        with_nodes = np.stack([design.by_cell(column) for column in loaded.T], axis=1)
        local, among_locals = with_nodes.sum(axis=2), np.zeros((len(by_cell), *2 * loadings.shape[1:]))
        among_locals[design.visited] = np.add.reduceat(loaded[:, :, None] * loadings[:, None], self._starts)
        at_nodes = shared.at_nodes(by_cell)
        precision = shared.precision(np.diag(at_nodes), with_nodes, among_locals)

        whole, bend = by_cell.sum(axis=1)[design.visited] + 1e-100, np.zeros((len(by_cell), 1))
        curving = (unseen * expected * ((expected - 1) * first**2 + first - second)).sum(axis=1)
        bend[design.visited, 0] = np.sqrt(np.maximum(curving + whole**2, 0)) / whole
        bent_nodes, bent = shared.by_node(bend * by_cell), bend * shared.features * (local @ shared.owners.T)
        cross = bent_nodes.T @ bent
        precision -= np.block(
            [[np.zeros((len(cross),) * 2) + bent_nodes.T @ bent_nodes, cross], [cross.T, bent.T @ bent]]
        )
        return Expansion(value, -steepness * shared.gradient(at_nodes, local), steepness**2 * precision)

    def _quadrature(self, xp: Any, qualities: Array, variation: Variation) -> tuple[Array, Array, Array, _Tangent]:
        """`rates` by visit and `growth` (time, point), whose product is minus the log chance of a zero at each point
        if the buffering is straight; the points' `weights` (site, point); and that straight line.
        """
        size, number = self.design.shape[1], self._visits.sum(axis=1, keepdims=True)
        rate: Array = 1.0
        if variation.phi is not None:
            # The odds depend on the mean unless the power is 1. They are taken where a site is as often found as not.
            for _ in range(3):
                odds = variation.phi * (number[:, 0] * rate) ** (1 - variation.power)
                rate = xp.log1p(odds) / odds
        exposure = (rate * self._effort)[:, None]
        tangent = _Tangent(-xp.log(number[:, 0] * rate).mean(), variation.buffering, self.design.knee, exposure)
        log_means = tangent.log_mean + tangent.slope * (qualities - tangent.quality) + self._offset

        shares, rho, spread = self._visits / number, variation.rho, tangent.slope * variation.spread
        lags = abs(xp.arange(size)[:, None] - xp.arange(size))
        series = variation.site_year_sd**2 / (1 - rho**2) * rho**lags
        covariance = series - series.mean(axis=0) - series.mean(axis=0)[:, None] + series.mean()
        between = (shares @ covariance * shares).sum(axis=1)
        within = (shares * xp.diagonal(covariance)).sum(axis=1) - between
        within += variation.observer_sd**2 * (1 - self._one_observer)
        variance = variation.site_sd**2 + between + variation.observer_sd**2 * self._one_observer

        levels = xp.sqrt(variance.mean()) * _SCORES
        weights = xp.exp(-(levels**2) / (2 * variance[:, None]))
        log_means += (spread**2 / 2)[self.shared.time] * within[self._site]
        rates = xp.exp(xp.minimum(log_means, _LARGEST_LOG))
        rates = rates if variation.phi is None else rates * rate[self._site]
        growth = xp.exp(xp.minimum(spread[:, None] * levels, _LARGEST_LOG))
        return rates, growth, weights / weights.sum(axis=1, keepdims=True), tangent

    @property
    def design(self) -> Design:
        return self.shared.design

    @cached_property
    def _site(self) -> Any:
        return np.searchsorted(self.design.visited, self.shared.site)

    @cached_property
    def _offset(self) -> Floats:
        return self.design.offset[self.design.fitted]

    @cached_property
    def _effort(self) -> Floats:
        return np.bincount(self._site, np.exp(self._offset))

    @cached_property
    def _starts(self) -> Any:
        return np.searchsorted(self.shared.site, self.design.visited)

    @cached_property
    def _visits(self) -> Floats:
        return self.design.by_cell(np.ones(len(self._site)))[self.design.visited]

    @cached_property
    def _one_observer(self) -> Floats:
        """The chance that two of a site's visits had the same observer."""
        if (observers := self.design.data.observers) is None:
            return np.ones(len(self._visits))
        pairs = np.column_stack([self._site, observers.codes[self.design.visits][self.design.fitted]])
        pairs, number = np.unique(pairs, axis=0, return_counts=True)
        return np.bincount(pairs[:, 0], number**2) / self._visits.sum(axis=1) ** 2


def _chances(xp: Any, expected: Array, weights: Array, empty_listed: Array) -> Array:
    """That each site is in the table. `expected` is minus the log chance of only zeros, as (site, point)."""
    return empty_listed - (1 - empty_listed) * (weights * xp.expm1(-expected)).sum(axis=1)
