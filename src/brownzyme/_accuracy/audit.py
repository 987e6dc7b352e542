"""How far a law that reads neighbours is from the law at the local concentrations, by place and by span of the run."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from brownzyme._laws.channels import Channel
from brownzyme._laws.factoring import values_of
from brownzyme._laws.mixing import lifetime, where_read
from brownzyme._model.geometry.shapes import Shape, common_volume
from brownzyme._model.system import System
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
_LEAST_WIDENING = 1.3  # a coarse reading that runs out of molecules still blurs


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
        """By span, place and column. An even space has only the first span."""
        cells = np.zeros((len(PERIOD_ENDS), 1 + len(self.mechanism.system.space.regions), 3))
        compared = self.tally[columns.COMPARED :][: cells.size]
        cells.flat[: compared.size] = compared
        return cells

    @property
    def weights(self) -> NDArray:
        """By span and place: about twice the events."""
        return self.cells[..., : columns.VARIANCE].sum(axis=-1)

    @property
    def radius(self) -> float:
        """Out to the neighbours that the rule reads, or 0 if none were audited."""
        shape, summed = (
            self.mechanism.system.space.shape,
            self.tally[columns.COARSE_RADIUS if self.channel.inward else columns.FINE_RADIUS],
        )
        return float(summed and summed / self.weights[:, 0].sum() * (shape.high - shape.low)[0])

    def ratios(self, cells: NDArray, durations: NDArray | float) -> NDArray:
        """The events by the rule over those of what it was compared with, or 1 where that may be chance."""
        mechanism, channel, forecast = self.mechanism, self.channel, self.mechanism.forecast
        own, other, variance = np.moveaxis(cells, -1, 0)
        # Neighbours that hardly move are one sample, however often they are read.
        frozen = np.minimum(2 * lifetime(mechanism.system, forecast, channel) / durations, 1)
        samples = [forecast.means[list(r.kinds)].sum() / r.form.neighbour for r in channel.readings if r.form.neighbour]
        samples += [forecast.means[kind] for kind in channel.contacts if not mechanism.system.diffusions[kind]]
        shares = (own + other) / np.maximum(own + other, 1e-300)[..., :1]
        distinct = np.maximum(min(samples, default=1) * shares, 1) * self.replicates
        variance = variance + own * other * frozen * channel.variance / distinct
        sure = (own + other >= _FEWEST_EVENTS) & (np.abs(own - other) > SURE * np.sqrt(variance))
        return np.where(sure, np.maximum(own, 1e-9) / np.maximum(other, 1e-9), 1.0)

    @cached_property
    def overall(self) -> NDArray:
        """By place, over the whole run: ln(the simulated rate over the law's)."""
        thin = (self._in_thin_regions * self.weights).sum(axis=0) / np.maximum(self.weights.sum(axis=0), 1e-300)
        return _together(self._read_overall, thin)

    @cached_property
    def by_span(self) -> NDArray:
        """The same by span and place. Where a span shows nothing of its own, it has that of the whole run."""
        durations = np.diff(SPAN_EDGES)[:, None] * self.mechanism.forecast.duration
        found = self._extrapolated(self.ratios(self.cells, durations))
        return _together(np.where(found, found, self._read_overall), self._in_thin_regions)

    @property
    def at_the_rim(self) -> float:
        """The error of immobile molecules that start in a region and read their own kind. Few replicates hide it.

        Balls of radius R, centred evenly in a volume V of free area A, have the share (3/16) R A / V outside it. The
        rate follows by the law's elasticity, which is sqrt(m x variance) for a reading of m neighbours.
        """
        system, radius, error = self.mechanism.system, self.radius, 0.0
        for reading in where_read(system, self.channel, radius).readings if radius else ():
            for kind in {*reading.kinds} & {*self.channel.contacts}:
                region = system.space.regions.get(system.species_of_kinds[kind].place.inside or "")
                if region and region.membrane is None and not system.diffusions[kind]:
                    inner, outer = (_room_in(system, kind, region.shape.grown(by)) for by in (0, radius))
                    outside = (3 / 16 if system.dimensions[kind] == 3 else 2 / (3 * math.pi)) * math.log(outer / inner)
                    error += outside * math.sqrt(reading.form.neighbour * reading.variance)
        return min(error, 1.0)

    @cached_property
    def _read_overall(self) -> NDArray:
        return self._extrapolated(self.ratios(self.cells.sum(axis=0), self.mechanism.forecast.duration))

    def _extrapolated(self, ratios: NDArray) -> NDArray:
        """To neighbours at no distance. The rule is the finer reading, or in an inward audit the coarser."""
        tally = self.tally
        if not tally[columns.FINE_RADIUS] or tally[columns.EVENTS] < _FEWEST_EVENTS:
            return np.zeros(ratios.shape)
        growth = max(tally[columns.COARSE_RADIUS] / tally[columns.FINE_RADIUS], _LEAST_WIDENING) ** _BLUR_POWER - 1
        return _bounded(-np.log(ratios) * (1 / growth + self.channel.inward))

    @cached_property
    def _in_thin_regions(self) -> NDArray:
        """No reading sees a region that is thinner than the molecules' spacing, but its counts show what it holds.

        Those that have not mixed across its edge are read at a blend of their concentrations inside and outside it.
        """
        system, radius, errors = self.mechanism.system, self.radius, np.zeros(self.weights.shape)
        space, shares = system.space, (SPAN_EDGES[1:] + SPAN_EDGES[:-1]) / 2
        for place, (name, region) in enumerate(space.regions.items(), start=1):
            if self.means is None or region.membrane is not None or region.shape.width >= radius:
                continue
            for reading in self.channel.readings:
                rooms = {one: (system.room(f"{one}@{name}"), system.room(one)) for one in reading.factor.names}
                if not all(0 < part <= whole / 2 for part, whole in rooms.values()):
                    continue
                inside, read = {}, {}
                for species, kind in zip(reading.factor.names, reading.kinds, strict=True):
                    course = self.means[:, [0, place], system.index[species]]
                    whole, held = (np.interp(shares, np.linspace(0, 1, len(course)), counts) for counts in course.T)
                    volume, everywhere = rooms[species]
                    even = (whole - held) * volume / (everywhere - volume)
                    volume *= reading.volume / system.kind_volumes[kind]
                    sure = np.abs(held - even) > SURE * np.sqrt(np.maximum(held, even) / self.replicates)
                    mixed = 6 * system.diffusions[kind] * shares * self.mechanism.forecast.duration / radius**2
                    blend = sure * (1 - region.shape.width / radius) / (1 + mixed)
                    inside[species], read[species] = held / volume, (held + blend * (even - held)) / volume
                with np.errstate(all="ignore"):
                    ratios = values_of(reading.factor.law, read) / values_of(reading.factor.law, inside)
                    errors[:, place] += _bounded(np.nan_to_num(np.log(ratios)))
        in_space = errors * self.weights / np.maximum(self.weights[:, :1], 1e-300)
        errors[:, 0] = np.take_along_axis(in_space, np.abs(in_space).argmax(axis=1)[:, None], 1)[:, 0]
        return errors * (self.weights > 0)


def _room_in(system: System, kind: int, shape: Shape) -> float:
    surface = system.surface_of(kind)
    return surface.area_within([shape]) if surface else common_volume([shape, system.space.shape])


def _bounded(logarithms: NDArray) -> NDArray:
    return np.clip(logarithms, -math.log(MOST_FACTOR), math.log(MOST_FACTOR))


def _together(read: NDArray, thin: NDArray) -> NDArray:
    """In a thin region the audit sees how the molecules have sorted themselves, which errs the same way."""
    return _bounded(np.where(thin, thin + np.copysign(read, thin), read))


def staying(mechanism: Mechanism, channel: Channel, kind: int, region: str, time: float) -> float:
    """How much of an error in a region's rate stays in a kind's count there, and does not drown in other flows."""
    system, forecast, flow, copies = (
        mechanism.system,
        mechanism.forecast,
        mechanism.design.traffic,
        channel.change[kind],
    )
    life = 1 / (forecast.mean(flow.lost[:, kind], forecast.amounts[:, kind]) + 1 / time)
    reach = 10 * system.diffusions[kind] * life / system.space.regions[region].shape.width ** 2
    flows = forecast.mean((flow.made if copies > 0 else flow.lost)[:, kind] * forecast.amounts[:, kind])
    return float(min(abs(copies) * forecast.mean(channel.rates) / flows if flows else 1.0, 1.0) / max(reach, 1.0))
