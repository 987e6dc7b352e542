"""The result file: netCDF-4, laid out as docs/studies.md describes."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._results.files import PathLike, PatientFile, replacing
from brownzyme._results.journal import header_from
from brownzyme._results.record import FORMAT_VERSION, Record, check_format
from brownzyme._results.rows import TABLES, Rows

Variable = tuple[tuple[str, ...], NDArray, dict[str, str]]
_UNITS = {"time": "s", "x": "um", "y": "um", "z": "um"}
_WITH_UNIT = re.compile(r"\s*([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")


def sweep_axis(values: Sequence[float | str]) -> tuple[NDArray, dict[str, str]]:
    """Numbers if all the values are in one unit, and otherwise their text."""
    matches = [match for value in values if (match := _WITH_UNIT.fullmatch(str(value)))]
    units = {match[2] for match in matches}
    if len(matches) < len(values) or len(units) > 1:
        return np.array([str(value) for value in values], object), {}
    unit = units.pop()
    return np.array([float(match[1]) for match in matches]), {"units": unit} if unit else {}


def variables(record: Record) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The coordinates and the data. Counts are integers unless some are fractional or missing."""
    header, request = record.header, record.header.request
    coordinates: dict[str, Variable] = {name: ((name,), *sweep_axis(v)) for name, v in request.sweep.items()}
    coordinates["replicate"] = ("replicate",), np.arange(request.replicates), {}
    coordinates["time"] = ("time",), header.times, {"units": "s"}
    coordinates["species"] = ("species",), np.array(header.species, object), {}
    table, leading = record.counts.reshape(request.shape + header.shape[1:]), (*request.sweep, "replicate", "time")

    def counts(dimensions: tuple[str, ...], values: NDArray) -> Variable:
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        exact = header.engines[0] != "ode" and np.array_equal(whole, values)
        return dimensions, whole if exact else values, {"units": "molecules"}

    data = {"counts": counts((*leading, "species"), table[..., 0, :])}
    if header.regions:
        coordinates["region"] = ("region",), np.array(header.regions, object), {}
        data["region_counts"] = counts((*leading, "region", "species"), table[..., 1:, :])
    return coordinates, data


def attributes(record: Record) -> dict[str, Any]:
    header, request = record.header, record.header.request
    return {
        "format_version": FORMAT_VERSION,
        "brownzyme_version": header.version,
        "model": request.model,
        "seed": request.seed,
        "engine": ", ".join(dict.fromkeys(header.engines)),
        "boundary": request.boundary,
        "step": header.steps[0] if len(set(header.steps)) == 1 else np.array(header.steps),
        "warnings": "\n".join(header.warnings + record.run_warnings()),
    }


def write(record: Record, path: PathLike, scratch: Path | None = None) -> None:
    import h5netcdf
    import h5py

    coordinates, data = variables(record)
    with replacing(path, scratch) as draft, PatientFile(draft) as stream, h5netcdf.File(stream, "w") as file:
        file.dimensions = {name: values.size for name, (_, values, _) in coordinates.items()}
        for name, (dimensions, values, labels) in (coordinates | data).items():
            dtype = h5py.string_dtype() if values.dtype == object else values.dtype
            file.create_variable(name, dimensions, dtype, data=values).attrs.update(labels)
        study = asdict(record.header) | {"notes": sorted(record.notes.items())}
        file.attrs.update(attributes(record) | {"study": json.dumps(study)})
        for table, dtype in TABLES.items():
            held = sorted((run, rows) for (name, run), rows in record.rows.items() if name == table and rows.size)
            if held:
                _write_table(file.create_group(table), dtype, held, len(record.counts))


def _write_table(group: Any, dtype: np.dtype, held: list[tuple[int, Rows]], runs: int) -> None:
    sizes = np.zeros(runs, np.int64)
    sizes[[run for run, _ in held]] = [rows.size for _, rows in held]
    group.dimensions = {"run": runs, "row": int(sizes.sum())}
    group.create_variable("rows_in_run", ("run",), data=sizes)
    columns = {name: group.create_variable(name, ("row",), dtype[name]) for name in dtype.names or ()}
    for name in columns.keys() & _UNITS.keys():
        columns[name].attrs["units"] = _UNITS[name]
    at, waiting, size = 0, [], 0
    for piece in (piece for _, rows in held for piece in rows.pieces()):
        waiting.append(piece)
        size += piece.size
        if size > 100_000 or at + size == sizes.sum():
            joined = np.concatenate(waiting)
            for name, column in columns.items():
                column[at : at + size] = joined[name]
            at, waiting, size = at + size, [], 0


def read(path: PathLike) -> Record:
    """The file stays open for as long as its molecules and events may be read, even if it is replaced meanwhile."""
    import h5py

    try:
        file = h5py.File(Path(path).open("rb"), "r")  # noqa: SIM115
    except OSError as error:
        raise ModelError(f"{quote(path)}: {error.strerror if error.errno else 'not a whole netCDF-4 file'}") from None
    version = file.attrs.get("format_version") if "study" in file.attrs else None
    check_format(None if version is None else np.ravel(version)[0], path)
    try:
        fields = json.loads(file.attrs["study"])
        notes = dict(fields.pop("notes"))
        record = Record.empty(header_from(fields))
        record.notes = notes
        record.counts[:, :, 0] = file["counts"][...].reshape(record.counts[:, :, 0].shape)
        if record.header.regions:
            record.counts[:, :, 1:] = file["region_counts"][...].reshape(record.counts[:, :, 1:].shape)
        for table in TABLES.keys() & file.keys():
            sizes = file[table]["rows_in_run"][...]
            columns = {name: file[table][name] for name in TABLES[table].names or ()}
            for run, (size, end) in enumerate(zip(sizes.tolist(), np.cumsum(sizes).tolist(), strict=True)):
                record.rows[table, run] = Rows(size, partial(_read_rows, columns, table, end - size))
    except (KeyError, TypeError, ValueError, OSError):
        raise ModelError(f"{quote(path)} has been changed or damaged; open it with xarray instead") from None
    return record


def _read_rows(columns: dict[str, Any], table: str, offset: int, start: int, stop: int) -> NDArray:
    rows = np.empty(stop - start, TABLES[table])
    for name, column in columns.items():
        rows[name] = column[offset + start : offset + stop]
    return rows
