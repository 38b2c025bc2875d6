"""The collapsed form of the models of `model.py`: a Bayesian regression with AR(1) errors, mixed over patterns.

    y = mean + sd * effect * h + sd * ratio * sqrt(inflation) * AR(1) + sampling error

h is one of the patterns, and `ratio` is 1 in the baseline; the model of the baseline alone has no patterns. Given the
SDs, the correlation and h, the mean and the effect are conjugate normal. They and the choice of h are summed out of the
likelihood, and drawn exactly afterwards. With heavy tails, the inflations are latent variables.

Values are (draw, year), and V is their covariance given the mean and the effect.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmon.anomaly.data import Series
from bayesmon.anomaly.priors import INFLATION, ErrorStructure, Patterns
from bayesmon.core.draws import Arrays, arrays, by_chain
from bayesmon.core.priors import Prior
from bayesmon.core.sampling import Sampled, Sampling
from bayesmon.engines import choice, gaussian
from bayesmon.engines.collapsed import Collapsed, Unknown, Variables
from bayesmon.engines.metropolis import Schedule, accepted
from bayesmon.engines.totals import log_sum
from bayesmon.errors import InputError

_YEARS_A_MOVE = 3


class _Products(NamedTuple):
    """log|V|, and the products a'V^-1 b among 1, y and each pattern h. They are (draw,), or (draw, pattern) with h."""

    log_determinant: np.ndarray
    one_one: np.ndarray
    one_y: np.ndarray
    y_y: np.ndarray
    h_one: np.ndarray
    h_h: np.ndarray
    h_y: np.ndarray


class Conditional(NamedTuple):
    """The posterior of what is summed out, given the rest. Arrays are (draw, pattern), or (draw, 1) if alike for all.

    Attributes
    ----------
    log_joint
        The log of each pattern's chance times its marginal likelihood.
    shift, shift_sd
        The normal posterior of sd * effect, given the pattern.
    mean, mean_sd, mean_slope
        That of the mean, which moves by `mean_slope` times the shift that is drawn.
    """

    log_joint: np.ndarray
    shift: np.ndarray
    shift_sd: np.ndarray
    mean: np.ndarray
    mean_sd: np.ndarray
    mean_slope: np.ndarray


class AnomalyModel(Collapsed):
    """For a table of draws, each draw has a pair of chains to itself, as `Series.rows_for` shares them out."""

    schedule = Schedule(rounds=3, sweeps=60, ess=800)

    def __init__(
        self, series: Series, structure: ErrorStructure, priors: dict[str, Prior], patterns: Patterns | None = None
    ) -> None:
        self.series = series
        self.structure = structure
        self.priors = priors
        names = ["scaled_sd", *(["rho"] if structure.serial else []), *(["sd_ratio"] if patterns else [])]
        self.unknowns = [Unknown(name, priors[name]) for name in names]
        self.patterns = patterns or Patterns(np.zeros((1, len(series.times))), np.ones(1), Prior("Normal", 0, 1))
        if series.drawn:
            self.schedule = Schedule(chains=2 * len(series.values), rounds=3, ess=4 * len(series.values))

    @property
    def integrable(self) -> bool:
        return super().integrable and not self.series.drawn

    def log_likelihood(self, values: Arrays, latent: Arrays) -> np.ndarray:
        return log_sum(self.conditional(values | latent).log_joint)[:, None]

    def initial_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Even chains start low and odd ones high, so that a failure to forget the start shows."""
        high = np.arange(size) % 2
        points = np.quantile(self.prior_points(200, rng), [0.05, 0.95], axis=0)[high]
        # The reference prior on the SD is far too wide to start from.
        sd = self.unknowns[0]
        own = self._rows(size)[:, self.series.baseline].std(axis=1, ddof=1)
        guess = own * np.where(high, 2.5, 0.4)
        points[:, 0] = np.where(np.isfinite(sd.prior.logpdf(guess)), sd.unconstrained(guess), points[:, 0])
        return points + 0.1 * rng.standard_normal(points.shape)

    def initial_latent(self, size: int, rng: np.random.Generator) -> Arrays:
        """Chains with a low SD start with the outliers' variances inflated, and the others with none."""
        if not self.structure.student:
            return {}
        residuals = self._rows(size) - np.median(self._rows(size), axis=1, keepdims=True)
        robust_z = residuals / np.maximum(1.5 * np.median(abs(residuals), axis=1, keepdims=True), 1e-3)
        return {"inflation": np.where(np.arange(size)[:, None] % 2, 1, 0.5 + robust_z**2 / 4)}

    def draw_latent(
        self, values: Arrays, latent: Arrays, log_likelihood: np.ndarray, rng: np.random.Generator
    ) -> tuple[Arrays, np.ndarray]:
        """A random-walk Metropolis step in each year's log inflation, a few years at a time."""
        inflation = latent["inflation"]
        shape, scale = INFLATION
        order = rng.permutation(inflation.shape[1])
        for years in np.array_split(order, -(-len(order) // _YEARS_A_MOVE)):
            steps = rng.normal(0, 1, (len(inflation), len(years)))
            proposed = inflation.copy()
            proposed[:, years] *= np.exp(steps)
            log_prior_ratio = scale * (1 / inflation - 1 / proposed).sum(axis=1) - shape * steps.sum(axis=1)
            proposed_likelihood = self.log_likelihood(values, {"inflation": proposed})
            log_ratio = proposed_likelihood - log_likelihood + log_prior_ratio[:, None]
            taken = np.isfinite(proposed_likelihood) & accepted(log_ratio, rng)
            inflation = np.where(taken, proposed, inflation)
            log_likelihood = np.where(taken, proposed_likelihood, log_likelihood)
        return {"inflation": inflation}, log_likelihood

    def monitored(self, points: np.ndarray, latent: Arrays, log_likelihood: np.ndarray) -> np.ndarray:
        """Pairs of chains on different draws of the input differ for good reason, so each pair's gap is judged."""
        monitored = super().monitored(points, latent, log_likelihood)
        return monitored[::2] - monitored[1::2] if self.series.drawn else monitored

    def latent_variables(self, values: Arrays, latent: Arrays) -> Variables:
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
        given = self.conditional(draws)
        pattern = (given.log_joint + rng.gumbel(size=given.log_joint.shape)).argmax(axis=1)
        chosen = np.arange(size), pattern
        shift = rng.normal(given.shift[chosen], given.shift_sd[chosen])
        mean = rng.normal(given.mean[:, 0] + given.mean_slope[chosen] * shift, given.mean_sd[:, 0])
        added = {"scaled_mean": mean}
        if "sd_ratio" in draws:
            added |= {"effect": shift / draws["scaled_sd"], "pattern": pattern}
        return posterior.assign({name: by_chain(values, posterior) for name, values in added.items()})

    def conditional(self, draws: Arrays) -> Conditional:
        """By completing the square, first in the mean and then in the shift."""
        prior_mean, prior_sd = self.priors["scaled_mean"].parameters
        y = self._rows(len(draws["scaled_sd"])) - prior_mean
        parts = [
            self._products({name: array[some] for name, array in draws.items()}, y[some])
            for some in gaussian.chunks(len(y), len(self.series.times))
        ]
        products = _Products(*map(np.concatenate, zip(*parts, strict=True)))

        mean_precision = products.one_one[:, None] + prior_sd**-2
        mean = products.one_y[:, None] / mean_precision
        mean_slope = -products.h_one / mean_precision
        deviance = (products.log_determinant + products.y_y)[:, None] + np.log(mean_precision)
        deviance -= mean_precision * mean**2

        shift_mean, shift_sd = (each * draws["scaled_sd"][:, None] for each in self.patterns.effect.parameters)
        precision = products.h_h + products.h_one * mean_slope + shift_sd**-2
        shift = (products.h_y - products.h_one * mean + shift_mean / shift_sd**2) / precision
        deviance = deviance + np.log(precision * shift_sd**2) - precision * shift**2 + (shift_mean / shift_sd) ** 2
        log_joint = np.log(self.patterns.chances) - deviance / 2
        return Conditional(log_joint, shift, precision**-0.5, prior_mean + mean, mean_precision**-0.5, mean_slope)

    def _rows(self, size: int) -> np.ndarray:
        """The values that each of so many draws or chains is fitted to."""
        return self.series.values[self.series.rows_for(size)]

    def _products(self, draws: Arrays, y: np.ndarray) -> _Products:
        """The `_Products` under each draw's covariance. The filter would serve without errors too, but is slower."""
        series = self.series
        shapes = self.patterns.shapes
        sd = draws["scaled_sd"][:, None] * np.sqrt(draws.get("inflation", np.ones(len(series.times))))
        if "sd_ratio" in draws:
            sd = sd * np.where(series.baseline, 1, draws["sd_ratio"][:, None])
        correlation = draws.get("rho", np.zeros(len(y)))[:, None] ** np.diff(series.times)
        if series.error.any():
            return _filtered_products(sd, correlation, series.error, y, shapes)
        return _tridiagonal_products(sd, correlation, y, shapes)


def _tridiagonal_products(sd: np.ndarray, correlation: np.ndarray, y: np.ndarray, shapes: np.ndarray) -> _Products:
    """An AR(1) seen exactly, so V^-1 is tridiagonal.

    `sd` is (draw, year), `correlation` that of successive values, (draw, year - 1), and `shapes` (pattern, year).
    """
    innovation_variance = 1 - correlation**2
    excess = correlation**2 / innovation_variance
    diagonal = np.ones_like(sd)
    diagonal[:, 1:] += excess
    diagonal[:, :-1] += excess
    diagonal /= sd**2
    off_diagonal = -correlation / (innovation_variance * sd[:, 1:] * sd[:, :-1])

    def times_precision(values: np.ndarray) -> np.ndarray:
        product = diagonal * values
        product[:, 1:] += off_diagonal * values[:, :-1]
        product[:, :-1] += off_diagonal * values[:, 1:]
        return product

    by_one = times_precision(np.ones_like(y))
    by_y = times_precision(y)
    return _Products(
        log_determinant=2 * np.log(sd).sum(axis=1) + np.log(innovation_variance).sum(axis=1),
        one_one=by_one.sum(axis=1),
        one_y=by_y.sum(axis=1),
        y_y=(by_y * y).sum(axis=1),
        h_one=by_one @ shapes.T,
        h_h=diagonal @ shapes.T**2 + 2 * off_diagonal @ (shapes[:, 1:] * shapes[:, :-1]).T,
        h_y=by_y @ shapes.T,
    )


def _filtered_products(
    sd: np.ndarray, correlation: np.ndarray, error: np.ndarray, y: np.ndarray, shapes: np.ndarray
) -> _Products:
    """An AR(1) seen with errors of SD `error`, (year,). The other arguments are as for `_tridiagonal_products`.

    A scalar Kalman filter turns 1, y and every pattern into standardised innovations, (year, column, draw). The plain
    products of those are the products under V^-1.
    """
    columns = np.empty((len(error), 2 + len(shapes), len(y)))
    columns[:, 0] = 1
    columns[:, 1] = y.T
    columns[:, 2:] = shapes.T[:, :, None]
    state = np.zeros(columns.shape[1:])
    variance = np.ones(len(y))
    log_determinant = np.zeros(len(y))
    for t in range(len(error)):
        if t:
            state *= correlation[:, t - 1]
            variance = 1 - correlation[:, t - 1] ** 2 * (1 - variance)
        total = sd[:, t] ** 2 * variance + error[t] ** 2
        columns[t] = (columns[t] - sd[:, t] * state) * total**-0.5
        state += columns[t] * (sd[:, t] * variance * total**-0.5)
        variance = variance * error[t] ** 2 / total
        log_determinant += np.log(total)
    by_one, by_y = (np.einsum("tcd,td->dc", columns, columns[:, i]) for i in (0, 1))
    h_h = np.einsum("tcd,tcd->dc", columns[:, 2:], columns[:, 2:])
    return _Products(log_determinant, by_one[:, 0], by_one[:, 1], by_y[:, 1], by_one[:, 2:], h_h, by_y[:, 2:])
