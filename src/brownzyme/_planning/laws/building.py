"""Builds the reaction channels of a model: it chooses the partners of each law, and fits the rest of it."""

import math
from collections import Counter
from collections.abc import Hashable, Set
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError, Problems
from brownzyme._model.expressions import tree as ex
from brownzyme._model.geometry.space import Place
from brownzyme._model.laws import counting_law
from brownzyme._model.system import Reaction, System
from brownzyme._model.time_factors import is_time_factor
from brownzyme._planning.forecast.forecast import Forecast, Widening
from brownzyme._planning.forecast.localised import localised_populations
from brownzyme._planning.forecast.processes import Process
from brownzyme._planning.laws import time_factors
from brownzyme._planning.laws.channels import Channel, label
from brownzyme._planning.laws.estimates import Counted, Estimate, Setting, read
from brownzyme._planning.laws.factoring import (
    Cast,
    choose_partners,
    mass_action,
    per_partner,
    separate,
    values_of,
)
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.laws.mixing import fewest_neighbours, is_well_mixed

_PROBES = 20_000  # proposals in a run, which cost little and let it find any place that is denser still
_WIDEST = 0.02  # of the space, for the radius of a pair
_DENSEST_START = 300.0  # times the mean, for molecules that start at a point
_POOR_FIT = 0.01  # beyond this, a law is read from the counts if its species are well mixed
_ABOVE_ANY_VALUE = 1.01  # a value at the cap would ask for a refit
_STEEP = 1.3  # d ln(law) / d ln(concentration), from which a hot spot outruns the widening of a range
_MARGIN_ROWS = 6  # quarters of a doubling, which the usual margin of three already covers
_TAME_PEAK = 30.0  # times its value at the mean. A law that first rises further would waste as many proposals


def list_channels(
    system: System, forecast: Forecast, widening: Widening, published: bool, well_mixed: Set[int]
) -> list[Channel]:
    """Return a channel for each reaction in each compartment in which it can happen."""
    space, problems, channels = system.space, Problems(), []
    places = {reaction.place for reaction in system.reactions}
    extents = {place: space.volumes(place) if place.point is None else space.shares(place) for place in places}
    possible = _possible_populations(system, forecast, extents)
    builder = _Builder(system, forecast, widening, published)
    for index, reaction in enumerate(system.reactions):
        if reaction.full_law == ex.ZERO:
            continue
        reached = [compartment for compartment, extent in enumerate(extents[reaction.place]) if extent]
        supplied = [
            compartment
            for compartment in reached
            if all(system.population_read(reaction, name, compartment) in possible for name, _ in reaction.left)
        ]
        with problems.at(label(reaction)):
            for compartment in supplied or reached:
                process = Process.of(system, index, compartment, extents[reaction.place][compartment])
                channels.append(_well_mixed_channel(process, forecast, well_mixed) or builder.channel(process))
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


def _well_mixed_channel(process: Process, forecast: Forecast, well_mixed: Set[int]) -> Channel | None:
    """Return the channel of a process that reads well-mixed populations, or None if it reads none.

    Its law is proportional to any other population, which is then its partner.
    """
    system, reaction, compartment = process.system, process.reaction, process.compartment
    partners = process.apart_from(well_mixed)
    if len(partners) == len(process.populations):
        return None
    # A complex that parts into a pair must be found in its place, for detailed balance.
    products = _products(system, reaction, compartment)
    makes_a_pair = len(products) == 2 and well_mixed.isdisjoint(products)
    unbinds = makes_a_pair and len(process.populations) == 1 and reaction.lost
    if unbinds and process.is_first_order_in(next(iter(process.populations)), forecast):
        return None
    populations = _populations_in(system, reaction, compartment)
    volume = system.extent(compartment, reaction.place.on)
    measures = {name: float(system.measures[population]) for name, population in process.populations.items()}
    law = counting_law(replace(reaction, law=reaction.full_law), volume, measures)
    consumed = {name for name in partners if name in reaction.lost}
    needs = [(name, count, reaction.lost.get(name, 0)) for name, count in reaction.left if count > (name in consumed)]
    return Channel(
        index=process.index,
        reaction=reaction,
        compartment=compartment,
        partners=tuple(populations[name] for name in partners),
        consumed=tuple(name in consumed for name in partners),
        constant=1.0,
        estimates=(),
        needs=tuple((populations[name], count, taken) for name, count, taken in needs),
        products=products,
        change=process.change,
        rates=process.extent * time_factors.rates_along(reaction, process.visited(forecast), forecast, volume),
        share=1.0 if reaction.place.point is not None else process.extent / volume,
        volume=volume,
        populations=populations,
        adsorbs=False,
        is_nonuniform=process.is_nonuniform(forecast),
        well_mixed_law=ex.substitute(law, dict.fromkeys(partners, ex.ONE)),
    )


class _Builder:
    """Builds the channels that follow their molecules."""

    def __init__(self, system: System, forecast: Forecast, widening: Widening, published: bool) -> None:
        self.curves: dict[Hashable, Curve] = {}
        self.system, self.forecast, self.published = system, forecast, published
        self.levels = widening.levels
        self.ranges = time_factors.ranges_of(forecast, widening)
        self.localised = localised_populations(system, forecast)

    def channel(self, process: Process) -> Channel:
        system, forecast, stated = self.system, self.forecast, process.reaction
        volume = system.extent(process.compartment, stated.place.on)
        populations = _populations_in(system, stated, process.compartment)
        cast = _cast(system, stated, populations, volume, self.localised)
        reaction = _over_one_volume(stated, cast)
        is_nonuniform = process.is_nonuniform(forecast)
        visited = {name: forecast.amounts[:, population] / volume for name, population in populations.items()}
        rates = process.extent * time_factors.rates_along(reaction, visited, forecast, volume)
        rates = rates * forecast.local.get(process.index, 1.0)

        # Take out the time-dependent factor that multiplies the whole law. Any others are tried at several values.
        time_factor, scaled = time_factors.outer_time_factor(reaction, forecast, rates, self.ranges)
        depends_on_time = any(map(is_time_factor, ex.names(scaled)))
        tried = time_factors.settings_of(scaled, forecast, rates, self.ranges) if depends_on_time else []
        steady = replace(reaction, law=time_factors.generic(scaled, tried) if depends_on_time else scaled)

        # Choose the partners, and write the rest of the law as a constant times factors.
        partners = choose_partners(steady, visited, forecast.spans, volume, cast, is_nonuniform)
        partners.sort(key=lambda partner: populations[partner[0]])
        names = [name for name, _ in partners]
        _check_can_meet(reaction, names, cast)
        law = _per_partners(steady, names, volume)
        plain = sorted(names) == sorted(ex.names(steady.law)) and mass_action(steady.law)
        constant, factors = (plain, []) if plain else separate(law, visited, volume)
        if not 0 <= constant < math.inf:
            raise ModelError(
                "its law has no finite value at any count; look for a root or logarithm of a negative number"
            )

        # Fit an estimate to each factor.
        read_names = [name for factor in factors for name in factor.names]
        denser: dict[int, float] = {}
        fixed: set[int] = set()
        if is_nonuniform:
            most = self._affordable_constant(process, names, visited, cast)
            for name in read_names:
                start = self._start_over_mean(populations[name]) if visited[name][0] else 1.0
                denser[populations[name]] = _hot_spot(law, name, visited, most, start)
        else:
            fixed = {populations[name] for name in read_names if name not in system.changing}
        setting = Setting(
            forecast,
            rates,
            volume,
            self.levels,
            self.published,
            is_nonuniform,
            denser,
            fixed,
            len(factors),
            self.curves,
        )
        if depends_on_time:
            live = _per_partners(replace(reaction, law=scaled), names, volume)
            mixes = partial(is_well_mixed, system, forecast)
            setting, constant = replace(setting, factors=1), 1.0
            estimates = [time_factors.time_dependent_estimate(live, tried, visited, populations, setting, mixes)]
        else:
            estimates = [read(factor, tuple(populations[name] for name in factor.names), setting) for factor in factors]
            if factors and not constant:
                constant = 1.0  # a law that is zero at every probe is read as it stands

        adsorbs = len(names) == 1 and names[0] in cast.free
        if time_factor and len(names) < 2 and not adsorbs:
            time_factor = replace(time_factor, top=1.0)
        # The N molecules of one species form N (N - 1) / 2 pairs.
        per_pair = 2 if len(names) == 2 and names[0] == names[1] else 1
        used = Counter(name for name, is_consumed in partners if is_consumed)
        needs = [
            (name, count, reaction.lost.get(name, 0) - used[name]) for name, count in stated.left if count > used[name]
        ]
        channel = Channel(
            index=process.index,
            reaction=stated,
            compartment=process.compartment,
            partners=tuple(populations[name] for name in names),
            consumed=tuple(is_consumed for _, is_consumed in partners),
            constant=constant * per_pair * cast.per_own_volumes(names),
            estimates=tuple(estimates),
            needs=tuple((populations[name], count, taken) for name, count, taken in needs),
            products=_products(system, reaction, process.compartment),
            change=process.change,
            rates=rates,
            share=1.0 if stated.place.point is not None else process.extent / volume,
            volume=volume,
            populations=populations,
            adsorbs=adsorbs,
            is_nonuniform=is_nonuniform,
            time_factor=time_factor,
        )
        if self.published or depends_on_time:
            return channel
        return replace(channel, estimates=tuple(self._improved(channel, one, setting) for one in estimates))

    def _affordable_constant(
        self, process: Process, partners: list[str], visited: dict[str, NDArray], cast: Cast
    ) -> float:
        """Return the largest rate constant that costs few proposals, and that keeps a pair's radius small."""
        exposure = np.sum(self.forecast.spans * math.prod(visited[name] + 1 / cast.volume for name in partners))
        most = float(_PROBES / (process.extent * exposure))
        return min(most, cast.constant_at(partners, _WIDEST)) if len(partners) == 2 else most

    def _start_over_mean(self, population: int) -> float:
        """Return a population's concentration where it starts, over its mean."""
        whole = float(self.system.measures[population])
        return whole / max(self.forecast.pattern.occupied[population], whole / _DENSEST_START)

    def _improved(self, channel: Channel, estimate: Estimate, setting: Setting) -> Estimate:
        """Return an estimate from the counts if no fit is good, or from more neighbours if few would be biased."""
        if estimate.form.error > _POOR_FIT and is_well_mixed(self.system, self.forecast, estimate.populations):
            return replace(estimate, form=Counted(), cap=_ABOVE_ANY_VALUE * estimate.cap)
        neighbours = fewest_neighbours(self.system, self.forecast, channel, estimate)
        if neighbours <= estimate.form.neighbour:
            return estimate
        return read(estimate.factor, estimate.populations, setting, neighbours)


def _check_can_meet(reaction: Reaction, partners: list[str], cast: Cast) -> None:
    if len(partners) == 2 and not any(cast.diffusion[name] for name in partners):
        raise ModelError(
            f"{partners[0]} and {partners[1]} are both immobile, so they never meet; "
            "give one of them a diffusion coefficient, or use --engine ssa"
        )
    for name in reaction.lost:
        if name in cast.free and not cast.diffusion[name]:
            raise ModelError(f"{name} is immobile, so it never reaches the surface; give it a diffusion coefficient")


def _per_partners(reaction: Reaction, partners: list[str], volume: float) -> ex.Expression:
    """Return the law for whole molecules, divided by the concentrations of the partners."""
    law = counting_law(reaction, volume)
    for name in partners:
        law = per_partner(law, name, volume)
    return law
