"""What a fit keeps of a model that the user changed or wrote: its draws and a description, and no code."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import xarray as xr

from bayesmon.questions.trajectory import Trajectory

NO_FORECAST = (
    "Only the model itself knows how this quantity goes on. Add the years to its `time` before you build it, and ask "
    "about them as about any others."
)


@dataclass(frozen=True)
class Node:
    """One named variable of the model.

    Attributes
    ----------
    distribution
        Of a random variable, as PyMC prints it.
    parents
        The named variables that it is made of.
    added
        Whether the analysis's generative model lacks it.
    """

    name: str
    role: Literal["free", "observed", "deterministic", "potential"]
    distribution: str
    parents: list[str]
    added: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnModel:
    """The model behind a fit, where that is not the analysis's own.

    Attributes
    ----------
    draws
        The tree as PyMC gives it, with the predictive, prior and density groups.
    nodes
        Its graph.
    extends
        Whether it keeps the generative model whole, with other priors or further variables. The analysis then reads
        the draws as it does its engine's. Otherwise all that is known of them is in this record.
    quantities
        The variables over time that the analysis does not read, each with the further arguments of its `Trajectory`.
    parameters
        The variables for the table of parameters that the analysis does not list.
    """

    draws: xr.DataTree
    nodes: tuple[Node, ...]
    extends: bool
    quantities: Mapping[str, Mapping[str, Any]]
    parameters: tuple[str, ...]

    @property
    def posterior(self) -> xr.Dataset:
        return self.draws["posterior"].to_dataset()

    def trajectory(self, name: str, **more: Any) -> Trajectory:
        """Any dimension beside time gives the groups."""
        draws = self.posterior[name]
        for dim in set(draws.dims) - {"chain", "draw", "time"}:
            draws = draws.rename({dim: "group"}).assign_coords(group=[str(label) for label in draws[dim].to_numpy()])
        return Trajectory(draws, quantity=name, **self.quantities[name], **more)

    def record(self) -> dict[str, Any]:
        """All but the draws, for JSON."""
        nodes = [dataclasses.asdict(node) for node in self.nodes]
        return {"nodes": nodes, "extends": self.extends, "quantities": self.quantities, "parameters": self.parameters}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], draws: xr.DataTree) -> OwnModel:
        return cls(
            draws=draws,
            nodes=tuple(Node(**node) for node in record["nodes"]),
            extends=record["extends"],
            quantities=record["quantities"],
            parameters=tuple(record["parameters"]),
        )
