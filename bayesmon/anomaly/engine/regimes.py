"""Any number of steps in the level, by exact recursions over segments (Fearnhead 2006).

    x[t] = level[regime of t] + u[t],    u an AR(1) that starts afresh in each regime,    level ~ Normal(0, 1)

x is the series over its own mean and SD. The correlation and the SD of u are summed out on a grid. No step at all has
even prior odds, and half of that goes to a straight line, so that a steady trend does not pass for a staircase. Each
further step is half as probable as the last, and all placings of so many steps are alike.

Arrays are (grid point, start, stop), where the segment is x[start:stop].
"""

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayesmon.core.draws import Arrays

SHORTEST = 3
"""The fewest values in a regime."""
FEWEST_VALUES = 10

_MOST_STEPS = 10
_CORRELATIONS = (np.arange(10) + 0.5) / 10
_SDS = 14


def regimes(times: np.ndarray, values: np.ndarray, size: int, rng: np.random.Generator, *, serial: bool) -> Arrays:
    """Draws of `regime_level`, on the scale of the values, and of `regime_start`, which is 1 where a new one begins.

    Both are (draw, time).
    """
    x = (values - values.mean()) / values.std()
    rho, sd = _grid(x, _CORRELATIONS if serial else np.zeros(1))
    evidence, mean, precision = _segments(times, x, rho, sd)
    count = len(x)
    most = min(_MOST_STEPS, count // SHORTEST - 1)

    # forward[k][g, j] is the log likelihood of x[:j], summed over the ways to cut it into k + 1 regimes.
    forward = [evidence[:, 0]]
    for _ in range(most):
        forward.append(logsumexp(forward[-1][:, :, None] + evidence, axis=1))
    steps = np.arange(1, most + 1)
    spare = count - SHORTEST * (steps + 1)
    log_placings = gammaln(spare + steps + 1) - gammaln(spare + 1) - gammaln(steps + 1)
    log_prior = np.log([0.25, *(0.5 * softmax(-steps * np.log(2)))]) - np.append(0, log_placings)
    line_evidence, line = _straight_line(times, x, rho, sd)
    models = np.vstack([np.array(forward)[:, :, -1] + log_prior[:, None], line_evidence + np.log(0.25)])
    model, point = np.divmod(rng.choice(models.size, size, p=softmax(models).ravel()), len(rho))

    # Each draw's regimes, from the last to the first
    sloping = model > most
    level = np.where(sloping[:, None], line[point], 0.0)
    starts = np.zeros((size, count))
    stop = np.full(size, count)
    place = np.arange(count)
    for earlier in range(most, -1, -1):
        own = np.flatnonzero((model >= earlier) & ~sloping)
        start = np.zeros(len(own), dtype=int)
        if earlier:
            log_chances = forward[earlier - 1][point[own]] + evidence[point[own], :, stop[own]]
            start = (log_chances + rng.gumbel(size=log_chances.shape)).argmax(axis=1)
            starts[own, start] = 1
        segment = point[own], start, stop[own]
        inside = (place >= start[:, None]) & (place < stop[own, None])
        level[own] += inside * rng.normal(mean[segment], precision[segment] ** -0.5)[:, None]
        stop[own] = start
    return {"regime_level": values.mean() + values.std() * level, "regime_start": starts}


def _grid(x: np.ndarray, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation and the SD at each point. The SDs of the innovations are evenly spaced on the log scale."""
    changes = abs(np.diff(x))
    least = max(np.median(changes) / 2, changes.mean() / 20)
    rho, innovation_sd = np.meshgrid(correlations, np.geomspace(least, 1.5 * np.sqrt(np.mean(changes**2)) + 0.5, _SDS))
    return rho.ravel(), (innovation_sd / np.sqrt(1 - rho**2)).ravel()


def _innovations(times: np.ndarray, columns: np.ndarray, rho: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whiten AR(1) series: (x[t] - r x[t-1]) / (sd sqrt(1 - r^2)), where r is rho to the power of the gap.

    `columns` are (column, time), and `rho` and `sd` (point,). Returns the innovations, as (column, point, time), and
    their SDs, as (point, time).
    """
    carried = np.pad(rho[:, None] ** np.diff(times), ((0, 0), (1, 0)))
    innovation_sd = sd[:, None] * np.sqrt(1 - carried**2)
    return (columns[:, None] - carried * np.roll(columns, 1, axis=1)[:, None]) / innovation_sd, innovation_sd


def _segments(times: np.ndarray, x: np.ndarray, rho: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each segment's log marginal likelihood, and the posterior mean and precision of its level.

    With z the whitened values and w the whitened constant, precision = 1 + w'w, mean = w'z / precision, and the
    deviance is z'z + log det(covariance) + log(precision) - precision mean^2. Segments that are too short get -inf.
    """
    (values, ones), innovation_sd = _innovations(times, np.array([x, np.ones(len(x))]), rho, sd)

    def summed(later: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Over each segment, whose `first` term is not conditioned on the value before it."""
        totals = np.pad(later.cumsum(axis=1), ((0, 0), (1, 0)))
        return totals[:, None, :] + np.pad(first - totals[:, 1:], ((0, 0), (0, 1)))[:, :, None]

    variance = sd[:, None] ** 2
    length = np.arange(len(x) + 1) - np.arange(len(x) + 1)[:, None]
    precision = np.where(length >= SHORTEST, 1 + summed(ones**2, 1 / variance), 1)
    score = summed(ones * values, x / variance)
    deviance = summed(values**2 + 2 * np.log(innovation_sd), x**2 / variance + np.log(variance))
    deviance += np.log(precision) - score**2 / precision
    return np.where(length >= SHORTEST, -deviance / 2, -np.inf), score / precision, precision


def _straight_line(times: np.ndarray, x: np.ndarray, rho: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log marginal likelihood of a line with standard normal coefficients, and its posterior mean by time."""
    design = np.array([np.ones(len(x)), (times - times.mean()) / times.std()])
    whitened, innovation_sd = _innovations(times, np.vstack([x, design]), rho, sd)
    values = whitened[0]
    terms = whitened[1:].transpose(1, 0, 2)
    precision = terms @ terms.mT + np.eye(2)
    score = np.matvec(terms, values)
    coefficients = np.matvec(np.linalg.inv(precision), score)
    deviance = (values**2 + 2 * np.log(innovation_sd)).sum(axis=1) + np.linalg.slogdet(precision)[1]
    return -(deviance - np.vecdot(score, coefficients)) / 2, coefficients @ design
