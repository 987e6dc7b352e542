"""What planning asks of every kind of reaction. Lengths are in µm and times in seconds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

from brownzyme._errors import ModelError, Problems, StepTooLong
from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel, label
from brownzyme._planning.reactions.corrections import Correction
from brownzyme._planning.tables.rows import Row

ROUNDING = 1e-6
"""A search distance is this much larger than the tested one, so that rounding loses no molecule at the very edge."""


class Misfit(NamedTuple):
    """A radius or a layer that is too large for its space."""

    channel: Channel
    message: str
    shorter_step_helps: bool


@dataclass(frozen=True, kw_only=True)
class ReactionKind:
    """One or more reaction channels that are simulated together. The defaults are for a reaction without a radius."""

    channels: tuple[Channel, ...]

    def corrected(self, context: Context, step: float) -> dict[Channel, tuple[Channel, Correction]]:
        """Return for each channel the one that the engine must run to get the stated rate, and the corrections."""
        return {}

    def with_solved(self, channels: tuple[Channel, ...]) -> Self:
        """Return this object for the corrected channels."""
        return replace(self, channels=channels)

    def layer_resistance(self, step: float) -> float:
        """Return the resistance in s/µm by which the probability of an event is not proportional to the constant."""
        return 0.0

    def misfit(self, step: float | None, step_is_given: bool) -> Misfit | None:
        """Return why it does not fit its space at that step, or at any step if that is None."""
        return None

    def shortest_useful_step(self, keeps_detailed_balance: bool) -> float:
        """Return the step below which its errors no longer fall with the step."""
        return 0.0

    def channel_row(self, context: Context, channel: Channel, step: float, is_adaptive: bool) -> Row:
        """Return the fields of a channel's table row that say how often it happens."""
        raise NotImplementedError

    def supply(self, context: Context, channel: Channel, constant: float) -> float:
        """Return the events per second at that rate constant, for one molecule of each partner."""
        raise NotImplementedError

    def method(self, context: Context, channel: Channel) -> str:
        """Return the words with which `explain` says where its events happen."""
        raise NotImplementedError

    def method_details(self, keeps_detailed_balance: bool) -> str:
        """Return what `explain` adds at the end of that."""
        return ""

    def smoluchowski_radius(self, constant: float) -> float:
        """Return the radius of the absorbing sphere with that rate constant, or 0 if no sphere stands for it."""
        return 0.0

    def radii(self, channel: Channel, step: float, keeps_detailed_balance: bool) -> dict[str, float] | None:
        """Return its lengths, under the keys of `explain`."""
        return None

    def further_corrections(self, step: float) -> dict[str, float]:
        """Return the relative sizes of the corrections that only this kind has, under the keys of `explain`."""
        return {}

    def segregation_error(self, keeps_detailed_balance: bool) -> float:
        """Return the relative error of its rate because the reactants come to lie in separate patches."""
        return 0.0

    def wall_error(self, distance: float) -> float:
        """Return the relative error of its rate at that distance from an absorbing wall."""
        return 0.0


@dataclass(frozen=True)
class EncounterRow:
    """What an encounter puts into the tables of `_tables/encounters.py`."""

    common: Row
    details: Row
    """Its row in the table of its own kind."""
    unbinding_measure: float
    """The volume, area or depth within which the reverse reaction proposes places for its products."""
    by_age: Sequence[float] = ()
    """A surface pair's sums of returns, at each age."""


@dataclass(frozen=True, kw_only=True)
class Encounter(ReactionKind):
    """Reaction channels that are tested once in each step, because a molecule must come close to something."""

    KIND: ClassVar[int]
    """Its number in the engine's tables."""

    diffusion: float
    """In µm²/s: the diffusion coefficient of the separation."""
    width: float
    """The width of the narrowest place into which its radius or its layer must fit."""

    @property
    def largest_constant(self) -> float:
        return sum(channel.bound for channel in self.channels)

    @property
    def usual_constant(self) -> float:
        """Return the summed rate constant at the concentrations at which most events are expected."""
        return sum(channel.usual for channel in self.channels)

    def rms_step(self, step: float) -> float:
        """Return s = sqrt(2 D dt), the rms change of the separation in one step, along one axis."""
        return math.sqrt(2 * self.diffusion * step)

    def tested_distance(self, step: float) -> float:
        """Return the radius, or the depth, within which a molecule may react at the largest rate constant."""
        raise NotImplementedError

    def reversal_excess(self, step: float) -> float:
        """Return by what share the reverse reaction has more events than its constant states.

        Detailed balance puts the products within the volume v in which they bind, v / (k dt) times as often as stated.
        The surplus binds again before it has parted, which changes no count.
        """
        raise NotImplementedError

    def row(self, context: Context, step: float, keeps_detailed_balance: bool) -> EncounterRow:
        raise NotImplementedError

    def channel_row(self, context: Context, channel: Channel, step: float, is_adaptive: bool) -> Row:
        return {"rate_constant": channel.constant}

    def supply(self, context: Context, channel: Channel, constant: float) -> float:
        return float(constant * (channel.volume / context.system.measures[list(channel.partners)].prod()))

    def radii(self, channel: Channel, step: float, keeps_detailed_balance: bool) -> dict[str, float]:
        return {
            "smoluchowski": self.smoluchowski_radius(channel.bound),
            "tested": self.tested_distance(step),
            "step_length": self.rms_step(step),
        }


def check_fit(kinds: Iterable[ReactionKind], step: float | None, step_is_given: bool = True) -> None:
    """Refuse every radius and layer that is too large for its space at that step, or at any step if that is None."""
    misfits = [misfit for kind in kinds if (misfit := kind.misfit(step, step_is_given))]
    problems = Problems()
    for misfit in misfits:
        problems.add(label(misfit.channel.reaction), misfit.message)
    problems.check(StepTooLong if any(misfit.shorter_step_helps for misfit in misfits) else ModelError)
