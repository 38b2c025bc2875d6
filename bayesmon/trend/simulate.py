"""Simulated abundance estimates."""

import numpy as np
import pandas as pd

from bayesmon.tables.precision import log_sd

_YEARS = np.arange(25)

SCENARIOS = {
    "stable": np.ones(len(_YEARS)),
    "rapid decline": 0.5 ** np.clip((_YEARS - 9) / 3, 0, 1) * 1.05 ** np.maximum(_YEARS - 12, 0),
    "steady decline": 0.9**_YEARS,
    "steady cycle": 1 + 0.3 * np.sin(2 * np.pi * _YEARS / len(_YEARS)),
}
"""The populations of Anganuzzi (1993), who does not date the rapid decline. Here it runs from year 10 to year 13."""


def simulate_estimates(
    rng: np.random.Generator,
    truth: np.ndarray,
    *,
    cv: float = 0.2,
    stated_cv: float | None = None,
    first_year: int = 2000,
) -> pd.DataFrame:
    """Columns year, estimate and cv: lognormal estimates whose real CV may differ from the one they state."""
    estimate = truth * rng.lognormal(0, log_sd(np.array(cv)), len(truth))
    return pd.DataFrame({"year": first_year + np.arange(len(truth)), "estimate": estimate, "cv": stated_cv or cv})
