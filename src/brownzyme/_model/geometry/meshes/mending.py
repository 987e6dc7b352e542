"""Turns the triangles of a file into one surface that faces outwards. Only what has one meaning is mended."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.geometry.meshes.polygons import normals_of, recut
from brownzyme._model.geometry.shapes import Floats, Integers, spot

_SAME = 3e-7  # of the largest coordinate: vertices that were written in single precision
_FOLDED = -0.9999  # the cosine between the normals of two faces that lie on each other
_DOUBLED = 0.001  # of the area, that may lie so


def _edges(faces: Integers) -> tuple[Integers, Integers, Integers]:
    """Return each face's three edges in turn, an order that groups those with the same ends, and the groups' sizes."""
    edges = np.stack([faces, faces[:, [1, 2, 0]]], -1).reshape(-1, 2)
    keys = np.minimum(*edges.T) * (int(faces.max()) + 1) + np.maximum(*edges.T)
    order = np.argsort(keys)
    sizes = np.diff(np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)))
    return edges, order, np.repeat(sizes, sizes)


def twins(faces: Integers) -> Integers:
    """Return for each edge the same edge in the face beyond it, or -1.

    Edge k of face f is 3 f + k, and starts at corner k.
    """
    _, order, sharing = _edges(faces)
    found = np.full(faces.size, -1)
    first, second = order[sharing == 2].reshape(-1, 2).T
    found[first], found[second] = second, first
    return found


def _components(count: int, first: Integers, second: Integers) -> tuple[int, Integers]:
    from scipy.sparse import coo_array, csgraph

    return csgraph.connected_components(coo_array((np.ones(first.size, bool), (first, second)), (count, count)), False)


def _welded(vertices: Floats, faces: Integers, among: Integers, nearly: bool) -> Integers:
    """Return the faces, with those of the vertices `among` that lie at one place joined into one."""
    from scipy.spatial import KDTree

    if nearly:
        near = min(_SAME * np.abs(vertices).max(), 1e-4 * np.ptp(vertices, axis=0).max())
        pairs = KDTree(vertices[among]).query_pairs(near, output_type="ndarray")
        labels = _components(among.size, pairs[:, 0], pairs[:, 1])[1]
    else:
        order = np.lexsort(vertices[among].T)
        labels = np.empty(among.size, np.int64)
        labels[order] = np.cumsum(np.append(False, np.diff(vertices[among[order]], axis=0).any(axis=1)))
    renamed = np.arange(len(vertices))
    renamed[among] = among[np.unique(labels, return_index=True)[1]][labels]
    return renamed[faces]


def _distinct(faces: Integers) -> Integers:
    """Return the rows that name three vertices, and are not there already."""
    ranked = np.sort(faces, axis=1)
    order = np.lexsort(ranked.T)
    new = np.append(True, np.diff(ranked[order], axis=0).any(axis=1))
    return np.sort(order[new & np.diff(ranked[order], axis=1).all(axis=1)])


def _loose(vertices: Floats, faces: Integers, order: Integers, sharing: Integers) -> NDArray[np.bool_]:
    """Return the faces of no area that join nothing: each of their edges is open, or has two faces already."""
    empty = ~normals_of(vertices[faces]).any(axis=1)
    return empty & (np.bincount(order // 3, sharing == 2, len(faces)) == 0)


def mend(vertices: Floats, faces: Integers, closed: bool) -> tuple[Integers, Integers, list[str]]:
    """Return the faces, the rows that they came from, and what was done.

    Coordinates in an error are those of the file.

    Only vertices on an open edge are welded. Others may lie at one place by chance, on two folds that touch.
    """
    rows = np.arange(len(faces))
    given = len(faces)
    used = np.count_nonzero(np.bincount(faces.ravel()))
    faces, polygons = recut(vertices, faces)
    for stage in ("same", "near", "loose", "done"):
        if not (kept := _distinct(faces)).size:
            raise ModelError("none of its faces has an area")
        faces, rows = faces[kept], rows[kept]
        edges, order, sharing = _edges(faces)
        if stage == "done" or (sharing == 2).all():
            break
        if stage == "loose":
            faces = np.where(_loose(vertices, faces, order, sharing)[:, None], 0, faces)
        elif (sharing == 1).any():
            faces = _welded(vertices, faces, np.unique(edges[order[sharing == 1]]), stage == "near")
    for faulty, message in (
        (sharing > 2, "more than two faces share the edge at {}; remove the inner ones, or part the surfaces"),
        (
            closed & (sharing == 1),
            "it has a hole, with an open edge at {}; fill that, or for an obstacle say open = true",
        ),
    ):
        if faulty.any():
            raise ModelError(message.format(spot(vertices[edges[order[np.argmax(faulty)]]].mean(axis=0))))
    if not closed and (sharing == 2).all():
        raise ModelError("it is closed; remove 'open', and give it membrane = {} to keep molecules from crossing it")
    # Faces that list their own corners, as in STL, are no fault.
    welded = (used - np.count_nonzero(np.bincount(faces.ravel()))) * (used < 3 * given)
    turned = _wound(edges, order[sharing == 2], vertices[faces[:, 0]])
    corners = vertices[faces] - vertices[faces[0, 0]]
    volumes = np.einsum("fx,fx->f", corners[:, 0], normals_of(corners))
    turned ^= np.where(turned, -volumes, volumes).sum() < 0 if closed else turned.mean() > 0.5
    faces = np.where(turned[:, None], faces[:, ::-1], faces)
    done = {
        "repeated vertices were joined": welded,
        "empty or repeated faces were dropped": given - len(faces),
        f"faces were turned to face {'outwards' if closed else 'as the others do'}": turned.sum(),
        "polygons that are not convex were cut up anew": polygons + _unfold(vertices, faces),
    }
    return faces, rows, [f"{count:,} {what}" for what, count in done.items() if count > 0]


def _wound(edges: Integers, paired: Integers, places: Floats) -> NDArray[np.bool_]:
    """Return the faces to turn over, so that neighbours run along their shared edge in opposite directions."""
    (first, second), count = paired.reshape(-1, 2).T, len(places)
    clash = edges[first, 0] == edges[second, 0]
    a = first // 3
    b = second // 3
    parts, sheets = _components(2 * count, np.append(a, a + count), np.append(b + count * clash, b + count * ~clash))
    if (one_sided := sheets[:count] == sheets[count:]).any():
        raise ModelError(f"the surface at {spot(places[np.argmax(one_sided)])} has only one side; remesh it")
    if parts > 2:
        pieces = np.minimum(sheets[:count], sheets[count:])
        smallest = places[np.argmin(np.bincount(pieces)[pieces])]
        raise ModelError(
            f"it holds {parts // 2:,} separate surfaces, of which the smallest lies at {spot(smallest)}; "
            "join them, or keep one"
        )
    return np.asarray(sheets[:count] != sheets[0])


def _unfold(vertices: Floats, faces: Integers) -> int:
    """Swap the diagonal of each two faces that lie on each other, and return how many there were."""
    for swapping in (True, False):
        normals, beyond = normals_of(vertices[faces]), twins(faces)
        areas = np.linalg.norm(normals, axis=1)
        edges = np.flatnonzero(beyond > np.arange(faces.size))
        f, g = edges // 3, beyond[edges] // 3
        folded = np.einsum("fx,fx->f", normals[f], normals[g]) < _FOLDED * areas[f] * areas[g]
        if not swapping or not folded.any():
            break
        swaps = _swap(vertices, faces, edges[folded], beyond)
    if np.minimum(areas[f], areas[g])[folded].sum() > _DOUBLED * areas.sum():
        where = spot(vertices[faces[f[folded][0]]].mean(axis=0))
        raise ModelError(f"it folds flat onto itself at {where}; remesh it, or export it as triangles")
    return 0 if swapping else swaps


def _swap(vertices: Floats, faces: Integers, edges: Integers, beyond: Integers) -> int:
    """Swap those diagonals for which the other is no edge yet and leaves no fold, and return how many there were."""
    touched = set[int]()
    near = faces[np.isin(faces, faces[np.append(edges, beyond[edges]) // 3]).any(axis=1)]
    joined = {frozenset((face[k], face[k - 1])) for face in near.tolist() for k in range(3)}
    for edge, twin in zip(edges.tolist(), beyond[edges].tolist(), strict=True):
        pair = [edge // 3, twin // 3]
        a, b, c = np.roll(faces[edge // 3], -(edge % 3)).tolist()
        d = int(faces[twin // 3, (twin + 2) % 3])
        first, second = normals_of(vertices[swapped := np.array([[c, a, d], [d, b, c]])])
        if touched.isdisjoint(pair) and frozenset((c, d)) not in joined and first @ second > 0:
            faces[pair] = swapped
            touched.update(pair)
            joined.add(frozenset((c, d)))
    return len(touched) // 2
