"""The engine's memory as named arrays of bytes, from which the same source code goes on exactly where it paused."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from brownzyme._engine.storage import aligned

Record = TypeVar("Record", bound=tuple[Any, ...])


def arrays_in(record: tuple[Any, ...] | Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray]]:
    """Yield each array of nested records with its path, such as `population.molecules.ids`."""
    for name, part in (record if isinstance(record, Mapping) else record._asdict()).items():  # type: ignore[attr-defined]
        if isinstance(part, np.ndarray):
            yield prefix + name, part
        elif isinstance(part, tuple | Mapping):
            yield from arrays_in(part, f"{prefix}{name}.")


def image_of(record: tuple[Any, ...], left_out: Collection[str]) -> dict[str, NDArray]:
    """Return views of the bytes of a record's arrays. An array is left out if its path begins with one of those."""
    arrays = ((path, array) for path, array in arrays_in(record) if not path.startswith(tuple(left_out)))
    return {path: array.reshape(-1).view(np.uint8) for path, array in arrays}


def restored(record: Record, image: Mapping[str, NDArray], prefix: str = "") -> Record:
    """Return a record that holds an image. Its arrays are overwritten, or replaced if they have another length."""

    def filled(path: str, part: Any) -> Any:
        if isinstance(part, tuple):
            return restored(part, image, f"{path}.")
        if path not in image:
            return part
        if part.nbytes != image[path].size:
            values = image[path].view(part.dtype).reshape(-1, *part.shape[1:])
            part = aligned(values.shape, part.dtype)
        part.reshape(-1).view(np.uint8)[:] = image[path]
        return part

    return type(record)(*(filled(prefix + name, part) for name, part in record._asdict().items()))  # type: ignore[attr-defined]
