"""The molecules of a particle engine, as an action sees them."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.particles.edits import Edit
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.state.clock import RUNAWAY
from brownzyme._model.geometry.points import compartments_of, holds, scatter
from brownzyme._model.geometry.space import Place
from brownzyme._planning.tables.places import box_row
from brownzyme._runs.states import are_stacked
from brownzyme._timeline.access import Moves, Random
from brownzyme._timeline.tables import TimelinePrograms


class RunawayError(Exception):
    """An action has passed the limit on molecules."""


class ParticleAccess:
    whole = True

    def __init__(self, programs: TimelinePrograms, engine: ParticleEngine) -> None:
        self.programs, self.system, self.engine = programs, programs.system, engine

    def read(self, values: NDArray) -> None:
        system = self.system
        values[: system.populations] = self.engine.stores["count"] / system.measures
        for name in self.programs.regional:
            species, _, region = name.partition("@")
            place = system.place_of(species, Place(region))
            points = self.engine.molecules_of(system.index[species])[2]
            values[self.programs.slots[name]] = holds(system.space, place, points).sum() / system.room(name)

    def total(self, species: str) -> float:
        return float(self.engine.stores["count"][self.system.index[species] :: len(self.system.species)].sum())

    def move(self, moves: Moves, share: float, place: Place, random: Random) -> None:
        removed, made, index = [], [], self.system.index
        for name, target in moves:
            populations, indices, points = self.engine.molecules_of(index[name])
            taken = holds(self.system.space, self.system.place_of(name, place), points, populations // len(index))
            taken &= random.random(populations.size) < share
            removed.append(_rows(populations[taken], indices[taken], 0.0))
            if target is not None:
                before, after = (self.system.species[index[one]].diffusion for one in (name, target))
                carried = before / after if after > before else 1.0
                made.append(_rows(populations[taken] + index[target] - index[name], -1, points[taken], carried))
        self._edit(np.concatenate([*removed, *made], dtype=Edit.dtype))

    def add(self, species: str, amount: float, place: Place, random: Random) -> None:
        space = self.system.space
        count = int(amount)
        place = self.system.place_of(species, place)
        if place.points:
            # Any that are left over go to points at random.
            spots = np.array([box_row(space, place.at([spot]), space.shape)["low"] for spot in place.points])
            points = np.resize(random.permutation(spots), (count, 3))
            compartments = compartments_of(space, place, points)
        elif place.point is None:
            points = scatter(space, count, random, place)
            compartments = compartments_of(space, place, points)
        else:
            points = box_row(space, place, space.shape)["low"]
            compartments = np.full(count, np.argmax(space.shares(place)))
        self._edit(_rows(compartments * len(self.system.species) + self.system.index[species], -1, points))

    def thin(self, species: str, amount: float, random: Random) -> None:
        populations, indices, _ = self.engine.molecules_of(self.system.index[species])
        taken = random.permutation(populations.size)[int(amount) :]
        self._edit(_rows(populations[taken], indices[taken], 0.0))

    def keep(self, species: str, least: float, most: float, place: Place, random: Random) -> None:
        system = self.system
        populations, indices, points = self.engine.molecules_of(system.index[species])
        own = np.flatnonzero(
            holds(system.space, system.place_of(species, place), points, populations // len(system.index))
        )
        if own.size > most:
            taken = random.permutation(own)[int(most) :]
            self._edit(_rows(populations[taken], indices[taken], 0.0))
        elif own.size < least:
            self.add(species, least - own.size, place, random)

    def _edit(self, rows: NDArray) -> None:
        if self.engine.edit(rows) == RUNAWAY:
            raise RunawayError


def _rows(populations: NDArray, indices: NDArray | int, points: NDArray | float, carried: float = 0.0) -> NDArray:
    rows = np.empty(populations.size, Edit.dtype)
    rows["population"], rows["index"], rows["point"], rows["carried"] = populations, indices, points, carried
    rows["is_stacked"] = np.all(rows["index"] < 0) and are_stacked(rows["point"])
    return rows
