"""The tables that `_engine/space` reads."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import free_edges
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.shapes import Shape, in_space
from brownzyme._model.geometry.space import WALLS, Place, Space
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System
from brownzyme._planning.halfline import membrane_table
from brownzyme._planning.stirring import mixing_times
from brownzyme._planning.tabulate.meshes import mesh_tables
from brownzyme._planning.tabulate.rows import Row
from brownzyme._tables import geometry as layout

_NUDGE = 1e-9  # of the way to its compartment's centre: far above rounding, and far below any radius
_THIN = 1e-9  # of a sheet's width: the height of the box around it, so that no grid divides that
_HAIR = 1e-10  # of the space, or of a thousandth of its distance from the origin
_MIXINGS = 10  # mixing times, which leave exp(-10) of the slowest mode
_CLIPPED = 0.25  # of an obstacle's width. A shorter line can only clip it


def geometry_tables(system: System, pieces: NDArray, fineness: float) -> tuple[layout.Geometry, list[Row]]:
    space, crossing = system.space, _crossings(system)
    size, periodic = in_space(space.shape.high - space.shape.low), in_space(space.periodic)
    size[space.dimension :] = _THIN * space.shape.width
    frame = {
        "low": in_space(space.shape.low),
        "sides": size,
        "period": size * periodic,
        "per_period": periodic / size,
        "view_period": size * periodic * space.is_bare_box,
        "walls": [[WALLS.index(wall) for wall in walls] for walls in [*space.walls, ("reflecting",) * 2][:3]],
        "dimension": space.dimension,
        "has_meshes": bool(space.meshes),
        "nudge": _HAIR * max(size.max(), 1e-3 * np.abs([space.shape.low, space.shape.high]).max()),
        "mesh_substep_factor": fineness,
        "species": len(system.species),
        "compartments": len(space.compartments),
        "barriers": pieces.shape[1],
        "absorbs": space.absorbs,
    }
    mixed = 2 * _MIXINGS * np.where(system.diffusions > 0, system.diffusions, 1.0) * mixing_times(system)
    homes = [
        {"shortest_substep": min(own["face"].min(), own["edge"].min())}
        | {"mixing_variance": mixed[kind]}
        | {"crosses_membranes": crossing["forward"][kind % len(system.species) :: len(system.species)].any()}
        for kind, own in enumerate(pieces)
    ]
    surfaces = [
        {
            "geometry": int(one.shape.is_mesh),
            "owner": one.owner,
            "faces": face_bits([one]),
            "joined": one.joined,
            "area": one.area,
        }
        for one in system.surfaces
    ]
    shapes = _shapes(space, system.lined)
    locations = []
    for index in range(len(space.compartments)):
        meshed = any(shape.is_mesh for shape in space.bounds_of(index))
        view = layout.AMONG_MESHES if meshed else layout.IN_SHEET if space.dimension == 2 else layout.AMONG_SOLIDS
        locations.append(
            {
                "motion": layout.IN_BOX if space.is_bare_box else layout.AMONG_SHAPES,
                "surroundings": view,
                "surface": -1,
                "clear_squared": -1.0 if meshed else shapes[index]["sight"] ** 2,
            }
        )
    for index, one in enumerate(system.surfaces):
        m = one.shape.is_mesh
        locations.append(
            {
                "motion": layout.ALONG_MESH if m else layout.ALONG_SOLID,
                "surroundings": layout.ON_MESH if m else layout.ON_SOLID,
                "surface": index,
                "clear_squared": -1.0 if m else math.inf,
            }
        )
    return layout.Geometry(
        frame=layout.Frame.single(**frame),
        locations=layout.Location.table(locations),
        shapes=layout.Shape.table(shapes),
        surfaces=layout.Surface.table(surfaces),
        substeps=pieces,
        crossings=crossing,
        membrane=membrane_table() if crossing["forward"].any() else np.zeros(0),
        meshes=mesh_tables(space),
    ), homes


def surface_index(system: System, name: str | None) -> int:
    return -1 if name is None else [surface.name for surface in system.surfaces].index(name)


def face_bits(surfaces: Iterable[Surface]) -> int:
    """A round shape has the one face 0. A mesh has all six, for the faces that one point may lie over."""
    faces = (range(6) if surface.shape.is_mesh else surface.faces or (0,) for surface in surfaces)
    return sum(1 << face for face in {face for own in faces for face in own})


def _shapes(space: Space, lined: bool) -> list[Row]:
    """A region that ends on a surface holds its molecules. In a sheet, a box is a tall one and a disc is a sphere."""
    rows = [_shape(space, c.shape) | {"parent": c.parent} for c in space.compartments]
    for number, region in enumerate(space.regions.values()):
        shape, home = region.shape, space.obstacles.get(len(rows), (None, -1))[1]
        row = _shape(space, shape if shape.is_mesh else shape.grown(lined * shape.tolerance))
        row |= {"face_set": number} if isinstance(shape, Patch) else {}
        rows.append(row | {"parent": home, "is_counted": region.membrane is None, "holds_its_surface": lined})
    for index, compartment in enumerate(space.compartments):
        widths = [space.compartments[child].shape.width for child in compartment.children]
        edges = np.column_stack([free_edges(space, index), [-np.inf, np.inf]])[:, :3]
        rows[index] |= {"edges": edges, "sight": _CLIPPED * min(widths, default=math.inf)}
    return rows


def _shape(space: Space, shape: Shape) -> Row:
    mesh = shape.mesh if isinstance(shape, Patch) else shape
    row = {"centre": in_space(shape.centre), "half": [*shape.half, max(shape.half)][:3], "radius": shape.radius}
    return row | {
        "edges": np.zeros((2, 3)),
        "face_set": -1,
        "mesh": space.meshes.index(mesh) if isinstance(mesh, Mesh) else -1,
    }


def _crossings(system: System) -> NDArray:
    """kappa = (P_out + P_back) sqrt(pi / 2) / D, in 1/um. Times a piece's deviation, it is P sqrt(pi dt / D).

    That is the chance of passing at a hit while it is small (Erban and Chapman, 2007).
    """
    space = system.space
    table = np.zeros((system.kinds, len(space.compartments)), layout.Crossing.dtype)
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
    if place.on is not None:
        low = space.shape.low if place.point is None else place.point
        return row | {"low": low, "sides": (space.shape.high - space.shape.low) * (place.point is None)}
    if place.point is not None:
        # A little way in, so that a point on a wall or a membrane is on one side of it.
        shape = space.compartments[space.locate(place.point)].shape
        point = np.add(place.point, _NUDGE * np.subtract(shape.centre, place.point))
        if space.locate(point) != space.locate(place.point):
            point = np.array(place.point)
        return row | {"low": in_space(point), "sides": np.zeros(3)}
    shapes = [within, *([space.regions[place.inside].shape] if place.inside else [])]
    low, high = np.max([shape.low for shape in shapes], axis=0), np.min([shape.high for shape in shapes], axis=0)
    return row | {"low": in_space(low), "sides": in_space(high - low)}
