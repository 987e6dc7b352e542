"""Molecules in motion as one page that works offline. `page.js` draws them with WebGL."""

import base64
import html
import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Patch
from brownzyme._model.geometry.shapes import Shape
from brownzyme._pictures.colours import species_colours
from brownzyme._pictures.film import Film
from brownzyme._pictures.solids import bounds, shapes_of, triangles, wires
from brownzyme._results.rows import coordinates

_MOST_FRAMES, _MOST_IN_FRAME = 500, 1_000_000
_IN_FILE, _IN_NOTEBOOK = 12_000_000, 2_000_000
"""Molecules in all the frames, at 8 bytes each."""


class Page:
    """Shows in a notebook, apart from the notebook's own scripts."""

    def __init__(self, film: Film) -> None:
        self._text = _text(film, _IN_NOTEBOOK)

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" title="The molecules in motion" style="width:100%;height:560px;border:0"'
        return f'<iframe {frame} srcdoc="{html.escape(self._text)}"></iframe>'

    def __repr__(self) -> str:
        return "<The molecules in motion, for a notebook. Give view a path to write a file>"


def write_page(film: Film, path: Path) -> None:
    path.write_text(_text(film, _IN_FILE), "utf-8")


def _packed(values: NDArray, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _solid(name: str, shape: Shape, met: bool, centre: NDArray) -> dict[str, Any]:
    """Return a shape for the viewer: a skin if molecules meet it or it is a group of faces, and otherwise wires."""
    found: dict[str, Any] = {"name": name, "met": met}
    if shape.dimension == 3 and (met or isinstance(shape, Patch)):
        vertices, faces = triangles(shape)
        used, faces = np.unique(faces, return_inverse=True)
        found |= {"vertices": _packed(vertices[used] - centre, "<f4"), "faces": _packed(faces, "<u4")}
    if "faces" not in found or shape.is_box:
        found["wires"] = _packed(wires(shape) - centre, "<f4")
    return found


def _text(whole: Film, budget: int) -> str:
    """Return the page. A long run keeps fewer samples. Molecules are thinned only beyond a million, and it says so."""
    system = whole.system
    low, high = bounds(whole.system.space.shape)
    peaks = whole.counts.max(axis=0)
    # Only the abundant species are thinned, so that a lone gene stays in the picture.
    crowded = whole.counts.sum(axis=1).max() > _MOST_IN_FRAME
    caps = np.geomspace(1, peaks.max() + 1, 200)
    cap = max((c for c in caps if not crowded or np.minimum(peaks, c).sum() <= _MOST_IN_FRAME), default=1.0)
    every, frames, sizes = np.ceil(np.maximum(peaks, 1) / cap).astype(np.int64), [], []
    film = whole.within(min(_MOST_FRAMES, int(budget / max((whole.counts / every).sum(axis=1).mean(), 1))))
    for rows in film:
        rows = rows[rows["id"] % every[rows["species"]] == 0]
        rows = rows[np.argsort(rows["species"], kind="stable")]
        frames.append(_packed(np.round((coordinates(rows) - low) / (high - low) * 65535).clip(0, 65535), "<u2"))
        sizes.append(np.bincount(rows["species"], minlength=every.size).tolist())
    notes = [f"1 in {n} of {name}" for name, n in zip(system.index, every, strict=True) if n > 1]
    notes += [f"{len(film.samples)} of {len(whole.samples)} samples"] * (len(film.samples) < len(whole.samples))
    course = whole.within(4 * _MOST_FRAMES)
    data = {
        "species": list(system.index),
        "colours": species_colours(system),
        "radii": whole.radii.tolist(),
        "times": film.times.tolist(),
        "counts": film.counts.tolist(),
        "course": {"times": course.times.tolist(), "counts": course.counts.T.tolist()},
        "flat": system.space.dimension == 2,
        "round": system.space.shape.radius > 0,
        "low": low.tolist(),
        "high": high.tolist(),
        "solids": [_solid(*one, (low + high) / 2) for one in shapes_of(system.space)],
        "note": "Showing " + ", ".join(notes) if notes else "",
        "sizes": sizes,
        "frames": frames,
    }
    head, middle, end, tail = files(__package__).joinpath("page.html").read_text("utf-8").split("@@")
    text = json.dumps(data).replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")
    script = "\n".join(files(__package__).joinpath(name).read_text("utf-8") for name in ("scene.js", "page.js"))
    return head + html.escape(system.title or "Brownzyme") + middle + text + end + script + tail
