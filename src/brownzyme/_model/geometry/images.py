"""A label image, and the surfaces around sets of its labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import limits
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.nets import Net
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.topology import separated
from brownzyme._model.geometry.shapes import FACES, Point, Shape

Labels = frozenset[int]
_NOTICED, _MISSED = 0.01, 0.02  # of a volume, and of an area. Smaller errors are not reported
_PROBES, _PARALLEL = 20_000, 0.95  # points on a surface, and the cosine at which it runs along a region's boundary


@dataclass(frozen=True)
class LabelImage:
    ranks: NDArray[np.integer]
    """For each voxel, by x, y and z, the index of its label among the `values`."""
    values: tuple[int, ...]
    voxel: Point | None
    """The sides of a voxel in µm, if its file gives them."""
    notes: tuple[str, ...] = ()


def shapes_of_labels(image: LabelImage, voxel: Point, sets: Sequence[tuple[str, Labels]]) -> list[Shape]:
    """Return a named shape for each set of labels. The first set is the space, and it holds all the others.

    Labels that no set tells apart have no surface between them. Wherever two of the shapes touch, they have the very
    same faces. A space that fills the image is a box.
    """
    memberships = [tuple(value in labels for _, labels in sets) for value in image.values]
    kinds = list(dict.fromkeys([(False,) * len(sets), *memberships]))
    voxels = np.array([kinds.index(one) for one in memberships], np.int16)[image.ranks]
    boundaries = sum(int(np.count_nonzero(np.diff(voxels, axis=axis))) for axis in range(voxels.ndim))
    limits.check(2 * boundaries, limits.TRIANGLES, "triangles between its labels", "crop or downsample the image")
    box = Shape.box(np.zeros(voxels.ndim), np.multiply(voxels.shape, voxel))
    net = Net.of(voxels).smoothed(voxel)
    net = replace(net, points=net.points * voxel)
    faces = net.triangles() if voxels.ndim == 3 else net.faces
    behind, ahead, patches = (np.repeat(one, voxels.ndim - 1) for one in (net.behind, net.ahead, net.patches))
    sides = {name: np.unique(patches[ahead == -1 - face]).tolist() for face, name in enumerate(FACES)}
    shapes: list[Shape] = []
    for (name, _), members in zip(sets, np.transpose(kinds), strict=True):
        if not shapes and voxels.all():
            shapes.append(box)
            continue
        is_turned = members[ahead.clip(0)]
        rows = np.flatnonzero(members[behind] != is_turned)
        used, own = np.unique(np.where(is_turned[rows, None], faces[rows, ::-1], faces[rows]), return_inverse=True)
        own = own.reshape(rows.size, -1)
        # The side of the image is a part of the wall, but no part of a membrane.
        is_cut = (ahead < 0) & bool(shapes)
        groups = {side: labels for side, labels in sides.items() if labels and not shapes}
        if voxels.ndim == 2:
            outline = Outline.along(name, net.points[used], own, patches[rows], is_cut[rows])
            shapes.append(replace(outline, triangles=replace(outline.triangles, groups=groups)))
            continue
        vertices, own, sources = separated(net.points[used], own)
        shapes.append(
            Mesh.of(name, Triangles(vertices, own, patches[rows[sources]], groups, cut=is_cut[rows[sources]]))
        )
    counts = sum(np.bincount(plane.ravel(), minlength=len(kinds)) for plane in voxels)
    return [*map(_with_error_noted, shapes, np.dot(counts, kinds) * np.prod(voxel))]


def _with_error_noted(shape: Shape, of_voxels: float) -> Shape:
    if not isinstance(shape, Mesh) or abs(error := shape.volume / of_voxels - 1) <= _NOTICED:
        return shape
    size = "area" if shape.dimension == 2 else "volume"
    note = f"{shape.name} is only a few voxels wide, so smoothing changed its {size} by {error:+.1%}"
    return replace(shape, notes=(note,))


def around_voxels(box: Shape, image: LabelImage, voxel: Point, inside: Labels) -> Shape:
    """Return a box that reaches half a voxel farther wherever it ends between the space's voxels and the background.

    It then holds the smoothed wall too, which may bulge beyond those voxels.
    """
    ends, is_inside = (np.array([box.low, box.high]) / voxel).round(6), np.isin(image.values, [*inside])
    window = [slice(max(math.floor(low), 0), max(math.ceil(high), 0)) for low, high in ends.T]
    corners = np.array([box.low, box.high])
    for side, axis in np.argwhere((ends == ends.round()) & (ends > 0) & (ends < image.ranks.shape)):
        beyond = (*window[:axis], int(ends[side, axis]) - 1 + side, *window[axis + 1 :])
        corners[side, axis] += (side - 0.5) * voxel[axis] * (not is_inside[image.ranks[beyond]].any())
    return Shape.box(*corners)


def share_missed(region: Shape, surface: Mesh, voxel: Point) -> float:
    """Return the fraction of a surface that smoothing has moved just outside a region, or 0 if that is small."""
    points, rows = surface.spread(_PROBES)
    points, normals = (one[~surface.cut[rows], : surface.dimension] for one in (points, surface.normals[rows]))
    steps = np.abs(normals) @ voxel / 2
    near = np.flatnonzero(Shape.box(region.low, region.high).distance(points) < steps)
    distances = region.distance(points[near])
    outside, gaps = near[distances > region.tolerance], distances[distances > region.tolerance]
    behind = region.distance(points[outside] - normals[outside] * gaps[:, None])
    missed = int(np.count_nonzero((gaps < steps[outside]) & (behind < (1 - _PARALLEL) * gaps)))
    share = missed / max(missed + near.size - outside.size, 1)
    return share * (share > _MISSED)
