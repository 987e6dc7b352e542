"""The folder that holds a study's finished work while it runs. It holds only JSON and arrays of numbers.

Each file appears whole, by a rename, except the streamed rows. Those count only as far as a batch or a checkpoint
says, and are flushed to disk before it is written.
"""

import json
import os
import re
import sys
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._findings import Finding, from_stored
from brownzyme._results.files import PathLike, naming, replacing
from brownzyme._results.record import (
    FORMAT_VERSION,
    Batch,
    Header,
    Record,
    Request,
    check_format,
    notes_to_store,
    stored_notes,
)
from brownzyme._results.rows import TABLES, Rows

SUFFIX = ".partial"
_OWN_FILE = re.compile(rf"lock|study\.json|(batch|state)-\d+\.npz|\d+\.({'|'.join(TABLES)})|\..*\.draft")


@dataclass(frozen=True)
class Checkpoint:
    """A run part of the way through."""

    facts: dict[str, Any]
    arrays: dict[str, NDArray]
    streamed: dict[str, int]


def header_from(fields: dict[str, Any]) -> Header:
    # Up to format version 5, a header has the messages alone, and the indices of those that are notes.
    messages, notes = fields.pop("warnings", []), fields.pop("remarks", [])
    findings = [from_stored(one, index in notes) for index, one in enumerate(fields.pop("findings", messages))]
    return Header(Request(**fields.pop("request")), findings=findings, **fields)


def _lock(descriptor: int) -> bool:
    """Lock a file, and return False if another process holds it. A system without locks lets everyone in."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (ImportError, OSError):
        pass
    return True


class Journal:
    def __init__(self, folder: Path, owner: object = None) -> None:
        """Use a folder. `owner` is a temporary folder, which is kept for as long as rows refer to it."""
        self.folder, self.owner, self._removed = folder, owner, False
        self.unmeasured = 0
        """How many of the replayed runs have no tallies. On a particle engine, those are of format version 1."""

    @classmethod
    def beside(cls, result: PathLike) -> "Journal":
        return cls(Path(os.fspath(result) + SUFFIX))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second process out. The lock ends with the process, however that ends."""
        self.folder.mkdir(exist_ok=True)
        try:
            with (self.folder / "lock").open("ab") as lock:
                if not _lock(lock.fileno()):
                    raise ModelError(f"another run is writing {quote(self.folder)}; wait for it, or stop it")
                yield
        finally:
            if self._removed:  # Windows does not delete the lock while it is open
                self.remove()

    def _delete_own_files(self, keeping: Collection[str] = ()) -> None:
        """Delete the journal's files. Whatever else has been put into the folder stays."""
        for path in self.folder.glob("*"):
            if _OWN_FILE.fullmatch(path.name) and path.name not in keeping:
                path.unlink(missing_ok=True)

    def header(self) -> Header | None:
        try:
            fields = json.loads((self.folder / "study.json").read_text("utf-8"))
            check_format(fields.pop("format_version", None), self.folder)
            return header_from(fields)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (json.JSONDecodeError, UnicodeError, TypeError, KeyError, AttributeError):
            raise ModelError(f"{quote(self.folder)} is damaged; delete it to start afresh") from None

    def has_work(self) -> bool:
        return self.header() is not None and any(self.folder.glob("*.npz"))

    def begin(self, header: Header) -> None:
        self._delete_own_files(keeping=["lock", "study.json"])
        self.describe(header)

    def describe(self, header: Header) -> None:
        with replacing(self.folder / "study.json") as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(header)}, indent=1), "utf-8")

    def remove(self) -> None:
        # Without its header, whatever is left of the folder is ignored.
        (self.folder / "study.json").unlink(missing_ok=True)
        with suppress(OSError):
            self._delete_own_files(keeping=["lock"])
            (self.folder / "lock").unlink(missing_ok=True)
            self.folder.rmdir()
        self._removed = True

    def _write(self, name: str, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        with replacing(self.folder / name) as draft, draft.open("wb") as file:
            np.savez(file, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)

    def _read(self, path: Path) -> tuple[dict[str, Any], dict[str, NDArray]] | None:
        """Return the contents of a file, or None if it is missing or damaged, in which case its work is done again."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            return json.loads(arrays.pop("facts").tobytes()), arrays
        except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None

    def stream(self, table: str, run: int, rows: NDArray, written: int) -> None:
        """Put rows after the first `written`."""
        with naming(self._path(table, run)), self._path(table, run).open("r+b" if written else "wb") as file:
            file.seek(written * rows.itemsize)
            file.write(rows.tobytes())

    def spill(self, batch: Batch) -> None:
        """Write out the rows that a batch holds in memory."""
        for key in list(batch.rows):
            batch.streamed[key] = batch.rows[key].size
            self.stream(*key, batch.rows.pop(key), 0)

    def _path(self, table: str, run: int) -> Path:
        return self.folder / f"{run}.{table}"

    def _flush(self, streamed: dict[tuple[str, int], int]) -> None:
        for key in (key for key, size in streamed.items() if size):
            with naming(self._path(*key)), self._path(*key).open("rb+") as file:
                os.fsync(file.fileno())

    def rows(self, streamed: dict[tuple[str, int], int]) -> dict[tuple[str, int], Rows]:
        return {key: Rows.in_file(self._path(*key), key[0], size, self.owner) for key, size in streamed.items()}

    def save_batch(self, batch: Batch) -> None:
        self._flush(batch.streamed)
        facts = {"first": batch.first, "notes": notes_to_store(batch.notes), "streamed": list(batch.streamed.items())}
        facts["rows"] = [[key, rows.size] for key, rows in batch.rows.items()]
        held = {table: [rows for key, rows in batch.rows.items() if key[0] == table] for table in TABLES}
        arrays = {table: np.concatenate(parts) for table, parts in held.items() if parts}
        arrays |= {} if batch.tallies is None else {"tallies": batch.tallies}
        self._write(f"batch-{batch.first}.npz", facts, arrays | {"counts": batch.counts})
        for run in self.checkpointed.intersection(range(batch.first, batch.first + len(batch.counts))):
            (self.folder / f"state-{run}.npz").unlink(missing_ok=True)

    def save_checkpoint(self, run: int, checkpoint: Checkpoint) -> None:
        self._flush({(table, run): size for table, size in checkpoint.streamed.items()})
        self._write(f"state-{run}.npz", checkpoint.facts | {"streamed": checkpoint.streamed}, checkpoint.arrays)
        self.checkpointed.add(run)

    def checkpoint(self, run: int) -> Checkpoint | None:
        found = self._read(self.folder / f"state-{run}.npz")
        return Checkpoint(*found, found[0].pop("streamed")) if found else None

    @cached_property
    def checkpointed(self) -> set[int]:
        return {int(path.stem.partition("-")[2]) for path in self.folder.glob("state-*.npz")}

    def replay(self, record: Record) -> NDArray:
        """Put the finished batches into a record. Returns whether each run is finished."""
        done = np.zeros(len(record.counts), bool)
        for facts, arrays in filter(None, map(self._read, sorted(self.folder.glob("batch-*.npz")))):
            batch = Batch(facts["first"], arrays["counts"], stored_notes(facts["notes"]))
            used = dict.fromkeys(TABLES, 0)
            batch.tallies = arrays.get("tallies")
            self.unmeasured += len(batch.counts) * (batch.tallies is None)
            for (table, run), size in facts["rows"]:
                batch.rows[table, run] = arrays[table][used[table] : used[table] + size]
                used[table] += size
            record.take(batch)
            record.rows |= self.rows({(table, run): size for (table, run), size in facts["streamed"]})
            done[batch.first : batch.first + len(batch.counts)] = True
        return done

    def read(self) -> Record:
        """Return all that an unfinished study has produced, with NaN for the rest."""
        header = self.header()
        if header is None:
            raise ModelError(f"{quote(self.folder)} holds no study")
        record = Record.empty(header)
        done = self.replay(record)
        for run in self.checkpointed:
            if not done[run] and (checkpoint := self.checkpoint(run)):
                record.counts[run] = checkpoint.arrays["counts"]
                record.rows |= self.rows({(table, run): size for table, size in checkpoint.streamed.items()})
        if not done.all():
            message = f"unfinished: {done.sum():,} of {done.size:,} replicates are done; use --resume to run the rest"
            header.findings.append(Finding("unfinished", message, remedy="use --resume"))
        return record
