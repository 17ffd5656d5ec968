"""Keeping the smallest distances of eight searches at once, one search in each lane of a vector.

Inserting into a sorted list takes branches that a processor cannot predict. Here a batch of
candidates is instead sorted and merged into the list by Batcher's odd-even network, which is a
fixed sequence of minima and maxima.

A list holds keys. A key is a float32 distance, widened to float64, with the candidate's number in
the low bits that the widening leaves empty. Keys therefore sort by distance, and then by number.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from opp_bench.kernels.jit import inline

SEARCHES, BATCH = 8, 16
_NUMBER_BITS = 0xFFFF
_NOT_ZERO = 2.0**-600
"""This is added to each distance, since the key of 0 would otherwise be a subnormal number."""

_Order = Callable[[Any, Any], list[Any]]


def _merged(first: list[Any], second: list[Any], order: _Order) -> list[Any]:
    """Merge two sorted lists whose length is the same power of two. `order` sorts two values."""
    if len(first) == 1:
        return order(first[0], second[0])
    even, odd = (_merged(first[start::2], second[start::2], order) for start in (0, 1))
    middle = [value for pair in zip(odd, even[1:], strict=False) for value in order(*pair)]
    return [even[0], *middle, odd[-1]]


def _sorted(values: list[Any], order: _Order) -> list[Any]:
    if len(values) == 1:
        return values
    return _merged(_sorted(values[::2], order), _sorted(values[1::2], order), order)


def _vector(element: Any, value: Any = None) -> Any:
    return ir.Constant(ir.VectorType(element, SEARCHES), [value] * SEARCHES)


def _key(builder: Any, distance: Any, number: Any) -> Any:
    """Emit the keys of a vector of distances that share one number."""
    tiny, mask = _vector(ir.DoubleType(), _NOT_ZERO), _vector(ir.IntType(64), _NUMBER_BITS)
    bits = builder.bitcast(builder.fadd(builder.fpext(distance, tiny.type), tiny), mask.type)
    number = builder.insert_element(mask, builder.zext(number, ir.IntType(64)), ir.IntType(32)(0))
    numbers = builder.shuffle_vector(number, mask, _vector(ir.IntType(32), 0))
    # More bits make a negative key smaller, so its number is inverted.
    inverted = builder.and_(builder.ashr(bits, _vector(ir.IntType(64), 63)), mask)
    return builder.bitcast(builder.or_(bits, builder.xor(numbers, inverted)), tiny.type)


def _keeper(length: int) -> Any:
    """Return the operation that merges a batch into lists of this length."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[:3], values[:3], strict=True)
        best, distances, numbers = (context.make_array(k)(context, builder, v) for k, v in arrays)
        first = context.cast(builder, values[3], signature.args[3], types.int64)

        def row(array: Any, index: Any, element: Any) -> Any:
            rows = builder.bitcast(array.data, ir.VectorType(element, SEARCHES).as_pointer())
            return builder.gep(rows, [index])

        def order(a: Any, b: Any) -> list[Any]:
            return [builder.select(builder.fcmp_ordered(test, a, b), a, b) for test in "<>"]

        def key(index: Any) -> Any:
            distance = builder.load(row(distances, index, ir.FloatType()), align=4)
            return _key(builder, distance, builder.load(builder.gep(numbers.data, [index])))

        rest = _sorted([key(builder.add(first, first.type(k))) for k in range(BATCH)], order)
        for start in range(0, length, BATCH):
            ranks = [row(best, first.type(start + k), ir.DoubleType()) for k in range(BATCH)]
            both = _merged([builder.load(rank, align=8) for rank in ranks], rest, order)
            for rank, value in zip(ranks, both, strict=False):
                builder.store(value, rank, align=8)
            rest = both[BATCH:]

    return intrinsic(lambda _, a, b, c, d: (types.none(a, b, c, d), emit))


keep_16, keep_32 = _keeper(16), _keeper(32)
"""keep_16(best, distances, numbers, first) merges a batch into lists of 16 keys, keep_32 of 32.

`best` is float64, with a row for each rank and a column for each search. `distances` is float32,
with a row for each candidate, and `numbers` is uint16. The batch starts at the row `first`.
"""


@inline
def number_in(bits: Any) -> int:
    """Return the candidate's number from a key, whose bits are given as an int64."""
    return (bits ^ (bits >> 63)) & _NUMBER_BITS
