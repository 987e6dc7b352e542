"""Molecules in motion, as one HTML page or as extended XYZ."""

from __future__ import annotations

import base64
import html
import json
import math
from importlib.resources import files
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.shapes import Floats, Shape, in_space
from brownzyme._pictures.colours import own_colours
from brownzyme._results.data import ResultData
from brownzyme._results.files import PathLike, check_writable, replacing
from brownzyme._results.rows import coordinates

_SECTIONS, _MOST_SEGMENTS = 24, 600
_MOST_FRAMES, _MOST_IN_FRAME, _MOST_IN_PAGE = 500, 20_000, 2_000_000


def write_view(result: ResultData, run: int, path: PathLike) -> None:
    writer = {".html": _write_page, ".htm": _write_page, ".xyz": _write_xyz}.get(Path(path).suffix.lower())
    if writer is None:
        raise ModelError(f"{quote(path)}: end the name with .html for a page, or with .xyz for OVITO")
    check_writable(path)
    result._need_positions(0)
    reached = np.flatnonzero(~np.isnan(result._record.counts[run, :, 0, 0])).tolist()
    if not reached:
        raise ModelError("this replicate has not run yet; resume the study")
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        writer(result, run, reached, stream)


def _bounds(shape: Shape) -> tuple[Floats, Floats]:
    """A sheet is given a little height."""
    margin = np.array([0, 0, 1e-3 * shape.width * (shape.dimension == 2)])
    return in_space(shape.low) - margin, in_space(shape.high) + margin


def _write_xyz(result: ResultData, run: int, samples: list[int], stream: TextIO) -> None:
    space, names = result._model_at(run)._system.space, result._header.species
    low, high = _bounds(space.shape)
    lattice = " ".join(f"{x:.9g}" for x in np.diag(high - low).ravel())
    origin, periodic = " ".join(f"{x:.9g}" for x in low), [*space.periodic, False][:3]
    for sample in samples:
        rows = result._frame(run, sample)
        stream.write(
            f'{rows.size}\nLattice="{lattice}" Origin="{origin}" Properties=species:S:1:pos:R:3:id:I:1 '
            f'Time={result._header.times[sample]:.15g} pbc="{" ".join("FT"[p] for p in periodic)}"\n'
        )
        stream.writelines(f"{names[s]} {x:.7g} {y:.7g} {z:.7g} {i}\n" for _, s, _, i, x, y, z in rows.tolist())


def _sections(shape: Shape, corners: Floats) -> list[Any]:
    """Where planes across its longest side cut it, as segments."""
    axis, found = int(np.argmax(shape.half)), []
    for level in np.linspace(shape.low[axis], shape.high[axis], 2 * _SECTIONS + 1)[1::2]:
        heights = corners[..., axis] - level
        faces, edges = np.nonzero((heights > 0) != (np.roll(heights, -1, axis=1) > 0))
        (a, b), (low, high) = ([table[faces, (edges + end) % 3] for end in (0, 1)] for table in (corners, heights))
        segments = (a + (b - a) * (low / (low - high))[:, None]).reshape(-1, 2, 3)
        found += segments[:: len(segments) // _MOST_SEGMENTS + 1].round(6).tolist()
    return found


def _outline(shape: Shape) -> list[Any]:
    """Lines that show a shape, each as a list of points."""
    if isinstance(shape, Mesh | Patch):
        return _sections(shape, shape.corners if isinstance(shape, Mesh) else shape.mesh.corners[shape.chosen])
    if not shape.radius:
        corners = [
            np.where([i & 1, i & 2, i & 4], in_space(shape.high), in_space(shape.low)).tolist() for i in range(8)
        ]
        return [[corners[i], corners[i | bit]] for i in range(8) for bit in (1, 2, 4) if not i & bit]
    turn = np.linspace(0, 2 * math.pi, 49) + 1e-9
    cosine, sine, core = shape.radius * np.cos(turn), shape.radius * np.sin(turn), shape.half[0]
    along = cosine + np.sign(cosine) * core
    lines = [(along, sine * math.cos(a), sine * math.sin(a)) for a in np.arange(4) * math.pi / 4]
    lines += [(np.full(turn.size, x), cosine, sine) for x in {-core, 0.0, core}]
    return [
        (np.transpose(line) + in_space(shape.centre)).tolist() for line in lines[: None if shape.dimension == 3 else 1]
    ]


def _write_page(result: ResultData, run: int, samples: list[int], stream: TextIO) -> None:
    """A long or crowded run is thinned, by sample and by identity, and the page says so."""
    system = result._model_at(run)._system
    counts = result._record.counts[run, :, 0, : len(system.species)]
    shown, shape = samples[:: math.ceil(len(samples) / _MOST_FRAMES)], system.space.shape
    low, high = _bounds(shape)
    allowed, peaks = min(_MOST_IN_FRAME, _MOST_IN_PAGE // len(shown)), counts[shown].max(axis=0)
    # Only the abundant species are thinned, so that a lone gene stays in the picture.
    caps = np.geomspace(1, peaks.max() + 1, 200)
    cap = max((c for c in caps if np.minimum(peaks, c).sum() <= allowed), default=1.0)
    every, frames = np.ceil(np.maximum(peaks, 1) / cap).astype(np.int64), []
    for sample in shown:
        rows = result._frame(run, sample)
        rows = rows[rows["id"] % every[rows["species"]] == 0]
        places = np.round((coordinates(rows) - low) / (high - low) * 65535).clip(0, 65535)
        packed = np.column_stack([places, rows["species"]]).astype("<u2")
        frames.append(base64.b64encode(packed.tobytes()).decode())
    notes = [f"1 in {n} of {name}" for name, n in zip(system.index, every, strict=True) if n > 1]
    notes += [f"{len(shown)} of {len(samples)} samples"] * (len(shown) < len(samples))
    data = {
        "species": list(system.index),
        "colours": own_colours(system),
        "times": result._header.times[shown].tolist(),
        "counts": counts[shown].astype(int).tolist(),
        "round": shape.radius > 0 and shape.dimension == 3,
        "low": low.tolist(),
        "high": high.tolist(),
        "outlines": [{"name": "", "solid": True, "lines": _outline(shape)}]
        + [
            {"name": name, "solid": region.membrane is not None, "lines": _outline(region.shape)}
            for name, region in system.space.regions.items()
        ],
        "note": "Showing " + ", ".join(notes) if notes else "",
        "frames": frames,
    }
    head, middle, tail = files(__package__).joinpath("viewer.html").read_text("utf-8").split("@@")
    text = json.dumps(data).replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")
    stream.write(head + html.escape(system.title or "Brownzyme") + middle + text + tail)
