"""Reshaping and reweighting draws."""

import numpy as np
import xarray as xr

type Arrays = dict[str, np.ndarray]
"""Arrays by name, with the points or draws on the first axis."""


def flat(values: xr.DataArray | xr.Variable) -> np.ndarray:
    """A variable with its chains end to end."""
    ordered = values if values.dims[:2] == ("chain", "draw") else values.transpose("chain", "draw", ...)
    return ordered.to_numpy().reshape(-1, *ordered.shape[2:])


def arrays(draws: xr.Dataset) -> Arrays:
    """Every variable with its chains end to end."""
    return {str(name): flat(values) for name, values in draws.items()}


def by_chain(values: np.ndarray, like: xr.Dataset, *dims: str) -> xr.Variable:
    """The inverse of `flat`, to be assigned to a dataset."""
    return xr.Variable(
        ("chain", "draw", *dims), values.reshape(like.sizes["chain"], like.sizes["draw"], *values.shape[1:])
    )


def taken(draws: xr.Dataset, chosen: np.ndarray) -> xr.Dataset:
    """The same shape of dataset, made of the draws with these numbers, counted chain after chain."""

    def picked(variable: xr.Variable) -> xr.Variable:
        if "draw" not in variable.dims:
            return variable
        dims = [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]
        return by_chain(flat(variable)[chosen], draws, *dims)

    return xr.Dataset({name: picked(variable) for name, variable in draws.data_vars.variables.items()}, draws.coords)


def resample(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling. Repeats stay side by side, where batch means count them into the Monte Carlo error."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (rng.random() + np.arange(size)) / size)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to one, from their logarithms up to a constant."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def tempered(log_weights: np.ndarray, least: float, log_shares: np.ndarray | float = 0.0) -> tuple[np.ndarray, float]:
    """Weights, raised to a power low enough to be worth `least` points, and that power. Shares are not raised."""
    power = 1.0
    while effective_size(weights := normalised(power * log_weights + log_shares)) < least and power > 1e-9:
        power /= 1.5
    return weights, power
