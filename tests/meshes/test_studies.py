"""Meshes in actions, simulations, results and pictures."""

import pickle
import runpy
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import brownzyme as bz
from brownzyme._cli.main import main
from validation.generators import solids
from validation.studies.meshes import winding

SECTIONS = {
    "space": solids.space(solids.moved(solids.box([2, 1.5, 1.5], 2), solids.TILT)),
    "regions": {
        "lid": {"group": "z+"},
        "core": {"mesh": solids.icosphere(2, 0.4), "membrane": {"L": 0.5}},
        "half": {"box": [[0, -2, -2], [2, 2, 2]]},
    },
    "parameters": {"k": 0.01},
    "species": {
        "L": {"diffusion": 1, "count": 400},
        "R": {"diffusion": 0.1, "count": 300, "on": "wall", "in": "lid"},
        "C": {"diffusion": 0.1, "on": "wall"},
        "M": {"diffusion": 0.1, "on": "core"},
    },
    "reactions": [
        {"equation": "L + R <-> C", "k": ["k", 1]},
        {"equation": "L <-> M", "k": [0.2, 1], "from": "outside", "to": "inside"},
    ],
    "run": {"time": 0.4, "samples": 5},
}
MODEL = bz.Model(**SECTIONS)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(["stepped", "hybrid", "ssa", "ode"]), st.floats(1e-3, 0.03), st.integers(0, 99))
def test_every_engine_conserves_what_the_reactions_do(engine, k, seed):
    result = bz.simulate(MODEL.with_parameters(k=k), engine=engine, seed=seed)
    counts = result.counts[0]
    np.testing.assert_allclose(counts.sel(species=["R", "C"]).sum("species"), 300, rtol=1e-7)
    np.testing.assert_allclose(counts.sel(species=["L", "C", "M"]).sum("species"), 400, rtol=1e-7)
    np.testing.assert_allclose(result.region_counts[0].sel(region="core", species="M"), counts.sel(species="M"))
    assert counts.sel(species="C")[-1] > 0 and not result.region_counts.sel(region="lid", species="L").any()


@pytest.mark.slow
def test_actions_count_and_change_a_group(engine):
    actions = [
        {"time": 0, "add": {"R": "100 /um^2"}, "outside": "lid"},
        {"time": 0, "convert": {"R": "C"}, "in": "lid"},
    ]
    variables = {"V": {"start": 0, "rate": "C@lid"}}
    model = bz.Model(**SECTIONS | {"reactions": [], "actions": actions, "variables": variables})
    result = bz.simulate(model, engine=engine, seed=1, time=1e-4)
    assert result.counts[0, 0].sel(species=["R", "C"]).values.tolist() == [1350, 300]
    assert result.region_counts[0, 0].sel(region="lid", species=["R", "C"]).values.tolist() == [0, 300]
    assert result.variables[0, -1].item() == pytest.approx(1e-4 * 100, rel=0.02)


def test_a_simulation_takes_points_on_a_mesh_and_goes_on_alike_in_a_copy(engine):
    simulation, wall = bz.Simulation(MODEL, seed=1, engine=engine), MODEL._system.space.shape
    simulation.add("L", wall.triangles.vertices)
    simulation.add("R", wall.triangles.vertices)
    with pytest.raises(bz.ModelError, match="'lid' is a set of faces"):
        simulation.add("L", 3, region="lid")
    simulation.advance(0.05)
    copy = pickle.loads(pickle.dumps(simulation))
    for one in (simulation, copy):
        one.advance(0.05)
    np.testing.assert_array_equal(copy.positions("C"), simulation.positions("C"))
    assert (winding(wall, simulation.positions("L")) == 1).all()
    assert not (simulation.positions("R")[:, None] == wall.triangles.vertices).all(axis=2).any()


@pytest.mark.slow
@pytest.mark.parametrize("first", ["stepped", "ssa"])
def test_a_study_goes_on_from_a_saved_one(first, tmp_path):
    bz.simulate(MODEL, engine=first, replicates=2, seed=1, out=tmp_path / "first.nc")
    earlier = bz.open_result(tmp_path / "first.nc")
    later = bz.simulate(earlier.model, replicates=2, seed=2, start=earlier)
    np.testing.assert_array_equal(later.counts[:, 0], earlier.counts[:, -1])
    assert not MODEL._system.space.shape.distance(later.positions("R")).any()


@pytest.mark.slow
def test_one_seed_gives_one_result_on_any_number_of_workers():
    one, two = (bz.simulate(MODEL, replicates=3, seed=1, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.counts, two.counts)
    crowd = bz.Model(
        space=SECTIONS["space"] | {"walls": "absorbing"}, species={"A": {"diffusion": 1, "count": 200_000}}
    )
    one, two = (bz.simulate(crowd, time=0.002, samples=3, seed=1, workers=n, engine="stepped") for n in (1, 2))
    np.testing.assert_array_equal(one.positions("A"), two.positions("A"))


@pytest.mark.slow
def test_a_profile_gives_the_concentration_and_the_density():
    species = {"L": {"diffusion": 1, "concentration": 30_000}, "R": {"diffusion": 1, "density": 9000, "on": "wall"}}
    result = bz.simulate(bz.Model(space=SECTIONS["space"], species=species), time=1e-3, samples=2, seed=1)
    np.testing.assert_allclose(result.profile("y", bins=4).values, [[30_000] * 4, [9000] * 4], rtol=0.04)
    np.testing.assert_allclose(result.profile("r", bins=3).values[0], 30_000, rtol=0.04)


@pytest.mark.slow
def test_a_result_travels_without_its_meshs_file(tmp_path, capsys):
    for name in ("spine.toml", "spine.obj"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    out = str(tmp_path / "result.nc")
    assert main(["run", str(tmp_path / "spine.toml"), "--time", "0.2 ms", "--positions", "--out", out]) == 0
    (tmp_path / "spine.obj").unlink()
    assert bz.open_result(out).model == bz.load(ROOT / "examples/spine.toml", time="0.2 ms")
    assert main(["plot", out, "--kind", "profile", "--axis", "z", "--out", str(tmp_path / "profile.png")]) == 0
    assert main(["view", out, "--out", str(tmp_path / "view.html")]) == 0
    assert "nan" not in (tmp_path / "view.html").read_text().lower().split()


def test_the_examples_mesh_is_what_its_script_makes(tmp_path):
    script = shutil.copy(ROOT / "examples/spine.py", tmp_path)
    runpy.run_path(script)
    made, kept = (
        (folder / "spine.obj").read_text().replace("-0.0000", "0.0000") for folder in (tmp_path, ROOT / "examples")
    )
    assert made == kept
