"""The Cholesky factor of a sparse precision, and the entries of its inverse that have the same pattern.

A matrix is the vector of the entries in its `Pattern`: the lower triangle, column by column, diagonal first.
"""

import math

import numpy as np
from scipy import sparse

from bayesmon.counts.data import Floats, Integers
from bayesmon.counts.engine.kernels import compiled

type Pattern = tuple[Integers, Integers]
"""Where each column starts, and one more; and the row of each entry."""


def ordered(links: sparse.csr_array) -> tuple[Integers, Pattern]:
    """Each variable's place in a minimum-degree order, and the pattern of the factor. `links` is symmetric."""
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
    """Replace the matrix by its lower Cholesky factor, if it has one."""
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
def forward(pattern: Pattern, root: Floats, x: Floats) -> None:
    """Replace x by inv(root) x."""
    starts, rows = pattern
    for j in range(len(x)):
        for c in range(x.shape[1]):
            x[j, c] /= root[starts[j]]
        for a in range(starts[j] + 1, starts[j + 1]):
            later = x[rows[a]]
            own = x[j]
            share = root[a]
            for c in range(len(own)):
                later[c] -= share * own[c]


@compiled
def backward(pattern: Pattern, root: Floats, x: Floats) -> None:
    """Replace x by inv(root') x."""
    starts, rows = pattern
    for j in range(len(x) - 1, -1, -1):
        for a in range(starts[j] + 1, starts[j + 1]):
            later = x[rows[a]]
            own = x[j]
            share = root[a]
            for c in range(len(own)):
                own[c] -= share * later[c]
        for c in range(x.shape[1]):
            x[j, c] /= root[starts[j]]


@compiled
def inverse(pattern: Pattern, root: Floats) -> Floats:
    """The entries of inv(root root') that are in the pattern (Takahashi and others 1973)."""
    starts, rows = pattern
    found = np.zeros(len(root))
    for j in range(len(starts) - 2, -1, -1):
        first = starts[j]
        end = starts[j + 1]
        for a in range(first + 1, end):
            source = starts[rows[a]]
            found[a] -= root[a] * found[source]
            for b in range(a + 1, end):
                while rows[source] != rows[b]:
                    source += 1
                found[a] -= root[b] * found[source]
                found[b] -= root[a] * found[source]
        found[first] = 1 / root[first]
        for a in range(first + 1, end):
            found[a] /= root[first]
            found[first] -= root[a] * found[a]
        found[first] /= root[first]
    return found
