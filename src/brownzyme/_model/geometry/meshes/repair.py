"""Repairs a mesh that folds flat onto itself or passes through itself, as reconstructions often do."""

from dataclasses import replace

import numpy as np

from brownzyme._errors import ModelError
from brownzyme._model.geometry.meshes.bodies import self_crossings, with_bodies_joined
from brownzyme._model.geometry.meshes.contours import RESOLVED, contour, narrowest, unresolved
from brownzyme._model.geometry.meshes.mending import MOST_REPAIRED, folded_edges
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.topology import separated
from brownzyme._model.geometry.shapes import Floats, Integers, lengths_by_depth, lines_through, spot

_DOUBLED = 0.001  # of the area, that may lie flat on other faces
_TANGLED = 0.002  # of the volume, that may lie in the mesh twice
_ROUNDING = 1e-6  # the same for the area of an outline, which is not repaired
_CREASED = -0.99  # the cosine between the normals of two faces, below which a repair opens their fold
_ROUNDS, _PULL = 20, 0.25  # of smoothing, and the share of the way to its neighbours that a vertex goes in each
_LINES = 61  # along each of two axes, that look for crossings
_CELLS, _HALVINGS = 200_000, 5  # of the grid on which a mesh is built anew, and of a cell to find the surface in it


def repaired(mesh: Mesh, scale: float) -> Mesh:
    """Return the mesh itself if it is sound, and otherwise a repaired one with a note of what has changed.

    Bodies that meet are joined. Other faulty places are smoothed. If that fails, the surface of all that the mesh
    encloses is built anew. `scale` turns the coordinates of the file, which an error gives, into µm.
    """
    mesh = with_bodies_joined(mesh, scale)
    if (fault := _fault(mesh)) is None:
        return mesh
    words = f"{fault[0]} {spot(fault[1] / scale)}"
    # Where a mesh passes through itself, its own volume counts a pocket twice or takes it away.
    depths = lengths_by_depth([mesh], *lines_through(mesh.low, mesh.high, 4 * _LINES))
    signed = sum(depth * length for depth, length in depths.items())
    volume = mesh.volume * sum(length for depth, length in depths.items() if depth > 0) / signed if signed > 0 else 0.0
    # A pocket that is turned inside out may or may not be meant as a part of the body.
    is_clear = volume and sum(length for depth, length in depths.items() if depth < 0) <= MOST_REPAIRED * signed
    for how, repair in (("smoothed there", _smoothed), ("built anew", _rebuilt)) if is_clear else ():
        if (new := repair(mesh)) and not _fault(new) and abs(new.volume / volume - 1) <= MOST_REPAIRED:
            changes = f"its volume by {new.volume / volume - 1:+.2%} and its area by {new.area / mesh.area - 1:+.2%}"
            note = f"{mesh.name} {words}, so it was {how}. That changed {changes}"
            return replace(new, notes=(*mesh.notes, note, *new.notes))
    limit = f", and no repair was found that keeps it whole and its volume within {MOST_REPAIRED:.0%}" * mesh.closed
    raise ModelError(f"it {words}{limit}; remesh it")


def _fault(mesh: Mesh) -> tuple[str, Floats] | None:
    """Return words for what is wrong with a mesh, and the place."""
    edges = folded_edges(mesh.triangles.vertices, mesh.triangles.faces)[0]
    if np.minimum(mesh.areas[edges // 3], mesh.areas[mesh.twins[edges] // 3]).sum() > _DOUBLED * mesh.area:
        return "folds flat onto itself at", mesh.corners[edges[0] // 3].mean(axis=0)
    if not (mesh.closed and is_tangled(mesh)):
        return None
    across = lines_through(mesh.low, mesh.high, _LINES)
    # This is where a line enters the mesh for a second time, or leaves before it has entered.
    lines, places, turns = mesh.crossings(*across)
    order = np.lexsort((places, lines))
    at = order[np.argmax(np.abs(np.cumsum(turns[order]) - 0.5) > 1)]
    return "passes through itself near", np.array([places[at], *(np.ravel(one)[lines[at]] for one in across)])


def is_tangled(mesh: Mesh) -> bool:
    """Return whether a closed mesh or an outline passes through itself, so that it encloses some points twice."""
    count, allowed = (_LINES, _TANGLED) if mesh.dimension == 3 else (_LINES**2, _ROUNDING)
    depths = lengths_by_depth([mesh], *lines_through(mesh.low, mesh.high, count))
    return sum(depths.values()) > (1 + allowed) * depths.get(1, 0.0)


def _faulty_vertices(mesh: Mesh) -> Integers:
    """Return the vertices of the edges that are sharply folded, and of the faces and the edges that cross."""
    faces, (edges, met) = mesh.triangles.faces, self_crossings(mesh)
    ends = faces[edges // 3, [edges % 3, (edges + 1) % 3]]
    folded = folded_edges(mesh.triangles.vertices, faces, _CREASED)[0]
    return np.union1d(ends, faces[np.concatenate([met, folded // 3, mesh.twins[folded] // 3])])


def _smoothed(mesh: Mesh) -> Mesh | None:
    """Return the mesh after its faulty vertices have moved towards their neighbours, until it has no fault."""
    faces = mesh.triangles.faces
    own, other = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    for _ in range(_ROUNDS):
        vertices = mesh.triangles.vertices
        chosen = np.isin(np.arange(len(vertices)), _faulty_vertices(mesh))
        sums = np.column_stack([np.bincount(own, x, len(vertices)) for x in vertices[other].T])
        means = sums / np.bincount(own, minlength=len(vertices)).clip(1)[:, None]
        moved = np.where(chosen[:, None], vertices + _PULL * (means - vertices), vertices)
        mesh = Mesh.of(mesh.name, replace(mesh.triangles, vertices=moved))
        if not _fault(mesh):
            return mesh
    return None


def _rebuilt(mesh: Mesh) -> Mesh | None:
    """Return the surface of all the points that a mesh winds around. A face has the groups of the nearest old one.

    Return None if the grid has missed a thin neck, and so has cut a body in two.
    """
    margin = 0.02 * (mesh.high - mesh.low)
    if not (net := contour(mesh.encloses, mesh.low - margin, mesh.high + margin, _CELLS, _HALVINGS)):
        return None
    vertices, faces, _ = separated(net.points, net.triangles())
    labels = np.zeros(len(faces), np.int64) + mesh.triangles.labels[0]
    if np.ptp(mesh.triangles.labels):
        labels = mesh.triangles.labels[mesh.nearest(vertices[faces].mean(axis=1))[0]]
    new = Mesh.of(mesh.name, replace(mesh.triangles, vertices=vertices, faces=faces, labels=labels))
    cell = float(np.prod(mesh.high - mesh.low + 2 * margin) / _CELLS) ** (1 / 3)
    if np.count_nonzero(new.part_volumes > cell**3) > np.count_nonzero(mesh.is_body):
        return None
    if (across := narrowest(mesh.encloses, new, cell)) < RESOLVED:
        return replace(new, notes=(f"{unresolved(mesh.name, across, cell)}. If that matters, remesh it",))
    return new
