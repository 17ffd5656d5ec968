"""Fused primal-dual iterations for TV, PDVTV, OPP¹₁, DVTV and TGV.

All variables are planes of one array. An iteration updates the primal variables of a row and
then the dual ones of the row above. Several iterations travel down the image together, one row
apart, so each row is fetched from memory once for all of them.
"""

from opp_bench.imaging.colour import R2, R3, R6
from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import LANES, Vector, load, maximum, minimum, sqrt, store

TV, PDVTV, OPP11, DVTV, TGV = range(5)
# First planes of: the image, its extrapolation, what the data term pulls it to, the duals.
IMAGE, EXTRAPOLATED, PULL, DUAL = 0, 3, 6, 9
# After the six duals of the gradient: those of ∇C₁u, or TGV's field, its extrapolation and duals.
COUPLED = FIELD = 15
FIELD_EXTRAPOLATED, TENSOR = 21, 27
PLANE_COUNT = {TV: 15, PDVTV: 15, OPP11: 21, DVTV: 15, TGV: 36}

Grid = tuple[int, int]
"""The length of a plane and of a row."""
Step = tuple[float, float, float, float, float]
"""τ, σ, keep, draw and ρ: ũ = keep·(u + τ·div p) + draw·pull, relaxed by ρ."""
Weights = tuple[float, float, float, float]
"""The radii of two families of duals; the second family's and the field's relative step."""


@inline
def _divergence(s: Planes, x: int, y: int, pitch: int) -> Vector:
    return load(s, x) - load(s, x - 1) + load(s, y) - load(s, y - pitch)


@inline
def _pair_divergence(s: Planes, at: int, pair: int, grid: Grid) -> Vector:
    plane, pitch = grid
    return _divergence(s, at + pair * plane, at + (pair + 1) * plane, pitch)


@inline
def _commit_primal(s: Planes, at: int, ahead: int, old: Vector, new: Vector, rho: float) -> None:
    store(s, ahead, new + (new - old))
    store(s, at, old + rho * (new - old))


@inline
def _descend(s: Planes, at: int, force: Vector, plane: int, step: Step, box: bool) -> None:
    tau, _, keep, draw, rho = step
    old = load(s, at)
    new = keep * (old + tau * force) + draw * load(s, at + PULL * plane)
    if box:
        new = minimum(maximum(new, 0.0), 1.0)
    _commit_primal(s, at, at + EXTRAPOLATED * plane, old, new, rho)


@inline
def _gradient(s: Planes, at: int, pitch: int, right: Vector, down: float) -> tuple[Vector, Vector]:
    """Forward differences, scaled by `right` and `down`, which are 0 at the far borders."""
    here = load(s, at)
    return right * (load(s, at + 1) - here), down * (load(s, at + pitch) - here)


@inline
def _shrink_to(radius: float, square: Vector) -> Vector:
    return radius / sqrt(maximum(square, radius * radius + 1e-30))


@inline
def _commit_dual(s: Planes, at: int, new: Vector, rho: float) -> None:
    old = load(s, at)
    store(s, at, old + rho * (new - old))


@inline
def _ascend_pair(
    s: Planes, at: int, plane: int, dx: Vector, dy: Vector, radius: float, rho: float
) -> None:
    x, y = load(s, at) + dx, load(s, at + plane) + dy
    scale = _shrink_to(radius, x * x + y * y)
    _commit_dual(s, at, x * scale, rho)
    _commit_dual(s, at + plane, y * scale, rho)


@inline
def _first_order_primal(s: Planes, start: int, family: int, grid: Grid, step: Step) -> None:
    plane, pitch = grid
    for at in range(start, start + pitch, LANES):
        r = _pair_divergence(s, at, DUAL, grid)
        g = _pair_divergence(s, at, DUAL + 2, grid)
        b = _pair_divergence(s, at, DUAL + 4, grid)
        if family == OPP11:
            rg = _pair_divergence(s, at, COUPLED, grid)
            gb = _pair_divergence(s, at, COUPLED + 2, grid)
            br = _pair_divergence(s, at, COUPLED + 4, grid)
            r, g, b = r + rg - br, g + gb - rg, b + br - gb
        elif family == DVTV:
            light, yellow, red = R3 * r, R6 * g, R2 * b
            r, g, b = light + yellow + red, light + yellow - red, light - 2.0 * yellow
        _descend(s, at, r, plane, step, family == DVTV)
        _descend(s, at + plane, g, plane, step, family == DVTV)
        _descend(s, at + 2 * plane, b, plane, step, family == DVTV)


@inline
def _first_order_dual(
    s: Planes,
    start: int,
    family: int,
    grid: Grid,
    step: Step,
    weights: Weights,
    has_right: Planes,
    has_below: bool,
) -> None:
    plane, pitch = grid
    sigma, rho = step[1], step[4]
    first, second, relative, _ = weights
    down = sigma if has_below else sigma - sigma
    for column in range(0, pitch, LANES):
        right = sigma * load(has_right, column)
        at = start + column + EXTRAPOLATED * plane
        rx, ry = _gradient(s, at, pitch, right, down)
        gx, gy = _gradient(s, at + plane, pitch, right, down)
        bx, by = _gradient(s, at + 2 * plane, pitch, right, down)
        if family == OPP11:
            at = start + column + COUPLED * plane
            _ascend_pair(s, at, plane, relative * (rx - gx), relative * (ry - gy), second, rho)
            at += 2 * plane
            _ascend_pair(s, at, plane, relative * (gx - bx), relative * (gy - by), second, rho)
            at += 2 * plane
            _ascend_pair(s, at, plane, relative * (bx - rx), relative * (by - ry), second, rho)
        at = start + column + DUAL * plane
        if family == TV or family == OPP11:  # noqa: SIM109  (numba)
            _ascend_pair(s, at, plane, rx, ry, first, rho)
            _ascend_pair(s, at + 2 * plane, plane, gx, gy, first, rho)
            _ascend_pair(s, at + 4 * plane, plane, bx, by, first, rho)
            continue
        if family == DVTV:
            rx, gx, bx = R3 * (rx + gx + bx), R6 * (rx + gx - 2.0 * bx), R2 * (rx - gx)
            ry, gy, by = R3 * (ry + gy + by), R6 * (ry + gy - 2.0 * by), R2 * (ry - gy)
        rx, ry = rx + load(s, at), ry + load(s, at + plane)
        gx, gy = gx + load(s, at + 2 * plane), gy + load(s, at + 3 * plane)
        bx, by = bx + load(s, at + 4 * plane), by + load(s, at + 5 * plane)
        head, rest = rx * rx + ry * ry, gx * gx + gy * gy + bx * bx + by * by
        if family == DVTV:
            head, rest = _shrink_to(first, head), _shrink_to(second, rest)
        else:
            head = rest = _shrink_to(first, head + rest)
        _commit_dual(s, at, rx * head, rho)
        _commit_dual(s, at + plane, ry * head, rho)
        _commit_dual(s, at + 2 * plane, gx * rest, rho)
        _commit_dual(s, at + 3 * plane, gy * rest, rho)
        _commit_dual(s, at + 4 * plane, bx * rest, rho)
        _commit_dual(s, at + 5 * plane, by * rest, rho)


@inline
def _masked_divergence(
    s: Planes, x: int, y: int, pitch: int, right: Vector, left: Vector, below: bool
) -> Vector:
    """The divergence of duals that need not vanish at the far borders."""
    across = right * load(s, x) - left * load(s, x - 1) - load(s, y - pitch)
    return across + load(s, y) if below else across


@inline
def _tgv_primal(
    s: Planes, start: int, grid: Grid, step: Step, weights: Weights, edges: Planes, below: bool
) -> None:
    plane, pitch = grid
    tau, rho = step[0] * weights[3], step[4]
    ahead = (FIELD_EXTRAPOLATED - FIELD) * plane
    for channel in range(3):
        for column in range(0, pitch, LANES):
            right, left = load(edges, column), load(edges, pitch + column)
            at = start + column
            p, w = at + (DUAL + 2 * channel) * plane, at + (FIELD + 2 * channel) * plane
            xx = at + (TENSOR + 3 * channel) * plane
            xy, yy = xx + plane, xx + 2 * plane
            force = _masked_divergence(s, p, p + plane, pitch, right, left, below)
            _descend(s, at + channel * plane, force, plane, step, False)
            force = load(s, p) + _masked_divergence(s, xx, xy, pitch, right, left, below)
            old = load(s, w)
            _commit_primal(s, w, w + ahead, old, old + tau * force, rho)
            force = load(s, p + plane) + _masked_divergence(s, xy, yy, pitch, right, left, below)
            old = load(s, w + plane)
            _commit_primal(s, w + plane, w + plane + ahead, old, old + tau * force, rho)


@inline
def _tgv_dual(
    s: Planes, start: int, grid: Grid, step: Step, weights: Weights, edges: Planes, below: bool
) -> None:
    plane, pitch = grid
    sigma, rho = step[1], step[4]
    first, second, relative, _ = weights
    down = sigma if below else sigma - sigma
    for channel in range(3):
        for column in range(0, pitch, LANES):
            right = sigma * load(edges, column)
            at = start + column
            w = at + (FIELD_EXTRAPOLATED + 2 * channel) * plane
            dx, dy = _gradient(s, at + (EXTRAPOLATED + channel) * plane, pitch, right, down)
            dx, dy = dx - sigma * load(s, w), dy - sigma * load(s, w + plane)
            _ascend_pair(s, at + (DUAL + 2 * channel) * plane, plane, dx, dy, first, rho)

            w1x, w1y = _gradient(s, w, pitch, right, down)
            w2x, w2y = _gradient(s, w + plane, pitch, right, down)
            q = at + (TENSOR + 3 * channel) * plane
            xx = load(s, q) + relative * w1x
            xy = load(s, q + plane) + 0.5 * relative * (w1y + w2x)
            yy = load(s, q + 2 * plane) + relative * w2y
            scale = _shrink_to(second, xx * xx + 2.0 * xy * xy + yy * yy)
            _commit_dual(s, q, xx * scale, rho)
            _commit_dual(s, q + plane, xy * scale, rho)
            _commit_dual(s, q + 2 * plane, yy * scale, rho)


@kernel
def sweep(
    top: int,
    bottom: int,
    seam: bool,
    count: int,
    family: int,
    s: Planes,
    step: Step,
    weights: Weights,
    edges: Planes,
) -> None:
    """Run `count` iterations on the rows from `top` to `bottom`.

    A band loses a row at each end with every iteration, so that bands can run side by side.
    A seam (top = bottom) gains those rows, and completes the bands on either side of it.
    """
    height, pitch = s.shape[1] - 2, s.shape[2]
    grid = (s.shape[1] * pitch, pitch)
    for front in range(max(top - count, 0), min(bottom + count, height) + count):
        for level in range(count):
            row = front - level
            lost = -level if seam else level
            first, last = top + lost, bottom - lost
            start = (row + 1) * pitch
            if first <= row < last and 0 <= row < height:
                if family == TGV:
                    _tgv_primal(s, start, grid, step, weights, edges, row < height - 1)
                else:
                    _first_order_primal(s, start, family, grid, step)
            if 0 < row <= height and (first <= row <= last if seam else first < row < last):
                start -= pitch
                if family == TGV:
                    _tgv_dual(s, start, grid, step, weights, edges, row < height)
                else:
                    _first_order_dual(s, start, family, grid, step, weights, edges, row < height)


@kernel
def enlarge(coarse: Planes, fine: Planes, width: int) -> None:
    """Copy the image and the duals to twice the size.

    A dual is a flux between two pixels, so inside a block it is the mean of the block's two.
    """
    for plane in range(len(fine)):
        if EXTRAPOLATED <= plane < DUAL:
            continue
        across = plane >= DUAL and (plane - DUAL) % 2 == 0
        down = plane >= DUAL and not across
        for row in range(fine.shape[1] - 2):
            here, out = coarse[plane, row // 2 + 1], fine[plane, row + 1]
            other = coarse[plane, (row + 1) // 2] if down else here
            for column in range(width):
                out[column] = (here[column >> 1] + other[column >> 1]) / 2
            if across:
                out[0] /= 2
                for column in range(2, width, 2):
                    out[column] = (out[column - 1] + out[column]) / 2
