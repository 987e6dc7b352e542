"""The length on which a species' concentration varies, if the species is released or made in one place.

Substeps that suit the shapes alone are too long for a cloud that is smaller than they are, where it meets an edge or a
membrane.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from brownzyme._model.geometry.meshes.mesh import Mesh, Patch
from brownzyme._model.geometry.points import surface_distances
from brownzyme._model.geometry.shapes import Floats, Integers, Shape
from brownzyme._model.geometry.space import Space
from brownzyme._model.system import Species, System
from brownzyme._planning.context import Context
from brownzyme._planning.forecast.localised import ANCHORED, Origins, origins_of
from brownzyme._timeline.scheduler import time_of, times_passed

# Each is a substep's rms displacement over the cloud's length. `tests/geometry/test_releases.py` tests them.
_AT_EDGE = 0.01  # beside a box's edge and the rim of an absorbing region, where only the nearest molecules pay for it
_AT_RIM, _AT_CORNER = 0.03, 0.08  # all along a mesh that has a rim, or a corner that juts into the volume
_AT_MEMBRANE = 0.25  # of the spread. A molecule that passes a membrane has mostly not gone that far
_JUTS = 0.94  # the cosine between the normals of two faces, below which their edge is a corner
_SOONEST = 1e-3  # of the longest time between samples. A sample that follows a release sooner is not resolved
_REPEATS = 1000  # of an action, that are compared with the samples


@dataclass(frozen=True)
class Cloud:
    origins: Origins
    spread: float
    """The rms displacement, in µm, within a molecule's life or up to the first sample after a release."""

    @classmethod
    def of(cls, context: Context, species: Species, interval: float) -> "Cloud | None":
        """Return the cloud of a mobile volume species, unless it starts and is made evenly."""
        system, forecast = context.system, context.forecast
        if not species.diffusion or species.place.on is not None:
            return None
        origins = origins_of(system, forecast, species.name, ANCHORED * species.diffusion)
        if not origins.sizes.size:
            return None
        populations = range(system.index[species.name], system.populations, len(system.species))
        loss = max(forecast.mean(context.turnover.lost[:, k], forecast.amounts[:, k]) for k in populations)
        seconds = min(
            max(_shortest_wait(system, species, interval), _SOONEST * interval), 1 / loss if loss else math.inf
        )
        return cls(origins, math.sqrt(2 * species.diffusion * seconds))

    def _length(self, distances: Floats) -> float:
        """Return its length where it meets something that lies at those distances from its origins."""
        return max(self.spread, float(np.maximum(distances / 2, 2 * self.origins.sizes).min()))

    def time_at(self, membrane: Shape, diffusion: float) -> float:
        """Return the seconds within which the flux through a membrane must have become steady."""
        return replace(self, spread=_AT_MEMBRANE * self.spread)._length_at(membrane) ** 2 / (2 * diffusion)

    def _length_at(self, *shapes: Shape) -> float:
        """Return its length where it meets the surface of a shape, or the line in which two surfaces meet."""
        return self._length(np.max([surface_distances(shape, self.origins.points) for shape in shapes], axis=0))

    def _length_at_edges(self, mesh: Mesh, edges: Integers) -> float:
        starts, ends = mesh.ends(edges)
        sides, distances = ends - starts, []
        for ways in (point - starts for point in self.origins.points):
            shares = ((ways * sides).sum(axis=1) / ((sides**2).sum(axis=1) + 1e-300)).clip(0, 1)
            distances.append(np.linalg.norm(ways - shares[:, None] * sides, axis=1).min(initial=np.inf))
        return self._length(np.array(distances))

    def substeps(self, space: Space, shape: tuple[int, ...]) -> Floats:
        """Return its limits on the substeps, in the layout and the `shape` of `substep_lengths`."""
        found = np.full(shape, np.inf)
        for index, compartment in enumerate(space.compartments):
            if isinstance(mesh := compartment.shape, Mesh):
                found[:index, index, 0] = self._along_mesh(space, mesh, -1)
                found[index, index, 0] = self._along_mesh(space, mesh, 1)
            elif compartment.shape.is_box:
                found[:index, index, 1] = _AT_EDGE * self._length_at(compartment.shape)
        for row, (mesh, _) in space.obstacles.items():
            found[:, row, 0] = self._along_mesh(space, mesh, 0)
        for name in space.sinks:
            found[:, space.row_of(name), 1] = _AT_EDGE * self._length_at(space.regions[name].shape, space.shape)
        return found

    def _along_mesh(self, space: Space, mesh: Mesh, side: int) -> float:
        """Return the limit inside a mesh if `side` is 1, outside it if that is -1, and on both sides if it is 0."""
        edges = np.flatnonzero(mesh.twins > np.arange(mesh.twins.size))
        edges = edges[~(mesh.cut[edges // 3] | mesh.cut[mesh.twins[edges] // 3])]
        first, second = mesh.normals[edges // 3], mesh.normals[mesh.twins[edges] // 3]
        turns = (np.cross(first, second) * np.subtract(*mesh.ends(edges))).sum(axis=1)
        corners = edges[((first * second).sum(axis=1) < _JUTS) & (side * turns >= 0) & (turns != 0)]
        absorbing = space.absorbing if mesh == space.shape else None
        edged = absorbing if mesh.closed else Patch.of(mesh, mesh.triangles.labels)
        rims = mesh.rim(edged.chosen) if edged else edges[:0]
        if not mesh.closed:  # No molecule passes around a rim that lies in the wall or beyond it.
            rims = rims[space.shape.distance(np.mean(mesh.ends(rims), axis=0)) < -space.shape.tolerance]
        return min(_AT_CORNER * self._length_at_edges(mesh, corners), _AT_RIM * self._length_at_edges(mesh, rims))


def _shortest_wait(system: System, species: Species, interval: float) -> float:
    """Return the shortest time from the start, or from an action that releases a species, to the next sample."""
    settings = system.settings
    samples = np.array(settings.times) if settings.times else np.linspace(0, settings.time or 0.0, settings.samples)
    releases = [0.0]
    for action in (one for one in system.timeline.actions if species.name in one.gained):
        count = min(times_passed(action, samples[-1]), _REPEATS)
        releases += [time_of(action, repeat) for repeat in range(count)] if action.time is not None else list(samples)
    later = np.searchsorted(samples, np.add(releases, 1e-9 * interval))
    return float(min(interval, (np.append(samples, np.inf)[later] - releases).min()))
