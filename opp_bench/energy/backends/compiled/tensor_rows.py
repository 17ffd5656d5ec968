"""The kernels for the value and the gradient of a `log_det` term, one row of sites at a time.

For each row of sites, `sweep` filters the rows of pixels around it, pools the products of their
responses, mixes those into each group's structure tensor, and takes the penalty and its derivative.
It then applies the adjoints of these steps in reverse. So only three rows of responses are stored.

A symmetric C×C matrix is stored as the planes of its lower triangle, row by row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opp_bench.kernels import simd
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.row_filters import add_filtered, write_filtered
from opp_bench.kernels.simd import LANES, Vector, load, splat, store

Table = NDArray[np.int32]
TILE = 4 * LANES
Triangle = tuple[Vector, Vector, Vector, Vector, Vector, Vector]
_LN_2, _LOG2_E = 0.69314718, 1.44269504


class Stages(NamedTuple):
    """A matrix as a product of up to three, each as a table of `kernels/row_filters.py`.

    A stage that is not needed has a table without jobs.
    """

    first: Table
    middle: Table
    last: Table


class Tables(NamedTuple):
    """The bank, the mixing and their adjoints."""

    bank: Stages
    bank_adjoint: Stages
    """The part of the adjoint that works within each pixel."""
    neighbours_adjoint: Table
    """The rest of it, which adds to the neighbouring pixels."""
    mixing: Stages
    mixing_adjoint: Stages


class Sites(NamedTuple):
    """The grid of sites. `down` and `across` hold `structure_tensors.shares`, padded with zeros."""

    spacing: int
    down: Planes
    across: Planes
    vectors: int
    """The number of vectors in a row of sites."""


class Scratch(NamedTuple):
    """One thread's rows. The first two hold pixels, and the others hold sites."""

    responses: Planes
    """3 rows × filters × channels × pitch."""
    duals: Planes
    """The gradient with respect to one row of responses, between two planes of zeros.
    `Tables.bank_adjoint` works on it in place."""
    products: Planes
    """2 rows × triangle × filters × pitch. Each holds the pooled products, then their gradient."""
    tensors: Planes
    """triangle × groups × pitch."""
    between: Planes
    """The results of the first two of some `Stages`, as planes × `TILE`."""


@inline
def _apply(
    stages: Stages, source: Planes, at: int, target: Planes, place: int, n: int, between: Planes
) -> None:
    """Do what `write_filtered` does, in stages. Each tile passes all of them while it is cached."""
    if not stages.first[1]:
        write_filtered(stages.last, source, at, target, place, n)
        return
    for x in range(0, n * LANES, TILE):
        vectors = min(n * LANES - x, TILE) // LANES
        write_filtered(stages.first, source, at + x, between, 0, vectors)
        write_filtered(stages.middle, between, 0, between, 0, vectors)
        write_filtered(stages.last, between, 0, target, place + x, vectors)


@inline
def _channels(planes: Planes, at: int, step: int, count: int) -> tuple[Vector, Vector, Vector]:
    """Return three vectors that lie `step` apart. Those beyond `count` are 0."""
    second = load(planes, at + step) if count > 1 else splat(0.0)
    return load(planes, at), second, load(planes, at + 2 * step) if count > 2 else splat(0.0)


@inline
def _plus_products(sums: Triangle, responses: Planes, at: int, weight: float) -> Triangle:
    """Return the sums plus the weighted products of one filter's responses in all channels."""
    a, b, c = _channels(responses, at, responses.shape[3], responses.shape[2])
    x, y, z = weight * a, weight * b, weight * c
    s = sums
    return s[0] + x * a, s[1] + y * a, s[2] + y * b, s[3] + z * a, s[4] + z * b, s[5] + z * c


@inline
def _pool(sites: Sites, row: int, scratch: Scratch, before: int, after: int, target: int) -> None:
    """Write the weighted sums of the responses' products around each site of a row."""
    responses, products, across = scratch.responses, scratch.products, sites.across
    _, filters, channels, pitch = responses.shape
    _, entries, _, site_pitch = products.shape
    size, step, zero = filters * channels * pitch, filters * site_pitch, splat(0.0)
    up, own, down = sites.down[0, row], sites.down[1, row], sites.down[2, row]
    nothing = zero, zero, zero, zero, zero, zero
    for j in range(filters):
        last = right = nothing
        for x in range(0, sites.vectors * LANES, LANES):
            at, place = j * channels * pitch + sites.spacing * x, target + j * site_pitch + x
            left = _plus_products(nothing, responses, at, own)
            if sites.spacing == 2:
                right = _plus_products(nothing, responses, at + LANES, own)
                left = _plus_products(left, responses, before * size + at, up)
                right = _plus_products(right, responses, before * size + at + LANES, up)
                left = _plus_products(left, responses, after * size + at, down)
                right = _plus_products(right, responses, after * size + at + LANES, down)
            of_previous, of_next = load(across, x), load(across, 2 * site_pitch + x)
            for entry in range(6):
                pooled = left[entry]
                if sites.spacing == 2:
                    odd = simd.odds(pooled, right[entry])
                    pooled = simd.evens(pooled, right[entry]) + odd * of_next
                    pooled += simd.shifted_in(last[entry], odd) * of_previous
                if entry < entries:
                    store(products, place + entry * step, pooled)
            last = right


@inline
def _of_determinant(determinant: Vector, power: float) -> tuple[Vector, Vector]:
    """Return φ(det) = (detᵖ − 1)/p, which is log det at p = 0, and also detᵖ."""
    log = simd.log2(determinant) * _LN_2
    if power == 0:
        return log, splat(1.0)
    z = log * power
    raised = simd.exp2(z * _LOG2_E)
    series = log * (1.0 + z * (0.5 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120)))))
    return simd.if_less(simd.absolute(z), 0.2, series, (raised - 1.0) * (1 / power)), raised


@inline
def _inverse(
    a00: Vector, a10: Vector, a11: Vector, a20: Vector, a21: Vector, a22: Vector
) -> tuple[Vector, tuple[Vector, ...]]:
    """Return the determinant and the inverse of I + A, for a positive semi-definite 3×3 matrix A.

    It factorises I + A = LDLᵀ. No pivot in D is below 1, which is enforced against rounding.
    """
    d0 = a00 + 1.0
    i0 = 1.0 / d0
    l10, l20 = a10 * i0, a20 * i0
    d1 = simd.maximum(a11 - l10 * a10, 0.0) + 1.0
    i1, rest = 1.0 / d1, a21 - l10 * a20
    l21 = rest * i1
    d2 = simd.maximum(a22 - l20 * a20 - l21 * rest, 0.0) + 1.0
    i2, corner = 1.0 / d2, l10 * l21 - l20
    b20, b21, scaled = corner * i2, 0.0 - l21 * i2, l10 * i1
    b00 = i0 + l10 * scaled + corner * b20
    return d0 * d1 * d2, (b00, corner * b21 - scaled, i1 - l21 * b21, b20, b21, i2)


@inline
def _penalise(sites: Sites, row: int, tensors: Planes, numbers: Planes) -> float:
    """Replace each group's pooled products by the energy's gradient there, and return the energy.

    A row of `numbers` holds a group's weight, its power, and 1/(sₐ·s_b) for each entry.
    """
    entries, groups, pitch = tensors.shape
    down, across, step, total = sites.down, sites.across, groups * pitch, 0.0
    for x in range(0, sites.vectors * LANES, LANES):
        mass = load(across, x) + load(across, pitch + x) + load(across, 2 * pitch + x)
        mass *= down[0, row] + down[1, row] + down[2, row]
        # In the padding the mass is 0, and so are the tensor and its gradient.
        is_inside, values = load(across, pitch + x), splat(0.0)
        mean = is_inside / simd.maximum(mass, 1.0)
        for k in range(groups):
            at, weight, power = k * pitch + x, numbers[k, 0], numbers[k, 1]
            a00 = load(tensors, at) * mean * numbers[k, 2]
            if entries == 1:
                value, raised = _of_determinant(a00 + 1.0, power)
                store(tensors, at, is_inside * raised * (weight * numbers[k, 2]) / (a00 + 1.0))
                values += weight * value
                continue
            a10 = load(tensors, at + step) * mean * numbers[k, 3]
            a11 = load(tensors, at + 2 * step) * mean * numbers[k, 4]
            a20 = a21 = a22 = splat(0.0)
            if entries == 6:
                a20 = load(tensors, at + 3 * step) * mean * numbers[k, 5]
                a21 = load(tensors, at + 4 * step) * mean * numbers[k, 6]
                a22 = load(tensors, at + 5 * step) * mean * numbers[k, 7]
            determinant, inverse = _inverse(a00, a10, a11, a20, a21, a22)
            value, raised = _of_determinant(determinant, power)
            factor = is_inside * raised * weight
            for entry in range(6):
                if entry < entries:
                    slope = inverse[entry] * factor * numbers[k, 2 + entry]
                    store(tensors, at + entry * step, slope)
            values += weight * value
        total += simd.total(mass * values)
    return total


@inline
def _at_pixels(
    sites: Sites, products: Planes, entry: int, j: int, x: int, upper: float, lower: float
) -> tuple[Vector, Vector]:
    """Return an entry's gradient at the one or two vectors of pixels under a vector of sites."""
    _, entries, filters, pitch = products.shape
    if entry >= entries:
        return splat(0.0), splat(0.0)
    at, size = (entry * filters + j) * pitch + x, entries * filters * pitch
    even = upper * load(products, at) + lower * load(products, size + at)
    if sites.spacing == 1:
        return even, even
    odd = upper * load(products, at + 1) + lower * load(products, size + at + 1)
    odd = odd * load(sites.across, x + 1) + even * load(sites.across, 2 * pitch + x)
    return simd.first_zipped(even, odd), simd.last_zipped(even, odd)


@inline
def _spread(sites: Sites, scratch: Scratch, slot: int, upper: float, lower: float) -> None:
    """Write into `duals` the gradient with respect to the row of responses in this slot.

    The row has the weight `upper` in the sites of the first row of `products`, and `lower` in those
    of the second.
    """
    responses, duals, products = scratch.responses, scratch.duals, scratch.products
    _, filters, channels, pitch = responses.shape
    upper, lower = 2 * upper, 2 * lower
    for j in range(filters):
        own, target = (slot * filters + j) * channels * pitch, (1 + j * channels) * pitch
        for x in range(0, sites.vectors * LANES, LANES):
            aa = _at_pixels(sites, products, 0, j, x, upper, lower)
            ba = _at_pixels(sites, products, 1, j, x, upper, lower)
            bb = _at_pixels(sites, products, 2, j, x, upper, lower)
            ca = _at_pixels(sites, products, 3, j, x, upper, lower)
            cb = _at_pixels(sites, products, 4, j, x, upper, lower)
            cc = _at_pixels(sites, products, 5, j, x, upper, lower)
            for k in range(2):
                if k < sites.spacing:
                    at = sites.spacing * x + k * LANES
                    a, b, c = _channels(responses, own + at, pitch, channels)
                    store(duals, target + at, aa[k] * a + ba[k] * b + ca[k] * c)
                    if channels > 1:
                        store(duals, target + at + pitch, ba[k] * a + bb[k] * b + cb[k] * c)
                    if channels > 2:
                        store(duals, target + at + 2 * pitch, ca[k] * a + cb[k] * b + cc[k] * c)


@kernel
def sweep(
    first: int,
    last: int,
    scratch: Scratch,
    source: Planes,
    sums: Planes,
    window: tuple[int, int],
    width: int,
    tables: Tables,
    sites: Sites,
    numbers: Planes,
) -> float:
    """Add the gradient of the rows of sites from `first` to `last` − 1, and return their energy.

    `source` holds the bank's input as rows × planes × pitch, with the margins that filters of the
    size `window` read. The gradient is added to `sums`, which has the same layout.
    """
    responses, duals, products, tensors, between = scratch
    stride, size, pitch = source.size // len(source), responses.size // 3, source.shape[2]
    entries, spacing, height = len(tensors), sites.spacing, len(source) - window[0] + 1
    vectors, wider = -(-width // LANES), -(-(width + window[1] - 1) // LANES)
    total, before, after, turn = 0.0, 1, 2, 0
    if spacing == 2 and first:
        _apply(tables.bank, source, (2 * first - 1) * stride, responses, size, vectors, between)
    for row in range(first, last):
        y, target = spacing * row, turn * (products.size // 2)
        for offset in range(min(spacing, height - y)):
            place = offset * after * size
            _apply(tables.bank, source, (y + offset) * stride, responses, place, vectors, between)
        _pool(sites, row, scratch, before, after, target)
        for entry in range(entries):
            pooled, mixed = target + entry * products[0, 0].size, entry * tensors[0].size
            _apply(tables.mixing, products, pooled, tensors, mixed, sites.vectors, between)
        total += _penalise(sites, row, tensors, numbers)
        for entry in range(entries):
            pooled, mixed = target + entry * products[0, 0].size, entry * tensors[0].size
            _apply(tables.mixing_adjoint, tensors, mixed, products, pooled, sites.vectors, between)
        # The row after these sites waits for the next ones, unless this sweep ends here.
        for offset in range(-1, 2 if row == last - 1 else 1):
            own = sites.down[1 + offset, row]
            other = own - own
            if offset < 0 and row > first:
                other = sites.down[2, row - 1]
            if own:
                slot = before if offset < 0 else offset * after
                _spread(sites, scratch, slot, other if turn else own, own if turn else other)
                place = (y + offset) * stride
                _apply(tables.bank_adjoint, duals, pitch, duals, pitch, vectors, between)
                add_filtered(tables.neighbours_adjoint, duals, pitch, sums, place, wider)
        before, after, turn = after, before, 1 - turn
    return total


@kernel
def fill(x: Planes, source: Planes, colour: Planes, rows: Table, columns: Table, left: int) -> None:
    """Write the colour transform of x into `source`, with margins that mirror it.

    x has the axes derivatives × rows × channels × columns. `rows` and `columns` say which of them
    each position of `source` repeats, and the image starts at the column `left`.
    """
    width = x.shape[3]
    for y in range(len(rows)):
        for plane in range(source.shape[1]):
            derivative, output = divmod(plane, len(colour))
            line = simd.contiguous(source[y, plane, left : left + width])
            line[:] = 0
            for c in range(x.shape[2]):
                factor, values = colour[output, c], simd.contiguous(x[derivative, rows[y], c])
                for i in range(width):
                    line[i] += factor * values[i]
            for i in range(left):
                source[y, plane, i] = line[columns[i]]
            for i in range(left + width, len(columns)):
                source[y, plane, i] = line[columns[i]]


@kernel
def drain(x: Planes, sums: Planes, colour: Planes, rows: Table, columns: Table, left: int) -> None:
    """Add the adjoint of `fill` at `sums` to x, and set `sums` to 0."""
    width = x.shape[3]
    for y in range(len(rows)):
        for plane in range(sums.shape[1]):
            derivative, output = divmod(plane, len(colour))
            line = simd.contiguous(sums[y, plane, left : left + width])
            for i in range(left):
                line[columns[i]] += sums[y, plane, i]
            for i in range(left + width, len(columns)):
                line[columns[i]] += sums[y, plane, i]
            for c in range(x.shape[2]):
                factor, values = colour[output, c], simd.contiguous(x[derivative, rows[y], c])
                for i in range(width):
                    values[i] += factor * line[i]
            simd.contiguous(sums[y, plane])[:] = 0
