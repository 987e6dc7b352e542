"""The sinks that a ligand meets at a surface, which are the surface itself and the receptors on it.

Each is exact on its own. Together they compete a little more or less than the same sinks would in the
reaction-diffusion equation, by a share that grows with their density. The engine divides that out where it happens.

A sink's reactivity kappa, in µm/s, is its rate constant times the density of its receptors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.plane import OVERSHOOT, Removal, interplay, missed_at_birth
from brownzyme._planning.laws.channels import Channel, surface_of
from brownzyme._planning.laws.fit import Curve
from brownzyme._planning.reactions.kind import Encounter

LARGEST_EXCESS = 0.5
"""The engine corrects a rate for competition by up to this share."""
_DENSER = 8.0  # it follows the competition up to this many times the forecast's highest densities
_NEGLIGIBLE = 0.001  # of a rate, or of an area
_OF_WIDTH = 0.125  # the longest rms step of a ligand, as a share of the space's width, unless a longer one is harmless
_HARMLESS = 0.005  # the error of a rate that needs no limit on the step
_AIM = 0.0075  # the error that a costly limit may leave
_MOST_COMPETITION = 0.1  # the most that one step's length may count for in the rate at which receptors take a ligand
_MOST_STEPS = 300_000  # at a rim the error falls only as the root of this. What is left is reported
_SHRINK = 0.9  # the factor on the step, in a search for the longest that will do


@dataclass(frozen=True)
class Competition:
    """How the sinks beside one sink change its rate, at one step."""

    competitors: list["SurfaceSink"]
    weights: list[float]
    """The sink is too fast by the sum over its competitors of weight x density, and by the filling of its own zone."""
    depletion_length: float
    """How far its own depletion zone spreads along the surface, if no competitor ends that sooner."""
    recapture: float
    """The probability that a molecule which leaves the surface would be taken back before its first test."""
    shape_error: float
    """The relative error because the sink is not an endless plane."""
    is_contested: bool
    """Whether more than one channel takes the ligand there."""
    from_steps: float
    from_filling: float
    """The two shares by which it is too fast, at the usual densities."""
    least_excess: float
    most_excess: float
    """The engine allows for a sum of the two between these."""

    def step_error(self, channel: Channel) -> float:
        """Return the relative error that the step leaves in one of the sink's channels."""
        # Recapture by receptors is allowed for to first order. Adsorption alone is exact, unless its constant is noisy.
        error = min(self.recapture, 1.0) ** 2 / 2 if self.competitors else 0.0
        if channel.adsorbs and not all(isinstance(estimate.form, Curve) for estimate in channel.estimates):
            error += self.recapture / (1 + self.recapture) * min(channel.variance, 1.0)
        return error + self.shape_error


@dataclass(frozen=True, kw_only=True)
class SurfaceSink(Encounter):
    ligand: int
    receptor: int | None = None
    """The population that takes the ligand, or None if the surface itself does."""
    competition: Competition | None = None
    """This is known once the step is."""

    @property
    def uptake_constant(self) -> float:
        """Return the usual rate constant of the channels that remove the ligand."""
        raise NotImplementedError

    def density(self, context: Context, at_peak: bool = False) -> float:
        """Return the density of its receptors where they lie, in 1/µm², or 1 for the surface itself."""
        raise NotImplementedError

    def covered(self, context: Context) -> float:
        """Return the largest area, in µm², on which it can act."""
        raise NotImplementedError

    def usual_distance(self, step: float) -> float:
        """Return the distance from the surface within which it takes a ligand, at its usual rate constant."""
        raise NotImplementedError

    def depletion_length(self, context: Context) -> float:
        """Return how far along the surface the depletion zone of one receptor spreads."""
        raise NotImplementedError

    def own_shape_error(self, context: Context, step: float) -> float:
        """Return the part of `shape_error` that only this kind of sink has."""
        raise NotImplementedError

    def guessed_step(self, context: Context) -> float:
        """Return a step to start with, which the run may lengthen if it measures no error."""
        return math.inf

    def reactivity(self, context: Context) -> float:
        return self.uptake_constant * self.density(context)

    def neighbours(self, context: Context, sinks: Sequence["SurfaceSink"]) -> list["SurfaceSink"]:
        """Return the sinks that remove the same ligand where this one lies, which may include itself."""
        own = [surface_of(context.system, channel) for channel in self.channels]

        def overlaps(other: SurfaceSink) -> bool:
            theirs = [surface_of(context.system, channel) for channel in other.channels]
            return any(a.lies_on(b) for a in own for b in theirs)

        return [other for other in sinks if other.ligand == self.ligand and other.uptake_constant and overlaps(other)]

    def shape_error(self, context: Context, rms_step: float) -> float:
        """Return the relative error at that rms step of the ligand, where the sink is not an endless reflecting plane.

        That is at the rim of a patch, on a membrane that lets the ligand through, and in a narrow fold.
        """
        system, space = context.system, context.system.space
        diffusion = float(system.diffusions[self.ligand])
        kappa = self.reactivity(context)
        surface = surface_of(system, self.channels[0])
        depth, error = OVERSHOOT * rms_step, 0.0
        for channel in self.channels:
            area = min(channel.share * channel.volume, self.covered(context))
            if area < (1 - _NEGLIGIBLE) * channel.volume:
                patch = (space.regions.get(channel.reaction.place.inside or "") or surface).shape
                length = min((shape.high - shape.low).max() for shape in (patch, surface.shape))
                radius = min(math.sqrt(area / math.pi), 2 * area / (math.pi * length))
                error = max(error, kappa * depth / (diffusion + kappa * depth) * rms_step / (rms_step + radius) / 2)
        own = system.compartment_of(self.ligand)
        if pairs := [pair for pair in surface.sides if own in pair and pair[0] != pair[1] >= 0]:
            # The membrane and the sink each miss the other's last step, which counts as far as the ligand comes
            # through.
            name = system.species_of_populations[self.ligand].name
            passing = max(sum(space.permeability(name, *way) for way in (pair, pair[::-1])) for pair in pairs)
            passing *= self.width / 4
            error += passing / (diffusion + passing) * kappa * depth / (diffusion + kappa * self.width / 4)
        return error + self.own_shape_error(context, rms_step**2 / (2 * diffusion))

    def longest_step_at_surface(self, context: Context, sinks: Sequence["SurfaceSink"]) -> float:
        """Return the longest step that resolves the depth D / kappa to which the surface depletes its ligand."""
        diffusion = float(context.system.diffusions[self.ligand])
        duration = context.forecast.duration
        neighbours = self.neighbours(context, sinks)
        kappa = sum(other.reactivity(context) for other in neighbours)

        def step_for(error: float) -> float:
            return (error / (OVERSHOOT * kappa)) ** 2 * diffusion / 2 if kappa > 1e-100 else math.inf

        longest = max((_OF_WIDTH * self.width) ** 2 / (2 * diffusion), step_for(_HARMLESS))
        tried = min(longest, duration)
        while self.shape_error(context, math.sqrt(2 * diffusion * tried)) > _AIM and tried > duration / _MOST_STEPS:
            longest = tried = tried * _SHRINK
        has_receptors = self.receptor is not None and self.usual_constant
        if has_receptors or any(other.receptor is not None and other.reactivity(context) for other in neighbours):
            return min(longest, step_for(_MOST_COMPETITION))
        return longest

    def competition_at(self, context: Context, sinks: Sequence["SurfaceSink"], step: float) -> Competition:
        diffusion = float(context.system.diffusions[self.ligand])
        rms_step = math.sqrt(2 * diffusion * step)

        def removal(sink: SurfaceSink) -> Removal:
            return Removal(max(sink.usual_distance(step) / rms_step, 1e-12), layer=sink.receptor is None)

        # Receptors compete with others of their own population, but a layer does not compete with itself.
        neighbours = self.neighbours(context, sinks)
        competitors = [other for other in neighbours if other is not self or self.receptor is not None]
        weights = [
            other.uptake_constant * interplay(removal(self), removal(other)) * rms_step / diffusion
            for other in competitors
        ]
        depletion_length = self.depletion_length(context)

        def excesses(at_peak: bool) -> tuple[NDArray, float]:
            densities = np.array([other.density(context, at_peak) for other in competitors])
            kappa = float(densities @ [other.uptake_constant for other in competitors])
            zone = min(depletion_length, diffusion / kappa) if kappa else 0.0
            logarithm = math.log1p(zone / max(self.usual_distance(step), rms_step))
            return densities * weights, kappa * self.usual_constant / (2 * math.pi * diffusion**2) * logarithm

        from_steps, from_filling = excesses(at_peak=False)
        from_steps_at_peak, from_filling_at_peak = excesses(at_peak=True)
        least = _DENSER * float(from_steps_at_peak.clip(max=0).sum())
        most = _DENSER * float(from_steps_at_peak.clip(0).sum() + from_filling_at_peak)
        if most - least <= _NEGLIGIBLE:
            least = most = 0.0
        missed = missed_at_birth(removal(self)) * rms_step / diffusion
        takers = [c for other in neighbours for c in other.channels if c.change.get(self.ligand, 0) < 0 and c.bound]
        return Competition(
            competitors,
            weights,
            depletion_length,
            recapture=sum(other.reactivity(context) for other in neighbours) * missed,
            shape_error=self.shape_error(context, rms_step),
            is_contested=len(takers) > 1,
            from_steps=float(from_steps.sum()),
            from_filling=from_filling,
            least_excess=max(least, -LARGEST_EXCESS),
            most_excess=min(most, LARGEST_EXCESS),
        )

    def allowing_for_competition(self, constant: float) -> float:
        """Return the largest value that the engine's correction for competition can give to a rate constant."""
        assert self.competition is not None
        return constant / (1 + self.competition.least_excess)

    def further_corrections(self, step: float) -> dict[str, float]:
        assert self.competition is not None
        return {"shielding": self.competition.from_steps + self.competition.from_filling}
