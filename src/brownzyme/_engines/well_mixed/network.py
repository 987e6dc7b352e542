"""A model as a well-mixed network: each compartment is one well-mixed volume, and each surface one such area."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import Instruction, Programs
from brownzyme._compiled.expressions.program import run_program
from brownzyme._compiled.kernels import kernel
from brownzyme._compiled.structs import ArrayOf, Floats, Ints, Struct, Table
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.space import Place
from brownzyme._model.laws import continuous_law, counting_law
from brownzyme._model.system import Reaction, System


@dataclass(frozen=True)
class Flow:
    """A reaction in one compartment, or a species' passage out of it."""

    reaction: Reaction
    compartment: int
    volume: float
    """The volume or the area that turns its rate law into events a second."""
    change: dict[int, int]
    crossing: bool = False


class Network(Struct):
    """The flows as arrays."""

    program: Table[Instruction]
    starts: Annotated[NDArray, ArrayOf("i8", 2)]
    """For each flow, where its formula, its changes, its needs and its dependants begin."""
    flow_volumes: Floats
    population_volumes: Floats
    changes: Annotated[NDArray, ArrayOf("i8", 2)]
    needs: Annotated[NDArray, ArrayOf("i8", 2)]
    """Each row of these two holds a population, and the molecules that an event adds to it or needs of it."""
    dependants: Ints
    """The flows whose rates an event changes."""


PROGRAM, CHANGES, NEEDS, DEPENDANTS = range(4)


def list_flows(system: System) -> list[Flow]:
    space, flows = system.space, []
    extents: dict[Place, list[float]] = {}
    for reaction in system.reactions:
        place = reaction.place
        if place not in extents:
            extents[place] = space.volumes(place) if place.point is None else space.shares(place)
        for compartment, volume in enumerate(extents[place]):
            if volume and reaction.full_law != ex.ZERO:
                change = system.populations_changed(reaction, compartment)
                flows.append(Flow(replace(reaction, law=reaction.full_law), compartment, volume, change))
    for (source, target), area in space.interfaces.items():
        for species in system.species:
            name, permeability = species.name, space.permeability(species.name, source, target)
            if permeability and species.diffusion:
                law = ex.product(ex.Number(permeability), ex.Name(name))
                passage = Reaction(f"{name} crossing a membrane", ((name, 1),), ((name, 1),), law, Place())
                change = {system.population(name, source): -1, system.population(name, target): 1}
                flows.append(Flow(passage, source, area, change, crossing=True))
    return flows


def starting_amounts(system: System) -> NDArray:
    """Return the mean number of molecules of each population at the start."""
    shares = {place: system.space.shares(place) for place in {species.place for species in system.species}}
    return np.array([np.multiply(s.amount, shares[s.place]) for s in system.species]).T.ravel().astype(float)


def tabulate(system: System, flows: list[Flow], whole_molecules: bool, slots: Mapping[str, int]) -> Network:
    """Return the arrays of some flows. `slots` tells where the values of the time-dependent factors are."""
    compartments, programs = system.space.compartments, Programs()

    def population(flow: Flow, name: str) -> int:
        return system.population_read(flow.reaction, name, flow.compartment)

    def volumes(flow: Flow) -> dict[str, float]:
        return {name: float(system.measures[population(flow, name)]) for name, _ in flow.reaction.left}

    laws = [
        counting_law(flow.reaction, compartments[flow.compartment].volume, volumes(flow))
        if whole_molecules
        else continuous_law(flow.reaction.law, system.space.volume)
        for flow in flows
    ]
    readers: list[list[int]] = [[] for _ in range(system.populations)]
    for index, (flow, law) in enumerate(zip(flows, laws, strict=True)):
        for name in {*ex.names(law), *dict(flow.reaction.left)} - slots.keys():
            readers[population(flow, name)].append(index)
    starts = []
    changes: list[tuple[int, int]] = []
    needs: list[tuple[int, int]] = []
    dependants: list[int] = []
    for flow, law in zip(flows, laws, strict=True):
        read = {name: slots[name] if name in slots else population(flow, name) for name in ex.names(law)}
        start = programs.add(law, read)
        starts.append((start, len(changes), len(needs), len(dependants)))
        changes += flow.change.items()
        needs += [(population(flow, name), copies) for name, copies in flow.reaction.left]
        if whole_molecules:
            dependants += sorted({reader for population in flow.change for reader in readers[population]})
    return Network(
        program=programs.array(),
        starts=np.array([*starts, (0, len(changes), len(needs), len(dependants))], dtype=np.int64),
        flow_volumes=np.array([flow.volume for flow in flows], dtype=float),
        population_volumes=system.measures.copy(),
        changes=np.array(changes, dtype=np.int64).reshape(-1, 2),
        needs=np.array(needs, dtype=np.int64).reshape(-1, 2),
        dependants=np.array(dependants, dtype=np.int64),
    )


@kernel
def flow_rate(network: Network, flow: int, concentrations: NDArray, stack: NDArray) -> float:
    """Return the events a second of a flow."""
    start = network.starts[flow, PROGRAM]
    return network.flow_volumes[flow] * run_program(network.program, start, concentrations, stack)
