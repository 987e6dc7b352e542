"""The density on a surface: unrolled if it is round, and otherwise in patches of about one area."""

import math
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from brownzyme._errors import ModelError
from brownzyme._measures.choice import Choice
from brownzyme._measures.fields import Locate
from brownzyme._measures.frames import averaged, bin_of
from brownzyme._model.geometry.shapes import Floats, Integers
from brownzyme._model.geometry.surface import Surface

_SCATTERED, _RELAXATIONS = 40, 6  # points for each patch, and rounds in which the patches' middles even out


def chosen_surface(choice: Choice) -> tuple[Surface, list[int]]:
    """Return a surface and the chosen species on it. Unless they are named, it is the surface of the first."""
    surfaces = {index: surface for index in choice.molecules if (surface := choice.system.surface_of(index))}
    if not surfaces or (choice.names and len(surfaces) < len(choice.molecules)):
        name = next(choice.system.species[index].name for index in choice.molecules if index not in surfaces)
        raise ModelError(f"{name} does not live on a surface; choose a species that does, or draw a density slice")
    first = next(iter(surfaces.values()))
    if choice.names and any(surface != first for surface in surfaces.values()):
        raise ModelError("those species live on different surfaces; draw one surface at a time")
    return first, [index for index, surface in surfaces.items() if surface == first]


@lru_cache(maxsize=4)
def patches(surface: Surface, count: int) -> tuple[KDTree, Floats]:
    """Return the middles and the areas of about equal patches of a surface. A point belongs to the nearest middle."""
    points = surface.scatter(_SCATTERED * count, np.random.default_rng(0))
    tree = KDTree(points[:count])
    for _ in range(_RELAXATIONS):
        owners = tree.query(points)[1]
        sizes = np.bincount(owners, minlength=count)
        means = np.transpose([np.bincount(owners, axis, count) for axis in points.T]) / sizes.clip(1)[:, None]
        tree = KDTree(surface.nearest(np.where(sizes[:, None] > 0, means, tree.data)))
    return tree, np.sum([np.bincount(tree.query(at)[1], weights, count) for weights, at in surface.lattices()], axis=0)


def _unrolled(surface: Surface, along: int) -> tuple[Locate, Floats, dict[str, tuple]]:
    """Return a map of a capsule in which each slice across the axis has the same area. The angle runs from y to z."""
    shape = surface.shape
    around = max(round(along * min(2 * math.pi * shape.radius / (shape.high[0] - shape.low[0]), 1.0)), 1)
    edges = [np.linspace(shape.low[0], shape.high[0], along + 1), np.linspace(-180, 180, around + 1)]

    def locate(points: Floats) -> Integers:
        _, y, z = (points - shape.centre).T
        row, column = map(bin_of, (points[:, 0].clip(*edges[0][[0, -1]]), np.degrees(np.arctan2(z, y))), edges)
        return row * around + column

    x, angle = ((own[1:] + own[:-1]) / 2 for own in edges)
    labels = {"x": ("x", x, {"units": "um"}), "angle": ("angle", angle, {"units": "degrees"})}
    return locate, np.full((along, around), surface.area / (along * around)), labels


def _in_patches(surface: Surface, across: int) -> tuple[Locate, Floats, dict[str, tuple]]:
    tree, areas = patches(surface, across**2)
    labels: dict[str, tuple] = {"patch": ("patch", np.arange(tree.n)), "area": ("patch", areas, {"units": "um^2"})}
    labels |= {axis: ("patch", values, {"units": "um"}) for axis, values in zip("xyz", tree.data.T, strict=True)}
    return lambda points: tree.query(points)[1], areas, labels


def surface_map(choice: Choice) -> xr.Dataset:
    surface, species = chosen_surface(choice)
    locate, areas, labels = (_unrolled if surface.shape.radius else _in_patches)(surface, choice.count_of_bins(16, 150))
    mean, error, replicates = averaged(choice, choice.windows, species, locate, np.array([areas] * len(species)))
    names = [choice.system.species[index].name for index in species]
    areas = np.where(areas > 0, areas, np.nan)
    if not np.nansum(mean):
        raise ModelError(f"there is no molecule of {', '.join(names[:8])} at {choice.label(choice.windows[-1])}")
    dimensions = ("time", "species", *(["x", "angle"] if surface.shape.radius else ["patch"]))
    return xr.Dataset(
        {key: (dimensions, x / areas, {"units": "molecules/um^2"}) for key, x in (("mean", mean), ("error", error))},
        {"time": ("time", choice.middles(choice.windows), {"units": "s"}), "species": names} | labels,
        {"surface": surface.name, "replicates": replicates},
    )
