"""Zero truncation by site: the likelihood of a table from which sites with only zeros were left out.

A site with a positive count is always listed, and one with none with the chance `empty_listed`. Each site's likelihood
is divided by the chance that a site with its visits is listed::

    chance[i] = 1 - (1 - empty_listed) * E[exp(-sum over visits of rate * mu)],   rate = log(1 + odds) / odds

where `odds` is the variance beyond Poisson over the mean. Without this, late joiners in a decline look rich, because
the empty ones are missing. The expectation is a quadrature over the mean, in the site's visits, of its own effects and
its observers'; departures from that mean enter by their average effect. The buffering is exact for that mean. For the
departures it is linearised, at the count at which a typical site is about as often found as not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.model.effects import SharedEffects
from bayesmon.counts.model.equations import (
    LARGEST_LOG,
    Array,
    buffered_log_mean,
    departure_covariance,
    excess_dispersion,
    quality_of,
    sensitivity,
)

_SCORES = np.linspace(-5, 7, 41)


@dataclass(frozen=True, eq=False)
class ListingParameters:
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
class Quadrature:
    """What the chances take from the `ListingParameters`. Arrays by site have only the sites with a fitted count.

    Under the linearised buffering, minus the log chance of a zero at a visit and point would be
    ``exp(slope * quality + log_rate) * growth``.

    Attributes
    ----------
    log_mean, quality, slope
        The tangent to the buffering: its point, and its slope.
    log_rates
        By visit.
    growth, weights
        By time and point, and by point and site.
    exposure
        Each site's sum of rate times effort.
    """

    log_mean: Array
    quality: Array
    slope: Array
    log_rates: Array
    growth: Array
    weights: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class Omission:
    """The factor for one design."""

    shared: SharedEffects

    def log_factor(self, pt: ModuleType, qualities: Array, spread: Array, variables: Mapping[str, Array]) -> Array:
        """The log of the factor on the likelihood, as a PyTensor scalar. `variables` has the hyperparameters by name.

        `qualities`, (fitted visit,), are without the sites' and observers' own effects, and `spread` is (time,).
        """
        design = self.design
        names = ("site_sd", "site_year_sd", "rho", "empty_listed", "buffering", "observer_sd")
        own = {name: pt.as_tensor(variables.get(name, 0.0), dtype="float64") for name in names}
        parameters = ListingParameters(
            spread=spread, phi=variables.get("phi"), power=variables.get("power", design.power), **own
        )
        rule = self.quadrature(pt, parameters)
        listed = parameters.empty_listed
        rates = pt.exp(pt.minimum(rule.slope * qualities + rule.log_rates, LARGEST_LOG))
        linearised = rule.growth.T @ pt.zeros(self._shares.shape)[self.shared.time, self.site].inc(rates)

        # From the tangent back to the curve
        quality = rule.quality + (pt.log(linearised / rule.exposure + 1e-200) - rule.log_mean) / rule.slope
        expected = rule.exposure * pt.exp(
            pt.minimum(buffered_log_mean(quality, parameters.buffering, design.knee), LARGEST_LOG)
        )
        chances = listed - (1 - listed) * (rule.weights * pt.expm1(-expected)).sum(axis=0)
        return (design.empty_sites * pt.log(listed) if design.empty_sites else 0.0) - pt.log(chances).sum()

    def quadrature(self, xp: ModuleType, parameters: ListingParameters) -> Quadrature:
        """The trapezoidal rule over a site's mean effect, on 41 points. `xp` is NumPy or `pytensor.tensor`."""
        visit_counts = self._visit_counts
        shares = self._shares
        rate: Array = np.ones(len(visit_counts))
        if parameters.phi is not None:
            # The odds depend on the mean unless the power is 1. They are taken where a site is as often found as not.
            for _ in range(1 if self.design.power == 1 else 3):
                odds = excess_dispersion(1 / (visit_counts * rate), parameters.phi, parameters.power)
                rate = xp.log1p(odds) / odds
        log_mean = -xp.log(visit_counts * rate).mean()
        link = (parameters.buffering, self.design.knee)
        quality = quality_of(log_mean, *link)
        slope = sensitivity(log_mean, *link)

        # The variance of a site's mean over its visits, and that of its visits around that mean
        covariance = departure_covariance(len(shares), parameters.site_year_sd, parameters.rho)
        between = (covariance @ shares * shares).sum(axis=0)
        within = xp.diagonal(covariance) @ shares - between + parameters.observer_sd**2 * (1 - self._one_observer)
        variance = parameters.site_sd**2 + between + parameters.observer_sd**2 * self._one_observer

        spread = slope * parameters.spread
        levels = xp.sqrt(variance.mean()) * _SCORES
        by_cell = log_mean - slope * quality + xp.log(rate) + (spread**2 / 2)[:, None] * within
        growth = xp.exp(xp.minimum(spread[:, None] * levels, LARGEST_LOG))
        weights = xp.exp((levels**2)[:, None] * (-0.5 / variance))
        log_rates = by_cell.ravel()[self.cell] + self._offset
        exposure = rate * self._effort
        return Quadrature(log_mean, quality, slope, log_rates, growth, weights / weights.sum(axis=0), exposure)

    @property
    def design(self) -> Design:
        return self.shared.design

    @cached_property
    def site(self) -> Integers:
        """The site of each fitted visit, numbered among the sites that have one."""
        return np.searchsorted(self.design.visited, self.shared.site)

    @cached_property
    def cell(self) -> Integers:
        """The position of each fitted visit in a flattened (time, such site) array."""
        return self.shared.time * len(self.design.visited) + self.site

    @cached_property
    def _offset(self) -> Floats:
        return self.design.offset[self.design.fitted]

    @cached_property
    def _effort(self) -> Floats:
        return np.bincount(self.site, np.exp(self._offset))

    @cached_property
    def _visit_counts(self) -> Floats:
        return np.bincount(self.site).astype(float)

    @cached_property
    def _shares(self) -> Floats:
        """The share of each site's visits that falls in each year, shape (time, site)."""
        times = self.design.shape[1]
        return np.bincount(self.cell, minlength=times * len(self._visit_counts)).reshape(times, -1) / self._visit_counts

    @cached_property
    def _one_observer(self) -> Floats:
        """The chance that two of a site's visits had the same observer."""
        if (observers := self.design.data.observers) is None:
            return np.ones(len(self._visit_counts))
        pairs = np.column_stack([self.site, observers.codes[self.design.visits][self.design.fitted]])
        pairs, visit_counts = np.unique(pairs, axis=0, return_counts=True)
        return np.bincount(pairs[:, 0], visit_counts**2) / self._visit_counts**2
