"""Vector instructions for compiled code: sixteen float64 lanes held in registers.

LLVM lowers each operation to the widest instructions that the processor has. Every lane works on
its own centre, so no sum is ever reordered and no result depends on a point's place in a batch.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16
CACHE_LINE_BYTES = 64

# Callers leave out an intrinsic's first parameter, which numba's own annotations keep.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

# A numbered 0 would be a subnormal float, which some libraries set the processor to flush to 0.
_LIFT = sys.float_info.min
_INT = ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(_INT, LANES)


class LanesType(types.Type):
    """The numba type of a vector."""

    def __init__(self, element: Any, count: int = LANES) -> None:
        self.vector = ir.VectorType(element, count)
        super().__init__(name=f"Lanes({self.vector})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to hold a `LanesType` value as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)  # type: ignore[no-untyped-call]


DOUBLES = LanesType(ir.DoubleType())


def splat(builder: Any, scalar: Any, count: int = LANES) -> Any:
    empty = ir.VectorType(scalar.type, count)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), count)(None))


def call_llvm(builder: Any, name: str, returns: Any, arguments: Sequence[Any]) -> Any:
    shape = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)


def address(
    context: Any, builder: Any, kind: Any, array: Any, offset: Any, target: Any = _DOUBLES
) -> Any:
    """Return a pointer to a `target` at `array.flat[offset]`. `kind` is the array's numba type."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), target.as_pointer())


def without_number(builder: Any, values: Any, mask: Any) -> Any:
    cleared = builder.bitcast(_upper_bits(builder, values, mask), _DOUBLES)
    return builder.fsub(cleared, _DOUBLES([_LIFT] * LANES))


def _upper_bits(builder: Any, values: Any, mask: Any) -> Any:
    lifted = builder.bitcast(builder.fadd(values, _DOUBLES([_LIFT] * LANES)), _INTS)
    return builder.and_(lifted, splat(builder, builder.not_(mask)))


def _lesser(builder: Any, new: Any, least: Any) -> Any:
    """Infinity with a number in its low bits is NaN, which this never takes from `new`."""
    return builder.select(builder.fcmp_ordered("<", new, least), new, least)


def _emit_minimum(builder: Any, least: Any, values: Any, numbers: Any, mask: Any) -> Any:
    upper = _upper_bits(builder, values, mask)
    return _lesser(builder, builder.bitcast(builder.or_(upper, numbers), _DOUBLES), least)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Return `value` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return splat(builder, arguments[0])

    return DOUBLES(types.float64), emit


@intrinsic
def offsets(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Return `array.flat[start : start + LANES] - value`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(address(context, builder, array, *arguments[:2]), align=8)
        return builder.fsub(loaded, splat(builder, arguments[2]))

    return DOUBLES(array, types.int64, types.float64), emit


@intrinsic
def differences(_: Any, left: Any, right: Any, start: Any) -> Any:
    """Return `(left - right)[start : start + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (
            builder.load(address(context, builder, kind, array, arguments[2]), align=8)
            for kind, array in zip((left, right), arguments, strict=False)
        )
        return builder.fsub(a, b)

    return DOUBLES(left, right, types.int64), emit


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write the lanes to `array.flat[start : start + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = address(context, builder, array, arguments[0], arguments[1], values.vector)
        builder.store(arguments[2], target, align=4)

    return types.void(array, types.int64, values), emit


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return `array.flat[start : start + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, *arguments), align=8)

    return DOUBLES(array, types.int64), emit


@intrinsic
def added(_: Any, left: Any, right: Any) -> Any:
    """Return `left + right`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments)

    return left(left, left), emit


@intrinsic
def multiplied(_: Any, left: Any, right: Any) -> Any:
    """Return `left * right`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return DOUBLES(DOUBLES, DOUBLES), emit


@intrinsic
def scaled(_: Any, values: Any, factor: Any) -> Any:
    """Return `values * factor`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], splat(builder, arguments[1]))

    return DOUBLES(DOUBLES, types.float64), emit


@intrinsic
def add_squares(_: Any, total: Any, values: Any) -> Any:
    """Return `total + values ** 2`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [arguments[1], arguments[1], arguments[0]]
        return call_llvm(builder, f"llvm.fmuladd.v{total.vector.count}f64", total.vector, operands)

    return total(total, total), emit


@intrinsic
def add_magnitudes(_: Any, total: Any, values: Any) -> Any:
    """Return `total + abs(values)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        magnitudes = call_llvm(builder, f"llvm.fabs.v{LANES}f64", _DOUBLES, [arguments[1]])
        return builder.fadd(arguments[0], magnitudes)

    return DOUBLES(DOUBLES, DOUBLES), emit


@intrinsic
def add_positive(_: Any, total: Any, values: Any) -> Any:
    """Return `total + max(values, 0)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = _DOUBLES(None)
        positive = builder.fcmp_ordered(">", arguments[1], zeros)
        return builder.fadd(arguments[0], builder.select(positive, arguments[1], zeros))

    return DOUBLES(DOUBLES, DOUBLES), emit


@intrinsic
def at_most(_: Any, values: Any, limit: Any) -> Any:
    """Return an integer with one bit set for each lane that is at most `limit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        inside = builder.fcmp_ordered("<=", arguments[0], splat(builder, arguments[1]))
        return builder.zext(builder.bitcast(inside, ir.IntType(LANES)), _INT)

    return types.int64(DOUBLES, types.float64), emit


@intrinsic
def first_of(_: Any, bits: Any) -> Any:
    """Return the first lane whose bit is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


@intrinsic
def keep_least(_: Any, least: Any, values: Any, first: Any, mask: Any) -> Any:
    """Number the lanes of `values` from `first`, and return the lesser value in each lane.

    The number replaces the bits of the value under `mask`. Non-negative floats sort as their bits
    do, so one minimum finds the least value and its number, and a tie goes to the first.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = builder.or_(splat(builder, arguments[2]), _INTS(list(range(LANES))))
        return _emit_minimum(builder, arguments[0], arguments[1], numbers, arguments[3])

    return DOUBLES(DOUBLES, DOUBLES, types.int64, types.int64), emit


@intrinsic
def keep_least_of(_: Any, least: Any, values: Any, numbers: Any, start: Any, mask: Any) -> Any:
    """Like `keep_least`, with the lanes' numbers in an array, from `start` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(address(context, builder, numbers, *arguments[2:4]), align=8)
        listed = builder.bitcast(loaded, _INTS)
        return _emit_minimum(builder, arguments[0], arguments[1], listed, arguments[4])

    return DOUBLES(DOUBLES, DOUBLES, numbers, types.int64, types.int64), emit


@intrinsic
def summed(_: Any, values: Any) -> Any:
    """Return the sum of the lanes, taken in their order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [ir.DoubleType()(0.0), arguments[0]]
        return call_llvm(builder, f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType(), operands)

    return types.float64(DOUBLES), emit


@intrinsic
def winner(_: Any, least: Any, mask: Any) -> Any:
    """Return the number and the value of the least lane left by `keep_least`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        keys = arguments[0]
        while (half := keys.type.count // 2) > 0:
            kind = ir.VectorType(ir.IntType(32), half)
            parts = (kind(list(range(start, start + half))) for start in (0, half))
            keys = _lesser(builder, *(builder.shuffle_vector(keys, keys, part) for part in parts))
        key = builder.bitcast(keys, _INT)
        lifted = builder.bitcast(builder.and_(key, builder.not_(arguments[1])), ir.DoubleType())
        value = builder.fsub(lifted, ir.DoubleType()(_LIFT))
        number = builder.and_(key, arguments[1])
        return context.make_tuple(builder, signature.return_type, [number, value])

    return types.Tuple([types.int64, types.float64])(DOUBLES, types.int64), emit


@intrinsic
def prefetch(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Ask the processor to fetch `array.flat[start : start + count]` into its cache meanwhile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = address(context, builder, array, arguments[0], arguments[1], ir.IntType(8))
        size = context.make_array(array)(context, builder, arguments[0]).itemsize
        lines = _INT(0), builder.mul(arguments[2], size), _INT(CACHE_LINE_BYTES)
        with cgutils.for_range_slice(builder, *lines) as (offset, _):
            for_reading = [ir.IntType(32)(flag) for flag in (0, 3, 1)]
            call_llvm(
                builder,
                "llvm.prefetch.p0",
                ir.VoidType(),
                [builder.gep(first, [offset]), *for_reading],
            )

    return types.void(array, types.int64, types.int64), emit
