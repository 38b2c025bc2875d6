"""The summary and status tables, the overview page, and the list of series that an indicator reads."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmon import files
from bayesmon.core.sections import Section
from bayesmon.core.storage import FORMAT_VERSION
from bayesmon.errors import InputError, listing
from bayesmon.periods import Period
from bayesmon.questions.changes import LIKELY
from bayesmon.questions.statement import FRAGILE
from bayesmon.questions.wording import amount, likelihood, percent, signed_percent
from bayesmon.report import scorecard
from bayesmon.report.markup import rendered, script
from bayesmon.report.spreadsheet import csv_bytes
from bayesmon.schemes.batch.status import ALL, FALLS, alerts, false_flags, status_table, window_names
from bayesmon.schemes.batch.work import Row

_RECORD = "batch.json"
OUTPUTS = ("summary.csv", "index.html", _RECORD, "status.csv", "scorecard.csv")
COLUMNS = [
    *("series", "status", "reliable", "probability_of_decline", "mcse", "trend", "lower", "upper", "trend_class"),
    *("first", "last", "statement", "cautions", "problem", "folder", "seed", "notices", "fragile"),
]
_MOST_TEXTS = 50
_SCHEMES = ("counts", "trim", "pecbms")
"""The analyses whose trends are shown with their PECBMS class."""
_CLASSES = ("steep decline", "moderate decline", "uncertain", "stable", "moderate increase", "strong increase")
_CLASS_ORDER = {name: place for place, name in enumerate(_CLASSES)}


def write_overview(
    rows: list[Row],
    out: Path,
    *,
    analysis: str,
    title: str,
    notices: list[str],
    inputs: list[Path],
    sections: Sequence[Section] = (),
) -> pd.DataFrame:
    """Write the batch's own files, and return the table of summary.csv. The page opens with the `sections`."""
    rows = sorted(rows, key=lambda row: (-(row.get("probability_of_decline") or -1), row["series"]))
    summary = pd.DataFrame(rows).reindex(columns=COLUMNS).astype({"seed": "Int64"})
    summary["reliable"] = summary["status"] == "done"
    summary["fragile"] = [bool(_fragility(row)) for row in rows]
    labels = pd.DataFrame([row.get("labels", {}) for row in rows])
    summary = summary.join(labels.rename(columns=lambda name: f"by_{name}" if name in COLUMNS else name))
    cautions = _gathered(rows, "table_cautions")
    table = status_table(rows)
    flagged = alerts(table)
    scores = _scorecard(rows)
    named_scores = [(each["name"], each["score"]) for each in scores]
    score_table = scorecard.table(named_scores)
    good = set.intersection(*[set(row["good"]) for row in rows if "good" in row] or [set()])
    notices = [*notices, *scorecard.unknown_names(sorted(good), summary["series"])]
    page = rendered(
        "overview.html",
        title=title,
        lead=tally(summary),
        notices=notices,
        status=[row | _status_cells(window, analysis in _SCHEMES) for row in rows for window in row.get("windows", ())],
        sections=sections,
        windows={name: _window_text(name) for name in window_names(table)},
        alerts=flagged,
        expected=_expected,
        script=script("address.js", "status.js"),
        scores=scores,
        score_lead=scorecard.tally(named_scores),
        score_table=score_table,
        status_table=table,
        smoothed=bool((table["change_of"].notna() & (table["change_of"] != table["trend_of"])).any()),
        table_cautions=cautions,
        table_notices=_gathered(rows, "table_notices"),
        fragile={row["series"]: _fragility(row) for row in rows if _fragility(row)},
        classes=analysis in _SCHEMES,
        troubled=[row for row in rows if row["status"] != "done"],
        rows=[row | _trend_cells(row) for row in rows if row["status"] != "failed" and not row.get("scores")],
    )
    series = [{key: row.get(key) for key in ("series", "status", "folder")} for row in rows]
    record = {"format_version": FORMAT_VERSION, "analysis": analysis, "notices": notices, "series": series}
    record |= {"cautions": cautions, "alerts": [dataclasses.asdict(alert) for alert in flagged]}
    contents = (csv_bytes(summary), page, f"{json.dumps(record, indent=1)}\n", csv_bytes(table), csv_bytes(score_table))
    files.write_all(out, dict(zip(OUTPUTS, contents, strict=True)), inputs=inputs)
    return summary


def _scorecard(rows: list[Row]) -> list[Row]:
    """A row for each series, or for each of its groups if they make no whole. The worst come first."""
    scores = [
        row | {"name": ", ".join(filter(None, (row["series"], score.group))), "score": score}
        for row in rows
        for score in map(scorecard.Score.from_record, row.get("scores", ()))
    ]
    return sorted(scores, key=lambda each: each["score"].concern, reverse=True)


def read_series(folder: Path) -> list[Row]:
    """The name, status and folder of each series of a finished batch."""
    path = folder / _RECORD
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            return [{key: row[key] for key in ("series", "status", "folder")} for row in record["series"]]
    except FileNotFoundError:
        raise InputError(f"{folder} is not the folder of a finished batch. Run bayesmon batch to its end.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Run the batch again, which redoes only what is missing.") from error
    raise InputError(f"{path} is from a newer bayesmon. Upgrade bayesmon to open it.")


def read_cautions(folder: Path) -> list[str]:
    """The cautions about the tables of a batch that has just been written."""
    return list(json.loads((folder / _RECORD).read_bytes())["cautions"])


def tally(summary: pd.DataFrame) -> str:
    counts = summary["status"].value_counts()
    chances = summary.loc[summary["reliable"], "probability_of_decline"].dropna()
    text = f"{counts.get('done', 0):,} of {len(summary):,} series gave a reliable result"
    troubles = [f"{counts[status]:,} {status}" for status in ("unreliable", "failed") if status in counts]
    text += f" ({', '.join(troubles)})." if troubles else "."
    cautioned = summary["cautions"].dropna().astype(bool).sum()
    if len(chances):
        falling = chances[chances >= LIKELY]
        rising = 1 - chances[chances <= 1 - LIKELY]
        text += f" A decline is at least likely in {len(falling):,} of them, and an increase in {len(rising):,}."
        if len(falling) or len(rising):
            expected = _expected(false_flags(pd.concat([falling, rising])))
            text += f" The expected number of false verdicts among those is {expected}."
    if fragile := summary["fragile"].sum():
        text += f" The answer is fragile for {fragile:,}."
    return text + (f" There are cautions about {cautioned:,} of the series." if cautioned else "")


def _fragility(row: Row) -> str:
    """Why a series' first statement, or its trend over all years, is fragile."""
    whole = [window.get("fragile_because", "") for window in row.get("windows", ()) if window["window"] == ALL]
    return next(filter(None, [*whole, row["statement"] if row.get("statement", "").startswith(FRAGILE) else ""]), "")


def _gathered(rows: list[Row], key: str) -> list[str]:
    """What was said about the series' tables: each text once, after the series that it holds for."""
    said: dict[str, list[str]] = {}
    for row in rows:
        for text in row.get(key, ()):
            said.setdefault(text, []).append(row["series"])
    commonest = sorted(said.items(), key=lambda item: -len(item[1]))
    texts = [f"{'All series' if len(names) == len(rows) > 1 else listing(names)}: {text}" for text, names in commonest]
    rest = len(texts) - _MOST_TEXTS
    return texts if rest <= 0 else [*texts[:_MOST_TEXTS], f"summary.csv has {rest:,} more."]


def _expected(number: float) -> str:
    return f"{number:.1f}" if number >= 0.05 else "under 0.1"


def _window_text(name: str) -> str:
    return "all years" if name == ALL else f"{name} years" if name != "1" else "1 year"


def _status_cells(window: dict[str, Any], classed: bool) -> dict[str, Any]:
    """Each cell's text, and the number that it is sorted by, if any."""

    def size(name: str, decimals: int) -> tuple[str, float | None]:
        sizes = [window[name + limit] for limit in ("", "_lower", "_upper")]
        if None in sizes:
            return "", None
        return "{}\n({} to {})".format(*(signed_percent(each, decimals) for each in sizes)), window[name]

    chances = [window.get(column) for column in ("probability_of_decline", *FALLS)]
    any_decline, *falls = (("" if chance is None else percent(chance), chance) for chance in chances)
    cells = [
        (str(Period.of((window["first"], window["last"]))), window["last"] - window["first"]),
        size("trend", 1),
        any_decline,
        *[(window["trend_class"] or "", _CLASS_ORDER.get(window["trend_class"]))] * classed,
        size("change", 0),
        *falls,
    ]
    return {"window": window["window"], "cells": cells, "doubt": window.get("fragile_because", "")}


def _trend_cells(row: Row) -> dict[str, Any]:
    """The trend over all years as text and as a small line, for a series that has no row in the scorecard."""
    chance = row.get("probability_of_decline")
    sizes = [row.get(key) for key in ("trend", "lower", "upper")]
    texts = [signed_percent(size, 1) if row.get("relative") else amount(size, 2) for size in sizes if size is not None]
    line = np.array([value for value in row.get("line", []) if value is not None])
    # An amount is drawn from zero, so that a small change looks small.
    bottom = (0 if row.get("relative") else line.min()) if len(line) else 0
    heights = 26 - 24 * (line - bottom) / max(line.max() - bottom, 1e-300) if len(line) else line
    return {
        "doubt": _fragility(row),
        "chance": "" if chance is None else likelihood(chance, row["mcse"]),
        "size": "{} ({} to {})".format(*texts) if len(texts) == 3 else "",
        "points": " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(np.linspace(1, 79, len(line)), heights, strict=True)),
    }
