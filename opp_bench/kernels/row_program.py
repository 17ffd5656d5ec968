"""Generated kernels that work on an image row by row.

A *program* has some *stages*, and is called with a list of visits: which stage to run on which row.
A stage is a list of *passes*. Each pass runs along the row in *blocks*, which are vectors of
neighbouring pixels. A pass is a Python function of a `Block`, and is traced once into machine code.

The data are float32 planes, laid out as rows × planes × pitch. A stencil's coefficients change near
the borders, so they come from a small table. Each pass is traced a second time for the interior,
where it can use constants in their place.

Each thread also has one row of *scratch* planes, for values that only the passes of one visit need.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from opp_bench.kernels import interleaving, row_filters
from opp_bench.kernels.machine_code import ENTRY, function_of, lanes
from opp_bench.kernels.subnormals import emit_flush, emit_restore
from opp_bench.kernels.tracing import Tracer, Vector

_INT, _WORD = ir.IntType(64), ir.IntType(32)
_FLOATS, _WORDS = ir.FloatType().as_pointer(), _WORD.as_pointer()
_IN_REACH = {0} | {step * scale for step in (1, 3, 5, 7) for scale in (1, 2, 4, 8)}
"""The plane offsets that an x86 address reaches, given 1, 3, 5 and 7 pitches in registers."""


class Memory(NamedTuple):
    """The addresses of the arrays that a program works on, followed by their dimensions."""

    planes: Any
    """The first row of the data."""
    table: Any
    """The vectors of coefficients."""
    row_entries: Any
    block_entries: Any
    """Offsets into the table. A block's coefficients start at its row's entry plus its own."""
    interior: Any
    """For each row, the first block of its interior, and the block after the last."""
    sums: Any
    """The vectors that `Block.accumulate` adds to, for each row."""
    filters: Any
    """The tables of `row_filters.py`, after a list of where each starts."""
    scratch: Any
    """The first of the thread's scratch planes."""
    pitch: Any
    """The number of floats from one plane to the next within a row."""
    row_stride: Any
    """The number of floats from one row to the next."""
    blocks: Any
    """The number of blocks in a row."""
    sums_stride: Any
    """The number of floats from one row's sums to the next row's."""


_TYPES = [
    *[_FLOATS] * 2,
    *[_WORDS] * 3,
    _FLOATS,
    _WORDS,
    _FLOATS,
    *[_INT] * 4,
    _WORDS,
    _INT,
    _FLOATS,
]


class Block:
    """One vector of neighbouring pixels, through which a pass reads and writes the planes.

    Loads are cached, so a load after a store of the same plane returns the old value. In a
    `Repeated` pass, each turn moves all planes on by one.
    """

    def __init__(
        self,
        builder: Any,
        memory: Memory,
        scalars: Any,
        row: Any,
        turn: Any,
        block: Any,
        is_interior: bool,
    ) -> None:
        self.is_interior, self._turn = is_interior, turn
        self._builder, self._memory, self._scalars = builder, memory, scalars
        self._tracer = Tracer(builder, lanes())
        self._column = column = builder.mul(block, _INT(lanes()))
        self._unturned = builder.add(builder.mul(row, memory.row_stride), column)
        self._here = builder.add(self._unturned, builder.mul(turn, memory.pitch))
        self._bases: dict[tuple[int, int], Any] = {}
        entries = (
            builder.load(builder.gep(entries, [index]))
            for entries, index in ((memory.row_entries, row), (memory.block_entries, block))
        )
        self._table = builder.gep(memory.table, [builder.add(*entries)])
        self._sums = builder.gep(memory.sums, [builder.mul(row, memory.sums_stride)])

    def _opaque(self, value: Any, is_repeatable: bool = True) -> Any:
        """Return the same number, through an empty instruction that hides it from the optimiser."""
        kind = ir.FunctionType(_INT, [_INT])
        call = self._builder.asm(kind, "", "=r,0", [value], not is_repeatable)
        call.attributes |= {"readnone", "nounwind"} if is_repeatable else {"nounwind"}
        return call

    def _address(self, plane: int, down: int) -> Any:
        """Return the address of the block in this plane, `down` rows below.

        LLVM would keep a pointer for each plane, and most would spill to the stack. So nearby
        planes share one pointer, and the processor adds a multiple of the pitch as it loads.
        """
        builder, memory = self._builder, self._memory
        near = (first for first, row in self._bases if row == down and plane - first in _IN_REACH)
        if (first := next(near, None)) is None:
            row = builder.add(self._here, builder.mul(memory.row_stride, _INT(down)))
            first, start = plane, builder.add(row, builder.mul(memory.pitch, _INT(plane)))
            self._bases[first, down] = builder.gep(memory.planes, [self._opaque(start)])
        if not (ahead := plane - first):
            return self._bases[first, down]
        scale = ahead & -ahead
        step = self._opaque(builder.mul(memory.pitch, _INT(4 * ahead // scale)))
        base = builder.bitcast(self._bases[first, down], cgutils.voidptr_t)
        return builder.bitcast(builder.gep(base, [builder.mul(step, _INT(scale))]), _FLOATS)

    def load(self, plane: int, down: int = 0, across: int = 0) -> Any:
        """Return a plane's values at this offset from the block's pixels."""
        tracer, place = self._tracer, (plane, down, across, id(self._here))
        return tracer.once(place, lambda: tracer.load(self._address(plane, down), _INT(across)))

    def store(self, plane: int, value: Any) -> None:
        """Write a plane's values at the block's pixels."""
        self._tracer.store(self._address(plane, 0), _INT(0), value)

    def forget_loads(self) -> None:
        """Make later loads read the planes again. That is quicker than spilling many values."""
        self._here, self._bases = self._opaque(self._here, is_repeatable=False), {}

    def prefetch(self, planes: range, down: int) -> None:
        """Start to fetch these planes, `down` rows below, into the second-level cache.

        A processor does so by itself only for a few planes at a time.
        """
        builder = self._builder
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for plane in planes:
            address = builder.bitcast(self._address(plane, down), cgutils.voidptr_t)
            builder.call(function, [address, _WORD(0), _WORD(2), _WORD(1)])

    def _in_plane(self, base: Any, start: Any, plane: Any) -> Any:
        """Return the address that lies `start` floats and this many planes after `base`."""
        builder = self._builder
        return builder.gep(base, [builder.add(start, builder.mul(plane, self._memory.pitch))])

    def load_unturned(self, plane: int) -> Any:
        """Return the values of a plane that is the same in every turn."""
        address = self._in_plane(self._memory.planes, self._unturned, _INT(plane))
        return self._tracer.once(("unturned", plane), lambda: self._tracer.load(address, _INT(0)))

    def _in_scratch(self, plane: int) -> Any:
        turned = self._builder.add(self._turn, _INT(plane))
        return self._in_plane(self._memory.scratch, self._column, turned)

    def load_scratch(self, plane: int) -> Any:
        """Return a scratch plane's values at the block's pixels."""
        tracer = self._tracer
        return tracer.once(
            ("scratch", plane), lambda: tracer.load(self._in_scratch(plane), _INT(0))
        )

    def store_scratch(self, plane: int, value: Any) -> None:
        """Write a scratch plane's values at the block's pixels."""
        self._tracer.store(self._in_scratch(plane), _INT(0), value)

    def _places(self, first: int, offsets: int | None) -> list[Any]:
        """Return each pixel's address in the interleaved planes from `first` on."""
        builder, group = self._builder, interleaving.GROUP
        start = builder.add(self._unturned, builder.mul(self._column, _INT(group - 1)))
        base = self._in_plane(self._memory.planes, start, _INT(first))
        places = [builder.gep(base, [_INT(group * lane)]) for lane in range(lanes())]
        if offsets is None:
            return places
        # Hidden from the optimiser, the offsets are loaded again, which is quicker than spilling.
        start = self._opaque(self._unturned, is_repeatable=False)
        words = builder.bitcast(self._in_plane(self._memory.planes, start, _INT(offsets)), _WORDS)
        return [
            builder.gep(place, [builder.load(builder.gep(words, [_INT(lane)]))])
            for lane, place in enumerate(places)
        ]

    def load_interleaved(self, planes: range, offsets: int | None = None) -> list[Any]:
        """Return the values of planes that are stored four at a time, pixel by pixel.

        The plane `offsets`, if given, holds for each pixel the number of floats from its own values
        to those that it reads, as an integer.
        """
        firsts = planes[:: interleaving.GROUP]
        groups = (interleaving.load(self._builder, self._places(each, offsets)) for each in firsts)
        return [Vector(self._tracer, value) for group in groups for value in group]

    def store_interleaved(
        self, planes: range, values: list[Any], offsets: int | None = None, adds: bool = False
    ) -> None:
        """Write or add to what `load_interleaved` reads. Missing values count as 0."""
        raw = [self._tracer.raw(each) for each in values + [0] * (len(planes) - len(values))]
        for start in range(0, len(planes), group := interleaving.GROUP):
            places = self._places(planes[start], offsets)
            interleaving.store(self._builder, places, raw[start : start + group], adds)

    def coefficient(self, index: int) -> Any:
        """Return this block's vector number `index` from the table of coefficients."""
        offset = _INT(index * lanes())
        return self._tracer.once(("table", index), lambda: self._tracer.load(self._table, offset))

    def scalar(self, index: int) -> Any:
        """Return one of the scalars that the program is called with, in every lane."""
        tracer = self._tracer
        return tracer.once(("scalar", index), lambda: tracer.broadcast(self._scalars, _INT(index)))

    def turned_scalar(self, index: int) -> Any:
        """Return the scalar that lies as far after this one as the pass has taken turns."""
        tracer, place = self._tracer, self._builder.add(self._turn, _INT(index))
        return tracer.once(("turned", index), lambda: tracer.broadcast(self._scalars, place))

    def accumulate(self, index: int, value: Any) -> None:
        """Add to one of the row's sums, lane by lane."""
        tracer, offset = self._tracer, _INT(index * lanes())
        so_far = tracer.once(("sum", index), lambda: tracer.load(self._sums, offset))
        tracer.store(self._sums, offset, so_far + value)


Pass = Callable[[Block], None]


class Repeated(NamedTuple):
    """A pass that runs along the row several times, each time one plane further on."""

    work: Pass
    turns: int


class Filtering(NamedTuple):
    """A pass of `row_filters.py`, from the planes into the scratch. An adjoint adds back."""

    table: int
    is_adjoint: bool


Stage = Sequence[Pass | Repeated | Filtering]
"""Passes that run along the whole row one after another. Short ones keep values in registers."""


def _pair(builder: Any, words: Any, index: Any) -> list[Any]:
    """Emit loads of the two integers in row `index` of an N×2 array, and return them."""
    places = (builder.add(builder.mul(index, _INT(2)), _INT(i)) for i in (0, 1))
    return [builder.sext(builder.load(builder.gep(words, [place])), _INT) for place in places]


def _along_row(builder: Any, work: Pass, memory: Memory, scalars: Any, row: Any, turn: Any) -> None:
    """Emit two loops of a pass: over the row's interior blocks, and then over the others."""
    first, last = _pair(builder, memory.interior, row)
    with cgutils.for_range(builder, last, first) as block:
        work(Block(builder, memory, scalars, row, turn, block.index, is_interior=True))
    skipped = builder.sub(last, first)
    with cgutils.for_range(builder, builder.sub(memory.blocks, skipped)) as rest:
        is_left = builder.icmp_signed("<", rest.index, first)
        index = builder.select(is_left, rest.index, builder.add(rest.index, skipped))
        work(Block(builder, memory, scalars, row, turn, index, is_interior=False))


def _emit(
    builder: Any, work: Pass | Repeated | Filtering, memory: Memory, scalars: Any, row: Any
) -> None:
    """Emit one pass of any kind."""
    if isinstance(work, Filtering):
        start = builder.load(builder.gep(memory.filters, [_INT(work.table)]))
        rows = [builder.gep(memory.planes, [builder.mul(row, memory.row_stride)]), memory.scratch]
        source, target = reversed(rows) if work.is_adjoint else rows
        function = row_filters.function_in(builder.module, adds=work.is_adjoint)
        builder.call(
            function, [builder.gep(memory.filters, [start]), source, target, memory.blocks]
        )
    elif isinstance(work, Repeated):
        with cgutils.for_range(builder, _INT(work.turns)) as turn:
            _along_row(builder, work.work, memory, scalars, row, turn.index)
    else:
        _along_row(builder, work, memory, scalars, row, _INT(0))


def _module(stages: Sequence[Stage]) -> Any:
    """Return the LLVM module whose function runs a list of visits."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), _TYPES), ENTRY)
    for argument in function.args:
        if argument.type != _INT:
            argument.add_attribute("noalias")
    *shared, visits, count, scalars = function.args
    builder, memory = ir.IRBuilder(function.append_basic_block()), Memory(*shared)
    mode = emit_flush(builder)
    with cgutils.for_range(builder, count) as visit:
        row, chosen = _pair(builder, visits, visit.index)
        for number, stage in enumerate(stages):
            with builder.if_then(builder.icmp_signed("==", chosen, _INT(number))):
                for work in stage:
                    _emit(builder, work, memory, scalars, row)
    emit_restore(builder, mode)
    builder.ret_void()
    return module


class Program:
    """A generated kernel.

    Args:
        description: A text that is equal only for equal stages. It is the key of the stored code.
        stages: The function that returns the stages. It is called only if no code is stored.
    """

    def __init__(self, description: str, stages: Callable[[], Sequence[Stage]]) -> None:
        arguments = [ctypes.c_int64 if each == _INT else ctypes.c_void_p for each in _TYPES]
        self._function = function_of(description, lambda: _module(stages()), arguments)

    def __call__(self, visits: NDArray[np.int32], memory: Memory, scalars: NDArray[Any]) -> None:
        """Run the visits in order. Each is a row and the index of a stage."""
        self._function(*memory, visits.ctypes.data, len(visits), scalars.ctypes.data)
