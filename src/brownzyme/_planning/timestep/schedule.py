"""The steps that a run may take: a first guess from the forecast, and the bounds within which the run then moves it.

Every step is the usual one, halved or doubled some number of times, and divides the time between samples.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import limits
from brownzyme._model.expressions.tree import CLOCK
from brownzyme._planning.context import Context
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.laws.channels import Channel, label
from brownzyme._planning.reactions.competition import SurfaceSink
from brownzyme._planning.reactions.kind import ReactionKind, check_fit
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.timestep import gradients
from brownzyme._planning.timestep.errors import error_rates
from brownzyme._planning.timestep.long_steps import LongSteps, choose_long_steps
from brownzyme._planning.timestep.sources import Sources
from brownzyme._tables.control import REVIEW_INTERVAL

TOLERANCE = 0.01
"""The default step is meant to keep each rate within this relative error."""
AIMS = np.array([0.75 * TOLERANCE, 0.75 * TOLERANCE, 0.08])
"""The run shortens its step if one of the three errors of `errors.py` exceeds its aim. Errors add up along a pathway,
so a part of the tolerance is kept in hand. The third is an error of the Fano factor, which moves a spread by half as
much."""
_GUESS = 2 / 3  # the first guess allows this share of the aims, so that chance does not overrule a good forecast
_ROOMY = 0.2  # the default step keeps a tested radius within this share of the space's width
_FEWEST_EVENTS = 0.01  # a channel that expects fewer in the rest of the run is left to the run's own measurement
_MOST_WELL_MIXED = 100_000  # events in one step, which take about 20 ms
_STEP_WORK, _MOST_WORK = 100, 3e9  # in moves of one molecule: the cost of a step itself, and about 30 s
_ODD_BITS = 3  # of the steps between samples. The others are 0, so that the step can double, at a cost under a quarter


@dataclass(frozen=True)
class Limit:
    step: float
    reason: str
    channel: Channel | None = None
    """The channel whose tests it concerns, if it concerns only one."""


@dataclass(frozen=True)
class Schedule:
    usual: Limit
    steps_per_sample: int
    """The number of usual steps between two samples."""
    opening: int
    """How many times the first step is halved."""
    longest: float
    fewest_steps: float
    """The step stays under the time since the start divided by this, since concentrations change on that time scale
    while molecules spread. It is 0 if no reaction depends on that."""
    foreseen: NDArray
    """The longest step for the rest of the run, by the forecast's row and the channel."""
    adaptive: bool
    refinement: int
    """Every step is this many times shorter than it need be."""
    long_steps: LongSteps = field(default_factory=LongSteps)

    @property
    def interval(self) -> float:
        """Return the seconds between two samples."""
        return self.usual.step * self.steps_per_sample

    def expected_steps(self, forecast: Forecast) -> float:
        """Return the number of steps of a run that starts with short ones, and doubles them as the forecast allows."""
        usual = self.usual.step
        allowed = np.minimum(self.foreseen.min(axis=1, initial=math.inf), self.longest) if self.adaptive else usual
        most_doubled = (self.steps_per_sample & -self.steps_per_sample) // self.long_steps.steps
        steps = usual * 2.0 ** np.floor(np.log2(np.clip(allowed / usual, 1, most_doubled)))
        if self.fewest_steps:
            steps = np.clip(forecast.times / (1.5 * self.fewest_steps), usual * 0.5**self.opening, steps)
        return float(np.sum(forecast.spans / steps) * forecast.duration / forecast.spans.sum())

    def may_lengthen(self, halvings: int) -> bool:
        """Return whether the usual step, once it has been halved so often, may be doubled."""
        divides = self.steps_per_sample * 2.0**halvings % (2 * self.long_steps.steps) == 0
        return divides and 2 * self.usual.step * 0.5**halvings <= self.longest * (1 + 1e-9)


def amplification(channels: list[Channel], forecast: Forecast) -> float:
    """Return the factor by which the aims are tightened, because a pair reaction copies one of its own molecules.

    That population grows as N = N0 exp(k t), so an error in k is ln(N / N0) times as large in N.
    """
    pairs = (channel for channel in channels if len(channel.partners) == 2)
    copied = [partner for channel in pairs for partner in channel.partners if channel.change.get(partner, 0) > 0]
    return max([1.0, *np.log(np.maximum(forecast.peaks[copied], 1) / np.maximum(forecast.amounts[0, copied], 1))])


def round_steps(steps: int) -> int:
    """Return a number of steps, rounded up to one that can be halved often."""
    unit = 1 << max(steps.bit_length() - _ODD_BITS, 0)
    return -(-steps // unit) * unit


def plan_steps(
    context: Context, kinds: list[ReactionKind], interval: float, refinement: int, allows_long_steps: bool
) -> Schedule:
    """Return the schedule for samples that are `interval` seconds apart."""
    system, duration = context.system, context.forecast.duration
    check_fit(kinds, None)
    if (given := system.settings.step) is not None:
        steps = _steps_per_sample(interval, Limit(given, "as given"), duration) * refinement
        step = interval / steps
        check_fit(kinds, step)
        is_kept = math.isclose(step, given, rel_tol=1e-6)
        reason = "as given" if is_kept else f"the given {given:.4g} s, shortened to divide the time between samples"
        unlimited = np.full((context.forecast.times.size, len(context.channels)), np.inf)
        return Schedule(Limit(step, reason), steps, 0, step, 0.0, unlimited, False, refinement)

    found = _Limits(context, kinds, interval)
    chosen = min([*found.guesses, *found.bounds], key=lambda limit: limit.step)
    steps = round_steps(_steps_per_sample(interval, chosen, duration)) * refinement
    step = interval / steps
    long = LongSteps()
    if allows_long_steps:
        long = choose_long_steps(context, kinds, found.allowed(), step * refinement, steps // refinement)
        found.allow_for(long)
    longest = min(limit.step for limit in found.bounds) / refinement
    if system.timeline:
        # A quiet spell says nothing of the step that the next action or pulse will need.
        longest = min(longest, step)
    return Schedule(
        usual=Limit(float(step), chosen.reason),
        steps_per_sample=steps,
        opening=math.ceil(math.log2(max(step * refinement / found.first_step, 1.0)) - 1e-9),
        longest=longest,
        fewest_steps=float(REVIEW_INTERVAL * refinement * found.spreading_steps),
        foreseen=found.foreseen / refinement,
        adaptive=bool(context.channels or found.spreading_steps),
        refinement=refinement,
        long_steps=long,
    )


def _steps_per_sample(interval: float, limit: Limit, duration: float) -> int:
    steps = max(math.ceil(min(interval / limit.step * (1 - 1e-9), 1e300)), 1)
    limits.check(steps * duration / interval, limits.STEPS, "steps", f"{limit.reason}; shorten the run")
    return steps


class _Limits:
    """Gathers all that limits the step.

    The run never exceeds a bound, but may exceed a guess if it measures no error.
    """

    def __init__(self, context: Context, kinds: list[ReactionKind], interval: float) -> None:
        self.context, self.interval, self.sources = context, interval, Sources(context)
        self.pairs = {kind.populations: kind for kind in kinds if isinstance(kind, Pair)}
        self.bounds = [Limit(interval, "nothing limits it but the time between samples")]
        self.guesses: list[Limit] = []
        self.foreseen = np.full((context.forecast.times.size, len(context.channels)), np.inf)
        self.first_step = self.sources.first_step()
        self.spreading_steps = 0
        """The steps from one test to the next of the channels that follow molecules as they spread, if any does."""

        tighter = amplification(context.channels, context.forecast)
        for index, channel in enumerate(context.channels):
            before = len(self.guesses), len(self.bounds)
            self._for_rate(index, channel, tighter)
            if gradients.follows_motion(context, channel):
                self._for_gradients(channel)
            for own, first in zip((self.guesses, self.bounds), before, strict=True):
                own[first:] = [replace(limit, channel=channel) for limit in own[first:]]
        for pair in self.pairs.values():
            reason = f"the radius of {label(pair.channels[0].reaction)} must stay small compared with the space"
            self.bounds.append(Limit(pair.longest_step(_ROOMY), reason, pair.channels[0]))
        sinks = [kind for kind in kinds if isinstance(kind, SurfaceSink)]
        for sink in sinks:
            self._for_sink(sink, sinks)
        self._for_timeline()
        well_mixed = (channel for channel in context.channels if channel.well_mixed_law is not None)
        if events := sum(context.forecast.mean(channel.rates) for channel in well_mixed):
            reason = "the run must be able to save its state every few seconds"
            self.bounds.append(Limit(_MOST_WELL_MIXED / events, reason))

    def allowed(self) -> dict[Channel, NDArray]:
        """Return the longest step that each channel may take, at each row of the forecast."""
        found = dict(zip(self.context.channels, self.foreseen.T.clip(max=self.interval), strict=True))
        for own, rows in ((self.bounds, slice(None)), (self.guesses, slice(1))):
            for limit in own:
                if limit.channel:
                    found[limit.channel][rows] = found[limit.channel][rows].clip(max=limit.step)
        return found

    def allow_for(self, long: LongSteps) -> None:
        """Turn the limits on the long step into limits on the short one."""
        channels = self.context.channels
        self.foreseen /= [long.of(channel) for channel in channels]
        self.bounds = [
            replace(one, step=one.step / long.of(one.channel)) if one.channel else one for one in self.bounds
        ]
        if any(long.of(channel) > 1 and gradients.follows_motion(self.context, channel) for channel in channels):
            self.spreading_steps, self.first_step = long.steps, self.first_step / long.steps

    @property
    def _two_reviews(self) -> float:
        """Return the step with which the run reviews its step twice."""
        return self.context.forecast.duration / (2 * REVIEW_INTERVAL)

    def _for_rate(self, index: int, channel: Channel, tighter: float) -> None:
        """Add the steps at which the forecast's events have the errors that are aimed at.

        An error is the share e(t) dt of the rate r(t), so dt = aim x (the integral of r) / (the integral of e r). The
        integrals run from each row of the forecast to its end.
        """
        events = channel.rates * self.context.forecast.spans
        errors = error_rates(self.context, channel) * events
        events_ahead, errors_ahead = (np.cumsum(x[..., ::-1], axis=-1)[..., ::-1] for x in (events, errors))
        with np.errstate(all="ignore"):
            matters = (errors_ahead > 0) & ((events_ahead > _FEWEST_EVENTS) | (events_ahead > events.sum() / 2))
            longest = np.where(matters, _GUESS * AIMS[:, None] * events_ahead / errors_ahead, np.inf)
        longest[:2] /= tighter
        self.foreseen[:, index] = longest.min(axis=0)
        name, percent = label(channel.reaction), 100 * TOLERANCE / tighter
        self.guesses.append(Limit(longest[:2, 0].min(), f"{name} must stay within {percent:.2g}% of its rate"))
        self.guesses.append(Limit(longest[2, 0], f"{name} must have the right variance"))

    def _follow_spreading(self, first_step: float, reason: str) -> None:
        self.spreading_steps = 1
        self.first_step = min(self.first_step, self.interval / REVIEW_INTERVAL, first_step)
        self.guesses.append(Limit(self._two_reviews, reason))

    def _for_gradients(self, channel: Channel) -> None:
        context, name = self.context, label(channel.reaction)
        self._follow_spreading(
            gradients.first_step(context, channel), f"{name} must follow its molecules as they spread"
        )
        stay = gradients.shortest_stay(context.system, channel)
        self.bounds.append(
            Limit(gradients.ALLOWED * stay, f"{name} must happen before its molecules leave their compartment")
        )

        # No step is shorter than the run can afford. The error that then remains is reported.
        affordable = context.forecast.duration * (_STEP_WORK + context.forecast.means.sum()) / _MOST_WORK
        step, longest, pair = self.interval, math.inf, self.pairs.get(channel.partners)
        while self.sources.unresolved(channel, pair, step) > _GUESS * AIMS[0] and step > affordable:
            longest = step = step / 2
        self.bounds.append(Limit(longest, f"{name} must resolve the distance to the nearest source or wall"))

    def _for_sink(self, sink: SurfaceSink, sinks: list[SurfaceSink]) -> None:
        reason = f"{label(sink.channels[0].reaction)} must resolve the depletion beside its surface"
        guess = sink.guessed_step(self.context)
        self.bounds.append(Limit(sink.longest_step_at_surface(self.context, sinks), reason))
        self.guesses.append(Limit(guess, reason))
        own = [self.context.channels.index(channel) for channel in sink.channels]
        self.foreseen[:, own] = self.foreseen[:, own].clip(max=guess)

    def _for_timeline(self) -> None:
        """Add the limits for the actions and variables that look at molecules between the ends of two steps.

        Within a step, the molecules stand where they will be at its end. So such a look is early by up to a step, which
        must be short beside the time that they take to leave a place.
        """
        context, system = self.context, self.context.system
        for species, region in gradients.seen_within_steps(system):
            reason = f"an action or a variable needs the present positions of {species.name}"
            is_nonuniform = context.forecast.nonuniform[system.index[species.name]]
            if is_nonuniform or region:
                self.bounds.append(Limit(gradients.ALLOWED * gradients.stay_in(system, species, region), reason))
            if is_nonuniform:
                self._follow_spreading(gradients.first_step_of(system, species.diffusion), reason)
        watches_molecules = system.timeline.watched - {CLOCK, *system.timeline.names}
        if watches_molecules and (self.pairs or any(channel.estimates for channel in context.channels)):
            self.bounds.append(
                Limit(self._two_reviews, "the molecules may trigger an action that the ODE does not predict")
            )
