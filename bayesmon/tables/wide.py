"""Wide tables made long: from a column for each stratum, colony, survey or age, or from a column for each year."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from bayesmon.errors import InputError, Message, Remedy, listing, quoted
from bayesmon.tables.columns import Columns
from bayesmon.tables.headings import form_in_heading
from bayesmon.tables.names import MONTH_NAMES, SURVEY_WORDS, TIME_NAMES, is_off, matching, plain_name
from bayesmon.tables.numbers import holds_numbers, is_missing
from bayesmon.tables.table import among, repeats
from bayesmon.tables.times import month_number, year_headings

_AGE = re.compile(r"(?:[^\W\d]+[ _.]?)?(\d{1,3})(?:\.0)?\s*(\+|_?plus|\.)?", re.IGNORECASE)
_PLAINLY_WIDE = 4
_FEWEST_MONTHS = 3


def lengthen(
    columns: Columns,
    role: str,
    *,
    time: str | None,
    value: str | None,
    label: str | None,
    usual_values: Sequence[str],
    usual_labels: Sequence[str],
    asked: str | None = None,
    or_surveys: bool = False,
) -> None:
    """If the table is wide, make it long, so that `find` and `require` then give its time, value and `role`.

    Parameters
    ----------
    role
        What the columns of a wide table stand for, such as "group", "site" or "age".
    time, value, label
        The columns that the user named, `label` for `role`. `value` may list several, with * for anything.
    asked
        The role that the user said the columns have.
    or_surveys
        Whether columns named like surveys take the role "survey" instead.
    """
    if lengthen_years(columns, role, time=time, value=value, label=label, usual_labels=usual_labels):
        return
    if "value" in columns.presumed:
        return
    trial = Columns(columns.table)
    try:
        time = trial.require("time", time, TIME_NAMES)
        labelled = trial.find(role, label, usual_labels)
        if value is None and not asked and (labelled or trial.find("value", None, usual_values)):
            return
    except InputError:
        return  # the analysis will say what is wrong
    others = [name for name in columns.names if name not in (time, labelled)]
    series = _series(columns, others, value)
    if role == "age":
        series = [name for name in series if _AGE.fullmatch(name)]
    words = [name for name in others if not holds_numbers(columns.table.cells[name])]
    if len(series) < 2 or (value is None and repeats(columns.table.cells[name] for name in (time, *words)).any()):
        if asked:
            columns.stop("--wide needs a row for each year, and two or more columns of numbers. Leave it out.")
        return
    like_surveys = or_surveys and all(SURVEY_WORDS & set(plain_name(name).split("_")) for name in series)
    role = asked or ("survey" if like_surveys else role)
    if labelled and trial.chosen.get(role):
        columns.stop(f"column {labelled!r} already gives the {role}, so --value takes one column.")
    doubtful = role == columns.summed == "site" and not value and len(series) < _PLAINLY_WIDE
    text: str = f"The table was read as wide, with a column for each {role}: {listing(series)}."
    if doubtful:
        choices = Remedy("To confirm that", {"value": "*"}), Remedy("To choose one", {"value": series[0]})
        text = Message(text, "They are added up.", *choices)
    if like_surveys and not asked:
        text = Message(text, Remedy("If they are strata", {"wide": "group"}))
    (columns.caution if doubtful else columns.note)(text)
    columns.stacked = series
    _stack(columns, series, role, _ages(columns, series) if role == "age" else series)


def lengthen_years(
    columns: Columns, role: str, *, time: str | None, value: str | None, label: str | None, usual_labels: Sequence[str]
) -> bool:
    """Make a table long if it has a column for each year, and say whether it had."""
    years = year_headings(columns.names)
    if time or value or columns.made or len(years) < 2 or any(plain_name(name) in TIME_NAMES for name in columns.names):
        return False
    others = [name for name in columns.names if name not in (*years, *columns.chosen.values())]
    if others and label is None and Columns(columns.table).find(role, None, usual_labels) is None:
        columns.presumed[role] = others[0]
    columns.note(
        f"The table was read as wide, with a column for each year from {min(years.values())} to {max(years.values())}."
    )
    _stack(columns, list(years), "time", list(years.values()))
    return True


def lengthen_months(columns: Columns, ignored: Sequence[str]) -> None:
    """Make a table long if it has a column for each month, unless the user chose among them or switched months off."""
    settings = columns.settings
    names = [name for name in columns.names if name not in ignored]
    months = {name: month for name in names if name.isalpha() and (month := month_number(name))}
    others = [name for name in names if name not in months and plain_name(name) not in TIME_NAMES]
    asked = settings.get("month")
    if "month" not in settings or settings.get("value") or is_off(asked) or (columns.saved and not asked):
        return
    if len(set(months.values())) < max(_FEWEST_MONTHS, len(months)) or columns.named([*MONTH_NAMES, "value"]):
        return
    if "site" in settings and not others:
        return
    table = columns.table
    cells = {name: np.tile(column, len(months)) for name, column in table.cells.items() if name not in months}
    cells["month"] = np.repeat(np.array(list(months), dtype=object), len(table))
    cells["value"] = np.concatenate([table.cells[name] for name in months])
    long = dataclasses.replace(table, cells=cells, rows=np.tile(table.rows, len(months)))
    columns.turn_to(long.take(~among(cells["value"], filter(is_missing, set(cells["value"])))))
    columns.presumed["value"] = "value"
    columns.made.add("value")
    columns.chosen["month"] = "month"
    columns.note(f"The table was read as wide, with a column for each month: {listing(months, most=12)}.")
    if not len(columns.table):
        columns.stop("the columns of months hold no values.")


def long_copy(columns: Columns) -> Columns:
    """A reader of the long form of a table whose columns of years were read one by one, or else the reader itself."""
    years = year_headings(columns.numeric)
    if len(years) < 2:
        return columns
    long = Columns(columns.table, missing=columns.missing, settings=columns.settings, saved=True, summed=columns.summed)
    long.chosen = dict(columns.chosen)
    long.settled = columns.settled | (set(columns.numeric) - set(years))
    _stack(long, list(years), "time", list(years.values()))
    for role in ("time", "value"):
        long.numbers(long.require(role, None))
    for name in columns.labelled:
        long.labels(name)
    return long


def _series(columns: Columns, others: list[str], value: str | None) -> list[str]:
    """The columns that each hold a series: all of numbers, or those that `value` lists. None if it names just one."""
    if value is not None and "*" not in value and ("," not in value or columns.named([plain_name(value)])):
        return []
    numeric = [name for name in others if holds_numbers(columns.table.cells[name]) and not form_in_heading(name)]
    if value is None:
        return numeric
    patterns = [part.strip() for part in value.split(",")]
    found = [matching(pattern, numeric) or [Columns(columns.table).require("value", pattern)] for pattern in patterns]
    return list(dict.fromkeys(name for names in found for name in names))


def _ages(columns: Columns, headings: list[str]) -> list[int]:
    """The age in each heading, with a notice about a plus group."""
    matches = [match for name in headings if (match := _AGE.fullmatch(name))]
    ages = [int(match[1]) for match in matches]
    if plus := [match for match in matches if match[2]]:
        columns.note(
            f"Column {plus[0][0]!r} is a plus group, which holds older fish too, but counts as age {plus[0][1]}. Leave "
            f"it out with --ignore {quoted(plus[0][0])}."
        )
    return ages


def _stack(columns: Columns, series: list[str], role: str, labels: Sequence[str | int]) -> None:
    """Put the `series` one under another, with their columns of precision. Empty cells give no row."""
    table = columns.table
    stacked = {"value": np.concatenate([columns.numbers(name) for name in series])}
    partners: dict[str, dict[str, str]] = {}
    for name in columns.names:
        form = form_in_heading(name)
        owner = next((each for each in series if form and form.stem == plain_name(each)), None)
        if form and owner:
            partners.setdefault(form.role, {})[owner] = name
    for form_role, own in partners.items():
        read = columns.shares if form_role == "cv" else columns.numbers
        parts = [read(own[name]) if name in own else np.full(len(table), np.nan) for name in series]
        stacked[form_role] = np.concatenate(parts)
    if role == "age":
        if (stacked["value"] == 0).any():
            columns.note("A weight of zero stands for no value, and is left out.")
        stacked["value"][stacked["value"] == 0] = np.nan
    columns.stop()
    if np.isnan(stacked["value"]).all():
        columns.stop(f"there are no values in {listing(map(repr, series))}.")

    taken = {*series, *(name for own in partners.values() for name in own.values())}
    cells = {name: np.tile(column, len(series)) for name, column in table.cells.items() if name not in taken}
    made = {role: np.repeat(np.array(labels, dtype=object), len(table))}
    for each, numbers in stacked.items():
        made[each] = np.array(["" if np.isnan(number) else number for number in numbers.tolist()], dtype=object)
    for each, column in made.items():
        name = each if each not in cells else f"{each} (of the wide table)"
        cells[name] = column
        columns.presumed[each] = name
        columns.made.add(name)
    long = dataclasses.replace(table, cells=cells, rows=np.tile(table.rows, len(series)))
    columns.turn_to(long.take(~np.isnan(stacked["value"])))
