"""Treating subnormal numbers as 0 in compiled code.

Otherwise variables that decay towards 0 would slow an x86 down many times. On other processors,
these functions change nothing.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_MODE = ir.IntType(32)
_FLUSH = 0x8040
"""The flush-to-zero and denormals-are-zero bits of x86's MXCSR register."""


def _through_memory(builder: Any, instruction: str, mode: Any) -> Any:
    """Emit an instruction that reads or writes MXCSR, which takes its operand from memory."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return mode
    place = cgutils.alloca_once_value(builder, mode)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(place, cgutils.voidptr_t)])
    return builder.load(place)


def emit_flush(builder: Any) -> Any:
    """Emit code that starts to treat subnormal numbers as 0, and return the earlier mode."""
    before = _through_memory(builder, "stmxcsr", _MODE(0))
    emit_restore(builder, builder.or_(before, _MODE(_FLUSH)))
    return before


def emit_restore(builder: Any, mode: Any) -> None:
    """Emit code that goes back to the mode that `emit_flush` returned."""
    _through_memory(builder, "ldmxcsr", mode)


@intrinsic
def flush_subnormals(_: Any) -> Any:
    """In a kernel, start to treat subnormal numbers as 0, and return the earlier mode."""
    return types.int32(), lambda _context, builder, _signature, _values: emit_flush(builder)


@intrinsic
def restore_subnormals(_: Any, mode: Any) -> Any:
    """Go back to the mode that `flush_subnormals` returned. A kernel must, before it returns."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        emit_restore(builder, values[0])

    return types.none(types.int32), emit
