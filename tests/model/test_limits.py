"""Input past a limit is refused by name, and input at the limit is read."""

import pytest

import brownzyme as bz
from brownzyme._model import limits
from brownzyme._model.expressions.tree import evaluate


def build(**sections):
    return bz.Model(**{"space": {"size": 1}, "species": {"A": {"diffusion": 1}}} | sections)


def law(text):
    return {"reactions": [{"equation": "A ->", "rate": text}]}


def doubling(levels):
    return {"f0": "A"} | {f"f{i}": f"f{i - 1} + f{i - 1}" for i in range(1, levels)}


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


PAST = {
    "tower": (lambda: {"parameters": {"k": "9^9^9^9"}}, "finite"),
    "tower in a law": (lambda: law("9^9^9^9 * A"), "not finite"),
    "tower of units": (lambda: {"parameters": {"k": "1 M^9999999"}, **law("k * A")}, "units work out"),
    "brackets": (lambda: law("(" * 20_000 + "A" + ")" * 20_000), "limit of 100"),
    "signs": (lambda: law("-" * 20_000 + "A"), "limit of 100"),
    "calls": (lambda: law("exp(" * 5000 + "A" + ")" * 5000), "limit of 100"),
    "factors": (lambda: law("A*" * 5000 + "A"), "limit of 100"),
    "length": (lambda: law("A+" * 50_000 + "A"), "100,001 characters"),
    "doubling formulas": (lambda: {"formulas": doubling(60)}, "limit of 50,000"),
    "one large formula many times": (
        lambda: {"formulas": doubling(15) | {f"g{i}": "f14" for i in range(10_000)}},
        "limit of 2,000,000 terms",
    ),
    "one large formula in many laws": (
        lambda: {"formulas": doubling(15), "reactions": law("f14")["reactions"] * 10_000},
        "limit of 2,000,000 terms",
    ),
    "many long laws": (lambda: {"reactions": law("A+" * 20_000 + "A")["reactions"] * 100}, "limit of 2,000,000 terms"),
    "lists": (lambda: {"notes": nested(5000)}, "limit of 10 levels"),
    "species": (lambda: {"species": {f"A{i}": {"diffusion": 1} for i in range(5001)}}, "5,001 species"),
    "reactions": (lambda: {"reactions": [{"equation": "A ->", "k": 1}] * 20_001}, "limit of 20,000"),
    "regions": (lambda: {"regions": {f"r{i}": {} for i in range(101)}}, "101 regions"),
    "copies": (lambda: {"reactions": [{"equation": "9" * 400 + " A ->", "k": 1}]}, "limit of 1,000"),
    "more copies": (lambda: {"reactions": [{"equation": "-> 1001 A", "k": 1}]}, "limit of 1,000"),
    "samples": (lambda: {"run": {"samples": 1e15}}, "limit of 10,000,000"),
    "molecules": (lambda: {"run": {"max_molecules": 1e15}}, "limit of 1,000,000,000"),
}


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("case", PAST)
def test_past_a_limit(case):
    sections, words = PAST[case]
    with pytest.raises(bz.ModelError, match=words) as caught:
        build(**sections())
    assert len(str(caught.value)) < 20_000


def test_the_deepest_expression_is_read_and_written():
    depth = limits.EXPRESSION_DEPTH - 1
    model = build(**law("abs(" * depth + "A" + ")" * depth))
    assert evaluate(model._system.reactions[0].law, {"A": 3.0}) == 3
    assert model._repr_html_().count("abs(") == depth


def test_a_very_large_model_still_suggests_a_name():
    with pytest.raises(bz.ModelError, match="did you mean 'rate1234'"):
        build(parameters={f"rate{i}": 1 for i in range(2000)}, **law("rte1234 * A"))


def test_a_long_chain_of_parameters_needs_no_recursion():
    chain = {f"p{i}": f"p{i + 1} + 1" for i in range(3000)} | {"p3000": 0}
    assert build(parameters=chain, run={"time": "p0"})._system.settings.time == 3000
