"""Passes a named tuple of arrays between kernels as one pointer.

Numba spreads a tuple into some seven machine words for each array, on every call. That would cost more than
most events do. A field that is itself a named tuple is a pointer too, and a module that the class holds is a constant.
"""

from typing import Any, TypeVar

from numba.core import cgutils, config, types
from numba.core.datamodel import models
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, register_model

Tuple = TypeVar("Tuple")


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """Two records of one class differ by the records that they hold, and so must the symbols of their kernels."""
        return self.name, tuple(_Reference(one) for one in self.target if isinstance(one, types.BaseNamedTuple))


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        if name not in reference.target.fields:
            return types.Module(getattr(reference.target.instance_class, name))
        field = reference.target[reference.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    if name not in reference.target.fields:
        return context.get_dummy_value()
    index = reference.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, index)
    return address if isinstance(reference.target[index], types.BaseNamedTuple) else builder.load(address)


@intrinsic
def _store_on_stack(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(value)(value), generate


def _itself(value: Tuple) -> Tuple:
    return value


by_reference = _itself if config.DISABLE_JIT else _store_on_stack
"""A value whose fields read as the tuple's do. In a kernel it is a pointer, valid until the caller returns."""
