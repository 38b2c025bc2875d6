"""Whether the classical result tells another story than the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.questions.caution import Caution
from bayesmon.questions.changes import slope_weights
from bayesmon.questions.series import Series
from bayesmon.questions.wording import amount, signed_percent
from bayesmon.report.comparison import paired_estimates

if TYPE_CHECKING:
    from bayesmon.core.classical import Classical
    from bayesmon.core.fit import Fit

MATERIAL_RATIO = 1.15
"""Two trends in an amount differ materially if they part by this factor over the whole series."""

_MOST_TOLD = 2


def disagreement(fit: Fit, classical: Classical) -> list[Section]:
    """A caution, if the two methods differ in trend or in the latest value by more than their errors allow."""
    paired = paired_estimates(fit.estimates(), classical.estimates)
    if paired.empty or not classical.reliable:
        return []
    trajectory = fit.trajectory(paired["quantity"].iloc[0])
    found = {}
    for group, rows in paired[paired["quantity"] == trajectory.quantity].groupby("group"):
        series = trajectory.series(str(group))
        rows = rows[np.isfinite(rows["classical_estimate"]) & (rows["time"] <= series.last)]
        if told := _other_trend(series, rows) or _other_latest(series, rows):
            found[str(group)] = told
    if not found:
        return []
    advice = "The answer depends on the method, so read the report's comparison of the two before relying on either."
    others = list(found)[_MOST_TOLD:]
    text = f"The classical result disagrees: {'; '.join(list(found.values())[:_MOST_TOLD])}. "
    text += f"It also differs for {listing(others)}. " if others else ""
    cautions = tuple(
        Caution(f"The classical result disagrees: {told}. {advice}", groups=(group,)) for group, told in found.items()
    )
    return [Section("Disagreement with the classical result", text + advice, verdict="caution", caution=cautions)]


def _other_trend(series: Series, rows: pd.DataFrame) -> str:
    """A clause, if the least-squares slopes differ over the times that both methods estimate; or else "".

    With slope weights w, the classical slope's error is sqrt(sum((w x sd)^2)), as if its years were independent. Both
    come from the same data, so their difference is judged against the larger of their errors, not the sum.
    """
    rows = rows[rows["classical_estimate"] > 0] if series.positive else rows
    times, theirs, errors = (rows[name].to_numpy(float) for name in ("time", "classical_estimate", "classical_sd"))
    ours = series.values[:, np.searchsorted(series.times, times)]
    if len(times) < 3 or (series.positive and (ours <= 0).any()):
        return ""
    if series.positive:
        errors = errors / theirs
        ours = np.log(ours)
        theirs = np.log(theirs)
    weights = slope_weights(times)
    slopes = ours @ weights
    their_slope = theirs @ weights
    error = max(slopes.std(), np.sqrt(np.nansum((weights * errors) ** 2)))
    gap = abs(their_slope - np.median(slopes))
    material = np.log(MATERIAL_RATIO) if series.positive else np.median(ours, axis=0).std()
    if gap <= 2 * error or gap * np.ptp(times) <= material:
        return ""
    theirs_told, ours_told = (
        signed_percent(np.expm1(slope), 1) if series.positive else amount(slope, 2)
        for slope in (their_slope, np.median(slopes))
    )
    span = f"{year_text(times[0])}-{year_text(times[-1])}"
    return f"over {span} its {series.name} changes by {theirs_told} a year, and the Bayesian one by {ours_told}"


def _other_latest(series: Series, rows: pd.DataFrame) -> str:
    """A clause, if the two intervals of the last year do not overlap; or else ""."""
    rows = rows.dropna(subset=["classical_lower", "classical_upper", "difference_in_sd"])
    if rows.empty:
        return ""
    last = rows.iloc[-1]
    if last["classical_lower"] <= last["bayes_upper"] and last["classical_upper"] >= last["bayes_lower"]:
        return ""
    return (
        f"its {series.name} in {year_text(last['time'])} is {amount(last['classical_estimate'])} and the Bayesian one "
        f"{amount(last['bayes_estimate'])}, with intervals that do not overlap"
    )
