"""Named groups of arrays and numbers that kernels get by address.

Numba passes a named tuple as hundreds of separate words, and unpacks them at each call from Python. That would take
most of the time of compiling, and much of a step's. A bundle is one pointer to a table of those words.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True)
class Bundle:
    """A subclass is a frozen dataclass. A field is a contiguous array, a number, a flag, another bundle or None."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (type(self), *self._parts().values())

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array([word for part in self._parts().values() for word in _words(part)], np.int64)

    @cached_property
    def address(self) -> int:
        return self._table.ctypes.data

    @cached_property
    def _numba_type_(self) -> _BundleType:
        layout, start = [], 0
        for name, part in self._parts().items():
            is_array = isinstance(part, np.ndarray)
            kind = types.Array(numba.from_dtype(part.dtype), part.ndim, "C") if is_array else numba.typeof(part)
            layout.append((name, kind, start))
            start += len(_words(part))
        return _BundleType(type(self).__name__, tuple(layout))


def _restored(cls: type[Bundle], *parts: Any) -> Bundle:
    """Unpickling may hand back read-only memory, which kernels would write to all the same."""
    return cls(*(np.require(part, requirements=["C", "W"]) if isinstance(part, np.ndarray) else part for part in parts))


def _words(part: Any) -> list[int]:
    if isinstance(part, np.ndarray):
        assert part.flags.c_contiguous
        return [part.ctypes.data, *part.shape]
    if isinstance(part, float):
        return [np.float64(part).view(np.int64).item()]
    return [part.address if isinstance(part, Bundle) else int(part or 0)]


class _BundleType(types.Type):
    def __init__(self, name: str, layout: tuple[tuple[str, Any, int], ...]) -> None:
        self.layout = {field: (kind, start) for field, kind, start in layout}
        # The name tells types apart, in the cache too. A digest keeps it short.
        super().__init__(f"{name}_{hashlib.sha256(repr(layout).encode()).hexdigest()[:12]}")


@register_model(_BundleType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_BundleType)
def _unbox(kind: _BundleType, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "address")
    table = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table, is_error=c.pyapi.c_api_error())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.layout[name][0] if name in bundle.layout else None


@lower_getattr_generic(_BundleType)
def _field(context: Any, builder: Any, bundle: _BundleType, table: Any, name: str) -> Any:
    kind, start = bundle.layout[name]

    def word(offset: int) -> Any:
        loaded = builder.load(builder.gep(table, [_WORD(start + offset)], inbounds=True))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # So that loops need not load it again.
        return loaded

    if isinstance(kind, types.Array):
        array, shape = context.make_array(kind)(context, builder), [word(1 + axis) for axis in range(kind.ndim)]
        strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        populate_array(array, builder.inttoptr(word(0), array.data.type), shape, strides, strides[-1], None)
        return array._getvalue()
    if isinstance(kind, _BundleType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if kind == types.none:
        return context.get_dummy_value()
    if kind == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    return context.cast(builder, word(0), types.int64, kind)
