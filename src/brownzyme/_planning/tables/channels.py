"""The tables of the reaction channels, and of the roles that each population has in them."""

import math
from collections import defaultdict
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import Programs
from brownzyme._model.expressions import tree as ex
from brownzyme._model.laws import counting_law
from brownzyme._model.system import System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.laws.time_factors import ranges_of
from brownzyme._planning.mechanism import Mechanism, Rule
from brownzyme._planning.reactions.kind import Encounter
from brownzyme._planning.tables.encounters import encounter_tables
from brownzyme._planning.tables.factors import FactorRows
from brownzyme._planning.tables.places import PlaceRows
from brownzyme._planning.tables.rows import Row, appended, surface_index
from brownzyme._planning.tables.site_probes import site_probe_rows
from brownzyme._planning.timestep.errors import carrier, error_weights, sensitivity
from brownzyme._tables import reactions as layout
from brownzyme._timeline.tables import TimelinePrograms


def rule_tables(mechanism: Mechanism, places: PlaceRows) -> layout.Rules:
    system, gathered = mechanism.system, _ChannelRows(mechanism, places)
    channels = [gathered.channel(rule) for rule in mechanism.rule_of.values()]
    encounters = encounter_tables(gathered.encounters, gathered.encounter_rows, mechanism.step)

    # For each population: the encounters that it is in, the channels that it proposes, and those that read its count.
    meets = defaultdict(list)
    proposes = defaultdict(list)
    is_read_by = defaultdict(list)
    for index, row in enumerate(gathered.encounter_rows):
        for population in {row.common["first"], row.common["second"]}:
            meets[population].append(index)
    for channel in (channel for channel in mechanism.channels if not channel.is_encounter):
        index = gathered.index[channel]
        proposes[channel.partners[0] if channel.partners else -1].append(index)
        for population in channel.counted:
            is_read_by[population].append(index)
    roles, role_encounters, role_readers = [], list[int](), list[int]()
    groups = _groups(-1, proposes[-1])
    for role in range(system.populations):
        first = min(proposes[role], default=0)
        roles.append(
            {"channels": first, "channels_end": first + len(proposes[role])}
            | appended(groups, "groups", _groups(role, proposes[role]))
            | appended(role_encounters, "encounters", meets[role])
            | appended(role_readers, "readers", is_read_by[role])
        )
    for number, group in enumerate(groups):
        for index in range(group["channels"], group["channels_end"]):
            channels[index]["group"] = number

    probes = [row for one in mechanism.channels for row in site_probe_rows(mechanism.design, one, gathered.index[one])]
    return layout.Rules(
        boundary=layout.Boundary.single(
            is_matched=mechanism.matched, has_colocated=encounters.rows["is_colocated"].any()
        ),
        roles=layout.Role.table(roles),
        groups=layout.ChannelGroup.table(groups),
        encounters=encounters,
        channels=layout.Channel.table(channels),
        reactants=layout.Reactant.table(gathered.reactants),
        products=layout.Product.table(gathered.products),
        factors=layout.Factor.table(gathered.factors.factors),
        members=layout.Member.table(gathered.factors.members),
        curves=np.array(gathered.factors.curves, float),
        program=gathered.programs.array(),
        site_probes=layout.SiteProbe.table(probes),
        watches=layout.Watch.table(_watch_rows(system)),
        role_encounters=np.array(role_encounters, np.int64),
        role_readers=np.array(role_readers, np.int64),
        time_inputs=np.array(gathered.time_inputs, np.int64),
        time_factor_ranges=_time_factor_ranges(mechanism),
        source_channels=np.flatnonzero([channel in gathered.sources for channel in mechanism.rule_of]),
        probed_channels=np.flatnonzero([gathered.factors.is_probed(row) for row in channels]),
        audited_channels=np.flatnonzero([row["audited_law"] >= 0 for row in channels]),
    )


def _groups(population: int, channels: list[int]) -> list[Row]:
    """Return the groups of the channels that a population proposes, which lie side by side in their table."""
    first, end = min(channels, default=0), max(channels, default=-1) + 1
    starts = range(first, end, layout.IN_GROUP)
    return [
        {"population": population, "channels": one, "channels_end": min(one + layout.IN_GROUP, end)} for one in starts
    ]


def _time_factors_in_estimates(channel: Channel) -> list[str]:
    """Return the time-dependent factors that cannot be separated from the concentrations in the channel's law."""
    return [name for one in channel.estimates if one.live for name in ex.names(one.live) if is_time_factor(name)]


def _time_factor_ranges(mechanism: Mechanism) -> NDArray:
    """Return the values of each time-dependent factor for which the estimates' bounds and the pairs' radii hold."""
    in_estimates = {name for channel in mechanism.channels for name in _time_factors_in_estimates(channel)}
    in_radii = {one.time_factor.name for one in mechanism.channels if one.time_factor and one.is_encounter}
    rows = [
        (low if name in in_estimates else -math.inf, high if name in in_estimates | in_radii else math.inf)
        for name, (low, high) in ranges_of(mechanism.forecast, mechanism.design.widening).items()
    ]
    return np.array(rows, float).reshape(-1, 2)


def _watch_rows(system: System) -> list[Row]:
    programs, rows = TimelinePrograms(system, in_regions=True), []
    for name in (name for name in programs.regional if name in system.timeline.watched):
        species, _, region = name.partition("@")
        row = {"slot": programs.slots[name], "species": system.index[species], "measure": system.room(name)}
        rows.append(row | {"region": list(system.space.regions).index(region)})
    return rows


class _ChannelRows:
    """Gives the row of each channel, and gathers the rows that it refers to."""

    def __init__(self, mechanism: Mechanism, places: PlaceRows) -> None:
        design, self.places = mechanism.design, places
        self.mechanism, self.system, self.programs = mechanism, mechanism.system, Programs()
        self.factors = FactorRows(design, self.programs)
        self.reactants: list[Row] = []
        self.products: list[Row] = []
        self.time_inputs: list[int] = []
        self.index = {channel: index for index, channel in enumerate(mechanism.rule_of)}

        self.encounters = [kind for kind in mechanism.kinds if isinstance(kind, Encounter)]
        self.encounter_rows = [
            one.row(design, mechanism.step_of(one.channels[0]), mechanism.keeps_detailed_balance(one))
            for one in self.encounters
        ]
        self.encounter_of = {channel: index for index, kind in enumerate(design.kinds) for channel in kind.channels}
        self.tested_at_birth = {row.common["tested_at_birth"] for row in self.encounter_rows}

        irreversible = (rule.stated for rule in mechanism.rules if design.schedule.fewest_steps and not rule.reverses)
        self.sources = {channel for channel in irreversible if design.sources.copies_supplied(channel)}
        self.source_switches = {one for channel in self.sources for one in (*channel.partners, *channel.counted)}

    @cached_property
    def timeline_slots(self) -> dict[str, int]:
        return TimelinePrograms(self.system, in_regions=True).slots

    def channel(self, rule: Rule) -> Row:
        channel = rule.solved
        row = {"reaction": channel.index} | self._site(channel) | self.factors.add(channel)
        return (
            row
            | self._molecules(channel)
            | self._rate(rule)
            | self._timing(channel)
            | self._errors(rule)
            | self._supply(rule)
        )

    def _site(self, channel: Channel) -> Row:
        system, place = self.system, channel.reaction.place
        has_faces = place.on is not None and bool(surface_of(system, channel).faces)
        return self.places.row(place, system.space.compartments[channel.compartment].shape) | {
            "compartment": channel.compartment,
            "surface": surface_index(system, place.on),
            "needs_its_surface": has_faces and len(system.surfaces) > 1,
        }

    def _molecules(self, channel: Channel) -> Row:
        """Return the fields that say what an event needs, takes and makes."""
        reactants = [
            {
                "population": one,
                "count": count,
                "taken": taken,
                "is_audited": channel.is_nonuniform and one not in channel.estimated,
            }
            for one, count, taken in channel.needs
        ]
        consumes_first, consumes_second = (*channel.consumed, True, True)[:2]
        return {
            "partners": (*channel.partners, -1, -1)[:2],
            "keeps_first": not consumes_first,
            "keeps_second": not consumes_second,
            "remembering": self._remembering(channel),
            "takes_nearest": bool(channel.nearest),
            **appended(self.reactants, "reactants", reactants),
            **appended(self.products, "products", [self._product(channel, one) for one in channel.products]),
        }

    def _product(self, channel: Channel, product: int) -> Row:
        system, site = self.system, _site_diffusion(self.system, channel)
        dimension = min(system.dimensions[list(channel.partners)], default=system.dimensions[product])
        # A site on a surface does not carry a product away from that surface.
        is_carried = site and system.dimensions[product] == dimension
        has_immobile_partner = not system.diffusions[list(channel.partners)].all()
        return {
            "population": product,
            "carried": site / max(system.diffusions[product], site) if is_carried else 0.0,
            "is_tested_at_birth": product in self.tested_at_birth,
            "is_anchored": channel.reaction.place.point is not None or has_immobile_partner,
        }

    def _remembering(self, channel: Channel) -> int:
        """Return which partner remembers a reaction that both survive, if another reaction consumes that pair, or -1.

        A molecule remembers only its last partner, so it is the one of the more numerous population.
        """
        if not (channel.is_sensor_pair and self.mechanism.pairs[channel.partners].DEPLETES):
            return -1
        return int(np.argmax(self.mechanism.forecast.means[list(channel.partners)]))

    def _rate(self, rule: Rule) -> Row:
        """Return the fields that say how often it happens."""
        mechanism, channel, stated = self.mechanism, rule.solved, rule.stated
        row: Row = {"well_mixed_law": -1, "reversed_encounter": -1}
        row["usual_constant"] = stated.constant * math.prod(estimate.value for estimate in stated.estimates)
        row |= rule.kind.channel_row(mechanism.design, channel, mechanism.step, mechanism.design.schedule.adaptive)
        if channel.well_mixed_law is not None:
            row["well_mixed_law"] = self.programs.add(channel.well_mixed_law, self.timeline_slots | channel.populations)
        if binding := rule.reverses:
            # By detailed balance, places for the products are proposed at k_off v dt / (k_on dt) in each step.
            encounter = self.encounter_of[binding]
            row["proposals"] = channel.constant * self.encounter_rows[encounter].unbinding_measure / binding.bound
            row["proposals"] /= mechanism.design.schedule.long_steps.of(binding)
            row |= {"reversed_encounter": encounter, "reversed_channel": self.index[binding]}
        return row

    def _timing(self, channel: Channel) -> Row:
        """Return the fields that say how it depends on time, and whether the timeline depends on it."""
        timeline, law = self.system.timeline, channel.well_mixed_law
        order = list(timeline.time_factors)
        read = _time_factors_in_estimates(channel) if law is None else filter(is_time_factor, ex.names(law))
        watched = {name.partition("@")[0] for name in timeline.watched}
        row = appended(self.time_inputs, "time_inputs", map(order.index, read))
        row |= {
            "is_watched": not watched.isdisjoint({*channel.reaction.lost, *channel.reaction.made}),
            "time_factor": -1,
        }
        if factor := channel.time_factor:
            row |= {"time_factor": order.index(factor.name), "per_time_factor": 1 / factor.scale}
            row["time_saturation"] = factor.bend
        return row

    def _errors(self, rule: Rule) -> Row:
        """Return the fields with which the engine measures its errors."""
        return {
            "is_nonuniform": rule.stated.is_nonuniform,
            "error_weights": error_weights(self.system, rule.stated),
            "sensitivity": sensitivity(rule.stated),
            "carrier": carrier(rule.solved, self.mechanism.forecast),
            "audited_law": self._audited_law(rule.stated),
            "has_fine_audit": rule.solved.has_fine_audit,
        }

    def _audited_law(self, channel: Channel) -> int:
        """Return the formula for a pair's events in one step of a well-mixed compartment, or -1 if none applies.

        A reversible binding has an exact equilibrium, and many events that its law does not count.
        """
        mechanism, volume = self.mechanism, channel.volume
        if len(channel.partners) < 2 or channel.is_nonuniform:
            return -1
        if mechanism.is_reversed(channel) or channel.reaction.live:
            return -1
        law = ex.product(ex.Number(volume * mechanism.step), counting_law(channel.reaction, volume))
        return self.programs.add(law, channel.populations)

    def _supply(self, rule: Rule) -> Row:
        """Return the fields with which the engine shortens its step when the channel releases molecules."""
        channel, design = rule.stated, self.mechanism.design
        sources, refinement = design.sources, design.schedule.refinement
        row: Row = {
            "is_burst": channel.is_burst,
            "switches_a_source": not self.source_switches.isdisjoint(channel.products),
        }
        if design.schedule.fewest_steps:
            row["burst_step"] = sources.burst_step(channel) / refinement
        if channel in self.sources:
            largest_factor = (channel.time_factor.top or 1.0) if channel.time_factor else 1.0
            events = rule.kind.supply(design, channel, channel.bound / largest_factor)
            row["supply"] = events * sources.copies_supplied(channel) * refinement
            row["source_step"] = sources.source_step(channel) / refinement
        return row


def _site_diffusion(system: System, channel: Channel) -> float:
    """Return the diffusion coefficient, in µm²/s, of a reaction's site if that is known only at the start of a step.

    A pair reacts at its centre of diffusion, which moves with D_a D_b / (D_a + D_b). A single partner is followed up to
    the moment of its event, so for it this is 0.
    """
    if len(channel.partners) == 2:
        both = system.diffusions[list(channel.partners)]
        return float(both.prod() / both.sum())
    return 0.0 if channel.partners else float(system.diffusions[channel.nearest[:1]].sum())
