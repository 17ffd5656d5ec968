"""Factorising a matrix with symmetric rows into three sparse ones, which take fewer products.

A *folding* F replaces the inputs by their sums and differences, which fall into a few classes. Each
row of W·F⁻¹ then splits into one *part* for each class. A symmetric row has parts that are 0, and
mirrored copies of a row have the same parts but for their signs. So

    W = C·P·F,

where P holds each distinct part once, and C combines those. If the rows come in four orientations,
P has a quarter of the entries of W.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
_ROUNDING = 1e-6
"""A relative difference below this is taken for a rounding error."""
_COST_OF_AN_OUTPUT = 4
"""Storing an output takes about as long as this many products."""


class Folding(NamedTuple):
    """A square matrix with orthogonal rows of 1, −1 and 0, and the class of each row."""

    matrix: Matrix
    classes: NDArray[np.intp]


def _mirroring(length: int) -> Folding:
    """Return the sums of opposite entries of an axis, and then their differences."""
    same, opposite = np.eye(length), np.eye(length)[::-1]
    sums = np.maximum(same, opposite)[: (length + 1) // 2]
    matrix = np.vstack([sums, (same - opposite)[: length // 2]])
    return Folding(matrix, (np.arange(length) >= len(sums)).astype(np.intp))


def folding_of(count: int, rows: int, columns: int) -> Folding:
    """Return the folding that mirrors each of `count` windows of this size along both axes."""
    down, across = _mirroring(rows), _mirroring(columns)
    classes = np.add.outer(2 * down.classes, across.classes).ravel()
    matrix = np.kron(np.eye(count), np.kron(down.matrix, across.matrix))
    return Folding(matrix, np.tile(classes, count))


def _distinct(parts: Matrix) -> tuple[Matrix, Matrix]:
    """Return C and P with C·P = parts, where no row of P is 0 or a multiple of another."""
    lengths = np.linalg.norm(parts, axis=1)
    (used,) = np.nonzero(lengths)
    units = parts[used] / lengths[used, None]
    cosines = np.einsum("ik,jk->ij", units, units)
    is_parallel = (np.abs(cosines) >= 1 - _ROUNDING**2) | np.eye(len(used), dtype=bool)
    firsts = is_parallel.argmax(axis=1) if len(used) else used
    kept, places = np.unique(firsts, return_inverse=True)
    combining = np.zeros((len(parts), len(kept)))
    combining[used, places] = lengths[used] * cosines[np.arange(len(used)), firsts]
    return combining, units[kept]


def _cost(*matrices: Matrix) -> int:
    return sum(int(np.count_nonzero(m)) + _COST_OF_AN_OUTPUT * len(m) for m in matrices)


def factors(matrix: Matrix, folding: Folding) -> list[Matrix]:
    """Return [F, P, C] with C·P·F = matrix if that is quicker to apply, or else [matrix]."""
    # As in `conjugate_gradients.dot`, einsum keeps the rounding independent of BLAS's threads.
    folded = np.einsum("ik,jk->ij", matrix, folding.matrix) / np.abs(folding.matrix).sum(axis=1)
    folded[np.abs(folded) < _ROUNDING * np.abs(folded).max(axis=1, keepdims=True)] = 0
    split = [_distinct(folded * (folding.classes == each)) for each in np.unique(folding.classes)]
    combinings, parts = zip(*split, strict=True)
    found = [folding.matrix, np.vstack(parts), np.hstack(combinings)]
    return found if _cost(*found) < 0.8 * _cost(matrix) else [matrix]
