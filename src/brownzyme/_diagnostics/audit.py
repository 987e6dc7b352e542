"""How far a law that reads neighbours is from the law at the local concentrations, by place and by span of the run.

During the run, the engine evaluates some proposals twice: with the neighbours that the law reads, and with four times
as many or a quarter as many. We call that the audit. The difference is extrapolated here to neighbours at no distance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.shapes import Shape, common_volume
from brownzyme._model.system import System
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.laws.factoring import values_of
from brownzyme._planning.laws.mixing import lifetime, where_read
from brownzyme._planning.mechanism import Mechanism
from brownzyme._tables import columns
from brownzyme._tables.columns import PERIOD_ENDS

SURE = 3.5
"""Standard errors. A run with a hundred comparisons then warns by chance once in twenty."""
MOST_FACTOR = 4.0
"""No estimate of an error means anything beyond this."""
SPAN_EDGES = np.array([0.0, *PERIOD_ENDS])
_FEWEST_EVENTS = 5
_BLUR_POWER = 1.25
"""The error from a gradient grows with the neighbours' distance: as its square if smooth, and in proportion at an edge.
This power overstates the first at most twofold, and understates the second by a quarter."""
_LEAST_WIDENING = 1.3  # a coarse estimate that runs out of molecules still blurs


@dataclass(frozen=True)
class Audit:
    """One channel's comparisons, summed over the replicates. Place 0 is the whole space, and the regions follow."""

    mechanism: Mechanism
    channel: Channel
    tally: NDArray
    replicates: int
    means: NDArray | None = None
    """The counts by sample, place and species, where they are known."""

    @cached_property
    def cells(self) -> NDArray:
        """Return the comparisons by span, place and column. A uniform space has only the first span."""
        cells = np.zeros((len(PERIOD_ENDS), 1 + len(self.mechanism.system.space.regions), 3))
        compared = self.tally[columns.COMPARED :][: cells.size]
        cells.flat[: compared.size] = compared
        return cells

    @property
    def weights(self) -> NDArray:
        """Return about twice the number of events, by span and place."""
        return self.cells[..., : columns.VARIANCE].sum(axis=-1)

    @property
    def radius(self) -> float:
        """Return the mean distance in µm to the neighbours that the law reads, or 0 if none were audited."""
        shape = self.mechanism.system.space.shape
        summed = self.tally[columns.COARSE_RADIUS if self.channel.has_fine_audit else columns.FINE_RADIUS]
        return float(summed and summed / self.weights[:, 0].sum() * (shape.high - shape.low)[0])

    def ratios(self, cells: NDArray, durations: NDArray | float) -> NDArray:
        """Return the simulated events over those that they were compared with, or 1 where the difference may be
        chance."""
        mechanism, channel, forecast = self.mechanism, self.channel, self.mechanism.forecast
        own, other, variance = np.moveaxis(cells, -1, 0)
        # Neighbours that hardly move are one sample, however often they are read.
        frozen = np.minimum(2 * lifetime(mechanism.system, forecast, channel) / durations, 1)
        samples = [
            forecast.means[list(r.populations)].sum() / r.form.neighbour for r in channel.estimates if r.form.neighbour
        ]
        samples += [
            forecast.means[population] for population in channel.partners if not mechanism.system.diffusions[population]
        ]
        shares = (own + other) / np.maximum(own + other, 1e-300)[..., :1]
        distinct = np.maximum(min(samples, default=1) * shares, 1) * self.replicates
        variance = variance + own * other * frozen * channel.variance / distinct
        sure = (own + other >= _FEWEST_EVENTS) & (np.abs(own - other) > SURE * np.sqrt(variance))
        return np.where(sure, np.maximum(own, 1e-9) / np.maximum(other, 1e-9), 1.0)

    @cached_property
    def overall(self) -> NDArray:
        """Return ln(the simulated rate / the law's) for each place, over the whole run."""
        thin = (self._in_thin_regions * self.weights).sum(axis=0) / np.maximum(self.weights.sum(axis=0), 1e-300)
        return _together(self._read_overall, thin)

    @cached_property
    def by_span(self) -> NDArray:
        """Return the same by span and place. A span that shows nothing of its own has the value of the whole run."""
        durations = np.diff(SPAN_EDGES)[:, None] * self.mechanism.forecast.duration
        found = self._extrapolated(self.ratios(self.cells, durations))
        return _together(np.where(found, found, self._read_overall), self._in_thin_regions)

    @property
    def at_the_rim(self) -> float:
        """Return the error of immobile molecules that start in a region and read each other.

        Few replicates would hide it.

        Spheres of radius R, centred evenly in a volume V of free area A, have the share (3/16) R A / V outside it. The
        rate follows by the law's elasticity, which is sqrt(m x variance) for an estimate of m neighbours.
        """
        system, radius, error = self.mechanism.system, self.radius, 0.0
        if radius:
            for estimate in where_read(system, self.channel, radius).estimates:
                for population in {*estimate.populations} & {*self.channel.partners}:
                    region = system.space.regions.get(system.species_of_populations[population].place.inside or "")
                    if region and region.membrane is None and not system.diffusions[population]:
                        inner, outer = (_room_in(system, population, region.shape.grown(by)) for by in (0, radius))
                        outside = (3 / 16 if system.dimensions[population] == 3 else 2 / (3 * math.pi)) * math.log(
                            outer / inner
                        )
                        error += outside * math.sqrt(estimate.form.neighbour * estimate.variance)
        return min(error, 1.0)

    @cached_property
    def _read_overall(self) -> NDArray:
        return self._extrapolated(self.ratios(self.cells.sum(axis=0), self.mechanism.forecast.duration))

    def _extrapolated(self, ratios: NDArray) -> NDArray:
        """Return ln(ratio) extrapolated to neighbours at no distance.

        The simulated estimate is the finer of the two, or the coarser if the channel has a fine audit.
        """
        tally = self.tally
        if not tally[columns.FINE_RADIUS] or tally[columns.EVENTS] < _FEWEST_EVENTS:
            return np.zeros(ratios.shape)
        growth = max(tally[columns.COARSE_RADIUS] / tally[columns.FINE_RADIUS], _LEAST_WIDENING) ** _BLUR_POWER - 1
        return _bounded(-np.log(ratios) * (1 / growth + self.channel.has_fine_audit))

    @cached_property
    def _in_thin_regions(self) -> NDArray:
        """Return the errors in regions that are thinner than the molecules' spacing, from the counts in them.

        No estimate resolves such a region. Molecules that have not mixed across its edge are read at a blend of their
        concentrations inside and outside it.
        """
        system, radius = self.mechanism.system, self.radius
        errors = np.zeros(self.weights.shape)
        space, shares = system.space, (SPAN_EDGES[1:] + SPAN_EDGES[:-1]) / 2
        for place, (name, region) in enumerate(space.regions.items(), start=1):
            if self.means is None or region.membrane is not None or region.shape.width >= radius:
                continue
            for estimate in self.channel.estimates:
                rooms = {one: (system.room(f"{one}@{name}"), system.room(one)) for one in estimate.factor.names}
                if not all(0 < part <= whole / 2 for part, whole in rooms.values()):
                    continue
                inside, read = {}, {}
                for species, population in zip(estimate.factor.names, estimate.populations, strict=True):
                    course = self.means[:, [0, place], system.index[species]]
                    whole, held = (np.interp(shares, np.linspace(0, 1, len(course)), counts) for counts in course.T)
                    volume, everywhere = rooms[species]
                    even = (whole - held) * volume / (everywhere - volume)
                    volume *= estimate.volume / system.measures[population]
                    sure = np.abs(held - even) > SURE * np.sqrt(np.maximum(held, even) / self.replicates)
                    mixed = 6 * system.diffusions[population] * shares * self.mechanism.forecast.duration / radius**2
                    blend = sure * (1 - region.shape.width / radius) / (1 + mixed)
                    inside[species] = held / volume
                    read[species] = (held + blend * (even - held)) / volume
                with np.errstate(all="ignore"):
                    ratios = values_of(estimate.factor.law, read) / values_of(estimate.factor.law, inside)
                    errors[:, place] += _bounded(np.nan_to_num(np.log(ratios)))
        in_space = errors * self.weights / np.maximum(self.weights[:, :1], 1e-300)
        errors[:, 0] = np.take_along_axis(in_space, np.abs(in_space).argmax(axis=1)[:, None], 1)[:, 0]
        return errors * (self.weights > 0)


def _room_in(system: System, population: int, shape: Shape) -> float:
    surface = system.surface_of(population)
    return surface.area_within([shape]) if surface else common_volume([shape, system.space.shape])


def _bounded(logarithms: NDArray) -> NDArray:
    return np.clip(logarithms, -math.log(MOST_FACTOR), math.log(MOST_FACTOR))


def _together(read: NDArray, thin: NDArray) -> NDArray:
    """Return the two errors combined.

    In a thin region the audit sees the molecules' sorting, which errs the same way.
    """
    return _bounded(np.where(thin, thin + np.copysign(read, thin), read))


def staying(mechanism: Mechanism, channel: Channel, population: int, region: str, time: float) -> float:
    """Return the share of an error in a region's rate that shows in a count there, beside diffusion and other flows."""
    system, forecast, turnover = mechanism.system, mechanism.forecast, mechanism.design.turnover
    copies = channel.change[population]
    life = 1 / (forecast.mean(turnover.lost[:, population], forecast.amounts[:, population]) + 1 / time)
    reach = 10 * system.diffusions[population] * life / system.space.regions[region].shape.width ** 2
    flows = forecast.mean(
        (turnover.made if copies > 0 else turnover.lost)[:, population] * forecast.amounts[:, population]
    )
    return float(min(abs(copies) * forecast.mean(channel.rates) / flows if flows else 1.0, 1.0) / max(reach, 1.0))
