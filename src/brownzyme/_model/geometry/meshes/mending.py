"""Turns the triangles of a file into surfaces that face outwards. Only what has one meaning is mended."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.geometry.meshes.polygons import normals_of, recut
from brownzyme._model.geometry.meshes.topology import components, edges_of, separated, twins
from brownzyme._model.geometry.meshes.tree import Tree
from brownzyme._model.geometry.shapes import Floats, Integers, spot

MOST_REPAIRED = 0.01
"""A repair may change a mesh's volume by this share."""
_SAME = 3e-7  # of the largest coordinate: vertices that were written in single precision
_FOLDED = -0.9999  # the cosine between the normals of two faces that lie on each other
_PROBES = 9  # points of a surface, which must all lie within another for it to be a cavity
_WITHIN = 1e-5  # of the size of a surface
_CROWDED = "more than two faces share the edge at {}; remove the inner ones, or part the surfaces"


class Mended(NamedTuple):
    vertices: Floats
    faces: Integers
    rows: Integers
    """The given face that each face came from."""
    done: list[str]
    originals: Integers
    """For each given face, the one that it repeats. Any other has its own row."""


def _welded(vertices: Floats, faces: Integers, among: Integers, nearly: bool) -> Integers:
    """Return the faces, with those of the vertices `among` that lie at one place joined into one."""
    from scipy.spatial import KDTree

    if nearly:
        near = min(_SAME * np.abs(vertices).max(), 1e-4 * np.ptp(vertices, axis=0).max())
        pairs = KDTree(vertices[among]).query_pairs(near, output_type="ndarray")
        labels = components(among.size, pairs[:, 0], pairs[:, 1])[1]
    else:
        order = np.lexsort(vertices[among].T)
        labels = np.empty(among.size, np.int64)
        labels[order] = np.cumsum(np.append(False, np.diff(vertices[among[order]], axis=0).any(axis=1)))
    renamed = np.arange(len(vertices))
    renamed[among] = among[np.unique(labels, return_index=True)[1]][labels]
    return renamed[faces]


def _distinct(faces: Integers) -> tuple[Integers, Integers]:
    """Return the rows that name three vertices and are not there already, and the first row with each row's face."""
    ranked = np.sort(faces, axis=1)
    order = np.lexsort(ranked.T)
    new = np.append(True, np.diff(ranked[order], axis=0).any(axis=1))
    firsts = np.empty_like(order)
    firsts[order] = order[new][np.cumsum(new) - 1]
    return np.sort(order[new & np.diff(ranked[order], axis=1).all(axis=1)]), firsts


def _loose(vertices: Floats, faces: Integers, order: Integers, sharing: Integers) -> NDArray[np.bool_]:
    """Return the faces of no area that join nothing: each of their edges is open, or has two faces already."""
    empty = ~normals_of(vertices[faces]).any(axis=1)
    return empty & (np.bincount(order // 3, sharing == 2, len(faces)) == 0)


def mend(vertices: Floats, faces: Integers, closed: bool) -> Mended:
    """Return a mesh whose neighbouring faces point the same way. Only an open one may branch along an edge.

    Coordinates in an error are those of the file.
    """
    given, used = len(faces), np.count_nonzero(np.bincount(faces.ravel()))
    faces, polygons = recut(vertices, faces)
    faces, rows, originals = _joined(vertices, faces)
    edges, order, sharing = edges_of(faces)
    if closed and (faulty := (sharing > 2) & (sharing % 2 == 1)).any():
        raise ModelError(_CROWDED.format(spot(vertices[edges[order[np.argmax(faulty)]]].mean(axis=0))))
    # Faces that list their own corners, as in STL, are no fault.
    welded = (used - np.count_nonzero(np.bincount(faces.ravel()))) * (used < 3 * given)
    turned, parts = _wound(edges, order[sharing == 2], vertices[faces[:, 0]])
    turned ^= _are_backwards(vertices, _turned(faces, turned), parts, turned, closed)[parts]
    faces = _turned(faces, turned)
    done = {
        "repeated vertices were joined": welded,
        "empty or repeated faces were dropped": given - len(faces),
        f"faces were turned to face {'outwards' if closed else 'as the others do'}": turned.sum(),
    }
    if closed and (sharing != 2).any():
        done["edges at which two bodies meet were parted"] = round(float((1 / sharing[sharing > 2]).sum()))
        before = len(faces)
        vertices, faces, rows, holes = _filled(vertices, faces, rows)
        area = np.linalg.norm(normals_of(vertices[faces]), axis=1)
        done[f"holes were filled, which adds {area[before:].sum() / area[:before].sum():.2%} to the area"] = holes
        _check_paired(vertices, faces)
        vertices, faces, sources = separated(vertices, faces)
        rows = rows[sources]
    edges, beyond = folded_edges(vertices, faces)
    done["polygons that are not convex were cut up anew"] = polygons + _swap(vertices, faces, edges, beyond)
    words = [f"{count:,} {what}" for what, count in done.items() if count > 0]
    return Mended(vertices, faces, rows, words, originals)


def _joined(vertices: Floats, faces: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the faces without repeated vertices or faces, the rows that they came from, and the `originals`.

    Only vertices on an open edge are welded. Others may lie at one place by chance, on two folds that touch.
    """
    rows, originals = np.arange(len(faces)), np.arange(len(faces))
    for stage in ("same", "near", "loose", "done"):
        kept, firsts = _distinct(faces)
        if not kept.size:
            raise ModelError("none of its faces has an area")
        originals[rows] = rows[firsts]
        originals = originals[originals]
        faces, rows = faces[kept], rows[kept]
        edges, order, sharing = edges_of(faces)
        if stage == "done" or (sharing == 2).all():
            break
        if stage == "loose":
            faces = np.where(_loose(vertices, faces, order, sharing)[:, None], 0, faces)
        elif (sharing == 1).any():
            faces = _welded(vertices, faces, np.unique(edges[order[sharing == 1]]), stage == "near")
    return faces, rows, originals


def _turned(faces: Integers, chosen: NDArray[np.bool_]) -> Integers:
    return np.where(chosen[:, None], faces[:, ::-1], faces)


def _wound(edges: Integers, paired: Integers, places: Floats) -> tuple[NDArray[np.bool_], Integers]:
    """Return the faces to turn over, so that neighbours run along their shared edge in opposite directions.

    The second value numbers the separate surface that each face belongs to.
    """
    (first, second), count = paired.reshape(-1, 2).T, len(places)
    clash = edges[first, 0] == edges[second, 0]
    a = first // 3
    b = second // 3
    sheets = components(2 * count, np.append(a, a + count), np.append(b + count * clash, b + count * ~clash))[1]
    if (one_sided := sheets[:count] == sheets[count:]).any():
        raise ModelError(f"the surface at {spot(places[np.argmax(one_sided)])} has only one side; remesh it")
    return sheets[:count] > sheets[count:], np.unique(np.minimum(*sheets.reshape(2, -1)), return_inverse=True)[1]


def _are_backwards(
    vertices: Floats, faces: Integers, parts: Integers, turned: NDArray[np.bool_], closed: bool
) -> NDArray[np.bool_]:
    """Return the separate surfaces that face the wrong way. An open one should face as most of its faces were given.

    A closed one should face outwards, unless it lies within an odd number of others and so bounds a cavity.
    """
    not_as_given = np.bincount(parts, turned) > np.bincount(parts) / 2
    if not closed:
        return not_as_given
    corners = vertices[faces]
    own = corners - corners[np.unique(parts, return_index=True)[1], 0][parts, None]
    volumes = np.bincount(parts, np.einsum("fx,fx->f", own[:, 0], normals := normals_of(own)))
    if volumes.size == 1:
        return volumes < 0
    sizes = np.bincount(parts)
    ranks = np.cumsum(sizes)[:, None] - 1 - sizes[:, None] * np.arange(_PROBES) // _PROBES
    probed = np.argsort(parts, kind="stable")[ranks.ravel()]
    # Each probe lies just within its own surface, so that one in a face which two surfaces share has a side.
    depths = _WITHIN * np.cbrt(volumes[parts[probed]]) / (np.linalg.norm(normals[probed], axis=1) + 1e-300)
    starts = [0.31, 0.33, 0.36] @ corners[probed] - depths[:, None] * normals[probed]
    probes, around = Tree.around(corners).around_points(starts, parts)
    (inner, around), held = np.unique([probes // _PROBES, around], axis=1, return_counts=True)
    is_within = (held == _PROBES) & (np.abs(volumes[around]) > (1 + _WITHIN) * np.abs(volumes[inner]))
    backwards = (volumes < 0) ^ (np.bincount(inner, is_within, volumes.size) % 2 == 1)
    # A scrap that lies loose in a hole encloses nothing. It is turned if the largest surface is.
    is_scrap = np.abs(volumes) <= 1e-9 * np.bincount(parts, np.linalg.norm(normals, axis=1)) ** 1.5
    return np.where(is_scrap, not_as_given ^ (backwards ^ not_as_given)[sizes.argmax()], backwards)


def _filled(vertices: Floats, faces: Integers, rows: Integers) -> tuple[Floats, Integers, Integers, int]:
    """Return the mesh with a fan over each hole, the rows that the faces came from, and the number of holes.

    The missing surface might as well have been a hemisphere, so the volume is uncertain by that much.
    """
    edges, order, sharing = edges_of(faces)
    if not (rim := order[sharing == 1]).size:
        return vertices, faces, rows, 0
    starts, ends = edges[rim].T
    holes = np.unique(components(len(vertices), starts, ends)[1][starts], return_inverse=True)[1]
    middles = np.column_stack([np.bincount(holes, x) for x in vertices[starts].T]) / np.bincount(holes)[:, None]
    fans = np.column_stack([ends, starts, len(vertices) + holes])
    vertices, faces = np.vstack([vertices, middles]), np.vstack([faces, fans])
    areas = np.bincount(holes, np.linalg.norm(normals_of(vertices[fans]), axis=1))
    corners = vertices[faces] - middles[0]
    volume = np.einsum("fx,fx->", corners[:, 0], normals_of(corners)) / 3
    if not 2 / 3 * (areas**1.5).sum() / math.sqrt(math.pi) <= MOST_REPAIRED * volume:
        place = spot(vertices[edges[rim[np.argmax(holes == areas.argmax())]]].mean(axis=0))
        raise ModelError(
            f"it has a hole, with an open edge at {place}, which is too large to be filled without a guess at the "
            "shape; fill it yourself, or for an obstacle say open = true"
        )
    return vertices, faces, np.append(rows, rows[rim // 3]), len(middles)


def _check_paired(vertices: Floats, faces: Integers) -> None:
    """Refuse an edge along which more faces run one way than the other, since it has no inside and outside."""
    edges, order, _ = edges_of(faces)
    firsts = np.flatnonzero(np.diff(np.sort(edges[order], axis=1), axis=0, prepend=-1).any(axis=1))
    if (surplus := np.add.reduceat(np.sign(np.subtract(*edges[order].T)), firsts)).any():
        raise ModelError(_CROWDED.format(spot(vertices[edges[order[firsts[np.argmax(surplus != 0)]]]].mean(axis=0))))


def folded_edges(vertices: Floats, faces: Integers, cosine: float = _FOLDED) -> tuple[Integers, Integers]:
    """Return the edges at which two faces lie on each other, and the `twins` of all edges."""
    normals, beyond = normals_of(vertices[faces]), twins(faces)
    areas = np.linalg.norm(normals, axis=1)
    edges = np.flatnonzero(beyond > np.arange(faces.size))
    f, g = edges // 3, beyond[edges] // 3
    return edges[np.einsum("fx,fx->f", normals[f], normals[g]) < cosine * areas[f] * areas[g]], beyond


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
