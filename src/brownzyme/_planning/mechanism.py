"""From a model to a Mechanism: how each reaction is simulated, at which step, and on which engine."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._laws.channels import Channel, list_channels
from brownzyme._laws.driven import with_usual_drives
from brownzyme._laws.forecast import Forecast, Widening
from brownzyme._laws.localised import localised_kinds
from brownzyme._model.system import System
from brownzyme._planning import cost, pieces
from brownzyme._planning.corrections import Correction, Flicker, box_terms, match
from brownzyme._planning.depths import Depths
from brownzyme._planning.encounters import Traffic, list_encounters, traffic
from brownzyme._planning.forms import Encounter
from brownzyme._planning.landings import Landing, Shielding, list_landings, list_sinks, shielding
from brownzyme._planning.reaches import check_layers, check_radii, shortest_useful
from brownzyme._planning.sources import Sources, with_puffs
from brownzyme._planning.step import Schedule, plan_steps
from brownzyme._planning.step_errors import homes_of
from brownzyme._planning.stirring import Stirring, choose_stirring
from brownzyme._planning.strides import choose_strides

_HOPS = 0.005  # of the unbindings


@dataclass(frozen=True)
class Rule:
    """One channel as the law states it, and as the engine runs it."""

    stated: Channel
    solved: Channel
    undoes: Channel | None
    """The binding against which it keeps detailed balance."""
    correction: Correction | None
    depth: float
    """The error of reading a volume species beside a surface that takes or makes it."""


@dataclass(frozen=True)
class Design:
    """All that does not depend on the present step."""

    system: System
    forecast: Forecast
    matched: bool
    engine: str
    """As it was asked for."""
    widening: Widening
    channels: list[Channel]
    encounters: list[Encounter]
    landings: list[Landing]
    traffic: Traffic
    schedule: Schedule
    stirring: Stirring

    @cached_property
    def homes(self) -> NDArray:
        return homes_of(self.system, self.channels, self.forecast)

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.system, self.channels, self.forecast, self.traffic, self.homes)

    @cached_property
    def localised(self) -> list[int]:
        return localised_kinds(self.system, self.forecast)

    @cached_property
    def pieces(self) -> NDArray:
        table = pieces.cut(self.system, self.forecast, self.traffic, self.schedule.interval)
        for name in ("face", "edge"):
            table[name] /= self.schedule.refinement**0.5
        return table

    def strides(self, step: float) -> NDArray:
        if not self.matched:
            return np.ones(self.system.kinds, int)
        return choose_strides(self.system, self.channels, self.encounters, self.forecast, self.traffic, step)

    def widened(self, widening: Widening) -> "Design":
        """The same steps, with laws fitted over wider ranges."""
        channels = list_channels(self.system, self.forecast, widening, not self.matched, self.stirring.kinds)
        encounters = list_encounters(self.system, channels, self.forecast, self.traffic, widening.piles)
        landings = list_landings(self.system, channels)
        return replace(self, widening=widening, channels=channels, encounters=encounters, landings=landings)

    def at(self, halvings: int, squeeze: float = 1.0) -> "Mechanism":
        """`squeeze` shortens the step further, so that it divides the time to the next stop."""
        system, forecast, step = self.system, self.forecast, self.schedule.usual.step * 0.5**halvings * squeeze
        solved, corrections = {}, {}
        for encounter in self.encounters:
            box, crowding = box_terms(system, encounter, step, forecast.duration)
            usual = encounter.usual * encounter.copies
            for channel in encounter.channels:
                flicker = Flicker(system, channel, encounter, step)
                corrections[channel] = Correction(box * usual, flicker.share(channel.usual), crowding * usual)
                solved[channel] = match(channel, flicker, box, usual - channel.usual) if self.matched else channel
        depths = {
            c: Depths(system, forecast, self.homes, self.channels, c, step)
            for c in self.channels
            if c.reaction.sides and c.readings
        }
        returns = {channel: landing.returns(step) for landing in self.landings for channel in landing.channels}
        solved |= {c: one.refitted(solved.get(c, c), returns.get(c, 0.0)) for c, one in depths.items()}
        final = {e.kinds: replace(e, channels=tuple(solved[c] for c in e.channels)) for e in self.encounters}
        check_radii(list(final.values()), step, system.settings.step is not None)
        check_layers(self.landings, step)
        sinks, shielded = list_sinks(self.encounters, self.landings), dict[Channel, Shielding]()
        for sink in sinks:
            shielded |= dict.fromkeys(sink.channels, shielding(system, forecast, self.homes, sink, sinks, step))
        stated = {encounter.kinds: encounter for encounter in self.encounters}
        rules = [
            Rule(
                c,
                solved.get(c, c),
                None if self.sources.hands_over(c) else _binding_undone(c, stated, self.landings, shielded),
                corrections.get(c),
                depths[c].error() if c in depths else 0.0,
            )
            for c in self.channels
        ]
        work = cost.Workload(
            system,
            self.channels,
            self.encounters,
            forecast,
            self.homes,
            self.pieces,
            self.strides(step),
            step,
            self.schedule.interval,
        )
        costs = {"stepped": work.cost(hybrid=False), "hybrid": work.cost(hybrid=True)}
        engine = min(costs, key=lambda name: costs[name].seconds_per_step) if self.engine == "auto" else self.engine
        return Mechanism(self, halvings, step, engine, costs, rules, final, shielded)


@dataclass(frozen=True)
class Mechanism:
    """A design at one step."""

    design: Design
    halvings: int
    """Of the usual step."""
    step: float
    engine: str
    costs: dict[str, cost.Cost]
    rules: list[Rule]
    encounters: dict[tuple[int, ...], Encounter]
    """With their solved channels."""
    shielding: dict[Channel, Shielding]
    """Of each stated channel that takes its ligand at a surface."""

    @property
    def system(self) -> System:
        return self.design.system

    @property
    def forecast(self) -> Forecast:
        return self.design.forecast

    @property
    def matched(self) -> bool:
        return self.design.matched

    @property
    def channels(self) -> list[Channel]:
        return self.design.channels

    @cached_property
    def strides(self) -> NDArray:
        """By kind, the steps from one move to the next."""
        return self.design.strides(self.step) if self.engine == "stepped" else np.ones(self.system.kinds, int)

    def seconds(self, engine: str) -> float:
        """About how long a replicate takes, with the steps that the forecast expects it to choose."""
        own, forecast = self.costs[engine], self.forecast
        steps = self.design.schedule.expected_steps(forecast)
        return own.fixed * steps + (own.seconds_per_step - own.fixed) * forecast.duration / self.step

    def is_undone(self, channel: Channel) -> bool:
        return any(rule.undoes is channel for rule in self.rules)

    def shortest_step(self, channel: Channel) -> float:
        """Return the step, in seconds, below which a channel's errors no longer fall with the step."""
        pair = self.encounters.get(channel.contacts)
        return shortest_useful(pair, channel.contacts in self._undone_pairs) if pair else 0.0

    @cached_property
    def _undone_pairs(self) -> set[tuple[int, ...]]:
        return {rule.undoes.contacts for rule in self.rules if rule.undoes}

    @cached_property
    def order(self) -> list[int]:
        """Of the rules in the engine's tables: by pair, by landing, by their one contact, and then those with none."""
        landings = {channel: index for index, one in enumerate(self.design.landings) for channel in one.channels}
        keys = [(-len(c.contacts), landings.get(c, len(landings)), c.contacts) for c in self.channels]
        return sorted(range(len(keys)), key=keys.__getitem__)


def _binding_undone(
    channel: Channel,
    encounters: dict[tuple[int, ...], Encounter],
    landings: list[Landing],
    shielded: dict[Channel, Shielding],
) -> Channel | None:
    """A pile's radius changes with its count, so what unbinds there is blind to it instead.

    So is a ligand that another channel may take before its first test. Detailed balance would leave that hop out.
    """
    pair = encounters.get(tuple(sorted(channel.products)))
    bindings = [*(pair.channels if pair and not pair.piled else ())]
    bindings += [binding for one in landings if (one.ligand,) == channel.products for binding in one.channels]
    bindings = [b for b in bindings if not (b in shielded and shielded[b].contested and shielded[b].retaken > _HOPS)]
    for binding in bindings if channel.consumed == (True,) and not channel.landing else ():
        if (
            all(binding.consumed)
            and binding.products == channel.contacts
            and binding.bound
            and not binding.drive
            and channel.reaction.place == binding.reaction.place
            and channel.counted is None
            and not (channel.readings or binding.readings or channel.needs or binding.needs)
        ):
            return binding
    return None


def build_mechanism(
    system: System,
    forecast: Forecast,
    interval: float,
    engine: str,
    matched: bool,
    refinement: int = 1,
    may_stir: bool = False,
) -> Mechanism:
    """At the usual step, for samples that are `interval` apart."""
    if system.lined and not matched:
        raise ModelError("boundary: the published rule is for three dimensions; use 'matched' with surfaces and sheets")
    system, widening = with_usual_drives(system, forecast), Widening.none(system.kinds)
    stirring = choose_stirring(system, forecast) if may_stir else Stirring()
    forecast = with_puffs(system, forecast, stirring.kinds)
    channels = list_channels(system, forecast, widening, not matched, stirring.kinds)
    flow = traffic(channels, forecast)
    encounters = list_encounters(system, channels, forecast, flow, widening.piles)
    landings = list_landings(system, channels)
    schedule = plan_steps(system, channels, encounters, landings, forecast, flow, interval, refinement)
    design = Design(
        system, forecast, matched, engine, widening, channels, encounters, landings, flow, schedule, stirring
    )
    return design.at(0)
