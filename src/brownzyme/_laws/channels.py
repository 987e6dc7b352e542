"""Each reaction in each compartment, as contacts, a constant and readings. None of this depends on the step."""

import math
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, Problems, printable
from brownzyme._laws import driven
from brownzyme._laws.factoring import Cast, choose_contacts, mass_action, per_contact, separate, values_of
from brownzyme._laws.forecast import Forecast, Widening
from brownzyme._laws.localised import localised_kinds
from brownzyme._laws.mixing import fewest_neighbours, is_stirred
from brownzyme._laws.processes import BURST, Process
from brownzyme._laws.reading import Counted, Reading, Setting, read
from brownzyme._model.drives import is_drive
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.space import Place
from brownzyme._model.laws import counting_law
from brownzyme._model.system import Reaction, System
from brownzyme._tables.reactions import FINE_AUDIT_FROM

_PROBES = 20_000  # proposals in a run, which cost little and let it find any place that is denser still
_WIDEST = 0.02  # of the space, for the radius of a pair
_DENSEST_START = 300.0  # times the mean, for molecules that start at a point
_POOR_FIT = 0.01  # beyond this, a law is read from the counts if its species are stirred
_ABOVE_ANY_VALUE = 1.01  # a value at the cap would ask for a refit
_STEEP = 1.3  # d ln(law) / d ln(concentration), from which a hot spot outruns the widening of a range
_MARGIN_ROWS = 6  # quarters of a doubling, which the usual margin of three already covers
_TAME_PEAK = 30.0  # times its value at the mean. A law that first rises further would waste as many proposals


@dataclass(frozen=True, eq=False)
class Channel:
    index: int
    """Of the reaction."""
    reaction: Reaction
    compartment: int
    contacts: tuple[int, ...]
    """Kinds, in rising order."""
    consumed: tuple[bool, ...]
    constant: float
    """Times the readings gives the rate for each pair, molecule, or volume. For a landing that is in um/s."""
    readings: tuple[Reading, ...]
    needs: tuple[tuple[int, int, int], ...]
    """A kind, how many of it must exist, and how many of the nearest are consumed."""
    products: tuple[int, ...]
    change: dict[int, int]
    rates: NDArray
    """Events per time at each row of the forecast."""
    share: float
    """Of the compartment in which it happens."""
    volume: float
    """Of its compartment, or the area of its surface."""
    kinds: dict[str, int]
    """Of the species that it takes or reads."""
    landing: bool
    """Whether its one contact must meet the surface."""
    drive: driven.Drive | None = None
    counted: ex.Expression | None = None
    """Times the constant, its rate in terms of the mean concentrations of stirred kinds, of which it takes any."""

    @property
    def nearest(self) -> list[int]:
        """The kinds of which it consumes the nearest, besides its contacts."""
        return [kind for kind, _, taken in self.needs if taken and self.counted is None]

    @property
    def meets(self) -> bool:
        """Whether it is tested once a step, at a radius or a depth. Other channels are proposed at random times."""
        return self.landing or len(self.contacts) == 2

    @property
    def senses(self) -> bool:
        """Whether it is a pair of which both molecules survive."""
        return self.consumed == (False, False)

    @property
    def bursts(self) -> bool:
        """Whether one event releases so many molecules that they are strangers, and not the parts of a complex."""
        return len(self.products) >= BURST

    @property
    def bound(self) -> float:
        return (
            self.constant * math.prod(reading.cap for reading in self.readings) * (self.drive.top if self.drive else 1)
        )

    @property
    def usual(self) -> float:
        value = self.constant * math.prod(reading.value for reading in self.readings)
        return value * self.drive.usual if self.drive else value

    @property
    def inward(self) -> bool:
        """Whether the audit compares it with fewer neighbours than it reads, and not with more."""
        return any(reading.form.neighbour >= FINE_AUDIT_FROM for reading in self.readings)

    @cached_property
    def variance(self) -> float:
        """Of the local rate over its mean."""
        return math.prod(1 + reading.variance for reading in self.readings) - 1


def label(reaction: Reaction) -> str:
    return f"reaction '{printable(reaction.name, 80)}'"


def list_channels(
    system: System, forecast: Forecast, widening: Widening, published: bool, stirred: Set[int]
) -> list[Channel]:
    space, problems, channels = system.space, Problems(), []
    places = {reaction.place for reaction in system.reactions}
    extents = {place: space.volumes(place) if place.point is None else space.shares(place) for place in places}
    possible, ranges = _possible_kinds(system, forecast, extents), driven.ranges_of(forecast, widening)
    build = partial(_channel, system, forecast, widening.levels, ranges, published, localised_kinds(system, forecast))
    for index, reaction in enumerate(system.reactions):
        where = [c for c, extent in enumerate(extents[reaction.place]) if extent and reaction.full_law != ex.ZERO]
        supplied = [
            c for c in where if all(system.kind_read(reaction, name, c) in possible for name, _ in reaction.left)
        ]
        with problems.at(label(reaction)):
            for c in supplied or where:
                extent = extents[reaction.place][c]
                counted = stirred and _counted_channel(Process.of(system, index, c, extent), forecast, stirred)
                channels.append(counted or build(index, c, extent))
    problems.check()
    return channels


def _possible_kinds(system: System, forecast: Forecast, extents: dict[Place, list[float]]) -> set[int]:
    """Those that exist at the start or can come to. A reaction is left out of compartments that lack its reactants."""
    space, possible = system.space, set(np.flatnonzero(forecast.amounts[0]).tolist())
    gained = system.timeline.gained & system.index.keys()
    possible |= {system.kind(name, c) for name in gained for c in range(len(space.compartments))}
    ways = [
        ({system.kind_read(r, name, c) for name, _ in r.left}, {*system.kinds_made(r, c)})
        for r in (system.reactions if len(space.compartments) > 1 else ())
        for c in np.flatnonzero(extents[r.place]).tolist()
    ]
    ways += [
        ({system.kind(name, source)}, {system.kind(name, target)})
        for source, target in space.interfaces
        for name in system.index
        if space.permeability(name, source, target)
    ]
    while new := {kind for needed, made in ways if needed <= possible for kind in made - possible}:
        possible |= new
    return possible


def _hot_spot(law: ex.Expression, name: str, visited: dict[str, NDArray], most: float, start: float) -> float:
    """How many times its mean peak a species' range must reach, for as long as the law stays under `most`.

    A steep law may be all but off at the mean concentration, and on where the molecules really are. It would then make
    too few proposals for the run to find that out, and below a threshold none, so a threshold is always passed. A law
    that falls costs nothing to follow up to the density at the `start`.
    """
    peaks, scales = {other: column.max() for other, column in visited.items()}, 2.0 ** np.arange(0, 14, 0.25)
    values = values_of(law, {other: peak * (scales if other == name else np.ones(1)) for other, peak in peaks.items()})
    falls = values.min() >= 0 and values[-1] < values[0] / 2 and values.max() < _TAME_PEAK * values[0]
    rising = (values[1:] >= 1.01 * values[:-1]) & (values[1:] < most)
    last = int(np.argmin(np.append(rising, False)))
    # The usual range has a margin of three, and the run can widen it in time for a law that rises gently.
    steep = np.any(values[last:] > 0) and values[1] >= 2 ** (0.25 * _STEEP) * values[0]
    return float(scales[max(last - _MARGIN_ROWS, int(np.argmax(values > 0)))]) if steep else start if falls else 1.0


def _cast(system: System, reaction: Reaction, kinds: dict[str, int], volume: float, localised: list[int]) -> Cast:
    flat = {name for name, kind in kinds.items() if system.dimensions[kind] == 2}
    diffusion, volumes = (
        {name: float(row[kind]) for name, kind in kinds.items()} for row in (system.diffusions, system.kind_volumes)
    )
    local = sorted((name for name in kinds if kinds[name] in localised), key=lambda name: localised.index(kinds[name]))
    return Cast(diffusion, volumes, volume, flat, kinds.keys() - flat if reaction.sides else (), local)


def _over_one_volume(reaction: Reaction, cast: Cast) -> Reaction:
    """With each species standing for its count over the reaction's own area, so that one molecule is alike in all."""
    others = {name: cast.volume / own for name, own in cast.volumes.items() if own != cast.volume}
    if not others:
        return reaction
    scaled = {name: ex.call("*", ex.Number(scale), ex.Name(name)) for name, scale in others.items()}
    return replace(
        reaction, law=ex.substitute(reaction.law, scaled), live=reaction.live and ex.substitute(reaction.live, scaled)
    )


def _kinds_in(system: System, reaction: Reaction, compartment: int) -> dict[str, int]:
    involved = (*dict(reaction.left), *dict(reaction.right), *ex.names(reaction.full_law))
    return {name: system.kind_read(reaction, name, compartment) for name in involved if not is_drive(name)}


def _products(system: System, reaction: Reaction, compartment: int) -> tuple[int, ...]:
    return tuple(kind for kind, n in system.kinds_made(reaction, compartment).items() for _ in range(n))


def _counted_channel(process: Process, forecast: Forecast, stirred: Set[int]) -> Channel | None:
    """None if it reads nothing that is stirred. Its law is proportional to any other kind, which is its contact."""
    system, reaction, compartment, read = process.system, process.reaction, process.compartment, process.kinds
    kinds, products = _kinds_in(system, reaction, compartment), _products(system, reaction, compartment)
    rest, volume = process.apart_from(stirred), system.extent(compartment, reaction.place.on)
    if len(rest) == len(read):
        return None
    # A complex that parts into a pair must be found in its place, for detailed balance.
    parts = len(read) == 1 and len(products) == 2 and stirred.isdisjoint(products) and reaction.lost
    if parts and process.is_first_order_in(next(iter(read)), forecast):
        return None
    volumes = {name: float(system.kind_volumes[kind]) for name, kind in read.items()}
    law = counting_law(replace(reaction, law=reaction.full_law), volume, volumes)
    used = {name: int(name in reaction.lost) for name in rest}
    return Channel(
        process.index,
        reaction,
        compartment,
        tuple(kinds[name] for name in rest),
        tuple(name in reaction.lost for name in rest),
        1.0,
        (),
        tuple((kinds[name], n, reaction.lost.get(name, 0)) for name, n in reaction.left if n > used.get(name, 0)),
        products,
        process.change,
        process.extent * driven.rates_along(reaction, process.visited(forecast), forecast, volume),
        1.0 if reaction.place.point is not None else process.extent / volume,
        volume,
        kinds,
        landing=False,
        counted=ex.substitute(law, dict.fromkeys(rest, ex.ONE)),
    )


def _channel(
    system: System,
    forecast: Forecast,
    levels: tuple[int, ...],
    ranges: driven.Ranges,
    published: bool,
    localised: list[int],
    index: int,
    compartment: int,
    extent: float,
) -> Channel:
    stated = system.reactions[index]
    volume, left = system.extent(compartment, stated.place.on), dict(stated.left)
    kinds = _kinds_in(system, stated, compartment)
    cast = _cast(system, stated, kinds, volume, localised)
    reaction, diffusion = _over_one_volume(stated, cast), cast.diffusion
    visited = {name: forecast.amounts[:, kind] / volume for name, kind in kinds.items()}
    rates = extent * driven.rates_along(reaction, visited, forecast, volume) * forecast.local.get(index, 1.0)

    drive, scaled = driven.outer_drive(reaction, forecast, rates, ranges)
    rows = driven.settings_of(scaled, forecast, rates, ranges) if any(map(is_drive, ex.names(scaled))) else []
    steady = replace(reaction, law=driven.generic(scaled, rows) if rows else scaled)
    contacts = choose_contacts(steady, visited, forecast.spans, volume, cast, forecast.uneven)
    contacts.sort(key=lambda contact: kinds[contact[0]])
    if len(contacts) == 2 and not any(diffusion[name] for name, _ in contacts):
        raise ModelError(
            f"{contacts[0][0]} and {contacts[1][0]} are both immobile, so they never meet; "
            "give one of them a diffusion coefficient, or use --engine ssa"
        )
    for name in (name for name in reaction.lost if name in cast.free and not diffusion[name]):
        raise ModelError(f"{name} is immobile, so it never reaches the surface; give it a diffusion coefficient")
    names = [name for name, _ in contacts]
    landing = len(names) == 1 and names[0] in cast.free
    law, live = counting_law(steady, volume), counting_law(replace(reaction, law=scaled), volume) if rows else ex.ONE
    for name, _ in contacts:
        law, live = per_contact(law, name, volume), per_contact(live, name, volume)
    plain = sorted(names) == sorted(ex.names(steady.law)) and mass_action(steady.law)
    constant, factors = (plain, []) if plain else separate(law, visited, volume)
    if not 0 <= constant < math.inf:
        raise ModelError("its law has no finite value at any count; look for a root or logarithm of a negative number")
    denser = {}
    if forecast.uneven:
        exposure = extent * np.sum(forecast.spans * math.prod(visited[name] + 1 / volume for name, _ in contacts))
        most = _PROBES / exposure
        if len(contacts) == 2:
            most = min(most, cast.constant_at(names, _WIDEST))
        for name in (name for factor in factors for name in factor.names):
            own = cast.volumes[name]
            start = own / max(forecast.pattern.occupied[kinds[name]], own / _DENSEST_START)
            denser[kinds[name]] = _hot_spot(law, name, visited, most, start if visited[name][0] else 1.0)
    read_names = {name for factor in factors for name in factor.names}
    fixed = {kinds[name] for name in read_names if name not in system.changing and not forecast.uneven}
    setting = Setting(forecast, rates, volume, levels, published, denser, fixed, len(factors))
    if rows:
        stirred, setting = partial(is_stirred, system, forecast), replace(setting, factors=1)
        constant, readings = 1.0, [driven.tangled_reading(live, rows, visited, kinds, setting, stirred)]
    else:
        readings = [read(factor, tuple(kinds[name] for name in factor.names), setting) for factor in factors]
        constant = constant or float(bool(factors))  # a law that is zero at every probe is read as it stands

    met, used = Counter(name for name, _ in contacts), Counter(name for name, consumed in contacts if consumed)
    lost = dict.fromkeys(left, 0) | reaction.lost
    like = len(contacts) == 2 and len(met) == 1
    channel = Channel(
        index,
        stated,
        compartment,
        tuple(kinds[name] for name, _ in contacts),
        tuple(consumed for _, consumed in contacts),
        constant * (2 if like else 1) * cast.per_own_volumes(names),
        tuple(readings),
        tuple((kinds[name], n, lost[name] - used[name]) for name, n in left.items() if n > used[name]),
        _products(system, reaction, compartment),
        system.kinds_changed(reaction, compartment),
        rates,
        1.0 if reaction.place.point is not None else extent / volume,
        volume,
        kinds,
        landing,
        replace(drive, top=1.0) if drive and len(contacts) < 2 and not landing else drive,
    )

    def bettered(reading: Reading) -> Reading:
        if reading.form.error > _POOR_FIT and is_stirred(system, forecast, reading.kinds):
            return replace(reading, form=Counted(), cap=_ABOVE_ANY_VALUE * reading.cap)
        m = fewest_neighbours(system, forecast, channel, reading)
        return read(reading.factor, reading.kinds, setting, m) if m > reading.form.neighbour else reading

    return channel if published or rows else replace(channel, readings=tuple(map(bettered, readings)))
