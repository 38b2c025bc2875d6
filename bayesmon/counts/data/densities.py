"""Values that are not whole numbers, such as densities or means of several visits.

They are counted in a unit so small that rounding to it loses nothing, and that Poisson noise is well below the noise
in the data. `phi` then takes up the rest, and the variance is proportional to the mean, as in TRIM.
"""

import numpy as np

from bayesmon.counts.data import CountData

_FEW_FRACTIONS = 0.1
_HARMLESS_CHANGE = 0.01
_UNITS_IN_A_SMALL_VALUE = 2
_DISPERSION = 10
_MOST_UNITS = 1e5


def counting_unit(data: CountData) -> float:
    """The value that stands for one animal: 1 for counts, also if a few are fractions whose rounding is harmless.

    Otherwise it is the smaller of half the positive values' 5% quantile and a tenth of their variance-to-mean ratio,
    which is estimated from each site's successive values.
    """
    counts = data.sums
    positive = counts[counts > 0]
    fractions = abs(positive - np.rint(positive)) > 1e-9 * positive
    changes = np.nansum(abs(np.rint(counts) - counts), axis=(0, 2))
    harmless = (changes <= _HARMLESS_CHANGE * np.nansum(counts, axis=(0, 2))).all()
    if not fractions.any() or (fractions.mean() < _FEW_FRACTIONS and harmless):
        return 1.0
    site = np.nonzero(data.observed)[0]
    values = counts[data.observed]
    successive = site[1:] == site[:-1]
    sums = (values[1:] + values[:-1])[successive].sum()
    dispersion = np.sum(np.diff(values)[successive] ** 2) / sums if sums else np.inf
    unit = min(np.quantile(positive, 0.05) / _UNITS_IN_A_SMALL_VALUE, dispersion / _DISPERSION)
    return float(max(unit, positive.mean() / _MOST_UNITS))
