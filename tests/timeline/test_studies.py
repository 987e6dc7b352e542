"""A model that changes in time works with all that a study can do."""

import copy
import errno
import json
import pickle
import tomllib

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection
from support import save_every

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._results import journal

TEXT = """
space = { size = 2, walls = "reflecting" }
regions = { left = { box = [[0, 0, 0], [1, 2, 2]] } }
parameters = { k = 40, dose = 50, moment = 0.33, refills = 0 }
variables = { V = { start = 0, rate = "A / 10 - V" } }
species = { A = { diffusion = 2, count = 100 }, B = { diffusion = 2, count = 60 } }
reactions = [
    { equation = "-> A", rate = "k * (1 + sin(9 * time)) / (1 + V)" },
    { equation = "A + B -> B", k = 0.2 },
    { equation = "B ->", k = 1 },
]
actions = [
    { name = "dose", time = "moment", every = 0.25, add = { A = "dose" }, in = "left" },
    { name = "block", time = 0.5, set = { k = 10 } },
    { name = "refill", when = "B < 6", delay = 0.1, add = { B = 20 }, set = { refills = "refills + 1" } },
]
run = { time = 1, samples = 6 }
"""
MODEL = bz.Model(**tomllib.loads(TEXT))
ENGINES = ["ode", "ssa", "stepped", "hybrid"]


def same(first, second):
    for name in ("counts", "region_counts", "variables"):
        xr.testing.assert_identical(getattr(first, name), getattr(second, name))
    return first.warnings == second.warnings


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("engine", ENGINES)
def test_each_point_of_a_sweep_is_the_single_run_on_any_number_of_workers(engine):
    sweep = {"moment": [0.1, 0.7], "k": [0, 40], "V": [0, 3]}
    swept = bz.simulate(MODEL, engine=engine, replicates=3, seed=1, sweep=sweep, workers=2)
    single = bz.simulate(MODEL.with_parameters(moment=0.7, k=0, V=3), engine=engine, replicates=3, seed=1, workers=1)
    assert np.array_equal(swept.counts[1, 0, 1], single.counts)
    assert np.array_equal(swept.variables[1, 0, 1], single.variables)
    assert single.variables.sel(time=0).values[0].tolist() == [3, 0, 0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_result_keeps_its_variables_and_actions(engine, tmp_path):
    result = bz.simulate(MODEL, engine=engine, replicates=2, seed=1, out=tmp_path / "run.nc")
    for other in (bz.open_result(tmp_path / "run.nc"), pickle.loads(pickle.dumps(result))):
        assert same(other, result) and other.model == MODEL
        marks = {
            round(line[0, 0], 6)
            for one in other.plot().axes[0].collections
            if isinstance(one, LineCollection)
            for line in one.get_segments()
        }
        assert {0.33, 0.5, 0.58, 0.83} <= marks
    result.to_csv(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().split()[0].endswith(",V,k,refills")


@pytest.mark.slow
@pytest.mark.parametrize("recording", [False, True])
def test_a_run_that_is_stopped_at_every_write_ends_as_an_unbroken_one(engine, recording, tmp_path, monkeypatch):
    save_every(100, monkeypatch)
    options = {"engine": engine, "replicates": 2, "seed": 2, "workers": 1, "positions": recording, "events": recording}
    unbroken, real, stops = bz.simulate(MODEL, **options), journal.Journal._write, 0

    def write(*arguments):
        if not next(allowed, False):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(journal.Journal, "_write", write)
    for stops in range(1000):  # noqa: B007
        allowed = iter([True] * 3)
        try:
            resumed = bz.simulate(MODEL, out=tmp_path / "run.nc", resume=True, **options)
            break
        except OSError:
            pass
    assert stops > 3 and same(resumed, unbroken)
    for table in ("molecules", "events"):
        assert np.array_equal(resumed._all(table, 1), unbroken._all(table, 1))


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_that_starts_from_another_goes_on_with_its_clock(engine):
    source = tomllib.loads(TEXT)
    model = bz.Model(**source | {"actions": source["actions"][:2]})
    whole = bz.simulate(model, engine="ode" if engine == "ode" else "ssa", replicates=100, seed=1, samples=3)
    first = bz.simulate(model, engine=engine, replicates=100, seed=2, time=0.58)
    second = bz.simulate(model, engine=engine, replicates=100, seed=3, time=0.42, start=first)
    assert np.array_equal(second.variables[:, 0], first.variables[:, -1])
    assert np.allclose(second.counts[:, 0], first.counts[:, -1])
    for name in ("counts", "variables"):
        ours, theirs = (getattr(result, name).values[:, -1] for result in (second, whole))
        assert np.allclose(ours.mean(0), theirs.mean(0), rtol=1e-6, atol=4 * theirs.std(0) * np.sqrt(2 / 100))


@pytest.mark.quick_cases(1)
def test_a_simulation_follows_the_actions(engine):
    theirs = bz.simulate(MODEL, engine="ssa", replicates=400, seed=1)
    ends = []
    for seed in range(12):
        simulation = bz.Simulation(MODEL, seed=seed, engine=engine)
        simulation.advance(0.4)
        assert simulation.variables["k"] == 40
        twin = copy.deepcopy(simulation)
        for one in (simulation, twin):
            one.advance(0.6)
        assert (twin.counts, twin.variables) == (simulation.counts, simulation.variables) and twin.time == 1
        ends.append([*simulation.counts.values(), *simulation.variables.values()])
    expected = np.hstack([theirs.counts[:, -1], theirs.variables[:, -1]])
    assert np.all(np.abs(np.mean(ends, axis=0) - expected.mean(axis=0)) <= 4 * expected.std(axis=0) / np.sqrt(12))


def test_a_simulation_takes_a_new_value_for_a_variable_and_keeps_the_others(engine):
    simulation = bz.Simulation(MODEL, seed=1, engine=engine)
    simulation.advance(0.6)
    simulation.set_parameters(V=7, dose=0)
    assert (simulation.variables["V"], simulation.variables["k"]) == (7, 10)
    simulation.set_parameters(k=0)
    simulation.remove("A")
    simulation.advance(0.4)
    assert simulation.counts["A"] == 0 and simulation.variables["V"] == pytest.approx(7 * np.exp(-0.4))


@pytest.mark.parametrize("engine", ENGINES)
def test_listed_sample_times(engine):
    decay = bz.Model(
        space={"size": 1}, species={"A": {"diffusion": 1, "count": 4000}}, reactions=[{"equation": "A ->", "k": 1}]
    )
    times = [0.001, "0.5 s", np.float64(np.e)]
    counts = bz.simulate(decay, engine=engine, times=times, replicates=10, seed=1).counts
    assert counts.time.values.tolist() == [0.001, 0.5, np.e]
    assert counts.mean("replicate").values[:, 0] == pytest.approx(4000 * np.exp(-counts.time.values), abs=40)
    for bad in ([], [2, 1], [1, 1], [-1, 1], [0, np.nan]):
        with pytest.raises(bz.ModelError, match="times"):
            bz.simulate(decay, engine=engine, times=bad)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(TEXT)
    assert (
        main(
            ["run", "m.toml", "--times", "0,100ms,0.9", "--positions", "--seed", "1", "--out", "r.nc", "--csv", "r.csv"]
        )
        == 0
    )
    assert [row.split(",")[1] for row in (tmp_path / "r.csv").read_text().split()[1:]] == ["0", "0.1", "0.9"]
    assert main(["plot", "r.nc", "--out", "r.png", "--species", "V"]) == main(["view", "r.nc", "--out", "r.html"]) == 0
    assert main(["check", "m.toml", "--seed", "1", "--replicates", "4"]) == 0
    capsys.readouterr()
    assert main(["explain", "m.toml"]) == 0 and "refill" in capsys.readouterr().out
    assert main(["explain", "m.toml", "--json"]) == 0 and len(json.loads(capsys.readouterr().out)["actions"]) == 3


def test_a_model_with_no_molecules_runs_is_stored_and_is_drawn(tmp_path):
    pytest.importorskip("antimony")
    (tmp_path / "m.ant").write_text("x' = -x; x = 1\n")
    bz.simulate(bz.load(tmp_path / "m.ant", volume=1, time=1), out=tmp_path / "run.nc")
    result = bz.open_result(tmp_path / "run.nc")
    assert result.variables.values[0, -1, 0] == pytest.approx(np.exp(-1), rel=1e-6)
    assert result.plot().axes[0].lines


def test_a_model_that_changes_in_time_is_not_reduced():
    with pytest.raises(bz.ModelError, match="time"):
        bz.reduce(MODEL, ["A"])


def test_a_sweep_from_an_earlier_run_sets_a_variable_at_every_point():
    sections = {"space": {"size": 1}, "parameters": {"k": 100}, "species": {"A": {"diffusion": 1}}, "run": {"time": 1}}
    model = bz.Model(reactions=[{"equation": "-> A", "k": "k"}], actions=[{"time": 0.5, "set": {"k": 0}}], **sections)
    first = bz.simulate(model, engine="ode")
    swept = bz.simulate(model, engine="ode", start=first, sweep={"k": [99, 100]})
    assert swept.counts[:, 0, -1, 0].values == pytest.approx([149, 150])
    plain = bz.simulate(model, engine="ode", start=first)
    assert plain.counts[0, -1, 0] == pytest.approx(50) and "in place of the model's: k" in plain.warnings[-1]
