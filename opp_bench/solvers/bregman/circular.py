"""The linear system of `scheme.py` for a circular blur, in a basis where it needs no transforms.

The basis is that of the products of a cosine or a sine down the image with one across it. It is
orthonormal, so conjugate gradients take the same steps in it as on the pixels. KᵀK couples only
cos·cos with sin·sin, and cos·sin with sin·cos. The circular Laplacian is diagonal. Along each axis,
the Laplacian L with Neumann borders is the circular one minus ssᵀ, where s takes the difference
between the first pixel and the last.
"""

import numpy as np
from scipy.fft import fft2

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.planes import Planes, aligned_zeros
from opp_bench.kernels.separable import SeparableMap, half_frequencies, real_fourier_map
from opp_bench.kernels.simd import LANES, load, splat, store, total
from opp_bench.problems.operators import CircularBlur, Shape


@kernel
def _blur(x: Planes, own: Planes, crossed: Planes, out: Planes) -> None:
    """Write own·x + crossed·x′ to `out`, where x′ is x with cosines and sines exchanged."""
    rows, pitch = x.shape
    for row in range(rows):
        for column in range(0, pitch - LANES, LANES):
            at, partner = row * pitch + column, (row ^ LANES) * pitch + (column ^ LANES)
            store(out, at, load(own, at) * load(x, at) + load(crossed, at) * load(x, partner))


@kernel
def _add_laplacian(
    x: Planes, factor: float, by_row: Planes, by_column: Planes, sums: Planes, out: Planes
) -> None:
    """Add factor·Lx to `out`. `by_row` and `by_column` are the results of `_along_axis`."""
    rows, pitch = x.shape
    for column in range(0, pitch, LANES):
        store(sums, column, splat(0.0))
    for row in range(rows):
        seam = by_row[1, row]
        for column in range(0, pitch, LANES):
            store(sums, column, load(sums, column) + seam * load(x, row * pitch + column))
    for row in range(rows):
        running = splat(0.0)
        for column in range(0, pitch, LANES):
            running += load(by_column, pitch + column) * load(x, row * pitch + column)
        eigenvalue, seam, row_sum = by_row[0, row], by_row[1, row], total(running)
        for column in range(0, pitch, LANES):
            at = row * pitch + column
            seams = seam * load(sums, column) + row_sum * load(by_column, pitch + column)
            circular = (eigenvalue + load(by_column, column)) * load(x, at)
            store(out, at, load(out, at) + factor * (circular - seams))


def _along_axis(length: int) -> Planes:
    """Return the eigenvalues of the circular Laplacian, and the coefficients of s."""
    seam = np.zeros(length)
    np.add.at(seam, [0, -1], [1, -1])
    eigenvalues = 4 * np.sin(np.pi / length * half_frequencies(length)) ** 2
    return np.array([eigenvalues, real_fourier_map(length, length).of(seam).real], np.float32)


class CircularMatrix:
    """The matrix μKᵀK + aL + bL² for each opponent channel, whose (a, b) is in `stiffness`."""

    def __init__(self, blur: CircularBlur, size: Shape, mu: float, stiffness: list[Image]) -> None:
        height, width = size
        maps = real_fourier_map(height, height), real_fourier_map(width, width)
        self.basis = SeparableMap(*maps, channels=3)
        """The map from the pixels to the coefficients, which its adjoint inverts."""
        self._stiffness, self._by_row = stiffness, _along_axis(width)
        self._by_column = np.array([self.basis.padded(each) for each in _along_axis(height)])
        rows, columns = half_frequencies(width), self.basis.padded(half_frequencies(height))
        gain = mu * np.abs(fft2(blur.filter.placed(size, np.float64)[..., 0].T)) ** 2
        rising, falling = (gain[np.ix_(sign * rows, columns)] for sign in (1, -1))
        is_mixed = (np.arange(len(rows))[:, None] ^ np.arange(len(columns))) & LANES
        self._own, self._crossed, self._inner = aligned_zeros(3, *rising.shape)
        self._own[:] = (rising + falling) / 2
        self._crossed[:] = np.where(is_mixed, 0.5, -0.5) * (rising - falling)
        self._sums = aligned_zeros(len(columns))

    def apply(self, x: Planes, out: Planes) -> None:
        """Write the matrix times the coefficients x to `out`."""
        tables = self._by_row, self._by_column, self._sums
        for plane, result, (first, second) in zip(x, out, self._stiffness, strict=True):
            _blur(plane, self._own, self._crossed, result)
            if second:
                np.multiply(plane, float(first), out=self._inner)
                _add_laplacian(plane, second, *tables, self._inner)
                _add_laplacian(self._inner, 1.0, *tables, result)
            else:
                _add_laplacian(plane, first, *tables, result)
