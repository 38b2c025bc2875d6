"""Checked parameters, in groups that each give one index."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.questions.trajectory import WHOLE
from bayesmon.tables import Columns

FEWEST_VALUES = 3
FEWEST_SHARED = 5
"""For the correlation between two indices."""
_MOST_CELLS = 20_000
_SHORT = 8


@dataclass(frozen=True, eq=False)
class Group:
    """The parameters of one index, with every year from their first to their last.

    Attributes
    ----------
    values, error
        Year by parameter: the value, NaN if missing, and the SD of its sampling error or 0. Both are standardised by
        the parameter's observed values in the reference years, with higher meaning better.
    reference
        Marks the years that are standardised on and fitted: those of the baseline that have any data.
    described
        A row for each parameter, by name: its `scale`, whether it is `flipped`, and its `centre` and `spread`.
    """

    name: str
    times: np.ndarray
    values: np.ndarray
    error: np.ndarray
    reference: np.ndarray
    described: pd.DataFrame

    @property
    def parameters(self) -> list[str]:
        return list(self.described.index)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def label(self) -> str:
        return f"{self.name} index" if self.name else "index"

    def only(self, keep: np.ndarray) -> "Group":
        parts = self.times[keep], self.values[keep], self.error[keep], self.reference[keep]
        return Group(self.name, *parts, self.described)

    def over(self, times: np.ndarray) -> "Group":
        """The same over a longer run of years, in the rest of which nothing was measured."""
        ends = (self.times[0] - times[0], times[-1] - self.times[-1])
        values = np.pad(self.values, [ends, (0, 0)], constant_values=np.nan)
        error = np.pad(self.error, [ends, (0, 0)])
        reference = np.pad(self.reference, ends)
        return Group(self.name, times, values, error, reference, self.described)

    def parameter(self, place: int) -> "Group":
        """One of the parameters alone."""
        own = [place]
        return Group(
            self.name, self.times, self.values[:, own], self.error[:, own], self.reference, self.described.iloc[own]
        )


@dataclass(frozen=True, eq=False)
class CompositeData:
    groups: tuple[Group, ...]
    baseline: Period | None

    @property
    def times(self) -> np.ndarray:
        return np.arange(min(g.times[0] for g in self.groups), max(g.times[-1] for g in self.groups) + 1)

    @property
    def parameters(self) -> list[str]:
        return [name for group in self.groups for name in group.parameters]

    @property
    def combined(self) -> list[Group]:
        """The groups of more than one parameter."""
        return [group for group in self.groups if len(group.parameters) > 1]

    @property
    def pairs(self) -> dict[str, tuple[Group, Group, np.ndarray]]:
        """Each two groups that have data in enough of the same years, with those years."""
        return {
            f"{a.name} and {b.name}": (a, b, years)
            for a, b in combinations(self.groups, 2)
            for years in [np.intersect1d(a.times[a.seen.any(axis=1)], b.times[b.seen.any(axis=1)])]
            if len(years) >= FEWEST_SHARED
        }

    def reference_of(self, group: Group) -> Period:
        return self.baseline or Period.of((group.times[0], group.times[-1]))


def assemble(columns: Columns, rows: pd.DataFrame, baseline: Period | None) -> CompositeData:
    alone = rows["group"].nunique() == 1
    groups = [
        _group(columns, WHOLE if alone else str(name), own, baseline) for name, own in rows.groupby("group", sort=False)
    ]
    if alone and len(groups[0].parameters) == 1:
        columns.stop(
            f"only {groups[0].parameters[0]!r} can be used, and an index needs two or more parameters that vary and "
            f"have {FEWEST_VALUES} or more values{' in the baseline' if baseline else ''}. For one series, use the "
            "anomaly analysis; for a long table, name the column of parameters with --parameter."
        )
    data = CompositeData(tuple(groups), baseline)
    cells = len(data.times) * len(data.parameters)
    limits.refuse_above(_MOST_CELLS, cells, "Years times parameters is {}", "Choose fewer with --value or --where.")
    flipped = [name for group in groups for name in group.described.index[group.described["flipped"]]]
    columns.note(
        f"Lower values count as better for {listing(flipped)}, and higher ones for the rest."
        if flipped
        else "Higher values count as better for every parameter. Name those where lower is better with --flip."
    )
    if baseline is None:
        columns.note(
            "The index is standardised on all years, so a new year moves the earlier ones. --baseline fixes it."
        )
    for a, b in combinations(groups, 2):
        if f"{a.name} and {b.name}" not in data.pairs:
            columns.note(f"The {a.label} and {b.label} share fewer than {FEWEST_SHARED} years, too few to correlate.")
    return data


def _group(columns: Columns, name: str, rows: pd.DataFrame, baseline: Period | None) -> Group:
    """One group's (time, parameter) values, standardised by their mean and SD in the baseline or else all years."""
    in_baseline = rows[baseline.covers(rows["time"].to_numpy())] if baseline else rows
    described = rows.groupby("series", sort=False)[["scale", "flipped"]].first()
    described = described.join(in_baseline.groupby("series")["value"].agg(count="size", centre="mean", spread="std"))
    within = f" in the baseline ({baseline})" if baseline else ""
    few = ~(described["count"] >= FEWEST_VALUES)
    constant = ~few & (described["spread"] <= 1e-12 * described["centre"].abs())
    reasons = [
        f"{listing(described.index[marked])} ({reason}{within})"
        for marked, reason in ((few, f"fewer than {FEWEST_VALUES} values"), (constant, "no variation"))
        if marked.any()
    ]
    described = described[~few & ~constant].drop(columns="count")
    if described.empty:
        remedy = "Choose a longer --baseline." if baseline else "Check the columns."
        raise InputError(
            f"No parameter{f' of {name}' if name else ''} can be standardised: {'; '.join(reasons)}. {remedy}"
        )
    if reasons:
        columns.note(f"Left out, since they cannot be standardised: {'; '.join(reasons)}.")

    rows = rows[rows["series"].isin(described.index)]
    times = np.arange(rows["time"].min(), rows["time"].max() + 1).astype(int)
    value, error = (
        rows.pivot(index="time", columns="series", values=column).reindex(index=times, columns=described.index)
        for column in ("value", "se")
    )
    values = ((value - described["centre"]) / described["spread"]).to_numpy() * np.where(described["flipped"], -1, 1)
    reference = ~np.isnan(values).all(axis=1) & (baseline.covers(times) if baseline else True)
    group = Group(name, times, values, (error.fillna(0) / described["spread"]).to_numpy(), reference, described)
    _note_weaknesses(columns, group)
    return group


def _note_weaknesses(columns: Columns, group: Group) -> None:
    seen = group.seen[group.reference].astype(int)
    names = group.parameters
    if len(names) > 1 and seen.all() and np.sum(group.values[group.reference], axis=1).std() < 1e-6:
        raise InputError(
            f"The parameters of the {group.label} cancel exactly, so their sum never varies. Check --flip."
        )
    if len(empty := group.times[~group.seen.any(axis=1)]):
        columns.note(
            f"Nothing was measured for the {group.label} in {listing(empty)}. Its interval there shows only how much "
            "years vary, and there is no classical value."
        )
    if apart := [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(seen.T @ seen == 0))]:
        columns.note(
            f"Never measured in the same year: {listing(apart, most=3)}. How they vary together is known only through "
            "other parameters and the prior."
        )
    if len(names) > len(seen):
        columns.note(
            f"The {group.label} has more parameters ({len(names)}) than years to learn from ({len(seen)}), so the "
            "loadings rest largely on the prior."
        )
    elif len(seen) < _SHORT:
        columns.note(f"With {len(seen)} years to learn from, the priors have much say in the {group.label}.")
    if len(names) == 1 and group.name:
        columns.note(f"The {group.label} has one parameter, {names[0]}, and is simply its standardised value.")
    noisy = (group.error[group.reference] ** 2).sum(axis=0) / seen.sum(axis=0) > 0.5
    if noisy.any():
        columns.note(
            f"Sampling error explains most of the variation in {listing(np.array(names)[noisy])}, so those values "
            "say little about the real state."
        )
