"""The public Model, and what a law means for whole molecules."""

import pickle

import pytest

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.laws import counting_law


def build(equation="A -> B", rate="k * A", **sections):
    species = {"A": {"diffusion": 1, "count": "n"}, "B": {"diffusion": 1}}
    tables = {"space": {"size": 2}, "parameters": {"n": 10, "k": "n / 5"}, "species": species}
    return bz.Model(**tables | {"reactions": [{"equation": equation, "rate": rate}]} | sections)


def test_whatever_is_written_with_a_parameter_follows_it():
    model = build()
    changed = model.with_parameters(n=20)._system
    assert changed.species[0].amount == 20
    assert evaluate(changed.reactions[0].law, {"A": 1.0}) == 4
    assert model == build()


@pytest.mark.parametrize(("values", "words"), [({"N": 1}, "did you mean 'n'"), ({"n": None}, "needs a number")])
def test_a_bad_change_of_parameters(values, words):
    with pytest.raises(bz.ModelError, match=words):
        build().with_parameters(**values)


def test_a_model_keeps_its_own_copy_of_the_tables():
    parameters = {"n": 10, "k": 1}
    model = build(parameters=parameters)
    parameters["k"] = model.parameters["k"] = 5
    assert model.parameters["k"] == 1


def test_a_model_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(build())) == build()


def test_markup_stays_text_in_a_notebook():
    page = build(title="<b>x</b>", reactions=[{"name": "<img src=x>", "equation": "A ->", "k": 1}])._repr_html_()
    assert "<b>" not in page and "<img" not in page
    assert "&lt;img" in page


@pytest.mark.parametrize(
    "rate", ["(2 * A - 3 * B) / (1 + A)", "2 * A / (1 + A) - 3 * B / (1 + A)", "-(3 * B - 2 * A) * (1 / (1 + A))"]
)
@pytest.mark.parametrize("arrow", ["->", "<->"])
def test_a_net_rate_becomes_its_two_directions(rate, arrow):
    forward, backward = build(f"A {arrow} B", rate)._system.reactions
    assert [evaluate(r.law, {"A": 1.0, "B": 5.0}) for r in (forward, backward)] == [1, 7.5]
    assert backward.change == {"A": 1, "B": -1}


@pytest.mark.parametrize("rate", ["A * (1 - B / (1 + B))", "1 - exp(-A)", "(A - B)^2", "log(1 + A)"])
def test_a_difference_that_is_never_negative_stays_whole(rate):
    assert len(build(rate=rate)._system.reactions) == 1


@pytest.mark.parametrize(
    ("equation", "rate", "expected"),
    [
        ("2 A -> B", "A^2", 4 * 3 / 64),
        ("A + A -> B", "A * A", 4 * 3 / 64),
        ("3 A -> B", "A^3", 4 * 3 * 2 / 512),
        ("2 A -> B", "A^2 / (1 + A^2)", 4 * 3 / 64 / 1.25),
        ("2 A -> B", "A", 0.5),
        ("A -> B", "A^2", 0.25),
    ],
)
def test_four_molecules_in_a_volume_of_eight(equation, rate, expected):
    (reaction,) = build(equation, rate)._system.reactions
    assert evaluate(counting_law(reaction, 8.0), {"A": 0.5}) == pytest.approx(expected)
