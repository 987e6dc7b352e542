import numpy as np
import pytest
import xarray as xr

import brownzyme as bz
from brownzyme._api import simulate as simulate_module
from brownzyme._runs import local, resources
from validation.tools.harness import cube

SMALL = cube(3, {"A": 60, "B": 40, "P": 0}, [("A + B <-> P", ["k", 1.0])], 1, parameters={"k": 0.2, "unused": 1})


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("engine", ["stepped", "hybrid", "ssa"])
def test_one_seed_gives_one_result_on_any_number_of_workers(engine):
    one, three, fewer = (
        bz.simulate(SMALL, engine=engine, replicates=replicates, seed=7, workers=workers).counts
        for replicates, workers in ((1100, 1), (1100, 3), (5, 2))
    )
    xr.testing.assert_identical(one, three)
    xr.testing.assert_identical(one[:5], fewer)
    assert len({row.tobytes() for row in one.values}) == 1100


def test_one_large_run_is_the_same_on_any_number_of_threads():
    model = cube(10, {"A": 150_000, "B": 30_000, "P": 0}, [("A + B -> P", 0.01)], 0.02, "absorbing")
    one, two = (bz.simulate(model, seed=1, workers=workers, samples=21, engine="stepped") for workers in (1, 2))
    xr.testing.assert_identical(one.counts, two.counts)
    assert np.array_equal(one.positions("A"), two.positions("A"))


def test_a_seed_is_always_recorded():
    first, second = bz.simulate(SMALL), bz.simulate(SMALL)
    assert first.seed != second.seed
    xr.testing.assert_identical(bz.simulate(SMALL, seed=first.seed).counts, first.counts)


def test_replicates_use_every_core_by_default(monkeypatch):
    asked = []
    monkeypatch.setattr(simulate_module, "cores", lambda: 5)
    monkeypatch.setattr(
        local, "ThreadPoolExecutor", lambda n, real=local.ThreadPoolExecutor: asked.append(n) or real(n)
    )
    bz.simulate(SMALL, replicates=20)
    assert asked == [5]


def test_recording_changes_no_count_in_the_stepped_engine():
    plain, recorded = (bz.simulate(SMALL, engine="stepped", seed=1, positions=on, events=on) for on in (False, True))
    xr.testing.assert_identical(plain.counts, recorded.counts)


def test_a_sweep_is_a_grid_whose_points_equal_single_runs():
    counts = bz.simulate(SMALL, sweep={"k": np.array([0.1, 0.3]), "unused": ["1 uM", "2 uM", "3 uM"]}, seed=1).counts
    assert counts.dims == ("k", "unused", "replicate", "time", "species")
    assert counts.unused.values.tolist() == [1, 2, 3] and counts.unused.units == "uM"
    single = bz.simulate(SMALL.with_parameters(k=0.3), seed=1).counts
    assert np.array_equal(counts.sel(k=0.3, unused=2), single)


@pytest.mark.parametrize("engine", ["stepped", "hybrid", "ssa"])
def test_a_runaway_stops_at_the_limit_and_keeps_its_samples(engine):
    model = cube(5, {"A": 10}, [("A -> 2 A", 1.0)], 30)._with_run(max_molecules=5000)
    with pytest.warns(bz.AccuracyWarning, match="replicate 0 and 2 more: stopped at the limit of 5,000"):
        counts = bz.simulate(model, engine=engine, replicates=3, seed=1).counts.values[:, :, 0]
    assert np.isnan(counts[:, -1]).all() and np.all(np.nanmax(counts, axis=1) > 3000)


def test_a_model_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(resources, "memory", lambda: 8e9)
    with pytest.raises(bz.ModelError, match=r"about 38.0 GB of memory, and there are 8.0 GB"):
        bz.simulate(cube(100, {"A": 5e8}, [], 1))
    with pytest.raises(bz.ModelError, match="the counts would need"):
        bz.simulate(SMALL, replicates=10**7)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "hybird"}, "did you mean 'hybrid'"),
        ({"replicates": 0}, "replicates"),
        ({"seed": -1}, "seed"),
        ({"workers": 1.5}, "workers"),
        ({"time": "3 um"}, "time"),
        ({"step": float("nan")}, "step"),
        ({"sweep": {"kk": [1]}}, "did you mean 'k'"),
        ({"sweep": {"k": [1, -1]}}, "with k = -1"),
        ({"sweep": {"k": [1, 1]}}, "different values"),
        ({"engine": "ssa", "positions": True}, "no positions"),
        ({"resume": True}, "--out"),
        ({"out": "no/such/folder/run.nc"}, "does not exist"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(bz.ModelError, match=words):
        bz.simulate(SMALL, **options)


@pytest.mark.parametrize("engine", ["ssa", "ode"])
def test_well_mixed_engines_say_what_they_miss(engine):
    with pytest.warns(bz.AccuracyWarning, match="well mixed, so it ignores the absorbing walls"):
        bz.simulate(cube(1, {"A": 5}, [], 1, "absorbing"), engine=engine)


@pytest.mark.parametrize("engine", ["stepped", "hybrid", "ssa", "ode"])
def test_a_run_goes_on_from_a_saved_state_with_changed_parameters(engine, tmp_path):
    first = bz.simulate(SMALL, engine=engine, replicates=3, seed=1, out=tmp_path / "first.nc")
    particles = engine in ("stepped", "hybrid")
    second = bz.simulate(SMALL.with_parameters(k=0), engine=engine, start=tmp_path / "first.nc", positions=particles)
    assert np.allclose(second.counts[:, 0], first.counts[:, -1]) and second.counts.time[[0, -1]].values.tolist() == [
        1,
        2,
    ]
    assert np.all(second.counts.sel(species="P").diff("time") <= 0)
    if particles:
        assert np.array_equal(second.positions("A", time=1, replicate=2), first.positions("A", replicate=2))
    with pytest.raises(bz.ModelError, match="other species"):
        bz.simulate(cube(3, {"A": 1}, [], 1), start=first)
