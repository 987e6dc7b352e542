"""Writes a Mechanism as the numeric tables that the kernels read."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled import tables as layout
from brownzyme._compiled.program import Programs
from brownzyme._kinetics import step_errors
from brownzyme._kinetics.corrections import blind_time
from brownzyme._kinetics.cost import lazy_kinds, roaming_kinds
from brownzyme._kinetics.encounters import Encounter, diffusion_gains
from brownzyme._kinetics.fit import Curve, log_estimate
from brownzyme._kinetics.forecast import MOST_STRAINS
from brownzyme._kinetics.halfline import membrane_table, radius_table
from brownzyme._kinetics.joint import Joint, two_point_rule
from brownzyme._kinetics.mechanism import Mechanism, Rule
from brownzyme._kinetics.pieces import free_edges
from brownzyme._kinetics.reading import Reading
from brownzyme._kinetics.step import AIMS, amplification
from brownzyme._model import expression as ex
from brownzyme._model.laws import counting_law
from brownzyme._model.shapes import Shape
from brownzyme._model.space import WALLS, Place, Space

Row = dict[str, Any]
_MOST_PROPOSALS, _HEADROOM = 0.5, 30.0
"""A molecule that a law uses up gets at most so many proposals a step, or so many times its usual rate if that is more.
A saturated law would waste thousands for each event. A molecule that needs more counts as an error of the step."""
_BESIDE_CROWDING = 0.2
"""Of the crowding, if every channel has it: an aim below this would chase clashes of balls that overlap at any step."""
_HOPELESS = 0.5  # crowding, beside which no shorter step is worth any time
_PATIENCE, _EVEN_PATIENCE = 1.2, 4.0  # lost events; the forecast of an even space deserves more trust
_PATIENT_SECONDS, _ALWAYS_AFFORDED = 30.0, 4
"""The run shortens its step until reaching the present time would take about this long, or by this much at least."""


def _array(rows: list[Row], dtype: np.dtype) -> NDArray:
    array = np.zeros(len(rows), dtype)
    for name in {name for row in rows for name in row}:
        array[name] = [row.get(name, 0) for row in rows]
    return array


def _is_walled(mechanism: Mechanism) -> bool:
    space = mechanism.system.space
    return mechanism.matched and (len(space.compartments) > 1 or any(w[0] != "periodic" for w in space.walls))


def _is_pinned(mechanism: Mechanism, encounter: Encounter) -> bool:
    homes, volumes = mechanism.design.homes, mechanism.system.kind_volumes
    return any(not mechanism.system.diffusions[kind] and homes[kind] < volumes[kind] / 2 for kind in encounter.kinds)


def reach(mechanism: Mechanism, encounter: Encounter) -> float:
    """The tested radius, enlarged so that it holds its volume in the tightest corner."""
    space, radius = mechanism.system.space, encounter.tested(mechanism.step) * (1 + 1e-6)
    periods = [2 * half for half, walls in zip(space.shape.half, space.walls, strict=True) if walls[0] == "periodic"]
    if _is_walled(mechanism):
        cut = len(space.compartments) > 1 or _is_pinned(mechanism, encounter)
        radius *= 2 if cut else 1.5 if space.shape.radius else 2 ** (1 - len(periods) / 3)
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
        self.channel_index = {mechanism.channels[rule]: index for index, rule in enumerate(mechanism.order)}
        self.undone = {rule.undoes for rule in mechanism.rules}

    def extend(self, name: str, rows: list[Row]) -> Row:
        start = len(self.rows[name])
        self.rows[name] += rows
        return {name: start, f"{name}_end": start + len(rows)}

    def channel(self, rule: Rule) -> Row:
        channel, mechanism = rule.solved, self.mechanism
        system, space, forecast, step = mechanism.system, mechanism.system.space, mechanism.forecast, mechanism.step
        # Only where concentrations are uneven does it matter that a product diffuses for the rest of its first step.
        variances = 2 * step * diffusion_gains(system, channel).clip(0) * forecast.uneven
        read = {kind for reading in channel.readings for kind in reading.kinds}
        needs = [{"kind": k, "count": n, "taken": taken, "unread": k not in read} for k, n, taken in channel.needs]
        products = [{"kind": kind, "variance": v} for kind, v in zip(channel.products, variances, strict=True)]
        row = _place(space, channel.reaction.place, space.compartments[channel.compartment].shape)
        row |= self.extend("factors", [self.factor(reading) for reading in channel.readings])
        row |= self.extend("needs", needs) | self.extend("products", products)
        row |= dict(zip(("keeps_a", "keeps_b"), np.logical_not([*channel.consumed, True, True]), strict=False))
        row |= {"reaction": channel.index, "compartment": channel.compartment, "law": self.law(rule)}
        row |= {"weights": step_errors.weights(system, rule.stated, forecast)}
        row |= {"carrier": step_errors.carrier(channel, forecast), "sensitivity": step_errors.sensitivity(rule.stated)}
        row |= {"inward": channel.inward, "unbinds": -1, "constant": channel.constant, "proposals": 0.0}
        if len(channel.contacts) < 2 and channel.bound:
            extent = 1.0 if channel.contacts or channel.reaction.place.point else row["sides"].prod()
            bound = channel.bound
            if channel.consumed == (True,) and mechanism.design.schedule.adaptive:
                bound = min(bound, max(_MOST_PROPOSALS / step, _HEADROOM * channel.usual))
            row |= {"constant": channel.constant / bound, "proposals": bound * extent * step}
        if binding := rule.undoes:
            ball = 4 * math.pi / 3 * reach(mechanism, mechanism.encounters[binding.contacts]) ** 3
            row |= {"unbinds": self.pair_index[binding.contacts], "undoes": self.channel_index[binding]}
            row |= {"proposals": channel.constant * ball / binding.bound}
        return row

    def law(self, rule: Rule) -> int:
        """A binding that is undone has an exact equilibrium, and many events that its law does not count."""
        mechanism, channel = self.mechanism, rule.stated
        if len(channel.contacts) < 2 or mechanism.forecast.uneven or channel in self.undone:
            return -1
        system, volume = mechanism.system, mechanism.system.space.volume
        law = ex.product(ex.Number(volume * mechanism.step), counting_law(channel.reaction, volume))
        return self.programs.add(law, system.index)

    def factor(self, reading: Reading) -> Row:
        from scipy.special import gammaincinv

        form, factor, strains = reading.form, reading.factor, self.mechanism.design.widening.strains
        volume = self.mechanism.system.space.compartments[reading.kinds[0] // len(self.mechanism.system.species)].volume
        row: Row = {"neighbour": form.neighbour or layout.NO_NEIGHBOUR, "cap": reading.cap, "values": len(self.values)}
        row["program"] = self.programs.add(factor.law, {name: index for index, name in enumerate(factor.names)})
        weights, tops = np.array(factor.weights or np.ones(len(reading.kinds))), reading.ceilings / volume
        if isinstance(form, Curve):
            self.values += form.values.tolist()
            row["log_volume"], tops = form.log_volume, weights @ tops / weights
        elif isinstance(form, Joint):
            row |= dict(zip(("up", "down", "up_weight"), two_point_rule(form.neighbour), strict=True))
            row["estimate"] = math.exp(log_estimate(form.neighbour))
        members = [
            {"kind": kind, "weight": weight, "top": 4 * top}
            | {
                "crowded": gammaincinv(form.neighbour, layout.CROWDED_CHANCE) / top
                if strains[kind] < MOST_STRAINS and form.neighbour
                else 0.0
            }
            for kind, weight, top in zip(reading.kinds, weights, tops, strict=True)
        ]
        return row | {"values_end": len(self.values)} | self.extend("members", members)


def tabulate(mechanism: Mechanism, laziness: bool = True) -> layout.Tables:
    """Without `laziness`, every molecule is moved at every step."""
    system, step, gathered = mechanism.system, mechanism.step, _Channels(mechanism)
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
        | {"spread": e.spread(step), "smoluchowski": 4 * math.pi * e.diffusion, "cover": e.cover, "piled": e.piled}
        | {"blind": blind_time(system, e, step, mechanism.forecast.duration), "pinned": _is_pinned(mechanism, e)}
        for e in mechanism.encounters.values()
    ]
    crossing, coefficients, pieces = _crossings(mechanism), system.diffusions, mechanism.design.pieces
    lingers, roams = {kind for pair in mechanism.encounters for kind in pair}, roaming_kinds(system, mechanism.channels)
    floors, ceilings = np.zeros(system.kinds), np.full(system.kinds, math.inf)
    for reading in (reading for channel in mechanism.channels for reading in channel.readings):
        lingers.update(reading.kinds)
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
        | {"compartment": kind // species, "lazy": lazy[kind], "lingers": kind in lingers, "roams": roams[kind]}
        | {"permeable": crossing["forward"][kind % species :: species].any()}
        | {"finest": min(pieces["face"][kind].min(), pieces["edge"][kind].min())}
        for kind in range(system.kinds)
    ]
    kinds.append(dict.fromkeys(kinds[0], 0) | channels(()))
    rows = gathered.rows
    return layout.Tables(
        _array([_setup(mechanism) | {"idle": bool(lazy.all())}], layout.SETUP),
        _array(_shapes(space), layout.SHAPE),
        _array(kinds, layout.KIND),
        pieces,
        crossing,
        membrane_table() if crossing["forward"].any() else np.zeros(0),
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
        np.ascontiguousarray(
            np.column_stack([mechanism.forecast.times, mechanism.design.schedule.foreseen[:, mechanism.order]])
        ),
    )


def _crossings(mechanism: Mechanism) -> NDArray:
    system, space = mechanism.system, mechanism.system.space
    table = np.zeros((system.kinds, len(space.compartments)), layout.CROSSING)
    for source, target in space.interfaces:
        for one in system.species:
            out, back = space.permeability(one.name, source, target), space.permeability(one.name, target, source)
            if out and one.diffusion:
                kappa = (out + back) * math.sqrt(math.pi / 2) / one.diffusion
                table[system.kind(one.name, source), target] = kappa, out / (out + back)
    return table


def _control(mechanism: Mechanism) -> Row:
    schedule, seconds = mechanism.design.schedule, mechanism.costs[mechanism.engine].seconds_per_step
    steering = [r for r in mechanism.rules if any(step_errors.weights(mechanism.system, r.stated, mechanism.forecast))]
    crowding = [rule.correction.crowding if rule.correction else 0.0 for rule in steering] or [0.0]
    tighter = amplification(mechanism.channels, mechanism.forecast)
    patience = _PATIENT_SECONDS if max(crowding) < _HOPELESS else 1e-9
    return {
        "length": 0.5**mechanism.halvings,
        "aims": np.maximum(AIMS / [tighter, tighter, 1], _BESIDE_CROWDING * min(crowding)) / schedule.refinement,
        "patience": _PATIENCE if mechanism.forecast.uneven else _EVEN_PATIENCE,
        "ramp": schedule.ramp,
        "thrift": schedule.refinement * patience / max(seconds, 1e-10),
        "affordable": schedule.usual.step / _ALWAYS_AFFORDED,
        "adaptive": schedule.adaptive,
        "may_lengthen": schedule.may_lengthen(mechanism.halvings),
    }


def _setup(mechanism: Mechanism) -> Row:
    system, space = mechanism.system, mechanism.system.space
    size, periodic = space.shape.high - space.shape.low, np.array([w[0] == "periodic" for w in space.walls])
    return _control(mechanism) | {
        "step": mechanism.step,
        "duration": mechanism.forecast.duration,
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
        "uneven": mechanism.forecast.uneven,
        "piled": any(encounter.piled for encounter in mechanism.encounters.values()),
    }


def _shapes(space: Space) -> list[Row]:
    listed = [(c.shape, c.volume, c.parent, False) for c in space.compartments]
    listed += [(region.shape, 0.0, -1, region.membrane is None) for region in space.regions.values()]
    rows = [
        {"centre": s.centre, "half": s.half, "radius": s.radius, "volume": volume, "parent": parent, "counted": counted}
        | {"edges": np.zeros((2, 3))}
        for s, volume, parent, counted in listed
    ]
    for index, compartment in enumerate(space.compartments):
        # Within a quarter of an obstacle's width, a line can only clip it.
        sight = min((space.compartments[child].shape.width / 4 for child in compartment.children), default=math.inf)
        rows[index] |= {"edges": free_edges(space, index), "sight": sight}
    return rows


def _start(mechanism: Mechanism, index: int) -> Row:
    space, species = mechanism.system.space, mechanism.system.species[index]
    compartment = -1 if species.place.point is None else space.locate(species.place.point)
    row = {"species": index, "amount": species.amount, "poisson": species.poisson, "compartment": compartment}
    return row | _place(space, species.place, space.shape)
