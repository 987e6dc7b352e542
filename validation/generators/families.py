"""Reaction networks with constants from natural ranges. A new family is a function and a row of FAMILIES."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

MOLAR = 6.02214076e8
"""Molecules in a cubic micrometre."""


class Dice(random.Random):
    """Draws quantities evenly in their logarithms, in micrometres, seconds and molecules."""

    def between(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self.random():.3g}")

    def size(self) -> float:
        return self.between(0.3, 30)

    def diffusion(self, mobile: bool = False) -> float:
        return self.between(0.01, 300) if mobile or self.random() > 0.1 else 0.0

    def concentration(self) -> float:
        return self.between(1e-9 * MOLAR, 1e-4 * MOLAR)

    def pair_constant(self) -> float:
        return self.between(1e4 / MOLAR, 1e8 / MOLAR)

    def turnover(self) -> float:
        return self.between(0.1, 1000)

    def near(self, value: float) -> float:
        return self.between(value / 10, value * 10)


@dataclass(frozen=True)
class Network:
    concentrations: dict[str, float]
    """The concentrations at the start. A layout places the first species, and may anchor the second."""
    reactions: list[dict[str, Any]]
    """A layout may confine the first."""
    time: float
    """The time in which the well-mixed network changes markedly."""
    carriers: dict[str, str] = field(default_factory=dict)
    """Each complex that diffuses as one of its parts does."""


def _step(equation: str, *constants: float) -> dict[str, Any]:
    return {"equation": equation, "k": list(constants) if constants[1:] else constants[0]}


def _law(equation: str, rate: str) -> dict[str, Any]:
    return {"equation": equation, "rate": rate}


def chain(dice: Dice) -> Network:
    first, second = dice.turnover(), dice.turnover()
    reactions = [_step("A -> B", first), _step("B <-> C", second, dice.near(second))]
    return Network({"A": dice.concentration(), "B": 0, "C": 0}, reactions, 1 / first)


def pair(dice: Dice) -> Network:
    a = dice.concentration()
    b = dice.concentration()
    k = dice.pair_constant()
    return Network({"A": a, "B": b, "C": 0}, [_step("A + B -> C", k)], 1 / (k * (a + b)))


def binding(dice: Dice, modes: int = 1) -> Network:
    ligand, sites = dice.concentration(), dice.concentration()
    constants = {f"C{mode + 1}": (dice.pair_constant(), dice.turnover()) for mode in range(modes)}
    reactions = [_step(f"L + R <-> {name}", *both) for name, both in constants.items()]
    time = max(1 / (on * (ligand + sites) + off) for on, off in constants.values())
    return Network(
        {"L": ligand, "R": sites} | dict.fromkeys(constants, 0), reactions, time, dict.fromkeys(constants, "R")
    )


def dissociation(dice: Dice) -> Network:
    off = dice.turnover()
    reactions = [_step("C <-> L + R", off, dice.pair_constant())]
    return Network({"C": dice.concentration(), "L": 0, "R": 0}, reactions, 1 / off, {"R": "C"})


def dimerisation(dice: Dice) -> Network:
    a = dice.concentration()
    on = dice.pair_constant()
    off = dice.choice([0, dice.turnover()])
    reaction = _step("2 A <-> B", on, off) if off else _step("2 A -> B", on)
    return Network({"A": a, "B": 0}, [reaction], 1 / (2 * on * a + off))


def catalysis(dice: Dice) -> Network:
    s = dice.concentration()
    e = dice.concentration()
    k = dice.pair_constant()
    supply = [_step("-> S", dice.near(k * e * s))] * dice.randrange(2)
    return Network({"S": s, "E": e, "P": 0}, [_step("E + S -> E + P", k), *supply], 1 / (k * e))


def enzyme_steps(dice: Dice) -> Network:
    s, e = dice.concentration(), dice.concentration()
    on, off, kcat = dice.pair_constant(), dice.turnover(), dice.turnover()
    reactions = [_step("E + S <-> C", on, off), _step("C -> E + P", kcat)]
    return Network({"S": s, "E": e, "C": 0, "P": 0}, reactions, ((off + kcat) / on + s + e) / (kcat * e), {"C": "E"})


def cascade(dice: Dice) -> Network:
    signal, x, y = (dice.concentration() for _ in range(3))
    first = dice.pair_constant()
    second = dice.pair_constant()
    relaxing = dice.turnover()
    reactions = [_step("K + X -> K + Xp", first), _step("Xp + Y -> Xp + Yp", second)]
    reactions += [_step("Xp -> X", relaxing), _step("Yp -> Y", dice.near(relaxing))]
    return Network({"X": x, "K": signal, "Y": y, "Xp": 0, "Yp": 0}, reactions, 2 / (first * signal + relaxing))


def autocatalysis(dice: Dice) -> Network:
    seed, food = sorted([dice.concentration(), dice.concentration()])
    k = dice.pair_constant()
    return Network({"B": seed, "A": food}, [_step("A + B -> 2 B", k)], math.log(1 + food / seed) / (k * food))


def logistic(dice: Dice) -> Network:
    u = dice.concentration()
    growth = dice.turnover()
    k = dice.pair_constant()
    return Network({"U": u}, [_step("U -> 2 U", growth), _step("2 U -> U", k)], 1 / (growth + k * u))


def predation(dice: Dice) -> Network:
    prey = dice.concentration()
    hunters = dice.concentration()
    k = dice.pair_constant()
    growth, death = dice.near(k * hunters), dice.near(k * prey)
    reactions = [_step("X + Y -> 2 Y", k), _step("X -> 2 X", growth), _step("Y ->", death)]
    return Network({"X": prey, "Y": hunters}, reactions, 2 / (growth + death))


def third_order(dice: Dice) -> Network:
    """Return a pair reaction that is also in proportion to a third molecule."""
    a = dice.concentration()
    b = dice.concentration()
    k = dice.pair_constant()
    equation = dice.choice(["2 A + B -> 3 A", "2 A + B -> 2 A + P", "2 A + B -> P"])
    return Network({"A": a, "B": b, "P": 0}, [_step(equation, k / a)], 1 / (k * (a + b)))


RESPONSES = {
    "Michaelis-Menten": ["{S} / (1 + {S})"],
    "inhibition": ["{S} / (1 + {I} + {S})", "{S} / (1 + {S} * (1 + {I}))", "{S} / ((1 + {S}) * (1 + {I}))"],
    "substrate inhibition": ["{S} / (1 + {S} + {S}^2 / 4)"],
    "Hill": [f"{{S}}^{n} / (1 + {{S}}^{n})" for n in (0.5, 2, 2.7, 4, 8)],
    "allostery": ["{S} * (1 + {S})^3 / (50 + (1 + {S})^4)"],
    "other functions": ["{S} * exp(-{S})", "log(1 + {S})", "sqrt({S})", "min({S}, 1)", "max({S} - 1, 0)", "tanh({S})"],
    "reversible": ["({S} - {P} / 4) / (1 + {S} + {P})"],
    "two substrates": ["{S} * {B} / ({S} + {B} + {S} * {B})", "{S} * {B} / (1 + {S} + {B} + {S} * {B})"],
}
"""Shares of the top rate. Each name stands for a concentration over its own constant."""


def _response(dice: Dice, forms: list[str]) -> tuple[str, dict[str, float]]:
    """Return a law's text, and the species that it reads with their concentrations."""
    form = dice.choice(forms)
    levels = {name: dice.concentration() for name in "SIB" if f"{{{name}}}" in form}
    ratios = {name: f"({name} / {dice.near(levels.get(name, levels['S']))})" for name in "SIBP"}
    return form.format(**ratios), levels


def conversion(dice: Dice, forms: list[str], enzyme: bool, excess: float = 1) -> Network:
    """Return a conversion with its enzyme as a species, or with only its top rate. The substrate is in excess."""
    law, levels = _response(dice, forms)
    most = levels["S"] / excess
    e, kcat = dice.between(min(1e-9 * MOLAR, most), most), dice.turnover()
    left = "S + B" if "B" in levels else "S"
    time = min(levels["S"], levels.get("B", math.inf)) / (kcat * e)
    if enzyme:
        reaction = _law(f"E + {left} -> E + P", f"{kcat} * E * {law}")
        return Network({"S": levels["S"], "E": e} | levels | {"P": 0}, [reaction], 2 * time)
    return Network(levels | {"P": 0}, [_law(f"{left} -> P", f"{kcat * e:.3g} * {law}")], 2 * time)


def regulation(dice: Dice) -> Network:
    """Return a decaying signal that turns synthesis on or off, from a gene or from nothing."""
    law, levels = _response(dice, [*RESPONSES["Hill"], "1 / (1 + {S}^2)", "1 / (1 + {S}^4)", "0.1 + {S} / (1 + {S})"])
    genes = dice.concentration()
    kcat = dice.turnover()
    decay = dice.turnover()
    rest = [_step("S ->", decay), _step("P ->", dice.near(decay))]
    if dice.randrange(2):
        return Network(levels | {"G": genes, "P": 0}, [_law("G -> G + P", f"{kcat} * G * ({law})"), *rest], 1 / decay)
    return Network(levels | {"P": 0}, [_law("-> P", f"{kcat * genes:.3g} * ({law})"), *rest], 1 / decay)


def regulated_pair(dice: Dice) -> Network:
    law, levels = _response(dice, ["{S} / (1 + {S})", "{S}^4 / (1 + {S}^4)", "1 / (1 + {S}^2)"])
    a = dice.concentration()
    b = dice.concentration()
    k = dice.pair_constant()
    reaction = _law(dice.choice(["A + B -> P", "A + B + S -> P + S"]), f"{k} * A * B * {law}")
    return Network({"A": a, "B": b} | levels | {"P": 0}, [reaction], 2 / (k * (a + b)))


def feedback(dice: Dice) -> Network:
    law, levels = _response(dice, ["0.1 + {S}^2 / (1 + {S}^2)", "1 / (1 + {S}^4)"])
    decay = dice.turnover()
    reactions = [_law("-> S", f"{dice.near(decay * levels['S'])} * ({law})"), _step("S ->", decay)]
    return Network(levels, reactions, 1 / decay)


def push_pull(dice: Dice) -> Network:
    """Return a saturable kinase and a saturable phosphatase."""
    x = dice.concentration()
    kinase = dice.concentration()
    kcat = dice.turnover()
    reactions = [
        _law("K + X -> K + Xp", f"{kcat} * K * X / ({dice.near(x)} + X)"),
        _law("Xp -> X", f"{dice.near(kcat * kinase)} * Xp / ({dice.near(x)} + Xp)"),
    ]
    return Network({"X": x, "K": kinase, "Xp": 0}, reactions, x / (kcat * kinase))


FAMILIES: dict[str, Callable[[Dice], Network]] = {
    "chain": chain,
    "pair": pair,
    "binding": binding,
    "two modes of binding": partial(binding, modes=2),
    "dissociation": dissociation,
    "dimerisation": dimerisation,
    "catalysis": catalysis,
    "enzyme in steps": enzyme_steps,
    "cascade": cascade,
    "autocatalysis": autocatalysis,
    "logistic": logistic,
    "predation": predation,
    "third order": third_order,
    **{name: partial(conversion, forms=forms, enzyme=False) for name, forms in RESPONSES.items()},
    **{f"{name}, enzyme": partial(conversion, forms=forms, enzyme=True) for name, forms in RESPONSES.items()},
    "scarce enzyme": partial(conversion, forms=RESPONSES["Michaelis-Menten"], enzyme=True, excess=100),
    "regulation": regulation,
    "regulated pair": regulated_pair,
    "feedback": feedback,
    "push-pull": push_pull,
}
