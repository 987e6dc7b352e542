"""Lets the molecules that a fast reaction does not concern take a longer time step, which is a power of two as long.

Populations that are tied together by pairs must share a step. A set of them that needs no short one is moved, and its
pairs are tested, exactly as if the long step were that of the whole model.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.kind import Encounter, ReactionKind
from brownzyme._planning.reactions.volume_pair import VolumePair
from brownzyme._planning.searches import Sought, connected
from brownzyme._planning.timestep.gradients import follows_motion
from brownzyme._planning.timestep.sources import Sources

_FEWEST, _MOST = 4, 4096  # short steps in a long one
_STEP_WORK = 50  # in moves of one molecule: the cost of a step itself
_GAIN = 1.5  # by which the moves must become fewer


@dataclass(frozen=True)
class LongSteps:
    steps: int = 1
    """The short steps in a long one."""
    populations: frozenset[int] = frozenset()

    def of(self, channel: Channel) -> int:
        """Return the short steps from one test of a channel to the next."""
        return self.steps if channel.is_encounter and channel.partners[0] in self.populations else 1


def choose_long_steps(
    context: Context, kinds: list[ReactionKind], allowed: Mapping[Channel, NDArray], step: float, steps_per_sample: int
) -> LongSteps:
    """Return the long step that saves the most moves.

    `allowed` holds the longest step that each channel may take, at each row of the forecast. The run may lengthen its
    short step as far as the others allow, and no long step may stand in the way of that.
    """
    encounters = [kind for kind in kinds if isinstance(kind, Encounter)]
    tied = [Sought(0.0, index, *(kind.channels[0].partners * 2)[:2]) for index, kind in enumerate(encounters)]
    shortest = np.min([*allowed.values()], axis=0, initial=math.inf).clip(step)
    has_pulses, sets = _has_pulses(context), {}
    queried = {population for channel in context.channels for population in channel.queried}
    for part in connected(tied):
        own = [encounters[one.encounter] for one in part]
        populations = frozenset(population for one in part for population in (one.first, one.second))
        if queried.isdisjoint(populations) and all(_may_wait(context, kind, has_pulses) for kind in own):
            longest = np.min([allowed[channel] for kind in own for channel in kind.channels], axis=0)
            sets[populations] = float(np.min(longest / shortest))
    counts = context.forecast.means * (context.system.diffusions > 0)
    every = counts[list({population for one in tied for population in (one.first, one.second)})].sum() + _STEP_WORK
    best, least, steps = LongSteps(), every / _GAIN, _FEWEST
    while steps <= _MOST and steps_per_sample % steps == 0:
        slow = frozenset[int]().union(*(populations for populations, most in sets.items() if most >= steps))
        # A longer step must gain enough to repay the short steps that it adds to the start of a run.
        if (work := every - counts[list(slow)].sum() * (1 - 1 / steps)) < least:
            best, least = LongSteps(steps, slow), 0.9 * work
        steps *= 2
    return best


def _has_pulses(context: Context) -> bool:
    sources = Sources(context)
    return any(sources.burst_step(channel) or sources.copies_supplied(channel) for channel in context.channels)


def _may_wait(context: Context, kind: ReactionKind, has_pulses: bool) -> bool:
    """Return whether a pair needs its molecules only when it is tested, and is never made to shorten its step."""
    if type(kind) is not VolumePair or kind.is_colocated or context.system.can_leave[list(kind.populations)].any():
        return False
    return not any(one.estimates or (has_pulses and follows_motion(context, one)) for one in kind.channels)
