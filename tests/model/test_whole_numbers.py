"""A whole number of molecules stays whole in comparisons, floor, ceil and remainders, at any volume."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate

FORMULAS = {
    "a >= n": lambda a, b, n: a >= n,
    "a > n": lambda a, b, n: a > n,
    "a <= n": lambda a, b, n: a <= n,
    "a < n": lambda a, b, n: a < n,
    "a == n": lambda a, b, n: a == n,
    "a != n": lambda a, b, n: a != n,
    "a - n >= 0": lambda a, b, n: a >= n,
    "a - b == a0 - b0": lambda a, b, n: True,
    "a + b > a0 + b0": lambda a, b, n: False,
    "floor(a)": lambda a, b, n: a,
    "ceil(a)": lambda a, b, n: a,
    "floor(a / 2)": lambda a, b, n: a // 2,
    "ceil(abs(a - b) / 3)": lambda a, b, n: math.ceil(abs(a - b) / 3),
    "a - 7 * floor(a / 7) == a0 - 7 * floor(a0 / 7)": lambda a, b, n: True,
    "floor(a - 7 * floor(a / 7))": lambda a, b, n: a % 7,
    "a / (b - b0) > 2": lambda a, b, n: True,
    "(a - n)^2 > 0": lambda a, b, n: a != n,
    "(a - n)^2 >= 1": lambda a, b, n: a != n,
    "(a - n) * (n - a) < 0": lambda a, b, n: a != n,
    "sqrt(a - a0) == 0": lambda a, b, n: True,
    "floor(6 / (a - a0 + 2))": lambda a, b, n: 3,
    "if(a - n, 1, 0)": lambda a, b, n: a != n,
    "not (a - n)": lambda a, b, n: a == n,
}


def counting(side, a, b, n, unit="molecules/um^3", **sections):
    """Return a model in whose formulas a and b are the numbers of A and B."""
    return bz.Model(
        units={"concentration": unit},
        space={"size": side},
        parameters={"V": f"{side**3!r} um^3", "a0": a, "b0": b, "n": n},
        formulas={"a": "A * V", "b": "B * V"},
        species={"A": {"diffusion": 1, "count": a}, "B": {"diffusion": 1, "count": b}, "P": {"diffusion": 1}},
        **sections,
    )


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(FORMULAS)),
    st.floats(0.05, 50),
    st.one_of(st.integers(1, 50), st.integers(1, 10**7)),
    st.integers(-9, 9),
    st.integers(-1, 1),
    st.sampled_from(["molecules/um^3", "uM", "M"]),
)
@example("a / (b - b0) > 2", 43.5, 1, 2, 0, "molecules/um^3")
def test_laws_conditions_and_actions_read_whole_counts(formula, side, a, apart, beyond, unit):
    b, n = max(a + apart, 0), a + beyond
    system = counting(
        side,
        a,
        b,
        n,
        unit,
        variables={"x": {"start": 0}},
        reactions=[{"equation": "-> P", "rate": f"({formula}) * 1 um^-3 s^-1"}],
        actions=[{"when": formula, "set": {"x": formula}}],
    )._system
    right, (action,) = float(FORMULAS[formula](a, b, n)), system.timeline.actions
    for values in ({"A": a / side**3, "B": b / side**3}, {"A": a * side**-3, "B": b * side**-3}):
        assert evaluate(system.reactions[0].law, values) == pytest.approx(right, rel=1e-12)
        assert evaluate(action.when, values) == bool(right)
        assert evaluate(action.sets[0][1], values) == pytest.approx(right, rel=1e-12)


@pytest.mark.parametrize("engine", ["ode", "ssa", "auto", "stepped", "hybrid"])
@pytest.mark.parametrize("side", [0.7, 1.1, 2 ** (1 / 3), 3.66])
def test_every_engine_sees_a_threshold_at_one_molecule_and_halves_a_count(side, engine):
    model = counting(
        side,
        1,
        14,
        1,
        "uM",
        reactions=[{"equation": "A -> A + P", "rate": "if(a >= n, 400 /s, 0) / V"}],
        actions=[{"time": 0.5, "set": {"B": "floor(b / 2) / V"}}],
    )
    counts = bz.simulate(model, time=1, engine=engine, seed=1).counts[0, -1]
    assert counts.sel(species="B") == pytest.approx(7) and abs(counts.sel(species="P") - 400) < 4 * 20


@pytest.mark.parametrize("engine", ["ode", "ssa", "auto", "stepped", "hybrid"])
@pytest.mark.parametrize("count", [7, 21, 50, 100])
def test_a_count_that_a_variable_has_stored_stays_whole(count, engine):
    model = counting(
        1.3,
        count,
        0,
        count,
        "uM",
        variables={"x": {"start": 0}},
        reactions=[{"equation": "-> P", "rate": "if(x == n, 800 /s, 0) / V"}],
        actions=[{"time": 0.5, "set": {"x": "a"}}, {"time": 0.7, "set": {"B": "(floor(x) + ceil(x)) / V"}}],
    )
    counts = bz.simulate(model, time=1, engine=engine, seed=1).counts[0, -1]
    assert counts.sel(species="B") == pytest.approx(2 * count) and abs(counts.sel(species="P") - 400) < 4 * 20


STORED = {
    "a - b": ("x", lambda a, b: a - b),
    "A - B": ("x * V", lambda a, b: a - b),
    "2 * (a - a0) - (b - b0) + 3": ("x", lambda a, b: 3),
    "a - 7 * floor(a / 7)": ("x", lambda a, b: a % 7),
    "abs(B - A) / 2": ("2 * x * V", lambda a, b: abs(a - b)),
    "max(a - b, 0)": ("x", lambda a, b: max(a - b, 0)),
}


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(STORED)),
    st.floats(0.05, 50),
    st.one_of(st.integers(9, 50), st.integers(9, 10**6)),
    st.integers(-9, 9),
    st.sampled_from(["molecules/um^3", "uM", "M"]),
)
def test_a_stored_difference_or_remainder_of_counts_is_whole(formula, side, a, apart, unit):
    (read, right), b = STORED[formula], a + apart
    sets = [{"x": formula}, {"y": f"floor({read})"}, {"y": f"ceil({read})"}, {"y": f"{read} == n"}]
    variables, actions = {"x": {"start": 0}, "y": {"start": 0}}, [{"time": 1, "set": one} for one in sets]
    system = counting(side, a, b, right(a, b), unit, variables=variables, actions=actions)._system
    store, *tests = (action.sets[0][1] for action in system.timeline.actions)
    x = evaluate(store, {"A": a / side**3, "B": b / side**3})
    assert [evaluate(test, {"x": x}) for test in tests] == [right(a, b), right(a, b), 1]


def acting(side, actions, **sections):
    return bz.Model(
        space={"size": side},
        parameters={"N": "25 molecules", "M": "2 * N", "V": f"{side**3} um^3"},
        variables={"x": {"start": 2}},
        species={"A": {"diffusion": 1, "count": 60}, "C": {"diffusion": 1}},
        actions=actions,
        run={"time": 2},
        **sections,
    )


@pytest.mark.parametrize("side", [0.5, 2])
@pytest.mark.parametrize("fifty", ["2 * N", "M", "100 molecules / 2", "x * N", "max(N * 2, 0)", "2 * N * N / N"])
def test_a_multiple_of_a_number_of_molecules_is_a_count(fifty, side):
    cases = [
        ({"time": 1, "set": {"C": fifty}}, 50),
        ({"when": f"time > 1 and A > {fifty}", "add": {"C": 1}}, 1),
        ({"when": f"time > 1 and 1.5 * ({fifty}) < A", "add": {"C": 1}}, 0),
    ]
    for action, right in cases:
        result = bz.simulate(acting(side, [action]), engine="ssa")
        assert result.counts.sel(species="C")[0, -1] == right and not result.findings


@pytest.mark.parametrize(
    ("stored", "condition", "noted"),
    [
        ("A", "x > 40 molecules", "x"),
        ("1", "2 * A > M", "A"),
        ("1", "A / N > 0.9", "A"),
        ("1", "A - 2 * N > 0", "A"),
        ("A * V", "x > 40 molecules", None),
        ("A", "x * V > M and A > 3", None),
        ("1", "A * V - M > 5", None),
        ("1", "A > M / V + 3", None),
    ],
)
def test_a_concentration_that_is_compared_with_molecules_is_noted(stored, condition, noted):
    notes = acting(2, [{"time": 1, "set": {"x": stored}}, {"when": condition, "add": {"C": 1}}])._system.notes
    assert [note.split("'")[1] for note in notes] == [noted] * bool(noted)


def test_molecules_over_a_bare_parameter_stay_a_concentration():
    model = acting(2, [{"time": 1, "set": {"C": "M / V"}}]).with_parameters(V=8)
    assert bz.simulate(model, engine="ssa").counts.sel(species="C")[0, -1] == 50


def test_a_ratio_of_concentrations_is_not_taken_for_a_count():
    with pytest.raises(bz.ModelError, match="units do not work out"):
        acting(2, [{"when": "A > C / (2 uM)", "add": {"C": 1}}])
