"""Model and imputed totals of any set of cells, with their covariance matrices by the delta method.

    Cov(model totals)   = G (dispersion / d) G' + (H - G F) Cov(parameters) (H - G F)'
    Cov(imputed totals) = Cov(model totals) - Cov(model totals of the counted cells) + Cov(sums of the counts)

G and H are the totals' derivatives in the site effects and in the other parameters; d and F are as in `gee`. The model
totals follow section 6.5 of the manual. The imputed totals, and counts that come with their own covariance, follow
Bogaart, van der Loo and Pannekoek (2018), sections 5.2.2 and 5.2.3. Sets of cells are flags of shape
(site, time, month), and covariances are (time, time).
"""

import numpy as np
from scipy import sparse

from bayesmon.counts.classical.design import sum_by
from bayesmon.counts.classical.gee import Solution
from bayesmon.counts.classical.series import Series
from bayesmon.counts.data import Flags, Floats


def time_totals(fit: Solution, chosen: Flags, *, imputed: bool) -> Series:
    """Add up the weighted counts of the chosen cells at each time.

    Parameters
    ----------
    imputed
        Use the counts where there are any, rather than the fitted values throughout.
    """
    data = fit.design.data
    counted = chosen & data.observed & imputed
    values = np.where(counted, data.counts * data.cell_weights, fit.fitted)
    estimate = values.sum(axis=(0, 2), where=chosen)
    if fit.site_covariances is not None:
        return Series(data.times, estimate, _sandwich(fit, chosen & ~counted, counted))
    covariance = _of_fitted(fit, chosen)
    if imputed:
        covariance += _of_counts(fit, counted) - _of_fitted(fit, counted)
    return Series(data.times, estimate, covariance)


def _derivatives(fit: Solution, chosen: Flags) -> tuple[sparse.csr_array, Floats]:
    """G, shape (time, site), and H - G F, shape (time, parameter), for the chosen cells' fitted totals."""
    n_sites, n_times, _ = chosen.shape
    flat = np.flatnonzero(chosen)
    site, time, _ = np.unravel_index(flat, chosen.shape)
    fitted = fit.fitted.ravel()[flat]
    by_site = sparse.csr_array((fitted, (time, site)), shape=(n_times, n_sites))
    by_parameter = sum_by(time, n_times, fitted) @ fit.design.matrix[flat] - by_site @ fit.equations.site_means
    return by_site, by_parameter.toarray()


def _of_fitted(fit: Solution, chosen: Flags) -> Floats:
    """The covariance of the totals of the chosen cells' fitted values (6.26)."""
    by_site, by_parameter = _derivatives(fit, chosen)
    from_sites = by_site.multiply(fit.dispersion / fit.equations.site_information) @ by_site.T
    return from_sites.toarray() + by_parameter @ fit.covariance @ by_parameter.T


def _of_counts(fit: Solution, counted: Flags) -> Floats:
    """The covariance of the weighted sums of the counts themselves, under the working covariance."""
    data = fit.design.data
    spread = np.sqrt((fit.fitted * data.cell_weights).sum(axis=2, where=counted))
    steps = np.abs(data.times[:, None] - data.times) // data.step
    return fit.dispersion * (spread.T @ spread) * fit.correlation**steps


def _sandwich(fit: Solution, modelled: Flags, counted: Flags) -> Floats:
    """The covariance from the sites' given ones.

    A count moves the totals through the parameters, through its site's effect and, if it is `counted`, directly.
    """
    cells = fit.cells
    by_site, by_parameter = _derivatives(fit, modelled)
    derivatives = fit.influence @ by_parameter.T + (by_site.toarray() / fit.equations.site_information).T[cells.site]
    derivatives[np.arange(len(cells.flat)), cells.time] += cells.weights * counted.ravel()[cells.flat]
    return fit.propagate(derivatives)
