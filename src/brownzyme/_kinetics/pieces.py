"""How finely a step is cut beside each surface, so that motion is right whatever the reactions' step."""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.tables import PIECE
from brownzyme._kinetics.encounters import Traffic
from brownzyme._kinetics.forecast import Forecast
from brownzyme._kinetics.halfline import longest_crossing
from brownzyme._model.shapes import Shape
from brownzyme._model.space import Space
from brownzyme._model.system import System

# A piece's deviation, over the length that it must resolve. `validation/motion.py` measures what each leaves.
_CURVED = 0.2  # the radius of a surface
_GAP = 0.2  # sqrt(radius x gap), the length of the strait beside a curved surface
_EDGE = 0.03  # the narrowest slit or wall at a box's edge
_ABSORBING = 0.075  # the width, beside an absorbing wall
_PERMEABLE = 0.125  # the width of a compartment, beside its membrane
_TOUCHING = 0.01  # of the radius: a narrower strait carries too little to matter
_SELDOM = 0.01  # a membrane that is passed at fewer of the hits than this leaves each side mixed
_STIRRED = 0.01  # the time to mix, over a species' lifetime, below which its gradients cannot matter
_MIXING_TIMES, _FEWEST_PIECES = 8, 20  # between two samples, for such a species


def _gaps(space: Space, index: int) -> list[float]:
    """Between an inner compartment and the surfaces around it."""
    own = space.compartments[index]
    parent = space.compartments[own.parent]
    gaps = [own.shape.gap(space.compartments[other].shape) for other in parent.children if other != index]
    if parent.shape.radius:
        return [*gaps, parent.shape.margin(own.shape)]
    return [*gaps, *(own.shape.low - parent.shape.low), *(parent.shape.high - own.shape.high)]


def _beside_obstacle(space: Space, index: int) -> tuple[float, float]:
    shape, gaps = space.compartments[index].shape, _gaps(space, index)
    if shape.radius:
        strait = math.sqrt(shape.radius * max(min(gaps), _TOUCHING * shape.radius))
        return min(_CURVED * shape.radius, _GAP * strait), math.inf
    return math.inf, _EDGE * min([shape.width, *(gap for gap in gaps if gap > 1e-6 * space.shape.width)])


def free_edges(space: Space, index: int) -> NDArray:
    """A box's corners, at infinity where it lies against the wall that holds it."""
    own = space.compartments[index]
    corners, around = np.array([own.shape.low, own.shape.high]), space.compartments[max(own.parent, 0)].shape
    flush = (np.abs(corners - [around.low, around.high]) <= around.tolerance) & (not around.radius)
    periodic = np.array([walls[0] == "periodic" for walls in space.walls])
    return np.where(flush & (flush.all(axis=0) | ~periodic), [[-np.inf], [np.inf]], corners)


def _section(shape: Shape, axis: int) -> float:
    """The largest area across an axis."""
    u, v = np.delete(shape.half, axis)
    return float(4 * u * v + 4 * shape.radius * (u + v) + math.pi * shape.radius**2)


def constriction(space: Space) -> float:
    """A bound on how many times obstacles lengthen the time to mix."""
    worst = 1.0
    for compartment in space.compartments:
        shapes = [space.compartments[child].shape for child in compartment.children]
        for axis in range(3):
            left = 1 - sum(_section(shape, axis) for shape in shapes) / _section(compartment.shape, axis)
            # An obstacle that fills the whole section leaves no way round that could be slow.
            worst = max(worst, 1 / left if left > 1e-9 else 1.0 if left > -1e-9 and len(shapes) == 1 else math.inf)
        for first, second in combinations(shapes, 2):
            worst = max(worst, (min(first.width, second.width) / max(first.gap(second), 1e-30)) ** 2)
    return worst


def mixing_time(space: Space, diffusion: float) -> float:
    longest = float((space.shape.high - space.shape.low).max())
    return constriction(space) * longest**2 / (math.pi**2 * diffusion) if diffusion else math.inf


def unevenness(system: System, forecast: Forecast, flow: Traffic, species: int) -> float:
    """About how much a species' concentration can vary within a compartment, once its start has mixed."""
    space, one, kinds = system.space, system.species[species], range(species, system.kinds, len(system.species))
    if space.absorbs or not one.diffusion:
        return math.inf
    turnover = max(forecast.mean(flow.lost[:, k] + flow.made[:, k], forecast.amounts[:, k]) / 2 for k in kinds)
    resistances = [
        space.permeability(one.name, *way) * space.compartments[max(way)].shape.width / 2 for way in space.interfaces
    ]
    crossing = max(resistances, default=0.0) / one.diffusion
    found = (turnover * mixing_time(space, one.diffusion) if turnover else 0.0) + (
        crossing and crossing * constriction(space)
    )
    return float(found)


def _stirred_piece(system: System, forecast: Forecast, flow: Traffic, species: int, interval: float) -> float:
    """The piece that suffices for a species whose density is uniform whenever it counts, or 0 if it is not."""
    space, diffusion = system.space, system.species[species].diffusion
    piece = math.sqrt(2 * diffusion * interval / _FEWEST_PIECES)
    if not forecast.uneven:
        return piece
    mixes = interval > _MIXING_TIMES * mixing_time(space, diffusion)
    return (
        piece / math.sqrt(constriction(space))
        if mixes and unevenness(system, forecast, flow, species) < _STIRRED
        else 0.0
    )


def cut(system: System, forecast: Forecast, flow: Traffic, interval: float) -> NDArray:
    """The table of pieces, by kind and surface."""
    space, count = system.space, len(system.space.compartments)
    lengths = np.full((count, count, 2), np.inf)
    for index, compartment in enumerate(space.compartments):
        shape = compartment.shape
        lengths[index, index, 0] = _CURVED * shape.radius or math.inf
        if space.absorbs and (shape.radius or count > 1) and (index == 0 or not space.shape.radius):
            lengths[index, index, 0] = _ABSORBING * shape.width
        for child in compartment.children:
            lengths[index, child] = _beside_obstacle(space, child)
    table = np.full((count, len(system.species), count), np.inf, PIECE)
    for index, species in enumerate(system.species if np.isfinite(lengths).any() or count > 1 else ()):
        floor = _stirred_piece(system, forecast, flow, index, interval)
        own = np.maximum(lengths, floor)
        for source, target in space.interfaces if species.diffusion else ():
            out, back = (space.permeability(species.name, *way) for way in ((source, target), (target, source)))
            if out:
                width = min(space.compartments[side].shape.width for side in (source, target))
                seldom = _SELDOM * species.diffusion / (out + back) / math.sqrt(math.pi / 2)
                face = min(max(_PERMEABLE * width, seldom), longest_crossing(out, back, species.diffusion))
                # Both sides of a membrane take the same pieces, so that its chances keep their ratio.
                for surface in {source, target} - {space.compartments[max(source, target)].parent}:
                    sides = [side for side in (source, target) if side <= surface]
                    own[sides, surface] = np.minimum(own[sides, surface].min(axis=0), [face, math.inf])
        table["face"][:, index], table["edge"][:, index] = own[..., 0], own[..., 1]
    return table.reshape(system.kinds, count)
