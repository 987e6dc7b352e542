"""Smoldyn's compartments, which are what their points can see, as the volumes between closed bodies."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import quote
from brownzyme._formats.smoldyn.geometry.bodies import Body, assemble, crosses, face_of, faceted, nest
from brownzyme._formats.smoldyn.geometry.panels import Panel, hidden
from brownzyme._formats.smoldyn.syntax.config import Compartment, Config
from brownzyme._model.geometry.meshes.booleans import combined
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.shapes import Floats, Shape

Cell = Body | None
"""A cell is what lies in a body and in none of its children. None lies outside them all."""

_TRIED, _FEWEST, _MOST, _TESTS = 40_000, 200, 2_000, 3e7  # points in a cell, and tests of a piece against one
_ROUGH, _WRONG = 0.02, 0.2  # of a compartment's volume: a gap that flat pieces may explain, and one that is refused
_LOGIC = {
    "equal": lambda _, other: other,
    "equalnot": lambda _, other: ~other,
    "and": lambda own, other: own & other,
    "andnot": lambda own, other: own & ~other,
    "or": lambda own, other: own | other,
    "ornot": lambda own, other: own | ~other,
    "xor": lambda own, other: own ^ other,
}


def contains(config: Config, compartment: Compartment, points: Floats) -> NDArray[np.bool_]:
    known: dict[Compartment, NDArray[np.bool_]] = {}
    waiting = [compartment]
    while waiting:
        if needed := [other for _, other in waiting[-1].logic if other not in known]:
            waiting += needed
        elif (one := waiting.pop()) not in known:
            pieces = [panel.pieces for panel in config.panels_of(one.surfaces)]
            seen = np.zeros(len(points), bool)
            for point in one.points:
                seen[~seen] = ~hidden(np.concatenate(pieces), point, points[~seen]) if pieces else True
            for logic, other in one.logic:
                seen = _LOGIC[logic](seen, known[other])
            known[one] = seen
    return known[compartment]


def cell_at(bodies: Sequence[Body], point: Floats) -> Cell:
    """Return the cell that holds a point. The `bodies` must have been nested."""
    return next((body for body in reversed(bodies) if body.closed and body.holds(point)), None)


def _shares(config: Config, compartment: Compartment, bodies: Sequence[Body], space: Shape) -> dict[Cell, Floats]:
    """Return for each cell about its volume within `space`, and the share of that which is in the compartment."""
    pieces = sum(
        len(p.pieces) * len(one.points) for one in compartment.family() for p in config.panels_of(one.surfaces)
    )
    most = int(np.clip(_TESTS / (pieces + 1) / (len(bodies) + 1), _FEWEST, _MOST))
    found = {}
    for cell in [None, *(body for body in bodies if body.closed)]:
        shape = cell.shape if cell else space
        low = np.maximum(shape.low, space.low)
        high = np.minimum(shape.high, space.high)
        points = np.random.default_rng(0).uniform(low, np.maximum(low, high), (_TRIED, low.size))
        points = points[(shape.distance(points) < 0) & (space.distance(points) < 0)]
        for child in (body for body in bodies if body.parent is cell and body.closed):
            points = points[~child.holds(points)]
        if points.size:
            volume = len(points) / _TRIED * np.prod(high - low)
            found[cell] = np.array([volume, contains(config, compartment, points[:most]).mean()])
    return found


def cells_of(config: Config, compartment: Compartment, bodies: Sequence[Body]) -> set[Cell]:
    """Return the cells in which some of a compartment lies, within the boundaries."""
    points = np.reshape([point for one in compartment.family() for point in one.points], (-1, config.axes))
    shares = _shares(config, compartment, bodies, Shape.box(*config.box))
    found = {cell_at(bodies, point) for point in points[contains(config, compartment, points)]}
    return found | {cell for cell, (_, share) in shares.items() if share > _ROUGH}


@dataclass(frozen=True)
class Part:
    """The volume that is in one body, or anywhere, and outside some others."""

    inside: Cell
    outside: list[Body]
    volume: float
    is_cut: bool = False
    """Whether it lies between surfaces that cross."""


def parts_of(config: Config, compartment: Compartment, space: Shape, bounded: bool, opened: Set[Panel]) -> list[Part]:
    """Return the parts of a compartment.

    Unless it is `bounded`, `space` is the boundaries, which molecules may leave. Molecules meet the flat pieces of the
    `opened` panels, so those pieces bound the compartment too.
    """
    frame = np.array([space.low, space.high])
    panels = [panel for panel in config.panels_of(compartment.bounds) if not bounded or face_of(panel, frame) is None]
    found = assemble(panels, frame if bounded else None, closed_only=True)
    found = [b for b in found if b.shape.overlaps(space) and not (bounded and b.shape.holds(space))]
    found = [faceted(list(b.outward)) if b.shape.radius and opened >= b.outward.keys() else b for b in found]
    if any(crosses(*pair) for pair in combinations(sorted(found, key=lambda body: -body.volume), 2)):
        return _between_crossing(config, compartment, found, space)
    bodies = nest(found)
    shares = _shares(config, compartment, bodies, space)
    chosen = {cell for cell, (_, share) in shares.items() if share > 0.5}
    whole = sum(volume * max(share, cell in chosen) for cell, (volume, share) in shares.items())
    gap = sum(volume * abs(share - (cell in chosen)) for cell, (volume, share) in shares.items())
    if not chosen and whole < _ROUGH * sum(volume for volume, _ in shares.values()):
        points = np.reshape([point for one in compartment.family() for point in one.points], (-1, config.axes))
        if not (space.distance(points[contains(config, compartment, points)]) < 0).any():
            return []
    _check_gap(config, compartment, gap if chosen else np.inf, whole)
    tops = [cell for cell in shares if cell in chosen and (cell is None or cell.parent not in chosen)]
    return [_part(top, bodies, chosen, shares, space) for top in tops]


def _check_gap(config: Config, compartment: Compartment, gap: float, whole: float) -> None:
    """Report the volume in which our compartment differs from what its points can see."""
    if gap > _WRONG * whole:
        raise compartment.line.refusal(
            f"what the points of {quote(compartment.name)} can see is no volume between closed surfaces that molecules "
            "reach; close its surfaces, or add points"
        )
    if gap > _ROUGH * whole:
        config.note(
            f"results will differ: {quote(compartment.name)} is all the volume between its surfaces here, whereas "
            f"Smoldyn takes what its points can see, which differs in about {gap / whole:.0%} of it"
        )


def _between_crossing(config: Config, compartment: Compartment, bodies: list[Body], space: Shape) -> list[Part]:
    """Return the parts of a compartment whose bodies cross. Each lies inside some of them, and outside the others."""
    random, meshes = np.random.default_rng(0), [as_mesh(body.shape, body.name) for body in bodies]
    points = np.vstack([random.uniform(one.low, one.high, (_MOST, one.low.size)) for one in (space, *meshes)])
    points = points[space.distance(points) < 0]
    insides, rows = np.unique(np.transpose([body.holds(points) for body in bodies]), axis=0, return_inverse=True)
    shares = np.bincount(rows, contains(config, compartment, points)) / np.bincount(rows)
    parts, gap, within = [], 0.0, as_mesh(space, "the space")
    for inside, share in zip(insides[shares > 0], shares[shares > 0], strict=True):
        shape = combined("intersection", [*compress(meshes, inside), within])
        if shape := shape and combined("difference", [shape, *compress(meshes, ~inside)]):
            gap += shape.volume * min(share, 1 - share)
            parts += [Part(Body(shape, bodies[0].outward), [], shape.volume, is_cut=True)] * bool(share > 0.5)
    _check_gap(config, compartment, gap if parts else np.inf, sum(part.volume for part in parts))
    return parts


def _part(top: Cell, bodies: list[Body], chosen: set[Cell], shares: dict[Cell, Floats], space: Shape) -> Part:
    cells, outside = [top], list[Body]()
    for cell in cells:
        for child in (body for body in bodies if body.parent is cell):
            (cells if child in chosen else outside).append(child)
    if top and all(space.holds(body.shape) for body in (top, *outside)):
        return Part(top, outside, top.volume - sum(body.volume for body in outside))
    return Part(top, outside, float(sum(shares[cell][0] for cell in cells)))
