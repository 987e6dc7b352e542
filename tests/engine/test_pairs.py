"""Each way of searching for pairs finds those that brute force finds."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import compiled, world_of

from brownzyme._engines.particles.schemes.scheme import list_candidates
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
