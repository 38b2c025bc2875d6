"""Where an engine hands its draws. Those of every cell would not fit in memory, so they go a block at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import xarray as xr

from bayesmon.core.draws import arrays
from bayesmon.counts.model.block import Block, block_sizes
from bayesmon.counts.model.effects import Draws, SharedEffects

if TYPE_CHECKING:
    from bayesmon.counts.engine.fast.approximation import Approximation, Solution


class Reducer(Protocol):
    def reduce(self, block: Block, first: int, rng: np.random.Generator) -> Any:
        """What is kept of a block whose first draw has this number. Several threads may call it at once."""

    def add(self, reduced: Any) -> None:
        """Take that in. It is called in the order of the draws."""

    def posterior(self, variables: Draws, chains: int, threads: int = 1) -> xr.Dataset:
        """The model's variables with what was kept. It must include `total`, by which an engine judges itself."""


type ReducerMaker = Callable[[Approximation, Solution, np.random.Generator], Reducer]
"""It is also given the variational fit at the mode, from which both engines start."""


def reduced(reducer: Reducer, shared: SharedEffects, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """The posterior from draws that are all in memory: of `quality`, each shared effect and the other parameters."""
    values = arrays(draws)
    coefficients = shared.joined(values)
    qualities = values.pop("quality")
    first = 0
    for size in block_sizes(shared.design, len(qualities)):
        some = slice(first, first + size)
        first += size
        cells = np.ascontiguousarray(np.moveaxis(qualities[some], 0, -1))
        own = {name: value[some].T for name, value in values.items()}
        reducer.add(reducer.reduce(Block(shared, cells, coefficients[some].T, own), some.start, rng))
    variables: Draws = {
        name: (tuple(map(str, draws[name].dims[2:])), own)
        for name, own in values.items()
        if name not in shared.columns and name != "observer_effect"
    }
    return reducer.posterior(variables | shared.variables(coefficients), draws.sizes["chain"])
