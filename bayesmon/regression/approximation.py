"""Normal stand-ins for censored and heavy-tailed measurements, which tell the sampler roughly where the states lie."""

import numpy as np

from bayesmon.regression.states import StateSpace
from bayesmon.regression.structure import STUDENT_DEGREES


def working_data(space: StateSpace) -> tuple[np.ndarray, np.ndarray]:
    """A stand-in for each measurement, and what it is worth beside an ordinary one."""
    sample = space.sample
    detected = np.bincount(sample.step, ~sample.censored)[sample.step] / np.bincount(sample.step)[sample.step]
    worth = np.where(sample.censored, detected, 1.0)
    if space.structure.student:
        worth = worth * (STUDENT_DEGREES + 1) / (STUDENT_DEGREES + 3)
    return sample.response, worth
