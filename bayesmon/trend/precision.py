"""Each estimate's stated error, from a CV, a standard error, confidence limits or bootstrap replicates."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import flag, listing
from bayesmon.inference.classical import critical_z
from bayesmon.periods import year_text
from bayesmon.tables import TIME_NAMES, Columns
from bayesmon.tables.names import plain_name
from bayesmon.tables.precision import CV_NAMES, SE_NAMES, log_sd, stated_cv

VALUE_NAMES = ("estimate", "abundance", "index", "biomass", "value", "density", "population", "count", "total", "nhat")
FEWEST_REPLICATES = 20
_LOWER_NAMES = ("lower", "lcl", "lci", "lwr", "lower_limit", "lower_ci", "ci_lower", "lower95", "lower_95", "conf_low")
_UPPER_NAMES = ("upper", "ucl", "uci", "upr", "upper_limit", "upper_ci", "ci_upper", "upper95", "upper_95", "conf_high")
_REPLICATE_COLUMN = re.compile(r"(b|bs|boot|bootstrap|rep|replicate)_?\d+")
_NUMBERED_COLUMN = re.compile(r"[a-z_]*\d+")


@dataclass(frozen=True)
class Roles:
    """The columns that the user named, and the level of the confidence limits."""

    time: str | None
    value: str | None
    group: str | None
    cv: str | None
    se: str | None
    lower: str | None
    upper: str | None
    confidence: float


def stated_errors(columns: Columns, roles: Roles, values: np.ndarray, replicates: list[np.ndarray]) -> np.ndarray:
    """The SD of each log estimate, or NaN. A row takes the first of the four forms that it has."""
    errors = np.full(len(values), np.nan)

    def wanted(*named: str | None) -> bool:
        return any(named) or bool(np.isnan(errors[values > 0]).any())

    def fill(found: np.ndarray, source: str) -> None:
        fresh = np.isnan(errors) & np.isfinite(found)
        if np.isfinite(errors).any() and np.isfinite(found).any():
            where = f"was used only in {columns.rows(fresh)}" if fresh.any() else "was not used"
            columns.note(f"The precision in {source} {where}: the other rows state it in another column.")
        errors[fresh] = found[fresh]

    for role, names in (("cv", CV_NAMES), ("se", SE_NAMES)):
        if wanted(getattr(roles, role)) and (column := columns.find(role, getattr(roles, role), names)):
            cv = stated_cv(columns, values, **{"cv": None, "se": None, role: column})
            assert cv is not None
            columns.reject(cv > 1e3, column, "the error is over 1,000 times the estimate", "Check its units.")
            fill(log_sd(np.minimum(cv, 1e3)), f"column {column!r}")
    if wanted(roles.lower, roles.upper) and (found := _from_limits(columns, roles, values)) is not None:
        fill(found, "the confidence limits")
    spread = np.array([draws.std(ddof=1) / draws.mean() if len(draws) else np.nan for draws in replicates])
    return np.where(np.isnan(errors), log_sd(spread), errors)


def _from_limits(columns: Columns, roles: Roles, values: np.ndarray) -> np.ndarray | None:
    names = columns.find("lower", roles.lower, _LOWER_NAMES), columns.find("upper", roles.upper, _UPPER_NAMES)
    if names[0] is None or names[1] is None:
        if any(names):
            columns.stop(f"confidence limits need two columns. Name both, with {flag('lower')} and {flag('upper')}.")
        return None
    lower, upper = columns.numbers(names[0]), columns.numbers(names[1])
    for column, own, other in ((names[0], lower, upper), (names[1], upper, lower)):
        alone = (values > 0) & np.isnan(own) & np.isfinite(other)
        columns.reject(alone, column, "only one limit is given", "Give both, or leave both empty.")
    remedy = "Give the limits on the scale of the estimates, one on each side."
    columns.reject((values > 0) & (lower >= values), names[0], "the limit is not below the estimate", remedy)
    columns.reject((values > 0) & (upper <= values), names[1], "the limit is not above the estimate", remedy)
    columns.note(f"The confidence limits are taken to be {100 * roles.confidence:g}% limits (--confidence).")
    z = critical_z(roles.confidence)
    with np.errstate(all="ignore"):
        # Limits made as estimate +- z SE give back the SE; those of a lognormal or a bootstrap, the SD of the log.
        additive = abs((lower + upper) / 2 - values) < abs(np.sqrt(lower * upper) - values)
        se = np.where(lower > 0, (upper - lower) / 2, upper - values) / z
        return np.where(additive | (lower <= 0), log_sd(se / values), np.log(upper / lower) / (2 * z))


def replicates_beside(columns: Columns) -> list[np.ndarray]:
    """Each row's replicates, from columns of the main table with names like boot_1."""
    names = [name for name in columns.names if _REPLICATE_COLUMN.fullmatch(plain_name(name))]
    if len(names) < FEWEST_REPLICATES:
        return [np.empty(0)] * len(columns.table)
    columns.note(f"The {len(names)} columns from {names[0]!r} to {names[-1]!r} were read as bootstrap replicates.")
    return _usable(columns, list(_numbers(columns, names)), [f"row {row}" for row in columns.table.rows])


def replicates_apart(table: Columns, main: Columns, estimates: pd.DataFrame) -> list[np.ndarray]:
    """Each estimate's replicates, from a table with a row for each replicate or a numbered column for each."""

    def column(role: str, usual: tuple[str, ...] = ()) -> str:
        name = main.chosen[role]
        found = name if name in table.names else table.find(role, None, (plain_name(name), *usual))
        if found is None:
            table.stop(f"there is no column {name!r}. Name the replicates' columns like those of {main.table.name}.")
        return str(found)

    time = column("time", TIME_NAMES)
    times = table.times(time, fractional=True)
    stocks = table.labels(column("group")) if "group" in main.chosen else np.full(len(times), "")
    numbered = [name for name in table.names if _NUMBERED_COLUMN.fullmatch(plain_name(name))]
    values = _numbers(table, numbered if len(numbered) >= FEWEST_REPLICATES else [column("value", VALUE_NAMES)])
    table.stop()
    found = defaultdict(list)
    for key, row in zip(zip(stocks, times, strict=True), values, strict=True):
        found[key].extend(row)
    keys = list(zip(estimates["stock"], estimates["time"], strict=True))
    if stray := [_label(*key) for key in sorted(set(found) - set(keys))]:
        table.stop(f"there are replicates for {listing(stray)}, but no estimate. Correct or remove those rows.")
    return _usable(table, [np.array(found[key]) for key in keys], [_label(*key) for key in keys])


def _numbers(columns: Columns, names: list[str]) -> np.ndarray:
    values = np.column_stack([columns.numbers(name) for name in names])
    for name, column in zip(names, values.T, strict=True):
        columns.reject(column < 0, name, "the replicate is negative", "Give replicates on the estimates' scale.")
    return values


def _usable(columns: Columns, replicates: list[np.ndarray], labels: list[str]) -> list[np.ndarray]:
    given = [draws[np.isfinite(draws)] for draws in replicates]
    poor = [len(draws) > 0 and (len(draws) < FEWEST_REPLICATES or np.ptp(draws) == 0) for draws in given]
    if any(poor):
        columns.stop(
            f"the replicates of {listing(np.array(labels)[poor])} are fewer than {FEWEST_REPLICATES}, or all alike. "
            "Give the full set, or none."
        )
    columns.stop()
    return given


def _label(stock: str, time: float) -> str:
    return f"{stock} {year_text(time)}".strip()
