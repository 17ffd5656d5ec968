"""The kernel that applies sparse matrices and the FFT to all columns of an image.

It takes a strip of two vectors of columns at a time, as the real and the imaginary parts of complex
columns. Each lane does its own transform, so the FFT needs no shuffles, and the strip stays in the
cache from its first step to its last. SciPy's FFT is built for vectors of four floats, and takes
several times as long. `separable.py` prepares the tables, and is the module to use.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import LANES, Vector, if_less, load, splat, store

STRIP = 2 * LANES
"""The number of columns in a strip."""
LARGEST_RADIX = 97
"""The largest prime factor of an FFT's length. The time of a radix grows with its size."""

Complex = tuple[Vector, Vector]
Taps = tuple[NDArray[np.uint32], Planes]
"""A sparse matrix: the columns of each row's entries, and a flat array of their values, each of
one float or two."""
Rows = tuple[Planes, int, int]
"""A strided array of channels × rows × columns: its first row, and its two strides in floats."""
Strip = tuple[Planes, int, int, int]
"""A strip's array, its flat offset, its pitch, and the offset of its imaginary part from there."""

LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_SIN_60, _SIN_72, _SIN_144 = np.sin(np.radians([60, 72, 144])).tolist()
_COS_72, _COS_144 = np.cos(np.radians([72, 144])).tolist()


@intrinsic
def _transpose(_: Any, source: Any, start: Any, target: Any, at: Any, pitch: Any) -> Any:
    """Write the transpose of a square block of a strip to `target`, whose rows have this pitch."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, lane = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)

        def row(argument: int, step: Any, number: int) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            offset = builder.add(values[argument + 1], builder.mul(step, step.type(number)))
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        strip = values[1].type(STRIP)
        rows = [builder.load(row(0, strip, i), align=4, typ=vector) for i in range(LANES)]
        # Each round exchanges one bit of the row's number with that bit of the lane's number.
        for bit in (1 << power for power in range(LANES.bit_length() - 1)):
            low = [LANES + i - bit if i & bit else i for i in range(LANES)]
            orders = ir.Constant(lane, low), ir.Constant(lane, [i + bit for i in low])
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], orders[bool(i & bit)])
                for i in range(LANES)
            ]
        for i, each in enumerate(rows):
            builder.store(each, row(2, values[4], i), align=4)

    return types.none(source, types.intp, target, types.intp, types.intp), emit


@inline
def _get(z: Planes, at: int) -> Complex:
    return load(z, at), load(z, at + LANES)


@inline
def _sum_and_difference(z: Planes, a: int, b: int) -> tuple[Vector, Vector, Vector, Vector]:
    (ar, ai), (br, bi) = _get(z, a), _get(z, b)
    return ar + br, ai + bi, ar - br, ai - bi


@inline
def _put(z: Planes, at: int, real: Vector, imaginary: Vector, roots: Planes, turn: int) -> None:
    """Store a complex vector times the root of unity with the number `turn`."""
    if turn:
        cosine, sine = roots[np.uint64(turn), 0], roots[np.uint64(turn), 1]
        real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
    store(z, at, real)
    store(z, at + LANES, imaginary)


@inline
def _radix_2(z: Planes, at: int, step: int, roots: Planes, turn: int) -> None:
    sr, si, dr, di = _sum_and_difference(z, at, at + step)
    _put(z, at, sr, si, roots, turn * 0)
    _put(z, at + step, dr, di, roots, turn)


@inline
def _radix_3(z: Planes, at: int, step: int, roots: Planes, turn: int) -> None:
    xr, xi = _get(z, at)
    sr, si, dr, di = _sum_and_difference(z, at + step, at + 2 * step)
    ar, ai = xr - 0.5 * sr, xi - 0.5 * si
    _put(z, at, xr + sr, xi + si, roots, turn * 0)
    _put(z, at + step, ar + _SIN_60 * di, ai - _SIN_60 * dr, roots, turn)
    _put(z, at + 2 * step, ar - _SIN_60 * di, ai + _SIN_60 * dr, roots, 2 * turn)


@inline
def _radix_4(z: Planes, at: int, step: int, roots: Planes, turn: int) -> None:
    ar, ai, br, bi = _sum_and_difference(z, at, at + 2 * step)
    sr, si, dr, di = _sum_and_difference(z, at + step, at + 3 * step)
    _put(z, at, ar + sr, ai + si, roots, turn * 0)
    _put(z, at + step, br + di, bi - dr, roots, turn)
    _put(z, at + 2 * step, ar - sr, ai - si, roots, 2 * turn)
    _put(z, at + 3 * step, br - di, bi + dr, roots, 3 * turn)


@inline
def _radix_5(z: Planes, at: int, step: int, roots: Planes, turn: int) -> None:
    xr, xi = _get(z, at)
    sr, si, dr, di = _sum_and_difference(z, at + step, at + 4 * step)
    tr, ti, er, ei = _sum_and_difference(z, at + 2 * step, at + 3 * step)
    _put(z, at, xr + sr + tr, xi + si + ti, roots, turn * 0)
    ar, ai = xr + _COS_72 * sr + _COS_144 * tr, xi + _COS_72 * si + _COS_144 * ti
    br, bi = _SIN_72 * dr + _SIN_144 * er, _SIN_72 * di + _SIN_144 * ei
    _put(z, at + step, ar + bi, ai - br, roots, turn)
    _put(z, at + 4 * step, ar - bi, ai + br, roots, 4 * turn)
    ar, ai = xr + _COS_144 * sr + _COS_72 * tr, xi + _COS_144 * si + _COS_72 * ti
    br, bi = _SIN_144 * dr - _SIN_72 * er, _SIN_144 * di - _SIN_72 * ei
    _put(z, at + 2 * step, ar + bi, ai - br, roots, 2 * turn)
    _put(z, at + 3 * step, ar - bi, ai + br, roots, 3 * turn)


@inline
def _odd_radix(
    z: Planes, at: int, step: int, roots: Planes, turn: int, radix: int, spare: Planes
) -> None:
    """Do a DFT of any odd length by its definition. Mirrored inputs share their products."""
    xr, xi = ar, ai = _get(z, at)
    half, length = radix // 2, len(roots)
    for k in range(half):
        sr, si, dr, di = _sum_and_difference(z, at + (k + 1) * step, at + (radix - 1 - k) * step)
        _put(spare, 2 * k * STRIP, sr, si, roots, turn * 0)
        _put(spare, (2 * k + 1) * STRIP, dr, di, roots, turn * 0)
        ar, ai = ar + sr, ai + si
    _put(z, at, ar, ai, roots, turn * 0)
    unit = length // radix
    for out in range(1, half + 1):
        ar, ai, br, bi, angle = xr, xi, splat(0.0), splat(0.0), 0
        for k in range(half):
            angle += out * unit
            angle -= length if angle >= length else 0
            cosine, sine = roots[np.uint64(angle), 0], roots[np.uint64(angle), 1]
            (sr, si), (dr, di) = _get(spare, 2 * k * STRIP), _get(spare, (2 * k + 1) * STRIP)
            ar, ai, br, bi = ar + cosine * sr, ai + cosine * si, br + sine * dr, bi + sine * di
        _put(z, at + out * step, ar - bi, ai + br, roots, out * turn)
        _put(z, at + (radix - out) * step, ar + bi, ai - br, roots, (radix - out) * turn)


@kernel
def _fft(z: Planes, radices: NDArray[np.intp], roots: Planes, spare: Planes) -> None:
    """Do Cooley and Tukey's FFT in place. It leaves the frequencies in digit-reversed order."""
    end = span = len(roots) * STRIP
    for radix in radices:
        step, blocks = span // radix, end // span
        for block in range(blocks):
            for offset in range(step // STRIP):
                at, turn = block * span + offset * STRIP, offset * blocks
                if radix == 4:
                    _radix_4(z, at, step, roots, turn)
                elif radix == 2:
                    _radix_2(z, at, step, roots, turn)
                elif radix == 3:
                    _radix_3(z, at, step, roots, turn)
                elif radix == 5:
                    _radix_5(z, at, step, roots, turn)
                else:
                    _odd_radix(z, at, step, roots, turn, radix, spare)
        span = step


@inline
def _products(
    taps: Taps, count: int, floats: int, top: int, bottom: int, strip: Strip, z: Planes
) -> None:
    (places, values), (source, at, pitch, gap) = taps, strip
    for row in range(top, bottom):
        real, imaginary = splat(-0.0), splat(-0.0)  # Unlike adding 0, adding −0 is optimised away.
        for tap in range(count):
            start, first = at + places[np.uint64(row), tap] * pitch, (row * count + tap) * floats
            a, b = load(source, start), load(source, start + gap)
            value = values[np.uint64(first)]
            real, imaginary = real + value * a, imaginary + value * b
            if floats == 2:
                value = values[np.uint64(first + 1)]
                real, imaginary = real - value * b, imaginary + value * a
        store(z, (row - top) * STRIP, real)
        store(z, (row - top) * STRIP + LANES, imaginary)


@kernel
def _multiply(taps: Taps, top: int, bottom: int, strip: Strip, z: Planes) -> None:
    """Write these rows of a sparse matrix times a strip to the start of z."""
    count, floats = taps[0].shape[1], 2 if taps[1].size > taps[0].size else 1
    # With constants, the compiler unrolls the inner loop of the usual cases.
    if count == 1 and floats == 1:
        _products(taps, 1, 1, top, bottom, strip, z)
    elif count == 2 and floats == 2:
        _products(taps, 2, 2, top, bottom, strip, z)
    elif floats == 1:
        _products(taps, count, 1, top, bottom, strip, z)
    else:
        _products(taps, count, 2, top, bottom, strip, z)


@kernel
def transform_columns(
    first: int,
    last: int,
    scratch: Planes,
    source: Rows,
    target: Rows,
    sizes: tuple[int, int, int],
    matrices: tuple[Taps, Taps, Taps],
    radices: NDArray[np.intp],
    roots: Planes,
    transposes: bool,
    adds: bool,
) -> None:
    """Multiply the strips from `first` to `last` by the matrices, with an FFT between each two.

    Matrices without rows are skipped. `sizes` holds the source's channels and columns, and the
    result's rows. With `transposes`, the target gets the transposed result in whole blocks of
    vectors. Otherwise `adds` adds the result to it. `scratch` holds two strips.
    """
    (channels, width, height), out, pitch = sizes, target[0], target[2]
    for channel in range(channels):
        for column in range(first * STRIP, last * STRIP, STRIP):
            # A last strip of one vector takes that vector as its imaginary part too.
            gap = LANES if column + LANES < width else 0
            strip = source[0], channel * source[1] + column, source[2], gap
            z, spare, taps = scratch[0], scratch[1], matrices[0]
            for following in matrices[1:]:
                if len(following[0]):
                    # A literal 0 would compile `_multiply` a second time.
                    _multiply(taps, 0 * channel, len(taps[0]), strip, z)
                    _fft(z, radices, roots, spare)
                    strip, taps, z, spare = (z, 0, STRIP, LANES), following, spare, z
            # The last product is written in blocks, so that only one strip takes up the cache.
            for top in range(0, height, LANES):
                _multiply(taps, top, top + LANES, strip, z)
                for part in range(0, gap + LANES, LANES):
                    if transposes:
                        start = channel * target[1] + (column + part) * pitch + top
                        _transpose(z, part, out, start, pitch)
                        continue
                    # The padding of the target's rows must stay 0.
                    inside = if_less(load(LANE_NUMBERS, 0), width - column - part, 1.0, 0.0)
                    for row in range(top, min(top + LANES, height)):
                        at = channel * target[1] + row * pitch + column + part
                        value = inside * load(z, (row - top) * STRIP + part)
                        store(out, at, value + load(out, at) if adds else value)
