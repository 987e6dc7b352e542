"""Two molecules in a volume, which react when they are within a sphere around each other.

In continuous time the sphere has Smoluchowski's radius a = k / (4π D), with k in µm³/s and the summed diffusion
coefficient D in µm²/s. Pairs are tested only once in each step, so the tested radius b is larger (Andrews and Bray,
2004).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.lengths import corner_factor
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.half_line import tested_radius
from brownzyme._planning.diffusion.returns import EquivalentBox, sum_over_steps
from brownzyme._planning.reactions.kind import EncounterRow
from brownzyme._planning.reactions.pair import Pair
from brownzyme._tables.encounters import VOLUME_PAIR

_ENLARGEMENTS = 6  # iterations, each of which at least halves the gap to the radius that fits an anchored site
_SPARE = 1.05  # a margin on that radius, since the iterations only approach it


@dataclass(frozen=True, kw_only=True)
class VolumePair(Pair):
    KIND = VOLUME_PAIR

    def contact_radius(self, constant: float) -> float:
        return constant / (4 * math.pi * self.diffusion)

    def smoluchowski_radius(self, constant: float) -> float:
        return self.contact_radius(constant)

    def enclosed(self, radius: float) -> float:
        return 4 * math.pi / 3 * radius**3

    def tested_distance(self, step: float) -> float:
        return tested_radius(self.contact_radius(self.covered_constant), self.rms_step(step))

    def at_sites(self, constant: float, step: float) -> tuple[float, NDArray]:
        """Return the largest tested radius at the anchored sites, and by what factor the walls cut the sphere at each.

        A site on a wall is half of a free one with twice its constant, and one in a corner is an eighth.
        """
        alone = self.contact_radius(constant)
        radius = tested_radius(alone, self.rms_step(step))
        for _ in range(_ENLARGEMENTS):
            radius = tested_radius(alone * self.box.wholes(radius).max(), self.rms_step(step))
        return radius, self.box.wholes(radius)

    def box_terms(self, context: Context, step: float) -> tuple[float, float]:
        """Return the two excesses, in s/µm³.

        Both come from dt x the sum over steps of (4π D t)^(-3/2) - (p(t) - 1/V) exp(-g t), where p is the density of
        returning and g the turnover. In a periodic cube of side L at a short step, the first is 2.837 / (4π D L)
        (Hasimoto, 1959). The second is what the turnover adds, and tends to sqrt(g / D) / (4π D).
        """
        diffusion = self.diffusion
        turnover = self.loss_rate + 1 / context.forecast.duration
        longest = max(self.box.sides) ** 2 / diffusion
        times, weights = sum_over_steps(step, longest)
        free = (4 * math.pi * diffusion * times) ** -1.5
        # Returns sooner than a² / D are part of one encounter.
        resolved = times / (times + self.contact_radius(self.usual_constant) ** 2 / diffusion)

        def missing_returns(box: EquivalentBox, loss_rate: float) -> NDArray:
            return weights * (free - _excess_returns(box, diffusion, step, longest) * np.exp(-loss_rate * times))

        no_walls = (False,) * 3
        periodic = missing_returns(EquivalentBox(self.box.sides, no_walls), turnover)
        cube = missing_returns(EquivalentBox((self.box.measure ** (1 / 3),) * 3, no_walls), 0.0).sum()
        walls = resolved @ (missing_returns(self.box, turnover) - periodic)
        box = float(min(periodic.sum(), cube) + walls)
        transient = float(max(periodic.sum() - cube, 0.0))
        if not (self.box.sites and self.usual_constant):
            return self.unanchored_terms(context, step, box, transient)
        # The mirror images that lie within the tested sphere are a part of that site, and its radius allows for them.
        merged = self.merged_images(step)
        return box + (merged - 1) * float(resolved @ (weights * free) - transient), merged * transient

    def unanchored_terms(self, context: Context, step: float, box: float, transient: float) -> tuple[float, float]:
        """Return `box_terms` for a pair that may react anywhere, given those of its equivalent box."""
        return box, transient

    def merged_images(self, step: float) -> float:
        """Return how many mirror images of an anchored site, with the site itself, its tested sphere holds."""
        if self.first_share not in (0, 1):
            return 1.0
        return float(self.at_sites(self.usual_constant * self.copies, step)[1].mean())

    def return_weights(self, times: NDArray, weights: NDArray) -> NDArray:
        return weights * (4 * math.pi * self.diffusion * times) ** -1.5

    def wall_error(self, distance: float) -> float:
        """Return a / 2d: the share of its depletion zone that a partner's image in the wall fills."""
        return min(self.contact_radius(self.usual_constant) / (2 * distance), 1.0)

    def initial_excess(self, constants: NDArray, ages: NDArray, step: float, keeps_detailed_balance: bool) -> NDArray:
        """Return 2 x / sqrt(π) + x² / 3 with x = a / sqrt(D t), from Smoluchowski's time-dependent rate."""
        ratio = constants * self.contact_radius(1.0) / np.sqrt(self.diffusion * ages)
        return np.asarray(2 * ratio / math.sqrt(math.pi) + ratio**2 / 3)

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        space, is_anchored = context.system.space, self.is_anchored(context)
        grows_at_walls = context.matched and space.has_surfaces
        radius = self.tested_distance(step)
        if grows_at_walls:
            # The sphere may be enlarged until it holds its volume in the tightest corner.
            radius *= corner_factor(space, is_anchored)
        if self.box.sites and self.covered_constant and context.matched and is_anchored:
            radius = max(radius, _SPARE * self.at_sites(self.covered_constant, step)[0])
        distance = self.search_distance(context, radius)
        return EncounterRow(
            self.common_row(context, step, distance) | {"has_steady_depletion": True},
            {"grows_at_walls": grows_at_walls, "is_anchored": is_anchored},
            4 * math.pi / 3 * distance**3,
        )


@lru_cache(maxsize=64)
def _excess_returns(box: EquivalentBox, diffusion: float, step: float, longest: float) -> NDArray:
    """Return p(t) - 1/V at the times of `sum_over_steps`. Many pairs of a large model share it."""
    return box.excess(diffusion * sum_over_steps(step, longest)[0])
