"""Two molecules that both survive every reaction between them, as a sensor and its messenger do.

Such a pair has no depletion zone. It reacts with the probability q in each step for which it is within the volume v,
where k dt = q v. That gives the rate constant k at any step, and with any radius.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import corner_factor, disc_factor, hemisphere_factor
from brownzyme._planning.context import Context
from brownzyme._planning.reactions.kind import EncounterRow
from brownzyme._planning.reactions.pair import SMALL_BESIDE_SPACING, Pair
from brownzyme._planning.timestep.clearance import clearance_of, distance_from_sources
from brownzyme._tables.encounters import SENSOR_PAIR

_QUIET = 30.0  # times Smoluchowski's radius. The Fano factor is then 8% too large, which is the aim for any noise
_FINE = 0.05  # of a length. A mean over that radius misses a density that varies over the length by under 0.1%
_OF_DISTANCE = 0.1  # from a source. A mean over that radius sees a front early by 0.4% of the time r² / 4D


@dataclass(frozen=True, kw_only=True)
class SensorPair(Pair):
    KIND = SENSOR_PAIR
    DEPLETES = False

    on_surfaces: int
    """How many of its two molecules live in two dimensions."""
    quiet_radius: float
    """Below this radius, q falls instead. A smaller sphere would react again and again with one visitor."""
    front_radius: float
    """The radius that resolves a front from the nearest source.

    A mean over the radius R sees a front early by R² / 10D. The short steps of a pulse therefore shrink the sphere to
    their own rms displacement, but not below this.
    """

    @classmethod
    def of(cls, context: Context, pair: Pair, on_surfaces: int) -> "SensorPair":
        """Return the sensor pair in place of a pair that would deplete its partners.

        A molecule that enters a sphere of radius R reacts 1.2 a / R times, so the Fano factor is 1 + 2.4 a / R. R is
        made large enough to keep that near 1. But it stays small beside the space, the molecules' spacing, the distance
        that they travel, and the distance to a wall or a membrane.
        """
        system, forecast, both = context.system, context.forecast, list(pair.populations)
        occupied, measures = forecast.pattern.occupied[both], system.measures[both]
        densities = (forecast.peaks[both] + 1) / np.where(occupied > 0, np.minimum(occupied, measures), measures)
        spacing = (densities ** (-1 / system.dimensions[both])).min()
        lifetime = 1 / (pair.loss_rate + 1 / forecast.duration)
        radius = min(
            math.inf if on_surfaces == 2 else _QUIET * pair.contact_radius(pair.usual_constant),
            *(clearance_of(system, forecast, context.channels, channel).radius for channel in pair.channels),
            SMALL_BESIDE_SPACING * spacing,
            _FINE * pair.width,
            _FINE * math.sqrt(pair.diffusion * lifetime),
        )
        front = _OF_DISTANCE * distance_from_sources(system, forecast, pair.populations)
        return cls(**pair.common_fields(), on_surfaces=on_surfaces, quiet_radius=float(radius), front_radius=front)

    @property
    def dimension(self) -> int:
        return 2 if self.on_surfaces == 2 else 3

    def contact_radius(self, constant: float) -> float:
        return 0.0

    def enclosed(self, radius: float) -> float:
        return math.pi * radius**2 if self.dimension == 2 else 4 * math.pi / 3 * radius**3 / (1 + self.on_surfaces)

    def tested_distance(self, step: float) -> float:
        always_reacting = (self.covered_constant * step / self.enclosed(1.0)) ** (1 / self.dimension)
        return max(always_reacting, min(self.quiet_radius, max(self.rms_step(step), self.front_radius)))

    def box_terms(self, context: Context, step: float) -> tuple[float, float]:
        return 0.0, 0.0

    def return_weights(self, times: NDArray, weights: NDArray) -> NDArray:
        """Return zeros, since an earlier meeting does not prevent a later one."""
        return np.zeros_like(weights)

    def initial_excess(self, constants: NDArray, ages: NDArray, step: float, keeps_detailed_balance: bool) -> NDArray:
        return np.zeros_like(ages)

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        radius = self.tested_distance(step)
        distance = self.search_distance(context, radius * self._enlargement(context, radius))
        common = self.common_row(context, step, distance, self.dimension, joins=self.on_surfaces == 1)
        if self.dimension == 2:
            common |= self.site_on_shared_face(context)
        probability = min(step / self.step_to_refill(radius), 1.0) if self.covered_constant else 1.0
        return EncounterRow(common, {"probability": probability}, self.enclosed(distance))

    def _enlargement(self, context: Context, radius: float) -> float:
        """Return the largest factor by which the radius grows where walls or curvature cut off a part of its volume."""
        system, space = context.system, context.system.space
        if self.on_surfaces == 0:
            return corner_factor(space, self.is_anchored(context)) if space.has_surfaces else 1.0
        if self.on_surfaces == 1:
            return hemisphere_factor(space, radius)
        surface = system.surface_of(sorted(self.populations, key=lambda one: system.measures[one])[1])
        return disc_factor(surface) if surface else corner_factor(space, False)
