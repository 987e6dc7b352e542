"""What people type, or paste from a paper, means what they meant."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate

MICROMOLAR = 602.214076
"""Molecules in a cubic micrometre."""


def system(species=None, **sections):
    table = {name: {"diffusion": 1} for name in "ABC"} | (species or {})
    return bz.Model(**{"space": {"size": 1}, "species": table} | sections)._system


def rates(equation, parameters=None, units=None, **law):
    """Return the rate of each direction, at A = 2, B = 3 and C = 5."""
    reactions = system(reactions=[{"equation": equation, **law}], parameters=parameters, units=units).reactions
    return [evaluate(reaction.law, {"A": 2.0, "B": 3.0, "C": 5.0}) for reaction in reactions]


@pytest.mark.parametrize(
    "text",
    [
        "1 \u00b5M", "1 \u03bcM", "1 uM", "1uM", " 1  uM ", "1\u00a0uM", "1\u202fµM", "1\u2009µM", "+1 uM", "1. uM",
        "1000 nM", "1e-3 mM", "1E-6 M", "1e\u22126 M", "10^-6 M", "10**-6 M", "10⁻⁶ M", "1 × 10⁻⁶ M", "1·10^(-6) M",
        "1 micromolar", "1 umol/L", "1 µmol/l", "1 µmol L⁻¹", "1 nmol/mL", "1 µmol dm-3", "1 mmol/m3", "1 (uM)",
        "602.214076 molecules/um^3", "602.214076 /µm³", "602.214076 / fL", ".5 uM + 500 nM", "１ uM", "½ * 2 uM",
        MICROMOLAR,
    ],
)  # fmt: skip
def test_a_micromolar(text):
    assert system({"A": {"diffusion": 1, "concentration": text}}).species[0].amount == pytest.approx(MICROMOLAR)


@pytest.mark.parametrize(
    "text",
    [
        "3 µm²/s", "3 μm^2/s", "3 um**2/s", "3 um2/s", "3 µm2 s-1", "3 µm² s⁻¹", "3 µm²·s⁻¹", "3 um^2 / sec",
        "3e-8 cm^2/s", "3e-8 cm2/s", "3 × 10⁻¹² m²/s", "180 um^2/min", "3000 nm^2/ms", "3 microns^2/second",
        "3 um^2 s^(-1)", "3 um*um/s", "0.003 um^2/msec", "3e8 Å^2/s", "3", 3, np.float32(3), Fraction(3), Decimal(3),
    ],
)  # fmt: skip
def test_a_diffusion_coefficient(text):
    assert system({"A": {"diffusion": text}}).species[0].diffusion == pytest.approx(3)


@pytest.mark.parametrize(
    "text",
    [
        "1e6 /M/s", "1e6/M/s", "1e6 M^-1 s^-1", "1e6 M⁻¹ s⁻¹", "1e6 M⁻¹s⁻¹", "1e6 M^−1 s^−1", "1e6 M-1 s-1",
        "1e6 M−1 s−1", "1e6 M-1s-1", "1e6 /(M s)", "1e6 /(M*s)", "1e6 /(M·s)", "1e6 1/(M s)", "1e6 1/M/s",
        "1e6 (M s)^-1", "1e6 L/mol/s", "1e6 L mol^-1 s^-1", "1 /µM/s", "60 /uM/min", "1.0 × 10⁶ M⁻¹·s⁻¹", "10^6 /M/s",
    ],
)  # fmt: skip
def test_a_second_order_constant_wherever_it_is_written(text):
    expected = pytest.approx([6 / MICROMOLAR])
    assert rates("A + B -> C", k=text) == expected
    assert rates("A + B -> C", {"kon": text}, k="kon") == expected
    assert rates("A + B -> C", {"kon": text}, rate="kon * A * B") == expected
    assert rates("A + B -> C", rate=f"{text} * A * B") == expected


@pytest.mark.parametrize(
    "text", ["0.5 /s", "0.5 1/s", "0.5 s-1", "0.5 Hz", "30 /min", "30 min⁻¹", "1 / 2 s", "1/(2 s)"]
)
def test_a_first_order_constant(text):
    assert rates("A ->", {"k": text}, k="k") == pytest.approx([1])


def test_a_half_life():
    assert rates("A ->", k="ln(2) / 10 min") == pytest.approx([2 * math.log(2) / 600])


@pytest.mark.parametrize("arrow", ["->", "-->", "→", "⟶", "=>", "–>", "−>", "—>", "\u00a0->\u00a0"])
def test_one_way_arrows(arrow):
    (reaction,) = system(reactions=[{"equation": f"A+B{arrow}C", "k": 1}]).reactions
    assert reaction.change == {"A": -1, "B": -1, "C": 1}


@pytest.mark.parametrize("arrow", ["<->", "<=>", "<-->", "⇌", "⇄", "↔", "↔\ufe0f"])
def test_two_way_arrows(arrow):
    assert rates(f"A + B {arrow} C", k=[1, 10]) == [6, 50]


@pytest.mark.parametrize("side", ["2A", "2 A", "A + A", "A+A", "2*A", "2 * A", "2.0 A", "2\u00a0A", "2·A"])
def test_two_copies(side):
    (reaction,) = system(reactions=[{"equation": f"{side} -> B", "k": 1}]).reactions
    assert reaction.left == (("A", 2),)


@pytest.mark.parametrize("nothing", ["", "∅", "Ø", "0"])
def test_nothing(nothing):
    made, lost = system(reactions=[{"equation": f"{nothing} <-> A", "k": [1, 1]}]).reactions
    assert (made.change, lost.change) == ({"A": 1}, {"A": -1})


@pytest.mark.parametrize("count", [1000, 1e3, "1e3", "1000", "10³", "1000 molecules", "n / 2", np.int64(1000)])
def test_a_count(count):
    assert system({"A": {"diffusion": 1, "count": count}}, parameters={"n": 2000}).species[0].amount == 1000


@pytest.mark.parametrize("word", ["periodic", "Periodic", "PERIODIC", " periodic ", "ｐｅｒｉｏｄｉｃ"])
def test_words_in_any_case(word):
    assert system(space={"shape": "Box", "size": 1, "walls": word}).space.walls[0] == ("periodic", "periodic")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("A^3", 8), ("A**3", 8), ("A³", 8), ("Aⁿ", 16), ("pow(A, 3)", 8), ("2^3^2", 512), ("9 + -A^2", 5),
        ("A^-1", 0.5), ("C − A − 1", 2), ("B / A / 2", 0.75), ("A × B ÷ 4", 1.5), ("A·B", 6), ("min(A, B, 1)", 1),
        ("max(1,5)", 5), ("ln(exp(A))", 2), ("log(exp(A))", 2), ("log10(A * C)", 1), ("if(A ≤ 2, B, C)", 3),
        ("sqrt(A * 8)", 4), ("A *\n B", 6), ("k₁ * A", 14), ("k₋₁ * A", 22),
    ],
)  # fmt: skip
def test_arithmetic(text, value):
    forward, *backward = rates("-> A", {"n": 4, "k": 100, "k1": 7, "k₋₁": 11}, rate=text)
    assert forward - sum(backward) == pytest.approx(value)


@pytest.mark.parametrize("name", ["E", "S", "I", "N", "gamma", "lambda", "Γ", "pi", "e", "M", "s", "h", "min", "self"])
def test_ordinary_names(name):
    assert rates("A ->", {name: 4}, rate=f"{name} * A * 8 / {name}^2") == [4]
    (reaction,) = system({name: {"diffusion": 1}}, reactions=[{"equation": f"2{name} -> A", "k": 3}]).reactions
    assert evaluate(reaction.law, {name: 2.0}) == 12


def test_a_parameter_named_like_a_unit_leaves_the_unit_alone():
    assert rates("A + B ->", {"M": 7}, k="1e6 /M/s") == pytest.approx([6 / MICROMOLAR])


def test_own_units_apply_to_bare_numbers_only():
    units, expected = {"concentration": "µM", "time": "min"}, pytest.approx([6 / MICROMOLAR])
    assert rates("A + B ->", units=units, k=60) == expected
    assert rates("A + B ->", units=units, k="1 /uM/s") == expected
    assert rates("A + B ->", {"k": 60}, units, rate="k * A * B") == expected
    saturating = rates("A ->", {"V": "1 uM/s", "K": 2}, units, rate="V * A / (K + A)")
    assert saturating == pytest.approx([MICROMOLAR * 2 / (2 * MICROMOLAR + 2)])


def test_tuples_and_arrays_are_lists():
    assert system(space={"size": np.array([1, 2, 3])}).space.volume == 6
    assert rates("A <-> B", k=(1, 2)) == [2, 6]
