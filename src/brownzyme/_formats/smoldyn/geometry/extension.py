"""Gives a file in one dimension a width, and one in two dimensions a thickness where it needs that.

A line becomes a strip whose long sides reflect, and a sheet becomes a slice. Neither changes how molecules diffuse
along the file's own axes. Each rate constant is converted, so that every reaction keeps its rate.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from brownzyme._formats.smoldyn.commands.views import Tally
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.syntax.config import BEHIND, SOLUTION, Config, Kind, Reaction, Surface, Where
from brownzyme._model.geometry.shapes import Floats

_WIDEST, _NARROWEST = 0.05, 0.001  # of the boundaries
_OF_DIFFUSION = 0.1  # the largest k / D, which keeps a pair far from the diffusion limit across the new axis


def _extent(config: Config, reactions: Iterable[Reaction]) -> float:
    """Return the extent of a new axis in µm. The constants of those `reactions` between two molecules are in µm/s."""
    length, speeds = float(np.ptp(config.box[:, : config.dimension], axis=0).min()), []
    for reaction in (one for one in reactions if len(one.reactants) == 2 and one.rate):
        diffusion = sum(max(max(config.coefficients(kind.resting)) for kind in own) for own in reaction.reactants)
        speeds.append(diffusion / ((reaction.rate or 0.0) * reaction.multiplicity or math.inf))
    wanted = min([_WIDEST * length, *(_OF_DIFFUSION * one for one in speeds if one)])
    return float(f"{max(wanted, _NARROWEST * length):.1g}")


def give_thickness(config: Config) -> None:
    on_lines = (r for r in config.reactions.values() if all(any(k.bound for k in own) for own in r.reactants))
    config.thickness = config.width or _extent(config, on_lines)
    config.note(
        f"a sheet cannot hold what this file's lines do, so it runs in a slice that is {config.thickness:g} um thick, "
        "with its rate constants converted; its commands keep the file's own coordinates"
    )


def give_width(config: Config, tallies: Iterable[Tally]) -> None:
    ends = _ends(config) if config.surfaces else {}
    width = config.width = _extent(config, config.reactions.values())
    config.note(
        f"the file has one dimension, so the model runs in a strip that is {width:g} um wide, with its rate constants "
        "converted; its commands keep the file's own coordinate"
    )

    def across(ends: Floats) -> Floats:
        return np.column_stack([ends, [0.0, width]])

    def widened(where: Where) -> Where:
        if where.box is None:
            return where
        return replace(
            where, box=across(where.box) if np.ptp(where.box) else np.insert(where.box, 1, width / 2, axis=1)
        )

    config.walls |= {(1, 0): (0.0, "reflecting"), (1, 1): (width, "reflecting")}
    config.placements = [replace(one, where=widened(one.where)) for one in config.placements]
    config.changes = [replace(one, where=widened(one.where)) for one in config.changes]
    for tally in tallies:
        tally.columns = [(kinds, widened(where)) for kinds, where in tally.columns]
    for compartment in config.compartments.values():
        compartment.points = [np.append(point, width / 2) for point in compartment.points]
    for panel in config.panels_of(config.surfaces.values()):
        direction = None if panel.shape == "sph" else np.array([panel.facing if panel.shape == "rect" else 1.0, 0.0])
        shape, points = "cyl" if direction is None else "rect", across(panel.points[[0, 0]])
        own = Panel(panel.line, panel.surface, shape, points, panel.radius, direction)
        vars(panel).clear()
        vars(panel).update(vars(own))
    if ends:
        _add_sides(config, ends)


def _ends(config: Config) -> dict[float, bool]:
    """Return the two ends of the line, each with whether a panel of the file closes it. Others are out of reach."""
    panels = config.panels_of(config.surfaces.values())
    wheres = [one.where for one in config.placements] + [one.where for one in config.changes]
    boxes = [where.box for where in wheres if where.box is not None]
    sizes = [config.box, *boxes, *(panel.points + abs(panel.radius) * np.array([[-1], [1]]) for panel in panels)]
    kinds = [Kind(name) for name in config.species]
    margin, found = config.reach(kinds) + _WIDEST * float(np.ptp(config.box)), {}
    for way, end in ((-1, float(np.vstack(sizes).min())), (1, float(np.vstack(sizes).max()))):
        is_closed = any(
            panel.shape != "sph" and panel.points[0, 0] == end and _closes(config, panel, way) for panel in panels
        )
        found[end if is_closed else end + way * margin] = is_closed
    if not all(found.values()):
        low, high = found
        config.note(
            f"molecules can leave the boundaries, so the space runs from {low:.4g} to {high:.4g} um, whose open ends "
            "they do not reach in this run's time"
        )
    return found


def _closes(config: Config, panel: Panel, way: int) -> bool:
    """Return whether nothing can come to lie beyond a panel, in the direction `way` along the line."""
    inner, outer = (SOLUTION, BEHIND)[:: -way * (panel.facing if panel.shape == "rect" else 1)]
    surface = config.surfaces[panel.surface]
    kinds = [Kind(name, state) for name in config.species for state in (inner, "front", "back", "up", "down")]
    made = [one.made for kind in kinds if kind.bound or config.moves(kind.resting) for one in surface.outcomes(kind)]
    made += [
        kind
        for one in config.reactions.values()
        if one.surface is surface or (not one.surface and any(k.bound for own in one.reactants for k in own))
        for kind in one.products
    ]
    return all(kind is None or kind.state != outer for kind in made)


def _add_sides(config: Config, ends: dict[float, bool]) -> None:
    """Add a surface that reflects at the long sides of the strip, and at those of its ends that are open."""
    line, name = next(iter(config.surfaces.values())).line, "the sides of the strip"
    (low, high), width = ends, config.width
    rects = [([[low, y], [high, y]], [0.0, way]) for y, way in ((0.0, 1), (width, -1))]
    rects += [([[x, 0.0], [x, width]], [way, 0.0]) for x, way in ((low, 1), (high, -1)) if not ends[x]]
    surface = config.surfaces[name] = Surface(name, line)
    surface.actions = {Kind(species, side): [] for species in config.species for side in (SOLUTION, BEHIND)}
    for number, (points, direction) in enumerate(rects):
        surface.panels["rect", str(number)] = Panel(
            line, name, "rect", np.array(points), 0.0, np.array(direction, float)
        )
