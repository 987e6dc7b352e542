"""Joins the separate bodies of one mesh where they overlap or lie face to face, and likewise its cavities."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brownzyme._errors import ModelError, quote
from brownzyme._model.geometry.meshes.booleans import fused, inflated
from brownzyme._model.geometry.meshes.mesh import CLEAR_OF_SURFACE, Mesh
from brownzyme._model.geometry.meshes.sampling import measured
from brownzyme._model.geometry.shapes import SINGLE_PRECISION, Floats, Integers, spot

_FLAT = 0.999  # the cosine between the normals of two faces that lie in one plane
_OF_WIDTH = 1e-4  # a wider gap between two bodies is no error of rounding
_PROBES = 5000  # points of the surface, that look for an overlap
_NOTICED = 1e-3  # of an area. Less than this is only the rim at which two surfaces meet


def with_bodies_joined(mesh: Mesh, scale: float) -> Mesh:
    """Return the mesh with its bodies joined wherever they overlap or share a face, as two voxels of one label are.

    `scale` turns the coordinates of the file, which an error gives, into µm.
    """
    for sign in (1, -1):
        mesh = _joined(mesh, sign) if np.count_nonzero(_signs(mesh) == sign) > 1 else mesh
    if (_signs(mesh) < 0).any():
        _check_apart(mesh, scale)
    return mesh


def _joined(mesh: Mesh, sign: int) -> Mesh:
    """Join the bodies if the sign is 1, and the cavities if it is -1."""
    rounding = min(SINGLE_PRECISION * np.abs([mesh.low, mesh.high]).max(), _OF_WIDTH * mesh.width)
    near = max(rounding, CLEAR_OF_SURFACE * mesh.hair)
    edges, crossed = self_crossings(mesh)
    points, own = mesh.spread(_PROBES)
    points, own = np.vstack([points, [0.31, 0.33, 0.36] @ mesh.corners]), np.append(own, np.arange(len(mesh.areas)))
    rows, met, cosines = _lying_at(mesh, points, mesh.normals[own], near)
    faces = np.hstack([[edges // 3, crossed], np.compress(np.abs(cosines) > _FLAT, [own[rows], met], axis=1)])
    pairs = mesh.parts[faces]
    faces = faces[:, (pairs[0] != pairs[1]) & (_signs(mesh)[pairs] == sign).all(axis=0)]
    if not (parts := np.union1d(mesh.parts[faces], _partly_within(mesh, sign, near))).size:
        return mesh
    shared = faces[:, np.prod(mesh.normals[faces], axis=0).sum(axis=1) < -_FLAT]
    new = fused(inflated(mesh, 3 * near * sign, np.isin(np.arange(len(mesh.areas)), shared)), parts)
    buried = 1 - new.area / mesh.area
    what = f"{'bodies' if sign > 0 else 'cavities'} that overlap{' or share a face' * bool(shared.size)}"
    note = f"{mesh.name} has {parts.size:,} {what}, so they were joined. That buried {buried:.2%} of its area"
    advice = ". If they are separate compartments, make each a region of its own" * bool(shared.size)
    return replace(new, notes=(*mesh.notes, *[note + advice] * (buried > 1e-12), *_groups_overlaid(mesh, new, near)))


def self_crossings(mesh: Mesh) -> tuple[Integers, Integers]:
    """Return the edges, as 3 f + k, that pass through a face of the same mesh, and those faces."""
    faces = mesh.triangles.faces
    edges = np.flatnonzero(mesh.twins < np.arange(faces.size))
    starts, ends = mesh.ends(edges)
    segments, _, _, met = mesh.tree.faces_hit(starts, ends - starts)
    own = np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()])[edges[segments]]
    crosses = ~(own[:, :, None] == faces[met, None]).any(axis=(1, 2))
    return edges[segments[crosses]], met[crosses]


def _lying_at(mesh: Mesh, points: Floats, normals: Floats, near: float) -> tuple[Integers, Integers, Floats]:
    """Return the points that have a face within a distance along their normals, that face, and the normals' cosine."""
    rows, _, _, met = mesh.tree.faces_hit(points - near * normals, 2 * near * normals)
    return rows, met, (normals[rows] * mesh.normals[met]).sum(axis=1)


def _partly_within(mesh: Mesh, sign: int, near: float) -> Integers:
    """Return the surfaces that hold a part of another, and those others. On a grid, only their edges may meet."""
    points, faces = mesh.spread(_PROBES)
    own = mesh.parts[faces]
    rows, around = mesh.tree.around_points(points - 3 * near * sign * mesh.normals[faces], mesh.parts)
    pairs, held = np.unique([own[rows], around], axis=1, return_counts=True)
    is_partly = (held < np.bincount(own)[pairs[0]]) & (pairs[0] != pairs[1]) & (_signs(mesh)[pairs] == sign).all(axis=0)
    return np.unique(pairs[:, is_partly])


def _groups_overlaid(given: Mesh, joined: Mesh, near: float) -> Iterator[str]:
    """Yield a note for each group that has lost area, where the face of another body lay in its plane and was kept."""
    if not given.triangles.groups:
        return
    points, areas, own = measured(given.corners)
    rows, met, cosines = _lying_at(joined, points, given.normals[own], near)
    rows, met = rows[cosines > _FLAT], met[cosines > _FLAT]
    before, after = given.triangles.labels[own[rows]], joined.triangles.labels[met]
    for name, labels in given.triangles.groups.items():
        was_in = areas[rows] * np.isin(before, labels)
        if (lost := was_in @ ~np.isin(after, labels)) > _NOTICED * was_in.sum():
            yield (
                f"the group {quote(name)} of {given.name} has lost {lost / was_in.sum():.1%} of its area, where "
                "another body has a face at the same place. To keep that part, add the other face to the group"
            )


def _signs(mesh: Mesh) -> Floats:
    """Return for each connected surface 1 if it bounds a body, -1 for a cavity, and 0 for a loose scrap."""
    return np.sign(mesh.part_volumes) * (np.abs(mesh.part_volumes) > 1e-12 * mesh.volume)


def _check_apart(mesh: Mesh, scale: float) -> None:
    """Refuse a cavity that has a face in another surface, since a molecule on that face would belong to either."""
    middles = mesh.corners.mean(axis=1)
    own, met, _ = _lying_at(mesh, middles, mesh.normals, CLEAR_OF_SURFACE * mesh.hair)
    parts = mesh.parts[np.array([own, met])]
    if (rows := own[(parts[0] != parts[1]) & _signs(mesh)[parts].all(axis=0)]).size:
        raise ModelError(
            f"two of its surfaces have a face at the same place, {spot(middles[rows[0]] / scale)}, and cannot be "
            "joined; remove one of them, or make each a region of its own"
        )
