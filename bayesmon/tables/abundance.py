"""What `survey` and `trend` both know about a table of abundance."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.settings import PERCENT
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import words_of
from bayesmon.tables.precision import log_sd

CvFloor = Annotated[float, PERCENT, Field(gt=0, le=2)]

_SHARED_VALUES = ("index", "biomass", "abundance", "estimate", "value", "density", "count", "total")
SURVEY_VALUES = (*_SHARED_VALUES, "cpue", "catch")
TREND_VALUES = (*_SHARED_VALUES, "population", "nhat")
STRATA = ("stratum", "strata", "group", "region")
COLONIES = ("subpopulation", "colony")
STOCKS = ("stock", "group", "species", "region", "stratum", *COLONIES)


def own_or_else(columns: Columns, own: Sequence[str], others: Sequence[str]) -> Sequence[str]:
    """An analysis's own usual headings if the table has one of them, so that the others never make it ambiguous."""
    return own if columns.named(own) else others


def value_column(columns: Columns, given: str | None, usual: Sequence[str], taken: Sequence[str | None]) -> str:
    """The column that was named, or else the only one that is not `taken`, or else the one with a usual heading."""
    others = [name for name in columns.names if name not in taken]
    return columns.require("value", given or (others[0] if len(others) == 1 else None), usual)


def with_every_cv(columns: Columns, frame: pd.DataFrame, series: str, within: pd.Series | np.ndarray) -> pd.Series:
    """The column cv, with each gap filled by the largest CV of its `series` or, failing that, of its `within`."""
    largest = frame["cv"].groupby([within, frame[series]]).transform("max")
    largest = largest.fillna(frame["cv"].groupby(within).transform("max"))
    if len(filled := frame[frame["cv"].isna() & largest.notna()]):
        labels = (filled[series] + " " + filled["time"].map(year_text)).str.strip()
        shown = listing(f"{cv:.2g}" for cv in np.unique(largest[filled.index]))
        where = listing(labels.unique())
        columns.note(f"No precision is stated for {where}; the largest CV of the series ({shown}) was used.")
    return frame["cv"].fillna(largest)


def floored(columns: Columns, sd: np.ndarray, min_cv: float | None) -> np.ndarray:
    """SDs of logarithms, raised to that of `min_cv`. Where none is stated (0), the estimated error adds to that."""
    floor = log_sd(np.array(min_cv or 0))
    if raised := int(((sd > 0) & (sd < floor)).sum()):
        columns.note(f"{raised} of {len(sd)} CVs were raised to {min_cv:g} (--min-cv).")
    return np.maximum(sd, floor)


def names_separate_things(heading: str) -> bool:
    """Whether a column of groups is headed as one of things that nobody would add up."""
    return bool(words_of(heading) & {"species", "taxon", "stock", "series", "survey", "method", "indicator"})


def note_stand_in(columns: Columns, values: np.ndarray) -> None:
    """Speak up if whole counts have one small fraction among them, as is often written for none."""
    known = values[values > 0]
    fractions = known[known % 1 > 0]
    if 1 < len(fractions) < len(known) / 2 and np.ptp(fractions) == 0 and fractions[0] < 1:
        columns.note(
            f"{len(fractions)} values are {fractions[0]:g}, and all others are whole. If that stands for none, the "
            "percentage changes of those series rest on an arbitrary number; a total hardly does. The survey analysis "
            "takes a zero as it is."
        )
