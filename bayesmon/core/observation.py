"""Positive values whose logarithms have normal or Student-t errors.

With n degrees of freedom, a Student-t error is a scale mixture of normals, which is how the engines handle it:

    error ~ Normal(0, sd sqrt(inflation)),    inflation ~ InverseGamma(n / 2, n / 2)
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesmon.core.priors import STUDENT_DEGREES

if TYPE_CHECKING:
    from bayesmon.core.centring import Tensor


def prior_inflation(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draws of the inflation from its prior."""
    return STUDENT_DEGREES / rng.chisquare(STUDENT_DEGREES, shape)


def posterior_inflation(squares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw of each inflation given its (error / sd)^2: InverseGamma((n + 1) / 2, (n + square) / 2)."""
    return (STUDENT_DEGREES + squares) / rng.chisquare(STUDENT_DEGREES + 1, squares.shape)


def log_student_t(mu: Tensor, sigma: Tensor, size: Tensor) -> Tensor:
    """A variable whose logarithm is Student-t, in the form that `pm.CustomDist` takes as its `dist`."""
    import pymc as pm

    return pm.math.exp(pm.StudentT.dist(STUDENT_DEGREES, mu=mu, sigma=sigma, size=size))
