"""Convolution by its definition, which beats the FFT for a kernel with few nonzero taps."""

import numpy as np
from numpy.typing import NDArray

from opp_bench.kernels.column_transforms import LANE_NUMBERS, Rows
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.separable import as_rows
from opp_bench.kernels.simd import LANES, Vector, if_less, load, splat, store
from opp_bench.kernels.threads import bands, run_each


@inline
def _put(out: Planes, at: int, value: Vector, columns: int) -> None:
    """Store the first lanes of a vector. The padding of the target's rows must stay 0."""
    store(out, at, if_less(load(LANE_NUMBERS, 0), columns, value, 0.0))


@kernel
def _correlate(
    top: int,
    bottom: int,
    source: Rows,
    target: Rows,
    sizes: tuple[int, int],
    offsets: NDArray[np.intp],
    weights: Planes,
) -> None:
    (x, plane, pitch), (out, out_plane, out_pitch), (channels, width) = source, target, sizes
    for channel in range(channels):
        # Four rows at a time hide the latency of the sums. Past the end, the last row is repeated.
        for row in range(top, bottom, 4):
            left = bottom - 1 - row
            i, j, k = min(1, left), min(2, left), min(3, left)
            for column in range(0, width, LANES):
                a = b = c = d = splat(0.0)
                for tap in range(len(weights)):
                    at, weight = channel * plane + row * pitch + column + offsets[tap], weights[tap]
                    a, b = a + weight * load(x, at), b + weight * load(x, at + i * pitch)
                    c = c + weight * load(x, at + j * pitch)
                    d = d + weight * load(x, at + k * pitch)
                at = channel * out_plane + row * out_pitch + column
                _put(out, at, a, width - column)
                _put(out, at + i * out_pitch, b, width - column)
                _put(out, at + j * out_pitch, c, width - column)
                _put(out, at + k * out_pitch, d, width - column)


def correlate(source: Planes, taps: Planes, target: Planes) -> None:
    """Write the valid part of the source's correlation with the taps to `target`.

    Both are images as in `separable.py`. The source's memory must go on for a vector past its end.
    """
    channels, height, width = target.shape
    assert source.shape == (channels, height + len(taps) - 1, width + taps.shape[1] - 1)
    (down, across), rows = np.nonzero(taps), as_rows(source)
    tables = down * rows[2] + across, taps[down, across]
    run_each(_correlate, bands(height, width), rows, as_rows(target), (channels, width), *tables)
