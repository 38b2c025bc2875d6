"""TRIM's estimator: Poisson generalised estimating equations (Liang and Zeger 1986), solved by Fisher scoring.

    log(weight * mu[i, t]) = site effect[i] + B[i, t] . parameters
    Cov(count[i, t], count[i, s]) = dispersion * sqrt(mu[i, t] * mu[i, s]) * correlation**|t - s|

With a dispersion of 1 and no correlation that is maximum likelihood. The algorithm and the equations' numbers are
those of the TRIM manual (Pannekoek and van Strien 2005, Appendix A).

Site effects are solved for in closed form and never enter a matrix that is inverted. Arrays by cell hold the observed
cells, site after site, where the inverse of the correlation matrix is tridiagonal. A step therefore takes time and
memory in proportion to the number of counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from bayesmon.counts.classical.design import TimeDesign, sum_by
from bayesmon.counts.classical.options import NotEstimable, TrimOptions
from bayesmon.counts.data import CountData, Flags, Floats
from bayesmon.errors import listing

TOLERANCE = 1e-8
LONGEST_STEP = 2.0
HIGHEST_CORRELATION = 0.999
# Work on this many cells stays in the processor's cache, which keeps the time per site level in large schemes.
BLOCK_CELLS = 60_000


class Cells:
    """Some cells of the grid as vectors, ordered by site and then time."""

    def __init__(self, data: CountData, chosen: Flags) -> None:
        self._data = data
        self._chosen = chosen
        self.flat = np.flatnonzero(chosen)
        self.site, self.time, _ = np.unravel_index(self.flat, chosen.shape)
        self.counts = data.counts.ravel()[self.flat]
        self.weights = data.cell_weights.ravel()[self.flat]
        self.n_sites = len(data.sites)
        # Steps from each cell to the next, or 0 where that belongs to another site.
        self.lags = np.where(np.diff(self.site) == 0, np.diff(data.times[self.time]) // data.step, 0)

    @cached_property
    def blocks(self) -> list[tuple[slice, "Cells"]]:
        """The cells of a few sites at a time, and where they stand among all."""
        data = self._data
        size = max(1, BLOCK_CELLS // self._chosen[0].size)
        blocks = []
        for first in range(0, self.n_sites, size):
            own = slice(first, first + size)
            weights = None if data.weights is None else data.weights[own]
            part = CountData(data.sites[own], data.times, data.counts[own], data.months, weights)
            blocks.append((slice(*np.searchsorted(self.site, [own.start, own.stop])), Cells(part, self._chosen[own])))
        return blocks

    def site_sums(self, values: Floats) -> Floats:
        """Add (cell,) up to (site,)."""
        return np.bincount(self.site, values, self.n_sites).astype(float)

    def whitening(self, correlation: float) -> sparse.csr_array:
        """The bidiagonal L with L'L equal to the inverse of the correlation matrix (6.9)."""
        if correlation == 0:
            return sparse.eye_array(len(self.flat), format="csr")
        link = np.where(self.lags > 0, correlation**self.lags, 0)
        scale = 1 / np.sqrt(1 - link**2)
        return sparse.diags_array([np.r_[1, scale], -link * scale], offsets=[0, -1], format="csr")


@dataclass(frozen=True, eq=False)
class Equations:
    """The estimating equations with the site effects eliminated, for an overdispersion of 1.

    Attributes
    ----------
    score, information
        The quasi-score U*_b (6.14), shape (parameter,), and the information E (6.21), shape (parameter, parameter).
    site_information, site_means
        The information d about each site effect, shape (site,), and the weighted means F of each site's rows of B,
        shape (site, parameter) (6.25).
    """

    score: Floats
    information: Floats
    site_information: Floats
    site_means: sparse.csr_array


def equations(cells: Cells, rows: sparse.csr_array, expected: Floats, correlation: float) -> Equations:
    """The equations at the `expected` counts, (cell,). `rows` is the cells' part of B, (cell, parameter)."""
    parts = (_of_block(block, rows[at], expected[at], correlation) for at, block in cells.blocks)
    score, information, site_information, site_means = zip(*parts, strict=True)
    return Equations(
        np.sum(score, axis=0),
        sum(information[1:], information[0]).toarray(),
        np.concatenate(site_information),
        sparse.vstack(site_means, format="csr"),
    )


def _of_block(
    cells: Cells, rows: sparse.csr_array, expected: Floats, correlation: float
) -> tuple[Floats, sparse.csr_array, Floats, sparse.csr_array]:
    """The fields of `Equations` for some sites: least squares on whitened rows, with each site's column swept out."""
    sd = np.sqrt(expected)
    whiten = cells.whitening(correlation)
    site_column = whiten @ sd
    design = whiten @ rows.multiply(sd[:, None]).tocsr()
    residuals = whiten @ ((cells.counts - expected) / sd)
    site_information = cells.site_sums(site_column**2)
    cross = sum_by(cells.site, cells.n_sites, site_column) @ design
    site_means = cross.multiply(1 / site_information[:, None]).tocsr()
    information = design.T @ design - cross.T @ site_means
    score = design.T @ residuals - site_means.T @ cells.site_sums(site_column * residuals)
    return score, information, site_information, site_means


@dataclass(frozen=True, eq=False)
class Solution:
    """A converged fit.

    Attributes
    ----------
    expected
        The expected count of each observed cell, unweighted.
    dispersion, correlation
        1 and 0 where they were not estimated.
    outliers
        How many residuals a constrained overdispersion left out.
    site_covariances
        The covariance matrix of each site's counts, as (site, time, time), where these replace the model's.
    """

    design: TimeDesign
    cells: Cells
    site_effects: Floats
    parameters: Floats
    expected: Floats
    equations: Equations
    dispersion: float
    correlation: float
    outliers: int
    site_covariances: Floats | None

    @property
    def df(self) -> int:
        return len(self.expected) - self.cells.n_sites - self.design.size

    @cached_property
    def covariance(self) -> Floats:
        """Of the time-related parameters, shape (parameter, parameter): model-based, or a sandwich of given ones."""
        if self.site_covariances is not None:
            return self.propagate(self.influence)
        return self.dispersion * np.linalg.inv(self.equations.information)

    @cached_property
    def influence(self) -> Floats:
        """The derivative of each parameter (columns) to each count (rows), in a maximum likelihood fit."""
        centred = self.design.matrix[self.cells.flat] - self.equations.site_means[self.cells.site]
        return centred @ np.linalg.inv(self.equations.information)

    def propagate(self, derivatives: Floats) -> Floats:
        """The sandwich covariance of some estimates, from their `derivatives` D to the counts, (cell, estimate).

        It is the sum over the sites of D' V D, with each site's V from `site_covariances`.
        """
        assert self.site_covariances is not None
        covariance = np.zeros((derivatives.shape[1],) * 2)
        starts = np.flatnonzero(np.diff(self.cells.site)) + 1
        sites = zip(
            self.site_covariances, np.split(self.cells.time, starts), np.split(derivatives, starts), strict=True
        )
        for given, times, own in sites:
            covariance += own.T @ given[np.ix_(times, times)] @ own
        return covariance

    @cached_property
    def fitted(self) -> Floats:
        """The weighted expected count of every cell of the grid, shape (site, time, month)."""
        effects = (self.design.matrix @ self.parameters).reshape(self.design.data.counts.shape)
        return np.exp(self.site_effects[:, None, None] + effects)


def solve(design: TimeDesign, options: TrimOptions, site_covariances: Floats | None = None) -> Solution:
    """Fit an estimable model to data in which every site has a positive count.

    Each iteration solves for the site effects, takes a scoring step in the other parameters, and updates the moment
    estimate of the correlation.
    """
    cells = Cells(design.data, design.data.observed)
    rows = design.matrix[cells.flat]
    df = len(cells.flat) - cells.n_sites - design.size
    if df < 1 and (options.overdispersion or options.serial_correlation):
        raise NotEstimable(
            f"The model has as many parameters as there are counts ({len(cells.flat)}), which leaves nothing to "
            "estimate overdispersion or serial correlation from."
        )
    parameters = np.zeros(design.size)
    correlation = 0.0
    # Residuals mean little until the likelihood is near its maximum, so the correlation waits for that.
    correlating = False
    for iteration in range(options.max_iterations):
        sizes, expected = _fit_sites(design.data, cells, rows @ parameters, correlation)
        current = equations(cells, rows, expected, correlation)
        step = _scoring_step(current)
        change = np.abs(step).max(initial=0)
        residuals = (cells.counts - expected) / np.sqrt(expected)
        correlating = options.serial_correlation and (correlating or change < 1e-3)
        shift = _correlation(cells, residuals, df) - correlation if correlating else 0.0
        if max(change, abs(shift)) < TOLERANCE:
            break
        # An iteration that has taken this long is usually swinging from side to side.
        damping = 1.0 if iteration < 40 else 0.5
        parameters = parameters + damping * step / max(1, change / LONGEST_STEP)
        correlation += damping * shift
    else:
        raise NotEstimable(
            f"The fit did not converge in {options.max_iterations} iterations: a parameter was still changing by "
            f"{max(change, abs(shift)):.2g}. Raise max_iterations or simplify the model."
        )
    if abs(correlation) > HIGHEST_CORRELATION - 1e-6:
        raise NotEstimable(f"The serial correlation is estimated at {correlation:.0f} or beyond, which is impossible.")
    dispersion, outliers = _dispersion(cells, residuals, df, options) if options.overdispersion else (1.0, 0)
    return Solution(
        design, cells, np.log(sizes), parameters, expected, current, dispersion, correlation, outliers, site_covariances
    )


def _fit_sites(data: CountData, cells: Cells, effects: Floats, correlation: float) -> tuple[Floats, Floats]:
    """The multiplicative site effects that solve (6.17), shape (site,), and the expected counts, shape (cell,).

    `effects`, (cell,), is B times the parameters.
    """
    if np.abs(effects).max() > 200:
        raise NotEstimable("The fit did not converge: the time effects grow without limit.")
    relative = np.exp(effects) / cells.weights
    sd = np.sqrt(relative)
    whiten = cells.whitening(correlation)
    site_column = whiten @ sd
    sizes = cells.site_sums(site_column * (whiten @ (cells.counts / sd))) / cells.site_sums(site_column**2)
    if not (sizes > 0).all():
        sites = listing(data.sites[site] for site in np.flatnonzero(~(sizes > 0)))
        raise NotEstimable(
            f"With a serial correlation of {correlation:.2f}, the expected counts are not positive at site {sites}."
        )
    return sizes, sizes[cells.site] * relative


def _scoring_step(current: Equations) -> Floats:
    """inv(information) @ score, shape (parameter,)."""
    try:
        return linalg.cho_solve(linalg.cho_factor(current.information), current.score)
    except (linalg.LinAlgError, ValueError):
        raise NotEstimable("The fit did not converge: the counts no longer determine every parameter.") from None


def _mean_square(cells: Cells, residuals: Floats, df: int) -> float:
    """The overdispersion of (6.10): the sum of squared Pearson residuals over the degrees of freedom."""
    if residuals @ residuals < 1e-13 * cells.counts.sum():
        raise NotEstimable(
            "The model reproduces every count exactly, which leaves nothing to estimate overdispersion or serial "
            "correlation from."
        )
    return float(residuals @ residuals / df)


def _correlation(cells: Cells, residuals: Floats, df: int) -> float:
    """The serial correlation of (6.11), over successive times that were both counted."""
    products = (residuals[:-1] * residuals[1:])[cells.lags == 1]
    if not products.size:
        raise NotEstimable("No site was counted at two successive times, so serial correlation cannot be estimated.")
    estimate = products.mean() / _mean_square(cells, residuals, df)
    return float(np.clip(estimate, -HIGHEST_CORRELATION, HIGHEST_CORRELATION))


def _dispersion(cells: Cells, residuals: Floats, df: int, options: TrimOptions) -> tuple[float, int]:
    """The overdispersion, and the number of residuals left out of it.

    If it is constrained, squared residuals beyond a chi-square quantile or Tukey's fence are left out, iteratively.
    """
    dispersion = _mean_square(cells, residuals, df)
    limit = options.constrain_overdispersion
    if limit is None:
        return dispersion, 0
    squares = residuals**2
    low, high = np.quantile(squares, [0.25, 0.75])
    outliers = 0
    while True:
        cutoff = dispersion * special.chdtri(1, 1 - limit) if limit < 1 else high + limit * (high - low)
        kept = squares[squares <= cutoff]
        if len(squares) - len(kept) <= outliers:
            return dispersion, outliers
        outliers = len(squares) - len(kept)
        if outliers >= df or kept.sum() < 1e-12 * squares.sum():
            raise NotEstimable(f"constrain_overdispersion={limit:g} leaves too few residuals. Use a higher value.")
        dispersion = float(kept.sum() / (df - outliers))
