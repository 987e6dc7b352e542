"""The molecules of a particle engine, as an action sees them."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._engines.particles.edits import Edit
from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.state.clock import RUNAWAY
from brownzyme._model.geometry.points import compartments_of, holds, scatter
from brownzyme._model.geometry.space import Place
from brownzyme._planning.tabulate.geometry import place_row
from brownzyme._runs.states import are_stacked
from brownzyme._timeline.bodies import Moves, Random
from brownzyme._timeline.tables import Script


class RunawayError(Exception):
    """An action has passed the limit on molecules."""


class Scattered:
    whole = True

    def __init__(self, script: Script, machine: ParticleEngine) -> None:
        self.script, self.system, self.machine = script, script.system, machine

    def read(self, values: NDArray) -> None:
        system = self.system
        values[: system.kinds] = self.machine.stores["count"] / system.kind_volumes
        for name in self.script.regional:
            species, _, region = name.partition("@")
            place, points = system.place_of(species, Place(region)), self.machine.molecules_of(system.index[species])[2]
            values[self.script.slots[name]] = holds(system.space, place, points).sum() / system.room(name)

    def total(self, species: str) -> float:
        return float(self.machine.stores["count"][self.system.index[species] :: len(self.system.species)].sum())

    def move(self, moves: Moves, share: float, place: Place, random: Random) -> None:
        removed, made, index = [], [], self.system.index
        for name, target in moves:
            kinds, indices, points = self.machine.molecules_of(index[name])
            taken = holds(self.system.space, self.system.place_of(name, place), points, kinds // len(index))
            taken &= random.random(kinds.size) < share
            removed.append(_rows(kinds[taken], indices[taken], 0.0))
            if target is not None:
                before, after = (self.system.species[index[one]].diffusion for one in (name, target))
                carried = before / after if after > before else 1.0
                made.append(_rows(kinds[taken] + index[target] - index[name], -1, points[taken], carried))
        self._edit(np.concatenate([*removed, *made], dtype=Edit.dtype))

    def add(self, species: str, amount: float, place: Place, random: Random) -> None:
        space, count, place = self.system.space, int(amount), self.system.place_of(species, place)
        if place.point is None:
            points = scatter(space, count, random, place)
            compartments = compartments_of(space, place, points)
        else:
            points, compartments = (
                place_row(space, place, space.shape)["low"],
                np.full(count, np.argmax(space.shares(place))),
            )
        self._edit(_rows(compartments * len(self.system.species) + self.system.index[species], -1, points))

    def thin(self, species: str, amount: float, random: Random) -> None:
        kinds, indices, _ = self.machine.molecules_of(self.system.index[species])
        taken = random.permutation(kinds.size)[int(amount) :]
        self._edit(_rows(kinds[taken], indices[taken], 0.0))

    def keep(self, species: str, least: float, most: float, place: Place, random: Random) -> None:
        system = self.system
        kinds, indices, points = self.machine.molecules_of(system.index[species])
        own = np.flatnonzero(holds(system.space, system.place_of(species, place), points, kinds // len(system.index)))
        if own.size > most:
            taken = random.permutation(own)[int(most) :]
            self._edit(_rows(kinds[taken], indices[taken], 0.0))
        elif own.size < least:
            self.add(species, least - own.size, place, random)

    def _edit(self, rows: NDArray) -> None:
        if self.machine.edit(rows) == RUNAWAY:
            raise RunawayError


def _rows(kinds: NDArray, indices: NDArray | int, points: NDArray | float, carried: float = 0.0) -> NDArray:
    rows = np.empty(kinds.size, Edit.dtype)
    rows["population"], rows["index"], rows["point"], rows["carried"] = kinds, indices, points, carried
    rows["is_stacked"] = np.all(rows["index"] < 0) and are_stacked(rows["point"])
    return rows
