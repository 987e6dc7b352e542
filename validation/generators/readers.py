"""The ways in which a composed model reads its messenger Y, each with the exact mean count of its product H.

A pair with the macroscopic constant k has the Smoluchowski radius a = k / (4 π D). It reacts at the rate k c, where c
is the concentration that there would be without that reader: k already includes the reader's own depletion zone. So
a molecule is captured from the distance r with the probability a / r. The constants are drawn so that each effect
that an answer leaves out is below `NEGLECTED`. A new reader is a function and a row of READERS.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from brownzyme._model.geometry.shapes import Floats
from validation.generators.families import Dice
from validation.generators.layouts import Table
from validation.generators.placements import Placement, centre_of
from validation.generators.sources import Source
from validation.references.greens import SPREADS, quadrature
from validation.references.messengers import Messenger, filled, integral

NEGLECTED = 0.002
_NODES = 120  # for the integral over the ages of the molecules


@dataclass(frozen=True)
class Scene:
    """All of a composed model but the chemistry of its reader."""

    messenger: Messenger
    source: Source
    origin: Placement
    place: Placement
    """The place of the reader."""
    times: Floats
    """A fine grid that ends with the run."""
    shortest_wait: float
    """The shortest time (s) from a sudden change of the source to a sample."""

    @property
    def is_flat(self) -> bool:
        return len(self.messenger.box.sides) == 2

    def concentration(self) -> Floats:
        return self.messenger.concentration(self.place.distribution, self.times, _NODES, self.place.spreading)


@dataclass(frozen=True)
class Reader:
    reactions: list[Table]
    products: Floats
    """The mean count of H at the scene's times."""
    molecules: dict[str, int] = field(default_factory=dict)
    """The species that read Y, with their counts. They take the place and the mobility of the reader."""
    consumes: bool = False
    """Whether it uses up Y."""
    proposals: float = 0.0
    """How often in a run a nonlinear law may have to be evaluated."""
    peak_rate: float = 0.0
    """The highest rate (1/s) at which one sensor reacts, if it is a catalyst."""
    cofactors: dict[str, int] = field(default_factory=dict)
    """Species that are spread over the whole box and diffuse as Y does, with their counts."""


def _copies(dice: Dice, scene: Scene) -> int:
    return 1 if scene.place.is_point else dice.randrange(20, 100)


def _pair_constant(dice: Dice, scene: Scene) -> float:
    """Return k (µm³/s) for a radius far below every other length of the model.

    Those are the box, the distance that Y diffuses in its life or before a sample, and the distance from the source.
    In two dimensions, k (µm²/s) is far below 4 π D.
    """
    messenger = scene.messenger
    if scene.is_flat:
        return 4 * math.pi * messenger.diffusion * dice.between(0.001, 0.01)
    travelled = math.sqrt(messenger.diffusion * min(1 / messenger.decay, scene.shortest_wait))
    radius = NEGLECTED * min(min(messenger.box.sides) / 2, travelled)
    if scene.origin.is_point and scene.place.is_point:
        radius = min(radius, math.dist(centre_of(scene.origin), centre_of(scene.place)) / 10)
    solid_angle = 2 * math.pi if "on" in scene.place.keys else 4 * math.pi
    return solid_angle * messenger.diffusion * radius * dice.between(0.5, 1)


def _peak_concentration(scene: Scene, mean: Floats) -> float:
    """Return the highest concentration at the reader, which a random source can raise far above its mean."""
    release, source = scene.messenger.release, scene.source
    if source.burst:
        one_burst = scene.messenger.box.density(scene.messenger.origin, scene.place.distribution)
        return float(mean.max() + source.burst * one_burst[SPREADS > 1e-8].max())
    return float(mean.max() / release.lasting)


def linear_sensor(dice: Dice, scene: Scene) -> Reader:
    """Return a sensor that uses up nothing, so that dH/dt = k S c exactly."""
    sensors = _copies(dice, scene)
    constant = _pair_constant(dice, scene)
    concentration = scene.concentration()
    products = constant * sensors * integral(concentration, scene.times)
    reactions = [{"equation": "Y + S -> Y + S + H", "k": constant}]
    return Reader(reactions, products, {"S": sensors}, peak_rate=constant * _peak_concentration(scene, concentration))


def regenerated_sensor(dice: Dice, scene: Scene) -> Reader | None:
    """Return a sensor that is used up, and comes back so soon that dSp/dt = k S(0) c - q Sp, and dH/dt = q Sp."""
    if scene.is_flat:
        return None
    sensors = _copies(dice, scene)
    constant = _pair_constant(dice, scene)
    concentration = scene.concentration()
    recovery = constant * _peak_concentration(scene, concentration) / NEGLECTED
    inflow = constant * sensors * concentration
    products = integral(inflow, scene.times) - filled(inflow, recovery, scene.times)
    reactions = [{"equation": "Y + S -> Y + Sp", "k": constant}, {"equation": "Sp -> S + H", "k": recovery}]
    return Reader(reactions, products, {"S": sensors, "Sp": 0})


def channelling(dice: Dice, scene: Scene) -> Reader | None:
    """Return an enzyme S that uses up Y: dH/dt = k S (c - m / V).

    Here m is the number of molecules that are missing because they were captured: dm/dt = dH/dt - λ m. They are taken
    to be missing evenly from the volume V, so k is lowered until the enzymes hardly shield each other.
    """
    if scene.is_flat:
        return None
    messenger, place, box = scene.messenger, scene.place.distribution, scene.messenger.box
    enzymes, constant = _copies(dice, scene), _pair_constant(dice, scene)
    if enzymes > 1:
        shielding = enzymes * np.trapezoid(box.density(place, place) - 1 / box.volume, SPREADS) / messenger.diffusion
        constant /= max(constant * shielding / NEGLECTED, constant * enzymes / box.volume / messenger.decay, 1)
    uptake = constant * enzymes / box.volume
    inflow = constant * enzymes * scene.concentration()
    loss = messenger.decay + uptake
    products = (messenger.decay * integral(inflow, scene.times) + uptake * filled(inflow, loss, scene.times)) / loss
    return Reader([{"equation": "S + Y -> S + H", "k": constant}], products, {"S": enzymes}, consumes=True)


def degrading_sensor(dice: Dice, scene: Scene) -> Reader | None:
    """Return a sensor that also uses up Y. Both reactions see one concentration, and share the encounters."""
    reader, share = channelling(dice, scene), dice.uniform(0.2, 0.9)
    if reader is None:
        return None
    constant = reader.reactions[0]["k"]
    if scene.origin.is_point and scene.place.is_point:
        share /= 2  # The summed radius must stay far below the distance from the source.
    reactions = [{"equation": "S + Y -> S", "k": constant}, {"equation": "S + Y -> S + Y + H", "k": share * constant}]
    return replace(reader, reactions=reactions, products=share * reader.products)


def with_a_cofactor(dice: Dice, scene: Scene) -> Reader | None:
    """Return an enzyme or a sensor that also needs a uniform cofactor B, which gives it its usual constant."""
    reader = dice.choice([channelling, linear_sensor])(dice, scene)
    if reader is None:
        return None
    count, (reaction,) = dice.randrange(300, 1000), reader.reactions
    level = count / scene.messenger.box.volume
    factor = dice.choice([f"B / {level!r}", f"2 * B / ({level!r} + B)"])
    reactions = [{"equation": reaction["equation"], "rate": f"{reaction['k']} * S * Y * {factor}"}]
    return replace(reader, reactions=reactions, cofactors={"B": count}, peak_rate=0.0)


def active_region(dice: Dice, scene: Scene) -> Reader | None:
    """Return a region of volume V in which Y makes H, so that dH/dt = k V c exactly."""
    if not scene.place.regions or scene.place.diffusion:
        return None
    exposure = scene.place.extent * integral(scene.concentration(), scene.times)
    constant = min(dice.between(300, 3000) / max(exposure[-1], 1e-300), 100 * scene.messenger.decay)
    return Reader([{"equation": "Y -> Y + H", "k": constant} | scene.place.keys], constant * exposure)


def hill_sensor(dice: Dice, scene: Scene) -> Reader | None:
    """Return immobile sensors, each of which has fired with the probability 1 - exp(-k ∫ c^n / (K^n + c^n) dt)."""
    messenger, place, times = scene.messenger, scene.place, scene.times
    if scene.source.is_random or place.diffusion or not (place.regions or place.is_point):
        return None
    typical = messenger.fixed_concentration(place.distribution, times)
    level = float(np.trapezoid(typical**2, times) / np.trapezoid(typical, times)) * dice.between(0.5, 1.5)
    power, sensors = dice.choice([2, 4]), dice.randrange(100, 300)
    if level * messenger.box.volume < 1000:
        return None

    def exposures(order: int) -> tuple[Floats, Floats]:
        weights, points = zip(*quadrature(place.distribution[0][1], order), strict=True)
        ratios = np.array([messenger.fixed_concentration(point, times) / level for point in points]) ** power
        return np.array(weights), integral(ratios / (1 + ratios), times)

    coarse, fine = exposures(6), exposures(9)
    constant = dice.between(0.2, 1) / float(fine[0] @ fine[1][:, -1])
    rough, products = (sensors * weights @ -np.expm1(-constant * exposure) for weights, exposure in (coarse, fine))
    if abs(rough[-1] / products[-1] - 1) > NEGLECTED:
        return None
    law = f"{constant!r} * S * Y^{power} / ({level!r}^{power} + Y^{power})"
    return Reader(
        [{"equation": "S -> H", "rate": law}], products, {"S": sensors}, proposals=constant * sensors * times[-1]
    )


READERS: dict[str, Callable[[Dice, Scene], Reader | None]] = {
    "channelling": channelling,
    "linear sensor": linear_sensor,
    "regenerated sensor": regenerated_sensor,
    "Hill sensor": hill_sensor,
    "active region": active_region,
    "degrading sensor": degrading_sensor,
    "cofactor": with_a_cofactor,
}
"""Each returns None for a scene in which its answer does not hold."""
