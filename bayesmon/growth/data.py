"""Checked mean weights at age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmon.errors import InputError, Message, Remedy, listing
from bayesmon.settings import refuse_unknown
from bayesmon.tables import TIME_NAMES, Columns, lowestoft
from bayesmon.tables.wide import lengthen
from bayesmon.walking.groups import group_labels, of_group, split
from bayesmon.walking.structure import Sample, Samples

_WEIGHT_NAMES = (
    *(
        f"{mean}{name}{unit}"
        for mean in ("", "mean_")
        for name in ("weight", "wt", "mass")
        for unit in ("", "_kg", "_g")
    ),
    "weight_at_age",
    "value",
)
_N_NAMES = ("n", "sample_size", "number", "n_fish", "n_obs", "nobs", "count")
_COHORT_NAMES = ("cohort", "year_class", "yearclass")
_OLDEST = 200
_USUAL_AGE = 5.0
_FEWEST_MEANS = 8


@dataclass(frozen=True, eq=False)
class GrowthData(Samples):
    """A sample's inputs are `age` and the `middle` age, both counted from the group's youngest; `size`, the sample
    size over the median one; `share` and `seniority`, which rise by about 1 from the youngest age to the oldest, evenly
    and with log age; and, where delta is given, the `gap` between it and the youngest age.

    Attributes
    ----------
    youngest, delta
        For each group; delta only if it is given.
    age
        The age that results refer to, unless another is asked for.
    typical_n
        The median sample size, if there are sample sizes.
    centre
        The mean log weight.
    plus_copies
        Older ages of the file that were left out because they only repeat the weights of the oldest age fitted.
    """

    value: str
    youngest: dict[str, float]
    delta: dict[str, float] | None
    age: float
    typical_n: float | None
    centre: float
    plus_copies: tuple[float, ...] = ()

    def ages(self, sample: Sample) -> np.ndarray:
        return self.youngest[sample.group] + sample.inputs["age"]

    def middle(self, sample: Sample) -> float:
        return self.youngest[sample.group] + float(sample.inputs["middle"][0])

    def check_age(self, age: float) -> None:
        """Refuse an age at which some group's curve may not exist."""
        if not abs(age) <= _OLDEST:
            raise InputError(f"The age cannot be {age:g}. Give it in years.")
        for group, youngest in self.youngest.items():
            if self.delta is not None and age <= self.delta[group]:
                raise InputError(
                    f"The curve{of_group(group)} starts at delta, {self.delta[group]:g}, so there is no weight at age "
                    f"{age:g}. Choose an older age."
                )
            if self.delta is None and age < youngest:
                raise InputError(
                    f"Age {age:g} is below the youngest in the data{of_group(group)}, {youngest:g}, so it may be at or "
                    "below delta, where the curve starts. Choose an older age, or fix a lower --delta."
                )


@dataclass(frozen=True)
class GrowthRoles:
    """The columns that the user named. `weight` is another name for `value`."""

    time: str | None
    age: str | None
    value: str | None
    weight: str | None
    n: str | None
    group: str | None


def age_inputs(since: np.ndarray, sampled: np.ndarray) -> dict[str, np.ndarray]:
    """The inputs for ages so long `since` the youngest, in a group where those ages were `sampled`."""
    middle = np.median(sampled)
    oldest = sampled.max()
    within = since.clip(0, oldest)
    return {
        "age": since,
        "middle": np.full(len(since), middle),
        "share": (within + 0.5) / (oldest + 1),
        "seniority": (np.log1p(within) - np.log1p(middle)) / np.log1p(oldest),
    }


def read_weights(
    columns: Columns, roles: GrowthRoles, *, delta: float | Mapping[str, float] | None, standard_age: float | None
) -> GrowthData:
    if roles.value and roles.weight:
        raise InputError("Name the column of weights once, with either --value or --weight.")
    contents = columns.table.understood
    if contents.startswith(lowestoft.KIND) and "value" in columns.names and not (roles.value or roles.weight):
        text = f"by its first two rows this is {contents}, and growth needs weights."
        columns.stop(Message(text, Remedy("If they are weights after all", {"value": "value"})))
    named: dict[str, Any] = {"time": roles.time, "value": roles.weight or roles.value, "label": roles.age}
    lengthen(columns, "age", **named, usual_values=_WEIGHT_NAMES, usual_labels=("age", "age_years"))
    age_column = columns.require("age", roles.age, ("age", "age_years"))
    value = columns.require("weight" if roles.weight else "value", roles.weight or roles.value, _WEIGHT_NAMES)
    labels = group_labels(columns, roles.group)
    age = columns.numbers(age_column)
    weight = columns.numbers(value)
    columns.reject((age < 0) | (age > _OLDEST), age_column, "the age is impossible", "Give ages in years.")
    time, year = _read_years(columns, roles.time, age)
    n = _read_sizes(columns, roles.n)
    remedy = "Correct it, or leave the cell empty if no fish were weighed."
    columns.reject((weight <= 0) & (n != 0), value, "a mean weight must be above zero", remedy)
    keys = {time: year, age_column: age} | ({columns.chosen["group"]: labels} if "group" in columns.chosen else {})
    columns.reject_repeats(keys, "Give one mean for each year and age, or tell the rows apart with --group.")
    columns.stop()

    kept = _usable(columns, age, weight, n)
    deltas = _deltas(delta, list(pd.unique(labels)))
    if deltas is not None:
        too_young = kept & (age <= np.array([deltas[label] for label in labels]))
        remedy = "Lower --delta, leave it out to have it estimated, or remove those ages."
        columns.reject(too_young, age_column, "the age is at or below delta, where the curve starts", remedy)
        columns.stop()
    parts = split(
        columns, labels, kept, year, lambda rows, group: _obstacle(group, age[rows], weight[rows], not deltas)
    )
    kept = np.isin(np.arange(len(kept)), np.concatenate([rows for _, rows in parts]))
    typical_n = float(np.median(n[kept]))
    samples = []
    youngest = {}
    for group, rows in parts:
        youngest[group] = float(age[rows].min())
        since = age[rows] - youngest[group]
        inputs = age_inputs(since, since) | {"size": n[rows] / typical_n}
        inputs |= {"gap": np.full(len(rows), youngest[group] - deltas[group])} if deltas else {}
        cohort = year[rows] - np.floor(age[rows])
        samples.append(Sample.of(group, cohort, year[rows], np.log(weight[rows]), inputs, columns.table.rows[rows]))
    standard = _standard_age(columns, standard_age, max(youngest.values()), min(age[rows].max() for _, rows in parts))
    sized = typical_n if "n" in columns.chosen else None
    data = GrowthData(tuple(samples), value, youngest, deltas, standard, sized, float(np.log(weight[kept]).mean()))
    data.check_age(standard)
    return data


def plus_copies(whole: Columns, chosen: Mapping[str, str], data: GrowthData) -> tuple[float, ...]:
    """`whole` is the table before any rows were left out."""
    names = [chosen.get("time"), chosen["age"], data.value]
    if data.groups[0] or not set(names) <= set(whole.names):
        return ()
    sample = data.samples[0]
    rows = pd.DataFrame({"year": whole.years(chosen["time"]), "age": whole.numbers(chosen["age"])})
    rows = rows.assign(weight=whole.numbers(data.value))[rows["year"].isin(sample.year)].dropna()
    oldest = data.ages(sample).max()
    copies: list[float] = []
    for age, own in rows[rows["age"] > oldest].groupby("age"):
        same = own.merge(rows[rows["age"] == oldest], on=["year", "weight"])
        if age != oldest + len(copies) + 1 or len(same) < len(own):
            break
        copies.append(float(age))
    return tuple(copies)


def _read_years(columns: Columns, given: str | None, age: np.ndarray) -> tuple[str, np.ndarray]:
    """From the column of years or, if there is none, from that of cohorts."""
    cohort = columns.find("cohort", None, _COHORT_NAMES)
    implied = columns.years(cohort) + np.floor(age) if cohort else age
    time = columns.find("time", given, TIME_NAMES)
    if cohort and time in (None, cohort):
        return cohort, implied
    time = time or columns.require("time", given)
    year = columns.years(time)
    if cohort:
        problem = "the cohort is not the year less the age"
        remedy = "Correct it, or remove this column."
        columns.reject(abs(implied - year) > 0, cohort, problem, remedy)
    return time, year


def _read_sizes(columns: Columns, given: str | None) -> np.ndarray:
    column = columns.find("n", given, _N_NAMES)
    if column is None:
        columns.note("There are no sample sizes, so all means count alike. Name a column of them with --n.")
        return np.ones(len(columns.table))
    n = columns.numbers(column)
    columns.reject(n < 0, column, "the sample size is negative", "Correct it, or declare a code with --missing.")
    return n


def _usable(columns: Columns, age: np.ndarray, weight: np.ndarray, n: np.ndarray) -> np.ndarray:
    kept = np.ones(len(age), dtype=bool)
    reasons = {
        "the sample size is zero, which says nothing about weight": n == 0,
        "there is no weight": np.isnan(weight),
        "there is no age": np.isnan(age),
        "there is no sample size": np.isnan(n),
    }
    for reason, marked in reasons.items():
        if (kept & marked).any():
            columns.note(f"Left out because {reason}: {columns.rows(kept & marked)}.")
            kept &= ~marked
    return kept


def _deltas(given: float | Mapping[str, float] | None, groups: list[str]) -> dict[str, float] | None:
    if not isinstance(given, Mapping):
        return None if given is None else dict.fromkeys(groups, given)
    if not groups[0]:
        raise InputError("There are no groups, so --delta is one number. Name a column of groups with --group.")
    refuse_unknown(given, groups, "a group that can have a delta")
    if absent := [group for group in groups if group not in given]:
        raise InputError(f"--delta has no value for {listing(absent)}. Give one for every group, or for none.")
    return dict(given)


def _obstacle(group: str, age: np.ndarray, weight: np.ndarray, estimated_delta: bool) -> str | None:
    where = of_group(group)
    ages = len(np.unique(age))
    if ages < 2:
        return f"there is one age{where}, which makes no curve. For one age over the years, use survey or trend."
    if ages < 3 and estimated_delta:
        return f"there are two ages{where}, too few to estimate delta. Fix it with --delta."
    if len(age) < _FEWEST_MEANS or np.ptp(weight) == 0:
        return f"growth curves need at least {_FEWEST_MEANS} mean weights{where}, and not all the same."
    return None


def _standard_age(columns: Columns, given: float | None, youngest: float, oldest: float) -> float:
    age = max(youngest, min(_USUAL_AGE, oldest)) if given is None else given
    if given is None and age != _USUAL_AGE:
        columns.note(f"Results are for age {age:g}, the nearest to {_USUAL_AGE:g} in the data. See --standard-age.")
    if not youngest <= age <= oldest:
        columns.note(f"Age {age:g} lies outside the ages sampled, so its weight is an extrapolation of the curve.")
    return float(age)
