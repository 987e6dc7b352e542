"""The two containers in which kernels receive their data. Both declare their fields by annotations.

A `Row` is a row of a NumPy record array. A `Struct` holds arrays, single rows and other structs, and a kernel receives
it as one pointer. Kernels allocate nothing, so all their memory belongs to some struct.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar, get_args, get_origin, overload

import numpy as np
from numpy.typing import NDArray


class ArrayOf(NamedTuple):
    """Marks a C-contiguous array with this data type and this number of dimensions."""

    dtype: Any
    ndim: int = 1


Floats = Annotated[NDArray, ArrayOf("f8")]
Ints = Annotated[NDArray, ArrayOf("i8")]
Int32s = Annotated[NDArray, ArrayOf("i4")]
Flags = Annotated[NDArray, ArrayOf("?")]

# These are for the fields of a row, which may also be plain `float`, `int` or `bool`.
Int32 = Annotated[int, np.dtype("i4")]
Bits = Annotated[Any, np.dtype("u8")]
Triple = Annotated[Any, np.dtype(("f8", 3))]
IntTriple = Annotated[Any, np.dtype(("i8", 3))]


def dtype_of(annotation: Any) -> np.dtype:
    """Return the data type that an annotation gives to a field of a row."""
    return get_args(annotation)[1] if get_origin(annotation) is Annotated else np.dtype(annotation)


class Row:
    """Declares the fields of a record. The records themselves are NumPy's, and their fields read as attributes."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = [(name, dtype_of(annotation)) for name, annotation in inspect.get_annotations(cls).items()]
        if hidden := [name for name, _ in fields if hasattr(np.record, name)]:
            raise TypeError(f"NumPy's own attributes would hide the fields {hidden} of {cls.__name__}")
        cls.dtype = np.dtype((np.record, np.dtype(fields, align=True)))

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> "Table[Self]":
        """Return a table in which every field is zero."""
        return np.zeros(shape, cls.dtype)  # type: ignore[return-value]

    @classmethod
    def table(cls, rows: Sequence[Mapping[str, Any]]) -> "Table[Self]":
        """Return a table of the given rows. A field that a row leaves out is zero."""
        table = cls.zeros(len(rows))
        for name in {name for row in rows for name in row}:
            table[name] = [row.get(name, 0) for row in rows]
        return table

    @classmethod
    def single(cls, **fields: Any) -> Self:
        """Return one row, whose other fields are zero."""
        return cls.table([fields])[0]


R = TypeVar("R", bound=Row)


class Table(np.ndarray[Any, Any], Generic[R]):
    """Annotates a NumPy array of rows, so that the type checker knows their fields. It has no instances."""

    __class_getitem__ = Generic.__dict__["__class_getitem__"]

    @overload  # type: ignore[override]
    def __getitem__(self, key: int | tuple[int, int]) -> R: ...
    @overload
    def __getitem__(self, key: slice) -> "Table[R]": ...
    @overload
    def __getitem__(self, key: Any) -> Any: ...
    def __getitem__(self, key: Any) -> Any:
        raise NotImplementedError

    def __iter__(self) -> Iterator[R]:  # type: ignore[override]
        raise NotImplementedError


def array_of(annotation: Any) -> ArrayOf | None:
    """Return what an annotation says of an array, or None if it is not that of one. A single row has no dimensions."""
    if get_origin(annotation) is Table:
        return ArrayOf(get_args(annotation)[0].dtype)
    if get_origin(annotation) is Annotated and isinstance(marker := get_args(annotation)[1], ArrayOf):
        return ArrayOf(np.dtype(marker.dtype), marker.ndim)
    return ArrayOf(annotation.dtype, 0) if inspect.isclass(annotation) and issubclass(annotation, Row) else None


class Field(NamedTuple):
    """A field of a struct, and the word of the struct's memory at which it begins."""

    annotation: Any
    array: ArrayOf | None
    offset: int


class Struct:
    """A fixed set of arrays, single rows and other structs. Their contents may change, but no field is ever rebound.

    A field that the constructor is not given starts as an empty array, a row of zeros or a default struct.
    """

    fields: ClassVar[dict[str, Field]]
    word_count: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.fields, cls.word_count = {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            array = array_of(annotation)
            cls.fields[name] = Field(annotation, array, cls.word_count)
            cls.word_count += len(_words(_empty(array))) if array else annotation.word_count

    def __init__(self, **given: Any) -> None:
        for name, (annotation, array, _) in self.fields.items():
            if name not in given:
                vars(self)[name] = _empty(array) if array else annotation()
        self._set(given)

    def _set(self, given: Mapping[str, Any]) -> None:
        for name, value in given.items():
            annotation, array, _ = self.fields[name]
            if array and not array.ndim and value.base is None:
                value = np.array([value], array.dtype)[0]  # A copied row has no address until an array holds it.
            if not (_is_such(value, array) if array else isinstance(value, annotation)):
                raise TypeError(f"{type(self).__name__}.{name} must be {array or annotation}")
            vars(self)[name] = value

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"use `replace` to change {type(self).__name__}.{name}")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(state)

    def replace(self, **changes: Any) -> Self:
        """Return a struct with some other fields. A dictionary stands for the changes to an inner struct."""
        inner = {name: getattr(self, name).replace(**own) for name, own in changes.items() if isinstance(own, dict)}
        changed = object.__new__(type(self))
        vars(changed).update(self.__getstate__())
        changed._set(changes | inner)
        return changed

    def arrays(self, prefix: str = "") -> Iterator[tuple[str, NDArray]]:
        """Yield the dotted path and a view of each array and single row, those of inner structs included."""
        for name, value in self.__getstate__().items():
            if isinstance(value, Struct):
                yield from value.arrays(f"{prefix}{name}.")
            else:
                yield prefix + name, np.asarray(value)

    def mapped(self, change: Callable[[str, NDArray], NDArray], prefix: str = "") -> Self:
        """Return a struct in which each array and single row is replaced by a function of its path and itself."""
        changes: dict[str, Any] = {}
        for name, value in self.__getstate__().items():
            if isinstance(value, Struct):
                changes[name] = value.mapped(change, f"{prefix}{name}.")
            else:
                changes[name] = change(prefix + name, np.asarray(value))[()]
        return self.replace(**changes)

    @cached_property
    def _words(self) -> list[int]:
        values = self.__getstate__().values()
        return [word for one in values for word in (one._words if isinstance(one, Struct) else _words(one))]

    @cached_property
    def _memory(self) -> NDArray:
        return np.array(self._words, np.int64)

    @cached_property
    def address(self) -> int:
        """The pointer that kernels receive. It is valid for as long as this struct lives."""
        return int(self._memory.ctypes.data)


def _empty(array: ArrayOf) -> Any:
    return np.zeros((0,) * array.ndim, array.dtype) if array.ndim else np.zeros(1, array.dtype)[0]


def _is_such(value: Any, array: ArrayOf) -> bool:
    return bool(value.dtype == array.dtype and value.ndim == array.ndim and value.flags.c_contiguous)


def _words(value: Any) -> list[int]:
    """Return the machine words in which Numba holds an array that it does not own, or the address of a single row."""
    address = np.asarray(value).ctypes.data
    return [0, 0, value.size, value.itemsize, address, *value.shape, *value.strides] if value.ndim else [address]
