"""What all reactions between two molecules have in common. Lengths are in µm and times in seconds."""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.context import Context
from brownzyme._planning.diffusion.returns import EquivalentBox, exclusion_time, sum_over_steps
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.corrections import Correction, RadiusFluctuation, match
from brownzyme._planning.reactions.kind import ROUNDING, Encounter, Misfit
from brownzyme._planning.tables.rows import Row

SHORT_STEP_RADIUS = 1.2
"""Any tested radius b may be this many times the contact radius a. To stay below it takes steps under a² / 17 D."""
SMALL_BESIDE_SPACING = 0.3
"""A radius up to this share of the molecules' spacing adds little to the cost of finding pairs."""
SMALL_BESIDE_WIDTH = 0.1
"""A radius that is only kept in reserve stays within this share of the space's width."""
_SHRINK = 0.9  # the factor on the step, in a search for the longest whose radius fits
_OF_RADIUS = 0.25  # the rms displacement of the shortest useful step, as a share of the contact radius
_FILLS = 0.98  # of half the width. No step is short enough for a contact radius beyond this
_FASTER = 3.0  # a partner counts as standing still beside a molecule that diffuses this many times as fast
_NO_ROOM = "check the rate constant and its units, raise the diffusion coefficients, or use --engine ssa"


@dataclass(frozen=True, kw_only=True)
class Pair(Encounter):
    """All the reaction channels of one pair of populations. They share a radius, which their summed constant sets."""

    DEPLETES: ClassVar[bool] = True
    """Whether its events remove partners, and so make a depletion zone around each molecule."""

    populations: tuple[int, ...]
    first_share: float
    """The first population's share of the summed diffusion coefficient."""
    loss_rate: float
    """In 1/s: the rate at which a pair loses either of its molecules, to any reaction."""
    box: EquivalentBox
    """The box that stands for the place where they live."""
    colocated_constant: float = 0.0
    """The largest summed constant of the immobile molecules at one point, or 0 if each has a point of its own."""
    copies: int = 1
    """How many molecules of an immobile catalyst start at one point."""

    @property
    def is_colocated(self) -> bool:
        return self.colocated_constant > 0

    @property
    def covered_constant(self) -> float:
        """Return the rate constant that the search for pairs must allow for."""
        return max(self.largest_constant, self.colocated_constant)

    def common_fields(self, **changed: Any) -> dict[str, Any]:
        """Return the fields that every pair has, from which one of another kind can be made."""
        return {field.name: getattr(self, field.name) for field in fields(Pair)} | changed

    # The radius.

    def contact_radius(self, constant: float) -> float:
        """Return the radius that gives that rate constant in the limit of short steps."""
        raise NotImplementedError

    def enclosed(self, radius: float) -> float:
        """Return the volume or the area in which a partner is within that radius."""
        raise NotImplementedError

    def step_to_refill(self, radius: float) -> float:
        """Return dt = v / k: the step that has that tested radius, if diffusion refills its volume v at every step."""
        return self.enclosed(radius) / self.covered_constant if self.covered_constant else math.inf

    def reserved_constant(self) -> float:
        """Return the largest rate constant that is kept in reserve for molecules that may come to share a point."""
        return SMALL_BESIDE_WIDTH * self.width / self.contact_radius(1.0)

    # The limits on the step.

    def step_for_radius(self, radius: float) -> float:
        """Return about the longest step at which the tested radius stays within that one."""
        step = self.step_to_refill(radius)
        if step == math.inf:
            return step
        radius = self.attainable(radius, step)
        while self.tested_distance(step) > radius:
            step *= _SHRINK
        return step

    def attainable(self, radius: float, step: float) -> float:
        """Return that radius, or a larger one if no step below the given one attains it."""
        return radius

    def longest_step(self, share: float) -> float:
        """Return the longest step at which the tested radius is within that share of the width, or near contact."""
        contact = self.contact_radius(self.covered_constant)
        near_contact = min(SHORT_STEP_RADIUS * contact, (contact + self.width / 2) / 2)
        return self.step_for_radius(max(share * self.width, near_contact))

    def shortest_useful_step(self, keeps_detailed_balance: bool) -> float:
        """Return the step whose rms displacement is a quarter of the contact radius a.

        The reaction spheres then no longer shrink, and overlap as often at any step. The error g dt / 2 from the
        turnover g is by then far below the one that no step removes, a sqrt(g / D).
        """
        return (_OF_RADIUS * self.contact_radius(self.usual_constant)) ** 2 / (2 * self.diffusion)

    def misfit(self, step: float | None, step_is_given: bool) -> Misfit | None:
        half, remedy, helps = self.width / 2, _NO_ROOM, False
        radius = self.contact_radius(self.covered_constant)
        if radius < _FILLS * half:
            if not step or (radius := self.tested_distance(step)) <= half:
                return None
            longest = self.longest_step(_FILLS / 2)
            if helps := self.tested_distance(longest) <= half:
                remedy = f"use a step under {longest:.2g} s" + (", or leave it to the default" if step_is_given else "")
        message = (
            f"to reach its rate, molecules would have to react when they are {radius:.3g} um apart, which is beyond "
            f"half the width of the space ({half:.3g} um of {2 * half:.3g} um); {remedy}"
        )
        return Misfit(max(self.channels, key=lambda channel: channel.bound), message, helps)

    # The corrections.

    def box_terms(self, context: Context, step: float) -> tuple[float, float]:
        """Return two relative excesses of the rate, each for one unit of rate constant.

        The first is due to the size and the walls of the space, and is corrected. The second is the diffusion-limited
        transient, which remains because a pair's depletion zone never reaches its steady state.
        """
        raise NotImplementedError

    def return_weights(self, times: NDArray, weights: NDArray) -> NDArray:
        """Return the weights (s) times the probability density that two molecules meet again after those times."""
        raise NotImplementedError

    def corrected(self, context: Context, step: float) -> dict[Channel, tuple[Channel, Correction]]:
        box, transient = self.box_terms(context, step)
        mixing_time = self.box.measure ** (2 / len(self.box.sides)) / self.diffusion
        times, weights = sum_over_steps(step, mixing_time)
        returns = self.return_weights(times, weights)
        site_diffusion = self.diffusion * self.first_share * (1 - self.first_share)
        usual, found = self.usual_constant * self.copies, {}
        for channel in self.channels:
            fluctuation = RadiusFluctuation(context.system, channel, times, returns, site_diffusion)
            solved = match(channel, fluctuation, box, usual - channel.usual) if context.matched else channel
            found[channel] = solved, Correction(box * usual, fluctuation.share(channel.usual), transient * usual)
        return found

    def exclusion_time(self, duration: float) -> float:
        """Return the seconds for which a geminate pair must not react, in a run of that duration."""
        return exclusion_time(self.box, self.diffusion, self.loss_rate + 1 / duration)

    # The errors that remain.

    def transient_error(self, constant: float, turnover: float) -> float:
        """Return a sqrt(g / D), the excess rate if molecules are replaced at the rate g before their zones form."""
        return self.contact_radius(constant) * math.sqrt(turnover / self.diffusion)

    def initial_excess(self, constants: NDArray, ages: NDArray, step: float, keeps_detailed_balance: bool) -> NDArray:
        """Return the share of surplus events up to each age, if the molecules start without depletion zones."""
        raise NotImplementedError

    def reversal_excess(self, step: float) -> float:
        return self.enclosed(self.tested_distance(step)) / (self.covered_constant * step) - 1

    # The description and the table.

    def method(self, context: Context, channel: Channel) -> str:
        return "when " + " meets ".join(context.system.species_of_populations[one].name for one in channel.partners)

    def method_details(self, keeps_detailed_balance: bool) -> str:
        return ", where immobile molecules at one point count as one site" if self.is_colocated else ""

    def is_anchored(self, context: Context) -> bool:
        """Return whether one partner is immobile and lies in a part of its compartment, which may be at a wall."""
        system = context.system
        return any(
            not system.diffusions[one] and context.occupied[one] < system.measures[one] / 2 for one in self.populations
        )

    def search_distance(self, context: Context, radius: float, rounding: float = ROUNDING) -> float:
        """Return that radius with a margin for rounding, but within half of any period of the space."""
        space = context.system.space
        return float(min([radius * (1 + rounding), *np.compress(space.periodic, space.shape.half)]))

    def common_row(
        self, context: Context, step: float, distance: float, dimension: int = 3, joins: bool = False
    ) -> Row:
        """Return its row among all encounters. `joins` says that one molecule is on a surface and the other is not."""
        first, second = self.populations
        at_second = float(context.system.dimensions[second] == 2) if joins else self.first_share
        return {
            "first": first,
            "second": second,
            "search_distance": distance,
            "largest_constant": self.largest_constant,
            "covered_constant": self.covered_constant,
            "diffusion": self.diffusion,
            "rms_step": self.rms_step(step),
            "first_share": self.first_share,
            "second_site_probability": at_second,
            "exclusion_time": self.exclusion_time(context.forecast.duration),
            "conflict_weight": 1.0,
            "tested_at_birth": self._tested_at_birth(context, step, distance, joins),
            "dimension": dimension,
            "joins_volume_and_surface": joins,
            "is_colocated": self.is_colocated,
        }

    def site_on_shared_face(self, context: Context) -> Row:
        """Return the field that makes a pair react on one face of a wall, if one of the two lives only on that face."""
        system = context.system
        smaller, larger = sorted(self.populations, key=lambda one: system.measures[one])
        if system.surface_of(smaller) == system.surface_of(larger):
            return {}
        return {"second_site_probability": float(smaller == self.populations[1])}

    def _tested_at_birth(self, context: Context, step: float, distance: float, joins: bool) -> int:
        """Return the population whose birthplaces may be correlated with its partners' positions, or -1.

        That is a ligand beside its receptors' surface, or the faster of two whose partner stays in range for a step.
        """
        diffusions, (first, second) = context.system.diffusions, self.populations
        if not (context.matched and (self.is_colocated or any(channel.is_nonuniform for channel in self.channels))):
            return -1
        if joins:
            ligand = first if context.system.dimensions[first] == 3 else second
            return ligand if diffusions[ligand] else -1
        fast, slow = (first, second) if self.first_share > 0.5 else (second, first)
        stays = 2 * diffusions[slow] * step < distance**2
        return fast if stays and diffusions[fast] > _FASTER * diffusions[slow] else -1
