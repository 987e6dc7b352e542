"""What a model with surfaces means, and what is refused."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz

CELL = {"shape": "sphere", "radius": 2}
NUCLEUS = {"nucleus": {"sphere": {"radius": 1}, "membrane": {}}, "cap": {"box": [[1, -3, -3], [3, 3, 3]]}}
SPECIES = {
    "L": {"diffusion": 10, "count": 3000, "outside": "nucleus"},
    "P": {"diffusion": 10},
    "R": {"diffusion": 0.1, "density": "20 /um^2", "on": "wall"},
    "C": {"diffusion": 0.1, "on": "wall"},
    "T": {"diffusion": 0, "count": 50, "on": "nucleus"},
}
WALL, ENVELOPE, NUCLEOPLASM, CYTOSOL = 16 * math.pi, 4 * math.pi, 4 * math.pi / 3, 28 * math.pi / 3


def cell(*reactions, **sections):
    usual = {"space": CELL, "regions": NUCLEUS, "species": SPECIES, "run": {"time": 1}}
    return bz.Model(**usual | {"reactions": list(reactions)} | sections)


def first_slope(model, species, region=None):
    result = bz.simulate(model, engine="ode", time=1e-7, samples=2)
    counts = result.region_counts.sel(region=region) if region else result.counts
    return float(np.diff(counts.sel(species=species).values[0])[0]) / 1e-7


L, R, T = 3000 / CYTOSOL, 20.0, 50 / ENVELOPE


@pytest.mark.parametrize(
    ("reaction", "species", "region", "events"),
    [
        ({"equation": "L -> C", "k": "0.5 um/s"}, "C", None, 0.5 * L * WALL),
        ({"equation": "L + R -> C", "k": "1e6 /M/s"}, "C", None, 1e6 / 6.02214076e8 * L * R * WALL),
        ({"equation": "2 R -> C", "k": "0.01 um^2/s"}, "C", None, 0.01 * R * R * WALL),
        ({"equation": "-> C", "k": "3 /um^2/s", "in": "cap"}, "C", None, 3 * WALL / 4),
        ({"equation": "-> C", "k": "3 /s", "at": [0, 2, 0]}, "C", None, 3),
        ({"equation": "L -> P", "k": 2, "on": "wall"}, "P", None, 2 * L * WALL),
        ({"equation": "-> P", "rate": "2 * R"}, "P", None, 2 * R * WALL),
        ({"equation": "T -> T + P", "k": 2, "to": "inside"}, "P", "nucleus", 100),
        ({"equation": "T -> T + P", "k": 2, "to": "outside"}, "P", "nucleus", 0),
        (
            {"equation": "L + T -> L + T", "rate": "20 * T * L / (100 + L)", "from": "outside", "to": "inside"},
            "L",
            "nucleus",
            20 * T * L / (100 + L) * ENVELOPE,
        ),
        ({"equation": "L + T <-> L + T", "k": [1, 3], "from": "inside", "to": "outside"}, "L", "nucleus", 3 * L * 50),
        (
            {"equation": "P + T <-> L + T", "rate": "T * (P - 3 * L)", "from": "inside", "to": "outside"},
            "P",
            "nucleus",
            3 * L * 50,
        ),
    ],
)
def test_a_reaction_on_a_surface_has_its_rate_for_each_area(reaction, species, region, events):
    assert first_slope(cell(reaction), species, region) == pytest.approx(events, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("reaction", "events"),
    [
        ({"equation": "L + R -> C", "k": 2}, 2 * L / 602.214076 * R),
        ({"equation": "2 R -> C", "k": 2}, 2 * R * R),
        ({"equation": "L -> C", "k": "30 um/min"}, 30 * L),
        ({"equation": "L -> C", "rate": "(30 um/min) * L"}, 30 * L),
        ({"equation": "R -> C", "rate": "2 * R * L / (0.1 + L)"}, 2 * R * L / (60.2214076 + L)),
        ({"equation": "R -> C", "rate": "2 * R * L / (100 nM + L)"}, 2 * R * L / (60.2214076 + L)),
        ({"equation": "R -> C", "rate": "2 * R^2 / (5 /um^2 + R)"}, 2 * R * R / (5 + R)),
    ],
)
def test_a_models_own_units_leave_densities_for_each_square_micrometre(reaction, events):
    model = cell(reaction, units={"concentration": "uM", "time": "min"})
    assert first_slope(model, "C") == pytest.approx(events * WALL / 60, rel=1e-4)


def with_species(**entry):
    return {"species": SPECIES | {"X": {"diffusion": 1} | entry}}


BOX = {"regions": {}, "species": {"A": {"diffusion": 1, "on": "x-"}}}
SHEET = {"space": {"size": [2, 2]}, "regions": {}, "species": {"A": {"diffusion": 1}}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"reactions": [{"equation": "R + T -> C", "k": 1}]}, "reaction 1.*two surfaces.*put them on one surface"),
        ({"reactions": [{"equation": "R -> T", "k": 1}]}, "reaction 1.*two surfaces"),
        ({"reactions": [{"equation": "R -> C", "rate": "R * T"}]}, "reaction 1.*two surfaces"),
        ({"reactions": [{"equation": "L + T -> T", "k": 1}]}, 'reaction 1.*either side.*add from = "inside"'),
        ({"reactions": [{"equation": "T -> T + L", "k": 1}]}, 'reaction 1.*either side.*add to = "inside"'),
        ({"reactions": [{"equation": "L -> C", "k": 1, "from": "outside"}]}, "reaction 1.*only an inside; remove"),
        ({"reactions": [{"equation": "L -> P", "k": 1, "to": "inside"}]}, "reaction 1.*name one with 'on'"),
        ({"reactions": [{"equation": "2 R -> C", "k": "1e6 /M/s"}]}, r"reaction 1.*k: .*must be .*um\^2/s"),
        ({"reactions": [{"equation": "L -> C", "k": "1 /s"}]}, "reaction 1.*k: .*must be a length per time"),
        ({"reactions": [{"equation": "L + R -> C", "k": "1 um^2/s"}]}, "reaction 1.*k: .*must be .*/uM/s"),
        ({"reactions": [{"equation": "R -> C", "rate": "(1 /s) * L"}]}, "reaction 1.*rate: .*a density per time"),
        ({"reactions": [{"equation": "R -> C", "rate": "R / (1 uM + R)"}]}, "reaction 1.*rate: .*combined with"),
        (
            {"reactions": [{"equation": "L + T <-> L + T", "rate": "T * (L - 1)", "from": "inside", "to": "outside"}]},
            "write each way as a reaction",
        ),
        ({"reactions": [{"equation": "L -> C", "k": 1}], "units": {"concentration": "uM"}}, "give its units"),
        (
            {"reactions": [{"equation": "L -> C", "rate": "(1 um/s) * L * K / (K + L)"}]}
            | {"parameters": {"K": 1}, "units": {"concentration": "uM"}},
            "give each its units",
        ),
        (with_species(on="cap"), "species.X.on: 'cap' has no membrane"),
        (with_species(on="x-"), "species.X.on: unknown surface 'x-'"),
        (with_species(on="nucleos"), "species.X.on: .*nucleus"),
        (with_species(on=3), "species.X.on: expected text"),
        (with_species(on="wall", concentration="1 uM"), "species.X.concentration: .*density"),
        (with_species(on="wall", density="1 uM"), "species.X.density: .*a density"),
        (with_species(density=1), "species.X.density: .*add on ="),
        (with_species(on="wall", at=[1, 0, 0]), r"species.X: .*nearest that is lies at \[2.0, 0.0, 0.0\]"),
        (with_species(on="wall", **{"in": "nucleus"}), "species.X: .*no part of 'wall'"),
        ({"outputs": {"both": "L + R"}}, "outputs.both: .*different places"),
        ({"actions": [{"time": 1, "convert": {"L": "R"}}]}, "action 1, convert: .*different places"),
        ({"actions": [{"when": "R@nucleus > 1", "remove": ["L"]}]}, "action 1, when: .*no part of 'wall'"),
        ({"regions": {"nucleus": {"sphere": {"radius": 1}, "membrane": {"R": 1}}}}, "membrane.R: .*cannot cross"),
        (BOX | {"space": {"size": 1}}, "species.A.on: 'x-' is periodic.*make the walls of x 'reflecting'"),
        (BOX | {"space": {"size": 1, "walls": "absorbing"}}, "species.A.on: 'x-' absorbs"),
        (
            {"space": {"size": 1}, "species": {"A": {"diffusion": 1, "on": "left"}}}
            | {"regions": {"left": {"box": [[0, 0, 0], [0.5, 1, 1]], "membrane": {}}}},
            "lies on a periodic face",
        ),
        (SHEET | {"species": {"A": {"diffusion": 1, "on": "wall"}}}, "remove 'on'"),
        (SHEET | {"species": {"A": {"diffusion": 1, "at": [1, 1, 1]}}}, r"expected \[x, y\]"),
        (SHEET | {"species": {"A": {"diffusion": 1, "concentration": "1 uM"}}}, "must be a density"),
        (SHEET | {"regions": {"r": {"sphere": {"radius": 1}}}}, "regions.r: .*box, disc, polygon"),
        (SHEET | {"reactions": [{"equation": "2 A ->", "k": "1e6 /M/s"}]}, r"um\^2/s"),
    ],
)  # fmt: skip
def test_a_fault_is_refused_with_its_place_and_a_remedy(sections, words):
    with pytest.raises(bz.ModelError, match=words):
        cell(**sections)


def test_what_particles_cannot_do_at_a_surface_is_refused():
    with pytest.raises(bz.ModelError, match="L is immobile, so it never reaches the surface"):
        bz.explain(cell({"equation": "L + R -> C", "k": 1e-3}, species=SPECIES | {"L": {"diffusion": 0, "count": 9}}))
    with pytest.raises(bz.ModelError, match="published rule is for three dimensions"):
        bz.explain(cell(), boundary="published")
    with pytest.raises(bz.ModelError, match="too deep for the space; use a step under"):
        bz.explain(cell({"equation": "L -> C", "k": 100}), step=1, samples=2)
    with pytest.raises(bz.ModelError, match="cannot be reduced"):
        bz.reduce(cell({"equation": "L + R <-> C", "k": [1, 1]}), "C")


def test_a_starting_amount_can_be_set_as_a_density_or_a_count():
    model = cell()
    for value, count in ((5, 5 * WALL), ("5 /um^2", 5 * WALL), ("40 molecules", 40)):
        assert model.with_parameters(R=value)._system.species[2].amount == pytest.approx(count)
    assert model.with_parameters(T=7)._system.species[4].amount == 7
    with pytest.raises(bz.ModelError, match="give a density or a number"):
        model.with_parameters(R="1 uM")
    assert bz.Model(**tomllib.loads(model.to_toml())) == model


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.02, 1.9), st.floats(0, 2 * math.pi), st.floats(-1, 1))
def test_a_reaction_sphere_on_a_sphere_holds_the_area_of_its_disc(radius, angle, height):
    ring = math.sqrt(1 - height**2)
    centre = [2 * height, 2 * ring * math.cos(angle), 2 * ring * math.sin(angle)]
    species = {"A": {"diffusion": 1, "density": 1, "on": "wall", "in": "patch"}}
    model = bz.Model(space=CELL, regions={"patch": {"sphere": {"centre": centre, "radius": radius}}}, species=species)
    assert model._system.species[0].amount == pytest.approx(math.pi * radius**2, rel=3e-3)
