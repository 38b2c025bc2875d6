"""The models of `model.py` for the fast engine. Both are

    value = mean + sd * effect * pattern + sd * ratio * sqrt(inflation) * AR(1) + sampling error,

with `ratio` 1 in the baseline; that of the baseline alone has no patterns. The mean, the effect and the choice of
pattern are summed out of the density and drawn exactly afterwards. With heavy tails, the inflations are latent numbers.
"""

import dataclasses

import numpy as np
import xarray as xr

from bayesmon.anomaly.data import Series
from bayesmon.anomaly.priors import INFLATION, ErrorStructure, Patterns
from bayesmon.core.draws import Arrays, arrays, by_chain
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, gaussian
from bayesmon.engines.collapsed import Collapsed, Unknown
from bayesmon.engines.metropolis import Schedule, accepted
from bayesmon.engines.totals import log_sum
from bayesmon.errors import InputError

_YEARS_A_MOVE = 3


class AnomalyModel(Collapsed):
    """For a table of draws, each draw has a pair of walkers to itself, as `Series.rows_for` shares them out."""

    schedule = Schedule(rounds=3, sweeps=60, ess=800)

    def __init__(
        self, series: Series, structure: ErrorStructure, priors: dict[str, Prior], patterns: Patterns | None = None
    ) -> None:
        self.series, self.structure, self.priors = series, structure, priors
        names = ["scaled_sd", *(["rho"] if structure.serial else []), *(["sd_ratio"] if patterns else [])]
        self.unknowns = [Unknown(name, priors[name]) for name in names]
        self.patterns = patterns or Patterns(np.zeros((1, len(series.times))), np.ones(1), Prior("Normal", 0, 1))
        if series.drawn:
            self.schedule = Schedule(chains=2 * len(series.values), rounds=3, ess=4 * len(series.values))

    @property
    def integrable(self) -> bool:
        return super().integrable and not self.series.drawn

    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        return log_sum(self.conditional(values | latent)[0])[:, None]

    def initial_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Even walkers start low and odd ones high, so that a failure to forget the start shows."""
        high = np.arange(size) % 2
        points = np.quantile(self.prior_points(200, rng), [0.05, 0.95], axis=0)[high]
        # The reference prior on the SD is far too wide to start from.
        sd, own = self.unknowns[0], self._rows(size)[:, self.series.baseline].std(axis=1, ddof=1)
        guess = own * np.where(high, 2.5, 0.4)
        points[:, 0] = np.where(np.isfinite(sd.prior.logpdf(guess)), sd.unconstrained(guess), points[:, 0])
        return points + 0.1 * rng.standard_normal(points.shape)

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        """Walkers with a low SD start by blaming the wild years, and the others by blaming none."""
        if not self.structure.student:
            return {}
        wild = self._rows(size) - np.median(self._rows(size), axis=1, keepdims=True)
        wild = wild / np.maximum(1.5 * np.median(abs(wild), axis=1, keepdims=True), 1e-3)
        return {"inflation": np.where(np.arange(size)[:, None] % 2, 1, 0.5 + wild**2 / 4)}

    def draw_latent(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """A random step in each year's log inflation, a few years at a time."""
        inflation, (shape, scale) = latent["inflation"], INFLATION
        order = rng.permutation(inflation.shape[1])
        for years in np.array_split(order, -(-len(order) // _YEARS_A_MOVE)):
            steps, proposed = rng.normal(0, 1, (len(inflation), len(years))), inflation.copy()
            proposed[:, years] *= np.exp(steps)
            prior_gain = scale * (1 / inflation - 1 / proposed).sum(axis=1) - shape * steps.sum(axis=1)
            theirs = self.log_likelihood(values, {"inflation": proposed})
            taken = np.isfinite(theirs) & accepted(theirs - log_likelihood + prior_gain[:, None], rng)
            inflation, log_likelihood = np.where(taken, proposed, inflation), np.where(taken, theirs, log_likelihood)
        return {"inflation": inflation}, log_likelihood

    def monitored(self, points: np.ndarray, latent: Arrays, by_block: np.ndarray) -> np.ndarray:
        """Pairs of walkers on different draws of the input differ for good reason, so each pair's gap is judged."""
        watched = super().monitored(points, latent, by_block)
        return watched[::2] - watched[1::2] if self.series.drawn else watched

    def latent_variables(self, values: Arrays, latent: Arrays) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {name: (("year",), array) for name, array in latent.items()}

    def sample(self, sampling: Sampling) -> Sampled:
        """By the fast engine, whatever was asked for: NUTS has no form of the patterns or of a table of draws."""

        def broke_down() -> Sampled:
            raise InputError("The model could not be fitted. Look for extreme values, and priors that rule them out.")

        fast = dataclasses.replace(sampling, engine="fast")
        sampled = choice.choose(fast, choice.collapsed_routes(self, fast), broke_down)
        return dataclasses.replace(sampled, posterior=self.complete(sampled.posterior, sampling.rng("states")))

    def complete(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Add the mean and, if there are patterns, the choice among them and its `effect` in SDs."""
        draws = arrays(posterior)
        size = len(draws["scaled_sd"])
        log_densities, effect, precision, weight, pull, overlap = self.conditional(draws)
        pattern = (log_densities + rng.gumbel(size=log_densities.shape)).argmax(axis=1)
        chosen = np.arange(size), pattern
        shift = rng.normal(effect[chosen], precision[chosen] ** -0.5)
        mean = rng.normal((pull - overlap[chosen] * shift) / weight, weight**-0.5)
        added = {"scaled_mean": mean + self.priors["scaled_mean"].parameters[0]}
        if "sd_ratio" in draws:
            added |= {"effect": shift / draws["scaled_sd"], "pattern": pattern}
        return posterior.assign({name: by_chain(values, posterior) for name, values in added.items()})

    def conditional(self, draws: Arrays) -> tuple[np.ndarray, ...]:
        """Each pattern's log probability, then the terms of the normal posteriors of its size and of the mean."""
        centre, width = self.priors["scaled_mean"].parameters
        y = self._rows(len(draws["scaled_sd"])) - centre
        parts = [
            self._products({name: array[some] for name, array in draws.items()}, y[some])
            for some in gaussian.chunks(len(y), len(self.series.times))
        ]
        log_det, ones, pull, squares, overlap, own, fit = map(np.concatenate, zip(*parts, strict=True))
        weight = ones + width**-2
        sd = draws["scaled_sd"][:, None]
        expected, variance = self.patterns.effect.parameters[0] * sd, (self.patterns.effect.parameters[1] * sd) ** 2
        precision = own - overlap**2 / weight[:, None] + 1 / variance
        linear = fit - overlap * (pull / weight)[:, None] + expected / variance
        shared = log_det + np.log(weight) + squares - pull**2 / weight
        deviance = shared[:, None] + np.log(precision * variance) - linear**2 / precision + expected**2 / variance
        return np.log(self.patterns.chances) - deviance / 2, linear / precision, precision, weight, pull, overlap

    def _rows(self, size: int) -> np.ndarray:
        return self.series.values[self.series.rows_for(size)]

    def _products(self, draws: Arrays, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """log|V|, and 1'1, 1'y, y'y, h'1, h'h and h'y through the inverse of the covariance V, for each pattern h."""
        series, shapes = self.series, self.patterns.shapes
        spread = draws["scaled_sd"][:, None] * np.sqrt(draws.get("inflation", np.ones(len(series.times))))
        if "sd_ratio" in draws:
            spread = spread * np.where(series.baseline, 1, draws["sd_ratio"][:, None])
        if "rho" not in draws:
            p = 1 / (spread**2 + series.error**2)
            sums = [-np.log(p), p, p * y, p * y**2]
            return *(term.sum(axis=1) for term in sums), p @ shapes.T, p @ shapes.T**2, (p * y) @ shapes.T

        if not series.error.any():
            return _markov_products(spread, draws["rho"][:, None] ** np.diff(series.times), y, shapes)

        # A Kalman filter turns 1, y and every pattern into independent errors of prediction.
        errors = np.empty((len(series.times), 2 + len(shapes), len(y)))
        errors[:, 0], errors[:, 1], errors[:, 2:] = 1, y.T, shapes.T[:, :, None]
        state, variance, log_det = np.zeros(errors.shape[1:]), np.ones(len(y)), np.zeros(len(y))
        for t, gap in enumerate(np.diff(series.times, prepend=series.times[0])):
            kept = draws["rho"] ** gap
            state *= kept
            variance = kept**2 * variance + 1 - kept**2
            total = spread[:, t] ** 2 * variance + series.error[t] ** 2
            errors[t] = (errors[t] - spread[:, t] * state) * total**-0.5
            state += errors[t] * (spread[:, t] * variance * total**-0.5)
            variance = variance * series.error[t] ** 2 / total
            log_det += np.log(total)
        by_one, by_y = (np.einsum("tkw,tw->wk", errors, errors[:, i]) for i in (0, 1))
        own = np.einsum("tkw,tkw->wk", errors[:, 2:], errors[:, 2:])
        return log_det, by_one[:, 0], by_one[:, 1], by_y[:, 1], by_one[:, 2:], own, by_y[:, 2:]


def _markov_products(spread: np.ndarray, kept: np.ndarray, y: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, ...]:
    """`AnomalyModel._products` for exact values, whose precision matrix is tridiagonal.

    `spread` (walker, year) holds the SDs, and `kept` (walker, year - 1) the correlations of successive values.
    """
    fresh = 1 - kept**2
    excess = kept**2 / fresh
    diagonal = np.ones_like(spread)
    diagonal[:, 1:] += excess
    diagonal[:, :-1] += excess
    diagonal /= spread**2
    beside = -kept / (fresh * spread[:, 1:] * spread[:, :-1])

    def times_precision(values: np.ndarray) -> np.ndarray:
        product = diagonal * values
        product[:, 1:] += beside * values[:, :-1]
        product[:, :-1] += beside * values[:, 1:]
        return product

    by_one, by_y = times_precision(np.ones_like(y)), times_precision(y)
    log_det = 2 * np.log(spread).sum(axis=1) + np.log(fresh).sum(axis=1)
    own = diagonal @ shapes.T**2 + 2 * beside @ (shapes[:, 1:] * shapes[:, :-1]).T
    sums = by_one.sum(axis=1), by_y.sum(axis=1), (by_y * y).sum(axis=1)
    return log_det, *sums, by_one @ shapes.T, own, by_y @ shapes.T
