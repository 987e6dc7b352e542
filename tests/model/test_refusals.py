"""Bad input is refused with its place and its cause."""

import math

import pytest

import brownzyme as bz


def refusal(**sections):
    species = {name: {"diffusion": 1} for name in ("A", "B", "Enzyme")}
    with pytest.raises(bz.ModelError) as caught:
        bz.Model(**{"space": {"size": 10}, "species": species} | sections)
    return str(caught.value)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"difusion": 1}, "did you mean 'diffusion'"),
        ({}, "diffusion: missing"),
        (100, "write A = { diffusion = 1"),
        ({"diffusion": -1}, "negative"),
        ({"diffusion": math.nan}, "not a finite"),
        ({"diffusion": math.inf}, "not a finite"),
        ({"diffusion": 10**5000}, "not a finite"),
        ({"diffusion": True}, "expected a number"),
        ({"diffusion": "1 um/s"}, "must be an area per time"),
        ({"diffusion": "1,5 um^2/s"}, "decimal point"),
        ({"diffusion": ""}, "ends too early"),
        ({"diffusion": "2½"}, "unexpected"),
        ({"diffusion": 1, "count": 2.5}, "whole number"),
        ({"diffusion": 1, "count": "1,000"}, "thousands separator"),
        ({"diffusion": 1, "count": "1 000"}, "separator"),
        ({"diffusion": 1, "count": "1 nM"}, "must be a pure number"),
        ({"diffusion": 1, "concentration": "1 nm"}, "must be a concentration"),
        ({"diffusion": 1, "concentration": "1 nMolar"}, "unknown unit"),
        ({"diffusion": 1, "concentration": 1e308}, "beyond the limit"),
        ({"diffusion": 1, "count": 1, "concentration": 1}, "not both"),
        ({"diffusion": 1, "poisson": "yes"}, "true or false"),
        ({"diffusion": 1, "count": 1, "at": [11, 0, 0]}, "outside the space"),
        ({"diffusion": 1, "concentration": 1, "at": [1, 1, 1]}, "give a count"),
        ({"diffusion": 1, "in": "nucleus"}, "unknown region 'nucleus'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_species(entry, words):
    message = refusal(species={"A": entry})
    assert message.startswith("species.A")
    assert words in message


@pytest.mark.parametrize(
    ("equation", "law", "words"),
    [
        ("A + Enzym -> B", {"k": 1}, "did you mean 'Enzyme'"),
        ("a -> B", {"k": 1}, "did you mean 'A'"),
        ("A = B", {"k": 1}, "exactly one arrow"),
        ("A <- B", {"k": 1}, "exactly one arrow"),
        ("A -> B -> A", {"k": 1}, "exactly one arrow"),
        ("0.5 A -> B", {"k": 1}, "whole numbers"),
        ("A + -> B", {"k": 1}, "cannot read the term"),
        ("A -> B", {}, "exactly one of"),
        ("A -> B", {"k": 1, "rate": "A"}, "exactly one of"),
        ("A -> B", {"k": -1}, "negative"),
        ("A -> B", {"k": [1, 2]}, "runs one way"),
        ("A <-> B", {"k": 1}, "[forward, backward]"),
        ("A <-> B", {"rate": ["A", "B"]}, "one net rate"),
        ("A -> B", {"k": "1e6 /M/s"}, "must be 1/time"),
        ("A -> B", {"k": "kon * A"}, "unknown name 'A'"),
        ("A -> B", {"k": "1 / 2 /s"}, "ambiguous"),
        ("A -> B", {"k": "2 /h"}, "ambiguous"),
        ("A -> B", {"k": "2/h"}, "ambiguous"),
        ("A + B ->", {"k": "1e6 /M s"}, "ambiguous"),
        ("A -> B", {"rate": "2 /h * A"}, "ambiguous"),
        ("A -> B", {"rate": "kon * A"}, "must be a concentration per time"),
        ("A -> B", {"rate": "kon * A * B / (1 s + A)"}, "a time is combined with a concentration"),
        ("A -> B", {"rate": "kon * A * B * exp(-A)"}, "exp() is applied to a concentration"),
        ("A -> B", {"rate": "A^(1/d)"}, "an exponent is 1/time"),
        ("A -> B", {"rate": "kon * A^(1/2)"}, "must be a concentration per time"),
        ("A -> B", {"rate": "if(A > 1 s, A, 0)"}, "combined with"),
        ("A -> B", {"rate": "konn * A * B"}, "did you mean 'kon'"),
        ("A -> B", {"rate": "0,5 * A"}, "decimal point"),
        ("A -> B", {"rate": "2 A"}, "products need '*'"),
        ("A -> B", {"rate": "h (A + 1)"}, "unknown function"),
        ("A -> B", {"rate": "[A] * h"}, "unexpected '['"),
        ("A -> B", {"rate": "(A + 1"}, "ends too early"),
        ("A -> B", {"rate": "expp(A)"}, "did you mean 'exp'"),
        ("A -> B", {"rate": "log(A, 2)"}, "takes 1 argument"),
        ("A -> B", {"rate": "A * t"}, "write 'time' for the time"),
        ("A -> B", {"rate": "A / 0"}, "division by 0"),
        ("A -> B", {"rate": "A / (h - 3)"}, "division by 0"),
        ("A -> B", {"rate": "-2 * A"}, "negative"),
        ("A -> B", {"rate": "A.real"}, "unexpected '.'"),
        ("A -> B", {"rate": "len('A')"}, "unknown function"),
        ("A -> B", {"k": 1, "at": [1, 1, 1]}, "for a source"),
    ],
)
def test_reactions(equation, law, words):
    message = refusal(parameters={"kon": "1e6 /M/s", "h": 3}, reactions=[{"name": "step", "equation": equation, **law}])
    assert message.startswith("reaction 1 (step)")
    assert words in message


def ball(x, radius, **keys):
    return {"sphere": {"centre": [x, 5, 5], "radius": radius}, **keys}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"reaction": []}, "did you mean 'reactions'"),
        ({"Species": {}}, "did you mean 'species'"),
        ({"species": {}}, "there are none"),
        ({"reactions": {"equation": "A ->"}}, "double brackets"),
        ({"parameters": {"A": 1}}, "already declared under [species]"),
        ({"parameters": {"k-1": 1}}, "a name starts with"),
        ({"parameters": {"a": "b", "b": "2 * a"}}, "defined in a circle"),
        ({"parameters": {"a": "A"}}, "unknown name 'A'"),
        ({"species": {"time": {"diffusion": 1}}}, "column of every result"),
        ({"run": {"time": 0}}, "greater than zero"),
        ({"run": {"time": "1 um"}}, "must be a time"),
        ({"run": {"samples": 1}}, "at least 2"),
        ({"units": {"time": "uM"}}, "must be a time"),
        ({"space": {}}, "space.size: missing"),
        ({"space": {"size": 0}}, "greater than zero"),
        ({"space": {"size": [1, 2, 3, 4]}}, "[x, y, z]"),
        ({"space": {"size": "1 fL"}}, "must be a length"),
        ({"space": {"size": 1, "walls": "reflective"}}, "did you mean 'reflecting'"),
        ({"space": {"size": 1, "walls": {"x": "periodic"}}}, "name all of x, y and z"),
        ({"space": {"size": 1, "walls": {axis: ["periodic", "absorbing"] for axis in "xyz"}}}, "only one wall"),
        ({"space": {"shape": "sphere", "radius": 1, "walls": "periodic"}}, "cannot be periodic"),
        ({"space": {"shape": "sphere", "size": 1}}, "a sphere takes radius"),
        ({"space": {"shape": "capsule", "radius": 1, "length": 1}}, "tip to tip"),
        ({"regions": {"far": ball(20, 1)}}, "regions.far: lies outside the space"),
        ({"regions": {"a": ball(4, 1, membrane={}), "b": ball(5, 1, membrane={})}}, "'a' and 'b' overlap"),
        ({"regions": {"a": ball(5, 1, membrane={"Enzym": 1})}}, "did you mean 'Enzyme'"),
        ({"regions": {"a": ball(5, 1, membrane={"A": "1 /s"})}}, "must be a length per time"),
        ({"regions": {"a": {"box": [[2, 2, 2], [1, 3, 3]]}}}, "first corner"),
    ],
)
def test_sections(sections, words):
    assert words in refusal(**sections)


def test_all_errors_come_at_once_and_each_once():
    message = refusal(
        space={"shape": "spehre", "radius": 1},
        parameters={"k": "1,5"},
        species={"A": {"diffusion": -1}, "B": 5},
        reactions=[{"equation": "A -> Z", "rate": "k * A"}],
        run={"tme": 1},
    )
    places = [line.partition(":")[0] for line in message.splitlines()]
    assert places == [
        "parameters.k", "space.shape", "species.A.diffusion", "species.B", "reaction 1 (A -> Z), equation", "run",
    ]  # fmt: skip


def test_control_characters_stay_text():
    message = refusal(species={"A\x1b[31m\n": {"diffusion": 1}}, reactions=[{"name": "\x1b[2J", "equation": "\x07"}])
    assert all(line.isprintable() for line in message.splitlines())
    assert "\\x1b[31m" in message
