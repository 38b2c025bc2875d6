"""A series' row in the scorecard, in the data's units and with the normal range of its control chart.

The values are taken as known, so a slope through them alone would seem certain. The recent trend is therefore a
regression with AR(1) errors, whose SD comes from the scatter about the line and whose correlation is the baseline's:

    slope = w'y + s * sqrt(w'Rw) * Student(n - 2),    w = (t - mean t) / sum((t - mean t)^2),    R[i, j] = rho^|ti - tj|
"""

import numpy as np

from bayesmon.anomaly.report.statements import Findings
from bayesmon.periods import Period
from bayesmon.questions.statement import Chance
from bayesmon.questions.wording import frequency
from bayesmon.report.scorecard import Score, Trend, recent_start

_FEWEST_FOR_A_TREND = 5


def score(found: Findings, rng: np.random.Generator, unit: str) -> Score:
    """A series' row of the scorecard: its last judged year against its limits, and its two trends."""
    judged = found.judged
    series = found.series
    last = found.latest
    values, lower, upper = (found.data.natural(series, each) for each in (series.typical, judged.lower, judged.upper))
    standing = "low" if judged.low[last] else "high"

    recent = series.times >= recent_start(series.times)
    differences = found.departures * found.draws["baseline_sd"][:, None]
    rho = found.draws.get("rho", np.zeros(len(differences)))
    recent_trend = None
    if recent.sum() >= _FEWEST_FOR_A_TREND:
        recent_trend = _trend(
            found, series.times[recent], slopes(series.times[recent], differences[:, recent], rho, rng)
        )
    return Score(
        group=series.name,
        time=float(series.times[last]),
        latest=float(values[last]),
        unit=unit,
        normal=[float(lower[last]), float(upper[last])],
        reference=str(found.data.baseline),
        standing=standing if judged.flagged[last] else "normal",
        basis=f"{frequency(judged.tail[last])} normal years lie as far out",
        recent=recent_trend,
        long_term=_trend(found, series.times, found.draws["slope"]) if series.followed else None,
        times=series.times.tolist(),
        values=values.tolist(),
    )


def slopes(times: np.ndarray, values: np.ndarray, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of the slope behind `values` as (draw, time), given each draw's correlation from year to year."""
    centred = times - times.mean()
    weights = centred / (centred @ centred)
    residual_maker = np.eye(len(times)) - 1 / len(times) - np.outer(centred, weights)
    correlation = rho[:, None, None] ** abs(times[:, None] - times)
    # Correlated errors scatter less about their own line than their variance would have it.
    variance = ((values @ residual_maker) ** 2).sum(axis=1) / (residual_maker * correlation).sum(axis=(1, 2))
    error = np.sqrt(variance * (weights @ correlation @ weights))
    return values @ weights + error * rng.standard_t(len(times) - 2, len(values))


def _trend(found: Findings, times: np.ndarray, slope: np.ndarray) -> Trend:
    """From draws of a slope on the working scale."""
    sizes = found.data.change(slope)
    years = str(Period.of((times[0], times[-1])))
    return Trend(years, *found.departure.summary(sizes), Chance.of(slope < 0).probability, found.data.log)
