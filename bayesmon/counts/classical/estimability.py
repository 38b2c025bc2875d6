"""Whether the maximum-likelihood estimates exist, why not, and which changepoints to delete (manual, section 2.7.1).

The estimates of a loglinear model exist and are unique exactly when its likelihood has no direction of recession
(Geyer 2009): no d other than zero with ``X d = 0`` at every positive count and ``X d <= 0`` at every zero. X is the
design matrix with the site effects.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from bayesmon.counts.classical.design import TimeDesign
from bayesmon.counts.classical.gee import Cells, equations
from bayesmon.counts.data import CountData, Flags, Floats
from bayesmon.errors import listing

NEGLIGIBLE = 1e-9


def obstacles(design: TimeDesign) -> list[str]:
    """Say what keeps a model from being estimated. Nothing, if it can be."""
    data = design.data
    if unobserved := _empty_parts(design, data.observed, "no count"):
        return unobserved
    directions = _recession_directions(design)
    if not directions.size:
        return []
    return (
        _empty_parts(design, data.counts > 0, "no positive count")
        or _empty_start(design)
        or _unlinked(design)
        or [_undetermined(design, directions)]
    )


def delete_changepoints(design: TimeDesign) -> TimeDesign:
    """Delete changepoints until the model can be estimated or only one is left.

    The manual's rule, an observation in each interval and category, comes first. It can leave an interval with only
    zeros or years that no site links to the rest, so two stricter rules follow where they are needed.
    """
    design = _merge_empty_intervals(design, design.data.observed)
    if _recession_directions(design).size:
        design = _merge_empty_intervals(design, design.data.counts > 0)
    while len(design.changepoints) > 1 and (directions := _recession_directions(design)).size:
        slope_changes = np.einsum("ch,thd->ctd", design.to_changes[1:], directions[design.ordinates])
        lengths = np.linalg.norm(slope_changes, axis=(1, 2))
        if lengths.max() < 1e-6:
            break
        least_determined = design.changepoints[1 + np.flatnonzero(lengths > 0.999 * lengths.max())[-1]]
        design = TimeDesign(design.data, tuple(point for point in design.changepoints if point != least_determined))
    return design


def _parts(data: CountData, cells: Flags) -> Iterator[tuple[str, Flags]]:
    """For the whole and then each category: its description, and at which times and months it has such cells."""
    yield "", cells.any(axis=0)
    for name, covariate in data.covariates.items():
        for code, label in enumerate(covariate.labels):
            yield f" for {name} {label!r}", (cells & (covariate.codes == code)).any(axis=0)


def _merge_empty_intervals(design: TimeDesign, cells: Flags) -> TimeDesign:
    """Delete changepoints until each interval has one of these `cells`, (site, time, month), in every category."""
    present = np.array([occasions.any(axis=1) for _, occasions in _parts(design.data, cells)])
    kept = list(design.changepoints[:1])
    for end in design.changepoints[1:]:
        if present[:, kept[-1] + 1 : end + 1].any(axis=1).all():
            kept.append(end)
    # The last interval has no changepoint at its end, so it joins the one before.
    if len(kept) > 1 and not present[:, kept[-1] + 1 :].any(axis=1).all():
        kept.pop()
    return TimeDesign(design.data, tuple(kept))


def _empty_parts(design: TimeDesign, cells: Flags, lack: str) -> list[str]:
    """A sentence for each category that has none of these `cells` at all, in an interval or in a month."""
    data = design.data
    problems = []
    known: set[str] = set()
    for part, occasions in _parts(data, cells):
        if not occasions.any():
            problems.append(f"There is {lack} at all{part}. Merge that category with another.")
            continue
        empty = [
            str(data.times[end]) if end == start + 1 else f"{data.times[start + 1]}-{data.times[end]}"
            for start, end in pairwise(design.knots)
            if not occasions[start + 1 : end + 1].any()
        ]
        empty += [f"{data.period} {data.months[month]}" for month in np.flatnonzero(~occasions.any(axis=0))]
        if news := [name for name in empty if name not in known]:
            problems.append(f"There is {lack} in {listing(news)}{part}.")
        if not part:
            known = set(empty)
    return problems


def _empty_start(design: TimeDesign) -> list[str]:
    """The first time lies in no interval, but everything is measured from it."""
    if design.knots[:2] != [0, 1]:
        return []
    data = design.data
    empty = [part for part, occasions in _parts(data, data.counts > 0) if not occasions[0].any()]
    parts = [""] if "" in empty else empty
    return [f"There is no positive count in {data.times[0]}, the first time{part}." for part in parts]


def _unlinked(design: TimeDesign) -> list[str]:
    """Times can be compared only through sites that have positive counts at both, or through a chain of such."""
    data = design.data
    positive = data.counts > 0
    for part, cells in [("", positive), *((f" in {name!r}", positive & own) for name, own in data.groups())]:
        visits = cells.any(axis=2)
        links = sparse.csr_array(visits.astype(float))
        _, cluster = sparse.csgraph.connected_components(links.T @ links, directed=False)
        surveyed = visits.any(axis=0)
        apart = surveyed & (cluster != np.bincount(cluster[surveyed]).argmax())
        if apart.any():
            sites = listing(data.sites[site] for site in np.flatnonzero(visits[:, apart].any(axis=1)))
            return [
                f"No site{part} links {listing(data.times[apart])} to the other times: the sites with positive "
                f"counts then ({sites}) have none at another time."
            ]
    return []


def _undetermined(design: TimeDesign, directions: Floats) -> str:
    """Name the times, months and categories that the directions of recession, (parameter, direction), involve."""
    loose = np.linalg.norm(directions, axis=1) > 1e-6
    times = design.data.times[design.knots[1:]][loose[design.ordinates].any(axis=0)]
    months = [
        f"{design.data.period} {design.data.months[1 + at]}" for at in np.flatnonzero(loose[design.months].any(axis=0))
    ]
    in_terms = loose.reshape(len(design.terms), -1).any(axis=1)
    terms = [f"{name} {label!r}" for (name, label), own in zip(design.terms, in_terms, strict=True) if own and name]
    return f"The positive counts do not determine the effects in {listing([*times, *months])}" + (
        f" for {listing(terms)}: these categories overlap too much or have too few counts." if terms else "."
    )


def _recession_directions(design: TimeDesign) -> Floats:
    """Directions in which the parameters can move for ever without lowering the likelihood: (parameter, direction).

    They lie in the null space of the positive counts' information. Returns those in it that move no zero count either
    or, failing that, one from a linear programme that only lowers zero counts. There may be none.
    """
    data = design.data
    positive = Cells(data, data.counts > 0)
    found = equations(positive, design.matrix[positive.flat], np.ones(len(positive.flat)), 0)
    threshold = NEGLIGIBLE * np.diag(found.information).max(initial=1)
    try:
        linalg.cholesky(found.information - threshold * np.eye(design.size))
    except linalg.LinAlgError:
        _, null_space = linalg.eigh(found.information, subset_by_value=(-np.inf, threshold))
    else:
        return np.empty((design.size, 0))
    zeros = Cells(data, data.counts == 0)
    if not zeros.flat.size or not null_space.size:
        return null_space
    moves = design.matrix[zeros.flat] @ null_space - (found.site_means @ null_space)[zeros.site]
    moves = np.unique(np.where(np.abs(moves) > 1e-7, moves, 0).round(11), axis=0)
    squares, vectors = linalg.eigh(moves.T @ moves)
    if squares[0] < NEGLIGIBLE:
        return null_space @ vectors[:, squares < NEGLIGIBLE]
    from scipy.optimize import linprog  # slow to import, and seldom needed

    lowest = linprog(moves.sum(axis=0), A_ub=moves, b_ub=np.zeros(len(moves)), bounds=(-1, 1))
    return (null_space @ lowest.x)[:, None] if lowest.success and lowest.fun < -1e-5 else null_space[:, :0]
