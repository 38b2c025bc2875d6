"""The output folder."""

import dataclasses
import json
import re
from collections.abc import Mapping
from pathlib import Path

from bayesmon import files, progress
from bayesmon.core.storage import to_bytes
from bayesmon.errors import listing
from bayesmon.report import scorecard
from bayesmon.report.page import figure_files, render
from bayesmon.report.results import Results
from bayesmon.report.spreadsheet import csv_bytes

OUTPUTS = ("report.html", "estimates.csv", "parameters.csv", "results.json", "fit.nc")
_FURTHER = re.compile(
    r"forecast(-\d+)?\.(csv|dat)|sites\.(csv|geojson)|regions\.csv|scorecard\.csv|figure-\d\d.*\.(svg|png)"
)


def write_results(
    results: Results, out: Path, *, extra: Mapping[str, bytes] | None = None, figures: bool = False
) -> Results:
    """Write every file, or none. `extra` holds further files by name."""
    stale = out / "fit.nc"
    aside = _free_name(out)
    set_aside = results.fit is None and stale.is_file()
    if set_aside:
        remark = f"An earlier fit.nc does not belong to these results, and was renamed {aside.name}."
        results = dataclasses.replace(results, remarks=(*results.remarks, remark))
    further = _further_files(results) | (figure_files(results) if figures else {})
    own = {*further, *(path.name for path in results.analysis.intake.paths())}
    if left := sorted(path.name for path in out.glob("*") if _FURTHER.fullmatch(path.name) and path.name not in own):
        remark = f"Left from an earlier run, and no part of these results: {listing(left)}."
        results = dataclasses.replace(results, remarks=(*results.remarks, remark))
    record = json.dumps(results.record(), indent=2, allow_nan=False)
    progress.stage("Writing the report")
    contents = {
        "report.html": render(results).encode(errors="replace"),
        "estimates.csv": csv_bytes(results.estimates),
        "parameters.csv": csv_bytes(results.parameters),
        "results.json": f"{record}\n".encode(),
    }
    if results.fit:
        contents["fit.nc"] = to_bytes(results.fit)
    with files.staged(out, inputs=results.analysis.intake.paths()) as scratch:
        for name, content in (contents | further | dict(extra or {})).items():
            (scratch / Path(name).name).write_bytes(content)
        if set_aside:
            stale.rename(aside)
    return results


def _further_files(results: Results) -> dict[str, bytes]:
    """The files that only some runs have: an analysis's own, its forecasts, and the scorecard."""
    fit = results.fit
    presenter = results.analysis.presenter
    made = dict(presenter.files(fit)) if fit else {}
    if fit and fit.run.forecast_years:
        made |= presenter.forecast_files(fit, fit.run.forecast_years)
    if results.scores:
        made["scorecard.csv"] = scorecard.table(results.scores)
    return {name: each.encode() if isinstance(each, str) else csv_bytes(each) for name, each in made.items()}


def _free_name(out: Path) -> Path:
    """A name under which to set an earlier fit aside."""
    number = 1
    while (path := out / f"fit-earlier-{number}.nc").exists():
        number += 1
    return path
