"""Errors that the engines cannot make, however long the step."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, same_mean

import brownzyme as bz
from validation.judge import Estimate
from validation.tools.harness import cube, rate_over_law


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("turnovers", [1.5, 20])
def test_an_enzyme_does_not_use_up_the_neighbours_that_it_reads(engine, turnovers):
    species = {"E": {"count": 20, "diffusion": 10}, "S": {"count": 6000, "diffusion": 100}, "P": {"diffusion": 0}}
    model = cube(1, species, [("E + S -> E + P", "10 * E * S / (3000 + S)")], 4)
    rate = rate_over_law(model, engine=engine, step=turnovers / 10, samples=3, replicates=60)
    # Events that share their neighbours are less independent than a Poisson count's.
    assert agrees(Estimate(rate.value, rate.error * math.sqrt(1 + turnovers / 4)), 1, 0.06)


@pytest.mark.slow
def test_a_daughter_starts_where_it_is_made(engine):
    """Its family then spreads as one molecule does."""
    reactions = [("U -> 2 U", 3.0), ("2 U -> U", 1e-4)]
    model = cube(20, {"U": {"count": 40, "at": [10, 10, 10], "diffusion": 0.1}}, reactions, 1)
    result = bz.simulate(model, engine=engine, replicates=32, seed=1)
    spreads = [((result.positions("U", replicate=index) - 10) ** 2).sum(axis=1).mean() for index in range(32)]
    assert agrees(Estimate.mean_of(spreads), 0.6, 0.06)


@pytest.mark.quick_cases(1)
def test_geminate_pairs_that_could_recombine_give_the_master_equations_mean(engine):
    reactions = [("A -> B + C", 10.0), ("B + C -> D", 0.5), ("D -> A", 10.0)]
    model = cube(3, {"A": 200, "B": 0, "C": 0, "D": 0}, reactions, 5)
    ours, exact = (
        bz.simulate(model, engine=name, replicates=40, seed=1).counts.sel(species="B")[:, 20:].mean("time")
        for name in (engine, "ssa")
    )
    assert agrees(Estimate.mean_of(ours / exact.mean()), 1, 0.02)


@pytest.mark.quick_cases(1)
def test_each_of_two_ways_to_bind_keeps_its_equilibrium(engine):
    reactions = [("A + B <-> C", [0.3, 5.0]), ("A + B <-> D", [0.1, 8.0])]
    model = cube(2, {"A": 100, "B": 150, "C": 0, "D": 0}, reactions, 10)
    ours, exact = (
        bz.simulate(model, replicates=20, seed=1, **options).counts[:, 30:].mean("time")
        for options in ({"engine": engine}, {"engine": "ssa"})
    )
    assert all(same_mean(ours.sel(species=name), exact.sel(species=name)) for name in "ACD")


def test_a_binding_at_a_given_step_that_moves_its_equilibrium_says_so():
    model = cube(2, {"A": 100, "B": 150, "C": 0}, [("A + B <-> C", [0.4, 5.0])], 10)
    ours, exact = (bz.simulate(model, replicates=12, seed=1, **one) for one in ({"step": 0.05}, {"engine": "ssa"}))
    real = 1 - float(ours.counts[:, 30:, 2].mean() / exact.counts[:, 30:, 2].mean())
    assert 0.03 < real < max(one.size for one in ours.findings if "C" in one.species) < 4 * real


@pytest.mark.quick_cases(1)
def test_immobile_molecules_that_are_made_at_one_point_act_as_so_many(engine):
    reactions = [("E + S -> E + P", 0.02), {"equation": "-> E", "k": 20, "at": [1, 1, 1]}]
    model = cube(2, {"E": {"diffusion": 0}, "S": {"count": 2000, "diffusion": 40}, "P": 0}, reactions, 2)
    assert agrees(rate_over_law(model, engine=engine, replicates=24), 1, 0.065)


def test_no_pair_reacts_through_an_obstacle(engine):
    """The wall is far thinner than the tested radius, and its opening is out of the molecules' reach."""
    regions = {
        "wall": {"box": [[0.499, 0, 0], [0.501, 3, 1]], "membrane": {}},
        "left": {"box": [[0, 0, 0], [0.499, 1, 1]]},
        "right": {"box": [[0.501, 0, 0], [1, 1, 1]]},
    }

    def made(side):
        species = {"A": {"count": 500, "in": "left"}, "B": {"count": 500, "in": side}, "P": 0}
        model = cube([1, 4, 1], species, [("A + B -> P", 0.1)], 0.05, "reflecting", regions=regions)
        return bz.simulate(model, engine=engine, step=0.005, samples=2, seed=1).counts.sel(species="P")[0, -1]

    assert made("right") == 0 and made("left") > 300


@pytest.mark.slow
@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    shape=st.sampled_from([{"size": 1}, {"size": 1, "walls": "reflecting"}, {"shape": "sphere", "radius": 0.6}]),
    diffusions=st.lists(st.sampled_from([0, 0.5, 20]), min_size=3, max_size=3),
    piled=st.booleans(),
    step=st.sampled_from([None, 0.01]),
    engine=st.sampled_from(["stepped", "hybrid"]),
)
def test_what_a_network_conserves_is_conserved_at_any_step(shape, diffusions, piled, step, engine):
    species = {name: {"diffusion": value} for name, value in zip("ECP", diffusions, strict=True)}
    species["E"] |= {"count": 15} | ({"at": [0.3, 0.3, 0.3]} if piled else {})
    reactions = [
        {"equation": "E + S <-> C", "k": [0.02, 10]},
        {"equation": "C -> E + P", "k": 20},
        {"equation": "P -> S", "rate": "200 * P^2 / (400 + P^2)"},
    ]
    model = bz.Model(space=shape, species=species | {"S": {"diffusion": 5, "count": 200}}, reactions=reactions)
    counts = bz.simulate(model, engine=engine, step=step, time=0.3, samples=4, seed=1).counts
    assert np.all(counts.sel(species=["E", "C"]).sum("species") == 15)
    assert np.all(counts.sel(species=["S", "C", "P"]).sum("species") == 200) and counts.sel(species="P")[0, -1] > 0


@pytest.mark.slow
def test_steps_are_cut_for_an_obstacle_beyond_a_periodic_wall():
    def passed(level):
        regions = {"plate": {"box": [[0.3, 0.3, level], [1.7, 1.7, level + 0.1]], "membrane": {}}}
        species = {"A": {"diffusion": 1, "count": 20_000, "at": [1, 1, (level - 0.2) % 2]}}
        model = bz.Model(space={"size": 2}, regions=regions, species=species)
        heights = bz.simulate(model, time=0.3, samples=2, seed=1).positions("A")[:, 2]
        return (heights - level) % 2 < 1

    assert same_mean(passed(1.0), passed(0.1))


@pytest.mark.slow
def test_a_membrane_just_inside_an_absorbing_wall_loses_as_much_at_any_step():
    def left(samples):
        regions = {"cell": {"box": [[0.03] * 3, [0.97] * 3], "membrane": {"A": 10}}}
        species = {"A": {"diffusion": 1, "count": 2000, "in": "cell"}}
        model = bz.Model(space={"size": 1, "walls": "absorbing"}, regions=regions, species=species)
        return bz.simulate(model, time=0.04, samples=samples, replicates=16, seed=1).counts[:, -1, 0]

    assert same_mean(left(2), left(1001))
