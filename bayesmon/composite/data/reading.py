"""From one or more tables to rows of parameters, each with its group, scale and sign."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmon import settings
from bayesmon.errors import InputError, flag, listing, suggestion
from bayesmon.questions.trajectory import WHOLE
from bayesmon.settings import Names
from bayesmon.tables import Columns, Precision
from bayesmon.tables.inspection import inspect
from bayesmon.tables.names import matching
from bayesmon.tables.panel import PanelRoles, read_panel, reject_rows, transformed, with_every_error
from bayesmon.tables.selection import Conditions
from bayesmon.tables.wide import lengthen_years

MAIN_GROUP = "main"
_SIGNS = dict.fromkeys(("1", "+1", "1.0", "1,0", "+"), 1) | dict.fromkeys(("-1", "\u22121", "-1.0", "-1,0", "-"), -1)
_PARAMETER_NAMES = ("parameter", "series", "variable", "indicator")


@dataclass(frozen=True)
class Reading:
    """How one table is read. The fields are settings of `Composite`."""

    time: str | None = None
    value: Names = ()
    parameter: Names = ()
    se: str | None = None
    cv: str | None = None
    sign: str | None = None
    where: Conditions = field(default_factory=dict)
    ignore: Names = ()

    def __post_init__(self) -> None:
        settings.validate(self)


def readings(given: Mapping[str, Any], files: list[str]) -> dict[str, Reading]:
    """From tables of settings in a spec file, or from flags such as prey.value=density."""
    chosen: dict[str, dict[str, Any]] = {}
    for key, value in given.items():
        name, _, setting = (key, "", "") if isinstance(value, Mapping) else key.rpartition(".")
        if not name:
            raise InputError(f"--reading names a file's group and a setting, such as prey.value=density, not {key!r}.")
        chosen.setdefault(name, {}).update({setting: value} if setting else value)
    settings.refuse_unknown(chosen, files, "a group in --files")
    for own in chosen.values():
        settings.refuse_unknown(own, [each.name for each in dataclasses.fields(Reading)], "a setting of --reading")
    return {name: Reading(**chosen.get(name, {})) for name in files}


def read_rows(
    columns: Columns, reading: Reading, group: str | None = None, precision: Precision | None = None
) -> pd.DataFrame:
    """The rows of `read_panel`, with `group` from the named column and `flipped` from a column of signs."""
    value = next(iter(reading.value), None)
    label = next(iter(reading.parameter), None)
    lengthen_years(columns, "parameter", time=reading.time, value=value, label=label, usual_labels=_PARAMETER_NAMES)
    labels = reading.parameter
    groups = np.full(len(columns.table), WHOLE, dtype=object)
    if group:
        groups = columns.labels(group)
        labels = labels or (columns.require("parameter", None, _PARAMETER_NAMES),)
        keys = pd.DataFrame({name: columns.labels(columns.require("parameter", name)) for name in labels})
        if pd.Series(groups).groupby([keys[name] for name in keys]).nunique().max() > 1:
            labels = (group, *labels)
        if not reading.parameter:
            del columns.chosen["parameter"]  # found again below, beside the group if need be
    sign = columns.find("sign", reading.sign, ("sign",))
    roles = PanelRoles(reading.time, reading.value, labels, reading.se, reading.cv, precision=precision)
    rows = read_panel(columns, roles, "parameter", _PARAMETER_NAMES)
    rows = rows.assign(group=groups[rows["row"]], flipped=False)
    reject_rows(
        columns, rows[rows["time"] % 1 > 0], columns.chosen["time"], "the year is not a whole number", "Round it."
    )
    if sign:
        signs = pd.Series(columns.labels(sign, required=False)[rows["row"]]).map(_SIGNS)
        mixed = signs.groupby(rows["series"]).transform("nunique") > 1
        bad = rows["value"].notna() & (signs.isna() | mixed)
        remedy = "Write 1 throughout a parameter where higher is better, and -1 where lower is."
        reject_rows(columns, rows[bad], sign, "the sign is not 1 or -1, or changes within a parameter", remedy)
        rows["flipped"] = signs == -1
    columns.stop()
    return rows


def inspect_further(columns: Columns, group: str) -> None:
    """Say what a further file holds beyond the columns that were read. Its own settings are given with --reading."""
    if columns.saved:
        return
    own = f"For this file, write --where as --reading {group}.where=..., and --ignore as --reading {group}.ignore=..."
    for found in inspect(columns):
        text = f"{columns.table.name}: {found.text}"  # as plain text, since its remedies are not settings of the run
        if found.level == "notice":
            columns.note(text)
        else:
            columns.caution(f"{text} {own}")


def named(setting: str, patterns: tuple[str, ...], names: list[str]) -> set[str]:
    """The parameters that a setting names. A name that fits none is an error, since a typo would change the index."""
    for pattern in patterns:
        if not matching(pattern, names):
            hint = f"Did you mean '*{pattern}'?" if matching(f"*{pattern}", names) else suggestion(pattern, names)
            raise InputError(f"No parameter is called {pattern!r} ({flag(setting)}). {hint}")
    return {name for pattern in patterns for name in matching(pattern, names)}


def grouped(columns: Columns, rows: pd.DataFrame, groups: Mapping[str, Any]) -> pd.DataFrame:
    """The rows of the parameters that `groups` lists, with their group."""
    names = list(rows["series"].unique())
    homes: dict[str, str] = {}
    for group, given in groups.items():
        for name in named("groups", Reading(value=given).value, names):
            if homes.setdefault(name, group) != group:
                raise InputError(f"{name!r} is in both {homes[name]!r} and {group!r} (--groups). Choose one.")
    if apart := [name for name in names if name not in homes]:
        columns.note(f"In no group, and so left out: {listing(apart)}.")
    rows = rows.assign(group=rows["series"].map(homes)).dropna(subset="group")
    return rows.sort_values("group", key=lambda column: column.map(list(groups).index), kind="stable")


def rescaled(
    columns: Columns, rows: pd.DataFrame, scales: Mapping[Literal["log", "logit"], set[str]], flip: set[str]
) -> pd.DataFrame:
    """The rows with a value, on their working scale, which `scale` names."""
    rows = rows.assign(scale="raw", flipped=rows["flipped"] | rows["series"].isin(flip))
    for scale, names in scales.items():
        own = rows["series"].isin(names)
        rows.loc[own] = transformed(columns, rows[own], scale).assign(scale=scale)
    columns.stop()
    if len(empty := rows["series"][rows.groupby("series")["value"].transform("count") == 0].unique()):
        columns.note(f"There are no values of {listing(empty)}.")
    return with_every_error(columns, rows.dropna(subset="value"))
