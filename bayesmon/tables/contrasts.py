"""Labels and months as covariates, shape (row, contrast).

The contrasts are uncorrelated, with a mean of 0 and an SD of 1, over the labels or months that occur. So an intercept
beside them is the plain mean of those, and one prior serves for every coefficient.
"""

import numpy as np

_HARMONICS = 3


def label_contrasts(labels: np.ndarray) -> np.ndarray:
    """For an effect of each label."""
    found, position = np.unique(labels, return_inverse=True)
    return _orthonormal(np.eye(len(found)))[position]


def seasonal_contrasts(months: np.ndarray) -> np.ndarray:
    """For a yearly cycle of three harmonics, which is an effect of each month if there are at most seven."""
    found, position = np.unique(months, return_inverse=True)
    angles = 2 * np.pi * np.outer(found, np.arange(1, _HARMONICS + 1)) / 12
    return _orthonormal(np.hstack([np.cos(angles), np.sin(angles)]))[position]


def _orthonormal(terms: np.ndarray) -> np.ndarray:
    """A basis for the columns of `terms` (level, term) that is orthogonal to a constant, shape (level, contrast).

    It is made by Gram-Schmidt, whose signs and order are the same on every computer, as a saved fit needs.
    """
    found = [np.ones(len(terms))]
    for term in terms.T:
        rest = term - sum(term @ each / len(term) * each for each in found)
        if np.std(rest) > 1e-6:
            found.append(rest / np.std(rest))
    return np.array(found[1:]).reshape(-1, len(terms)).T
