"""Reads a list of points from a CSV file."""

import csv
import math
import re
from pathlib import Path

from brownzyme._errors import ModelError, quote
from brownzyme._model.text import read_text

_COMMENT = re.compile(r"\s*#(?![A-Z]\S*[,;\t])")  # A spreadsheet's error, such as #N/A, is no comment.


def read_points(path: Path) -> list[list[float]]:
    """Return the rows of two or three coordinates. Under a header, those are the columns named x, y and z."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), start=1) if line.strip(",; \t")]
    lines = [(number, line.strip()) for number, line in lines if not _COMMENT.match(line)]
    if not lines:
        raise ModelError("it holds no points")
    delimiter = next((mark for mark in ";\t," if mark in lines[-1][1]), " ")
    rows = [(number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))) for number, line in lines]
    columns: list[int] | None = None
    if not any(map(_is_number, rows[0][1])):
        names = [re.sub(r"[ _]*[(\[]?(um|µm|μm|microns?)[)\]]?$", "", cell.strip().lower()) for cell in rows.pop(0)[1]]
        columns = [names.index(axis) for axis in "xyz" if axis in names]
        if not (rows and "x" in names and "y" in names):
            raise ModelError("its header must name columns x, y and z, which hold coordinates in um under it")
    elif rows[0][1] in (["0", "1"], ["0", "1", "2"]):
        raise ModelError("its first line may be a point, or the numbers of the columns; give it the header x, y and z")
    points = []
    for number, cells in rows:
        own = cells if columns is None else [cells[column] if column < len(cells) else "" for column in columns]
        if len(own) not in (2, 3) or not all(map(_is_number, own)):
            raise ModelError(
                f"line {number} needs two or three numbers with decimal points, not {quote(delimiter.join(cells))}"
            )
        points.append([float(cell) for cell in own])
    return points


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell))
    except ValueError:
        return False
