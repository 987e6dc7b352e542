"""Neighbour queries and the volumes that they give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import LEAST_P, compiled, world_of

import brownzyme as bz
from brownzyme._engines.particles.geometry.view import measure_within
from brownzyme._engines.particles.reactions.neighbour_volumes import measure_volumes
from validation.studies.space import SHAPES
from validation.tools.harness import cube

PROBES = stats.qmc.Sobol(3, seed=0).random(2**16) * 2 - 1


@compiled
def _arrivals(world, points, out):
    for i in range(len(points)):
        point, matched = (points[i, 0], points[i, 1], points[i, 2]), world.chemistry.rules.boundary.is_matched
        measure_volumes(world.particles, world.chemistry, matched, 0, point, 1, (-1, -1, -1, -1), False)
        out[i] = world.chemistry.estimates.volumes[0]


@compiled
def _ball(world, x, y, z, radius):
    return measure_within(world.particles.space, 0, (x, y, z), radius, (0.0, 0.0, 0.0))


def arrivals(world, points):
    out = np.empty(len(points))
    _arrivals(world, points, out)
    return out


@pytest.mark.parametrize("count", [5, 300, 3000])
def test_the_nearest_is_the_one_that_brute_force_finds(engine, count):
    model = cube([3, 5, 9], {"C": count, "P": 0}, [("-> P", "C / (1 + C)")], 1)
    world, points = world_of(model, engine, "published"), np.random.default_rng(0).uniform(0, [3, 5, 9], (300, 3))
    found = arrivals(world, points)
    molecules = world.particles.molecules
    offsets = np.abs(points[:, None] - np.column_stack([molecules.x, molecules.y, molecules.z])[:count])
    nearest = np.linalg.norm(np.minimum(offsets, [3, 5, 9] - offsets), axis=-1).min(axis=1)
    assert found == pytest.approx(4 * np.pi / 3 * nearest**3)


def test_the_nearest_is_found_in_and_around_a_small_cloud_in_a_vast_space():
    regions = {"corner": {"box": [[299, 0, 70], [300, 1, 71]]}}
    model = cube(300, {"C": {"count": 3000, "in": "corner"}, "P": 0}, [("-> P", "C / (1 + C)")], 1, regions=regions)
    world, random = world_of(model, "stepped", "published"), np.random.default_rng(0)
    points = ([299.5, 0.5, 70.5] + random.normal(size=(400, 3)) * 10 ** random.uniform(-1, 1.5, (400, 1))) % 300
    found, molecules = arrivals(world, points), world.particles.molecules
    offsets = np.abs(points[:, None] - np.column_stack([molecules.x, molecules.y, molecules.z])[:3000])
    nearest = np.linalg.norm(np.minimum(offsets, 300 - offsets), axis=-1).min(axis=1)
    assert found == pytest.approx(4 * np.pi / 3 * nearest**3) and world.particles.cells.grids[0].shift > 0


def test_the_distance_to_the_nearest_c_has_the_papers_distribution():
    world = world_of(cube(40, {"C": 128_000}, [], 1), "stepped", "published")
    grid = np.stack(np.meshgrid(*[np.arange(0, 40, 2.0)] * 3), axis=-1).reshape(-1, 3)
    assert stats.kstest(arrivals(world, grid), stats.expon(scale=1 / 2).cdf).pvalue > LEAST_P


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_the_matched_volume_is_exponential_for_two_molecules_beside_a_wall(name):
    space, regions = SHAPES[name]
    species = {"C": {"diffusion": 1, "count": 2} | ({"outside": "nucleus"} if regions else {})}
    model = bz.Model(space=space, regions=regions, species=species, run={"time": 1})
    outer = model._system.space.compartments[0]
    point = np.array([[outer.shape.high[0] - 0.05, *np.add(outer.shape.centre[1:], 0.1)]])
    volumes = [arrivals(world_of(model, "stepped", key=(1, key)), point)[0] for key in range(600)]
    assert stats.kstest(volumes, stats.expon(scale=outer.volume / 2).cdf).pvalue > LEAST_P


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(SHAPES)), st.tuples(*[st.floats(0.25, 0.75)] * 3), st.floats(0.05, 2.5))
def test_a_spheres_volume_in_a_compartment_is_what_sampling_finds(name, shares, radius):
    space, regions = SHAPES[name]
    model = bz.Model(space=space, regions=regions, species={"C": {"diffusion": 1}}, run={"time": 1})
    shape = model._system.space.shape
    centre = shape.low + np.array(shares) * (shape.high - shape.low)
    low, high = np.maximum(centre - radius, shape.low), np.minimum(centre + radius, shape.high)
    points = (low + high + PROBES * (high - low)) / 2
    inside = (np.linalg.norm(points - centre, axis=1) < radius) & (model._system.space.locate_all(points) == 0)
    box = np.prod(high - low)
    assert _ball(world_of(model), *centre, radius) == pytest.approx(inside.mean() * box, abs=0.003 * box)
