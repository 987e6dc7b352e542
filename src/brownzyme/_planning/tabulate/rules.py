"""The tables of reactions: pairs, channels and the factors that they read."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled import layout
from brownzyme._compiled.program import Programs
from brownzyme._laws.channels import Channel
from brownzyme._laws.driven import ranges_of
from brownzyme._laws.fit import Curve, log_estimate
from brownzyme._laws.forecast import MOST_OVERRUNS
from brownzyme._laws.joint import Joint, two_point_rule
from brownzyme._laws.reading import Reading
from brownzyme._model.drives import is_drive
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.space import Place
from brownzyme._model.geometry.surfaces import corner_factor
from brownzyme._model.laws import counting_law
from brownzyme._model.system import System
from brownzyme._planning import step_errors
from brownzyme._planning.corrections import blind_time
from brownzyme._planning.encounters import Encounter, diffusion_gains
from brownzyme._planning.halfline import radius_table
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.tabulate.geometry import place_row
from brownzyme._planning.tabulate.rows import Row, packed
from brownzyme._timeline.tables import Script

_MOST_PROPOSALS, _HEADROOM = 0.5, 30.0
"""A molecule that a law uses up gets at most so many proposals a step, or so many times its usual rate if that is more.
A saturated law would waste thousands for each event. A molecule that needs more counts as an error of the step."""
_ROUNDING = 1e-6  # keeps a pair at exactly the tested radius within reach
_ESTIMATE_ROOM = 4  # times a range's top, at which the noisy estimate of a joint factor is cut off


def rule_tables(mechanism: Mechanism) -> layout.Rules:
    system, step, gathered = mechanism.system, mechanism.step, _Channels(mechanism)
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
    partners: dict[int, list[Row]] = defaultdict(list)
    for index, pair in enumerate(mechanism.encounters):
        for kind in set(pair):
            partners[kind].append({"pair": index})
    roles = [channels((kind,)) | gathered.extend("partners", partners[kind]) for kind in range(system.kinds)]
    roles.append(channels(()))
    piled, rows = any(encounter.piled for encounter in mechanism.encounters.values()), gathered.rows
    return layout.Rules(
        packed([{"matched": mechanism.matched, "walled": _is_walled(mechanism), "piled": piled}], layout.BOUNDARY),
        packed(roles, layout.ROLE),
        packed(pairs, layout.PAIR),
        np.array([row["pair"] for row in rows["partners"]], np.int64),
        packed(rows["channels"], layout.CHANNEL),
        packed(rows["needs"], layout.NEED),
        packed(rows["products"], layout.PRODUCT),
        packed(rows["factors"], layout.FACTOR),
        packed(rows["members"], layout.MEMBER),
        np.array(gathered.values, float),
        gathered.programs.array(),
        radius_table() if pairs else np.zeros(0),
        np.array([row["drive"] for row in rows["inputs"]], np.int64),
        _ranges(mechanism),
        packed(_watches(mechanism.system), layout.WATCH),
    )


def _tangled(channel: Channel) -> list[str]:
    return [name for reading in channel.readings if reading.live for name in ex.names(reading.live) if is_drive(name)]


def _ranges(mechanism: Mechanism) -> NDArray:
    tangled = {name for channel in mechanism.channels for name in _tangled(channel)}
    paired = {c.drive.name for c in mechanism.channels if c.drive and len(c.contacts) == 2}
    rows = [
        (low if name in tangled else -math.inf, high if name in tangled | paired else math.inf)
        for name, (low, high) in ranges_of(mechanism.forecast, mechanism.design.widening).items()
    ]
    return np.array(rows, float).reshape(-1, 2)


def _watches(system: System) -> list[Row]:
    script, space, rows = Script(system, particles=True), system.space, []
    for name in (name for name in script.regional if name in system.timeline.watched):
        species, _, region = name.partition("@")
        place = Place(inside=region)
        row = {"slot": script.slots[name], "species": system.index[species], "volume": sum(space.volumes(place))}
        rows.append(row | {"region": list(space.regions).index(region)})
    return rows


def _is_walled(mechanism: Mechanism) -> bool:
    return mechanism.matched and mechanism.system.space.has_surfaces


def _is_pinned(mechanism: Mechanism, encounter: Encounter) -> bool:
    homes, volumes = mechanism.design.homes, mechanism.system.kind_volumes
    return any(not mechanism.system.diffusions[kind] and homes[kind] < volumes[kind] / 2 for kind in encounter.kinds)


def reach(mechanism: Mechanism, encounter: Encounter) -> float:
    """The tested radius in um, enlarged so that it holds its volume in the tightest corner."""
    space, radius = mechanism.system.space, encounter.tested(mechanism.step) * (1 + _ROUNDING)
    if _is_walled(mechanism):
        radius *= corner_factor(space, _is_pinned(mechanism, encounter))
    return min([radius, *np.compress(space.periodic, space.shape.half)])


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
        row = place_row(space, channel.reaction.place, space.compartments[channel.compartment].shape)
        row |= self.extend("factors", [self.factor(reading) for reading in channel.readings])
        row |= self.extend("needs", needs) | self.extend("products", products)
        row |= dict(zip(("keeps_a", "keeps_b"), np.logical_not([*channel.consumed, True, True]), strict=False))
        row |= {"reaction": channel.index, "compartment": channel.compartment, "law": self.law(rule)}
        row |= {"weights": step_errors.weights(system, rule.stated, forecast)}
        row |= {"carrier": step_errors.carrier(channel, forecast), "sensitivity": step_errors.sensitivity(rule.stated)}
        row |= {"inward": channel.inward, "unbinds": -1, "constant": channel.constant, "proposals": 0.0}
        row |= self.timing(channel)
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

    def timing(self, channel: Channel) -> Row:
        timeline, drive = self.mechanism.system.timeline, channel.drive
        order, watched = list(timeline.drives), {name.partition("@")[0] for name in timeline.watched}
        row = self.extend("inputs", [{"drive": order.index(name)} for name in _tangled(channel)])
        row |= {"watched": not watched.isdisjoint(channel.reaction.change), "drive": -1}
        return row | (
            {"drive": order.index(drive.name), "per_drive": 1 / drive.scale, "bend": drive.bend} if drive else {}
        )

    def law(self, rule: Rule) -> int:
        """A binding that is undone has an exact equilibrium, and many events that its law does not count."""
        mechanism, channel = self.mechanism, rule.stated
        if len(channel.contacts) < 2 or mechanism.forecast.uneven or channel in self.undone or channel.reaction.live:
            return -1
        system, volume = mechanism.system, mechanism.system.space.volume
        law = ex.product(ex.Number(volume * mechanism.step), counting_law(channel.reaction, volume))
        return self.programs.add(law, system.index)

    def factor(self, reading: Reading) -> Row:
        from scipy.special import gammaincinv

        form, factor, overruns = reading.form, reading.factor, self.mechanism.design.widening.overruns
        volume = self.mechanism.system.space.compartments[reading.kinds[0] // len(self.mechanism.system.species)].volume
        row: Row = {"neighbour": form.neighbour or layout.NO_NEIGHBOUR, "cap": reading.cap, "values": len(self.values)}
        system = self.mechanism.system
        slots = {name: index for index, name in enumerate(system.timeline.drives, start=len(system.species))}
        slots |= {name: index for index, name in enumerate(factor.names)}
        row["program"] = self.programs.add(reading.live or factor.law, slots)
        weights, tops = np.array(factor.weights or np.ones(len(reading.kinds))), reading.ceilings / volume
        if isinstance(form, Curve):
            self.values += form.values.tolist()
            row["log_volume"], tops = form.log_volume, weights @ tops / weights
        elif isinstance(form, Joint):
            row |= dict(zip(("up", "down", "up_weight"), two_point_rule(form.neighbour), strict=True))
            row["estimate"] = math.exp(log_estimate(form.neighbour))
        members = [
            {"kind": kind, "weight": weight, "top": _ESTIMATE_ROOM * top}
            | {
                "crowded": gammaincinv(form.neighbour, layout.CROWDED_CHANCE) / top
                if overruns[kind] < MOST_OVERRUNS and form.neighbour
                else 0.0
            }
            for kind, weight, top in zip(reading.kinds, weights, tops, strict=True)
        ]
        return row | {"values_end": len(self.values)} | self.extend("members", members)
