"""The hyperparameters theta, in coordinates where their prior is standard normal.

    theta[k] = F[k]^-1(Phi(z[k])),    F[k] the distribution function of its prior

A point is a vector z of such normal scores, shape (axis,). Where an SD could be zero, the posterior of its logarithm
has a long tail that no simple proposal covers. That of its normal score does not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesmon.core.priors import Prior
from bayesmon.counts.data import Floats
from bayesmon.counts.engine.fast.sites import SitePrior
from bayesmon.counts.model.effects import Draws, SharedEffects
from bayesmon.counts.priors import VARIANCE_PARAMETERS, Priors

_NO_DEPARTURES = 1e-6
_OF_SITES = ("site_sd", "site_year_sd", "rho", "spread_change")
_OF_COUNTS = ("phi", "power", "buffering", "empty_listed")
_GUESSES = {
    "site_sd": 1.4,
    "site_year_sd": 0.25,
    "rho": 0.85,
    "power": 1.3,
    "year_sd": 0.1,
    "smooth_sd": 0.02,
    "passing_sd": 0.1,
    "group_sd": 0.05,
    "size_sd": 0.04,
    "spread_change": 0.0,
    "empty_listed": 0.5,
    "buffering": 0.4,
    "observer_sd": 0.3,
    "spatial_sd": 0.8,
    "spatial_trend_sd": 0.02,
    "region_sd": 0.8,
    "region_trend_sd": 0.02,
}


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """One value of theta, with the normal prior that it gives the shared effects' coefficients, as (coefficient,)."""

    site: SitePrior
    phi: float
    power: float
    coefficient_mean: Floats
    coefficient_sd: Floats
    spread_change: float = 0.0
    empty_listed: float = 0.0
    buffering: float = 0.0
    observer_sd: float = 0.0

    def has_likelihood_of(self, other: "Hyperparameters") -> bool:
        """Whether counts depend on their qualities in the same way."""
        return (self.phi, self.power, self.buffering) == (other.phi, other.power, other.buffering)

    def has_prior_of(self, other: "Hyperparameters") -> bool:
        """Whether the qualities have the same prior."""
        names = "site", "spread_change", "observer_sd", "coefficient_sd"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def by_name(self) -> dict[str, float]:
        """The scalar ones, under the model's names."""
        others = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        return dict(zip(("site_sd", "site_year_sd", "rho"), self.site, strict=True)) | others


@dataclass(frozen=True, eq=False)
class HyperparameterSpace:
    """The map from normal scores to theta, for one model and its priors."""

    shared: SharedEffects
    priors: Priors

    @cached_property
    def names(self) -> list[str]:
        """The parameter along each axis; `group_sd` has one axis for each covariate.

        They are in the order in which a fit uses them, so a change in one leaves the work on the earlier ones as it is.
        """
        repeats = {"group_sd": len(self.shared.design.data.covariates)}
        ordered = dict.fromkeys([*_OF_SITES, "observer_sd", *_OF_COUNTS, *VARIANCE_PARAMETERS])
        return [name for name in ordered if name in self.priors for _ in range(repeats.get(name, 1))]

    def start(self) -> Floats:
        """A point from which to look for the mode.

        phi is a moment estimate from each site's successive counts. It errs on the high side, where the likelihood is
        nearest to log-concave.
        """
        design = self.shared.design
        counts = design.counts[design.fitted]
        site = design.visits[0][design.fitted]
        pairs = (counts[1:] + counts[:-1])[site[1:] == site[:-1]] / 2
        squares = np.diff(counts)[site[1:] == site[:-1]] ** 2 / 2
        power = design.power or _GUESSES["power"]
        guesses = _GUESSES | {"phi": max((squares - pairs).sum() / (1 + np.sum(pairs**power)) / 2, 0.3)}
        scores = [self.score(axis, guesses[name]) if name in guesses else 0 for axis, name in enumerate(self.names)]
        return np.clip(scores, -3, 4)

    def score(self, axis: int, value: float) -> float:
        """The normal score of a value along one axis, by interpolation: the inverse of `values`."""
        scores = np.linspace(-7, 7, 1401)
        return float(np.interp(value, quantiles(self.priors[self.names[axis]], scores), scores))

    def values(self, points: Floats) -> Floats:
        """From normal scores to the parameters' own scales, both (..., axis)."""
        return np.stack([quantiles(self.priors[name], points[..., i]) for i, name in enumerate(self.names)], axis=-1)

    def at(self, point: Floats) -> Hyperparameters:
        """Theta at one point. A parameter that the model lacks has the value that switches its term off."""
        values = self.values(point)
        named = dict(zip(self.names, values.tolist(), strict=True))
        scales = named | {"group_sd": values[np.array(self.names) == "group_sd"]}
        means = []
        sds = []
        for effect in self.shared.effects:
            if effect.scale is None:
                mean, sd = self.priors[effect.name].parameters
            else:
                mean = 0.0
                sd = self.shared.sds(effect, scales)
            means.append(np.full(effect.size, mean))
            sds.append(np.full(effect.size, sd))
        departures = max(named.get("site_year_sd", 0.0), _NO_DEPARTURES)
        site = named["site_sd"], departures, min(named.get("rho", 0.0), 1 - 1e-9)
        power = named.get("power", self.shared.design.power or 1.0)
        others = {name: named.get(name, 0.0) for name in ("spread_change", "empty_listed", "buffering", "observer_sd")}
        others["buffering"] = min(others["buffering"], 1 - 1e-6)
        return Hyperparameters(site, named.get("phi", 0.0), power, np.concatenate(means), np.concatenate(sds), **others)

    def variables(self, points: Floats) -> Draws:
        """The posterior's variables, from points as (draw, axis)."""
        values = self.values(points)
        names = np.array(self.names)
        return {
            name: (("covariate",), values[:, names == name]) if name == "group_sd" else ((), values[:, i])
            for i, name in enumerate(self.names)
        }


def quantiles(prior: Prior, scores: Floats) -> Floats:
    """The values that have these normal scores under a prior, accurate in both tails."""
    below = special.ndtr(scores)
    above = special.ndtr(-scores)
    first, *rest = prior.parameters
    match prior.family:
        case "Normal":
            return first + rest[0] * scores
        case "LogNormal":
            return np.exp(first + rest[0] * scores)
        case "HalfNormal":
            return first * np.sqrt(2) * np.where(scores < 0, special.erfinv(below), special.erfcinv(above))
        case "HalfStudentT":
            return -rest[0] * special.stdtrit(first, above / 2)
        case "Exponential":
            return -special.log_ndtr(-scores) / first
        case "Gamma":
            return np.where(scores < 0, special.gammaincinv(first, below), special.gammainccinv(first, above)) / rest[0]
        case "Beta":
            return special.betaincinv(first, rest[0], below)
        case _:
            return first + (rest[0] - first) * below
