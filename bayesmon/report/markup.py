"""Templates, and turning pictures and tables into HTML in which users' text stays text."""

import base64
import hashlib
import re
from functools import cache
from importlib import resources
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from bayesmon.core.sections import Section
from bayesmon.periods import year_text
from bayesmon.questions.wording import amount, percent
from bayesmon.report.remedies import without_flags
from bayesmon.report.spreadsheet import csv_bytes

MOST_ROWS = 200
_TIME_COLUMNS = ("time", "year", "cohort", "first", "last", "from", "to", "start", "end")
_PROBABILITY_COLUMNS = ("probability", "lowest", "highest")
_FLAG = re.compile(r"(?<!\S)--[a-z][a-z-]{0,24}")


def picture(section: Section) -> str:
    """The section's picture as the address of an SVG image, which can run no script and shares no ids."""
    from bayesmon.report.svg import drawn

    return "data:image/svg+xml;base64," + base64.b64encode(drawn(section).encode()).decode()


def download(frame: pd.DataFrame) -> str:
    """The table as the address of a CSV file."""
    return "data:text/csv;charset=utf-8;base64," + base64.b64encode(csv_bytes(frame)).decode()


@cache
def script(*names: str) -> dict[str, str]:
    """The `text` of these files as one script, and the `hash` by which a page's policy lets it run, and no other."""
    folder = resources.files("bayesmon.report") / "templates"
    text = "".join((folder / name).read_text(encoding="utf-8") for name in names)
    return {"text": Markup(text), "hash": base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}


def table(frame: pd.DataFrame) -> dict[str, Any]:
    """Headers and cells as text, and which columns are numbers."""
    head = frame.head(MOST_ROWS)
    columns = [(str(name), column, [_cell(str(name), each) for each in column]) for name, column in head.items()]
    shown = [(name, column, cells) for name, column, cells in columns if any(cells)]
    return {
        "headers": [name.replace("_", " ") for name, _, _ in shown],
        "numeric": [pd.api.types.is_numeric_dtype(column) for _, column, _ in shown],
        "rows": list(zip(*(cells for _, _, cells in shown), strict=True)),
        "omitted": len(frame) - len(head),
    }


def _cell(column: str, value: object) -> str:
    """A value as text. Its column's name says whether it is a year or a probability."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return "" if value is None or value is pd.NA else str(value)
    if np.isnan(float(value)):
        return ""
    if column in _TIME_COLUMNS:
        return year_text(float(value))
    if column in _PROBABILITY_COLUMNS and 0 < float(value) < 1:
        return percent(float(value))
    whole = isinstance(value, Integral) or (float(value).is_integer() and abs(float(value)) < 1e15)
    return f"{int(float(value)):,}" if whole else amount(float(value))


def flags(text: str) -> Markup:
    """The text, in which a line cannot break within a flag such as --min-cv."""
    return Markup(_FLAG.sub(r'<span class="flag">\g<0></span>', escape(text)))


@cache
def environment() -> jinja2.Environment:
    """The templates with their filters. Every value is escaped, and an unknown name is an error."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesmon.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(picture=picture, table=table, percent=percent, flags=flags, download=download)
    templates.filters.update(amount=amount, year=year_text, plain=without_flags)
    return templates


def rendered(template: str, **values: object) -> str:
    return environment().get_template(template).render(values)
