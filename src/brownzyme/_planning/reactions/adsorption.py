"""A molecule in a volume that reacts with a surface itself, at the reactivity kappa in µm/s.

A molecule that ends its step in a layer of depth h beside the surface reacts with the probability p, where

    1 / kappa = dt / (h p) + resistance

The resistance, in s/µm, makes up for the molecules that earlier steps have taken from the layer (`diffusion/plane.py`).
"""

import math
from dataclasses import dataclass, replace

from brownzyme._model.geometry.lengths import cut_off, lengths_beside
from brownzyme._model.geometry.surface import Surface
from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.plane import layer_depth, layer_returns
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.reactions.competition import LARGEST_EXCESS, SurfaceSink
from brownzyme._planning.reactions.kind import ROUNDING, EncounterRow, Misfit
from brownzyme._planning.tables.rows import face_bits, surface_index
from brownzyme._tables.encounters import ADSORPTION

_USUAL_DEPTH = 0.4  # of the rms step
_DEEPEST = 0.16  # of the space's width. The volume of a sphere is a sixth of its width times its area


@dataclass(frozen=True, kw_only=True)
class Adsorption(SurfaceSink):
    """All the channels by which one population reacts with the surface of one shape. They share a layer."""

    KIND = ADSORPTION

    surfaces: tuple[Surface, ...]
    """The surface of each channel, which may be some of the shape's faces."""
    clear_depth: float
    """The depth up to which nothing else lies in the layer."""
    solved_constant: float = 0.0
    """The largest summed constant of the corrected channels. The layer keeps the depth of the stated ones."""

    @classmethod
    def of(cls, context: Context, ligand: int, channels: tuple[Channel, ...]) -> "Adsorption":
        system = context.system
        surfaces = tuple(surface_of(system, channel) for channel in channels)
        width, clear_depth = lengths_beside(system.space, surfaces[0], system.compartment_of(ligand))
        diffusion = float(system.diffusions[ligand])
        return cls(
            channels=channels,
            diffusion=diffusion,
            width=width,
            ligand=ligand,
            surfaces=surfaces,
            clear_depth=clear_depth,
        )

    def with_solved(self, channels: tuple[Channel, ...]) -> "Adsorption":
        return replace(self, solved_constant=sum(channel.bound for channel in channels))

    @property
    def usual_constant(self) -> float:
        """Return the usual reactivity of the face on which it is largest."""
        parts = list(zip(self.channels, self.surfaces, strict=True))
        return max(sum(channel.usual for channel, own in parts if own.covers(face)) for face in self.surfaces)

    def tested_distance(self, step: float) -> float:
        """Return the depth h, which is at least that at which the layer would have to take every molecule.

        Where there is room it is deeper, and takes only some. A step that grazes a curved wall stays beside it, so a
        thin layer would stay empty from one step to the next.
        """
        rms_step = self.rms_step(step)
        least = rms_step * layer_depth(self.largest_constant / (1 - LARGEST_EXCESS) * rms_step / self.diffusion)
        return max(least, min(_USUAL_DEPTH * rms_step, self.clear_depth))

    def layer_resistance(self, step: float) -> float:
        rms_step = self.rms_step(step)
        return layer_returns(self.tested_distance(step) / rms_step) * rms_step / self.diffusion

    def misfit(self, step: float | None, step_is_given: bool) -> Misfit | None:
        deepest = _DEEPEST * self.width
        if not step or (depth := self.tested_distance(step)) <= deepest:
            return None
        longest = max(deepest / self.largest_constant / 2, deepest**2 / (2 * self.diffusion))
        remedy = f"use a step under {longest:.2g} s, or leave it to the default"
        return Misfit(
            self.channels[0], f"its adsorption layer of {depth:.3g} um is too deep for the space; {remedy}", True
        )

    def reversal_excess(self, step: float) -> float:
        return 1 / (1 - self.usual_constant * self.layer_resistance(step)) - 1

    # The competition for the ligand.

    @property
    def uptake_constant(self) -> float:
        return self.usual_constant

    def density(self, context: Context, at_peak: bool = False) -> float:
        return 1.0

    def covered(self, context: Context) -> float:
        return math.inf

    def usual_distance(self, step: float) -> float:
        return self.tested_distance(step)

    def depletion_length(self, context: Context) -> float:
        return 0.0

    def own_shape_error(self, context: Context, step: float) -> float:
        """Return the share of the layer that a narrow fold of the surface cuts off."""
        system = context.system
        return cut_off(system.space, self.surfaces[0], system.compartment_of(self.ligand), self.tested_distance(step))

    # The description and the table.

    def method(self, context: Context, channel: Channel) -> str:
        return f"when {context.system.species_of_populations[self.ligand].name} meets the surface"

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        system, surface = context.system, max(self.surfaces, key=lambda one: one.area)
        covered = self.allowing_for_competition(self.solved_constant)
        depth = self.tested_distance(step)
        resistance = self.layer_resistance(step)
        # This is h p at the largest reactivity.
        emptied_depth = min(step * covered / (1 - covered * resistance) * (1 + ROUNDING), depth)
        common = {
            "first": self.ligand,
            "second": -1,
            "search_distance": depth,
            "largest_constant": self.solved_constant,
            "covered_constant": covered,
            "diffusion": self.diffusion,
            "rms_step": self.rms_step(step),
            "tested_at_birth": self.ligand,
            "dimension": 3,
        }
        details = {
            "surface": surface_index(system, surface.name),
            "faces": face_bits(self.surfaces),
            "is_inside": surface.holds(system.compartment_of(self.ligand)),
            "tested_share": emptied_depth / depth,
            "resistance": resistance,
        }
        return EncounterRow(common, details, emptied_depth)
