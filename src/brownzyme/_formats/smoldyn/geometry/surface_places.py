"""The places of bound molecules, and of what happens to them: points, panels and the parts in a compartment."""

import math
from collections.abc import Collection, Set

import numpy as np

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.geometry.bodies import Body, covers
from brownzyme._formats.smoldyn.geometry.compartments import Part, contains
from brownzyme._formats.smoldyn.geometry.layout import Layout, Places, Table
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.steps import INSIDE, OUTSIDE, Site
from brownzyme._formats.smoldyn.syntax.config import Compartment, NeedsThickness, Where
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.shapes import Floats, Shape

_THIN = 1e-5  # of a body's width: half the width of a polygon that holds one of its panels
_LAYER = 1e-3  # of a body's width: the layer in which the bound molecules of a line stand


def onto(layout: Layout, site: Site, where: Where) -> Floats:
    """Return the point at which a statement puts bound molecules. Smoldyn moves it onto the panel."""
    assert where.box is not None
    shape, point, panel = site.body.shape, where.box[0], where.panels[0]
    if layout.config.is_sheet:
        raise NeedsThickness
    if isinstance(shape, Mesh):
        return shape.nearest(point[None])[1][0, : point.size]
    if panel.shape == "cyl" and shape.is_box:
        return min(panel.pieces.mean(axis=1), key=lambda middle: math.dist(middle, point))
    if not shape.radius:
        return np.clip(np.clip(point, *panel.bounds), shape.low, shape.high)
    core = np.clip(point, np.subtract(shape.centre, shape.half), np.add(shape.centre, shape.half))
    return core + shape.radius * (point - core) / (np.linalg.norm(point - core) or np.inf)


def on_site_within(layout: Layout, site: Site, compartment: Compartment, line: Line, sides: Set[str]) -> list[Table]:
    """Return the places of a site that lie in a compartment, with all of these `sides` of it."""
    shape, found = site.body.shape, list[Table]()
    is_line = not site.body.closed and layout.config.axes == 2
    if is_line or site.body.passed or any(part.is_cut for part in layout.parts(compartment)):
        raise Refusal("a compartment cannot choose among the molecules on an open line, or on surfaces that cross")
    bounds = all(layout.config.surfaces[panel.surface] in compartment.bounds for panel in site.panels)
    if bounds and not sides:
        layout.config.note(
            f"results may differ: {quote(compartment.name)} holds all that is up or down in its surfaces here, "
            "and in Smoldyn a share that depends on rounding"
        )
    if bounds and site.body is layout.scene.space and OUTSIDE in sides:
        beyond = shape.high[None] + _LAYER * shape.width
        return [{}] * int(INSIDE not in sides and contains(layout.config, compartment, beyond)[0])
    if site.face is not None:
        corners = np.array([shape.low, shape.high])
        corners[:, site.face // 2] = corners[site.face % 2, site.face // 2]
        shape = layout.flat(corners)

    def own(body: Body) -> bool:
        return body.shape == site.body.shape or body.outward.keys() == site.body.outward.keys()

    def misses(body: Body) -> bool:
        deep = site.body.closed and not site.body.flush and shape.margin(body.shape) > shape.tolerance
        return deep or not body.shape.overlaps(shape)

    for part in layout.parts(compartment):
        if (OUTSIDE in sides and part.inside and own(part.inside)) or (INSIDE in sides and any(map(own, part.outside))):
            continue
        inside = None if not part.inside or own(part.inside) or part.inside.shape.holds(shape) else part.inside
        outside = [body for body in part.outside if not own(body) and not misses(body)]
        if not (inside and misses(inside)) and not any(body.shape.holds(shape) for body in outside):
            found.append(layout.in_part(Part(inside, outside, 0.0), line, making=False))
    return [{}] if {} in found else found


def on_site(layout: Layout, site: Site, panels: Collection[Panel], line: Line) -> Places:
    """Return the places of those of some panels that are the site's."""
    body, own = site.body, [panel for panel in site.panels if panel in panels]
    for panel in (panel for panel in own if panel in layout.scene.doubled and own != site.panels):
        raise panel.line.refusal("it partly covers another panel, and molecules use it, which is not supported")
    if own == site.panels or not own:
        return [({}, sum(map(_area, own, [body] * len(own))))] * bool(own)
    if isinstance(body.shape, Outline):
        return [({"in": layout.solid(_along(panel, body), panel.surface, line)}, panel.area) for panel in own]
    if body.shape.is_mesh:
        table = {"group": layout.group(body, set(own))}
        return [
            (
                {"in": layout.region((frozenset(own), body.is_back), own[0].surface, line, table)},
                sum(p.area for p in own),
            )
        ]
    return [({"in": layout.solid(_around(layout, p, body), p.surface, line)}, _area(p, body)) for p in own]


def _area(panel: Panel, body: Body) -> float:
    if not body.faces:
        return panel.area
    return float(
        np.prod(np.delete(np.diff(np.clip(panel.bounds, body.shape.low, body.shape.high), axis=0), panel.axis))
    )


def _around(layout: Layout, panel: Panel, body: Body) -> Shape:
    """Return a box that holds no other part of its body."""
    if body.faces:
        return layout.flat(np.clip(panel.bounds, body.shape.low, body.shape.high))
    axis = panel.points[1] - panel.points[0] if panel.direction is None else panel.direction
    if np.count_nonzero(axis) > 1:
        raise panel.line.refusal("molecules keep to a part of a sphere that is cut askew, which is not supported")
    return Shape.box(*np.where(axis != 0, panel.bounds, [body.shape.low, body.shape.high]))


def _along(panel: Panel, body: Body) -> Shape:
    """Return a thin polygon that holds a panel in two dimensions, and next to nothing else of its body."""
    loops = []
    for pieces in np.split(panel.pieces, 2 if panel.shape == "cyl" else 1):
        ways = np.diff(pieces, axis=1)[[*range(len(pieces)), -1], 0]
        offsets = _THIN * body.shape.width * ways[:, ::-1] * [1, -1] / np.linalg.norm(ways, axis=1)[:, None]
        points = np.vstack([pieces[:, 0], pieces[-1, 1]])
        loops.append(np.vstack([points + offsets, (points - offsets)[::-1]]))
    return Outline.through(panel.surface, *loops)


def beside(layout: Layout, site: Site, panels: Collection[Panel], side: str, line: Line) -> Places:
    """Return a thin layer on one side of those of the panels that belong to a site, in a sheet."""
    body, own = site.body, [panel for panel in site.panels if panel in panels]
    if not (body.shape.radius or body.faces):
        raise NeedsThickness
    depth = _LAYER * body.shape.width * (-1 if side == INSIDE else 1)
    if body.shape.radius and own:
        edge = layout.solid(body.shape.grown(depth), f"{body.name}_{side}", line)
        whole = None if body is layout.scene.space else layout.region_of(body)
        return [({"in": whole, "outside": edge} if side == INSIDE else {"in": edge, "outside": whole}, own[0].area)]
    found = []
    for panel in own:
        box = np.clip(panel.bounds, body.shape.low, body.shape.high)
        box[0, panel.axis] += depth * (1 if body.faces[panel] % 2 else -1)
        found.append(({"in": layout.solid(Shape.box(*np.sort(box, axis=0)), panel.surface, line)}, _area(panel, body)))
    return found


def is_whole_face(body: Body, panels: Collection[Panel], face: int) -> bool:
    own = [panel for panel in panels if body.faces.get(panel) == face]
    return covers(own, np.array([body.shape.low, body.shape.high]), face // 2)
