"""The compiled collaborative filtering of BM3D. `native.py` states the algorithm.

A block belongs to many groups, so the transform along its rows is not repeated for each of them.
The reference blocks are visited column by column. When a column of pixels comes within reach, the
eight pixels to the right of each are transformed, and kept in a strip. A block is then 64
consecutive floats of that strip, and only its columns remain to be transformed. Filtered blocks are
added up in strips too, which are transformed back when their column passes out of reach.

A block is four vectors of two rows each. Images have the layout of `kernels/planes.py`.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_zeros
from opp_bench.kernels.simd import LANES, Vector, if_less, load, load8, maximum, splat, store, total
from opp_bench.solvers.bm3d.matching import BLOCK, WINDOW_PITCH, Indices, Places

AREA = BLOCK * BLOCK
EVEN_FIRST = np.r_[0:BLOCK:2, 1:BLOCK:2]
"""The order in which a basis should list its vectors: the DCT's symmetric ones then come first."""
_HALF = 1 / math.sqrt(2)
_LEAST_VARIANCE = 1e-3
_NOISY, _PILOT, _SUMS, _VARIANCES = 0, 1, 2, 2
"""The indices of the strips and of the stacks."""

Vectors = tuple[Vector, ...]
Tables = tuple[Planes, Planes, Planes, bool]


def tables(basis: Image, window: Image) -> Tables:
    """Return the transform and its inverse, times the symmetric `window`, as the kernel needs them.

    The first array holds both matrices for the rows of a block. The next two hold them for its
    columns. Those act on the sums and the differences of mirrored rows, as four 4×4 parts. The flag
    says whether the two parts off the diagonal are needed, which for the DCT they are not.
    """
    inverse, half = window[:, None] * np.linalg.inv(basis), np.eye(BLOCK // 2)
    fold = np.block([[half, half[::-1]], [half, -half[::-1]]]) / 2
    folded = basis @ fold.T, fold @ inverse
    # The axes are the part's row and column, the output and input vectors, a swap, and the half.
    p, q, i, j, swap, side = np.indices((2,) * 6)
    entries = [each[4 * p + 2 * i + side, 4 * q + 2 * j + (side ^ swap)] for each in folded]
    columns = aligned_zeros(2, 4, BLOCK * LANES)
    columns[:] = np.repeat(entries, BLOCK).reshape(columns.shape)
    rows = np.ascontiguousarray([basis.T, inverse.T], np.float32)
    return rows, columns[0], columns[1], bool(np.abs(columns[:, 1:3]).max() > 1e-6)


def scratch(channels: int, height: int, size: int, reach: int) -> tuple[Planes, Planes, Indices]:
    """Return `collaborate`'s scratch space for reference blocks that span `height` pixels."""
    strips = aligned_zeros(channels, 3, 2 * reach + 1, height + 2 * reach, BLOCK)
    return strips, aligned_zeros(3, size * AREA + LANES), np.zeros((2, size), np.int32)


@intrinsic
def _swapped(_: Any, vector: Any) -> Any:
    """Return the vector with its two halves exchanged."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [i ^ BLOCK for i in range(LANES)])
    return vector(vector), lambda _c, builder, _s, v: builder.shuffle_vector(v[0], v[0], order)


@inline
def _block(source: Planes, at: int) -> Vectors:
    return load(source, at), load(source, at + 16), load(source, at + 32), load(source, at + 48)


@inline
def _matrix_rows(source: Planes) -> Vectors:
    upper = load8(source, 0), load8(source, 8), load8(source, 16), load8(source, 24)
    lower = load8(source, 32), load8(source, 40), load8(source, 48), load8(source, 56)
    return upper + lower


@inline
def _combine(rows: Vectors, factors: Planes, at: int) -> Vector:
    """Return the sum of the eight `rows`, weighted by the eight `factors` from `at` on."""
    result = rows[0] * factors[np.uint64(at)]
    result += rows[1] * factors[np.uint64(at + 1)]
    result += rows[2] * factors[np.uint64(at + 2)]
    result += rows[3] * factors[np.uint64(at + 3)]
    result += rows[4] * factors[np.uint64(at + 4)]
    result += rows[5] * factors[np.uint64(at + 5)]
    result += rows[6] * factors[np.uint64(at + 6)]
    return result + rows[7] * factors[np.uint64(at + 7)]


@inline
def _fill_strip(image: Planes, top: int, bottom: int, x: int, matrix: Planes, out: Planes) -> None:
    """Transform the eight pixels from the column `x` on, in each row from `top` to `bottom`."""
    rows = _matrix_rows(matrix)
    for y in range(top, bottom):
        store(out, (y - top) * BLOCK, _combine(rows, image[y + 1], x))


@inline
def _empty_strip(strip: Planes, top: int, bottom: int, x: int, matrix: Planes, out: Planes) -> None:
    """Transform a strip back, add it to `out` from the column `x` on, and set it to 0."""
    rows = _matrix_rows(matrix)
    zeros = 0.0 * rows[0]
    for y in range(top, bottom):
        store(out[y + 1], x, load8(out[y + 1], x) + _combine(rows, strip[y - top], 0))
        store(strip[y - top], 0, zeros)


@inline
def _part(matrix: Planes, index: int) -> Vectors:
    return _block(matrix, 2 * index * AREA) + _block(matrix, (2 * index + 1) * AREA)


@inline
def _times(part: Vectors, a: Vector, b: Vector) -> Vectors:
    """Return the product of a 4×4 matrix with four rows."""
    c, d = _swapped(a), _swapped(b)
    return (
        part[0] * a + part[2] * b + part[1] * c + part[3] * d,
        part[4] * a + part[6] * b + part[5] * c + part[7] * d,
    )


@inline
def _product(first: Vectors, last: Vectors, matrix: Planes, crossed: bool, v: Vectors) -> Vectors:
    """Return the product of `matrix`, whose diagonal parts are `first` and `last`, with a block."""
    (a, b), (c, d) = _times(first, v[0], v[1]), _times(last, v[2], v[3])
    if crossed:
        (e, f), (g, h) = _times(_part(matrix, 1), v[2], v[3]), _times(_part(matrix, 2), v[0], v[1])
        return a + e, b + f, c + g, d + h
    return a, b, c, d


@inline
def _analyse(
    strips: Planes, starts: Indices, size: int, matrix: Planes, crossed: bool, stack: Planes
) -> None:
    """Write the 2-D transforms of the blocks at `starts` in the strips to `stack`."""
    first, last = _part(matrix, 0), _part(matrix, 3)
    for block in range(size):
        a, b, c, d = _block(strips, starts[block])
        c, d = _swapped(c), _swapped(d)
        a, b, c, d = _product(first, last, matrix, crossed, (a + d, b + c, a - d, b - c))
        store(stack, block * AREA, a)
        store(stack, block * AREA + 16, b)
        store(stack, block * AREA + 32, c)
        store(stack, block * AREA + 48, d)


@inline
def _aggregate(
    stack: Planes,
    starts: Indices,
    size: int,
    weight: np.float32,
    matrix: Planes,
    crossed: bool,
    strips: Planes,
) -> None:
    """Invert the Haar transform and that of the columns, and add the blocks to the strips."""
    stride = size // 2
    while stride:
        for block in range(0, size, 2 * stride):
            for part in range(0, AREA, LANES):
                at = block * AREA + part
                a, b = _HALF * load(stack, at), _HALF * load(stack, at + stride * AREA)
                store(stack, at, a + b)
                store(stack, at + stride * AREA, a - b)
        stride //= 2
    first, last = _part(matrix, 0), _part(matrix, 3)
    for block in range(size):
        a, b, c, d = _product(first, last, matrix, crossed, _block(stack, block * AREA))
        at = starts[block]
        sums = _block(strips, at)
        store(strips, at, sums[0] + weight * (a + c))
        store(strips, at + 16, sums[1] + weight * (b + d))
        store(strips, at + 32, sums[2] + weight * _swapped(b - d))
        store(strips, at + 48, sums[3] + weight * _swapped(a - c))


@inline
def _variances(group: Places, size: int, overlaps: Planes, entries: Places, out: Planes) -> None:
    """Write the variance of each 3-D coefficient to `out`, for noise of variance 1.

    The variances differ, because blocks that overlap or lie close together have correlated noise.
    """
    stride, alone = 1, _block(overlaps, 0)
    for part in range(4):
        store(out, part * LANES, alone[part])
    while stride < size:
        for block in range(0, size, 2 * stride):
            a = b = c = d = splat(0.0)
            for left in range(block, block + stride):
                origin = entries.size // 2 - np.int64(group[np.uint64(left)])
                for right in range(block + stride, block + 2 * stride):
                    pair = _block(overlaps, entries[np.uint64(origin + group[np.uint64(right)])])
                    a, b, c, d = a + pair[0], b + pair[1], c + pair[2], d + pair[3]
            sums, share = (a, b, c, d), np.float32(1) / np.float32(stride)
            for part in range(4):
                at, own = block * AREA + part * LANES, alone[part]
                if stride > 1:
                    own = 0.5 * (load(out, at) + load(out, at + stride * AREA))
                # Noise can be correlated beyond the table's range, which could make a variance
                # negative.
                least = _LEAST_VARIANCE * alone[part]
                store(out, at, maximum(own + sums[part] * share, least))
                store(out, at + stride * AREA, maximum(own - sums[part] * share, least))
        stride *= 2


@inline
def _gain(value: Vector, level: Vector, hard: bool) -> Vector:
    """Return the factor on a coefficient, from its own value if `hard`, or else the pilot's."""
    if hard:
        return if_less(value * value, level, 0.0, 1.0)
    energy = value * value + 1e-20
    return energy / (energy + level)


@inline
def _shrink(stacks: Planes, size: int, level: float, hard: bool) -> float:
    """Apply the Haar transform across the blocks, and shrink the coefficients as they appear.

    The result is the sum of gain² × variance over them.
    """
    stack, pilot, variances = stacks[_NOISY], stacks[_PILOT], stacks[_VARIANCES]
    left, stride = splat(0.0), 1
    while stride < size:
        for block in range(0, size, 2 * stride):
            own = splat(0.0)
            for part in range(0, AREA, LANES):
                at, other = block * AREA + part, (block + stride) * AREA + part
                a, b = load(stack, at), load(stack, other)
                store(stack, at, _HALF * (a + b))
                signal = detail = _HALF * (a - b)
                if not hard:
                    a, b = load(pilot, at), load(pilot, other)
                    store(pilot, at, _HALF * (a + b))
                    signal = _HALF * (a - b)
                variance = load(variances, other)
                gain = _gain(signal, level * variance, hard)
                store(stack, other, gain * detail)
                own += gain * gain * variance
            left += own
        stride *= 2
    mean = stack[0]
    for at in range(0, AREA, LANES):
        variance = load(variances, at)
        gain = _gain(load(stack if hard else pilot, at), level * variance, hard)
        store(stack, at, gain * load(stack, at))
        left += gain * gain * variance
    stack[0] = mean  # the group's mean is not sparse, so it is not shrunk
    return total(left)


@kernel
def collaborate(
    first: int,
    last: int,
    strips: Planes,
    stacks: Planes,
    indices: Indices,
    noisy: Planes,
    pilot: Planes,
    levels: Planes,
    matches: tuple[Indices, Indices, Places, Indices],
    transform: Tables,
    overlaps: Planes,
    entries: Places,
    sums: Planes,
    weights: Planes,
) -> None:
    """Filter the groups in the rows `first` to `last`, and add them to `sums`.

    The weight of each block is added to `weights` at its top left pixel, in one flat row for each
    channel. If `pilot` is empty, `levels` are the squared hard thresholds of the channels;
    otherwise they are the noise variances of the Wiener filter. `matches` holds the rows and the
    columns of the reference blocks, their groups and the groups' sizes.

    `overlaps` holds the covariance of each coefficient's noise in two blocks, by channel. Channels
    beyond its length use its last entry. `entries` gives the index into it for each difference
    between two places in the search window, with the difference 0 in the middle.
    """
    (rows, columns, groups, sizes), (along_rows, forward, inverse, crossed) = matches, transform
    span, reach, hard = strips.shape[2], strips.shape[2] // 2, pilot.size == 0
    top, bottom = max(rows[first] - reach, 0), min(rows[last - 1] + reach, rows[-1]) + BLOCK
    starts, corners, j = indices[0], indices[1], 0
    for newest in range(columns[-1] + span):
        # The strips form a ring, in which the newest column takes the place of the oldest.
        x, oldest, slot = newest - reach, newest - span + 1, (newest + 1) % span
        if newest <= columns[-1]:
            for channel in range(levels.size):
                for kind in range(1 if hard else 2):
                    image = (pilot if kind == _PILOT else noisy)[channel]
                    strip = strips[channel, kind, newest % span]
                    _fill_strip(image, top, bottom, newest, along_rows[0], strip)
        for i in range(first, last if j < columns.size and x == columns[j] else first):
            group, size = groups[i, j], sizes[i, j]
            for block in range(size):
                down, across = divmod(np.int64(group[block]), WINDOW_PITCH)
                y, ring = rows[i] - reach + down, slot + across
                ring -= span if ring >= span else 0
                starts[block] = (ring * strips.shape[3] + y - top) * BLOCK
                corners[block] = (y + 1) * sums.shape[2] + oldest + across
            for channel in range(levels.size):
                own, strip = overlaps[min(channel, len(overlaps) - 1)], strips[channel]
                if channel < len(overlaps):
                    _variances(group, size, own, entries, stacks[_VARIANCES])
                for kind in range(1 if hard else 2):
                    _analyse(strip[kind], starts, size, forward, crossed, stacks[kind])
                left = _shrink(stacks, size, levels[channel], hard)
                weight = np.float32(1) / max(left, own[0, 0, 0])
                _aggregate(stacks[_NOISY], starts, size, weight, inverse, crossed, strip[_SUMS])
                for block in range(size):
                    weights[channel, np.uint64(corners[block])] += weight
        j += j < columns.size and x == columns[j]
        if oldest >= 0:
            for channel in range(levels.size):
                strip = strips[channel, _SUMS, slot]
                _empty_strip(strip, top, bottom, oldest, along_rows[1], sums[channel])


@kernel
def normalise(sums: Planes, weights: Planes, window: Planes, row: Planes) -> None:
    """Divide `sums` by the weights of the blocks, each spread over its block by the window.

    `row` is scratch space: zeros for one vector more than a row has.
    """
    for channel in range(len(sums)):
        for y in range(1, sums.shape[1] - 1):
            for x in range(0, sums.shape[2], LANES):
                above = splat(0.0)
                for k in range(min(BLOCK, y)):
                    above += window[k] * load(weights[channel, y - k], x)
                store(row, LANES + x, above)
            for x in range(0, sums.shape[2], LANES):
                weight = splat(0.0)
                for k in range(BLOCK):
                    weight += window[k] * load(row, LANES + x - k)
                store(sums[channel, y], x, load(sums[channel, y], x) / maximum(weight, 1e-20))
