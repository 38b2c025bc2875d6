"""Power for counts at many sites.

A simulated scheme is reduced to the covariance of the errors in its yearly log totals, which follows from the count
model's variances in the normal approximation. The totals are then analysed like any other series.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmon import limits
from bayesmon.counts.analysis import Counts
from bayesmon.counts.data.design import distances
from bayesmon.counts.model.equations import drift_sd, sensitivity
from bayesmon.schemes.power.design import Design, Effort, Outcomes, walk_covariance, walks
from bayesmon.schemes.power.detection import FuturePrior, linear_power, with_slope
from bayesmon.schemes.power.variation import Variation, jointly, normal

_SCHEMES = 40
_PRIOR_DRAWS = 300
_VAGUE_SD = 5
_MOST_MATRIX_CELLS = 30_000_000
_FEW_ANIMALS = 30
_OWN_PRIORS = ("year_slope", "year_sd", "spread_change", "extrapolation_bias")
_DEFAULTS = {"site_sd": 1, "site_year_sd": 0.15, "rho": 0.7, "phi": 1}


class CountsDesign(Design):
    axes = ("sites", "years")
    parameters = ("mean_count", "coverage", "process_sd", "spread_change", *_DEFAULTS)

    def __init__(self, variation: Variation) -> None:
        self.variation = variation
        means = visits = None
        self.means, self.visits, self.weights = None, None, np.ones(1)
        if fit := variation.fit:
            variation.position([""])
            assert isinstance(fit.analysis, Counts)
            data = fit.analysis.fitter.data
            means = fit.draws["expected"].to_numpy()[:, -3:].mean(axis=1)
            means = means / fit.analysis.fitter.design.unit
            visits, self.sites = data.observed.sum(axis=2), len(data.sites)
            self.weights = data.cell_weights.mean(axis=2)[:, -1]
            self.means = None if "site_sd" in variation.stated else means / means.mean()
            self.visits = None if "coverage" in variation.stated else visits
            if data.covariates or data.continuous or data.months or data.observers or data.effort is not None:
                variation.notices.append("Effects of groups, covariates, months, effort and observers count as known.")
            if fit.analysis.scope == "region":
                variation.notices.append("This is the power for the sites' own trend. That for the region's is lower.")
        self.mean = variation.of("mean_count", None if means is None else means.mean())[0]
        self.coverage = variation.of("coverage", None if visits is None else (visits > 0).mean(), 0.7)[0]
        lately = _lately(variation)
        self.draws = [variation.of(name, lately.get(name), value) for name, value in _DEFAULTS.items()]
        self.spread_change = variation.of("spread_change", None, 0)[0]
        self.draws.append(variation.of("process_sd", lately.get("year_sd"), 0.05))
        estimated, power = variation.posterior("power", 0), variation.option("power", "auto")
        fixed = 1.0 if power == "auto" else power
        self.draws.append(np.atleast_1d(estimated if np.any(estimated) else fixed))
        template = pd.DataFrame({"site": list("aabb"), "year": [1, 2] * 2, "count": 1})
        chosen = {name: prior for name, prior in variation.chosen_priors().items() if name in _OWN_PRIORS}
        terms = {name: variation.option(name, True) for name in ("changing_spread", "extrapolation_bias")}
        self.priors = Counts(template, **terms, priors=chosen | variation.priors).fitter.priors

    def outcomes(self, effort: Effort, probability: float, replicates: int, rng: np.random.Generator) -> Outcomes:
        assert effort.sites
        times, each = effort.times, -(-replicates // _SCHEMES)
        cells = effort.sites * len(times) ** 2
        limits.refuse_above(_MOST_MATRIX_CELLS, cells, "Sites x years squared is {}", "Give fewer with --over.")
        notice = f"With under {_FEW_ANIMALS} animals counted a year, the figures for the fewest sites are rough."
        if effort.sites * self.mean * self.coverage < _FEW_ANIMALS and notice not in self.variation.notices:
            self.variation.notices.append(notice)
        drift, drift_prior_sd = normal(self.priors["year_slope"], "year_slope")
        year_sds = self.priors["year_sd"].draw(rng, _PRIOR_DRAWS)
        state = walk_covariance(year_sds, times, level_sd=_VAGUE_SD, drift_sd=drift_prior_sd)
        spread_sd = normal(self.priors.get("spread_change"), "spread_change")[1]
        bias_sd = normal(self.priors.get("extrapolation_bias"), "extrapolation_bias")[1]
        spread = np.exp(self.spread_change * times / times[-1])
        declared, linear = np.zeros((2, _SCHEMES, each), dtype=bool), []
        for scheme, parameters in enumerate(zip(*jointly(rng, _SCHEMES, *self.draws), strict=True)):
            site_sd, site_year_sd, rho, phi, year_sd, power = parameters
            means, weights, visits = self._sites(effort.sites, len(times), site_sd, rng)
            own = _site_covariance(len(times), site_sd, site_year_sd, rho) * np.outer(spread, spread)
            levels = np.outer(np.log(means) - np.log(means).mean(), spread)
            shares = softmax(levels + np.log(weights)[:, None], axis=0)
            steady = means.sum() * softmax(levels, axis=0)
            spreading = spread_sd * levels * (times / times[-1] - 0.5)
            # The bias is taken to be as unsure as its prior: a back-test narrows it only in a large scheme.
            biases = bias_sd * spread * (shares * drift_sd(distances(visits > 0), site_year_sd, rho)).sum(axis=1)
            fluctuations, noise = walks(year_sd, each, len(times), rng), rng.standard_normal((each, len(times)))
            for case, slope in enumerate((effort.slope, 0)):
                expected = steady * np.exp(slope * times)
                information = visits * expected / (1 + phi * expected ** (power - 1))
                error = _total_error(own, information, shares, spreading) + biases.T @ biases
                observed = with_slope(fluctuations, slope) + noise @ np.linalg.cholesky(error).T
                declared[case, scheme] = effort.detected(
                    FuturePrior(state, error, drift).decline(observed), probability
                )
                linear += [linear_power(slope, error, probability)] if slope else []
        return Outcomes(declared[0].ravel(), declared[1].ravel(), float(np.mean(linear)))

    def _sites(self, count: int, times: int, sd: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Mean counts, weights and visits in each year. A fit's sites are drawn with their own pattern of visits."""
        chosen = rng.integers(len(self.weights), size=count)
        means = rng.lognormal(-(sd**2) / 2, sd, count) if self.means is None else self.means[chosen]
        if self.visits is None:
            chance = rng.random((count, times))
            visits = (chance < self.coverage) | (chance == chance.min(axis=1, keepdims=True))
        else:
            visits = np.pad(self.visits[chosen], ((0, 0), (times, 0)), mode="symmetric")[:, -times:]
        return self.mean * means, self.weights[chosen], visits


def _lately(variation: Variation) -> dict[str, np.ndarray]:
    """A fit's parameters. SDs are those of the log counts in its last year, from which a new design starts."""
    if (fit := variation.fit) is None:
        return {}
    assert isinstance(fit.analysis, Counts)
    change, buffering = (np.asarray(variation.posterior(each, 0)) for each in ("spread_change", "buffering"))
    design, means = fit.analysis.fitter.design, fit.draws["expected"].to_numpy()[:, -1] + 1e-100
    # The total feels a change as the site of a typical animal does.
    felt = np.average(sensitivity(np.log(means / design.unit), buffering.mean(), design.knee), weights=means)
    spread = np.exp(change / 2)
    factors = {"site_sd": spread, "site_year_sd": spread * felt, "year_sd": felt}
    return {name: np.asarray(variation.posterior(name, 0)) * factors.get(name, 1) for name in (*_DEFAULTS, "year_sd")}


def _site_covariance(times: int, site_sd: float, site_year_sd: float, rho: float) -> np.ndarray:
    """Of one site's log values about the common trend: its level, and its centred AR(1) departures."""
    lags, centring = abs(np.subtract.outer(np.arange(times), np.arange(times))), np.eye(times) - 1 / times
    return site_sd**2 + centring @ (site_year_sd**2 / (1 - rho**2) * rho**lags) @ centring


def _total_error(own: np.ndarray, information: np.ndarray, shares: np.ndarray, spreading: np.ndarray) -> np.ndarray:
    """The posterior covariance of the yearly log totals, with a flat prior on the year effects.

    The last three are (site, time). `information` is the precision that the counts give each log mean, and 0 where
    there are none. `spreading` is what one prior SD of the unknown change in spread adds to it.
    """
    root, identity = np.sqrt(information), np.eye(len(own))
    outer = root[:, :, None] * root[:, None, :]
    precision = outer * np.linalg.inv(identity + outer * own)
    columns = np.concatenate([np.broadcast_to(identity, precision.shape), spreading[:, :, None]], axis=2)
    pulled = precision @ columns
    prior = np.diag(np.append(np.full(len(own), _VAGUE_SD**-2.0), 1))
    shared = np.linalg.inv(np.tensordot(columns, pulled, ((0, 1), (0, 1))) + prior)
    unexplained = np.einsum("it,itc->tc", shares, columns - own @ pulled)
    sites = np.einsum("it,its,is->ts", shares, own - own @ precision @ own, shares)
    return unexplained @ shared @ unexplained.T + sites + 1e-12 * identity
