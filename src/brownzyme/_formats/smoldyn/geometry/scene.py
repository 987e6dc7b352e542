"""Which of a model's surfaces matter, which of them is the space, and on which its molecules live."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.geometry.bodies import Body, assemble, container, covers, faceted, nest
from brownzyme._formats.smoldyn.geometry.compartments import Cell
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.steps import Reach, Site
from brownzyme._formats.smoldyn.geometry.welding import joints
from brownzyme._formats.smoldyn.syntax.config import (
    BEHIND,
    SOLUTION,
    Compartment,
    Config,
    Kind,
    NeedsThickness,
    Surface,
)
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.repair import self_crossings


@dataclass
class Scene:
    config: Config
    bodies: list[Body]
    """The bodies within the space."""
    space: Body | None
    reach: Reach
    along: int
    """The axis of the capsules."""
    doubled: set[Panel]
    """The panels that partly cover each other."""

    def kinds_on(self, site: Site) -> list[Kind]:
        return [kind for kind, location in self.reach.locations if location is site]


def build_scene(config: Config) -> Scene:
    panels = config.panels_of(_active(config))
    box = container(panels, config.box)
    frame = None if box is None else np.array([box.shape.low, box.shape.high])
    others = assemble([panel for panel in panels if not box or panel not in box.faces], frame)
    capsules = [body for body in others if body.shape.radius and any(body.shape.half)]
    along = int(np.argmax(max(capsules, key=lambda body: body.volume).shape.half)) if capsules else 0
    others = [faceted([*one.outward]) if one in capsules and not one.shape.half[along] else one for one in others]
    others = [faceted([*one.outward], False) if box and _ends_at_a_jump(config, one, box) else one for one in others]
    bodies = nest([*filter(None, [box]), *others])
    doubled = {panel for body in bodies for panel in _drop_covered(body, config)}
    known: dict[Compartment, set[Cell]] = {}
    reach = Reach(config, bodies, [Site(body, list(body.outward)) for body in bodies], known)
    space = _enclosure(bodies, reach)
    for body in (body for body in bodies if body.flush and space is not box and body.lies_in(space)):
        raise body.line.refusal("it ends on a box that molecules can leave, which is not supported")
    if space and space.faces:
        reach = _with_faces(config, space, reach, known)
    within = [b for b in bodies if b is not space and any(one.lies_in(space) for one in (b, *b.passed))]
    if config.is_sheet and not all(body.closed for body in within):
        raise NeedsThickness
    scene = Scene(config, within, space, reach, along, doubled)
    for site in reach.sites:
        _check_roaming(scene, site)
    return scene


def _ends_at_a_jump(config: Config, body: Body, box: Body) -> bool:
    """Return whether a wall completes a body where molecules jump out of it. No membrane may stand in their way."""
    ends = np.abs([body.shape.low - box.shape.low, body.shape.high - box.shape.high]) if body.flush else np.ones((2, 3))
    lopsided = np.not_equal(*(ends <= box.shape.tolerance))
    return any(
        lopsided[face // 2] and (panel, side) in config.surfaces[panel.surface].jumps
        for panel, face in box.faces.items()
        for side in (SOLUTION, BEHIND)
    )


def _active(config: Config) -> list[Surface]:
    """Return the surfaces, without those that every molecule passes and to which none is bound."""
    made = {kind.resting for reaction in config.reactions.values() for kind in reaction.products}
    made |= {one.kind for one in config.placements} | {c.limits[0] for c in config.changes if c.limits}
    made |= {kind for change in config.changes for kind in change.moves.values() if kind}
    for surface in config.surfaces.values():
        made |= {
            o.made.resting for kind in (*surface.actions, *surface.rates) for o in surface.outcomes(kind) if o.made
        }
    mobile = [kind for kind in made if config.moves(kind)]
    wheres = [one.where for one in config.placements] + [change.where for change in config.changes if change.limits]
    names = {panel.surface for where in wheres for panel in where.panels}
    names |= {r.surface.name for r in config.reactions.values() if r.surface and not r.reactants}
    names |= {
        surface.name
        for surface in config.surfaces.values()
        if any(kind in surface.fenced if kind.bound else not surface.lets_through(kind.species) for kind in mobile)
    }
    links = {(panel.surface, other.surface) for panel, others in config.neighbours.items() for other in others}
    while more := {target for source, target in links if source in names} - names:
        names |= more
    return [surface for surface in config.surfaces.values() if surface.name in names]


def _drop_covered(body: Body, config: Config) -> list[Panel]:
    """Drop each rect that a later one covers, and return those that are covered only in part."""
    rects = [panel for panel in config.panels_of(config.surfaces.values()) if panel in body.faces]
    doubled = []
    for order, panel in enumerate(rects):
        patch, later = np.clip(panel.bounds, body.shape.low, body.shape.high), []
        for other in (other for other in rects[order + 1 :] if body.faces[other] == body.faces[panel]):
            shared = np.minimum(patch[1], other.bounds[1]) - np.maximum(patch[0], other.bounds[0])
            later += [other] * int((shared > 1e4 * body.shape.tolerance).sum() == shared.size - 1)
        if later and covers(later, patch, panel.axis):
            del body.faces[panel], body.outward[panel]
        elif later:
            doubled += [panel, *later]
    return doubled


def _enclosure(bodies: list[Body], reach: Reach) -> Body | None:
    """Return the smallest body that no molecule leaves."""
    locations = {location.body if isinstance(location, Site) else location for _, location in reach.locations}
    around = (b for b in reversed(bodies) if b.closed and not b.flush and all(h and h.lies_in(b) for h in locations))
    return next(around, None) if locations else next((body for body in bodies if body.closed), None)


def _with_faces(config: Config, space: Body, reach: Reach, known: dict[Compartment, set[Cell]]) -> Reach:
    """Make each face of a box a site of its own, unless molecules go over its edges or lie still on them all."""
    others = [site for site in reach.sites if site.body is not space]
    faces = [Site(space, [p for p in space.faces if space.faces[p] == face], face) for face in range(2 * config.axes)]
    apart = Reach(config, reach.bodies, [*faces, *others], known)
    held = [(kind, location) for kind, location in apart.locations if location in faces and isinstance(location, Site)]
    roams = any(
        space.faces.get(other, site.face) != site.face
        for kind, site in held
        for panel in site.panels * config.moves(kind)
        for other in config.neighbours.get(panel, ())
    )
    still = {site for _, site in held} == set(faces) and not any(config.moves(kind) for kind, _ in held)
    return reach if roams or (still and not any(body.flush for body in reach.bodies)) else apart


def _check_roaming(scene: Scene, site: Site) -> None:
    """Check that a site's panels are all neighbours, since our molecules go all over it and Smoldyn's only to those."""
    config, body = scene.config, site.body
    mobile = [kind for kind in scene.kinds_on(site) if config.moves(kind)]
    if not mobile:
        return
    name, own = quote(mobile[0]), set(site.panels)
    if config.is_sheet:
        raise NeedsThickness
    _check_fences(scene, site, mobile)
    pairs = joints(site.panels).tolist() if site.panels[1:] else []
    sharing = {(site.panels[pair[end]], site.panels[pair[1 - end]]): None for pair in pairs for end in (0, 1)}
    for panel in site.panels:
        near = [other for other in config.neighbours.get(panel, ()) if other is not panel and _touches(panel, other)]
        if not own.issuperset(near):
            raise panel.line.refusal(f"{name} could leave it for a panel of another shape, which is not supported")
        if config.axes == 2 and any((panel, other) not in sharing for other in near):
            raise panel.line.refusal(
                f"{name} could leave it for a panel that shares no end with it, which is not supported"
            )
        if body.faces and not np.allclose(
            np.clip(panel.bounds, body.shape.low, body.shape.high), panel.bounds, 1e-7, 0
        ):
            raise panel.line.refusal(f"{name} could follow it through a wall, which is not supported")
    for panel, other in (pair for pair in sharing if pair[1] not in config.neighbours.get(pair[0], ())):
        raise panel.line.refusal(
            f"{name} stops at its edge with the panel of {other.line.place}, but ours go all over a surface; "
            "declare the two as neighbors, both ways"
        )


def _check_fences(scene: Scene, site: Site, mobile: list[Kind]) -> None:
    """Check that no surface which stops bound molecules crosses their own, since ours pass it."""
    surfaces, body = scene.config.surfaces, site.body
    for other, kind in product(scene.bodies, mobile):
        fence = next(
            (surfaces[p.surface].fenced[kind] for p in other.outward if kind in surfaces[p.surface].fenced), None
        )
        if not fence or (body.closed and other.closed):
            continue
        if isinstance(body.shape, Mesh) and other is body:
            is_met = bool(self_crossings(body.shape)[1].size)
        elif isinstance(body.shape, Mesh) and isinstance(other.shape, Mesh) and not (body.closed or other.closed):
            is_met = body.shape.touches(other.shape, body.shape.hair)
        else:
            is_met = other in body.passed or body in other.passed
        if is_met:
            raise fence.refusal(f"it stops {quote(kind)} where two surfaces cross, which is not supported")


def _touches(panel: Panel, other: Panel) -> bool:
    near = 1e-3 * math.dist(*panel.bounds)
    return bool((panel.bounds[0] <= other.bounds[1] + near).all() and (other.bounds[0] <= panel.bounds[1] + near).all())
