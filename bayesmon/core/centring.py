"""Normal variables that NUTS samples in coordinates chosen by the data: partial centring.

Effects x ~ Normal(mean, sd) are best sampled as (x - mean) / sd where the data say little of them, and as x itself
where they say much (Papaspiliopoulos, Roberts and Sköld 2007). A random walk or a smooth curve has directions of both
kinds. Each transform here standardises x as its posterior would be if the data were normal, with a rough variance. That
is a change of coordinates, as the logarithm of an SD is: the model is the same, and a poor guess costs only speed.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmon.core.priors import Prior

type Tensor = pt.TensorVariable
type Dims = tuple[str, ...] | None


def normal_effects(name: str, mean: Tensor, sd: Tensor, information: np.ndarray, dims: Dims = None) -> Tensor:
    """Independent normal variables, (..., n), given the data's `information` about them, (..., n, n)."""
    transform = _IndependentEffects(information)
    return pm.Normal(name, mean, sd, shape=information.shape[:-1], dims=dims, default_transform=transform)


def normal_vector(name: str, mean: Tensor, covariance: Tensor, values: np.ndarray, precision: np.ndarray) -> Tensor:
    """A multivariate normal, (n,), whose elements the data put near `values`, each with this `precision` or none."""
    return pm.MvNormal(name, mean, covariance, default_transform=_CorrelatedEffects(values, precision))


def from_zero(steps: Tensor) -> Tensor:
    """The walk that takes these steps, along the last axis."""
    return pt.concatenate([pt.zeros_like(steps[..., :1]), steps.cumsum(axis=-1)], axis=-1)


def normal_start(name: str, prior: Prior, walk: Tensor, dims: Dims = None) -> Tensor:
    """A start with this normal prior, for a `walk` that begins at zero and has time as its last axis.

    The free variable `name` is the mean of start + walk over time, which the data tell apart from the steps.
    """
    mean, sd = prior.parameters
    rise = walk.mean(axis=-1)
    return pm.Normal(name, mean + rise, sd, dims=dims) - rise


def information(loadings: np.ndarray, variance: float) -> np.ndarray:
    """About x, as (n, n), from observations `level + loadings @ x` with errors of this variance."""
    centred = loadings - loadings.mean(axis=0)
    return centred.T @ centred / variance


def error_variance(values: np.ndarray) -> float:
    """A rough one for successive values: half of what it would be if they differed by error alone."""
    return max(float(np.mean(np.diff(values) ** 2)) / 4, 1e-12) if len(values) > 1 else 1.0


class _IndependentEffects(Transform):
    """With V diag(h) V' the information and g = sqrt(1 + h sd^2):    V' x / sd = u / g + V' mean / sd / g^2.

    Where the SDs differ, g has their root mean square. The variable's last two `inputs` are its mean and SD.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, information: np.ndarray) -> None:
        eigenvalues, self.directions = np.linalg.eigh(information)
        self.eigenvalues = eigenvalues.clip(0)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain, centre = self._terms(*inputs[-2:])
        return gain * (self._rotated(value / sd) - centre)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain, centre = self._terms(*inputs[-2:])
        return sd * (self.directions * (value / gain + centre)[..., None, :]).sum(axis=-1)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain, _ = self._terms(*inputs[-2:])
        return pt.log(sd / gain).sum(axis=-1)

    def _terms(self, mean: Tensor, sd: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        sd = sd * np.ones(self.eigenvalues.shape)
        gain = pt.sqrt(1 + self.eigenvalues * (sd**2).mean(axis=-1, keepdims=True))
        return sd, gain, self._rotated(mean / sd) / gain**2

    def _rotated(self, values: Tensor) -> Tensor:
        return (values[..., None] * self.directions).sum(axis=-2)


class _CorrelatedEffects(Transform):
    """With L L' the covariance, W the precisions and R R' = I + L' W L:

        x = mean + L inv(R') (u + inv(R) L' W (values - mean))

    The variable's last two `inputs` are its mean and covariance.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, values: np.ndarray, precision: np.ndarray) -> None:
        self.values = values
        self.precision = precision

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        prior, posterior, centre = self._terms(*inputs[-2:])
        return posterior.T @ pt.linalg.solve_triangular(prior, value - inputs[-2], lower=True) - centre

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        prior, posterior, centre = self._terms(*inputs[-2:])
        return inputs[-2] + prior @ pt.linalg.solve_triangular(posterior.T, value + centre, lower=False)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        prior, posterior, _ = self._terms(*inputs[-2:])
        return pt.log(pt.diagonal(prior) / pt.diagonal(posterior)).sum()

    def _terms(self, mean: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """L, R and the centre inv(R) L' W (values - mean)."""
        prior = pt.linalg.cholesky(covariance)
        weighted = prior.T * self.precision
        posterior = pt.linalg.cholesky(np.eye(len(self.values)) + weighted @ prior)
        return prior, posterior, pt.linalg.solve_triangular(posterior, weighted @ (self.values - mean), lower=True)
