"""The ways in which a composed model releases its messenger Y. A new one is a function and a row of TIMINGS."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from validation.generators.families import Dice
from validation.generators.layouts import Table
from validation.generators.placements import Placement
from validation.references.messengers import Release


@dataclass(frozen=True)
class Source:
    release: Release
    molecules: dict[str, int] = field(default_factory=dict)
    """The species that release Y, with their counts. They take the place and the mobility of the source."""
    reactions: list[Table] = field(default_factory=list)
    actions: list[Table] = field(default_factory=list)
    parameters: Table = field(default_factory=dict)
    burst: int = 0
    """The molecules in each random burst, if there are any."""
    is_random: bool = False
    """Whether the concentration of Y differs between replicates by more than the noise of its single molecules."""


Timing = Callable[[Dice, Placement, float, int], Source]
"""Takes the source's placement, the length of the run (s), and about how many molecules to release in all."""


def _copies(dice: Dice, place: Placement) -> int:
    return 1 if place.is_point else dice.randrange(20, 60)


def _in_periods(
    dice: Dice, place: Placement, periods: list[tuple[float, float]], total: int, factor: str = ""
) -> Source:
    """Return a source of constant rate that `factor` turns on and off: an enzyme E, or a reaction of order zero."""
    release = Release(tuple(periods), total / sum(end - start for start, end in periods))

    def constant(value: float) -> float | str:
        return f"{value!r} * {factor}" if factor else value

    if not place.diffusion and dice.randrange(2):
        return Source(
            release, reactions=[{"equation": "-> Y", "k": constant(release.rate / place.extent)} | place.keys]
        )
    enzymes = _copies(dice, place)
    reactions = [{"equation": "E -> E + Y", "k": constant(release.rate / enzymes)}]
    return Source(release, {"E": enzymes}, reactions, is_random=bool(place.diffusion) or not place.is_point)


def steady(dice: Dice, place: Placement, time: float, total: int) -> Source:
    return _in_periods(dice, place, [(0.0, time)], total)


def late_pulse(dice: Dice, place: Placement, time: float, total: int) -> Source:
    start = dice.between(0.15 * time, 0.8 * time)
    end = start + dice.between(1e-4 * time, 0.03 * time)
    return _in_periods(dice, place, [(start, end)], total, f"if(time > {start!r} and time < {end!r}, 1, 0)")


def switched(dice: Dice, place: Placement, time: float, total: int) -> Source:
    """Return a source that timed actions turn on and off, three times."""
    starts = [time * (third + dice.uniform(0.05, 0.5)) / 3 for third in range(3)]
    periods = [(start, start + dice.between(1e-3 * time, 0.1 * time)) for start in starts]
    source = _in_periods(dice, place, periods, total, "gain")
    actions = [{"time": moment, "set": {"gain": 1 - i}} for period in periods for i, moment in enumerate(period)]
    return replace(source, actions=actions, parameters={"gain": 0})


def timed_action(dice: Dice, place: Placement, time: float, total: int) -> Source:
    """Return a release by an action, unless its place moves or would put molecules of a volume on a surface."""
    if place.diffusion or "on" in place.keys:
        return switched(dice, place, time, total)
    moment = dice.between(0.02 * time, 0.8 * time)
    return Source(Release(doses=((moment, total),)), actions=[{"time": moment, "add": {"Y": total}} | place.keys])


def random_burst(dice: Dice, place: Placement, time: float, total: int) -> Source:
    """Return vesicles V that each release n molecules at a random time, at the mean rate n V(0) k exp(-k t)."""
    vesicles, constant = _copies(dice, place), dice.between(2, 6) / time
    size = min(max(total // vesicles, 2), 1000)
    release = Release(((0.0, time),), size * vesicles * constant, 0.0, constant)
    return Source(release, {"V": vesicles}, [{"equation": f"V -> {size} Y", "k": constant}], burst=size, is_random=True)


def gated(dice: Dice, place: Placement, time: float, total: int) -> Source:
    """Return channels that start open, and close and open at random. The open share tends to k_open / (k_open +
    k_close)."""
    channels = _copies(dice, place)
    closing = dice.between(5, 30) / time
    opening = dice.between(5, 30) / time
    lasting = opening / (opening + closing)
    release = Release(((0.0, time),), total / time / lasting, lasting, opening + closing)
    reactions = [
        {"equation": "Open <-> Closed", "k": [closing, opening]},
        {"equation": "Open -> Open + Y", "k": release.rate / channels},
    ]
    return Source(release, {"Open": channels, "Closed": 0}, reactions, is_random=True)


TIMINGS: dict[str, Timing] = {
    "steady": steady,
    "late pulse": late_pulse,
    "timed action": timed_action,
    "random burst": random_burst,
    "switched by actions": switched,
    "randomly gated": gated,
}
