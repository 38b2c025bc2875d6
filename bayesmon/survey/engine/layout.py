"""The data as rectangular arrays: for each stratum a row of slots, which hold its values and then padding."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.survey.data.checked import SurveyData

_PAD_TO = 4


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays of (stratum, slot). The first `censored` slots are for zeros; unused slots are padding.

    Attributes
    ----------
    value
        The log value or limit, less its stratum's `centre` and its survey's `offset`.
    elapsed
        Years since the first time.
    row
        Position in the data's rows, or -1.
    """

    censored: int
    used: np.ndarray
    value: np.ndarray
    elapsed: np.ndarray
    stated_variance: np.ndarray
    survey: np.ndarray
    step: np.ndarray
    row: np.ndarray

    @classmethod
    def of(cls, data: SurveyData) -> "Layout":
        """Put each stratum's rows into slots: its zeros first, then its positive values, then padding."""
        rows = data.rows
        slot = rows.groupby(["stratum", "censored"]).cumcount().to_numpy()
        zero = rows["censored"].to_numpy()
        censored = int(slot[zero].max(initial=-1)) + 1
        width = censored + _PAD_TO * (slot[~zero].max() // _PAD_TO + 1)
        row = np.full((len(data.strata), width), -1)
        row[rows["stratum"], slot + np.where(zero, 0, censored)] = np.arange(len(rows))
        used = (row >= 0) & rows["used"].to_numpy()[row]

        def in_slots(values: pd.Series | np.ndarray) -> np.ndarray:
            return np.where(used, np.asarray(values)[row], 0)

        return cls(
            censored=censored,
            used=used,
            value=in_slots(rows["log"] - data.centre[rows["stratum"]] - data.offset[rows["survey"]]),
            elapsed=in_slots((data.times - data.times[0]).astype(float)[rows["step"]]),
            stated_variance=in_slots(rows["log_sd"] ** 2),
            survey=in_slots(rows["survey"]),
            step=in_slots(rows["step"]),
            row=row,
        )
