"""Molecules in motion for other programs: extended XYZ for OVITO, and Simularium's JSON."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from brownzyme._pictures.colours import species_colours
from brownzyme._pictures.film import Film
from brownzyme._pictures.solids import bounds
from brownzyme._results.rows import coordinates

_SPHERE = 1000  # Simularium's code for an agent that is no fibre
_SIZE, _FIELD_OF_VIEW = 100, 75.0  # in its own units and in degrees, which its viewer's controls are made for


def write_xyz(film: Film, path: Path) -> None:
    space, names = film.system.space, film.result._header.species
    low, high = bounds(space.shape)
    lattice = " ".join(f"{x:.9g}" for x in np.diag(high - low).ravel())
    origin, periodic = " ".join(f"{x:.9g}" for x in low), [*space.periodic, False][:3]
    with path.open("w", encoding="utf-8") as stream:
        for time, rows in zip(film.times, film, strict=True):
            stream.write(
                f'{rows.size}\nLattice="{lattice}" Origin="{origin}" Properties=species:S:1:pos:R:3:id:I:1 '
                f'Time={time:.15g} pbc="{" ".join("FT"[p] for p in periodic)}"\n'
            )
            stream.writelines(f"{names[s]} {x:.7g} {y:.7g} {z:.7g} {i}\n" for _, s, _, i, x, y, z in rows.tolist())


def _xyz(values: Any) -> dict[str, float]:
    return dict(zip("xyz", map(float, values), strict=True))


def write_simularium(film: Film, path: Path) -> None:
    """Write a Simularium file. Its box lies around the origin, in the power of ten of µm that makes it about 100 wide.

    Its viewer takes two times for one if they are close beside the stated step, so that is the shortest interval.
    """
    system, times, radii = film.system, film.times, film.radii
    low, high = bounds(film.system.space.shape)
    unit = 10.0 ** round(math.log10((high - low).max() / _SIZE))
    camera = {"position": _xyz([0, 0, 1.2 * (high - low).max() / unit]), "lookAtPosition": _xyz([0, 0, 0])}
    looks = [{"displayType": "SPHERE", "color": colour} for colour in species_colours(system)]
    about = {
        "version": 3,
        "trajectoryTitle": system.title or "Brownzyme",
        "timeUnits": {"magnitude": 1.0, "name": "s"},
        "timeStepSize": float(f"{np.diff(times).min():.12g}") if times.size > 1 else 0.0,
        "totalSteps": times.size,
        "spatialUnits": {"magnitude": unit, "name": "µm"},
        "size": _xyz((high - low) / unit),
        "cameraDefault": camera | {"upVector": _xyz([0, 1, 0]), "fovDegrees": _FIELD_OF_VIEW},
        "typeMapping": {str(index): {"name": name, "geometry": looks[index]} for name, index in system.index.items()},
    }
    curves = [
        {"name": name, "type": "scatter", "mode": "lines", "x": times.tolist(), "y": counts}
        for name, counts in zip(system.index, film.counts.T.tolist(), strict=True)
    ]
    plot = {
        "layout": {"title": "Counts", "xaxis": {"title": "time (s)"}, "yaxis": {"title": "molecules"}},
        "data": curves,
    }
    bundle = {"version": 1, "msgType": 1, "bundleStart": 0, "bundleSize": times.size, "bundleData": []}
    whole = json.dumps({"trajectoryInfo": about, "plotData": {"version": 1, "data": [plot]}, "spatialData": bundle})
    with path.open("w", encoding="utf-8") as stream:
        # The frames go into the last list one by one, so that a long run needs no more memory than a short one.
        stream.write(whole.removesuffix("]}}"))
        for number, (time, rows) in enumerate(zip(times.tolist(), film, strict=True)):
            places = (coordinates(rows) - (low + high) / 2) / unit
            sizes = radii[rows["species"]] / unit
            agents = ",".join(
                f"{_SPHERE},{identity},{species},{x:.6g},{y:.6g},{z:.6g},0,0,0,{size:.3g},0"
                for identity, species, (x, y, z), size in zip(
                    rows["id"].tolist(), rows["species"].tolist(), places.tolist(), sizes.tolist(), strict=True
                )
            )
            stream.write(f'{"," * bool(number)}{{"frameNumber":{number},"time":{time!r},"data":[{agents}]}}')
        stream.write("]}}")
