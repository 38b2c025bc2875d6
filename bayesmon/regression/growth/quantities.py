"""Weight and growth rate at one age, by cohort or by calendar year."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.questions.trajectory import Trajectory
from bayesmon.regression.growth.data import GrowthData
from bayesmon.regression.states import joined
from bayesmon.regression.structure import Sample


def with_paper_terms(data: GrowthData, posterior: xr.Dataset) -> xr.Dataset:
    """Add delta, log a, and sigma: the error's SD for a sample of one."""

    def by_group(values: list[float]) -> xr.DataArray:
        return xr.DataArray(values, {"group": data.groups}) if data.groups[0] else xr.DataArray(values[0])

    if data.delta is None:
        posterior["delta"] = -posterior["delta_gap"] + by_group([data.youngest[group] for group in data.groups])
    delta = posterior["delta"] if data.delta is None else by_group([data.delta[group] for group in data.groups])
    middle = by_group([data.middle(sample) for sample in data.samples])
    posterior["log_a"] = posterior["log_weight"] - posterior["exponent"] * np.log(middle - delta)
    if data.typical_n is not None:
        posterior["sigma"] = posterior["error_sd"] * math.sqrt(data.typical_n)
    return posterior


def lag(age: float, along: str) -> int:
    """What turns a cohort into a time on the chosen axis."""
    return math.floor(age) if along == "year" else 0


def seen(sample: Sample, age: float, along: str) -> tuple[int, int]:
    """The first and last times at which fish of this age fall within the years sampled."""
    cohorts = np.clip(np.array([sample.year.min(), sample.last_year]) - math.floor(age), *sample.times[[0, -1]])
    return int(cohorts[0]) + lag(age, along), int(cohorts[1]) + lag(age, along)


def trajectories(data: GrowthData, posterior: xr.Dataset, age: float, along: str) -> dict[str, Trajectory]:
    weights, rates, observed = [], [], []
    for number, sample in enumerate(data.samples):
        own = posterior.sel(group=sample.group, drop=True) if sample.group else posterior
        own = own.isel(time=np.flatnonzero(own["exponent"][0, 0].notnull()))
        since = age - (own["delta"] if data.delta is None else data.delta[sample.group])
        weight: Any = np.exp(own["log_a"] + own["exponent"] * np.log(since))
        times = own["time"].to_numpy() + lag(age, along)
        rates.append((weight * own["exponent"] / since).assign_coords(time=times))
        if "year_effect" in own:
            weight = weight * np.exp(_year_effects(own, sample, own["time"].to_numpy() + math.floor(age), number))
        weights.append(weight.assign_coords(time=times))
        rows = sample.used & np.isclose(data.ages(sample), age)
        time = sample.times[sample.step[rows]] + lag(age, along)
        observed.append(pd.DataFrame({"group": sample.group, "time": time, "value": np.exp(sample.response[rows])}))

    spans = {sample.group: seen(sample, age, along) for sample in data.samples}
    sampled = all(data.ages(sample).min() <= age <= data.ages(sample).max() for sample in data.samples)
    where = f" at age {age:g}{' (extrapolated)' * (not sampled)}{' by cohort' * (along == 'cohort')}"
    return {
        name: Trajectory(
            joined(parts, data.groups),
            quantity=name,
            label=name.replace("_", " ") + where,
            positive=all(part.min() > 0 for part in parts),
            observed_from=min(first for first, _ in spans.values()),
            observed_until={group: last for group, (_, last) in spans.items()},
            observed=pd.concat(observed, ignore_index=True) if name == "weight" else None,
            time_label=along,
            view={"age": age, "along": along},
        )
        for name, parts in (("weight", weights), ("growth_rate", rates))
    }


def _year_effects(own: xr.Dataset, sample: Sample, years: np.ndarray, group: int) -> np.ndarray:
    """A year without data has a fresh effect, seeded by the year so that every age and forecast sees the same one."""
    sd, known = own["year_sd"].to_numpy(), own["year_effect"]
    effects = [
        known.sel(year=year).to_numpy()
        if year in sample.years
        else sd * np.random.default_rng([group, year % 2**32]).standard_normal(sd.shape)
        for year in years.tolist()
    ]
    return np.stack(effects, axis=-1)
