"""Which kinds the engines need not move at every step, and which they can move in blocks."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System

FEW_MODIFIERS = 200  # moving so many for one query costs about as much as bursting the domains around it


def lazy_kinds(system: System, channels: list[Channel], forecast: Forecast, hybrid: bool) -> NDArray:
    """Those that no pair needs, and that can be moved over any time in one go."""
    space, mobile = system.space, system.diffusions > 0
    crosses = [any(space.permeability(s.name, *way) for way in space.interfaces) for s in system.species]
    lazy = ~mobile | ~(np.tile(crosses, len(space.compartments)) | space.absorbs)
    bound = system.dimensions < space.dimension
    lazy, plain = lazy | bound, space.is_bare_box & ~bound
    for channel in channels:
        if channel.meets:
            lazy[list(channel.contacts)] = False
        for kind in (kind for kind in asked(channel) if hybrid or not plain[kind]):
            # A query moves all of a lazy kind, and beside surfaces one by one. Domains and steps spare that.
            lazy[kind] &= not mobile[kind] or (plain[kind] and forecast.peaks[kind] <= FEW_MODIFIERS)
    return lazy


def moves_in_blocks(system: System) -> NDArray:
    """The kinds whose short steps are all but always taken by whole blocks: in a bare round shape, or on a solid."""
    space, surfaces = system.space, map(system.surface_of, range(system.kinds))
    alone = bool(space.shape.radius) and len(space.bounds_of(0)) == 1 and not space.absorbs
    return np.array([alone if surface is None else not surface.shape.is_mesh for surface in surfaces], bool)


def roaming_kinds(system: System, channels: list[Channel]) -> NDArray:
    """Those that nothing looks for after the start: all their partners are immobile, and none is ever made."""
    roams, made = system.diffusions > 0, {kind for channel in channels for kind in channel.products}
    made |= {kind for kind, species in enumerate(system.species_of_kinds) if species.name in system.timeline.gained}
    for channel in channels:
        roams[asked(channel)] = False
        for own, other in (channel.contacts, channel.contacts[::-1]) if len(channel.contacts) == 2 else ():
            roams[own] &= not system.diffusions[other] and other not in made
    return roams


def asked(channel: Channel) -> list[int]:
    read = [kind for reading in channel.readings if reading.form.neighbour for kind in reading.kinds]
    return read + channel.nearest
