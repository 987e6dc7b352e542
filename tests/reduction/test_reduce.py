"""Reduced laws against the textbook's, and against the steady state found by linear algebra."""

import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import brownzyme as bz
from brownzyme._formats.toml import read_toml
from brownzyme._model.expressions.tree import evaluate
from brownzyme._reduction import reduce

EXAMPLE = Path(__file__).parents[2] / "examples" / "explicit-enzyme.toml"
CONSTANTS = {"k1": 2, "k2": 3, "k3": 5, "k4": 7, "k5": 11, "k6": 13, "k7": 17, "k8": 19, "k9": 23}
MICHAELIS = {"E + S <-> ES": ["k1", "k2"], "ES -> E + P": "k3"}


def build(reactions, start=None, **sections):
    """Return a model. `reactions` maps equations to `k` or to a table, and `start` has concentrations."""
    names = dict.fromkeys(re.findall(r"[A-Za-z]\w*", " ".join(reactions)))
    start = {"E": 0.01, "S": 2} if start is None else start
    tables = {
        "space": {"size": 10},
        "parameters": CONSTANTS,
        "species": {name: {"diffusion": 1, "concentration": start.get(name, 0)} for name in names},
        "reactions": [{"equation": e, **(k if isinstance(k, dict) else {"k": k})} for e, k in reactions.items()],
    }
    return bz.Model(**tables | sections)


def slopes(model, **at):
    """Return the right-hand side of the ODE."""
    at = dict.fromkeys(model.species, 0.0) | at
    found = dict.fromkeys(model.species, 0.0)
    for reaction in model._system.reactions:
        for name, copies in reaction.change.items():
            found[name] += copies * evaluate(reaction.law, at)
    return found


def test_the_papers_network():
    full = build({"A + B <-> X": ["k1", "k2"], "X + C -> P + C": "k3"}, {"A": 0.01, "B": 0.01, "C": 1})
    reduced = reduce(full, "X").model
    assert reduced._source["reactions"] == [{"equation": "A + B + C -> P + C", "rate": "k1 * A * B * C / (Gamma + C)"}]
    assert reduced.parameters["Gamma"] == "k2 / k3"


def test_michaelis_menten_keeps_its_names_and_units():
    full = bz.load(EXAMPLE)
    reduction = reduce(full, "ES")
    reduced = read_toml(reduction.model.to_toml())
    assert reduced._source["reactions"] == [{"equation": "E + S -> E + P", "rate": "kcat * E * S / (Km + S)"}]
    assert reduced.parameters == full.parameters | {"Km": "(kcat + koff) / kon"}
    assert slopes(reduced.with_parameters(kcat="15 /s"), E=1, S=2 * 602.214076)["P"] == pytest.approx(7.5)
    # The complex holds up to E S / (Km + S) of the substrate: 0.67% of it here.
    assert 0.005 < reduction.error < 0.0067
    assert reduction.warnings == ()


@pytest.mark.parametrize(
    ("reactions", "sections"),
    [
        ({"E + S <-> ES": [2, 3], "ES -> E + P": 5}, {}),
        ({"E + S <-> ES": ["2 um^3/s", 3], "ES -> E + P": "300 /min"}, {}),
        ({"E + S <-> ES": ["2 * k1 / 2", "k2"], "ES -> E + P": "k3 * 1 /s"}, {}),
        ({"E + S -> ES": "k1", "ES -> E + S": "k2", "ES -> P + E": {"rate": "ES * k3"}}, {}),
        ({"E + S <-> ES": {"rate": "2 * E * S - 3 * ES"}, "ES -> E + P": "5 /s"}, {}),
        ({"ES <-> E + S": {"rate": "k1 * (1.5 * ES - E * S)"}, "ES -> E + P": {"rate": "5 /s * ES"}}, {}),
        (
            {"E + S <-> ES": {"rate": "on - off"}, "ES -> E + P": "k3"},
            {"formulas": {"pair": "E * S", "on": "k1 * pair", "off": "k2 * ES"}},
        ),
        (
            {"E + S <-> ES": [1200, "3 /s"], "ES -> E + P": 300},
            {"units": {"concentration": "10 /um^3", "time": "min", "display": {"ES": 2}}},
        ),
        (MICHAELIS, {"parameters": CONSTANTS | {"Km": 99, "E_free": 1}}),
    ],
)
def test_the_spelling_changes_nothing(reactions, sections):
    found = slopes(reduce(build(reactions, **sections), "ES").model, E=0.5, S=3)
    assert found == pytest.approx({"E": 0, "S": -5 * 0.5 * 3 / 7, "P": 5 * 0.5 * 3 / 7})


def test_two_substrates_compete():
    full = build(MICHAELIS | {"E + T <-> ET": ["k4", "k5"], "ET -> E + Q": "k6"})
    found = slopes(reduce(full, ["ES", "ET"]).model, E=1, S=3, T=2)
    s, t = 3 / 4, 2 / (24 / 7)
    assert (found["P"], found["Q"]) == pytest.approx((5 * s / (1 + s + t), 13 * t / (1 + s + t)))


NETWORKS = {
    "reversible": ({"E + S <-> ES": ["k1", "k2"], "ES <-> E + P": ["k3", "k4"]}, {"ES": "E"}),
    "competitive": (MICHAELIS | {"E + I <-> EI": ["k4", "k5"]}, {"ES": "E", "EI": "E"}),
    "substrate inhibition": (MICHAELIS | {"ES + S <-> ESS": ["k4", "k5"]}, {"ES": "E", "ESS": "E"}),
    "mixed inhibition": (
        MICHAELIS | {"E + I <-> EI": ["k4", "k5"], "ES + I <-> ESI": ["k6", "k7"], "EI + S <-> ESI": ["k8", "k9"]},
        {"ES": "E", "EI": "E", "ESI": "E"},
    ),
    "ping-pong": (
        {"E + S <-> ES": ["k1", "k2"], "ES -> F + P": "k3", "F + I <-> FI": ["k4", "k5"], "FI -> E + Q": "k6"},
        {"ES": "E", "F": "E", "FI": "E"},
    ),
    "turnover of the enzyme": (MICHAELIS | {"E <->": ["k4", "k5"], "ES ->": "k6"}, {"ES": "E"}),
    "a brief product": ({"E + S <-> ES": ["k1", "k2"], "ES -> E + X": "k3", "X -> P": "k4"}, {"ES": "E", "X": ""}),
    "promoter": ({"E + S <-> ES": ["k1", "k2"], "ES -> ES + P": "k3", "E -> E + P": "k4"}, {"ES": "E"}),
    "a catalyst both ways": ({"E + S <-> X": ["k1", "k2"], "X + I <-> X + P": [0, "k3"]}, {"X": "E"}),
    "a cycle within": (
        {"E + S <-> X": ["k1", "k2"], "X + I -> Y": "k3", "Y -> X + P": "k4", "Y -> E + Q": "k5"},
        {"X": "E", "Y": "E"},
    ),
    "cascade": (
        MICHAELIS | {"F + E <-> FE": ["k4", "k5"], "FE -> F + Q": "k6", "-> Q": {"rate": "k7 * FE"}},
        {"ES": "E", "FE": "F"},
    ),
    "several ways in and out": (
        {"2 S -> X": "k1", "-> X": "k2", "I <-> X": ["k3", "k4"], "X -> 2 P": "k5", "X + S -> Q": "k6"},
        {"X": ""},
    ),
    "laws that are not mass action": (
        {"S -> X": {"rate": "k1 * S^2.5 / (k2 + S)"}, "X -> P": {"rate": "X * exp(-P)"}, "X -> Q": 0.3},
        {"X": ""},
    ),
    "a constant that is zero": ({"S + I <-> X": ["k1", 0], "X + E -> P + E": "k3", "X -> Q": 0}, {"X": ""}),
}  # fmt: skip


@pytest.mark.parametrize("network", NETWORKS)
def test_the_reduced_slopes_are_the_full_ones_at_the_steady_state(network):
    reactions, enzymes = NETWORKS[network]
    full = build(reactions, {"E": 0.01, "S": 2, "I": 1})
    reduced = read_toml(reduce(full, list(enzymes)).model.to_toml())
    free = dict(zip(reduced.species, np.random.default_rng(1).uniform(0.5, 2, 10), strict=False))

    def filling(levels):
        found = slopes(full, **free, **dict(zip(enzymes, levels, strict=True)))
        return np.array([found[name] for name in enzymes])

    inflow = filling(np.zeros(len(enzymes)))
    matrix = np.transpose([filling(unit) - inflow for unit in np.eye(len(enzymes))])
    levels = dict(zip(enzymes, np.linalg.solve(matrix, -inflow), strict=True))
    totals = {name: value + sum(levels[x] for x in enzymes if enzymes[x] == name) for name, value in free.items()}
    expected = slopes(full, **free, **levels)
    assert slopes(reduced, **totals) == pytest.approx({name: expected[name] for name in free}, abs=1e-10)


def test_outputs_keep_their_meaning():
    reduced = reduce(build(MICHAELIS, outputs={"free": "E", "bound": "ES"}), "ES").model
    found = {name: evaluate(law, {"E": 7.0, "S": 3.0}) for name, law in reduced._system.outputs.items()}
    assert found == pytest.approx({"free": 4, "bound": 3})


def test_of_two_partners_the_one_that_stays_scarce_is_conserved():
    reactions = {"-> T": "k3", "T + G <-> X": ["k1", "k2"], "X -> X + P": "k4"}
    reduction = reduce(build(reactions, {"G": 0.01}, run={"time": 50}), "X")
    assert reduction.model._source["reactions"][0] == {"equation": "G -> G + P", "rate": "k4 * G * T / (Km + T)"}


def test_the_error_of_a_chain_has_its_closed_form():
    # P lags by X, which peaks at (a / b)^(b / (b - a)) of the starting A.
    with pytest.warns(bz.AccuracyWarning, match=r"12\.4%.*'P'") as caught:
        reduction = reduce(build({"A -> X": 1, "X -> P": 5.5}, {"A": 1}, run={"time": 30}), "X")
    assert reduction.error == pytest.approx((1 / 5.5) ** (5.5 / 4.5), rel=1e-3)
    assert reduction.warnings == tuple(str(warning.message) for warning in caught)


def test_without_a_run_time_there_is_no_error():
    assert reduce(build(MICHAELIS), "ES").error is None


def test_a_model_that_blows_up_is_not_called_accurate():
    with pytest.warns(bz.AccuracyWarning, match="cannot be checked"):
        assert reduce(build({"2 S -> X": 1, "X -> 3 S": {"rate": "X"}}, run={"time": 1e4}), "X").error == math.inf


CHAIN = {"S -> X0": 1} | {f"X{i} -> X{i + 1}": 1 for i in range(9)}
BRANCHES = {e: 1 for i in range(7) for e in (f"E + S{i} -> X{i}", f"X{i} + C{i} -> E + P", f"X{i} -> E")}
BALL = {"sphere": {"centre": [5, 5, 5], "radius": 1}}


@pytest.mark.parametrize(
    ("reactions", "eliminate", "sections", "words"),
    [
        (MICHAELIS, "es", {}, "'es': unknown species; did you mean 'ES'"),
        (MICHAELIS, [], {}, "at least one"),
        (MICHAELIS, "S", {}, "'S': it is present at the start"),
        (MICHAELIS, "P", {}, "'P': nothing removes it"),
        ({"S -> X": 1, "X -> P": 0}, "X", {}, "'X': nothing removes it"),
        ({"X -> S": 1}, "X", {}, "'X': nothing forms it"),
        ({"-> X": 1, "X ->": 1}, "X", {}, "no species would be left"),
        ({"S -> X": 1, "2 X -> P": 1}, "X", {}, r"reaction 2 \(2 X -> P\): it has more than one molecule"),
        ({"S -> X": 1, "X -> P": {"rate": "X / (1 + X)"}}, "X", {}, "reaction 2.*not linear in 'X'"),
        ({"S -> X": 1, "X -> P": {"rate": "sqrt(X)"}}, "X", {}, "not linear in 'X'"),
        ({"S -> X": 1, "X -> P": {"rate": "f"}}, "X", {"formulas": {"f": "X^2"}}, "not linear in 'X'"),
        ({"S -> X": {"rate": "S * X"}, "X -> P": 1}, "X", {}, "reaction 1.*not proportional"),
        ({"S -> X": 1, "X -> P": {"rate": "X + S"}}, "X", {}, "reaction 2.*not proportional"),
        ({"S -> X": 1, "X -> P": {"k": 1, "in": "r"}}, "X", {"regions": {"r": BALL}}, "one place only"),
        (MICHAELIS, "ES", {"regions": {"r": BALL | {"membrane": {"ES": 1}}}}, "crosses the membrane of 'r'"),
        (BRANCHES, [f"X{i}" for i in range(7)], {}, "'X0, X1.*longer than the limit"),
        (CHAIN, [f"X{i}" for i in range(9)], {}, "than the limit"),
        (
            {"E + S <-> X": [1, 1], "X -> E + P": 1, "E + S <-> Y": [1, 1], "Y -> S + Q": 1},
            "X, Y", {}, "'E' and 'S' bind each other",
        ),
    ],
)  # fmt: skip
def test_what_cannot_be_reduced_is_refused_by_name(reactions, eliminate, sections, words):
    with pytest.raises(bz.ModelError, match=words):
        reduce(build(reactions, **sections), eliminate)


@pytest.mark.slow
def test_importing_does_not_load_sympy():
    code = "import sys, brownzyme._reduction; print('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "False"
