"""Precision that is in the table but not used, and precision that cannot be right."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesmon.errors import Message, Remedy
from bayesmon.tables.headings import USUAL_NAMES, form_in_heading, named_as_limits
from bayesmon.tables.inspection.evidence import Column, Evidence, Finding
from bayesmon.tables.precision import cv_from_limits, log_sd

_FORMS = {"variance": "variances", "se": "standard errors", "cv": "CVs", "log_se": "log-scale errors", "sd": "SDs"}
_IMPOSSIBLE_CV = 5e-4
_DOUBTFUL_CV = 0.01
_POWERS = {"se": 1, "variance": 2, "cv": 0}
"""The power of the value in proportion to which each form grows, at a constant CV."""
_FEWEST = 4


def unused_precision(evidence: Evidence, column: Column) -> Finding | None:
    """A column that is named like the values' precision, or that rises and falls with them as precision does."""
    columns = evidence.columns
    if evidence.kind != "estimates" or column.numbers is None or "se" not in columns.settings:
        return None
    if any(role in columns.chosen or columns.settings.get(role) for role in USUAL_NAMES):
        return None
    pair = _limits(evidence)
    if pair:
        return _unused_limits(evidence, *pair) if column is pair[0] else None
    form = form_in_heading(column.name)
    role, evident = (form.role, True) if form and form.role in _FORMS else _form_by_contents(evidence, column.numbers)
    if role is None:
        return None
    remedy = Remedy(f"If column {column.name!r} holds the {_FORMS[role]} of the values", {role: column.name})
    if not evident:
        return Finding(Message(remedy), "notice")
    text = (
        f"Column {column.name!r} looks like the {_FORMS[role]} of the values, but no stated precision is used, which "
        "changes how sure the answer is."
    )
    otherwise = columns.ignoring("If it is something else", column.name)
    return Finding(Message(text, Remedy("To use it", remedy.settings), otherwise))


def _unused_limits(evidence: Evidence, lower: Column, upper: Column) -> Finding:
    found = f"Columns {lower.name!r} and {upper.name!r} lie on either side of the values like confidence limits"
    limits = {"lower": lower.name, "upper": upper.name}
    otherwise = evidence.columns.ignoring("If they are something else", lower.name, upper.name)
    # Beside a temperature, low and high are the day's extremes.
    evident = named_as_limits(lower.name, upper.name) and "value_scale" in evidence.columns.settings
    return Finding(
        Message(f"{found}, but no stated precision is used.", Remedy("To use them", limits), otherwise),
        settings=limits if evident else {},
        done=Message(f"{found}, and were read so.", otherwise),
    )


def _form_by_contents(evidence: Evidence, numbers: np.ndarray) -> tuple[str | None, bool]:
    """The form of precision that a column could be, and whether it shows it.

    A variance grows as the square of the value and a standard error as the value. A CV does not grow, so it can only
    be suspected, from lying where CVs do.
    """
    known = (evidence.values > 0) & (numbers > 0)
    if known.sum() < max(_FEWEST, 0.7 * (evidence.values > 0).sum()) or np.nanmin(numbers) < 0:
        return None, False
    values = np.log(evidence.values[known])
    logs = np.log(numbers[known])
    log_cvs = {"se": logs - values, "variance": logs / 2 - values, "cv": logs}
    plausible = [role for role, cv in log_cvs.items() if 0.02 < np.exp(np.median(cv)) < 0.8 and cv.std() < 0.7]
    if not plausible or evidence.is_counter(numbers):
        return None, False
    role = min(plausible, key=lambda role: np.std(logs - _POWERS[role] * values))
    if role == "cv":
        return role, False
    correlation = np.corrcoef(values, logs)[0, 1] if min(values.std(), logs.std()) > 1e-9 else 0
    # The t statistic of the correlation is above 3.
    shown = correlation * np.sqrt(len(values) - 2) > 3 * np.sqrt(max(1 - correlation**2, 0))
    if shown and correlation * logs.std() / values.std() > _POWERS[role] / 2:
        return role, True
    return (role if logs.std() > 0.2 * _POWERS[role] else None), False


def _limits(evidence: Evidence) -> tuple[Column, Column] | None:
    """Two unused columns that lie evenly on either side of every value."""
    values = evidence.values
    below: list[tuple[Column, np.ndarray]] = []
    above: list[tuple[Column, np.ndarray]] = []
    for column in evidence.unused:
        if column.numbers is not None and (known := np.isfinite(column.numbers) & (values != 0)).sum() >= _FEWEST:
            sides = np.sign(column.numbers - values)[known]
            if abs(sides.mean()) > 0.8 and np.ptp(sides) < 2:
                (below if sides.mean() < 0 else above).append((column, column.numbers))
    for (lower, low), (upper, high) in product(below, above):
        if centred_between(values, low, high) or named_as_limits(lower.name, upper.name, of=evidence.value):
            return lower, upper
    return None


def centred_between(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether the values keep to the arithmetic or geometric middle of two other columns, as they do of limits."""
    with np.errstate(all="ignore"):
        off = np.fmin(abs((low + high) / 2 - values), abs(np.sqrt(low * high) - values)) / (high - low)
    if not np.isfinite(off).any() or np.median(off[np.isfinite(off)]) >= 0.08:
        return False
    return bool(np.nanmedian(high / np.where(values == 0, np.nan, abs(values))) < 10)


def implausible(evidence: Evidence) -> Iterator[Finding]:
    """Errors that the table's own limits contradict, or that are too small or too large for any survey."""
    stated = _Stated.of(evidence)
    if stated is None:
        return
    pair = _limits(evidence)
    found = _against_limits(evidence, stated, *pair) if pair else None
    found = found or _implausible_size(evidence, stated)
    if found:
        yield found


@dataclass(frozen=True)
class _Stated:
    """The column of precision in use: its `numbers` and their `cv`, in the rows that `known` marks."""

    role: str
    name: str
    known: np.ndarray
    numbers: np.ndarray
    cv: np.ndarray
    could_be_of_logs: bool

    @classmethod
    def of(cls, evidence: Evidence) -> "_Stated | None":
        """None if no precision is in use, or fewer than three rows state it."""
        columns = evidence.columns
        role = next((role for role in columns.chosen if role in _FORMS), None)
        if columns.errors is None or role is None or not evidence.logged:
            return None
        name = columns.chosen[role]
        errors = columns.errors[evidence.kept]
        numbers = columns.numeric[name][evidence.kept]
        known = (evidence.values > 0) & (errors > 0) & (numbers > 0)
        if known.sum() < 3:
            return None
        of_logs = role in ("se", "sd") and not columns.log_unit and 0.005 < np.median(numbers[known]) < 3
        return cls(role, name, known, numbers[known], errors[known] / evidence.values[known], of_logs)

    @property
    def implied(self) -> str:
        """The opening of a finding's sentence."""
        percent = np.format_float_positional(100 * np.median(self.cv), 2, fractional=False, trim="-")
        return f"As {_FORMS[self.role]}, column {self.name!r} implies a CV of {percent}%"

    @property
    def hint(self) -> Remedy | None:
        """The remedy of reading the column as errors of the logarithm, if it could be that."""
        settings = {"log_se": self.name, self.role: "none"}
        return Remedy("If they are errors of the logarithm", settings) if self.could_be_of_logs else None


def _against_limits(evidence: Evidence, stated: _Stated, lower: Column, upper: Column) -> Finding | None:
    """A finding if the stated errors and those that two columns of limits imply differ 1.8-fold or more."""
    ends = (np.asarray(column.numbers)[stated.known] for column in (lower, upper))
    theirs = cv_from_limits(evidence.values[stated.known], *ends, confidence=evidence.columns.confidence)
    given = theirs > 0
    # Limits of 80% or 99% differ from those of 95% by less than this.
    if not given.any() or abs(np.median(np.log(stated.cv[given] / theirs[given]))) < np.log(1.8):
        return None
    found = (
        f"{stated.implied}, but the limits in {lower.name!r} and {upper.name!r} give {np.median(theirs[given]):.0%}."
    )
    fits = abs(np.median(np.log(stated.numbers[given] / log_sd(theirs[given])))) < 0.25
    evident = fits and stated.could_be_of_logs and evidence.guessed(stated.role)
    return Finding(
        Message(found, stated.hint, Remedy("To use the limits", {"lower": lower.name, "upper": upper.name})),
        settings={"log_se": stated.name} if evident else {},
        done=f"{found} It fits them as the error of the logarithm, and was read so (--log-se).",
    )


def _implausible_size(evidence: Evidence, stated: _Stated) -> Finding | None:
    """Only for abundances, which are the analyses with a value scale: a temperature or a density may be that exact."""
    if "value_scale" not in evidence.columns.settings:
        return None
    cv = np.median(stated.cv)
    if cv < _IMPOSSIBLE_CV and stated.could_be_of_logs and evidence.guessed(stated.role):
        confirm = Remedy("If it is right", {stated.role: stated.name})
        return Finding(Message(f"{stated.implied}, which no survey reaches.", stated.hint, confirm), "stop")
    too_sure = "so the answer may be far too sure."
    if cv < _IMPOSSIBLE_CV / 5:
        return Finding(Message(f"{stated.implied}, which no survey reaches, {too_sure}", stated.hint))
    jumps = _typical_change(evidence)
    if cv < _DOUBTFUL_CV and stated.could_be_of_logs and np.median(stated.numbers) > 0.02 and jumps > 10 * cv:
        text = f"{stated.implied}, while the values jump by {jumps:.0%} from year to year, {too_sure}"
        return Finding(Message(text, stated.hint))
    if cv > 3 and stated.role in ("se", "sd"):
        remedy = Remedy("If it holds variances", {"variance": stated.name, stated.role: "none"})
        return Finding(Message(f"{stated.implied}. Check its units.", remedy))
    return None


def _typical_change(evidence: Evidence) -> float:
    """The typical change in the log value between successive times of a series."""
    order = np.lexsort((evidence.time, evidence.series))
    steps = np.diff(evidence.response[order])[np.diff(evidence.series[order]) == 0]
    return float(np.median(abs(steps))) if len(steps) else 0.0
