"""The stated precision of estimates, from a column of CVs or of standard errors."""

import numpy as np

from bayesmon.errors import InputError
from bayesmon.tables.columns import Columns

CV_NAMES = ("cv", "coefficient_of_variation", "cv_pct", "cv_percent", "pct_cv", "percent_cv")
SE_NAMES = ("se", "std_error", "standard_error", "stderr", "std_err")
_IMPLAUSIBLE_CV = 2


def stated_cv(columns: Columns, values: np.ndarray, *, cv: str | None, se: str | None) -> np.ndarray | None:
    """Each positive value's coefficient of variation, NaN where none is given; None if there is no such column."""
    if cv is not None and se is not None:
        raise InputError("Give the precision once, with either --cv or --se.")
    positive = values > 0
    if se is None and (column := columns.find("cv", cv, CV_NAMES)):
        stated = columns.shares(column)
        if (stated[positive] > 0).any() and np.nanmedian(stated[positive]) > _IMPLAUSIBLE_CV:
            remedy = "Write a CV of 20% as 0.2 or as 20%, or put % in the column's name."
            columns.reject(positive & (stated > _IMPLAUSIBLE_CV), column, "the CVs look like percentages", remedy)
    elif column := columns.find("se", se, SE_NAMES):
        stated = columns.numbers(column) / np.where(positive, values, np.nan)
    else:
        return None
    remedy = "No estimate is exact: correct it, or leave the cell empty."
    columns.reject(positive & (stated <= 0), column, "the precision is zero or negative", remedy)
    return np.where(positive, stated, np.nan)


def log_sd(cv: np.ndarray) -> np.ndarray:
    """The SD of the logarithm of a lognormal estimate."""
    return np.sqrt(np.log1p(cv**2))
