"""Sparse Cholesky factorisation, triangular solves and the selected inverse (Rue and Held 2005, chapter 2).

A symmetric matrix, or its factor L, is the vector of the entries in its `Pattern`: the lower triangle in compressed
sparse columns, each with its diagonal first. The pattern includes the fill-in, so it is found once for many matrices.
"""

import math

import numpy as np
from scipy import sparse

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import compiled

type Pattern = tuple[Integers, Integers]
"""Where each column starts, and one more; and the row of each entry."""


def ordered(links: sparse.csr_array) -> tuple[Integers, Pattern]:
    """Symbolic factorisation: each variable's place in a minimum-degree order, and the pattern of L in that order.

    `links` is symmetric, and has an entry wherever the matrix may have one.
    """
    from scipy.sparse.linalg import splu

    dominant = sparse.csc_array(links + sparse.diags_array(1 + links.sum(axis=1)))
    place = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c
    order = np.argsort(place)
    later = sparse.triu(links[order][:, order], 1, format="csr")
    columns = [set(rows.tolist()) for rows in np.split(later.indices, later.indptr[1:-1])]
    for rows in columns:
        if rows:  # eliminating a variable links all of its later neighbours, of which the first passes them on
            columns[min(rows)] |= rows - {min(rows)}
    starts = np.cumsum([0, *(1 + len(rows) for rows in columns)])
    return place.astype(np.int64), (starts, np.concatenate([[j, *sorted(rows)] for j, rows in enumerate(columns)]))


@compiled
def slot(pattern: Pattern, first: int, second: int) -> int:
    """Where the entry for two linked variables is kept."""
    starts, rows = pattern
    column = min(first, second)
    return starts[column] + np.searchsorted(rows[starts[column] : starts[column + 1]], max(first, second))


@compiled
def factorise(pattern: Pattern, entries: Floats) -> bool:
    """Overwrite the entries with those of L, right-looking. False if the matrix is not positive definite."""
    starts, rows = pattern
    for j in range(len(starts) - 1):
        first = starts[j]
        end = starts[j + 1]
        if not entries[first] > 0:
            return False
        pivot = math.sqrt(entries[first])
        for a in range(first, end):
            entries[a] /= pivot
        for a in range(first + 1, end):
            target = starts[rows[a]]
            for b in range(a, end):
                while rows[target] != rows[b]:
                    target += 1
                entries[target] -= entries[a] * entries[b]
    return True


@compiled
def forward(pattern: Pattern, factor: Floats, x: Floats) -> None:
    """Overwrite x, shape (variable, column), with inv(L) x."""
    starts, rows = pattern
    for j in range(len(x)):
        for c in range(x.shape[1]):
            x[j, c] /= factor[starts[j]]
        for a in range(starts[j] + 1, starts[j + 1]):
            later = x[rows[a]]
            own = x[j]
            entry = factor[a]
            for c in range(len(own)):
                later[c] -= entry * own[c]


@compiled
def backward(pattern: Pattern, factor: Floats, x: Floats) -> None:
    """Overwrite x, shape (variable, column), with inv(L') x."""
    starts, rows = pattern
    for j in range(len(x) - 1, -1, -1):
        for a in range(starts[j] + 1, starts[j + 1]):
            later = x[rows[a]]
            own = x[j]
            entry = factor[a]
            for c in range(len(own)):
                own[c] -= entry * later[c]
        for c in range(x.shape[1]):
            x[j, c] /= factor[starts[j]]


@compiled
def inverse(pattern: Pattern, factor: Floats) -> Floats:
    """The entries of inv(L L') that are in the pattern, by the recursion of Takahashi, Fagan and Chin (1973)."""
    starts, rows = pattern
    found = np.zeros(len(factor))
    for j in range(len(starts) - 2, -1, -1):
        first = starts[j]
        end = starts[j + 1]
        for a in range(first + 1, end):
            source = starts[rows[a]]
            found[a] -= factor[a] * found[source]
            for b in range(a + 1, end):
                while rows[source] != rows[b]:
                    source += 1
                found[a] -= factor[b] * found[source]
                found[b] -= factor[a] * found[source]
        found[first] = 1 / factor[first]
        for a in range(first + 1, end):
            found[a] /= factor[first]
            found[first] -= factor[a] * found[a]
        found[first] /= factor[first]
    return found
