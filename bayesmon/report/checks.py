"""Checks of a model against its data, for analyses to compose.

They say how the model fails, not whether that moves an answer. So they raise no `Caution`: the safeguard judges that.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.classical import critical_z
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import year_text
from bayesmon.questions.caution import Caution
from bayesmon.questions.wording import percent
from bayesmon.tables.names import words_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit

EXTREME_TAIL = 0.025
FEWEST_RESIDUALS = 5
_YEARS_AHEAD = 10
_AMOUNTS = {"index", "biomass", "abundance", "density", "cpue", "catch"}


def predictive_check(statistics: Mapping[str, tuple[float | np.ndarray, np.ndarray]]) -> Section:
    """A posterior predictive check (Gelman, Meng and Stern 1996): features of the data beside those of simulated data.

    Each name maps to the observed value (one, or one a draw) and the replicated values, shape (draw,). `share_higher`
    is the mid-p-value, P(replicated > observed) + P(replicated = observed) / 2.
    """
    title = "Predictive check"
    rows = []
    for name, (observed, replicated) in statistics.items():
        if np.isfinite(observed).all() and np.isfinite(replicated).all():
            spread = np.quantile(replicated, [0.5, EXTREME_TAIL, 1 - EXTREME_TAIL])
            share_higher = np.mean(replicated > observed) + np.mean(replicated == observed) / 2
            rows.append([name, np.median(observed), *spread, share_higher])
    if not rows:
        return Section(title, "There are too few data to compare with simulated ones.", verdict="skipped")
    table = pd.DataFrame(rows, columns=["feature", "observed", "simulated", "lower", "upper", "share_higher"])
    odd = table["feature"][~table["share_higher"].between(EXTREME_TAIL, 1 - EXTREME_TAIL)]
    if odd.empty:
        text = "Data simulated from the fitted model resemble the real data in every feature below."
        return Section(title, text, table=table, verdict="passed")
    text = f"The fitted model seldom produces data like the real ones in this respect: {listing(odd)}."
    return Section(title, text, table=table, verdict="caution")


def ceiling_check(fit: Fit, logit: bool | None) -> list[Section]:
    """A caution for forecasts, if values that may be proportions are taken for amounts and would pass 1."""
    trajectory = fit.trajectory()
    values = fit.analysis.measurements.values["value"]
    if logit is not None or fit.analysis.terms or np.isfinite(trajectory.ceiling) or not values.max() <= 1:
        return []
    if words_of(fit.analysis.columns["value"]) & _AMOUNTS:
        return []
    series = fit.forecast(_YEARS_AHEAD).series(trajectory.groups[0])
    if (share := np.mean(series.values[:, -1] > 1)) < EXTREME_TAIL:
        return []
    text = (
        f"No value is above 1, yet a forecast for {year_text(series.times[-1])} is, with probability {percent(share)}. "
        "If the values are proportions, give --logit; if not, --no-logit."
    )
    return [Section("Proportions?", text, verdict="caution", caution=Caution(text, first=series.last + 1))]


def residual_check(residuals: pd.DataFrame, *, title: str = "One-step residuals", remedy: str = "") -> Section:
    """Judge residuals that are independent and standard normal if the model is right.

    `residuals` has columns group, time and residual, in time order within each group. The largest is tested at 5% with
    Sidak's correction. The mean and the lag-1 correlation are marked from 2.5 standard errors, which are 1 / sqrt(n).
    """
    residuals = residuals.dropna(subset="residual").reset_index(drop=True)
    values = residuals["residual"].to_numpy()
    if len(values) < FEWEST_RESIDUALS:
        return Section(title, "There are too few data to judge the residuals.", verdict="skipped")
    pairs = (residuals["residual"] * residuals.groupby("group")["residual"].shift()).dropna()
    correlation = pairs.mean() / max(np.mean(values**2), 1e-12) if len(pairs) else 0.0
    outlying = residuals[abs(values) > critical_z(0.95 ** (1 / len(values)))]

    concerns = []
    if len(outlying):
        where = (f"{row.group} {year_text(row.time)}".strip() for row in outlying.itertuples())
        concerns.append(f"there are surprising jumps ({listing(dict.fromkeys(where), most=4)})")
    if abs(values.mean()) * np.sqrt(len(values)) > 2.5:
        concerns.append(f"the values keep {'rising' if values.mean() > 0 else 'falling'} more than expected")
    if abs(correlation) * np.sqrt(len(pairs)) > 2.5:
        concerns.append("the errors follow a pattern from year to year")
    text = (
        f"Errors of prediction, in standard deviations, have mean {values.mean():.2f}, spread {values.std():.2f} and "
        f"lag-1 correlation {correlation:.2f}; a right model gives about 0, 1 and 0. "
    )
    text += f"Here {'; '.join(concerns)}. {remedy}".strip() if concerns else "No pattern stands out."

    def draw(ax: Axes) -> None:
        ax.axhspan(-1.96, 1.96, color=canvas.MUTED, alpha=0.12, lw=0)
        ax.axhline(0, color=canvas.MUTED, lw=0.8)
        groups = residuals.groupby("group", sort=False)
        for i, (group, rows) in enumerate(groups):
            label = group if 1 < len(groups) <= len(canvas.PALETTE) else None
            ax.plot(
                rows["time"], rows["residual"], "o", ms=4, color=canvas.PALETTE[i % len(canvas.PALETTE)], label=label
            )
        ax.set_ylabel("Error (SDs)")
        canvas.year_axis(ax)
        canvas.legend(ax)

    return Section(title, text, table=residuals, draw=draw, height=2.2, verdict="caution" if concerns else "passed")
