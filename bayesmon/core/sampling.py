"""How draws are to be made, and what an engine hands back."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmon import limits, settings
from bayesmon.core.diagnostics import Diagnostics

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_SEED = 1

type Completion = Callable[[xr.Dataset, np.random.Generator], xr.Dataset]
"""Adds to an engine's draws the states that the model integrates out, or reduces them to what is kept."""


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How draws are made.

    Parameters
    ----------
    seed
        Seed of the random numbers. The same seed gives the same answer.
    engine
        nuts is the general sampler; fast is the model's quicker route to the same posterior; auto chooses.
    draws
        Draws in each chain.
    chains
        Number of chains.
    cores
        Processor cores for NUTS (default: one a chain). The answer does not depend on it.
    """

    seed: Annotated[int, Field(ge=0, lt=2**63)] = DEFAULT_SEED
    engine: Literal["auto", "nuts", "fast"] = "auto"
    draws: Annotated[int, Field(ge=10)] = 1000
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    cores: Annotated[int, Field(ge=1)] | None = None

    def __post_init__(self) -> None:
        settings.validate(self)
        limits.refuse_above(limits.DRAWS, self.total, "Draws times chains is {}", "Ask for fewer draws.")

    @property
    def total(self) -> int:
        return self.draws * self.chains

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one step never shifts another's numbers."""
        return np.random.default_rng([self.seed, *purpose.encode()])


@dataclass(frozen=True, eq=False)
class Sampled:
    """Completed draws with their diagnostics, and notices about how they were made."""

    posterior: xr.Dataset
    diagnostics: Diagnostics
    sample_stats: xr.Dataset | None = None
    notices: tuple[str, ...] = ()


def usable_cores() -> int:
    """The cores that this process may use, which on a shared node are fewer than it has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
