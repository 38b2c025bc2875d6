"""The stated precision of estimates: a CV, a standard error or SD, a variance, a log-scale SE, or confidence limits.

    cv = se / value,        SD of the logarithm = sqrt(log(1 + cv^2))    (exact for a lognormal estimate)

Arrays are (row,), with NaN where a row states nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from bayesmon.errors import InputError, flag
from bayesmon.settings import Share
from bayesmon.tables.columns import Columns
from bayesmon.tables.headings import USUAL_NAMES, form_in_heading
from bayesmon.tables.names import is_off, plain_name
from bayesmon.tables.numbers import holds_numbers

FORMS = ("cv", "se", "log_se", "variance", "sd", "lower")
SAMPLE_SIZE_NAMES = ("n", "sample_size", "n_obs", "nobs", "n_tows", "n_hauls")
_IMPLAUSIBLE_CV = 2
LARGEST_CV = 1e3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scaled:
    """The setting of an analysis whose values may be given as logarithms.

    The table
    ---------
    value_scale
        The scale of the values in the table, and so of their errors and limits (default: natural).
    """

    value_scale: Literal["natural", "log", "log10"] | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Precision:
    """The settings of an analysis whose values come with their precision.

    The table
    ---------
    cv
        Column of each value's coefficient of variation.
    se
        Column of each value's standard error.
    sd
        Column of each value's own SD, as from a posterior or a bootstrap. It is read as a standard error.
    variance
        Column of each value's sampling variance.
    log_se
        Column of the standard error of each value's natural logarithm.
    lower
        Column of lower confidence limits.
    upper
        Column of upper confidence limits.
    confidence
        The level of those limits.
    """

    cv: str | None = None
    se: str | None = None
    sd: str | None = None
    variance: str | None = None
    log_se: str | None = None
    lower: str | None = None
    upper: str | None = None
    confidence: Share = 0.95

    def named_forms(self) -> list[str]:
        """The forms of precision for which the user named a column."""
        return [role for role in USUAL_NAMES if getattr(self, role) and not is_off(getattr(self, role))]


def read_cv(columns: Columns, values: np.ndarray, given: Precision, *, exact: bool = False) -> np.ndarray | None:
    """Each positive value's coefficient of variation, NaN where none is stated; None if no column states any.

    A row takes the first form that it has, and columns that the user named come before those recognised. With `exact`,
    an error of zero is allowed, as for the base year of an index.
    """
    return _read(columns, np.where(values > 0, values, np.nan), given, FORMS, relative=True, exact=exact)


def read_se(columns: Columns, values: np.ndarray, given: Precision, forms: Sequence[str] = FORMS) -> np.ndarray | None:
    """Like `read_cv`, but the standard error, of values that may be zero or negative."""
    return _read(columns, values, given, sorted(forms, key=lambda form: form != "se"), relative=False)


def _read(
    columns: Columns, values: np.ndarray, given: Precision, forms: Sequence[str], *, relative: bool, exact: bool = False
) -> np.ndarray | None:
    """Each row's CV if `relative`, and otherwise its standard error, from the first of the `forms` that it has."""
    named = given.named_forms()
    if len(chosen := [getattr(given, role) for role in named]) > len(set(chosen)):
        raise InputError(f"One column cannot be both {flag(named[0])} and {flag(named[1])}. Choose one.")
    columns.confidence = given.confidence
    size = np.where(values == 0, np.nan, abs(values))
    errors = None
    for role in sorted(forms, key=lambda role: role not in named):
        if errors is not None and role not in named and np.isfinite(errors[np.isfinite(values)]).all():
            break
        column = _limits(columns, given) if role == "lower" else _column(columns, role, getattr(given, role))
        if column is None:
            continue
        if role == "lower":
            found = _from_limits(columns, values, given.confidence, relative)
            is_cv = relative
        else:
            found, is_cv = _from_column(columns, role, column, values, exact)
        if is_cv != relative:
            found = found / size if relative else found * size
        found = np.where(np.isfinite(values), found, np.nan)
        if errors is None:
            errors = found
            continue
        filled = np.isnan(errors) & np.isfinite(found)
        if np.isfinite(errors).any() and np.isfinite(found).any():
            source = "the confidence limits" if role == "lower" else f"column {column!r}"
            where = f"was used only in {columns.rows(filled)}" if filled.any() else "was not used"
            columns.note(f"The precision in {source} {where}: the other rows state it in another column.")
        errors = np.where(filled, found, errors)
    columns.errors = errors * size if relative and errors is not None else errors
    return errors


def _column(columns: Columns, role: str, given: str | None) -> str | None:
    """Beside a sample size, an SD or a variance may be that among individuals, and is used only if it is named."""
    if given is None and role in ("sd", "variance") and columns.named(SAMPLE_SIZE_NAMES):
        return columns.find(role, None)
    words = set(plain_name(columns.chosen.get("value", "")).split("_"))
    forms = {name: form_in_heading(name) for name in columns.names}
    own = [
        plain_name(name)
        for name, form in forms.items()
        if form and form.role == role and form.stem and set(form.stem.split("_")) <= words
    ]
    usual = own or USUAL_NAMES[role]
    if role == "variance" and not any(holds_numbers(columns.table.cells[name]) for name in columns.named(usual)):
        usual = []  # var is also short for variable
    return columns.find(role, given, usual)


def _from_column(columns: Columns, role: str, column: str, values: np.ndarray, exact: bool) -> tuple[np.ndarray, bool]:
    """The errors, and whether they are CVs rather than standard errors."""
    known = np.isfinite(values)
    stated = columns.shares(column) if role == "cv" else columns.numbers(column)
    if role == "cv" and (stated[known] > 0).any() and np.nanmedian(stated[known]) > _IMPLAUSIBLE_CV:
        remedy = "Write a CV of 20% as 0.2 or as 20%, or put % in the column's name."
        columns.reject(known & (stated > _IMPLAUSIBLE_CV), column, "the CVs look like percentages", remedy)
    if exact:
        columns.reject(known & (stated < 0), column, "the precision is negative", "Correct it.")
    else:
        remedy = "No estimate is exact: correct it, or leave the cell empty."
        unusable = known & (stated <= 0) & ~((values == 0) & (role == "cv"))
        columns.reject(unusable, column, "the precision is zero or negative", remedy)
    stated = np.where(stated < 0, np.nan, stated)
    stated = np.sqrt(stated) if role == "variance" else stated
    if role == "cv" or (role != "log_se" and not columns.log_unit):
        return stated, role == "cv"
    logged = stated if role == "log_se" else stated * columns.log_unit
    too_large = logged > log_sd(np.array(LARGEST_CV))
    columns.reject(known & too_large, column, "the error is too large for a logarithm", "Check its scale.")
    return cv_of(np.where(too_large, np.nan, logged)), True


def _limits(columns: Columns, given: Precision) -> str | None:
    """The column of lower limits, once both columns have been found; or None."""
    lower = _column(columns, "lower", given.lower)
    upper = _column(columns, "upper", given.upper)
    if is_off(given.lower) or is_off(given.upper) or (lower is None and upper is None):
        columns.chosen.pop("lower", None)
        columns.chosen.pop("upper", None)
        return None
    if (lower is None or upper is None) and not (given.lower or given.upper):
        columns.caution(
            f"Column {lower or upper!r} is not used, since confidence limits need two columns. Name both, with "
            "--lower and --upper, or give --lower none."
        )
        columns.settled.add(columns.chosen.pop("lower" if lower else "upper"))
        return None
    if lower is None or upper is None:
        columns.stop(f"confidence limits need two columns. Name both, with {flag('lower')} and {flag('upper')}.")
    return lower


def _from_limits(columns: Columns, values: np.ndarray, confidence: float, relative: bool) -> np.ndarray:
    """The CV if `relative`, and otherwise the standard error, that each row's limits imply."""
    names = columns.chosen["lower"], columns.chosen["upper"]
    lower = columns.numbers(names[0])
    upper = columns.numbers(names[1])
    known = np.isfinite(values)
    for column, own, other in ((names[0], lower, upper), (names[1], upper, lower)):
        alone = known & np.isnan(own) & np.isfinite(other)
        columns.reject(alone, column, "only one limit is given", "Give both, or leave both empty.")
    # The base year of an index has both limits at the index itself.
    base = (lower == values) & (upper == values) & ("base" in columns.settings)
    remedy = "Give the limits on the scale of the estimates, one on each side; or switch them off with --lower none."
    columns.reject((lower >= values) & ~base, names[0], "the limit is not below the estimate", remedy)
    columns.reject((upper <= values) & ~base, names[1], "the limit is not above the estimate", remedy)
    columns.note(f"The confidence limits are taken to be {100 * confidence:g}% limits (--confidence).")
    if relative:
        return cv_from_limits(values, lower, upper, confidence=confidence)
    return (upper - lower) / (2 * NormalDist().inv_cdf((1 + confidence) / 2))


def cv_from_limits(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, confidence: float) -> np.ndarray:
    """The CV that confidence limits imply, by whichever of these puts the estimate nearer their middle.

    symmetric limits:    se = (upper - lower) / 2z, or (upper - estimate) / z if the lower one was cut off at zero
    lognormal limits:    SD of the logarithm = log(upper / lower) / 2z
    """
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    with np.errstate(all="ignore"):
        additive = abs((lower + upper) / 2 - values) < abs(np.sqrt(lower * upper) - values)
        se = np.where(lower > 0, (upper - lower) / 2, upper - values) / z
        return np.where(additive | (lower <= 0), se / values, cv_of(np.log(upper / lower) / (2 * z)))


def log_sd(cv: np.ndarray) -> np.ndarray:
    """The SD of the logarithm of a lognormal estimate."""
    return np.sqrt(np.log1p(np.minimum(cv, 1e150) ** 2))


def cv_of(sd_of_log: np.ndarray) -> np.ndarray:
    """The inverse of `log_sd`."""
    return np.sqrt(np.expm1(sd_of_log**2))
