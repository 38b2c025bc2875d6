"""What a classical estimator hands back, in the layout of the output files."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon.core.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.questions.contrasts import Side, Wald

ESTIMATE_COLUMNS = ["quantity", "group", "time", "method", "estimate", "sd", "lower", "upper"]
PARAMETER_COLUMNS = ["name", "method", "estimate", "sd", "lower", "upper"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Classical:
    """A classical result. Its intervals are confidence intervals, and its p-values are not probabilities of anything.

    Attributes
    ----------
    title
        The name of the main estimator.
    estimates, parameters
        Tables in the layout of estimates.csv and parameters.csv. The first quantity is the headline.
    findings
        The main results as sentences.
    sections
        Further tables and pictures.
    notices
        What was dropped, filled, guessed or assumed.
    problems
        Why the result cannot be trusted, if it cannot.

    Examples
    --------
    >>> bm.Survey("models/survey_simulated.csv").classical().estimates[["time", "estimate"]].tail(2).round(1)
        time  estimate
    28  2023      42.8
    29  2024      41.6
    """

    title: str
    estimates: pd.DataFrame
    parameters: pd.DataFrame
    findings: tuple[str, ...] = ()
    sections: tuple[Section, ...] = ()
    notices: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    @property
    def reliable(self) -> bool:
        return not self.problems

    def plot(self, ax: Axes | None = None, *, quantity: str | None = None, group: str | None = None) -> Axes:
        """The main estimator's estimates with their confidence intervals."""
        from bayesmon.methods import plot_classical

        return plot_classical(self, ax, quantity=quantity, group=group)

    def wald_test(self, first: Side, second: Side, measure: str) -> Wald | None:
        """The test of a contrast, for a method that gives the covariance of its estimates."""
        return None

    def __repr__(self) -> str:
        warnings = [f"NOT RELIABLE. {problem}" for problem in self.problems]
        return "\n".join([self.title, *warnings, *self.findings, *(f"Notice: {notice}" for notice in self.notices)])

    def _repr_html_(self) -> str:
        from bayesmon.methods import classical_html

        return classical_html(self)


def critical_z(interval: float) -> float:
    return NormalDist().inv_cdf((1 + interval) / 2)


def estimate_rows(
    quantity: str,
    times: Any,
    estimate: Any,
    sd: Any = np.nan,
    lower: Any = np.nan,
    upper: Any = np.nan,
    *,
    group: str = "",
    method: str = "classical",
) -> pd.DataFrame:
    times = np.asarray(times)
    times = times.astype(int) if (times % 1 == 0).all() else times
    values = [quantity, group, times, method, estimate, sd, lower, upper]
    return pd.DataFrame(dict(zip(ESTIMATE_COLUMNS, values, strict=True)))


def lognormal_rows(
    quantity: str, times: Any, log: Any, log_sd: Any, interval: float, *, group: str = "", method: str = "classical"
) -> pd.DataFrame:
    """Estimates made on the log scale, taken back with a delta-method SD and limits that stay positive."""
    estimate = np.exp(log)
    factor = np.exp(critical_z(interval) * np.asarray(log_sd))
    return estimate_rows(
        quantity, times, estimate, estimate * log_sd, estimate / factor, estimate * factor, group=group, method=method
    )


def parameter_rows(parameters: dict[str, tuple[float, ...]], *, method: str = "classical") -> pd.DataFrame:
    """From names to (estimate, sd, lower, upper), of which the last three may be left out."""
    rows = [[name, method, *values, *[np.nan] * (4 - len(values))] for name, values in parameters.items()]
    return pd.DataFrame(rows, columns=PARAMETER_COLUMNS)
