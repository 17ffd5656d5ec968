"""Generated kernels: a list of rows to visit, each with a traced stage to run along it.

The data are float32 planes, laid out as rows × planes × pitch. Coefficients that differ only near
the borders come from a small table, with one entry for each kind of row and of column block. Each
stage is also traced for the interior, where it may know them.
"""

import ctypes
import platform
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from opp_bench.kernels.machine_code import ENTRY, function_of, processor
from opp_bench.kernels.tracing import Tracer

_INT, _WORD = ir.IntType(64), ir.IntType(32)
_FLOATS, _WORDS = ir.FloatType().as_pointer(), _WORD.as_pointer()
_FLUSH_SUBNORMALS = 0x8040
_IN_REACH = {0} | {step * scale for step in (1, 3, 5, 7) for scale in (1, 2, 4, 8)}
"""The planes that x86's addressing reaches from one pointer, with four steps in registers."""


@cache
def lanes() -> int:
    return 16 if "+avx512f" in processor()[1] else 8


class Memory(NamedTuple):
    """What a program works on: addresses, and then counts of floats or of blocks."""

    planes: Any
    table: Any
    row_entries: Any
    block_entries: Any
    """A block's coefficients start at the sum of its row's entry and its own."""
    interior: Any
    """For each row, the first block of its interior, and the one after the last."""
    sums: Any
    pitch: Any
    row_stride: Any
    blocks: Any
    sums_stride: Any


_TYPES = [*[_FLOATS] * 2, *[_WORDS] * 3, _FLOATS, *[_INT] * 4, _WORDS, _INT, _FLOATS]


class Block:
    """One vector of pixels, as a stage sees it. Read a plane before writing it, not after."""

    def __init__(
        self, builder: Any, memory: Memory, scalars: Any, row: Any, block: Any, is_interior: bool
    ) -> None:
        self.is_interior = is_interior
        self._builder, self._memory, self._scalars = builder, memory, scalars
        self._tracer = Tracer(builder, lanes())
        column = builder.mul(block, _INT(lanes()))
        self._here = builder.add(builder.mul(row, memory.row_stride), column)
        self._bases: dict[tuple[int, int], Any] = {}
        entries = (
            builder.load(builder.gep(entries, [index]))
            for entries, index in ((memory.row_entries, row), (memory.block_entries, block))
        )
        self._table = builder.gep(memory.table, [builder.add(*entries)])
        self._sums = builder.gep(memory.sums, [builder.mul(row, memory.sums_stride)])

    def _opaque(self, value: Any) -> Any:
        """The same number, through an empty instruction that the optimiser cannot see into."""
        call = self._builder.asm(ir.FunctionType(_INT, [_INT]), "", "=r,0", [value], False)
        call.attributes |= {"readnone", "nounwind"}
        return call

    def _address(self, plane: int, down: int) -> Any:
        """Left alone, LLVM keeps a pointer for each plane, and most then live on the stack.

        So nearby planes share one, and the processor adds a multiple of the pitch as it loads.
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
        tracer, place = self._tracer, (plane, down, across)
        return tracer.once(place, lambda: tracer.load(self._address(plane, down), _INT(across)))

    def store(self, plane: int, value: Any) -> None:
        self._tracer.store(self._address(plane, 0), _INT(0), value)

    def coefficient(self, index: int) -> Any:
        offset = _INT(index * lanes())
        return self._tracer.once(("table", index), lambda: self._tracer.load(self._table, offset))

    def scalar(self, index: int) -> Any:
        tracer = self._tracer
        return tracer.once(("scalar", index), lambda: tracer.broadcast(self._scalars, _INT(index)))

    def accumulate(self, index: int, value: Any) -> None:
        """Add to one of the row's sums, lane by lane."""
        tracer, offset = self._tracer, _INT(index * lanes())
        so_far = tracer.once(("sum", index), lambda: tracer.load(self._sums, offset))
        tracer.store(self._sums, offset, so_far + value)


Pass = Callable[[Block], None]
Stage = Sequence[Pass]
"""Each runs along the whole row in turn. Short ones keep their values in registers."""


def _flush_subnormals(builder: Any) -> Callable[[], None]:
    """Variables that decay to 0 would slow an x86 down many times. Returns what undoes it."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return lambda: None
    before, during = builder.alloca(_WORD), builder.alloca(_WORD)

    def call(name: str, place: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t)])

    call("stmxcsr", before)
    builder.store(builder.or_(builder.load(before), _WORD(_FLUSH_SUBNORMALS)), during)
    call("ldmxcsr", during)
    return lambda: call("ldmxcsr", before)


def _pair(builder: Any, words: Any, index: Any) -> list[Any]:
    places = (builder.add(builder.mul(index, _INT(2)), _INT(i)) for i in (0, 1))
    return [builder.sext(builder.load(builder.gep(words, [place])), _INT) for place in places]


def _along_row(builder: Any, work: Pass, memory: Memory, scalars: Any, row: Any) -> None:
    first, last = _pair(builder, memory.interior, row)
    with cgutils.for_range(builder, last, first) as block:
        work(Block(builder, memory, scalars, row, block.index, is_interior=True))
    skipped = builder.sub(last, first)
    with cgutils.for_range(builder, builder.sub(memory.blocks, skipped)) as rest:
        is_left = builder.icmp_signed("<", rest.index, first)
        index = builder.select(is_left, rest.index, builder.add(rest.index, skipped))
        work(Block(builder, memory, scalars, row, index, is_interior=False))


def _module(stages: Sequence[Stage]) -> Any:
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), _TYPES), ENTRY)
    for argument in function.args:
        if argument.type != _INT:
            argument.add_attribute("noalias")
    *shared, visits, count, scalars = function.args
    builder, memory = ir.IRBuilder(function.append_basic_block()), Memory(*shared)
    restore = _flush_subnormals(builder)
    with cgutils.for_range(builder, count) as visit:
        row, chosen = _pair(builder, visits, visit.index)
        for number, stage in enumerate(stages):
            with builder.if_then(builder.icmp_signed("==", chosen, _INT(number))):
                for work in stage:
                    _along_row(builder, work, memory, scalars, row)
    restore()
    builder.ret_void()
    return module


class Program:
    """`description` identifies the stages, which are traced only if no stored code has it."""

    def __init__(self, description: str, stages: Callable[[], Sequence[Stage]]) -> None:
        arguments = [ctypes.c_int64 if each == _INT else ctypes.c_void_p for each in _TYPES]
        self._function = function_of(description, lambda: _module(stages()), arguments)

    def __call__(self, visits: NDArray[np.int32], memory: Memory, scalars: NDArray[Any]) -> None:
        """Each of the `visits` is a row and the number of a stage."""
        self._function(*memory, visits.ctypes.data, len(visits), scalars.ctypes.data)
