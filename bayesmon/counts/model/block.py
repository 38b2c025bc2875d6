"""Some draws of everything in the model, whichever engine made them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.years import contrasts
from bayesmon.counts.model.effects import OVER_MONTHS, SharedEffects
from bayesmon.counts.model.equations import LARGEST_LOG, buffered_log_mean

_BLOCK = 2_800_000  # larger arrays are asked of the operating system afresh each time, which is slow
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Block:
    """The draws run along the last axis of each array.

    Attributes
    ----------
    quality
        Shape (site, time, draw), before months, observers and covariates of visits. The fast engine's is single
        precision, and lies in memory as `cells` does.
    coefficients
        Those of the shared effects, shape (coefficient, draw).
    parameters
        The hyperparameters by name, and `observer_effect` if the model has it.
    """

    shared: SharedEffects
    quality: Floats
    coefficients: Floats
    parameters: Mapping[str, Floats | float]

    def __getitem__(self, name: str) -> Floats:
        """A hyperparameter, shape (draw,), or the value that it has when the model lacks it."""
        fixed = (self.shared.design.power or 1.0) if name == "power" else 0.0
        return np.ones(self.size) * self.parameters.get(name, fixed)

    @property
    def size(self) -> int:
        return self.quality.shape[-1]

    @property
    def observer_effects(self) -> Floats:
        """Shape (observer, draw), in a model that has them."""
        return np.asarray(self.parameters["observer_effect"])

    @property
    def cells(self) -> Floats:
        """The qualities as the compiled loops take them: (draw, time, site), in single precision."""
        return np.ascontiguousarray(self.quality.T, np.float32)

    @cached_property
    def rows(self) -> Floats:
        """The values of the rows of `SharedEffects`, shape (row, draw)."""
        return self.shared.matrix @ self.coefficients

    @property
    def surface(self) -> Floats:
        """The intercept and the year and group effects, shape (node, draw)."""
        return self.rows[: self.shared.design.node_count]

    @property
    def size_courses(self) -> Floats:
        """The courses of the size effect, as (pattern, time, draw)."""
        return self.shared.size_courses(self.rows)

    @cached_property
    def spread(self) -> Floats:
        """The factor on the differences among sites, shape (time, draw)."""
        return self.shared.design.spread(self["spread_change"])

    @cached_property
    def trends(self) -> Floats:
        """What the map and the region add to each site's change a year, shape (site, draw)."""
        local = self.shared.of_sites(self.rows)
        return np.ascontiguousarray(local[:, 1]) if local.shape[1] > 1 else np.zeros((len(local), self.size))

    @cached_property
    def months(self) -> Floats:
        """The effect of each month, and its change with a site's size, as (2, month, draw). Zeros without months."""
        basis = contrasts(self.shared.design.months)
        columns = self.shared.columns
        none = np.zeros((len(basis), self.size))
        return np.array([basis @ self.coefficients[columns[name]] if name in columns else none for name in OVER_MONTHS])

    def log_means(self, quality: Floats, draws: Integers | slice = _ALL) -> Floats:
        """The inverse link, for qualities as (..., draw)."""
        return np.minimum(buffered_log_mean(quality, self["buffering"][draws], self.shared.design.knee), LARGEST_LOG)

    def qualities_of_visits(self, visits: Integers | slice = _ALL, draws: Integers | slice = _ALL) -> Floats:
        """The cells' qualities plus the effects of months, covariates and observers, shape (visit, draw)."""
        design = self.shared.design
        cells = self.quality.T[draws].reshape(-1, design.nodes.size)
        found = cells.take(design.cell_by_time[visits], axis=1).T
        if design.conditions.size:
            found += (self.shared.of_conditions(self.rows[:, draws]).T @ design.conditions[visits].T).T
        if design.data.observers is not None:
            who = design.data.observers.codes[design.visits][visits]
            found += self.observer_effects.T[draws].take(who, axis=1).T
        return found

    def at_visits(self, visits: Integers | slice = _ALL, draws: Integers | slice = _ALL) -> Floats:
        """The log of each visit's expected count, with its offset, shape (visit, draw)."""
        qualities = self.qualities_of_visits(visits, draws).astype(float)
        return self.log_means(qualities, draws) + self.shared.design.offset[visits, None]


def joined(blocks: Sequence[Block], cells: Floats) -> Block:
    """The blocks end to end. `cells` holds their qualities already."""
    first = blocks[0]
    parameters = {name: np.hstack([block[name] for block in blocks]) for name in first.parameters}
    return Block(first.shared, cells.T, np.hstack([block.coefficients for block in blocks]), parameters)


def block_sizes(design: Design, draws: int, room: float = 1.0) -> list[int]:
    """Split draws evenly into blocks of bounded memory. `room` is less where a block's arrays are copied often."""
    values = max(design.nodes.size, len(design.counts))
    blocks = min(draws, int(np.ceil(draws * values / (room * _BLOCK))))
    return np.diff(np.linspace(0, draws, blocks + 1).round().astype(int)).tolist()


def summing(rows: Integers, columns: Integers, values: Floats | float, shape: tuple[int, int]) -> sparse.csr_array:
    """The sparse matrix with these entries. With a label as each column's row, it adds up weighted values by label."""
    return sparse.csr_array((np.broadcast_to(values, rows.shape).astype(float), (rows, columns)), shape=shape)
