"""Short float32 vectors for numba kernels.

numba's own vectoriser gives up on loops that write many arrays, and calls scalar `pow`.
With these types a kernel reads like scalar code, and LLVM maps it to the processor's vectors.
A lane is one element of a vector.
Indices are flat offsets into C-contiguous float32 arrays and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from opp_bench.kernels.jit import inline

LANES = 16
Vector = Any
"""A vector inside a kernel. Arithmetic mixes vectors with scalars."""

_INT = ir.IntType(32)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float32x{lanes}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = ir.VectorType(ir.FloatType(), lanes)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def repeated(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit a vector that has this float32 value in every lane."""
    empty = ir.Constant(ir.VectorType(ir.FloatType(), lanes), None)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, lanes), None))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, _VectorType):
        return value
    return repeated(builder, context.cast(builder, value, kind, types.float32), lanes)


def _loader(lanes: int) -> Any:
    def typer(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, lanes)
            return builder.load(address, align=4, typ=ir.VectorType(ir.FloatType(), lanes))

        return (_VectorType(lanes)(array, index), emit) if _is_buffer(array) else None

    return intrinsic(typer)


def _splatter(lanes: int) -> Any:
    def typer(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _broadcast(context, builder, values[0], signature.args[0], lanes)

        return _VectorType(lanes)(value), emit

    return intrinsic(typer)


load, load8 = _loader(LANES), _loader(8)
"""load(array, index) returns the 16 floats from that flat offset on, and load8 returns 8."""
splat = _splatter(LANES)
"""splat(x) returns a vector with x in every lane."""


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` at the flat offset `index`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector.lanes)
        builder.store(values[2], address, align=4)

    return (types.none(array, index, vector), emit) if _is_buffer(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch the floats at `index` into the nearest cache. It may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, LANES)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), *map(_INT, (0, 3, 1))])

    return (types.none(array, index), emit) if _is_buffer(array) else None


@intrinsic
def contiguous(_: Any, row: Any) -> Any:
    """Return a 1-D view as contiguous, so that a loop over it is vectorised. It is not checked."""
    return row.copy(layout="C")(row), lambda _context, _builder, _signature, values: values[0]


def _lanewise(build: Callable[..., Any], *kinds: Any, result: Any = None) -> Any:
    """Return the signature and the emitter of an operation that broadcasts scalars to vectors."""
    vector = next(kind for kind in kinds if isinstance(kind, _VectorType))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_broadcast(context, builder, v, k, vector.lanes) for v, k in pairs))

    return (result or vector)(*kinds), emit


def _unary(build: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, a: _lanewise(build, a, result=result))


def _binary(build: Callable[..., Any], result: Any = None) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(build, a, b, result=result))


def llvm_intrinsic(name: str) -> Callable[..., Any]:
    """Return a function that emits a call of this LLVM intrinsic on vectors of one type."""

    def build(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        kind, symbol = ir.FunctionType(vector, [vector] * len(values)), f"v{vector.count}f32"
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{symbol}")
        return builder.call(function, values)

    return build


def _overload_arithmetic(instruction: str, *operators: Any) -> None:
    """Make Python's operators emit this LLVM instruction when an operand is a vector."""
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(a, _VectorType) or isinstance(b, _VectorType):
            return lambda a, b: apply(a, b)
        return None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(choose)


_overload_arithmetic("fadd", operator.add, operator.iadd)
_overload_arithmetic("fsub", operator.sub, operator.isub)
_overload_arithmetic("fmul", operator.mul, operator.imul)
_overload_arithmetic("fdiv", operator.truediv)


def _choose(builder: Any, a: Any, b: Any, below: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), below, otherwise)


def _sum_lanes(builder: Any, a: Any) -> Any:
    lanes = a.type.count
    for shift in (8, 4, 2, 1):
        if shift < lanes:
            order = ir.Constant(ir.VectorType(_INT, lanes), [i ^ shift for i in range(lanes)])
            a = builder.fadd(a, builder.shuffle_vector(a, a, order))
    return builder.extract_element(a, _INT(0))


def _bits_below(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


def _shuffle(lane_of: Callable[[int], int]) -> Any:
    """Return the operation on a and b whose lane i is lane `lane_of(i)` of both, a's first."""
    order = ir.Constant(ir.VectorType(_INT, LANES), [lane_of(i) for i in range(LANES)])
    return _binary(lambda builder, a, b: builder.shuffle_vector(a, b, order))


def _integers(like: Any, value: int) -> Any:
    return ir.Constant(ir.VectorType(_INT, like.type.count), [value] * like.type.count)


def binary_exponent(builder: Any, a: Any) -> Any:
    """Emit ⌊log₂ a⌋ for positive, normal a, from the bits of its exponent."""
    bias = _integers(a, 127)
    bits = builder.lshr(builder.bitcast(a, bias.type), _integers(a, 23))
    return builder.sitofp(builder.sub(bits, bias), a.type)


def two_to_the(builder: Any, a: Any) -> Any:
    """Emit 2 to the power a, for whole a from −126 to 127."""
    bias = _integers(a, 127)
    bits = builder.add(builder.fptosi(a, bias.type), bias)
    return builder.bitcast(builder.shl(bits, _integers(a, 23)), a.type)


def _exponent_and_mantissa(builder: Any, a: Any) -> tuple[Any, Any]:
    """Emit the whole e and the m from √½ to √2 with a = m·2ᵉ, for positive, normal a."""
    root_half, shift = _integers(a, 0x3F3504F3), _integers(a, 23)
    bits = builder.bitcast(a, shift.type)
    exponent = builder.ashr(builder.sub(bits, root_half), shift)
    mantissa = builder.sub(bits, builder.shl(exponent, shift))
    return builder.sitofp(exponent, a.type), builder.bitcast(mantissa, a.type)


def _rough_inverse_cube_root(builder: Any, a: Any) -> Any:
    """Emit 1/∛a to 4%. Read as an integer, a float is nearly a linear function of its logarithm."""
    integers = _integers(a, 0).type
    third, offset = (ir.Constant(a.type, [x] * a.type.count) for x in (1 / 3, float(0x54A1F000)))
    part = builder.fmul(builder.sitofp(builder.bitcast(a, integers), a.type), third, flags=_FUSE)
    return builder.bitcast(
        builder.fptosi(builder.fsub(offset, part, flags=_FUSE), integers), a.type
    )


sqrt = _unary(llvm_intrinsic("sqrt"))
absolute = _unary(llvm_intrinsic("fabs"))
total = _unary(_sum_lanes, types.float32)
"""total(a) returns the sum of the lanes."""
minimum = _binary(lambda builder, a, b: _choose(builder, a, b, a, b))
maximum = _binary(lambda builder, a, b: _choose(builder, b, a, a, b))
bits_below = _binary(_bits_below, types.int64)
"""bits_below(a, b) returns an integer whose bit i is set if a < b in lane i."""
if_less = intrinsic(lambda _, a, b, x, y: _lanewise(_choose, a, b, x, y))
"""if_less(a, b, x, y) returns x in the lanes where a < b, and y in the others."""
evens, odds = _shuffle(lambda i: 2 * i), _shuffle(lambda i: 2 * i + 1)
"""evens(a, b) and odds(a, b) return every second of the 32 lanes of a followed by b."""
first_zipped = _shuffle(lambda i: i // 2 + i % 2 * LANES)
last_zipped = _shuffle(lambda i: (LANES + i) // 2 + i % 2 * LANES)
"""These undo that: from the evens and the odds, first_zipped returns a, and last_zipped b."""
shifted_in = _shuffle(lambda i: LANES - 1 + i)
"""shifted_in(a, b) returns the last lane of a, followed by all but the last of b."""
_nearest = _unary(llvm_intrinsic("rint"))
_exponent = _unary(lambda builder, a: _exponent_and_mantissa(builder, a)[0])
_mantissa = _unary(lambda builder, a: _exponent_and_mantissa(builder, a)[1])
_whole_power_of_two = _unary(two_to_the)
_estimated_inverse_cube_root = _unary(_rough_inverse_cube_root)


@inline
def cube_root(x: Vector) -> Vector:
    """Return ∛x for positive, normal x, to float32 accuracy and without a division.

    An estimate y of 1/∛x has the error e = 1 − xy³, and the series of (1 − e)^(−⅓) corrects it. The
    root xy² is then corrected once more in the same way.
    """
    y = _estimated_inverse_cube_root(x)
    e = 1.0 - (x * y) * (y * y)
    y += (y * e) * (1 / 3 + e * (2 / 9 + e * (14 / 81)))
    root = x * y * y
    return root + (2 / 3 * root) * (1.0 - root * y)


@inline
def log2_near_one(x: Vector) -> Vector:
    """Return log₂ x for x from √½ to √2, to float32 accuracy, by the series of artanh."""
    s = (x - 1.0) / (x + 1.0)
    z = s * s
    return s * (2.88539008 + z * (0.96179669 + z * (0.57707802 + z * 0.41219858)))


@inline
def exp2_near_zero(x: Vector) -> Vector:
    """Return 2 to the power x for x from −½ to ½, by Taylor's series."""
    t = x * 0.69314718
    tail = 1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720)))
    return 1.0 + t * (1.0 + t * (0.5 + t * tail))


@inline
def log2(x: Vector) -> Vector:
    """Return the binary logarithm of positive, normal x."""
    return _exponent(x) + log2_near_one(_mantissa(x))


@inline
def exp2(x: Vector) -> Vector:
    """Return 2 to the power x, but at least 2⁻¹⁰⁰, so that no slow subnormal numbers arise."""
    x = maximum(x, -100.0)
    whole = _nearest(x)
    return exp2_near_zero(x - whole) * _whole_power_of_two(whole)


@inline
def power(x: Vector, exponent: float) -> Vector:
    """Return x to the power `exponent`, for positive x."""
    return exp2(log2(x) * exponent)
