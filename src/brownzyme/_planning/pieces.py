"""How finely a step is cut beside each surface, so that motion is right whatever the reactions' step."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.forecast import Forecast
from brownzyme._model.geometry.lengths import constriction, glide_length, piece_lengths, width_at_membrane
from brownzyme._model.geometry.space import Space
from brownzyme._model.system import System
from brownzyme._planning.encounters import Traffic
from brownzyme._planning.halfline import longest_crossing
from brownzyme._tables.geometry import Substep

_PERMEABLE = 0.125  # a piece's deviation over a compartment's width, beside its membrane; see `validation/motion.py`
_SELDOM = 0.01  # a membrane that is passed at fewer of the hits than this leaves each side mixed
_FEWEST_CROSSINGS = 12  # pieces before a sample. The chance is that of a steady flow, and the first is up to 6% short
_STIRRED = 0.01  # the time to mix, over a species' lifetime, below which its gradients cannot matter
_MIXING_TIMES, _FEWEST_PIECES = 8, 20  # between two samples, for such a species


def mixing_time(space: Space, diffusion: float) -> float:
    """L^2 / (pi^2 D) in s, the slowest mode between walls L apart, lengthened by obstacles."""
    longest = float((space.shape.high - space.shape.low).max())
    return constriction(space) * longest**2 / (math.pi**2 * diffusion) if diffusion else math.inf


def unevenness(system: System, forecast: Forecast, flow: Traffic, species: int) -> float:
    """About how much a species' concentration can vary within a compartment, once its start has mixed.

    It is the sum of two pure numbers: turnover x mixing time (Damkohler's), and P L / (2 D) at a membrane (Biot's).
    """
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
    """The deviation in um that suffices for a species whose density is uniform whenever it counts, or else 0."""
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
    lengths = piece_lengths(space)
    table = np.full((count, len(system.species), lengths.shape[1]), np.inf, Substep.dtype)
    for index, species in enumerate(system.species if np.isfinite(lengths).any() or count > 1 else ()):
        floor = _stirred_piece(system, forecast, flow, index, interval)
        own = np.maximum(lengths, floor) * (1 + 1e-9)  # so that rounding cuts no step in two
        for source, target in space.interfaces if species.diffusion else ():
            out, back = (space.permeability(species.name, *way) for way in ((source, target), (target, source)))
            if out:
                width = min(width_at_membrane(space, side) for side in (source, target))
                seldom = _SELDOM * species.diffusion / (out + back) / math.sqrt(math.pi / 2)
                face = min(_PERMEABLE * width, math.sqrt(2 * species.diffusion * interval / _FEWEST_CROSSINGS))
                face = min(max(face, seldom), longest_crossing(out, back, species.diffusion))
                # Both sides of a membrane take the same pieces, so that its chances keep their ratio.
                for surface in {source, target} - {space.compartments[max(source, target)].parent}:
                    sides = [side for side in (source, target) if side <= surface]
                    own[sides, surface] = np.minimum(own[sides, surface].min(axis=0), [face, math.inf])
        table["face"][:, index], table["edge"][:, index] = own[..., 0], own[..., 1]
    table = table.reshape(system.kinds, lengths.shape[1])
    for kind in range(system.kinds):
        if home := system.surface_of(kind):
            table[kind] = glide_length(home), np.inf
    return table
