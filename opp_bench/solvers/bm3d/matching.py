"""The compiled block matching of BM3D.

Each lane of a vector searches for another reference block, from 16 neighbouring columns of them.
For each shift, the squared differences along a row of pixels are summed once, and all reference
blocks that contain that row share the sum. `ranking.py` keeps the best candidates.

A match is stored as its place in the search window: the row times `WINDOW_PITCH`, plus the column.
"""

import numpy as np
from numpy.typing import NDArray

from opp_bench.kernels.jit import inline, kernel
from opp_bench.kernels.planes import Planes, aligned_zeros
from opp_bench.kernels.simd import LANES, bits_below, if_less, load, load8, splat, store
from opp_bench.solvers.bm3d.ranking import BATCH, SEARCHES, keep_16, keep_32, number_in

BLOCK = 8
WINDOW_PITCH = 128
_HALVES = LANES // SEARCHES
_OUTSIDE = 1e15
"""The value of pixels beyond the image, so that no block that covers one is a match."""

Indices = NDArray[np.int32]
Places = NDArray[np.uint16]
Lists = tuple[NDArray[np.float64], Planes, Places, Indices, Planes]
"""For each row of reference blocks and each half of the lanes: the sorted keys; the distances,
numbers and count of the candidates that wait to be merged; and the distance to beat."""


def scratch(rows: int, height: int, size: int, reach: int) -> tuple[Planes, Planes, Lists]:
    """Return `match`'s scratch space for this many `rows` of blocks, which span `height` pixels."""
    span, length = 2 * reach + 1, BATCH if size <= BATCH else 2 * BATCH
    lists = (
        aligned_zeros(rows, _HALVES, length, 2 * SEARCHES).view(np.float64),
        aligned_zeros(rows, _HALVES, 2 * BATCH + span, SEARCHES),
        np.zeros((rows, _HALVES, 2 * BATCH + span), np.uint16),
        np.zeros((rows, _HALVES), np.int32),
        aligned_zeros(rows, _HALVES, SEARCHES),
    )
    windows = aligned_zeros(height + 2 * reach, span + BLOCK - 1, LANES)
    return windows, aligned_zeros(span + 1, BLOCK, LANES), lists


@inline
def _shift_down(ring: int) -> int:
    """Return 0, 1, −1, 2, −2, …. Near rows match best, and most others are then rejected."""
    return (ring + 1) // 2 * (1 if ring % 2 else -1)


@inline
def _gather(guide: Planes, width: int, columns: Indices, windows: Planes) -> None:
    """Copy the search window of each of the `columns` to a lane of `windows`, for every row."""
    span = windows.shape[1]
    for y in range(len(guide)):
        source, target = guide[y], windows[y]
        for lane in range(LANES):
            left = columns[min(lane, columns.size - 1)] - (span - BLOCK) // 2
            if left >= 0 and left + span <= width:
                for x in range(span):
                    target[x, lane] = source[np.uint64(left + x)]
            else:
                for x in range(span):
                    target[x, lane] = source[left + x] if 0 <= left + x < width else _OUTSIDE


@inline
def _compare_rows(own: Planes, other: Planes, sums: Planes, slot: int) -> None:
    """Write the squared distance between a row of the block and each shift of another row."""
    span = len(sums) - 1
    at = span // 2 * LANES
    p0, p1, p2, p3 = load(own, at), load(own, at + 16), load(own, at + 32), load(own, at + 48)
    at += 4 * LANES
    p4, p5, p6, p7 = load(own, at), load(own, at + 16), load(own, at + 32), load(own, at + 48)
    for shift in range(span):
        at = shift * LANES
        a, b = load(other, at) - p0, load(other, at + 16) - p1
        c, d = load(other, at + 32) - p2, load(other, at + 48) - p3
        e, f = load(other, at + 64) - p4, load(other, at + 80) - p5
        g, h = load(other, at + 96) - p6, load(other, at + 112) - p7
        squares = a * a + b * b + c * c + d * d + e * e + f * f + g * g + h * h
        store(sums, (shift * BLOCK + slot) * LANES, squares)


@inline
def _reset(lists: Lists, row: int, half: int, limit: float) -> None:
    keys, _, _, counts, worst = lists
    counts[row, half] = 0
    for lane in range(SEARCHES):
        worst[row, half, lane] = limit
        for rank in range(keys.shape[2]):
            keys[row, half, rank, lane] = limit if rank else -np.inf  # the reference block's rank


@inline
def _merge(lists: Lists, row: int, half: int, limit: float, is_last: bool) -> None:
    """Merge whole batches of the waiting candidates into the keys, or all of them if `is_last`."""
    keys, distances, numbers, counts, worst = lists
    best, count = keys[row, half], counts[row, half]
    while is_last and count % BATCH:
        store(distances[row, half], count * SEARCHES, splat(limit))
        count += 1
    while count >= BATCH:
        count -= BATCH
        if len(best) == BATCH:
            keep_16(best, distances[row, half], numbers[row, half], count)
        else:
            keep_32(best, distances[row, half], numbers[row, half], count)
        for lane in range(SEARCHES):
            worst[row, half, lane] = best[len(best) - 1, lane]
    counts[row, half] = count


@inline
def _offer(sums: Planes, bias: Planes, ring: int, limit: float, lists: Lists, row: int) -> None:
    """Add up the distances of one row of candidates, and queue those that some lane would keep."""
    _, distances, numbers, counts, worst = lists
    first, second = distances[row, 0], distances[row, 1]
    first_numbers, second_numbers = numbers[row, 0], numbers[row, 1]
    bound, spare = load(worst[row], 0), bias.size * BLOCK * LANES
    low, high = np.uint64(counts[row, 0]), np.uint64(counts[row, 1])
    for shift in range(bias.size):
        at = shift * BLOCK * LANES
        upper = (load(sums, at) + load(sums, at + 16)) + (load(sums, at + 32) + load(sums, at + 48))
        at += 4 * LANES
        lower = (load(sums, at) + load(sums, at + 16)) + (load(sums, at + 32) + load(sums, at + 48))
        found = upper + lower + bias[shift]
        near = bits_below(found, bound)
        store(sums, spare, if_less(found, bound, found, limit))
        # Each candidate is written, and overwritten unless it is wanted, which needs no branch.
        store(first, low * np.uint64(SEARCHES), load8(sums, spare))
        store(second, high * np.uint64(SEARCHES), load8(sums, spare + SEARCHES))
        first_numbers[low] = second_numbers[high] = ring * WINDOW_PITCH + shift
        low += np.uint64(near & 0xFF != 0)
        high += np.uint64(near >> SEARCHES != 0)
    counts[row, 0], counts[row, 1] = low, high


@inline
def _collect(
    keys: NDArray[np.float64], limit: float, reach: int, groups: Places, sizes: Indices
) -> None:
    """Write the groups of one row of reference blocks."""
    for lane in range(min(LANES, sizes.size)):
        groups[lane, 0], size = reach * WINDOW_PITCH + reach, 1
        for rank in range(1, groups.shape[1]):
            key = np.float64(keys[lane // SEARCHES, rank, lane % SEARCHES])
            if key >= limit:
                break
            ring, column = divmod(number_in(key.view(np.int64)), WINDOW_PITCH)
            groups[lane, rank] = (reach + _shift_down(ring)) * WINDOW_PITCH + column
            size = 2 * size if rank + 1 == 2 * size else size
        sizes[lane] = size


@kernel
def match(
    first: int,
    last: int,
    windows: Planes,
    sums: Planes,
    lists: Lists,
    guide: Planes,
    rows: Indices,
    columns: Indices,
    bias: Planes,
    limit: float,
    groups: Places,
    sizes: Indices,
) -> None:
    """Write to `groups` the blocks most similar to each reference block in `rows[first:last]`.

    A group starts with its reference block, and the others follow by distance. Their number goes
    to `sizes`, rounded down to a power of two for the Haar transform. `guide` has the layout of
    `kernels/planes.py`, and `limit` bounds the squared distance. `bias` is added to the distance at
    each place of the search window. It must be infinite at the centre.
    """
    reach, height, width = len(bias) // 2, rows[-1] + BLOCK, columns[-1] + BLOCK
    top, bottom = max(rows[first] - reach, 0), min(rows[last - 1] + BLOCK + reach, height)
    for j in range(0, columns.size, LANES):
        _gather(guide[top + 1 : bottom + 1], width, columns[j:], windows)
        for i in range(last - first):
            for half in range(_HALVES):
                _reset(lists, i, half, limit)
        for ring in range(len(bias)):
            down, done = _shift_down(ring), 0
            for i in range(first, last):
                if 0 <= rows[i] + down <= rows[-1]:
                    for y in range(max(rows[i], done), rows[i] + BLOCK):
                        _compare_rows(windows[y - top], windows[y + down - top], sums, y % BLOCK)
                    done = rows[i] + BLOCK
                    _offer(sums, bias[reach + down], ring, limit, lists, i - first)
                for half in range(_HALVES):
                    _merge(lists, i - first, half, limit, ring == len(bias) - 1)
        for i in range(first, last):
            _collect(lists[0][i - first], limit, reach, groups[i, j:], sizes[i, j:])
