"""How often the status rule passes a station whose level lies exactly at the threshold.

    python -m studies.status_at_threshold

Each simulated station has 10 specimens a year, with SDs of 0.25 between years and 0.4 within them. With equal numbers
the mixed model has a closed form in the yearly means, which makes 20,000 stations cheap. The first few are checked
against `assess`.
"""

import numpy as np
from scipy import stats

from bayesmon.advice.mixed_model import Measurements
from bayesmon.advice.ospar import assess, spline_basis

SPECIMENS = 10
MOST_DEGREES = {4: 0, 6: 1, 8: 2, 10: 3, 15: 4, 25: 4}


def upper_limits(logs: np.ndarray) -> np.ndarray:
    """The limit of each station. `logs` has shape (station, year, specimen)."""
    years = np.arange(logs.shape[1])
    means = logs.mean(axis=2)
    within = SPECIMENS * logs.var(axis=2).sum(axis=1)
    freedom = len(years) * (SPECIMENS - 1)
    limits = []
    criteria = []
    for degrees in range(MOST_DEGREES[len(years)] + 1):
        design = spline_basis(years, years, degrees)
        hat = design @ np.linalg.pinv(design)
        between = SPECIMENS * ((means - means @ hat) ** 2).sum(axis=1)
        # The variance between years cannot be negative. Where it would be, the two sums of squares are pooled.
        pooled = (within + between) / (len(years) * SPECIMENS)
        variance = np.maximum(between / len(years), pooled)
        deviance = len(years) * np.log(variance) + freedom * np.log(np.minimum(within / freedom, pooled))
        criteria.append(deviance + 2 * (degrees + 3) * len(years) / (len(years) - degrees - 3))
        error = np.sqrt(variance / SPECIMENS * hat[-1, -1])
        limits.append(means @ hat[-1] + stats.t.ppf(0.95, len(years) - degrees - 1) * error)
    chosen = np.clip(np.argmin(criteria, axis=0), min(1, len(limits) - 1), None)
    return np.choose(chosen, limits)


def main() -> None:
    rng = np.random.default_rng(1)
    for years in MOST_DEGREES:
        logs = rng.normal(0, 0.25, (20_000, years, 1)) + rng.normal(0, 0.4, (20_000, years, SPECIMENS))
        limits = upper_limits(logs)
        year = np.repeat(np.arange(years), SPECIMENS)
        for station, limit in zip(logs[:8], limits, strict=False):
            data = Measurements(year, station.ravel(), np.zeros(len(year), bool), np.zeros(len(year)))
            np.testing.assert_allclose(assess(data, years - 1).limit, limit, atol=1e-4)
        print(f"{years} years: {(limits < 0).mean():.1%} pass")


if __name__ == "__main__":
    main()
