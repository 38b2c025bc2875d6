"""The three classical tests on each stock, as one result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon import canvas
from bayesmon.core.classical import ESTIMATE_COLUMNS, Classical, estimate_rows, parameter_rows
from bayesmon.core.sections import Section
from bayesmon.errors import listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.wording import p_value_text, signed_percent
from bayesmon.trend.classical import smoother
from bayesmon.trend.classical.linear import WINDOWS, fit_line
from bayesmon.trend.data.stocks import Stock, Stocks, pooled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAG = 10
SIGNIFICANT = 0.05
_MOST_LAGS = 10
_COLUMNS = {
    "linear_tests": ["group", "years", "start", "end", "estimates", "slope", "se", "p_value", "significant"],
    "comparisons": ["group", "start", "end", "ratio", "significant"],
    "correlation": ["group", "lag", "smoothed", "lower_limit", "upper_limit"],
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrendClassical(Classical):
    """The smoothed bootstrap test, with the moving linear tests.

    Attributes
    ----------
    linear_tests
        Each window's slope, in the estimates' units a year, with its two-sided t test.
    comparisons
        Every pair of years but the first and the last: the ratio of the smoothed estimates, and whether their 85%
        intervals fail to overlap.
    correlation
        The correlation that smoothing induces, by the number of estimates between two years.
    """

    linear_tests: pd.DataFrame
    comparisons: pd.DataFrame
    correlation: pd.DataFrame


@dataclass(eq=False)
class _Results:
    """What the tests of each stock add to."""

    estimates: list[pd.DataFrame] = field(default_factory=list)
    tables: dict[str, list[list[object]]] = field(default_factory=lambda: {name: [] for name in _COLUMNS})
    findings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def classical(stocks: Stocks, interval: float, rng: np.random.Generator, *, brief: bool) -> TrendClassical:
    """The smoothed bootstrap test and the moving linear tests of each stock.

    If `brief`, the findings are counted over the stocks, and not told for each.
    """
    found = _Results()
    for stock, stream in zip(stocks, rng.spawn(len(stocks)), strict=True):
        yearly = _yearly(stock, found)
        _smoothed_test(stock, yearly, found, stream)
        for window in reversed(WINDOWS):
            _linear_test(stock, yearly, window, interval, found)
    linear, pairs, correlation = (pd.DataFrame(found.tables[name], columns=names) for name, names in _COLUMNS.items())
    empty = pd.DataFrame(columns=ESTIMATE_COLUMNS).astype(dict.fromkeys(["time", *ESTIMATE_COLUMNS[4:]], float))
    estimates = pd.concat(found.estimates, ignore_index=True) if found.estimates else empty
    if brief:
        found.findings = _counted(linear)
        found.notices = [
            notice for notice in found.notices if not notice.startswith(tuple(s.named("") for s in stocks))
        ]
        found.notices.append("The classical tests are made for each group, not for the total, and close up any gaps.")
    return TrendClassical(
        title="4253H, twice, with 85% bootstrap limits",
        estimates=estimates.sort_values("quantity", kind="stable", ignore_index=True),
        parameters=parameter_rows({}),
        findings=tuple(found.findings),
        sections=_sections(linear, pairs, correlation),
        notices=tuple(dict.fromkeys(found.notices)),
        linear_tests=linear,
        comparisons=pairs,
        correlation=correlation,
    )


def _counted(linear: pd.DataFrame) -> list[str]:
    findings = []
    for window, tests in linear.groupby("years"):
        latest = tests.groupby("group").last()
        slopes = latest["slope"][latest["significant"]]
        falls = (slopes < 0).sum()
        rises = (slopes > 0).sum()
        findings.append(
            f"The latest {window}-year linear test finds a significant fall in {falls} of {len(latest)} groups, and a "
            f"significant rise in {rises}."
        )
    return findings


def _yearly(stock: Stock, found: _Results) -> pd.DataFrame:
    """One estimate for each calendar year that has any."""
    years = np.floor(stock.dates)
    rows = []
    for year in np.unique(years):
        inside = np.flatnonzero(years == year)
        log, log_sd = pooled(stock.log[inside], stock.log_sd[inside])
        replicates = stock.replicates[inside[0]] if len(inside) == 1 else np.empty(0)
        rows.append([year, stock.dates[inside[(len(inside) - 1) // 2]], np.exp(log), log_sd, replicates])
    if stock.censored.any():
        found.notices.append("The classical tests cannot use zeros, and take each at its limit.")
    if len(rows) < len(years):
        found.notices.append("The classical tests pool each calendar year's estimates, at the middle one's date.")
    return pd.DataFrame(rows, columns=["year", "time", "value", "log_sd", "replicates"])


def _smoothed_test(stock: Stock, yearly: pd.DataFrame, found: _Results, rng: np.random.Generator) -> None:
    """Add the smoothed line, with limits from smoothing each bootstrap replicate, and the test of their overlap."""
    if len(yearly) < smoother.FEWEST_YEARS:
        text = f"There is no smoothed test: it needs {smoother.FEWEST_YEARS} years with estimates, not {len(yearly)}."
        found.findings.append(stock.named(text))
        return
    times = yearly["time"].to_numpy()
    years = yearly["year"].to_numpy()
    if gaps := int(np.ptp(years)) + 1 - len(years):
        text = (
            f"The classical smoother closes up the {gaps} year{'s' * (gaps > 1)} without an estimate, so it treats the "
            "estimates on either side of a gap as neighbours. The linear tests use the true dates."
        )
        found.notices.append(stock.named(text))
    if not stock.log_sd.all():
        line = smoother.smooth(yearly["value"].to_numpy())
        found.estimates.append(estimate_rows("abundance", times, line, group=stock.name))
        found.findings.append(stock.named("There is no smoothed test, only the smoothed line: it needs stated errors."))
        return

    replicates = _replicates(stock, yearly, found, rng)
    smoothed = smoother.smooth(replicates)
    lower, median, upper = limits = smoother.limits(smoothed)
    sd = smoothed.std(axis=1, ddof=1)
    found.estimates.append(estimate_rows("abundance", times, median, sd, lower, upper, group=stock.name))
    if (lower <= 0).any():
        where = listing(map(year_text, times[lower <= 0]))
        found.notices.append(stock.named(f"The classical smoother overshoots: its limits reach zero in {where}."))
    for lag, row in enumerate(smoother.induced_correlation(replicates, rng).T[:_MOST_LAGS], 1):
        found.tables["correlation"].append([stock.name, lag, *row])

    ratios = median / np.where(median > 0, median, np.nan)[:, None]
    differ = abs(smoother.separation(limits[:, :, None], limits[:, None, :])) > 1
    for start, end in zip(*np.array(np.triu_indices(len(times) - 2, 1)) + 1, strict=True):
        found.tables["comparisons"].append(
            [stock.name, times[start], times[end], ratios[start, end], differ[start, end]]
        )
    start = 1 + int(np.argmin(abs(times[1:-2] - (times[-2] - LAG))))
    verdict = "do not overlap, which is significant at about 5%" if differ[start, -2] else "overlap: not significant"
    text = (
        f"The smoothed estimate changes by {signed_percent(ratios[start, -2] - 1)} from {year_text(times[start])} to "
        f"{year_text(times[-2])}, the last year that the test uses. The 85% intervals {verdict}."
    )
    found.findings.append(stock.named(text))


def _replicates(stock: Stock, yearly: pd.DataFrame, found: _Results, rng: np.random.Generator) -> np.ndarray:
    """Replicates as (year, replicate): those supplied, in their order, and lognormal ones for the other years."""
    counts = yearly["replicates"].map(len).to_numpy()
    size = counts[counts > 0].min() if counts.any() else smoother.REPLICATES
    replicates = rng.lognormal(np.log(yearly["value"]), yearly["log_sd"], (size, len(yearly))).T
    for year in np.flatnonzero(counts):
        replicates[year] = yearly["replicates"].iloc[year][:size]
    if not counts.any():
        found.notices.append(
            f"The smoothed test's {size} replicates were simulated from the stated errors. With so few, a close call "
            "can change with the seed."
        )
    elif not counts.all():
        where = listing(map(year_text, yearly["time"][counts == 0]))
        found.notices.append(stock.named(f"The smoothed test's replicates for {where} were simulated."))
    if counts.max() > size:
        found.notices.append(
            stock.named(f"The smoothed test uses the first {size} replicates, as some years have no more.")
        )
    return replicates


def _linear_test(stock: Stock, yearly: pd.DataFrame, window: int, interval: float, found: _Results) -> None:
    """Add the weighted regression and its t test for each window that has estimates in at least half of its years."""
    from scipy.special import stdtrit

    years, times, values, log_sd = (yearly[name].to_numpy() for name in ("year", "time", "value", "log_sd"))
    rates = []
    text = f"There is no {window}-year linear test: no such period has enough estimates."
    for end in range(int(years[0]) + window - 1, int(years[-1]) + 1):
        inside = (years > end - window) & (years <= end)
        start = end - window + 1
        if inside.sum() < window / 2:
            continue
        line = fit_line(window, times[inside], values[inside], log_sd[inside])
        slope = float(line.slope)
        se = float(line.se)
        p = float(line.p_value)
        row = [stock.name, window, start, end, int(inside.sum()), slope, se, p, p < SIGNIFICANT]
        found.tables["linear_tests"].append(row)
        half_width = stdtrit(line.degrees, (1 + interval) / 2) * se
        rates.append([end, *np.array([slope, se, slope - half_width, slope + half_width]) / line.mean])
        text = (
            f"The {window}-year linear test over {Period.of((start, end))} finds a slope of "
            f"{signed_percent(slope / line.mean, 1)} of the weighted mean a year, which is "
            f"{'' if p < SIGNIFICANT else 'not '}significant ({p_value_text(p)})."
        )
    if rates:
        found.estimates.append(
            estimate_rows("slope", *np.transpose(rates), group=stock.name, method=f"linear_{window}")
        )
    found.findings.append(stock.named(text))


def _sections(linear: pd.DataFrame, pairs: pd.DataFrame, correlation: pd.DataFrame) -> tuple[Section, ...]:
    sections = []
    if len(pairs):
        first = pairs[pairs["group"] == pairs["group"].iloc[0]]
        text = (
            "Two years differ at about the 5% level if the 85% intervals of their smoothed estimates do not overlap. "
            "The first and last years are too variable to compare. The test counts only the stated errors, so it "
            "raises false alarms when estimates vary by more than those."
        )
        text += f" The picture is of {name}." if (name := first["group"].iloc[0]) else ""
        apart = pairs[(pairs["end"] - pairs["start"]).round() == LAG]
        text += f" The table has the years that are {LAG} apart." if len(apart) else ""
        sections.append(Section("Smoothed test", text, table=apart, draw=lambda ax: _draw_pairs(ax, first), height=3.4))
        text = (
            "Smoothing makes neighbouring estimates alike, which the comparison of intervals ignores. Compare years "
            "only at lags where the correlation has died away, usually four estimates or more."
        )
        sections.append(Section("Correlation from smoothing", text, table=correlation))
    if len(linear):
        text = (
            "A weighted straight line through each period, with a t test of its slope at 5%. The 5-year test weights "
            "by the inverse variance, which lets a low estimate dominate; the 10-year test by 1 / ln(1 + CV\u00b2)."
        )
        sections.append(Section("Moving linear tests", text, table=linear))
    return tuple(sections)


def _draw_pairs(ax: Axes, pairs: pd.DataFrame) -> None:
    size = min(6, 150 / (np.ptp(pairs["end"]) + 1))
    for marked, marker, colour, label in (
        (pairs["significant"] & (pairs["ratio"] < 1), "v", canvas.ALERT, "Significantly lower"),
        (pairs["significant"] & ~(pairs["ratio"] < 1), "^", canvas.BAYES, "Significantly higher"),
        (~pairs["significant"], ".", canvas.MUTED, "Intervals overlap"),
    ):
        ax.plot(pairs["end"][marked], pairs["start"][marked], marker, ms=size, mew=0, color=colour, label=label)
    ax.set(xlabel="This year", ylabel="Compared with this year")
    canvas.year_axis(ax)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    canvas.legend(ax)
