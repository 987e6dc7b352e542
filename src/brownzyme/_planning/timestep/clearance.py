"""The lengths that a step must resolve where an anchored reaction lies beside a wall or a membrane.

In open space, and beside a flat reflecting wall, the tests are right at any step. Three things spoil that. An absorbing
wall cuts the tested sphere where the concentration falls to zero. A surface that takes a species or lets it through
has the right flux only where the concentration is smooth over one step, which it is not beside a source. And a straight
step from a source on a curved surface leaves that surface too soon, or stays beside it too long.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.points import holds, surface_distances
from brownzyme._model.geometry.shapes import Shape, in_space
from brownzyme._model.geometry.space import Space
from brownzyme._model.system import System
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.localised import ANCHORED, Origins, origins_of
from brownzyme._planning.laws.channels import Channel

_NEAREST = 0.002  # µm: no molecule's site lies closer than this to a wall or to another's
_RESOLVED = 0.5  # of the distance from a source, for the deviation of a step
_OF_WALL, _OF_SOURCE = 0.5, 0.2
"""Upper bounds on the error for each length by which a radius or a step is too long. A half sphere on a wall has its
centroid at 3/8 of its radius, and is enlarged by 26%. The second is empirical: the errors at a membrane and at a patch
were from a third to nine tenths of it."""
_LONGEST_PIECE = 0.2  # of a curved surface's radius, into which the engine cuts a longer step
_TRIED = 300  # points of a surface, among which the rim of a patch is looked for


@dataclass(frozen=True)
class Clearance:
    wall: float = math.inf
    """The distance in µm from the reaction's site to an absorbing wall."""
    source: float = math.inf
    """The distance in µm from a source to its site, by way of a surface that takes or passes the species."""
    bends: tuple[tuple[float, float, float], ...] = ()
    """For each source and curved surface: its curvature in 1/µm, the way to the site and their summed heights in µm."""

    @property
    def radius(self) -> float:
        """Return the largest radius, in µm, that has no error."""
        return min(self.wall, _RESOLVED * self.source)

    def error(self, radius: float, spread: float) -> float:
        """Return a bound on the relative error of the rate, for a tested radius and a step's deviation in µm."""
        beside_source = max(max(radius, spread) / self.source - _RESOLVED, 0.0)
        bent = (
            min(spread * curvature, _LONGEST_PIECE) * min(2 * spread / way, 1.0) * math.exp(-height / spread)
            for curvature, way, height in self.bends
        )
        return _OF_WALL * max(radius / self.wall - 1, 0.0) + _OF_SOURCE * beside_source + max(bent, default=0.0)


def clearance_of(system: System, forecast: Forecast, channels: list[Channel], channel: Channel) -> Clearance:
    if not (channel.is_nonuniform and channel.is_encounter):
        return Clearance()
    space = system.space
    *slow, fast = sorted(channel.partners, key=lambda population: system.diffusions[population])
    name, place = system.species_of_populations[fast].name, channel.reaction.place
    if channel.adsorbs:
        sources = origins_of(system, forecast, name) if place.confined else Origins.none()
        rims = (_to_the_rim(space, channel, point) + size for point, size in zip(*sources, strict=True))
        return Clearance(source=max(min(rims, default=math.inf), 2 * _NEAREST))
    surfaces = [*_permeable(space, name)]
    surfaces += [space.surface(c.reaction.place.on or "").shape for c in channels if c.adsorbs and fast in c.partners]
    curved = [one for one in space.bounds_of(fast // len(system.species)) if not one.is_box]
    curved = curved if system.dimensions[fast] == space.dimension else []
    if not (surfaces or curved or space.absorbs):
        return Clearance()
    sites = Origins.of_places(space, [place])
    if system.diffusions[slow[0]] < (slowest := ANCHORED * system.diffusions[fast]):
        sites = sites.joined(origins_of(system, forecast, system.species_of_populations[slow[0]].name, slowest))
    wall = np.min(np.maximum(_to_absorbing_wall(space, sites.points), sites.sizes), initial=math.inf)
    sources, way = origins_of(system, forecast, name), math.inf
    apart = np.linalg.norm(sites.points[:, None] - sources.points, axis=2)
    if apart.size:
        for shape in surfaces:
            own, theirs = (surface_distances(shape, one.points) for one in (sites, sources))
            way = min(way, np.min(np.maximum(apart, own[:, None] + theirs) + sites.sizes[:, None] + sources.sizes))
    bends = [bend for shape in curved if apart.size for bend in _bends(shape, sites, sources)]
    return Clearance(max(float(wall), _NEAREST), max(float(way), 2 * _NEAREST), tuple(bends))


def distance_from_sources(system: System, forecast: Forecast, populations: tuple[int, ...]) -> float:
    """Return the distance, in µm, that the faster of a pair travels from its source to the slower, or else infinity."""
    slow, fast = sorted(populations, key=lambda population: system.diffusions[population])
    sites = origins_of(system, forecast, system.species_of_populations[slow].name, ANCHORED * system.diffusions[fast])
    return float(
        _ways(sites, origins_of(system, forecast, system.species_of_populations[fast].name)).min(initial=math.inf)
    )


def _ways(sites: Origins, sources: Origins) -> NDArray:
    """Return the distances in µm, by site and source. A region adds half its width."""
    apart = np.linalg.norm(sites.points[:, None] - sources.points, axis=2)
    return np.asarray(apart + sites.sizes[:, None] + sources.sizes)


def _bends(shape: Shape, sites: Origins, sources: Origins) -> Iterator[tuple[float, float, float]]:
    """Yield the `bends` of each source and the site nearest to it. A mesh bends by the angle between their faces."""
    ways = _ways(sites, sources)
    nearest = sites.points[ways.argmin(axis=0)]
    ways = ways.min(axis=0).clip(2 * _NEAREST)
    if isinstance(shape, Mesh):
        first, second = (shape.normals[shape.nearest(points)[0]] for points in (nearest, sources.points))
        curvatures = np.linalg.norm(first - second, axis=1) / ways
    else:
        curvatures = np.full(ways.size, 1 / shape.radius)
    heights = surface_distances(shape, nearest) + surface_distances(shape, sources.points)
    return zip(curvatures.tolist(), ways.tolist(), heights.tolist(), strict=True)


def _permeable(space: Space, name: str) -> Iterator[Shape]:
    regions = space.regions.values()
    return (
        one.obstacle or one.shape
        for one in regions
        if any((one.membrane or {}).get(name, ())) or name in one.permeabilities
    )


def _to_absorbing_wall(space: Space, points: NDArray) -> NDArray:
    if not (space.absorbs and points.size):
        return np.full(len(points), math.inf)
    absorbing, to_wall = np.array(space.walls) == "absorbing", surface_distances(space.shape, points)
    if space.shape.is_box:
        own = points[:, : space.dimension]
        faces = np.stack([own - space.shape.low, space.shape.high - own], axis=-1)
        found = faces[:, absorbing].min(axis=1, initial=math.inf)
    else:
        found = surface_distances(space.absorbing or space.shape, points) if absorbing.any() else to_wall + math.inf
    for region in (space.regions[name].shape for name in space.sinks):
        found = np.minimum(
            found, np.maximum(to_wall, surface_distances(region, points) * (region.distance(points) > 0))
        )
    return np.asarray(found)


def _to_the_rim(space: Space, channel: Channel, point: NDArray) -> float:
    """Return about the radius, in µm, of the smallest sphere around a point that the rim of a patch passes through."""
    place = channel.reaction.place
    ways = in_space(np.random.default_rng(0).standard_normal((_TRIED, space.dimension)))
    surface = space.surface(place.on or "")
    lengths = np.geomspace(_NEAREST, space.shape.width / 2, _TRIED)
    tried = surface.nearest(point + ways * (lengths / np.linalg.norm(ways, axis=1))[:, None])
    distances = np.linalg.norm(tried - point, axis=1)
    taken = holds(space, place, tried, np.full(_TRIED, surface.inside))
    return float(max(distances[side].min(initial=math.inf) for side in (taken, ~taken)))
