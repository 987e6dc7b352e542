"""The steps that a run may take: a first guess from the forecast, and the bounds within which the run then moves it.

Every step is the usual one, halved or doubled some number of times, and divides the time between samples.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel, label
from brownzyme._laws.forecast import Forecast
from brownzyme._model import limits
from brownzyme._model.expressions.tree import CLOCK, evaluate, names
from brownzyme._model.system import Species, System
from brownzyme._planning.encounters import Traffic
from brownzyme._planning.forms import Encounter
from brownzyme._planning.landings import Landing, list_sinks
from brownzyme._planning.reaches import check_radii, limits_at_surface, radius_limit
from brownzyme._planning.sources import Sources
from brownzyme._planning.step_errors import depends_on_place, error_rates, homes_of
from brownzyme._tables.control import REVIEW_INTERVAL

TOLERANCE = 0.01
"""Of each rate, for the error of the default step."""
AIMS = np.array([0.75 * TOLERANCE, 0.75 * TOLERANCE, 0.08])
"""Above these, the run shortens its step. Errors add up along a pathway, so a part of it is kept in hand. The noise
is that of the Fano factor, and moves a spread by half as much."""
_GUESS = 2 / 3  # of the aims, so that a good forecast is not overruled by chance
_ROOMY = 0.2  # the default step keeps a tested radius within this share of the space's width
_OPENING = 0.01  # of the width: an uneven run's first step, which then grows as the pattern spreads
_FEWEST_EVENTS = 0.01  # a channel that expects fewer in the rest of the run is left to the run's own measure
_SHARE = 0.01
"""The error that a guess allows: of a channel's events, of a reactant in one step, or of a molecule's stay."""
_STAY = 40
"""A molecule stays for about L^2 / (40 D) between absorbing walls: under a third of the mean, L^2 / (12 D), since
those near a wall leave sooner."""
_MOST_COUNTED = 100_000  # events in one step, which take about 20 ms
_STEP_WORK, _MOST_WORK = 100, 3e9  # in moves of one molecule: the cost of a step itself, and about 30 s
_ODD_BITS = 3  # of the steps between samples. The others are 0, so that the step can double, at a cost under a quarter


@dataclass(frozen=True)
class Limit:
    step: float
    reason: str


@dataclass(frozen=True)
class Schedule:
    usual: Limit
    stride: int
    """Usual steps between two samples."""
    opening: int
    """How many times the first step is halved."""
    longest: float
    ramp: float
    """The fewest steps in the time since the start. A molecule's place at the start of a step stands for all of it."""
    foreseen: NDArray
    """By the forecast's row and the channel: the longest step for the rest of the run."""
    adaptive: bool
    refinement: int
    """How many times shorter than need be every step is."""

    @property
    def interval(self) -> float:
        return self.usual.step * self.stride

    def expected_steps(self, forecast: Forecast) -> float:
        """The run doubles its step as far as the forecast allows, and in an uneven space starts with short ones."""
        usual, first = self.usual.step, self.usual.step * 0.5**self.opening
        allowed = np.minimum(self.foreseen.min(axis=1, initial=math.inf), self.longest) if self.adaptive else usual
        steps = usual * 2.0 ** np.floor(np.log2(np.clip(allowed / usual, 1, self.stride & -self.stride)))
        ramped = np.clip(forecast.times / (1.5 * self.ramp), first, steps) if self.ramp else steps
        return float(np.sum(forecast.spans / ramped) * forecast.duration / forecast.spans.sum())

    def may_lengthen(self, halvings: int) -> bool:
        return self.stride * 2.0**halvings % 2 == 0 and 2 * self.usual.step * 0.5**halvings <= self.longest * (1 + 1e-9)


def amplification(channels: list[Channel], forecast: Forecast) -> float:
    """By how much the aims are tightened: ln(peak / start) for a kind that copies itself, since N = N0 exp(k t)."""
    copied = [kind for c in channels if len(c.contacts) == 2 for kind in c.contacts if c.change.get(kind, 0) > 0]
    return max([1.0, *np.log(np.maximum(forecast.peaks[copied], 1) / np.maximum(forecast.amounts[0, copied], 1))])


def _longest_ahead(errors: NDArray, channel: Channel, forecast: Forecast) -> NDArray:
    """For each error and row, the step in s at which the events from there on have the error that is aimed at.

    An error is e(t) dt of the rate r(t), so dt = aim x (the integral of r) / (the integral of e r).
    """
    events = channel.rates * forecast.spans
    ahead, cost = (np.cumsum(x[..., ::-1], axis=-1)[..., ::-1] for x in (events, errors * events))
    with np.errstate(all="ignore"):
        counted = (cost > 0) & ((ahead > _FEWEST_EVENTS) | (ahead > events.sum() / 2))
        return np.where(counted, _GUESS * AIMS[:, None] * ahead / cost, np.inf)


def _crowded_start(system: System, channel: Channel, forecast: Forecast) -> float:
    """How fast a reactant is used up, in 1/s, while molecules are where they started, or 0 if they leave first.

    They stay in a volume v for v^(2/3) / (6 D), and in an area a for a / (4 D).
    """
    reaction = channel.reaction
    crowded, lasts = {}, 0.0
    for name in {*names(reaction.law), *reaction.change, *reaction.lost}:
        kind = channel.kinds[name]
        volume, dimension = system.kind_volumes[kind], system.dimensions[kind]
        extent, amount, diffusion = (
            forecast.pattern.occupied[kind] or volume,
            forecast.amounts[0, kind],
            system.diffusions[kind],
        )
        crowded[name] = amount / extent
        if amount and extent < volume / 2:
            lasts = max(lasts, extent ** (2 / dimension) / (2 * dimension * diffusion) if diffusion else math.inf)
    shares = {name: channel.volume / system.kind_volumes[kind] for name, kind in channel.kinds.items()}
    used = [copies * shares[name] / crowded[name] for name, copies in reaction.lost.items() if crowded[name]]
    rate = max(used, default=0.0) * float(evaluate(reaction.law, crowded))
    return rate if 0 < rate < math.inf and rate * lasts > _SHARE else 0.0


def _resolving(sources: Sources, channel: Channel, pair: Encounter | None, step: float) -> float:
    """Return the longest step that resolves the partners, walls and membranes around a site, or else infinity.

    It is no shorter than the run can afford. The error that then remains is reported.
    """
    forecast, longest = sources.forecast, math.inf
    shortest = forecast.duration * (_STEP_WORK + forecast.means.sum()) / _MOST_WORK
    while sources.unresolved(channel, pair, step) > _GUESS * AIMS[0] and step > shortest:
        longest = step = step / 2
    return longest


def _fastest(system: System, channel: Channel) -> float:
    read = [kind for reading in channel.readings for kind in reading.kinds]
    return float(system.diffusions[[*channel.contacts, *read, *channel.change]].max(initial=0.0))


def _opening_step(system: System, channel: Channel, forecast: Forecast) -> float:
    """Short enough to show the run's measure what happens within a reaction's region, or in a crowded start."""
    place, space = channel.reaction.place, system.space
    length = min(
        [_OPENING * space.shape.width, *(space.regions[name].shape.width / 2 for name in [place.inside] if name)]
    )
    fastest, rate = _fastest(system, channel), _crowded_start(system, channel, forecast)
    return min(length**2 / (2 * fastest) if fastest else math.inf, _SHARE / rate if rate else math.inf)


def _standing(system: System, channel: Channel) -> list[int]:
    """Return the mobile kinds that a channel finds where they were at the start of the step."""
    read = [kind for reading in channel.readings for kind in reading.kinds]
    needed = [kind for kind, _, _ in channel.needs if channel.counted is None]
    return [kind for kind in (*channel.contacts, *read, *needed) if system.diffusions[kind]]


def _stay(system: System, kind: int) -> float:
    """The seconds until a wall or a membrane takes a mobile molecule from its compartment.

    Through membranes of area A and permeability P, that is V / (the sum of P A) plus the time to reach them.
    """
    space, diffusion, name = system.space, system.diffusions[kind], system.species_of_kinds[kind].name
    widths, volume = space.shape.high - space.shape.low, system.kind_volumes[kind]
    widths = np.minimum(widths, space.shape.width) if space.shape.is_mesh else widths
    stays = [w**2 / (_STAY * diffusion) for w, walls in zip(widths, space.walls, strict=True) if "absorbing" in walls]
    leaving = sum(
        area * space.permeability(name, source, target)
        for (source, target), area in space.interfaces.items()
        if source == kind // len(system.species)
    )
    stays += [volume / leaving + volume ** (2 / space.dimension) / (_STAY * diffusion)] if leaving else []
    return float(min(stays, default=math.inf))


def shortest_stay(system: System, channel: Channel) -> float:
    """Of a channel's molecules, which then miss a whole step."""
    return min((_stay(system, kind) for kind in _standing(system, channel)), default=math.inf)


def follows_motion(system: System, channel: Channel, forecast: Forecast) -> bool:
    """Whether a channel's events depend on where molecules have got to in an uneven space."""
    unbinds = len(channel.products) == 2 and channel.consumed == (True,)
    placed = depends_on_place(system, channel) or (unbinds and channel.reaction.place.confined)
    return forecast.uneven and placed and _fastest(system, channel) > 0


def _stride(interval: float, limit: Limit, duration: float) -> int:
    stride = max(math.ceil(min(interval / limit.step * (1 - 1e-9), 1e300)), 1)
    limits.check(stride * duration / interval, limits.STEPS, "steps", f"{limit.reason}; shorten the run")
    return stride


def round_steps(steps: int) -> int:
    """Up to a number that can be halved often."""
    unit = 1 << max(steps.bit_length() - _ODD_BITS, 0)
    return -(-steps // unit) * unit


def _seen_within_steps(system: System) -> list[tuple[Species, str]]:
    """The mobile species that are read or changed between the ends of two steps, each with a region or ""."""
    timeline, seen = system.timeline, {*system.timeline.watched}
    for action in (action for action in timeline.actions if action.when is not None or action.delay is not None):
        formulas = filter(None, (action.delay, action.priority, *action.values))
        seen |= action.changed | {name for formula in formulas for name in names(formula)}
        taken = [name for pair in action.moves for name in pair if name] + [name for name, _, _ in action.keeps]
        seen |= {
            f"{name}@{region}" for name in taken for region in (action.place.inside, action.place.outside) if region
        }
    split = (name.partition("@")[::2] for name in sorted(seen))
    found = [(system.species[system.index[name]], region) for name, region in split if name in system.index]
    return [(species, region) for species, region in found if species.diffusion]


def _follow_closely(system: System, species: Species, region: str) -> Limit:
    """Within a step, the molecules stand where they will be at its end. Whatever looks at them between two steps is
    early by up to a step, which must be short beside the time that they take to leave a place."""
    space = system.space
    stays = [_stay(system, system.kind(species.name, c)) for c in range(len(space.compartments))]
    if region and space.regions[region].membrane is None:
        stays.append(space.regions[region].shape.width ** 2 / (_STAY * species.diffusion))
    return Limit(_SHARE * min(stays), f"an action or a variable must find {species.name} in place")


def plan_steps(
    system: System,
    channels: list[Channel],
    encounters: list[Encounter],
    landings: list[Landing],
    forecast: Forecast,
    flow: Traffic,
    interval: float,
    refinement: int,
) -> Schedule:
    """A step that the user gives is kept, once it is shortened to divide the interval between samples."""
    check_radii(encounters, None)
    foreseen = np.full((forecast.times.size, len(channels)), np.inf)
    if (wanted := system.settings.step) is not None:
        stride = _stride(interval, Limit(wanted, "as given"), forecast.duration) * refinement
        check_radii(encounters, step := interval / stride)
        kept = math.isclose(step, wanted, rel_tol=1e-6)
        reason = "as given" if kept else f"the given {wanted:.4g} s, shortened to divide the time between samples"
        return Schedule(Limit(step, reason), stride, 0, step, 0.0, foreseen, False, refinement)

    bounds, guesses = [Limit(interval, "nothing limits it but the time between samples")], []
    homes, ramp = homes_of(system, channels, forecast), 0.0
    sources = Sources(system, channels, forecast, flow, homes)
    first, pairs = sources.first_step(), {pair.kinds: pair for pair in encounters}
    tighter = amplification(channels, forecast)
    for index, channel in enumerate(channels):
        name = label(channel.reaction)
        longest = _longest_ahead(error_rates(system, channel, forecast, flow, homes), channel, forecast)
        longest[:2] /= tighter
        foreseen[:, index] = longest.min(axis=0) / refinement
        guesses.append(
            Limit(longest[:2, 0].min(), f"{name} must stay within {100 * TOLERANCE / tighter:.2g}% of its rate")
        )
        guesses.append(Limit(longest[2, 0], f"{name} must have the right noise"))
        if follows_motion(system, channel, forecast):
            ramp, first = (
                float(REVIEW_INTERVAL),
                min(first, interval / REVIEW_INTERVAL, _opening_step(system, channel, forecast)),
            )
            guesses.append(
                Limit(forecast.duration / (2 * REVIEW_INTERVAL), f"{name} must follow its molecules as they spread")
            )
            bounds.append(Limit(_SHARE * shortest_stay(system, channel), f"{name} must act before its molecules leave"))
            resolving = _resolving(sources, channel, pairs.get(channel.contacts), interval)
            bounds.append(Limit(resolving, f"{name} must resolve the distances around its site"))
    for encounter in encounters:
        reason = f"the radius of {label(encounter.channels[0].reaction)} must stay small beside the space"
        bounds.append(Limit(radius_limit(encounter, _ROOMY), reason))
    for sink in (sinks := list_sinks(encounters, landings)):
        guess, bound = limits_at_surface(system, forecast, homes, sink, sinks)
        bounds.append(Limit(bound, f"{label(sink.channels[0].reaction)} must resolve the layer at its surface"))
        guesses.append(Limit(guess, bounds[-1].reason))
        for index in (channels.index(channel) for channel in sink.channels):
            foreseen[:, index] = foreseen[:, index].clip(max=guess / refinement)
    for species, region in _seen_within_steps(system):
        if forecast.uneven or region:
            bounds.append(_follow_closely(system, species, region))
        if forecast.uneven:
            guesses.append(Limit(forecast.duration / (2 * REVIEW_INTERVAL), bounds[-1].reason))
            across = (_OPENING * system.space.shape.width) ** 2 / (2 * species.diffusion)
            ramp, first = float(REVIEW_INTERVAL), min(first, interval / REVIEW_INTERVAL, across)
    if system.timeline.watched - {CLOCK, *system.timeline.names} and (encounters or any(c.readings for c in channels)):
        reason = "the molecules may set off a change that no forecast shows"
        bounds.append(Limit(forecast.duration / (2 * REVIEW_INTERVAL), reason))
    if events := sum(forecast.mean(channel.rates) for channel in channels if channel.counted is not None):
        bounds.append(Limit(_MOST_COUNTED / events, "the run must be able to save its state every few seconds"))
    chosen = min([*guesses, *bounds], key=lambda limit: limit.step)
    stride = round_steps(_stride(interval, chosen, forecast.duration)) * refinement
    step, longest_step = interval / stride, min(limit.step for limit in bounds) / refinement
    # A quiet spell says nothing of the step that the next action or pulse will need.
    longest_step = min(longest_step, step) if system.timeline else longest_step
    opening = math.ceil(math.log2(max(step * refinement / first, 1.0)) - 1e-9)
    usual = Limit(float(step), chosen.reason)
    return Schedule(
        usual, stride, opening, longest_step, ramp * refinement, foreseen, bool(channels or ramp), refinement
    )
