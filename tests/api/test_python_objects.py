"""Arguments and objects behave as a Python user expects."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._results import netcdf
from validation.tools.harness import cube

MODEL = cube(3, {"A": 1000, "B": 200, "P": 0}, [("A + B -> P + B", "k * A * B / (10 + A)")], 0.2, parameters={"k": 1})
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.mark.parametrize("form", [np.asarray, list, xr.DataArray, partial(np.array, dtype=object)])
def test_a_mask_removes_the_molecules_that_it_marks(form):
    simulation = bz.Simulation(MODEL, seed=1)
    mask = np.arange(1000) % 2 == 0
    kept = simulation.ids("A")[~mask]
    simulation.remove("A", form(mask))
    assert np.array_equal(simulation.ids("A"), kept)
    for wrong in (form(mask), True):
        with pytest.raises(bz.ModelError, match="one entry for each of the 500"):
            simulation.remove("A", wrong)
    simulation.remove("A", [])
    simulation.remove("A", np.ma.masked_all(500, bool))
    simulation.remove("A", set(kept[:5].tolist()))
    assert simulation.add("A", []).size == 0 and simulation.counts["A"] == 495


@pytest.mark.parametrize("form", [np.asarray, xr.DataArray, lambda x: np.asarray(x)[()]])
def test_a_scalar_of_numpy_or_xarray_is_its_number(form):
    options = {"replicates": 2, "seed": 3, "workers": 1, "time": 0.1, "step": 0.01, "samples": 3, "engine": "stepped"}
    plain = bz.simulate(MODEL.with_parameters(k=2.5), positions=True, **options)
    result = bz.simulate(MODEL.with_parameters(k=form(2.5)), positions=True, **{n: form(v) for n, v in options.items()})
    xr.testing.assert_identical(result.counts, plain.counts)
    assert np.array_equal(
        result.positions(form("P"), time=form(0.05), replicate=form(1)), plain.positions("P", time=0.05, replicate=1)
    )
    assert result.profile(form("x"), bins=form(4), time=(form(0), form(0.1))).shape == (3, 4)
    assert result.plot(species=result.counts.species[:2], time=form(0.1)).axes
    simulation = bz.Simulation(MODEL, seed=form(1), step=form(0.01))
    simulation.add(form("P"), form(5))
    simulation.remove(form("P"), count=form(2))
    simulation.set_parameters(k=form(0.0))
    simulation.advance(form(0.1))
    assert simulation.counts["P"] == 3 and bz.explain(MODEL, time=form(2)).to_dict()["time"] == 2


def test_a_sweep_takes_a_results_coordinate_or_a_list_of_pairs():
    first = bz.simulate(MODEL, engine="ode", sweep={"k": [1, 2]})
    for sweep in (
        {"k": first.counts.k},
        {"k": list(first.counts.k)},
        [("k", range(1, 3))],
        zip("k", [(1, 2)], strict=True),
    ):
        xr.testing.assert_identical(bz.simulate(MODEL, engine="ode", sweep=sweep).counts, first.counts)
    assert first._run(0, {"k": first.counts.k[1]}) == 1
    for wrong in ("k", 3, [1, 2], [("k", [1]), ("k", [2])], {"k": first.counts.k[0]}):
        with pytest.raises(bz.ModelError, match="sweep"):
            bz.simulate(MODEL, engine="ode", sweep=wrong)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 9999), st.integers(-9, 3), st.sampled_from([2, 5, 11, 101]))
def test_a_sample_is_selected_by_its_decimal_time(digits, power, samples):
    model = cube(1, {"A": 1}, [], 1)
    first = bz.simulate(model, engine="ode", time=float(f"{digits}e{power}"), samples=samples)
    second = bz.simulate(model, engine="ode", time=f"{digits}e{power + 3} ms", samples=samples, start=first)
    typed = [float(f"{digits * index * 100 // (samples - 1)}e{power - 2}") for index in range(2 * samples - 1)]
    assert [*first.counts.time.values, *second.counts.time.values[1:]] == typed


def test_a_simulation_keeps_decimal_time_and_other_times_are_left_alone():
    simulation = bz.Simulation(cube(1, {"A": 1}, [], 1))
    for _ in range(30):
        simulation.advance(0.1)
    assert simulation.time == 3 and bz.simulate(MODEL, engine="ode", time=1, samples=4).counts.time[1] == 1 / 3


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_of_a_result_outlives_its_files(duplicate, tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LOADED_BYTES", 0)
    for options in ({}, {"positions": True, "events": True}, {"positions": True, "out": tmp_path / "run.nc"}):
        result = bz.simulate(MODEL, seed=1, samples=3, **options)
        counts, positions, twin = result.counts, result.positions("P"), duplicate(result)
        del result
        (tmp_path / "run.nc").unlink(missing_ok=True)
        xr.testing.assert_identical(twin.counts, counts)
        assert np.array_equal(twin.positions("P"), positions) and twin.model == bz.Model(**twin.model._source)


@pytest.mark.slow
def test_a_result_comes_back_from_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        far = pool.submit(bz.simulate, MODEL, seed=1, positions=True).result()
    assert np.array_equal(
        far.positions("P", time=0.1), bz.simulate(MODEL, seed=1, positions=True).positions("P", time=0.1)
    )


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_of_a_simulation_goes_on_as_the_original_would(duplicate, engine):
    original, undisturbed = (bz.Simulation(MODEL, seed=1, engine=engine) for _ in range(2))
    fresh = duplicate(original)
    for simulation in (original, undisturbed, fresh):
        simulation.advance(0.05)
    twin = duplicate(original)
    for simulation in (twin, original, undisturbed, fresh):
        assert simulation.time == 0.05
        simulation.advance(0.05)
        simulation.add("A", 5000)
        simulation.advance(0.02)
    assert all(np.array_equal(other.positions("P"), twin.positions("P")) for other in (original, undisturbed, fresh))


@pytest.mark.parametrize("duplicate", COPIES)
def test_the_other_public_objects_are_copied_too(duplicate):
    for thing in (MODEL, bz.explain(MODEL), bz.check(MODEL, time=0.01, replicates=4, seed=1)):
        assert repr(duplicate(thing)) == repr(thing)
