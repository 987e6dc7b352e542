"""The tables of the space: its walls, compartments, regions, surfaces and membranes."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import free_edges, reaches_wall
from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.shapes import Shape, in_space
from brownzyme._model.geometry.space import WALLS, Space
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System
from brownzyme._planning.diffusion.half_line import crossing_constant, membrane_table
from brownzyme._planning.tables.meshes import mesh_tables
from brownzyme._planning.tables.places import PlaceRows
from brownzyme._planning.tables.rows import Row, face_bits, surface_index
from brownzyme._tables import geometry as layout

_SHEET_HEIGHT = 1e-9  # of a sheet's width: the height of the box around it, so that no grid divides that
_NUDGE = 1e-10  # of the space's size, or of a thousandth of its distance from the origin
_CLIPPING = 0.25  # of an obstacle's width. A shorter line can only clip it


def geometry_tables(
    system: System, populations: NDArray, substeps: NDArray, mesh_substep_factor: float, places: PlaceRows
) -> layout.Geometry:
    space, crossings = system.space, _crossings(system)
    sides = in_space(space.shape.high - space.shape.low)
    is_periodic = in_space(space.periodic)
    sides[space.dimension :] = _SHEET_HEIGHT * space.shape.width
    shapes = _shape_rows(system)
    frame = layout.Frame.single(
        low=in_space(space.shape.low),
        sides=sides,
        period=sides * is_periodic,
        per_period=is_periodic / sides,
        view_period=sides * is_periodic * space.is_bare_box,
        walls=[[WALLS.index(wall) for wall in walls] for walls in [*space.walls, ("reflecting",) * 2][:3]],
        dimension=space.dimension,
        has_meshes=bool(space.meshes),
        nudge=_NUDGE * max(sides.max(), 1e-3 * np.abs([space.shape.low, space.shape.high]).max()),
        mesh_substep_factor=mesh_substep_factor,
        species=len(system.species),
        compartments=len(space.compartments),
        barriers=substeps.shape[1],
        absorbs=space.absorbs,
        has_absorbing_wall=any("absorbing" in walls for walls in space.walls),
        has_sinks=bool(space.sinks),
        wall_varies=bool(space.sinks) or any(row.get("reaches_wall") for row in shapes[1:]),
        walled_axes=space.dimension - space.is_slice,
    )
    locations = [_in_compartment(space, index, shapes[index]["sight"]) for index in range(len(space.compartments))]
    locations += [_on_surface(surface, index) for index, surface in enumerate(system.surfaces)]
    return layout.Geometry(
        frame=frame,
        populations=populations,
        locations=layout.Location.table(locations),
        shapes=layout.Shape.table(shapes),
        surfaces=layout.Surface.table([_surface_row(surface) for surface in system.surfaces]),
        substeps=substeps,
        crossings=crossings,
        membrane=membrane_table() if crossings["forward"].any() else np.zeros(0),
        meshes=mesh_tables(space),
        **places.tables(),
    )


def location_of(system: System, population: int) -> int:
    """Return a population's row among the locations, which are the compartments and then the surfaces."""
    surface = surface_index(system, system.species_of_populations[population].place.on)
    return system.compartment_of(population) if surface < 0 else len(system.space.compartments) + surface


def _in_compartment(space: Space, index: int, sight: float) -> Row:
    row = {"motion": layout.IN_BOX if space.is_bare_box else layout.AMONG_SHAPES, "surface": -1}
    if any(shape.is_mesh for shape in space.bounds_of(index)):
        return row | {"surroundings": layout.AMONG_MESHES, "clear_squared": -1.0}
    surroundings = layout.IN_SHEET if space.dimension == 2 else layout.AMONG_SOLIDS
    return row | {"surroundings": surroundings, "clear_squared": sight**2}


def _on_surface(surface: Surface, index: int) -> Row:
    if surface.shape.is_mesh:
        return {"motion": layout.ALONG_MESH, "surroundings": layout.ON_MESH, "surface": index, "clear_squared": -1.0}
    return {"motion": layout.ALONG_SOLID, "surroundings": layout.ON_SOLID, "surface": index, "clear_squared": math.inf}


def _surface_row(surface: Surface) -> Row:
    inner, outer = ({*side} for side in zip(*surface.sides, strict=True))
    return {
        "inner": layout.MIXED if len(inner) > 1 else inner.pop(),
        "outer": layout.MIXED if len(outer) > 1 else outer.pop(),
        "geometry": int(surface.shape.is_mesh),
        "owner": surface.owner,
        "faces": face_bits([surface]),
        "joined": surface.joined,
        "area": surface.area,
    }


def _shape_rows(system: System) -> list[Row]:
    """Return the rows of the compartments and then of the regions.

    A region that ends on a surface is grown a little, so that it holds the molecules on that surface.
    """
    space, has_surface_species, rows = system.space, system.has_two_dimensions, []
    has_active_wall = space.absorbs or any(space.periodic)
    for index, compartment in enumerate(space.compartments):
        widths = [space.compartments[child].shape.width for child in compartment.children]
        edges = np.column_stack([free_edges(space, index), [-np.inf, np.inf]])[:, :3]
        own = {"parent": compartment.parent, "edges": edges, "sight": _CLIPPING * min(widths, default=math.inf)}
        own["reaches_wall"] = has_active_wall and reaches_wall(space, index)
        rows.append(_shape_row(space, compartment.shape) | own)
    for number, (name, region) in enumerate(space.regions.items()):
        shape = region.shape
        row = _shape_row(space, shape if shape.is_mesh else shape.grown(has_surface_species * shape.tolerance))
        if isinstance(shape, Patch):
            row["face_set"] = number
        holders = space.obstacles.get(len(rows), (None, [-1]))[1]
        row["parent"] = layout.MIXED if holders[1:] else holders[0]
        row["is_sink"] = name in space.sinks
        rows.append(row | {"is_counted": name in system.counted_regions, "holds_its_surface": has_surface_species})
    return rows


def _shape_row(space: Space, shape: Shape) -> Row:
    """Return the fields that every shape has. In a sheet, a rectangle becomes a tall box, and a disc a sphere."""
    mesh = shape.mesh if isinstance(shape, Patch) else shape
    return {
        "centre": in_space(shape.centre),
        "half": [*shape.half, max(shape.half)][:3],
        "radius": shape.radius,
        "roughness": shape.roughness,
        "edges": np.zeros((2, 3)),
        "face_set": -1,
        "mesh": space.meshes.index(mesh) if isinstance(mesh, Mesh) else -1,
    }


def _crossings(system: System) -> NDArray:
    """Return the `crossing_constant` and this direction's share of it, by population and the compartment entered."""
    space = system.space
    table = np.zeros(
        (system.populations, max([len(space.compartments) - 1, *space.obstacles]) + 1), layout.Crossing.dtype
    )
    for source, target in space.interfaces:
        for one in system.species:
            out = space.permeability(one.name, source, target)
            back = space.permeability(one.name, target, source)
            if out and one.diffusion:
                kappa = crossing_constant(out, back, one.diffusion)
                table[system.population(one.name, source), target] = kappa, out / (out + back)
    for name, region in space.regions.items():
        for one in (one for one in system.species if one.name in region.permeabilities and one.diffusion):
            passing = region.permeabilities[one.name]
            kappa = crossing_constant(passing, passing, one.diffusion)
            table[system.index[one.name] :: len(system.species), space.row_of(name)] = kappa, 0.5
    return table
