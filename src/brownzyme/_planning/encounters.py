"""The pairs of kinds that react on meeting, and how fast each kind is made and lost."""

import math
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.geometry.lengths import lengths_beside, width_of
from brownzyme._model.system import System
from brownzyme._planning.anchors import anchored_arena
from brownzyme._planning.clearance import clearance_of, distance_from_sources
from brownzyme._planning.forms import Disc, Encounter, HalfBall, Sensing
from brownzyme._planning.renewal import lagging, renewal
from brownzyme._planning.returns import arena_of, mirrored
from brownzyme._tables.encounters import LARGEST_CORRECTION

_DEVIATIONS = 4  # of a Poisson count, which a pile then passes about once in 30,000
_SOLVED = 1.1  # the matched boundary may raise a bound by this much
_CROWDED = 0.3  # of the molecules' spacing: a disc's radius that costs little
_QUIET = 30.0  # times a: the radius at which a surviving pair's Fano factor is 8% too large, the aim for any noise
_FINE = 0.05  # of a length. A mean over that radius misses a density that varies over the length by under 0.1%
_OF_DISTANCE = 0.1  # from a source. A mean over that radius sees a front early by 0.4% of the time r^2 / (4 D)
_ROOM = 0.1  # of the width: the largest radius that is kept for a pile that is only foreseen


@dataclass(frozen=True)
class Traffic:
    """For each molecule and time, by the forecast's row and the kind."""

    made: NDArray
    lost: NDArray


def site_diffusion(system: System, channel: Channel) -> float:
    """Return the diffusion coefficient, in um^2/s, of a reaction's site if that is known only at the start of a step.

    A pair reacts at its centre of diffusion, which moves with D_a D_b / (D_a + D_b). A lone contact is followed up to
    the moment of its event, so for it this is 0.
    """
    if len(channel.contacts) == 2:
        both = system.diffusions[list(channel.contacts)]
        return float(both.prod() / both.sum())
    return 0.0 if channel.contacts else float(system.diffusions[channel.nearest[:1]].sum())


def traffic(channels: list[Channel], forecast: Forecast) -> Traffic:
    """(The sum over channels of copies x events a second) / molecules, in 1/s."""
    made, lost = np.zeros((2, *forecast.amounts.shape))
    for channel in channels:
        for kind, copies in channel.change.items():
            (made if copies > 0 else lost)[:, kind] += abs(copies) * channel.rates
    present = np.maximum(forecast.amounts, 1e-9 * forecast.peaks + 1e-12)
    # A kind that starts at zero is made infinitely fast for each molecule, for no time at all.
    rising = np.maximum(present, made * forecast.spans[:, None] / 2)
    return Traffic(made / rising, lost / present)


def list_encounters(
    system: System, channels: list[Channel], forecast: Forecast, flow: Traffic, doublings: int
) -> list[Encounter]:
    """`doublings` are of the room that is kept for piles."""
    grouped, coefficients, encounters = defaultdict(list), system.diffusions, []
    for channel in channels:
        if len(channel.contacts) == 2:
            grouped[channel.contacts].append(channel)
    for (a, b), group in sorted(grouped.items()):
        turnover = forecast.mean(flow.lost[:, a] + flow.lost[:, b], sum(channel.rates for channel in group))
        total = float(coefficients[a] + coefficients[b])
        width = min(_width(system, kind) for kind in (a, b))
        plain = Encounter(
            (a, b), tuple(group), total, float(coefficients[a]) / total, turnover, arena_of(system, a), width
        )
        flat = int(np.sum(system.dimensions[[a, b]] == 2))
        pair = _as_half_ball(system, plain) if flat == 1 else plain
        if anchored := anchored_arena(system, forecast, (a, b)):
            plain, pair = replace(plain, arena=anchored), replace(pair, arena=anchored)
        if all(channel.senses for channel in group):
            room = min(clearance_of(system, forecast, channels, channel).radius for channel in group)
            pair = _as_sensing(system, pair, forecast, flat, room)
        elif flat == 2:
            pair = _as_disc(system, plain, channels, forecast, flow)
        encounters.append(pair)
    return _with_piles(system, channels, encounters, forecast, doublings)


def _width(system: System, kind: int) -> float:
    surface = system.surface_of(kind)
    return surface.width if surface else width_of(system.space, kind // len(system.species))


def _as_half_ball(system: System, pair: Encounter) -> HalfBall:
    """Only the ligand moves across the surface. A ball in such a medium has the capacity of a prolate spheroid."""
    receptor, ligand = sorted(pair.kinds, key=lambda kind: system.dimensions[kind])
    surface, eccentricity = system.surface_of(receptor), math.sqrt(system.diffusions[receptor] / pair.diffusion)
    assert surface is not None
    diffusion = pair.diffusion * (eccentricity / math.atanh(min(eccentricity, 1 - 1e-15)) if eccentricity else 1.0)
    values: dict[str, Any] = vars(pair) | {"diffusion": diffusion, "arena": mirrored(system, ligand, surface)}
    values["width"] = min(pair.width, lengths_beside(system.space, surface, ligand // len(system.species))[0])
    return HalfBall(**values, ligand=ligand, receptor=receptor)


def _as_sensing(system: System, pair: Encounter, forecast: Forecast, surfaces: int, room: float) -> Sensing:
    """Return the form of a pair that survives its reaction, with the smallest radius that it may have.

    A molecule that enters a sphere of radius R reacts 1.2 a / R times, so the Fano factor is 1 + 2.4 a / R. R is made
    large enough to keep that near 1, but stays small beside the space, the molecules' spacing and how far they travel.
    It stays within the `room`, in um, that a wall or a membrane leaves.
    """
    kinds, lifetime = list(pair.kinds), 1 / (pair.turnover + 1 / forecast.duration)
    occupied, volumes = forecast.pattern.occupied[kinds], system.kind_volumes[kinds]
    densities = (forecast.peaks[kinds] + 1) / np.where(occupied > 0, np.minimum(occupied, volumes), volumes)
    spacing = (densities ** (-1 / system.dimensions[kinds])).min()
    quiet = math.inf if surfaces == 2 else _QUIET * pair.radius(pair.usual)
    least = min(quiet, room, _CROWDED * spacing, _FINE * pair.width, _FINE * math.sqrt(pair.diffusion * lifetime))
    plain = {field.name: getattr(pair, field.name) for field in fields(Encounter)}
    sharp = _OF_DISTANCE * distance_from_sources(system, forecast, pair.kinds)
    return Sensing(**plain, surfaces=surfaces, least=float(least), sharp=sharp)


def _as_disc(system: System, pair: Encounter, channels: list[Channel], forecast: Forecast, flow: Traffic) -> Disc:
    kinds, events = list(pair.kinds), sum(channel.rates for channel in pair.channels)
    oldest, centre = forecast.duration + forecast.moment.time, pair.diffusion * pair.share * (1 - pair.share)
    # A pair forgets its hollow as it drifts out of the region in which it reacts.
    regions = [system.space.regions.get(channel.reaction.place.inside or "") for channel in pair.channels]
    drifts = math.inf
    if centre and all(region and region.membrane is None for region in regions):
        drifts = max(region.shape.width for region in regions if region) ** 2 / (4 * math.pi * centre)
    births = forecast.mean(flow.made[:, kinds].sum(axis=1), events)
    start = forecast.mean(forecast.times, events) + forecast.moment.time or oldest
    age = 1 / (math.exp(np.euler_gamma) * births + 1 / start)
    doubt = pair.usual / (4 * math.pi * pair.diffusion) * age / (age + drifts) / 2
    age, oldest = min(age, drifts), min(oldest, drifts)
    crowded = _CROWDED / math.sqrt(max((forecast.peaks[kinds] / system.kind_volumes[kinds]).max(), 1e-300))
    refilling, segregation = renewal(system, channels, forecast, pair.channels) if np.any(events) else (0.0, 0.0)
    arena = arena_of(system, max(kinds, key=lambda kind: system.kind_volumes[kind]))
    arena = pair.arena if pair.arena.sites and pair.arena.sides == arena.sides else arena
    lag, strays = lagging(system, forecast, pair.channels, arena, births, oldest)
    values: dict[str, Any] = vars(pair) | {"arena": arena, "crowded": min(crowded, _ROOM * pair.width)}
    values |= {"age": age, "oldest": oldest, "doubt": doubt + strays, "segregation": segregation}
    # Beyond this, first order has long failed.
    refilling, lag = np.clip([refilling, lag], -LARGEST_CORRECTION, LARGEST_CORRECTION).tolist()
    return Disc(**values, refilling=refilling, lag=lag)


def _grown_pile(system: System, channels: list[Channel], fixed: set[int], forecast: Forecast) -> float:
    """About the most molecules of the `fixed` kinds that reactions will heap on one point."""
    immobile, most = system.diffusions == 0, 0.0
    for channel in channels:
        sites = [kind for kind in channel.contacts if immobile[kind]]
        gain = sum(copies for kind, copies in channel.change.items() if immobile[kind])
        if gain > 0 and (sites or channel.reaction.place.point):
            each = sum(forecast.peaks[kind] for kind in fixed if forecast.peaks[kind] > forecast.amounts[0, kind])
            each /= max(forecast.amounts[0, sites].sum(), 1)
            most = max(most, each + _DEVIATIONS * math.sqrt(each) + 2)
    return most


def _with_piles(
    system: System, channels: list[Channel], encounters: list[Encounter], forecast: Forecast, doublings: int
) -> list[Encounter]:
    """Immobile molecules at one point are one site. All the pairs of a mobile kind reach as far as its fullest site."""
    depleting = [e for e in encounters if e.share in (0, 1) and not isinstance(e, Sensing)]
    ends = {e.kinds: e.kinds if e.share == 1 else e.kinds[::-1] for e in depleting}
    start, grown = forecast.pattern.pile, _grown_pile(system, channels, {fixed for _, fixed in ends.values()}, forecast)
    if start == 1 and not grown:
        return encounters
    found = []
    for encounter in encounters:
        if encounter.kinds in ends:
            mobile, fixed = ends[encounter.kinds]
            each = max(e.bound for e in encounters if e.kinds in ends and ends[e.kinds][0] == mobile) * _SOLVED
            started = min(start, sum(math.ceil(forecast.peaks[b]) for a, b in ends.values() if a == mobile))
            roomy = (
                encounter.diffusion if isinstance(encounter, Disc) else _ROOM * encounter.width / encounter.radius(1.0)
            )
            guess = min((started + grown) * each, roomy)
            kept = not any(channel.change.get(fixed) for channel in channels) and not forecast.pattern.occupied[fixed]
            copies = max(round(forecast.amounts[0, fixed]), 1) if kept else 1
            if started > 1 or grown:
                pile = max(started * each, guess) * 2**doublings
                encounter = replace(encounter, pile=pile, copies=min(copies, start))
        found.append(encounter)
    return found
