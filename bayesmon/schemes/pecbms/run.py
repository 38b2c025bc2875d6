"""One species from its files to its folder, and all species' files gathered for handing in."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesmon import files
from bayesmon.core.sampling import DEFAULT_SEED
from bayesmon.core.storage import json_ready
from bayesmon.counts.analysis import Counts
from bayesmon.counts.classical import Trim, fit_trim
from bayesmon.counts.classical.options import NotEstimable, span
from bayesmon.counts.classical.twin import trim_result
from bayesmon.errors import InputError, flag, listing
from bayesmon.jobs.folder import write_results
from bayesmon.jobs.job import Job, checked_settings
from bayesmon.jobs.options import RunOptions
from bayesmon.report.results import Results
from bayesmon.schemes.pecbms import outputs
from bayesmon.schemes.pecbms.inputs import Species, read_species
from bayesmon.settings import hints
from bayesmon.tables import Dialect

COUNT_SETTINGS = ("title", "encoding", "decimal", "missing", "scope", "year_effects", "power", "priors")
"""The settings of `Counts` that the shell's files leave open."""


@dataclass(frozen=True, eq=False)
class SpeciesRun:
    """`record` is what `hand_in` needs; `cautions` bear on the shell's files."""

    results: Results
    record: dict[str, Any]
    cautions: list[str]


def check_settings(settings: Mapping[str, Any]) -> None:
    checked_settings("counts", settings)
    if fixed := [flag(name) for name in settings if name not in (*COUNT_SETTINGS, *hints(RunOptions), "questions")]:
        raise InputError(f"The shell's files say how each species is read and fitted. Leave out {listing(fixed)}.")
    if settings.get("method") == "bayes":
        raise InputError("The PECBMS files hold TRIM's results. Use --method both or classical.")


def run_species(stem: Path, folder: Path, settings: Mapping[str, Any]) -> SpeciesRun:
    species = read_species(stem, Dialect.of(settings))
    trim, errors = _attempts(species)
    cautions = [*species.cautions, *_fit_cautions(trim, errors)]
    own = _count_settings(species)
    results = None
    if settings.get("method") != "classical":
        try:
            results = Job.of("counts", own | dict(settings)).results()
        except InputError as error:  # the files are due whether or not the Bayesian model can take these counts
            cautions.append(f"There is no Bayesian result, only TRIM's. {error}")
    if results is None:
        counts = Counts(**own, title=settings.get("title"), missing=settings.get("missing", ()))
        results = Results(counts, seed=settings.get("seed", DEFAULT_SEED))
    classical = trim_result(trim, slopes=[(species.year_from, int(trim.data.times[-1]))])
    results = replace(results, classical=classical, remarks=(*results.remarks, *cautions), in_batch=True)
    written = outputs.species_files(species, trim)
    record = outputs.species_record(species, trim) | {"errors": errors, "files": list(written)}
    results = write_results(results, folder, extra=written, figures=bool(settings.get("figures")))
    return SpeciesRun(results, json_ready(record), cautions)


def hand_in(rows: list[dict[str, Any]], out: Path) -> None:
    """Copy each species' files from its folder to `out`, and write the two tables of all species."""
    done = [row for row in rows if "pecbms" in row]
    records = {row["series"]: row["pecbms"] for row in done}
    failures = {row["series"]: row["problem"] for row in rows if "pecbms" not in row}
    with files.staged(out) as scratch:
        for row in done:
            for name in row["pecbms"]["files"]:
                (scratch / name).write_bytes((out / row["folder"] / name).read_bytes())
        (scratch / outputs.OVERVIEW).write_bytes(outputs.r_table(outputs.overview(records, failures)))
        if records:
            table = outputs.all_trends(records, datetime.date.today())
            (scratch / outputs.ALL_TRENDS).write_bytes(outputs.r_table(table))
        # An earlier run's copy for a species that has since failed or gone must not be handed in with the rest.
        earlier = [path.name for ending in outputs.ENDINGS for path in out.glob(f"*/*{ending}")]
        for name in [*earlier, outputs.ALL_TRENDS]:
            if not (scratch / name).exists():
                (out / name).unlink(missing_ok=True)


def _attempts(species: Species) -> tuple[Trim, list[str]]:
    """The first of the shell's models that can be estimated, and what stopped each one before it."""
    asked = replace(species.options, changepoints=_supported_changepoints(species))
    straight = replace(asked, changepoints=(), stepwise=False)
    if species.data.months:
        models = [replace(asked, serial_correlation=False), replace(straight, serial_correlation=False)]
    else:
        models = [asked, replace(asked, serial_correlation=False)]
        models += [replace(straight, serial_correlation=True), replace(straight, serial_correlation=False)]
    errors = []
    for options in models:
        try:
            trim = fit_trim(species.data, options)
        except NotEstimable as error:
            errors.append(" ".join(error.problems))
        else:
            return _noting_deletions(species, trim), errors
    raise NotEstimable(errors[0])


def _noting_deletions(species: Species, trim: Trim) -> Trim:
    if not (deleted := sorted(set(_listed_changepoints(species)) - set(_supported_changepoints(species)))):
        return trim
    notice = f"As in RTRIM-shell, changepoints were deleted for lack of positive counts: {listing(deleted, most=12)}."
    return replace(trim, notices=(notice, *trim.notices))


def _listed_changepoints(species: Species) -> list[int]:
    listed = species.options.changepoints
    return species.data.times[:-1].tolist() if listed == "all" else list(listed)


def _supported_changepoints(species: Species) -> tuple[int, ...]:
    """Delete changepoints as rtrim does, until each stretch between them has a positive count.

    An empty stretch loses the changepoint at its end. Unlike in the TRIM program, the years up to the first
    changepoint are a stretch too, so the trend is flat until the species is first seen.
    """
    data = species.data
    kept = _listed_changepoints(species)
    seen = data.times[(data.counts > 0).any(axis=(0, 2))]
    while len(kept) > 1:
        sightings = np.bincount(np.searchsorted(kept, seen), minlength=len(kept) + 1)
        if sightings.all():
            break
        del kept[min(int(sightings.argmin()), len(kept) - 1)]
    return tuple(kept)


def _fit_cautions(trim: Trim, errors: list[str]) -> list[str]:
    cautions = []
    if errors:
        cautions.append(
            f"TRIM could not estimate the model that was asked for, so the PECBMS files hold {trim.description}."
        )
    if not (trim.data.counts[:, span(trim.data.times, trim.base, "base year")] > 0).any():
        cautions.append(
            "There is no positive count in the base year, so TRIM's indices are ratios to a guess. "
            "Choose another Base_year_first_year and Base_year_last_year."
        )
    if np.isnan(trim.slope().additive):
        cautions.append("A year's total is zero, so TRIM's slope is undefined, and is NA in the PECBMS files.")
    return cautions


def _count_settings(species: Species) -> dict[str, Any]:
    """The same counts as an analysis, which has only the years from the first count to the last."""
    data = species.data
    options = species.options
    counted = data.times[data.observed.any(axis=(0, 2))].tolist()
    assert options.base is not None
    listed = options.changepoints
    return species.roles | {
        "data": species.table,
        "base": options.base if set(options.base) <= set(counted) else None,
        "changepoints": listed if listed == "all" else [year for year in listed if counted[0] <= year < counted[-1]],
        "autodelete": True,
        "stepwise": options.stepwise,
        "overdispersion": options.overdispersion,
        "serial_correlation": options.serial_correlation,
        # Changepoints are listed to get TRIM past thin years. Straight lines between them would be too sure.
        "year_effects": "walk",
    }
