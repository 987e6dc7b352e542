"""Gives Numba the types that annotations stand for, and teaches it to read the fields of a struct.

Numba would spread a tuple of arrays over seven machine words for each array, on every call, which costs more than most
events do. A struct is one pointer instead. Its memory never changes, so the compiler may keep any field in a register.
"""

import inspect
from functools import cache
from typing import Annotated, Any, get_args, get_origin

import numba
from llvmlite import ir
from numba.core import types
from numba.core.datamodel import models
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, register_model

from brownzyme._compiled.structs import Struct, array_of, dtype_of

_WORD = ir.IntType(64)


class StructType(types.Type):
    """The Numba type of a pointer to a struct of one class."""

    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")


@cache
def numba_type(annotation: Any) -> Any:
    """Return the Numba type that an annotation stands for, or None if it leaves the type open."""
    if annotation is None:
        return types.none
    if array := array_of(annotation):
        element = numba.from_dtype(array.dtype)
        return types.Array(element, array.ndim, "C") if array.ndim else element
    if annotation in (int, float, bool) or get_origin(annotation) is Annotated:
        return None if dtype_of(annotation).shape else numba.from_dtype(dtype_of(annotation))
    if get_origin(annotation) is tuple:
        members = [numba_type(member) for member in get_args(annotation)]
        return None if None in members else types.BaseTuple.from_types(members)
    return StructType(annotation) if inspect.isclass(annotation) and issubclass(annotation, Struct) else None


@register_model(StructType)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, struct: StructType) -> None:
        super().__init__(manager, struct, _WORD.as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        return numba_type(owner.struct.fields[name].annotation) if name in owner.struct.fields else None


@lower_getattr_generic(StructType)
def _load_field(context: Any, builder: Any, owner: StructType, pointer: Any, name: str) -> Any:
    field = owner.struct.fields[name]
    address = builder.gep(pointer, [_WORD(field.offset)], inbounds=True)
    if not field.array:
        return address
    value = builder.load(builder.bitcast(address, context.get_value_type(numba_type(field.annotation)).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value
