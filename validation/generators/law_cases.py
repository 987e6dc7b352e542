"""The rate laws that are validated, one of each family."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    """S is varied, and every K is 1. Each reactant that is used up is born again at the same rate."""

    equation: str
    law: str
    others: dict[str, float] = field(default_factory=dict)


def _hill(n: float) -> str:
    return f"S^{n} / (1 + S^{n})"


_PAIR: dict[str, float] = {"A": 1, "B": 1}
CASES = {
    "Michaelis-Menten": Case("S -> P", "S / (1 + S)"),
    "Michaelis-Menten, enzyme": Case("E + S -> E + P", "E * S / (1 + S)", {"E": 1}),
    "Michaelis-Menten, synthesis": Case("-> P", "S / (1 + S)"),
    "the paper's law": Case("A + B + S -> P + S", "A * B * S / (1 + S)", _PAIR),
    "competitive": Case("E + S -> E + P", "E * S / (1 + 2 * I + S)", {"E": 1, "I": 0.5}),
    "uncompetitive": Case("S -> P", "S / (1 + S * (1 + I))", {"I": 1}),
    "non-competitive": Case("E + S -> E + P", "E * S / ((1 + S) * (1 + I))", {"E": 1, "I": 1}),
    "substrate inhibition": Case("S -> P", "S / (1 + S + S^2 / 4)"),
    "reversible, forward half": Case("S -> P", "S / (1 + S + Q / 2)", {"Q": 1}),
    "two substrates, ping-pong": Case("S + B -> P", "S * B / (S + 2 * B + S * B)", {"B": 1}),
    "two substrates, ordered": Case("S + B -> P", "S * B / (1 + 2 * S + B + S * B)", {"B": 1}),
    "shared denominator": Case("E + S -> E + P", "E * S / (1 + S + T / 2 + 3 * U)", {"E": 1, "T": 1, "U": 0.3}),
    "Hill 2, synthesis": Case("-> P", _hill(2)),
    "Hill 2.7, decay": Case("S -> P", _hill(2.7)),
    "Hill 4, pair": Case("A + B -> P", f"A * B * {_hill(4)}", _PAIR),
    "Hill 8, synthesis": Case("-> P", _hill(8)),
    "Hill 8, decay": Case("S -> P", _hill(8)),
    "Hill 0.5, decay of another": Case("A -> P", f"A * {_hill(0.5)}", {"A": 1}),
    "Hill 4, repressing": Case("G -> G + P", "G / (1 + S^4)", {"G": 1}),
    "Hill 8, repressing a pair": Case("A + B -> P", "A * B / (1 + S^8)", _PAIR),
    "Monod-Wyman-Changeux": Case("S -> P", "S * (1 + S)^3 / (50 + (1 + S)^4)"),
    "order 3, Brusselator": Case("2 S + Y -> 2 S + P", "S^2 * Y", {"Y": 1}),
    "order 3, Schlögl": Case("3 S -> 2 S + P", "S^3"),
    "order 3, all consumed": Case("A + B + S -> P", "A * B * S", _PAIR),
    "order 4": Case("2 A + 2 S -> P", "A^2 * S^2", {"A": 1}),
    "exp": Case("-> P", "S * exp(-S)"),
    "log": Case("S -> P", "log(1 + S)"),
    "sqrt": Case("S -> P", "sqrt(S)"),
    "min": Case("-> P", "min(S, 1)"),
    "max": Case("S -> P", "max(S - 1, 0)"),
    "a sum": Case("-> P", "0.1 + S / (1 + S) + 1 / (1 + I^2)", {"I": 1}),
}
