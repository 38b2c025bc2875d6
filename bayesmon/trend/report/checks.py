"""Posterior predictive checks, one-step residuals and leave-one-out densities of the smooth trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.core.priors import STUDENT_DEGREES
from bayesmon.core.sections import Section
from bayesmon.engines import gaussian
from bayesmon.report.checks import predictive_check, residual_check
from bayesmon.trend.engine.process import Process, own

_DRAWS = 1000


def checks(processes: Sequence[Process], posterior: xr.Dataset, rng: np.random.Generator) -> list[Section]:
    stride = max(1, posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS)
    fitted = [(process, own(posterior.isel(draw=slice(None, None, stride)), process.stock)) for process in processes]
    residuals = pd.concat([_residuals(*pair) for pair in fitted])
    remedy = "Repeated jumps are more than a smooth trend can follow: the survey analysis allows them."
    if not processes[0].student:
        remedy = f"Consider --errors student for a wild year. {remedy}"
    real, simulated = zip(*(_errors(*pair, rng) for pair in fitted), strict=True)
    observed = _features(real)
    replicated = _features(simulated)
    predictive = predictive_check({name: (observed[name], replicated[name]) for name in observed})
    return [predictive, residual_check(residuals, remedy=remedy)]


def for_arviz(processes: Sequence[Process], posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """The data, new surveys of the same stock, and each value's density given all the others, for cross-validation.

    The first two are logarithms. The density is that of the estimate itself, so it compares with any other model's.
    """
    stocks = [process.stock for process in processes]
    densities = []
    replicates = []
    rng = np.random.default_rng(0)
    for process in processes:
        draws = own(posterior, process.stock)
        densities.append(_left_out(process, draws))
        real, new = _errors(process, draws, rng)
        resurveyed = process.stock.log - process.shortfall(draws) + _scale(process, draws) * (new - real)
        replicates.append(np.where(process.stock.censored, np.maximum(resurveyed, process.stock.log), resurveyed))
    log = np.concatenate([stock.log for stock in stocks])
    described = {
        "year": np.concatenate([stock.dates for stock in stocks]),
        "stock": np.array([stock.name for stock in stocks for _ in stock.dates]),
    }
    density = np.hstack(densities)
    return gaussian.arviz_groups("log_estimate", log, described, np.hstack(replicates), density, posterior)


def _left_out(process: Process, draws: xr.Dataset) -> np.ndarray:
    """Each estimate's log density given the others, as (draw, date); for a zero, its probability."""
    from scipy.special import log_ndtr

    parts = []
    for residuals, whitening in process.marginal(draws):
        precision = np.broadcast_to((whitening**2).sum(axis=1), residuals.shape)
        parts.append([np.vecmat(np.matvec(whitening, residuals), whitening) / precision, precision**-0.5])
    errors, sd = np.concatenate(parts, axis=1)
    below = log_ndtr((errors + process.shortfall(draws)) / sd)
    return np.where(process.stock.censored, below, gaussian.normal_logpdf(errors, sd) - process.stock.log)


def _scale(process: Process, draws: xr.Dataset) -> np.ndarray:
    """The errors' scale, as (draw, date)."""
    return np.sqrt(process.error_variance(draws.drop_vars("error_inflation", errors="ignore")))


def _residuals(process: Process, draws: xr.Dataset) -> pd.DataFrame:
    """Each estimate's quantile residual when predicted from those before it."""
    errors = np.concatenate([np.matvec(whitening, residuals) for residuals, whitening in process.marginal(draws)])
    stock = process.stock
    scores = gaussian.normal_scores(errors)
    table = pd.DataFrame({"group": stock.name, "time": stock.dates, "residual": scores})
    return table[1:]  # nothing predicts the first


def _errors(process: Process, draws: xr.Dataset, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The estimates' standardised distances from each drawn trend, and those of new surveys of it."""
    estimates = process.stock.log - process.shortfall(draws)
    real = (estimates - process.expected(draws)) / _scale(process, draws)
    return real, rng.standard_t(STUDENT_DEGREES, real.shape) if process.student else rng.standard_normal(real.shape)


def _features(errors: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The test statistics as (draw,), from each stock's standardised errors (draw, date)."""
    pooled = np.hstack(errors)
    squares = (pooled**2).sum(axis=1)
    return {
        "typical error, in SDs": np.sqrt(squares / pooled.shape[1]),
        "largest error, in SDs": abs(pooled).max(axis=1),
        "skew of the errors": (pooled**3).mean(axis=1) / (squares / pooled.shape[1]) ** 1.5,
        "correlation of successive errors": sum((e[:, 1:] * e[:, :-1]).sum(axis=1) for e in errors) / squares,
    }
