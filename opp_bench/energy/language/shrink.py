"""The linear map that halves an image's size, so that a term can act on a coarser scale."""

import numpy as np

from opp_bench.energy.language.maps import BuiltInMap
from opp_bench.errors import InputError
from opp_bench.imaging.arrays import Image
from opp_bench.problems.linear_map import LinearMap, factors_of

_ROWS, _COLUMNS = -3, -2


def _halved(x: Image, axis: int) -> Image:
    """Return every second weighted mean (1, 3, 3, 1)/8 along an axis, mirrored at its ends."""
    x = x.swapaxes(0, axis)
    even, odd = x[::2], x[1::2]
    result = 3 * even
    result[: len(odd)] += 3 * odd
    result[1:] += odd[: len(even) - 1]
    result[:-1] += even[1:]
    result[0] += x[0]
    result[-1] += 3 * x[-1] + x[-min(len(x), 2)] if len(x) % 2 else x[-1]
    result *= 1 / 8
    return result.swapaxes(0, axis)


def _doubled(y: Image, axis: int, length: int) -> Image:
    """Apply the adjoint of `_halved` on an axis of this length."""
    y = y.swapaxes(0, axis) / 8
    x = np.empty_like(y, shape=(length, *y.shape[1:]))
    even, odd, thrice = x[::2], x[1::2], 3 * y
    np.add(thrice[1:], y[:-1], out=even[1:])
    np.add(thrice[:-1], y[1:], out=odd[: len(y) - 1])
    x[0] = 4 * y[0]
    if length % 2:
        x[-1] += thrice[-1]
        x[-min(length, 2)] += y[-1]
    else:
        x[-1] = 4 * y[-1]
    return x.swapaxes(0, axis)


class Shrink(BuiltInMap):
    """The map to the image at half its size, through which a term acts on a coarser scale.

    Along each axis it takes every second weighted mean (1, 3, 3, 1)/8, and mirrors the image at its
    borders. An odd side is rounded up. `Shrink() @ Shrink()` gives a quarter of the size.

    Args:
        size: The height and the width of the input, which only the adjoint needs. A solve fills
            them in.

    >>> Shrink().apply(np.ones((5, 8, 3))).shape
    (3, 4, 3)
    """

    symbol, meaning = ("↓", r"{\downarrow}"), "halves the image's size"

    def __init__(self, size: tuple[int, ...] | None = None) -> None:
        if size is not None and np.shape(size) != (2,):
            raise InputError("Shrink always halves. For a quarter, write Shrink() @ Shrink().")
        self.size = size
        # The bound is reached by a single pixel. On a large image, the norm is about ½.
        self._define(LinearMap(self._halve, self._spread, 1.0))

    def output_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return *shape[:_ROWS], -(-shape[_ROWS] // 2), -(-shape[_COLUMNS] // 2), shape[-1]

    def _halve(self, x: Image) -> Image:
        return _halved(_halved(x, _ROWS), _COLUMNS)

    def _spread(self, y: Image) -> Image:
        if self.size is None:
            raise InputError("The adjoint of Shrink needs the input's size, as in Shrink((5, 8)).")
        return _doubled(_doubled(y, _COLUMNS, self.size[1]), _ROWS, self.size[0])


def shrinks(linear_map: LinearMap) -> bool:
    """Return whether one of the map's factors is a `Shrink`."""
    return any(isinstance(factor, Shrink) for factor in factors_of(linear_map))
