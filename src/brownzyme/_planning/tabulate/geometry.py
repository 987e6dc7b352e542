"""The tables that `_engine/space` reads."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled import layout
from brownzyme._model.geometry.shapes import Shape
from brownzyme._model.geometry.space import WALLS, Place, Space
from brownzyme._model.geometry.surfaces import free_edges
from brownzyme._model.system import System
from brownzyme._planning.halfline import membrane_table
from brownzyme._planning.tabulate.rows import Row, packed

_NUDGE = 1e-9  # of the way to its compartment's centre: far above rounding, and far below any radius
_CLIPPED = 0.25  # of an obstacle's width. A shorter line can only clip it


def geometry_tables(system: System, pieces: NDArray) -> layout.Geometry:
    space, crossing = system.space, _crossings(system)
    size, periodic = space.shape.high - space.shape.low, np.array(space.periodic)
    frame = {
        "low": space.shape.low,
        "sides": size,
        "period": size * periodic,
        "per_period": periodic / size,
        "view_period": size * periodic * space.is_bare_box,
        "walls": [[WALLS.index(wall) for wall in walls] for walls in space.walls],
        "species": len(system.species),
        "compartments": len(space.compartments),
        "absorbs": space.absorbs,
        "bare_box": space.is_bare_box,
    }
    homes = [
        {"compartment": kind // len(system.species), "finest": min(own["face"].min(), own["edge"].min())}
        for kind, own in enumerate(pieces)
    ]
    return layout.Geometry(
        packed([frame], layout.FRAME),
        packed(_shapes(space), layout.SHAPE),
        packed(homes, layout.HOME),
        pieces,
        crossing,
        membrane_table() if crossing["forward"].any() else np.zeros(0),
    )


def _shapes(space: Space) -> list[Row]:
    listed = [(c.shape, c.parent, False) for c in space.compartments]
    listed += [(region.shape, -1, region.membrane is None) for region in space.regions.values()]
    rows = [
        {"centre": s.centre, "half": s.half, "radius": s.radius, "parent": parent, "counted": counted}
        | {"edges": np.zeros((2, 3))}
        for s, parent, counted in listed
    ]
    for index, compartment in enumerate(space.compartments):
        widths = [space.compartments[child].shape.width for child in compartment.children]
        rows[index] |= {"edges": free_edges(space, index), "sight": _CLIPPED * min(widths, default=math.inf)}
    return rows


def _crossings(system: System) -> NDArray:
    """kappa = (P_out + P_back) sqrt(pi / 2) / D, in 1/um. Times a piece's deviation, it is P sqrt(pi dt / D).

    That is the chance of passing at a hit while it is small (Erban and Chapman, 2007).
    """
    space = system.space
    table = np.zeros((system.kinds, len(space.compartments)), layout.CROSSING)
    for source, target in space.interfaces:
        for one in system.species:
            out, back = space.permeability(one.name, source, target), space.permeability(one.name, target, source)
            if out and one.diffusion:
                kappa = (out + back) * math.sqrt(math.pi / 2) / one.diffusion
                table[system.kind(one.name, source), target] = kappa, out / (out + back)
    return table


def place_row(space: Space, place: Place, within: Shape) -> Row:
    """The regions that bound a place, and a box around it."""
    index = {name: len(space.compartments) + row for row, name in enumerate(space.regions)}
    row: Row = {"inside": index.get(place.inside or "", -1), "outside": index.get(place.outside or "", -1)}
    if place.point is not None:
        # A little way in, so that a point on a wall or a membrane is on one side of it.
        shape = space.compartments[space.locate(place.point)].shape
        point = np.add(place.point, _NUDGE * np.subtract(shape.centre, place.point))
        if space.locate(point) != space.locate(place.point):
            point = np.array(place.point)
        return row | {"low": point, "sides": np.zeros(3)}
    shapes = [within, *([space.regions[place.inside].shape] if place.inside else [])]
    low, high = np.max([shape.low for shape in shapes], axis=0), np.min([shape.high for shape in shapes], axis=0)
    return row | {"low": low, "sides": high - low}
