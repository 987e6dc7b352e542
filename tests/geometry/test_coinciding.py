"""Regions whose boundaries lie on a wall or a membrane, and shapes with thin parts. Meshes only approximate both."""

import math

import numpy as np
import pytest
from support import agrees

import brownzyme as bz
from validation.studies.geometry import share

BALL = {"sphere": {"centre": [0, 0, 0], "radius": 2}}
SPHERE = {"shape": "sphere", "radius": 2}
CORTICES = {
    "difference": {
        "all": BALL,
        "core": {"sphere": {"centre": [0, 0, 0], "radius": 1.8}},
        "cortex": {"difference": ["all", "core"]},
    },
    "formula": {"cortex": {"where": "x^2 + y^2 + z^2 > 1.8^2 and x^2 + y^2 + z^2 < 2^2"}},
}


def volume(entry, space=None):
    model = bz.Model(space=space or {"size": 4}, regions={"it": entry}, species={"A": {"diffusion": 1}})
    return model._system.space.regions["it"].shape.volume


def last(result, species, region=None):
    counts = result.region_counts.sel(region=region) if region else result.counts
    return counts.sel(species=species).values[..., -1]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("cortex", CORTICES)
def test_a_cortex_that_ends_on_the_wall_holds_all_of_the_wall(cortex):
    species = {"R": {"diffusion": 0, "density": 100, "on": "wall", "in": "cortex"}, "P": {"diffusion": 0, "on": "wall"}}
    reactions = [{"equation": "R -> P", "k": 1, "in": "cortex"}]
    model = bz.Model(space=SPHERE, regions=CORTICES[cortex], species=species, reactions=reactions)
    result = bz.simulate(model, time=1, samples=2, seed=1)
    (left,), (made,) = last(result, "R", "cortex"), last(result, "P", "cortex")
    assert left + made == pytest.approx(100 * 16 * math.pi, abs=10)
    assert agrees(share(left, left + made), math.exp(-1), 0.03)


@pytest.mark.slow
def test_the_parts_of_a_union_hold_their_shares_of_its_membrane():
    regions = {
        "head": {"sphere": {"centre": [1, 1, 1.3], "radius": 0.3}},
        "neck": {"cylinder": {"from": [1, 1, 0.3], "to": [1, 1, 1.3], "radius": 0.1}},
        "spine": {"union": ["head", "neck"], "membrane": {}},
    }
    species = {"R": {"diffusion": 0, "count": 20_000, "on": "spine"}}
    result = bz.simulate(bz.Model(space={"size": 2}, regions=regions, species=species), time=1, samples=2, seed=1)
    depth = math.sqrt(0.3**2 - 0.1**2)
    head, neck = 2 * math.pi * 0.3 * (0.3 + depth), 2 * math.pi * 0.1 * (1 - depth) + math.pi * 0.1**2
    assert agrees(share(last(result, "R", "head")[0], 20_000), head / (head + neck), 0.02)
    assert agrees(share(last(result, "R", "neck")[0], 20_000), neck / (head + neck), 0.02)


@pytest.mark.slow
def test_a_cylinder_as_wide_as_a_capsule_absorbs_over_all_its_side():
    def left(band):
        space = {"shape": "capsule", "radius": 0.5, "length": 3, "walls": {"band": "absorbing"}}
        model = bz.Model(space=space, regions={"band": band}, species={"A": {"diffusion": 1, "count": 20_000}})
        return share(last(bz.simulate(model, time=0.1, samples=2, seed=1), "A")[0], 20_000)

    cylinder = left({"cylinder": {"centre": [0, 0, 0], "radius": 0.5, "length": 1}})
    assert agrees(cylinder, left({"box": [[-0.5, -1, -1], [0.5, 1, 1]]}).value, 0.02)


def test_a_half_space_divides_a_sphere_by_a_flat_disc():
    regions = {"half": {"where": "x + y > 0", "membrane": {}}}
    species = {"R": {"diffusion": 0, "density": 1000, "on": "half"}}
    result = bz.simulate(bz.Model(space=SPHERE, regions=regions, species=species), time=1, samples=2, engine="ode")
    assert last(result, "R") == pytest.approx(1000 * 4 * math.pi, rel=0.003)


def test_a_thin_layer_has_its_volume():
    assert volume({"where": "z > 1 and z < 1.01"}) == pytest.approx(0.16, rel=1e-5)


@pytest.mark.slow
def test_a_thin_neck_beside_a_large_head_has_its_volume():
    head, neck = "(x-2)^2 + (y-2)^2 + (z-3)^2 < 0.8^2", "(x-2)^2 + (y-2)^2 < 0.03^2 and z > 0.5 and z < 3"
    space = {"shape": "where", "where": f"{head} or ({neck})", "bounds": [[0, 0, 0], [4, 4, 4]]}
    regions, species = {"low": {"box": [[0, 0, 0], [4, 4, 2]]}}, {"A": {"diffusion": 1, "count": 1}}
    place = bz.Model(space=space, regions=regions, species=species)._system.space
    points = np.random.default_rng(1).uniform([1.96, 1.96, 1], [2.04, 2.04, 2], (200_000, 3))
    assert (place.shape.distance(points) < 0).mean() * 0.08**2 == pytest.approx(math.pi * 0.03**2, rel=0.015)


def test_a_union_of_formulas_in_a_sheet_has_its_area():
    found = volume({"where": "(x-1)^2 + (y-2)^2 < 0.25 or (x > 2 and y > 3)"}, {"size": [4, 4]})
    assert found == pytest.approx(math.pi / 4 + 2, rel=0.002)


@pytest.mark.parametrize("engine", ["ssa", "auto"])
def test_each_listed_point_gets_its_own_molecules(engine):
    regions = {"nucleus": {"sphere": {"centre": [0, 0, 0], "radius": 1}, "membrane": {}}}
    points = [[0, 0, 0], [0.5, 0, 0], [1.5, 0, 0]]
    species = {"A": {"diffusion": 0, "at": points}, "B": {"diffusion": 0, "at": points[:1]}, "C": {"diffusion": 0}}
    actions = [{"time": 0.5, "add": {"C": 6}, "at": points}]
    model = bz.Model(space=SPHERE, regions=regions, species=species, actions=actions)
    result = bz.simulate(model, time=1, samples=2, replicates=20, engine=engine, seed=1, workers=1)
    assert [set(last(result, name, "nucleus")) for name in "ABC"] == [{2}, {1}, {4}]
