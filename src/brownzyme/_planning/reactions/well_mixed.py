"""Reactions whose law reads the counts of well-mixed populations, as in Gillespie's algorithm.

`_planning/well_mixed.py` decides which populations those are, and estimates the error of treating them so.
"""

from dataclasses import dataclass

from brownzyme._planning.context import Context
from brownzyme._planning.laws.channels import Channel
from brownzyme._planning.reactions.unimolecular import Unimolecular
from brownzyme._planning.tables.rows import Row


@dataclass(frozen=True, kw_only=True)
class WellMixed(Unimolecular):
    """One channel whose proposals are multiplied by its law. It takes any molecule of a well-mixed reactant."""

    def channel_row(self, context: Context, channel: Channel, step: float, is_adaptive: bool) -> Row:
        has_own_site = channel.partners or channel.reaction.sides or channel.reaction.place.confined
        return super().channel_row(context, channel, step, is_adaptive) | {"happens_at_reactant": not has_own_site}

    def supply(self, context: Context, channel: Channel, constant: float) -> float:
        """Return 1, since the engine multiplies this by the law itself."""
        return 1.0
