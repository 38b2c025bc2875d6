"""The density of a gamma-mixed Poisson count, and its expectation over a normal quality.

No loop over counts has a branch or a call to the library, so that the processor does several counts at once.
"""

import math

import numpy as np

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import LARGEST_LOG, buffered, compiled, exp, inlined, log, log1p

_NARROW = 0.5
# Gauss-Hermite nodes and weights, for an SD below that and for one above
_FEW, _MANY = (np.array(np.polynomial.hermite_e.hermegauss(size)) for size in (5, 11))
_AT_ONCE = 256
CLASSES = np.array([1, 3, 6, 12])
"""The highest count of each class but the last. `log_densities` is the faster, the lower the highest count it gets."""
_LARGEST_PRODUCT = int(CLASSES[-1])


@inlined
def _stirling(x: float) -> float:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))


@inlined
def _mixed(count: float, mean: float, odds: float, log_inflation: float) -> float:
    """For the variance mean * (1 + odds), with `log_inflation` = log(1 + odds). It stays exact as the odds go to zero.

    The gamma functions of the negative binomial are Stirling's series four steps further up, where that is accurate.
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
    """Of counts with the variance mean + phi * mean**power, without the term -log(count!). All have one axis."""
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
            found[i] = _mixed(counts[i], exp(log_means[i]), phi, log_inflation)
    else:
        for i in range(len(counts)):
            odds = phi * exp((power - 1) * log_means[i])
            found[i] = _mixed(counts[i], exp(log_means[i]), odds, log1p(odds))
    return found


@compiled
def _by_products(counts: Floats, highest: int, log_means: Floats, phi: float, power: float, found: Floats) -> None:
    """For a small count, the gamma functions are the product of mean + k * odds over the k below it."""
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
    """Rows of the expected log density, its expected slope in the quality, and minus its expected curvature.

    `link` is the buffering and its knee. By Stein's lemma the derivatives are Hermite moments of the density itself,
    so one quadrature gives all three.
    """
    found = np.empty((3, len(counts)))
    data = (counts, offsets, means, variances)
    # Counts wait in queues, by their class and by the rule that they need.
    queues = np.empty((2 * len(CLASSES) + 2, _AT_ONCE), dtype=np.int64)
    lengths = np.zeros(len(queues), dtype=np.int64)
    for i in range(len(counts)):
        kind = int(variances[i] >= _NARROW**2)
        for highest in CLASSES:
            kind += 2 * (counts[i] > highest)
        queues[kind, lengths[kind]] = i
        lengths[kind] += 1
        if lengths[kind] == _AT_ONCE:
            _integrate(queues[kind], _MANY if kind % 2 else _FEW, data, phi, power, link, found)
            lengths[kind] = 0
    for left in np.flatnonzero(lengths):
        _integrate(queues[left, : lengths[left]], _MANY if left % 2 else _FEW, data, phi, power, link, found)
    return found


@compiled
def _integrate(
    which: Integers,
    rule: Floats,
    data: tuple[Floats, Floats, Floats, Floats],
    phi: float,
    power: float,
    link: tuple[float, float],
    found: Floats,
) -> None:
    buffering, knee = link
    size = len(which)
    nodes = rule.shape[1]
    offsets = data[1][which]
    means = data[2][which]
    sds = np.sqrt(data[3][which])
    counts = np.empty((nodes, size))
    logs = np.empty((nodes, size))
    moments = np.zeros((3, size))
    for i in range(size):
        counts[0, i] = data[0][which[i]]
    for j, node in enumerate(rule[0]):
        for i in range(size):
            counts[j, i] = counts[0, i]
        for i in range(size):
            logs[j, i] = min(buffered(means[i] + sds[i] * node, buffering, knee) + offsets[i], LARGEST_LOG)
    densities = log_densities(counts.ravel(), logs.ravel(), phi, power).reshape(nodes, size)
    middle = densities[nodes // 2]
    for j, node in enumerate(rule[0]):
        for order, hermite in enumerate((1.0, node, 1 - node**2)):
            weight = hermite * rule[1, j] / math.sqrt(2 * math.pi)
            for i in range(size):
                moments[order, i] += weight * (densities[j, i] - middle[i])
    for i, place in enumerate(which):
        found[0, place] = middle[i] + moments[0, i]
        found[1, place] = moments[1, i] / sds[i]
        found[2, place] = moments[2, i] / sds[i] ** 2
