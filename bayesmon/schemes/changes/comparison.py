"""Two fits or two batches compared, as tables and as a page."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmon import files
from bayesmon import progress as display
from bayesmon.core.fit import Fit
from bayesmon.core.loading import load
from bayesmon.core.storage import json_ready
from bayesmon.errors import InputError, listing
from bayesmon.files import PathLike
from bayesmon.jobs.advising import recorded_advice
from bayesmon.periods import Period
from bayesmon.report.markup import rendered
from bayesmon.report.spreadsheet import csv_bytes
from bayesmon.schemes.batch.overview import read_series
from bayesmon.schemes.batch.status import ALL
from bayesmon.schemes.changes import answers
from bayesmon.schemes.changes.answers import Answer, Change
from bayesmon.schemes.changes.prediction import predictions
from bayesmon.schemes.changes.stages import stages

_PLURALS = {"advice": "pieces of advice", "class": "classes", "alert": "alerts", "statement": "statements"}


@dataclass(frozen=True, eq=False)
class Compared:
    """One series' changes and their causes. It holds no fit, since a batch has hundreds."""

    name: str
    changes: Sequence[Change]
    settings: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    revisions: pd.DataFrame = field(default_factory=pd.DataFrame)
    new_years: Period | None = None
    predictions: pd.DataFrame = field(default_factory=pd.DataFrame)
    notices: Sequence[str] = ()
    reliable: bool = True
    traced: bool = True
    """Whether there were fits in which to look for the causes."""

    @property
    def changed(self) -> list[Change]:
        """Advice first, then classes, alerts and statements."""
        return sorted((each for each in self.changes if each.changed), key=lambda each: list(_PLURALS).index(each.what))


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """The result of `changes`.

    Attributes
    ----------
    table
        Every answer before and after, with the parts of its change, as in changes.csv.
    revisions, predictions
        The late, revised and removed rows; and each new value beside what the old fit predicted for it.
    summary
        All of it in a few sentences.

    Examples
    --------
    >>> old = bm.Survey("models/survey_simulated.csv", years="1995:2023").fit()
    >>> new = bm.Survey("models/survey_simulated.csv").fit()
    >>> len(bm.changes(old, new).predictions)
    1
    """

    title: str
    series: Sequence[Compared]
    interval: float
    notices: Sequence[str] = ()

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([{"series": each.name} | _row(change) for each in self.series for change in each.changes])

    @property
    def revisions(self) -> pd.DataFrame:
        return self._stacked([each.revisions for each in self.series])

    @property
    def predictions(self) -> pd.DataFrame:
        return self._stacked([each.predictions for each in self.series])

    @property
    def reliable(self) -> bool:
        return all(each.reliable for each in self.series)

    @property
    def summary(self) -> list[str]:
        return [*self._tally(), self._causes(), *self._surprises()]

    def save(self, out: PathLike) -> Path:
        """Write changes.html, changes.csv, revisions.csv and predictions.csv into a folder."""
        tables = {"changes.csv": self.table, "revisions.csv": self.revisions, "predictions.csv": self.predictions}
        predictions = tables["predictions.csv"]
        if len(predictions):
            predictions = predictions.sort_values("verdict", key=lambda each: each == "as predicted", kind="stable")
        page = rendered("changes.html", changes=self, tables=tables, predictions=predictions, settings=self._settings())
        files.write_all(out, {"changes.html": page} | {name: csv_bytes(table) for name, table in tables.items()})
        return Path(out) / "changes.html"

    def __repr__(self) -> str:
        lines = list(self.summary)
        for each in self.series:
            for change in each.changed if len(self.series) == 1 else ():
                was = _verdict(change.old)
                now = _verdict(change.new)
                told = f"still {now}, but its size has left the old interval" if was == now else f"was {was}, now {now}"
                lines.append(f"  {change.question}: {told}. {change.crossing}".rstrip())
            lines += [f"Notice: {each.name}{': ' * bool(each.name)}{notice}" for notice in each.notices]
        return "\n".join([*lines, *(f"Notice: {notice}" for notice in self.notices)])

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        named = {each.name: frame for each, frame in zip(self.series, frames, strict=True) if len(frame)}
        stacked = pd.concat(named or {"": frames[0]}, names=["series"])
        return stacked.reset_index(level="series").reset_index(drop=True)

    def _settings(self) -> pd.DataFrame:
        """Each change of a setting once, with the series that it holds for if those are not all."""
        names: dict[tuple[str, ...], list[str]] = {}
        for each in self.series:
            for setting, pair in each.settings.items():
                names.setdefault((setting, *map(str, pair)), []).append(each.name)
        rows = [[*key, "" if len(some) == len(self.series) else listing(some)] for key, some in names.items()]
        return pd.DataFrame(rows, columns=["setting", "was", "now", "only_for"])

    def _tally(self) -> list[str]:
        everything = [change for each in self.series for change in each.changes]
        if not any(change.changed for change in everything):
            return ["No answer has changed."]
        counts = {what: [c.changed for c in everything if c.what == what and not c.same_years] for what in _PLURALS}
        told = listing(f"{sum(own):,} of {len(own):,} {_PLURALS[what]}" for what, own in counts.items() if own)
        lines = [f"Changed: {told}."]
        if again := [change.changed for change in everything if change.same_years]:
            lines.append(
                f"Asked again about the same years as before, {sum(again):,} of {len(again):,} answers changed."
            )
        if crossings := sum(bool(change.crossing) for change in everything):
            lines.append(f"In {crossings:,} of the changes, a figure that hardly moved has crossed a line.")
        return lines

    def _causes(self) -> str:
        years = [each.new_years for each in self.series if each.new_years]
        settings = list(dict.fromkeys(name for each in self.series for name in each.settings))
        rows = len(self.revisions)
        causes = []
        if years:
            causes.append(f"data for {Period.of((min(y.first for y in years), max(y.last for y in years)))}")
        if rows:
            causes.append(f"{rows:,} late, revised or removed row{'s' * (rows > 1)}")
        if settings:
            causes.append(f"other settings or defaults ({listing(settings, most=5)})")
        untraced = [each.name for each in self.series if not each.traced]
        if causes:
            text = f"What is new: {listing(causes)}."
        else:
            text = "No difference was found in the data or the settings." * (len(untraced) < len(self.series))
        if untraced:
            text += f" Without saved fits, the data and settings of {listing(untraced)} could not be compared."
        return text.strip()

    def _surprises(self) -> list[str]:
        table = self.predictions
        if table.empty:
            return []
        missed = table[table["verdict"] != "as predicted"]
        text = (
            f"Of {len(table):,} new value{'s' * (len(table) > 1)}, {len(table) - len(missed):,} fell within the "
            f"{100 * self.interval:g}% range that was predicted"
        )
        names = (
            " ".join(filter(None, (row.series, row.group, f"{row.time} was {row.verdict} it")))
            for row in missed.itertuples()
        )
        chance = f" Chance alone would put {(1 - self.interval) * len(table):.1f} outside." * (len(table) > 5)
        return [f"{text}{f'; {listing(names, most=4)}' * bool(len(missed))}.{chance}"]


def _verdict(answer: Answer | None) -> str:
    return answer.verdict + " (fragile)" * answer.fragile if answer else "not given"


def _row(change: Change) -> dict[str, Any]:
    row = {
        "what": change.what,
        "question": change.question,
        "changed": change.changed,
        "same_years": change.same_years,
        "only_crosses_a_line": bool(change.crossing),
        "probability_of": change.event,
    }
    for name in ("verdict", "years", "fragile", "estimate", "lower", "upper", "probability", "text"):
        row |= {f"{side}_{name}": getattr(getattr(change, side), name, None) for side in ("old", "new")}
    for figure in ("estimate", "probability"):
        row |= {f"{figure}_from_{part}": size for part, size in change.parts(figure).items()}
    return row


def changes(old: Fit | PathLike, new: Fit | PathLike, *, progress: bool = True) -> Changes:
    """What changed between two fits, output folders or batches, and how much of it each cause explains.

    The causes are other settings or defaults, revised or late data, and new years. Where there are several, the
    analysis is refitted with one more of them at a time.

    Examples
    --------
    >>> old = bm.Survey("models/survey_simulated.csv", years="1995:2023").fit()
    >>> new = bm.Survey("models/survey_simulated.csv", years="1995:2024").fit()
    >>> bm.changes(old, new).save("changes").name
    'changes.html'
    """
    batches = [Path(each) for each in (old, new) if not isinstance(each, Fit) and (Path(each) / "batch.json").exists()]
    if len(batches) == 1:
        raise InputError(f"Only {batches[0]} is a batch. Name two batches, or the folders of two single series.")
    with display.showing(progress):
        if batches:
            return _of_batches(*batches)
        fit = new if isinstance(new, Fit) else load(new)
        title = fit.analysis.title or fit.analysis.data.name
        return Changes(f"What has changed: {title}", [_compared("", old, new, fit, ())], fit.analysis.interval)


def _compared(name: str, old: Fit | PathLike, new: Fit | PathLike, fit: Fit, windows: Sequence[str]) -> Compared:
    """`fit` is `new`, loaded."""
    staged = stages(old if isinstance(old, Fit) else load(old), fit)
    advice = [[] if isinstance(each, Fit) else recorded_advice(Path(each)) for each in (old, new)]
    found = [*answers.of_advice(staged, *advice), *answers.of_statements(staged), *answers.of_status(staged, windows)]
    settings = dict(staged.settings)
    for before, after in ((a, b) for a in advice[0] for b in advice[1] if a["title"] == b["title"]):
        pairs = {key: (before["settings"].get(key), value) for key, value in after["settings"].items()}
        settings |= {f"{key} of {after['rule']}": pair for key, pair in pairs.items() if pair[0] != pair[1]}

    predicted = predictions(staged.old, fit, staged.new_years)
    unreliable = [side for side, each in (("old", staged.old), ("new", fit)) if not each.reliable]
    notices = [
        *(f"The {side} fit is not reliable, so neither is this comparison." for side in unreliable),
        *staged.notices,
    ]
    if staged.new_years and predicted.empty:
        notices.append("The old fit makes no forecast of these years, so the new values are not held against one.")
    return Compared(
        name, found, json_ready(settings), staged.revisions, staged.new_years, predicted, notices, not unreliable
    )


def _of_batches(old: Path, new: Path) -> Changes:
    before, after = (
        {row["series"]: row for row in read_series(each) if row["status"] != "failed"} for each in (old, new)
    )
    if not (shared := sorted(before.keys() & after.keys())):
        raise InputError(f"No series has a result in both {old} and {new}. Check the folders, and the series' names.")
    notices = [
        f"Only the {side} batch has a result for {listing(sorted(names), most=30)}."
        for side, names in (("old", before.keys() - after.keys()), ("new", after.keys() - before.keys()))
        if names
    ]
    windows = list(dict.fromkeys(_table(new / "status.csv").get("window", [ALL])))
    series = []
    interval = 0.95
    for number, name in enumerate(shared, 1):
        folders = old / before[name]["folder"], new / after[name]["folder"]
        display.line(f"{number} of {len(shared)}: {name}")
        if not all((folder / "fit.nc").exists() for folder in folders):
            series.append(_without_fits(name, (old, before[name]["folder"]), (new, after[name]["folder"])))
            continue
        try:
            fit = load(folders[1])
            series.append(_compared(name, *folders, fit, windows))
            interval = fit.analysis.interval
        except InputError as error:
            series.append(
                Compared(name, [], notices=[f"It could not be compared. {error}"], reliable=False, traced=False)
            )
    return Changes(f"What has changed in {len(shared):,} series", series, interval, notices)


def _without_fits(name: str, *sides: tuple[Path, str]) -> Compared:
    """A classical run saves no fit, so all that can be compared is its line in summary.csv."""
    found = []
    for batch, folder in sides:
        summary = _table(batch / "summary.csv")
        row = summary[summary["folder"] == folder].iloc[0]
        trend, lower, upper = (float(row.get(column) or math.nan) for column in ("trend", "lower", "upper"))
        years = str(Period.of((float(row["first"]), float(row["last"])))) if row["first"] else ""
        found.append(Answer(row["statement"], row.get("trend_class", ""), years, trend, lower, upper, relative=True))
    change = Change("class", "Trend over all years", "", found[0], {"other": found[1]})
    return Compared(name, [change], traced=False)


def _table(path: Path) -> pd.DataFrame:
    """A batch's own table as text, or an empty one if that release did not write it."""
    return pd.read_csv(path, dtype=str, keep_default_na=False) if path.exists() else pd.DataFrame()
