"""SIMD lanes: eight 64-bit integers that the processor handles at once, for loops over links.

The compiler vectorises only long loops, and a run of the usual systems has few links. Lanes take the operators
`+ - * ^ & >> <`, with other lanes or with a number. `>>` fills with zeros, and `<` is signed and gives 1 or 0.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_INT = ir.IntType(64)
_LANES, _SMALL = ir.VectorType(_INT, WIDTH), ir.VectorType(cgutils.int32_t, WIDTH)
_PLACES = _LANES(list(range(WIDTH)))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _Vector(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _LANES)


_TYPE = _LanesType()


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _LANES:
        return value
    one = builder.insert_element(_LANES(ir.Undefined), builder.zext(value, _INT), _INT(0))
    return builder.shuffle_vector(one, one, _SMALL([0] * WIDTH))


def _define(function: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    @type_callable(function)
    def result(context: Any) -> Any:
        return lambda first, second: _TYPE if _TYPE in (first, second) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, *(_spread(builder, argument) for argument in arguments))

    for pair in (_LanesType, _LanesType), (_LanesType, types.Integer), (types.Integer, _LanesType):
        lower_builtin(function, *pair)(generate)


def smaller(first: Any, second: Any) -> Any:
    """Return the minimum of two values, lane by lane, in compiled code."""


for _name, _instruction in {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "xor": "xor",
    "and_": "and_",
    "rshift": "lshr",
}.items():
    _define(getattr(operator, _name), getattr(ir.IRBuilder, _instruction))
_define(operator.lt, lambda builder, a, b: builder.zext(builder.icmp_signed("<", a, b), _LANES))
_define(smaller, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))


def _places(context: Any) -> Any:
    return _TYPE(), lambda *_: _PLACES


def _pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), ir.VectorType(data.type.pointee, WIDTH).as_pointer())


def _load(context: Any, array: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, result = _pointer(context, builder, array, *arguments[:2]), cgutils.alloca_once(builder, _LANES)
        with builder.if_else(builder.icmp_signed(">=", arguments[2], _INT(WIDTH))) as (whole, part):
            with whole:
                builder.store(builder.load(pointer, align=8), result)
            with part:
                inside = builder.icmp_signed("<", _PLACES, _spread(builder, arguments[2]))
                kind = ir.FunctionType(_LANES, [pointer.type, cgutils.int32_t, inside.type, _LANES])
                masked = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.load.v{WIDTH}i64.p0")
                builder.store(builder.call(masked, [pointer, cgutils.int32_t(8), inside, _LANES(None)]), result)
        return builder.load(result)

    return (_TYPE(array, types.int64, types.int64), generate) if array.dtype == types.int64 else None


def _store(context: Any, array: Any, start: Any, count: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, (count, values) = _pointer(context, builder, array, *arguments[:2]), arguments[2:]
        kind, floats = pointer.type.pointee, array.dtype == types.float32
        values = builder.sitofp(builder.trunc(values, _SMALL), kind) if floats else builder.trunc(values, kind)
        with builder.if_else(builder.icmp_signed(">=", count, _INT(WIDTH))) as (whole, part):
            with whole:
                builder.store(values, pointer, align=1)
            with part:  # Masked stores are slower than this on many processors.
                items = builder.bitcast(pointer, kind.element.as_pointer())
                for lane in range(WIDTH - 1):
                    with builder.if_then(builder.icmp_signed(">", count, _INT(lane))):
                        builder.store(builder.extract_element(values, _INT(lane)), builder.gep(items, [_INT(lane)]))

    return types.void(array, types.int64, types.int64, lanes), generate


def _total(context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.add.v{WIDTH}i64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(_INT, [_LANES]), name), arguments
        )

    return types.int64(lanes), generate


def _first_set(context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.icmp_signed("!=", arguments[0], _LANES(None)), ir.IntType(WIDTH))
        return builder.zext(builder.cttz(flags, cgutils.false_bit), _INT)

    return types.int64(lanes), generate


places: Any = intrinsic(_places)
"""`places()` returns lanes that hold 0 to 7."""

load: Any = intrinsic(_load)
"""`load(array, start, count)` holds up to `count` int64 items from a flat index, and then zeros."""

store: Any = intrinsic(_store)
"""`store(array, start, count, lanes)` writes up to `count` items. A float32 array takes values below 2**31."""

total: Any = intrinsic(_total)
"""`total(lanes)` returns the sum of the lanes."""

first_set: Any = intrinsic(_first_set)
"""`first_set(lanes)` returns the index of the first lane that is not 0, or WIDTH if all are 0."""
