"""From a model to a Mechanism: how each reaction is simulated, at which step, and on which engine."""

from dataclasses import dataclass, replace
from functools import cached_property

from brownzyme._kinetics import cost
from brownzyme._kinetics.channels import Channel, list_channels
from brownzyme._kinetics.corrections import Correction, Flicker, box_terms, match
from brownzyme._kinetics.encounters import Encounter, Traffic, list_encounters, traffic
from brownzyme._kinetics.forecast import Forecast, Widening
from brownzyme._kinetics.placement import Placement, place
from brownzyme._kinetics.step import Limit, check_radii, choose_step
from brownzyme._model.system import System


@dataclass(frozen=True)
class Rule:
    """One channel as the law states it, and as the engine runs it."""

    stated: Channel
    solved: Channel
    placement: Placement
    correction: Correction | None


@dataclass(frozen=True)
class Mechanism:
    system: System
    forecast: Forecast
    matched: bool
    widening: Widening
    step: Limit
    engine: str
    costs: dict[str, cost.Cost]
    traffic: Traffic
    rules: list[Rule]
    encounters: dict[tuple[int, ...], Encounter]
    """With their solved channels."""

    @cached_property
    def channels(self) -> list[Channel]:
        return [rule.stated for rule in self.rules]

    def widened(self, widening: Widening) -> "Mechanism":
        """The same step and engine, with laws fitted over wider ranges."""
        wider = build_mechanism(self.system, self.forecast, self.step.step, self.engine, self.matched, widening)
        return replace(wider, step=self.step)


def build_mechanism(
    system: System,
    forecast: Forecast,
    interval: float,
    engine: str,
    matched: bool,
    widening: Widening | None = None,
) -> Mechanism:
    """With a `widening`, the interval is the step itself."""
    ranges = widening or Widening.none(system.kinds)
    channels = list_channels(system, forecast, ranges.levels, published=not matched)
    flow = traffic(channels, forecast)
    encounters = list_encounters(system, channels, forecast, flow)
    limit = Limit(interval, "") if widening else choose_step(system, channels, encounters, forecast, flow, interval)
    step, solved, corrections = limit.step, {}, {}
    for encounter in encounters:
        box, crowding = box_terms(system, encounter, step, forecast.duration)
        for channel in encounter.channels:
            flicker, others = Flicker(system, channel, encounter, step), encounter.usual - channel.usual
            shares = box * encounter.usual, flicker.share(channel.usual), crowding * encounter.usual
            corrections[channel] = Correction(*shares)
            solved[channel] = match(channel, flicker, box, others) if matched else channel
    final = {e.kinds: replace(e, channels=tuple(solved[channel] for channel in e.channels)) for e in encounters}
    check_radii(system, list(final.values()), step)
    stated = {encounter.kinds: encounter for encounter in encounters}
    rules = [Rule(c, solved.get(c, c), place(system, c, stated, step), corrections.get(c)) for c in channels]
    costs = {
        name: cost.estimate(system, channels, encounters, forecast, step, name == "hybrid")
        for name in ("stepped", "hybrid")
    }
    if engine == "auto":
        engine = min(costs, key=lambda name: costs[name].seconds_per_step)
    return Mechanism(system, forecast, matched, ranges, limit, engine, costs, flow, rules, final)
