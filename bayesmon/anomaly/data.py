"""Checked series, each split into its baseline and the years to judge."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.errors import InputError, listing, suggestion
from bayesmon.periods import Period, year_text
from bayesmon.questions.trajectory import WHOLE, Trajectory
from bayesmon.tables.columns import Columns
from bayesmon.tables.names import TIME_NAMES
from bayesmon.tables.panel import PanelRoles, read_panel, transformed, with_every_error
from bayesmon.tables.proportions import ceiling_of, from_logit, logit_sd, to_logit

FEWEST_BASELINE = 3
FEWEST_LATER = 3
"""For the questions about lasting change."""
_SHORT_BASELINE = 8
_MOST_VALUES = 500
_MOST_DRAWS = 1000
_FEWEST_DRAWS = 100
_GROUP_NAMES = ("group", "series", "parameter")
_SIZEABLE_CORRELATION = 0.4


@dataclass(frozen=True, eq=False)
class Series:
    """One series on its working scale, less its baseline's sample mean and over its sample SD.

    Attributes
    ----------
    values, centre
        The values as (input draw, time), and the mean taken from each row. Plain data have a single row.
    error
        The SD of each value's sampling error, or 0, as (time,).
    baseline
        Marks the baseline years.
    scale
        What the values and errors were divided by.
    """

    name: str
    times: np.ndarray
    values: np.ndarray
    error: np.ndarray
    baseline: np.ndarray
    centre: np.ndarray
    scale: float

    @property
    def drawn(self) -> bool:
        """Whether the input is a table of posterior draws."""
        return len(self.values) > 1

    @property
    def typical(self) -> np.ndarray:
        """The values, or their medians over the draws."""
        return np.median(self.values, axis=0)

    @property
    def span(self) -> Period:
        return Period.of((self.times[0], self.times[-1]))

    @property
    def later(self) -> np.ndarray:
        """Marks the years after the whole baseline."""
        return self.times > self.times[self.baseline][-1]

    @property
    def followed(self) -> bool:
        """Whether enough years follow the baseline to ask about lasting change."""
        return bool(self.later.sum() >= FEWEST_LATER)

    def rows_for(self, draws: int) -> np.ndarray:
        """The draw of the input behind each draw of the fit. Repeats are adjacent, so that batch means see them."""
        return np.arange(draws) * len(self.values) // draws

    def only(self, keep: np.ndarray) -> "Series":
        parts = self.times[keep], self.values[:, keep], self.error[keep], self.baseline[keep]
        return Series(self.name, *parts, self.centre, self.scale)


@dataclass(frozen=True, eq=False)
class AnomalyData:
    """The series. With `controls`, each is an impact series less the mean of those.

    Proportions have a finite `ceiling`, and `log` is then true: they are logarithms of odds.
    """

    series: tuple[Series, ...]
    baseline: Period
    log: bool
    controls: tuple[str, ...] = ()
    ceiling: float = np.inf

    @property
    def times(self) -> np.ndarray:
        times = np.unique(np.concatenate([series.times for series in self.series]))
        return times.astype(int) if (times % 1 == 0).all() else times

    @property
    def value_ceiling(self) -> float:
        """The most that a value can be. An odds ratio to the controls has no bound."""
        return np.inf if self.controls else self.ceiling

    def natural(self, series: Series, scaled: np.ndarray) -> np.ndarray:
        """Standardised values in the data's own units."""
        values = series.centre.mean() + series.scale * scaled
        return from_logit(values, self.value_ceiling) if self.log else values

    def change(self, differences: np.ndarray) -> np.ndarray:
        """Differences on the working scale as they are stated: relative changes, if that scale is logarithmic."""
        return np.expm1(np.minimum(differences, 700)) if self.log else differences


def table_of(trajectory: Trajectory) -> pd.DataFrame:
    """A trajectory as a table of draws, without its forecasts."""
    if not trajectory.reliable:
        raise InputError(f"The {trajectory.label} comes from a fit that failed its diagnostics. Mend that fit first.")
    frames = []
    for group in trajectory.groups:
        series = trajectory.series(group)
        values = series.values[:: -(-len(series.values) // _MOST_DRAWS), series.past]
        draw, step = np.indices(values.shape).reshape(2, -1)
        columns = {"draw": draw, "time": series.times[series.past][step], "value": values.ravel()}
        frames.append(pd.DataFrame(columns | ({"group": group or "whole"} if trajectory.groups != [WHOLE] else {})))
    return pd.concat(frames, ignore_index=True)


def read_rows(
    columns: Columns, roles: PanelRoles, draw: str | None, log: bool, logit: bool | None
) -> tuple[pd.DataFrame, float]:
    """Columns series, draw, time, value and se, on the working scale; and the ceiling, if they are proportions."""
    if column := columns.find("draw", draw, ("draw",)):
        rows = _read_draws(columns, roles, column)
    else:
        rows = read_panel(columns, roles, "group", _GROUP_NAMES).assign(draw="")
    values = rows["value"].to_numpy()
    logit = False if logit is None and (log or (values == 0).any()) else logit
    ceiling = ceiling_of(columns, values, (rows["se"] / rows["value"]).to_numpy(), logit, summed=False)
    if log or np.isfinite(ceiling):
        rows = transformed(columns, rows, "log")
        columns.stop()
        natural = np.exp(rows["value"])
        if np.isfinite(ceiling):
            rows = rows.assign(value=to_logit(natural, ceiling), se=logit_sd(rows["se"], natural, ceiling))
    if len(empty := rows["series"][rows.groupby("series")["value"].transform("count") == 0].unique()):
        columns.note(f"There are no values of {listing(empty)}.")
    return with_every_error(columns, rows.dropna(subset="value")), ceiling


def assemble(
    columns: Columns, rows: pd.DataFrame, baseline: Period | None, log: bool, controls: tuple[str, ...]
) -> AnomalyData:
    """Checked series from rows of time, series and value. With controls, each is less their yearly mean."""
    if controls:
        rows = _less_controls(columns, rows, controls)
    times = np.unique(rows["time"])
    if baseline is None:
        if controls:
            raise InputError("A comparison with controls needs the years before the impact. Give them with --baseline.")
        baseline = Period.of((times[0], times[min(max(FEWEST_BASELINE, len(times) // 2), len(times)) - 1]))
        columns.note(
            f"No baseline was given, so the earlier half of the years ({baseline}) was used. Choose years that stand "
            "for normal conditions with --baseline."
        )
    elif baseline.first < np.floor(times[0]) or baseline.last >= np.floor(times[-1]) + 1:
        columns.note(f"The baseline ({baseline}) reaches beyond the data ({Period.of((times[0], times[-1]))}).")

    alone = rows["series"].nunique() == 1
    kept = []
    refused = []
    for name, own in rows.groupby("series", sort=False):
        made = _series(columns, WHOLE if alone else str(name), own, baseline)
        if isinstance(made, Series):
            kept.append(made)
        else:
            refused.append(f"{name} {made}")
    if not kept:
        columns.stop(f"{listing(refused, most=3)}. Choose other years with --baseline.")
    if refused:
        columns.note(f"Left out: {'; '.join(refused)}.")
    data = AnomalyData(tuple(kept), baseline, log, controls)
    _note_limits(columns, data)
    return data


def _read_draws(columns: Columns, roles: PanelRoles, draw: str) -> pd.DataFrame:
    if roles.se or roles.cv or len(roles.value) > 1 or len(roles.labels) > 1:
        columns.stop(
            "draws carry their own uncertainty. Name one --value and one --group at most, and no --se or --cv."
        )
    time = columns.require("time", roles.time, TIME_NAMES)
    value = columns.require("value", next(iter(roles.value), None), ("value",))
    group = columns.find("group", next(iter(roles.labels), None), _GROUP_NAMES)
    keys = {draw: columns.labels(draw), time: columns.times(time)} | ({group: columns.labels(group)} if group else {})
    columns.reject_repeats(keys, "Number the draws through all chains.")
    read = {"draw": keys[draw], "time": keys[time], "value": columns.numbers(value, required=True), "se": np.nan}
    columns.stop()
    rows = pd.DataFrame(read).assign(series=keys[group] if group else value, column=value, row=range(len(keys[draw])))
    counts = rows.groupby(["series", "time"]).size()
    if counts.min() < _FEWEST_DRAWS or (counts != rows["draw"].nunique()).any():
        columns.stop(f"column {draw!r} must number the same {_FEWEST_DRAWS} or more draws in every year.")
    return rows


def _less_controls(columns: Columns, rows: pd.DataFrame, controls: tuple[str, ...]) -> pd.DataFrame:
    """Paired differences, in which whatever a year does to all sites alike cancels."""
    names = list(rows["series"].unique())
    for name in controls:
        if name not in names:
            columns.stop(f"there is no series {name!r} (--control). {suggestion(name, names)}")
    is_control = rows["series"].isin(controls)
    if is_control.all():
        columns.stop("every series is a control, so there is no impact series to compare with them.")
    pooled = rows[is_control].assign(variance=rows["se"] ** 2).groupby(["draw", "time"])
    pooled = pooled.agg(control=("value", "mean"), variance=("variance", "mean"), count=("value", "size"))
    paired = rows[~is_control].join(pooled, on=["draw", "time"])
    whole = paired["count"] == len(set(controls))
    if not whole.any():
        columns.stop("in no year do an impact series and every control all have a value. Choose fewer controls.")
    if not whole.all():
        years = listing(map(year_text, np.unique(paired["time"][~whole])))
        columns.note(f"Not every control has a value in {years}, so those years are left out.")
    paired = paired[whole]
    error = np.sqrt(paired["se"] ** 2 + paired["variance"] / paired["count"])
    return paired.assign(value=paired["value"] - paired["control"], se=error)


def _series(columns: Columns, name: str, rows: pd.DataFrame, period: Period) -> Series | str:
    """The series, or why it cannot be judged."""
    table = rows.pivot(index="draw", columns="time", values="value")
    times = table.columns.to_numpy(float)
    values = table.to_numpy()
    limits.refuse_above(_MOST_VALUES, len(times), "One series has {} values", "Give one value a year.")
    baseline = period.covers(times)
    error = rows.groupby("time")["se"].first().to_numpy()
    if (count := baseline.sum()) < FEWEST_BASELINE:
        return (
            f"has {count} value{'' if count == 1 else 's'} in the baseline ({period}), where at least "
            f"{FEWEST_BASELINE} are needed to learn how much normal years vary"
        )
    if baseline.all():
        return f"has no value outside the baseline ({period}), so there is nothing to judge"
    variances = values[:, baseline].var(axis=1, ddof=1)
    if np.sqrt(variances.min()) <= 1e-12 * abs(values).max():
        return f"does not vary in the baseline ({period}), so a departure has no scale"
    sampling = np.mean(error[baseline] ** 2)
    if sampling > variances.mean() / 2:
        columns.note(
            f"Sampling error explains most of the baseline's variation{f' in {name}' if name else ''}, so the real SD, "
            "and with it the departures, rest partly on the prior. The tail probabilities depend on it less."
        )
    centre = values[:, baseline].mean(axis=1)
    scale = float(np.sqrt(max(variances.mean(), sampling)))
    return Series(name, times, (values - centre[:, None]) / scale, error / scale, baseline, centre, scale)


def _note_limits(columns: Columns, data: AnomalyData) -> None:
    def note(test: list[bool], text: str) -> None:
        if any(test):
            names = listing(series.name for series, hit in zip(data.series, test, strict=True) if hit)
            columns.note(text.replace("{}", f" ({names})" if names else ""))

    note(
        [series.baseline.sum() < _SHORT_BASELINE for series in data.series],
        f"With fewer than {_SHORT_BASELINE} baseline years{{}}, limits are wide and only a large anomaly will show.",
    )
    note(
        [not series.followed for series in data.series],
        f"Fewer than {FEWEST_LATER} years follow the baseline{{}}, so shifts, trends and variability are not assessed.",
    )
    note(
        [(~series.baseline & ~series.later)[series.baseline.argmax() :].any() for series in data.series],
        "Years between parts of the baseline are judged one by one, and play no part in shifts and trends. If they "
        "were left out for looking extreme, the limits are too narrow.",
    )
    times = data.times
    if times.dtype.kind == "i" and len(gaps := np.setdiff1d(np.arange(times[0], times[-1]), times)):
        columns.note(f"There is no value for {listing(gaps)}; a year without one is not judged.")


def ranging_below_zero(data: AnomalyData) -> list[str]:
    """The series whose values are all positive, though their baseline mean less two SDs is not."""
    return [
        series.name
        for series in data.series
        if data.natural(series, series.typical).min() > 0 > data.natural(series, np.array(-2.0))
    ]


def autocorrelated(data: AnomalyData) -> list[str]:
    """The series whose baseline has a lag-1 correlation that is both sizeable and unlikely by chance."""
    names = []
    for series in data.series:
        values = series.values[:, series.baseline]
        correlation = (values[:, 1:] * values[:, :-1]).sum() / (values**2).sum()
        by_chance = 1.5 / np.sqrt(values.shape[1])
        if correlation > (_SIZEABLE_CORRELATION / 2 if series.drawn else max(_SIZEABLE_CORRELATION, by_chance)):
            names.append(series.name)
    return names
