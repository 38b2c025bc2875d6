"""Control charts, the CUSUM chart, the date of a shift, and the tables that go with them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.anomaly.data import AnomalyData
from bayesmon.anomaly.engine.predictive import CUSUM_SLACK
from bayesmon.anomaly.priors import STEP
from bayesmon.anomaly.report.statements import Findings
from bayesmon.core.classical import critical_z
from bayesmon.core.sections import Section
from bayesmon.questions.wording import frequency
from bayesmon.report.heatmap import heatmap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def control_chart(found: Findings, label: str) -> Section:
    data = found.data
    judged = found.judged
    series = found.series
    times = series.times
    inside = series.baseline
    z = critical_z(1 - judged.alpha)
    run_margin = (judged.upper - judged.lower) / 2 * judged.run_limit / z
    error_margin = critical_z(found.departure.interval) * np.maximum(series.error, series.values.std(axis=0))

    def draw(ax: Axes) -> None:
        value, lower, upper, middle = (
            data.natural(series, scaled) for scaled in (series.typical, judged.lower, judged.upper, judged.middle)
        )
        ax.fill_between(times, lower, upper, color=canvas.BAYES, alpha=0.14, lw=0, label="Normal range")
        ax.plot(times, middle, color=canvas.BAYES, lw=1)
        for side, name in ((-1, "Limit for the whole run"), (1, None)) if (~inside).sum() > 1 else ():
            limit = data.natural(series, judged.middle + side * run_margin)
            ax.plot(times, np.where(inside, np.nan, limit), color=canvas.ALERT, lw=0.9, ls="--", label=name)
        if error_margin.any():
            low, high = (data.natural(series, series.typical + side * error_margin) for side in (-1, 1))
            ax.vlines(times, low, high, color=canvas.DATA, lw=0.6, alpha=0.5)
        for marked, name, style in (
            (inside, "Baseline", {"color": canvas.DATA, "mfc": "white"}),
            (~inside & ~judged.flagged, "Other years", {"color": canvas.DATA}),
            (judged.flagged, "Flagged", {"color": canvas.ALERT, "marker": "D"}),
        ):
            if marked.any():
                ax.plot(times[marked], value[marked], label=name, **{"marker": "o", "ms": 4.5, "ls": ""} | style)  # type: ignore[arg-type]
        if logarithmic := data.log and np.isinf(data.value_ceiling):
            canvas.log_axis(ax)
        ax.set_ylabel(canvas.axis_title(label + (" (log scale)" if logarithmic else "")))
        canvas.year_axis(ax)
        canvas.legend(ax)

    text = (
        f"Under the conditions of {data.baseline}, {1 - judged.alpha:.0%} of years fall in the band, which allows for "
        "how little the baseline may tell."
    )
    if (~inside).sum() > 1:
        text += f" By chance, only {frequency(judged.alpha)} series of this length ever cross a dashed line."
    return Section(_titled("Control chart", found), text, draw=draw, height=3.3)


def cusum_chart(found: Findings) -> Section:
    judged = found.judged
    sums, peaks = judged.cusum()
    years = found.series.times[found.series.later]
    limit = np.quantile(peaks, 1 - judged.alpha)

    def draw(ax: Axes) -> None:
        ax.plot(years, sums[0], "^-", ms=4, color=canvas.BAYES, label="Evidence of a rise")
        ax.plot(years, -sums[1], "v-", ms=4, color=canvas.CLASSICAL, label="Evidence of a fall")
        ax.axhline(limit, color=canvas.ALERT, ls="--", lw=0.9, label="Limit")
        ax.axhline(-limit, color=canvas.ALERT, ls="--", lw=0.9)
        ax.set_ylabel("Cumulative sum")
        canvas.year_axis(ax)
        canvas.legend(ax)

    text = (
        f"Each year adds its standardised value, less {CUSUM_SLACK}, so a small lasting shift builds up. The limit "
        f"comes from {len(peaks):,} series simulated under baseline conditions."
    )
    return Section(_titled("CUSUM chart", found), text, draw=draw, height=2.5)


def step_dates(found: Findings) -> Section:
    series = found.series
    kind = found.draws["shift_kind"]
    years = series.times[series.later]
    shares = (found.draws["shift_year"][:, None] == years).mean(axis=0)

    def draw(ax: Axes) -> None:
        ax.bar(years, 100 * shares, width=0.8 * np.diff(years).min(), color=canvas.BAYES)
        ax.set(ylabel="Probability (%)", ylim=(0, max(25, 110 * shares.max())))
        canvas.year_axis(ax)

    text = (
        f"The probability that the level stepped in each year. The bars add up to {np.mean(kind == STEP):.2f}; the "
        "rest belongs to a gradual ramp, one odd year or no change."
    )
    return Section(_titled("Date of a step", found), text, draw=draw, height=2)


def year_table(everything: list[Findings]) -> Section:
    table = pd.concat([found.years.assign(series=found.series.name) for found in everything], ignore_index=True)
    text = (
        "The tail probability is the share of years that would lie as far out under baseline conditions. The last "
        f"column is the probability that the true value is more than {everything[0].size} from the baseline mean."
    )
    return Section("Year by year", text, table=table[["series", *table.columns[:-1]]])


def departures(everything: list[Findings], label: str) -> Section:
    def frame(values: list[np.ndarray]) -> pd.DataFrame:
        series = [found.series for found in everything]
        rows = {each.name or label: pd.Series(row, each.times) for each, row in zip(series, values, strict=True)}
        return pd.DataFrame(rows).sort_index().T

    scores = frame([np.median(found.departures, axis=0) for found in everything])
    flagged = frame([1.0 * found.judged.flagged for found in everything]) == 1
    text = f"Each value's departure from its mean in {everything[0].data.baseline}. Red is high, and dots are flags."
    return heatmap("Departures by series and year", text, scores, flagged, high="red")


def coverage(data: AnomalyData) -> Section:
    rows = [[each.name, str(each.span), each.baseline.sum(), (~each.baseline).sum()] for each in data.series]
    return Section("Years with data", table=pd.DataFrame(rows, columns=["series", "span", "in_baseline", "judged"]))


def _titled(title: str, found: Findings) -> str:
    name = found.series.name
    return f"{title}: {name}" if name else title
