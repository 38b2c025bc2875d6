"""The combined standardised index of de la Mare and Constable (2000), and their criteria for including parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmon.composite.data.groups import CompositeData, Group
from bayesmon.core.classical import Classical, estimate_rows, parameter_rows
from bayesmon.core.sections import Section
from bayesmon.errors import InputError, listing

HIGH = 0.6
MODERATE = 0.3
"""The paper's bounds for highly and moderately correlated parameters."""
SMALLEST_EIGENVALUE = 1e-5
_LONG_SERIES = 20
_COLLAPSED = 0.1


@dataclass(frozen=True, eq=False)
class Combined:
    """Leading axes are those of the values.

    Attributes
    ----------
    index, variance
        By year: the index, NaN without data, and the variance of the sum that it was divided by.
    correlation
        As estimated, with NaN for a pair that shares too few years.
    lowest_eigenvalue
        Before any repair.
    """

    index: np.ndarray
    variance: np.ndarray
    correlation: np.ndarray
    lowest_eigenvalue: np.ndarray

    @property
    def repaired(self) -> np.ndarray:
        return self.lowest_eigenvalue <= 1e-12


def pairwise_correlation(values: np.ndarray, fewest: int) -> np.ndarray:
    """Pearson's r over the years that each pair shares, from (..., year, parameter) to (..., parameter, parameter).

    It is NaN for fewer than `fewest` years, or if one of the pair is constant in them.
    """
    seen = 1.0 * ~np.isnan(values)
    x = np.nan_to_num(values)
    count = seen.mT @ seen
    sums = x.mT @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (x**2).mT @ seen - sums**2 / count
        correlation = (x.mT @ x - sums * sums.mT / count) / np.sqrt(squares * squares.mT)
    return np.where((count >= fewest) & (np.minimum(squares, squares.mT) > 1e-9), correlation, np.nan)


def combined_index(
    values: np.ndarray, reference: np.ndarray | slice = slice(None), *, complete: bool = False, fewest: int = 3
) -> Combined:
    """a'z / sqrt(a'Sa) for each year. `values` is (..., year, parameter), and NaN where missing.

    a marks the parameters observed, z has their scores against the `reference` years, and S is their correlation
    matrix: from `complete` years or by pairs, with the mean correlation for a pair that shares under `fewest` years.
    """
    mean = np.nanmean(values[..., reference, :], axis=-2, keepdims=True)
    sd = np.nanstd(values[..., reference, :], axis=-2, ddof=1, keepdims=True)
    scores = (values - mean) / sd
    standard = scores[..., reference, :]
    if complete:
        standard = np.where(np.isnan(standard).any(axis=-1, keepdims=True), np.nan, standard)
    correlation = pairwise_correlation(standard, fewest)
    diagonal = np.eye(values.shape[-1], dtype=bool)
    known = ~np.isnan(correlation) & ~diagonal
    mean_correlation = np.where(known, correlation, 0).sum(axis=(-2, -1)) / np.maximum(known.sum(axis=(-2, -1)), 1)
    filled = np.where(known, correlation, mean_correlation[..., None, None])
    eigenvalues, vectors = np.linalg.eigh(np.where(diagonal, 1, filled))
    seen = 1.0 * ~np.isnan(values)
    repaired = np.where(eigenvalues <= 1e-12, SMALLEST_EIGENVALUE, eigenvalues)
    variance = np.where(seen.any(axis=-1), ((seen @ vectors) ** 2 @ repaired[..., None])[..., 0], np.nan)
    return Combined(np.nansum(scores, axis=-1) / np.sqrt(variance), variance, correlation, eigenvalues[..., 0])


def classical(data: CompositeData, complete: bool, fewest: int) -> Classical:
    """Each group's combined index. `fewest` is the number of years that a correlation needs."""
    estimates = []
    findings = []
    notices = []
    problems = []
    criteria = []
    parameters: dict[str, tuple[float, ...]] = {}
    indices = {}
    for group in data.groups:
        if complete and (count := group.seen[group.reference].all(axis=1).sum()) < fewest:
            raise InputError(
                f"The {group.label} has {count} years with every parameter, and --correlations complete needs "
                f"{fewest}. Use --correlations pairwise, or fewer parameters."
            )
        made = combined_index(group.values, group.reference, complete=complete, fewest=fewest)
        measured = group.seen.sum(axis=1)
        indices[group.name] = pd.Series(made.index, group.times)
        estimates.append(estimate_rows("index", group.times, made.index, group=group.name)[measured > 0])
        findings.append(
            f"The {group.label} is {made.index[-1]:+.2f} in {group.times[-1]}, from {measured[-1]} of "
            f"{len(group.parameters)} parameters."
        )
        if len(group.parameters) == 1:
            continue
        others = np.where(np.eye(len(group.parameters)), np.nan, made.correlation)
        tag = f"[{group.name}]" if group.name else ""
        parameters[f"mean_correlation{tag}"] = (pd.Series(others.ravel()).mean(),)
        parameters[f"lowest_eigenvalue{tag}"] = (float(made.lowest_eigenvalue),)
        findings.append(_robustness(group, others))
        criteria.append(_inclusion(group, others))
        notices += _notices(group, made, fewest)
        if len(years := group.times[made.variance < _COLLAPSED * measured]):
            problems.append(
                f"In {listing(years)} the parameters of the {group.label} almost cancel, so their sum is divided by a "
                "very small SD. Check their signs."
            )
    for name, (a, b, years) in data.pairs.items():
        parameters[f"index_correlation[{name}]"] = (indices[a.name][years].corr(indices[b.name][years]),)
    if any(group.error.any() for group in data.groups):
        notices.append("The classical index ignores the standard errors.")
    text = (
        f"The paper asks that parameters be positively correlated. It calls correlations above {HIGH} high and above "
        f"{MODERATE} moderate, and wants each parameter present in at least half the years."
    )
    sections = (Section("Criteria for including a parameter", text, table=pd.concat(criteria)),) if criteria else ()
    return Classical(
        title="the CEMP combined standardised index",
        estimates=pd.concat(estimates, ignore_index=True),
        parameters=parameter_rows(parameters),
        findings=tuple(findings),
        sections=sections,
        notices=tuple(notices),
        problems=tuple(problems),
    )


def _notices(group: Group, made: Combined, fewest: int) -> list[str]:
    names = group.parameters
    notices = []
    if unknown := [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(np.isnan(made.correlation), 1))]:
        notices.append(
            f"{len(unknown)} pair{'s share' if len(unknown) > 1 else ' shares'} fewer than {fewest} years with "
            f"variation ({listing(unknown, most=3)}). The classical {group.label} gives them the mean of the other "
            "correlations, or 0 if there are none."
        )
    if made.repaired:
        notices.append(
            f"The correlation matrix of the classical {group.label} was not positive definite (lowest eigenvalue "
            f"{round(float(made.lowest_eigenvalue), 3) + 0:g}). As in the paper, such eigenvalues were set to 0.00001."
        )
    return notices


def _inclusion(group: Group, correlation: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(correlation)
    mean = frame.mean()
    present = group.seen[group.seen.any(axis=1)].mean(axis=0)
    grades = [mean.isna(), mean < 0, mean < MODERATE, mean <= HIGH]
    columns = {
        "group": group.name,
        "parameter": group.parameters,
        "mean_correlation": mean,
        "lowest_correlation": frame.min(),
        "share_of_years": present,
        "correlated": np.select(grades, ["unknown", "negatively", "poorly", "moderately"], "highly"),
        "include": (mean > HIGH) | ((mean >= MODERATE) & (present >= 0.5)),
    }
    return pd.DataFrame(columns)


def _robustness(group: Group, correlation: np.ndarray) -> str:
    """The paper's conditions for a 95% chance of a correlation of 0.9 with the index of complete data."""
    present = group.seen[group.seen.any(axis=1)].mean(axis=0)
    if (present == 1).all():
        return f"No parameter of the {group.label} is missing in a year with data."
    pairs = correlation[np.triu_indices(len(present), 1)]
    failures = []
    if not (pairs >= MODERATE).all():
        failures.append(f"only {(pairs >= MODERATE).sum()} of {len(pairs)} pairs correlate by {MODERATE} or more")
    if (present == 1).mean() < 0.5:
        failures.append("fewer than half the parameters are present every year")
    if not (pairs > HIGH).all():
        failures += ["a parameter is missing in more than half the years"] * bool(present.min() < 0.5)
        failures += [f"there are fewer than {_LONG_SERIES} years"] * bool(group.seen.any(axis=1).sum() < _LONG_SERIES)
    if failures:
        return f"By the paper's criteria the {group.label} is not robust to its gaps: {listing(failures)}."
    return f"By the paper's criteria the {group.label} is robust to its gaps."
