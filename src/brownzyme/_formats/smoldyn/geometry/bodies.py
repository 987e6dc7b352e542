"""Joins panels into the shapes that we simulate: spheres, capsules, boxes, polygons and meshes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, quote
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.welding import (
    SAME,
    edge_numbers,
    joined,
    loops_of,
    tolerance,
    touching,
    welded,
)
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.mending import mend
from brownzyme._model.geometry.meshes.mesh import Mesh, Triangles
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.polygons import normals_of
from brownzyme._model.geometry.meshes.repair import is_tangled
from brownzyme._model.geometry.shapes import Floats, Integers, Shape

_ALONG = 10_000  # points along the lines of an open body, which show the bodies that it passes through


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
    passed: list["Body"] = field(default_factory=list)
    """The closed bodies that an open one may run into."""
    is_back: bool = False
    """Whether it is the copy of an open body that stands for its other side."""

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

    @property
    def cells(self) -> list["Body | None"]:
        """Return the bodies that an open one may stand in directly."""
        return [self.parent, *self.passed]

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        return self.shape.distance(points) <= self.shape.tolerance


def assemble(panels: Sequence[Panel], frame: Floats | None, closed_only: bool = False) -> list[Body]:
    """Return the bodies that the panels form, or with `closed_only` the closed ones.

    `frame` has the corners of a box whose walls may complete a body.
    """
    groups: list[Body | list[Panel]] = [ball(panel) for panel in panels if panel.shape == "sph"]
    left = []
    for panel in (panel for panel in panels if panel.shape not in ("sph", "rect") and panel.area):
        groups += [band] if (band := _band(panel, frame)) else []
        left += [] if band else [panel]
    for rects in touching([panel for panel in panels if panel.shape == "rect"]):
        groups += [box] if (box := _box(rects, frame)) else []
        left += [] if box else rects
    bodies = []
    for group in _gathered([*groups, *joined(left)]):
        with suppress(Refusal if closed_only else ()):  # type: ignore[arg-type]
            bodies.append(group if isinstance(group, Body) else _rounded(group) or faceted(group))
        if len(bodies) > limits.REGIONS:
            raise bodies[-1].line.refusal(f"there are more separate surfaces than the limit of {limits.REGIONS}")
    return [body for body in bodies if body.closed or not closed_only]


def _gathered(groups: list[Body | list[Panel]]) -> list[Body | list[Panel]]:
    """Join the bodies of each surface into one, if there are more than the regions that a model may have.

    The open lines of one surface are always joined, since one mesh is faster than several.
    """
    found: dict[object, list[Body | list[Panel]]] = {}
    for number, group in enumerate(groups):
        first = next(iter(group.outward)) if isinstance(group, Body) else group[0]
        is_open = not (isinstance(group, Body) or _is_closed(welded(group)[1]))
        is_joined = len(groups) > limits.REGIONS or (is_open and first.points.shape[1] == 2)
        found.setdefault((first.surface, is_open) if is_joined else number, []).append(group)
    return [
        own[0] if len(own) == 1 else [p for one in own for p in (one.outward if isinstance(one, Body) else one)]
        for own in found.values()
    ]


def crosses(outer: Body, inner: Body) -> bool:
    """Return whether two closed bodies overlap, although the larger does not hold the smaller."""
    return outer.closed and inner.closed and not outer.shape.holds(inner.shape) and outer.shape.overlaps(inner.shape)


def nest(bodies: list[Body]) -> list[Body]:
    """Return the bodies from the largest to the smallest, each with the bodies around it.

    Of two that cross, the smaller becomes an open mesh, which may cross anything.
    """
    closed, opened = list[Body](), [body for body in bodies if not body.closed]
    for body in sorted((body for body in bodies if body.closed), key=lambda body: -body.volume):
        if any(crosses(outer, body) for outer in closed):
            opened.append(faceted(list(body.outward), may_close=False))
        else:
            closed.append(body)
    for outer, inner in combinations(closed, 2):
        inner.parent = outer if outer.shape.holds(inner.shape) else inner.parent
    for body, outer in product(opened, closed):
        is_held, is_met = _meeting(outer, body)
        body.parent = outer if is_held else body.parent
        body.passed += [outer] * (is_met and not is_held)
    return closed + opened


def _meeting(outer: Body, body: Body) -> tuple[bool, bool]:
    """Return whether a closed body holds an open one, and whether it may hold a part of it."""
    if outer.shape.dimension == 3:
        return outer.shape.holds(body.shape), outer.shape.overlaps(body.shape)
    assert isinstance(body.shape, Mesh)
    points = np.vstack([body.shape.hull, body.shape.spread(_ALONG)[0]])[:, :2]
    distances, spacing = outer.shape.distance(points), sum(panel.area for panel in body.outward) / _ALONG
    return bool(distances.max() <= outer.shape.tolerance), bool(distances.min() <= 2 * spacing)


def ball(panel: Panel) -> Body:
    centre = tuple(panel.points[0].tolist())
    return Body(Shape(centre, (0.0,) * len(centre), abs(panel.radius)), {panel: panel.radius > 0})


def _band(panel: Panel, frame: Floats | None) -> Body | None:
    """Return the box between the two lines of a cyl in two dimensions, if they run straight across the frame."""
    if frame is None or panel.shape != "cyl" or frame.shape[1] != 2 or not (np.ptp(panel.points, axis=0) == 0).any():
        return None
    axis = int(np.ptp(panel.points, axis=0).argmax())
    is_within = frame[0, 1 - axis] < panel.bounds[0, 1 - axis] and panel.bounds[1, 1 - axis] < frame[1, 1 - axis]
    if is_within and (panel.bounds[:, axis] == frame[:, axis]).all():
        return Body(Shape.box(*panel.bounds), {panel: panel.radius > 0}, flush=True)
    return None


def face_of(panel: Panel, box: Floats) -> int | None:
    """Return the face of a box in which some of a rect lies, or None."""
    near = SAME * np.abs(box).max()
    extents = np.diff(np.clip(panel.bounds, *box), axis=0)[0]
    if panel.shape != "rect" or (extents > near).sum() < extents.size - 1:
        return None
    sides = np.flatnonzero(np.abs(box[:, panel.axis] - panel.points[0, panel.axis]) <= near)
    return 2 * panel.axis + int(sides[0]) if sides.size else None


def covers(rects: Sequence[Panel], patch: Floats, axis: int) -> bool:
    """Return whether the rects leave none of a patch of their plane bare."""
    corners = np.delete(np.clip([patch, *(panel.bounds for panel in rects)], *patch), axis, axis=2)
    corners = np.round(corners / (SAME * np.abs(patch).max()))
    cuts = [np.unique(corners[..., along], return_inverse=True)[1].reshape(-1, 2) for along in range(corners.shape[2])]
    covered = np.zeros([cut.max() for cut in cuts], bool)
    for row in range(1, len(corners)):
        covered[tuple(slice(*cut[row]) for cut in cuts)] = True
    return bool(covered.all())


def _walled(rects: Sequence[Panel], box: Floats, frame: Floats | None) -> Body | None:
    """Return the box with those of the rects that lie in its faces, if they close it."""
    faces = {panel: face for panel in rects if (face := face_of(panel, box)) is not None}
    near = tolerance(rects)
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
        box[0] = np.where(box[1] - box[0] > tolerance(rects), box[0], frame[0])
    body = _walled(rects, box, frame)
    return body if body and len(body.faces) == len(rects) else None


def container(panels: Sequence[Panel], boundaries: Floats) -> Body | None:
    """Return the largest box that rects close. Others may end on its walls, or stick out of them."""
    rects = [panel for panel in panels if panel.shape == "rect"]
    groups = [[panel for panel in rects if panel.surface == name] for name in {panel.surface: 0 for panel in rects}]
    boxes = [_around(rects), boundaries, *map(_around, groups)] if rects else []
    found = (_walled(rects, box, None) for box in sorted(boxes, key=lambda box: -np.prod(box[1] - box[0])))
    return next(filter(None, found), None)


def _rounded(panels: list[Panel]) -> Body | None:
    """Return the sphere or the capsule of two hemis that face each other, perhaps with a cyl between them, or None."""
    caps = [panel for panel in panels if panel.shape == "hemi"]
    if (
        len(caps) != 2
        or caps[0].points.shape[1] == 2
        or [panel.shape for panel in panels if panel not in caps] not in ([], ["cyl"])
    ):
        return None
    (first, second), near = caps, tolerance(panels)
    assert first.direction is not None and second.direction is not None
    along = second.points[0] - first.points[0]
    if first.direction @ second.direction > 0 or first.direction @ along < -near or (np.abs(along) > near).sum() > 1:
        return None
    centre = first.points[0] + along / 2
    half = np.where(np.abs(along) > near, np.abs(along) / 2, 0.0)
    shape = Shape(tuple(centre.tolist()), tuple(half.tolist()), abs(first.radius))
    return Body(shape, {panel: panel.radius > 0 for panel in panels})


def _is_closed(faces: Integers) -> bool:
    return bool((np.bincount(edge_numbers(faces).ravel()) == 2).all())


def faceted(panels: list[Panel], may_close: bool = True) -> Body:
    """Return the flat pieces of some panels as one body, which is open if it ends, branches or crosses itself."""
    vertices, given, owners = welded(panels)
    closed, name = may_close and _is_closed(given), panels[0].surface
    if vertices.shape[1] == 2 and closed:
        outline = Outline.through(name, *(vertices[loop] for loop in loops_of(given)))
        if not is_tangled(outline):
            starts, ends = np.array([panel.pieces[0] for panel in panels]).transpose(1, 0, 2)
            in_front = (starts + ends) / 2 + 1e-4 * (ends - starts)[:, ::-1] * [1, -1]
            return Body(outline, dict(zip(panels, (outline.distance(in_front) > 0).tolist(), strict=True)))
    if vertices.shape[1] == 2:
        vertices, given, owners, closed = *_standing(vertices, given), np.repeat(owners, 2), False
    try:
        mended, faces, rows, *_ = mend(vertices, given.copy(), closed)
    except ModelError as error:
        raise panels[0].line.refusal(f"the panels of {quote(name)} make no mesh: {error}") from None
    kept = np.einsum("fx,fx->f", normals_of(mended[faces]), normals_of(vertices[given[rows]]))
    outward = np.bincount(owners[rows], kept, len(panels)) >= 0
    mesh = Mesh.of(name, Triangles(mended, faces, owners[rows], {}), closed)
    if closed and mesh.parts.any() and is_tangled(mesh):
        return faceted(panels, may_close=False)
    return Body(mesh, dict(zip(panels, outward.tolist(), strict=True)))


def _standing(points: Floats, segments: Integers) -> tuple[Floats, Integers]:
    """Return a wall of two triangles on each segment. It is as high as the lines are long, until a slice scales it."""
    vertices = np.vstack([np.insert(points, 2, height, axis=1) for height in (0.0, np.ptp(points, axis=0).max())])
    (first, second), count = segments.T, len(points)
    return vertices, np.column_stack([first, second, second + count, first, second + count, first + count]).reshape(
        -1, 3
    )
