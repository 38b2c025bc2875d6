"""What the analyses share in writing a fit's draws as the variables of their generative models, and back.

An engine keeps states, such as a walk; a generative model is free in their parts, such as its steps. Where the parts
are more than the states can tell, they are drawn from their prior given the states. No data bear on what is left open,
so these are draws from the posterior.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmon.core.draws import Arrays, arrays, by_chain


def normals_given(matrix: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normals z, (..., n), conditioned on `matrix @ z = values` by Matheron's rule.

    `matrix` is (..., k, n) and of rank k; `values` is (..., k).
    """
    z = rng.standard_normal((*values.shape[:-1], matrix.shape[-1]))
    gain = np.linalg.solve(matrix @ matrix.mT, matrix)
    return z + np.vecmat(values - np.matvec(matrix, z), gain)


def submodels[Part](parts: Sequence[Part], stem: str, first: int = 1) -> dict[str, Part]:
    """Each part under the name of its submodel, such as stock_1. A single part is the whole model, and has no name."""
    return {f"{stem}_{number}" if len(parts) > 1 else "": part for number, part in enumerate(parts, first)}


def as_variables(
    draws: Arrays, like: xr.Dataset, dims: Mapping[str, Sequence[str]] | None = None, submodel: str = ""
) -> dict[str, xr.Variable]:
    """Arrays of (draw, ...) under their names in a submodel. Dimensions not in `dims` are named as PyMC does."""
    variables = {}
    for name, values in draws.items():
        full = f"{submodel}::{name}" if submodel else name
        unnamed = [f"{full}_dim_{axis}" for axis in range(values.ndim - 1)]
        variables[full] = by_chain(values, like, *(dims or {}).get(name, unnamed))
    return variables


def of_submodel(draws: xr.Dataset, submodel: str = "") -> Arrays:
    """The inverse of `as_variables`."""
    prefix = f"{submodel}::" if submodel else ""
    own = [name for name in map(str, draws) if name.startswith(prefix)]
    return {name.removeprefix(prefix): values for name, values in arrays(draws[own]).items()}
