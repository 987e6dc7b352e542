"""Each way of searching for pairs finds those that brute force finds."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import compiled, engine_of, world_of

from brownzyme._engines.particles.schemes.scheme import list_candidates
from brownzyme._engines.particles.state.clock import DONE
from validation.tools.harness import cube
from validation.tools.trials import edited


@compiled
def _search(world):
    return list_candidates(world.particles, world.workspace, world.chemistry.rules, world.candidates)


@pytest.mark.parametrize("walls", ["periodic", "reflecting"])
@pytest.mark.parametrize("k", [0.002, 0.03], ids=["narrow", "wide"])
@pytest.mark.parametrize("counts", [(3, 400), (128, 500), (97, 33), (128, 0), (129, 600), (2000, 0)], ids=str)
def test_the_listed_pairs_are_those_within_the_binding_radius(counts, k, walls):
    sides, like, found = np.array([1, 1.3, 0.8]), not counts[1], 0
    species, equation = dict(zip("AB", counts, strict=True)), "2 A ->" if like else "A + B ->"
    model = edited(cube(sides.tolist(), species, [(equation, k)], 1, walls), run={"step": 1e-3})
    world, rng = world_of(model, "stepped"), np.random.default_rng(0)
    molecules, reach = world.particles.molecules, world.chemistry.rules.encounters.rows[0].search_distance
    world = world.replace(candidates={"listed": np.zeros(20_000, world.candidates.listed.dtype)})
    for _ in range(30 if counts[0] > 3 else 600):
        # Many lie beside a wall, where the search wraps.
        points = [sides * rng.beta(0.6, 0.6, (count, 3)).clip(0, 1 - 1e-15) for count in counts]
        for start, own in zip(molecules.stores["start"], points, strict=True):
            for column, values in zip((molecules.x, molecules.y, molecules.z), own.T, strict=True):
                column[start : start + len(own)] = values
        assert _search(world)
        trees = [KDTree(own, boxsize=sides if walls == "periodic" else None) for own in points]
        near = trees[0].sparse_distance_matrix(trees[1 - like], reach, output_type="ndarray")
        listed = world.candidates.listed[: world.candidates.counts.listed]
        pairs = [tuple(sorted(pair)) if like else pair for pair in listed[["first", "second"]].tolist()]
        assert sorted(pairs) == sorted((i, j) for i, j, _ in near.tolist() if i < j or not like)
        found += len(pairs)
    assert found


def lists_what_brute_force_finds(model, rounds, steps):
    """Compare the listed pairs after every so many steps of a run. Return the state of the searches at its end."""
    engine, space, found = engine_of(model, "stepped"), model._system.space, 0
    for _ in range(rounds):
        engine.progress.until += steps
        while engine.run() != DONE:
            pass
        world = engine.state.replace(candidates={"listed": np.zeros(200_000, engine.state.candidates.listed.dtype)})
        assert _search(world)
        molecules, period = world.particles.molecules, space.shape.high if all(space.periodic) else None
        points = np.column_stack([molecules.x, molecules.y, molecules.z])
        trees = [KDTree(points[one.start : one.start + one.count], boxsize=period) for one in molecules.stores]
        right = [
            (index, i, j)
            for index, pair in enumerate(world.chemistry.rules.encounters.rows)
            for i, j, _ in trees[pair.first]
            .sparse_distance_matrix(trees[pair.second], pair.search_distance, output_type="ndarray")
            .tolist()
            if pair.first != pair.second or i < j
        ]
        rows, like = world.candidates.listed[: world.candidates.counts.listed], world.chemistry.rules.encounters.rows
        listed = [
            (index, *(sorted(both) if like[index].first == like[index].second else both))
            for index, *both in rows[["encounter", "first", "second"]].tolist()
        ]
        assert sorted(listed) == sorted(right)
        found += len(right)
    assert found > 100
    return engine.state.workspace.search


@pytest.mark.parametrize("walls", ["periodic", "reflecting"])
@pytest.mark.parametrize("seed", range(3))
def test_one_search_finds_the_pairs_of_a_whole_network(seed, walls):
    random = np.random.default_rng(seed)
    species = {f"S{n}": int(count) for n, count in enumerate(random.integers(0, 300, 24))}
    pairs = {tuple(sorted(both)) for both in random.integers(0, 24, (200, 2)).tolist()}
    reactions = [
        (f"S{a} + S{b} -> S{random.integers(24)} + S{random.integers(24)}", random.uniform(2e-3, 4e-3))
        for a, b in sorted(pairs)
    ]
    model = edited(cube([1, 1.3, 0.8], species, reactions, 1, walls), run={"step": 1e-3})
    assert lists_what_brute_force_finds(model, 40, 1).tables.rows.size < 4


@pytest.mark.parametrize("walls", ["periodic", "reflecting"])
def test_the_marks_of_immobile_molecules_follow_those_that_come_and_go(walls):
    species = {"L": 1500} | {
        name: {"diffusion": 0, "count": count} for name, count in (("R", 3000), ("C", 0), ("Q", 300))
    }
    reactions = [
        {"equation": "L + R <-> C", "k": [0.02, 40]},
        ("L + C -> L + Q", 0.005),
        ("L + Q -> L + R", 0.02),
        ("Q ->", 3.0),
        ("-> R", 1000.0),
    ]
    model = edited(cube(1, species, reactions, 1, walls), run={"step": 2e-4})
    search = lists_what_brute_force_finds(model, 25, 7)
    assert search.tables.rows["is_kept"].all() and search.kept.state.molecules > search.kept.state.sized_for


@pytest.mark.parametrize("walls", ["periodic", "reflecting"])
@pytest.mark.parametrize("diffusion", [0, 1])
def test_pairs_are_found_in_a_small_cloud_in_a_vast_space(diffusion, walls):
    regions = {"corner": {"box": [[1999, 0, 700], [2000, 1, 701]]}}
    species = {"A": {"count": 4000, "in": "corner"}, "B": {"count": 3000, "in": "corner", "diffusion": diffusion}}
    model = cube(2000, species, [("A + B -> B", 0.02)], 0.01, walls, regions=regions)
    search = lists_what_brute_force_finds(edited(model, run={"step": 2e-4}), 8, 3)
    assert (search.fresh if diffusion else search.kept).grid.shift > 0
