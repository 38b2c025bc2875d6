"""What a table says its values are: the substance and the unit, for headlines."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmon.tables.columns import Columns
from bayesmon.tables.names import SUBSTANCE_WORDS, label_text, words_of
from bayesmon.tables.naming import Naming
from bayesmon.tables.numbers import is_missing
from bayesmon.tables.units import conversion, is_unit_of, read_unit, unit_in_heading

_OF_OTHER_COLUMNS = {"uncertainty", "length", "effort", "depth", "area"}
_RESCALING_ROLES = {"area", "effort"}
_NO_SUBJECT = {
    *("value", "index", "estimate", "result", "mean", "total", "level", "conc", "concentration", "count"),
    *("abundance", "biomass", "density", "catch", "cpue", "weight", "wt"),
}


@dataclass(frozen=True)
class Subject:
    """Each is "" where the table does not say."""

    substance: str = ""
    unit: str = ""


def subject_of(given: Naming, columns: Columns) -> Subject:
    """What the user has said, or else what the table says. Its unit is not that of estimates scaled by area."""
    said = subject(columns)
    rescaled = _RESCALING_ROLES & set(columns.chosen) or columns.settings.get("value_scale") not in (None, "natural")
    heading = re.fullmatch(r"(.+?)\s*[(\[].+[)\]]", columns.chosen.get("value", ""))
    in_heading = heading[1] if heading and said.unit and not words_of(heading[1]) & _NO_SUBJECT else ""
    return Subject(given.subject or said.substance or in_heading, given.units or ("" if rescaled else said.unit))


def subject(columns: Columns, rows: np.ndarray | None = None) -> Subject:
    """From the columns that hold one label throughout (or throughout `rows`), or else from the values' heading."""
    substance = ""
    unit = ""
    value = columns.value_name
    for name, cells in columns.table.cells.items():
        labels = {label_text(cell) for cell in set(cells if rows is None else cells[rows]) if not is_missing(cell)}
        if len(labels) != 1:
            continue
        label = labels.pop()
        words = words_of(name)
        of_the_value = not words & _OF_OTHER_COLUMNS and is_unit_of(columns, name, value)
        if words & SUBSTANCE_WORDS and not words & {"group", "unit"}:
            substance = substance or label
        elif of_the_value and ((read_unit(label) and len(label) > 1) or words & {"unit", "units"}):
            unit = unit or label
    if "unit" in columns.chosen:
        unit = conversion(columns, np.zeros(len(columns.table), dtype=bool))[1]
    return Subject(substance, unit or unit_in_heading(value))
