"""The assessment of one contaminant series by OSPAR, HELCOM and AMAP, which their program harsat carries out.

    log concentration = f(year) + year effect + sample error + analytical error

With N years of data, of which M have a value that is not censored, f is

    M of 2 to 4 (and N of 3 or more)    a mean
    M of 5 or 6                         a line
    M of 7, 10 or 15 and more           a line, or a spline on up to 2, 3 or 4 degrees of freedom, by AICc

and stays level after the last of those M years. Limits use Student's t on M less the coefficients of f. The source is
OSPAR's "Assessment methodology for contaminants in biota" and "Treatment of less-than measurements".
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesmon.advice.mixed_model import Measurements, MixedModel, fit_mixed_model

REPORTING_YEARS = 6
TREND_YEARS = 20
_YEARS_FOR_DEGREES = (5, 7, 10, 15)
"""The fewest years with a measured value for a line, and for splines on 2, 3 and 4 degrees of freedom."""


@dataclass(frozen=True)
class Assessment:
    """The results, on the log scale. NaN stands for none.

    Attributes
    ----------
    model
        "mean", "line" or "smooth curve".
    first
        The first year that was fitted.
    level, limit
        f in the last year, and its one-sided upper 95% confidence limit.
    trend, trend_se
        The change in f a year, from the start to the end of the last 20 years.
    degrees_of_freedom
        Of the t distribution.
    """

    model: str = ""
    first: float = math.nan
    level: float = math.nan
    limit: float = math.nan
    trend: float = math.nan
    trend_se: float = math.nan
    degrees_of_freedom: float = math.nan


def assess(data: Measurements, assessment_year: int) -> Assessment:
    """Assess a series as part of a programme whose last year is given. Too few measured years give no model."""
    from scipy.special import stdtrit

    data = data.since(_first_year(data, assessment_year))
    measured = data.measured_years
    if len(data.years) < 3 or len(measured) < 2:
        return Assessment()
    knots = np.minimum(data.years, measured[-1])
    most_degrees = int(np.searchsorted(_YEARS_FOR_DEGREES, len(measured), side="right"))
    candidates = range(most_degrees + 1) if most_degrees > 1 else [most_degrees]
    models = {degrees: fit_mixed_model(data, spline_basis(knots, knots, degrees)) for degrees in candidates}
    # The mean competes with the curves, but a line stands in for it if it wins.
    degrees = most_degrees
    if most_degrees > 1:
        degrees = max(1, min(models, key=lambda each: _aicc(models[each], len(measured))))
    model = models[degrees]

    def estimate(weights: np.ndarray) -> tuple[float, float]:
        return float(weights @ model.coefficients), math.sqrt(weights @ model.covariance @ weights)

    start = max(assessment_year - TREND_YEARS + 1, data.years[0])
    at_start, at_end = spline_basis(np.array([start, measured[-1]]), knots, degrees)
    level, level_se = estimate(at_end)
    trend = (math.nan, math.nan)
    if (measured >= start).sum() >= _YEARS_FOR_DEGREES[0]:
        trend = estimate((at_end - at_start) / (data.years[-1] - start))
    freedom = len(measured) - len(model.coefficients)
    name = ("mean", "line", "smooth curve")[min(degrees, 2)]
    return Assessment(name, float(data.years[0]), level, level + stdtrit(freedom, 0.95) * level_se, *trend, freedom)


def spline_basis(times: np.ndarray, knots: np.ndarray, degrees: int) -> np.ndarray:
    """A thin plate regression spline without a penalty (Wood 2003), as (time, degrees + 1).

    No degrees of freedom give a constant, and one a line. The further columns come from the leading eigenvectors of
    |knot - knot|^3, in the combinations that are orthogonal to a line. Each has a root mean square of 1 at the knots.
    """
    from scipy.linalg import null_space

    knots = np.unique(knots)
    points = np.append(knots, times) - knots.mean()
    basis = np.vander(points, min(degrees + 1, 2), increasing=True)
    if degrees > 1:
        cubes = abs(points[:, None] - points[: len(knots)]) ** 3
        values, vectors = np.linalg.eigh(cubes[: len(knots)])
        leading = vectors[:, np.argsort(-abs(values))[: degrees + 1]]
        basis = np.hstack([basis, cubes @ leading @ null_space(basis[: len(knots)].T @ leading)])
    triangle = np.linalg.qr(basis[: len(knots)], mode="r")
    return np.sqrt(len(knots)) * basis[len(knots) :] @ np.linalg.inv(triangle)


def _first_year(data: Measurements, assessment_year: int) -> float:
    """Early years are dropped: those before a reporting period without data, and those that are mostly censored."""
    period = (assessment_year - data.years) // REPORTING_YEARS
    after_gap = np.flatnonzero(np.diff(period) < -1) + 1
    years = data.years[after_gap[-1] :] if len(after_gap) else data.years
    measured = np.isin(years, data.measured_years)
    while measured.any() and measured.mean() < 0.5:
        years = years[1:]
        measured = measured[1:]
    return float(years[measured][0] if measured.sum() >= _YEARS_FOR_DEGREES[0] else years[0])


def _aicc(model: MixedModel, years: int) -> float:
    """Akaike's criterion with the small-sample correction, deviance + 2 k n / (n - p - 2), for p coefficients.

    k counts the SDs too. n is the number of measured years, against which only the SD between years counts.
    """
    coefficients = len(model.coefficients)
    return model.deviance + 2 * (coefficients + len(model.sds)) * years / (years - coefficients - 2)
