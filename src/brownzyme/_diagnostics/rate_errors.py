"""The record of one error of a rate, the words for each cause, and how such errors become findings."""

import math
from dataclasses import dataclass

from brownzyme._diagnostics.downstream import moved_by
from brownzyme._findings import Finding
from brownzyme._planning.laws.channels import Channel, label
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.timestep.schedule import TOLERANCE

NOTICEABLE, NOTICEABLE_SPREAD = TOLERANCE, 0.07
"""The errors of a rate and of a spread that the default step is meant to stay within."""
TOLERATED = 0.02
"""An error that no step removes is warned of only once a channel's errors add up to this, or move a count by more."""
_MOST_WARNINGS = 10
_RANKS = {"point_release": 0.1, "spread": NOTICEABLE}
"""The sizes by which findings are sorted if they state no error of a mean."""
ADVICE = {
    "fit": "its law is too steep or uneven to be read from neighbours",
    "step": "use a shorter step",
    "crowding": "molecules react or are replaced before their surroundings settle, so Smoluchowski's radius fails",
    "slow_diffusion": "diffusion is too slow to mix what it reads or makes",
    "boundary": "its radius is not small beside the walls, or it needs the matched boundary",
    "stirring": "what it reads may not stay mixed; use --engine stepped",
    "resolution": "use more molecules, or write the law as elementary steps",
}
AUDITED = "audited resolution"
"""The cause of an error that the audit has measured, which it also knows by place and time."""
_SHARES_LOST = ("step", "slow_diffusion", "resolution")
_LEAST_LEFT = 0.1  # of a rate. No estimate means anything beyond a tenfold error


@dataclass(frozen=True)
class RateError:
    """One error of one channel's rate, whether or not it is large enough to report."""

    cause: str
    size: float
    factor: float
    """The right rate may be larger or smaller by this factor."""
    text: str
    """What is wrong and by how much, without the reaction's name or the remedy."""
    remedy: str
    direction: int = 0
    """+1 if the rate is too high, -1 if it is too low, and 0 if that is not known."""
    spread: float = 0.0
    """The relative error of the standard deviation of the events, if that is what is wrong and not their mean."""

    @classmethod
    def of(cls, cause: str, size: float, remedy: str = "", detail: str = "", direction: int = 0) -> "RateError":
        """Return an error in the usual words. `remedy` replaces the one in `ADVICE`, and `detail` goes before it."""
        factor = 1 / max(1 - size, _LEAST_LEFT) if cause in _SHARES_LOST else 1 + size
        text = f"its rate may be off by {size:.1%} ({cause.replace('_', ' ')})" + (f"; {detail}" if detail else "")
        return cls(cause, size, factor, text, remedy or ADVICE[cause], direction)

    @classmethod
    def of_spread(cls, noise: float) -> "RateError":
        """Return the error of a Fano factor that is 1 + `noise` times what it should be."""
        text = f"the spread of its events may be off by {spread_error(noise):.0%} (step)"
        return cls("step", NOTICEABLE, 1.0, text, ADVICE["step"], spread=spread_error(noise))

    def finding(self, mechanism: Mechanism, channel: Channel, measured: bool = False) -> Finding:
        cause = "spread" if self.spread else "resolution" if self.cause == AUDITED else self.cause
        text = f"{'as measured, ' * measured}{self.text}; {self.remedy}"
        return about(mechanism, channel, cause, text, self.spread or self.size, self.remedy, self.direction, measured)


def about(
    mechanism: Mechanism,
    channel: Channel,
    cause: str,
    text: str,
    size: float = 0.0,
    remedy: str = "",
    direction: int = 0,
    measured: bool = False,
) -> Finding:
    """Return a finding about a reaction, with the counts that it moves. Its message is its name and then `text`."""
    return Finding(
        cause,
        f"{name_of(mechanism, channel)}: {text}",
        reaction=channel.reaction.name,
        size=float(size),
        species=moved_by(mechanism.system, channel.reaction),
        remedy=remedy,
        direction=direction,
        measured=measured,
        context=where(mechanism, channel).strip(),
    )


def worth_telling(errors: list[RateError]) -> bool:
    return any(one.cause == "step" for one in errors) or math.fsum(one.size for one in errors) > TOLERATED


def where(mechanism: Mechanism, channel: Channel) -> str:
    on = channel.reaction.place.on
    return mechanism.system.space.where(channel.compartment) if on is None else f" on {on}"


def name_of(mechanism: Mechanism, channel: Channel) -> str:
    return label(channel.reaction) + where(mechanism, channel)


def spread_error(noise: float) -> float:
    """Return the relative error of a standard deviation, whose Fano factor is 1 + `noise` times what it should be."""
    return math.sqrt(1 + noise) - 1


def worst_first(findings: list[Finding]) -> list[Finding]:
    """Return the findings from the largest to the smallest. A long list ends with a count of those left out."""
    findings = sorted(findings, key=lambda one: -max(_RANKS.get(one.cause, 0.0), one.size * (one.cause != "spread")))
    if len(findings) > _MOST_WARNINGS:
        rest, remedy = findings[_MOST_WARNINGS:], "see brownzyme explain"
        size = max(one.size for one in rest)
        moved = tuple(dict.fromkeys(name for one in rest for name in one.species))
        message = f"{len(rest)} smaller errors, of up to {size:.1%}, are not listed; {remedy}"
        findings[_MOST_WARNINGS:] = [Finding("unlisted", message, size=size, species=moved, remedy=remedy)]
    return findings
