"""Bundles, which are named groups of arrays and numbers that compiled functions receive through one pointer.

Numba passes a named tuple as hundreds of separate machine words, and unpacks them at each call from Python. That would
take most of the compile time, and much of the time of a step.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, lower_getattr_generic, models, register_model, unbox
from numba.np.numpy_support import as_dtype

_WORD = ir.IntType(64)
PYTHON_ONLY = {"compiled": False}


@dataclass_transform(frozen_default=True)
class Bundle:
    """A struct that kernels receive by address.

    Each subclass is a frozen dataclass, whose fields are contiguous arrays, numbers, flags, other bundles or None.

    A field with the metadata PYTHON_ONLY may hold anything, and kernels do not see it.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), *(getattr(self, field.name) for field in fields(self)))  # type: ignore[arg-type]

    def _parts(self) -> dict[str, Any]:
        compiled = (field for field in fields(self) if field.metadata != PYTHON_ONLY)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in compiled}

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array([word for part in self._parts().values() for word in _words(part)], np.int64)

    @cached_property
    def address(self) -> int:
        return self._table.ctypes.data

    @cached_property
    def _numba_type_(self) -> BundleType:
        layout, start = [], 0
        for name, part in self._parts().items():
            is_array = isinstance(part, np.ndarray)
            kind = types.Array(numba.from_dtype(part.dtype), part.ndim, "C") if is_array else numba.typeof(part)
            layout.append((name, kind, start))
            start += len(_words(part))
        return BundleType(type(self).__name__, tuple(layout))


def _restored(cls: type[Bundle], *parts: Any) -> Bundle:
    """Rebuild a pickled bundle with writable arrays, since unpickling may return read-only memory."""
    return cls(*(np.require(part, requirements=["C", "W"]) if isinstance(part, np.ndarray) else part for part in parts))


def _words(part: Any) -> list[int]:
    if isinstance(part, np.ndarray):
        assert part.flags.c_contiguous
        return [part.ctypes.data, *part.shape]
    if isinstance(part, float):
        return [np.float64(part).view(np.int64).item()]
    return [part.address if isinstance(part, Bundle) else int(part or 0)]


class BundleType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, Any, int], ...]) -> None:
        self.layout = {field: (kind, start) for field, kind, start in layout}
        # The name tells types apart, in the cache too. A digest keeps it short.
        super().__init__(f"{name}_{hashlib.sha256(repr(layout).encode()).hexdigest()[:12]}")

    def type_of(self, field: str) -> Any:
        return self.layout[field][0] if field in self.layout else None


@register_model(BundleType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(BundleType)
def _unbox(kind: BundleType, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "address")
    table = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table, is_error=c.pyapi.c_api_error())


@infer_getattr
class _Fields(AttributeTemplate):
    key = BundleType

    def generic_resolve(self, bundle: BundleType, name: str) -> Any:
        return bundle.type_of(name)


@lower_getattr_generic(BundleType)
def _field(context: Any, builder: Any, bundle: BundleType, table: Any, name: str) -> Any:
    kind, start = bundle.layout[name]

    def word(offset: int) -> Any:
        loaded = builder.load(builder.gep(table, [_WORD(start + offset)], inbounds=True))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # So that loops need not load it again.
        return loaded

    if isinstance(kind, types.Array):
        return _array(context, builder, kind, word(0), [word(1 + axis) for axis in range(kind.ndim)])
    if isinstance(kind, BundleType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if kind == types.none:
        return context.get_dummy_value()
    if kind == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    return context.cast(builder, word(0), types.int64, kind)


def _of_row(context: Any, bundle: BundleType, addresses: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if addresses == types.none:
            return arguments[0]
        data = context.make_array(addresses)(context, builder, arguments[1]).data
        return builder.inttoptr(builder.load(builder.gep(data, [arguments[2]])), _WORD.as_pointer())

    return bundle(bundle, addresses, types.int64), generate


of_row: Any = intrinsic(_of_row)
"""`of_row(bundle, addresses, row)` is the bundle of the same type at `addresses[row]`, or with None the one given."""


def _array(context: Any, builder: Any, kind: types.Array, address: Any, shape: list[Any]) -> Any:
    """Generate LLVM code for a contiguous array that owns no memory.

    The generated code is a quarter as long as that of Numba's `populate_array`.
    """
    model, strides = context.data_model_manager[kind], [_WORD(as_dtype(kind.dtype).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    members = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "data": builder.inttoptr(address, context.get_data_type(kind.dtype).as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)
    for name, member in members.items():
        array = builder.insert_value(array, member, model.get_field_position(name))
    return array
