"""The numbers of the outer maps in a solve's memory, and the margins that filter banks read."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from opp_bench.energy.backends.compiled.structure import Bank, Links, Matrices
from opp_bench.energy.language.filters import folded, mirrored_places
from opp_bench.imaging.arrays import Image
from opp_bench.kernels import row_filters
from opp_bench.kernels.interleaving import GROUP
from opp_bench.kernels.machine_code import lanes


def widest(outer_maps: dict[Any, Any]) -> int:
    """Return the side of the largest window that links or a bank read, or 0 if there are none."""
    sides = [max(taps.shape[2:]) for outer, taps in outer_maps.items() if isinstance(outer, Bank)]
    sides += [2 * each.reach + 1 for outer, each in outer_maps.items() if isinstance(outer, Links)]
    return max(sides, default=0)


class BankMemory:
    """The tables of one bank of filters, and the margins of the planes that it reads and adds to.

    Args:
        rows, size: As for `set_up`.
        bank: The bank's planes.
        taps: The weights by response, input plane, row and column.
    """

    def __init__(self, rows: Image, size: tuple[int, int], bank: Bank, taps: Image) -> None:
        self._window = taps.shape[2:]
        stride, pitch = rows[0].size, rows.shape[2]
        top, left = (side // 2 for side in self._window)

        def with_margins(planes: range) -> Image:
            shape = *np.add(size, self._window) - 1, len(planes)
            # The view starts in the spare rows, and in the padding of the plane before.
            start = ((len(rows) - size[0]) // 2 - top) * stride + planes.start * pitch - left
            return as_strided(rows.reshape(-1)[start:], shape, (4 * stride, 4, 4 * pitch))

        self._source, self._sums = with_margins(bank.source), with_margins(bank.adjoint)
        self._margins = [
            (
                mirrored_places(length, side) + side // 2,
                np.r_[: side // 2, length + side // 2 : end],
            )
            for length, side, end in zip(size, self._window, self._source.shape, strict=False)
        ]
        # Both tables are relative to the row. The adjoint starts `left` columns before the image.
        source, sums = (
            planes.start * pitch - top * stride - left for planes in (bank.source, bank.adjoint)
        )
        further = math.ceil((size[1] + taps.shape[3] - 1) / lanes()) - math.ceil(size[1] / lanes())
        self.tables = row_filters.bank_tables(taps, pitch, stride, source, sums, further)
        """The tables of `row_filters.py` for the bank and for its adjoint."""

    def mirror(self) -> None:
        """Fill the margins of the bank's input."""
        (rows, outer_rows), (columns, outer_columns) = self._margins
        self._source[:, outer_columns] = self._source[:, columns[outer_columns]]
        self._source[outer_rows] = self._source[rows[outer_rows]]

    def clear(self) -> None:
        """Set the sums of the adjoint to 0."""
        self._sums[:] = 0

    def fold(self) -> None:
        """Add the margins of the adjoint to the pixels that they mirror."""
        folded(self._sums, self._window)


def set_up(
    outer_maps: dict[Any, Any], rows: Image, size: tuple[int, int]
) -> tuple[list[BankMemory], NDArray[np.int32]]:
    """Write the numbers of matrices and links into their planes. Return the banks and their tables.

    Args:
        outer_maps: As `Lowering.outer_maps`.
        rows: All planes as rows × planes × pitch, with as many spare rows above as below.
        size: The height and the width of the image.
    """
    spare, banks = (len(rows) - size[0]) // 2, []

    def view(planes: range) -> Image:
        return rows[spare:-spare, planes.start : planes.stop, : size[1]].swapaxes(0, 1)

    for outer, numbers in outer_maps.items():
        if isinstance(outer, Matrices):
            view(outer.planes)[:] = numbers.matrices.reshape(-1, *size)
        elif isinstance(outer, Links):
            down, across, view(outer.roots)[:] = numbers.links
            offsets = down * np.int32(rows[0].size) + across * np.int32(GROUP)
            view(outer.offsets).view(np.int32)[:] = offsets
        else:
            banks.append(BankMemory(rows, size, outer, numbers))
    tables = [table for bank in banks for table in bank.tables]
    starts = np.cumsum([len(tables), *map(len, tables)])[:-1]
    return banks, np.concatenate([starts, *tables], dtype=np.int32)
