"""The files that other programs read: fitted values (F), slopes and indices (S), and the covariance of the totals."""

from collections.abc import Iterator

import numpy as np

from bayesmon import limits
from bayesmon.counts.classical import Effect, Series, Trim
from bayesmon.counts.classical.statistics import effects
from bayesmon.counts.classical.summary import occupied
from bayesmon.counts.classical.totals import time_totals
from bayesmon.counts.data import CountData, Flags
from bayesmon.counts.trimfiles.commands import Commands
from bayesmon.counts.trimfiles.text import printable

COVARIATE_FIELDS = 10
UNDEFINED = -1


def fitted_text(data: CountData, trim: Trim) -> str:
    """Site, time, and the observed, fitted and imputed count, all weighted. A site that was left out is fitted at 0."""
    fitted = np.zeros(data.counts.shape)
    fitted[occupied(data)] = trim.solution.fitted
    lines = []
    for site, counts, expected in zip(data.sites, data.counts * data.cell_weights, fitted, strict=True):
        for time, count, value in zip(data.times.tolist(), counts[:, 0].tolist(), expected[:, 0].tolist(), strict=True):
            observed, imputed = (UNDEFINED, value) if np.isnan(count) else (count, count)
            lines.append(f"{site:>9},{time:7},{observed:9.12g} ,{value:11.2f} ,{imputed:11.2f},\n")
    return "".join(lines)


def slopes_text(commands: Commands, trim: Trim) -> str:
    """The records of the manual's table 3: all sites together, then each combination of categories."""
    times = trim.data.times
    overall = [None] * len(times) if trim.data.covariates else _slopes(trim, [0])
    whole: dict[str, str] = {}
    blocks = [(whole, overall, trim.totals(imputed=False), trim.totals())]
    for categories, cells in _combinations(trim.data):
        terms = [at for at, (name, label) in enumerate(trim.solution.design.terms) if categories.get(name, "") == label]
        model, imputed = (time_totals(trim.solution, cells, imputed=which) for which in (False, True))
        blocks.append((categories, _slopes(trim, terms), model, imputed))
    lines = []
    for categories, slopes, model, imputed in blocks:
        model = model.relative_to(trim.base)
        imputed = imputed.relative_to(trim.base)
        start = [_title(commands), str(trim.model), *_covariate_fields(commands, categories)]
        for time, slope, *indices in zip(times, slopes, model.estimate, model.se, imputed.estimate, strict=True):
            lines.append(", ".join([*start, str(time), *_slope_fields(slope), *map(_number, indices)]))
    return "\n".join(lines) + "\n"


def failed_slopes_text(commands: Commands) -> str:
    """The one record of zeros by which TRIM tells a script that a run failed."""
    return ", ".join([_title(commands), "0", *_covariate_fields(commands, {}), *["0"] * 8]) + "\n"


def covariance_text(totals: Series) -> str:
    return "".join("".join(f"{value:z14.4f} " for value in row) + "\n" for row in totals.covariance)


def _combinations(data: CountData) -> Iterator[tuple[dict[str, str], Flags]]:
    if not data.covariates:
        return
    codes = np.stack([covariate.codes for covariate in data.covariates.values()], axis=-1)
    present, which = np.unique(codes.reshape(-1, codes.shape[-1]), axis=0, return_inverse=True)
    remedy = "Leave out the S file with OUTPUTFILES F."
    limits.refuse_above(limits.BATCH_SERIES, len(present), "The categories occur in {} combinations", remedy)
    for number, combination in enumerate(present):
        covariates = zip(data.covariates.items(), combination, strict=True)
        yield {name: own.labels[code] for (name, own), code in covariates}, which.reshape(data.counts.shape) == number


def _slopes(trim: Trim, terms: list[int]) -> list[Effect | None]:
    """The slope from each time to the next, summed over some terms. The last time repeats the slope before it."""
    design = trim.solution.design
    steps = np.diff(design.to_times, axis=0) / np.diff(trim.data.times)[:, None]
    found = effects(trim.solution, design.ordinates[terms], np.tile(steps, len(terms)))
    return [*found, found[-1]]


def _slope_fields(slope: Effect | None) -> list[str]:
    if slope is None:
        return ["0"] * 4
    return [_number(part) for part in (slope.additive, slope.se, slope.multiplicative, slope.multiplicative_se)]


def _covariate_fields(commands: Commands, categories: dict[str, str]) -> list[str]:
    """A covariate stands in the field of its number. Those beyond TRIM's ten get further fields."""
    width = max([COVARIATE_FIELDS, *commands.covariates])
    return [*(categories.get(label, "0") for label in commands.labels), *["0"] * width][:width]


def _title(commands: Commands) -> str:
    """One field, which a spreadsheet will not run as a formula."""
    title = printable(commands.title).translate(str.maketrans(',;"', "  '")).strip()
    return f"'{title}" if title.startswith(("=", "+", "-", "@")) else title


def _number(value: float) -> str:
    return f"{value:z.4f}" if np.isfinite(value) else str(UNDEFINED)
