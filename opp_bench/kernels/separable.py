"""Compiled linear maps that act along each axis of an image in turn: FFT, DCT and resampling.

An image here is a float32 array of channels × rows × columns. It may be a strided view, but each
row must be contiguous, and padded in memory to whole vectors with finite numbers. The views of
`planes.py` and the arrays of the compiled back end are of this kind, once their channels come
first. Results do not depend on the number of threads.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import fft, next_fast_len
from scipy.sparse import csr_array

from opp_bench.kernels.column_transforms import LARGEST_RADIX, STRIP, Rows, Taps, transform_columns
from opp_bench.kernels.planes import Planes, aligned_zeros, pitch_for
from opp_bench.kernels.simd import LANES
from opp_bench.kernels.threads import bands, run_each


def _pitch(width: int) -> int:
    """Return an odd number of vectors, so that the rows of a column use all of the cache."""
    return pitch_for(width) | LANES


def padded_zeros(channels: int, height: int, width: int) -> Planes:
    """Return an image of zeros that can be the source or the target of any map."""
    return aligned_zeros(channels, pitch_for(height), _pitch(width))[:, :height, :width]


def as_rows(image: Planes) -> Rows:
    """Return an image in the form that the kernels take."""
    return image[0, 0], image.strides[0] // 4, image.strides[1] // 4


def _picking(columns: NDArray[Any], width: int, values: ArrayLike = 1.0) -> Any:
    """Return the sparse matrix that has one entry in each row."""
    rows = np.arange(len(columns))
    return csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), (len(rows), width))


def _taps(matrix: Any) -> Taps:
    """Return a sparse matrix in the kernel's form, with rows of zeros up to whole vectors."""
    matrix = csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    counts = np.diff(matrix.indptr)
    counts = np.pad(counts, (0, -len(counts) % LANES))
    is_used = np.arange(counts.max(initial=0)) < counts[:, None]
    places, values = np.zeros(is_used.shape, np.uint32), np.zeros((*is_used.shape, 2), np.float32)
    places[is_used], values[is_used] = matrix.indices, np.c_[matrix.data.real, matrix.data.imag]
    return places, (values if values[..., 1].any() else values[..., 0]).ravel()


def _radices(length: int) -> list[int] | None:
    """Return the radices of an FFT, or None if its length has a prime factor that is too large."""
    radices = []
    for radix in (4, 2, *range(3, LARGEST_RADIX + 1, 2)):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def _unscrambling(length: int) -> Any:
    """Return the matrix that puts the frequencies of the kernel's FFT in their natural order."""
    return _picking(np.arange(length).reshape(_radices(length) or 1).T.ravel(), length)


def _reversal(length: int) -> Any:
    """Return the matrix that negates the frequencies, which turns the DFT into its adjoint."""
    return _picking(-np.arange(length) % length, length)


class AxisMap:
    """The linear map after·F·before along one axis, where F is the DFT and the others are sparse.

    Without `after`, the map is `before` alone. A real map acts on each column of an image. A
    complex one takes real parts from the even vectors of a row, and imaginary parts from the odd.
    """

    def __init__(self, before: Any, after: Any = None) -> None:
        self._before, self._after = before, after
        self.inputs, self.outputs = before.shape[1], (before if after is None else after).shape[0]
        length, matrices = before.shape[0], [before]
        if after is None:
            length = 1
        elif _radices(length) is not None:
            matrices.append(after @ _unscrambling(length))
        else:
            matrices, length = self._as_convolution()
        self.room = max(length, self.inputs, self.outputs, LARGEST_RADIX) + LANES
        """The number of rows of a strip that this map or its adjoint needs as scratch."""
        matrices += [csr_array((0, 1))] * (3 - len(matrices))
        roots = np.exp(-2j * np.pi / length * np.arange(length)).astype(np.complex64)
        self._tables = (
            tuple(map(_taps, matrices)),
            np.array(_radices(length), np.intp),
            roots.view(np.float32).reshape(-1, 2),
        )

    def _as_convolution(self) -> tuple[list[Any], int]:
        """Return the matrices and the length of Bluestein's form of the DFT, which has two FFTs."""
        count = self._before.shape[0]
        places, length = np.arange(count), next_fast_len(2 * count - 1, real=True)
        chirp = np.exp(-1j * np.pi / count * places**2)
        taps = np.zeros(length, complex)
        taps[places] = taps[-places] = chirp.conj()
        chirped, in_order = _picking(places, length, chirp), _unscrambling(length)
        return [
            chirped.T @ self._before,
            _picking(np.arange(length), length, fft(taps) / length) @ in_order,
            self._after @ chirped @ _reversal(length) @ in_order,
        ], length

    def of(self, vector: NDArray[Any]) -> NDArray[Any]:
        """Return the map of one vector, in double precision and without the kernel."""
        first = self._before @ vector
        return first if self._after is None else self._after @ fft(first)

    @cached_property
    def adjoint(self) -> "AxisMap":
        """The adjoint map."""
        before, after = self._before.conj().T, self._after
        if after is None:
            return AxisMap(before)
        return AxisMap(_reversal(after.shape[1]) @ after.conj().T, before)

    def __call__(
        self,
        source: Planes,
        target: Planes,
        scratch: Planes,
        transposes: bool = False,
        adds: bool = False,
    ) -> None:
        """Write the map of each column of `source` to `target`, or add it if `adds` is set.

        With `transposes`, each column becomes a row of the target, whose height in memory must then
        be padded to whole vectors too. The source and the target must not overlap in that case.
        `scratch` holds two strips for each thread that is to be used.
        """
        channels, height, width = source.shape
        result = (width, self.outputs) if transposes else (self.outputs, width)
        assert (height, target.shape) == (self.inputs, (channels, *result))
        strips, count = -(-width // STRIP), len(scratch)
        parts = [(strips * i // count, strips * (i + 1) // count, scratch[i]) for i in range(count)]
        images = as_rows(source), as_rows(target), (channels, width, self.outputs)
        run_each(transform_columns, parts, *images, *self._tables, transposes, adds)


def _real_parts(frequencies: NDArray[Any], factors: NDArray[Any], length: int) -> Any:
    """Return the matrix that takes the real part of factor × frequency from a real signal's DFT."""
    halves = _picking(frequencies, length, factors / 2)
    return halves + halves.conj() @ _reversal(length)


@lru_cache(maxsize=8)
def cosine_map(length: int) -> AxisMap:
    """Return the orthonormal DCT of type II, in Makhoul's form with one FFT of the same length."""
    places = np.arange(length)
    factors = np.sqrt(np.where(places, 2, 1) / length) * np.exp(-0.5j * np.pi / length * places)
    order = np.append(places[::2], places[1::2][::-1])
    return AxisMap(_picking(order, length), _real_parts(places, factors, length))


def half_frequencies(length: int) -> NDArray[np.intp]:
    """Return the frequency of each output of `real_fourier_map`. The padding repeats the last."""
    frequencies = np.minimum(np.arange(pitch_for(length // 2 + 1)), length // 2)
    return frequencies.reshape(-1, LANES).repeat(2, axis=0).ravel()


@lru_cache(maxsize=8)
def real_fourier_map(samples: int, length: int) -> AxisMap:
    """Return the DFT of real samples that are zero-padded to `length`, scaled to keep their norm.

    Its outputs are vectors of real and of imaginary parts in turn, as a complex map takes them.
    """
    frequencies = half_frequencies(length)
    vector, lane = np.divmod(np.arange(len(frequencies)), LANES)
    factors = np.sqrt(np.where(2 * frequencies % length, 2, 1) / length) * (-1j) ** (vector % 2)
    factors *= vector // 2 * LANES + lane == frequencies
    padding = _picking(np.arange(samples), length).T
    return AxisMap(padding, _real_parts(frequencies, factors, length))


@lru_cache(maxsize=8)
def fourier_map(samples: int, length: int) -> AxisMap:
    """Return the unitary DFT of complex samples that are zero-padded to `length`."""
    scaling = _picking(np.arange(length), length, 1 / math.sqrt(length))
    return AxisMap(_picking(np.arange(samples), length).T, scaling)


class SeparableMap:
    """A map down the columns, followed by one across the rows. It owns the memory between them.

    Its result is transposed, since turning it back would take time, and has padded rows.
    """

    def __init__(self, down: AxisMap, across: AxisMap, channels: int) -> None:
        self._down, self._across = down, across
        self._shape = channels, across.outputs, _pitch(down.outputs)
        halfway = [(across.inputs, down.outputs), (down.outputs, across.inputs)]
        shapes = [(channels, pitch_for(height), _pitch(width)) for height, width in halfway]
        threads = len(bands(across.inputs, down.inputs))
        self._scratch = aligned_zeros(threads, 2, max(down.room, across.room) * STRIP)
        memory = aligned_zeros(max(map(math.prod, shapes)))
        self._there, self._back = (
            memory[: math.prod(shape)].reshape(shape)[:, :height, :width]
            for shape, (height, width) in zip(shapes, halfway, strict=True)
        )

    def blank_result(self) -> Planes:
        """Return zeros that can hold a result."""
        return aligned_zeros(*self._shape)

    def padded(self, row: NDArray[Any]) -> NDArray[Any]:
        """Return one number for each column of a result, with the last repeated in the padding."""
        return np.pad(row, (0, self._shape[2] - len(row)), mode="edge")

    def apply(self, image: Planes, out: Planes) -> None:
        """Write the map of `image` to `out`."""
        self._down(image, self._there, self._scratch, transposes=True)
        self._across(self._there, out[..., : self._down.outputs], self._scratch)

    def adjoint(self, result: Planes, out: Planes, adds: bool = False) -> None:
        """Write the adjoint map of `result` to `out`, or add it if `adds` is set."""
        columns = result[..., : self._down.outputs]
        self._across.adjoint(columns, self._back, self._scratch, transposes=True)
        self._down.adjoint(self._back, out, self._scratch, adds=adds)
