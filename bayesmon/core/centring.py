"""Partial centring of normal effects, for NUTS (Papaspiliopoulos, Roberts and Sköld 2007).

Effects x ~ Normal(0, sd) are best sampled as x / sd where the data say little of them, and as x itself where they say
much. A random walk has directions of both kinds. With V diag(h) V' the data's information about x, the sampler is given

    u = sqrt(1 + h sd^2) V' x / sd,

which keeps about the same spread whatever `sd` is. This is a change of coordinates, as the logarithm of an SD is: the
model is the same, and a rough `information` costs only speed.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

type Tensor = pt.TensorVariable


def normal_effects(name: str, sd: Tensor, information: np.ndarray, dims: tuple[str, ...] | None = None) -> Tensor:
    """Independent Normal(0, sd) variables of shape (..., n), given the data's `information` about them, (..., n, n)."""
    shape = information.shape[:-1]
    return pm.Normal(name, 0, sd, shape=shape, dims=dims, default_transform=PartialCentring(information))


def information(loadings: np.ndarray, variance: float) -> np.ndarray:
    """About x, as (n, n), from observations `loadings @ x` with errors of this variance."""
    return loadings.T @ loadings / variance


def error_variance(values: np.ndarray) -> float:
    """A rough one for successive values: half of what it would be if they differed by error alone."""
    return max(float(np.mean(np.diff(values) ** 2)) / 4, 1e-12) if len(values) > 1 else 1.0


class PartialCentring(Transform):
    """The last of a normal variable's `inputs` is its SD."""

    name = "partly_centred"
    ndim_supp = 1

    def __init__(self, information: np.ndarray) -> None:
        eigenvalues, self.directions = np.linalg.eigh(information)
        self.eigenvalues = eigenvalues.clip(0)

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain = self._scales(inputs[-1])
        return gain * ((value / sd)[..., None] * self.directions).sum(axis=-2)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain = self._scales(inputs[-1])
        return sd * (self.directions * (value / gain)[..., None, :]).sum(axis=-1)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        sd, gain = self._scales(inputs[-1])
        return pt.log(sd / gain).sum(axis=-1)

    def _scales(self, sd: Tensor) -> tuple[Tensor, Tensor]:
        sd = sd * np.ones(self.eigenvalues.shape)
        return sd, pt.sqrt(1 + self.eigenvalues * (sd**2).mean(axis=-1, keepdims=True))
