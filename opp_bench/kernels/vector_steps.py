"""A step along a vector that also takes an inner product, in one pass over the memory."""

from opp_bench.kernels.jit import kernel
from opp_bench.kernels.planes import Planes
from opp_bench.kernels.simd import LANES, load, splat, store, total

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
