"""The record of one error of a rate, and how such errors become findings."""

import math
from dataclasses import dataclass

from brownzyme._diagnostics.causes import CAUSES, percent, sentences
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
    def of(cls, cause: str, size: float, remedy: str = "", reason: str = "", direction: int = 0) -> "RateError":
        """Return an error in the usual words of its cause, unless another `remedy` or `reason` is given."""
        factor = 1 / max(1 - size, _LEAST_LEFT) if cause in _SHARES_LOST else 1 + size
        usual = CAUSES[cause]
        amount = f"{percent(size)} too {'high' if direction > 0 else 'low'}" if direction else f"off by {percent(size)}"
        text = sentences(f"its rate may be {amount} ({usual.term})", reason or usual.reason)
        return cls(cause, size, factor, text, remedy or usual.remedy, direction)

    @classmethod
    def of_spread(cls, noise: float) -> "RateError":
        """Return the error of a Fano factor that is 1 + `noise` times what it should be."""
        text = sentences(
            f"the standard deviation of its number of events may be off by {spread_error(noise):.0%} (time step)",
            "its events come in clusters within long steps, so replicates differ too much, but their mean is right",
        )
        return cls("step", NOTICEABLE, 1.0, text, CAUSES["step"].remedy, spread=spread_error(noise))

    def finding(self, mechanism: Mechanism, channel: Channel, measured: bool = False) -> Finding:
        cause = "spread" if self.spread else "resolution" if self.cause == AUDITED else self.cause
        text = sentences("as measured in this run, " * measured + self.text, self.remedy)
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
        rest, remedy = findings[_MOST_WARNINGS:], "brownzyme explain lists the predicted ones"
        size = max(one.size for one in rest)
        moved = tuple(dict.fromkeys(name for one in rest for name in one.species))
        message = f"{len(rest)} smaller errors of rates, of up to {percent(size)}, are not listed; {remedy}"
        findings[_MOST_WARNINGS:] = [Finding("unlisted", message, size=size, species=moved, remedy=remedy)]
    return findings
