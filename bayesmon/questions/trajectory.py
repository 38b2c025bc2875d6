"""Posterior draws of one quantity over time: where every analysis ends and every question starts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmon.errors import InputError, listing, suggestion
from bayesmon.periods import Period, Years, year_text
from bayesmon.questions import changes, contrasts, extremes, levels, projection
from bayesmon.questions.caution import Caution
from bayesmon.questions.series import Series
from bayesmon.questions.statement import UNRELIABLE, Statement
from bayesmon.settings import initialise, share

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WHOLE = ""
_MOST_LEADING_GROUPS = 6
_DIMENSIONS = ("chain", "draw", "group", "time")


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What a trajectory asks of the fit that it came from, and only when a question needs it.

    Attributes
    ----------
    source
        What the draws are of. Two trajectories of one source go together draw by draw.
    extended
        Gives the trajectory with so many years of forecast after the data.
    cautions, wald_test
        Give what answers carry with them: the fit's cautions, and a classical test of a contrast.
    held
        Holds a statement against the data, and marks it if it is fragile.
    """

    source: object = None
    extended: Callable[[int], Trajectory] | None = None
    cautions: Callable[[], Sequence[Caution]] = tuple
    held: Callable[[Statement], Statement] = lambda said: said
    wald_test: contrasts.WaldTest = field(default_factory=lambda: lambda *_: None)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """Posterior draws of one quantity over time, optionally by group.

    Years are given as 1990, (1990, 1999) or "1990:1999". Every question takes `group`; without it, the question is
    about the whole. A year after the data is forecast, where the analysis can do that.

    Parameters
    ----------
    draws
        Values on the natural scale, with dimensions chain, draw, time and optionally group. The group "" is the
        whole. A group is NaN at times that it does not cover.
    quantity
        The name in tables.
    label
        The name in sentences, if another.
    positive
        Whether the quantity is an amount, so that percentage changes have a meaning.
    reliable
        Whether the draws passed their diagnostics.
    observed_from, observed_until
        The first and last times with data; the last for all groups or for each. Later times are forecasts.
    interval
        The probability of the credible intervals.
    observed
        Data to plot: columns group, time and value, and optionally lower, upper and censored.
    reference
        The years of a reference quantile, where a question names none (default: all years with data).
    time_label
        What the times are.
    view
        Fixed values that the quantity refers to, such as an age. They become columns of `to_frame`.
    ceiling
        A limit that the quantity cannot reach, such as 1 for a proportion.
    projected
        For each group, the share of the quantity that no data bear on, at each time where there is any.
    prior_from
        For each group, the time from which a forecast rests mostly on the prior.
    whole_label
        The name of the whole in sentences, if it is not the `label`.
    pecbms
        Whether a trend's sentence gives its PECBMS class.
    unit
        What the values are in, such as "ng/g"; for an index, its base, as in "1990 = 1".

    Examples
    --------
    >>> index = bm.Survey("models/survey_simulated.csv").fit().trajectory()
    >>> index.decline(by="30%", start=2005)
    The index is likely (77%) to have fallen by more than 30% from 2005 to 2024; the change is -39% (95% interval -58%
    to -11%).
    """

    draws: xr.DataArray
    _: KW_ONLY
    quantity: str
    label: str = ""
    positive: bool = True
    reliable: bool = True
    observed_from: float = -math.inf
    observed_until: float | Mapping[str, float] = math.inf
    interval: float = 0.95
    observed: pd.DataFrame | None = None
    reference: Years | None = None
    time_label: str = "year"
    view: Mapping[str, Any] = field(default_factory=dict)
    ceiling: float = math.inf
    projected: Mapping[str, projection.Shares] = field(default_factory=dict)
    prior_from: Mapping[str, float] = field(default_factory=dict)
    whole_label: str = ""
    pecbms: bool = False
    unit: str = ""
    _origin: Origin = field(default_factory=Origin, init=False)

    def __post_init__(self) -> None:
        draws = self.draws if "group" in self.draws.dims else self.draws.expand_dims(group=[WHOLE])
        if set(draws.dims) != set(_DIMENSIONS):
            raise InputError(f"Draws need the dimensions chain, draw and time, not {listing(self.draws.dims)}.")
        if not draws.indexes["time"].is_monotonic_increasing:
            draws = draws.sortby("time")
        if draws.dims != _DIMENSIONS:
            draws = draws.transpose(*_DIMENSIONS)
        initialise(self, {"draws": draws, "label": self.label or self.quantity.replace("_", " ")})

    @cached_property
    def times(self) -> np.ndarray:
        return self.draws["time"].to_numpy()

    @property
    def groups(self) -> list[str]:
        return list(self._groups)

    @cached_property
    def _groups(self) -> tuple[str, ...]:
        return tuple(map(str, self.draws["group"].to_numpy()))

    def below(
        self,
        *,
        level: float | None = None,
        quantile: float | None = None,
        reference: Years | None = None,
        year: Years | None = None,
        at: Years | None = None,
        group: str | None = None,
    ) -> Statement:
        """The probability of being below a limit, given as exactly one of `level`, `quantile` and `year`.

        Parameters
        ----------
        level
            A fixed limit, on the natural scale.
        quantile, reference
            A quantile of the trajectory itself over the reference years (default: all), taken within each draw.
        year
            The trajectory's own value in that year, or its mean over a period.
        at
            The year to judge (default: the last with data). In a period, every year must be below the limit.

        Examples
        --------
        >>> index.below(level=80)
        The 2024 index is virtually certain (over 99%) to be below 80.
        >>> index.below(quantile=0.25, reference="1995:2014", at="2022:2024")
        The index is virtually certain (over 99%) to be below the lower quartile of 1995-2014 throughout 2022-2024.
        """
        return self._beyond("below", level, quantile, reference, year, at, group)

    def above(
        self,
        *,
        level: float | None = None,
        quantile: float | None = None,
        reference: Years | None = None,
        year: Years | None = None,
        at: Years | None = None,
        group: str | None = None,
    ) -> Statement:
        """The probability of being above a limit. The arguments are those of `below`.

        Examples
        --------
        >>> index.above(year=2022, at=2027)
        The 2027 index is about as likely as not (48%) to be above its 2022 level. This is a forecast: the data end in
        2024.
        """
        return self._beyond("above", level, quantile, reference, year, at, group)

    def curve(
        self, *, at: Years | None = None, over: Sequence[float] | None = None, group: str | None = None
    ) -> pd.DataFrame:
        """The probability of being below each of the levels in `over`, which by default span the plausible values.

        Examples
        --------
        >>> index.curve(over=[40, 50])[["level", "probability"]].round(2)
           level  probability
        0   40.0         0.42
        1   50.0         0.90
        """
        period = _period(at)
        return levels.curve(self.series(group, period), period, None if over is None else np.asarray(over, float))

    def change(self, *, start: Years | None = None, end: Years | None = None, group: str | None = None) -> Statement:
        """The change between two years or the means of two periods, with the probability that it is a fall.

        The defaults are the first year and the last with data.

        Examples
        --------
        >>> index.change(start="1995:1999", end="2020:2024")
        From 1995-1999 to 2020-2024 the change in the index is -48% (95% interval -59% to -30%); it is virtually
        certain (over 99%) to have fallen.
        """
        return self._change("change", 0, start, end, group)

    def decline(
        self, *, by: float | str = 0, start: Years | None = None, end: Years | None = None, group: str | None = None
    ) -> Statement:
        """The probability of a fall by more than the share `by` (0.3 or "30%") from `start` to `end`.

        Examples
        --------
        >>> index.decline(by="30%", start=2005)
        The index is likely (77%) to have fallen by more than 30% from 2005 to 2024; the change is -39% (95% interval
        -58% to -11%).
        """
        return self._change("decline", by, start, end, group)

    def increase(
        self, *, by: float | str = 0, start: Years | None = None, end: Years | None = None, group: str | None = None
    ) -> Statement:
        """The probability of a rise by more than the share `by` (0.3 or "30%") from `start` to `end`.

        Examples
        --------
        >>> round(index.increase(by="30%", start=2024, end=2029).probability, 2)
        0.18
        """
        return self._change("increase", by, start, end, group)

    def trend(self, *, start: Years | None = None, end: Years | None = None, group: str | None = None) -> Statement:
        """The average change a year over a window, with the probability of a decline and of each PECBMS class.

        Examples
        --------
        >>> index.trend(start=2005)
        A fall of about 45% over 2005-2024: the trend in the index is -3.1% a year (95% interval -4.5% to -1.4%); a
        decline is virtually certain (over 99%).
        """
        first = _period(start)
        last = _period(end)
        return changes.trend(self.series(group, last), first, last)

    def iucn(self, *, generation: float, end: Years | None = None, group: str | None = None) -> Statement:
        """The probability of each category of Red List criterion A2, given the generation length in years.

        The window is the longer of three generations and ten years. `probability` is that of vulnerable or worse.

        Examples
        --------
        >>> round(index.iucn(generation=6.5).classes["vulnerable"], 2)
        0.65
        """
        last = _period(end)
        return changes.red_list(self.series(group, last), generation, last)

    def contrast(
        self,
        *,
        group: str | None = None,
        versus: str | Trajectory | None = None,
        start: Years | None = None,
        end: Years | None = None,
        versus_start: Years | None = None,
        versus_end: Years | None = None,
        measure: str = "trend",
    ) -> Statement:
        """The probability that one group's or period's "trend", or "change", is lower than another's.

        `group`, `start` and `end` give the first side, as for `trend`. The second is the same but for `versus` (another
        group; "" is the whole), `versus_start` and `versus_end`. `versus` may also be a trajectory of another fit,
        which is taken to be of independent data.

        Examples
        --------
        >>> index.contrast(start=2010, versus_start=1995, versus_end=2010)
        The trend in the index over 2010-2024 (-3.6% a year) is likely (83%) lower than that over 1995-2010 (-2.1%);
        the difference is -1.5 points a year (95% interval -4.9 to +1.9).
        >>> habitats = bm.Counts("models/counts_simulated.csv", group="habitat").fit().trajectory()
        >>> habitats.contrast(group="farmland", versus="heath").event
        'lower'
        """
        first = self._side(group, _period(start), _period(end))
        if isinstance(versus, Trajectory):
            return self._contrast_with(versus, first, _period(versus_start), _period(versus_end), measure)
        other = first.series.group if versus is None else versus
        second = self._side(other, _period(versus_start) or first.start, _period(versus_end) or first.end)
        return contrasts.contrast(first, second, measure, self._origin.wald_test)

    def peak(self, *, group: str | None = None) -> Statement:
        """When the value was highest, with the probability that this was neither the first time nor the last.

        Examples
        --------
        >>> round(index.peak().probability, 2)
        0.96
        """
        return extremes.extreme(self.series(group), "peak")

    def low_point(self, *, group: str | None = None) -> Statement:
        """When the value was lowest, with the probability that this was neither the first time nor the last.

        Examples
        --------
        >>> index.low_point().estimate
        2024.0
        """
        return extremes.extreme(self.series(group), "low_point")

    def select(self, group: str) -> Trajectory:
        """One group alone."""
        return _derived(self, self._origin, lambda whole: {"draws": whole.draws.sel(group=[whole.series(group).group])})

    def relative_to(self, base: Years) -> Trajectory:
        """Each draw divided by its own value in a base year, or by its mean over a base period.

        Examples
        --------
        >>> index.relative_to("1995:1999").below(level=0.5)
        The 2024 index is about as likely as not (54%) to be below 0.5 (1995-1999 = 1).
        """
        if not self.positive:
            raise InputError(f"The {self.label} can be negative, so it cannot be set relative to a base.")
        period = Period.of(base)

        def rebased(whole: Trajectory) -> dict[str, Any]:
            means = np.stack([whole.series(group).during(period).mean(axis=1) for group in whole.groups], axis=-1)
            if (means <= 0).any():
                raise InputError(f"The {self.label} can be zero in {period}. Choose another base.")
            draws = whole.draws / means.reshape(*whole.draws.shape[:3], 1)
            view = {**whole.view, "base": period.record()}
            return {"draws": draws, "observed": None, "ceiling": math.inf, "view": view, "unit": f"{period} = 1"}

        return _derived(self, self._origin, rebased)

    def to_frame(self, *, interval: float | None = None) -> pd.DataFrame:
        """The posterior median, SD and equal-tailed interval at each time, in the layout of estimates.csv."""
        interval = self.interval if interval is None else interval
        if not 0 < interval < 1:
            raise InputError(f"The interval must lie between 0 and 1, not {interval}. Write 90% as 0.9.")
        frames = []
        for group in self.groups:
            series = self.series(group)
            estimate, lower, upper = dataclasses.replace(series, interval=interval).band()
            whole_years = (series.times % 1 == 0).all()
            columns = {
                "quantity": self.quantity,
                "group": group,
                "time": series.times.astype(int) if whole_years else series.times,
                "method": "bayes",
                "estimate": estimate,
                "sd": series.values.std(axis=0, ddof=1),
                "lower": lower,
                "upper": upper,
                "forecast": (series.times < series.first) | (series.times > series.observed_until + 1e-9),
                "projected": series.projected_shares == 1,
            }
            frames.append(pd.DataFrame(columns | {k: v for k, v in self.view.items() if k != "base"}))
        frame = pd.concat(frames, ignore_index=True)
        return frame.drop(columns="projected") if frame["projected"].equals(frame["forecast"]) else frame

    def plot(self, ax: Axes | None = None, *, group: str | None = None, log: bool = False) -> Axes:
        """The median with its 50% and full credible bands, and the data; or, with no whole, a line a group."""
        from bayesmon.methods import plot_trajectory

        return plot_trajectory(self, ax, group=group, log=log)

    def __repr__(self) -> str:
        groups = f", groups {listing(group or '(whole)' for group in self.groups)}" if self.groups != [WHOLE] else ""
        warning = "" if self.reliable else f" {UNRELIABLE}"
        return (
            f"Trajectory of the {self.label}, {year_text(self.times[0])}-{year_text(self.times[-1])}{groups}.{warning}"
        )

    def _repr_html_(self) -> str:
        from bayesmon.methods import trajectory_html

        return trajectory_html(self)

    # For the package's own modules

    def series(self, group: str | None = None, *periods: Period | None) -> Series:
        """One group's draws, forecast as far as the periods need."""
        group = self._group(group)
        values = self.draws.to_numpy()[:, :, self.groups.index(group)].reshape(-1, len(self.times))
        covered = ~np.isnan(values[0])
        latest = max((period.last for period in periods if period), default=-math.inf)
        until = self.observed_until
        until = until[group] if isinstance(until, Mapping) else until
        if self._origin.extended and latest >= math.floor(self.times[covered][-1]) + 1:
            return self._origin.extended(math.ceil(latest - min(until, self.times[covered][-1]))).series(group)
        return Series(
            values=(values if covered.all() else values[:, covered]).astype(float),
            times=self.times[covered].astype(float),
            quantity=self.quantity,
            group=group,
            label=self.whole_label if self.whole_label and group == WHOLE else self.label,
            positive=self.positive,
            reliable=self.reliable,
            observed_from=self.observed_from,
            observed_until=until,
            interval=self.interval,
            view=dict(self.view),
            time_label=self.time_label,
            ceiling=self.ceiling,
            projected=self.projected.get(group, {}),
            prior_from=self.prior_from.get(group, math.inf),
            pecbms=self.pecbms,
            unit=self.unit,
            cautions=self._origin.cautions,
            held=self._origin.held,
        )

    def linked(self, origin: Origin, **changes: Any) -> Trajectory:
        """A copy, with some fields changed, whose forecasts and cautions come from `origin`."""
        copy = dataclasses.replace(self, **changes)
        initialise(copy, {"_origin": origin})
        return copy

    def _beyond(
        self,
        side: str,
        level: float | None,
        quantile: float | None,
        reference: Years | None,
        year: Years | None,
        at: Years | None,
        group: str | None,
    ) -> Statement:
        if quantile is not None and reference is None:
            reference = self.reference
        periods = {"reference": _period(reference), "year": _period(year), "at": _period(at)}
        return levels.beyond(self.series(group, *periods.values()), side, level=level, quantile=quantile, **periods)

    def _change(
        self, kind: str, by: float | str, start: Years | None, end: Years | None, group: str | None
    ) -> Statement:
        first = _period(start)
        last = _period(end)
        size = share(by)
        if size > 10 and not str(by).endswith("%"):
            raise InputError(f"A change by {by} would be {size:.0%}. Write {by}% as {size / 100:g} or as {by}%.")
        return changes.change(self.series(group, last), kind, size, first, last)

    def _contrast_with(
        self, other: Trajectory, first: contrasts.Side, start: Period | None, end: Period | None, measure: str
    ) -> Statement:
        group = first.series.group if first.series.group in other.groups else None
        second = Trajectory._side(other, group, start or first.start, end or first.end)
        paired = self._origin.source is other._origin.source is not None
        return contrasts.between_trajectories(first, second, measure, paired=paired)

    def _side(self, group: str | None, start: Period | None, end: Period | None) -> contrasts.Side:
        series = self.series(group, end)
        return contrasts.Side(series, *changes.window(series, start, end))

    def _group(self, group: str | None) -> str:
        if group is None:
            if WHOLE not in self.groups and len(self.groups) > 1:
                raise InputError(f"The {self.label} has no whole. Choose a group: {listing(self.groups, most=30)}.")
            return WHOLE if WHOLE in self.groups else self.groups[0]
        if str(group) not in self.groups:
            raise InputError(f"The {self.label} has no group {group!r}. {suggestion(str(group), self.groups)}".strip())
        return str(group)


def leading_groups(trajectory: Trajectory) -> list[str]:
    """What default statements are about: the whole, or else the first few groups."""
    return [WHOLE] if WHOLE in trajectory.groups else trajectory.groups[:_MOST_LEADING_GROUPS]


def _derived(whole: Trajectory, origin: Origin, changed: Callable[[Trajectory], dict[str, Any]]) -> Trajectory:
    """A changed copy whose forecasts are changed in the same way."""
    if extended := origin.extended:
        # Each forecast reaches as far as was asked, so it needs no forecasts of its own.
        final = dataclasses.replace(origin, extended=None)
        origin = dataclasses.replace(origin, extended=lambda years: _derived(extended(years), final, changed))
    return whole.linked(origin, **changed(whole))


def _period(years: Years | None) -> Period | None:
    return None if years is None else Period.of(years)
