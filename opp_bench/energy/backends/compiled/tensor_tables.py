"""The tables with which the kernels of `log_det` apply the bank, the mixing and their adjoints."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from opp_bench.energy.backends.compiled.tensor_rows import TILE, Stages, Table, Tables
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.row_filters import bank_tables, table
from opp_bench.kernels.symmetries import Matrix, factors, folding_of

Offsets = NDArray[np.intp]
_NO_JOBS = np.zeros(2, np.int32)


def _table(matrix: Matrix, inputs: Offsets, outputs: Offsets) -> Table:
    """Return a matrix's table, in which outputs with the same first input are neighbours."""
    order = np.argsort((matrix != 0).argmax(axis=1), kind="stable")
    return table(matrix[order], inputs, outputs[order], 0)


def _stages(matrices: list[Matrix], inputs: Offsets, outputs: Offsets) -> Stages:
    """Return the tables that apply up to three matrices in turn, through `Scratch.between`."""
    ends = np.cumsum([0, *map(len, matrices[:-1])])
    between = [np.arange(*each) * TILE for each in pairwise(ends)]
    places = pairwise([inputs, *between, outputs])
    tables = [_table(matrix, *each) for matrix, each in zip(matrices, places, strict=True)]
    *earlier, last = tables
    first, middle = [*earlier, _NO_JOBS, _NO_JOBS][:2]
    return Stages(first, middle, last)


def _transposed(matrices: list[Matrix]) -> list[Matrix]:
    return [each.T for each in reversed(matrices)]


def tables_for(taps: Image, mixing: Image, pitch: int, site_pitch: int) -> tuple[Tables, int, int]:
    """Return the tables for taps by response, input plane, row and column, and for the mixing.

    Returns:
        The tables, and the numbers of planes that they need in `Scratch.duals` and `between`.
    """
    (count, planes, *window), stride = taps.shape, taps.shape[1] * pitch
    plane, row, column = np.indices(taps.shape[1:]).reshape(3, -1)
    bank = factors(taps.reshape(count, -1), folding_of(planes, *window))
    responses = np.arange(count) * pitch
    forward = _stages(bank, plane * pitch + row * stride + column, responses)
    # Only the first factor reads neighbouring columns, so its adjoint runs last, on whole rows.
    first, *rest = bank
    folded = np.arange(len(first)) * pitch
    nothing = Stages(_NO_JOBS, _NO_JOBS, _NO_JOBS)
    backward = _stages(_transposed(rest), responses, folded) if rest else nothing
    _, spreading = bank_tables(first.reshape(-1, *taps.shape[1:]), pitch, stride, 0, 0, 0)

    groups, filters = (np.arange(each) * site_pitch for each in mixing.shape)
    # Filters that come in four orientations are mirrored among each other as a 2×2 window is.
    mixed = [mixing] if len(filters) % 4 else factors(mixing, folding_of(len(filters) // 4, 2, 2))
    tables = Tables(
        forward,
        backward,
        spreading,
        _stages(mixed, filters, groups),
        _stages(_transposed(mixed), groups, filters),
    )
    between = max(sum(map(len, each[:-1])) for each in (bank, mixed))
    return tables, max(count, len(first)), between
