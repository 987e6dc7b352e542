"""Random models with a surface, or in a sheet, with constants from natural ranges.

A new family is a function and a row of FAMILIES, and a new place one of STAGES.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import brownzyme as bz
from validation.generators.families import Dice
from validation.generators.layouts import Table


@dataclass(frozen=True)
class Scheme:
    """Species with a capital live on the surface, and the others in the volume."""

    levels: dict[str, float]
    """Densities and concentrations at the start. A stage may confine the first species and the first reaction."""
    reactions: list[Table]
    rate: float
    """The rate in 1/s at which the well-mixed scheme changes markedly. It depends on the volume over the area."""
    crosses: bool = False


def _density(dice: Dice) -> float:
    return dice.between(1, 3000)


def _pair_constant(dice: Dice) -> float:
    return dice.between(1e-4, 1)


def _speed(dice: Dice) -> float:
    return dice.between(0.01, 300)


def adsorption(dice: Dice, depth: float, then: str) -> Scheme:
    kappa = _speed(dice)
    off = dice.near(kappa / depth)
    reactions = {
        "stays": [{"equation": "a -> M", "k": kappa}],
        "leaves": [{"equation": "a <-> M", "k": [kappa, off]}],
        "cycles": [
            {"equation": "a -> M", "k": kappa},
            {"equation": "M -> N", "k": off},
            {"equation": "N -> a", "k": dice.near(off)},
        ],
        "saturates": [
            {"equation": "a -> M", "rate": f"{kappa} * a / (1 + M / {_density(dice)})"},
            {"equation": "M -> a", "k": off},
        ],
    }[then]
    return Scheme(
        {"a": dice.concentration(), "M": 0} | ({"N": 0} if then == "cycles" else {}), reactions, kappa / depth
    )


def receptor(dice: Dice, depth: float, then: str) -> Scheme:
    ligand = dice.concentration()
    density = _density(dice)
    k = dice.pair_constant()
    rate, levels = k * (ligand + density / depth), {"R": density, "a": ligand, "C": 0.0}
    binding = {"equation": "a + R <-> C", "k": [k, dice.near(rate)]}
    reactions = {
        "binds": [binding],
        "destroys": [{"equation": "a + R -> R", "k": k}],
        "converts": [
            binding,
            {"equation": "C -> R + b", "k": dice.near(rate)},
            {"equation": "b -> a", "k": dice.near(rate)},
        ],
        "releases": [
            {"equation": "a + R -> C", "k": k},
            {"equation": "C -> D + a", "k": dice.near(rate)},
            {"equation": "D -> R", "k": dice.near(rate)},
        ],
        "competes": [binding, {"equation": "a + Q <-> D", "k": [dice.near(k), dice.near(rate)]}],
    }[then]
    levels |= {"converts": {"b": 0}, "releases": {"D": 0}, "competes": {"Q": dice.near(density), "D": 0}}.get(then, {})
    return Scheme(levels, reactions, k * density / depth if then == "destroys" else rate)


def recruitment(dice: Dice, depth: float) -> Scheme:
    kappa, half = _speed(dice), _density(dice)
    law = f"({kappa / 5:.3g} + {kappa} * M^2 / ({half}^2 + M^2)) * a"
    reactions = [{"equation": "a -> M", "rate": law}, {"equation": "M -> a", "k": dice.near(kappa / depth)}]
    return Scheme({"M": dice.near(half) / 3, "a": dice.near(half / depth)}, reactions, kappa / depth)


def pump(dice: Dice, depth: float, saturable: bool) -> Scheme:
    ligand = dice.concentration()
    density = _density(dice)
    k = dice.pair_constant()
    half = dice.near(ligand)
    law = {"rate": f"{k * half:.3g} * T * a / ({half} + a)"} if saturable else {"k": [k, dice.near(k)]}
    equation = "a + T -> a + T" if saturable else "a + T <-> a + T"
    return Scheme({"T": density, "a": ligand}, [{"equation": equation} | law], k * density / depth, crosses=True)


def sensor(dice: Dice, depth: float) -> Scheme:
    """Return a protein on the surface that is switched by a Hill law of a ligand which comes and goes in the volume."""
    ligand, rate = dice.concentration(), dice.turnover() / 10
    law = f"{rate} * R * a^{(n := dice.choice([1, 2, 4]))} / ({dice.near(ligand)}^{n} + a^{n})"
    reactions = [{"equation": "R -> C", "rate": law}, {"equation": "C -> R", "k": dice.near(rate)}]
    reactions.append({"equation": "a <->", "k": [(decay := dice.near(rate)), dice.near(decay * ligand)]})
    return Scheme({"R": _density(dice), "a": ligand, "C": 0}, reactions, rate)


def flat_pair(dice: Dice, _: float, then: str) -> Scheme:
    a, b, k = _density(dice), _density(dice), _pair_constant(dice)
    rate = k * (b if then in ("catalyst", "cycle") else a if then == "dimer" else a + b)
    reactions = {
        "used up": [{"equation": "A + B -> C", "k": k}],
        "reversible": [{"equation": "A + B <-> C", "k": [k, dice.near(rate)]}],
        "dimer": [{"equation": "2 A <-> C", "k": [k, dice.near(rate)]}],
        "catalyst": [{"equation": "A + B -> C + B", "k": k}],
        "cycle": [{"equation": "A + B -> C + B", "k": k}, {"equation": "C -> A", "k": dice.near(rate)}],
    }[then]
    return Scheme({"A": a, "C": 0} | ({} if then == "dimer" else {"B": b}), reactions, rate)


def flat_law(dice: Dice, _: float, hill: bool) -> Scheme:
    substrate = _density(dice)
    enzyme = _density(dice) / 10
    turnover = dice.turnover() / 10
    half, n = dice.near(substrate), dice.choice([2, 4])
    rate = turnover * enzyme / (substrate + half)
    law = (
        f"{rate:.3g} * S * E^{n} / ({dice.near(enzyme)}^{n} + E^{n})" if hill else f"{turnover} * E * S / ({half} + S)"
    )
    reactions = [
        {"equation": "S -> P" if hill else "E + S -> E + P", "rate": law},
        {"equation": "P -> S", "k": dice.near(rate) / 3},
    ]
    return Scheme({"S": substrate, "E": enzyme, "P": 0}, reactions, rate)


Family = Callable[[Dice, float], Scheme]
FLAT_FAMILIES: dict[str, Family] = {
    **{
        f"pair, {then}": partial(flat_pair, then=then)
        for then in ("used up", "reversible", "dimer", "catalyst", "cycle")
    },
    "Michaelis-Menten": partial(flat_law, hill=False),
    "Hill": partial(flat_law, hill=True),
}
FAMILIES: dict[str, Family] = {
    **{f"adsorption, {then}": partial(adsorption, then=then) for then in ("stays", "leaves", "cycles", "saturates")},
    **{
        f"receptor, {then}": partial(receptor, then=then)
        for then in ("binds", "destroys", "converts", "releases", "competes")
    },
    "recruitment": recruitment,
    "pump": partial(pump, saturable=True),
    "channel": partial(pump, saturable=False),
    "sensor": sensor,
    **FLAT_FAMILIES,
}


@dataclass(frozen=True)
class Stage:
    space: Table
    regions: Table
    size: float
    on: str | None = None
    side: str | None = None
    """The side of a membrane from which the volume species come."""
    patch: Table = field(default_factory=dict)
    """A place that has the symmetry of `shells`."""


def _ball(dice: Dice, side: str | None) -> Stage:
    size = dice.between(0.3, 10)
    radius = size * dice.uniform(0.3, 0.8) if side else size
    regions: Table = {"cap": {"box": [[radius * dice.uniform(0.1, 0.8), -2 * size, -2 * size], [2 * size] * 3]}}
    regions |= {"core": {"sphere": {"radius": radius}, "membrane": {}}} if side else {}
    return Stage({"shape": "sphere", "radius": size}, regions, radius, "core" if side else "wall", side, {"in": "cap"})


def _slab(dice: Dice, sheet: bool) -> Stage:
    size = dice.between(0.5, 20)
    sides = [size * dice.between(0.3, 2), size, size * dice.between(0.5, 2)][: 3 - sheet]
    walls = dict(
        zip("xyz", ["reflecting", "reflecting", dice.choice(["periodic", "reflecting"])][: 3 - sheet], strict=False)
    )
    strip = {"box": [[0] * len(sides), [sides[0], size * dice.uniform(0.1, 0.6), *sides[2:]]]}
    return Stage(
        {"size": sides, "walls": walls}, {"strip": strip}, size / 2, None if sheet else "x-", None, {"in": "strip"}
    )


def _disc(dice: Dice) -> Stage:
    size = dice.between(0.5, 20)
    return Stage(
        {"shape": "disc", "radius": size},
        {"raft": {"disc": {"radius": size * dice.uniform(0.2, 0.7)}}},
        size,
        patch={"in": "raft"},
    )


STAGES: dict[str, Callable[[Dice], Stage]] = {
    "the wall of a sphere": partial(_ball, side=None),
    "inside a membrane": partial(_ball, side="inside"),
    "outside a membrane": partial(_ball, side="outside"),
    "a face": partial(_slab, sheet=False),
    "a rectangle": partial(_slab, sheet=True),
    "a disc": _disc,
}
PATTERNS = ("even", "even", "from a patch", "in a patch")


def assemble(dice: Dice, family: Family, stage: Stage, pattern: str) -> Table | None:
    """Return the model's sections, or None if the scheme does not suit the stage."""
    outside = stage.side == "outside"
    home = {"outside" if outside else "in": "core"} if stage.side else {}
    bound = {"on": stage.on} if stage.on else {}
    probe = {"A": {"diffusion": 1, "density": 1} | bound, "a": {"diffusion": 1, "concentration": 1} | home}
    area, volume = (
        one.amount for one in bz.Model(space=stage.space, regions=stage.regions, species=probe)._system.species
    )
    scheme, species = family(dice, volume / area), {}
    if scheme.crosses and not stage.side:
        return None
    for name, level in scheme.levels.items():
        diffusion = (
            dice.between(1, 300) if name.islower() else dice.between(0.01, 1) * (name in "AS" or dice.random() > 0.15)
        )
        species[name] = {"diffusion": diffusion, "count": round(level * (volume if name.islower() else area))}
        species[name] |= home if name.islower() else bound
    if not all(species[name]["count"] for name, level in scheme.levels.items() if level):
        return None
    lead, regions = next(iter(species)), dict(stage.regions)
    if pattern == "from a patch" and not (lead.islower() and stage.side == "inside"):
        species[lead] = species[lead] | stage.patch
    if "raft" in regions and dice.randrange(2):
        speeds = {name: dice.between(0.1, 10) * one["diffusion"] / stage.size for name, one in species.items()}
        regions["raft"] = regions["raft"] | {
            "membrane": {n: {"in": dice.near(x), "out": dice.near(x)} for n, x in speeds.items() if x}
        }
    sides = (
        {"from": stage.side} | ({"to": "inside" if outside else "outside"} if scheme.crosses else {})
        if stage.side
        else {}
    )
    reactions = [one | (sides if one["equation"] != one["equation"].lower() else home) for one in scheme.reactions]
    reactions[0] |= stage.patch if pattern == "in a patch" else {}
    scales = [1 / scheme.rate]
    if pattern != "even" and species[lead]["diffusion"]:
        scales.append(stage.size**2 / (4 * species[lead]["diffusion"]))
    time = dice.choice(scales) * dice.between(0.2, 5)
    return {"space": stage.space, "regions": regions, "species": species, "reactions": reactions, "run": {"time": time}}
