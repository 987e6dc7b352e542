"""The longest steps at which radii and layers still fit their space, and the refusal of those that do not."""

import math

from numpy.typing import NDArray

from brownzyme._errors import ModelError, Problems, StepTooLong
from brownzyme._laws.channels import label
from brownzyme._laws.forecast import Forecast
from brownzyme._model.system import System
from brownzyme._planning.flat import OVERSHOOT
from brownzyme._planning.forms import Disc, Encounter, HalfBall
from brownzyme._planning.landings import OVERLAPPING, Landing, Sink, beside, density, taking, unevenness

_SHORT_STEP_RADIUS = 1.2  # b / a, which any radius may reach: staying below it takes steps under a^2 / 17 D
_SHORTEST = 1e-6  # of the step, at which a radius is that of any shorter one
OVERLAP = 0.05  # of the ligands in half a ball, that lie in another too. The engine makes up for them to first order
_SHIELDED = 0.1  # the most that one step's length may count for in the rate at which receptors take a ligand
_LAYER = 0.125  # of the width: the longest deviation of a ligand's step, unless that is harmless
_MOST_STEPS = 300_000  # for a rim, where the error falls only as their root. What is left is reported
_HARMLESS, _AIM = 0.005, 0.0075  # of a rate: what needs no limit, and what a costly limit may leave
_DEEPEST = 0.16  # of the width. A sphere holds no more than a sixth of it for each area
_SHRINK = 0.9  # of the step, in a search for the longest whose radius fits
_OF_BALL = 0.25  # of a pair's radius, for the rms displacement of its shortest step
_FILLS = 0.98  # of half the width. No step is short enough for a Smoluchowski radius beyond this
_NO_ROOM = "raise the diffusion coefficients, enlarge the space, or use --engine ssa"


def radius_limit(encounter: Encounter, share: float) -> float:
    """The longest step at which the tested radius stays within a share of the width, or near Smoluchowski's."""
    width, radius = encounter.width, encounter.radius(encounter.cover)
    return _step_for(encounter, max(share * width, min(_SHORT_STEP_RADIUS * radius, (radius + width / 2) / 2)))


def _step_for(encounter: Encounter, most: float) -> float:
    """The search starts from the limit of long steps. A disc may stay too wide, since it grows with its pair's age."""
    step = encounter.refilled(most)
    if isinstance(encounter, Disc) and step < math.inf:
        most = max(most, _SHORT_STEP_RADIUS * encounter.tested(_SHORTEST * step))
    while step < math.inf and encounter.tested(step) > most:
        step *= _SHRINK
    return step


def limits_at_surface(
    system: System, forecast: Forecast, homes: NDArray, sink: Sink, sinks: list[Sink]
) -> tuple[float, float]:
    """A guess and a bound, from the length D / kappa over which a surface depletes its ligand."""
    diffusion, rivals = float(system.diffusions[sink.ligand]), beside(system, sink, sinks)
    kappas = [taking(other) * density(system, forecast, homes, other) for other in rivals]
    among = sum(kappa for other, kappa in zip(rivals, kappas, strict=True) if isinstance(other, HalfBall))

    def step(kappa: float, share: float) -> float:
        return (share / (OVERSHOOT * kappa)) ** 2 * diffusion / 2 if kappa > 1e-100 else math.inf

    bound = max((_LAYER * sink.width) ** 2 / (2 * diffusion), step(sum(kappas), _HARMLESS))
    even = min(bound, forecast.duration)
    while (
        unevenness(system, forecast, homes, sink, math.sqrt(2 * diffusion * even)) > _AIM
        and even > forecast.duration / _MOST_STEPS
    ):
        bound = even = even * _SHRINK
    if isinstance(sink, Landing) or not sink.usual:
        return math.inf, min(bound, step(sum(kappas), _SHIELDED) if among else math.inf)
    receptors = density(system, forecast, homes, sink) * taking(sink) / sink.usual
    radius = math.sqrt(OVERLAP / (OVERLAPPING * receptors)) if receptors > 1e-100 else math.inf
    roomy = _step_for(sink, max(radius, 2 * sink.radius(sink.cover))) * sink.cover / sink.usual
    return roomy, min(bound, step(sum(kappas), _SHIELDED))


def check_radii(encounters: list[Encounter], step: float | None, given: bool = True) -> None:
    """`given` says whether the step is the user's."""
    problems, shorter_fits = Problems(), False
    for encounter in encounters:
        channel = max(encounter.channels, key=lambda channel: channel.bound)
        half = encounter.width / 2
        if (radius := encounter.radius(encounter.cover)) >= _FILLS * half:
            remedy = _NO_ROOM
        elif step and (radius := encounter.tested(step)) > half:
            longest = radius_limit(encounter, _FILLS / 2)
            fits = encounter.tested(longest) <= half
            shorter_fits |= fits
            remedy = f"use a step under {longest:.2g} s" + ", or leave it to the default" * given if fits else _NO_ROOM
        else:
            continue
        message = f"its radius of {radius:.3g} um is beyond half the width of the space, {half:.3g} um; {remedy}"
        problems.add(label(channel.reaction), message)
    problems.check(StepTooLong if shorter_fits else ModelError)


def check_layers(landings: list[Landing], step: float) -> None:
    problems = Problems()
    for landing in (landing for landing in landings if landing.depth(step) > _DEEPEST * landing.width):
        most = _DEEPEST * landing.width
        longest = max(most / landing.bound / 2, most**2 / (2 * landing.diffusion))
        problems.add(
            label(landing.channels[0].reaction),
            f"its layer of {landing.depth(step):.3g} um is too deep for the space; "
            f"use a step under {longest:.2g} s, or leave it to the default",
        )
    problems.check(StepTooLong)


def shortest_useful(pair: Encounter, undone: bool) -> float:
    """Return the step, in seconds, below which a pair's errors no longer fall with the step.

    Once a step is short beside the radius a, the reaction spheres no longer shrink, and overlap as often at any step.
    An error g dt / 2 from the turnover g is by then far below the one that no step removes, a sqrt(g / D). A reversible
    pair in two dimensions parts and binds again at nearly every step, as soon as that is shorter than its radius.
    """
    share = 1.0 if undone and isinstance(pair, Disc) else _OF_BALL
    return (share * pair.radius(pair.usual)) ** 2 / (2 * pair.diffusion)
