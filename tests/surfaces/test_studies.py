"""Surfaces and sheets in actions, simulations, results and pictures."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import agrees
from surface_models import MODEL, SECTIONS

import brownzyme as bz
from brownzyme._cli.main import main
from validation.judge import Estimate

SHEET = bz.Model(
    space={"size": [2, 1], "walls": {"x": ["reflecting", "absorbing"], "y": "periodic"}},
    regions={"left": {"box": [[0, 0], [1, 1]]}},
    species={"A": {"diffusion": 1, "concentration": "2000 /um^2"}},
    run={"time": 0.5, "samples": 3},
)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(["stepped", "hybrid", "ssa", "ode"]), st.floats(1e-3, 0.1), st.integers(0, 99))
def test_every_engine_conserves_what_the_reactions_do(engine, k, seed):
    counts = bz.simulate(MODEL.with_parameters(k=k), engine=engine, seed=seed).counts[0]
    np.testing.assert_allclose(counts.sel(species="Receptors"), 300, rtol=1e-7)
    np.testing.assert_allclose(counts.sel(species=["L", "C", "D", "M"]).values @ [1, 1, 2, 1], 400, rtol=1e-7)
    assert counts.sel(species="C")[-1] > 0


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["stepped", "hybrid", "ssa", "ode"])
def test_actions_count_and_change_a_region_of_a_surface(engine):
    actions = [
        {"time": 0.25, "convert": {"R": "C"}, "in": "cap"},
        {"time": 0.5, "add": {"D": "40 /um^2"}, "in": "cap"},
        {"when": "D > 100 molecules", "add": {"M": 7}, "at": [0, 0.4, 0]},
        {"time": 1, "set": {"R": "10 /um^2"}},
    ]
    variables = {"V": {"start": 0, "rate": "R@cap"}}
    model = bz.Model(**SECTIONS | {"reactions": [], "actions": actions, "variables": variables})
    result = bz.simulate(model, engine=engine, replicates=40, seed=1)
    last = result.counts[:, -1].mean("replicate")
    assert last.sel(species=["C", "D", "M", "R"]).values == pytest.approx([75, 40 * math.pi, 7, 40 * math.pi], abs=5)
    assert result.variables[:, 1, 0].mean() == pytest.approx(0.25 * 300 / (4 * math.pi), rel=0.06)
    assert (result.region_counts.sel(region="core", species="M")[:, -1] == 7).all()
    if engine in ("stepped", "hybrid"):
        cap = result.region_counts.sel(region="cap")
        assert not cap.sel(species="R")[:, 1].any()
        assert (cap.sel(species="D")[:, 2] == result.counts.sel(species="D")[:, 2]).all()


def test_a_simulation_adds_to_a_surface_and_goes_on_alike_in_a_copy(engine):
    simulation = bz.Simulation(MODEL, seed=1, engine=engine)
    simulation.advance(0.1)
    ids = simulation.add("R", 50, region="cap")
    assert (simulation.positions("R")[np.isin(simulation.ids("R"), ids), 0] >= 0.5).all()
    simulation.add("M", [[0, 0, 0.401]])
    assert np.linalg.norm(simulation.positions("M"), axis=1) == pytest.approx(0.4)
    with pytest.raises(bz.ModelError, match="is not on 'core'"):
        simulation.add("M", [[0, 0, 0.7]])
    with pytest.raises(bz.ModelError, match="no part of 'core'"):
        simulation.add("M", 3, region="cap")
    simulation.set_parameters(k=0.02)
    simulation.advance(0.1)
    copy = pickle.loads(pickle.dumps(simulation))
    for one in (simulation, copy):
        one.advance(0.1)
    assert copy.counts == simulation.counts


@pytest.mark.parametrize("first", ["stepped", "ssa"])
def test_a_study_with_surfaces_is_saved_and_goes_on(first, tmp_path):
    bz.simulate(MODEL, engine=first, replicates=2, seed=1, out=tmp_path / "first.nc")
    earlier = bz.open_result(tmp_path / "first.nc")
    later = bz.simulate(MODEL, replicates=2, seed=2, start=earlier, positions=True)
    np.testing.assert_array_equal(later.counts[:, 0], earlier.counts[:, -1])
    for name, radius in (("R", 1), ("M", 0.4)):
        assert np.linalg.norm(later.positions(name, time=1), axis=1) == pytest.approx(radius, rel=1e-6)


@pytest.mark.slow
def test_one_seed_gives_one_sweep_on_any_number_of_workers():
    one, two = (bz.simulate(MODEL, replicates=3, seed=1, sweep={"k": [0.01, 0.03]}, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one.counts, two.counts)


def test_check_passes_a_model_with_surfaces():
    assert bz.check(MODEL, replicates=6, seed=1, time=0.3).passed


def test_explain_names_each_way_of_meeting():
    explanation = bz.explain(MODEL)
    text = str(explanation)
    for words in ("(on wall)", "(on core)", "when L meets the surface", "grows with the pair's age", "competition"):
        assert words in text
    assert "per µm²" in explanation.plot().axes[1].get_xlabel()


def test_a_profile_gives_a_surface_its_density():
    species = {"L": {"diffusion": 1, "concentration": 3000}, "R": {"diffusion": 1, "density": 2000, "on": "wall"}}
    result = bz.simulate(
        bz.Model(space={"shape": "capsule", "radius": 1, "length": 4}, species=species), time=1, seed=1
    )
    for axis in "xy":
        profile = result.profile(axis, bins=4)
        np.testing.assert_allclose(profile.values, [[3000] * 4, [2000] * 4], rtol=0.06)
    assert np.isnan(result.profile("r", bins=4).sel(species="R")[:3]).all()


def test_a_sheet_loses_its_molecules_at_an_absorbing_border(engine):
    result = bz.simulate(SHEET, engine=engine, replicates=10, seed=1)
    odd = np.arange(1, 40, 2) * math.pi
    left = 4000 * np.sum(8 / odd**2 * np.exp(-((odd / 4) ** 2) * 0.5))
    assert agrees(Estimate.mean_of(result.counts[:, -1, 0]), left, 60)
    assert result.positions("A").shape[1] == 2
    assert result.profile("y", bins=2).values == pytest.approx(left / 2, rel=0.03)
    simulation = bz.Simulation(SHEET, seed=1, engine=engine)
    ids = simulation.add("A", [[0.5, 0.25]])
    assert simulation.positions("A")[simulation.ids("A") == ids[0]].tolist() == [[0.5, 0.25]]


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL, SHEET], ids=["surfaces", "sheet"])
def test_the_commands_show_surfaces_and_sheets(model, tmp_path, capsys):
    (tmp_path / "model.toml").write_text(model.to_toml())
    out = str(tmp_path / "result.nc")
    assert main(["run", str(tmp_path / "model.toml"), "--positions", "--own-units", "--out", out]) == 0
    assert "molecules/um^2" in capsys.readouterr().out
    assert main(["plot", out, "--kind", "profile", "--out", str(tmp_path / "profile.png")]) == 0
    for name in ("view.html", "view.xyz"):
        assert main(["view", out, "--out", str(tmp_path / name)]) == 0
        assert "nan" not in (tmp_path / name).read_text().lower().split()
