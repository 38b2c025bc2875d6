"""The safeguard's three steps for one fit, and its section among the report's checks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmon import canvas
from bayesmon.core.sections import Section
from bayesmon.questions.statement import Statement
from bayesmon.report.plots import MOST_PANELS
from bayesmon.report.safeguard import agreement, leaving_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit
    from bayesmon.core.run import Alternative

TITLE = "Held against the data"


def alternatives(fit: Fit, answers: Sequence[Statement]) -> tuple[Alternative, ...]:
    """For the groups that have statements, and the first few others."""
    trajectory = fit.trajectory()
    groups = list(dict.fromkeys([*(said.group for said in answers), *trajectory.groups[: 1 + MOST_PANELS]]))
    found = leaving_out.find_outliers(fit, groups)
    without = leaving_out.without_outliers(fit, found) if found else None
    wild_years = {np.floor(each.rows["time"].max()) for own in found.values() for each in own if each.kind != "site"}
    made = [without, agreement.as_observed(fit, wild_years), *fit.analysis.presenter.alternatives(fit)]
    return tuple(filter(None, made))


def section(fit: Fit, found: Sequence[Alternative], statements: Sequence[Statement]) -> Section:
    """What was tried and found, with observed over fitted by year where the main picture cannot show the data."""
    text = (
        "Each year's observations were set beside what the fit predicts for them, and the table was searched for a "
        "value, year or site that the rest makes very surprising. "
    )
    reasons = dict.fromkeys(reason for each in found for reason in each.reasons.values())
    fragile = sum(said.fragile for said in statements)
    if not reasons:
        text += "Nothing stands out."
    else:
        text += "".join(f"{reason}, the questions were asked again. " for reason in reasons)
        text += f"That changes {fragile or 'none'} of the {len(statements)} statements materially."
    verdict: Literal["caution", "passed"] = "caution" if fragile else "passed"

    trajectory = fit.trajectory()
    whole = fit.analysis.presenter.yearly(fit).get("") if "posterior_predictive" in fit.tree else None
    shown_already = trajectory.observed is not None and (trajectory.observed["group"] == "").any()
    if whole is None or shown_already or not trajectory.positive:
        return Section(TITLE, text, verdict=verdict)

    def draw(ax: Axes) -> None:
        half_width = 1.96 * whole.replicated.std(axis=0, ddof=1)
        ax.fill_between(
            whole.times, np.exp(-half_width), np.exp(half_width), color=canvas.BAYES, alpha=0.16, lw=0, label="Chance"
        )
        ax.axhline(1, color=canvas.BAYES, lw=0.8)
        ax.plot(whole.times, np.exp(whole.gaps), "o", ms=3.5, color=canvas.DATA, label="Each year")
        ax.set_ylabel("Observed over fitted")
        canvas.year_axis(ax)
        canvas.legend(ax)

    return Section(TITLE, text, draw=draw, height=2.0, verdict=verdict)
