"""An engine's memory as named arrays of bytes, from which the same source code goes on exactly where it paused."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.structs import Struct

State = TypeVar("State", bound=Struct)


def aligned(shape: int | tuple[int, ...], dtype: Any) -> Any:
    """Return an uninitialised array that starts on a cache line. Its pages take no memory until they are written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def copied(state: State) -> State:
    """Return a struct that shares no memory with the given one."""

    def copy_of(path: str, array: NDArray) -> NDArray:
        copy = aligned(array.shape, array.dtype)
        copy[...] = array
        return copy

    return state.mapped(copy_of)


def image_of(state: Struct, left_out: Collection[str]) -> dict[str, NDArray]:
    """Return views of the bytes of a struct's arrays. An array is left out if its path begins with one of those."""
    arrays = ((path, array) for path, array in state.arrays() if not path.startswith(tuple(left_out)))
    return {path: array.reshape(-1).view(np.uint8) for path, array in arrays}


def restored(state: State, image: Mapping[str, NDArray]) -> State:
    """Return a struct that holds an image. Its arrays are overwritten, or replaced if they have another length."""

    def filled(path: str, array: NDArray) -> NDArray:
        if path in image:
            if array.nbytes != image[path].size:
                array = aligned(image[path].view(array.dtype).reshape(-1, *array.shape[1:]).shape, array.dtype)
            array.reshape(-1).view(np.uint8)[:] = image[path]
        return array

    return state.mapped(filled)
