"""The design of the robustness study in de la Mare and Constable (2000): their Tables 1 and 2."""

import numpy as np

MEANS = np.array([3.06, 9.92, 5.68, 43.52, 20.67, 42.37, 37.99, 29.90])
CVS = np.array([0.18, 0.50, 0.41, 0.41, 0.37, 0.29, 0.34, 0.16])


def _matrix(upper: str) -> np.ndarray:
    matrix = np.zeros((8, 8))
    matrix[np.triu_indices(8, 1)] = [float(word) for word in upper.split()]
    return matrix + matrix.T + np.eye(8)


_HIGH = _matrix(
    """0.7301 0.8454 0.6797 0.6642 0.6613 0.8399 0.7626   0.8467 0.6096 0.8438 0.6728 0.6103 0.8585
    0.7385 0.8181 0.6929 0.86 0.7966   0.7001 0.6534 0.6324 0.7641   0.8566 0.7484 0.8461   0.6302 0.7903   0.6956"""
)
OPPOSED = np.array([1, 1, 1, 1, 1, -1, -1, -1])
"""As printed, the fifth matrix has three negative parameters, though its caption says two."""
MATRICES = {
    "high": _HIGH,
    "moderate": _matrix(
        """0.3703 0.5549 0.5116 0.3158 0.5696 0.4021 0.5233   0.3413 0.4594 0.3702 0.3293 0.5273 0.5536
        0.465 0.4073 0.5912 0.5699 0.5   0.4766 0.4004 0.4523 0.3032   0.4651 0.5738 0.3822   0.4127 0.4635   0.5703"""
    ),
    "poor": _matrix(
        """0.07639 0.2585 0.2671 0.265 0.07214 0.1329 0.004856   0.2127 0.2007 0.04753 0.05666 0.2996 0.04783
        0.2786 0.2572 0.08118 0.2015 0.2993   0.1881 0.2092 0.0877 0.2992   0.2567 0.1448 0.1936   0.1924 0.2637
        0.2597"""
    ),
    "mixed": _matrix(
        """0.7301 0.8454 0.6797 0.1642 0.2613 0.1399 0.3626   0.8467 0.6096 0.2438 0.2728 0.1103 0.2585
        0.7385 0.2181 0.1929 0.06 0.1966   0.0001 0.1534 0.1324 0.0641   0.2566 0.2484 0.1461   0.1302 0.3903
        0.1956"""
    ),
    "opposed": _HIGH * np.outer(OPPOSED, OPPOSED),
}


def complete_data(rng: np.random.Generator, matrix: str, replicates: int, years: int) -> np.ndarray:
    """Replicate by year by parameter."""
    scores = rng.standard_normal((replicates, years, 8)) @ np.linalg.cholesky(MATRICES[matrix]).T
    return MEANS * (1 + CVS * scores)


def with_gaps(rng: np.random.Generator, values: np.ndarray, complete: int, present: int, at_random: bool) -> np.ndarray:
    """After the complete years only `present` parameters remain: the first ones, or any."""
    rank = rng.random(values.shape).argsort(axis=-1) if at_random else np.arange(8)
    return np.where((rank < present) | (np.arange(values.shape[-2]) < complete)[:, None], values, np.nan)


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    a, b = (x - x.mean(axis=-1, keepdims=True) for x in (first, second))
    return (a * b).sum(axis=-1) / np.sqrt((a**2).sum(axis=-1) * (b**2).sum(axis=-1))
