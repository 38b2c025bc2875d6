"""Goodness of fit, Wald tests and the parameterisations of a fit (TRIM manual, section 2.5 and Appendix B).

Wald statistic = (A b)' inv(A Cov(b) A') (A b) ~ chi-square,    for the hypothesis A b = 0 about the parameters b
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmon.counts.classical.gee import Solution
from bayesmon.counts.classical.series import Effect
from bayesmon.counts.data import Floats, Integers
from bayesmon.questions.changes import slope_weights


@dataclass(frozen=True)
class ChiSquare:
    """A statistic that has a chi-square distribution under the null hypothesis."""

    statistic: float
    df: int

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.df, max(self.statistic, 0))) if self.df else np.nan


@dataclass(frozen=True)
class GoodnessOfFit:
    """The p-values and the AIC hold only for independent Poisson counts. The AIC omits a constant."""

    chi_square: ChiSquare
    likelihood_ratio: ChiSquare

    @property
    def aic(self) -> float:
        return self.likelihood_ratio.statistic - 2 * self.likelihood_ratio.df


@dataclass(frozen=True)
class WaldTests:
    """The tests that apply to the model; the others are None or empty.

    Attributes
    ----------
    slope
        Of the one slope of model 2 without changepoints.
    changepoints
        Of the change in slope at each changepoint of model 2.
    deviations
        Of the deviations from a linear trend, in model 3 without covariates.
    covariates
        Of all the effects of each covariate.
    months
        Of all the month effects.
    """

    slope: ChiSquare | None
    changepoints: dict[int, ChiSquare]
    deviations: ChiSquare | None
    covariates: dict[str, ChiSquare]
    months: ChiSquare | None


@dataclass(frozen=True)
class Coefficient:
    """One parameter.

    Attributes
    ----------
    kind
        "slope" from `start` to `end`, "time" effect or "deviation" at `start`, the linear "trend" that the
        deviations are measured from, or the effect of a "month".
    covariate, category
        Empty for the constant, which applies to the first categories. Otherwise the effect adds to the constant.
    """

    kind: str
    covariate: str
    category: str
    effect: Effect
    start: int | None = None
    end: int | None = None
    month: str = ""


def goodness_of_fit(fit: Solution) -> GoodnessOfFit:
    """Pearson's chi-square (2.13) and the likelihood ratio ``2 sum(count * log(count / expected))`` (2.14)."""
    counts = fit.cells.counts
    expected = fit.expected
    pearson = ((counts - expected) ** 2 / expected).sum()
    ratio = 2 * special.xlogy(counts, counts / expected).sum()
    return GoodnessOfFit(ChiSquare(float(pearson), fit.df), ChiSquare(float(ratio), fit.df))


def contrasts(fit: Solution, where: Integers, matrix: Floats | None = None) -> tuple[Floats, Floats]:
    """A b and its covariance, for the parameters b at the positions `where`. `matrix` is A, by default the identity."""
    where = where.ravel()
    estimate = fit.parameters[where]
    covariance = fit.covariance[np.ix_(where, where)]
    return (estimate, covariance) if matrix is None else (matrix @ estimate, matrix @ covariance @ matrix.T)


def effects(fit: Solution, where: Integers, matrix: Floats | None = None) -> list[Effect]:
    """The same as `contrasts`, as an estimate and a standard error each."""
    estimate, covariance = contrasts(fit, where, matrix)
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    return [Effect(float(value), float(se)) for value, se in zip(estimate, errors, strict=True)]


def quadratic_form(vector: Floats, covariance: Floats) -> ChiSquare:
    """The chi-square test that a normal vector has a mean of zero (2.15)."""
    return ChiSquare(float(vector @ np.linalg.solve(covariance, vector)), len(vector))


def changepoint_tests(fit: Solution) -> list[ChiSquare]:
    """Test the change in slope at each changepoint, for all categories together."""
    design = fit.design
    tests = []
    for change in design.to_changes:
        used = np.flatnonzero(change)
        each_term = np.kron(np.eye(len(design.terms)), change[used])
        tests.append(quadratic_form(*contrasts(fit, design.ordinates[:, used], each_term)))
    return tests


def wald_tests(fit: Solution, model: int) -> WaldTests:
    """The tests that apply to model 1, 2 or 3."""
    design = fit.design
    data = fit.design.data
    slope = None
    deviations = None
    changepoints = {}
    if model == 2 and design.changepoints == (0,):
        slope = quadratic_form(*contrasts(fit, design.ordinates[0]))
    elif model == 2:
        changepoints = dict(zip(data.times[list(design.changepoints)].tolist(), changepoint_tests(fit), strict=True))
    elif model == 3 and len(design.terms) == 1 and len(data.times) > 2:
        # No deviation from a line is the same hypothesis as no change in slope, which needs no generalised inverse.
        deviations = quadratic_form(*contrasts(fit, design.ordinates[0], design.to_changes[1:]))
    covariates = {}
    for name in data.covariates:
        own = [covariate == name for covariate, _ in design.terms]
        where = np.hstack([design.ordinates[own], design.months[own]])
        if where.size:
            covariates[name] = quadratic_form(*contrasts(fit, where))
    months = quadratic_form(*contrasts(fit, design.months)) if design.months.size else None
    return WaldTests(slope, changepoints, deviations, covariates, months)


def coefficients(fit: Solution, model: int) -> list[Coefficient]:
    """Every parameterisation of the model, term by term."""
    design = fit.design
    data = fit.design.data
    times = data.times.tolist()
    knots = data.times[design.knots].tolist()
    distance = data.times - data.times.mean()
    to_trend = (slope_weights(data.times) @ design.to_times)[None]
    to_deviations = design.to_times - design.to_times.mean(axis=0) - distance[:, None] * to_trend
    found = []
    for (covariate, category), ordinates, months in zip(design.terms, design.ordinates, design.months, strict=True):
        if model == 2:
            for start, end, effect in zip(knots, knots[1:], effects(fit, ordinates, design.to_slopes), strict=False):
                found.append(Coefficient("slope", covariate, category, effect, start, end))
        if model == 3:
            (trend,) = effects(fit, ordinates, to_trend)
            found.append(Coefficient("trend", covariate, category, trend, times[0], times[-1]))
            for kind, matrix in ("time", design.to_times), ("deviation", to_deviations):
                for time, effect in zip(times, effects(fit, ordinates, matrix), strict=True):
                    found.append(Coefficient(kind, covariate, category, effect, time))
        for month, effect in zip(data.months[1:], effects(fit, months), strict=True):
            found.append(Coefficient("month", covariate, category, effect, month=month))
    return found
