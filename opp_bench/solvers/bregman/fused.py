"""Compiled steps of the split Bregman scheme, whose updates and symbols `scheme.py` states.

Each kernel works on the rows from `top` to `bottom`, in the layout of `kernels/planes.py`. `at` is
a flat index, `pitch` the length of a padded row, and `plane` the size of one channel. `edges` holds
two masks of a row: the columns that have a right neighbour, and those that have a left one. O is
the orthonormal transform from RGB to the opponent basis.

The second differences are Dxx = −DxᵀDx, Dxy = Dyx = DxDy and Dyy = −DyᵀDy. So with the Laplacian
L = DᵀD, the second order contributes exactly L² to the linear system.
"""

from opp_bench.imaging.colour import R2, R3, R6
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_empty, pitch_for
from opp_bench.kernels.simd import (
    LANES,
    Vector,
    absolute,
    exp2,
    load,
    log2,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    total,
)

EPSILON = 1e-20
COMPONENTS = {1: 2, 2: 3}
"""The number of distinct derivatives of each order: x and y; and xx, xy and yy."""
_PAIR = 2 * LANES
_CELL = 6 * _PAIR
"""One derivative's state at one vector of pixels is contiguous, so that it is one stream in memory.

It is a pair of a split and a Bregman variable for each of R − G, G − B, B − R, R, G and B.
"""
FIRST_PASS, FIRST_PASS_FROM_ZERO, LATER_PASS = range(3)
"""The modes of `update_splits`.

The first iteration has b = 0, and takes its weights from Du or sets d to 0. Later ones read the
stored d and b.
"""

Borders = tuple[Vector, Vector, float, float]
"""Factors that are 1 if a pixel has a neighbour to the right, left, below and above, else 0."""
Rule = tuple[float, float, float, float]
"""The exponents p and q and the penalties α and β of one order of derivatives."""


def unset_state(derivatives: int, height: int, width: int) -> Planes:
    """Return memory for the split and Bregman variables, which the first pass fills."""
    return aligned_empty(height, derivatives, pitch_for(width) // LANES, _CELL)


@inline
def _borders(edges: Planes, column: int, row: int, height: int) -> Borders:
    below, above = (1.0 if row < height - 1 else 0.0), (1.0 if row > 0 else 0.0)
    return load(edges, column), load(edges, edges.shape[1] + column), below, above


@inline
def _second_across(s: Planes, at: int, borders: Borders) -> Vector:
    here = load(s, at)
    return borders[0] * (load(s, at + 1) - here) + borders[1] * (load(s, at - 1) - here)


@inline
def _second_down(s: Planes, at: int, pitch: int, borders: Borders) -> Vector:
    here = load(s, at)
    return borders[2] * (load(s, at + pitch) - here) + borders[3] * (load(s, at - pitch) - here)


@inline
def _derivative(u: Planes, at: int, pitch: int, which: int, borders: Borders) -> Vector:
    """Return the derivative x, y, xx, xy or yy of u, for `which` from 0 to 4."""
    if which == 0:
        return borders[0] * (load(u, at + 1) - load(u, at))
    if which == 1:
        return borders[2] * (load(u, at + pitch) - load(u, at))
    if which == 2:
        return _second_across(u, at, borders)
    if which == 4:
        return _second_down(u, at, pitch, borders)
    lower = load(u, at + pitch + 1) - load(u, at + pitch)
    return borders[0] * borders[2] * (lower - (load(u, at + 1) - load(u, at)))


@inline
def _colour_derivatives(
    u: Planes, row: int, column: int, which: int, edges: Planes
) -> tuple[Vector, Vector, Vector]:
    """Return one derivative of R, G and B."""
    _, rows, pitch = u.shape
    at, borders = (row + 1) * pitch + column, _borders(edges, column, row, rows - 2)
    return (
        _derivative(u, at, pitch, which, borders),
        _derivative(u, at + rows * pitch, pitch, which, borders),
        _derivative(u, at + 2 * rows * pitch, pitch, which, borders),
    )


@inline
def _to_weights(state: Planes, start: int, stop: int, p: float, q: float) -> None:
    """Replace each split variable d in these cells by its weight (|d| + ε)²⁻ᵖ.

    A power is a long chain of dependent steps. In two short loops, the processor overlaps many of
    them, and meanwhile fetches the cells that come next.
    """
    for at in range(start, stop, _PAIR):
        prefetch(state, at + LANES)
        store(state, at, log2(absolute(load(state, at)) + EPSILON))
    for cell in range(start, stop, _CELL):
        for pair in range(6):
            at = cell + pair * _PAIR
            prefetch(state, at + stop - start)
            store(state, at, exp2(load(state, at) * (2 - (q if pair < 3 else p))))


@inline
def _update(state: Planes, at: int, du: Vector, p: float, penalty: float, mode: int) -> Vector:
    """Update a split variable d and its Bregman variable b, and return penalty · (d − b).

    `du` is the derivative that d stands for. Unless p is 1, d's place holds its weight on entry.
    """
    target = du + load(state, at + LANES) if mode == LATER_PASS else du
    if mode == FIRST_PASS_FROM_ZERO:
        target = split = du * 0.0
    elif p == 1:
        split = target - minimum(maximum(target, -1 / penalty), 1 / penalty)
    else:
        # Held above 10⁻¹⁵, or the product below would be a slow subnormal number.
        weight = maximum(load(state, at), 1e-15)
        split = target * weight / (weight + p / penalty)
    store(state, at, split)
    store(state, at + LANES, target - split)
    return penalty * (split + (split - target))


@kernel
def update_splits(
    top: int,
    bottom: int,
    u: Planes,
    state: Planes,
    flux: Planes,
    first: Rule,
    second: Rule,
    mode: int,
    lag: bool,
    edges: Planes,
) -> None:
    """Update d, e, b₁ and b₂ in `state`, and write α(d − b₁) + βC₁ᵀ(e − b₂) to `flux`.

    `flux` has three planes, R, G and B, for each derivative. With `lag`, the half-quadratic weights
    come from the previous d and e, and otherwise from the derivatives of u. A first pass does not
    read what `state` held before.
    """
    pitch, derivatives = u.shape[2], flux.shape[0] // 3
    plane, length = u.shape[1] * pitch, pitch // LANES * _CELL
    for row in range(top, bottom):
        for which in range(derivatives):
            p, q, alpha, beta = first if which < 2 else second
            start = (row * derivatives + which) * length
            if mode != FIRST_PASS_FROM_ZERO and not p == q == 1:
                if mode == FIRST_PASS or not lag:
                    at = start
                    for column in range(0, pitch, LANES):
                        r, g, b = _colour_derivatives(u, row, column, which, edges)
                        for each in (r - g, g - b, b - r, r, g, b):
                            store(state, at, each)
                            at += _PAIR
                _to_weights(state, start, start + length, p, q)
            for column in range(0, pitch, LANES):
                r, g, b = _colour_derivatives(u, row, column, which, edges)
                cell = start + column // LANES * _CELL
                rg = _update(state, cell, r - g, q, beta, mode)
                gb = _update(state, cell + _PAIR, g - b, q, beta, mode)
                br = _update(state, cell + 2 * _PAIR, b - r, q, beta, mode)
                r = _update(state, cell + 3 * _PAIR, r, p, alpha, mode)
                g = _update(state, cell + 4 * _PAIR, g, p, alpha, mode)
                b = _update(state, cell + 5 * _PAIR, b, p, alpha, mode)
                at = 3 * which * plane + (row + 1) * pitch + column
                store(flux, at, r + rg - br)
                store(flux, at + plane, g + gb - rg)
                store(flux, at + 2 * plane, b + br - gb)


@inline
def _gather(flux: Planes, at: int, plane: int, pitch: int, borders: Borders) -> Vector:
    """Return Dᵀflux for one channel. It relies on a flux being 0 where a border zeroes D."""
    x, y = at, at + 3 * plane
    summed = load(flux, x - 1) * borders[1] - load(flux, x) + load(flux, y - pitch) - load(flux, y)
    if flux.shape[0] > 6:
        xy = at + 9 * plane
        left = borders[1] * (load(flux, xy - pitch - 1) - load(flux, xy - 1))
        summed += 2.0 * (left + load(flux, xy) - load(flux, xy - pitch))
        summed += _second_across(flux, at + 6 * plane, borders)
        summed += _second_down(flux, at + 12 * plane, pitch, borders)
    return summed


@inline
def _store_opponent(s: Planes, at: int, plane: int, r: Vector, g: Vector, b: Vector) -> None:
    store(s, at, R3 * (r + g + b))
    store(s, at + plane, R6 * (r + g - 2.0 * b))
    store(s, at + 2 * plane, R2 * (r - g))


@kernel
def right_side(
    top: int, bottom: int, data: Planes, mu: float, flux: Planes, out: Planes, edges: Planes
) -> None:
    """Write the linear system's right-hand side O(μ·data + Dᵀflux) to `out`, where data = Kᵀg.

    The opponent basis is used because C₁ᵀC₁ is diagonal in it, so the channels decouple.
    """
    height, pitch = data.shape[1] - 2, data.shape[2]
    plane = data.shape[1] * pitch
    for row in range(top, bottom):
        for column in range(0, pitch, LANES):
            at = (row + 1) * pitch + column
            borders = _borders(edges, column, row, height)
            r = mu * load(data, at) + _gather(flux, at, plane, pitch, borders)
            g = mu * load(data, at + plane) + _gather(flux, at + plane, plane, pitch, borders)
            at += 2 * plane
            b = mu * load(data, at) + _gather(flux, at, plane, pitch, borders)
            _store_opponent(out, at - 2 * plane, plane, r, g, b)


@kernel
def change_basis(top: int, bottom: int, source: Planes, out: Planes, to_rgb: bool) -> None:
    """Write O·source to `out`, or Oᵀ·source if `to_rgb` is set."""
    pitch = source.shape[2]
    plane = source.shape[1] * pitch
    for at in range((top + 1) * pitch, (bottom + 1) * pitch, LANES):
        a, b, c = load(source, at), load(source, at + plane), load(source, at + 2 * plane)
        if to_rgb:
            light, yellow, red = R3 * a, R6 * b, R2 * c
            store(out, at, light + yellow + red)
            store(out, at + plane, light + yellow - red)
            store(out, at + 2 * plane, light - 2.0 * yellow)
        else:
            _store_opponent(out, at, plane, a, b, c)


@inline
def _laplacian(s: Planes, at: int, pitch: int, borders: Borders) -> Vector:
    return 0.0 - (_second_across(s, at, borders) + _second_down(s, at, pitch, borders))


@kernel
def smooth(
    top: int,
    bottom: int,
    x: Planes,
    inner: Planes,
    first: float,
    second: float,
    edges: Planes,
) -> None:
    """Write first·x + second·Lx to `inner`, for one channel. `relax` then applies L to it."""
    height, pitch = x.shape[0] - 2, x.shape[1]
    for row in range(top, bottom):
        for column in range(0, pitch, LANES):
            at = (row + 1) * pitch + column
            borders = _borders(edges, column, row, height)
            store(inner, at, first * load(x, at) + second * _laplacian(x, at, pitch, borders))


@kernel
def relax(
    top: int,
    bottom: int,
    x: Planes,
    inner: Planes,
    older: Planes,
    target: Planes,
    factors: tuple[float, float, float, float],
    edges: Planes,
) -> None:
    """Do one Chebyshev step on one channel: older ← a·x + b·older + c·target + d·L·inner."""
    height, pitch = x.shape[0] - 2, x.shape[1]
    a, b, c, d = factors
    for row in range(top, bottom):
        for column in range(0, pitch, LANES):
            at = (row + 1) * pitch + column
            bend = _laplacian(inner, at, pitch, _borders(edges, column, row, height))
            store(
                older, at, a * load(x, at) + b * load(older, at) + c * load(target, at) + d * bend
            )


@kernel
def relative_change(u: Planes, earlier: Planes) -> float:
    """Return ‖u − earlier‖² / ‖u‖², over all rows. Their sums are added in double precision."""
    pitch = u.shape[2]
    change = size = 0.0
    for start in range(0, u.size, pitch):
        changes = sizes = splat(0.0)
        for at in range(start, start + pitch, LANES):
            now = load(u, at)
            difference = now - load(earlier, at)
            changes, sizes = changes + difference * difference, sizes + now * now
        change, size = change + total(changes), size + total(sizes)
    return change / max(size, 1e-30)
