"""What surfaces do to molecules in solution, as far as walls and permeabilities can say it."""

import math
from collections import defaultdict

from brownzyme._formats.smoldyn.geometry import surface_places
from brownzyme._formats.smoldyn.geometry.bodies import Body
from brownzyme._formats.smoldyn.geometry.layout import Layout, tidy
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.steps import INSIDE, Site, Step
from brownzyme._formats.smoldyn.syntax.config import BEHIND, SOLUTION, Kind

Steps = dict[Step, dict[Panel, None]]
_CERTAIN = 500.0  # times D / width: a rate that stands for every hit. It is as if the surface lay 0.2% farther off


def certain(layout: Layout, step: Step, is_transparent: bool = False) -> float:
    """Return the rate, in µm/s, of what happens at every hit.

    A surface that every molecule passes both ways gets so high a permeability that no substep need resolve it.
    """
    assert step.site is not None
    body, kind = step.site.body, step.reactants[0]
    diffusion, width = max(layout.config.coefficients(kind)), body.shape.width
    if layout.config.thickness:  # a line may be far longer than any molecule travels
        width = min(width, math.sqrt(2 * diffusion * layout.config.last * layout.config.step))
    if is_transparent:
        rate = float(f"{_CERTAIN * diffusion / min(width, math.sqrt(2 * diffusion * layout.config.step)):.4g}")
        layout.config.note(f"what {step.line.place} lets through at every hit has a permeability of {rate:g} um/s here")
        return rate
    layout.config.note(
        f"what {step.line.place} does at every hit has a rate of {_CERTAIN:g} D / width here, "
        f"as if that surface lay {1 / _CERTAIN:.1%} of its width farther off"
    )
    return float(f"{_CERTAIN * diffusion / width:.4g}")


def take_walls(layout: Layout, steps: Steps) -> Steps:
    """Set the walls that absorb or are periodic, and return the steps that those do not stand for."""
    scene, space = layout.scene, layout.scene.space
    lost: dict[bool, dict[Panel, set[Kind]]] = {False: defaultdict(set), True: defaultdict(set)}
    for step in (step for step in steps if step.rate == math.inf and not step.products):
        for panel in steps[step]:
            lost[step.jumps][panel].add(step.reactants[0])
    taken: set[Panel] = set()
    if space:
        mobile = {
            kind
            for kind, location in scene.reach.locations
            if not isinstance(location, Site) and layout.config.moves(kind)
        }
        touching = {kind for kind, location in scene.reach.locations if kind in mobile and _touches(location, space)}
        bare = [p for site in scene.reach.sites if site.body is space for p in site.panels if not scene.kinds_on(site)]
        absorbing, jumping = ({p for p in lost[jumps] if touching <= lost[jumps][p]} for jumps in (False, True))
        taken = _absorb(layout, space, absorbing & set(bare)) | _wrap(layout, space, jumping)
    left = {}
    for step, panels in steps.items():
        if kept := {p: None for p in panels if p not in taken or step.products or step.rate < math.inf}:
            if step.jumps:
                raise step.line.refusal("a jump is supported only for all molecules, between opposite walls of a box")
            left[step] = kept
    return left


def _touches(location: object, space: Body) -> bool:
    return location is space or (isinstance(location, Body) and location.flush)


def _absorb(layout: Layout, space: Body, panels: set[Panel]) -> set[Panel]:
    if space.faces:
        faces = [face for face in set(space.faces.values()) if surface_places.is_whole_face(space, panels, face)]
        layout.walls |= dict.fromkeys(faces, "absorbing")
        return {panel for panel in panels if space.faces[panel] in faces}
    if len(panels) == len(space.outward):
        layout.walls[0] = "absorbing"
    elif panels and space.shape.is_mesh and space.shape.dimension == 3:
        layout.space["walls"] = {layout.group(space, panels): "absorbing"}
    else:
        return set()
    return panels


def _wrap(layout: Layout, space: Body, panels: set[Panel]) -> set[Panel]:
    """Return the panels that send a molecule straight to the inside of the opposite face."""

    def inner_face(panel: Panel) -> str:
        return BEHIND if space.outward[panel] else SOLUTION

    def wraps(panel: Panel) -> bool:
        target, face = layout.config.surfaces[panel.surface].jumps.get((panel, inner_face(panel)), (panel, ""))
        opposite = space.faces.get(target) == space.faces[panel] ^ 1 and face == inner_face(target)
        return opposite and (panel.bounds != target.bounds).any(axis=0).sum() == 1

    good = {panel for panel in panels if panel in space.faces and wraps(panel)}
    whole = {face for face in set(space.faces.values()) if surface_places.is_whole_face(space, good, face)}
    layout.walls |= {face: "periodic" for face in whole if face ^ 1 in whole}
    for site in layout.scene.reach.sites:
        if site.body.faces and whole and any(map(layout.config.moves, layout.scene.kinds_on(site))):
            layout.config.note("results may differ: bound molecules go through a periodic wall, but not in Smoldyn")
    return {panel for panel in good if layout.walls.get(space.faces[panel]) == "periodic"}


def take_membranes(layout: Layout, steps: Steps) -> tuple[dict[tuple[Body, Kind], dict[str, float]], Steps]:
    """Return the permeabilities that hold all over a body, and the steps that they do not stand for."""
    crossings: dict[tuple[Body, Kind, str, float], list[Step]] = defaultdict(list)
    for step in (step for step in steps if step.crosses):
        assert step.site is not None
        crossings[step.site.body, step.reactants[0], "out" if step.source == INSIDE else "in", step.rate].append(step)
    found = defaultdict[tuple[Body, Kind], dict[str, float]](dict)
    left = dict(steps)
    whole = {key for key, own in crossings.items() if {p for step in own for p in steps[step]} == key[0].outward.keys()}
    for (body, kind, way, rate), group in crossings.items():
        # An open mesh has one permeability for both directions.
        if whole >= {(body, kind, one, rate) for one in ([way] if body.closed else ["in", "out"])}:
            is_transparent = whole >= {(body, kind, one, math.inf) for one in ("in", "out")}
            found[body, kind][way] = tidy(rate) if rate < math.inf else certain(layout, group[0], is_transparent)
            left = {step: panels for step, panels in left.items() if step not in group}
    return found, left
