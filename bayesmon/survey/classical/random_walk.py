"""The random walk by restricted maximum likelihood, for stated errors, gaps, strata and several surveys.

    log N[t] = log N[t-1] + drift + Normal(0, process_sd),    log y[t] = log N[t] + log scale + error[t]

Each stratum's level, and its drift if any, have flat priors and are integrated out with the walk. Standard errors of
the states include the delta-method term for the estimated parameters (Kass and Steffey 1989), as in ADMB and TMB.
`logs` is the vector of log SDs and log scales that `Parameters` describes.
"""

from dataclasses import dataclass

import numpy as np

from bayesmon.engines import optimisation
from bayesmon.survey.classical.laplace import LaplaceLikelihood
from bayesmon.survey.classical.parameters import Parameters, labelled
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.priors import SurveyStructure

_LOG_SD_RANGE = (np.log(1e-4), np.log(20))
_NEGLIGIBLE_SD = 2e-3
_STEP = 1e-3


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
    """The exact likelihood, as a function of the logs of the SDs and scales, in the order of their `Parameters`."""

    def __init__(self, parameters: Parameters) -> None:
        data = parameters.data
        self.parameters = parameters
        rows = data.seen[~data.seen["censored"]].sort_values(["stratum", "step"], kind="stable")
        self.rows = {name: rows[name].to_numpy() for name in ("stratum", "step", "survey", "log", "log_sd")}
        self.elapsed = (data.times - data.times[0]).astype(float)
        self.trend = np.vander(self.elapsed, 2 if parameters.structure.drift else 1, increasing=True)

    def __call__(self, logs: np.ndarray) -> float:
        """Minus the log-likelihood, which is that of the differences between a stratum's successive values.

        Each has the variance of the walk over its gap and of its two errors, and shares one error with the next. So
        their covariance is tridiagonal. Their mean is the drift times the gap.
        """
        from scipy.linalg.lapack import dpttrf, dpttrs

        given = self.parameters
        rows = self.rows
        values, errors = self._observed(logs)
        later = 1 + np.flatnonzero(np.diff(rows["stratum"]) == 0)
        stratum = rows["stratum"][later]
        changes = values[later] - values[later - 1]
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
        values, errors = self._observed(logs)
        results = []
        for stratum, step_variance in enumerate(self.parameters.step_variance(logs)):
            own = self.rows["stratum"] == stratum
            results.append(self._krige(self.rows["step"][own], values[own], errors[own], step_variance))
        means, variances = np.moveaxis(np.array(results), 1, 0)
        return means, np.eye(len(means))[:, :, None] * variances

    def _observed(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log value on the main survey's scale, and its error variance."""
        rows = self.rows
        values = rows["log"] - self.parameters.log_scale(logs)[rows["survey"], rows["stratum"]]
        return values, rows["log_sd"] ** 2 + self.parameters.extra_variance(logs)[rows["survey"]]

    def _krige(
        self, step: np.ndarray, values: np.ndarray, errors: np.ndarray, step_variance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """One stratum's smoothed means and variances, each (time + 1,), of which the last is the drift's.

        This is universal kriging with the covariance step_variance min(s, t), and the level and drift by generalised
        least squares. The arguments are (value,): positions in the times, log values, and error variances.
        """
        cross_covariance = step_variance * np.minimum.outer(self.elapsed, self.elapsed[step])
        precision = np.linalg.inv(cross_covariance[step] + np.diag(errors))
        design = self.trend[step]
        covariance = np.linalg.inv(design.T @ precision @ design)
        coefficients = covariance @ design.T @ precision @ values
        gain = cross_covariance @ precision
        unexplained = self.trend - gain @ design
        mean = gain @ values + unexplained @ coefficients
        variance = step_variance * self.elapsed - (gain * cross_covariance).sum(axis=1)
        variance += (unexplained @ covariance * unexplained).sum(axis=1)
        return np.append(mean, coefficients[-1]), np.append(np.maximum(variance, 0), covariance[-1, -1])


def fit_random_walk(data: SurveyData, structure: SurveyStructure) -> RandomWalk:
    """Maximise the likelihood by L-BFGS-B from three starts, and smooth the states at the best.

    It has converged if the gradient is flat and the Hessian positive definite.
    """
    from scipy.optimize import minimize

    parameters = Parameters(data, structure)
    likelihood = LaplaceLikelihood(parameters, data.sums) if data.sums else _Likelihood(parameters)
    walks = parameters.walks
    sds = parameters.sds
    scales = parameters.first_scales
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
    hessian = optimisation.hessian(lambda points: np.array(list(map(likelihood, points))), logs, steps)
    converged = bool((np.linalg.eigvalsh(hessian) > 1e-6).all() and (abs(best.jac[free]) < 1e-2).all())
    parameter_covariance = np.linalg.inv(hessian) if converged else np.full_like(hessian, np.nan)

    # Var(state) = Var(state | parameters) + J Var(parameters) J'
    mean, covariance = likelihood.smooth(logs)
    jacobian = np.array([likelihood.smooth(logs + a)[0] - likelihood.smooth(logs - a)[0] for a in steps]) / (2 * _STEP)
    jacobian = jacobian.reshape(len(free), *mean.shape)
    variance = np.einsum("sst->st", covariance) + np.einsum("ist,ij,jst->st", jacobian, parameter_covariance, jacobian)
    scale = free >= sds
    shared = covariance + np.einsum(
        "ist,ij,jrt->srt", jacobian[scale], parameter_covariance[np.ix_(scale, scale)], jacobian[scale]
    )
    errors = np.full(len(logs), np.nan)
    errors[free] = np.sqrt(np.diag(parameter_covariance))
    estimates = {name: (np.exp(x), se) for name, x, se in zip(parameters.names, logs, errors, strict=True)}
    for survey, weights in zip(data.surveys[1:], parameters.overall_weights[1:], strict=True):
        overall = np.exp(weights @ logs[sds:]), np.sqrt(weights @ parameter_covariance[np.ix_(scale, scale)] @ weights)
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
    """The log SD, (time,), of the lognormal with the mean and variance of the sum over strata (Fenton-Wilkinson).

    `mean` and `variance` are of the log indices, (stratum, time). `shared`, (stratum, stratum, time), has their
    covariances, which come only from shared scales and sums.
    """
    covariance = shared.copy()
    covariance[np.diag_indices(len(mean))] = variance
    expected = np.exp(mean + variance / 2 - mean.max(axis=0))
    variance_of_sum = np.einsum("st,srt,rt->t", expected, np.expm1(covariance), expected)
    return np.sqrt(np.log1p(variance_of_sum / expected.sum(axis=0) ** 2))
