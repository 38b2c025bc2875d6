"""The default priors. All are on the log scale or in years, so the estimates' units do not matter."""

import numpy as np

from bayesmon.core.priors import Prior, PriorSlot

AMPLITUDE = PriorSlot(Prior("HalfNormal", 0.5), "SD of log abundance around its straight line")
AMPLITUDE_BESIDE_TERMS = PriorSlot(Prior("HalfNormal", 1.5), AMPLITUDE.meaning)
"""As wide as the prior of a driver or an intervention, which would otherwise be preferred for any large change."""
EXTRA_SD = PriorSlot(Prior("HalfNormal", 0.5), "SD of year-to-year log error beyond the stated precision")
ERROR_SD = PriorSlot(Prior("HalfNormal", 1), "SD of an estimate's error on the log scale, about its CV")
DRIFT = PriorSlot(Prior("Normal", 0, 0.1), "Long-run change of log abundance in a year", families=("Normal",))
STEP_SIZE = PriorSlot(
    Prior("Normal", 0, 0.7), "Change of log abundance in a sudden step: 0.7 halves or doubles it", families=("Normal",)
)
LEVEL = PriorSlot(
    Prior("Normal", 0, 2),
    "Log of the straight line at the estimates' mean date, relative to their geometric mean",
    families=("Normal",),
    varied=False,
)
_LEAST_SPREAD = 0.5


def length_scale(times: np.ndarray) -> PriorSlot:
    """Lognormal, with 95% between twice the mean spacing and twice the span.

    Shorter fluctuations cannot be told from error, nor longer ones from the straight line.
    """
    span = float(np.ptp(times))
    shortest = np.log(2 * span / (len(times) - 1))
    longest = np.log(2 * span)
    mu = (shortest + longest) / 2
    sigma = max((longest - shortest) / (2 * 1.96), _LEAST_SPREAD)
    median, lower, upper = np.exp(mu + 1.96 * sigma * np.array([0, -1, 1]))
    meaning = f"Years that a swing away from the line lasts; by default {median:.3g} ({lower:.3g} to {upper:.3g})"
    return PriorSlot(Prior("LogNormal", round(mu, 3), round(sigma, 3)), meaning)
