"""The kernels of `Shrink` and its adjoint, on planes of derivatives × rows × channels × columns.

Both take `rows`, which says for each row of the mirrored input which row it repeats, and a `line`
of scratch that is three floats longer than the input's rows.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from opp_bench.energy.language.filters import mirrored_places
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import contiguous

_THREE, _SCALE = np.float32(3), np.float32(1 / 64)


def by_rows(x: Image) -> Image:
    """Return x as derivatives × rows × channels × columns, which is a view if it can be."""
    return x.reshape(-1, *x.shape[-3:]).swapaxes(2, 3)


@lru_cache(maxsize=64)
def _rows(height: int) -> NDArray[np.intp]:
    return mirrored_places(height, 5)[1:]


def tables_for(shape: tuple[int, ...]) -> tuple[NDArray[np.intp], Planes]:
    """Return the kernels' `rows` and `line` for an input of this shape, with its channels last."""
    return _rows(shape[-3]), np.zeros(shape[-2] + 3, np.float32)


@kernel
def halve(x: Planes, half: Planes, rows: NDArray[np.intp], line: Planes) -> None:
    """Write the shrunk x into `half`."""
    width = x.shape[3]
    for d, y, c in np.ndindex(half.shape[:3]):
        first, second = contiguous(x[d, rows[2 * y], c]), contiguous(x[d, rows[2 * y + 1], c])
        third, last = contiguous(x[d, rows[2 * y + 2], c]), contiguous(x[d, rows[2 * y + 3], c])
        for i in range(width):
            line[i + 1] = first[i] + last[i] + _THREE * (second[i] + third[i])
        line[0], line[width + 1], line[width + 2] = line[1], line[width], line[max(width - 1, 1)]
        result = contiguous(half[d, y, c])
        for i in range(len(result)):
            inner = line[2 * i + 1] + line[2 * i + 2]
            result[i] = _SCALE * (line[2 * i] + line[2 * i + 3] + _THREE * inner)


@kernel
def add_adjoint(x: Planes, half: Planes, rows: NDArray[np.intp], line: Planes) -> None:
    """Add the adjoint of `halve` at `half` to x, and set `half` to 0."""
    width = x.shape[3]
    for d, y, c in np.ndindex(half.shape[:3]):
        values = contiguous(half[d, y, c])
        line[:] = 0
        for i in range(len(values)):
            line[2 * i], line[2 * i + 1] = values[i], _THREE * values[i]
        for i in range(len(values)):
            line[2 * i + 2] += _THREE * values[i]
            line[2 * i + 3] += values[i]
        values[:] = 0
        line[1] += line[0]
        line[width] += line[width + 1]
        line[max(width - 1, 1)] += line[width + 2]
        for k in range(4):
            result = contiguous(x[d, rows[2 * y + k], c])
            factor = _THREE * _SCALE if 0 < k < 3 else _SCALE
            for i in range(width):
                result[i] += factor * line[i + 1]
