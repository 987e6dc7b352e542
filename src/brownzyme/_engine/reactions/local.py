"""A channel's rate at one place, and the noting of what it did there."""

from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import Rules
from brownzyme._compiled.policy import inlined, kernel
from brownzyme._engine.reactions.control import Meter, measure
from brownzyme._engine.reactions.factors import Reader
from brownzyme._engine.reactions.pace import Pace
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.space.questions import in_place, lies_on
from brownzyme._engine.state.population import Population
from brownzyme._engine.state.random import uniform
from brownzyme._engine.vectors import Vector


class _Parts(NamedTuple):
    """The reactions, the working space in which their laws are read, the measure of their errors, and the timeline."""

    rules: Rules
    reader: Reader
    meter: Meter
    pace: Pace
    histories: NDArray
    """By pair: the rate constants that it has had. See `depletion`."""


class Chemistry(_Parts):
    """Its class holds the modules that only some models need, so that the others do not compile them."""

    engines: ClassVar[ModuleType]
    nearby: ClassVar[ModuleType]
    timing: ClassVar[ModuleType]
    surfaces: ClassVar[ModuleType]


@kernel
def local_value(
    p: Population, c: Chemistry, index: int, site: Vector, point: Vector, contacts: Contacts, scale: float
) -> float:
    """A channel's constant times its factors, read at `point`, for a reaction at `site`.

    Times `scale` it is about the chance of an event. With 0, the reading is left out of the audit.
    """
    rules, channel = c.rules, c.rules.channels[index]
    if not in_place(p.space, channel.inside, channel.outside, site):
        return 0.0
    if channel.partial and not lies_on(p.space, channel.surface, site):
        return 0.0
    for row in range(channel.needs, channel.needs_end):
        if p.molecules.stores[rules.needs[row].kind].count < rules.needs[row].count:
            return 0.0
    value, latest = channel.constant, c.reader.latest[0]
    if channel.drive >= 0 or channel.inputs < channel.inputs_end:
        value *= c.timing.drive_factor(p, rules, c.pace, index, c.reader.variables)
    latest.constant, latest.extent = value, 0.0
    return c.nearby.read(p, c, index, point, contacts, value, scale) if channel.factors < channel.factors_end else value


@kernel
def choose_channel(
    p: Population, c: Chemistry, pair: Any, site: Vector, contacts: Contacts, scale: float
) -> tuple[int, float]:
    """Return one of a pair's channels, drawn by their constants at a site, and the sum of those constants."""
    chosen, total, c.reader.latest[0].churn = -1, 0.0, 0.0
    for channel in range(pair.channels, pair.channels_end):
        value = local_value(p, c, channel, site, site, contacts, scale)
        total += value
        if value > 0 and (value == total or value > total * uniform(p.random)):
            chosen = channel
    return chosen, total


@inlined
def note(p: Population, c: Chemistry, index: int, fired: bool, waiting: float, clashing: float) -> None:
    """Tell the meter of an event whose law has just been read, or of one that a clash prevented."""
    channel = c.rules.channels[index]
    carriers = max(p.molecules.stores[channel.carrier].count, 1) if c.reader.latest[0].extent > 0 else 0
    measure(c.meter, index, channel, p.clock[0].step, fired, waiting, clashing, carriers)
