"""The sinks that a volume kind meets at a surface: the surface itself, and the molecules on it.

Each is exact on its own. Together they shield each other a little more or less than the same sinks would in the
reaction-diffusion equation, by a share that grows with their density. The engine divides that out where it happens.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.forecast import Forecast
from brownzyme._model.geometry.lengths import cut_off, lengths_beside
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System
from brownzyme._planning import flat
from brownzyme._planning.forms import Encounter, HalfBall
from brownzyme._planning.halfline import tested_radius

_DEEP = 0.4  # of a step's deviation
_NEGLIGIBLE = 0.001  # of a rate
OVERLAPPING = 0.4 * math.pi
"""Times R^2 and the receptors' density, the share of the events that is lost because their half spheres overlap. Four
fifths of a sphere's section lie over its average ligand, and each overlap costs half an event."""
_MOMENTS = 60  # at which the density of a spreading cluster is taken
_DENSER, MOST_SHIELDING = 8.0, 0.5
"""The shielding is followed up to this many times that of the foreseen densities, and up to this share."""


@dataclass(frozen=True)
class Landing:
    """All the channels by which one kind meets one shape's surface. They share a layer."""

    ligand: int
    channels: tuple[Channel, ...]
    surfaces: tuple[Surface, ...]
    diffusion: float
    width: float
    room: float
    """The depth up to which nothing else lies in the layer."""

    @property
    def bound(self) -> float:
        return sum(channel.bound for channel in self.channels)

    @property
    def usual(self) -> float:
        """On the face where it is largest."""
        parts = list(zip(self.channels, self.surfaces, strict=True))
        return max(sum(c.usual for c, other in parts if other.covers(surface)) for surface in self.surfaces)

    def spread(self, step: float) -> float:
        return math.sqrt(2 * self.diffusion * step)

    def depth(self, step: float) -> float:
        """Of its layer in um: at least that which would have to take every molecule.

        Where there is room it is deeper, and takes only some. A ray that grazes a curved wall stays beside it, so a
        thin layer would keep its own emptiness from one step to the next.
        """
        spread = self.spread(step)
        least = spread * flat.layer_depth(self.bound / (1 - MOST_SHIELDING) * spread / self.diffusion)
        return max(least, min(_DEEP * spread, self.room))

    def returns(self, step: float) -> float:
        """In s/um: what is added to dt / (depth x chance), to give 1 / kappa."""
        return flat.layer_returns(self.depth(step) / self.spread(step)) * self.spread(step) / self.diffusion


Sink = Landing | HalfBall


def list_landings(system: System, channels: list[Channel]) -> list[Landing]:
    grouped = defaultdict(list)
    for channel in (channel for channel in channels if channel.landing):
        grouped[channel.contacts[0], surface_of(system, channel).owner].append(channel)
    found = []
    for (kind, _), group in sorted(grouped.items()):
        surfaces = tuple(surface_of(system, channel) for channel in group)
        width, room = lengths_beside(system.space, surfaces[0], kind // len(system.species))
        found.append(Landing(kind, tuple(group), surfaces, float(system.diffusions[kind]), width, room))
    return found


def surface_of(system: System, channel: Channel) -> Surface:
    assert channel.reaction.place.on is not None
    return system.space.surface(channel.reaction.place.on)


def list_sinks(encounters: list[Encounter], landings: list[Landing]) -> list[Sink]:
    return [*(encounter for encounter in encounters if isinstance(encounter, HalfBall)), *landings]


def taking(sink: Sink) -> float:
    """The usual constant of the channels that take the ligand away."""
    if isinstance(sink, Landing):
        return sink.usual
    return sum(channel.usual for channel in sink.channels if channel.change.get(sink.ligand, 0) < 0)


def beside(system: System, sink: Sink, sinks: list[Sink]) -> list[Sink]:
    """Those that take the same kind where this one lies, with itself."""
    own = [surface_of(system, channel) for channel in sink.channels]

    def overlaps(other: Sink) -> bool:
        theirs = [surface_of(system, channel) for channel in other.channels]
        return any(a.covers(b) or b.covers(a) for a in own for b in theirs)

    return [other for other in sinks if other.ligand == sink.ligand and taking(other) and overlaps(other)]


def density(system: System, forecast: Forecast, homes: NDArray, sink: Sink, peak: bool = False) -> float:
    """Of its receptors where they lie, or 1 for a landing. Times `taking` that is a kappa, in um/s."""
    if isinstance(sink, Landing):
        return 1.0
    kind, events = sink.receptor, sum(channel.rates for channel in sink.channels)
    count = forecast.peaks[kind] if peak else forecast.mean(forecast.amounts[:, kind], events)
    return float(count / lying(system, forecast, homes, kind, spread=not peak))


def lying(system: System, forecast: Forecast, homes: NDArray, kind: int, spread: bool = True) -> float:
    """The area that a kind covers, at its start or by the end of the run. A point is taken as the whole surface."""
    area = homes[kind] + 4 * math.pi * system.diffusions[kind] * forecast.duration * spread
    return float(min(area, system.kind_volumes[kind]) or system.kind_volumes[kind])


def unevenness(system: System, forecast: Forecast, homes: NDArray, sink: Sink, spread: float) -> float:
    """The error at a step of that deviation, where a sink is not the endless plane on a reflecting wall that its
    correction is for: at the rim of a patch, on a membrane that lets its ligand through, and in a narrow fold."""
    diffusion, kappa = float(system.diffusions[sink.ligand]), taking(sink) * density(system, forecast, homes, sink)
    surface, depth, error = surface_of(system, sink.channels[0]), flat.OVERSHOOT * spread, 0.0
    for channel in sink.channels:
        area, region = channel.share * channel.volume, system.space.regions.get(channel.reaction.place.inside or "")
        area = min(area, lying(system, forecast, homes, sink.receptor)) if isinstance(sink, HalfBall) else area
        if area < (1 - _NEGLIGIBLE) * channel.volume:
            bounds = (region or surface).shape
            radius = min(
                math.sqrt(area / math.pi),
                2 * area / (math.pi * min((one.high - one.low).max() for one in (bounds, surface.shape))),
            )
            error = max(error, kappa * depth / (diffusion + kappa * depth) * spread / (spread + radius) / 2)
    if surface.inside != surface.outside >= 0:
        name, sides = system.species_of_kinds[sink.ligand].name, (surface.inside, surface.outside)
        # The membrane and the sink each miss the other's last step, which counts as far as the ligand comes through.
        passing = sum(system.space.permeability(name, *way) for way in (sides, sides[::-1])) * sink.width / 4
        error += passing / (diffusion + passing) * kappa * depth / (diffusion + kappa * sink.width / 4)
    if isinstance(sink, Landing):
        error += cut_off(
            system.space, surface, sink.ligand // len(system.species), sink.depth(spread**2 / (2 * diffusion))
        )
    else:
        error += _overlap_in_a_cluster(system, forecast, homes, sink, spread**2 / (2 * diffusion))
    return error


def _overlap_in_a_cluster(system: System, forecast: Forecast, homes: NDArray, sink: HalfBall, step: float) -> float:
    """Return the share of the events that is lost while receptors spread from the place where they start.

    A ligand within two half spheres reacts only once. The engine makes up for that at the density of the end of the
    run, but after the time t a cluster covers only its first area plus 8 pi D t.
    """
    kind = sink.receptor
    diffusion, first = system.diffusions[kind], forecast.pattern.occupied[kind]
    if not (diffusion and taking(sink) and forecast.amounts[0, kind] > 1 and first < system.kind_volumes[kind] / 2):
        return 0.0
    edges = forecast.duration * np.geomspace(_NEGLIGIBLE**2, 1, _MOMENTS + 1)
    times = np.sqrt(edges[1:] * edges[:-1])
    # Beside its source, a ligand has its final concentration long before the well-mixed forecast does.
    rates = np.maximum.accumulate(np.sum([channel.rates for channel in sink.channels], axis=0)[::-1])[::-1]
    events = np.diff(edges) * np.interp(times, forecast.times, rates)
    others = np.interp(times, forecast.times, np.minimum(forecast.amounts[:, kind], forecast.amounts[0, kind]) - 1)
    denser = 1 / (first + 8 * math.pi * diffusion * times) - 1 / lying(system, forecast, homes, kind)
    # No step shrinks the half spheres below the radius at which the molecules touch.
    section = OVERLAPPING * (usual_radius(sink, step) ** 2 - sink.radius(sink.usual) ** 2)
    lost = section * others.clip(0) * denser.clip(0) * taking(sink) / sink.usual
    return float(events @ (lost / (1 + lost)) / max(events.sum(), 1e-300))


def usual_radius(sink: Sink, step: float) -> float:
    if isinstance(sink, Landing):
        return sink.depth(step)
    return tested_radius(sink.radius(sink.usual or sink.bound), sink.spread(step))


@dataclass(frozen=True)
class Shielding:
    """A sink is too fast by the sum over its rivals of weight x density, and by the filling of its own hollow."""

    rivals: list[Sink]
    weights: list[float]
    missed: float
    """In s/um. Times kappa, the chance that it would take a molecule from the surface before the first test."""
    hollow: float
    """The length in um over which its own hollow spreads along the surface, if no rival ends that sooner."""
    retaken: float
    """That chance, at the usual densities of all the sinks there."""
    uneven: float
    """The error of `unevenness`."""
    contested: bool
    """Whether more than one channel takes the ligand there."""
    stepped: float
    crowded: float
    """The two shares, at the usual densities."""
    least: float
    most: float
    """Of their sum, that the engine allows for."""


def shielding(
    system: System, forecast: Forecast, homes: NDArray, sink: Sink, sinks: list[Sink], step: float
) -> Shielding:
    diffusion = float(system.diffusions[sink.ligand])
    spread, radius = math.sqrt(2 * diffusion * step), usual_radius(sink, step)

    def removal(one: Sink) -> flat.Removal:
        return flat.Removal(max(usual_radius(one, step) / spread, 1e-12), isinstance(one, Landing))

    rivals = [other for other in beside(system, sink, sinks) if other is not sink or isinstance(sink, HalfBall)]
    weights = [taking(other) * flat.interplay(removal(sink), removal(other)) * spread / diffusion for other in rivals]
    turnover = sink.turnover + 1 / forecast.duration if isinstance(sink, HalfBall) else math.inf
    hollow = min(sink.width / 2, math.sqrt(diffusion / turnover))

    def shares(peak: bool) -> tuple[NDArray, float]:
        densities = np.array([density(system, forecast, homes, other, peak) for other in rivals])
        kappa = float(densities @ [taking(other) for other in rivals])
        reach = min(hollow, diffusion / kappa) if kappa else 0.0
        return densities * weights, kappa * sink.usual / (2 * math.pi * diffusion**2) * math.log1p(
            reach / max(radius, spread)
        )

    (stepped, crowded), (parts, fullest) = shares(False), shares(True)
    least, most = (_DENSER * float(x) for x in (parts.clip(max=0).sum(), parts.clip(0).sum() + fullest))
    least, most = (max(least, -MOST_SHIELDING), min(most, MOST_SHIELDING)) if most - least > _NEGLIGIBLE else (0.0, 0.0)
    missed = flat.missed_at_birth(removal(sink)) * spread / diffusion
    around = beside(system, sink, sinks)
    kappa = sum(taking(other) * density(system, forecast, homes, other) for other in around)
    takers = [c for other in around for c in other.channels if c.change.get(sink.ligand, 0) < 0 and c.bound]
    return Shielding(
        rivals,
        weights,
        missed,
        hollow,
        kappa * missed,
        unevenness(system, forecast, homes, sink, spread),
        len(takers) > 1,
        float(stepped.sum()),
        crowded,
        least,
        most,
    )
