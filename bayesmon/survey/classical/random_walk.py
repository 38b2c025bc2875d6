"""The random walk by maximum likelihood, for stated errors, gaps, strata and several surveys.

Each stratum's level, and its drift if any, have flat priors and are integrated out with the walk. Standard errors of
the states include the delta-method term for the estimated parameters, as those of ADMB and TMB do.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesmon.survey.classical.laplace import LaplaceLikelihood
from bayesmon.survey.classical.parameters import Parameters, labelled
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.priors import SurveyStructure

_LOG_SD_RANGE = (np.log(1e-4), np.log(20))
_NEGLIGIBLE_SD = 2e-3
_STEP = 1e-3

type _Own = tuple[float, tuple[float, ...], tuple[float, ...]]
"""What one stratum's smoother depends on: its step variance, and each survey's extra variance and log scale."""


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """`log` and `log_sd` are (stratum, time). Each parameter has its estimate and the SE of its logarithm."""

    log: np.ndarray
    log_sd: np.ndarray
    total_log_sd: np.ndarray
    parameters: dict[str, tuple[float, float]]
    drift: np.ndarray
    drift_se: np.ndarray
    at_zero: list[str]
    converged: bool


class _Likelihood:
    """A function of the logs of the SDs and scales, in the order of their `Parameters`."""

    def __init__(self, parameters: Parameters) -> None:
        data, self.parameters = parameters.data, parameters
        rows = data.seen[~data.seen["censored"]]
        self.strata = [rows[rows["stratum"] == s] for s in range(len(data.strata))]
        ordered = rows.sort_values(["stratum", "step"], kind="stable")
        self.rows = {name: ordered[name].to_numpy() for name in ("stratum", "step", "survey", "log", "log_sd")}
        self.elapsed = (data.times - data.times[0]).astype(float)
        self.trend = np.vander(self.elapsed, 2 if parameters.structure.drift else 1, increasing=True)
        self.columns = [[r[name].to_numpy() for name in ("step", "survey", "log", "log_sd")] for r in self.strata]
        # A numerical derivative moves one parameter, and a stratum's own SD or scale leaves the others as they were.
        self._smoothed = lru_cache(4 * len(self.strata))(self._own_smooth)

    def __call__(self, logs: np.ndarray) -> float:
        """Minus the log-likelihood, which is that of the differences between a stratum's successive values.

        Each has the variance of the walk over its gap and of its two errors, and shares one error with the next. So
        their covariance is tridiagonal. Their mean is the drift times the gap.
        """
        from scipy.linalg.lapack import dpttrf, dpttrs

        given, rows = self.parameters, self.rows
        values = rows["log"] - given.log_scale(logs)[rows["survey"], rows["stratum"]]
        errors = rows["log_sd"] ** 2 + given.extra_variance(logs)[rows["survey"]]
        later = 1 + np.flatnonzero(np.diff(rows["stratum"]) == 0)
        stratum, changes = rows["stratum"][later], values[later] - values[later - 1]
        gaps = self.elapsed[rows["step"][later]] - self.elapsed[rows["step"][later - 1]]
        diagonal = given.step_variance(logs)[stratum] * gaps + errors[later] + errors[later - 1]
        pivots, multipliers, _ = dpttrf(diagonal, -errors[later[:-1]] * (np.diff(later) == 1))
        deviance = np.log(pivots).sum()
        if given.structure.drift:
            weights = dpttrs(pivots, multipliers, gaps)[0]
            information = np.bincount(stratum, weights * gaps)
            changes = changes - gaps * (np.bincount(stratum, weights * changes) / information)[stratum]
            deviance += np.log(information).sum()
        return (deviance + changes @ dpttrs(pivots, multipliers, changes)[0]) / 2

    def smooth(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means as (stratum, time + 1) and covariances as (stratum, stratum, time + 1); the last place is the drift."""
        results = [self._smoothed(s, own) for s, own in enumerate(self._by_stratum(logs))]
        means, variances = np.moveaxis(np.array(results), 1, 0)
        return means, np.eye(len(means))[:, :, None] * variances

    def _by_stratum(self, logs: np.ndarray) -> list[_Own]:
        given = self.parameters
        extra, scales = tuple(given.extra_variance(logs).tolist()), given.log_scale(logs).T.tolist()
        steps = given.step_variance(logs).tolist()
        return [(variance, extra, tuple(scale)) for variance, scale in zip(steps, scales, strict=True)]

    def _own_smooth(self, s: int, own: _Own) -> list[np.ndarray]:
        step, values, covariance, variance = self._stratum(s, own)
        precision, design = np.linalg.inv(covariance), self.trend[step]
        spread = np.linalg.inv(design.T @ precision @ design)
        coefficients = spread @ design.T @ precision @ values
        across = variance * np.minimum.outer(self.elapsed, self.elapsed[step])
        gain = across @ precision
        unexplained = self.trend - gain @ design
        mean = gain @ values + unexplained @ coefficients
        error = variance * self.elapsed - (gain * across).sum(axis=1) + (unexplained @ spread * unexplained).sum(axis=1)
        return [np.append(mean, coefficients[-1]), np.append(np.maximum(error, 0), spread[-1, -1])]

    def _stratum(self, s: int, own: _Own) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        (step, survey, log, log_sd), (variance, extra, log_scale) = self.columns[s], own
        covariance = variance * np.minimum.outer(self.elapsed[step], self.elapsed[step])
        covariance += np.diag(log_sd**2 + np.array(extra)[survey])
        return step, log - np.array(log_scale)[survey], covariance, variance


def fit_random_walk(data: SurveyData, structure: SurveyStructure) -> RandomWalk:
    from scipy.optimize import minimize

    parameters = Parameters(data, structure)
    likelihood = LaplaceLikelihood(parameters, data.sums) if data.sums else _Likelihood(parameters)
    walks, sds, scales = parameters.walks, parameters.sds, parameters.first_scales
    starts = [
        np.concatenate([np.full(walks, np.log(process)), np.full(sds - walks, np.log(error)), scales])
        for process, error in ((0.2, 0.2), (0.03, 0.6), (0.8, 0.05))
    ]
    bounds = [_LOG_SD_RANGE] * sds + [(None, None)] * len(scales)
    options = {"ftol": 1e-13, "gtol": 1e-7}
    found = [minimize(likelihood, x, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options) for x in starts]
    best = min(found, key=lambda result: result.fun)
    logs = best.x

    # An SD at zero has no curvature on the log scale, so it is held there.
    free = np.flatnonzero((np.arange(len(logs)) >= sds) | (logs > np.log(_NEGLIGIBLE_SD)))
    steps = _STEP * np.eye(len(logs))[free]
    hessian = np.array(
        [
            [sum(i * j * likelihood(logs + i * a + j * b) for i in (1, -1) for j in (1, -1)) for b in steps]
            for a in steps
        ]
    ).reshape(len(free), len(free)) / (4 * _STEP**2)
    converged = bool((np.linalg.eigvalsh(hessian) > 1e-6).all() and (abs(best.jac[free]) < 1e-2).all())
    spread = np.linalg.inv(hessian) if converged else np.full_like(hessian, np.nan)

    mean, covariance = likelihood.smooth(logs)
    slopes = np.array([likelihood.smooth(logs + a)[0] - likelihood.smooth(logs - a)[0] for a in steps]) / (2 * _STEP)
    slopes = slopes.reshape(len(free), *mean.shape)
    variance = np.einsum("sst->st", covariance) + np.einsum("ist,ij,jst->st", slopes, spread, slopes)
    scale = free >= sds
    shared = covariance + np.einsum("ist,ij,jrt->srt", slopes[scale], spread[np.ix_(scale, scale)], slopes[scale])
    errors = np.full(len(logs), np.nan)
    errors[free] = np.sqrt(np.diag(spread))
    estimates = {name: (np.exp(x), se) for name, x, se in zip(parameters.names, logs, errors, strict=True)}
    for survey, weights in zip(data.surveys[1:], parameters.overall_weights[1:], strict=True):
        overall = np.exp(weights @ logs[sds:]), np.sqrt(weights @ spread[np.ix_(scale, scale)] @ weights)
        estimates[labelled("scale", survey)] = overall
    return RandomWalk(
        log=mean[:, :-1],
        log_sd=np.sqrt(variance[:, :-1]),
        total_log_sd=_total_log_sd(mean[:, :-1], variance[:, :-1], shared[:, :, :-1]),
        parameters=estimates,
        drift=mean[:, -1],
        drift_se=np.sqrt(variance[:, -1]),
        at_zero=[name for i, name in enumerate(parameters.names) if i not in free],
        converged=converged,
    )


def _total_log_sd(mean: np.ndarray, variance: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Of the lognormal with the sum's mean and variance. Strata covary only through shared scales and sums."""
    covariance = shared.copy()
    covariance[np.diag_indices(len(mean))] = variance
    expected = np.exp(mean + variance / 2 - mean.max(axis=0))
    return np.sqrt(
        np.log1p(np.einsum("st,srt,rt->t", expected, np.expm1(covariance), expected) / expected.sum(axis=0) ** 2)
    )
