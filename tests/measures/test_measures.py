"""Each measure against its closed form, and the messages where there is nothing to measure."""

import csv
import io

import numpy as np
import pytest
from scipy import special
from support import agrees

import brownzyme as bz
from brownzyme._cli.main import main
from brownzyme._measures.bins import Bins, room_in
from validation.generators import solids
from validation.judge import Estimate
from validation.tools.harness import cube
from validation.tools.trials import edited


def run(space, species, time=1, samples=3, replicates=4, **sections):
    model = bz.Model(space=space, species=species, run={"time": time, "samples": samples}, **sections)
    return bz.simulate(model, replicates=replicates, seed=1, positions=True, workers=1)


def lies_on(table, right, share=0.9):
    """Judge all the misses together, since the errors are those of a few replicates."""
    mean, error = (table[key].values[np.isfinite(table["mean"].values)] for key in ("mean", "error"))
    right = np.broadcast_to(right, table["mean"].shape)[np.isfinite(table["mean"].values)]
    assert mean.size >= 4 and np.mean(np.abs(mean - right) <= 4 * error + 1e-3 * right.max()) >= share
    assert np.sum(mean * right) / np.sum(right**2) == pytest.approx(1, abs=0.02)
    return True


@pytest.fixture(scope="module")
def pulse():
    """Return a pulse that starts at a point on a reflecting wall."""
    space = {"size": [6, 6, 3], "walls": "reflecting"}
    return run(space, {"A": {"diffusion": 1, "count": 20_000, "at": [3, 3, 0]}}, time=0.2, replicates=8)


def test_a_profile_about_a_point_on_a_wall_is_the_half_gaussian(pulse):
    table = pulse.measure("profile", axis="r", origin=[3, 3, 0], extent=(0, 1.5), bins=30, times=[0.1, 0.2])
    times, edges = table.time.values[:, None, None], np.linspace(0, 1.5, 31)
    within = special.gammainc(1.5, edges**2 / (4 * times))
    assert lies_on(table, 20_000 * np.diff(within) / np.diff(2 / 3 * np.pi * edges**3))


def test_a_kymograph_has_a_profile_for_each_sample(pulse):
    table = pulse.measure("kymograph", axis="z", bins=12)
    assert table["mean"].shape == (3, 1, 12) and np.allclose(table["mean"].sum("z") * 36 * 0.25, 20_000)
    assert np.allclose(table["mean"][-1], pulse.profile("z", bins=12))


def test_a_span_is_averaged_and_times_are_apart(pulse):
    span, apart = pulse.measure("profile", time=(0.1, 0.2)), pulse.measure("profile", times=[0.1, 0.2])
    assert span.time.size == 1 and np.allclose(span["mean"][0], apart["mean"].mean("time"))


def test_a_slice_holds_the_molecules_of_its_slab(pulse):
    table, points = pulse.measure("slice", axis="y", thickness=0.2, replicate=1), pulse.positions("A", replicate=1)
    assert sorted(table.x.values) == sorted(points[np.abs(points[:, 1] - 3) <= 0.1, 0]) and table.x.size > 1000


SHAPES = {
    "sphere": {"shape": "sphere", "radius": 1},
    "capsule": {"shape": "capsule", "radius": 0.5, "length": 3},
    "box": {"size": [2, 1, 1], "walls": "reflecting"},
    "mesh": solids.space(solids.box([2, 1, 1])),
}


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("shape", SHAPES)
def test_uniform_molecules_have_a_uniform_density_in_every_measure(shape):
    species = {"A": {"diffusion": 0, "count": 20_000}, "M": {"diffusion": 0, "count": 20_000, "on": "wall"}}
    result = run(SHAPES[shape], species, samples=2, replicates=8)
    volume, area = result.model.volume, result.model._system.room("M")
    assert lies_on(result.measure("density", species="A", bins=8, thickness=0.6), 20_000 / volume)
    assert lies_on(result.measure("surface", bins=6), 20_000 / area)
    corner = result.positions("M")[0].tolist()
    for name, room in (("A", volume), ("M", area)):
        assert lies_on(result.measure("profile", species=name, axis="r", origin=corner, bins=8), 20_000 / room, 0.85)


def test_a_map_shows_where_a_patch_is():
    species = {"M": {"diffusion": 0, "count": 1000, "on": "wall", "in": "top"}}
    result = run(SHAPES["sphere"], species, regions={"top": {"box": [[-1, -1, 0.8], [1, 1, 1]]}})
    peak = result.measure("surface")["mean"].squeeze()
    assert np.abs(peak.where(peak > 0).dropna("angle", how="all").angle.values - 90).max() < 50


@pytest.mark.parametrize(
    ("space", "on"),
    [({"size": 2, "walls": "periodic"}, {}), ({"size": [2, 2]}, {}), (SHAPES["sphere"], {"on": "wall"})],
)
def test_the_fitted_coefficient_is_the_stated_one(space, on):
    result = run(space, {"A": {"diffusion": 0.5, "count": 500} | on}, time=0.2, samples=101)
    found = result.measure("msd").squeeze()
    right = 0.5 * (1 - found.confinement.item())
    assert agrees(Estimate(found.diffusion.item(), found.diffusion_error.item()), right, 0.006)


def test_tracks_are_unwrapped_from_periodic_walls():
    result = run({"size": 1, "walls": "periodic"}, {"A": {"diffusion": 1, "count": 400}}, time=2, samples=401)
    tracks = result.measure("tracks")
    points = np.transpose([tracks[axis].values for axis in "xyz"]).reshape(400, 401, 3)
    assert np.allclose(np.sort(points[:, -1] % 1, axis=0), np.sort(result.positions("A"), axis=0), atol=1e-6)
    assert agrees(Estimate.mean_of(np.square(points[:, -1] - points[:, 0]).sum(axis=1)), 12, 2.2)
    table = result.measure("msd", bins=8)
    assert lies_on(table, 6 * table.lag.values, 0.85)


def test_walls_lower_the_coefficient_by_what_is_stated():
    result = run(SHAPES["capsule"], {"A": {"diffusion": 1, "count": 2000}}, time=0.2, samples=21)
    found = result.measure("msd").squeeze()
    assert 1 - found.diffusion.item() == pytest.approx(found.confinement.item(), rel=0.15)


def test_counts_in_regions_outputs_and_variables_are_drawn_and_tabulated(tmp_path, capsys):
    sections = {"regions": {"spot": {"box": [[0, 0, 0], [0.5, 1, 1]]}}, "outputs": {"twice": "2 * A"}}
    model = cube(1, {"A": 500}, [("A ->", 1)], 1, variables={"x": {"start": 1, "rate": "-x"}}, **sections)
    result = bz.simulate(model, replicates=3, samples=4, seed=1, out=tmp_path / "run.nc")
    command = ["plot", str(tmp_path / "run.nc"), "--species", "A@spot,twice,x", "--csv", "-"]
    assert main([*command, "--out", str(tmp_path / "counts.png")]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    found = {name: [float(row["mean"]) for row in rows if row["species"] == name] for name in ("A@spot", "twice", "x")}
    assert found["A@spot"] == pytest.approx(result.region_counts.sel(species="A").mean("replicate").values.ravel())
    assert found["twice"] == pytest.approx(2 * result.counts.sel(species="A").mean("replicate").values)
    assert found["x"] == pytest.approx(np.exp(-result.counts.time.values), rel=1e-4)


def test_the_ode_is_labelled_where_it_ignores_space_and_left_out_of_a_region(result):
    def labels(name):
        return [line.get_label() for line in result.plot(species=name, point={"k": 1}).axes[0].lines]

    assert labels("A") == ["A", "ODE, ignoring space"] and labels("A@tip") == ["A@tip"]


@pytest.mark.parametrize(
    ("kind", "choices", "words"),
    [
        ("surface", {}, "does not live on a surface"),
        ("slice", {"species": "B"}, "no molecule of B"),
        ("density", {"species": "B"}, "no molecule of B"),
        ("kymograph", {"species": "B"}, "no molecule of B"),
        ("tracks", {"species": "B"}, "no molecule of B"),
        ("msd", {"species": "A"}, "take samples at most"),
        ("profile", {"extent": (5, 6)}, "no molecule can lie"),
        ("profile", {"species": "A@spot"}, "spot"),
        ("kymograph", {"time": 1}, "span of time"),
        ("counts", {"bins": 3}, "has no meaning"),
        ("profile", {"origin": [1]}, "origin"),
        ("profil", {}, "did you mean 'profile'"),
    ],
)
def test_nothing_to_draw_is_said(kind, choices, words):
    result = run({"size": 1, "walls": "periodic"}, {"A": {"diffusion": 1, "count": 50}, "B": {"diffusion": 0}})
    with pytest.raises(bz.ModelError, match=words):
        result.plot(kind, **choices)


def test_an_empty_profile_is_drawn_with_a_message():
    result = run({"size": 1}, {"A": {"diffusion": 1}})
    assert not result.profile().any() and result.plot("profile").axes[0].texts[0].get_text() == "no molecules"


@pytest.mark.parametrize("kind", ["profile", "kymograph", "slice", "density", "tracks", "msd"])
def test_a_run_without_positions_says_how_to_get_them(kind):
    result = bz.simulate(cube(1, {"A": 50}, [], 0.01), seed=1)
    with pytest.raises(bz.ModelError, match="positions"):
        result.measure(kind, time=(0, 0.01))


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("reach", [0.05, 0.5])
@pytest.mark.parametrize(
    ("space", "origin", "share"),
    [
        ({"shape": "sphere", "radius": 5}, (0, 5, 0), 1),
        ({"shape": "sphere", "radius": 5}, (-5, 0, 0), 1),
        ({"size": 10, "walls": "reflecting"}, (3, 4, 0), 1),
        ({"size": 10, "walls": "reflecting"}, (0, 0, 0), 0.75),
        (solids.space(solids.box([10] * 3)), None, 1),
    ],
)
def test_rings_around_a_point_of_a_large_surface_have_their_true_areas(space, origin, share, reach):
    """On a sphere too, the part within the straight distance r has the area pi r^2."""
    system = bz.Model(space=space, species={"M": {"diffusion": 0, "on": "wall"}})._system
    origin = origin or tuple(system.space.shape.corners[0].mean(axis=0))
    bins = Bins(system.space.shape, (False,) * 3, "r", 20, origin, (0, reach))
    assert room_in(bins, system.surface_of(0)) == pytest.approx(share * np.pi * np.diff(bins.edges**2), rel=0.02)


def test_the_confinement_is_that_of_the_compartment_that_holds_the_tracks():
    regions, species = {"nucleus": {"sphere": {"radius": 0.5}, "membrane": {}}}, {"diffusion": 1, "count": 1000}
    result = run({"shape": "sphere", "radius": 5}, {"A": species | {"in": "nucleus"}}, 0.2, 11, regions=regions)
    found = result.measure("msd").squeeze()
    assert 1 - found.diffusion.item() == pytest.approx(found.confinement.item(), rel=0.2)


def test_a_span_of_uneven_samples_is_averaged_over_time_and_its_slice_keeps_their_times():
    times = [0, *np.geomspace(0.01, 10, 40)]
    result = bz.simulate(
        cube(1, {"A": 10_000}, [("A ->", 1)], 10), times=times, positions=True, seed=1, sweep={"A": [1e4]}
    )
    assert result.measure("profile", time=(0, 10), bins=1)["mean"].item() == pytest.approx(1000, rel=0.06)
    assert result.measure("response", time=(0, 10))["mean"].item() == pytest.approx(1000, rel=0.06)
    assert np.unique(result.measure("slice", time=(0, 0.012)).time) == pytest.approx(times[:3])


def test_the_counts_say_how_many_replicates_are_left():
    model = edited(cube(1, {"A": 1}, [("A -> 2 A", 1)], 4), run={"max_molecules": 50})
    with pytest.warns(bz.AccuracyWarning, match="stopped"):
        result = bz.simulate(model, replicates=20, seed=1)
    left = int(result.counts[:, -1].notnull().sum())
    assert 0 < left < 20 and result.measure().replicates.values[[0, -1]].tolist() == [20, left]
    assert f"at last {left} of 20" in result.plot().get_supxlabel()
