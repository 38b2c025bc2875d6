"""The negative binomial log likelihood, and its expectation over a normal quality by Gauss-Hermite quadrature.

    variance = mean * (1 + odds),    odds = phi * mean**(power - 1),    size = mean / odds
    log p(count) = log(Gamma(size + count) / Gamma(size)) + count * log(odds) - (size + count) * log(1 + odds)

The term -log(count!) is left out throughout, and phi = 0 gives the Poisson. Arrays are (count,). No loop over counts
has a branch or a call to the library, so that it is vectorised: see `kernels`.
"""

import math

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import buffered_log_mean, compiled, exp, inlined, log, log1p
from bayesmon.counts.model.equations import LARGEST_LOG

_NARROW = 0.5
# Gauss-Hermite points and weights, for an SD below that and for one above
_FEW = np.array(np.polynomial.hermite_e.hermegauss(5))
_MANY = np.array(np.polynomial.hermite_e.hermegauss(11))
_AT_ONCE = 256
CLASSES = np.array([1, 3, 6, 12])
"""Limits by which to group counts: `log_densities` is the faster, the lower the highest count that it gets."""
_LARGEST_PRODUCT = int(CLASSES[-1])


@inlined
def _stirling(x: float) -> float:
    """Stirling's series: log Gamma(x) less (x - 1/2) log(x) - x + log(2 pi) / 2."""
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))


@inlined
def _log_density(count: float, mean: float, odds: float, log_inflation: float) -> float:
    """Of one count, with `log_inflation` = log(1 + odds). It stays exact as the odds go to zero.

    The gamma functions are Stirling's series four steps further up, where that is accurate.
    """
    size = mean / odds
    up = size + 4
    low = size * (size + 3)
    high = (size + count) * (size + count + 3)
    rising = (up + count - 0.5) * log1p(count / up) - count + _stirling(up + count) - _stirling(up)
    steps = log(high * (high + 2) / (low * (low + 2)))
    return rising - steps + count * log(mean + 4 * odds) - (size + count) * log_inflation


@compiled
def log_densities(counts: Floats, log_means: Floats, phi: float, power: float) -> Floats:
    """The log likelihood of each count at its log mean."""
    found = np.empty(len(counts))
    log_inflation = math.log1p(phi)
    highest = 0
    for count in counts:
        highest = max(highest, int(count))
    if phi == 0 or (power == 1 and highest <= 1):
        rate = log_inflation / phi if phi else 1.0
        for i in range(len(counts)):
            found[i] = counts[i] * (log_means[i] - log_inflation) - rate * exp(log_means[i])
    elif highest <= _LARGEST_PRODUCT:
        _by_products(counts, highest, log_means, phi, power, found)
    elif power == 1:
        for i in range(len(counts)):
            found[i] = _log_density(counts[i], exp(log_means[i]), phi, log_inflation)
    else:
        for i in range(len(counts)):
            odds = phi * exp((power - 1) * log_means[i])
            found[i] = _log_density(counts[i], exp(log_means[i]), odds, log1p(odds))
    return found


@compiled
def _by_products(counts: Floats, highest: int, log_means: Floats, phi: float, power: float, found: Floats) -> None:
    """Fill `found` for small counts, whose gamma functions are the product of mean + k * odds for k below the count."""
    size = len(counts)
    log_inflation = math.log1p(phi)
    means = np.empty(size)
    odds = np.full(size, phi)
    products = np.ones(size)
    for i in range(size):
        means[i] = exp(log_means[i])
    if power == 1:
        for i in range(size):
            found[i] = -(means[i] / phi + counts[i]) * log_inflation
    else:
        for i in range(size):
            odds[i] *= exp((power - 1) * log_means[i])
        for i in range(size):
            found[i] = -(means[i] / odds[i] + counts[i]) * log1p(odds[i])
    for k in range(1, highest):
        for i in range(size):
            factor = means[i] + k * odds[i]
            products[i] *= factor if k < counts[i] else 1.0
    for i in range(size):
        found[i] += min(counts[i], 1.0) * log_means[i] + log(products[i])


@compiled
def expectations(
    counts: Floats,
    offsets: Floats,
    means: Floats,
    variances: Floats,
    phi: float,
    power: float,
    link: tuple[float, float],
) -> Floats:
    """The expected log likelihood, its slope in the quality, and minus its curvature, shape (3, count).

    The qualities are normal with these `means` and `variances`. `offsets` are added to the log means, and `link` is the
    buffering and its knee. By Stein's lemma, with the standard score z, ``E[f'] = E[z f] / sd`` and
    ``E[f''] = E[(z**2 - 1) f] / sd**2``, so one quadrature gives all three.
    """
    found = np.empty((3, len(counts)))
    data = (counts, offsets, means, variances)
    narrow = variances < _NARROW**2
    for which, rule in ((np.flatnonzero(narrow), _FEW), (np.flatnonzero(~narrow), _MANY)):
        for first in range(0, len(which), _AT_ONCE):
            _quadrature(which[first : first + _AT_ONCE], rule, data, phi, power, link, found)
    return found


@compiled
def _quadrature(
    which: Integers,
    rule: Floats,
    data: tuple[Floats, Floats, Floats, Floats],
    phi: float,
    power: float,
    link: tuple[float, float],
    found: Floats,
) -> None:
    """Fill the columns `which` of `found`. `rule` is (point or weight, point). See `expectations`."""
    buffering, knee = link
    size = len(which)
    points = rule.shape[1]
    offsets = data[1][which]
    means = data[2][which]
    sds = np.sqrt(data[3][which])
    counts = np.empty((points, size))
    logs = np.empty((points, size))
    moments = np.zeros((3, size))
    for i in range(size):
        counts[0, i] = data[0][which[i]]
    for j, point in enumerate(rule[0]):
        for i in range(size):
            counts[j, i] = counts[0, i]
        for i in range(size):
            logs[j, i] = min(buffered_log_mean(means[i] + sds[i] * point, buffering, knee) + offsets[i], LARGEST_LOG)
    densities = log_densities(counts.ravel(), logs.ravel(), phi, power).reshape(points, size)
    middle = densities[points // 2]
    for j, point in enumerate(rule[0]):
        for order, hermite in enumerate((1.0, point, 1 - point**2)):
            weight = hermite * rule[1, j] / math.sqrt(2 * math.pi)
            for i in range(size):
                moments[order, i] += weight * (densities[j, i] - middle[i])
    for i, place in enumerate(which):
        found[0, place] = middle[i] + moments[0, i]
        found[1, place] = moments[1, i] / sds[i]
        found[2, place] = moments[2, i] / sds[i] ** 2
