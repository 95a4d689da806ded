"""Vector instructions for a *strip*: `LANES` points side by side, one in each lane.

Rows are turned into lanes a *quad* at a time: four points, given by where each starts in a flat
array. As in `simd`, no lane ever mixes with another, and LLVM picks the instructions.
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

QUAD = 4

SINGLES = LanesType(ir.FloatType())
_QUAD_DOUBLES, _QUAD_SINGLES = LanesType(ir.DoubleType(), QUAD), LanesType(ir.FloatType(), QUAD)
_NUMBERS = LanesType(ir.IntType(32))


def _shuffle(builder: Any, left: Any, right: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(places))(places))


def _emit_rows(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> list[Any]:
    """Return `a - b` at an axis, as a value of `kind` for each point of a quad."""

    def load(at: int, lane: int) -> Any:
        offset = builder.add(builder.extract_value(arguments[at + 1], lane), arguments[4])
        pointer = address(context, builder, signature.args[at], arguments[at], offset, kind)
        return builder.load(pointer, align=8)

    return [builder.fsub(load(0, lane), load(2, lane)) for lane in range(QUAD)]


@intrinsic
def zeros(_: Any) -> Any:
    """Return 0 for each point of a quad."""
    return _QUAD_DOUBLES(), lambda *_: _QUAD_DOUBLES.vector(None)


@intrinsic
def column(_: Any, a: Any, a_starts: Any, b: Any, b_starts: Any, axis: Any) -> Any:
    """Return `a.flat[a_starts[lane] + axis] - b.flat[b_starts[lane] + axis]` for a quad."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _QUAD_DOUBLES.vector(ir.Undefined)
        rows = _emit_rows(context, builder, signature, arguments, ir.DoubleType())
        for lane, value in enumerate(rows):
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
        return lanes

    return _QUAD_DOUBLES(a, a_starts, b, b_starts, types.int64), emit


@intrinsic
def four_columns(_: Any, a: Any, a_starts: Any, b: Any, b_starts: Any, axis: Any) -> Any:
    """Return what `column` gives for four axes in a row. It reads them together."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        p, q, r, s = _emit_rows(context, builder, signature, arguments, _QUAD_DOUBLES.vector)
        pairs = [
            (_shuffle(builder, p, q, places), _shuffle(builder, r, s, places))
            for places in ([0, 4, 2, 6], [1, 5, 3, 7])
        ]
        halves = [0, 1, 4, 5], [2, 3, 6, 7]
        columns = [_shuffle(builder, x, y, half) for half in halves for x, y in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_QUAD_DOUBLES, 4)(a, a_starts, b, b_starts, types.int64), emit


@intrinsic
def narrowed(_: Any, values: Any, scale: Any) -> Any:
    """Return a quad's `values * scale` as float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scaled = builder.fmul(arguments[0], splat(builder, arguments[1], QUAD))
        return builder.fptrunc(scaled, _QUAD_SINGLES.vector)

    return _QUAD_SINGLES(_QUAD_DOUBLES, types.float64), emit


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return `array.flat[start : start + LANES]`, of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            address(context, builder, array, arguments[0], arguments[1], SINGLES.vector), align=4
        )

    return SINGLES(array, types.int64), emit


@intrinsic
def repeated(_: Any, array: Any, place: Any) -> Any:
    """Return `array.flat[place]`, of a float32 array, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.load(
            address(context, builder, array, arguments[0], arguments[1], ir.FloatType())
        )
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
def store_numbers(_: Any, array: Any, start: Any, ranking: Any) -> Any:
    """Write the numbers of a ranking's least values to an int64 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(64), LANES)
        numbers = builder.zext(builder.extract_value(arguments[2], 2), kind)
        target = address(context, builder, array, arguments[0], arguments[1], kind)
        builder.store(numbers, target, align=8)

    return types.void(array, types.int64, _RANKING), emit


@intrinsic
def widened(_: Any, values: Any) -> Any:
    """Return float32 lanes as float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], DOUBLES.vector)

    return DOUBLES(SINGLES), emit


@intrinsic
def as_searched(_: Any, squares: Any, mask: Any) -> Any:
    """Return squared distances without the low bits, in which `simd.winner` keeps a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return without_number(builder, *arguments)

    return DOUBLES(DOUBLES, types.int64), emit
