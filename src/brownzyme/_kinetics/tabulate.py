"""Writes a Mechanism as the numeric tables that the kernels read."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled import tables as layout
from brownzyme._compiled.program import Programs
from brownzyme._kinetics.cost import lazy_kinds
from brownzyme._kinetics.encounters import Encounter, diffusion_gains
from brownzyme._kinetics.fit import Curve, log_estimate
from brownzyme._kinetics.forecast import MOST_STRAINS
from brownzyme._kinetics.halfline import crossing_chance, radius_table
from brownzyme._kinetics.joint import two_point_rule
from brownzyme._kinetics.mechanism import Mechanism, Rule
from brownzyme._kinetics.reading import Reading
from brownzyme._model.shapes import Shape
from brownzyme._model.space import WALLS, Place, Space

Row = dict[str, Any]


def _array(rows: list[Row], dtype: np.dtype) -> NDArray:
    array = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        array[name] = [row.get(name, 0) for row in rows]
    return array


def _is_walled(mechanism: Mechanism) -> bool:
    space = mechanism.system.space
    return mechanism.matched and (len(space.compartments) > 1 or any(w[0] != "periodic" for w in space.walls))


def reach(mechanism: Mechanism, encounter: Encounter) -> float:
    """The tested radius, enlarged so that it holds its volume in the tightest corner."""
    space, radius = mechanism.system.space, encounter.tested(mechanism.step.step) * (1 + 1e-6)
    periods = [2 * half for half, walls in zip(space.shape.half, space.walls, strict=True) if walls[0] == "periodic"]
    if _is_walled(mechanism):
        radius *= 2 if len(space.compartments) > 1 else 1.5 if space.shape.radius else 2 ** (1 - len(periods) / 3)
    return min([radius, *(period / 2 for period in periods)])


def _place(space: Space, place: Place, within: Shape) -> Row:
    """The regions that bound a place, and a box around it."""
    index = {name: len(space.compartments) + row for row, name in enumerate(space.regions)}
    row: Row = {"inside": index.get(place.inside or "", -1), "outside": index.get(place.outside or "", -1)}
    if place.point is not None:
        # A little way in, so that a point on a wall or a membrane is on one side of it.
        shape, nudge = space.compartments[space.locate(place.point)].shape, 1e-9
        point = np.add(place.point, nudge * np.subtract(shape.centre, place.point))
        if space.locate(point) != space.locate(place.point):
            point = np.array(place.point)
        return row | {"low": point, "sides": np.zeros(3)}
    shapes = [within, *([space.regions[place.inside].shape] if place.inside else [])]
    low, high = np.max([shape.low for shape in shapes], axis=0), np.min([shape.high for shape in shapes], axis=0)
    return row | {"low": low, "sides": high - low}


class _Channels:
    """Gathers the rows of channels, and the rows that they refer to."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism, self.programs = mechanism, Programs()
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.values: list[float] = []
        self.pair_index = {kinds: index for index, kinds in enumerate(mechanism.encounters)}

    def extend(self, name: str, rows: list[Row]) -> Row:
        start = len(self.rows[name])
        self.rows[name] += rows
        return {name: start, f"{name}_end": start + len(rows)}

    def channel(self, rule: Rule) -> Row:
        channel, placement, mechanism = rule.solved, rule.placement, self.mechanism
        # Only where concentrations are uneven does it matter that a product diffuses for the rest of its first step.
        system, space = mechanism.system, mechanism.system.space
        variances = 2 * mechanism.step.step * diffusion_gains(system, channel).clip(0) * system.patterned
        products = zip(channel.products, placement.offsets, variances, strict=True)
        row = _place(space, channel.reaction.place, space.compartments[channel.compartment].shape)
        row |= self.extend("factors", [self.factor(reading) for reading in channel.readings])
        row |= self.extend("needs", [{"kind": k, "count": n, "taken": taken} for k, n, taken in channel.needs])
        row |= self.extend("products", [{"kind": kind, "offset": x, "variance": v} for kind, x, v in products])
        row |= dict(zip(("keeps_a", "keeps_b"), np.logical_not([*channel.consumed, True, True]), strict=False))
        row |= {"reaction": channel.index, "compartment": channel.compartment, "opposed": placement.opposed}
        row |= {"unbinds": -1, "constant": channel.constant, "proposals": 0.0}
        if len(channel.contacts) < 2 and channel.bound:
            extent = 1.0 if channel.contacts or channel.reaction.place.point else row["sides"].prod()
            row |= {"constant": channel.constant / channel.bound}
            row |= {"proposals": channel.bound * extent * mechanism.step.step}
        if binding := placement.unbinds:
            ball = 4 * math.pi / 3 * reach(mechanism, mechanism.encounters[binding.kinds]) ** 3
            row |= {"unbinds": self.pair_index[binding.kinds], "proposals": channel.constant * ball / binding.bound}
        return row

    def factor(self, reading: Reading) -> Row:
        from scipy.special import gammaincinv

        form, factor, strains = reading.form, reading.factor, self.mechanism.widening.strains
        volume = self.mechanism.system.space.compartments[reading.kinds[0] // len(self.mechanism.system.species)].volume
        row: Row = {"neighbour": form.neighbour, "cap": reading.cap, "values": len(self.values)}
        row["program"] = self.programs.add(factor.law, {name: index for index, name in enumerate(factor.names)})
        weights, tops = np.array(factor.weights or np.ones(len(reading.kinds))), reading.ceilings / volume
        if isinstance(form, Curve):
            self.values += form.values.tolist()
            row["log_volume"], tops = form.log_volume, weights @ tops / weights
        else:
            row |= dict(zip(("up", "down", "up_weight"), two_point_rule(form.neighbour), strict=True))
            row["estimate"] = math.exp(log_estimate(form.neighbour))
        members = [
            {"kind": kind, "weight": weight, "top": 4 * top}
            | {"crowded": gammaincinv(form.neighbour, 0.003) / top if strains[kind] < MOST_STRAINS else 0.0}
            for kind, weight, top in zip(reading.kinds, weights, tops, strict=True)
        ]
        return row | {"values_end": len(self.values)} | self.extend("members", members)


def tabulate(mechanism: Mechanism, laziness: bool = True) -> layout.Tables:
    """Without `laziness`, every molecule is moved at every step."""
    system, step, gathered = mechanism.system, mechanism.step.step, _Channels(mechanism)
    space, species, hybrid = system.space, len(system.species), mechanism.engine == "hybrid"
    by_contacts = defaultdict(list)
    for rule in mechanism.rules:
        by_contacts[rule.solved.contacts].append(rule)

    def channels(contacts: tuple[int, ...]) -> Row:
        rows = [gathered.channel(rule) for rule in by_contacts[contacts]]
        return gathered.extend("channels", rows) | {"rate": sum(row["proposals"] for row in rows)}

    pairs = [
        {name: value for name, value in channels(e.kinds).items() if name != "rate"}
        | {"a": e.kinds[0], "b": e.kinds[1], "reach": reach(mechanism, e), "bound": e.bound, "share": e.share}
        | {"spread": e.spread(step), "smoluchowski": 4 * math.pi * e.diffusion}
        for e in mechanism.encounters.values()
    ]
    crossing, coefficients = np.zeros((system.kinds, len(space.compartments))), system.diffusions
    for source, target in space.interfaces:
        for one in system.species:
            both = space.permeability(one.name, source, target), space.permeability(one.name, target, source)
            crossing[system.kind(one.name, source), target] = crossing_chance(*both, one.diffusion, step)
    floors, ceilings = np.zeros(system.kinds), np.full(system.kinds, math.inf)
    for reading in (reading for channel in mechanism.channels for reading in channel.readings):
        np.maximum.at(floors, list(reading.kinds), reading.floors)
        np.minimum.at(ceilings, list(reading.kinds), reading.ceilings)
    lazy = lazy_kinds(system, mechanism.channels, mechanism.forecast, hybrid) & laziness
    partners: dict[int, list[Row]] = defaultdict(list)
    for index, pair in enumerate(mechanism.encounters):
        for kind in set(pair):
            partners[kind].append({"pair": index})
    kinds = [
        channels((kind,))
        | gathered.extend("partners", partners[kind])
        | {"sigma": math.sqrt(2 * coefficients[kind] * step), "floor": floors[kind], "ceiling": ceilings[kind]}
        | {"compartment": kind // species, "lazy": lazy[kind], "permeable": crossing[kind % species :: species].any()}
        for kind in range(system.kinds)
    ]
    kinds.append(dict.fromkeys(kinds[0], 0) | channels(()))
    rows = gathered.rows
    return layout.Tables(
        _array([_setup(mechanism) | {"idle": bool(lazy.all())}], layout.SETUP),
        _array(_shapes(space), layout.SHAPE),
        _array(kinds, layout.KIND),
        crossing,
        _array(pairs, layout.PAIR),
        np.array([row["pair"] for row in rows["partners"]], np.int64),
        _array(rows["channels"], layout.CHANNEL),
        _array(rows["needs"], layout.NEED),
        _array(rows["products"], layout.PRODUCT),
        _array(rows["factors"], layout.FACTOR),
        _array(rows["members"], layout.MEMBER),
        np.array(gathered.values, float),
        gathered.programs.array(),
        radius_table() if pairs else np.zeros(0),
        _array([_start(mechanism, index) for index in range(species)], layout.START),
    )


def _setup(mechanism: Mechanism) -> Row:
    system, space = mechanism.system, mechanism.system.space
    size, periodic = space.shape.high - space.shape.low, np.array([w[0] == "periodic" for w in space.walls])
    return {
        "step": mechanism.step.step,
        "low": space.shape.low,
        "sides": size,
        "period": size * periodic,
        "per_period": periodic / size,
        "walls": [[WALLS.index(wall) for wall in walls] for walls in space.walls],
        "species": len(system.species),
        "compartments": len(space.compartments),
        "max_molecules": system.settings.max_molecules,
        "most_made": max([2, *(len(channel.products) for channel in mechanism.channels)]),
        "plain": not space.shape.radius and len(space.compartments) == 1,
        "absorbs": space.absorbs,
        "matched": mechanism.matched,
        "walled": _is_walled(mechanism),
        "hybrid": mechanism.engine == "hybrid",
    }


def _shapes(space: Space) -> list[Row]:
    listed = [(c.shape, c.volume, c.parent, False) for c in space.compartments]
    listed += [(region.shape, 0.0, -1, region.membrane is None) for region in space.regions.values()]
    return [
        {"centre": s.centre, "half": s.half, "radius": s.radius, "volume": volume, "parent": parent, "counted": counted}
        for s, volume, parent, counted in listed
    ]


def _start(mechanism: Mechanism, index: int) -> Row:
    space, species = mechanism.system.space, mechanism.system.species[index]
    compartment = -1 if species.place.point is None else space.locate(species.place.point)
    row = {"species": index, "amount": species.amount, "poisson": species.poisson, "compartment": compartment}
    return row | _place(space, species.place, space.shape)
