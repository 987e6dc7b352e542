"""The tables of reactions: pairs, channels and the factors that they read."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._compiled.expressions.instructions import Programs
from brownzyme._laws.channels import Channel
from brownzyme._laws.driven import ranges_of
from brownzyme._laws.fit import Curve, log_estimate
from brownzyme._laws.forecast import MOST_OVERRUNS, MOST_PUFFS
from brownzyme._laws.joint import Joint, two_point_rule
from brownzyme._laws.reading import Reading
from brownzyme._model.drives import is_drive
from brownzyme._model.expressions import tree as ex
from brownzyme._model.laws import counting_law
from brownzyme._model.system import System
from brownzyme._planning import step_errors
from brownzyme._planning.centres import centres_of
from brownzyme._planning.encounters import site_diffusion
from brownzyme._planning.flat import disc_table
from brownzyme._planning.forms import Sensing
from brownzyme._planning.halfline import radius_table
from brownzyme._planning.landings import surface_of
from brownzyme._planning.mechanism import Design, Mechanism, Rule
from brownzyme._planning.tabulate.geometry import place_row, surface_index
from brownzyme._planning.tabulate.pairs import is_walled, landing_row, pair_row
from brownzyme._planning.tabulate.rows import Row
from brownzyme._tables import columns
from brownzyme._tables import encounters as E
from brownzyme._tables import reactions as layout
from brownzyme._timeline.tables import Script

_MOST_PROPOSALS, _HEADROOM = 0.5, 30.0
"""A molecule that a law uses up gets at most so many proposals a step, or so many times its usual rate if that is more.
A saturated law would waste thousands for each event. A molecule that needs more counts as an error of the step."""
_FEWEST_SHARPENED = 3  # neighbours. With fewer, one young molecule would change a reading by half or more
_ESTIMATE_ROOM = 4  # times a range's top, at which the noisy estimate of a joint factor is cut off
_SUMMED_WEIGHT = 1e4  # of the probes around a reader in one replicate, at the forecast's peak concentration


def rule_tables(mechanism: Mechanism) -> layout.Rules:
    system, design = mechanism.system, mechanism.design
    meetings = [(e.channels, pair_row(mechanism, e)) for e in design.encounters]
    meetings += [(landing.channels, landing_row(mechanism, landing)) for landing in design.landings]
    gathered, rules = _Channels(mechanism, meetings), {rule.stated: rule for rule in mechanism.rules}
    lone, partners, readers = defaultdict(list), defaultdict(list), defaultdict(list)
    for channel in (channel for channel in mechanism.channels if not channel.meets):
        lone[channel.contacts].append(channel)
        for kind in _counted_kinds(channel):
            readers[kind].append({"channel": gathered.channel_index[channel]})

    def channels(listed: Sequence[Channel]) -> Row:
        return gathered.extend("channels", [gathered.channel(rules[channel]) for channel in listed])

    pairs, roles = [gathered.pair(row) | channels(listed) for listed, row in meetings], []
    for index, pair in enumerate(pairs):
        for kind in {pair["a"], pair["b"]}:
            partners[kind].append({"pair": index})
    for kind in range(system.kinds + 1):
        row = channels(lone[(kind,) if kind < system.kinds else ()])
        roles.append(row | gathered.extend("partners", partners[kind]) | gathered.extend("readers", readers[kind]))
    piled, rows = any(encounter.piled for encounter in mechanism.encounters.values()), gathered.rows
    uneven = mechanism.forecast.uneven

    def T(cls, rs, **names):
        return cls.table([{names.get(k, k): v for k, v in r.items()} for r in rs])

    det, common, returns, comps, rivals = defaultdict(list), [], [], [], []
    for r in pairs:
        form = r.get("form", 0)
        kind = 1 if r.get("senses") else [0, 2, 3, 4][form]
        own = {
            0: {"grows_at_walls": is_walled(mechanism), "is_anchored": r.get("pinned")},
            1: {"probability": r.get("chance")},
            2: {},
            3: {
                "usual_returns": r.get("returns"),
                "returns": len(returns),
                "returns_end": len(returns) + len(r.get("values", [])),
                "refill": r.get("refill"),
                "follows_time_factors": r.get("follows_drives"),
            },
            4: {
                "surface": r.get("surface"),
                "faces": r.get("faces"),
                "is_inside": r.get("inward"),
                "tested_share": r["share"],
                "resistance": r.get("returns"),
            },
        }[kind]
        returns += r.get("values", [])
        common.append(
            dict(
                kind=kind,
                details=len(det[kind]),
                first=r["a"],
                second=-1 if kind == 4 else r["b"],
                channels=r["channels"],
                channels_end=r["channels_end"],
                search_distance=r["reach"],
                largest_constant=r["bound"],
                covered_constant=r["cover"],
                diffusion=r["smoluchowski"] / (4 * math.pi),
                rms_step=r["spread"],
                first_share=r["share"],
                second_site_probability=r.get("anchor", 0),
                exclusion_time=r.get("blind", 0),
                conflict_weight=r.get("forgiven", 0),
                competition=len(comps) if r.get("rivals") else -1,
                tested_at_birth=r["newborn"],
                dimension=2 if form == 2 else 3,
                joins_volume_and_surface=form == 1,
                has_steady_depletion=kind in (0, 2),
                is_colocated=r.get("piled", False),
            )
        )
        det[kind].append(own)
        if r.get("rivals"):
            comps.append(
                dict(
                    competitors=len(rivals),
                    competitors_end=len(rivals) + len(r["rivals"]),
                    least_excess=r["least"],
                    most_excess=r["most"],
                    depletion_length=r["hollow"],
                )
            )
            rivals += r["rivals"]
    encounters = E.Encounters(
        rows=E.Encounter.table(common),
        volume_pairs=E.VolumePair.table(det[0]),
        sensor_pairs=E.SensorPair.table(det[1]),
        surface_pairs=E.SurfacePair.table(det[3]),
        adsorptions=E.Adsorption.table(det[4]),
        competitions=E.Competition.table(comps),
        competitors=T(E.Competitor, rivals, kind="population", radius="distance"),
        returns=np.array(returns, float),
        sphere_radii=radius_table() if pairs else np.zeros(0),
        disc_resistances=disc_table() if det[3] else np.zeros(0),
    )
    for r in rows["channels"]:
        r["rate_constant"] = r["acceptance"] = r.pop("constant")
        r["is_nonuniform"] = uneven
        r["takes_nearest"] = r["counted"] < 0 and any(n["taken"] for n in rows["needs"][r["needs"] : r["needs_end"]])
    for r in rows["needs"]:
        r["unread"] &= uneven
    return layout.Rules(
        boundary=layout.Boundary.single(is_matched=mechanism.matched, has_colocated=piled),
        roles=T(layout.Role, roles, partners="encounters", partners_end="encounters_end"),
        encounters=encounters,
        role_encounters=np.array([row["pair"] for row in rows["partners"]], np.int64),
        role_readers=np.array([row["channel"] for row in rows["readers"]], np.int64),
        counted_populations=np.array([kind for kind in range(system.kinds) if readers[kind]], np.int64),
        proposing_populations=np.array([kind for kind in range(system.kinds) if lone[(kind,)]], np.int64),
        channels=T(
            layout.Channel,
            rows["channels"],
            contacts="partners",
            needs="reactants",
            needs_end="reactants_end",
            unbinds="reversed_encounter",
            undoes="reversed_channel",
            counted="well_mixed_law",
            law="audited_law",
            weights="error_weights",
            drive="time_factor",
            per_drive="per_time_factor",
            bend="time_saturation",
            usual="usual_constant",
            inputs="time_inputs",
            inputs_end="time_inputs_end",
            marked="remembering",
            switches="switches_a_source",
            bursts="is_burst",
            watched="is_watched",
            inward="has_fine_audit",
            anywhere="happens_at_reactant",
            partial="needs_its_surface",
            keeps_a="keeps_first",
            keeps_b="keeps_second",
        ),
        reactants=T(layout.Reactant, rows["needs"], kind="population", unread="is_audited"),
        products=T(
            layout.Product, rows["products"], kind="population", tested="is_tested_at_birth", pinned="is_anchored"
        ),
        factors=T(
            layout.Factor,
            rows["factors"],
            neighbour="rank",
            program="formula",
            values="curve",
            values_end="curve_end",
            volume="measure",
            estimate="estimator",
        ),
        members=T(
            layout.Member,
            rows["members"],
            kind="population",
            top="cutoff",
            crowded="overrun_volume",
            probed="probed_top",
            loss="loss_rate",
            may_widen="doublings_left",
            sharpened="has_local_source",
        ),
        curves=np.array(gathered.values, float),
        program=gathered.programs.array(),
        time_inputs=np.array([row["drive"] for row in rows["inputs"]], np.int64),
        time_factor_ranges=_ranges(mechanism),
        watches=T(layout.Watch, _watches(mechanism.system), volume="measure"),
        source_channels=np.array(sorted(gathered.channel_index[channel] for channel in gathered.sources), np.int64),
        probed_channels=np.array(
            [index for index, row in enumerate(rows["channels"]) if gathered.is_probed(row)], np.int64
        ),
        audited_channels=np.array([index for index, row in enumerate(rows["channels"]) if row["law"] >= 0], np.int64),
        site_probes=T(
            layout.SiteProbe,
            [row for one in mechanism.channels for row in _centres(design, one, gathered.channel_index[one])],
            kind="population",
            neighbour="rank",
        ),
    )


def _centres(design: Design, channel: Channel, index: int) -> Iterator[Row]:
    for slot, centre in enumerate(centres_of(design, channel)):
        usual = (design.forecast.peaks[centre.kind] + 1) / design.system.kind_volumes[centre.kind]
        row: Row = {"channel": index, "anchor": centre.anchor, "kind": centre.kind, "neighbour": centre.neighbour}
        row["column"] = (slot - columns.SITE_PROBES) * columns.SITE_PROBE_COLUMNS
        yield row | {"scale": _SUMMED_WEIGHT / (usual * design.forecast.duration)}


def _counted_kinds(channel: Channel) -> list[int]:
    if channel.counted is None:
        return []
    read = {channel.kinds[name] for name in ex.names(channel.counted) if not is_drive(name)}
    return sorted(read | {kind for kind, _, _ in channel.needs})


def _tangled(channel: Channel) -> list[str]:
    return [name for reading in channel.readings if reading.live for name in ex.names(reading.live) if is_drive(name)]


def _ranges(mechanism: Mechanism) -> NDArray:
    tangled = {name for channel in mechanism.channels for name in _tangled(channel)}
    paired = {c.drive.name for c in mechanism.channels if c.drive and c.meets}
    rows = [
        (low if name in tangled else -math.inf, high if name in tangled | paired else math.inf)
        for name, (low, high) in ranges_of(mechanism.forecast, mechanism.design.widening).items()
    ]
    return np.array(rows, float).reshape(-1, 2)


def _watches(system: System) -> list[Row]:
    script, space, rows = Script(system, particles=True), system.space, []
    for name in (name for name in script.regional if name in system.timeline.watched):
        species, _, region = name.partition("@")
        row = {"slot": script.slots[name], "species": system.index[species], "volume": system.room(name)}
        rows.append(row | {"region": list(space.regions).index(region)})
    return rows


class _Channels:
    """Gathers the rows of channels, and the rows that they refer to."""

    def __init__(self, mechanism: Mechanism, meetings: list[tuple[tuple[Channel, ...], Row]]) -> None:
        self.mechanism, self.programs = mechanism, Programs()
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.values: list[float] = []
        self.pairs = {c: (index, row) for index, (listed, row) in enumerate(meetings) for c in listed}
        self.newborn = {row["newborn"] for _, row in meetings}
        watching = [rule.stated for rule in mechanism.rules if mechanism.design.schedule.ramp and not rule.undoes]
        self.sources = {channel for channel in watching if mechanism.design.sources.copies_supplied(channel)}
        self.switched = {kind for channel in self.sources for kind in (*channel.contacts, *_counted_kinds(channel))}
        self.channel_index = {mechanism.channels[rule]: index for index, rule in enumerate(mechanism.order)}
        self.undone = {rule.undoes for rule in mechanism.rules}

    @cached_property
    def slots(self) -> dict[str, int]:
        return Script(self.mechanism.system, particles=True).slots

    def extend(self, name: str, rows: list[Row]) -> Row:
        start = len(self.rows[name])
        self.rows[name] += rows
        return {name: start, f"{name}_end": start + len(rows)}

    def pair(self, row: Row) -> Row:
        return row

    def product(self, channel: Channel, kind: int) -> Row:
        system, site = self.mechanism.system, site_diffusion(self.mechanism.system, channel)
        dimension = min((system.dimensions[contact] for contact in channel.contacts), default=system.dimensions[kind])
        # A site on a surface does not carry a product away from that surface.
        carried = site / max(system.diffusions[kind], site) if site and system.dimensions[kind] == dimension else 0.0
        pinned = channel.reaction.place.point is not None or not system.diffusions[list(channel.contacts)].all()
        return {"kind": kind, "carried": carried, "tested": kind in self.newborn, "pinned": pinned}

    def source(self, rule: Rule) -> Row:
        """Return the fields with which the engine shortens its step when a channel releases molecules."""
        channel, design, system = rule.stated, self.mechanism.design, self.mechanism.system
        row: Row = {"bursts": channel.bursts, "switches": not self.switched.isdisjoint(channel.products)}
        row["burst_step"] = design.sources.burst_step(channel) * bool(design.schedule.ramp) / design.schedule.refinement
        if channel in self.sources:
            each = channel.bound / (channel.drive.top or 1.0 if channel.drive else 1.0)
            if channel.counted is not None:
                each = 1.0
            elif channel.meets:
                each *= channel.volume / system.kind_volumes[list(channel.contacts)].prod()
            elif not channel.contacts and channel.reaction.place.point is None:
                each *= channel.share * channel.volume
            row["supply"] = each * design.sources.copies_supplied(channel) * design.schedule.refinement
            row["source_step"] = design.sources.source_step(channel) / design.schedule.refinement
        return row

    def marked(self, channel: Channel) -> int:
        """Return which contact remembers a reaction that both survive, if another reaction consumes that pair, or -1.

        A molecule remembers only its last partner, so it is the one of the more numerous species.
        """
        if not channel.senses or isinstance(self.mechanism.encounters[channel.contacts], Sensing):
            return -1
        return int(np.argmax([self.mechanism.forecast.means[kind] for kind in channel.contacts]))

    def channel(self, rule: Rule) -> Row:
        channel, mechanism = rule.solved, self.mechanism
        system, space, forecast, step = mechanism.system, mechanism.system.space, mechanism.forecast, mechanism.step
        read = {kind for reading in channel.readings for kind in reading.kinds}
        needs = [{"kind": k, "count": n, "taken": taken, "unread": k not in read} for k, n, taken in channel.needs]
        products = [self.product(channel, kind) for kind in channel.products]
        row = place_row(space, channel.reaction.place, space.compartments[channel.compartment].shape)
        row |= self.extend("factors", [self.factor(channel, reading) for reading in channel.readings])
        row |= self.extend("needs", needs) | self.extend("products", products)
        row |= dict(zip(("keeps_a", "keeps_b"), np.logical_not([*channel.consumed, True, True]), strict=False))
        row |= {"reaction": channel.index, "compartment": channel.compartment, "law": self.law(rule)}
        row |= {"weights": step_errors.weights(system, rule.stated, forecast)}
        row |= {"carrier": step_errors.carrier(channel, forecast), "sensitivity": step_errors.sensitivity(rule.stated)}
        row |= {"inward": channel.inward, "unbinds": -1, "constant": channel.constant, "proposals": 0.0}
        row |= self.timing(channel) | {"surface": surface_index(system, channel.reaction.place.on)}
        row["partial"] = row["surface"] >= 0 and bool(surface_of(system, channel).faces) and len(system.surfaces) > 1
        row |= self.source(rule) | {"contacts": (*channel.contacts, -1, -1)[:2], "marked": self.marked(channel)}
        row["usual"] = rule.stated.constant * math.prod(reading.value for reading in rule.stated.readings)
        row |= {"counted": -1, "role": (*channel.contacts, system.kinds)[0]}
        if channel.counted is not None:
            row["counted"] = self.programs.add(channel.counted, self.slots | channel.kinds)
            row["anywhere"] = not (channel.contacts or channel.reaction.sides or channel.reaction.place.confined)
        if not channel.meets and channel.bound:
            extent = channel.volume if channel.reaction.sides else row["sides"][: space.dimension].prod()
            extent = 1.0 if channel.contacts or channel.reaction.place.point else extent
            bound = channel.bound
            if channel.consumed == (True,) and mechanism.design.schedule.adaptive:
                bound = min(bound, max(_MOST_PROPOSALS / step, _HEADROOM * channel.usual))
            row |= {"constant": channel.constant / bound, "proposals": bound * extent * step}
        if binding := rule.undoes:
            index, pair = self.pairs[binding]
            row |= {"unbinds": index, "undoes": self.channel_index[binding]}
            row |= {"proposals": channel.constant * pair["room"] / binding.bound}
        return row

    def timing(self, channel: Channel) -> Row:
        timeline, drive = self.mechanism.system.timeline, channel.drive
        order, watched = list(timeline.drives), {name.partition("@")[0] for name in timeline.watched}
        read = _tangled(channel) if channel.counted is None else filter(is_drive, ex.names(channel.counted))
        row = self.extend("inputs", [{"drive": order.index(name)} for name in read])
        row |= {"watched": not watched.isdisjoint({*channel.reaction.lost, *channel.reaction.made}), "drive": -1}
        return row | (
            {"drive": order.index(drive.name), "per_drive": 1 / drive.scale, "bend": drive.bend} if drive else {}
        )

    def law(self, rule: Rule) -> int:
        """A binding that is undone has an exact equilibrium, and many events that its law does not count."""
        mechanism, channel = self.mechanism, rule.stated
        if len(channel.contacts) < 2 or mechanism.forecast.uneven or channel in self.undone or channel.reaction.live:
            return -1
        system, volume = mechanism.system, channel.volume
        law = ex.product(ex.Number(volume * mechanism.step), counting_law(channel.reaction, volume))
        return self.programs.add(law, system.index)

    def is_probed(self, channel: Row) -> bool:
        factors = self.rows["factors"][channel["factors"] : channel["factors_end"]]
        return any(
            "probed" in row for one in factors for row in self.rows["members"][one["members"] : one["members_end"]]
        )

    def sharpening(self, channel: Channel, reading: Reading, kind: int) -> Row:
        """A law that reads a volume from a surface has its own correction, in `depths`."""
        design, system = self.mechanism.design, self.mechanism.system
        from_surface = channel.reaction.sides and system.dimensions[kind] == 3
        smooth = self.mechanism.matched and reading.form.neighbour >= _FEWEST_SHARPENED and not from_surface
        if not (smooth and system.diffusions[kind] and design.homes[kind] < system.kind_volumes[kind] / 2):
            return {}
        return {
            "sharpened": True,
            "loss": design.forecast.mean(design.traffic.lost[:, kind], design.forecast.amounts[:, kind]),
        }

    def probe(self, channel: Channel, reading: Reading, kind: int, top: float) -> Row:
        """A pair's radius grows with its range, so that is widened less far."""
        puffs, most = self.mechanism.design.widening.puffs[kind], MOST_OVERRUNS if channel.meets else MOST_PUFFS
        if not (self.mechanism.forecast.uneven and reading.form.neighbour and math.isfinite(top)):
            return {}
        return {"probed": top, "may_widen": max(most - puffs, 0), "may_narrow": puffs > 0}

    def factor(self, channel: Channel, reading: Reading) -> Row:
        from scipy.special import gammaincinv

        form, factor, overruns = reading.form, reading.factor, self.mechanism.design.widening.overruns
        row: Row = {"neighbour": form.neighbour or layout.NO_NEIGHBOUR, "cap": reading.cap, "values": len(self.values)}
        row["volume"] = volume = reading.volume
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
                "crowded": gammaincinv(form.neighbour, layout.OVERRUN_PROBABILITY) / top
                if overruns[kind] < MOST_OVERRUNS and form.neighbour
                else 0.0
            }
            | self.probe(channel, reading, kind, top)
            | self.sharpening(channel, reading, kind)
            for kind, weight, top in zip(reading.kinds, weights, tops, strict=True)
        ]
        return row | {"values_end": len(self.values)} | self.extend("members", members)
