"""Weight and growth rate at one age, by cohort or by calendar year."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.growth.data import GrowthData
from bayesmon.growth.report.weights import AtAge
from bayesmon.questions.trajectory import Trajectory
from bayesmon.walking.states import Draws, joined
from bayesmon.walking.structure import Sample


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


def sampled_span(sample: Sample, age: float, along: str) -> tuple[int, int]:
    """The first and last times at which fish of this age fall within the years sampled."""
    cohorts = np.clip(np.array([sample.year.min(), sample.last_year]) - math.floor(age), *sample.times[[0, -1]])
    return int(cohorts[0]) + lag(age, along), int(cohorts[1]) + lag(age, along)


def trajectories(
    data: GrowthData, parts: Sequence[Draws], chains: int, age: float, along: str
) -> dict[str, Trajectory]:
    """The weight and the growth rate at one age, by cohort or by year, from each group's draws."""
    weights = []
    rates = []
    observed = []
    for number, draws in enumerate(parts):
        sample = draws.space.sample
        at = AtAge(draws, data.youngest[sample.group], age, number)
        times = draws.times + lag(age, along)
        weights.append(_labelled(np.exp(at.log_weight()), chains, times))
        rates.append(_labelled(at.growth_rate(), chains, times))
        rows = sample.used & np.isclose(data.ages(sample), age)
        time = sample.times[sample.step[rows]] + lag(age, along)
        observed.append(pd.DataFrame({"group": sample.group, "time": time, "value": np.exp(sample.response[rows])}))

    spans = {sample.group: sampled_span(sample, age, along) for sample in data.samples}
    sampled = all(data.ages(sample).min() <= age <= data.ages(sample).max() for sample in data.samples)
    where = f" at age {age:g}{' (extrapolated)' * (not sampled)}{' by cohort' * (along == 'cohort')}"
    return {
        name: Trajectory(
            joined(values, data.groups),
            quantity=name,
            label=name.replace("_", " ") + where,
            positive=all(part.min() > 0 for part in values),
            observed_from=min(first for first, _ in spans.values()),
            observed_until={group: last for group, (_, last) in spans.items()},
            observed=pd.concat(observed, ignore_index=True) if name == "weight" else None,
            time_label=along,
            view={"age": age, "along": along},
        )
        for name, values in (("weight", weights), ("growth_rate", rates))
    }


def _labelled(values: np.ndarray, chains: int, times: np.ndarray) -> xr.DataArray:
    by_chain = values.T.reshape(chains, -1, len(times))
    return xr.DataArray(by_chain, {"chain": range(chains), "draw": range(by_chain.shape[1]), "time": times})
