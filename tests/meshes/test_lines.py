"""Lines along x meet a mesh where rays through its tree do."""

import numpy as np
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from brownzyme._model.geometry.meshes.tree import ASKEW, Tree


@given(st.integers(0, 2**32 - 1), st.integers(1, 600), st.sampled_from(["scattered", "lattice", "one row"]))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_the_grid_of_lines_finds_the_crossings_that_the_tree_finds(seed, count, layout):
    random, ball = np.random.default_rng(seed), trimesh.creation.icosphere(2)
    tree = Tree.around((ball.vertices * random.uniform(0.3, 1.5, (len(ball.vertices), 1)))[ball.faces])
    across = random.uniform(-1, 1, (count, 2)) * random.choice([0.01, 1, 3])
    if layout != "scattered":
        across = np.round(across, 1) * [1, layout == "lattice"] + 0.003
    lines, places, leaving = tree.hits_along_x(-2, across)
    rays, times, ray_leaves = tree.hits(np.insert(across, 0, -2, axis=1), np.tile(4 * ASKEW, (count, 1)))
    ours, theirs = np.lexsort((places, lines)), np.lexsort((times, rays))
    assert np.array_equal(lines[ours], rays[theirs]) and np.array_equal(leaving[ours], ray_leaves[theirs])
    assert np.allclose(places[ours], 4 * times[theirs] - 2)
