"""The rate equations, against closed forms."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import lambertw

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve

TIMES = np.linspace(0, 4, 9)


def system(counts, *reactions, size=1, **sections):
    """Return a system. Each reaction is an equation with a constant, or with a rate as text."""
    species = {name: {"diffusion": 1} | (n if isinstance(n, dict) else {"count": n}) for name, n in counts.items()}
    entries = [{"equation": equation, "rate" if isinstance(law, str) else "k": law} for equation, law in reactions]
    return bz.Model(**{"space": {"size": size}, "species": species, "reactions": entries} | sections)._system


def course(model, times=TIMES):
    solution = solve(model, times)
    assert not solution.failure
    return solution.amounts.T


def test_dimerisation_uses_two_molecules_for_each_event():
    a, b = course(system({"A": 80, "B": 0}, ("2 A -> B", 0.3), size=2))
    assert a == pytest.approx(80 / (1 + 2 * 0.3 * 10 * TIMES), rel=1e-7)
    assert a + 2 * b == pytest.approx(80, rel=1e-12)


def test_michaelis_menten_follows_lamberts_function():
    s, _ = course(system({"S": 10, "P": 0}, ("S -> P", "4 * S / (2 + S)")))
    assert s == pytest.approx(2 * lambertw(5 * np.exp(5 - 2 * TIMES)).real, rel=1e-7)


def test_a_net_rate_changes_sign():
    a, _ = course(system({"A": 0, "B": 90}, ("A <-> B", "2 * A - B")))
    assert a == pytest.approx(30 * (1 - np.exp(-3 * TIMES)), rel=1e-7)


def test_a_fractional_power_reaches_zero_and_stays():
    (a,) = course(system({"A": 4}, ("A ->", "2 * sqrt(A)")))
    assert a == pytest.approx(np.maximum(2 - TIMES, 0) ** 2, abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("exp(-C)", math.exp(-2.5)), ("log(1 + C)", math.log(3.5)), ("log10(1 + C)", math.log10(3.5)),
        ("log2(1 + C)", math.log2(3.5)), ("sqrt(C)", 2.5**0.5), ("abs(1 - C)", 1.5), ("floor(C)", 2), ("ceil(C)", 3),
        ("sin(C)", math.sin(2.5)), ("cos(C)", math.cos(2.5)), ("tan(C)", math.tan(2.5)), ("tanh(C)", math.tanh(2.5)),
        ("min(3, C, 4)", 2.5), ("max(1, C, 4)", 4), ("C^2", 6.25), ("C^3.5", 2.5**3.5), ("2^C", 2**2.5), ("1 / C", 0.4),
        ("if(C < 2.5, 1, 2)", 2), ("if(C <= 2.5, 1, 2)", 1), ("if(C > 2, 1, 2)", 1), ("if(C >= 3, 1, 2)", 2),
        ("if(C == 2.5, 1, 2)", 1), ("if(C != 2.5, 1, 2)", 2),
    ],
)  # fmt: skip
def test_every_operator(rate, value):
    made, _ = course(system({"P": 0, "C": 20}, ("-> P", rate), size=2))
    assert made == pytest.approx(8 * value * TIMES, rel=1e-9)


def test_a_stiff_linear_system_takes_few_evaluations():
    model = system({"A": 1000, "B": 0, "C": 0}, ("A <-> B", [1e8, 3e8]), ("B -> C", 2.0))
    solution = solve(model, TIMES, most_evaluations=10_000)
    assert not solution.failure
    # The fast pair leaves a quarter in B, to a part in 1e8.
    assert solution.amounts[1:, :2] == pytest.approx(np.outer(np.exp(-TIMES[1:] / 2), [750, 250]), rel=1e-6)


def test_robertsons_system_conserves_mass_and_decays_as_one_over_time():
    model = system({"A": 1, "B": 0, "C": 0}, ("A -> B", 0.04), ("2 B -> B + C", 3e7), ("B + C -> A + C", 1e4))
    a, b, c = course(model, np.array([0, 1, 1e5, 1e11]))
    assert a + b + c == pytest.approx(1, rel=1e-9)
    # Late on, B = 4e-6 A, and dA/dt = -3e7 B^2.
    assert a[-1] == pytest.approx(1 / (3e7 * 4e-6**2 * 1e11), rel=1e-3)


def test_exchange_through_a_membrane_with_decay_inside():
    regions = {"cell": {"sphere": {"centre": [2, 2, 2], "radius": 1}, "membrane": {"A": {"in": 0.5, "out": 0.1}}}}
    decay = [{"equation": "A ->", "k": 0.2, "in": "cell"}]
    found = course(system({"A": {"count": 100, "outside": "cell"}}, size=4, regions=regions, reactions=decay))
    inward, outward = 0.5 * 4 * math.pi / (64 - 4 * math.pi / 3), 0.1 * 3
    matrix = np.array([[-inward, outward], [inward, -outward - 0.2]])
    assert pytest.approx(np.array([expm(matrix * t) @ [100, 0] for t in TIMES]), rel=1e-7) == found.T


def test_sources_in_a_region_and_at_a_point():
    sources = [{"equation": "-> A", "k": 3, "in": "corner"}, {"equation": "-> B", "k": 3, "at": [1, 1, 1]}]
    regions = {"corner": {"box": [[0, 0, 0], [1, 1, 2]]}}
    a, b = course(system({"A": 0, "B": 0}, size=4, regions=regions, reactions=sources))
    assert a == pytest.approx(6 * TIMES) and b == pytest.approx(3 * TIMES)


def test_peaks_between_the_samples_are_seen():
    solution = solve(system({"A": 100, "B": 0}, ("A -> B", 1.0), ("B ->", 1.0)), np.array([0.0, 20.0]))
    assert solution.peaks == pytest.approx([100, 100 / math.e], rel=1e-3)


def test_a_runaway_stops_and_keeps_its_samples():
    solution = solve(system({"A": 1}, ("A -> 2 A", 5.0)), TIMES, most_molecules=1e6)
    assert "1,000,000 molecules" in solution.failure
    assert solution.amounts[:, 0] == pytest.approx(np.exp(5 * TIMES[:6]), rel=1e-7)


def test_a_blow_up_in_finite_time_ends_the_solution():
    solution = solve(system({"A": 1}, ("2 A -> 3 A", 0.8)), TIMES, most_evaluations=200_000)
    assert "t = 1.25" in solution.failure
    assert solution.amounts[:, 0] == pytest.approx(1 / (1 - 0.8 * TIMES[:3]), rel=1e-7)


def test_a_pole_is_named():
    assert "'-> A' is not finite" in solve(system({"A": 0}, ("-> A", "1 / A")), TIMES).failure


def test_a_model_without_reactions_stands_still():
    assert course(system({"A": 5})).tolist() == [[5] * 9]


@pytest.mark.parametrize("removal", ["30 * U * W / (U + W)", "30 * sqrt(U)"])
def test_an_overshoot_of_zero_does_not_grow(removal):
    """Growth must not go on below zero where the removal has been given a value at zero."""
    model = system({"U": 1, "W": 1e6}, ("-> U", "5 * U"), ("U ->", removal))
    solution = solve(model, np.linspace(0, 100, 11), np.array([-1e-12, 1e6]))
    assert not solution.failure and np.abs(solution.amounts[:, 0]).max() < 1e-9


def test_a_species_below_zero_is_warned_about():
    species, reactions = {"A": {"diffusion": 1, "count": 1}}, [{"equation": "A ->", "rate": "1"}]
    model = bz.Model(space={"size": 1}, species=species, reactions=reactions)
    assert [(one.cause, one.context) for one in bz.simulate(model, engine="ode", time=2).findings] == [
        ("negative_amount", "A")
    ]
    assert not bz.simulate(model, engine="ode", time=1).warnings
