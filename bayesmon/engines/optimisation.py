"""Maxima and Hessians by central differences, for functions that are cheap to evaluate at many points at once."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

type LogDensity = Callable[[np.ndarray], np.ndarray]
"""Takes points as (point, parameter), and gives a value for each. It need not be normalised."""

_IMPOSSIBLE = -1e12
"""Replaces a log density of minus infinity, which a line search cannot back away from."""


def maximise(
    log_density: LogDensity,
    start: np.ndarray,
    bounds: Sequence[tuple[float, float]],
    step: float,
    options: Mapping[str, float],
) -> tuple[float, np.ndarray]:
    """A local maximum and the point where it lies, by L-BFGS-B with SciPy's `options`. `step` is for the gradient."""
    from scipy.optimize import minimize

    steps = step * np.eye(len(start))

    def loss_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        losses = -np.maximum(log_density(np.vstack([point, point + steps, point - steps])), _IMPOSSIBLE)
        ahead, behind = np.split(losses[1:], 2)
        return losses[0], (ahead - behind) / (2 * step)

    found = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return -found.fun, found.x


def hessian(function: LogDensity, point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Second derivatives along the rows of `steps` (direction, parameter), as (direction, direction).

    For steps a and b, H = (f(x + a + b) + f(x - a - b) - f(x + a - b) - f(x - a + b)) / (4 |a| |b|).
    """
    first, second = np.triu_indices(len(steps))
    signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    corners = point + signs[:, :1, None] * steps[first] + signs[:, 1:, None] * steps[second]
    values = function(corners.reshape(-1, len(point))).reshape(4, len(first))
    matrix = np.zeros((len(steps), len(steps)))
    matrix[first, second] = matrix[second, first] = signs.prod(axis=1) @ values
    lengths = np.linalg.norm(steps, axis=1)
    return matrix / (4 * np.outer(lengths, lengths))
