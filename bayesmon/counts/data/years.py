"""Year effects in their spectral form: each term is a fixed basis times independent normal coefficients.

    walk:    year[t] = year_slope * t + a first-order random walk with steps of SD year_sd
    smooth:  year[t] = year_slope * t + a second-order random walk of SD smooth_sd + noise of SD year_sd
    linear:  a slope between each pair of changepoints;    free:  an independent effect for each year

A basis is the eigenvectors of the walk's precision matrix over the square roots of their eigenvalues, without its null
space (Rue and Held 2005, chapter 3). So it is (time, coefficient), and its columns sum to zero.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmon.counts.data import Floats, Integers

type YearModel = Literal["walk", "free", "linear", "none", "smooth"]


@dataclass(frozen=True, eq=False)
class Term:
    """An effect ``basis @ coefficients`` over time, whose columns sum to zero.

    Attributes
    ----------
    name
        The name of the coefficients, and of their prior if they have no ``scale``.
    basis
        Shape (time, coefficient).
    scale
        The name of the estimated SD of the coefficients, which are then normal around zero.
    """

    name: str
    basis: Floats
    scale: str | None = None


def contrasts(size: int) -> Floats:
    """The orthonormal discrete cosine basis without its constant, (size, size - 1): a random walk's eigenvectors."""
    return np.sqrt(2 / size) * np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(1, size)) / size)


def year_terms(model: YearModel, times: Integers, changepoints: tuple[int, ...] = ()) -> tuple[Term, ...]:
    """The terms that add up to the year effect that all sites share."""
    size = len(times)
    slope = Term("year_slope", segments(times, changepoints))
    match model:
        case "walk":
            return slope, Term("year_walk", walk_basis(size), "year_sd")
        case "smooth":
            noise = Term("year_noise", contrasts(size), "year_sd")
            return slope, Term("year_smooth", _curves(size), "smooth_sd"), noise
        case "linear":
            return (slope,)
        case "free":
            return (Term("year_contrast", contrasts(size)),)
        case "none":
            return ()


def group_basis(model: YearModel, times: Integers, changepoints: tuple[int, ...] = ()) -> Floats:
    """How a category may depart from the shared year effect: by its own slopes, by a random walk, or not at all."""
    if model == "none":
        return np.empty((len(times), 0))
    return segments(times, changepoints) if model == "linear" else walk_basis(len(times))


def walk_basis(size: int) -> Floats:
    """Takes standard normals to a random walk with unit steps, less its mean. Shape (size, size - 1)."""
    return contrasts(size) / np.sqrt(2 - 2 * np.cos(np.pi * np.arange(1, size) / size))


def _curves(size: int) -> Floats:
    """Takes standard normals to a series with them as second differences, less its straight line: (size, size - 2)."""
    _, lengths, directions = np.linalg.svd(np.diff(np.eye(size), 2, axis=0), full_matrices=False)
    return directions.T / lengths


def segments(times: Integers, changepoints: tuple[int, ...]) -> Floats:
    """The years spent in each segment up to each time, less their mean, shape (time, segment).

    As in TRIM, the trend is flat before the first changepoint.
    """
    edges = np.array([*(changepoints or times[:1]), times[-1]])
    elapsed = np.clip(times[:, None], edges[:-1], edges[1:]).astype(float)
    return elapsed - elapsed.mean(axis=0)
