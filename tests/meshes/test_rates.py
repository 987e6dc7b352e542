"""Small forms of the checks in `validation/studies/meshes.py`."""

import math

import numpy as np
import pytest
from support import agrees, same_mean

import brownzyme as bz
from validation.generators import solids
from validation.judge import Estimate
from validation.studies import meshes
from validation.studies.meshes import HARD, KNOWN
from validation.studies.surfaces import robin

BOX = KNOWN["tilted box"]


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(("way", "speed"), [("survival", 1e7), ("permeation", 3), ("adsorption", 3)])
@pytest.mark.parametrize("shape", KNOWN)
def test_a_mesh_loses_what_its_shape_does(shape, way, speed):
    for found, exact in meshes.loss(shape, way, speed, 20_000):
        assert agrees(found, exact, 0.015)


def test_the_first_molecules_through_a_membrane_are_not_too_few():
    regions = {"cell": {"sphere": {"radius": 1}, "membrane": {"A": {"out": 3}}}}
    species = {"A": {"diffusion": 1, "count": 1_000_000, "in": "cell"}}
    model = bz.Model(space={"shape": "sphere", "radius": 3}, regions=regions, species=species)
    gone = 1 - bz.simulate(model, time=0.018, samples=2, seed=1).region_counts[0, -1].item() / 1e6
    assert gone == pytest.approx(robin(True, 3, np.array([0.018]))[0], rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["volume", "wall", "surface"])
def test_a_hill_law_holds_up_to_the_wall(where):
    assert agrees(meshes.hill(BOX, 1, 3, where), 1, 0.06)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["volume", "receptors", "pair"])
def test_a_pair_has_its_constant(kind):
    assert agrees(meshes.constant(BOX, kind, 12), 1, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["adsorption", "receptors", "pair"])
def test_an_equilibrium_is_exact_at_a_long_step(kind):
    assert agrees(*meshes.equilibrium(HARD["faces of no area"], kind, 8, 4.0, step=0.02), 12)


@pytest.mark.parametrize("kind", ["volume", "receptors", "pair"])
def test_nothing_reacts_across_a_fold(kind):
    places, across, beside = meshes.across_folds(meshes.THIN_FOLDS, kind, 0.0035, 1000)
    assert across == 0 and beside > 30 and places > 500


@pytest.mark.slow
def test_escape_through_a_neck_takes_the_time_of_the_formula():
    assert agrees(meshes.escape(0.05, 3000), 1, 0.085)


def test_an_open_mesh_is_the_obstacle_that_a_thin_box_is():
    def crossed(wall):
        regions = {"wall": wall, "below": {"box": [[-1, -1, -1], [1, 1, 0]]}}
        species = {"A": {"diffusion": 1, "count": 500, "at": [0, 0, 0.1]}}
        model = bz.Model(space={"shape": "sphere", "radius": 1}, regions=regions, species=species)
        return bz.simulate(model, time=0.1, samples=2, replicates=80, seed=1).region_counts[:, -1].sel(region="below")

    slab = {"box": [[-0.5, -0.5, -0.004], [0.5, 0.5, 0.004]], "membrane": {}}
    thin, flat = crossed(slab), crossed({"mesh": solids.plate(1, 1)})
    assert same_mean(thin, flat) and flat.mean() < 100


@pytest.mark.slow
def test_an_open_mesh_binds_on_one_side_at_its_constants():
    regions, side = {"plate": {"mesh": solids.moved(solids.plate(0.8, 0.8), by=0.5)}}, {"from": "outside"}
    species = {"L": {"diffusion": 5, "count": 1000}, "M": {"diffusion": 0.1, "on": "plate"}}
    model = bz.Model(
        space={"size": 1}, regions=regions, species=species, reactions=[{"equation": "L <-> M", "k": [5, 10]} | side]
    )
    counts = bz.simulate(model, time=1, replicates=8, seed=1, step=1e-3).counts.sel(species="M")
    assert agrees(Estimate.mean_of(counts[:, 50:].mean("time")), 1000 * 0.32 / 1.32, 15)


def test_a_reaction_in_a_group_happens_on_its_faces_alone():
    model = bz.Model(
        space=solids.space(solids.box([1, 2, 1])),
        regions={"lid": {"group": ["z+", "y-"]}},
        species={"P": {"diffusion": 0, "on": "wall"}},
        reactions=[{"equation": "-> P", "k": 3000, "in": "lid"}],
    )
    result = bz.simulate(model, time=1, seed=1)
    _, y, z = result.positions("P").T
    assert (np.isclose(z, 0.5) | np.isclose(y, -1)).all() and result.region_counts[0, -1].item() == y.size
    assert agrees(Estimate(y.size, math.sqrt(9000)), 9000, 400)


def test_a_law_is_right_outside_a_mesh():
    species = {
        name: {"diffusion": 10, "count": n, "outside": "body"} for name, n in {"E": 100, "S": 300, "P": 0}.items()
    }
    model = bz.Model(
        space={"shape": "sphere", "radius": 1.05},
        regions={"body": {"mesh": HARD["spikes"], "membrane": {}}},
        species=species,
        reactions=[{"equation": "E -> E + P", "rate": "4000 * E * S^2 / (90^2 + S^2)"}],
        run={"time": 0.02, "step": 1e-4},
    )
    density = 300 / model._system.space.compartments[0].volume
    made = bz.simulate(model, seed=1, replicates=2).counts.sel(species="P")[:, -1].sum().item()
    assert agrees(Estimate(made, math.sqrt(made)), 16_000 * density**2 / (90**2 + density**2), 400)


def test_a_mesh_beside_a_periodic_wall_has_its_equilibrium():
    regions = {"plate": {"mesh": solids.moved(solids.plate(0.8, 0.8), by=[0.5, 0.5, 0.995])}}
    species = {"L": {"diffusion": 1, "count": 760}, "M": {"diffusion": 0.1, "count": 240, "on": "plate"}}
    reactions = [{"equation": "L <-> M", "k": [5, 10], "from": "outside"}]
    model = bz.Model(space={"size": 1}, regions=regions, species=species, reactions=reactions)
    counts = bz.simulate(model, time=0.1, replicates=8, seed=1, step=1e-4).counts.sel(species="M")
    assert agrees(Estimate.mean_of(counts[:, -1]), 1000 * 0.32 / 1.32, 25)
