"""The effects that sites share, as a linear model whose design matrix is kept in factors.

    rows = matrix @ coefficients,    coefficients ~ independent normals
    shared quality of a visit = rows[its node] + its loadings . local[its site] + the size effect at its cell
    local[i, a] = sum over the features f of local value a of features[i, f] * rows[f]

The rows are, in order: the nodes (each stratum in each year); the slopes on features of the sites; and the courses of
the size effect (each pattern in each year). A site's local values are its mean level, its trend where trends vary over
the map, and the effect of each column that describes a visit. The whole (visit, coefficient) matrix X is never formed:
`at_visits` multiplies by it, `gradient` by its transpose, and `precision` gives X' A X.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.data.design import Design
from bayesmon.counts.data.sizes import row_products
from bayesmon.counts.data.years import contrasts, group_basis, walk_basis
from bayesmon.counts.model.equations import Array
from bayesmon.errors import InputError

MOST_NODES = 3000
_MANY_STRATA = 15
LEVEL = 0
TREND = 1

type Draws = dict[str, tuple[tuple[str, ...], Floats]]
"""Variables by name: their dimensions after the first, and values whose first axis is the draw."""

_DIMENSIONS = {"intercept": (), "site_timing": ("timing",), "site_coefficient": ("site_covariate",)}
_DIMENSIONS |= {"year_slope": ("segment",), "year_contrast": ("year_cosine",), "group_level": ("group_contrast",)}
_DIMENSIONS |= {"month_contrast": ("month_cosine",), "visit_coefficient": ("visit_covariate",), "first_year_effect": ()}
_DIMENSIONS |= {"season_contrast": ("month_cosine",), "size_slope": ("size_pattern",), "term_coefficient": ("term",)}
OVER_MONTHS = {"month_contrast": "month_effect", "season_contrast": "month_by_size"}
"""Coefficients, and the effects of each month that they stand for."""


@dataclass(frozen=True, eq=False)
class Effect:
    """Coefficients, and what they add to each group's course over time or to each site's local values.

    Attributes
    ----------
    name
        The name of the coefficients, and of their prior if they have no `scale`.
    course
        Shape (group, time, coefficient).
    scale, element
        The estimated SD of the coefficients, and which element of it if it is a vector.
    features, local
        Shape (site, coefficient), and the local value that they add to: one for all, or one each.
    spatial
        Whether the SDs are further multiplied by `Places.weights`.
    by_size
        What they add to the courses of the size effect, shape (pattern, time, coefficient).
    """

    name: str
    size: int
    course: Floats | None = None
    scale: str | None = None
    element: int | None = None
    features: Floats | None = None
    local: int | Integers = LEVEL
    spatial: bool = False
    by_size: Floats | None = None

    @property
    def dims(self) -> tuple[str, ...]:
        return _DIMENSIONS[self.name]


class CellPrecision(NamedTuple):
    """The precisions among each site's cells, added up over the sites for the nodes and the uncentred size effect.

    The first three are (node, node), (size row, size row) and (size row, node). `row_sums` is (site, time).
    """

    nodes: Floats
    sizes: Floats
    sizes_with_nodes: Floats
    row_sums: Floats


@dataclass(frozen=True, eq=False)
class SharedEffects:
    """The factors of one design's matrix. Arrays by visit hold only the fitted visits."""

    design: Design

    def __post_init__(self) -> None:
        if self.design.node_count > MOST_NODES:
            raise InputError(
                f"The groups and years make {self.design.node_count:,} combinations, and the Bayesian model takes up "
                f"to {MOST_NODES:,}. Merge groups, or give the strata as --region instead."
            )

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        """Those with a fixed prior come first."""
        found = [Effect("intercept", 1), *self._of_sites(), *self._of_visits()]
        found += [*self._of_years(), *self._of_groups(), *self._of_sizes()]
        return tuple(sorted((effect for effect in found if effect.size), key=lambda effect: effect.scale is not None))

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each effect's coefficients lie among all."""
        ends = np.cumsum([effect.size for effect in self.effects])
        return {effect.name: slice(end - effect.size, end) for effect, end in zip(self.effects, ends, strict=True)}

    @cached_property
    def features(self) -> Floats:
        """What the slopes are on: timing, site covariates, the map's basis, regions and ones. Shape (site, feature)."""
        return np.hstack([effect.features for effect in self.effects if effect.features is not None])

    @cached_property
    def owners(self) -> Floats:
        """1 where a feature adds to a local value, shape (feature, local)."""
        own = [np.broadcast_to(effect.local, effect.size) for effect in self.effects if effect.features is not None]
        return np.eye(len(self.design.profiles) + self.design.conditions.shape[1])[np.concatenate(own)]

    @cached_property
    def slopes(self) -> slice:
        """The rows of the features."""
        return slice(self.design.node_count, self.design.node_count + len(self.owners))

    @cached_property
    def size_rows(self) -> slice:
        """The rows of the size effect, which are the last. There may be none."""
        size = self.design.size
        return slice(self.slopes.stop, self.slopes.stop + (size.means.shape[1] if size else 0))

    @cached_property
    def matrix(self) -> Floats:
        """From the coefficients to the rows, shape (row, coefficient)."""
        nodes = self.design.node_count
        row = nodes
        matrix = np.zeros((self.size_rows.stop, sum(effect.size for effect in self.effects)))
        matrix[:nodes, 0] = 1
        for effect in self.effects:
            if effect.course is not None:
                by_stratum = np.tensordot(self.design.membership.T, effect.course, 1)
                matrix[:nodes, self.columns[effect.name]] = by_stratum.reshape(nodes, -1)
            elif effect.features is not None:
                matrix[row : row + effect.size, self.columns[effect.name]] = np.eye(effect.size)
                row += effect.size
            elif effect.by_size is not None:
                matrix[self.size_rows, self.columns[effect.name]] = effect.by_size.reshape(-1, effect.size)
        return matrix

    def times_matrix(self, by_row: Floats | sparse.csc_array) -> Floats:
        """From (n, row) to (n, coefficient), by the blocks of rows that have coefficients of their own."""
        found = np.empty((by_row.shape[0], self.matrix.shape[1]))
        for rows, columns, block in self._blocks:
            found[:, columns] = by_row[:, rows] @ block
        return found

    def in_coefficients(self, precision: Floats) -> Floats:
        """``matrix.T @ precision @ matrix``."""
        many_strata = self.design.membership.shape[1] > _MANY_STRATA  # those that share no site have no entry in common
        return self.times_matrix(self.times_matrix(sparse.csc_array(precision) if many_strata else precision).T)

    @cached_property
    def _blocks(self) -> list[tuple[slice, Integers, Floats]]:
        """The rows, columns and entries of the nodes with the features, and then of each size pattern."""
        ends = range(self.size_rows.start, self.size_rows.stop + 1, self.design.shape[1])
        of_sizes = [np.flatnonzero(self.matrix[start:end].any(axis=0)) for start, end in pairwise(ends)]
        others = np.flatnonzero(~self.matrix[self.size_rows].any(axis=0))
        rows = [slice(start, end) for start, end in pairwise([0, *ends])]
        return [
            (own, columns, self.matrix[own, columns]) for own, columns in zip(rows, [others, *of_sizes], strict=True)
        ]

    def sds(self, effect: Effect, values: Mapping[str, Array]) -> Array:
        """The prior SDs of an effect with a scale, from parameters that are numbers, tensors or (draw, 1 or more)."""
        scale = values[str(effect.scale)]
        if effect.element is not None:
            return scale[..., effect.element : effect.element + 1]
        places = self.design.data.places
        return scale * places.weights(values["spatial_range"]) if effect.spatial and places else scale

    # From the rows to the sites and back

    def loadings(self, spread: Floats) -> Floats:
        """What each local value is multiplied by at each fitted visit, shape (visit, local)."""
        return np.hstack([(self.design.profiles * spread).T[self.time], self.conditions])

    def of_sites(self, rows: Floats) -> Floats:
        """From (row, ...) to each site's mean level and any trend, shape (site, 1 or 2, ...)."""
        slopes = rows[self.slopes]
        of_profiles = self._by_local[: len(self.design.profiles)]
        return np.array([own @ slopes[which] for which, own in of_profiles]).swapaxes(0, 1)

    def of_conditions(self, rows: Floats) -> Floats:
        """From (row, ...) to the effects of the columns of `Design.conditions`, shape (column, ...)."""
        return self.owners.T[len(self.design.profiles) :] @ rows[self.slopes]

    def size_courses(self, rows: Floats) -> Floats:
        """The courses of the size effect, as (pattern, time, ...). Without that effect there is no pattern."""
        patterns = self.design.size.basis.shape[1] if self.design.size else 0
        return rows[self.size_rows].reshape(patterns, self.design.shape[1], *rows.shape[1:])

    def at_visits(self, rows: Floats, spread: Floats) -> Floats:
        """From (row,) to the shared quality of each visit, shape (visit,). `spread` is (time,)."""
        by_cell = np.dot(self.of_sites(rows), self.design.profiles * spread)
        by_cell += rows.take(self.design.nodes) if self.design.data.covariates else rows[: len(spread)]
        if size := self.design.size:
            by_cell += size.basis @ self.size_courses(rows) - (size.means @ rows[self.size_rows])[:, None]
        found = by_cell.take(self._cell)
        return found + self.conditions @ self.of_conditions(rows) if self.conditions.size else found

    def gradient(self, by_cell: Floats, local: Floats) -> Floats:
        """The gradient in the rows, from that in the cells, (site, time), and in the local values, (site, local)."""
        parts = [self.at_nodes(by_cell), (self.features.T @ local * self.owners).sum(axis=1)]
        if size := self.design.size:
            parts.append((size.basis.T @ by_cell).ravel() - by_cell.sum(axis=1) @ size.means)
        return np.concatenate(parts)

    def precision(self, among_cells: CellPrecision, with_cells: Floats, among_locals: Floats) -> Floats:
        """The precision among the rows, shape (row, row), by the chain rule from that among cells and local values.

        `with_cells`, (site, local, time), is the precision between a site's local values and its cells, and
        `among_locals`, (site, local, local), that among its local values.
        """
        size = self.design.size
        nodes = slice(self.design.node_count)
        whole = np.empty((len(self.matrix),) * 2)
        whole[nodes, nodes] = among_cells.nodes
        for number, (which, own) in enumerate(self._by_local):
            rows = self.slopes.start + which
            whole[rows, nodes] = own.T @ self.by_node(with_cells[:, number])
            whole[rows, self.slopes] = own.T @ (self.features * (among_locals[:, number] @ self.owners.T))
            if size:
                uncentred = row_products(own, size.basis).T @ with_cells[:, number]
                means = (own.T * with_cells[:, number].sum(axis=1)) @ size.means
                whole[rows, self.size_rows] = uncentred.reshape(means.shape) - means
        whole[nodes, self.slopes] = whole[self.slopes, nodes].T
        if size:
            # Centring takes the same value off all of a site's cells, so it needs only the sums of the site's rows.
            sums = among_cells.row_sums
            with_means = size.products(size.shares, sums - size.shares * sums.sum(axis=1)[:, None] / 2)
            whole[self.size_rows, self.size_rows] = among_cells.sizes - with_means - with_means.T
            whole[self.size_rows, nodes] = among_cells.sizes_with_nodes - size.means.T @ self.by_node(sums)
            whole[nodes, self.size_rows] = whole[self.size_rows, nodes].T
            whole[self.size_rows, self.slopes] = whole[self.slopes, self.size_rows].T
        return whole

    def of_independent_cells(self, weights: Floats) -> CellPrecision:
        """What cells with these precisions, (site, time), give the nodes and the size effect."""
        basis = self.design.size.basis if self.design.size else np.zeros((len(weights), 0))
        times = np.eye(weights.shape[1])
        rows = basis.shape[1] * len(times)
        products = np.tensordot(basis[:, :, None] * basis[:, None, :], weights, (0, 0))
        sizes = np.einsum("klt,ts->ktls", products, times).reshape(rows, rows)
        by_node = basis.T @ self.by_node(weights)
        with_nodes = by_node[:, None] * np.tile(times, self.design.membership.shape[1])
        return CellPrecision(
            np.diag(self.at_nodes(weights)), sizes, with_nodes.reshape(rows, by_node.shape[1]), weights
        )

    def by_node(self, values: Floats) -> Floats | sparse.csr_array:
        """From (site, time) to (site, node), sparse where there are several strata."""
        design = self.design
        if not design.data.covariates:
            return values
        starts = np.arange(0, values.size + 1, values.shape[1])
        return sparse.csr_array((values.ravel(), design.nodes.ravel(), starts), (len(values), design.node_count))

    def at_nodes(self, values: Floats) -> Floats:
        """Add (site, time) up to the nodes."""
        if not self.design.data.covariates:
            return np.ones(len(values)) @ values
        return np.bincount(self.design.nodes.ravel(), values.ravel(), self.design.node_count)

    @cached_property
    def site(self) -> Integers:
        """The site of each visit, shape (visit,)."""
        return self.design.visits[0][self.design.fitted]

    @cached_property
    def _cell(self) -> Integers:
        return self.design.cell[self.design.fitted]

    @cached_property
    def time(self) -> Integers:
        """The position in time of each visit, shape (visit,)."""
        return self.design.visits[1][self.design.fitted]

    @cached_property
    def conditions(self) -> Floats:
        """`Design.conditions`, shape (visit, column)."""
        return self.design.conditions[self.design.fitted]

    @cached_property
    def _by_local(self) -> list[tuple[Integers, Floats]]:
        """For each local value, the numbers of its features and their columns."""
        return [(which, np.ascontiguousarray(self.features[:, which])) for which in map(np.flatnonzero, self.owners.T)]

    # Draws

    def variables(self, coefficients: Floats) -> Draws:
        """What the posterior keeps of (draw, coefficient)."""
        kept: Draws = {}
        courses = np.zeros((len(coefficients), len(self.design.groups), self.design.shape[1]))
        for effect in self.effects:
            own = coefficients[:, self.columns[effect.name]]
            if effect.scale is None:
                kept[effect.name] = effect.dims, own if effect.dims else own[:, 0]
            if effect.name in OVER_MONTHS:
                kept[OVER_MONTHS[effect.name]] = ("month",), own @ contrasts(effect.size + 1).T
            if effect.name == "year_noise":
                kept["year_trend"] = ("time",), courses[:, 0].copy()
            if effect.course is not None:
                courses += np.tensordot(own, effect.course, (1, 2))
        if self.design.size:
            by_size = self.size_courses(self.matrix @ coefficients.T).transpose(2, 0, 1)
            kept["size_course"] = ("size_pattern", "time"), by_size.astype(np.float32)
        kept["year_effect"] = ("time",), courses[:, 0].copy()
        if self.design.data.covariates:
            courses[:, 0] = 0
            kept["group_effect"] = ("group", "time"), courses
        return kept

    def joined(self, draws: Mapping[str, Floats]) -> Floats:
        """Each effect's draws side by side, as (draw, coefficient)."""
        return np.hstack([draws[effect.name].reshape(-1, effect.size) for effect in self.effects])

    # The effects

    def _of_sites(self) -> Iterator[Effect]:
        """The regression of the site effects, and the levels and trends of the map and the regions."""
        design = self.design
        data = self.design.data
        yield Effect("site_timing", 2, features=design.site_columns[:, :2])
        yield Effect("site_coefficient", len(design.site_covariates), features=design.site_columns[:, 2:])
        surfaces = {"spatial": data.places.basis if data.places else None, "region": design.region_columns}
        for name, features in surfaces.items():
            if features is not None:
                own: dict[str, Any] = {"size": features.shape[1], "features": features, "spatial": name == "spatial"}
                yield Effect(f"{name}_level", scale=f"{name}_sd", **own)
                yield Effect(f"{name}_trend", scale=f"{name}_trend_sd", local=TREND, **own)

    def _of_visits(self) -> Iterator[Effect]:
        """Each column that describes a visit is a local value, which is the same at all sites."""
        first = len(self.design.profiles)
        for name, columns in self.design.condition_columns.items():
            size = columns.shape[1]
            yield Effect(name, size, features=np.ones((self.design.shape[0], size)), local=first + np.arange(size))
            first += size

    def _of_years(self) -> Iterator[Effect]:
        whole = np.eye(len(self.design.groups))[:, :1]
        for term in self.design.terms:
            yield Effect(term.name, term.basis.shape[1], _product(whole, term.basis), term.scale)
        yield Effect("term_coefficient", len(self.design.driven), self.design.driven_courses)

    def _of_sizes(self) -> Iterator[Effect]:
        """Each pattern's course is a straight line and, unless the years are linear, a random walk."""
        design = self.design
        if design.size is None:
            return
        patterns = np.eye(design.size.basis.shape[1])
        yield Effect("size_slope", len(patterns), by_size=_product(patterns, design.position[:, None]))
        if design.years != "linear":
            walks = _product(patterns, walk_basis(design.shape[1]))
            yield Effect("size_walk", walks.shape[2], scale="size_sd", by_size=walks)

    def _of_groups(self) -> Iterator[Effect]:
        """A covariate's effects sum to zero over its categories, so that the year effect is their mean."""
        design = self.design
        first = 1
        levels = []
        basis = group_basis(design.years, design.data.times, design.changepoints)
        for number, category in enumerate(design.data.covariates.values()):
            size = len(category.labels)
            among = np.eye(len(design.groups))[:, first : first + size] @ contrasts(size)
            course = _product(among, basis)
            yield Effect(f"group_course_{number}", course.shape[2], course, "group_sd", number)
            levels.append(among)
            first += size
        if levels:
            course = _product(np.hstack(levels), np.ones((design.shape[1], 1)))
            yield Effect("group_level", course.shape[2], course)


def _product(over_groups: Floats, over_time: Floats) -> Floats:
    """The Kronecker product of (group, a) and (time, b), as (group, time, a x b)."""
    product = np.asarray(np.kron(over_groups, over_time), dtype=float)
    return product.reshape(len(over_groups), len(over_time), product.shape[1])
