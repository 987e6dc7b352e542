"""A fast reaction, a narrow place or a surface slows only the molecules that it concerns, and changes no rate."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erfc
from support import agrees

import brownzyme as bz
from brownzyme._runs.plan import Plan
from validation.judge import Estimate
from validation.tools.harness import cube

FAST = {name: {"count": 20, "diffusion": 1000} for name in "ES"}
FAST_PAIR = [("E + S -> E", 1000.0), ("-> S", 0.4)]


def beside_a_fast_pair(species, reactions, time, **sections):
    model = cube(10, species | FAST, [*reactions, *FAST_PAIR], time, "reflecting", **sections)
    return model._with_run(samples=3)


def long_steps(model):
    return Plan(model._system, "stepped", "matched").fits.mechanism.design.schedule.long_steps


def last(model, species, replicates, region=None):
    result = bz.simulate(model, engine="stepped", seed=1, replicates=replicates)
    counts = result.counts if region is None else result.region_counts.sel(region=region)
    return Estimate.mean_of(counts.sel(species=species)[:, -1])


def test_a_slow_pair_reacts_at_its_rate_in_long_steps():
    """The fast pair often changes the step, which cuts a long one short."""
    model = beside_a_fast_pair({"A": 20_000, "B": 20_000}, [("A + B ->", 0.02)], 1)
    assert long_steps(model).steps >= 16 and long_steps(model).populations == {0, 1}
    assert "longer time step" in str(bz.explain(model, engine="stepped"))
    assert agrees(last(model, "A", 24), 20_000 / 1.4, 150)


@pytest.mark.slow
def test_a_slow_binding_keeps_its_equilibrium_in_long_steps():
    species = {"A": 10_000, "B": 10_000, "C": 10_000}
    model = beside_a_fast_pair(species, [("A + B <-> C", [0.1, 1.0])], 4)
    assert long_steps(model).steps >= 4
    assert agrees(last(model, "C", 40), 10_000, 60)


@pytest.mark.slow
def test_a_brief_product_of_a_slow_pair_is_made_evenly_throughout_a_long_step():
    model = beside_a_fast_pair({"A": 30_000, "B": 30_000, "P": 0}, [("A + B -> B + P", 0.004), ("P -> A", 500.0)], 0.2)
    assert 500 * long_steps(model).steps * Plan(model._system, "stepped", "matched").step > 2
    assert agrees(last(model, "P", 200), 0.004 * 30_000**2 / 1000 / 500, 1.2)


@pytest.mark.slow
def test_a_front_between_two_slow_species_follows_the_equation_in_long_steps():
    halves = {"left": {"box": [[0, 0, 0], [5, 10, 10]]}, "right": {"box": [[5, 0, 0], [10, 10, 10]]}}
    species = {"A": {"count": 30_000, "in": "left"}, "B": {"count": 30_000, "in": "right"}, "C": {"diffusion": 0}}
    model = beside_a_fast_pair(species, [("A + B -> C", 0.05)], 2, regions=halves)
    assert long_steps(model).steps >= 4
    right = float(bz.simulate(model, engine="pde").counts.sel(species="C")[0, -1])
    assert agrees(last(model, "C", 16), right, 0.03 * right)


def test_molecules_that_a_fast_pair_shares_or_a_law_reads_take_no_long_steps():
    species = {"A": 20_000, "B": 20_000}
    assert long_steps(beside_a_fast_pair(species, [("A + B ->", 0.02), ("A + E -> E", 1e-3)], 1)).steps == 1
    assert long_steps(beside_a_fast_pair(species, [("A + B ->", 0.02), ("-> S", "A / (9 + A)")], 1)).steps == 1


def test_each_of_many_first_order_reactions_happens_at_its_own_rate():
    random = np.random.default_rng(0)
    rates = random.uniform(0.01, 0.2, (21, 21)) * (random.random((21, 21)) < 0.6) * (1 - np.eye(21))
    reactions = [(f"S{a} -> S{b}", float(rates[a, b])) for a, b in np.argwhere(rates)]
    model = cube(1, {f"S{n}": 40_000 * (n % 10 == 0) for n in range(21)}, reactions, 1)
    found = bz.simulate(model, engine="stepped", seed=1).counts.values[0]
    right = found[0] @ expm(rates - np.diag(rates.sum(axis=1)))
    assert np.abs((found[-1] - right) / np.sqrt(right)).max() < 4


def test_many_small_populations_each_diffuse_and_are_absorbed_at_their_own_rate():
    """Each is in a pair that as good as never reacts, so it is moved at every step."""
    diffusions, walls = np.geomspace(0.2, 5, 8), {"x": ["absorbing", "reflecting"], "y": "periodic", "z": "periodic"}
    species = {f"S{n}": {"diffusion": float(one), "count": 50, "at": [1, 10, 10]} for n, one in enumerate(diffusions)}
    model = cube(20, species | {"E": 1}, [(f"S{n} + E -> E", 1e-9) for n in range(8)], 1, walls)
    counts = bz.simulate(model, engine="stepped", step=0.02, samples=2, seed=1, replicates=400).counts.values[:, -1]
    for column, diffusion in enumerate(diffusions):
        assert agrees(Estimate.mean_of(counts[:, column]), 50 * (1 - erfc(1 / math.sqrt(4 * diffusion))), 0.8)


@pytest.mark.parametrize(
    "walls", ["reflecting", {"x": "periodic", "y": "periodic", "z": "reflecting"}], ids=["closed", "periodic"]
)
def test_a_small_patch_takes_molecules_that_wait_in_domains_which_reach_through_the_walls(walls):
    """The patch lies beside an edge, so a domain that is folded or wrapped at the other wall could jump over it."""
    model = bz.Model(
        space={"size": 1, "walls": walls},
        regions={"patch": {"box": [[0.01, 0.4, 0], [0.21, 0.6, 0.01]]}},
        species={"A": {"diffusion": 1, "count": 4000}},
        reactions=[{"equation": "A ->", "k": 2, "on": "z-", "in": "patch"}],
        run={"time": 5, "samples": 2},
    )
    right = float(bz.simulate(model, engine="pde", spacing=0.08).counts[0, -1, 0])
    found = bz.simulate(model, engine="hybrid", seed=1, replicates=8).counts[:, -1, 0]
    assert agrees(Estimate.mean_of(found), right, 0.025 * right)


def test_a_transparent_surface_just_outside_a_cell_only_marks_where_molecules_are_made(tmp_path):
    """In the steady state, c = (Q / 4π D) (1 / r - 1 / R) between the cell and the absorbing wall."""
    lines = ["dim 3", *(f"boundaries {axis} -6 6" for axis in "xyz"), "species A", "difc A 200"]
    lines += ["time_start 0", "time_stop 0.3", "time_step 0.0001"]
    for name, action, radius in (("outer", "absorb", 6), ("cell", "reflect", 3), ("source", "transmit", 3.002)):
        lines += [
            f"start_surface {name}",
            f"action all both {action}",
            f"panel sphere 0 0 0 {radius} 10 10",
            "end_surface",
        ]
    (path := tmp_path / "source.txt").write_text(
        "\n".join([*lines, "reaction surface=source make 0 -> A 500", "end_file"])
    )
    model = bz.load(path)
    assert Plan(model._system, "auto", "matched").fits.mechanism.design.substeps["face"].min() > 0.01
    right = 500 * 4 * math.pi * 3.002**2 / 200 * ((6**2 - 3**2) / 2 - (6**3 - 3**3) / 18)
    found = bz.simulate(model, seed=1, replicates=12).counts.values[:, -1, 0]
    assert agrees(Estimate.mean_of(found), right, 0.08 * right)
