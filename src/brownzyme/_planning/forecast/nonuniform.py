"""Which populations and reactions may be spatially non-uniform, and so need their gradients resolved.

A species is uniform if its mean concentration stays the same all over each compartment, or over its surface. A gradient
starts where molecules start, are put or react in only a part of that, and where they can leave it. It then spreads
along the reactions. Every other reaction is simulated as it would be in a model without any gradient.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.expressions.tree import names
from brownzyme._model.system import Reaction, System


def nonuniform_populations(system: System, given: Iterable[int] = ()) -> NDArray[np.bool_]:
    """Return for each population whether it may be non-uniform, in the model or because the `given` ones are."""
    leaving = np.flatnonzero(system.can_leave | system.space.absorbs)
    found = {system.species_of_populations[population].name for population in (*leaving, *given)}
    found |= {species.name for species in system.species if species.place.confined}
    for action in system.timeline.actions:
        if action.place.confined:
            found |= action.changed

    # If a reaction reads a non-uniform species, all that it involves count as non-uniform. A product passes nothing
    # back.
    links = [(_read_by(system, reaction), _involved_in(system, reaction)) for reaction in system.reactions]
    links += [({taken}, {made}) for action in system.timeline.actions for taken, made in action.moves if made]
    for reaction in system.reactions:
        if makes_a_gradient(system, reaction):
            found |= _involved_in(system, reaction)
    while new := {name for read, involved in links if read & found for name in involved} - found:
        found |= new
    return np.array([species.name in found for species in system.species_of_populations], bool)


def makes_a_gradient(system: System, reaction: Reaction) -> bool:
    """Return whether a reaction happens in only a part of the place in which one of its species lives."""
    places = {system.species[system.index[name]].place.on for name in _involved_in(system, reaction)}
    return reaction.place.confined or bool(reaction.sides and places - {reaction.place.on})


def is_nonuniform(system: System, reaction: Reaction, nonuniform: NDArray) -> bool:
    """Return whether a reaction's rate may vary within its compartment, given which populations are non-uniform."""
    reads_one = any(nonuniform[system.index[name]] for name in _read_by(system, reaction))
    return reads_one or makes_a_gradient(system, reaction)


def _read_by(system: System, reaction: Reaction) -> set[str]:
    return {*names(reaction.full_law), *dict(reaction.left)} & system.index.keys()


def _involved_in(system: System, reaction: Reaction) -> set[str]:
    return _read_by(system, reaction) | dict(reaction.right).keys()
