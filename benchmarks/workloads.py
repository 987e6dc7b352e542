"""The workloads, as plain data that every simulator reads. Periodic cubes; micrometres and seconds."""

import itertools
import math
import random
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Workload:
    side: float
    diffusion: float
    counts: dict[str, int]
    reactions: list[tuple[list[str], list[str], float | str]]
    """Reactants, products, and a mass-action constant or a whole law."""
    step: float
    time: float
    observed: str
    """The species whose last count is compared with theory. Without reactions, its mean squared displacement is."""

    @property
    def molecule_steps(self) -> float:
        return sum(self.counts.values()) * self.time / self.step

    def expected(self) -> tuple[float, float]:
        """Return the observed value, and its deviation in one run."""
        if not self.reactions:
            spread = 6 * self.diffusion * self.time
            return spread, spread * math.sqrt(2 / 3 / self.counts["A"])
        if self.observed == "P":
            return 2579.8, 42.0  # the ODE and Gillespie, for "enzyme" as it is defined below
        if self.observed == "S0":
            return 100.0, math.sqrt(2 * 100 * self.reactions[0][2] * 100 / self.side**3 * self.time)
        if "C" in self.counts:
            return 6.0, math.sqrt(6)
        # Smoluchowski's survival. His transient is resolved only by a step shorter than the radius.
        constant, diffusion = float(self.reactions[0][2]), 2 * self.diffusion
        radius = constant / (4 * math.pi * diffusion)
        transient = 2 * radius / math.sqrt(math.pi * diffusion * self.time) * (diffusion * self.step < radius**2)
        alive = math.exp(-constant * self.counts["B"] / self.side**3 * self.time * (1 + transient))
        return self.counts["A"] * alive, math.sqrt(self.counts["A"] * alive * (1 - alive))

    def scaled(self, factor: float) -> "Workload":
        counts = {name: round(count * factor) for name, count in self.counts.items()}
        return replace(self, side=self.side * factor ** (1 / 3), counts=counts)


DIFFUSION = Workload(10, 1, {"A": 100_000}, [], 1e-3, 0.5, "A")
ENZYME = Workload(
    4.4964,
    10,
    {"E": 909, "S": 9091, "ES": 0, "P": 0},
    [(["E", "S"], ["ES"], 0.01), (["ES"], ["E", "S"], 1.0), (["ES"], ["E", "P"], 1.0)],
    1e-3,
    10,
    "P",
)
RATE_LAW = replace(
    ENZYME, counts={"E": 909, "S": 9091, "P": 0}, reactions=[(["E", "S"], ["E", "P"], "1 * E * S / (200 + S)")]
)
DILUTE = Workload(80 ** (1 / 3), 1, {"A": 1000, "B": 1000}, [(["A", "B"], ["B"], 0.125664)], 2.5e-7, 0.3, "A")
COARSE = replace(DILUTE, step=1e-3, time=1)
PAPER = Workload(
    1,
    1,
    {"A": 6, "B": 1, "C": 5},
    [(["A", "B", "C"], ["B", "C"], "0.2 * A * B * C / (1 + C)"), ([], ["A"], 1.0)],
    1e-5,
    50,
    "A",
)
PAPER_STAND_IN = replace(PAPER, reactions=[(["A", "B"], ["B"], 0.2 * 5 / 6), ([], ["A"], 1.0)])
"""No peer has the paper's reaction, so they run mass action beside five inert C."""
HUNDRED = replace(
    ENZYME,
    counts={f"S{i}": 100 for i in range(100)},
    reactions=[([f"S{i}", f"S{(i + 37) % 100}"], [f"S{(i + 1) % 100}", f"S{(i + 37) % 100}"], 0.1) for i in range(100)],
    time=1,
    observed="S0",
)
"""A ring in which every species stays at about its starting count."""


def signalling_network() -> Workload:
    """Return a network with the 356 species and 3,749 reactions of BioNetGen's `egfr_net`, and the enzyme's molecules.

    Six adaptors bind to 350 states of a receptor and leave them, some states react with each other, and the rest of the
    reactions change a state. A molecule has about as many events in a step as one of the enzyme's does.
    """
    choose = random.Random(0).choice
    adaptors, states = [f"A{i}" for i in range(6)], [f"R{i}" for i in range(350)]
    reactions: list[tuple[list[str], list[str], float | str]] = []
    for adaptor, free in random.Random(1).sample(list(itertools.product(adaptors, range(350))), 1100):
        bound = states[(free + 1 + adaptors.index(adaptor)) % 350]
        reactions += [([adaptor, states[free]], [bound], 0.01), ([bound], [adaptor, states[free]], 0.1)]
    for first, second in itertools.combinations(states[:25], 2):
        reactions.append(([first, second], [choose(states), choose(states)], 0.01))
    while len(reactions) < 3749:
        old = choose(range(350))
        reactions.append(([states[old]], [states[(old + choose(range(1, 350))) % 350]], 0.02))
    counts = dict.fromkeys(adaptors, 1083) | dict.fromkeys(states, 10)
    return replace(ENZYME, counts=counts, reactions=reactions, observed="A0")


TRIVIAL = """
space = { size = 1 }
species = { A = { diffusion = 1, count = 100 }, B = { diffusion = 1, count = 100 } }
reactions = [{ equation = "A + B ->", k = 0.01 }]
run = { time = 1 }
"""
_LAWS = (
    ("{a} -> {b}", "{a} / (2 + {a})"),
    ("{a} -> {b}", "{a} * {c}^4 / (16 + {c}^4)"),
    ("{a} + {c} -> {b} + {c}", "0.2 * {a} * {c} / (1 + {a} * (1 + {b}))"),
    ("{a} + {c} -> {b} + {c}", "0.2 * {a} * {c} / (1 + ({b} / 2)^2.5)"),
    ("{a} -> {b}", "{a} * (1 + {a})^3 / (50 + (1 + {a})^4)"),
)


def nonlinear_ring(size: int) -> str:
    """Return a model file with that many species and as many nonlinear reactions."""
    lines = ["space = { size = 5 }", "run = { time = 10 }", "[species]"]
    lines += [f"S{i} = {{ diffusion = 1, count = {200 + i % 50} }}" for i in range(size)]
    for i in range(size):
        names = {"a": f"S{i}", "b": f"S{(i + 1) % size}", "c": f"S{(i + 7) % size}"}
        lines.append('[[reactions]]\nequation = "{}"\nrate = "{}"'.format(*_LAWS[i % 5]).format(**names))
    return "\n".join(lines)
