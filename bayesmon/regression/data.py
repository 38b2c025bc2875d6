"""Checked measurements with their covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmon.errors import InputError, listing
from bayesmon.regression.groups import group_labels, of_group, split
from bayesmon.regression.structure import Sample, Samples
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.names import plain_name

_VALUE_NAMES = ("conc", "concentration", "value", "result", "response", "y", "mercury", "hg")
_X_NAMES = ("length", "len", "total_length", "fork_length", "fish_length", "tl", "size", "x")
_FLAG_NAMES = ("censored", "below_limit", "below_lod", "below_loq", "below_detection", "less_than", "nondetect")
_FLAG_WORDS = {"lod", "loq", "limit", "flag", "qflag", "qualifier", "cens", "detected", "bdl"}
_SIZE_WORDS = {"length", "len", "tl", "fl", "size", "weight", "mass", "lengte", "lange", "longueur", "lengde", "langd"}
_MOST_COVARIATES = 8
_FEWEST_MEASURED = 5


@dataclass(frozen=True)
class Covariate:
    """A column, the name of its coefficient, the value that it is centred at, and its mean and SD."""

    column: str
    coefficient: str
    standard: float
    mean: float
    sd: float


@dataclass(frozen=True, eq=False)
class RegressionData(Samples):
    """`centre` is the mean response on the fitted scale, and `unit` its SD there, or 1 for logarithms."""

    value: str
    log: bool
    covariates: tuple[Covariate, ...]
    centre: float
    unit: float

    def natural(self, fitted: Any) -> Any:
        return np.exp(fitted) if self.log else fitted

    @property
    def standard_text(self) -> str:
        return listing(f"{covariate.column} {covariate.standard:g}" for covariate in self.covariates)


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    time: str | None
    value: str | None
    x: tuple[str, ...]
    censored: str | None
    group: str | None


def read_measurements(columns: Columns, roles: Roles, *, log: bool, standard: tuple[float, ...]) -> RegressionData:
    time, value, x_columns, flag = _choose(columns, roles)
    labels, year = group_labels(columns, roles.group), columns.years(time)
    values, censored = _read_values(columns, value, flag, log)
    x = np.column_stack([_read_covariate(columns, name) for name in x_columns])
    columns.stop()

    kept = np.ones(len(year), dtype=bool)
    for name, read in ((value, values), *zip(x_columns, x.T, strict=True)):
        if (absent := kept & np.isnan(read)).any():
            columns.note(f"Left out for want of a value in column {name!r}: {columns.rows(absent)}.")
            kept &= ~absent
    response = np.log(values) if log else values
    parts = list(split(columns, labels, kept, year))
    for group, rows in parts:
        _check_estimable(columns, group, response[rows][~censored[rows]], x[rows], x_columns)
        _note_censoring(columns, group, year[rows], censored[rows])
    covariates = _covariates(columns, x_columns, x[kept], standard)
    inputs = {"intercept": np.ones(len(x))} | {c.coefficient: x[:, i] - c.standard for i, c in enumerate(covariates)}
    samples = []
    for group, rows in parts:
        own = {name: column[rows] for name, column in inputs.items()} | {"drift": year[rows] - year[rows].min()}
        samples.append(
            Sample.of(group, year[rows], year[rows], response[rows], own, columns.table.rows[rows], censored[rows])
        )
    unit = 1.0 if log else float(response[kept].std())
    return RegressionData(tuple(samples), value, log, covariates, float(response[kept].mean()), unit)


def _choose(columns: Columns, roles: Roles) -> tuple[str, str, list[str], str | None]:
    def usual(names: tuple[str, ...], *prefixes: str) -> list[str]:
        return [*names, *(plain for plain in map(plain_name, columns.names) if plain.startswith(prefixes))]

    time = columns.require("time", roles.time, TIME_NAMES)
    flag = columns.find("censored", roles.censored, _FLAG_NAMES)
    if roles.value:
        columns.require("value", roles.value)
    x = [columns.require("x", name, usual(_X_NAMES, "length_", "total_length_")) for name in roles.x or [None]]
    columns.chosen |= {f"x_{number}": name for number, name in enumerate(x[1:], 2)}
    others = [name for name in columns.names if name not in (time, flag, roles.group, *x)]
    given = roles.value or (others[0] if len(others) == 1 else None)
    value = columns.require("value", given, usual(_VALUE_NAMES, "conc_", "concentration_"))
    if len({value, *x}) <= len(x) or len(x) > _MOST_COVARIATES:
        columns.stop(f"--x takes up to {_MOST_COVARIATES} different columns, none of them the measured value.")
    for name in others if flag is None else ():
        if name != value and _FLAG_WORDS & set(plain_name(name).split("_")):
            columns.note(f"Column {name!r} is not used. If it marks values below a limit, name it with --censored.")
    return time, value, x, flag


def _read_values(columns: Columns, value: str, flag: str | None, log: bool) -> tuple[np.ndarray, np.ndarray]:
    values, censored = columns.censored_numbers(value)
    censored = censored | columns.flags(flag) if flag else censored
    remedy = "Give the detection limit as the value."
    columns.reject(censored & np.isnan(values), value, "the value is below a limit that is not given", remedy)
    if log:
        remedy = "If nothing was detected, give the detection limit, as in <0.05. Otherwise use --response raw."
        columns.reject(values == 0, value, "zero has no logarithm", remedy)
        remedy = (
            "Write a detection limit as <0.05, declare a code for missing with --missing, or use --response raw if "
            "the values can be negative."
        )
        columns.reject(values < 0, value, "a negative value has no logarithm", remedy)
    return values, censored


def _read_covariate(columns: Columns, name: str) -> np.ndarray:
    x, words = columns.numbers(name), set(plain_name(name).split("_"))
    positive = x[x > 0]
    if words & _SIZE_WORDS and not words & {"log", "ln", "centred", "centered"}:
        remedy = "Correct it, or leave the cell empty to have the row left out."
        columns.reject(x <= 0, name, "a size must be above zero", remedy)
    elif (
        (x == 0).any()
        and not (x < 0).any()
        and len(positive) > (x == 0).sum()
        and 0 < 2 * positive.std() < positive.min()
    ):
        columns.note(
            f"In column {name!r}, {columns.rows(x == 0)}, 0 lies far from the other values but was read as a number. "
            "If it means not measured, leave those cells empty."
        )
    return x


def _check_estimable(columns: Columns, group: str, measured: np.ndarray, x: np.ndarray, names: list[str]) -> None:
    where = of_group(group)
    if len(measured) < _FEWEST_MEASURED:
        columns.stop(
            f"only {len(measured)} values{where} were measured, rather than below a limit or missing. A regression "
            f"needs at least {_FEWEST_MEASURED}."
        )
    if np.ptp(measured) == 0:
        columns.stop(f"all measured values{where} are the same, so there is nothing to explain. Check --value.")
    for name, spread in zip(names, np.ptp(x, axis=0), strict=True):
        if spread == 0:
            columns.stop(f"column {name!r} has one value throughout{where}, so it has no slope. Choose another --x.")
    if np.linalg.matrix_rank((x - x.mean(axis=0)) / x.std(axis=0), rtol=1e-5) < len(names):
        columns.stop(f"one of {listing(map(repr, names))} follows from the others{where}. Leave it out of --x.")


def _note_censoring(columns: Columns, group: str, year: np.ndarray, censored: np.ndarray) -> None:
    if censored.any():
        blind = np.setdiff1d(year, year[~censored]).astype(int)
        text = f"{censored.sum():,} of {len(year):,} values{of_group(group)} are known only to lie below a limit."
        if len(blind):
            text += (
                f" In {listing(blind)} all are: there the data set only a ceiling, and the lower end of the interval "
                "comes from the other years."
            )
        columns.note(text)


def _covariates(columns: Columns, names: list[str], x: np.ndarray, given: tuple[float, ...]) -> tuple[Covariate, ...]:
    if given and len(given) != len(names):
        raise InputError(f"--standard-x needs one value for each of {listing(map(repr, names))}, not {len(given)}.")
    covariates = []
    for i, (name, values) in enumerate(zip(names, x.T, strict=True)):
        standard = given[i] if given else float(np.median(values))
        if not given:
            columns.note(
                f"The level is given at {name} {standard:g}, the median of the data. To compare with a threshold or "
                "with other runs, fix it with --standard-x."
            )
        elif not values.min() <= standard <= values.max():
            columns.note(
                f"The standard {name}, {standard:g}, lies outside the data ({values.min():g} to {values.max():g}), so "
                "the level is an extrapolation. Check its units."
            )
        coefficient = f"slope_{i + 1}" if i else "slope"
        covariates.append(Covariate(name, coefficient, standard, float(values.mean()), float(values.std())))
    return tuple(covariates)
