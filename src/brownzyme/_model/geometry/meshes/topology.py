"""How the faces of a mesh join each other. Edge k of face f has the number 3 f + k, and starts at corner k."""

import numpy as np

from brownzyme._model.geometry.shapes import Floats, Integers


def edges_of(faces: Integers) -> tuple[Integers, Integers, Integers]:
    """Return each face's edges in turn, an order that groups those with the same ends, and the groups' sizes."""
    edges = np.stack([faces, np.roll(faces, -1, axis=1)], -1).reshape(-1, 2)
    keys = np.minimum(*edges.T) * (int(faces.max()) + 1) + np.maximum(*edges.T)
    order = np.argsort(keys)
    sizes = np.diff(np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1)))
    return edges, order, np.repeat(sizes, sizes)


def twins(faces: Integers) -> Integers:
    """Return for each edge the same edge in the face beyond it, or -1."""
    _, order, sharing = edges_of(faces)
    found = np.full(faces.size, -1)
    first, second = order[sharing == 2].reshape(-1, 2).T
    found[first], found[second] = second, first
    return found


def around_edges(faces: Integers) -> Integers:
    """Return for each edge the same edge in the next of all the faces that share it. At a rim, that is itself."""
    edges, order, sharing = edges_of(faces)
    ranks = np.arange(order.size)
    is_first = np.diff(np.sort(edges[order], axis=1), axis=0, prepend=-1).any(axis=1)
    firsts = np.maximum.accumulate(ranks * is_first)
    found = np.empty_like(order)
    found[order] = order[firsts + (ranks - firsts + 1) % sharing]
    return found


def components(count: int, first: Integers, second: Integers) -> tuple[int, Integers]:
    """Return the number of connected parts among `count` items that are linked in pairs, and the part of each item."""
    from scipy.sparse import coo_array, csgraph

    return csgraph.connected_components(coo_array((np.ones(first.size, bool), (first, second)), (count, count)), False)


def separated(vertices: Floats, faces: Integers) -> tuple[Floats, Integers, Integers]:
    """Return a closed surface in which bodies that meet along an edge are apart, so that each edge has two faces.

    The faces must point outwards. The third value has the row that each new face came from.
    """
    rows = np.arange(len(faces))
    while True:
        edges, order, sharing = edges_of(faces)
        if (sharing == 2).all():
            return vertices, faces, rows
        crowded = _paired_around_edges(vertices, faces, edges, order[sharing > 2])
        first, second = np.vstack([order[sharing == 2].reshape(-1, 2), crowded]).T
        # Corners that a chain of paired edges joins remain one vertex.
        count, renamed = components(faces.size, np.append(first, _next(first)), np.append(_next(second), second))
        copies = np.empty((count, 3))
        copies[renamed] = vertices[faces.ravel()]
        vertices, faces = copies, renamed.reshape(-1, 3).astype(np.int64)
        vertices, faces, added = _split_repeated(vertices, faces, crowded)
        rows = np.append(rows, rows[added])


def _next(edges: Integers) -> Integers:
    return edges - edges % 3 + (edges + 1) % 3


def _paired_around_edges(vertices: Floats, faces: Integers, edges: Integers, crowded: Integers) -> Integers:
    """Return the pairs among edges that several faces share. The two faces of a pair have the inside between them."""
    low, high = np.sort(edges[crowded], axis=1).T
    group = np.unique(low * len(vertices) + high, return_inverse=True)[1]
    axis = vertices[high] - vertices[low]
    axis /= np.linalg.norm(axis, axis=1, keepdims=True) + 1e-300
    across = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
    wing = vertices[faces.ravel()[_next(_next(crowded))]] - vertices[low]
    angle = np.arctan2((wing * np.cross(axis, across)).sum(axis=1), (wing * across).sum(axis=1))
    # A face that runs from the lower vertex to the higher has the inside at smaller angles.
    order, is_forward = np.lexsort((angle, group)), edges[crowded, 0] == low
    forward, backward = order[is_forward[order]], order[~is_forward[order]]
    sizes = np.bincount(group[forward])[group[forward]]
    starts = np.searchsorted(group[forward], group[forward])
    shifts = angle[forward[starts]] < angle[backward[starts]]
    partners = backward[starts + (np.arange(forward.size) - starts - shifts) % sizes]
    return np.column_stack([crowded[forward], crowded[partners]])


def _split_repeated(vertices: Floats, faces: Integers, pairs: Integers) -> tuple[Floats, Integers, Integers]:
    """Split each pair of edges at its middle if an earlier pair has the same ends. No face is split twice.

    Returns the vertices, the faces, and the rows that the added faces came from.
    """
    ends = np.column_stack([faces.ravel()[pairs[:, 0]], faces.ravel()[_next(pairs[:, 0])]])
    repeated = np.delete(np.arange(len(pairs)), np.unique(np.sort(ends, axis=1), axis=0, return_index=True)[1])
    claims = np.full(len(faces), len(pairs))
    np.minimum.at(claims, pairs[repeated] // 3, repeated[:, None])
    chosen = repeated[(claims[pairs[repeated] // 3] == repeated[:, None]).all(axis=1)]
    split, middles = pairs[chosen].ravel(), len(vertices) + np.repeat(np.arange(chosen.size), 2)
    faces, halves = faces.copy(), faces[split // 3]
    halves[np.arange(split.size), split % 3] = middles
    faces[split // 3, (split + 1) % 3] = middles
    return np.vstack([vertices, vertices[ends[chosen]].mean(axis=1)]), np.vstack([faces, halves]), split // 3
