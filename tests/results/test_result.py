import csv
import io

import h5py
import numpy as np
import pytest
import xarray as xr
from marked_up import MARKUP, MODEL, POINT

import brownzyme as bz


def test_xarray_reads_the_file_on_its_own(result, tmp_path):
    result.save(tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as dataset:
        xr.testing.assert_equal(dataset.counts, result.counts)
        assert (dataset.counts.units, dataset.time.units, dataset.format_version) == ("molecules", "s", 8)
        assert (dataset.seed, dataset.engine, dataset.model) == (1, result.engine, MODEL.to_toml())
        assert dataset.brownzyme_version == bz.__version__ and np.max(dataset.step) == result.step


def test_a_result_opens_whole_and_can_replace_its_own_file(result, tmp_path):
    result.save(tmp_path / "run.nc")
    opened = bz.open_result(tmp_path / "run.nc")
    opened.save(tmp_path / "run.nc")
    for other in (opened, bz.open_result(tmp_path / "run.nc")):
        assert other.model == MODEL and other.warnings == result.warnings
        xr.testing.assert_identical(other.region_counts, result.region_counts)
        for table in ("molecules", "events"):
            xr.testing.assert_identical(*(getattr(r, table)(replicate=2, point=POINT) for r in (other, result)))


def test_positions_events_regions_and_counts_tell_one_story(result):
    points, counts = result.positions("A", time=0.5, replicate=1, point=POINT), result.counts.sel(k=2, replicate=1)
    regions = result.region_counts.sel(k=2, replicate=1, time=0.5, species="A").values
    assert len(points) == counts.sel(time=0.5, species="A") and np.all(counts.sel(species="total").round(6) == 400)
    assert regions.tolist() == [np.sum(np.linalg.norm(points, axis=1) < 0.5), np.sum(points[:, 0] > 1)]
    events = result.events(replicate=1, point=POINT)
    assert sorted(events.x.values) == sorted(result.positions("_B", replicate=1, point=POINT)[:, 0])
    assert events.x.min() > 1 and np.all(np.diff(events.time) > 0) and set(events.reaction.values) == {MARKUP}


@pytest.mark.parametrize("axis", "xyzr")
def test_a_uniform_density_has_a_flat_profile(axis):
    model = bz.Model(
        space={"shape": "capsule", "radius": 1, "length": 4}, species={"A": {"diffusion": 1, "count": 4e5}}
    )
    found = bz.simulate(model, time=1e-6, samples=2, seed=1).profile(axis, bins=5)
    assert found.values[0] == pytest.approx(4e5 / model.volume, rel=0.04)


def test_the_csv_has_the_stated_columns_and_markup_stays_text(result):
    result.to_csv(stream := io.StringIO())
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header[:7] == ["replicate", "time", "k", "A", "_B", "total", f"A@{MARKUP}"] and header[-1] == "total@tip"
    assert len(rows) == 30 and rows[-1][:4] == ["2", "1", "2", str(int(result.counts[1, 2, -1, 0]))]


def test_notebook_displays_escape_markup(result):
    for shown in (result, MODEL, bz.explain(MODEL)):
        assert "<img" not in shown._repr_html_()
    assert "&lt;img" in bz.explain(MODEL)._repr_html_()


def test_files_that_are_not_results_are_refused(result, tmp_path):
    (tmp_path / "text.nc").write_text("no")
    result.save(tmp_path / "new.nc")
    with h5py.File(tmp_path / "new.nc", "r+") as file:
        file.attrs["format_version"] = 99
    for name, words in {
        "text.nc": "not a whole",
        "none.nc": "No such file",
        "new.nc": "upgrade",
        ".": "no study",
    }.items():
        with pytest.raises(bz.ModelError, match=words):
            bz.open_result(tmp_path / name)


def test_what_was_not_recorded_is_explained(enzyme, result):
    plain = bz.simulate(enzyme, time=0.1, seed=1)
    for read, words in [(lambda: plain.positions("A", time=0), "--positions"), (plain.events, "--events")]:
        with pytest.raises(bz.ModelError, match=words):
            read()
    with pytest.raises(bz.ModelError, match=r"k is one of 1\.0, 2\.0"):
        result.positions("A")
