"""RTRIM-shell's input files, made from the species of a batch of counts. From there on they are run like any others."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmon import files
from bayesmon.counts.analysis import Counts
from bayesmon.errors import InputError, listing
from bayesmon.report.scorecard import recent_start
from bayesmon.schemes.pecbms.inputs import ARGUMENTS, COUNTS
from bayesmon.schemes.pecbms.outputs import r_table
from bayesmon.settings import hints

if TYPE_CHECKING:
    from bayesmon.schemes.batch.members import Member
    from bayesmon.tables import Table

INPUTS = "pecbms-inputs"
RESULTS = "pecbms"
"""The two folders within the batch's."""

_CODES = re.compile(r"([A-Za-z]\w*)_(\d{1,9})_(\d{1,9})", re.ASCII)
_NUMBER = re.compile(r"\d{1,9}", re.ASCII)


def file_names(members: Sequence[Member], codes: str) -> dict[str, str]:
    """Each species' name in the shell, such as BMP_11870_1_63, from `codes` such as BMP_1_63 and its number."""
    if not (match := _CODES.fullmatch(codes)):
        raise InputError(f"--pecbms takes the scheme, stratum type and stratum number, as in BMP_1_63, not {codes!r}.")
    numbers = {each.name: list(filter(_NUMBER.fullmatch, each.labels.values() or [each.name])) for each in members}
    if unnumbered := [name for name, found in numbers.items() if len(found) != 1]:
        raise InputError(
            f"The PECBMS files need one species number for {listing(map(repr, unnumbered))}. Name the column of "
            "EURING codes in --by, as in --by species,euring."
        )
    names = {name: f"{match[1]}_{int(found[0])}_{match[2]}_{match[3]}" for name, found in numbers.items()}
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"More than one series would be handed in as {listing(twice)}. Give each its own number.")
    return names


def write_inputs(
    members: Sequence[Member],
    names: Mapping[str, str],
    settings: Mapping[str, Any],
    fill: Callable[[Table], Table] | None,
    folder: Path,
) -> list[str]:
    """Put each species' two files in the place of any earlier ones, and return a notice for each that has none."""
    own = {name: value for name, value in settings.items() if name in hints(Counts)}
    notices = []
    with files.staged(folder) as scratch:
        for member in members:
            try:
                table: Any = member.load()
                tables = _tables(names[member.name], Counts(fill(table) if fill else table, **own))
            except InputError as error:
                notices.append(f"There are no PECBMS files for {member.name}. {error}")
                continue
            for ending, frame in zip((COUNTS, ARGUMENTS), tables, strict=True):
                (scratch / f"{names[member.name]}{ending}").write_bytes(r_table(frame))
        for path in (path for ending in (COUNTS, ARGUMENTS) for path in folder.glob(f"*{ending}")):
            if not (scratch / path.name).exists():
                path.unlink()
    return notices


def _tables(name: str, analysis: Counts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts, with a row for every site, year and month; and the arguments."""
    data = analysis.fitter.data
    if data.effort is not None:
        raise InputError("The shell's files have no place for effort, and without it their trend would be another.")
    if len(data.times) < 2:
        raise InputError("They need two years or more.")
    site, time, month = np.indices(data.counts.shape).reshape(3, -1)
    counts = pd.DataFrame({"site": np.array(data.sites)[site], "year": data.times[time]})
    if data.months:
        counts["month"] = month + 1
    counts["count"] = data.counts.ravel()
    if data.weights is not None:
        counts["weights"] = data.weights.ravel()

    listed = analysis.changepoints
    changepoints = "-".join(map(str, listed)) if listed and listed != "all" else "all"
    arguments = {
        "File": name,
        "Base_year_first_year": analysis.fitter.base[0],
        "Base_year_last_year": analysis.fitter.base[1],
        "Changepoints": "auto" if analysis.stepwise else changepoints,
        "Serial_correlation": str(analysis.serial_correlation and not data.months).upper(),
        "Overdispersion": str(analysis.overdispersion).upper(),
        "Presence_weights": str(data.weights is not None).upper(),
        "Presence_monthfactors": str(bool(data.months)).upper(),
        "Year_from": recent_start(data.times),
        "Save_fitted_values": "FALSE",
    }
    return counts, pd.DataFrame([arguments])
