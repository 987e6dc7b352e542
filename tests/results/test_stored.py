"""Files written by earlier releases. They must open and resume for good, so never write them again."""

import shutil
from pathlib import Path

import numpy as np

import brownzyme as bz

STORED = Path(__file__).parent / "stored"
OPTIONS = {"replicates": 2, "seed": 1, "sweep": {"k": ["1 /s", "2 /s"]}, "positions": True, "events": True}


def check_whole(result):
    counts = result.counts.sel(k=2, replicate=1)
    assert result.model == bz.load(STORED / "version-1.toml") and result.seed == 1
    assert result.counts.shape == (2, 2, 4, 3) and np.allclose(result.counts.sel(species="total"), 30)
    assert result.events(replicate=1, point={"k": 2}).row.size == counts.sel(species="B")[-1] > 0
    assert result.molecules(replicate=1, point={"k": 2}).row.size == 4 * 30
    inside = np.linalg.norm(result.positions("A", replicate=1, point={"k": 2}), axis=1) < 0.6
    assert inside.sum() == result.region_counts.sel(k=2, replicate=1, region="nucleus", species="A")[-1]


def test_a_result_of_version_1_opens_whole():
    result = bz.open_result(STORED / "version-1.nc")
    check_whole(result)
    assert (result.engine, result.warnings) == ("stepped", ("a note",))


def test_a_stopped_run_of_version_1_opens_and_resumes(tmp_path):
    shutil.copytree(STORED / "version-1.nc.partial", tmp_path / "run.nc.partial")
    before = bz.open_result(tmp_path / "run.nc").counts.values
    known = ~np.isnan(before)
    assert known[0, 0].all() and known[0, 1, 0].all() and not known[0, 1, -1].any()
    assert np.array_equal(before[known], bz.open_result(STORED / "version-1.nc").counts.values[known])
    result = bz.simulate(bz.load(STORED / "version-1.toml"), out=tmp_path / "run.nc", resume=True, **OPTIONS)
    check_whole(result)
    assert np.array_equal(result.counts.values[known], before[known])
