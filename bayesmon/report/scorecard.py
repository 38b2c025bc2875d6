"""The scorecard: one row a series, with its latest value against its normal range, and its two trends."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon.errors import InputError, listing
from bayesmon.periods import Period, year_text
from bayesmon.questions.changes import LIKELY, VERY_LIKELY
from bayesmon.questions.statement import Statement, why_fragile
from bayesmon.questions.trajectory import Trajectory
from bayesmon.questions.wording import amount, percent, signed_percent

if TYPE_CHECKING:
    from bayesmon.core.fit import Fit

RECENT_YEARS = 10
NORMAL_TAIL = 0.1
"""A normal range leaves out this share of the reference years at each end."""

_MOST_POINTS = 60
_WORDS = {"rising": "high", "falling": "low"}


@dataclass(frozen=True)
class Trend:
    """A change a year with its limits: a share if `relative`, and otherwise in the series' unit."""

    years: str
    estimate: float
    lower: float
    upper: float
    probability_of_decline: float
    relative: bool
    slight: bool = False

    @classmethod
    def of(cls, said: Statement, *, relative: bool) -> Trend:
        years = Period.of((said.arguments["start"], said.arguments["end"]))
        estimate, lower, upper = np.array([said.estimate, said.lower, said.upper], dtype=float).tolist()
        return cls(str(years), estimate, lower, upper, said.probability, relative, said.event == "stable")

    @property
    def direction(self) -> str:
        """A direction is named from "very likely" on, as in the opening words of a trend's sentence."""
        if self.slight:
            return "little change"
        if max(self.probability_of_decline, 1 - self.probability_of_decline) < VERY_LIKELY:
            return "unclear"
        return "falling" if self.probability_of_decline > 0.5 else "rising"

    @property
    def sureness(self) -> str:
        """The probability of the likelier direction."""
        falling = self.probability_of_decline
        return f"chance of a {'fall' if falling >= 0.5 else 'rise'}: {percent(max(falling, 1 - falling))}"

    @property
    def size(self) -> str:
        sizes = (self.estimate, self.lower, self.upper)
        texts = [signed_percent(size, 1) if self.relative else "+" * (size > 0) + amount(size, 2) for size in sizes]
        return "{}\n({} to {})".format(*texts)


@dataclass(frozen=True, kw_only=True)
class Score:
    """One series' row. It holds plain values, so that a batch can keep it as JSON.

    Attributes
    ----------
    standing, basis
        Whether the `latest` value is "low", "normal", "high" or "unclear"; and how sure that is, in a few words.
    normal
        The lower and upper limits of the normal range, which is that of the `reference` years.
    fragile
        The sentence that gives another answer, if any answer about the series is fragile.
    good
        Which way is good: "high", "low", or "" if the user has not said.
    """

    group: str
    time: float
    latest: float
    unit: str
    normal: Sequence[float]
    reference: str
    standing: str
    basis: str
    recent: Trend | None
    long_term: Trend | None
    times: Sequence[float]
    values: Sequence[float]
    fragile: str = ""
    good: str = ""

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Score:
        trends: dict[str, Any] = {name: record[name] and Trend(**record[name]) for name in ("recent", "long_term")}
        return cls(**{**record, **trends})

    def judgement(self, word: str) -> str:
        """Whether a standing or a direction is "good" or "bad"; or "" if it is neither, or nobody has said."""
        way = _WORDS.get(word, word)
        if not self.good or way not in ("high", "low"):
            return ""
        return "good" if way == self.good else "bad"

    @property
    def concern(self) -> tuple[int, int]:
        """How many of the three verdicts are bad, and how many name a way at all."""
        words = [self.standing, *(trend.direction for trend in (self.recent, self.long_term) if trend)]
        named = [word for word in words if _WORDS.get(word, word) in ("high", "low")]
        return sum(self.judgement(word) == "bad" for word in named), len(named)

    @property
    def picture(self) -> dict[str, Any]:
        """The line, its last point and the normal range, in a box of 90 by 32. An amount is drawn from zero."""
        levels = np.array([*self.normal, *self.values])
        from_zero = self.long_term is not None and self.long_term.relative
        bottom = 0 if from_zero else levels.min()
        lower, upper, *y = np.round(29 - 26 * (levels - bottom) / max(levels.max() - bottom, 1e-300), 1)
        x = np.round(np.interp(self.times, [self.times[0], self.times[-1]], [2, 86]), 1)
        points = " ".join(f"{across},{up}" for across, up in zip(x, y, strict=True))
        return {"points": points, "x": x[-1], "y": y[-1], "top": upper, "height": round(lower - upper, 1)}


def scores(fit: Fit, groups: Sequence[str]) -> list[Score]:
    """The rows of these groups of the headline quantity. Each figure is an answer that `ask` gives too."""
    trajectory = fit.trajectory()
    return [score for group in groups if (score := _score(trajectory, group))]


def _score(trajectory: Trajectory, group: str) -> Score | None:
    """One group's row, or None if it has under two times or a draw that is not finite.

    The normal range runs between two quantiles of the reference years, which are taken within each draw.
    """
    series = trajectory.series(group)
    times = series.times[series.past]
    if len(times) < 2 or not np.isfinite(series.values).all():
        return None
    reference = Period.of(trajectory.reference or (times[0], times[-2]))
    try:
        series.within(reference)
    except InputError:  # a group can be younger than the reference years of the whole
        reference = Period.of((times[0], times[-2]))
    low = trajectory.below(quantile=NORMAL_TAIL, reference=reference, group=group)
    high = trajectory.above(quantile=1 - NORMAL_TAIL, reference=reference, group=group)
    chances = {"low": low.probability, "high": high.probability, "normal": 1 - low.probability - high.probability}
    standing = max(chances, key=lambda word: chances[word])
    basis = f"chance of {standing}: {percent(chances[standing])}"
    if chances[standing] < LIKELY:
        standing = "unclear"

    try:
        trends = [trajectory.trend(start=start, group=group) for start in (recent_start(times), times[0])]
    except InputError:  # an amount that can be zero has no percentage trend
        trends = []
    sized = [Trend.of(said, relative=series.positive) for said in trends]
    medians = np.median(series.values[:, series.past], axis=0)
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_POINTS).round().astype(int))
    return Score(
        group=group,
        time=series.last,
        latest=float(medians[-1]),
        unit=series.unit,
        normal=np.array([low.estimate, high.estimate], dtype=float).tolist(),
        reference=str(reference),
        standing=standing,
        basis=basis + ", projected" * bool(series.projected_shares[series.past][-1] == 1),
        recent=sized[0] if sized else None,
        long_term=sized[1] if sized else None,
        times=times[shown].tolist(),
        values=medians[shown].tolist(),
        fragile=why_fragile([*trends, low, high]),
    )


def recent_start(times: np.ndarray) -> float:
    """The first of the last `RECENT_YEARS` years, but at least two times."""
    return float(min(times[times > times[-1] - RECENT_YEARS + 0.5][0], times[-2]))


def of_fit(fit: Fit, *, name: str = "") -> list[Score]:
    """Every group's row. In a batch, where the series has a `name`, the whole stands for its groups."""
    groups = fit.trajectory().groups
    good = fit.analysis.good

    def way(group: str) -> str:
        return next((good[key] for key in (group, name, *name.split(", ")) if key and key in good), good.get("", ""))

    found = fit.analysis.presenter.scores(fit, [""] if name and "" in groups else groups)
    others = ((said.group, other) for said in fit.statements for other in said.details.get("other_answers", ()))
    doubts = {group: other["sentence"] for group, other in others}
    return [
        dataclasses.replace(score, good=way(score.group), fragile=score.fragile or doubts.get(score.group, ""))
        for score in found
    ]


def record(fit: Fit, name: str) -> dict[str, Any]:
    """What a batch keeps of one series: its rows, and the names for which the user has said what is good."""
    rows = [dataclasses.asdict(score) for score in of_fit(fit, name=name)]
    return {"scores": rows, "good": [key for key in fit.analysis.good if key not in fit.trajectory().groups]}


def unknown_names(good: Iterable[str], names: Iterable[str]) -> list[str]:
    """A notice, if the user has said which way is good for a series that there is not."""
    known = {"", *(part for name in names for part in (name, *name.split(", ")))}
    unknown = [repr(name) for name in good if name not in known]
    return [f"There is no series called {listing(unknown)}, so --good says nothing of it."] if unknown else []


def tally(rows: Sequence[tuple[str, Score]]) -> str:
    """What the named rows come to, as a headline."""
    standings = {word: [name for name, score in rows if score.standing == word] for word in ("high", "low")}
    directions = [score.recent.direction for _, score in rows if score.recent]
    outside = sum(map(len, standings.values()))
    text = f"The latest value is outside its normal range in {outside or 'none'} of {len(rows):,} series"
    told = "; ".join(f"{word} for {listing(names, most=4)}" for word, names in standings.items() if names)
    text += f": {told}." if outside else "."
    if unclear := sum(score.standing == "unclear" for _, score in rows):
        text += f" For {unclear:,} that is unclear."
    falling, rising = (directions.count(word) or "none" for word in ("falling", "rising"))
    text += f" Over the last {RECENT_YEARS} years a fall is very likely in {falling}, and a rise in {rising}."
    fragile = sum(bool(score.fragile) for _, score in rows)
    return text + f" The answers are fragile for {fragile:,}." * bool(fragile)


def table(rows: Sequence[tuple[str, Score]]) -> pd.DataFrame:
    """The layout of scorecard.csv."""
    records = []
    for name, score in rows:
        record = {"series": name, "time": year_text(score.time), "latest": score.latest, "unit": score.unit}
        record |= {"normal_lower": score.normal[0], "normal_upper": score.normal[1], "reference": score.reference}
        record |= {"standing": score.standing, "standing_is": score.judgement(score.standing)}
        for prefix, trend in (("recent", score.recent), ("long_term", score.long_term)):
            if trend:
                figures = {key: value for key, value in dataclasses.asdict(trend).items() if key != "slight"}
                figures |= {"direction": trend.direction, "is": score.judgement(trend.direction)}
                record |= {f"{prefix}_{key}": value for key, value in figures.items()}
        records.append(record | {"fragile": bool(score.fragile), "fragile_because": score.fragile})
    return pd.DataFrame(records, columns=None if records else ["series"])
