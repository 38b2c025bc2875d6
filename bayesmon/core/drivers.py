"""Drivers and interventions: linear terms beside a model's own course, alike in every analysis that has them.

    x[group, t] = course[group, t] + sum over terms k of effect[group, k] covariate[k, t]

x is on the model's scale, mostly the logarithm. The course wanders as it does without the terms, so it takes up what
two series share merely because both wander. Covariates are scaled so that a standard normal prior suits every effect.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmon.core.priors import Prior, PriorSlot
from bayesmon.errors import InputError, listing
from bayesmon.settings import Numbers, RepeatedNames, TableSetting

if TYPE_CHECKING:
    import xarray as xr

EFFECT = PriorSlot(
    Prior("Normal", 0, 1),
    "A driver's effect on the log level for one SD of it; a third of that on the growth rate; twice that for a step",
    families=("Normal",),
)
COUNTERFACTUAL = "counterfactual"

_SCALES = {"level": 1.0, "growth": 1 / 3, "step": 2.0, "trend": 1 / 3}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Driven:
    """What may have driven a change. With any of these there is a further quantity, `counterfactual`.

    Drivers and interventions
    -------------------------
    driver
        Columns of yearly conditions, such as temperature, whose effect is estimated. Rows of later years, with no other
        value, give their future.
    driver_table
        A table of the drivers by year, if they are not in the data.
    lag
        The years by which the drivers' effects follow them: one number, or one for each (default: 0).
    acts_on
        Whether a driver moves that year's level alone, or the growth rate, so that its effect lasts.
    intervention
        The first year in which a closure, a reserve or the like was in force.
    intervention_shape
        Whether it brings a step in the level, or a change of trend.
    treated
        Where it applied, as COLUMN=LABEL, or as a list of the sites or groups. The rest are controls (default: all).
    """

    driver: RepeatedNames = ()
    driver_table: TableSetting | None = None
    lag: Numbers = ()
    acts_on: Literal["level", "growth"] = "level"
    intervention: Annotated[int, Field(ge=0, lt=10_000)] | None = None
    intervention_shape: Literal["step", "trend"] = "step"
    treated: str | None = None

    def has_terms(self) -> bool:
        """Whether any is asked for. A setting that goes with one that is not is an error."""
        if not self.driver and (self.driver_table is not None or self.lag or self.acts_on != "level"):
            raise InputError("--driver-table, --lag and --acts-on go with --driver. Name the driver's column.")
        if self.intervention is None and (self.treated or self.intervention_shape != "step"):
            raise InputError("--treated and --intervention-shape go with --intervention. Give its first year.")
        return bool(self.driver) or self.intervention is not None


@dataclass(frozen=True, eq=False)
class Driver:
    """A driver's `values` by the year in which they act, and their mean and SD over the years of the data."""

    name: str
    values: Mapping[int, float]
    mean: float
    sd: float
    lag: int
    shape: Literal["level", "growth"]

    @property
    def per_unit(self) -> float:
        """The effect of one unit of the driver, for an `effect` of 1."""
        return _SCALES[self.shape] / self.sd

    @property
    def usual_step(self) -> float:
        """The power of ten nearest to its SD, for which its effect is told."""
        return 10.0 ** round(np.log10(self.sd))

    @property
    def usual_step_text(self) -> str:
        return f"{'unit' if self.usual_step == 1 else f'{self.usual_step:,.10g}'} more of {self.name}"

    def covariate(self, times: np.ndarray) -> np.ndarray:
        """The scaled departure from the mean at these times, or its running sum for a driver of growth.

        Before its first value, a driver is at its mean.
        """
        first = min(self.values)
        last = max(self.values)
        if times.max() >= last + 1:
            raise InputError(
                f"{self.name!r} is known up to {last - self.lag}, which gives no forecast for {int(times.max())}. Add "
                "rows with its future values, to the data or to --driver-table."
            )
        departures = np.array([0, *(self.values[year] - self.mean for year in range(first, last + 1))])
        yearly = departures.cumsum() if self.shape == "growth" else departures
        return self.per_unit * yearly[np.maximum(np.floor(times).astype(int) - first + 1, 0)]


@dataclass(frozen=True, eq=False)
class Intervention:
    """`treated` and `controls` name sites or groups. Both are empty if it applied everywhere."""

    year: int
    shape: Literal["step", "trend"]
    treated: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()

    name = "intervention"

    @property
    def per_unit(self) -> float:
        """The size of the step, or the change of the rate a year, for an `effect` of 1."""
        return _SCALES[self.shape]

    def covariate(self, times: np.ndarray) -> np.ndarray:
        """At these times, the scaled indicator of being in force, or the scaled number of years in force."""
        years_in_force = np.maximum(np.floor(times) - self.year + 1, 0)
        return self.per_unit * (years_in_force if self.shape == "trend" else years_in_force > 0)


class Terms(tuple[Driver | Intervention, ...]):
    """The drivers, and then the intervention if there is one."""

    @property
    def names(self) -> list[str]:
        return [term.name for term in self]

    @property
    def with_controls(self) -> Intervention | None:
        return next((term for term in self if isinstance(term, Intervention) and term.controls), None)

    @property
    def absence(self) -> str:
        """Such as "with drought at its mean, and without the intervention of 1988"."""
        drivers = [term.name for term in self if isinstance(term, Driver)]
        held = [f"with {listing(drivers)} at {'its' if len(drivers) == 1 else 'their'} mean"] * bool(drivers)
        return " and ".join(
            [*held, *(f"without the intervention of {t.year}" for t in self if isinstance(t, Intervention))]
        )

    def covariates(self, times: np.ndarray) -> np.ndarray:
        """As (term, time)."""
        return np.array([term.covariate(np.asarray(times, float)) for term in self]).reshape(len(self), len(times))

    def background(self, effects: xr.DataArray) -> xr.DataArray:
        """The part of the (chain, draw, group, term) effects that is no effect: what befell the controls as well."""
        background = 0 * effects
        if term := self.with_controls:
            own = effects.sel(term=term.name)
            is_control = effects["group"].isin(term.controls)
            background.loc[{"term": term.name}] = own.where(is_control, own.isel(group=is_control).mean("group"))
        return background

    def added(self, effects: xr.DataArray, times: xr.DataArray) -> xr.DataArray:
        """What these effects add to the course, as (chain, draw, group, time)."""
        import xarray as xr

        covariates = xr.DataArray(self.covariates(times.to_numpy()), {"term": self.names, "time": times["time"]})
        return xr.dot(effects, covariates, dim="term")
