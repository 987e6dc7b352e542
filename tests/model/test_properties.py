"""Any input gives a model or our own error, and what we write reads back the same."""

import copy
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._formats.toml import read_toml
from brownzyme._model.expressions import tree as ex
from brownzyme._model.expressions.parser import parse, parse_quantity
from brownzyme._model.expressions.units import unit_text
from brownzyme._model.sections.equation import format_equation, parse_equation

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=HealthCheck)

FULL = {
    "title": "All sections",
    "notes": ["one"],
    "units": {"concentration": "nM", "time": "min", "display": {"A": 2}},
    "space": {"size": [4, 4, 4], "walls": {"x": ["reflecting", "absorbing"], "y": "periodic", "z": "periodic"}},
    "regions": {
        "tip": {"box": [[0, 0, 0], [1, 4, 4]], "membrane": {"A": 1}},
        "core": {"sphere": {"centre": [2, 2, 2], "radius": 0.5}, "membrane": {"B": {"in": 1, "out": 2}}},
    },
    "parameters": {"k": "1 /s", "K": 2},
    "formulas": {"f": "A / (K + A)"},
    "species": {"A": {"diffusion": 1, "concentration": 1, "in": "core"}, "B": {"diffusion": 1, "count": 5}},
    "outputs": {"total": "A + B"},
    "reactions": [
        {"name": "one", "equation": "A -> B", "rate": "k * B * f", "outside": "tip"},
        {"equation": "2 A <-> B", "k": [1, 2]},
        {"equation": "-> A", "k": 1, "at": [3, 3, 3]},
    ],
    "run": {"time": 1, "samples": 3, "step": 0.1, "max_molecules": 100},
}
NAMED = "A B k K f core tip uM M s um h min exp log if max pow 0 1 2 0.5 1e308 1e-320 9999 ² ⁻¹ ½ µ ∅"
WORDS = [*NAMED.split(), *"+-*/^(),<.'  \n", "==", "->", "<->"]
phrases = st.lists(st.sampled_from(WORDS), max_size=12).map("".join)
values = st.recursive(
    st.one_of(phrases, st.text(max_size=5), st.floats(), st.integers(), st.booleans(), st.none(), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["A", "in", "x", "radius"]), inner),
    max_leaves=4,
)


def paths(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for key, item in items for found in [(*path, key), *paths(item, (*path, key))]]


def check_model_or_error(read):
    try:
        model = read()
    except bz.ModelError as error:
        assert str(error) and all(line.isprintable() for line in str(error).splitlines())
    else:
        assert read_toml(model.to_toml())._system == model._system


def test_the_model_that_is_mutated_is_valid():
    assert read_toml(bz.Model(**FULL).to_toml())._source == FULL


@pytest.mark.slow
@seeded
@given(st.lists(st.tuples(st.sampled_from(paths(FULL)), values), min_size=1, max_size=2))
def test_any_value_anywhere(changes):
    source = copy.deepcopy(FULL)
    for path, value in sorted(changes, key=lambda change: -len(change[0])):
        table = source
        for key in path[:-1]:
            table = table[key]
        table[path[-1]] = value
    check_model_or_error(lambda: bz.Model(**source))


TEXT = bz.Model(**FULL).to_toml()


@pytest.mark.slow
@seeded
@given(st.integers(0, len(TEXT)), st.integers(0, 6), st.text("\"'“”[]{}=,.#\\\n µ−e09", max_size=4) | phrases)
def test_any_edit_of_a_file(start, length, typed):
    check_model_or_error(lambda: read_toml(TEXT[:start] + typed + TEXT[start + length :]))


numbers = st.sampled_from([0.0, 1.0, 2.0, -3.0, 0.1, 1e-30, 1e22]) | st.floats(-10, 10)
BINARY = ["*", "/", "^", "+", "min", "max", *ex.COMPARISONS]
trees = st.recursive(
    st.builds(ex.Number, numbers) | st.sampled_from([ex.Name("A"), ex.Name("s")]),
    lambda inner: st.one_of(
        st.builds(ex.Call, st.sampled_from(BINARY), st.tuples(inner, inner)),
        st.builds(ex.Call, st.sampled_from(["neg", "neg", *ex.UNARY]), st.tuples(inner)),
        st.builds(ex.Call, st.sampled_from(["if", "+"]), st.tuples(inner, inner, inner)),
    ),
    max_leaves=10,
)


@seeded
@given(trees)
def test_an_expression_reads_back_with_the_same_value(tree):
    at = {"A": np.array([0.0, 0.3, 2.0]), "s": np.array([1.5, 7.0, 0.0])}
    np.testing.assert_array_equal(ex.evaluate(parse(ex.to_text(tree), at), at), ex.evaluate(tree, at))


@seeded
@given(trees.map(ex.to_text) | phrases)
def test_any_law(text):
    species = {"A": {"diffusion": 1}, "s": {"diffusion": 1}}
    check_model_or_error(
        lambda: bz.Model(space={"size": 1}, species=species, reactions=[{"equation": "A -> s", "rate": text}])
    )


@seeded
@given(st.floats(1e-30, 1e30), st.integers(-9, 9), st.integers(-2, 2))
def test_a_quantity_reads_back(value, length, time):
    back = parse_quantity(unit_text(ex.Number(value, (length / 2, float(time)))), ["s", "um"])
    assert back.dimension == (length / 2, time) and math.isclose(back.value, value)


NAMES = ["A", "E2", "e", "Ø", "_x"]
sides = st.dictionaries(st.sampled_from(NAMES), st.integers(1, 1000)).map(lambda side: tuple(sorted(side.items())))


@seeded
@given(sides.filter(bool), sides, st.booleans())
def test_an_equation_reads_back(left, right, reversible):
    text = format_equation(left, right, "<->" if reversible else "->")
    found = parse_equation(text, NAMES)
    assert (found.left, found.right, found.reversible) == (left, right, reversible)


@seeded
@given(st.text())
def test_any_title_reads_back(title):
    model = bz.Model(title=title, space={"size": 1}, species={"Γ": {"diffusion": 1}})
    assert read_toml(model.to_toml())._source.get("title", "") == title


def test_a_title_with_the_mark_of_a_lost_character_reads_back():
    model = bz.Model(title="a\ufffdb", space={"size": 1}, species={"A": {"diffusion": 1}})
    assert read_toml(model.to_toml()) == model
