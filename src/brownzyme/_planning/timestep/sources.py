"""Local sources of molecules that something nearby reacts with, and the steps that a sudden release of them needs.

A steady source needs no short step, since its molecules are born at random moments and the tests sample them without
bias. Molecules that are released together share one moment, so the step must resolve their first spreading.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import in_space
from brownzyme._model.system import System
from brownzyme._planning.context import Context
from brownzyme._planning.forecast.forecast import Forecast
from brownzyme._planning.forecast.nonuniform import nonuniform_populations
from brownzyme._planning.forecast.processes import FEW_EVENTS, list_processes
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.timestep.clearance import Clearance, clearance_of
from brownzyme._tables.control import REVIEW_INTERVAL

MOLECULAR = 0.002
"""In µm: the rms displacement of the shortest step. No two proteins' sites lie closer than a few times this."""
PACKED = 0.0005
"""In µm: the spacing of small molecules in a pure liquid. No release is denser than that."""
_OF_REGION = 1 / 16  # the rms displacement of the first step of molecules that start in a region, over its size
_FEW_AT_ONCE = 4  # molecules of one population, below which their shared moment of birth changes no mean
_SUMMED = 32  # steps, after which a sum over them equals the integral
_MOST_POINTS = 100  # molecules at one point that are counted


class Sources:
    def __init__(self, context: Context) -> None:
        self.context, self.system, self.forecast = context, context.system, context.forecast

    @cached_property
    def _is_confined(self) -> NDArray:
        """Return for each population whether it lies in under half of its compartment, or at a few given positions."""
        found = self.context.occupied < self.system.measures / 2
        found[[*self.forecast.pattern.sparse]] = True
        return found

    @cached_property
    def local(self) -> NDArray:
        """Return for each population whether it lies in only a part of its compartment, or on a surface."""
        is_on_surface = self.system.dimensions < self.system.space.dimension
        return np.asarray((self._is_confined | is_on_surface) & self.forecast.nonuniform)

    @cached_property
    def sensed(self) -> dict[int, bool]:
        """Return the mobile populations whose local concentration sets a rate, each with whether its partner is mobile.

        A population is left out if its partners are spread uniformly, since it then reacts at the same rate anywhere.
        """
        system, found = self.system, dict[int, bool]()
        for channel in (channel for channel in self.context.channels if channel.is_nonuniform):
            for population in (*channel.estimated, *channel.nearest):
                found.setdefault(population, False)
            if channel.adsorbs:
                found[channel.partners[0]] = True
            for own, other in channel.ordered_pairs:
                share_a_dimension = system.dimensions[own] == system.dimensions[other]
                other_is_local = self._is_confined[other] if share_a_dimension else self.local[other]
                if channel.reaction.place.confined or (own != other and other_is_local):
                    found[own] = found.get(own, False) or bool(system.diffusions[other] and share_a_dimension)
        return {population: is_mobile for population, is_mobile in found.items() if system.diffusions[population]}

    def _step_for(self, population: int, length: float, count: float) -> float:
        """Return the step, dt = L² / 2D in seconds, for `count` molecules that must be resolved to a length in µm."""
        length = max(length, MOLECULAR, PACKED * count ** (1 / 3) * self.sensed[population])
        return float(length**2 / (2 * self.system.diffusions[population]))

    def first_step(self) -> float:
        """Return the step, in seconds, for the molecules that start in a place, or that an action puts there."""
        system, forecast, steps = self.system, self.forecast, [math.inf]
        conversions = [pair for action in system.timeline.actions for pair in action.moves]
        for population in self.sensed:
            name = system.species_of_populations[population].name
            if not (forecast.amounts[0, population] or name in system.timeline.gained):
                continue
            first = system.compartment_of(population) * len(system.species)
            extents = [self.context.occupied[first + system.index[old]] for old, new in conversions if new == name]
            extents.append(0.0 if population in forecast.pattern.sparse else forecast.pattern.occupied[population])
            if min(extents) < system.measures[population] / 2:
                length = _OF_REGION * min(extents) ** (1 / system.dimensions[population])
                steps.append(self._step_for(population, length, forecast.peaks[population]))
        return min(steps)

    def burst_step(self, channel: Channel) -> float:
        """Return the step, in seconds, that must follow each event of a channel, or 0 if any will do."""
        made = [(population, channel.products.count(population)) for population in self.sensed]
        return min((self._step_for(one, 0.0, copies) for one, copies in made if copies >= _FEW_AT_ONCE), default=0.0)

    def hands_over(self, channel: Channel) -> bool:
        """Return whether an anchored complex releases a product that another anchored species may capture."""

        def is_at_a_point(population: int) -> bool:
            has_points = not self.context.occupied[population] or population in self.forecast.pattern.sparse
            return bool(self.forecast.nonuniform[population] and has_points and not self.system.diffusions[population])

        if len(channel.partners) != 1 or not is_at_a_point(channel.partners[0]):
            return False
        pairs = (pair for other in self.context.channels for pair in other.ordered_pairs)
        return any(own in channel.products and far not in channel.products and is_at_a_point(far) for own, far in pairs)

    @cached_property
    def clearances(self) -> dict[Channel, Clearance]:
        channels = self.context.channels
        return {channel: clearance_of(self.system, self.forecast, channels, channel) for channel in channels}

    def unresolved(self, channel: Channel, pair: Pair | None, step: float) -> float:
        """Return the relative error of a rate, because a step in seconds is long beside the lengths around its site."""
        clearance, radius = self.clearances[channel], 0.0
        if pair and clearance.radius < math.inf:
            # No step shrinks the sphere below the radius at which the molecules touch.
            radius = pair.tested_distance(step) - pair.contact_radius(pair.covered_constant)
        rms_step = math.sqrt(2 * self.system.diffusions[list(channel.partners)].sum() * step)
        return self._competition_missed(channel, step) + clearance.error(radius, rms_step)

    def _competition_missed(self, channel: Channel, step: float) -> float:
        """Return the share by which a channel is too fast, because a step in seconds jumps between its partners.

        An immobile partner at the distance r takes the share a / r of what would reach another. Tests that are dt apart
        give k dt x the sum over steps of the Gaussian density at r in its place.
        """
        from scipy.special import erfc

        system = self.system
        if len(channel.partners) < 2 or not channel.is_nonuniform or system.space.dimension < 3:
            return 0.0
        mobile, immobile = sorted(channel.partners, key=lambda one: -system.diffusions[one])
        own_points = self._points_of(immobile)
        diffusion, missed = system.diffusions[mobile], 0.0
        if not own_points.size:
            return 0.0
        spreads = 4 * diffusion * step * np.arange(1, _SUMMED + 1)
        for other in self.context.channels:
            if len(other.partners) < 2 or other.change.get(mobile, 0) >= 0:
                continue
            competitor = sum(other.partners) - mobile
            distances = np.linalg.norm(own_points[:, None] - self._points_of(competitor), axis=2)
            distances = distances[distances > 0]
            in_steps = step * (np.exp(-(distances[:, None] ** 2) / spreads) / (np.pi * spreads) ** 1.5).sum(axis=1)
            in_time = erfc(distances / math.sqrt(4 * diffusion * step * (_SUMMED + 0.5))) / distances
            images = 2 if system.dimensions[competitor] == 2 else 1
            missed += (
                images * other.usual * float((in_time / (4 * math.pi * diffusion) - in_steps).sum()) / len(own_points)
            )
        return max(missed, 0.0) / (1 + max(missed, 0.0))

    def _points_of(self, population: int) -> NDArray:
        """Return the positions of an immobile population, if it starts at a point or at a few given ones."""
        species, pattern = self.system.species_of_populations[population], self.forecast.pattern
        if population in pattern.sparse and population in pattern.sites:
            return pattern.sites[population]
        if species.place.point is None or species.diffusion or population in pattern.sites:
            return np.empty((0, 3))
        return np.tile(
            in_space(species.place.point), (min(round(self.forecast.amounts[0, population]), _MOST_POINTS), 1)
        )

    def copies_supplied(self, channel: Channel) -> int:
        """Return how many molecules of `sensed` populations one event makes, or 0 unless it is local and can switch."""
        place, partners = channel.reaction.place, list(channel.partners)
        is_anchored = self.local[partners].any() or not self.system.diffusions[partners].all()
        is_local = place.confined or place.on is not None or is_anchored
        can_switch = partners or channel.time_factor or channel.well_mixed_law is not None
        return sum(product in self.sensed for product in channel.products) if is_local and can_switch else 0

    def source_step(self, channel: Channel) -> float:
        """Return the shortest step, in seconds, that a source needs once it is switched on.

        One that is switched by its molecules stays on for about their lifetime, and a small share of that suffices.
        """
        shortest = min(self._step_for(product, 0.0, 1) for product in channel.products if product in self.sensed)
        loss_rate = self.forecast.mean(self.context.turnover.lost[:, list(channel.partners)].sum(axis=1), channel.rates)
        return max(shortest, 1 / (REVIEW_INTERVAL * loss_rate)) if loss_rate and not channel.time_factor else shortest


def with_puffs(system: System, forecast: Forecast, well_mixed: frozenset[int]) -> Forecast:
    """Return the forecast, with each population as non-uniform that may switch on a steep law near its source."""
    processes = list_processes(system)
    changes = [change for one in processes if one.makes_puffs() for change in one.change.items()]
    released = {
        population for population, copies in changes if copies > 0 and system.diffusions[population]
    } - well_mixed
    in_bursts = {population for population, copies in changes if copies >= _FEW_AT_ONCE}
    released -= {*np.flatnonzero(forecast.nonuniform).tolist()}
    puffs = set()
    for one in processes:
        for name, population in one.populations.items():
            if population in released and dict(one.reaction.left).get(name, 0) < 2 and one.is_steep_in(name, forecast):
                events = forecast.mean(one.rates(one.visited(forecast))) * forecast.duration
                if population in in_bursts or events < FEW_EVENTS:
                    puffs.add(population)
    if not puffs:
        return forecast
    nonuniform = nonuniform_populations(system, [*np.flatnonzero(forecast.nonuniform), *puffs])
    return replace(forecast, pattern=replace(forecast.pattern, nonuniform=nonuniform))
