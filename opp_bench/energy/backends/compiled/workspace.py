"""The memory of one compiled solve, and the running of its code.

All variables are float32 planes in one array of rows × planes × pitch, so that everything about
one row of pixels lies together. The pitch is the width, padded to whole cache lines.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opp_bench.energy.backends.compiled import outer_maps, stages
from opp_bench.energy.backends.compiled.lowering import Lowering
from opp_bench.energy.backends.compiled.stencils import StencilRow
from opp_bench.energy.backends.compiled.structure import Structure
from opp_bench.energy.backends.compiled.visits import Visits, each_row, strips, wavefront
from opp_bench.imaging.arrays import Image
from opp_bench.kernels.machine_code import as_compilation, lanes
from opp_bench.kernels.planes import aligned_zeros, pitch_for
from opp_bench.kernels.row_program import Memory, Program, Stage
from opp_bench.kernels.threads import bands, run_each
from opp_bench.support.announcements import announce
from opp_bench.support.sources import code_digest

_ROWS_IN_FLIGHT = 8
"""The number of rows that the fused iterations span. They should fit into the cache."""
_STRIP_ROWS = 32
"""The least height of the strips in which rows add to their neighbours."""
_SCATTERING_COST = 10
"""Roughly how many times longer a pixel takes if a term has links or a bank."""
_MAIN, _PUBLISH, _COLLECT, _DESCEND = range(4)
"""The order of the stages in a program for links or banks. The names are those of `stages.py`."""
_SOURCES = code_digest()
"""The digest as this module is imported, so that it describes the code that will be traced."""


@as_compilation
def _program(arguments: tuple[Any, ...], *functions: Callable[..., Stage]) -> Program:
    """Return the machine code of the stages that these functions make from the arguments."""

    def traced() -> list[Stage]:
        if stages.ascend in functions or stages.linearise in functions:
            announce("Compiling a new energy. Its code is kept for later runs.")
        return [function(*arguments) for function in functions]

    return Program(repr((_SOURCES, arguments, [each.__name__ for each in functions])), traced)


def _border_classes(length: int, depth: int) -> NDArray[np.intp]:
    """Return a class for each position along an axis, by its distance from the borders.

    All positions that lie `depth` or more from both borders share the class `depth`.
    """
    places = np.arange(length)
    return np.minimum(places, depth) + np.maximum(places - max(length - 1 - depth, depth), 0)


@as_compilation
def _coefficients(
    stencils: tuple[StencilRow, ...], height: int, width: int, depth: int
) -> tuple[NDArray[Any], ...]:
    """Return `table`, `row_entries`, `block_entries` and `interior` of a `Memory`.

    The coefficients vary only within `depth` of a border, so they are read off a small image with
    one pixel of each border class.
    """
    rows, columns = _border_classes(height, depth), _border_classes(width, depth)
    size = int(rows[-1]) + 1, int(columns[-1]) + 1
    found = [each for row in stencils for each in row.coefficients(size)]
    # The further column of zeros is the class of a row's padding.
    values = np.zeros((1 + sum(map(len, found)), size[0], size[1] + 1), np.float32)
    values[..., :-1] = np.concatenate([np.ones((1, *size)), *found])
    blocks = np.pad(columns, (0, -width % lanes()), constant_values=size[1]).reshape(-1, lanes())
    is_new = np.append(True, (blocks[1:] != blocks[:-1]).any(axis=1))
    table = np.ascontiguousarray(values[:, :, blocks[is_new]].transpose(1, 2, 0, 3))
    entries = rows * table[0].size, (np.cumsum(is_new) - 1) * table[0, 0].size
    (inner,) = np.nonzero((blocks == depth).all(axis=1) & (width > 2 * depth))
    is_inner = (rows == depth) & (height > 2 * depth)
    interior = np.outer(is_inner, [inner[0], inner[-1] + 1] if inner.size else [0, 0])
    return table, *(each.astype(np.int32) for each in (*entries, interior))


class Workspace:
    """The planes of one solve, on which it runs the generated code."""

    def __init__(self, lowering: Lowering, height: int, width: int) -> None:
        self._structure, self._height, self._width = lowering.structure, height, width
        reach = max((row.reach for row in lowering.stencils), default=0)
        window = outer_maps.widest(lowering.outer_maps)
        # A bank has margins on both sides, and no stencil may read the integer offsets of links.
        pitch = pitch_for(width) + pitch_for(window) * (2 if self._structure.banks else 1)
        # At a multiple of 128 floats, planes would evict each other from the cache.
        pitch += 16 * (pitch % 128 == 0)
        # The spare rows let a stencil read past a border, where its coefficient is 0.
        spare = max(reach, window // 2) + 1
        rows = aligned_zeros(height + 2 * spare, self._structure.planes, pitch)
        self._rows = rows[spare:-spare]
        self._banks, self._filters = outer_maps.set_up(lowering.outer_maps, rows, (height, width))
        totals = sum(part.totals for part in self._structure.parts)
        self._sums = np.zeros((height, max(totals, 2), lanes()), np.float32)
        self._table = _coefficients(tuple(lowering.stencils), height, width, 2 * reach)

        self._bands = bands(height, width * (_SCATTERING_COST if self._structure.scatters else 1))
        self._strip_rows = max(window, _STRIP_ROWS)
        offsets = [0, *(down for row in lowering.stencils for _, down, _ in row.taps)]
        self._reach = -min(offsets), max(offsets)
        self._seams = [(bottom, bottom) for _, bottom in self._bands[:-1] if any(self._reach)]

        # Terms that share a bank need room for a second set of responses. Plane 0 is a margin.
        responses = max((bank.responses for bank in self._structure.banks), default=0)
        self._scratch = aligned_zeros(len(self._bands), 2 * responses + 2, pitch)
        shared = self._rows, *self._table, self._sums, self._filters
        counts = pitch, rows[0].size, -(-width // lanes()), self._sums[0].size
        self._memories = [
            Memory._make([*(each.ctypes.data for each in (*shared, own[1])), *counts])
            for own in self._scratch
        ]

    def view(self, planes: range) -> Image:
        """Return these planes as a writable H×W×planes array."""
        return self._rows[:, planes.start : planes.stop, : self._width].transpose(0, 2, 1)

    def stack(self, planes: range, channels: int) -> Image:
        """Return a matrix's planes as a writable array of derivatives × H × W × channels."""
        split = self.view(planes).reshape(self._height, self._width, -1, channels)
        return split.transpose(2, 0, 1, 3)

    def _run(self, program: Program, visits: list[Visits], scalars: Image) -> None:
        """Run each list of visits on a thread of its own."""
        run_each(program, zip(visits, self._memories, strict=False), scalars)

    def _on_all_rows(self, program: Program, stage: int, scalars: Image) -> None:
        self._run(program, [each_row(*band, stage) for band in self._bands], scalars)

    def _through_outer_maps(self, program: Program, scalars: Image, scatters: bool) -> None:
        """Store the input of the links and banks, and then run a program's main stage.

        If that stage `scatters` their adjoints to neighbouring pixels, complete those sums too.
        """
        self._on_all_rows(program, _PUBLISH, scalars)
        for bank in self._banks:
            bank.mirror()
        if not scatters:
            self._on_all_rows(program, _MAIN, scalars)
            return
        for bank in self._banks:
            bank.clear()
        for visits in strips(self._height, self._strip_rows, len(self._bands)):
            self._run(program, visits, scalars)
        for bank in self._banks:
            bank.fold()
        self._on_all_rows(program, _COLLECT, scalars)

    def sweep(self, scalars: Image, iterations: int) -> None:
        """Take this many primal-dual iterations. The result does not depend on the threads."""
        if self._structure.scatters:
            for _ in range(iterations):
                self._on_all_rows(self._iteration, _DESCEND, scalars)
                self._through_outer_maps(self._iteration, scalars, scatters=True)
            return
        while iterations:
            count = min(iterations, max(_ROWS_IN_FLIGHT // max(sum(self._reach), 1), 1))
            for parts in filter(None, (self._bands, self._seams)):
                visits = [wavefront(*each, count, self._height, *self._reach) for each in parts]
                self._run(self._iteration, visits, scalars)
            iterations -= count

    @cached_property
    def _iteration(self) -> Program:
        if self._structure.scatters:
            outer = stages.publish_extrapolated, stages.collect
            return _program((self._structure,), stages.ascend, *outer, stages.descend)
        return _program((self._structure,), stages.descend, stages.ascend)

    def _sums_of(self, run: Callable[..., None], *arguments: Any) -> NDArray[np.float64]:
        """Call run(*arguments), and return the sums that its program accumulates."""
        self._sums[:] = 0
        run(*arguments)
        return np.einsum("ijk->j", self._sums, dtype=np.float64)

    def visit(self, stage: Callable[[Structure], Stage], scalars: Image) -> NDArray[np.float64]:
        """Run a stage once on every row, and return the sums that it accumulates."""
        if not self._structure.scatters or stage is stages.sum_adjoints:
            program = _program((self._structure,), stage)
            return self._sums_of(self._on_all_rows, program, _MAIN, scalars)
        program = _program((self._structure,), stage, stages.publish, stages.collect)
        return self._sums_of(self._through_outer_maps, program, scalars, stage is stages.linearise)

    def squared_distances(self, remember: bool, weighted: bool) -> NDArray[np.float64]:
        """Return the sums of squares of `Backend.distances`."""
        program = _program((self._structure.arrays[: 4 + weighted], remember), stages.compare)
        return self._sums_of(self._on_all_rows, program, _MAIN, np.zeros(1))[:2]
