"""A ligand in a volume and a receptor on a surface, which react when the ligand is in a hemisphere around the receptor.

With its mirror image in the surface, this is a pair in a volume that has twice the rate constant, so a = k / (2π D).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import hemisphere_factor, lengths_beside
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.half_line import tested_radius
from brownzyme._planning.diffusion.returns import mirrored
from brownzyme._planning.laws.turnover import covered_area
from brownzyme._planning.reactions.competition import SurfaceSink
from brownzyme._planning.reactions.kind import EncounterRow
from brownzyme._planning.reactions.pair import Pair
from brownzyme._planning.reactions.volume_pair import VolumePair
from brownzyme._tables.encounters import LIGAND_RECEPTOR

_OVERLAPPING = 0.4 * math.pi
"""Times R² and the receptors' density, this is the share of the events that is lost because their hemispheres overlap.
Four fifths of a sphere's cross-section lie over its average ligand, and each overlap costs half an event."""
_OVERLAP = 0.05  # the first step lets this share of the ligands in a hemisphere lie in another too
_CONFLICT_WEIGHT = 2 * _OVERLAP
"""The share of the conflicts for a ligand that count as an error. The correction for competition makes up for a ligand
that two receptors want, which leaves those that a third wants too. Either has such a rival with the chance _OVERLAP."""
_EARLIEST, _MOMENTS = 1e-6, 60  # the density of a spreading cluster is taken from this share of the run on, so often


@dataclass(frozen=True, kw_only=True)
class LigandReceptor(VolumePair, SurfaceSink):
    KIND = LIGAND_RECEPTOR

    receptor: int

    @classmethod
    def of(cls, context: Context, pair: Pair) -> "LigandReceptor":
        """Return the pair with the diffusion coefficient, the box and the width that the surface gives it.

        Only the ligand moves across the surface, so the separation diffuses anisotropically. A sphere in such a medium
        has the capacity of a prolate spheroid, whose eccentricity is e = sqrt(D_receptor / D): D becomes D e /
        atanh(e).
        """
        system = context.system
        receptor, ligand = sorted(pair.populations, key=lambda one: system.dimensions[one])
        surface = system.surface_of(receptor)
        assert surface is not None
        eccentricity = math.sqrt(system.diffusions[receptor] / pair.diffusion)
        slowing = eccentricity / math.atanh(min(eccentricity, 1 - 1e-15)) if eccentricity else 1.0
        changed = {
            "diffusion": pair.diffusion * slowing,
            "box": mirrored(system, ligand, surface),
            "width": min(pair.width, lengths_beside(system.space, surface, system.compartment_of(ligand))[0]),
        }
        return cls(**pair.common_fields(**changed), ligand=ligand, receptor=receptor)

    def contact_radius(self, constant: float) -> float:
        return super().contact_radius(2 * constant)

    def enclosed(self, radius: float) -> float:
        return super().enclosed(radius) / 2

    # The corrections for the space.

    def unanchored_terms(self, context: Context, step: float, box: float, transient: float) -> tuple[float, float]:
        """Return twice the terms of the mirrored box, and one for the surface's mean curvature H.

        A surface that bends towards the ligand adds H / (8π D t) to the returns. One that bends away has no far image.
        """
        surface = context.system.surface_of(self.receptor)
        assert surface is not None
        is_inside = surface.holds(context.system.compartment_of(self.ligand))
        curvature = surface.curvature(is_inside)
        turnover = self.loss_rate + 1 / context.forecast.duration
        farthest = min(surface.width / (1 + is_inside), math.sqrt(self.diffusion / turnover))
        nearest = max(self.contact_radius(self.usual_constant), self.rms_step(step))
        bend = curvature / (4 * math.pi * self.diffusion) * math.log1p(farthest / nearest)
        return box * (1 if curvature < 0 else 2) - bend, 2 * transient

    def merged_images(self, step: float) -> float:
        return 2.0

    def return_weights(self, times: NDArray, weights: NDArray) -> NDArray:
        return 2 * super().return_weights(times, weights)

    # The competition for the ligand.

    @property
    def uptake_constant(self) -> float:
        return sum(channel.usual for channel in self.channels if channel.change.get(self.ligand, 0) < 0)

    def covered(self, context: Context, at_end: bool = True) -> float:
        return covered_area(context.system, context.forecast, context.occupied, self.receptor, at_end)

    def density(self, context: Context, at_peak: bool = False) -> float:
        forecast = context.forecast
        if at_peak:
            return float(forecast.peaks[self.receptor] / self.covered(context, at_end=False))
        events = sum(channel.rates for channel in self.channels)
        return forecast.mean(forecast.amounts[:, self.receptor], events) / self.covered(context)

    def usual_distance(self, step: float) -> float:
        return tested_radius(self.contact_radius(self.usual_constant or self.largest_constant), self.rms_step(step))

    def depletion_length(self, context: Context) -> float:
        turnover = self.loss_rate + 1 / context.forecast.duration
        return min(self.width / 2, math.sqrt(context.system.diffusions[self.ligand] / turnover))

    def guessed_step(self, context: Context) -> float:
        """Return the step at which the hemispheres overlap only a little."""
        if not self.usual_constant:
            return math.inf
        density = self.density(context) * self.uptake_constant / self.usual_constant
        radius = math.sqrt(_OVERLAP / (_OVERLAPPING * density)) if density > 1e-100 else math.inf
        step = self.step_for_radius(max(radius, 2 * self.contact_radius(self.covered_constant)))
        return step * self.covered_constant / self.usual_constant

    def own_shape_error(self, context: Context, step: float) -> float:
        """Return the share of the events that is lost while the receptors spread from the place where they start.

        A ligand within two hemispheres reacts only once. The engine makes up for that at the density of the end of the
        run, but after the time t a cluster covers only its first area plus 8π D t.
        """
        system, forecast = context.system, context.forecast
        diffusion, amounts = system.diffusions[self.receptor], forecast.amounts[:, self.receptor]
        first_area = forecast.pattern.occupied[self.receptor]
        is_cluster = amounts[0] > 1 and first_area < system.measures[self.receptor] / 2
        if not (is_cluster and diffusion and self.uptake_constant):
            return 0.0
        edges = forecast.duration * np.geomspace(_EARLIEST, 1, _MOMENTS + 1)
        times = np.sqrt(edges[1:] * edges[:-1])
        # Beside its source, a ligand has its final concentration long before the well-mixed forecast does.
        rates = np.maximum.accumulate(np.sum([channel.rates for channel in self.channels], axis=0)[::-1])[::-1]
        events = np.diff(edges) * np.interp(times, forecast.times, rates)
        others = np.interp(times, forecast.times, np.minimum(amounts, amounts[0]) - 1)
        denser = 1 / (first_area + 8 * math.pi * diffusion * times) - 1 / self.covered(context)
        # No step shrinks the hemispheres below the radius at which the molecules touch.
        section = _OVERLAPPING * (self.usual_distance(step) ** 2 - self.contact_radius(self.usual_constant) ** 2)
        lost = section * others.clip(0) * denser.clip(0) * self.uptake_constant / self.usual_constant
        return float(events @ (lost / (1 + lost)) / max(events.sum(), 1e-300))

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        covered = self.allowing_for_competition(self.covered_constant)
        radius = tested_radius(self.contact_radius(covered), self.rms_step(step))
        distance = self.search_distance(context, radius * hemisphere_factor(context.system.space, radius))
        common = self.common_row(context, step, distance, joins=True)
        common |= {"covered_constant": covered, "conflict_weight": _CONFLICT_WEIGHT, "has_steady_depletion": True}
        # An unbinding proposes places in the whole sphere, and rejects those beyond the surface.
        return EncounterRow(common, {}, 4 * math.pi / 3 * distance**3)
