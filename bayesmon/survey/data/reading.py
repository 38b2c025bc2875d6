"""Reading a table of index values, or of tows."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.errors import InputError, Message, Remedy
from bayesmon.survey.data.assembly import Choices, assemble
from bayesmon.survey.data.checked import SurveyData
from bayesmon.survey.data.tows import stratify
from bayesmon.tables import TIME_NAMES, Columns, Precision, abundance
from bayesmon.tables.abundance import COLONIES, STRATA, SURVEY_VALUES, TREND_VALUES, own_or_else, value_column
from bayesmon.tables.areas import read_areas
from bayesmon.tables.hauls import one_row_a_haul
from bayesmon.tables.names import is_off, names_hauls, plain_name
from bayesmon.tables.table import repeats
from bayesmon.tables.times import is_time_text
from bayesmon.tables.wide import lengthen

_FEWEST_TOWS = 5


@dataclass(frozen=True)
class SurveyRoles:
    """The columns that the user named."""

    time: str | None
    value: str | None
    precision: Precision
    group: str | None
    survey: str | None
    wide: str | None
    effort: str | None


def read_index(columns: Columns, roles: SurveyRoles, choices: Choices) -> SurveyData:
    """An index, or else tows of one stratum, for which no areas are needed."""
    if _holds_tows(columns, roles):
        return read_tows(columns, None, roles, choices)
    if roles.effort:
        columns.stop("--effort is for tows. Give the strata's sizes with --areas, or leave it out.")
    named = {"time": roles.time, "value": roles.value, "label": roles.group, "asked": roles.wide}
    strata = own_or_else(columns, STRATA, COLONIES)
    lengthen(columns, "group", **named, usual_values=_value_names(columns), usual_labels=strata, or_surveys=True)
    columns.find("group", roles.group, strata)
    _choose_values(columns, roles)
    columns.find("survey", roles.survey, ("survey",))
    frame, within_years = abundance.read_estimates(columns, roles.precision)
    keys = {
        columns.chosen[role]: frame[role].to_numpy() for role in ("time", "group", "survey") if role in columns.chosen
    }
    columns.reject_repeats(
        keys | within_years,
        "Keep one row a year, or tell the rows apart with --group (strata) or --survey. If they are tows, give the "
        "sizes of their strata with --areas or, without strata, their numbers with --haul (none, if each has one row).",
    )
    return assemble(columns, abundance.with_yearly_means(columns, frame), choices)


def read_tows(columns: Columns, area_columns: Columns | None, roles: SurveyRoles, choices: Choices) -> SurveyData:
    """Without areas, the tows are one random sample."""
    if roles.precision.named_forms() or (roles.survey and not is_off(roles.survey)) or choices.sums:
        columns.stop("tows give their own variance and are one survey. Leave out --cv, --se, --survey and --sums.")
    stratum = (columns.require if area_columns else columns.find)("group", roles.group, STRATA)
    if stratum and not area_columns:
        text = f"the rows are tows in the strata of column {stratum!r}. Give a table of their sizes with --areas."
        columns.stop(Message(text, Remedy("To take all tows as one random sample", {"group": "none"})))
    _choose_values(columns, roles)
    effort = columns.find("effort", roles.effort)
    if (haul := columns.settings.get("haul")) and not is_off(haul):
        one_row_a_haul(columns, haul, [name for name in (columns.chosen["time"], stratum) if name])
    tows = pd.DataFrame({"time": columns.times(columns.chosen["time"]), "value": abundance.read_values(columns)})
    tows["stratum"] = columns.labels(stratum) if stratum else ""
    if effort:
        spent = columns.numbers(effort)
        unknown = ~(spent > 0) & tows["value"].notna().to_numpy()
        columns.reject(unknown, effort, "the effort is missing or not positive", "Correct it.")
        tows["value"] /= np.where(spent > 0, spent, np.nan)
    areas = None
    if area_columns and stratum:
        areas = read_areas(area_columns, stratum)
        remedy = f"Add it to {area_columns.table.name}, or correct the label."
        columns.reject(~tows["stratum"].isin(areas.index).to_numpy(), stratum, "the stratum has no area", remedy)
        columns.problems += area_columns.problems
    else:
        columns.note("The rows were read as tows of one stratum, and the index is their mean.")
    columns.stop()
    if (absent := tows["value"].isna()).all():
        columns.stop(f"column {columns.chosen['value']!r} holds no values.")
    if absent.any():
        columns.note(
            f"The tows in {columns.rows(absent.to_numpy())} have no value and are left out; an empty net is 0."
        )
    stratified = stratify(columns, tows[~absent], areas)
    years = stratified.years
    cv = (years["se"] / years["mean"]).where(years["se"] > 0)
    frame = pd.DataFrame({"time": years["time"], "value": years["mean"], "cv": cv, "group": "", "survey": ""})
    data = assemble(columns, frame, dataclasses.replace(choices, main_survey=None))
    return dataclasses.replace(data, tows=stratified)


def _holds_tows(columns: Columns, roles: SurveyRoles) -> bool:
    """Whether the user named the hauls, or most years have several rows that are hauls or have nothing else to them."""
    if columns.settings.get("haul"):
        return True
    trial = Columns(columns.table, season_start=columns.season_start, saved=True)
    try:
        years = trial.times(trial.require("time", roles.time, TIME_NAMES))
    except InputError:
        return False
    named = [plain_name(name) for name in (roles.group, roles.survey) if name]
    strata = [columns.table.cells[name] for name in columns.named([*named, *STRATA, *COLONIES, "survey"])]
    numbered = any(map(names_hauls, columns.names)) and repeats([years, *strata]).mean() > 0.5
    bare = len(columns.names) == 2 and not is_time_text(columns.table.cells[trial.chosen["time"]][0])
    return "haul" in columns.settings and (numbered or (bare and len(years) >= _FEWEST_TOWS * len(set(years))))


def _value_names(columns: Columns) -> Sequence[str]:
    return own_or_else(columns, SURVEY_VALUES, TREND_VALUES)


def _choose_values(columns: Columns, roles: SurveyRoles) -> None:
    time = columns.require("time", roles.time, TIME_NAMES)
    value_column(columns, roles.value, _value_names(columns), taken=[time])
