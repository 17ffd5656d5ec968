"""Many filters along one row, as a loop over their taps that is blocked like a matrix product.

The kernel computes, for each output m and each column x,

    target[outputs[m] + x] = Σₖ weights[m, k] · source[inputs[k] + x].

An input's offset may lead to any plane, row and column, so this is a bank of 2-D filters across
planes, or its adjoint. The offsets and weights are a table, so one piece of code serves all banks.

A *job* is a few outputs whose sums stay in registers for a few vectors of columns. Each vector that
is loaded then serves several outputs, and each weight several vectors.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from opp_bench.kernels.machine_code import lanes
from opp_bench.kernels.simd import LANES, llvm_intrinsic
from opp_bench.kernels.tracing import Tracer

_INT, _WORD = ir.IntType(64), ir.IntType(32)
_FLOATS, _WORDS = ir.FloatType().as_pointer(), _WORD.as_pointer()
_MOST_OUTPUTS = 6
_HEADER = 2 + _MOST_OUTPUTS
"""A job's words before its inputs: the numbers of outputs and of inputs, and the outputs."""


def table(
    weights: NDArray[Any], inputs: NDArray[Any], outputs: NDArray[Any], further_blocks: int
) -> NDArray[np.int32]:
    """Return the kernel's table. It computes `further_blocks` vectors beyond the end of the row.

    Neighbouring outputs share a job if they read some of the same inputs, so list those together.
    A job skips the inputs whose weights are all 0.
    """
    used, bits, jobs = weights != 0, weights.astype(np.float32).view(np.int32), []
    is_new = np.append(True, ~(used[1:] & used[:-1]).any(axis=1) & used[1:].any(axis=1))
    for start, end in pairwise([*np.flatnonzero(is_new).tolist(), len(weights)]):
        count = -(-(end - start) // _MOST_OUTPUTS)
        size, larger = divmod(end - start, count)
        for first, last in pairwise(start + k * size + min(k, larger) for k in range(count + 1)):
            (taps,) = used[first:last].any(axis=0).nonzero()
            places = [*outputs[first:last], *[0] * (_MOST_OUTPUTS - (last - first))]
            values = bits[first:last, taps].T.ravel()
            jobs.append(np.concatenate([[last - first, len(taps), *places], inputs[taps], values]))
    return np.concatenate([[further_blocks, len(jobs)], *jobs]).astype(np.int32)


def bank_tables(
    taps: NDArray[Any], pitch: int, stride: int, source: int, sums: int, further_blocks: int
) -> list[NDArray[np.int32]]:
    """Return the tables of a bank of 2-D filters and of its adjoint.

    Args:
        taps: The weights by response, input plane, row and column.
        pitch, stride: The number of floats from one plane to the next, and from one row to the
            next. The responses are planes of one row.
        source, sums: The offset of the first tap in the input, and in the adjoint's result.
        further_blocks: As for `table`, for the adjoint.
    """
    plane, row = np.indices(taps.shape[1:3]).reshape(2, -1)
    places, columns = plane * pitch + row * stride, np.arange(taps.shape[3])
    responses = np.arange(len(taps)) * pitch
    order = np.argsort(taps.any(axis=(2, 3)).argmax(axis=1), kind="stable")
    forward = taps[order].reshape(len(taps), -1)
    backward = taps.transpose(1, 2, 0, 3).reshape(len(places), -1)
    shifted = np.subtract.outer(responses, columns).ravel()
    return [
        table(forward, np.add.outer(places + source, columns).ravel(), responses[order], 0),
        table(backward, shifted, places + sums, further_blocks),
    ]


def _word(builder: Any, words: Any, index: Any) -> Any:
    return builder.sext(builder.load(builder.gep(words, [index])), _INT)


def _job(
    tracer: Tracer, job: Any, source: Any, target: Any, outputs: int, vectors: int, adds: bool
) -> None:
    """Emit the loop of one job with this many outputs, on this many vectors of columns."""
    builder, columns = tracer.builder, [_INT(v * tracer.type.count) for v in range(vectors)]
    taps, inputs = _word(builder, job, _INT(1)), builder.gep(job, [_INT(_HEADER)])
    weights = builder.bitcast(builder.gep(inputs, [taps]), _FLOATS)
    sums = [[cgutils.alloca_once(builder, tracer.type) for _ in columns] for _ in range(outputs)]
    for place in (place for row in sums for place in row):
        builder.store(tracer.raw(0), place)
    with cgutils.for_range(builder, taps) as tap:
        start = builder.gep(source, [_word(builder, inputs, tap.index)])
        values = [tracer.load(start, column) for column in columns]
        own = builder.gep(weights, [builder.mul(tap.index, _INT(outputs))])
        for output, row in enumerate(sums):
            weight = tracer.broadcast(own, _INT(output))
            for value, place in zip(values, row, strict=True):
                total = llvm_intrinsic("fmuladd")(builder, weight, value, builder.load(place))
                builder.store(total, place)
    for output, row in enumerate(sums):
        start = builder.gep(target, [_word(builder, job, _INT(2 + output))])
        for column, place in zip(columns, row, strict=True):
            total = builder.load(place)
            total = builder.fadd(total, tracer.load(start, column)) if adds else total
            builder.store(total, tracer.pointer(start, column), align=4)


def _all_jobs(
    tracer: Tracer, words: Any, source: Any, target: Any, vectors: int, adds: bool
) -> None:
    """Emit the loop over a table's jobs, on this many vectors of columns."""
    builder = tracer.builder
    cursor = cgutils.alloca_once_value(builder, _INT(2))
    with cgutils.for_range(builder, _word(builder, words, _INT(1))):
        job = builder.gep(words, [builder.load(cursor)])
        outputs, taps = (_word(builder, job, _INT(index)) for index in (0, 1))
        for count in range(1, _MOST_OUTPUTS + 1):
            with builder.if_then(builder.icmp_signed("==", outputs, _INT(count))):
                _job(tracer, job, source, target, count, vectors, adds)
        length = builder.add(_INT(_HEADER), builder.mul(taps, builder.add(outputs, _INT(1))))
        builder.store(builder.add(builder.load(cursor), length), cursor)


def function_in(module: Any, adds: bool) -> Any:
    """Return the module's function of (table, source, target, vectors in a row), made once.

    With `adds`, it adds to the target.
    """
    if (name := f"filter_row_{adds}") in module.globals:
        return module.globals[name]
    kind = ir.FunctionType(ir.VoidType(), [_WORDS, _FLOATS, _FLOATS, _INT])
    function = ir.Function(module, kind, name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    (words, *rows, blocks), builder = function.args, ir.IRBuilder(function.append_basic_block())
    blocks, first = builder.add(blocks, _word(builder, words, _INT(0))), _INT(0)
    # The sums fill 24 of the 32 registers of AVX-512, or 12 of the 16 of AVX2.
    for vectors in (lanes() // 4, 1):
        tiles = builder.sdiv(builder.sub(blocks, first), _INT(vectors))
        with cgutils.for_range(builder, tiles) as tile:
            block = builder.add(first, builder.mul(tile.index, _INT(vectors)))
            source, target = (builder.gep(row, [builder.mul(block, _INT(lanes()))]) for row in rows)
            _all_jobs(Tracer(builder, lanes()), words, source, target, vectors, adds)
        first = builder.add(first, builder.mul(tiles, _INT(vectors)))
    builder.ret_void()
    return function


def _for_numba(adds: bool) -> Any:
    def typer(_: Any, words: Any, source: Any, start: Any, target: Any, place: Any, n: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def data(index: int) -> Any:
                return context.make_array(signature.args[index])(
                    context, builder, values[index]
                ).data

            rows = (builder.gep(data(index), [values[index + 1]]) for index in (1, 3))
            blocks = builder.mul(values[5], _INT(LANES // lanes()))
            builder.call(function_in(builder.module, adds), [data(0), *rows, blocks])

        return types.none(words, source, types.int64, target, types.int64, types.int64), emit

    return intrinsic(typer)


write_filtered, add_filtered = _for_numba(adds=False), _for_numba(adds=True)
"""In a numba kernel, write_filtered(table, source, start, target, start, n) runs the table on n
vectors of `simd.LANES` floats from these flat offsets on. `add_filtered` adds to the target."""
