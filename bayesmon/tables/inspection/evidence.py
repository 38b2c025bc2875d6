"""The rows that an analysis uses, its unused columns, and the regressions that weigh one against the other.

The regressions are ordinary least squares with a fixed effect for each series (the within estimator):

    response[i] = level[series[i]] + terms[i] b + covariates[i] c + error[i]

The levels are removed by centring within series. Nested models are compared by the F test. Arrays are (row,), over the
rows that have a value. A "numbering" is an array of codes from 0 that sorts the rows into groups.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesmon.errors import Remedy
from bayesmon.tables.columns import Columns
from bayesmon.tables.headings import USUAL_NAMES
from bayesmon.tables.names import label_text, words_of
from bayesmon.tables.numbers import holds_numbers, is_missing
from bayesmon.tables.table import distinct

_NO_COVARIATES = ("time", "value", "weight", "n", "cohort", "age", "limit", *USUAL_NAMES)
_FEWEST_ROWS = 3
_LARGEST = 1e100
"""Squares of larger numbers overflow."""


@dataclass(frozen=True)
class Finding:
    """Something about a table that could change the answer.

    Attributes
    ----------
    text
        What was found, and the flag that settles it; or "" for a column that is understood and harmless.
    level
        What becomes of `text` if there are no `settings`, or the analysis refuses them.
    settings, done
        Where the meaning is plain: the settings to read the table again with, and the notice that says so.
    several
        Whether all that was found is that the table holds several series side by side, as many a sound one does.
    """

    text: str
    level: Literal["notice", "caution", "stop"] = "caution"
    settings: Mapping[str, Any] = field(default_factory=dict)
    done: str = ""
    several: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """A column that the analysis does not use, in the rows that it does. `codes` are positions in `labels`."""

    name: str
    codes: np.ndarray
    labels: list[str]
    numbers: np.ndarray | None

    @property
    def words(self) -> set[str]:
        return words_of(self.name)

    def rows(self, labels: list[str]) -> np.ndarray:
        """Mark the rows that have one of these labels."""
        return np.array([label in labels for label in self.labels])[self.codes]

    def condition(self, labels: list[str]) -> str:
        """The same rows as a setting names them."""
        return f"{self.name}={','.join(labels)}"


@dataclass(frozen=True)
class Regression:
    """A least-squares fit. The first coefficient is that of the first term given.

    Attributes
    ----------
    coefficients, errors
        Estimates and standard errors, shape (term,). A term that is constant within series has an infinite error.
    squares, degrees
        The residual sum of squares, and its degrees of freedom.
    """

    coefficients: np.ndarray
    errors: np.ndarray
    squares: float
    degrees: int

    def f_test(self, smaller: Regression) -> tuple[float, float]:
        """The partial R^2 against a nested model, and the p-value of the F test between them.

        F = ((smaller.squares - squares) / (smaller.degrees - degrees)) / (squares / degrees)
        """
        from scipy.special import fdtrc

        added = smaller.degrees - self.degrees
        if added < 1 or self.degrees < 2 or smaller.squares < 1e-12:
            return 0.0, 1.0
        explained = max(smaller.squares - self.squares, 0)
        ratio = explained / added / max(self.squares / self.degrees, 1e-300)
        return explained / smaller.squares, float(fdtrc(added, self.degrees, ratio))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The rows that have a value.

    Attributes
    ----------
    value
        The name of the column of values.
    kept
        Marks those rows in the table.
    series
        Numbers the rows by the labels that the analysis tells apart: sites, strata, groups, ages.
    """

    columns: Columns
    value: str
    kept: np.ndarray
    time: np.ndarray
    values: np.ndarray
    series: np.ndarray

    @classmethod
    def of(cls, columns: Columns) -> Evidence | None:
        """The evidence in a reader's table, or None if it has too few values to judge."""
        chosen = columns.chosen
        time = chosen.get("time", chosen.get("cohort", ""))
        value = columns.value_name
        if time not in columns.numeric or value not in columns.numeric:
            return None
        kept = np.isfinite(columns.numeric[value]) & np.isfinite(columns.numeric[time])
        if kept.sum() < _FEWEST_ROWS or abs(columns.numeric[value][kept]).max() > _LARGEST:
            return None
        keys = [labels for name, labels in columns.labelled.items() if name in (*chosen.values(), *columns.made)]
        keys += [columns.table.cells[chosen["age"]]] if "age" in chosen else []
        series = combined(np.zeros(kept.sum(), dtype=int), *(distinct(key[kept])[0] for key in keys))
        return cls(columns, value, kept, columns.numeric[time][kept], columns.numeric[value][kept], series)

    def column(self, name: str, *, every_row: bool = False) -> Column:
        """A column in the rows that have a value, or in `every_row`."""
        rows = slice(None) if every_row else self.kept
        cells = self.columns.table.cells[name][rows]
        codes, found = distinct(cells)
        merged, labels = distinct(np.array(["" if is_missing(c) else label_text(c) for c in found], dtype=object))
        numbers = None
        if holds_numbers(found):
            reader = Columns(self.columns.table, missing=self.columns.missing, saved=True)
            numbers = reader.shares(name, as_written=True)[rows]
            numbers[abs(numbers) > _LARGEST] = np.nan
        return Column(name, merged[codes], [str(label) for label in labels], numbers)

    @cached_property
    def unused(self) -> list[Column]:
        """The columns that are not used, and that the user has not dealt with."""
        return [self.column(name) for name in self.columns.unused[:200] if name not in self.columns.settled]

    def can_set(self, setting: str) -> bool:
        """Whether the analysis has this setting, and neither the user nor a usual name has filled it."""
        settings = self.columns.settings
        return setting in settings and not settings[setting] and setting not in self.columns.chosen

    def adding(self, remedy: Remedy) -> dict[str, Any]:
        """The settings for a remedy of conditions on rows, which join those that there are already."""
        settings = {}
        for name, condition in remedy.settings.items():
            key, _, labels = str(condition).partition("=")
            before = dict(self.columns.settings.get(name) or {})
            earlier = before.get(key, [])
            settings[name] = before | {key: [*(earlier if isinstance(earlier, list) else [earlier]), labels]}
        return settings

    def guessed(self, role: str) -> bool:
        """Whether the user left this setting open."""
        return not self.columns.settings.get(role)

    def is_counter(self, numbers: np.ndarray) -> bool:
        """Whether a column only numbers the rows, or counts the years within each series."""
        known = np.isfinite(numbers)
        if not known.any() or (numbers[known] % 1 > 0).any():
            return False
        ordered = np.sort(numbers[known])
        steps = np.diff(ordered)
        consecutive = len(steps) > 0 and steps.min() == np.median(steps) == 1
        return bool(consecutive or abs(centred((numbers - self.time)[known], self.series[known])).max() < 1e-9)

    @cached_property
    def years(self) -> np.ndarray:
        """Numbers the rows by time."""
        return numbering(self.time)

    @cached_property
    def series_years(self) -> np.ndarray:
        """Numbers the rows by series and time."""
        return combined(self.series, self.years)

    @property
    def x_columns(self) -> list[str]:
        """The covariates that the analysis was given, or recognised by their names."""
        return [name for role, name in self.columns.chosen.items() if role.partition("_")[0] == "x"]

    @property
    def kind(self) -> Literal["counts", "specimens", "tows", "estimates"]:
        """What a row is: a count at a site, a specimen, one of several tows, or the year's one estimate."""
        if "site" in self.columns.chosen:
            return "counts"
        if "censored" in self.columns.settings:
            return "specimens"
        if self.columns.months is not None:
            return "estimates"
        return (
            "tows"
            if len(self.series_years) >= 2 * (self.series_years.max() + 1) and self.columns.errors is None
            else "estimates"
        )

    @property
    def logged(self) -> bool:
        """Whether the `response` is the logarithm: no value is negative, and some are positive."""
        return bool(self.values.min() >= 0 < self.values.max())

    @cached_property
    def response(self) -> np.ndarray:
        """Log values, with half their lowest positive decile added if any is zero.

        If any is negative, it is the values in units of twice their SD, so that a difference of 1 is large too.
        """
        if not self.logged:
            return self.values / (2 * self.values.std() or 1)
        offset = 0 if self.values.min() > 0 else np.quantile(self.values[self.values > 0], 0.1) / 2
        return np.log(self.values + offset)

    @cached_property
    def trend(self) -> np.ndarray:
        """Time from 0 to 1, so that its coefficient is the change over the whole series."""
        return (self.time - self.time.min()) / (np.ptp(self.time) or 1)

    @cached_property
    def covariates(self) -> list[np.ndarray]:
        """The numeric columns that the analysis allows for, as logarithms where they are positive."""
        columns = self.columns
        apart = {columns.chosen.get(role) for role in _NO_COVARIATES}
        found = [numbers[self.kept] for name, numbers in columns.numeric.items() if name not in apart]
        return [np.log(x) if x.min() > 0 else x for x in found if np.isfinite(x).all()]

    def regression(self, *terms: np.ndarray, on: np.ndarray | None = None) -> Regression:
        """Regress the response (or `on`) on the terms and the covariates, with a level for each series."""
        groups = self.series
        response = centred(self.response if on is None else on, groups)
        parts = [*terms, *(self.covariates if on is None else [])]
        if not parts:
            return Regression(np.zeros(0), np.zeros(0), float(response @ response), len(response) - groups.max() - 1)
        design = np.column_stack([centred(part.astype(float), groups) for part in parts])
        sizes = np.linalg.norm(design, axis=0)
        sizes[sizes < 1e-9] = np.inf
        design /= sizes
        gram = design.T @ design
        inverse = np.linalg.pinv(gram, rtol=1e-10, hermitian=True)
        coefficients = inverse @ (design.T @ response)
        squares = float(((response - design @ coefficients) ** 2).sum())
        degrees = int(len(response) - groups.max() - 1 - round(np.trace(inverse @ gram)))
        errors = np.sqrt(abs(np.diag(inverse)) * squares / max(degrees, 1)) / sizes
        return Regression(coefficients / sizes, np.where(np.isinf(sizes), np.inf, errors), squares, degrees)

    @cached_property
    def unadjusted(self) -> Regression:
        """The regression on time alone: the straight trend that the analysis would see."""
        return self.regression(self.trend)


def numbering(values: np.ndarray) -> np.ndarray:
    """Number the distinct values from 0, in rising order."""
    return np.unique(values, return_inverse=True)[1]


def combined(*codes: np.ndarray) -> np.ndarray:
    """Number the combinations of several numberings, from 0."""
    joint = codes[0]
    for more in codes[1:]:
        joint = numbering(joint * (more.max() + 1) + more)
    return joint


def varies_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether some group of one numbering has more than one of the codes of another."""
    return bool(combined(groups, codes).max() > groups.max())


def means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The mean of each group of a numbering, shape (group,)."""
    return np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)


def centred(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each value less the mean of its group."""
    return values - means(values, groups)[groups]
