"""Proportions, which are modelled on the logit scale.

With a ceiling K, which is 1 or 100, the model's scale is x = log(y / (1 - y / K)). An amount has an infinite ceiling,
and x is then its logarithm, so one formula serves both.
"""

import math
from typing import Any

import numpy as np

from bayesmon.errors import Message, Remedy
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import says_percent, words_of

_WORDS = {"proportion", "prop", "fraction", "share", "prevalence", "occupancy", "survival", "probability"}
_FEWEST_ERRORS = 5


def ceiling_of(columns: Columns, values: np.ndarray, cv: np.ndarray, logit: bool | None, *, summed: bool) -> float:
    """As the setting `logit` says or, if that is None, as the heading or the errors show. A sum has no ceiling."""
    heading = columns.chosen.get("value", "")
    known = np.isfinite(values)
    ceiling = 100.0 if says_percent(heading) or (logit and (values[known] > 1).any()) else 1.0
    outside = known & ((values < 0) | (values >= ceiling))
    if logit and summed:
        columns.stop("the groups are added up, and proportions cannot be. Analyse one at a time, with --where.")
    if logit and outside.any():
        columns.stop(
            f"the logit needs values from 0 to below {ceiling:g}, and {values[outside][0]:g} is not. For a whole "
            "share, enter (successes + 0.5) / (trials + 1)."
        )
    if logit is not None or summed or outside.any():
        return ceiling if logit else math.inf
    if says_percent(heading) or words_of(heading) & _WORDS or _binomial(values, cv):
        text = f"The values were taken for proportions of {ceiling:g}, and are modelled on the logit scale."
        columns.note(Message(text, Remedy("If they can exceed that", {"logit": False})))
        return ceiling
    return math.inf


def to_logit(values: Any, ceiling: float) -> Any:
    """x = log(y / (1 - y / K))."""
    return np.log(values) - np.log1p(-values / ceiling)


def from_logit(x: Any, ceiling: float) -> Any:
    """y = exp(x) / (1 + exp(x) / K), for NumPy and xarray arrays. It never overflows."""
    odds = np.exp(np.clip(x, -300, 300))
    return odds if math.isinf(ceiling) else odds / (1 + odds / ceiling)


def logit_sd(log_sd: Any, values: Any, ceiling: float) -> Any:
    """The SD of x, from that of log y, by the delta method."""
    return log_sd / (1 - values / ceiling)


def _binomial(values: np.ndarray, cv: np.ndarray) -> bool:
    """Whether the variances follow p (1 - p) much better than they follow 1, p or p^2."""
    usable = (values > 0) & (cv > 0)
    p = values[usable]
    if len(p) < _FEWEST_ERRORS or p.max() < 0.5:
        return False
    log_variance = 2 * np.log(p * cv[usable])
    others = min(np.std(log_variance - power * np.log(p)) for power in (0, 1, 2))
    return bool(np.std(log_variance - np.log(p * (1 - p))) < 0.7 * others)
