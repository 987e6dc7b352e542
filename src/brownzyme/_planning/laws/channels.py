"""Turns each reaction in each compartment into a reaction channel. None of this depends on the time step.

A channel's rate is (a constant) x (the concentrations of its partners) x (factors that are estimated from the nearest
molecules). Its partners are the reactants that must be present at the site, of which there are at most two.
"""

import math
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, Problems, printable
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.space import Place
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.laws import counting_law
from brownzyme._model.system import Reaction, System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.forecast.forecast import Forecast, Widening
from brownzyme._planning.forecast.localised import localised_populations
from brownzyme._planning.forecast.processes import BURST, Process
from brownzyme._planning.laws import time_factors
from brownzyme._planning.laws.estimates import Counted, Estimate, Setting, read
from brownzyme._planning.laws.factoring import Cast, choose_partners, mass_action, per_partner, separate, values_of
from brownzyme._planning.laws.mixing import fewest_neighbours, is_well_mixed
from brownzyme._tables.reactions import FINE_AUDIT_FROM

_PROBES = 20_000  # proposals in a run, which cost little and let it find any place that is denser still
_WIDEST = 0.02  # of the space, for the radius of a pair
_DENSEST_START = 300.0  # times the mean, for molecules that start at a point
_POOR_FIT = 0.01  # beyond this, a law is read from the counts if its species are well mixed
_ABOVE_ANY_VALUE = 1.01  # a value at the cap would ask for a refit
_STEEP = 1.3  # d ln(law) / d ln(concentration), from which a hot spot outruns the widening of a range
_MARGIN_ROWS = 6  # quarters of a doubling, which the usual margin of three already covers
_TAME_PEAK = 30.0  # times its value at the mean. A law that first rises further would waste as many proposals


@dataclass(frozen=True, eq=False)
class Channel:
    index: int
    """The index of the reaction."""
    reaction: Reaction
    compartment: int
    partners: tuple[int, ...]
    """The populations of its partners, in rising order."""
    consumed: tuple[bool, ...]
    """Whether each partner is consumed."""
    constant: float
    """This times the estimates is the rate constant: in µm³/s or µm²/s for a pair, in µm/s for adsorption, in 1/s for
    one partner, and in events per second and µm³ or µm² for none."""
    estimates: tuple[Estimate, ...]
    needs: tuple[tuple[int, int, int], ...]
    """For each further reactant: its population, how many of it must exist, and how many of the nearest are
    consumed."""
    products: tuple[int, ...]
    change: dict[int, int]
    rates: NDArray
    """The events per second at each row of the forecast."""
    share: float
    """The share of its compartment in which it happens."""
    volume: float
    """The volume of its compartment, or the area of its surface."""
    populations: dict[str, int]
    """The population of each species that it takes or reads."""
    adsorbs: bool
    """Whether its one partner must meet the surface."""
    time_factor: time_factors.TimeFactor | None = None
    well_mixed_law: ex.Expression | None = None
    """Its rate as a formula of the mean concentrations, if it reads well-mixed populations."""

    @property
    def nearest(self) -> list[int]:
        """Return the populations of which it consumes the nearest, besides its partners."""
        return [population for population, _, taken in self.needs if taken and self.well_mixed_law is None]

    @property
    def estimated(self) -> list[int]:
        """Return the populations whose local concentrations its law reads."""
        return [population for estimate in self.estimates for population in estimate.populations]

    @property
    def queried(self) -> list[int]:
        """Return the populations whose nearest molecules the engine must find for each of its proposals."""
        return [
            population for one in self.estimates if one.form.neighbour for population in one.populations
        ] + self.nearest

    @property
    def counted(self) -> list[int]:
        """Return the well-mixed populations on whose counts its rate depends."""
        if self.well_mixed_law is None:
            return []
        read = {self.populations[name] for name in ex.names(self.well_mixed_law) if not is_time_factor(name)}
        return sorted(read | {population for population, _, _ in self.needs})

    @property
    def ordered_pairs(self) -> list[tuple[int, ...]]:
        """Return its two partners in both orders, or nothing if it is not a pair."""
        return [self.partners, self.partners[::-1]] if len(self.partners) == 2 else []

    @property
    def is_encounter(self) -> bool:
        """Return whether it is tested once in a step, at a radius or a depth, and not proposed at random times."""
        return self.adsorbs or len(self.partners) == 2

    @property
    def is_sensor_pair(self) -> bool:
        """Return whether it is a pair of which both molecules survive."""
        return self.consumed == (False, False)

    @property
    def is_burst(self) -> bool:
        """Return whether one event releases so many molecules that they are independent, and not parts of a complex."""
        return len(self.products) >= BURST

    @property
    def bound(self) -> float:
        """Return the largest rate constant that it can have."""
        return (
            self.constant
            * math.prod(estimate.cap for estimate in self.estimates)
            * (self.time_factor.top if self.time_factor else 1)
        )

    @property
    def usual(self) -> float:
        """Return its rate constant at the concentrations at which most of its events are expected."""
        value = self.constant * math.prod(estimate.value for estimate in self.estimates)
        return value * self.time_factor.usual if self.time_factor else value

    @property
    def has_fine_audit(self) -> bool:
        """Return whether the audit compares it with fewer neighbours than it reads, and not with more."""
        return any(estimate.form.neighbour >= FINE_AUDIT_FROM for estimate in self.estimates)

    @cached_property
    def variance(self) -> float:
        """Return the variance of (the local rate constant / its mean), which is due to the noise of the estimates."""
        return math.prod(1 + estimate.variance for estimate in self.estimates) - 1


def label(reaction: Reaction) -> str:
    return f"reaction '{printable(reaction.name, 80)}'"


def surface_of(system: System, channel: Channel) -> Surface:
    """Return the surface on which a channel happens."""
    assert channel.reaction.place.on is not None
    return system.space.surface(channel.reaction.place.on)


def list_channels(
    system: System, forecast: Forecast, widening: Widening, published: bool, well_mixed: Set[int]
) -> list[Channel]:
    space, problems, channels = system.space, Problems(), []
    places = {reaction.place for reaction in system.reactions}
    extents = {place: space.volumes(place) if place.point is None else space.shares(place) for place in places}
    possible = _possible_populations(system, forecast, extents)
    ranges = time_factors.ranges_of(forecast, widening)
    build = partial(
        _channel, system, forecast, widening.levels, ranges, published, localised_populations(system, forecast)
    )
    for index, reaction in enumerate(system.reactions):
        where = [c for c, extent in enumerate(extents[reaction.place]) if extent and reaction.full_law != ex.ZERO]
        supplied = [
            c for c in where if all(system.population_read(reaction, name, c) in possible for name, _ in reaction.left)
        ]
        with problems.at(label(reaction)):
            for c in supplied or where:
                extent = extents[reaction.place][c]
                counted = well_mixed and _counted_channel(Process.of(system, index, c, extent), forecast, well_mixed)
                channels.append(counted or build(index, c, extent))
    problems.check()
    return channels


def _possible_populations(system: System, forecast: Forecast, extents: dict[Place, list[float]]) -> set[int]:
    """Return the populations that exist at the start or can be made.

    A reaction is left out of the compartments that lack its reactants.
    """
    space, possible = system.space, set(np.flatnonzero(forecast.amounts[0]).tolist())
    gained = system.timeline.gained & system.index.keys()
    possible |= {system.population(name, c) for name in gained for c in range(len(space.compartments))}
    ways = [
        ({system.population_read(r, name, c) for name, _ in r.left}, {*system.populations_made(r, c)})
        for r in (system.reactions if len(space.compartments) > 1 else ())
        for c in np.flatnonzero(extents[r.place]).tolist()
    ]
    ways += [
        ({system.population(name, source)}, {system.population(name, target)})
        for source, target in space.interfaces
        for name in system.index
        if space.permeability(name, source, target)
    ]
    while new := {population for needed, made in ways if needed <= possible for population in made - possible}:
        possible |= new
    return possible


def _hot_spot(law: ex.Expression, name: str, visited: dict[str, NDArray], most: float, start: float) -> float:
    """Return how many times its mean peak a species' range must reach, for as long as the law stays under `most`.

    A steep law may be all but off at the mean concentration, and on where the molecules really are. It would then make
    too few proposals for the run to find that out, and below a threshold none, so a threshold is always passed. A law
    that falls costs nothing to follow up to the density at the `start`.
    """
    peaks = {other: column.max() for other, column in visited.items()}
    scales = 2.0 ** np.arange(0, 14, 0.25)
    values = values_of(law, {other: peak * (scales if other == name else np.ones(1)) for other, peak in peaks.items()})
    falls = values.min() >= 0 and values[-1] < values[0] / 2 and values.max() < _TAME_PEAK * values[0]
    rising = (values[1:] >= 1.01 * values[:-1]) & (values[1:] < most)
    last = int(np.argmin(np.append(rising, False)))
    # The usual range has a margin of three, and the run can widen it in time for a law that rises gently.
    steep = np.any(values[last:] > 0) and values[1] >= 2 ** (0.25 * _STEEP) * values[0]
    return float(scales[max(last - _MARGIN_ROWS, int(np.argmax(values > 0)))]) if steep else start if falls else 1.0


def _cast(system: System, reaction: Reaction, populations: dict[str, int], volume: float, localised: list[int]) -> Cast:
    flat = {name for name, population in populations.items() if system.dimensions[population] == 2}
    diffusion, volumes = (
        {name: float(row[population]) for name, population in populations.items()}
        for row in (system.diffusions, system.measures)
    )
    local = sorted(
        (name for name in populations if populations[name] in localised),
        key=lambda name: localised.index(populations[name]),
    )
    return Cast(diffusion, volumes, volume, flat, populations.keys() - flat if reaction.sides else (), local)


def _over_one_volume(reaction: Reaction, cast: Cast) -> Reaction:
    """Return the reaction with each species as its count over the reaction's own area, so that a molecule is alike in
    all."""
    others = {name: cast.volume / own for name, own in cast.volumes.items() if own != cast.volume}
    if not others:
        return reaction
    scaled = {name: ex.call("*", ex.Number(scale), ex.Name(name)) for name, scale in others.items()}
    return replace(
        reaction, law=ex.substitute(reaction.law, scaled), live=reaction.live and ex.substitute(reaction.live, scaled)
    )


def _populations_in(system: System, reaction: Reaction, compartment: int) -> dict[str, int]:
    involved = (*dict(reaction.left), *dict(reaction.right), *ex.names(reaction.full_law))
    return {name: system.population_read(reaction, name, compartment) for name in involved if not is_time_factor(name)}


def _products(system: System, reaction: Reaction, compartment: int) -> tuple[int, ...]:
    return tuple(
        population for population, n in system.populations_made(reaction, compartment).items() for _ in range(n)
    )


def _counted_channel(process: Process, forecast: Forecast, well_mixed: Set[int]) -> Channel | None:
    """Return the channel of a process that reads well-mixed populations, or None if it reads none.

    Its law is proportional to any other population, which is then its partner.
    """
    system, reaction, compartment, read = process.system, process.reaction, process.compartment, process.populations
    populations = _populations_in(system, reaction, compartment)
    products = _products(system, reaction, compartment)
    rest = process.apart_from(well_mixed)
    volume = system.extent(compartment, reaction.place.on)
    if len(rest) == len(read):
        return None
    # A complex that parts into a pair must be found in its place, for detailed balance.
    parts = len(read) == 1 and len(products) == 2 and well_mixed.isdisjoint(products) and reaction.lost
    if parts and process.is_first_order_in(next(iter(read)), forecast):
        return None
    volumes = {name: float(system.measures[population]) for name, population in read.items()}
    law = counting_law(replace(reaction, law=reaction.full_law), volume, volumes)
    used = {name: int(name in reaction.lost) for name in rest}
    return Channel(
        process.index,
        reaction,
        compartment,
        tuple(populations[name] for name in rest),
        tuple(name in reaction.lost for name in rest),
        1.0,
        (),
        tuple((populations[name], n, reaction.lost.get(name, 0)) for name, n in reaction.left if n > used.get(name, 0)),
        products,
        process.change,
        process.extent * time_factors.rates_along(reaction, process.visited(forecast), forecast, volume),
        1.0 if reaction.place.point is not None else process.extent / volume,
        volume,
        populations,
        adsorbs=False,
        well_mixed_law=ex.substitute(law, dict.fromkeys(rest, ex.ONE)),
    )


def _channel(
    system: System,
    forecast: Forecast,
    levels: tuple[int, ...],
    ranges: time_factors.Ranges,
    published: bool,
    localised: list[int],
    index: int,
    compartment: int,
    extent: float,
) -> Channel:
    stated = system.reactions[index]
    volume = system.extent(compartment, stated.place.on)
    left = dict(stated.left)
    populations = _populations_in(system, stated, compartment)
    cast = _cast(system, stated, populations, volume, localised)
    reaction, diffusion = _over_one_volume(stated, cast), cast.diffusion
    visited = {name: forecast.amounts[:, population] / volume for name, population in populations.items()}
    rates = extent * time_factors.rates_along(reaction, visited, forecast, volume) * forecast.local.get(index, 1.0)

    time_factor, scaled = time_factors.outer_time_factor(reaction, forecast, rates, ranges)
    rows = (
        time_factors.settings_of(scaled, forecast, rates, ranges) if any(map(is_time_factor, ex.names(scaled))) else []
    )
    steady = replace(reaction, law=time_factors.generic(scaled, rows) if rows else scaled)
    partners = choose_partners(steady, visited, forecast.spans, volume, cast, forecast.nonuniform)
    partners.sort(key=lambda partner: populations[partner[0]])
    if len(partners) == 2 and not any(diffusion[name] for name, _ in partners):
        raise ModelError(
            f"{partners[0][0]} and {partners[1][0]} are both immobile, so they never meet; "
            "give one of them a diffusion coefficient, or use --engine ssa"
        )
    for name in (name for name in reaction.lost if name in cast.free and not diffusion[name]):
        raise ModelError(f"{name} is immobile, so it never reaches the surface; give it a diffusion coefficient")
    names = [name for name, _ in partners]
    adsorbs = len(names) == 1 and names[0] in cast.free
    law = counting_law(steady, volume)
    live = counting_law(replace(reaction, law=scaled), volume) if rows else ex.ONE
    for name, _ in partners:
        law = per_partner(law, name, volume)
        live = per_partner(live, name, volume)
    plain = sorted(names) == sorted(ex.names(steady.law)) and mass_action(steady.law)
    constant, factors = (plain, []) if plain else separate(law, visited, volume)
    if not 0 <= constant < math.inf:
        raise ModelError("its law has no finite value at any count; look for a root or logarithm of a negative number")
    denser = {}
    if forecast.nonuniform:
        exposure = extent * np.sum(forecast.spans * math.prod(visited[name] + 1 / volume for name, _ in partners))
        most = _PROBES / exposure
        if len(partners) == 2:
            most = min(most, cast.constant_at(names, _WIDEST))
        for name in (name for factor in factors for name in factor.names):
            own = cast.volumes[name]
            start = own / max(forecast.pattern.occupied[populations[name]], own / _DENSEST_START)
            denser[populations[name]] = _hot_spot(law, name, visited, most, start if visited[name][0] else 1.0)
    read_names = {name for factor in factors for name in factor.names}
    fixed = {populations[name] for name in read_names if name not in system.changing and not forecast.nonuniform}
    setting = Setting(forecast, rates, volume, levels, published, denser, fixed, len(factors))
    if rows:
        well_mixed = partial(is_well_mixed, system, forecast)
        setting = replace(setting, factors=1)
        constant = 1.0
        estimates = [time_factors.time_dependent_estimate(live, rows, visited, populations, setting, well_mixed)]
    else:
        estimates = [read(factor, tuple(populations[name] for name in factor.names), setting) for factor in factors]
        constant = constant or float(bool(factors))  # a law that is zero at every probe is read as it stands

    met = Counter(name for name, _ in partners)
    used = Counter(name for name, consumed in partners if consumed)
    lost = dict.fromkeys(left, 0) | reaction.lost
    like = len(partners) == 2 and len(met) == 1
    channel = Channel(
        index,
        stated,
        compartment,
        tuple(populations[name] for name, _ in partners),
        tuple(consumed for _, consumed in partners),
        constant * (2 if like else 1) * cast.per_own_volumes(names),
        tuple(estimates),
        tuple((populations[name], n, lost[name] - used[name]) for name, n in left.items() if n > used[name]),
        _products(system, reaction, compartment),
        system.populations_changed(reaction, compartment),
        rates,
        1.0 if reaction.place.point is not None else extent / volume,
        volume,
        populations,
        adsorbs,
        replace(time_factor, top=1.0) if time_factor and len(partners) < 2 and not adsorbs else time_factor,
    )

    def bettered(estimate: Estimate) -> Estimate:
        if estimate.form.error > _POOR_FIT and is_well_mixed(system, forecast, estimate.populations):
            return replace(estimate, form=Counted(), cap=_ABOVE_ANY_VALUE * estimate.cap)
        m = fewest_neighbours(system, forecast, channel, estimate)
        return read(estimate.factor, estimate.populations, setting, m) if m > estimate.form.neighbour else estimate

    return channel if published or rows else replace(channel, estimates=tuple(map(bettered, estimates)))
