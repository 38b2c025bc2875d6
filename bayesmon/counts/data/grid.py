"""Where each row of a table belongs on the grid of sites, times and months."""

import numpy as np
import pandas as pd

from bayesmon import limits
from bayesmon.counts.data import Flags, Floats, Integers
from bayesmon.errors import listing
from bayesmon.tables import Columns


class Grid:
    """The smallest regular grid that holds every count, so that empty rows and absent rows come to the same thing.

    Parameters
    ----------
    sites, months
        For each row of the table: its site label, and its month as codes with their labels.
    times, counts
        As (row, column): one column for a long table, and one for each year of a wide one.
    keep_empty
        Keep exactly the sites and times that are listed, counted or not, as TRIM does with its data files.
    """

    def __init__(
        self,
        columns: Columns,
        sites: np.ndarray,
        times: Integers,
        months: tuple[Integers, tuple[str, ...]] | None,
        counts: Floats,
        *,
        keep_empty: bool = False,
    ) -> None:
        self.columns = columns
        counted = ~np.isnan(counts)
        self.counted_rows: Flags = counted.any(axis=1)
        site, names = pd.factorize(sites)
        if keep_empty:
            self.times = np.unique(times)
            self.sites = tuple(names)
        else:
            self.times = self._regular_times(np.unique(times[counted]), np.unique(times))
            site, self.sites = self._counted_only("sites", site, names)
        self.site_of_row: Integers = site  # -1 for a site that was never counted
        self.months: tuple[str, ...]
        month, self.months = self._counted_only("months", *months) if months else (np.zeros_like(site), ())
        self.shape = (len(self.sites), len(self.times), len(self.months) or 1)
        limits.refuse_above(
            limits.SITE_YEARS,
            np.prod(self.shape, dtype=float),
            f"{columns.table.name}: the sites, times and months make {{}} combinations",
            "Check that the right columns were chosen, or split the data.",
        )
        self._rows, column = np.nonzero(np.isin(times, self.times) & ((site >= 0) & (month >= 0))[:, None])
        # Of several rows in one cell, `place` keeps the last, so those with a count go last.
        order = np.argsort(counted[self._rows, column], kind="stable")
        self._rows = self._rows[order]
        column = column[order]
        self._cells = site[self._rows], np.searchsorted(self.times, times[self._rows, column]), month[self._rows]
        self._counted = counted[self._rows, column]
        self.replicates = self._summed(np.ones(len(order)))
        self.counts = self._summed(counts[self._rows, column]) / np.where(self.replicates, self.replicates, np.nan)

    def require(self, column: str, empty: Flags) -> None:
        """Refuse rows that have a count but lack this column's value."""
        remedy = "Fill it in, or leave the count empty too."
        self.columns.reject(empty & self.counted_rows, column, "there is a count, but this value is missing", remedy)
        self.columns.stop()

    def place(self, values: np.ndarray) -> Floats:
        """Put a value from each row into its cells. Other cells are NaN."""
        placed = np.full(self.shape, np.nan)
        placed[self._cells] = values[self._rows]
        return placed

    def averaged(self, values: Floats) -> Floats:
        """Like `place`, with the mean where a cell has several counts."""
        means = self._summed(values[self._rows]) / np.maximum(self.replicates, 1)
        return np.where(self.replicates > 1, means, self.place(values))

    def _summed(self, values: Floats) -> Floats:
        """Add up a value for each placed entry, over those with a count."""
        cells = np.ravel_multi_index(self._cells, self.shape)[self._counted]
        return np.bincount(cells, values[self._counted], np.prod(self.shape)).reshape(self.shape)

    def take_absent_rows_for_zeros(self) -> None:
        """Only in the years, and months, in which something was counted."""
        absent = np.isnan(self.place(np.ones(len(self.counted_rows)))) & ~np.isnan(self.counts).all(axis=0)
        self.counts[absent] = 0
        self.columns.note(
            f"As asked, {absent.sum():,} absent rows were taken as counts of 0: every site is taken to have been "
            "visited whenever any was. Rows with an empty count are still gaps."
        )

    def filled(self, column: str, values: Floats) -> Floats:
        """Like `place`, with each site's last known value in the gaps, and its first before that."""
        by_site = pd.DataFrame(self.place(values).reshape(len(self.sites), -1).T)
        guessed = (by_site.min() < by_site.max()) & by_site.isna().any()
        if guessed.any():
            self.columns.note(
                f"Column {column!r} changes over time but has gaps at site "
                f"{listing(np.array(self.sites)[guessed.to_numpy()], most=5)}. The site's previous value was used "
                "there, or its first. To choose otherwise, give those rows with an empty count."
            )
        return np.asarray(by_site.ffill().bfill().to_numpy().T.reshape(self.shape))

    def _regular_times(self, surveyed: Integers, listed: Integers) -> Integers:
        """Evenly spaced years from the first count to the last, at the greatest common divisor of the gaps."""
        if len(surveyed) < 2:
            found = f"all counts are from {surveyed[0]}" if len(surveyed) else "there are no counts"
            self.columns.stop(f"{found}. A trend needs counts from two years or more.")
        step = np.gcd.reduce(np.diff(surveyed))
        times = np.arange(surveyed[0], surveyed[-1] + 1, step)
        if step > 1:
            self.columns.note(
                f"The surveys are {step} years apart. Slopes are per year; serial correlation is from survey to survey."
            )
        if (outside := listed[(listed < times[0]) | (listed > times[-1])]).size:
            self.columns.note(f"Years before the first count or after the last were left out: {listing(outside)}.")
        if (unsurveyed := np.setdiff1d(times, surveyed)).size:
            self.columns.note(f"Nothing was counted in {listing(unsurveyed)}.")
        return times

    def _counted_only(
        self, what: str, codes: Integers, labels: np.ndarray | tuple[str, ...]
    ) -> tuple[Integers, tuple[str, ...]]:
        """Renumber the labels that have a count; the others get -1."""
        names = np.array(labels, dtype=object)
        keep = np.bincount(codes[self.counted_rows], minlength=len(names)) > 0
        if not keep.all():
            self.columns.note(f"These {what} were never counted and are left out: {listing(names[~keep], most=5)}.")
        return np.where(keep, np.cumsum(keep) - 1, -1)[codes], tuple(names[keep])
