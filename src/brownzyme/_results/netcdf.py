"""The result file: netCDF-4, laid out as docs/reference/result-file.md describes."""

import io
import json
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._results.axes import sweep_axes
from brownzyme._results.files import LastingFile, PathLike, PatientFile, replacing
from brownzyme._results.journal import header_from
from brownzyme._results.record import FORMAT_VERSION, Record, check_format, notes_to_store, stored_notes
from brownzyme._results.rows import TABLES, Rows

Variable = tuple[tuple[str, ...], NDArray, dict[str, str]]
_UNITS = {"time": "s", "age": "s", "constant": "um^2/s", "x": "um", "y": "um", "z": "um"}
_UNITS |= {f"{name}_{axis}": "um" for name in ("half", "side") for axis in "xyz"}
_LOADED_BYTES = 2**24
"""A file up to this size is read whole, and holds nothing open."""


def variables(record: Record) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """Return the coordinates and the data. Counts are integers unless some are fractional or missing."""
    header, request = record.header, record.header.request
    coordinates: dict[str, Variable] = {name: ((name,), *axis) for name, axis in sweep_axes(request).items()}
    coordinates["replicate"] = ("replicate",), np.arange(request.replicates), {}
    coordinates["time"] = ("time",), header.times, {"units": "s"}
    coordinates["species"] = ("species",), np.array(header.counted, object), {}
    table = record.counts.reshape(request.shape + header.shape[1:])
    leading = (*request.sweep, "replicate", "time")
    table, levels = np.split(table, [len(header.counted)], axis=-1)

    def counts(dimensions: tuple[str, ...], values: NDArray) -> Variable:
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        exact = not header.is_deterministic and np.array_equal(whole, values)
        plain = [name for name in header.values if name not in header.variables]
        others = {"in_own_units": ", ".join(plain)} if plain else {}
        return dimensions, whole if exact else values, {"units": "molecules"} | others

    data = {"counts": counts((*leading, "species"), table[..., 0, :])}
    if header.regions:
        coordinates["region"] = ("region",), np.array(header.regions, object), {}
        data["region_counts"] = counts((*leading, "region", "species"), table[..., 1:, :])
    if header.variables:
        coordinates["variable"] = ("variable",), np.array(header.variables, object), {}
        data["variables"] = (*leading, "variable"), levels[..., 0, :], {}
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
        "warnings": "\n".join(finding.message for finding in record.findings),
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
        study = asdict(record.header) | {"notes": notes_to_store(record.notes)}
        file.attrs.update(attributes(record) | {"study": json.dumps(study)})
        for table, dtype in TABLES.items():
            held = sorted((run, rows) for (name, run), rows in record.rows.items() if name == table and rows.size)
            if held:
                _write_table(file.create_group(_group_name(table, record)), dtype, held, len(record.counts))


def _group_name(table: str, record: Record) -> str:
    """Return the name of a table's group. A swept parameter keeps its name, even if a table has it too."""
    return f"{table} table" if table in record.header.request.sweep else table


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
    """Return a file's record. Its rows can be read for as long as it lives, even if the file is replaced meanwhile."""
    import h5py

    try:
        small = Path(path).stat().st_size <= _LOADED_BYTES
        file = h5py.File(io.BytesIO(Path(path).read_bytes()) if small else LastingFile(Path(path)), "r")
    except OSError as error:
        raise ModelError(f"{quote(path)}: {error.strerror if error.errno else 'not a whole netCDF-4 file'}") from None
    try:
        version = file.attrs.get("format_version") if "study" in file.attrs else None
        check_format(None if version is None else np.ravel(version)[0], path)
        fields = json.loads(file.attrs["study"])
        notes = stored_notes(fields.pop("notes"))
        record = Record.empty(header_from(fields))
        record.notes = notes
        counts, levels = np.split(record.counts, [len(record.header.counted)], axis=-1)
        counts[:, :, 0] = file["counts"][...].reshape(counts[:, :, 0].shape)
        if record.header.regions:
            counts[:, :, 1:] = file["region_counts"][...].reshape(counts[:, :, 1:].shape)
        if record.header.variables:
            levels[:] = file["variables"][...].reshape(levels[:, :, :1].shape)
        for table in (table for table in TABLES if _group_name(table, record) in file):
            group = file[_group_name(table, record)]
            sizes = group["rows_in_run"][...]
            columns = {name: group[name] for name in TABLES[table].names or ()}
            for run, (size, end) in enumerate(zip(sizes.tolist(), np.cumsum(sizes).tolist(), strict=True)):
                record.rows[table, run] = Rows(size, partial(_read_rows, columns, table, end - size))
    except ModelError:
        raise
    except (KeyError, TypeError, ValueError, OSError, RuntimeError):
        raise ModelError(f"{quote(path)} has been changed or damaged; open it with xarray instead") from None
    return record


def _read_rows(columns: dict[str, Any], table: str, offset: int, start: int, stop: int) -> NDArray:
    rows = np.empty(stop - start, TABLES[table])
    try:
        for name, column in columns.items():
            rows[name] = column[offset + start : offset + stop]
    except (OSError, RuntimeError):
        raise ModelError(f"the {table} of this result are damaged; copy the file again") from None
    return rows
