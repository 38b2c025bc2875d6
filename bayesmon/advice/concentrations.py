"""A regression's concentrations as they stand in the table, with their analytical uncertainties."""

import numpy as np

from bayesmon.advice.mixed_model import Measurements
from bayesmon.advice.rule import Subject, read_again
from bayesmon.errors import InputError
from bayesmon.regression.analysis import Regression
from bayesmon.tables import Columns, Table

_UNCERTAINTY_NAMES = ("uncertainty", "uncrt")
_KIND_NAMES = ("unit_uncertainty", "metcu")
_PLAUSIBLE = (0.01, 1.0)
"""harsat believes a relative uncertainty only between these."""


def concentrations(subject: Subject) -> Measurements:
    """The subject's measurements. An `InputError` says why the mixed model cannot take them, if it cannot."""
    analysis = subject.fit.analysis
    assert isinstance(analysis, Regression)
    if analysis.fitter.data.covariates:
        subject.notices.append(
            "The mixed model has no covariate, so its level is that of the specimens as they came. The posterior's is"
            f"{analysis.fitter.data.at_standard}."
        )
        # Specimens that lack the covariate count too.
        analysis = read_again(analysis, x=["none"], standard_x=[], fixed=[])
    data = analysis.fitter.data
    sample = {sample.group: sample for sample in data.samples}.get(subject.group)
    if sample is None:
        raise InputError("The specimens that lack the covariate change the groups. Fit the table with --x none.")
    values = data.natural(sample.response)
    if (values <= 0).any():
        raise InputError("The method takes logarithms, and some values are zero or less.")
    if (sample.side > 0).any():
        raise InputError("Some values are known only to lie above a limit, which the method cannot use.")
    if data.contrasts:
        subject.cautions.append(f"Unlike the posterior, the method does not allow for {data.allowed_for}.")
    return Measurements(sample.year, np.log(values), sample.censored, _uncertainties(subject, analysis, sample.row))


def _uncertainties(subject: Subject, analysis: Regression, rows: np.ndarray) -> np.ndarray:
    """The analytical SD over the value, in these rows of the table. It is 0 if the table states none."""
    table = analysis.intake.main_reader.table
    columns = Columns(table.take(np.searchsorted(table.rows, rows)), missing=analysis.missing)
    column = next(iter(columns.named(_UNCERTAINTY_NAMES)), None)
    stated = np.full(len(rows), np.nan) if column is None else columns.numbers(column)
    if np.isnan(stated).all():
        return np.zeros(len(rows))
    kind_column = next(iter(columns.named(_KIND_NAMES)), None)
    kinds = np.array([str(cell).upper() for cell in columns.table.cells[kind_column]] if kind_column else [""])
    written = _as_written(columns.table, analysis.columns["value"])
    with np.errstate(divide="ignore", invalid="ignore"):
        forms = {"SD": stated / written, "U2": stated / written / 2, "%": stated / 100}
    if columns.problems or (np.isfinite(stated) & ~np.isin(kinds, list(forms))).any():
        raise InputError(
            f"The method weighs each value by its uncertainty, and column {column!r} cannot be read as one. It needs "
            "numbers, and beside them a column unit_uncertainty that holds SD, U2 or %."
        )
    relative = np.select([kinds == kind for kind in forms], list(forms.values()), np.nan)
    usable = (relative > _PLAUSIBLE[0]) & (relative < _PLAUSIBLE[1])
    usual = float(np.median(relative[usable])) if usable.any() else 0.0
    notice = f"The mixed model weighs the values by their uncertainties, in column {column!r}."
    if not usable.all():
        notice += f" For {(~usable).sum():,} that are absent, or not between 1% and 100%, it takes {usual:.0%}."
    subject.notices.append(notice)
    return np.where(usable, relative, usual)


def _as_written(table: Table, column: str) -> np.ndarray:
    """The values or limits before any conversion, so in the units of their uncertainties. NaN where there is none."""
    bare = [cell.lstrip("<\u2264= ") if isinstance(cell, str) else cell for cell in table.cells[column]]
    return Columns(table.with_cells({column: np.array(bare, dtype=object)})).numbers(column)
