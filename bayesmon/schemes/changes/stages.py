"""The way from an old fit to a new one, a cause at a time.

    old fit  ->  old table, new settings  ->  new table up to the old last year  ->  new fit
         "settings"                  "revised_data"                      "new_years"

A cause that is absent has no stage, and the last stage is the new fit itself. So a single cause needs no refit.
"""

import dataclasses
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesmon import progress
from bayesmon.core.analysis import Analysis
from bayesmon.core.fit import Fit
from bayesmon.core.storage import json_ready
from bayesmon.errors import InputError
from bayesmon.periods import Period
from bayesmon.schemes.changes.revisions import revisions
from bayesmon.settings import hints, holds_tables
from bayesmon.tables import Dialect
from bayesmon.tables.naming import Naming

CAUSES = ("settings", "revised_data", "new_years")


@dataclass(frozen=True, eq=False)
class Stages:
    """What differs between two fits.

    Attributes
    ----------
    settings
        The old and the new value of each setting or default that changed.
    revisions
        The late, revised and removed rows.
    new_years
        The years that were added, if any.
    fits
        The fit after each cause that is present, or None if it could not be made; `notices` then says why.
    """

    old: Fit
    new: Fit
    settings: dict[str, tuple[Any, Any]]
    revisions: pd.DataFrame
    new_years: Period | None
    fits: dict[str, Fit | None]
    notices: list[str]


def stages(old: Fit, new: Fit) -> Stages:
    """Find what differs between two fits, and refit between each pair of causes that are present."""
    if old.run.model or new.run.model:
        raise InputError("A model of your own cannot be refitted to tell the causes of a change apart. Use bm.compare.")
    if old.analysis.name != new.analysis.name:
        raise InputError(
            f"A {old.analysis.name} fit cannot be compared with a {new.analysis.name} fit. Check the folders."
        )
    last = _years(old).max()
    added = _years(new)[_years(new) > last]
    if _years(new).max() < last:
        raise InputError(
            f"The old fit has data to {last:.0f}, the new one only to {_years(new).max():.0f}. Name the old one first."
        )
    changed, wanted = _settings(old.analysis, new.analysis)
    changed |= _computation(old, new)

    record = old.analysis.record()
    on_old_table = wanted | {name: record[name] for name in _of_the_table(old.analysis, new.analysis)}
    spans = new.analysis.years.spans if new.analysis.years else [(_years(new).min(), last)]
    on_old_years = wanted | {"years": Period(tuple((first, min(end, last)) for first, end in spans if first <= last))}
    try:
        # Under the new settings, rows that another --where lets in do not look like late ones.
        revised = revisions(old.analysis.restored(on_old_table) if changed else old.analysis, new.analysis, last)
    except InputError:
        revised = revisions(old.analysis, new.analysis, last)

    present = [cause for cause, some in zip(CAUSES, (changed, revised, added), strict=True) if len(some)]
    fits: dict[str, Fit | None] = {}
    notices = []
    for cause, following in pairwise(present):
        try:
            fits[cause] = _refitted(on_old_table if cause == "settings" else on_old_years, old, new)
        except InputError as error:
            fits[cause] = None
            parts = f"{cause} and {following}".replace("_", " ")
            notices.append(f"The parts of the {parts} cannot be told apart, for lack of a fit between them. {error}")
    fits |= dict.fromkeys(present[-1:], new)
    years = Period.of((added.min(), added.max())) if len(added) else None
    return Stages(old, new, changed, revised, years, fits, notices)


def _years(fit: Fit) -> np.ndarray:
    """The years with data."""
    measurements = fit.analysis.measurements
    return np.unique(np.floor(fit.trajectory().times if measurements.empty else measurements.times("")))


def _of_the_table(old: Analysis[Any], new: Analysis[Any]) -> list[str]:
    """The settings that are a table or say how to read one: they go with the table, and are no choice of method."""
    kinds = hints(type(new))
    headings = old.intake.main_reader.whole.cells
    renamed = [
        role for role, name in new.columns.items() if role in kinds and role in old.columns and name not in headings
    ]
    extended = old.years and new.years and old.years.first == new.years.first and old.years.last < new.years.last
    tables = [name for name, kind in kinds.items() if holds_tables(kind) and getattr(old, name) and getattr(new, name)]
    return [*tables, *hints(Dialect), "drop", *renamed, *["years"] * bool(extended)]


def _settings(old: Analysis[Any], new: Analysis[Any]) -> tuple[dict[str, tuple[Any, Any]], dict[str, Any]]:
    """The settings that changed; and the new settings, in which those that follow the data are left to the data.

    A record has every default filled in. A prior scaled from the data, or a reference of "all years", thus differs
    from one year to the next although nobody has changed it.
    """
    before = old.record()
    after = new.record()
    aside = {"title", "priors", *hints(Naming), *_of_the_table(old, new)}
    differing = [
        name for name in after if name not in aside and json_ready(before.get(name)) != json_ready(after[name])
    ]
    defaults = {field.name: field.default for field in dataclasses.fields(new)}
    resolved = [name for name in differing if name in new.fitter.resolved()]
    left = [name for name in resolved if _as_if(new, name, defaults[name]) == after[name]]
    unchanged = [name for name in left if _as_if(old, name, defaults[name]) == before.get(name)]
    changed = {name: (before.get(name), after[name]) for name in differing if name not in unchanged}

    old_priors, new_priors = (_own_priors(each) for each in (old, new))
    for name, prior in new.fitter.priors.items():
        was = old.fitter.priors.get(name, prior)
        if was.record() != prior.record() and name in old_priors | new_priors:
            changed[f"prior of {name}"] = (str(was), str(prior))
    return changed, after | {name: defaults[name] for name in left} | {"priors": new_priors}


def _as_if(analysis: Analysis[Any], name: str, default: Any) -> Any:
    """What a setting would have come to, had it been left out."""
    try:
        return analysis.restored(analysis.record() | {"priors": {}, name: default}).record()[name]
    except InputError:
        return None


def _own_priors(analysis: Analysis[Any]) -> dict[str, Any]:
    """Those that are not today's defaults for these data."""
    slots = analysis.fitter.prior_slots()
    used = {name: prior.record() for name, prior in analysis.fitter.priors.items()}
    return {name: prior for name, prior in used.items() if prior != slots[name].filled(name, None).record()}


def _computation(old: Fit, new: Fit) -> dict[str, tuple[Any, Any]]:
    def described(fit: Fit) -> dict[str, Any]:
        version = fit.review.provenance["versions"]["bayesmon"]
        unguarded = fit.stored is not None and fit.stored.before_format_3
        sampling = {name: getattr(fit.run.sampling, name) for name in ("seed", "engine", "draws", "chains")}
        return sampling | {"bayesmon": version + ", without the safeguard" * unguarded}

    before = described(old)
    return {name: (before[name], value) for name, value in described(new).items() if value != before[name]}


def _refitted(record: dict[str, Any], old: Fit, new: Fit) -> Fit:
    progress.stage("Refitting, to tell the causes apart")
    with progress.showing(False):
        fit = Fit.made(new.analysis.restored(record), new.run.sampling, for_arviz=False)
    if not fit.reliable:
        raise InputError(*fit.diagnostics.problems)
    return fit.asking(questions=old.run.questions)
