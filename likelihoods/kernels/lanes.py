"""Eight floats as one value in compiled code, so that a formula written for one number runs in SIMD lanes.

Arithmetic, `abs` and comparisons work as on floats, and a plain number stands for eight copies of itself. LLVM splits
the lanes over whatever registers the processor has. Indices count floats from the start of a contiguous array.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

from likelihoods.math import Arithmetic

LANES = 8
_INDEX = ir.IntType(32)
_FLOATS, _BITS, _FLAGS = (ir.VectorType(each, LANES) for each in (ir.DoubleType(), ir.IntType(64), ir.IntType(1)))


type _Emit = Callable[..., ir.Value | None]  # writes instructions with a builder, its first argument
type _Intrinsic = tuple[Signature, _Emit]
type _Access = Callable[[ir.Value], ir.Instruction | None]


class Lanes(Arithmetic[float], Protocol):
    """Eight floats, or the eight truth values that comparing them gives."""


class _Lanes(types.Type):
    """`Lanes` as numba knows them."""


_floats, _flags = _Lanes("lanes"), _Lanes("lane flags")
register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS if kind == _floats else _FLAGS)
)


@register_jitable
def padded(count: int) -> int:
    """Rounded up to whole blocks of lanes."""
    return (count + LANES - 1) // LANES * LANES


def _copies(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _emitter(emit: _Emit, indices: int = 0) -> _Emit:
    """Hands `emit` arrays as pointers, and numbers as lanes, except those among the first `indices` arguments."""

    def lowered(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        def converted(position: int, kind: types.Type, value: ir.Value) -> ir.Value:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if isinstance(kind, _Lanes):
                return value
            if position < indices:
                return context.cast(builder, value, kind, types.intp)
            return _copies(builder, context.cast(builder, value, kind, types.float64))

        return emit(builder, *map(converted, range(len(values)), signature.args, values))

    return lowered


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value, **options: list[str]) -> ir.Value:
    kind = ir.FunctionType(result, [each.type for each in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values, **options)


def _operator(function: Callable[..., Lanes], result: _Lanes, emit: _Emit) -> None:
    type_callable(function)(lambda _: lambda a, b: result if any(isinstance(each, _Lanes) for each in (a, b)) else None)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(_emitter(emit))


def _register_operators() -> None:
    for name, method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in ("", "i"):
            _operator(
                getattr(operator, prefix + name),
                _floats,
                lambda builder, a, b, method=method: getattr(builder, method)(a, b, flags=["contract"]),
            )
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _operator(getattr(operator, name), _flags, lambda builder, a, b, op=symbol: builder.fcmp_ordered(op, a, b))
    _operator(operator.ne, _flags, lambda builder, a, b: builder.fcmp_unordered("!=", a, b))
    _operator(operator.and_, _flags, ir.IRBuilder.and_)
    _operator(operator.or_, _flags, ir.IRBuilder.or_)
    for function, emit in (
        (operator.neg, ir.IRBuilder.fneg),
        (abs, lambda builder, x: _call(builder, f"fabs.v{LANES}f64", _FLOATS, x)),
    ):
        type_callable(function)(lambda _: lambda x: _floats if x == _floats else None)
        lower_builtin(function, _Lanes)(_emitter(emit))


_register_operators()


def _load(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
    kind = ir.VectorType(data.type.pointee, LANES)
    return builder.load(builder.bitcast(builder.gep(data, [index]), kind.as_pointer()), align=4)


def _store(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, value: ir.Value) -> None:
    builder.store(value, builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer()), align=8)


def _total(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _call(
        builder, f"vector.reduce.fadd.v{LANES}f64", ir.DoubleType(), ir.DoubleType()(-0.0), x, fastmath=["reassoc"]
    )


def _any(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
    return _call(builder, f"vector.reduce.or.v{LANES}i1", ir.IntType(1), flags)


@intrinsic
def load(_: Context, array: types.Type, index: types.Type) -> _Intrinsic:
    return _floats(array, index), _emitter(_load, 2)


@intrinsic
def store(_: Context, array: types.Type, index: types.Type, value: types.Type) -> _Intrinsic:
    return types.void(array, index, value), _emitter(_store, 2)


@intrinsic
def spread(_: Context, number: types.Type) -> _Intrinsic:
    return _floats(number), _emitter(lambda builder, x: x)


@intrinsic
def where(_: Context, flags: types.Type, a: types.Type, b: types.Type) -> _Intrinsic:
    return _floats(flags, a, b), _emitter(ir.IRBuilder.select)


@intrinsic
def total(_: Context, x: types.Type) -> _Intrinsic:
    return types.float64(x), _emitter(_total)


@intrinsic
def any_of(_: Context, flags: types.Type) -> _Intrinsic:
    return types.boolean(flags), _emitter(_any)


@intrinsic
def sqrt(_: Context, x: types.Type) -> _Intrinsic:
    return _floats(x), _emitter(lambda builder, x: _call(builder, f"sqrt.v{LANES}f64", _FLOATS, x))


@intrinsic
def floor(_: Context, x: types.Type) -> _Intrinsic:
    return _floats(x), _emitter(lambda builder, x: _call(builder, f"floor.v{LANES}f64", _FLOATS, x))


@intrinsic
def shifted_bits(_: Context, x: types.Type, places: types.Type) -> _Intrinsic | None:
    """The floats whose bits are those of x, moved left; or moved right, with 2^52 added, if `places` is negative."""

    def emit(builder: ir.IRBuilder, x: ir.Value, _: ir.Value) -> ir.Value:
        bits, count = builder.bitcast(x, _BITS), _BITS([abs(places.literal_value)] * LANES)
        if places.literal_value > 0:
            return builder.bitcast(builder.shl(bits, count), _FLOATS)
        return builder.bitcast(builder.or_(builder.lshr(bits, count), _BITS([1075 << 52] * LANES)), _FLOATS)

    return (_floats(x, places), _emitter(emit)) if isinstance(places, types.IntegerLiteral) else None


def _by_pattern(
    builder: ir.IRBuilder,
    places: ir.Value,
    index: ir.Value,
    run: _Access,
    same: _Access,
    scattered: Callable[[list[ir.Value]], None],
) -> None:
    """Emit one of three accesses, as the eight places are consecutive, all the same, or neither."""
    found = _load(builder, places, index)
    each = [
        builder.zext(builder.load(builder.gep(places, [builder.add(index, index.type(n))])), index.type)
        for n in range(LANES)
    ]
    offsets = builder.sub(found, _copies(builder, builder.trunc(each[0], _INDEX)))

    def differ(pattern: Iterable[int]) -> ir.Value:
        return _any(builder, builder.icmp_unsigned("!=", offsets, found.type(list(pattern))))

    with builder.if_else(differ(range(LANES))) as (broken, consecutive):
        with consecutive:
            run(each[0])
        with broken, builder.if_else(differ([0] * LANES)) as (various, constant):
            with constant:
                same(each[0])
            with various:
                scattered(each)


@intrinsic
def gather(_: Context, array: types.Type, places: types.Type, index: types.Type) -> _Intrinsic:
    """array[places[index : index + 8]]"""

    def emit(builder: ir.IRBuilder, data: ir.Value, places: ir.Value, index: ir.Value) -> ir.Value:
        result = cgutils.alloca_once(builder, _FLOATS)

        def one(place: ir.Value) -> ir.Value:
            return builder.load(builder.gep(data, [place]))

        def scattered(each: list[ir.Value]) -> None:
            lanes = ir.Constant(_FLOATS, None)
            for n, place in enumerate(each):
                lanes = builder.insert_element(lanes, one(place), _INDEX(n))
            builder.store(lanes, result)

        _by_pattern(
            builder,
            places,
            index,
            lambda first: builder.store(_load(builder, data, first), result),
            lambda place: builder.store(_copies(builder, one(place)), result),
            scattered,
        )
        return builder.load(result)

    return _floats(array, places, index), _emitter(emit, 3)


@intrinsic
def scatter_add(_: Context, array: types.Type, places: types.Type, index: types.Type, value: types.Type) -> _Intrinsic:
    """array[places[index : index + 8]] += value, where a place may occur twice."""

    def emit(builder: ir.IRBuilder, data: ir.Value, places: ir.Value, index: ir.Value, value: ir.Value) -> None:
        def add(place: ir.Value, amount: ir.Value) -> None:
            pointer = builder.gep(data, [place])
            builder.store(builder.fadd(builder.load(pointer), amount), pointer)

        def scattered(each: list[ir.Value]) -> None:
            for n, place in enumerate(each):
                add(place, builder.extract_element(value, _INDEX(n)))

        _by_pattern(
            builder,
            places,
            index,
            lambda first: _store(builder, data, first, builder.fadd(_load(builder, data, first), value)),
            lambda place: add(place, _total(builder, value)),
            scattered,
        )

    return types.void(array, places, index, value), _emitter(emit, 3)
