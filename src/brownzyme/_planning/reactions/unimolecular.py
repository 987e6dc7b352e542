"""Reactions that need no meeting: those of one molecule, and those that happen anywhere in a region or at a point.

Events are proposed as a Poisson process at the largest rate that the law can have. Each proposal is accepted with the
probability (the local rate) / (that bound), which is exact at any step (thinning; Lewis and Shedler, 1979).
"""

from dataclasses import dataclass

from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.kind import ReactionKind
from brownzyme._planning.tables.places import box_row
from brownzyme._planning.tables.rows import Row

_MOST_PROPOSALS, _HEADROOM = 0.5, 30.0
"""A molecule that a law consumes gets at most so many proposals in a step, or so many times its usual rate if that is
more. A saturated law would waste thousands for each event. A molecule that needs more counts as an error of the
step."""


@dataclass(frozen=True, kw_only=True)
class Unimolecular(ReactionKind):
    """One reaction channel with one partner, or with none."""

    def channel_row(self, context: Context, channel: Channel, step: float, is_adaptive: bool) -> Row:
        bound = channel.bound
        if not bound:
            return {"acceptance": channel.constant}
        if channel.consumed == (True,) and is_adaptive:
            bound = min(bound, max(_MOST_PROPOSALS / step, _HEADROOM * channel.usual))
        return {"acceptance": channel.constant / bound, "proposals": bound * _proposed_measure(context, channel) * step}

    def supply(self, context: Context, channel: Channel, constant: float) -> float:
        is_per_measure = not channel.partners and channel.reaction.place.point is None
        return constant * (channel.share * channel.volume) if is_per_measure else constant

    def method(self, context: Context, channel: Channel) -> str:
        if channel.partners:
            return f"at each {context.system.species_of_populations[channel.partners[0]].name}"
        return "at its point" if channel.reaction.place.point else "at uniformly random places"


def _proposed_measure(context: Context, channel: Channel) -> float:
    """Return the volume or the area over which sites are proposed, or 1 if the site is a molecule or a point."""
    space, place = context.system.space, channel.reaction.place
    if channel.partners or place.point:
        return 1.0
    if channel.reaction.sides:
        return channel.volume
    box = box_row(space, place, space.compartments[channel.compartment].shape)
    return float(box["sides"][: space.dimension].prod())
