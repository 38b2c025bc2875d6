"""The design matrix of TRIM's loglinear models (Pannekoek and van Strien 2005, sections 2.2 and 6.1).

    log mu[i, t, m] = site effect[i] + sum over the cell's terms of (line[term](t) + month effect[term, m])

All three models are linear splines in time: model 1 has no changepoint and model 3 has one at every time. The
parameters are the spline's ordinates at the end of each interval, which keeps the matrix sparse. Slopes and changes in
slope are linear functions of them. Elsewhere in this package, "the manual" and numbered equations are that source's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmon.counts.classical.options import NotEstimable
from bayesmon.counts.data import CountData, Floats, Integers

# The parameters' covariance matrix is dense: this many take half a gigabyte.
MOST_PARAMETERS = 8000


@dataclass(frozen=True, eq=False)
class TimeDesign:
    """Parameters come in one block a term: the constant, then every category but the first of each covariate.

    A block holds an ordinate for each interval, followed by an effect for each month but the first.

    Attributes
    ----------
    changepoints
        Increasing positions in ``data.times``, all before the last.
    """

    data: CountData
    changepoints: tuple[int, ...]

    @cached_property
    def terms(self) -> list[tuple[str, str]]:
        """The covariate and category of each block; both empty for the constant."""
        effects = [(name, label) for name, column in self.data.covariates.items() for label in column.labels[1:]]
        return [("", ""), *effects]

    @property
    def knots(self) -> list[int]:
        """Positions of the ends of the intervals."""
        return [*self.changepoints, len(self.data.times) - 1]

    @property
    def block(self) -> int:
        """The number of parameters of one term."""
        return len(self.changepoints) + self.data.counts.shape[2] - 1

    @property
    def size(self) -> int:
        return len(self.terms) * self.block

    @property
    def ordinates(self) -> Integers:
        """Where the ordinates are in the parameter vector, by term and interval."""
        return np.arange(self.size).reshape(len(self.terms), self.block)[:, : len(self.changepoints)]

    @property
    def months(self) -> Integers:
        """Where the month effects are in the parameter vector, by term and month."""
        return np.arange(self.size).reshape(len(self.terms), self.block)[:, len(self.changepoints) :]

    @cached_property
    def to_times(self) -> Floats:
        """From one term's ordinates to its effect at each time, shape (time, interval)."""
        times = self.data.times
        lines = [np.interp(times, times[self.knots], unit) for unit in np.eye(len(self.knots))]
        return np.column_stack(lines)[:, 1:]

    @cached_property
    def to_slopes(self) -> Floats:
        """From one term's ordinates to its slope in each interval, per unit of time, shape (interval, interval)."""
        lengths = np.diff(self.data.times[self.knots])
        return np.diff(self.to_times[self.knots], axis=0) / lengths[:, None]

    @cached_property
    def to_changes(self) -> Floats:
        """From one term's ordinates to its change in slope at each changepoint, shape (changepoint, interval)."""
        return np.diff(self.to_slopes, axis=0, prepend=0)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The manual's B, shape (cell, parameter), with the cells in the order of ``data.counts.ravel()``."""
        if self.size > MOST_PARAMETERS:
            raise NotEstimable(
                f"This model has {self.size:,} time-related parameters, and at most {MOST_PARAMETERS:,} fit in "
                "memory. Use fewer changepoints or categories, or fit each category alone and combine the strata."
            )
        _, n_times, n_months = self.data.counts.shape
        within = sparse.csr_array(
            np.hstack([np.repeat(self.to_times, n_months, axis=0), np.tile(np.eye(n_months)[:, 1:], (n_times, 1))])
        )
        occasions = n_times * n_months
        cells = np.arange(self.data.counts.size)
        rows = [cells]
        terms = [np.zeros_like(cells)]
        before = 0
        for covariate in self.data.covariates.values():
            codes = covariate.codes.ravel()
            rows.append(np.flatnonzero(codes))
            terms.append(before + codes[rows[-1]])
            before += len(covariate.labels) - 1
        row = np.concatenate(rows)
        term = np.concatenate(terms)
        entries = within[row % occasions].tocoo()
        where = row[entries.row], term[entries.row] * self.block + entries.col
        return sparse.csr_array((entries.data, where), shape=(len(cells), self.size))


def sum_by(labels: Integers, size: int, weights: Floats | None = None) -> sparse.csr_array:
    """The matrix that adds up the weighted rows with each label."""
    values = np.ones(len(labels)) if weights is None else weights
    return sparse.csr_array((values, (labels, np.arange(len(labels)))), shape=(size, len(labels)))
