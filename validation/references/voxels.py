"""Cuts the inside of a mesh into the finite volumes of `shells`: cubes, of which the wall cuts some.

It takes one compartment with a reflecting wall, on which only immobile species may live.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from brownzyme._model.geometry.meshes.mesh import Patch
from brownzyme._model.geometry.shapes import Floats
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Species, System

_PIXELS = 6  # along each side of a cube


class Voxels:
    """About `cells` cubes lie along the mesh's longest side. A surface has a cell for each cube that it cuts."""

    def __init__(self, system: System, cells: int) -> None:
        self.space, mesh = system.space, system.space.shape
        self.side, random = 2 * max(mesh.half) / cells, np.random.default_rng(0)
        shape = tuple(np.ceil((mesh.high - mesh.low) / self.side + 0.5).astype(int))
        low = mesh.low - self.side * random.uniform(0.1, 0.4, 3)
        pixels = np.moveaxis(np.indices([_PIXELS * one for one in shape]), 0, -1)
        points = low + (pixels + 0.5) * self.side / _PIXELS
        inside = mesh.distance(points) < 0
        cubes, self.owners = np.unique(np.ravel_multi_index((pixels[inside] // _PIXELS).T, shape), return_inverse=True)
        self.points, numbers = points[inside], np.full(inside.shape, -1)
        self.volumes = np.bincount(self.owners) * mesh.volume / inside.sum()
        numbers[inside] = self.owners
        self.links = sparse.csr_array((cubes.size,) * 2)
        for axis in range(3):
            layers = np.moveaxis(numbers, axis, 0)
            near, far = layers[_PIXELS - 1 : -1 : _PIXELS], layers[_PIXELS::_PIXELS]
            joined = (near >= 0) & (far >= 0)
            widths = np.full(joined.sum(), self.side / _PIXELS**2)
            self.links += sparse.csr_array((widths, (near[joined], far[joined])), shape=self.links.shape)
        self.sites, self.faces = mesh.spread(200_000)
        self.walled, self.patches = np.unique(
            self.owners[KDTree(self.points).query(self.sites)[1]], return_inverse=True
        )
        self.areas = np.bincount(self.patches) * mesh.area / self.patches.size

    def sizes(self, on: str | None) -> Floats:
        return self.volumes if on is None else self.areas

    def cover(self, place: Place) -> Floats:
        points, cells = (self.points, self.owners) if place.on is None else (self.sites, self.patches)
        chosen = np.ones(len(points), bool)
        for name, wanted in ((place.inside, True), (place.outside, False)):
            if name and isinstance(shape := self.space.regions[name].shape, Patch):
                chosen &= (place.on is not None and shape.chosen[self.faces]) == wanted
            elif name:
                chosen &= (shape.distance(points) < 0) == wanted
        return np.bincount(cells, chosen) / np.bincount(cells)

    def spread(self, place: Place) -> Floats:
        return self.cover(place) / (self.cover(place) @ self.sizes(place.on))

    def beside(self, surface: str, compartment: int) -> Floats:
        return self.walled

    def motion(self, species: Species) -> sparse.csr_array:
        if species.place.on is not None:
            if species.diffusion:
                raise ValueError("nothing moves on the wall of these finite volumes")
            return sparse.csr_array((self.areas.size,) * 2)
        links = self.links + self.links.T
        return sparse.diags_array(species.diffusion / self.volumes) @ (links - sparse.diags_array(links.sum(axis=1)))
