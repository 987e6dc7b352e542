"""The engine's answers about meshes, against solid angles and sampling."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees, compiled, world_of

import brownzyme as bz
from brownzyme._engines.particles.geometry import view
from brownzyme._engines.particles.geometry.mesh import folds, queries, triangles
from brownzyme._engines.particles.vectors import vector
from validation.generators import solids
from validation.judge import Estimate
from validation.studies import meshes
from validation.studies.meshes import HARD, KNOWN, winding

NAMES = [name for name in HARD if name != "slivers"]


@cache
def state(name):
    mesh = (HARD | KNOWN)[name]
    model = bz.Model(space=solids.space(mesh), species={"A": {"diffusion": 1, "on": "wall"}}, run={"time": 1})
    return model._system.space.shape, world_of(model, "stepped").particles


@compiled
def ask(p, question, points, ways, found):
    """Return whether each point is inside, where each ray hits, or the volume or the area within a way's length."""
    mesh = p.space.meshes.rows[0]
    for row in range(found.size):
        point, way = vector(points[row]), vector(ways[row])
        if question == 0:
            found[row] = queries.holds(p.space.meshes, mesh, point)
        elif question == 1:
            found[row] = queries.first_hit(p.space.meshes, mesh, point, way, triangles.LEAVING)[0]
        elif question == 2:
            found[row] = 4 * math.pi / 3 * way[0] ** 3 - view.measure_hidden(p.space, 0, p.random, point, way[0])
        elif question == 3:
            found[row] = folds.area_within(p.space, mesh, point, way[0])
        else:
            found[row] = view.in_sight(p.space, question - 4, point, way)


def answers(name, question, points, ways=0.0):
    points, ways = (np.array(one, float) for one in np.broadcast_arrays(np.atleast_2d(points), ways))
    ask(state(name)[1], question, points, ways, found := np.empty(len(points)))
    return found


def inner_points(name, count, seed):
    shape = state(name)[0]
    points = np.random.default_rng(seed).uniform(shape.low, shape.high, (count, 3))
    return points[answers(name, 0, points) > 0]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", HARD)
def test_inside_is_where_the_surface_winds_around_a_point(name):
    shape, random = state(name)[0], np.random.default_rng(1)
    points = shape.spread(300)[0] + shape.width * random.normal(size=(300, 3)) * np.geomspace(1e-7, 0.5, 300)[:, None]
    inside = winding(shape, points) == 1
    assert 50 < inside.sum() < 250
    assert (answers(name, 0, points) == inside).all() and ((shape.distance(points) < 0) == inside).all()
    assert ((shape.distance(np.tile(points, (100, 1))) < 0) == np.tile(inside, 100)).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from(list(HARD)), st.integers(0, 999), st.sampled_from([0.0, 0.5, 1 / 3]))
def test_no_ray_slips_through_a_vertex_or_an_edge(name, seed, share):
    shape, starts = state(name)[0], inner_points(name, 3000, seed)
    corners = shape.corners[np.random.default_rng(seed).integers(len(shape.corners), size=len(starts))]
    ways = corners[:, 0] + share * (corners[:, 1] - corners[:, 0]) - starts
    # It may only touch a ridge. Then it is still inside a little farther on, or has met a face by then.
    passed = answers(name, 1, starts, ways * (1 + 1e-5)) == 1
    assert (winding(shape, (starts + ways * (1 + 1e-5))[passed]) == 1).all() if passed.any() else len(starts) > 100


def test_no_ray_slips_along_the_lines_of_a_grid():
    planes = np.stack(np.meshgrid(*(np.linspace(-side / 2, side / 2, 9)[1:-1] for side in meshes.SIDES)), -1).reshape(
        -1, 3
    )
    for way in (*np.eye(3), *-np.eye(3), meshes.SIDES, meshes.SIDES * [1, -1, 0]):
        exact = np.min(
            [(np.sign(w) * s / 2 - x) / (3 * w) for w, s, x in zip(way, meshes.SIDES, planes.T, strict=True) if w],
            axis=0,
        )
        assert answers("a box of 8 cuts", 1, planes, 3 * way) == pytest.approx(exact)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", HARD)
def test_no_molecule_leaks(name):
    assert meshes.leaks(HARD[name], 1500, 300) == 0


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(NAMES), st.integers(0, 999), st.sampled_from([0.05, 0.2, 0.8]))
def test_the_volume_in_sight_is_the_share_of_points_in_sight(name, seed, size):
    shape, random = state(name)[0], np.random.default_rng(seed)
    (sites, faces), row, radius = shape.spread(100), seed % 100, size * shape.width
    centre = sites[row] - shape.normals[faces[row]] * radius * random.choice([1e-4, 0.02])
    ways = random.normal(size=(40_000, 3))
    points = centre + ways * radius * np.cbrt(random.random((40_000, 1))) / np.linalg.norm(ways, axis=1, keepdims=True)
    seen = Estimate.mean_of(answers(name, 4, centre, points))
    found = Estimate.mean_of(answers(name, 2, np.tile(centre, (200, 1)), radius) / (4 * math.pi / 3 * radius**3))
    assert agrees(Estimate(found.value, math.hypot(found.error, seen.error)), seen.value, 0.015)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(NAMES), st.integers(0, 99), st.sampled_from([0.3, 0.6, 1.5]))
def test_the_area_on_a_fold_is_the_share_of_points_on_it(name, row, size):
    shape = state(name)[0]
    points, centre, radius = shape.spread(200_000)[0], shape.spread(100)[0][row], size * shape.width
    count = answers(name, 5, centre, points[np.linalg.norm(points - centre, axis=1) < radius]).sum()
    assert answers(name, 3, centre, radius)[0] * 200_000 / shape.area == pytest.approx(count, abs=4 * math.sqrt(count))


def test_the_area_within_a_reaction_sphere_is_that_of_a_disc_on_a_sphere_and_on_one_fold():
    for radius in (1e-3, 0.05, 0.3, 1.5):
        sites = state("icosphere")[0].spread(20)[0]
        assert answers("icosphere", 3, sites, radius) == pytest.approx(math.pi * radius**2, rel=3e-3)
    assert answers("folds 3 nm apart", 3, solids.TILT.apply([0.25, 0.05, 0.25]), 0.2) == pytest.approx(math.pi * 0.04)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", ["faces of no area", "spikes"])
def test_molecules_stay_uniform_on_a_surface(name):
    for found in meshes.evenness(HARD[name], True, 30_000):
        assert agrees(found, 1, 0.04)


@pytest.mark.slow
def test_molecules_stay_uniform_in_the_volume():
    for found in meshes.evenness(HARD["spikes"], False, 30_000):
        assert agrees(found, 1, 0.05)


def test_molecules_spread_over_an_icosphere_as_over_a_sphere():
    assert agrees(*meshes.mean_cosine(0.1, 40_000), 0.004)


def test_molecules_reflect_at_the_rim_of_an_open_mesh():
    species = {"A": {"diffusion": 1, "count": 40_000, "on": "plate", "at": [-0.5, -1, 0]}}
    regions = {"plate": {"mesh": solids.plate(1, 2)}}
    model = bz.Model(space={"shape": "sphere", "radius": 2}, regions=regions, species=species)
    result = bz.simulate(model, time=0.1, seed=1)
    points = result.positions("A") + np.array([0.5, 1, 0])
    assert result.region_counts[0, -1].item() == 40_000 and not points[:, 2].any()
    for axis, side in enumerate((1, 2)):
        modes = Estimate.mean_of(np.cos(math.pi * points[:, axis] / side))
        assert agrees(modes, math.exp(-((math.pi / side) ** 2) * 0.1), 0.015)


@pytest.mark.slow
def test_a_region_cuts_its_share_from_a_mesh():
    regions = {
        "cap": {"box": [[0.5, -2, -2], [2, 2, 2]]},
        "spot": {"sphere": {"centre": [0, 0, 1], "radius": 0.01}},
        "ball": {"mesh": solids.moved(solids.icosphere(4), by=[1, 0, 0])},
    }
    species = {"A": {"diffusion": 1}, "M": {"diffusion": 1, "on": "wall"}}
    system = bz.Model(space=solids.space(KNOWN["icosphere"]), regions=regions, species=species)._system
    found = [system.room(name) / math.pi for name in ("A@cap", "A@ball", "M@cap", "M@ball", "M@spot")]
    assert found == pytest.approx([5 / 24, 5 / 12, 1, 1, 1e-4], rel=5e-3)


def inside_prism(outline, faces, points):
    """Return which points the engine takes to be inside the prism over an outline."""
    space = {"shape": "mesh", "vertices": [(x, y, z) for z in (0, 1) for x, y in outline], "faces": faces}
    population = world_of(
        bz.Model(space=space, species={"A": {"diffusion": 1, "on": "wall"}}, run={"time": 1})
    ).particles
    ask(population, 0, points, points, found := np.empty(len(points)))
    return found > 0


def test_no_point_is_taken_to_be_inside_behind_a_pocket_that_is_inside_out():
    outline = [(0, 0), (1, 0), (1, 1.04), (1.04, 1), (0, 1), (1, 1)]
    faces = [[i, (i + 1) % 5, (i + 1) % 5 + 6, i + 6] for i in range(5)]
    faces += [face for i in range(5) for face in ([(i + 1) % 5, i, 5], [i + 6, (i + 1) % 5 + 6, 11])]
    points = np.random.default_rng(0).uniform([0.95, 0.95, 0], [1.04, 1.04, 1], (20_000, 3))
    assert np.array_equal(inside_prism(outline, faces, points), (points[:, :2] < 1).all(axis=1))


def test_no_point_is_taken_to_be_inside_beside_a_fin_of_no_thickness():
    """Its two sides lie in the wrong order by 1e-9 um, as rounding may put those of a real spine."""
    outline = [(0, 0), (1, 0), (1, 0.5), (1.1, 0.5), (1.1, 0.5 - 1e-9), (1, 0.5 - 1e-9), (1, 1), (0, 1)]
    faces = [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)] + [[*range(7, -1, -1)], [*range(8, 16)]]
    points = np.random.default_rng(0).uniform([0.95, 0.45, 0], [1.1, 0.55, 1], (20_000, 3))
    assert np.array_equal(inside_prism(outline, faces, points), points[:, 0] < 1)


def test_an_absorbing_group_holds_no_molecules(engine):
    cube = {"vertices": [[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], "groups": {"outlet": [0]}}
    cube["faces"] = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    model = bz.Model(
        space={"shape": "mesh", "walls": {"outlet": "absorbing"}} | cube,
        species={"R": {"diffusion": 1, "density": 1000, "on": "wall"}, "L": {"diffusion": 1, "count": 500}},
        reactions=[{"equation": "L -> R", "k": 5}],
    )
    result = bz.simulate(model, time=0.3, samples=2, seed=1, engine=engine)
    x = result.molecules().where(result.molecules().species == "R", drop=True).x.values
    assert result.counts[0, 0, 0] == 5000 and x.size > 5200 and x.min() > 1e-7
    assert (x < 0.1).mean() == pytest.approx(0.4 / 5, abs=0.016)
