"""Vector instructions for a *strip*: `LANES` points side by side, one in each lane.

A strip's points are given by where each starts in a flat array. As in `simd`, no lane ever mixes
with another, and LLVM picks the instructions for the processor.
"""

from typing import Any

from llvmlite import ir
from numba import types

from streamclust.kernels.simd import (
    DOUBLES,
    LANES,
    LanesType,
    address,
    call_llvm,
    intrinsic,
    splat,
    without_number,
)

AXES = 4  # that `four_columns` takes at once

SINGLES = LanesType(ir.FloatType())
_NUMBERS = LanesType(ir.IntType(32))


def _shuffle(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(places))(places))


def _emit_rows(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> list[Any]:
    """Return `a - b` at an axis, as a value of `kind` for each point."""
    a, b, starts, axis = arguments
    a_type, b_type, starts_type, _ = signature.args

    def load(array_type: Any, array: Any, place: int) -> Any:
        at = address(context, builder, starts_type, starts, axis.type(place), axis.type)
        offset = builder.add(builder.load(at), axis)
        return builder.load(address(context, builder, array_type, array, offset, kind), align=8)

    return [
        builder.fsub(load(a_type, a, lane), load(b_type, b, LANES + lane)) for lane in range(LANES)
    ]


@intrinsic
def column(_: Any, a: Any, b: Any, starts: Any, axis: Any) -> Any:
    """Return `a.flat[starts[lane] + axis] - b.flat[starts[LANES + lane] + axis]` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = DOUBLES.vector(ir.Undefined)
        for lane, one in enumerate(_emit_rows(context, builder, signature, arguments, ir.DoubleType())):
            lanes = builder.insert_element(lanes, one, ir.IntType(32)(lane))
        return lanes

    return DOUBLES(a, b, starts, types.int64), emit


@intrinsic
def four_columns(_: Any, a: Any, b: Any, starts: Any, axis: Any) -> Any:
    """Return what `column` gives for `AXES` axes in a row. It reads them together."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), AXES)
        rows, quarters = _emit_rows(context, builder, signature, arguments, kind), []
        for p, q, r, s in zip(*[iter(rows)] * AXES, strict=True):
            pairs = [
                [_shuffle(builder, x, y, [odd, odd + 4, odd + 2, odd + 6]) for x, y in ((p, q), (r, s))]
                for odd in (0, 1)
            ]
            halves = ([0, 1, 4, 5], [2, 3, 6, 7])
            quarters.append([_shuffle(builder, *two, half) for half in halves for two in pairs])
        columns = []
        for p, q, r, s in zip(*quarters, strict=True):
            low, high = (_shuffle(builder, x, y, list(range(8))) for x, y in ((p, q), (r, s)))
            columns.append(_shuffle(builder, low, high, list(range(LANES))))
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(DOUBLES, AXES)(a, b, starts, types.int64), emit


@intrinsic
def narrowed(_: Any, values: Any, scale: Any) -> Any:
    """Return `values * scale` as float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scaled = builder.fmul(arguments[0], splat(builder, arguments[1]))
        return builder.fptrunc(scaled, SINGLES.vector)

    return SINGLES(DOUBLES, types.float64), emit


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return `array.flat[start : start + LANES]`, of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, *arguments, SINGLES.vector), align=4)

    return SINGLES(array, types.int64), emit


@intrinsic
def repeated(_: Any, array: Any, place: Any) -> Any:
    """Return `array.flat[place]`, of a float32 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.load(address(context, builder, array, *arguments, ir.FloatType()))
        return splat(builder, one)

    return SINGLES(array, types.int64), emit


@intrinsic
def add_products(_: Any, total: Any, left: Any, right: Any) -> Any:
    """Return `total + left * right`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [arguments[1], arguments[2], arguments[0]]
        return call_llvm(builder, f"llvm.fmuladd.v{LANES}f32", SINGLES.vector, operands)

    return SINGLES(SINGLES, SINGLES, SINGLES), emit


_RANKING = types.Tuple([SINGLES, SINGLES, _NUMBERS])


@intrinsic
def no_ranking(_: Any) -> Any:
    """Return a *ranking* of nothing: by lane, the least value, the next, and the least's number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        endless = SINGLES.vector([float("inf")] * LANES)
        return context.make_tuple(builder, _RANKING, [endless, endless, _NUMBERS.vector(None)])

    return _RANKING(), emit


@intrinsic
def rank(_: Any, ranking: Any, values: Any, number: Any) -> Any:
    """Return a ranking with one more value in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least, second, numbers = (builder.extract_value(arguments[0], at) for at in range(3))

        def choose(sign: str, x: Any, y: Any) -> Any:
            return builder.select(builder.fcmp_ordered(sign, x, y), x, y)

        new, own = arguments[1], splat(builder, builder.trunc(arguments[2], ir.IntType(32)))
        second = choose("<", choose(">", least, new), second)
        numbers = builder.select(builder.fcmp_ordered("<", new, least), own, numbers)
        return context.make_tuple(builder, _RANKING, [choose("<", new, least), second, numbers])

    return _RANKING(_RANKING, SINGLES, types.int64), emit


@intrinsic
def store_numbers(_: Any, array: Any, start: Any, ranking: Any, factor: Any) -> Any:
    """Write the numbers of a ranking's least values, times `factor`, to an int64 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(64), LANES)
        numbers = builder.zext(builder.extract_value(arguments[2], 2), kind)
        target = address(context, builder, array, *arguments[:2], kind)
        builder.store(builder.mul(numbers, splat(builder, arguments[3])), target, align=8)

    return types.void(array, types.int64, _RANKING, types.int64), emit


@intrinsic
def widened(_: Any, values: Any) -> Any:
    """Return float32 lanes as float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], DOUBLES.vector)

    return DOUBLES(SINGLES), emit


@intrinsic
def as_searched(_: Any, gaps: Any, mask: Any) -> Any:
    """Return gaps as `simd.winner` would: without the low bits, in which it keeps a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return without_number(builder, *arguments)

    return DOUBLES(DOUBLES, types.int64), emit
