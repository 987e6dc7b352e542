"""Files written by each format version. They must open and resume for good, so never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import brownzyme as bz

STORED = Path(__file__).parent / "stored"
OPTIONS = {"replicates": 2, "seed": 1, "sweep": {"k": ["1 /s", "2 /s"]}, "positions": True, "events": True}
VERSIONS = [f"version-{number}" for number in range(1, 9)]


def check_whole(result, version):
    counts = result.counts.sel(k=2, replicate=1)
    assert result.model == bz.load(STORED / f"{version}.toml") and result.seed == 1
    assert result.counts.shape == (2, 2, 4, 3) and np.allclose(result.counts.sel(species="total"), 30)
    assert result.events(replicate=1, point={"k": 2}).row.size == counts.sel(species="B")[-1] > 0
    assert result.molecules(replicate=1, point={"k": 2}).row.size == 4 * 30
    inside = np.linalg.norm(result.positions("A", replicate=1, point={"k": 2}), axis=1) < 0.6
    assert inside.sum() == result.region_counts.sel(k=2, replicate=1, region="nucleus", species="A")[-1]


def resume(version, folder):
    shutil.copytree(STORED / f"{version}.nc.partial", folder / "run.nc.partial", dirs_exist_ok=True)
    return bz.simulate(bz.load(STORED / f"{version}.toml"), out=folder / "run.nc", resume=True, **OPTIONS)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stored_result_opens_whole(version):
    result = bz.open_result(STORED / f"{version}.nc")
    check_whole(result, version)
    assert (result.engine, result.warnings) == ("stepped", ("a note",))
    cause = "unspecified" if version < "version-6" else "model_note"
    assert [(one.cause, one.reaction, one.size) for one in result.findings] == [(cause, None, 0)]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stopped_run_opens_and_resumes(version, tmp_path):
    shutil.copytree(STORED / f"{version}.nc.partial", tmp_path / "run.nc.partial")
    before = bz.open_result(tmp_path / "run.nc").counts.values
    known = ~np.isnan(before)
    assert known[0, 0].all() and known[0, 1, 0].all() and not known[0, 1, -1].any()
    assert np.array_equal(before[known], bz.open_result(STORED / f"{version}.nc").counts.values[known])
    result = resume(version, tmp_path)
    check_whole(result, version)
    assert np.array_equal(result.counts.values[known], before[known])
    assert result.events(replicate=1, point={"k": 1}).row.size == result.counts.sel(k=1, replicate=1, species="B")[-1]


def test_replicates_from_the_release_that_did_not_measure_its_errors_are_warned_of(tmp_path):
    with pytest.warns(bz.AccuracyWarning, match="finished replicates, 1 in all, came from an earlier release"):
        resume("version-1", tmp_path)
    assert sum(one.cause == "earlier_release" for one in bz.open_result(tmp_path / "run.nc").findings) == 2


def test_a_stored_sweep_of_an_imported_file_keeps_its_values_and_its_notes():
    result = bz.open_result(STORED / "version-3-imported.nc")
    counts = result.counts.sel(cell=4)
    assert np.allclose(counts.sel(species="share"), counts.sel(species="B") / 40) and counts[0, -1, 1] == 16
    assert result.counts.in_own_units == "share" and "Diffusion is taken as 5" in result.warnings[1]


def test_a_stopped_run_of_an_imported_file_resumes_although_the_file_now_reports_more(tmp_path):
    shutil.copytree(STORED / "version-1-imported.nc.partial", tmp_path / "run.nc.partial")
    before = bz.open_result(tmp_path / "run.nc").counts.values
    options = {"engine": "ssa", "replicates": 2, "seed": 1, "time": 1, "samples": 4, "sweep": {"k": [10, 20]}}
    model = bz.load(STORED / "imported.ant", molecules=40)
    after = bz.simulate(model, out=tmp_path / "run.nc", resume=True, **options).counts
    assert np.isnan(before[1]).all() and np.array_equal(after.values[0], before[0])
    assert (after.sel(species=["A", "B"]).sum("species") == 40).all() and after[1, :, -1, 1].min() > 0


def test_a_stored_run_with_actions_opens_and_resumes_with_the_action_that_was_waiting(tmp_path):
    shutil.copytree(STORED / "version-4-timed.nc.partial", tmp_path / "run.nc.partial")
    assert np.isnan(bz.open_result(tmp_path / "run.nc").counts[1, -1]).all()
    model = bz.load(STORED / "version-4-timed.toml")
    resumed = bz.simulate(model, out=tmp_path / "run.nc", resume=True, replicates=2, seed=1)
    for result in (bz.open_result(STORED / "version-4-timed.nc"), resumed):
        times = result.counts.time.values
        assert result.model == model and times.tolist() == [0, 0.2, 0.3, 1]
        assert (result.counts.sum("species") == [30, 35, 35, 52]).all()
        assert np.allclose(result.variables, np.transpose([np.exp(-times), [20, 20, 20, 0]]))
        assert result._all("actions", 0)["time"] == pytest.approx([0.1, 0.5, 0.6 - np.log(0.9), 0.9])


def test_a_stored_result_holds_its_meshes():
    result = bz.open_result(STORED / "version-4-meshes.nc")
    assert result.model == bz.load(STORED / "version-4-meshes.toml") and result.model.volume == pytest.approx(6)
    assert result.region_counts.sel(region="lid", species="R").values.tolist() == [[20] * 3]
    assert np.allclose(result.positions("R")[:, 2], 1.5)
    later = bz.simulate(result.model, start=result, seed=1)
    assert (later.region_counts.sel(region="lid", species="R") == 20).all()


def resume_stored(name, tmp_path):
    shutil.copytree(STORED / f"{name}.nc.partial", tmp_path / "run.nc.partial")
    before, model = bz.open_result(tmp_path / "run.nc").counts.values, bz.load(STORED / f"{name}.toml")
    resumed = bz.simulate(model, out=tmp_path / "run.nc", resume=True, replicates=2, seed=1)
    assert np.isnan(before[1, -1]).all() and np.array_equal(resumed.counts.values[0], before[0])
    return model, resumed


def test_a_stored_run_says_what_was_well_mixed_and_resumes_so(tmp_path):
    model, resumed = resume_stored("version-5-stirred", tmp_path)
    for result in (bz.open_result(STORED / "version-5-stirred.nc"), resumed):
        assert "with A well mixed" in str(result) and (result.counts.sum("species") == 30).all()
        assert result.model == model and 0 < result.counts[1, -1, 0] < 25


def test_a_stored_run_holds_its_image_and_its_touching_compartments(tmp_path):
    model, resumed = resume_stored("version-7-image", tmp_path)
    for result in (bz.open_result(STORED / "version-7-image.nc"), resumed):
        ends = result.region_counts.isel(time=-1)
        assert result.model == model and model.volume == pytest.approx(0.8 * 0.4 * 0.4)
        assert (ends.sel(region="left", species="A") == 30).all() and (ends.sel(region="right", species="B") > 0).all()
        assert (ends.sel(region="contact", species="R") == 10).all()


def test_a_stored_solution_of_the_equation_holds_its_concentrations_and_its_sweep_resumes(tmp_path):
    shutil.copytree(STORED / "version-8-pde.nc.partial", tmp_path / "run.nc.partial")
    before, model = bz.open_result(tmp_path / "run.nc").counts.values, bz.load(STORED / "version-8-pde.toml")
    resumed = bz.simulate(model, engine="pde", spacing=0.25, sweep={"k": [1, 2]}, out=tmp_path / "run.nc", resume=True)
    assert np.isnan(before[1]).all() and np.array_equal(resumed.counts.values[0], before[0])
    for result in (bz.open_result(STORED / "version-8-pde.nc"), resumed):
        assert result.model == model and result.counts.sum("species").values == pytest.approx(100)
        assert [one.cause for one in result.findings][-1] == "grid"
        start, _, end = result.measure("kymograph", bins=2, point={"k": 1})["mean"].values
        assert start[0] == pytest.approx([100, 0])
        assert np.nansum(end, axis=1) == pytest.approx(result.counts.values[0, 0, -1], rel=1e-3)


def test_a_stored_run_keeps_its_ages_and_its_earlier_constants(tmp_path):
    _, resumed = resume_stored("version-6-ages", tmp_path)
    for result in (bz.open_result(STORED / "version-6-ages.nc"), resumed):
        for run in range(2):
            ages, constants = result._all("ages", run)["age"], result._all("constants", run)
            assert np.sum(ages < 0.5) == result.counts[run, -1, 2] > 0 and np.allclose(ages[ages >= 0.5], 1)
            assert constants["age"] == pytest.approx([0, 0.5]) and constants["constant"] == pytest.approx([0.05, 0])
        later = bz.simulate(result.model, start=result, seed=2)
        assert later._all("ages", 0)["age"].max() == pytest.approx(2)
