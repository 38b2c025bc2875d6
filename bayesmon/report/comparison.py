"""The posterior beside the classical result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.classical import Classical
from bayesmon.core.sections import Section
from bayesmon.periods import year_text
from bayesmon.questions.wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit

_VALUES = ["estimate", "sd", "lower", "upper"]
_MOST_ROOM = 3
"""The classical limits may stretch the axis to this many times the span of all else."""


def compare(fit: Fit, classical: Classical) -> Section:
    """The report's section: both estimates of the first quantity that they share, and why they differ."""
    paired = paired_estimates(fit.estimates(), classical.estimates)
    title = "Comparison with the classical result"
    reasons = fit.analysis.presenter.differences(fit, classical, paired)
    if paired.empty:
        text = f"{classical.title} estimates none of the same quantities."
        return Section(title, "\n\n".join([text, *reasons]), table=paired)

    trajectory = fit.trajectory(paired["quantity"].iloc[0])
    shown = paired[paired["quantity"] == trajectory.quantity]
    group = "" if (shown["group"] == "").any() else shown["group"].iloc[0]
    shown = shown[shown["group"] == group]
    name = trajectory.series(group).name

    def draw(ax: Axes) -> None:
        times = shown["time"]
        band = f"Bayesian, {trajectory.interval:.0%} credible interval"
        ax.fill_between(
            times, shown["bayes_lower"], shown["bayes_upper"], color=canvas.BAYES, alpha=0.2, lw=0, label=band
        )
        ax.plot(times, shown["bayes_estimate"], color=canvas.BAYES, lw=2)
        ax.plot(times, shown["classical_estimate"], color=canvas.CLASSICAL, ls="--", marker=".", label="Classical")
        bottom, top = ax.get_ylim()
        for limit, label in (("classical_lower", "its confidence limits"), ("classical_upper", None)):
            if shown[limit].notna().any():
                ax.plot(times, shown[limit], color=canvas.CLASSICAL, ls=":", lw=1, label=label)
        if np.ptp(ax.get_ylim()) > _MOST_ROOM * (top - bottom):
            room = (_MOST_ROOM - 1) * (top - bottom) / 2
            ax.set_ylim(max(ax.dataLim.y0 - 0.05 * room, bottom - room), min(ax.get_ylim()[1], top + room))
        ax.set_ylabel(canvas.axis_title(trajectory.series(group).axis_name))
        canvas.year_axis(ax)
        canvas.legend(ax)

    return Section(title, "\n\n".join([_agreement(shown, name, classical), *reasons]), table=paired, draw=draw)


def paired_estimates(bayes: pd.DataFrame, classical: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity, group and time that both estimate, with their difference in posterior SDs."""
    main = classical[(classical["method"] == "classical") & classical["estimate"].notna()]
    further = [name for name in ("age", "x", "along") if name in bayes and name in main]
    keys = ["quantity", "group", "time", *further]
    sides = [
        frame[keys + _VALUES].astype({"time": float}).rename(columns={name: f"{side}_{name}" for name in _VALUES})
        for side, frame in (("bayes", bayes), ("classical", main))
    ]
    paired = sides[0].merge(sides[1], on=keys)
    # In a base year both are exactly 1, and rounding error over rounding error would look like a difference.
    sd = paired["bayes_sd"].where(paired["bayes_sd"] > 1e-9 * paired["bayes_estimate"].abs())
    paired["difference_in_sd"] = (paired["classical_estimate"] - paired["bayes_estimate"]) / sd
    return paired.astype({"time": int}) if (paired["time"] % 1 == 0).all() else paired


def _agreement(shown: pd.DataFrame, name: str, classical: Classical) -> str:
    """How far apart the two are, and how their intervals compare, in sentences."""
    rows = shown.dropna(subset="difference_in_sd")
    if rows.empty:
        return f"The classical method is {classical.title}."
    inside = rows["classical_estimate"].between(rows["bayes_lower"], rows["bayes_upper"]).sum()
    worst = rows.loc[rows["difference_in_sd"].abs().idxmax()]
    text = (
        f"The classical {name} ({classical.title}) lies inside the credible interval at {inside} of {len(rows)} times. "
        f"The two are furthest apart in {year_text(worst['time'])}, by {abs(worst['difference_in_sd']):.1f} posterior "
        "standard deviations."
    )
    widths = (rows["classical_upper"] - rows["classical_lower"]) / (rows["bayes_upper"] - rows["bayes_lower"])
    if np.isfinite(widths).any():
        ratio = amount(widths.median(), 2)
        text += f" Its confidence intervals are typically {ratio} times as wide as the credible ones."
    return text
