"""Diffusion, walls and membranes, in both engines."""

import numpy as np
import pytest
from scipy import stats
from support import LEAST_P, agrees

import brownzyme as bz
from validation.judge import Estimate
from validation.studies import space as cases
from validation.tools.harness import cube

# A reaction that never happens keeps A from being moved lazily.
PAIRED = [("A + B -> B", 1e-9)]


@pytest.mark.parametrize("reactions", [[], PAIRED])
def test_the_mean_squared_displacement_is_6_d_t(engine, reactions):
    model = cube(60, {"A": {"count": 40_000, "diffusion": 2}, "B": 3}, reactions, 1)
    simulation = bz.Simulation(model, seed=1, engine=engine, step=0.002)
    start = simulation.positions("A")[np.argsort(simulation.ids("A"))]
    simulation.advance(0.2)
    moved = (simulation.positions("A")[np.argsort(simulation.ids("A"))] - start + 30) % 60 - 30
    assert agrees(Estimate.mean_of((moved**2).sum(axis=1) / 2.4), 1, 0.02)
    assert stats.kstest(moved.ravel(), stats.norm(scale=np.sqrt(0.8)).cdf).pvalue > LEAST_P


@pytest.mark.parametrize("step", [0.01, 2.0])
def test_the_density_between_reflecting_walls_becomes_uniform(engine, step):
    model = cube(1, {"A": {"count": 20_000, "at": [0, 0.1, 1]}, "B": 0}, PAIRED, 2, "reflecting")
    points = bz.simulate(model, engine=engine, step=step, samples=2, seed=1).positions("A")
    assert stats.kstest(points.ravel(), "uniform").pvalue > LEAST_P


@pytest.mark.parametrize("step", [0.002, 0.1])
@pytest.mark.parametrize("sides", [["absorbing", "absorbing"], ["reflecting", "absorbing"]])
def test_survival_between_absorbing_walls(engine, step, sides):
    model = cube(1, {"A": 100_000}, [], 0.1, {"x": sides, "y": "periodic", "z": "reflecting"})
    alive = bz.simulate(model, engine=engine, step=step, samples=2, seed=1).counts.values[0, -1, 0]
    odd, width = np.arange(1, 99, 2) * np.pi, 1 + (sides[0] == "reflecting")
    assert stats.binomtest(alive, 100_000, np.sum(8 / odd**2 * np.exp(-0.1 * (odd / width) ** 2))).pvalue > LEAST_P


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("name", cases.SHAPES)
@pytest.mark.parametrize("step", [1e-3, 0.5])
def test_closed_shapes_stay_uniform_and_never_leak(engine, name, step):
    leaked, density = cases.uniform_density(name, step, 30_000, 20, engine=engine)
    assert leaked == 0
    assert agrees(density, 1, 0.05)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("case", "arguments"),
    [
        (cases.absorbing_sphere, (100_000,)),
        (cases.exchange, (0.2, None, 40_000)),
        (cases.exchange, (3, 0.02, 100_000)),
        (cases.partition, (20_000,)),
        (cases.exponential_gradient, (12,)),
        (cases.saturated_gradient, (12,)),
        (cases.beside_wall, ("sphere", False, 40)),
        (cases.beside_wall, ("box", True, 40)),
        (cases.locality, (60,)),
    ],
)
def test_space_against_theory(engine, case, arguments):
    for name, measured, expected in case(*arguments, engine=engine):
        assert agrees(measured, expected, 0.08 * expected), name


def test_nothing_reacts_or_is_seen_through_a_membrane(engine):
    inside, outside = {"diffusion": 1, "count": 300, "in": "cell"}, {"diffusion": 1, "count": 300, "outside": "cell"}
    model = bz.Model(
        space={"size": 2},
        regions={"cell": {"sphere": {"radius": 0.7, "centre": [1, 1, 1]}, "membrane": {}}},
        species={"A": inside, "B": outside, "P": {"diffusion": 1}, "Q": {"diffusion": 1}},
        reactions=[{"equation": "A + B -> P", "k": 0.5}, {"equation": "-> Q", "rate": "500 * A / (1 + A)"}],
    )
    made = bz.simulate(model, engine=engine, time=0.2, seed=1)
    assert made.counts.sel(species="P").max() == 0
    assert made.region_counts.sel(species="Q")[0, -1, 0] == made.counts.sel(species="Q")[0, -1] > 100


def test_molecules_from_a_source_spread_from_the_moment_of_their_birth(engine):
    model = cube(40, {"A": 0}, [{"equation": "-> A", "k": 30_000, "at": [20, 20, 20]}], 1)
    points = bz.simulate(model, engine=engine, samples=2, seed=1).positions("A")
    assert agrees(Estimate.mean_of(((points - 20) ** 2).sum(axis=1)), 3, 0.1)


@pytest.mark.parametrize("reactions", [[("-> A", 2e4)], [("G -> G + A", 4.0)]])
def test_births_between_absorbing_walls_reach_the_steady_count(engine, reactions):
    walls = {"x": "absorbing", "y": "periodic", "z": "periodic"}
    model = cube(1, {"A": 0, "G": {"count": 5000, "diffusion": 0}}, reactions, 4, walls)
    counts = bz.simulate(model, engine=engine, samples=5, replicates=10, seed=1).counts.values[:, 1:, 0]
    assert agrees(Estimate.mean_of(counts.mean(axis=1)), 2e4 / 12, 50)


def test_a_product_that_sticks_is_left_where_it_was_made(engine):
    model = cube(40, {"A": {"count": 30_000, "at": [20, 20, 20]}, "B": {"diffusion": 0}}, [("A -> B", 0.2)], 1)
    points = bz.simulate(model, engine=engine, samples=2, seed=1).positions("B")
    assert agrees(Estimate.mean_of(((points - 20) ** 2).sum(axis=1)), 6 * (5 - 1 / np.expm1(0.2)), 0.2)


@pytest.mark.slow
def test_a_law_is_not_judged_in_a_compartment_that_its_reactant_cannot_reach():
    regions = {"n": {"sphere": {"radius": 0.5, "centre": [1, 1, 1]}, "membrane": {}}}
    species = {"G": {"count": 3, "in": "n"}, "R": {"count": 300, "in": "n"}, "P": 0}
    model = cube(2, species, [("G -> G + P", "1e4 * G / R")], 1, regions=regions)
    made = bz.simulate(model, replicates=100, seed=1).counts.values[:, -1, 2]
    assert agrees(Estimate.mean_of(made), 100 * np.pi / 6, 3.5)


@pytest.mark.parametrize("space", [{"shape": "disc", "radius": 1}, {"size": [2, 2], "walls": "reflecting"}])
@pytest.mark.parametrize("reaction", [{"equation": "A + B -> B + C", "k": 0.01}, {"equation": "A -> C", "k": 1}])
def test_molecules_never_leave_the_plane_of_a_sheet(engine, space, reaction):
    species = {"A": {"diffusion": 1, "count": 200}, "B": {"diffusion": 1, "count": 200}, "C": {"diffusion": 1}}
    simulation = bz.Simulation(bz.Model(space=space, species=species, reactions=[reaction]), engine=engine, seed=1)
    simulation.advance(0.5)
    assert len(simulation.positions("C")) > 20
    assert not simulation._snapshot().positions[:, 2].any()
