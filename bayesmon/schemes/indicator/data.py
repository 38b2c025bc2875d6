"""The species of an indicator, with their indices and weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, listing, suggestion
from bayesmon.schemes.indicator.linking import bridged, link_weights
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.precision import FORMS, Precision, read_cv
from bayesmon.tables.wide import lengthen

SPECIES_NAMES = ("species", "series", "taxon", "soort", "art", "espece", "survey", "group")
_INDEX_NAMES = ("index", "estimate", "value", "imputed")
_VAGUE_CV = 1


@dataclass(frozen=True, eq=False)
class IndicatorData:
    """`log` and `log_sd` are (species, year), and NaN where a species has no index. `fragile` has reasons."""

    species: tuple[str, ...]
    years: np.ndarray
    log: np.ndarray
    log_sd: np.ndarray
    weights: np.ndarray
    unreliable: tuple[str, ...]
    fragile: dict[str, str]

    @property
    def filled(self) -> np.ndarray:
        """The log indices with gaps within a species' span interpolated, shape (species, year)."""
        return np.concatenate([bridged(row[None]) for row in self.log])

    @property
    def shares(self) -> np.ndarray:
        """Each species' share in each step from one year to the next, shape (species, year - 1)."""
        return link_weights(~np.isnan(self.filled), self.weights)


@dataclass(frozen=True)
class Choice:
    """The columns and the species that the user named."""

    group: str | None
    time: str | None
    value: str | None
    precision: Precision
    exclude: tuple[str, ...]


def read_weights(columns: Columns) -> pd.Series:
    """The species that belong, with their weights."""
    name = columns.find("species", None, SPECIES_NAMES) or columns.names[0]
    species = columns.labels(name)
    column = columns.find("weight", None, ("weight", "weights"))
    if column is None and len(columns.names) > 1:
        columns.stop("name the column of weights 'weight'; or, for equal weights, keep only the column of species.")
    weights = columns.numbers(column, required=True) if column else np.ones(len(species))
    columns.reject(
        weights <= 0, column or name, "the weight is not positive", "To leave a species out, remove its row."
    )
    columns.reject_repeats({name: species}, "Give each species once.")
    columns.stop()
    return pd.Series(weights, index=species)


def members(columns: Columns, choice: Choice, weights: pd.Series | None) -> np.ndarray:
    """Mark the rows of the species that belong to the indicator."""
    lengthen(
        columns,
        "group",
        time=choice.time,
        value=choice.value,
        label=choice.group,
        usual_values=_INDEX_NAMES,
        usual_labels=SPECIES_NAMES,
    )
    species = columns.labels(columns.require("group", choice.group, SPECIES_NAMES))
    known = list(dict.fromkeys(species))
    for name in [*choice.exclude, *([] if weights is None else weights.index)]:
        if name not in known:
            columns.stop(f"there is no species {name!r}. {suggestion(name, known)}")
    left_out = [name for name in known if name in choice.exclude or (weights is not None and name not in weights)]
    if left_out:
        columns.note(f"As asked, the indicator leaves out {listing(left_out)}.")
    columns.stop()
    return ~pd.Series(species).isin(left_out).to_numpy()


def read_indices(columns: Columns, choice: Choice, weights: pd.Series | None) -> IndicatorData:
    """The checked indices and their precision, on a grid of species and years."""
    group = columns.require("group", choice.group, SPECIES_NAMES)
    species = columns.labels(group)
    status = columns.table.cells.get("status", np.full(len(species), ""))
    doubts = columns.table.cells.get("fragile", np.full(len(species), ""))
    columns.settled.update(("status", "fragile"))
    if failed := list(dict.fromkeys(species[status == "failed"])):
        columns.stop(f"the analysis of {listing(failed)} failed. Mend that, or leave it out with --exclude.")
    time = columns.require("time", choice.time, TIME_NAMES)
    value = columns.require("value", choice.value, _INDEX_NAMES)
    years = columns.years(time)
    index = columns.numbers(value)
    cv = read_cv(columns, index, choice.precision, exact=True)
    if cv is None:
        columns.stop("the indices need their precision. Name its column with --se, --cv, or --lower and --upper.")
    assert cv is not None
    error = next(columns.chosen[role] for role in FORMS if role in columns.chosen)
    columns.reject(index < 0, value, "the index is negative", "Correct it, or leave the cell empty.")
    index, cv = _without_zeros(columns, species, index, cv)
    columns.reject((index > 0) & ~(cv >= 0), error, "the standard error is missing or negative", "A base year's is 0.")
    columns.reject_repeats({group: species, time: years}, "Give each species one index a year.")
    columns.stop()

    frame = pd.DataFrame({"species": species, "year": years, "log": np.log(index), "log_sd": cv})
    counts = frame.groupby("species")["log"].count()
    if short := list(counts.index[counts < 2]):
        columns.stop(f"{listing(short)} has an index in fewer than two years. Leave it out with --exclude.")
    if len(counts) < 2:
        columns.stop("an indicator needs two or more species.")
    limits.refuse_above(limits.BATCH_SERIES, len(counts), "The indicator has {} species", "Check --group.")
    frame = frame.dropna(subset="log")
    span = np.arange(frame["year"].min(), frame["year"].max() + 1).astype(int)
    wide = [frame.pivot(index="species", columns="year", values=v).reindex(columns=span) for v in ("log", "log_sd")]
    names = tuple(wide[0].index)
    data = IndicatorData(
        species=names,
        years=span,
        log=wide[0].to_numpy(),
        log_sd=wide[1].to_numpy(),
        weights=np.ones(len(names)) if weights is None else weights[list(names)].to_numpy(),
        unreliable=tuple(dict.fromkeys(species[status == "unreliable"])),
        fragile={name: doubt for name, doubt in zip(species, doubts, strict=True) if isinstance(doubt, str) and doubt},
    )
    for name, doubt in data.fragile.items():
        columns.note(f"The index of {name} is fragile. {doubt}")
    _note_gaps(columns, data)
    return data


def _without_zeros(
    columns: Columns, species: np.ndarray, index: np.ndarray, cv: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A geometric mean has no place for a zero. The MSI tool sets it to 1, on a base of 100, and takes it as exact."""
    if not (zero := index == 0).any():
        return index, cv
    bases = index[(cv == 0) & (index > 0)]
    floor = (100 if np.median(bases if len(bases) else index[index > 0]) > 10 else 1) / 100
    columns.note(
        f"The index is zero for {listing(dict.fromkeys(species[zero]))} ({columns.rows(zero)}), and was set to "
        f"{floor:g}, a hundredth of the base, as the MSI tool does."
    )
    return np.where(zero, floor, index), np.where(zero, 0, cv)


def _note_gaps(columns: Columns, data: IndicatorData) -> None:
    if (broken := np.isnan(data.shares).all(axis=0)).any():
        year = data.years[np.argmax(broken)]
        raise InputError(f"No species links {year} to {year + 1}. Make an indicator for each side of that gap.")
    absent = np.isnan(data.filled)
    names = np.array(data.species)
    for marked, text in (
        (absent[:, 0], "These join late, at the indicator's level then: {}."),
        (absent[:, -1], "These drop out before the end: {}. If one died out, the indicator misses its last fall."),
        ((np.isnan(data.log) & ~absent).any(axis=1), "Gaps within these were bridged by straight lines: {}."),
        ((data.log_sd > _VAGUE_CV).any(axis=1), "These have a standard error above the index itself: {}."),
    ):
        if marked.any():
            columns.note(text.format(listing(names[marked])))
