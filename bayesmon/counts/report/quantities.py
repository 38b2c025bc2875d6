"""What is reported: totals, the index, the default statements and the data behind them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon import canvas
from bayesmon.core.deferred import Deferred
from bayesmon.core.sections import Section
from bayesmon.counts.classical.summary import DOMINANT_SHARE
from bayesmon.counts.data import Flags, Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.periods import period_numbers
from bayesmon.engines.smoothing import FEWEST_TIMES, smoothed
from bayesmon.errors import listing
from bayesmon.periods import Period
from bayesmon.questions.changes import sized, yearly_changes
from bayesmon.questions.statement import Chance, Statement
from bayesmon.questions.trajectory import Trajectory
from bayesmon.report.course import course_section
from bayesmon.report.safeguard.holding import differs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmon.core.fit import Fit

HEADLINES = {"sites": "index", "region": "regional_index"}
RECENT_YEARS = 10
_MOST_GROUP_STATEMENTS = 8


def trajectories(design: Design, posterior: xr.Dataset, base: tuple[int, int]) -> Deferred:
    times = design.data.times
    sites = design.shape[0]
    where = f"at these {sites:,} sites" if sites > 1 else "at this site"
    labels = {"index": f"index {where}", "total": f"total {where}", "total_imputed": f"imputed total {where}"}
    if design.peak:
        labels = {name: f"peak {label}" for name, label in labels.items()}
    if "regional_total" in posterior:  # a saved fit, or one of very few sites, may lack it
        labels["regional_index"] = f"{'peak ' * design.peak}index for the wider region"
    if design.visit_covariates:
        unadjusted = f"unadjusted {labels['index']}"
        adjusted = (name for name in labels if name != "total_imputed")
        labels |= {name: f"{labels[name]}, adjusted for {listing(design.visit_covariates)}," for name in adjusted}
        labels |= {"unadjusted_index": unadjusted} if "unadjusted_total" in posterior else {}
    if len(times) >= FEWEST_TIMES:
        labels |= {f"smoothed_{name}": f"smoothed {labels[name]}" for name in HEADLINES.values() if name in labels}
    if "total_by_region" in posterior:
        labels |= {f"{name}_by_region": f"{name} at the region's sites" for name in ("index", "total")}
    if "mean_date" in posterior:
        labels["mean_date"] = f"season's mean date (in {design.data.period}s)"
    span: dict[str, Any] = {"observed_from": times[0], "observed_until": times[-1]}

    def made(name: str) -> Trajectory:
        if name == "mean_date":
            return Trajectory(posterior[name], quantity=name, label=labels[name], positive=False, **span)
        total = posterior[name.removeprefix("smoothed_").replace("index", "total")]
        draws = total.rename(region="group") if "region" in total.dims else total
        if "index" in name:
            draws = _index(draws, base)
        if name.startswith("smoothed_"):
            draws = _index(smoothed(draws, until=times[-1]), base)
        if not design.data.covariates:
            return Trajectory(draws, quantity=name, label=labels[name], **span)
        of_group = labels[name].replace(where, "at the surveyed sites")
        return Trajectory(draws, quantity=name, label=of_group, whole_label=labels[name], **span)

    return Deferred(labels, made)


def _index(total: xr.DataArray, base: tuple[int, int]) -> xr.DataArray:
    """A group that has no site in the base period has no index."""
    total = total.transpose("chain", "draw", "group", "time")
    values = total.to_numpy()
    times = total["time"].to_numpy()
    in_base = values[..., (times >= base[0]) & (times <= base[1])].mean(axis=-1, keepdims=True)
    index = total.copy(deep=False, data=values / in_base)
    known = ~np.isnan(in_base).any(axis=(0, 1, 3))
    return index if known.all() else index.isel(group=known)


def statements(fit: Fit, support: Support) -> list[Statement]:
    """The trend over the whole period in both scopes, the last ten years' and each group's, with the data behind.

    The trend over the years with animals comes second, if those are fewer, and that of the season's mean date last.
    """
    index = fit.trajectory()
    times = support.design.data.times
    others = [name for name in HEADLINES.values() if name != index.quantity and name in fit.quantities]
    recent = min(times[times > times[-1] - RECENT_YEARS][0], times[-2])
    found = [_beside_unadjusted(fit, index.trend()), *(fit.trajectory(name).trend() for name in others)]
    if recent > times[0]:
        found.append(index.trend(start=int(recent)))
    if len(index.groups) <= 1 + _MOST_GROUP_STATEMENTS:
        found += [index.trend(group=group) for group in index.groups[1:] if len(index.series(group).times) > 1]
    occupied = support.design.data.occupied_times
    found = [_with_empty_years(each, occupied) for each in found]
    if len(occupied) > 1 and (occupied[0] > times[0] or occupied[-1] < times[-1]):
        found.insert(1, index.trend(start=int(occupied[0]), end=int(occupied[-1])))
    if "mean_date" in fit.quantities:
        found.append(_trend_in_date(fit.trajectory("mean_date"), support.design.data.period))
    return [
        replace(each, details=each.details | support.behind(each.group, each.arguments["start"], each.arguments["end"]))
        for each in found
    ]


def _with_empty_years(said: Statement, occupied: Integers) -> Statement:
    """Zeros do not say how near zero a total is, so a trend that starts or ends among them has the prior's size."""
    sides = [f"before {occupied[0]}"] if float(said.arguments["start"]) < occupied[0] else []
    sides += [f"after {occupied[-1]}"] if float(said.arguments["end"]) > occupied[-1] else []
    if not sides:
        return said
    # The opening words are the ones that get quoted, so the table's own fact takes the place of the size.
    span = Period.of((said.arguments["start"], said.arguments["end"]))
    trend = said.text.partition(f" over {span}: ")[2]
    guess = "Zeros do not say how few there were, so its size is mostly the model's guess."
    return replace(said, text=f"No animal was counted {' or '.join(sides)}. Over {span}, {trend} {guess}")


def _beside_unadjusted(fit: Fit, said: Statement) -> Statement:
    """A covariate may be the cause of a change, and not a nuisance. So where it matters, both trends are told."""
    if "unadjusted_index" not in fit.quantities:
        return said
    unadjusted = fit.trajectory("unadjusted_index")
    other = unadjusted.trend()
    if not differs(fit.trajectory("index").trend(), other, unadjusted.series()):
        return said
    size = sized(unadjusted.series(), _figures(other), 1, " a year")
    return replace(said, text=f"{said.text} Without that adjustment the trend at the sites is {size}.")


def _trend_in_date(dates: Trajectory, period: str) -> Statement:
    """A date comes earlier or later, where an amount falls or rises."""
    said = dates.trend()
    series = dates.series()
    earlier = said.probability >= 0.5
    slopes = yearly_changes(series, Period.of(series.first), Period.of(series.last))
    chance = Chance.of(slopes < 0 if earlier else slopes > 0)
    size = sized(series, _figures(said), unit=f" {period}s a year")
    span = Period.of((series.first, series.last))
    verdict = f"{'an earlier' if earlier else 'a later'} season is {chance}"
    return replace(said, text=f"At the sites counted, the season's mean date moved by {size} over {span}; {verdict}.")


def _figures(said: Statement) -> list[float]:
    return np.array([said.estimate, said.lower, said.upper], dtype=float).tolist()


def long_term_course(fit: Fit) -> list[Section]:
    index = fit.trajectory()
    name = f"smoothed_{index.quantity}"
    return [course_section(fit.trajectory(name), index)] if name in fit.quantities else []


def seasons(fit: Fit) -> list[Section]:
    """Each year's seasonal curve beside its mean date."""
    if "mean_date" not in fit.quantities:
        return []
    curves = fit.draws["season"]
    times = curves["time"].to_numpy()
    data = fit.analysis.fitter.data
    dates = fit.trajectory("mean_date").to_frame()

    def draw(ax: Axes) -> None:
        left, right = canvas.split(ax, 2, columns=2)
        periods = period_numbers(data.months)
        earlier = left.plot(periods, 100 * curves.to_numpy()[:-1].T, color=canvas.MUTED, lw=0.7, alpha=0.6)
        earlier[0].set_label("Earlier years")
        left.plot(periods, 100 * curves.to_numpy()[-1], color=canvas.BAYES, label=str(times[-1]))
        left.set(xlabel=data.period.capitalize(), ylabel="Share of the season (%)", ylim=(0, None))
        canvas.legend(left)
        right.fill_between(dates["time"], dates["lower"], dates["upper"], color=canvas.BAYES, alpha=0.2, lw=0)
        right.plot(dates["time"], dates["estimate"], color=canvas.BAYES)
        right.set(ylabel=f"Mean date ({data.period})")
        canvas.year_axis(right, 4)

    text = "Each year has a curve of its own, drawn towards the common one. The mean date is that of all animals seen."
    return [Section("The season in each year", text, draw=draw, height=2.6)]


class Support:
    """How much of a total was counted, and where. Shares are of the weighted expected counts."""

    def __init__(self, design: Design, expected: Floats, season: Floats | None = None) -> None:
        """`season` is the share of each year in each month, (time, month). Without it the months count alike."""
        self.design = design
        data = design.data
        self.amounts = expected * data.cell_weights.mean(axis=2)
        self.counted = data.observed.mean(axis=2) if season is None else (data.observed * season).sum(axis=2).round(9)

    def behind(self, group: str, start: float | str, end: float | str) -> dict[str, Any]:
        times = self.design.data.times
        cells = self._cells(group) & (times >= float(start)) & (times <= float(end))
        amounts = self.amounts * cells
        shares = amounts.sum(axis=1) / amounts.sum()
        dominant = [i for i in np.argsort(-shares)[:10] if shares[i] > DOMINANT_SHARE]
        return {
            "sites_counted": int((cells & (self.counted > 0)).any(axis=1).sum()),
            "share_imputed": float(np.sum(amounts * (1 - self.counted)) / amounts.sum()),
            "dominant_sites": {self.design.data.sites[i]: float(shares[i]) for i in dominant},
        }

    def by_year(self, group: str = "") -> pd.DataFrame:
        """For each year: the sites counted, the share of the total that is imputed, and the largest site's share."""
        cells = self._cells(group)
        amounts = self.amounts * cells
        total = np.where(cells.any(axis=0), amounts.sum(axis=0), np.nan)
        columns = {
            "time": self.design.data.times,
            "sites_counted": (cells & (self.counted > 0)).sum(axis=0),
            "share_imputed": (amounts * (1 - self.counted)).sum(axis=0) / total,
            "largest_site": np.array(self.design.data.sites)[amounts.argmax(axis=0)],
            "its_share": amounts.max(axis=0) / total,
        }
        return pd.DataFrame(columns)

    def _cells(self, group: str) -> Flags:
        design = self.design
        return design.membership[design.groups.index(group)][design.nodes // design.shape[1]] > 0
