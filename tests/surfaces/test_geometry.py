"""The engine's answers about surfaces, against sampling."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import compiled, world_of

import brownzyme as bz
from brownzyme._engines.particles.geometry.view import measure_within
from brownzyme._engines.particles.vectors import vector

SEPTUM = {"left": {"box": [[0, 0, 0], [0.7, 1, 1.5]], "membrane": {}}}
PLACES = {
    "sphere": ({"shape": "sphere", "radius": 1}, {}, "wall"),
    "capsule": ({"shape": "capsule", "radius": 0.5, "length": 2.5}, {}, "wall"),
    "box": ({"size": [2, 1, 1.5], "walls": "reflecting"}, {}, "wall"),
    "face": ({"size": [2, 1, 1.5], "walls": "reflecting"}, {}, "z+"),
    "tube": ({"size": [2, 1, 1.5], "walls": {"x": "periodic", "y": "reflecting", "z": "reflecting"}}, {}, "wall"),
    "septum": ({"size": [2, 1, 1.5], "walls": "reflecting"}, SEPTUM, "left"),
    "rod": (
        {"size": 3},
        {"rod": {"capsule": {"centre": [1.5, 1, 2], "radius": 0.4, "length": 2}, "membrane": {}}},
        "rod",
    ),
}


def on(place, count=1, diffusion=1.0, stepped=False, **entry):
    space, regions, name = PLACES[place]
    species = {"A": {"diffusion": diffusion, "count": count, "on": name} | entry, "B": {"diffusion": 1, "on": name}}
    return bz.Model(
        space=space, regions=regions, species=species, reactions=[{"equation": "A + B ->", "k": 1e-4}] * stepped
    )


@compiled
def area_within(space, domain, centre, radius):
    return measure_within(space, domain, centre, radius, vector(space.frame.period))


@pytest.mark.parametrize("place", [*PLACES, "sheet"])
def test_the_area_within_a_reaction_sphere_is_the_share_of_uniform_points_in_it(place):
    raft = {"raft": {"disc": {"centre": [0.6, 0.5], "radius": 0.3}, "membrane": {}}}
    sheet = {"species": {"A": {"diffusion": 1, "count": 200_000, "outside": "raft"}}, "regions": raft}
    model = bz.Model(space={"size": [2, 1], "walls": "reflecting"}, **sheet) if place == "sheet" else on(place, 200_000)
    points, world = bz.Simulation(model, seed=1).positions("A"), world_of(model._with_run(time=1), "stepped")
    system, period = model._system, world.particles.space.frame.period[: points.shape[1]]
    population = system.population("A", 0)
    for centre, radius in zip(points[:40], np.geomspace(0.1, 0.99 if place == "tube" else 2.5, 40), strict=True):
        apart = points - centre
        apart -= period * np.rint(apart / np.where(period, period, 1)) * (place == "tube")
        share = np.mean(np.linalg.norm(apart, axis=1) < radius)
        found = area_within(
            world.particles.space, world.particles.populations[population].location, (*centre, 0.0)[:3], radius
        )
        error = 4 * math.sqrt(share * (1 - share) / len(points)) + 0.003 * share
        assert found / system.measures[population] == pytest.approx(share, abs=error)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from(list(PLACES)), st.floats(-4, 2), st.booleans(), st.integers(0, 1000))
def test_no_molecule_leaves_its_surface(place, logarithm, stepped, seed):
    model = on(place, 300, 10**logarithm, stepped)
    simulation = bz.Simulation(model, seed=seed, step=0.05)
    simulation.advance(1)
    points, surface = simulation.positions("A"), model._system.surfaces[0]
    assert len(points) == 300
    np.testing.assert_allclose(surface.nearest(points), points, atol=1e-11)


@pytest.mark.parametrize("stepped", [False, True])
def test_a_tube_of_faces_unrolls_into_a_ring(stepped):
    ends = bz.simulate(on("tube", 50_000, stepped=stepped, at=[1, 0.5, 0]), time=0.4, seed=1).positions("A")
    x, y, z = (ends - [1, 0.5, 0]).T
    around = np.select([z < 1e-9, z > 1.5 - 1e-9], [np.abs(y), 2.5 - np.abs(y)], 0.5 + z)
    for distance, ring in ((around, 5), (x, 2)):
        wave = 2 * math.pi / ring
        assert np.cos(wave * distance).mean() == pytest.approx(math.exp(-0.4 * wave**2), abs=4 * 0.7 / 50_000**0.5)


def test_a_capsules_tube_is_a_plane_until_the_caps_are_reached():
    ends = bz.simulate(on("capsule", 50_000, stepped=True, at=[0, 0.5, 0]), time=0.02, seed=1).positions("A")
    assert (ends[:, 0] ** 2).mean() == pytest.approx(0.04, rel=0.025)
    assert (ends[:, 1] / 0.5).mean() == pytest.approx(math.exp(-0.02 / 0.25), abs=0.002)
