"""A contaminant programme's assessment: the status rule on every series of a batch, and a summary by region.

It is made from the saved fits, so other thresholds need no new ones.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bayesmon import files
from bayesmon import progress as display
from bayesmon.advice.result import Advice
from bayesmon.advice.rule import Subject
from bayesmon.advice.rules import advise
from bayesmon.advice.status import Status, threshold_label
from bayesmon.core.fit import Fit
from bayesmon.core.loading import load
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing, suggestion
from bayesmon.periods import Period
from bayesmon.questions.statement import FRAGILE
from bayesmon.questions.wording import amount, percent, signed_percent
from bayesmon.report.spreadsheet import csv_bytes
from bayesmon.schemes.batch import regions
from bayesmon.schemes.batch.members import Member, Members
from bayesmon.schemes.batch.thresholds import SUBSTANCE, Thresholds, key_of
from bayesmon.schemes.batch.work import Row
from bayesmon.tables import Table
from bayesmon.tables.names import is_off, label_text
from bayesmon.tables.units import read_basis, without_basis

COLUMNS = [
    *("series", "group", "region", "substance", "unit", "first", "last", "model", "official"),
    *("trend", "trend_lower", "trend_upper", "level", "limit", "threshold_name", "threshold", "status", "confirmed"),
    *("probability_below", "probability_of_decline", "posterior_level", "posterior_limit"),
    *("reliable", "cautions", "problem"),
]
OUTPUTS = {"assessment.csv": COLUMNS, "assessment_regions.csv": regions.COLUMNS}
_REGION_NAMES = ("region", "ospar_region", "helcom_subbasin", "amap_region", "subregion")
_TEXT = dict.fromkeys(["group", "region", "substance", "unit", "model", "threshold_name", "cautions", "problem"], "")


@dataclass(frozen=True, kw_only=True)
class _EvenWithoutThreshold(Status):
    """A substance that has no threshold still has a level and a trend."""

    def thresholds(self, subject: Subject) -> dict[str, float]:
        return super().thresholds(subject) if self.threshold else {}


def withdraw(out: Path) -> None:
    """Remove an earlier assessment, which the coming fits would leave out of date. Its headings identify it."""
    for name, columns in OUTPUTS.items():
        if (out / name).is_file() and (out / name).read_bytes().startswith(",".join(columns).encode()):
            (out / name).unlink()


def tally(out: Path) -> str:
    """How many rows of the assessment that has just been written have each status, and where it is."""
    paths = [out / name for name in OUTPUTS]
    counts = pd.read_csv(paths[0])["status"].value_counts()
    return f"{listing(f'{count:,} {status}' for status, count in counts.items())}. See {listing(paths)}."


@dataclass(frozen=True, eq=False)
class Programme:
    """The series, and how they are assessed.

    Attributes
    ----------
    known
        The keys of the data's columns.
    region
        The key of the column of regions, or "".
    year
        The assessment's year, if it is given.
    """

    members: dict[str, Member]
    thresholds: Thresholds
    known: set[str]
    region: str
    year: int | None

    @classmethod
    def of(cls, series: Members, thresholds: Thresholds, region: str | None, year: int | None) -> Self:
        """Check what can be checked before anything is fitted."""
        tables = [series.whole] if series.whole is not None else [_table(member) for member in series.each]
        headings = [*series.each[0].labels, *(name for table in tables if table is not None for name in table.cells)]
        known = {SUBSTANCE, "series", *map(key_of, headings)}
        if region is None:
            region = next((name for name in _REGION_NAMES if name in known), "")
        elif is_off(region):
            region = ""
        elif key_of(region) not in known:
            raise InputError(f"The data have no column {region!r} (--regions). {suggestion(region, headings)}")
        return cls({member.name: member for member in series.each}, thresholds, known, key_of(region), year)

    @property
    def notices(self) -> list[str]:
        unused = [repr(name) for key, name in self.thresholds.keys.items() if key not in self.known]
        text = f"These columns of {self.thresholds.table.name} are not in the data, and choose no threshold"
        return [f"{text}: {listing(unused)}."] if unused else []

    def write(self, rows: list[Row], out: Path, inputs: list[Path]) -> list[Section]:
        """Write the two tables, and return them as parts of the overview page."""
        display.line(f"Assessing {len(rows):,} series against their thresholds")
        last = int(max((row["last"] for row in rows if row.get("last") is not None), default=0))
        if self.year is not None and self.year < last:
            raise InputError(f"The data run to {last}, beyond --assessment-year. Leave later years out with --years.")
        year = self.year or last
        records = [record for row in rows for record in self._series(row, out, year)]
        stations = pd.DataFrame([_TEXT | {"official": False, "reliable": False} | record for record in records])
        stations = stations.reindex(columns=[*COLUMNS, "log_trend_se"])
        summary = regions.by_region(stations)
        tables = (stations[COLUMNS], summary)
        files.write_all(out, dict(zip(OUTPUTS, map(csv_bytes, tables), strict=True)), inputs=inputs)
        return [_regions_section(summary), _stations_section(stations, year)]

    def _series(self, row: Row, out: Path, year: int) -> Iterator[Row]:
        """A record for each group of a series, and each of its thresholds."""
        member = self.members[row["series"]]
        if row["status"] == "failed":
            yield self._about(_labels(member, _table(member))) | {"status": "not assessed", "problem": row["problem"]}
            return
        fit = load(out / row["folder"])
        data = fit.analysis.fitter.data
        table = fit.analysis.intake.main_reader.table
        for sample in data.samples:
            labels = {SUBSTANCE: data.subject.substance or data.value}
            labels |= _labels(member, table.take(np.isin(table.rows, sample.row)))
            # A fit that converts or parts the bases names them at the end of its unit or its groups.
            said = [*(" ".join(text.split()[-2:]) for text in (sample.group, data.subject.unit)), data.subject.unit]
            said += [labels.get(key, "") for key in ("basis", "unit")]
            basis = next(filter(None, map(read_basis, said)), "")
            unit = without_basis(data.subject.unit or labels.get("unit", ""))
            about = self._about(labels) | {
                "group": sample.group,
                "unit": f"{unit} {basis and f'{basis} weight'}".strip(),
            }
            for record in self._group(fit, sample.group, year, self._thresholds(labels, unit, basis)):
                yield about | record

    def _about(self, labels: Mapping[str, str]) -> Row:
        region = (labels.get(self.region) or "several or none") if self.region else ""
        return {"series": labels["series"], "region": region, "substance": labels.get(SUBSTANCE, "")}

    def _thresholds(self, labels: Mapping[str, str], unit: str, basis: str) -> list[Row]:
        """A series' thresholds in its own unit, each with its name; or with the problem that there is."""
        found: list[Row] = []
        for name, best in self.thresholds.holding_for(labels, self.known, basis).items():
            try:
                found.append({"threshold_name": name, "threshold": self.thresholds.value(best, unit, basis)})
            except InputError as error:
                found.append({"threshold_name": name, "status": "not assessed", "problem": str(error)})
        return found or [{"status": "no threshold"}]

    @staticmethod
    def _group(fit: Fit, group: str, year: int, thresholds: list[Row]) -> Iterator[Row]:
        values = tuple(each["threshold"] for each in thresholds if "threshold" in each)
        advice = advise(fit, _EvenWithoutThreshold(group=group or None, threshold=values, assessment_year=year))
        for each in thresholds:
            record = _figures(advice) | {"last": fit.trajectory().series(group or None).last} | each
            if "threshold" in each:
                label = threshold_label(each["threshold"])
                record["status"] = {True: "met", False: "not met", None: "not assessed"}[advice.details["met"][label]]
                record["confirmed"] = advice.details["confirmed"][label]
                record["probability_below"] = advice.probabilities[f"below {label}"]
            yield record


def _table(member: Member) -> Table | None:
    with contextlib.suppress(InputError):  # the series then fails by name
        if isinstance(table := member.load(), Table):
            return table
    return None


def _labels(member: Member, table: Table | None) -> dict[str, str]:
    """By key, the series' name, the labels that it was split by, and those of the columns that hold only one."""
    found = {name: set(map(label_text, cells)) - {""} for name, cells in table.cells.items()} if table else {}
    constant = {name: labels.pop() for name, labels in found.items() if len(labels) == 1}
    return {key_of(name): label for name, label in (constant | member.labels).items()} | {"series": member.name}


def _figures(advice: Advice) -> Row:
    """The rule's official figures, with a 95% t interval for its trend, beside the posterior's."""
    from scipy.special import stdtrit

    details = advice.details
    margin = stdtrit(details["degrees_of_freedom"], 0.975) * details["log_trend_se"]
    trend, lower, upper = np.expm1(details["log_trend"] + margin * np.array([0, -1, 1]))
    return {
        "first": details["first"],
        "model": details["model"] or "",
        "official": advice.official,
        "trend": trend,
        "trend_lower": lower,
        "trend_upper": upper,
        "log_trend_se": details["log_trend_se"],
        "level": advice.working[0].classical,
        "limit": advice.classical,
        "probability_of_decline": advice.probabilities["decline"],
        "posterior_level": advice.working[0].estimate,
        "posterior_limit": advice.estimate,
        "reliable": advice.reliable,
        "cautions": " ".join([advice.findings[0], *advice.cautions] if advice.fragile else advice.cautions),
    }


def _interval(row: Row, name: str) -> str:
    """A share or a trend with its limits, as text."""
    values = [row[name + limit] for limit in ("", "_lower", "_upper")]
    texts = [signed_percent(value, 1) if "trend" in name else f"{value:.0%}" for value in values]
    return "" if np.isnan(values[0]) else "{} ({}\xa0to\xa0{})".format(*texts)


def _regions_section(summary: pd.DataFrame) -> Section:
    rows = [
        {
            "substance": row["substance"],
            "region": row["region"],
            "threshold": row["threshold_name"],
            "stations": row["stations"],
            "met": f"{row['met']}\xa0of\xa0{row['assessed']}" if row["assessed"] else "",
            "share met": _interval(row, "share_met"),
            "share truly below": _interval(row, "share_below"),
            "mean trend a year": _interval(row, "mean_trend"),
        }
        for row in summary.to_dict("records")
    ]
    text = (
        "A station meets a threshold if the official upper 95% limit of its last level is below it. That asks for "
        "proof, so more stations may truly be below; the posterior gives that share of the assessed stations. The "
        "other 95% intervals take the stations for an independent sample of their region. A station counts once for "
        "each of its series. assessment_regions.csv has the numbers."
    )
    return Section("Regions", text, table=pd.DataFrame(rows))


def _stations_section(stations: pd.DataFrame, year: int) -> Section:
    def number(value: float) -> str:
        return "" if np.isnan(value) else amount(value)

    def remarks(row: Row) -> str:
        if row["problem"]:
            return row["problem"]
        if not row["reliable"] and not np.isnan(row["last"]):
            return "The posterior is not reliable."
        if row["cautions"].startswith(FRAGILE):
            return "Fragile: see its cautions."
        if row["status"] == "met" and not row["confirmed"]:
            return "The posterior does not confirm it."
        return "See its cautions." if row["cautions"] else ""

    rows = [
        {
            "series": ", ".join(filter(None, (row["series"], row["group"]))),
            "years": "" if np.isnan(row["first"]) else str(Period.of((row["first"], row["last"]))),
            "trend a year": _interval(row, "trend"),
            "level": f"{number(row['level'])} {row['unit']}".strip() if number(row["level"]) else "",
            "upper limit": number(row["limit"]),
            "threshold": f"{row['threshold_name']} {number(row['threshold'])}".strip(),
            "status": row["status"],
            "chance below": ""
            if np.isnan(row["probability_below"])
            else percent(row["probability_below"], worded=False),
            "remarks": remarks(row),
        }
        for row in stations.to_dict("records")
    ]
    text = (
        f"The trend, the last year's level and its limit are those of OSPAR's method, for an assessment of {year}. The "
        "trend is over the last 20 years. The chance that the level is below the threshold is the posterior's. "
        "assessment.csv has the numbers and the cautions."
    )
    return Section("Status against the thresholds", text, table=pd.DataFrame(rows))
