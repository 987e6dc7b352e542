"""Where given points lie in a space, and random points in one of its places."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.rough import as_met_by
from brownzyme._model.geometry.shapes import Shape, in_space, spot
from brownzyme._model.geometry.space import Place, Space

_MANY = 10_000  # points that are tried at once on a surface, of which a region may hold few


def holds(space: Space, place: Place, points: NDArray, compartments: NDArray | None = None) -> NDArray:
    """Return whether each point lies in a place. Their `compartments` decide for those that lie on a membrane."""

    def within(name: str) -> NDArray:
        shape = space.regions[name].shape
        shape = shape if place.on is None else as_met_by(space.surface(place.on).shape, shape)
        return shape.distance(points) <= (0.0 if place.on is None else shape.tolerance)

    found = np.ones(len(points), bool)
    if place.on is not None and (sides := space.sides_in(place)) is not None:
        found = space.have_sides(place.on, sides, points)
    elif place.on is None and place.inside and not space.regions[place.inside].shape.volume:
        return ~found
    elif place.on is None and (barred := space.barred(place)).any():
        found = ~barred[space.locate_all(points) if compartments is None else compartments]
    if place.inside and space.is_plain(place.inside):
        found &= within(place.inside)
    return found & ~within(place.outside) if place.outside and space.is_plain(place.outside) else found


def scatter(space: Space, count: int, random: np.random.Generator, place: Place, compartment: int = -1) -> NDArray:
    """Return uniformly random points in a place, and in one compartment if that is given."""
    if place.spots:
        spots = in_space(place.spots)
        return random.choice(
            spots if compartment < 0 else spots[compartments_of(space, place, spots) == compartment], count
        )
    shapes = [
        space.compartments[max(compartment, 0)].shape,
        *([space.regions[place.inside].shape] if place.inside else []),
    ]
    low = np.max([shape.low for shape in shapes], axis=0)
    high = np.min([shape.high for shape in shapes], axis=0)
    kept, tried = [np.empty((0, 3))], count + 100
    while sum(map(len, kept)) < count:
        if place.on is None:
            points = in_space(random.uniform(low, high, (tried, space.dimension)))
            found = space.locate_all(points)
            wanted = (found >= 0 if compartment < 0 else found == compartment) & holds(space, place, points, found)
        else:
            points = space.surface(place.on).scatter(tried := max(tried, _MANY), random)
            wanted = holds(space, place, points)
        kept.append(points[wanted])
    return np.concatenate(kept)[:count]


def describe_extent(space: Space) -> str:
    """Return words for the corners of the box around the space, and for a point that lies well inside a mesh."""
    extent = f"runs from {spot(space.shape.low)} to {spot(space.shape.high)} um"
    if not space.shape.is_mesh:
        return extent
    points = scatter(space, 200, np.random.default_rng(0), Place())
    deepest = points[np.argmax(surface_distances(space.shape, points))]
    return f"{extent}. One point inside it is {spot(deepest[: space.dimension])}"


def compartments_of(space: Space, place: Place, points: NDArray) -> NDArray:
    """Return the compartment of each point. Those on a surface are listed under its main inner compartment."""
    return space.locate_all(points) if place.on is None else np.full(len(points), space.surface(place.on).inside)


def surface_distances(shape: Shape, points: NDArray) -> NDArray:
    """Return the distances from a surface. Of a mesh's own `distance`, only the sign is exact."""
    if not isinstance(shape, Mesh | Patch):
        return np.abs(shape.distance(points))
    mesh = shape.mesh if isinstance(shape, Patch) else shape
    faces, feet = mesh.nearest(points)
    found = np.linalg.norm(feet - points, axis=1)
    if isinstance(shape, Patch):
        # Where another face is nearer, the group's own nearest point lies on its rim.
        starts, ends = mesh.ends(mesh.rim(shape.chosen))
        edges, ways = ends - starts, points[:, None] - starts
        shares = ((ways * edges).sum(axis=2) / ((edges**2).sum(axis=1) + 1e-300)).clip(0, 1)
        to_rim = np.linalg.norm(ways - shares[..., None] * edges, axis=2).min(axis=1, initial=math.inf)
        found = np.where(shape.chosen[faces], found, to_rim)
    return np.asarray(found)
