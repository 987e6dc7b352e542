"""From a model to a Mechanism: how each reaction is simulated, at which step, and on which engine."""

from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import NDArray

from brownzyme._laws.channels import Channel, list_channels
from brownzyme._laws.driven import with_usual_drives
from brownzyme._laws.forecast import Forecast, Widening
from brownzyme._model.system import System
from brownzyme._planning import cost, pieces
from brownzyme._planning.corrections import Correction, Flicker, box_terms, match
from brownzyme._planning.encounters import Encounter, Traffic, list_encounters, traffic
from brownzyme._planning.step import Schedule, check_radii, plan_steps
from brownzyme._planning.step_errors import homes_of


@dataclass(frozen=True)
class Rule:
    """One channel as the law states it, and as the engine runs it."""

    stated: Channel
    solved: Channel
    undoes: Channel | None
    """The binding against which it keeps detailed balance."""
    correction: Correction | None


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
    traffic: Traffic
    schedule: Schedule

    @cached_property
    def homes(self) -> NDArray:
        return homes_of(self.system, self.channels, self.forecast)

    @cached_property
    def pieces(self) -> NDArray:
        table = pieces.cut(self.system, self.forecast, self.traffic, self.schedule.interval)
        for name in ("face", "edge"):
            table[name] /= self.schedule.refinement**0.5
        return table

    def widened(self, widening: Widening) -> "Design":
        """The same steps, with laws fitted over wider ranges."""
        channels = list_channels(self.system, self.forecast, widening, published=not self.matched)
        encounters = list_encounters(self.system, channels, self.forecast, self.traffic, widening.piles)
        return replace(self, widening=widening, channels=channels, encounters=encounters)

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
        final = {e.kinds: replace(e, channels=tuple(solved[c] for c in e.channels)) for e in self.encounters}
        check_radii(system, list(final.values()), step)
        stated = {encounter.kinds: encounter for encounter in self.encounters}
        rules = [Rule(c, solved.get(c, c), _binding_undone(c, stated), corrections.get(c)) for c in self.channels]
        costs = {
            name: cost.estimate(system, self.channels, self.encounters, forecast, self.homes, step, name == "hybrid")
            for name in ("stepped", "hybrid")
        }
        engine = min(costs, key=lambda name: costs[name].seconds_per_step) if self.engine == "auto" else self.engine
        return Mechanism(self, halvings, step, engine, costs, rules, final)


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
    def order(self) -> list[int]:
        """Of the rules in the engine's tables: by pair, then by their one contact, and then those with none."""
        contacts = [channel.contacts for channel in self.channels]
        return sorted(range(len(contacts)), key=lambda index: (-len(contacts[index]), contacts[index]))


def _binding_undone(channel: Channel, encounters: dict[tuple[int, ...], Encounter]) -> Channel | None:
    """A pile's radius changes with its count, so what unbinds there is blind to it instead."""
    pair = encounters.get(tuple(sorted(channel.products)))
    for binding in pair.channels if pair and not pair.piled and channel.consumed == (True,) else ():
        if (
            binding.consumed == (True, True)
            and binding.products == channel.contacts
            and binding.bound
            and not binding.drive
            and channel.reaction.place == binding.reaction.place
            and not (channel.readings or binding.readings or channel.needs or binding.needs)
        ):
            return binding
    return None


def build_mechanism(
    system: System, forecast: Forecast, interval: float, engine: str, matched: bool, refinement: int = 1
) -> Mechanism:
    """At the usual step, for samples that are `interval` apart."""
    system, widening = with_usual_drives(system, forecast), Widening.none(system.kinds)
    channels = list_channels(system, forecast, widening, published=not matched)
    flow = traffic(channels, forecast)
    encounters = list_encounters(system, channels, forecast, flow, widening.piles)
    schedule = plan_steps(system, channels, encounters, forecast, flow, interval, refinement)
    return Design(system, forecast, matched, engine, widening, channels, encounters, flow, schedule).at(0)
