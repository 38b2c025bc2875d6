"""Species' fits, from a batch or from Python, as a table of indices and a way to get each one's draws."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmon import progress
from bayesmon.core.fit import Fit
from bayesmon.core.loading import load
from bayesmon.counts.report.quantities import HEADLINES
from bayesmon.errors import InputError
from bayesmon.questions.series import Series
from bayesmon.questions.statement import why_fragile
from bayesmon.questions.trajectory import Trajectory
from bayesmon.schemes.batch.overview import read_series
from bayesmon.tables import Table, read_table


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A species' fit, its path, or a trajectory. It is loaded when needed, so memory does not grow with the species.

    With `other`, it stands for the alternative that makes the species' trend fragile.
    """

    given: Fit | Trajectory | str | Path
    scope: str | None
    other: bool = False

    def trajectory(self) -> Trajectory:
        given = load(self.given) if isinstance(self.given, str | Path) else self.given
        if isinstance(given, Trajectory):
            return given
        if not isinstance(given, Fit):
            raise InputError(f"Each species needs a fit, a trajectory or the path of a saved fit, not {given!r}.")
        quantity = HEADLINES[self.scope] if self.scope and given.analysis.name == "counts" else None
        if quantity and quantity not in given.quantities:
            raise InputError(f"The fit of {given.analysis.data.name} has no index for the wider region. Fit it again.")
        if self.other:
            reason = _fragility(given.trajectory(quantity))
            alternatives = given.review.alternatives
            given = next(each.fit for each in alternatives if reason.startswith(tuple(each.reasons.values())))
        return given.trajectory(quantity)


type Sources = dict[str, Source]


def from_batch(folder: Path, scope: str | None = None) -> tuple[Table, Sources]:
    """A classical-only batch has no draws, and gives its indices and standard errors."""
    progress.stage("Reading the species' results")
    frames = []
    sources: Sources = {}
    for row in sorted(read_series(folder), key=lambda row: row["series"]):
        name = row["series"]
        status = row["status"]
        if status == "failed":
            frames.append(pd.DataFrame({"species": [name], "status": status}))
        elif (fit := folder / row["folder"] / "fit.nc").exists():
            sources[name] = Source(fit, scope)
            frames.append(_summary(name, sources[name].trajectory()))
        else:
            frames.append(_classical(folder / row["folder"] / "estimates.csv").assign(species=name, status=status))
    return _table(frames, folder.resolve().name, folder / "batch.json"), sources


def from_fits(fits: Mapping[str, Any], scope: str | None = None) -> tuple[Table, Sources]:
    sources = {str(name): fit if isinstance(fit, Source) else Source(fit, scope) for name, fit in fits.items()}
    if not sources:
        raise InputError("An indicator needs species, and none was given.")
    frames = [_summary(name, source.trajectory()) for name, source in sources.items()]
    return _table(frames, "the fits", None), sources


def yearly(name: str, trajectory: Trajectory) -> Series:
    """The draws in the whole years that have data around them."""
    series = trajectory.series()
    if not series.positive or (series.values <= 0).any():
        raise InputError(f"The {series.label} of {name} can be zero or less, so it cannot enter a geometric mean.")
    keep = series.past & (series.times % 1 == 0)
    return dataclasses.replace(series, values=series.values[:, keep], times=series.times[keep])


def _summary(name: str, trajectory: Trajectory) -> pd.DataFrame:
    """A row a year: the draws' geometric mean as the index, and that times the SD of their logs as its error."""
    series = yearly(name, trajectory)
    log = np.log(series.values)
    index = np.exp(log.mean(axis=0))
    columns = {"species": name, "year": series.times, "index": index, "se": index * log.std(axis=0, ddof=1)}
    return pd.DataFrame(
        columns | {"status": "done" if series.reliable else "unreliable", "fragile": _fragility(trajectory)}
    )


def _fragility(trajectory: Trajectory) -> str:
    """Why the species' trend, or its change from first to last, is fragile; "" if neither is."""
    if trajectory.series().first == trajectory.series().last:
        return ""
    return why_fragile([trajectory.trend(), trajectory.change()])


def _classical(path: Path) -> pd.DataFrame:
    table = pd.DataFrame(read_table(path).cells)
    rows = table[(table["quantity"] == table["quantity"].iloc[0]) & (table["method"] == "classical")]
    rows = rows[rows["group"] == ""].rename(columns={"time": "year", "estimate": "index", "sd": "se"})
    return rows[["year", "index", "se"]]


def _table(frames: list[pd.DataFrame], name: str, path: Path | None) -> Table:
    frame = pd.concat(frames, ignore_index=True).reindex(
        columns=["species", "year", "index", "se", "status", "fragile"]
    )
    return dataclasses.replace(read_table(frame), name=name, path=path, decimal=".")
