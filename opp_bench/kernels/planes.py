"""The memory layout of the hand-written kernels: float32 planes × rows × pitch.

A plane is one channel of an image. The pitch is its width, padded with zeros to whole vectors. Each
plane also has a row of zeros above and below, so a kernel reads a pixel's neighbours without
testing for borders.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opp_bench.imaging.arrays import Image
from opp_bench.kernels.jit import kernel
from opp_bench.kernels.simd import LANES, load, splat, total

Planes = NDArray[np.float32]

_CACHE_LINE = 64


def pitch_for(width: int) -> int:
    """Return the padded length of a row of this width."""
    return -(-width // LANES) * LANES


def _aligned(allocate: Callable[..., Planes], shape: tuple[int, ...]) -> Planes:
    memory = allocate(math.prod(shape) + 6 * LANES, np.float32)
    start = LANES + (-memory.ctypes.data % _CACHE_LINE) // memory.itemsize
    return memory[start : start + math.prod(shape)].reshape(shape)


def aligned_zeros(*shape: int) -> Planes:
    """Return float32 zeros that start on a cache line, with slack for reads past either end."""
    return _aligned(np.zeros, shape)


def aligned_empty(*shape: int) -> Planes:
    """Return float32 memory that starts on a cache line, for a kernel that writes it all first."""
    return _aligned(np.empty, shape)


def blank_planes(count: int, height: int, width: int) -> Planes:
    """Return `count` planes of zeros for an image of this size."""
    return aligned_zeros(count, height + 2, pitch_for(width))


def image_view(planes: Planes, width: int) -> Planes:
    """Return the pixels of `planes` as a writable height × width × channels view."""
    return planes[:, 1:-1, :width].transpose(1, 2, 0)


def to_planes(image: Image) -> Planes:
    """Return a copy of an image in the kernels' layout."""
    height, width, channels = image.shape
    planes = blank_planes(channels, height, width)
    planes[:, 1:-1, :width] = image.transpose(2, 0, 1)
    return planes


def column_mask(width: int, start: int, stop: int) -> Planes:
    """Return a padded row that is 1 in the columns `start` to `stop` − 1, and 0 elsewhere."""
    mask = aligned_zeros(pitch_for(width))
    mask[start:stop] = 1
    return mask


def neighbour_masks(width: int) -> Planes:
    """Return two padded rows, which mark the columns with a right neighbour and with a left one."""
    masks = aligned_zeros(2, pitch_for(width))
    masks[0, : width - 1] = masks[1, 1:width] = 1
    return masks


@kernel
def squared_distance(x: Planes, y: Planes) -> float:
    """Return ‖x − y‖². The rows' sums are added in double precision."""
    pitch = x.shape[2]
    result = 0.0
    for start in range(0, x.size, pitch):
        running = splat(0.0)
        for at in range(start, start + pitch, LANES):
            difference = load(x, at) - load(y, at)
            running += difference * difference
        result += total(running)
    return result
