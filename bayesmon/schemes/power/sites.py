"""Power for counts at many sites, by a normal approximation to the error of the yearly log totals.

Each count becomes a normal observation of its log mean, with the Fisher information of a negative binomial. That
gives a linear mixed model, in which the log total is linearised (the delta method)::

    information[i, t] = visits * mu / (1 + phi * mu**(power - 1))
    error of log total[t] = sum over sites of share[i, t] * error of log mu[i, t]

The totals are then analysed like any other series: see `detection`. For the region, the error also holds the sites'
own departures, which do not average out in a sample.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmon import limits
from bayesmon.counts.analysis import Counts
from bayesmon.counts.data.design import distances
from bayesmon.counts.data.sizes import SizeEffect
from bayesmon.counts.estimates.forecast import site_sensitivities
from bayesmon.counts.model.equations import departure_covariance, departure_sd, excess_dispersion
from bayesmon.schemes.power.detection import AnalysisPrior, linear_power, with_slope
from bayesmon.schemes.power.simulator import Effort, Outcomes, Simulator, walk_covariance, walks
from bayesmon.schemes.power.variation import Variation, joint_draws, normal_moments

_SCHEMES = 40
_PRIOR_DRAWS = 300
_VAGUE_SD = 5
_MOST_MATRIX_CELLS = 30_000_000
_FEW_ANIMALS = 30
_OWN_PRIORS = ("year_slope", "year_sd", "size_slope", "spread_change", "extrapolation_bias")
_DEFAULTS = {"site_sd": 1, "site_year_sd": 0.15, "rho": 0.7, "phi": 1}


class CountsSimulator(Simulator):
    axes = ("sites", "years")
    parameters = ("mean_count", "coverage", "process_sd", "spread_change", *_DEFAULTS)

    def __init__(self, variation: Variation) -> None:
        self.variation = variation
        self.scopes = ("sites",)
        means = None
        visits = None
        self.means = None
        self.visits = None
        self.weights = np.ones(1)
        if fit := variation.fit:
            variation.position([""])
            assert isinstance(fit.analysis, Counts)
            design = fit.analysis.fitter.design
            data = design.data
            means = fit.draws["expected"].to_numpy()[:, -3:].mean(axis=1) / design.unit
            visits = data.observed.sum(axis=2)
            if design.seasonal:  # a year's visits make one count, of the share of the season that they cover
                means *= visits[visits > 0].mean()
                visits = np.minimum(visits, 1)
            self.sites = len(data.sites)
            self.scopes = tuple(dict.fromkeys((fit.analysis.scope, "sites", "region")))
            self.weights = data.cell_weights.mean(axis=2)[:, -1]
            self.means = None if "site_sd" in variation.stated else means / means.mean()
            self.visits = None if "coverage" in variation.stated else visits
            if data.covariates or data.continuous or data.months or data.observers or data.effort is not None:
                variation.notices.append("Effects of groups, covariates, months, effort and observers count as known.")
        self.mean = variation.of("mean_count", None if means is None else means.mean())[0]
        self.coverage = variation.of("coverage", None if visits is None else (visits > 0).mean(), 0.7)[0]
        fitted = _last_year_parameters(variation)
        self.draws = [variation.of(name, fitted.get(name), value) for name, value in _DEFAULTS.items()]
        self.spread_change = variation.of("spread_change", None, 0)[0]
        self.draws.append(variation.of("process_sd", fitted.get("year_sd"), 0.05))
        estimated = variation.posterior("power", 0)
        power = variation.option("power", "auto")
        fixed = 1.0 if power == "auto" else power
        self.draws.append(np.atleast_1d(estimated if np.any(estimated) else fixed))
        template = pd.DataFrame({"site": list("aabb"), "year": [1, 2] * 2, "count": 1})
        chosen = {name: prior for name, prior in variation.chosen_priors().items() if name in _OWN_PRIORS}
        terms = {name: variation.option(name, True) for name in ("size_effect", "extrapolation_bias")}
        terms["changing_spread"] = variation.option("changing_spread", None)
        self.priors = Counts(template, **terms, priors=chosen | variation.priors).fitter.priors

    def outcomes(self, effort: Effort, probability: float, replicates: int, rng: np.random.Generator) -> Outcomes:
        """Draw 40 schemes, each with its own parameters and sites, and the replicates' yearly totals within each.

        Arrays of sites are (site, time), and covariances (time, time).
        """
        assert effort.sites
        times = effort.times
        each = math.ceil(replicates / _SCHEMES)
        cells = effort.sites * len(times) ** 2
        limits.refuse_above(_MOST_MATRIX_CELLS, cells, "Sites x years squared is {}", "Give fewer with --over.")
        notice = f"With under {_FEW_ANIMALS} animals counted a year, the figures for the fewest sites are rough."
        if effort.sites * self.mean * self.coverage < _FEW_ANIMALS and notice not in self.variation.notices:
            self.variation.notices.append(notice)
        drift, drift_sd = normal_moments(self.priors["year_slope"], "year_slope")
        year_sds = self.priors["year_sd"].draw(rng, _PRIOR_DRAWS)
        state = walk_covariance(year_sds, times, level_sd=_VAGUE_SD, drift_sd=drift_sd)
        spread_sd = normal_moments(self.priors.get("spread_change"), "spread_change")[1]
        size_sd = normal_moments(self.priors.get("size_slope"), "size_slope")[1]
        position = times / times[-1] - 0.5
        bias_sd = normal_moments(self.priors.get("extrapolation_bias"), "extrapolation_bias")[1]
        spread = np.exp(self.spread_change * times / times[-1])  # what multiplies the sites' effects in each year
        declared = np.zeros((2, _SCHEMES, each), dtype=bool)
        linear = []
        for scheme, parameters in enumerate(zip(*joint_draws(rng, _SCHEMES, *self.draws), strict=True)):
            site_sd, site_year_sd, rho, phi, year_sd, power = parameters
            means, weights, visits = self._sites(effort.sites, len(times), site_sd, rng)
            departures = departure_covariance(len(times), site_year_sd, rho) * np.outer(spread, spread)
            site_covariance = site_sd**2 * np.outer(spread, spread) + departures
            levels = np.outer(np.log(means) - np.log(means).mean(), spread)
            shares = softmax(levels + np.log(weights)[:, None], axis=0)
            without_trend = means.sum() * softmax(levels, axis=0)

            # Further unknowns: how far large and small sites part, and the extrapolation bias on each side
            size = SizeEffect(np.log(means), (visits > 0) / np.maximum((visits > 0).sum(axis=1, keepdims=True), 1))
            by_size = size.at_cells(size_sd * np.eye(size.basis.shape[1])[:, :, None] * position)
            size_columns = np.dstack([spread_sd * levels * position, *by_size])
            # The bias is taken to be as unsure as its prior: a back-test narrows it only in a large scheme.
            biases = bias_sd * spread * (shares * departure_sd(distances(visits > 0), site_year_sd, rho)).sum(axis=1)
            sampling = shares.T @ shares * departures if effort.scope == "region" else 0

            fluctuations = walks(year_sd, each, len(times), rng)
            noise = rng.standard_normal((each, len(times)))
            for case, slope in enumerate((effort.slope, 0)):
                expected = without_trend * np.exp(slope * times)
                information = visits * expected / (1 + excess_dispersion(expected, phi, power))
                error = _total_error(site_covariance, information, shares, size_columns) + biases.T @ biases + sampling
                observed = with_slope(fluctuations, slope) + noise @ np.linalg.cholesky(error).T
                chances = AnalysisPrior(state, error, drift).probability_of_decline(observed)
                declared[case, scheme] = effort.detected(chances, probability)
                if slope:
                    linear.append(linear_power(slope, error, probability))
        return Outcomes(declared[0].ravel(), declared[1].ravel(), float(np.mean(linear)))

    def _sites(self, count: int, times: int, sd: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Mean counts and weights, (site,), and visits, (site, time). A fit's sites keep their pattern of visits."""
        chosen = rng.integers(len(self.weights), size=count)
        means = rng.lognormal(-(sd**2) / 2, sd, count) if self.means is None else self.means[chosen]
        if self.visits is None:
            chance = rng.random((count, times))
            visits = (chance < self.coverage) | (chance == chance.min(axis=1, keepdims=True))
        else:
            visits = np.pad(self.visits[chosen], ((0, 0), (times, 0)), mode="symmetric")[:, -times:]
        return self.mean * means, self.weights[chosen], visits


def _last_year_parameters(variation: Variation) -> dict[str, np.ndarray]:
    """A fit's draws by name. SDs are those of the log counts in its last year, from which a new design starts."""
    if (fit := variation.fit) is None:
        return {}
    assert isinstance(fit.analysis, Counts)
    design = fit.analysis.fitter.design
    # The total's sensitivity to a change is that of the site of a typical animal.
    sensitivity = np.average(site_sensitivities(design, fit.draws), weights=fit.draws["expected"][:, -1] + 1e-100)
    spread = np.exp(np.asarray(variation.posterior("spread_change", 0)) / 2)
    factors = {"site_sd": spread, "site_year_sd": spread * sensitivity, "year_sd": sensitivity}
    return {name: np.asarray(variation.posterior(name, 0)) * factors.get(name, 1) for name in (*_DEFAULTS, "year_sd")}


def _total_error(own: np.ndarray, information: np.ndarray, shares: np.ndarray, size_columns: np.ndarray) -> np.ndarray:
    """The posterior covariance of the yearly log totals, (time, time), with a vague prior on the year effects.

    It is the prediction error of the linear mixed model: that of the shared effects, carried to the sites, plus each
    site's own given those.

    Parameters
    ----------
    own
        The prior covariance of a site's own effects, shape (time, time).
    information, shares
        The precision that the counts give each log mean, 0 in a gap; and its share of the total. Both (site, time).
    size_columns
        What one prior SD of each steady difference between large and small sites adds, (site, time, coefficient).
    """
    root = np.sqrt(information)
    identity = np.eye(len(own))
    outer = root[:, :, None] * root[:, None, :]
    precision = outer * np.linalg.inv(identity + outer * own)
    columns = np.concatenate([np.broadcast_to(identity, precision.shape), size_columns], axis=2)
    weighted = precision @ columns
    prior = np.diag(np.append(np.full(len(own), _VAGUE_SD**-2.0), np.ones(size_columns.shape[2])))
    shared = np.linalg.inv(np.tensordot(columns, weighted, ((0, 1), (0, 1))) + prior)
    unexplained = np.einsum("it,itc->tc", shares, columns - own @ weighted)
    sites = np.einsum("it,its,is->ts", shares, own - own @ precision @ own, shares)
    return unexplained @ shared @ unexplained.T + sites + 1e-12 * identity
