"""One stock's model, and exact draws of its trend for given hyperparameters. Needs no PyMC."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmon.inference import gaussian
from bayesmon.inference.gaussian import by_chain, flat
from bayesmon.inference.priors import STUDENT_DEGREES, Prior
from bayesmon.trend import kernels
from bayesmon.trend.data import Stock
from bayesmon.trend.kernels import JITTER, Kernel

_CACHE_SIZED = 4
"""Chunks of a few megabytes are quicker than the largest that memory allows."""


@dataclass(frozen=True, eq=False)
class Process:
    """Log abundance is a straight line plus a stationary Gaussian process, here called its bends.

    The methods take draws of this stock alone, with no group dimension.
    """

    stock: Stock
    kernel: Kernel
    priors: dict[str, Prior]
    student: bool

    @property
    def hyperparameters(self) -> list[str]:
        return [name for name in ("amplitude", "length_scale", "extra_sd", "error_sd") if name in self.priors]

    @property
    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior means and SDs of the level and the drift."""
        drift = self.priors["drift"].parameters if "drift" in self.priors else (0, 0)
        means, sds = np.array([self.priors["level"].parameters, drift]).T
        return means, sds

    def design(self, times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(times)), times - self.stock.origin])

    def error_variance(self, draws: xr.Dataset) -> np.ndarray:
        """As (draws, dates)."""
        variance = np.tile(self.stock.log_sd**2, (draws.sizes["chain"] * draws.sizes["draw"], 1))
        for name in ("extra_sd", "error_sd"):
            if name in draws:
                variance += flat(draws[name])[:, None] ** 2
        if "error_inflation" in draws:
            variance *= flat(draws["error_inflation"])[:, self.stock.steps]
        return variance + JITTER

    def marginal(self, draws: xr.Dataset) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The log estimates less their prior mean, and their covariance, for one chunk of draws after another."""
        stock, (means, (level_sd, drift_sd)) = self.stock, self.line
        amplitude, length_scale, errors = (
            flat(draws["amplitude"]),
            flat(draws["length_scale"]),
            self.error_variance(draws),
        )
        residuals = stock.log - stock.centre - self.design(stock.dates) @ means
        elapsed, diagonal = stock.dates - stock.origin, np.arange(len(residuals))
        for some in gaussian.chunks(len(errors), _CACHE_SIZED * len(residuals)):
            covariance = kernels.covariance(
                elapsed, amplitude[some], length_scale[some], drift_sd=drift_sd, level_sd=level_sd, kernel=self.kernel
            )
            covariance[:, diagonal, diagonal] += errors[some]
            yield np.broadcast_to(residuals, covariance.shape[:2]), covariance

    def prior_draws(self, size: int, rng: np.random.Generator) -> xr.Dataset:
        drawn = {name: (("chain", "draw"), self.priors[name].draw(rng, (1, size))) for name in self.hyperparameters}
        draws = xr.Dataset(drawn, {"chain": [0], "draw": range(size)})
        if self.student:
            inflation = STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, (1, size, self.stock.slots))
            draws["error_inflation"] = (("chain", "draw", "slot"), inflation)
        return self.complete(draws, rng, conditioned=False)

    def complete(self, draws: xr.Dataset, rng: np.random.Generator, *, conditioned: bool = True) -> xr.Dataset:
        """Add the line, the log abundance and its derivative: a prior draw, corrected by the data's surprise."""
        stock, (means, sds) = self.stock, self.line
        draws = self._by_time(draws)
        amplitude, length_scale, errors = (
            flat(draws["amplitude"]),
            flat(draws["length_scale"]),
            self.error_variance(draws),
        )
        size, seen, design = len(errors), 2 * stock.steps, self.design(stock.dates)
        line = means + sds * rng.standard_normal((size, 2))
        bends = rng.standard_normal((size, 2 * len(stock.times)))
        noise = np.sqrt(errors) * rng.standard_normal(errors.shape)
        for some in gaussian.chunks(size, _CACHE_SIZED * bends.shape[1]):
            joint, scale = kernels.with_derivative(self.kernel, stock.times, length_scale[some]), amplitude[some, None]
            bends[some] = scale * np.matvec(np.linalg.cholesky(joint), bends[some])
            if conditioned:
                across = scale[..., None] ** 2 * joint[:, seen]
                covariance = across[:, :, seen] + design * sds**2 @ design.T + errors[some, None] * np.eye(len(seen))
                surprise = stock.log - stock.centre - line[some] @ design.T - bends[some][:, seen] - noise[some]
                weights = gaussian.solve(covariance, surprise)
                bends[some] += np.vecmat(weights, across)
                line[some] += weights @ design * sds**2
        draws = draws.assign(level=by_chain(line[:, 0], draws))
        if "drift" in self.priors:
            draws = draws.assign(drift=by_chain(line[:, 1], draws))
        return draws.assign(self._states(draws, stock.times, bends))

    def extend(self, draws: xr.Dataset, years: int, rng: np.random.Generator) -> xr.Dataset:
        """Each draw carried on from its own past, a year at a time after the last date."""
        # Under the default kernel the last value and derivative hold all that the past says about the future.
        known = slice(-1 if self.kernel == "matern32" else 0, None)
        past, future = self.stock.times[known], self.stock.last + np.arange(1, years + 1)
        amplitude, length_scale, line = flat(draws["amplitude"])[:, None], flat(draws["length_scale"]), _line(draws)
        values = flat(draws["log_abundance"])[:, known] - self.stock.centre - line @ self.design(past).T
        derivatives = (flat(draws["slope"])[:, known] - line[:, 1:]) * length_scale[:, None]
        before = np.stack([values, derivatives], axis=2).reshape(len(line), -1) / amplitude
        bends, split = rng.standard_normal((2 * years, len(line))).T, before.shape[1]
        for some in gaussian.chunks(len(line), _CACHE_SIZED * (split + 2 * years)):
            factor = np.linalg.cholesky(
                kernels.with_derivative(self.kernel, np.append(past, future), length_scale[some])
            )
            shocks = np.hstack([gaussian.solve(factor[:, :split, :split], before[some]), bends[some]])
            bends[some] = amplitude[some] * np.matvec(factor[:, split:], shocks)
        ahead = self._states(draws, future, bends)
        longer = draws.reindex(time=np.append(self.stock.times, future))
        return longer.assign({name: xr.Variable.concat([draws[name].variable, ahead[name]], "time") for name in ahead})

    def _states(self, draws: xr.Dataset, times: np.ndarray, bends: np.ndarray) -> dict[str, xr.Variable]:
        line = _line(draws)
        log_abundance = self.stock.centre + line @ self.design(times).T + bends[:, ::2]
        slope = line[:, 1:] + bends[:, 1::2] / flat(draws["length_scale"])[:, None]
        return {"log_abundance": by_chain(log_abundance, draws, "time"), "slope": by_chain(slope, draws, "time")}

    def _by_time(self, draws: xr.Dataset) -> xr.Dataset:
        """Move what the model holds by slot to the times that it belongs to."""
        if "slot" not in draws.dims:
            return draws.assign_coords(time=self.stock.times)
        used = draws.isel(slot=slice(len(self.stock.dates))).rename(slot="time")
        return used.assign_coords(time=self.stock.dates).reindex(time=self.stock.times)


def _line(draws: xr.Dataset) -> np.ndarray:
    level = flat(draws["level"])
    return np.column_stack([level, flat(draws["drift"]) if "drift" in draws else 0 * level])


def stacked(parts: dict[str, xr.Dataset]) -> xr.Dataset:
    """The stocks' draws side by side, with NaN at the times that a stock does not have."""
    draws = xr.concat([part.expand_dims(group=[name]) for name, part in parts.items()], "group", join="outer")
    times = draws["time"].to_numpy()
    draws = draws.assign_coords(time=times.astype(int) if (times % 1 == 0).all() else times)
    return draws.transpose("chain", "draw", ...)


def own(posterior: xr.Dataset, stock: Stock) -> xr.Dataset:
    """The inverse of `stacked`, without any forecast."""
    steps = np.searchsorted(posterior["time"].to_numpy(), stock.times)
    return posterior.sel(group=stock.name, drop=True).isel(time=steps).assign_coords(time=stock.times)
