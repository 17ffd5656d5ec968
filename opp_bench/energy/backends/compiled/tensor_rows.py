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
_LN_2, _LOG2_E = 0.69314718, 1.44269504


class Tables(NamedTuple):
    """The tables of `kernels/row_filters.py` for the bank, the mixing and their adjoints."""

    bank: Table
    bank_adjoint: Table
    mixing: Table
    mixing_adjoint: Table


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
    """The gradient with respect to one row of responses, between two planes of zeros."""
    products: Planes
    """2 rows × triangle × filters × pitch. Each holds the pooled products, then their gradient."""
    tensors: Planes
    """triangle × groups × pitch."""


@inline
def _pool(sites: Sites, row: int, scratch: Scratch, before: int, after: int, target: int) -> None:
    """Write the weighted sums of the responses' products around each site of a row."""
    responses, products, across = scratch.responses, scratch.products, sites.across
    _, filters, channels, pitch = responses.shape
    size, site_pitch = filters * channels * pitch, products.shape[3]
    up, down = sites.down[0, row], sites.down[2, row]
    for a in range(channels):
        for b in range(a + 1):
            for j in range(filters):
                first, second = (j * channels + a) * pitch, (j * channels + b) * pitch
                start = target + ((a * (a + 1) // 2 + b) * filters + j) * site_pitch
                if sites.spacing == 1:
                    for x in range(0, sites.vectors * LANES, LANES):
                        product = load(responses, first + x) * load(responses, second + x)
                        store(products, start + x, product)
                    continue
                last_odd = splat(0.0)
                for x in range(0, sites.vectors * LANES, LANES):
                    at = first + 2 * x, second + 2 * x
                    left = _down_column(responses, at, 0, before * size, after * size, up, down)
                    right = _down_column(
                        responses, at, LANES, before * size, after * size, up, down
                    )
                    odd = simd.odds(left, right)
                    pooled = simd.evens(left, right) + odd * load(across, 2 * site_pitch + x)
                    pooled += simd.shifted_in(last_odd, odd) * load(across, x)
                    store(products, start + x, pooled)
                    last_odd = odd


@inline
def _down_column(
    responses: Planes, at: tuple[int, int], x: int, before: int, after: int, up: float, down: float
) -> Vector:
    """Return the product of two channels' responses, summed over three rows with their weights."""
    a, b = at[0] + x, at[1] + x
    above = load(responses, before + a) * load(responses, before + b)
    below = load(responses, after + a) * load(responses, after + b)
    return load(responses, a) * load(responses, b) + up * above + down * below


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
def _spread(sites: Sites, scratch: Scratch, slot: int, upper: float, lower: float) -> None:
    """Write into `duals` the gradient with respect to the row of responses in this slot.

    The row has the weight `upper` in the sites of the first row of `products`, and `lower` in those
    of the second.
    """
    responses, duals, products = scratch.responses, scratch.duals, scratch.products
    _, filters, channels, pitch = responses.shape
    site_pitch, size, across = products.shape[3], products.size // 2, sites.across
    upper, lower = 2 * upper, 2 * lower
    for j in range(filters):
        own = (slot * filters + j) * channels * pitch
        for a in range(channels):
            target = (1 + j * channels + a) * pitch
            for x in range(0, sites.vectors * LANES, LANES):
                left = right = splat(0.0)
                for b in range(channels):
                    entry = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                    at = (entry * filters + j) * site_pitch + x
                    even = upper * load(products, at) + lower * load(products, size + at)
                    if sites.spacing == 1:
                        left += even * load(responses, own + b * pitch + x)
                        continue
                    odd = upper * load(products, at + 1) + lower * load(products, size + at + 1)
                    odd = odd * load(across, x + 1) + even * load(across, 2 * site_pitch + x)
                    source = own + b * pitch + 2 * x
                    left += simd.first_zipped(even, odd) * load(responses, source)
                    right += simd.last_zipped(even, odd) * load(responses, source + LANES)
                store(duals, target + sites.spacing * x, left)
                if sites.spacing == 2:
                    store(duals, target + 2 * x + LANES, right)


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
    responses, products, tensors = scratch.responses, scratch.products, scratch.tensors
    stride, size, pitch = source.size // len(source), responses.size // 3, source.shape[2]
    entries, spacing, height = len(tensors), sites.spacing, len(source) - window[0] + 1
    vectors, wider = -(-width // LANES), -(-(width + window[1] - 1) // LANES)
    total, before, after, turn = 0.0, 1, 2, 0
    if spacing == 2 and first:
        write_filtered(tables.bank, source, (2 * first - 1) * stride, responses, size, vectors)
    for row in range(first, last):
        y, target = spacing * row, turn * (products.size // 2)
        for offset in range(min(spacing, height - y)):
            place = offset * after * size
            write_filtered(tables.bank, source, (y + offset) * stride, responses, place, vectors)
        _pool(sites, row, scratch, before, after, target)
        for entry in range(entries):
            pooled, mixed = target + entry * products[0, 0].size, entry * tensors[0].size
            write_filtered(tables.mixing, products, pooled, tensors, mixed, sites.vectors)
        total += _penalise(sites, row, tensors, numbers)
        for entry in range(entries):
            pooled, mixed = target + entry * products[0, 0].size, entry * tensors[0].size
            write_filtered(tables.mixing_adjoint, tensors, mixed, products, pooled, sites.vectors)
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
                add_filtered(tables.bank_adjoint, scratch.duals, pitch, sums, place, wider)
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
