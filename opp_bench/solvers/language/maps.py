"""The linear operators that regularizers are built from.

They act on arrays whose last three axes are height, width and channel. Derivatives are stacked
along new leading axes.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap

_ROWS, _COLUMNS = -3, -2


def planar_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Image:
    """Zeros whose channels lie apart in memory, which NumPy reduces over much faster."""
    memory = np.zeros((*shape[:-3], shape[-1], *shape[-3:-1]), dtype)
    return np.moveaxis(memory, -3, -1)


def _forward(x: Image, axis: int) -> Image:
    result = np.zeros_like(x)
    source, target = x.swapaxes(0, axis), result.swapaxes(0, axis)
    np.subtract(source[1:], source[:-1], out=target[:-1])
    return result


def _backward(x: Image, axis: int) -> Image:
    """Minus the adjoint of `_forward`."""
    result = x.copy(order="K")
    source, target = x.swapaxes(0, axis), result.swapaxes(0, axis)
    target[-1] = 0
    target[1:] -= source[:-1]
    return result


def partial(x: Image, across: int, down: int, adjoint: bool = False) -> Image:
    """A mixed difference. Along each axis, forward and backward differences take turns."""
    for axis, order in ((_COLUMNS, across), (_ROWS, down)):
        for step in range(order):
            forward = (order - step if adjoint else step) % 2 == 0
            x = _forward(x, axis) if forward else _backward(x, axis)
    return -x if adjoint and (across + down) % 2 else x


class Differences(LinearMap):
    """All differences of one order, with Neumann borders: x, y; or xx, xy, yx, yy; and so on.

    Args:
        order: From 1 to 6.

    >>> Differences(2).apply(np.zeros((4, 5, 3))).shape
    (4, 4, 5, 3)
    """

    def __init__(self, order: int = 1) -> None:
        if order not in range(1, 7):
            raise InputError(
                f"The order of differences is a whole number from 1 to 6, not {order}."
            )
        self.order = order
        self._counts = [(order - sum(axes), sum(axes)) for axes in product((0, 1), repeat=order)]
        super().__init__(self._stack, self._gather, math.sqrt(8**order))

    def _stack(self, x: Image) -> Image:
        result = planar_zeros((len(self._counts), *x.shape), x.dtype)
        for index, counts in enumerate(self._counts):
            result[index] = partial(x, *counts)
        return result

    def _gather(self, y: Image) -> Image:
        parts = [partial(y[i], *counts, adjoint=True) for i, counts in enumerate(self._counts)]
        return sum(parts[1:], parts[0])


class SymmetrisedDerivative(LinearMap):
    """(∇v + ∇vᵀ)/2 of a vector field v, as used by TGV.

    >>> SymmetrisedDerivative().apply(np.zeros((2, 4, 5, 3))).shape
    (2, 2, 4, 5, 3)
    """

    def __init__(self) -> None:
        gradient = Differences(1)

        def symmetrise(tensor: Image) -> Image:
            return (tensor + tensor.swapaxes(0, 1)) / 2

        super().__init__(
            lambda v: symmetrise(gradient.apply(v)),
            lambda tensor: gradient.adjoint(symmetrise(tensor)),
            gradient.norm,
        )


class ColourTransform(LinearMap):
    """Multiplies every colour by a matrix.

    Args:
        matrix: With one column for each channel, and any number of rows.

    >>> ColourTransform([[1, -1, 0]]).apply(np.array([[[0.75, 0.25, 0.0]]])).tolist()
    [[[0.5]]]
    """

    def __init__(self, matrix: ArrayLike) -> None:
        rows = np.atleast_2d(np.asarray(matrix, float))
        if rows.ndim != 2 or not np.isfinite(rows).all() or not rows.any():
            raise InputError("A colour transform is a finite, non-zero matrix, such as 3×3.")

        def multiply(factors: Image, x: Image) -> Image:
            if x.shape[-1] != factors.shape[1]:
                raise InputError(f"The colour transform needs {x.shape[-1]} columns.")
            out = planar_zeros((*x.shape[:-1], len(factors)), x.dtype)
            return np.einsum("ij,...j->...i", factors.astype(x.dtype), x, out=out)

        norm = float(np.linalg.norm(rows, 2))
        super().__init__(lambda x: multiply(rows, x), lambda y: multiply(rows.T, y), norm)
