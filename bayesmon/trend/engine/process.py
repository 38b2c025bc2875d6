"""Gaussian process regression for one stock (Rasmussen and Williams 2006, chapter 2), given the hyperparameters.

    log N(t) = centre + level + drift (t - origin) + g(t) + step_size h(t),    g ~ GP(0, amplitude^2 k)
    log estimate = log N(date) + effects . covariates + error

The line's coefficients are normal, so they are part of the covariance. A date has an estimate; the times are the dates
and the years between them. Arrays are (draw, date) or (draw, time). One named `gp` is (draw, 2 time), and holds g and
its derivative per length scale in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, by_chain, flat
from bayesmon.core.drivers import Terms
from bayesmon.core.observation import prior_inflation
from bayesmon.core.priors import Prior
from bayesmon.engines import gaussian
from bayesmon.trend.data.stocks import Stock
from bayesmon.trend.engine import kernels
from bayesmon.trend.engine.kernels import JITTER, Kernel
from bayesmon.trend.engine.steps import Steps

TOTAL = "total_"
"""Begins the names of the variables that belong to the total over stocks."""
LONG_SERIES = 50
"""Beyond this many dates, several draws share each value of the hyperparameters, and with it their matrices."""
_CACHE_SIZED = 4
"""Chunks of a few megabytes are quicker than the largest that memory allows."""


@dataclass(frozen=True, eq=False)
class Process:
    """One stock's model. The methods take draws of this stock alone, with no group dimension."""

    stock: Stock
    kernel: Kernel
    priors: dict[str, Prior]
    student: bool
    is_total: bool = False
    terms: Terms = Terms()  # noqa: RUF009 - a tuple

    @property
    def hyperparameters(self) -> list[str]:
        return [name for name in ("amplitude", "length_scale", "extra_sd", "error_sd") if name in self.priors]

    @property
    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior means and SDs of the level, the drift and the terms' effects."""
        drift = self.priors["drift"].parameters if "drift" in self.priors else (0, 0)
        effects = [self.priors["term_effect"].parameters for _ in self.terms]
        means, sds = np.array([self.priors["level"].parameters, drift, *effects]).T
        return means, sds

    def design(self, times: np.ndarray) -> np.ndarray:
        """What the level and the drift are multiplied by, as (time, 2)."""
        return np.column_stack([np.ones(len(times)), times - self.stock.origin])

    @cached_property
    def estimate_design(self) -> np.ndarray:
        """What the level, the drift and each effect are multiplied by in the estimates, as (date, coefficient)."""
        return np.hstack([self.design(self.stock.dates), self.terms.covariates(self.stock.dates).T])

    def expected(self, draws: xr.Dataset) -> np.ndarray:
        """The log estimates without their errors, as (draw, date)."""
        log_abundance = flat(draws["log_abundance"])[:, self.stock.positions]
        return (
            log_abundance + flat(draws["term_effect"]) @ self.estimate_design[:, 2:].T if self.terms else log_abundance
        )

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.stock.dates, self.priors.get("step_size"))

    @cached_property
    def residuals(self) -> np.ndarray:
        """The log estimates less the prior mean of the line."""
        return self.stock.log - self.stock.centre - self.estimate_design @ self.line[0]

    def variance_given(self, values: Arrays, inflation: np.ndarray | float) -> np.ndarray:
        """The errors' variance, (draw, date): stated plus estimated, times any Student-t `inflation`."""
        estimated = values.get("extra_sd", values.get("error_sd", 0 * values["amplitude"]))
        return (self.stock.log_sd**2 + estimated[:, None] ** 2) * inflation + JITTER

    def error_variance(self, draws: xr.Dataset) -> np.ndarray:
        """The errors' variance in these draws, with any Student-t inflation that they have, as (draw, date)."""
        inflation = flat(draws["error_inflation"])[:, self.stock.positions] if "error_inflation" in draws else 1
        return self.variance_given(self._values(draws), inflation)

    def whitenings(self, values: Arrays, errors: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """For each batch of draws: its slice, and the inverse Cholesky factors of the estimates' covariance.

        `errors` are their variances. The covariance leaves out any step. A batch may share one factor.
        """
        level_sd, drift_sd = self.line[1][:2]
        of_terms = self.estimate_design[:, 2:] * self.line[1][2:]
        elapsed = self.stock.dates - self.stock.origin
        diagonal = np.arange(len(self.stock.dates))
        for some, distinct in _batches(len(elapsed), values["amplitude"], values["length_scale"], errors):
            amplitude = values["amplitude"][distinct]
            length_scale = values["length_scale"][distinct]
            covariance = kernels.covariance(
                elapsed, amplitude, length_scale, drift_sd=drift_sd, level_sd=level_sd, kernel=self.kernel
            )
            if self.terms:
                covariance += of_terms @ of_terms.T
            covariance[:, diagonal, diagonal] += errors[distinct]
            yield some, gaussian.whitening(covariance)

    def marginal(self, draws: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The residuals less each draw's step, and their whitening matrices, for one batch of draws after another."""
        residuals = (
            self.residuals - self.shortfall(draws) - self._scaled_by_step(draws, self.steps.shapes(self.stock.dates))
        )
        for some, whitening in self.whitenings(self._values(draws), self.error_variance(draws)):
            yield residuals[some], whitening

    def shortfall(self, draws: xr.Dataset) -> np.ndarray:
        """How far each zero's log estimate lies below its limit, as (draw, date); 0 for the other estimates."""
        if "shortfall" in draws:
            return flat(draws["shortfall"])[:, self.stock.positions]
        return np.zeros((draws.sizes["chain"] * draws.sizes["draw"], len(self.stock.dates)))

    def prior_draws(self, size: int, rng: np.random.Generator) -> xr.Dataset:
        """Hyperparameters and states from the priors, in the shape of a posterior with one chain."""
        drawn = {name: (("chain", "draw"), self.priors[name].draw(rng, (1, size))) for name in self.hyperparameters}
        draws = xr.Dataset(drawn, {"chain": [0], "draw": range(size)})
        if self.student:
            inflation = prior_inflation((1, size, self.stock.slots), rng)
            draws["error_inflation"] = (("chain", "draw", "slot"), inflation)
        return self.complete(draws, rng, conditioned=False)

    def complete(self, draws: xr.Dataset, rng: np.random.Generator, *, conditioned: bool = True) -> xr.Dataset:
        """Add the line, any step, the log abundance and its derivative to draws of the hyperparameters.

        By Matheron's rule, state = prior draw + Cov(state, y) Cov(y)^-1 (y - estimates simulated from the prior draw).
        If not `conditioned`, the prior draw is left as it is.
        """
        stock = self.stock
        means, sds = self.line
        draws = self._by_time(draws.drop_vars("below_limit", errors="ignore"))
        if "step_size" in self.priors:
            draws = self._with_step(draws, rng, conditioned)
        amplitude = flat(draws["amplitude"])[:, None]
        length_scale = flat(draws["length_scale"])
        errors = self.error_variance(draws)
        size = len(errors)
        at_dates = 2 * stock.positions
        design = self.estimate_design
        line = means + sds * rng.standard_normal((size, len(means)))
        gp = rng.standard_normal((size, 2 * len(stock.times)))
        noise = np.sqrt(errors) * rng.standard_normal(errors.shape)
        unstepped = stock.log - self.shortfall(draws) - stock.centre
        unstepped -= self._scaled_by_step(draws, self.steps.shapes(stock.dates))
        for some, distinct in _batches(gp.shape[1], amplitude, length_scale, errors):
            joint = kernels.with_derivative(self.kernel, stock.times, length_scale[distinct])
            gp[some] = amplitude[some] * np.matvec(np.linalg.cholesky(joint), gp[some])
            if conditioned:
                cross_covariance = amplitude[distinct, None] ** 2 * joint[:, at_dates]
                covariance = cross_covariance[:, :, at_dates] + design * sds**2 @ design.T
                covariance += errors[distinct, None] * np.eye(len(at_dates))
                whitening = gaussian.whitening(covariance)
                unexplained = unstepped[some] - line[some] @ design.T - gp[some][:, at_dates] - noise[some]
                weights = np.vecmat(np.matvec(whitening, unexplained), whitening)
                gp[some] += np.vecmat(weights, cross_covariance)
                line[some] += weights @ design * sds**2
        draws = draws.assign(level=by_chain(line[:, 0], draws))
        if "drift" in self.priors:
            draws = draws.assign(drift=by_chain(line[:, 1], draws))
        if self.terms:
            draws = draws.assign_coords(term=self.terms.names).assign(term_effect=by_chain(line[:, 2:], draws, "term"))
        return draws.assign(self._states(draws, stock.times, gp, *self._step_effect(draws)))

    def extend(self, draws: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        """Each draw carried on from its own past, a year at a time after the last date."""
        future = self.stock.last + np.arange(1, years + 1)
        ahead = self._beyond(draws, future, -1, rng)
        longer = draws.reindex(time=np.append(self.stock.times, future))
        return longer.assign({name: xr.Variable.concat([draws[name].variable, ahead[name]], "time") for name in ahead})

    def before(self, draws: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        """The log abundance and slope in so many years before the first date."""
        earlier = self.stock.times[0] - np.arange(1, years + 1)
        return xr.Dataset(self._beyond(draws, earlier, 0, rng), {"time": earlier}).isel(time=slice(None, None, -1))

    def _beyond(
        self, draws: xr.Dataset, times: np.ndarray, end: int, rng: np.random.Generator
    ) -> dict[str, xr.Variable]:
        """The states at times that lead away from the first (`end` 0) or the last (`end` -1) of the stock's.

        The process is drawn given its known values and derivatives. With L the Cholesky factor of the known and new
        states, the known ones are solved for their standard normals, and L times those and fresh ones gives the new.
        """
        # Under the default kernel the value and derivative at the end hold all that the series says about the rest.
        # A total is no path of the process, and a smoother kernel would magnify its every wrinkle without bound.
        known = [end] if self.kernel == "matern32" or self.is_total else slice(None)
        past = self.stock.times[known]
        step, step_slope = self._step_effect(draws)
        amplitude = flat(draws["amplitude"])[:, None]
        length_scale = flat(draws["length_scale"])
        line = _line(draws)
        values = (flat(draws["log_abundance"]) - step)[:, known] - self.stock.centre - line @ self.design(past).T
        derivatives = ((flat(draws["slope"]) - step_slope)[:, known] - line[:, 1:]) * length_scale[:, None]
        known_gp = np.stack([values, derivatives], axis=2).reshape(len(line), -1) / amplitude
        gp = rng.standard_normal((2 * len(times), len(line))).T
        split = known_gp.shape[1]
        for some, distinct in _batches(split + 2 * len(times), length_scale):
            joint = kernels.with_derivative(self.kernel, np.append(past, times), length_scale[distinct])
            factor = np.linalg.cholesky(joint)
            shocks = np.hstack([gaussian.solve(factor[:, :split, :split], known_gp[some]), gp[some]])
            gp[some] = amplitude[some] * np.matvec(factor[:, split:], shocks)
        new_steps = self.steps.future(np.ptp(self.stock.dates), len(times), len(line), rng.spawn(1)[0])
        step = step[:, [end]] + new_steps.cumsum(axis=1)
        return self._states(draws, times, gp, step, new_steps if end else -new_steps)

    def _states(
        self, draws: xr.Dataset, times: np.ndarray, gp: np.ndarray, step: np.ndarray, step_slope: np.ndarray
    ) -> dict[str, xr.Variable]:
        """`log_abundance` and `slope`, from the line in the `draws`, the Gaussian process, and what a step adds."""
        line = _line(draws)
        log_abundance = self.stock.centre + line @ self.design(times).T + gp[:, ::2] + step
        slope = line[:, 1:] + gp[:, 1::2] / flat(draws["length_scale"])[:, None] + step_slope
        return {"log_abundance": by_chain(log_abundance, draws, "time"), "slope": by_chain(slope, draws, "time")}

    def _with_step(self, draws: xr.Dataset, rng: np.random.Generator, conditioned: bool) -> xr.Dataset:
        """Add `step_pattern` and `step_size`, drawn with the line and the Gaussian process integrated out."""
        if conditioned:
            residuals = self.residuals - self.shortfall(draws)
            batches = self.whitenings(self._values(draws), self.error_variance(draws))
            parts = [self.steps.draw(whitening, residuals[some], rng) for some, whitening in batches]
        else:
            parts = [self.steps.prior_draws(draws.sizes["chain"] * draws.sizes["draw"], rng)]
        pattern, size = (np.concatenate(each) for each in zip(*parts, strict=True))
        return draws.assign(step_pattern=by_chain(pattern, draws), step_size=by_chain(size, draws))

    def _scaled_by_step(self, draws: xr.Dataset, by_pattern: np.ndarray) -> np.ndarray:
        """Each draw's row of an array of (pattern, any), times its step's size."""
        if "step_pattern" not in draws:
            return np.zeros((draws.sizes["chain"] * draws.sizes["draw"], by_pattern.shape[1]))
        return flat(draws["step_size"])[:, None] * by_pattern[flat(draws["step_pattern"]).astype(int)]

    def _step_effect(self, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """What the step adds to the log abundance and to the slope, as (draw, time)."""
        times = self.stock.times
        return self._scaled_by_step(draws, self.steps.shapes(times)), self._scaled_by_step(
            draws, self.steps.slopes(times)
        )

    def _values(self, draws: xr.Dataset) -> Arrays:
        return {name: flat(draws[name]) for name in self.hyperparameters}

    def _by_time(self, draws: xr.Dataset) -> xr.Dataset:
        """Move what the model holds by slot to the times that it belongs to."""
        if "slot" not in draws.dims:
            return draws.assign_coords(time=self.stock.times)
        used = draws.isel(slot=slice(len(self.stock.dates))).rename(slot="time")
        return used.assign_coords(time=self.stock.dates).reindex(time=self.stock.times)


def _batches(size: int, *parameters: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Batches of draws that need matrices of this size, and those of the draws to make the matrices for.

    Large matrices are made once for each run of draws with the same `parameters`, and broadcast over it.
    """
    if size <= 2 * LONG_SERIES:
        return ((some, some) for some in gaussian.chunks(len(parameters[0]), _CACHE_SIZED * size))
    changes = np.diff(np.column_stack(parameters), axis=0).any(axis=1)
    edges = [0, *(1 + np.flatnonzero(changes)), len(parameters[0])]
    return ((slice(start, stop), slice(start, start + 1)) for start, stop in pairwise(edges))


def _line(draws: xr.Dataset) -> np.ndarray:
    """The level and the drift, as (draw, 2)."""
    level = flat(draws["level"])
    return np.column_stack([level, flat(draws["drift"]) if "drift" in draws else 0 * level])


def own(posterior: xr.Dataset, stock: Stock) -> xr.Dataset:
    """One stock's draws: the inverse of `stacked`, without any forecast."""
    steps = np.searchsorted(posterior["time"].to_numpy(), stock.times)
    posterior = posterior.drop_vars([name for name in posterior if str(name).startswith(TOTAL)])
    return posterior.sel(group=stock.name, drop=True).isel(time=steps).assign_coords(time=stock.times)
