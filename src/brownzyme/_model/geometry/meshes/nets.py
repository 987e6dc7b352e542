"""Surface nets: the boundaries between the labels of an image, as faces that know the label on each side.

The method is that of Gibson (1998), for several labels as in Frisken (2022). Each boundary between two voxels is one
face, which is a quadrilateral in three dimensions and a segment in two. Neighbouring labels share their faces, so
smoothing opens no gap between them. Coordinates are in voxels, and the first voxel's corner is the origin.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.meshes.topology import edges_of
from brownzyme._model.geometry.shapes import Floats, Integers

_ROUNDS, _FINAL_ROUNDS = 10, 12  # of smoothing and then restoring the volume, and of only restoring it
_AVERAGES = 3  # over neighbouring vertices, in each round
_SPREADS, _MOST_SPREADS = 8, 64
"""The lost volume is averaged over neighbouring faces so many times, which restores it within about two voxels of where
it was lost. Voxels that are n times as deep as wide have wider steps, and need n times as many."""
_REACH = 0.49  # voxels along each axis. Two vertices therefore never meet


@dataclass(frozen=True)
class Net:
    points: Floats
    faces: Integers
    """The vertices of each face. Its normal points from the higher label to the lower."""
    behind: Integers
    ahead: Integers
    """The higher and the lower label. Beyond the image's sides x-, x+, y- and so on lie the labels -1, -2, -3, ..."""

    @classmethod
    def of(cls, labels: NDArray[np.integer]) -> "Net":
        """Return the faces of the voxels of an array that is indexed by x, y and z. The label 0 is empty space."""
        lattice = np.add(labels.shape, 1)
        strides = np.append(np.cumprod(lattice[:0:-1])[::-1], 1)
        found = []
        for axis in range(labels.ndim):
            widths = [(int(other == axis),) * 2 for other in range(labels.ndim)]
            padded = np.pad(labels.astype(np.int16), widths, constant_values=(-1 - 2 * axis, -2 - 2 * axis))
            lower, upper = (padded[(slice(None),) * axis + (part,)] for part in (slice(-1), slice(1, None)))
            at = np.nonzero((lower != upper) & ((lower > 0) | (upper > 0)))
            u, v = strides[(axis + 1) % labels.ndim], strides[(axis + 2) % labels.ndim]
            around = [0, u, u + v, v] if labels.ndim == 3 else [u * axis, u * (1 - axis)]
            corners = (strides @ at)[:, None] + around
            corners = np.where((lower[at] > upper[at])[:, None], corners, corners[:, ::-1])
            found.append((corners, np.maximum(lower[at], upper[at]), np.minimum(lower[at], upper[at])))
        corners, behind, ahead = map(np.concatenate, zip(*found, strict=True))
        used, faces = np.unique(corners, return_inverse=True)
        points = np.column_stack(np.unravel_index(used, lattice)).astype(float)
        return cls(points, faces.reshape(corners.shape), behind.astype(np.int64), ahead.astype(np.int64))

    @property
    def patches(self) -> Integers:
        """Return for each face a number that it shares with all faces between the same two labels."""
        return np.unique(self.behind * (self.behind.max() + 7) + self.ahead, return_inverse=True)[1]

    @property
    def normals(self) -> Floats:
        """Return the normals of the faces, each as long as its face's area."""
        return _normals(_spans(self.points, self.faces.T))

    def smoothed(self, voxel: Sequence[float]) -> "Net":
        """Return the net without the steps of the voxels, whose faces have 1.5 times the area of a sphere.

        Averaging alone would shrink each body, and erase thin ones. So the volume that the faces have swept is put back
        near where it was lost. Each vertex stays within half a voxel of its place, and on the side of the image.
        """
        reach = np.full(self.points.shape, _REACH, np.float32)
        on_side = self.ahead < 0
        reach[self.faces[on_side], (-1 - self.ahead[on_side, None]) // 2] = 0
        lattice, moves = self.points.astype(np.float32), np.zeros_like(reach)
        averaging, volumes = self._averaging(), _Volumes(self)
        spreads = min(round(_SPREADS * max(voxel) / min(voxel)), _MOST_SPREADS)
        bends = averaging @ lattice - lattice
        for number in range(_ROUNDS + _FINAL_ROUNDS):
            for _ in range(_AVERAGES if number < _ROUNDS else 0):
                moves = np.clip((moves + averaging @ moves + bends) / 2, -reach, reach)
            moves = np.clip(moves + volumes.restoring(moves, spreads), -reach, reach)
        return replace(self, points=self.points + moves)

    def _averaging(self) -> Any:
        """Return the matrix that takes the mean of each vertex's neighbours.

        A vertex on a line along which three labels meet has only its neighbours on that line. One at which a membrane
        ends on the side of the image has only its neighbours in that membrane, so a flat membrane stays flat.
        """
        from scipy.sparse import coo_array

        count, pairs = len(self.points), self.faces
        is_line, is_inner = np.zeros(len(pairs), bool), self.ahead >= 0
        if self.faces.shape[1] == 4:
            edges, order, sharing = edges_of(self.faces)
            pairs, patches = np.sort(edges[order], axis=1), self.patches[order // 4]
            firsts = np.flatnonzero(np.diff(pairs, axis=0, prepend=-1).any(axis=1))
            is_line = (sharing[firsts] != 2) | (patches[firsts] != patches[firsts + 1])
            pairs, is_inner = pairs[firsts], np.logical_or.reduceat(is_inner[order // 4], firsts)
        own, other, is_line = np.append(*pairs.T), np.append(*pairs.T[::-1]), np.tile(is_line, 2)
        kept = np.tile(is_inner, 2)
        kept |= (np.bincount(own, kept, count) == 0)[own]
        kept &= is_line | (np.bincount(own, is_line & kept, count) < 2)[own]
        weights = 1 / np.bincount(own, kept, count)[own[kept]]
        return coo_array((weights.astype(np.float32), (own[kept], other[kept])), (count, count)).tocsr()

    def triangles(self) -> Integers:
        """Return two triangles for each face in turn, which is cut along its shorter diagonal."""
        a, b, c, d = (self.points[corner] for corner in self.faces.T)
        turned = ((a - c) ** 2).sum(axis=1) > ((b - d) ** 2).sum(axis=1)
        return np.where(turned[:, None], np.roll(self.faces, 1, axis=1), self.faces)[:, [0, 1, 2, 0, 2, 3]].reshape(
            -1, 3
        )


class _Volumes:
    """Keeps account of the volume that each face of a net has swept since it was the face of a voxel."""

    def __init__(self, net: Net) -> None:
        from scipy.sparse import csr_array

        def averaging(columns: Integers) -> Any:
            size = columns.shape[1]
            weights = np.full(columns.size, 1 / size, np.float32)
            return csr_array((weights, columns.ravel(), np.arange(0, columns.size + 1, size)))

        self.corners = np.ascontiguousarray(net.faces.T)
        self.over_corners = averaging(net.faces)
        # Volume is passed between the faces of one patch, through the vertices that they share.
        joints = np.unique(net.patches[:, None] * len(net.points) + net.faces, return_inverse=True)[1]
        self.over_joints = averaging(joints.reshape(net.faces.shape))
        self.spans = _spans(net.points.astype(np.float32), self.corners)

    def restoring(self, moves: NDArray, spreads: int) -> NDArray:
        """Return further moves of the vertices that put back the volume which the `moves` have swept."""
        change = _spans(moves, self.corners)
        start, middle, end = (_normals(self.spans + share * change) for share in (0.0, 0.5, 1.0))
        swept = np.einsum("fx,fx->f", self.over_corners @ moves, start + 4 * middle + end) / 6  # by Simpson's rule
        if len(change) == 2:
            # The two triangles of a twisted face lie higher or lower than the smooth surface through its corners.
            first, second = np.square(self.spans + change).sum(axis=2)
            between = moves[self.corners[0]] - moves[self.corners[1]] + (change[0] - change[1]) / 2
            swept += np.where(first > second, -1, 1) * np.einsum("fx,fx->f", between, end) / 6
        areas = np.sqrt(np.einsum("fx,fx->f", end, end)) + np.float32(1e-6)
        depths, around_joints = swept / areas, self.over_joints.T @ areas
        for _ in range(spreads):
            depths = self.over_joints @ (self.over_joints.T @ (depths * areas) / around_joints)
        return np.asarray(-(self.over_corners.T @ (depths[:, None] * end)) / (self.over_corners.T @ areas)[:, None])


def _spans(points: NDArray, corners: Integers) -> NDArray:
    """Return each face's two diagonals, or in a sheet the segment itself. `corners` has a row for each corner."""
    half = len(corners) // 2
    return np.asarray(points.take(corners[half:], axis=0) - points.take(corners[:half], axis=0))


def _normals(spans: NDArray) -> NDArray:
    return np.cross(*spans) / 2 if len(spans) == 2 else np.column_stack([spans[0, :, 1], -spans[0, :, 0]])
