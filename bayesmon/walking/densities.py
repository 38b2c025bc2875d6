"""The density of a measurement about its mean: normal or Student-t, or a tail probability where it is censored."""

import numpy as np
from scipy import special

from bayesmon.core.priors import STUDENT_DEGREES


def standard_log_density(z: np.ndarray, side: np.ndarray, student: bool) -> np.ndarray:
    """Of errors over their scale, (measurement, draw). For a censored one, the log chance of lying on its side of z."""
    censored = side != 0
    inward = -side[censored, None] * z[censored]
    if student:
        density = np.log(3 / 8) - 2.5 * np.log1p(z**2 / STUDENT_DEGREES)  # for 4 degrees of freedom
        density[censored] = np.log(special.stdtr(STUDENT_DEGREES, inward))
    else:
        density = -(z**2 + np.log(2 * np.pi)) / 2
        density[censored] = special.log_ndtr(inward)
    return density


def log_density(errors: np.ndarray, scale: np.ndarray, side: np.ndarray, student: bool) -> np.ndarray:
    """The same for errors in their own units."""
    return standard_log_density(errors / scale, side, student) - (side == 0)[:, None] * np.log(scale)
