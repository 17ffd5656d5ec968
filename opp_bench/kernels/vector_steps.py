"""Updates of whole arrays that NumPy would take several passes over the memory for."""

from opp_bench.kernels.column_transforms import LANE_NUMBERS
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import (
    LANES,
    contiguous,
    if_less,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
)

_CHUNK = 64 * LANES
"""The number of products that are added in single precision."""


@kernel
def add_and_dot(target: Planes, factor: float, x: Planes, other: Planes) -> float:
    """Add factor·x to the flat array `target`, and return the result's product with `other`."""
    whole, result = len(target) // LANES * LANES, 0.0
    for start in range(0, whole, _CHUNK):
        running = splat(0.0)
        for at in range(start, min(start + _CHUNK, whole), LANES):
            moved = load(target, at) + factor * load(x, at)
            store(target, at, moved)
            running += moved * load(other, at)
        result += total(running)
    for at in range(whole, len(target)):
        target[at] += factor * x[at]
        result += target[at] * other[at]
    return result


@kernel
def ascend_box(
    dual: Planes, point: Planes, low: float, high: float, sigma: float, rho: float
) -> None:
    """Do `Backend.ascend_box` on arrays of rows × channels × columns, with padded rows."""
    for row in range(dual.shape[0]):
        for channel in range(dual.shape[1]):
            y, x = contiguous(dual[row, channel]), contiguous(point[row, channel])
            for at in range(0, len(y), LANES):
                step = sigma * load(x, at)
                inside = minimum(maximum(load(y, at) + step, sigma * low), sigma * high)
                new = load(y, at) + rho * (step - inside)
                # The padding must stay 0, even if the box excludes 0.
                store(y, at, if_less(load(LANE_NUMBERS, 0), len(y) - at, new, 0.0))


@kernel
def inner_product(x: Planes, y: Planes) -> float:
    """Return the inner product of two arrays of whole vectors."""
    result = 0.0
    for start in range(0, x.size, _CHUNK):
        running = splat(0.0)
        for at in range(start, min(start + _CHUNK, x.size), LANES):
            running += load(x, at) * load(y, at)
        result += total(running)
    return result


@kernel
def step_and_turn(x: Planes, step: float, direction: Planes, keep: float, residual: Planes) -> None:
    """Add step·direction to x, and then set the direction to keep·direction + residual."""
    for at in range(0, x.size, LANES):
        old = load(direction, at)
        store(x, at, load(x, at) + step * old)
        store(direction, at, keep * old + load(residual, at))
