"""The model of the reference years as NUTS is given it, with the true values and the missing cells integrated out.

    with factors:  value[t, j] ~ Normal(mean[j] + loadings[j] . factors[t], variance noise_sd[j]^2 + error[t, j]^2)
    unstructured:  value[t] ~ Normal(mean, covariance diag(sd) correlation diag(sd) + diag(error[t]^2))

Cells are (year, parameter).
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.composite.priors import FactorStructure
from bayesmon.core.priors import Prior


def build(data: CompositeData, structure: FactorStructure, priors: dict[str, Prior]) -> pm.Model:
    """Groups share nothing, so several are independent submodels, named by their position."""
    if len(data.groups) == 1:
        return build_one(data.groups[0], structure, priors)
    with pm.Model() as model:
        for number, group in enumerate(data.groups):
            build_one(group, structure, priors, f"group_{number}")
    return model


def build_one(group: Group, structure: FactorStructure, priors: dict[str, Prior], name: str = "") -> pm.Model:
    """One group's model for NUTS, over its reference years, with the true values integrated out."""
    own = group.only(group.reference)
    year, parameter, axis = (f"{name}_{dim}" if name else dim for dim in ("year", "parameter", "axis"))
    cells = (year, parameter)
    coords = {year: own.times, parameter: own.parameters, axis: range(structure.factors or 1)}
    with pm.Model(name, coords=coords) as model:
        # A missing cell is a standard normal observed at zero, which no parameter touches.
        seen = pm.Data("seen", own.seen.astype(float), dims=cells)
        values = pm.Data("scaled_value", np.nan_to_num(own.values), dims=cells)
        error = seen * pm.Data("error", own.error, dims=cells) ** 2 + 1 - seen
        mean = priors["scaled_mean"].variable("scaled_mean", parameter)
        if not structure.factors:
            sd = seen * priors["scaled_sd"].variable("scaled_sd", parameter)
            size = len(own.parameters)
            covariance = sd[:, :, None] * sd[:, None, :] * _correlation(size, priors["correlation"])
            pm.MvNormal(
                "value", seen * mean, covariance + error[:, :, None] * np.eye(size), observed=values, dims=cells
            )
            return model

        common = priors["common_loading"].variable("common_loading") * pt.ones((len(own.parameters), 1))
        free = priors["scaled_loading"].variable("scaled_loading", (parameter, axis)) / np.sqrt(structure.factors)
        loadings = pt.concatenate([common, free], axis=1)
        noise = priors["noise_sd"].variable("noise_sd", parameter)
        factors = pm.Normal("innovation", shape=(len(own.times), structure.factors + 1))
        if structure.serial:
            factors = _autoregression(own.times, priors["rho"].variable("rho")) @ factors
        pm.Normal(
            "value", seen * (mean + factors @ loadings.T), pt.sqrt(seen * noise**2 + error), observed=values, dims=cells
        )
        # The likelihood is the same for any rotation of the factors. The first principal axis is reported.
        standardised = loadings / pt.sqrt((loadings**2).sum(axis=1) + noise**2)[:, None]
        strongest = standardised @ pt.linalg.eigh(standardised.T @ standardised)[1][:, -1]
        pm.Deterministic("loading", strongest * pt.sign(strongest.sum()), dims=parameter)
    return model


def _autoregression(times: np.ndarray, rho: Tensor) -> Tensor:
    """The Cholesky factor (year, year) of an AR(1) of unit variance."""
    lags = pm.Data("lags", np.maximum(times[:, None] - times, 0).astype(float))
    gaps = pm.Data("gaps", np.diff(times).astype(float))
    innovation_sd = pt.concatenate([[1.0], pt.sqrt(1 - rho ** (2 * gaps))])
    return np.tri(len(times)) * pt.exp(lags * pt.log(rho)) * innovation_sd


def _correlation(size: int, prior: Prior) -> Tensor:
    """An LKJ matrix from the partial correlations of a C-vine (Lewandowski et al. 2009), which compiles quickly.

    Its Cholesky factor is partial[i, j] prod over k < j of sqrt(1 - partial[i, k]^2), with partial[i, i] = 1.
    """
    if size == 1:
        return pm.Deterministic("correlation", pt.ones((1, 1)))
    rows, columns = np.tril_indices(size, -1)
    shape = prior.data("correlation")["eta"] + (size - 2 - columns) / 2
    free = 2 * pm.Beta("partial_correlation", shape, shape, shape=len(rows)) - 1
    partial = pt.zeros((size, size))[rows, columns].set(free)
    remaining = pt.exp(pt.log1p(-(partial**2)) @ np.triu(np.ones((size, size)), 1) / 2)
    root = (partial + np.eye(size)) * remaining
    return pm.Deterministic("correlation", root @ root.T)
