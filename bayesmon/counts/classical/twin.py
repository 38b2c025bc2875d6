"""A TRIM fit as the classical result that the output files, the report and the comparison are made from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmon.core.classical import Classical, estimate_rows, parameter_rows
from bayesmon.counts.classical import contrast, sections
from bayesmon.counts.classical.cautions import vanishing_times
from bayesmon.counts.classical.options import NotEstimable, period_text, span
from bayesmon.counts.classical.result import Trim
from bayesmon.counts.classical.series import Effect, Series
from bayesmon.errors import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.questions.contrasts import Side, Wald

type Spans = Sequence[tuple[int, int]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrimResult(Classical):
    """The classical result for counts. `trim` is the fitted model, which answers further questions."""

    trim: Trim

    def heatmap(self, ax: Axes | None = None) -> Axes:
        """The counts and the imputed values, site by time."""
        return sections.imputed_heatmap(self.trim, ax)

    def wald_test(self, first: Side, second: Side, measure: str) -> Wald | None:
        # TRIM describes the sites as they were counted: neither a wider region, nor a smoothed course.
        own = first.series.quantity in ("index", "total", "total_imputed")
        return contrast.wald_test(self.trim, first, second, measure) if own else None


def require_base(trim: Trim) -> Trim:
    """Refuse a base in which only zeros were counted: every index would be undefined, or a ratio to a guess."""
    counts = trim.data.counts[:, span(trim.data.times, trim.base, "base time")]
    if (counts == 0).any() and not (counts > 0).any():
        usable = trim.data.times[(trim.data.counts > 0).any(axis=(0, 2))]
        raise NotEstimable(
            f"Every count in the base year {period_text(trim.base)} is zero, so no index can be relative to "
            f"it. Choose another, such as --base {usable[0]}."
        )
    return trim


def trim_result(trim: Trim, *, interval: float = 0.95, slopes: Spans = (), changes: Spans = ()) -> TrimResult:
    """Tabulate a fit, with overall slopes and changes between further pairs of times."""
    indexed = _has_base(trim, None) and not np.isnan(trim.index().estimate).all()
    return TrimResult(
        title=f"TRIM {trim.description}",
        estimates=pd.concat(_estimates(trim, interval), ignore_index=True),
        parameters=parameter_rows(_parameters(trim, interval, slopes, changes)),
        findings=tuple(_findings(trim, interval, slopes, changes)),
        sections=tuple(sections.of_fit(trim, slopes)),
        notices=trim.notices,
        problems=() if indexed else ("The index is undefined: the base total is zero.",),
        trim=trim,
    )


def _has_base(trim: Trim, group: str | None) -> bool:
    """Whether any total in the base period can enter a ratio."""
    return len(vanishing_times(trim, group, trim.base)) < len(trim.data.times[span(trim.data.times, trim.base, "base")])


def _estimates(trim: Trim, interval: float) -> Iterator[pd.DataFrame]:
    quantities = {
        "index": (trim.index, True),
        "index_model": (trim.index, False),
        "total": (trim.totals, False),
        "total_imputed": (trim.totals, True),
    }
    for quantity, (method, imputed) in quantities.items():
        for group in (None, *trim.groups):
            series = method(group=group, imputed=imputed)
            if quantity.startswith("index") and not _has_base(trim, group):
                series = Series(series.times, np.nan * series.estimate, np.nan * series.covariance)
            lower, upper = series.interval(interval)
            yield estimate_rows(quantity, series.times, series.estimate, series.se, lower, upper, group=group or "")


def _parameters(trim: Trim, interval: float, slopes: Spans, changes: Spans) -> dict[str, tuple[float, ...]]:
    effects: dict[str, Effect] = {}
    whole = (int(trim.data.times[0]), int(trim.data.times[-1]))
    undefined = Effect(np.nan, np.nan)
    for group in (None, *trim.groups):
        of = "" if group is None else f"[{group}]"
        found: list[tuple[str, Effect, Spans]] = []
        for suffix, imputed in ("", True), ("_model", False):
            found.append((f"slope{suffix}", trim.slope(group=group, imputed=imputed), [whole]))
            through_base = trim.slope_through_base(group=group, imputed=imputed)
            found.append((f"slope{suffix}_through_base", through_base, [whole]))
        found += [(f"slope_{a}_{b}", trim.slope(a, b, group=group), [(a, b)]) for a, b in slopes]
        found += [(f"log_change_{a}_{b}", trim.change(a, b, group=group), [(a, a), (b, b)]) for a, b in changes]
        for name, effect, periods in found:
            effects[name + of] = undefined if vanishing_times(trim, group, *periods) else effect
    fit = trim.goodness_of_fit
    statistics = {
        "overdispersion": trim.overdispersion,
        "serial_correlation": trim.serial_correlation,
        "chi_square": fit.chi_square.statistic,
        "likelihood_ratio": fit.likelihood_ratio.statistic,
        "df": fit.chi_square.df,
        "aic": fit.aic,
    }
    rows: dict[str, tuple[float, ...]] = {name: (value,) for name, value in statistics.items() if value is not None}
    return rows | {name: (effect.additive, effect.se, *effect.interval(interval)) for name, effect in effects.items()}


def _findings(trim: Trim, interval: float, slopes: Spans, changes: Spans) -> Iterator[str]:
    def percent(effect: Effect, unit: str = "") -> str:
        estimate, lower, upper = np.expm1(np.minimum([effect.additive, *effect.interval(interval)], 50))
        return f"{estimate:+.1%}{unit} ({100 * interval:g}% confidence interval {lower:+.1%} to {upper:+.1%})"

    whole = int(trim.data.times[0]), int(trim.data.times[-1])
    windows = [(None, window) for window in (whole, *slopes)] + [(group, whole) for group in trim.groups[:8]]
    for group, (start, end) in windows:
        slope = trim.slope(start, end, group=group)
        subject = f"The trend{f' of group {group}' if group else ''} over {start}-{end}"
        if vague := vanishing_times(trim, group, (start, end)):
            yield f"{subject} is undefined, because the total is as good as zero in {listing(vague, most=4)}."
            first, last = _longest_stretch(trim, group, start, end)
            if first < last:
                slope = trim.slope(first, last, group=group)
                yield f"Over {first}-{last} it is {percent(slope, ' a year')}: {slope.pecbms_class}."
        elif np.isnan(slope.additive):
            yield f"{subject} is undefined, because a total is zero."
        else:
            yield f"{subject} is {percent(slope, ' a year')}: {slope.pecbms_class}."
    for start, end in changes or [whole]:
        change = trim.change(start, end)
        if not np.isnan(change.additive) and not vanishing_times(trim, None, (start, start), (end, end)):
            yield f"The total changed by {percent(change)} from {start} to {end}."


def _longest_stretch(trim: Trim, group: str | None, start: int, end: int) -> tuple[int, int]:
    """The first and last time of the longest run of usable totals."""
    times = trim.data.times
    usable = (times >= start) & (times <= end) & (trim.totals(group=group).estimate > 0)
    usable &= ~np.isin(times, vanishing_times(trim, group, (start, end)))
    edges = np.flatnonzero(np.diff(np.r_[False, usable, False])).reshape(-1, 2)
    first, after = max(edges.tolist(), key=lambda edge: edge[1] - edge[0], default=(0, 1))
    return int(times[first]), int(times[after - 1])
