"""Diffusion beside each kind of surface, with only three samples, so that nothing else shortens the step.

These measure what the lengths in `lengths.py` and `substeps.py` leave. About three minutes on one core.
"""

from functools import partial
from typing import Any

import brownzyme as bz
from validation.references.answers import Solved
from validation.references.cells import Coordinates
from validation.tools.measures import count
from validation.tools.trials import Trial, main


def _box(*corners: float, **more: Any) -> dict[str, Any]:
    return {"box": [corners[:3], corners[3:]], **more}


def _trial(space: dict, regions: dict, time: float, coordinates: Coordinates, cells: int, watched: str) -> Trial:
    species, run = {"A": {"diffusion": 1, "count": 20_000, "in": "start"}}, {"time": time, "samples": 3}
    model = bz.Model(space=space, regions=regions, species=species, run=run)
    reference = partial(Solved, coordinates=coordinates, cells=cells)
    return Trial(model, reference, [count(watched, 0.5), count(watched)], 8)


def _slit(gap: float, thickness: float) -> Trial:
    regions = {
        "wall": _box(1, gap, 0, 1 + thickness, 1, 1, membrane={}),
        "start": _box(0, 0, 0, 1, 1, 1),
        "far": _box(1 + thickness, 0, 0, 2 + thickness, 1, 1),
    }
    return _trial({"size": [2 + thickness, 1, 1], "walls": "reflecting"}, regions, 1, "xy", 96, "A@far")


def _rod(nucleus: float) -> Trial:
    regions = {
        "nucleus": {"sphere": {"radius": nucleus}, "membrane": {}},
        "start": _box(-3, -1, -1, -1, 1, 1),
        "far": _box(0, -1, -1, 3, 1, 1),
    }
    return _trial({"shape": "capsule", "radius": 1, "length": 6}, regions, 4, "xr", 96, "A@far")


_SPHERE = {"shape": "sphere", "radius": 1}
_HALVES = {"start": _box(-1, -1, -1, -0.5, 1, 1), "far": _box(0, -1, -1, 1, 1, 1)}
_NUCLEUS = {"start": {"sphere": {"radius": 0.5}, "membrane": {"A": 2}}}
MOTIONS = {
    "across a sphere": _trial(_SPHERE, _HALVES, 0.4, "xr", 96, "A@far"),
    "past a small nucleus": _rod(0.5),
    "past a tight nucleus": _rod(0.9),
    "through a long slit": _slit(0.1, 0.4),
    "through a thin slit": _slit(0.1, 0.02),
    "round a wide opening": _slit(0.5, 0.2),
    "out of a nucleus": _trial(_SPHERE, _NUCLEUS, 0.2, "r", 200, "A@start"),
    "to an absorbing sphere": _trial(
        _SPHERE | {"walls": "absorbing"}, {"start": {"sphere": {"radius": 0.8}}}, 0.2, "r", 200, "A"
    ),
}

if __name__ == "__main__":
    main(MOTIONS, __doc__)
