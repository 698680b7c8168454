"""Teaches numba to use a part: as a pointer to its memory, with each field at a known offset.

A call so costs the same however much state a part holds, and arrays can be replaced from Python.
"""

import ctypes
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, type_callable, typeof_impl, unbox
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import from_dtype

WORD = 8  # bytes in an address or a length


class PartType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, types.Type]]) -> None:
        self.fields = fields  # the offset and the type of each
        super().__init__(name)


def register(part: Any, inner: dict[str, Any], elements: dict[str, type]) -> None:
    """`inner` gives the class of each field that is a part, and `elements` that of each array."""

    def field_type(name: str, kind: Any) -> types.Type:
        if name in inner:
            return inner[name]._numba_type_
        if name in elements:  # the address, and then the shape
            element = from_dtype(np.dtype(elements[name]))
            return types.Array(element, ctypes.sizeof(kind) // WORD - 1, "C")
        return from_dtype(np.dtype(kind))

    fields = {n: (getattr(part, n).offset, field_type(n, kind)) for n, kind in part._fields_}
    part._numba_type_ = PartType(f"{part.__module__}.{part.__name__}", fields)
    typeof_impl.register(part)(lambda value, context: part._numba_type_)


register_model(PartType)(models.OpaqueModel)


@unbox(PartType)
def unbox_part(kind: PartType, value: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.alloca_buffer()
    c.pyapi.get_buffer(value, buffer)
    address = c.builder.load(c.builder.bitcast(buffer, cgutils.voidptr_t.as_pointer()))
    c.pyapi.release_buffer(buffer)  # the caller holds the part until the call is over
    return NativeValue(address)


@infer_getattr
class Fields(AttributeTemplate):
    key = PartType

    def generic_resolve(self, kind: PartType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][1] if name in kind.fields else None


def place(context: Any, builder: Any, address: Any, offset: int, kind: types.Type) -> Any:
    return cgutils.pointer_add(builder, address, offset, context.get_data_type(kind).as_pointer())


@lower_getattr_generic(PartType)
def read(context: Any, builder: Any, part: PartType, address: Any, name: str) -> Any:
    offset, kind = part.fields[name]

    def load(kind: types.Type, words: int = 0) -> Any:
        """Only Python replaces arrays and parts, so the compiler may keep these in registers."""
        loaded = builder.load(place(context, builder, address, offset + WORD * words, kind))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    if isinstance(kind, PartType):
        return load(kind)
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, place(context, builder, address, offset, kind))
    shape = [load(types.intp, 1 + axis) for axis in range(kind.ndim)]
    strides = [size := context.get_constant(types.intp, np.dtype(kind.dtype.name).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(kind)(context, builder)
    populate_array(view, load(types.CPointer(kind.dtype)), shape, strides, size, meminfo=None)
    return view._getvalue()


@lower_setattr_generic(PartType)
def write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (part, given), (address, value) = signature.args, arguments
    offset, kind = part.fields[name]
    if not isinstance(kind, types.Number | types.Boolean):
        raise TypeError(f"only Python can replace {name}")
    value = context.cast(builder, value, given, kind)
    context.pack_value(builder, kind, value, place(context, builder, address, offset, kind))


@type_callable(bool)
def type_presence(context: Any) -> Any:
    return lambda part: types.boolean if isinstance(part, PartType) else None


@lower_builtin(bool, PartType)
def is_present(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.is_not_null(builder, arguments[0])
