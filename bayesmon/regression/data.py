"""Checked measurements with their covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, Message, Remedy, listing
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.bases import to_one_basis
from bayesmon.tables.censoring import read_censored
from bayesmon.tables.contrasts import label_contrasts, seasonal_contrasts
from bayesmon.tables.marks import names_limits
from bayesmon.tables.names import SUBSTANCE_WORDS, is_off, plain_name, words_of
from bayesmon.tables.numbers import is_missing
from bayesmon.tables.seasonal import read_months
from bayesmon.tables.subject import Subject, subject
from bayesmon.tables.units import without_basis
from bayesmon.walking.groups import group_labels, of_group, split
from bayesmon.walking.structure import Sample, Samples

_VALUE_NAMES = ("conc", "concentration", "value", "result", "response", "y", "mercury", "hg")
_X_NAMES = ("length", "len", "total_length", "fork_length", "fish_length", "tl", "size", "x")
_FLAG_NAMES = ("censored", "below_limit", "below_lod", "below_loq", "below_detection", "less_than", "nondetect")
_SIZE_WORDS = {"length", "len", "tl", "fl", "size", "weight", "mass", "lengte", "lange", "longueur", "lengde", "langd"}
_MOST_COVARIATES = 8
_MOST_EFFECTS = 12
_FEWEST_MEASURED = 5
_NOT_OF_THE_SPECIMEN = {
    "uncertainty",
    "uncrt",
    "limit",
    "lod",
    "loq",
    "detli",
    "lmqnt",
    "se",
    "sd",
    "sample",
    "id",
    "month",
}
"""Columns that go with the values because of the laboratory or the season, not of the specimen."""
_CRITICAL_Z = 3.3
"""A correlation of so many standard errors arises by chance once in a thousand times."""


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
    """The samples, and what they share.

    Attributes
    ----------
    centre, unit
        The mean response on the fitted scale, and its SD there, or 1 for logarithms.
    contrasts
        The inputs that stand for the season and for other labels with effects, and the column that each is made from.
        Their coefficients are the same in all years.
    """

    value: str
    log: bool
    covariates: tuple[Covariate, ...]
    centre: float
    unit: float
    subject: Subject
    contrasts: dict[str, str]

    def natural(self, fitted: Any) -> Any:
        """From the fitted scale to the data's own, for plain or labelled arrays."""
        return np.exp(fitted) if self.log else fitted

    @property
    def slopes(self) -> tuple[str, ...]:
        return tuple(covariate.coefficient for covariate in self.covariates)

    @property
    def allowed_for(self) -> str:
        """Such as "the season and column 'lab'"."""
        named = ("the season" if name.startswith("season") else f"column {c!r}" for name, c in self.contrasts.items())
        return listing(dict.fromkeys(named))

    @property
    def at_standard(self) -> str:
        """Such as " at length 50", or "" without covariates."""
        standards = listing(f"{covariate.column} {covariate.standard:g}" for covariate in self.covariates)
        return f" at {standards}" if self.covariates else ""

    @property
    def level_name(self) -> str:
        """Such as "level of HG (ug/kg)", as far as the table says."""
        substance = self.subject.substance
        unit = self.subject.unit
        return "level" + f" of {substance}" * bool(substance) + f" ({unit})" * bool(unit)


@dataclass(frozen=True)
class RegressionRoles:
    """The columns that the user named."""

    time: str | None
    value: str | None
    x: tuple[str, ...]
    censored: str | None
    group: str | None
    limit: str | None
    basis: str | None
    month: str | None
    effects: tuple[str, ...]


def read_measurements(
    columns: Columns, roles: RegressionRoles, *, log: bool, standard: tuple[float, ...]
) -> RegressionData:
    time, value, x_columns, marks = _choose(columns, roles)
    labels = group_labels(columns, roles.group)
    year = columns.years(time)
    basis = columns.find("basis", roles.basis)
    values, side = _read_values(columns, marks, roles.limit, log)
    about = subject(columns)
    if basis:
        values, labels, about = _on_one_basis(columns, values, labels, about)
    x = np.array([_read_covariate(columns, name) for name in x_columns]).reshape(len(x_columns), len(year)).T
    factors = _read_factors(columns, roles, time)
    columns.stop()

    kept = np.ones(len(year), dtype=bool)
    for name, read in ((value, values), *zip(x_columns, x.T, strict=True)):
        if (absent := kept & np.isnan(read)).any():
            columns.note(f"Left out for want of a value in column {name!r}: {columns.rows(absent)}.")
            kept &= ~absent
    response = np.log(values) if log else values

    def obstacle(rows: np.ndarray, group: str) -> str | None:
        return _obstacle(group, response[rows][side[rows] == 0], x[rows], x_columns)

    parts = split(columns, labels, kept, year, obstacle)
    kept = np.isin(np.arange(len(kept)), np.concatenate([rows for _, rows in parts]))
    if not x_columns and not roles.x:
        _note_no_covariate(columns, np.where(kept & (side == 0), response, np.nan), [labels, year, *factors.values()])
    covariates = _covariates(columns, x_columns, x[kept], standard)
    inputs = {"intercept": np.ones(len(x))} | {c.coefficient: x[:, i] - c.standard for i, c in enumerate(covariates)}
    sources = {}
    for number, (column, levels) in enumerate(factors.items(), 1):
        seasonal = column == columns.chosen.get("month")
        for i, term in enumerate(_contrasts(levels, parts, seasonal=seasonal), 1):
            name = f"season_{i}" if seasonal else f"effect_{number}_{i}"
            inputs[name] = term
            sources[name] = column
    samples = []
    for group, rows in parts:
        _note_censoring(columns, group, year[rows], side[rows])
        own = {name: column[rows] for name, column in inputs.items()} | {"drift": year[rows] - year[rows].min()}
        sample = Sample.of(group, year[rows], year[rows], response[rows], own, columns.table.rows[rows], side[rows])
        samples.append(sample)
    unit = 1.0 if log else float(response[kept].std())
    return RegressionData(tuple(samples), value, log, covariates, float(response[kept].mean()), unit, about, sources)


def _on_one_basis(
    columns: Columns, values: np.ndarray, labels: np.ndarray, about: Subject
) -> tuple[np.ndarray, np.ndarray, Subject]:
    """The converted values, and their groups and subject, one of which then names the basis."""
    values, bases = to_one_basis(columns, values, labels)
    columns.numeric[columns.chosen["value"]] = values
    found = set(bases[np.isfinite(values)])
    unit = without_basis(about.unit)
    if len(found) == 1:
        return values, labels, Subject(about.substance, f"{unit} {found.pop()} weight".strip())
    bases = np.where(np.isfinite(values), bases, max(found, default=""))
    labels = np.array([f"{label} {basis} weight".strip() for label, basis in zip(labels, bases, strict=True)], object)
    columns.labelled[columns.chosen.get("group", columns.chosen["basis"])] = labels
    return values, labels, Subject(about.substance, unit)


def _read_factors(columns: Columns, roles: RegressionRoles, time: str) -> dict[str, np.ndarray]:
    """By column, each row's month and its labels that have effects."""
    factors = {}
    if (roles.month or "month" in columns.chosen) and read_months(columns, time, []):
        factors[columns.chosen["month"]] = np.asarray(columns.months)
        columns.note("The seasons are allowed for, and the level is the mean of the months that were ever sampled.")
    for number, given in enumerate(roles.effects):
        column = columns.require("effect", given)
        columns.chosen[f"effect_{number + 1}" if number else "effect"] = column
        factors[column] = columns.labels(column)
        limits.refuse_above(
            _MOST_EFFECTS, len(set(factors[column])), f"Column {column!r} has {{}} labels", "Merge some."
        )
        columns.note(f"Each label of column {column!r} has its own effect, and the level is their mean.")
    return factors


def _contrasts(levels: np.ndarray, parts: list[tuple[str, np.ndarray]], *, seasonal: bool) -> np.ndarray:
    """Shape (contrast, row). Each group has its own, and zeros where it needs fewer than another."""
    found = [(seasonal_contrasts if seasonal else label_contrasts)(levels[rows]) for _, rows in parts]
    terms = np.zeros((max(own.shape[1] for own in found), len(levels)))
    for own, (_, rows) in zip(found, parts, strict=True):
        terms[: own.shape[1], rows] = own.T
    return terms


def _choose(columns: Columns, roles: RegressionRoles) -> tuple[str, str, list[str], str | None]:
    def usual(names: tuple[str, ...], *prefixes: str) -> list[str]:
        return [*names, *(plain for plain in map(plain_name, columns.names) if plain.startswith(prefixes))]

    # In the ICES database myear is the monitoring year, which the date of sampling can miss.
    monitored = columns.named(["myear"]) and not columns.named(["year"])
    time = columns.require("time", roles.time, ("myear",) if monitored else TIME_NAMES)
    flag = columns.find("censored", roles.censored, _FLAG_NAMES)
    if roles.value:
        columns.require("value", roles.value)
    x = _covariate_columns(columns, roles.x, usual(_X_NAMES, "length_", "total_length_"))
    columns.chosen |= {f"x_{number}": name for number, name in enumerate(x[1:], 2)}
    switched_off = columns.named(_X_NAMES) if roles.x and not x else []
    named = (time, flag, roles.group, roles.limit, roles.month, *x, *switched_off)
    others = [name for name in columns.names if name not in named and not names_limits(name)]
    given = roles.value or (others[0] if len(others) == 1 else None)
    value = columns.require("value", given, usual(_VALUE_NAMES, "conc_", "concentration_"))
    if len({value, *x}) <= len(x) or len(x) > _MOST_COVARIATES:
        columns.stop(f"--x takes up to {_MOST_COVARIATES} different columns, none of them the measured value.")
    return time, value, x, flag


def _covariate_columns(columns: Columns, given: tuple[str, ...], usual: list[str]) -> list[str]:
    """Those named or else, unless it is empty as it is for mussels, the one with a usual name."""
    if len(given) > 1 or (given and not is_off(given[0])):
        return [columns.require("x", name) for name in given]
    filled = [plain_name(name) for name in columns.named(usual) if not all(map(is_missing, columns.table.cells[name]))]
    found = columns.find("x", next(iter(given), None), filled)
    return [found] if found else []


def _note_no_covariate(columns: Columns, response: np.ndarray, keys: list[np.ndarray]) -> None:
    """A size under an unusual name gives itself away by going with the values within years."""
    columns.note("No column of sizes was found, so the level is that of the specimens as they came. See --x.")
    for name in columns.unused:
        cells = pd.Series(columns.table.cells[name]).astype(str).str.replace(",", ".")
        pairs = pd.DataFrame({"x": pd.to_numeric(cells, errors="coerce"), "y": response})
        pairs = pairs.where(np.isfinite(pairs).all(axis=1))
        within = (pairs - pairs.groupby(keys).transform("mean")).dropna()
        if name in columns.settled or _NOT_OF_THE_SPECIMEN & words_of(name) or len(within) < 10:
            continue
        if within.std().min() > 1e-9 and abs(within["x"].corr(within["y"])) > _CRITICAL_Z / np.sqrt(len(within)):
            text = (
                f"Within years, the values go with column {name!r}, which is not used. If it changes over the years, "
                "that passes for a trend."
            )
            columns.caution(
                Message(text, Remedy("To adjust for it", {"x": name}), Remedy("To leave it", {"x": "none"}))
            )


def _read_values(columns: Columns, marks: str | None, limit: str | None, log: bool) -> tuple[np.ndarray, np.ndarray]:
    values, side = read_censored(columns, marks=marks, limit=limit, log=log)
    if log:
        remedy = (
            "Write a detection limit as <0.05, declare a code for missing with --missing, or use --no-log if "
            "the values can be negative."
        )
        for name in columns.names:
            if SUBSTANCE_WORDS & words_of(name) and len(set(columns.table.cells[name])) > 1:
                remedy = f"Column {name!r} lists several things that were measured. Choose with --where {name}=LABEL."
        columns.reject(values < 0, columns.chosen["value"], "a negative value has no logarithm", remedy)
    return values, side


def _read_covariate(columns: Columns, name: str) -> np.ndarray:
    x = columns.numbers(name)
    words = set(plain_name(name).split("_"))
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


def _obstacle(group: str, measured: np.ndarray, x: np.ndarray, names: list[str]) -> str | None:
    where = of_group(group)
    if len(measured) < _FEWEST_MEASURED:
        return (
            f"only {len(measured)} values{where} were measured, rather than below a limit or missing. A regression "
            f"needs at least {_FEWEST_MEASURED}."
        )
    if np.ptp(measured) == 0:
        return f"all measured values{where} are the same, so there is nothing to explain. Check --value."
    for name, spread in zip(names, np.ptp(x, axis=0), strict=True):
        if spread == 0:
            return f"column {name!r} has one value throughout{where}, so it has no slope. Choose another --x, or none."
    if names and np.linalg.matrix_rank((x - x.mean(axis=0)) / x.std(axis=0), rtol=1e-5) < len(names):
        return f"one of {listing(map(repr, names))} follows from the others{where}. Leave it out of --x."
    return None


def _note_censoring(columns: Columns, group: str, year: np.ndarray, side: np.ndarray) -> None:
    for own, word, bound, end in ((side < 0, "below", "ceiling", "lower"), (side > 0, "above", "floor", "upper")):
        if own.any():
            text = f"{own.sum():,} of {len(year):,} values{of_group(group)} are known only to lie {word} a limit."
            if len(years := np.setdiff1d(year, year[~own]).astype(int)):
                text += (
                    f" In {listing(years)} all are: there the data set only a {bound}, and the {end} end of the "
                    "interval comes from the other years."
                )
            columns.note(text)


def _covariates(columns: Columns, names: list[str], x: np.ndarray, given: tuple[float, ...]) -> tuple[Covariate, ...]:
    if given and not names:
        raise InputError("--standard-x needs a covariate, and none is in use. Name its column with --x.")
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
