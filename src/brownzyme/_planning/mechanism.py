"""From a model to a Mechanism, which says how each reaction is simulated, at which step, and on which engine."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._model.system import System
from brownzyme._planning.context import Context
from brownzyme._planning.cost import Cost, Workload
from brownzyme._planning.forecast.forecast import Forecast, Widening
from brownzyme._planning.laws.building import list_channels
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.depths import DepthCorrection
from brownzyme._planning.laws.time_factors import with_usual_time_factors
from brownzyme._planning.laws.turnover import Turnover
from brownzyme._planning.motion import Motion
from brownzyme._planning.reactions.classify import classify
from brownzyme._planning.reactions.competition import Competition, SurfaceSink
from brownzyme._planning.reactions.corrections import Correction
from brownzyme._planning.reactions.kind import ReactionKind, check_fit
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.timestep.schedule import Schedule, plan_steps
from brownzyme._planning.timestep.sources import Sources, with_puffs
from brownzyme._planning.timestep.substeps import substep_table
from brownzyme._planning.well_mixed import WellMixedPopulations, choose_well_mixed
from brownzyme._tables.control import REVIEW_INTERVAL

_MOST_HOPS = 0.005  # the share of unbindings whose ligand may be taken by another channel, and yet be left out
_PLANNING, _TABLES, _CHANNEL, _FIT = 0.02, 2e-3, 4e-4, 3e-3  # seconds


@dataclass(frozen=True)
class Rule:
    """One reaction channel as its law states it, and as the engine runs it."""

    stated: Channel
    solved: Channel
    kind: ReactionKind
    """The reactions with which it is simulated, after their corrections."""
    correction: Correction | None = None
    """The corrections to a pair's rate."""
    depth_error: float = 0.0
    """The relative error from estimating a volume species beside a surface that takes it or makes it."""
    reverses: Channel | None = None
    """The binding against which it keeps detailed balance."""

    @property
    def competition(self) -> Competition | None:
        return self.kind.competition if isinstance(self.kind, SurfaceSink) else None


@dataclass(frozen=True)
class Design(Context):
    """All of a mechanism that does not depend on the present step."""

    engine: str
    """The engine that was asked for, which may be "auto"."""
    widening: Widening
    kinds: list[ReactionKind]
    schedule: Schedule
    well_mixed: WellMixedPopulations

    @cached_property
    def sources(self) -> Sources:
        return Sources(self)

    @cached_property
    def substeps(self) -> NDArray:
        """Return the longest rms displacement of a substep, by population and surface."""
        table = substep_table(self, self.schedule.interval)
        for name in ("face", "edge"):
            table[name] /= self.schedule.refinement**0.5
        return table

    def widened(self, widening: Widening) -> "Design":
        """Return the design with the same steps, and with its laws fitted over wider ranges."""
        channels = list_channels(self.system, self.forecast, widening, not self.matched, self.well_mixed.populations)
        design = replace(self, widening=widening, channels=channels)
        return replace(design, kinds=classify(design, widening.colocations))

    def at(self, halvings: int, squeeze: float = 1.0) -> "Mechanism":
        """Return the mechanism at the usual step, halved so often and multiplied by `squeeze` to end at a stop."""
        step, long = self.schedule.usual.step * 0.5**halvings * squeeze, self.schedule.long_steps
        solved = {
            rule.stated: rule for kind in self.kinds for rule in self._solve(kind, step * long.of(kind.channels[0]))
        }
        rules = [replace(solved[one], reverses=self._binding_reversed(one, solved)) for one in self.channels]
        kinds = [solved[kind.channels[0]].kind for kind in self.kinds]
        for steps in {1, long.steps}:
            own = (kind for kind in kinds if long.of(kind.channels[0]) == steps)
            check_fit(own, step * steps, self.system.settings.step is not None)
        pairs = [kind for kind in self.kinds if isinstance(kind, Pair)]
        work = Workload(self, pairs, self.substeps, step, self.schedule.interval)
        costs = {name: work.cost(Motion.of(self, step, name == "hybrid", long)) for name in ("stepped", "hybrid")}
        engine = min(costs, key=lambda name: costs[name].seconds_per_step) if self.engine == "auto" else self.engine
        return Mechanism(self, halvings, step, engine, costs, kinds, rules)

    def _solve(self, kind: ReactionKind, step: float) -> list[Rule]:
        """Return the rules of one kind's channels, with every correction that the step needs."""
        corrected, found = kind.corrected(self, step), []
        for stated in kind.channels:
            solved, correction = corrected.get(stated, (stated, None))
            rule = Rule(stated, solved, kind, correction)
            if stated.reaction.sides and stated.estimates:
                depth = DepthCorrection(self, stated, step)
                solved = depth.refitted(solved, kind.layer_resistance(step))
                rule = replace(rule, solved=solved, depth_error=depth.error())
            found.append(rule)
        final = kind
        if isinstance(kind, SurfaceSink):
            sinks = [other for other in self.kinds if isinstance(other, SurfaceSink)]
            final = replace(kind, competition=kind.competition_at(self, sinks, step))
        final = final.with_solved(tuple(rule.solved for rule in found))
        return [replace(rule, kind=final) for rule in found]

    def _binding_reversed(self, channel: Channel, rules: dict[Channel, Rule]) -> Channel | None:
        """Return the binding whose exact reverse a channel is, if the two can keep detailed balance.

        If they cannot, the products are kept from reacting for an exclusion time instead.
        """
        is_unbinding = channel.consumed == (True,) and not channel.adsorbs and channel.well_mixed_law is None
        if not is_unbinding or channel.estimates or channel.needs or self.sources.hands_over(channel):
            return None
        for binding in self._bindings_of.get(tuple(sorted(channel.products)), ()):
            kind, competition = rules[binding].kind, rules[binding].competition
            # The radius of co-located molecules changes with their number.
            is_colocated = isinstance(kind, Pair) and kind.is_colocated
            # Detailed balance would leave out the hop of a ligand to another sink, before its first test.
            may_hop = competition is not None and competition.is_contested and competition.recapture > _MOST_HOPS
            is_reverse = binding.products == channel.partners and binding.reaction.place == channel.reaction.place
            if is_reverse and not (is_colocated or may_hop):
                return binding
        return None

    @cached_property
    def _bindings_of(self) -> dict[tuple[int, ...], list[Channel]]:
        """Return, by their partners, the encounters' channels that consume all of those at a fixed rate constant."""
        found: dict[tuple[int, ...], list[Channel]] = {}
        for channel in (channel for kind in self.kinds for channel in kind.channels if channel.is_encounter):
            is_constant = channel.bound and not (channel.time_factor or channel.estimates or channel.needs)
            if is_constant and all(channel.consumed):
                found.setdefault(channel.partners, []).append(channel)
        return found


@dataclass(frozen=True)
class Mechanism:
    """A design at one step."""

    design: Design
    halvings: int
    """How often the usual step has been halved."""
    step: float
    engine: str
    costs: dict[str, Cost]
    kinds: list[ReactionKind]
    """The design's kinds of reaction, after their corrections."""
    rules: list[Rule]
    """One for each of the design's channels, in the same order."""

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
    def pairs(self) -> dict[tuple[int, ...], Pair]:
        """Return the pairs by their two populations, the lower first."""
        return {kind.populations: kind for kind in self.kinds if isinstance(kind, Pair)}

    @cached_property
    def motion(self) -> Motion:
        return Motion.of(self.design, self.step, self.engine == "hybrid", self.design.schedule.long_steps)

    def step_of(self, channel: Channel) -> float:
        """Return the seconds from one test of a channel to the next."""
        return self.step * self.design.schedule.long_steps.of(channel)

    @cached_property
    def rule_of(self) -> dict[Channel, Rule]:
        """Return the rule of each stated channel, in the order of the engine's table of channels."""
        rules = {rule.stated: rule for rule in self.rules}
        return {channel: rules[channel] for kind in self.design.kinds for channel in kind.channels}

    @cached_property
    def order(self) -> NDArray:
        """Return for each row of the engine's table of channels the index of its rule."""
        index = {channel: position for position, channel in enumerate(self.channels)}
        return np.array([index[channel] for channel in self.rule_of], int)

    def seconds(self, engine: str) -> float:
        """Return about how long a replicate takes, with the steps that the forecast expects it to choose."""
        own, forecast = self.costs[engine], self.forecast
        steps = self.design.schedule.expected_steps(forecast)
        # The first steps are short and many, and may move far more molecules than the average one.
        early = own.at_start * REVIEW_INTERVAL * self.design.schedule.opening
        return early + own.fixed * steps + (own.seconds_per_step - own.fixed) * forecast.duration / self.step

    @property
    def preparation_seconds(self) -> float:
        """Return about how long it takes to plan a run, and to make the tables for each of its first steps."""
        fits = sum(len(channel.estimates) for channel in self.channels)
        each = _TABLES + _CHANNEL * len(self.channels) + _FIT * fits
        return _PLANNING + each * (self.design.schedule.opening + 3)

    def is_reversed(self, channel: Channel) -> bool:
        """Return whether another channel keeps detailed balance against this one."""
        return channel in self._reversed

    def keeps_detailed_balance(self, kind: ReactionKind) -> bool:
        """Return whether another channel keeps detailed balance against any channel of a kind."""
        return not self._reversed.isdisjoint(self._stated.get(id(kind), ()))

    @cached_property
    def _stated(self) -> dict[int, list[Channel]]:
        """Return the stated channels of each kind, by its identity."""
        found: dict[int, list[Channel]] = {}
        for rule in self.rules:
            found.setdefault(id(rule.kind), []).append(rule.stated)
        return found

    @cached_property
    def bursts(self) -> list[Channel]:
        return [channel for channel in self.channels if channel.is_burst]

    @cached_property
    def _reversed(self) -> set[Channel]:
        return {rule.reverses for rule in self.rules if rule.reverses}

    def shortest_step(self, channel: Channel) -> float:
        """Return the step, in seconds, below which a channel's errors no longer fall with the step."""
        kind = self.rule_of[channel].kind
        return kind.shortest_useful_step(self.keeps_detailed_balance(kind)) / self.design.schedule.long_steps.of(
            channel
        )


def build_mechanism(
    system: System,
    forecast: Forecast,
    interval: float,
    engine: str,
    matched: bool,
    refinement: int = 1,
    allows_well_mixed: bool = False,
    is_unbroken: bool = False,
) -> Mechanism:
    """Return the mechanism at its usual step, for samples that are `interval` seconds apart.

    Only a run that `is_unbroken` between those samples can take long steps.
    """
    if system.has_two_dimensions and not matched:
        raise ModelError("boundary: the published rule is for three dimensions; use 'matched' with surfaces and sheets")
    system, widening = with_usual_time_factors(system, forecast), Widening.none(system.populations)
    well_mixed = choose_well_mixed(system, forecast) if allows_well_mixed else WellMixedPopulations()
    forecast = with_puffs(system, forecast, well_mixed.populations)
    channels = list_channels(system, forecast, widening, not matched, well_mixed.populations)
    turnover = Turnover.of(channels, forecast)
    context = Context(system, forecast, channels, turnover, matched)
    kinds = classify(context, widening.colocations)
    schedule = plan_steps(context, kinds, interval, refinement, is_unbroken and matched and engine != "hybrid")
    design = Design(system, forecast, channels, turnover, matched, engine, widening, kinds, schedule, well_mixed)
    if schedule.long_steps.steps > 1:
        # The hybrid scheme takes no long steps, so the run keeps to one scheme.
        if (mechanism := design.at(0)).engine == "stepped":
            return replace(mechanism, design=replace(design, engine="stepped"))
        design = replace(design, schedule=plan_steps(context, kinds, interval, refinement, False))
    return design.at(0)
