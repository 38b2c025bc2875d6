"""Stepwise selection of changepoints: backward by Wald tests, forward by Rao's score tests (TRIM manual, 2.7.2).

    score statistic = U[new]' inv(dispersion * (E[new, new] - E[new, old] inv(E[old, old]) E[old, new])) U[new]

U and E are the full model's score and information at the present fit, with the changes in slope as parameters.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmon.counts.classical.design import TimeDesign
from bayesmon.counts.classical.gee import Solution, equations, solve
from bayesmon.counts.classical.options import TrimOptions
from bayesmon.counts.classical.statistics import ChiSquare, changepoint_tests, quadratic_form


@dataclass(frozen=True)
class Step:
    """A changepoint that was deleted or added, and the p-value that decided it."""

    action: Literal["deleted", "added"]
    time: int
    p: float


def select(full: Solution, options: TrimOptions) -> tuple[Solution, tuple[Step, ...]]:
    """Delete and restore changepoints of a fitted model until none qualifies. One is always kept.

    Without any changepoint the trend would be exactly zero, with no uncertainty, however poor the data.
    """
    data = full.design.data
    fit = full
    steps: list[Step] = []
    seen = set()
    # The two tests can disagree in a circle; coming back to a model ends the search.
    while (kept := fit.design.changepoints) not in seen:
        seen.add(kept)
        p, weakest = max((test.p, point) for test, point in zip(changepoint_tests(fit), kept, strict=True))
        if p > options.p_remove and len(kept) > 1:
            fit = solve(TimeDesign(data, tuple(point for point in kept if point != weakest)), options)
            steps.append(Step("deleted", int(data.times[weakest]), p))
        candidates = [point for point in full.design.changepoints if point not in kept]
        tests = score_tests(fit, full.design, candidates)
        p, strongest = min(((test.p, point) for point, test in tests.items()), default=(1.0, 0))
        if p < options.p_enter:
            fit = solve(TimeDesign(data, tuple(sorted([*fit.design.changepoints, strongest]))), options)
            steps.append(Step("added", int(data.times[strongest]), p))
    return fit, tuple(steps)


def score_tests(fit: Solution, full: TimeDesign, candidates: list[int]) -> dict[int, ChiSquare]:
    """The test of adding each candidate changepoint, by its position among the times."""
    if not candidates:
        return {}
    found = equations(fit.cells, full.matrix[fit.cells.flat], fit.expected, fit.correlation)
    # With changes in slope as the parameters, a smaller model is a subset of the full one's.
    basis = np.eye(full.size)
    from_changes = np.linalg.inv(full.to_changes)
    for ordinates in full.ordinates:
        basis[np.ix_(ordinates, ordinates)] = from_changes
    score = basis.T @ found.score
    information = basis.T @ found.information @ basis
    present = np.r_[full.ordinates[:, np.isin(full.changepoints, fit.design.changepoints)].ravel(), full.months.ravel()]
    explained = np.linalg.solve(information[np.ix_(present, present)], information[present])
    remaining = fit.dispersion * (information - information[:, present] @ explained)
    added = {point: full.ordinates[:, full.changepoints.index(point)] for point in candidates}
    return {point: quadratic_form(score[new], remaining[np.ix_(new, new)]) for point, new in added.items()}
