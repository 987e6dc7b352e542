"""Joins panels into the shapes that we simulate: spheres, capsules, boxes and meshes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.mending import mend
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.shapes import Floats, Integers, Shape

_SAME = 1e-7  # of the largest coordinate
_FEW_RECTS = 60  # are cut at each other's edges, so that they meet corner to corner


@dataclass(eq=False)
class Body:
    shape: Shape
    """Its shape in the file's coordinates. A mesh's labels count its panels."""
    outward: dict[Panel, bool]
    """Whether each panel's front is outside."""
    faces: dict[Panel, int] = field(default_factory=dict)
    """The face of a box in which each panel lies: twice the axis, plus 1 for the upper side."""
    flush: bool = False
    """Whether the box around it completes it."""
    parent: "Body | None" = None

    @property
    def line(self) -> Line:
        return next(iter(self.outward)).line

    @property
    def name(self) -> str:
        return next(iter(self.outward)).surface

    @property
    def closed(self) -> bool:
        return not isinstance(self.shape, Mesh) or self.shape.closed

    @property
    def volume(self) -> float:
        shape = self.shape
        return (Shape(shape.centre, tuple(sorted(shape.half)[::-1]), shape.radius) if shape.radius else shape).volume

    def lies_in(self, other: "Body | None") -> bool:
        """Return whether it lies in another body, where None stands for all of space."""
        return other is None or self is other or (self.parent is not None and self.parent.lies_in(other))

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        return self.shape.distance(points) <= self.shape.tolerance


def assemble(panels: Sequence[Panel], frame: Floats | None, closed_only: bool = False) -> list[Body]:
    """Return the bodies that the panels form, or with `closed_only` the closed ones.

    `frame` has the corners of a box whose walls may complete a body.
    """
    bodies = [_ball(panel) for panel in panels if panel.shape == "sph"]
    left = [panel for panel in panels if panel.shape not in ("sph", "rect") and panel.area]
    for group in _touching([panel for panel in panels if panel.shape == "rect"]):
        bodies += [box] if (box := _box(group, frame)) else []
        left += [] if box else group
    if left and left[0].points.shape[1] == 2:
        if not closed_only:
            raise left[0].line.refusal(
                "in two dimensions, a surface must be a circle, a rectangle or a line across one"
            )
        left = []
    for group in _joined(left):
        _check_count(bodies, group[0])
        with suppress(Refusal if closed_only else ()):  # type: ignore[arg-type]
            bodies.append(_rounded(group) or _mesh(group))
    if bodies:
        _check_count(bodies[1:], next(iter(bodies[-1].outward)))
    return [body for body in bodies if body.closed or not closed_only]


def _check_count(bodies: list[Body], panel: Panel) -> None:
    if len(bodies) >= limits.REGIONS:
        raise panel.line.refusal(f"there are more separate surfaces than the limit of {limits.REGIONS}")


def nest(bodies: list[Body]) -> list[Body]:
    """Return the bodies from the largest to the smallest, each with its parent set."""
    bodies = sorted(bodies, key=lambda body: -body.volume)
    for outer, inner in combinations(bodies, 2):
        if outer.closed and outer.shape.holds(inner.shape):
            inner.parent = outer
        elif outer.closed and outer.shape.overlaps(inner.shape):
            raise inner.line.refusal(f"it crosses the surface of {outer.line.place}, which is not supported")
    return bodies


def _ball(panel: Panel) -> Body:
    centre = tuple(panel.points[0].tolist())
    return Body(Shape(centre, (0.0,) * len(centre), abs(panel.radius)), {panel: panel.radius > 0})


def _near(panels: Sequence[Panel]) -> float:
    return _SAME * max(float(np.abs(panel.points).max()) + abs(panel.radius) for panel in panels)


def _components(count: int, pairs: Integers) -> Integers:
    from scipy.sparse import coo_array, csgraph

    return csgraph.connected_components(coo_array((np.ones(len(pairs), bool), pairs.T), (count, count)), False)[1]


def _grouped(panels: Sequence[Panel], pairs: Integers) -> Iterator[list[Panel]]:
    groups: dict[int, list[Panel]] = {}
    for panel, label in zip(panels, _components(len(panels), pairs).tolist(), strict=True):
        groups.setdefault(label, []).append(panel)
    return iter(groups.values())


def _touching(rects: Sequence[Panel]) -> Iterator[list[Panel]]:
    if not rects:
        return iter(())
    low, high = np.array([panel.bounds for panel in rects]).transpose(1, 0, 2)
    near = _near(rects)
    touched = (
        np.flatnonzero(((low <= b + near) & (high >= a - near)).all(axis=1)) for a, b in zip(low, high, strict=True)
    )
    return _grouped(rects, np.array([(row, other) for row, others in enumerate(touched) for other in others]))


def face_of(panel: Panel, box: Floats) -> int | None:
    """Return the face of a box in which some of a rect lies, or None."""
    near = _SAME * np.abs(box).max()
    extents = np.diff(np.clip(panel.bounds, *box), axis=0)[0]
    if panel.shape != "rect" or (extents > near).sum() < extents.size - 1:
        return None
    sides = np.flatnonzero(np.abs(box[:, panel.axis] - panel.points[0, panel.axis]) <= near)
    return 2 * panel.axis + int(sides[0]) if sides.size else None


def covers(rects: Sequence[Panel], patch: Floats, axis: int) -> bool:
    """Return whether the rects leave none of a patch of their plane bare."""
    corners = np.delete(np.clip([patch, *(panel.bounds for panel in rects)], *patch), axis, axis=2)
    corners = np.round(corners / (_SAME * np.abs(patch).max()))
    cuts = [np.unique(corners[..., along], return_inverse=True)[1].reshape(-1, 2) for along in range(corners.shape[2])]
    covered = np.zeros([cut.max() for cut in cuts], bool)
    for row in range(1, len(corners)):
        covered[tuple(slice(*cut[row]) for cut in cuts)] = True
    return bool(covered.all())


def _walled(rects: Sequence[Panel], box: Floats, frame: Floats | None) -> Body | None:
    """Return the box with those of the rects that lie in its faces, if they close it."""
    faces = {panel: face for panel in rects if (face := face_of(panel, box)) is not None}
    near = _near(rects)
    if not faces or (box[1] - box[0]).min() <= near:
        return None
    bare = [
        (side, axis)
        for axis, side in product(range(box.shape[1]), (0, 1))
        if not covers([panel for panel in faces if faces[panel] == 2 * axis + side], box, axis)
    ]
    if any(frame is None or abs(frame[end] - box[end]) > near for end in bare):
        return None
    outward = {panel: (panel.facing > 0) == (face % 2 == 1) for panel, face in faces.items()}
    return Body(Shape.box(*box), outward, faces, bool(bare))


def _around(panels: Sequence[Panel]) -> Floats:
    corners = np.concatenate([panel.bounds for panel in panels])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _box(rects: list[Panel], frame: Floats | None) -> Body | None:
    """Return the box that the rects close, or None. A plane across the frame ends the box that lies below it."""
    box = _around(rects)
    if frame is not None and (box[0] < frame[1]).all() and (box[1] > frame[0]).all():
        box = np.clip(box, *frame)
        box[0] = np.where(box[1] - box[0] > _near(rects), box[0], frame[0])
    body = _walled(rects, box, frame)
    return body if body and len(body.faces) == len(rects) else None


def container(panels: Sequence[Panel], boundaries: Floats) -> Body | None:
    """Return the largest box that rects close. Others may end on its walls, or stick out of them."""
    rects = [panel for panel in panels if panel.shape == "rect"]
    groups = [[panel for panel in rects if panel.surface == name] for name in {panel.surface: 0 for panel in rects}]
    boxes = [_around(rects), boundaries, *map(_around, groups)] if rects else []
    found = (_walled(rects, box, None) for box in sorted(boxes, key=lambda box: -np.prod(box[1] - box[0])))
    return next(filter(None, found), None)


def _welded(panels: Sequence[Panel]) -> tuple[Floats, Integers, Integers]:
    """Return the vertices and the triangles of the panels, and the panel of each triangle."""
    from scipy.spatial import KDTree

    rects = [panel.bounds for panel in panels if panel.shape == "rect"]
    cuts = np.concatenate(rects) if 0 < len(rects) <= _FEW_RECTS else None
    pieces = [panel.tiles(cuts) if cuts is not None and panel.shape == "rect" else panel.pieces for panel in panels]
    if sum(map(len, pieces)) > limits.TRIANGLES:
        raise panels[0].line.refusal(f"the panels make more triangles than the limit of {limits.TRIANGLES:,}")
    points, rows = np.unique(np.concatenate(pieces).reshape(-1, 3), axis=0, return_inverse=True)
    same = _components(len(points), KDTree(points).query_pairs(_near(panels), output_type="ndarray"))
    owners = np.repeat(np.arange(len(panels)), [len(own) for own in pieces])
    return points[np.unique(same, return_index=True)[1]], same[rows].reshape(-1, 3), owners


def joints(panels: Sequence[Panel]) -> Integers:
    """Return the pairs of panels that share an edge."""
    _, faces, owners = _welded(panels)
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    order = np.lexsort(edges.T)
    shared = np.flatnonzero(~np.diff(edges[order], axis=0).any(axis=1))
    pairs = np.column_stack([owners[order[shared] // 3], owners[order[shared + 1] // 3]])
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _joined(panels: Sequence[Panel]) -> Iterator[list[Panel]]:
    return _grouped(panels, joints(panels)) if panels else iter(())


def _rounded(panels: list[Panel]) -> Body | None:
    """Return the sphere or the capsule of two hemis that face each other, perhaps with a cyl between them, or None."""
    caps = [panel for panel in panels if panel.shape == "hemi"]
    if len(caps) != 2 or [panel.shape for panel in panels if panel not in caps] not in ([], ["cyl"]):
        return None
    (first, second), near = caps, _near(panels)
    assert first.direction is not None and second.direction is not None
    along = second.points[0] - first.points[0]
    if first.direction @ second.direction > 0 or first.direction @ along < -near or (np.abs(along) > near).sum() > 1:
        return None
    centre = first.points[0] + along / 2
    half = np.where(np.abs(along) > near, np.abs(along) / 2, 0.0)
    shape = Shape(tuple(centre.tolist()), tuple(half.tolist()), abs(first.radius))
    return Body(shape, {panel: panel.radius > 0 for panel in panels})


def as_mesh(body: Body) -> Body:
    return _mesh(list(body.outward))


def _mesh(panels: list[Panel]) -> Body:
    vertices, given, owners = _welded(panels)
    edges = np.sort(np.stack([given, np.roll(given, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    closed = not (np.unique(edges, axis=0, return_counts=True)[1] == 1).any()
    try:
        mended, faces, rows, _ = mend(vertices, given.copy(), closed)
    except ModelError as error:
        raise panels[0].line.refusal(f"the panels of {quote(panels[0].surface)} make no mesh: {error}") from None
    kept = np.einsum("fx,fx->f", normals_of(mended[faces]), normals_of(vertices[given[rows]]))
    outward = np.bincount(owners[rows], kept, len(panels)) >= 0
    mesh = Mesh.of(panels[0].surface, Triangles(mended, faces, owners[rows], {}), closed)
    return Body(mesh, dict(zip(panels, outward.tolist(), strict=True)))
