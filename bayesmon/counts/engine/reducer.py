"""Where an engine hands its draws. Those of every cell would not fit in memory, so they go a block at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import xarray as xr

from bayesmon.counts.model.block import Block
from bayesmon.counts.model.effects import Draws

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
