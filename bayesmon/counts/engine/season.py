"""The seasonal curves of `model.season`, by penalised quasi-likelihood and Laplace's method.

Given their sum, the counts of a site in a year depend on the curve alone. So the curves are fitted first, and the sums
then enter the count model with the share of the season that was seen as their effort, as in the two stages of Dennis
and others (2016). The two SDs follow the updates of Schall (1991), and the dispersion is a moment estimate.

The coefficients are those that all years have in common, and each year's own: its shift and the cosines of its shape.
Their precision is an arrowhead matrix, and the years are eliminated first.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bayesmon.counts.data import Floats
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.years import contrasts
from bayesmon.counts.model.block import summing
from bayesmon.counts.model.season import delay, shape_basis
from bayesmon.counts.priors import Priors

_MOST_STEPS = 60
_LONGEST_STEP = 1.5
_SETTLED = 2e-4  # of a month's share
_SDS = ("season_shift_sd", "season_sd")


@dataclass(frozen=True, eq=False)
class Seasons:
    """The normal approximation to the posterior of the curves.

    Attributes
    ----------
    shares
        At the mode, shape (site, time, month).
    common, own
        The coefficients there: the contrasts of `month_effect` and of `month_by_size`, and `season_trend`; and each
        year's own, as (time, coefficient).
    common_basis, own_basis
        What they add to a typical site's log curve, as (time, month, coefficient) and (month, coefficient).
    common_covariance, own_covariance, response
        The covariance of the common ones; that of a year's own given those; and how its own follow them.
    site_phi
        The model's `season_site_phi`: how far a site's season in a year departs from that year's curve.
    """

    shares: Floats
    common: Floats
    own: Floats
    common_basis: Floats
    own_basis: Floats
    common_covariance: Floats
    own_covariance: Floats
    response: Floats
    site_phi: float

    def draw_common(self, size: int, rng: np.random.Generator) -> Floats:
        """Departures of the common coefficients from the mode, as (draw, coefficient)."""
        return rng.standard_normal((size, len(self.common))) @ np.linalg.cholesky(self.common_covariance).T

    def draw_year(self, time: int, common: Floats, rng: np.random.Generator) -> Floats:
        """Departures of one year's log curve from the mode, given those of the common ones, as (draw, month)."""
        noise = rng.standard_normal((len(common), self.own.shape[1]))
        own = common @ self.response[time].T + noise @ np.linalg.cholesky(self.own_covariance[time]).T
        return common @ self.common_basis[time].T + own @ self.own_basis.T


def fit_seasons(design: Design, priors: Priors) -> Seasons:
    """Fisher scoring for the coefficients, alternating with updates of the two SDs, until the curves settle.

        log curve[t] = common_basis[t] @ common + own_basis @ own[t] + the site's size * size_basis @ common

    The shift's column of the bases is the slope of the present common curve, so it is renewed at each step. Each
    year's own coefficients are eliminated by a Schur complement. The shapes are those of `Seasons`.
    """
    cells = _Cells(design)
    times = design.shape[1]
    months = design.data.counts.shape[2]
    cosines = contrasts(months)
    zeros = np.zeros((months, 1))

    # Without site_seasons no site has a size, and the contrasts by size stay at zero.
    by_size = priors["season_contrast"].parameters if design.site_seasons else (0.0, 1.0)
    stated = [priors["month_contrast"].parameters, by_size, priors["season_trend"].parameters]
    prior_mean, prior_sd = np.repeat(stated, [months - 1, months - 1, 1], axis=0).T
    size_basis = np.hstack([0 * cosines, cosines, zeros])
    scales = np.array([priors[name].parameters[0] for name in _SDS])
    kind = np.minimum(np.arange(1 + shape_basis(months).shape[1]), 1)

    common = np.concatenate([cosines.T @ cells.pooled_log_rates, prior_mean[months - 1 :]])
    own = np.zeros((times, len(kind)))
    sds = scales
    for _ in range(_MOST_STEPS):
        delay_curve = delay(cosines @ common[: months - 1], months)
        own_basis = np.column_stack([delay_curve, shape_basis(months)])
        common_basis = np.tile(np.hstack([cosines, 0 * cosines, zeros]), (times, 1, 1))
        common_basis[:, :, -1] = np.outer(design.position, delay_curve)
        logs = common_basis @ common + own @ own_basis.T
        score, information, site_phi = cells.derivatives(logs, size_basis @ common, own_basis * sds[kind])

        # Each moment in the sites' size belongs to one more factor of the size basis.
        with_common = information[0] @ common_basis + information[1] @ size_basis
        with_sizes = information[1] @ common_basis + information[2] @ size_basis
        among_common = (common_basis.mT @ with_common + size_basis.T @ with_sizes).sum(axis=0)
        common_score = np.einsum("tm,tmc->c", score[0], common_basis) + score[1].sum(axis=0) @ size_basis
        common_score -= (common - prior_mean) / prior_sd**2
        own_score = score[0] @ own_basis - own / sds[kind] ** 2
        cross = own_basis.T @ with_common

        # A Newton step
        own_covariance = np.linalg.inv(own_basis.T @ information[0] @ own_basis + np.diag(sds[kind] ** -2))
        response = -own_covariance @ cross
        common_covariance = linalg.inv(among_common + np.diag(prior_sd**-2) + (cross.mT @ response).sum(axis=0))
        common_step = common_covariance @ (common_score + np.einsum("to,toc->c", own_score, response))
        own_step = np.matvec(own_covariance, own_score) + response @ common_step
        move = common_basis @ common_step + own_step @ own_basis.T
        length = min(1.0, _LONGEST_STEP / max(abs(move).max(), 1e-12))
        common = common + length * common_step
        own = own + length * own_step

        variances = own_covariance.diagonal(axis1=1, axis2=2) + np.vecdot(response @ common_covariance, response)
        degrees = np.bincount(kind, (1 - variances / sds[kind] ** 2).sum(axis=0))
        before = sds
        sds = _best_sds(np.bincount(kind, (own**2).sum(axis=0)), degrees, scales)
        if abs(special.softmax(logs, axis=1) * move).max() < _SETTLED and abs(sds / before - 1).max() < 0.01:
            break

    logs = common_basis @ common + own @ own_basis.T + cells.site_sizes[:, None, None] * (size_basis @ common)
    shares = special.softmax(logs, axis=2)
    return Seasons(shares, common, own, common_basis, own_basis, common_covariance, own_covariance, response, site_phi)


def _best_sds(squares: Floats, degrees: Floats, scales: Floats) -> Floats:
    """The mode of each log SD under its half-normal prior, shape (2,).

    `squares` and `degrees` are its coefficients' sum of squares and effective number, and `scales` the priors'.
    """
    return scales * np.sqrt((1 - degrees + np.sqrt((1 - degrees) ** 2 + 4 * squares / scales**2)) / 2).clip(1e-3)


class _Cells:
    """The sites and years in which an animal was seen. The others say nothing of the season."""

    def __init__(self, design: Design) -> None:
        counts, exposure = design.known
        site, self._time = np.nonzero(counts.any(axis=2))
        self._counts = counts[site, self._time]
        self._sums = self._counts.sum(axis=1)
        with np.errstate(divide="ignore"):
            self._offset = np.log(exposure[site, self._time])
        self.site_sizes = design.sizes * design.site_seasons
        self._sizes = self.site_sizes[site]
        self._by_year = summing(self._time, np.arange(len(site)), 1, (design.shape[1], len(site)))
        self.pooled_log_rates = np.log((counts.sum(axis=(0, 1)) + 0.5) / (exposure.sum(axis=(0, 1)) + 0.5))

    def derivatives(self, logs: Floats, by_size: Floats, directions: Floats) -> tuple[Floats, Floats, float]:
        """The quasi-score and information in each year's log curve, times the powers 0, 1 and 2 of the sites' sizes.

        `logs` is (time, month), and `by_size` has one value a month. The dispersion is measured along `directions`,
        (month, direction), in which years differ: a site's own early season then counts as the one error that it is.
        Returns (power, time, month), (power, time, month, month), and the estimate of `season_site_phi`.
        """
        shares = special.softmax(logs[self._time] + self._sizes[:, None] * by_size + self._offset, axis=1)
        residuals = self._counts - self._sums[:, None] * shares
        variances = self._sums * (shares @ (directions**2).sum(axis=1) - ((shares @ directions) ** 2).sum(axis=1))
        phi, site_phi = self._dispersion(((residuals @ directions) ** 2).sum(axis=1), variances)
        weights = 1 / (1 + phi + site_phi * self._sums)

        score = np.empty((3, *logs.shape))
        information = np.empty((3, *logs.shape, logs.shape[1]))
        for power in range(3):
            factor = (weights * self._sizes**power)[:, None]
            expected = factor * self._sums[:, None] * shares
            score[power] = self._by_year @ (factor * residuals)
            for time in range(len(logs)):
                some = self._by_year.indices[self._by_year.indptr[time] : self._by_year.indptr[time + 1]]
                information[power, time] = np.diag(expected[some].sum(axis=0)) - expected[some].T @ shares[some]
        return score, information, float(site_phi)

    def _dispersion(self, squares: Floats, variances: Floats) -> Floats:
        """a and b in a cell's variance over a multinomial's, ``1 + a + b * sum``, by reweighted least squares.

        The arguments are the cells' squared residuals and their multinomial expectations, both (cell,).
        """
        columns = np.column_stack([np.ones(len(squares)), self._sums])
        dispersion = 1 + self._sums
        for _ in range(4):
            weighted = columns.T / (dispersion**2 * self._sums)
            line = np.linalg.lstsq(weighted * variances @ columns, weighted @ (squares - variances))[0].clip(0)
            dispersion = 1 + columns @ line
        return line
