"""Molecules in motion, in the format that a file's name asks for."""

from collections.abc import Callable
from pathlib import Path

from brownzyme._errors import ModelError, quote
from brownzyme._pictures.exports import write_simularium, write_xyz
from brownzyme._pictures.film import Film
from brownzyme._pictures.gif import write_gif
from brownzyme._pictures.page import write_page
from brownzyme._results.data import ResultData
from brownzyme._results.files import PathLike, replacing
from brownzyme._results.guard import Guard

_WRITERS: dict[str, Callable[[Film, Path], None]] = {
    ".html": write_page,
    ".htm": write_page,
    ".gif": write_gif,
    ".xyz": write_xyz,
    ".simularium": write_simularium,
}


def write_view(result: ResultData, run: int, path: PathLike) -> None:
    if (writer := _WRITERS.get(Path(path).suffix.lower())) is None:
        raise ModelError(f"{quote(path)}: end the name with .html for a page, .gif, .simularium, or .xyz for OVITO")
    Guard(result._inputs).announce(path)
    film = Film.of(result, run)
    with replacing(path) as draft:
        writer(film, draft)
