"""Species, reactions, actions, pictures and stored results, on a surface with several compartments beside it."""

import math

import numpy as np
import pytest
from support import agrees

import brownzyme as bz
from validation.judge import Estimate
from validation.studies.geometry import image, share

# Two cubes of 1 um lie side by side along x. Above them, along z, lies the rest of the space.
LABELS = np.full((8, 4, 8), 3)
LABELS[:4, :, :4], LABELS[:4, :, 4:] = 1, 2
CELLS = {"a": {"label": 1, "membrane": {}}, "b": {"label": 2, "membrane": {}}, "contact": {"between": ["a", "b"]}}
BOXES = CELLS | {name: {"box": [[x, 0, 0], [x + 1, 1, 1]], "membrane": {}} for name, x in (("a", 0), ("b", 1))}
LAYOUTS = {
    "image": {"space": image(LABELS, 0.25), "regions": CELLS},
    "boxes": {"space": {"size": [2, 1, 2], "walls": "reflecting"}, "regions": BOXES},
}


@pytest.fixture(params=LAYOUTS)
def layout(request):
    return LAYOUTS[request.param]


def last(result, species, region=None):
    found = result.counts if region is None else result.region_counts.sel(region=region)
    return found.sel(species=species).values[:, -1]


def area(model, surface, *names):
    """Return the area of a surface that has those two compartments on its sides."""
    space = model._system.space
    index = {compartment.name: number for number, compartment in enumerate(space.compartments)} | {"none": -1}
    return space.surface(surface).sides[index[names[0]], index[names[1]]]


@pytest.mark.parametrize("engine", ["ode", "stepped", "hybrid"])
def test_molecules_on_a_surface_are_counted_in_the_compartment_under_them(layout, engine):
    species = {"W": {"diffusion": 1, "count": 20_000, "on": "wall"}, "R": {"diffusion": 1, "count": 20_000, "on": "a"}}
    model = bz.Model(**layout, species=species)
    result = bz.simulate(model, time=0.05, samples=2, seed=1, engine=engine)
    expected = {
        ("W", "b"): area(model, "wall", "b", "none") / 16,
        ("R", "contact"): area(model, "a", "a", "b") / model._system.space.surface("a").area,
    }
    assert list(expected.values()) == pytest.approx([0.25, 0.5], rel=0.06)
    assert all(agrees(share(last(result, *key)[0], 20_000), value, 0.015) for key, value in expected.items())
    assert [last(result, "R", region)[0] for region in "ab"] == pytest.approx([20_000, 0])


@pytest.mark.parametrize("engine", ["ssa", "stepped", "hybrid"])
def test_a_pump_releases_into_the_compartment_beside_it(layout, engine):
    species = {"P": {"diffusion": 1, "count": 2000, "on": "a"}, "A": {"diffusion": 1}, "B": {"diffusion": 1}}
    reactions = [{"equation": "P -> P + A", "k": 20, "to": "outside"}, {"equation": "P -> P + B", "k": 20, "to": "b"}]
    model = bz.Model(**layout, species=species, reactions=reactions)
    result = bz.simulate(
        model, time=0.1, samples=2, seed=1, engine=engine, replicates=12, positions=engine != "ssa" or None
    )
    towards_b = 4000 * area(model, "a", "a", "b") / model._system.space.surface("a").area
    assert agrees(Estimate.mean_of(last(result, "A")), 4000, 150)
    assert all(agrees(Estimate.mean_of(last(result, name, "b")), towards_b, 150) for name in "AB")
    assert not last(result, "A", "a").any() and np.array_equal(last(result, "B"), last(result, "B", "b"))


@pytest.mark.parametrize("kind", ["receptors", "adsorption"])
def test_a_ligand_binds_only_where_its_compartment_lies_beside_the_surface(layout, kind):
    species = {"L": {"diffusion": 10, "count": 2000, "in": "b"}, "C": {"diffusion": 0, "on": "a"}}
    species["R"] = {"diffusion": 0, "count": 2000, "on": "a"}
    binding = (
        {"equation": "L + R <-> C", "k": [0.005, 10]} if kind == "receptors" else {"equation": "L <-> C", "k": [5, 10]}
    )
    model = bz.Model(**layout, species=species, reactions=[binding | {"from": "outside"}])
    result = bz.simulate(model, time=0.6, samples=2, seed=1, replicates=12)
    shared, whole = area(model, "a", "a", "b"), model._system.space.surface("a").area
    volume = model._system.room("L@b")
    if kind == "receptors":
        total = 2000 + 2000 * shared / whole + 2000 * volume
        expected = (total - math.sqrt(total**2 - 4 * 2000 * 2000 * shared / whole)) / 2
    else:
        expected = 2000 * shared / (shared + 2 * volume)
    assert agrees(Estimate.mean_of(last(result, "C")), expected, 40)
    assert np.array_equal(last(result, "C"), last(result, "C", "contact"))
    assert np.array_equal(last(result, "L"), last(result, "L", "b"))


def test_actions_and_conditions_see_the_compartment_under_a_surface(layout):
    species = {"W": {"diffusion": 0, "count": 2000, "on": "wall"}, "X": {"diffusion": 0, "on": "wall"}}
    actions = [
        {"time": 0.01, "convert": {"W": "X"}, "in": "b"},
        {"when": "X@b > 100 molecules", "add": {"X": 7}, "in": "a"},
    ]
    result = bz.simulate(bz.Model(**layout, species=species, actions=actions), time=0.03, samples=2, seed=1)
    before = result.region_counts.sel(species="W", region="b").values[0, 0]
    assert [last(result, *key)[0] for key in (("W", "b"), ("X", "b"), ("X", "a"))] == [0, before, 7]


@pytest.mark.parametrize("first", ["ssa", "stepped"])
def test_a_stored_result_is_continued(layout, first, tmp_path):
    species = {"W": {"diffusion": 1, "count": 300, "on": "wall"}, "A": {"diffusion": 1, "count": 200, "in": "b"}}
    model = bz.Model(**layout, species=species, run={"time": 0.01, "samples": 2})
    bz.simulate(model, seed=1, engine=first, out=tmp_path / "first.nc")
    stored = bz.open_result(tmp_path / "first.nc")
    result = bz.simulate(stored.model, seed=2, start=stored)
    assert [last(result, *key)[0] for key in (("W",), ("A",), ("A", "b"))] == [300, 200, 200]


PICTURED = LAYOUTS | {
    "sheet": {"space": image(LABELS[:, 0] % 3, 0.25), "regions": CELLS},
    "slice": {"space": image(LABELS[:, 0] % 3, 0.25, thickness=0.5), "regions": CELLS},
}


@pytest.mark.parametrize("name", PICTURED)
def test_every_picture_is_drawn(name, tmp_path):
    species = {
        "A": {"diffusion": 1, "count": 4000},
        "R": {"diffusion": 1, "count": 500, "on": "a" * (name != "sheet") or None},
    }
    model = bz.Model(**PICTURED[name], species=species, run={"time": 0.01, "samples": 3})
    result = bz.simulate(model, seed=1, positions=True)
    for kind in ("counts", "profile", "slice", "density", "kymograph", "msd", *["surface"] * (name != "sheet")):
        result.plot(kind).savefig(tmp_path / f"{kind}.png", dpi=40)
    result.view(tmp_path / "page.html")
    profile = result.measure("profile", species="A", axis="x", bins=4)["mean"].values
    assert profile == pytest.approx(4000 / model.volume, rel=0.15)
    assert str(bz.explain(model))


POINTS = [[0.5, 0.5, 0.5], [1.5, 0.5, 0.5], [1.6, 0.5, 0.5]]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.5,0.5\n1.5,0.5,0.5\n1.6,0.5,0.5\n",
        "\ufeff ,Area,Z,X (um),Y\r\n1,9,0.5,0.5,0.5\r\n2,9,0.5,1.5,0.5\r\n3,9,0.5,1.6,0.5\r\n,,,,\r\n",
        '# centres\n"x";"y";"z"\n0.5;0.5;0.5\n1.5;0.5;0.5\n1.6;0.5;5e-1',
        "0.5  0.5 0.5\n 1.5 0.5 0.5\n1.6 0.5 0.5\n",
    ],
)
def test_molecules_start_at_the_points_of_a_file(text, tmp_path):
    (tmp_path / "points.csv").write_text(text, "utf-8", newline="")
    model = bz.Model(**LAYOUTS["boxes"], species={"A": {"diffusion": 0, "at": tmp_path / "points.csv"}})
    assert model == bz.Model(**LAYOUTS["boxes"], species={"A": {"diffusion": 0, "at": POINTS}})
    assert bz.simulate(model, time=1, samples=2).positions("A") == pytest.approx(np.array(POINTS))


@pytest.mark.parametrize("engine", ["ode", "ssa", "stepped"])
def test_a_count_is_shared_among_points_and_a_source_acts_at_each(engine):
    species = {"A": {"diffusion": 1, "count": 30, "at": POINTS}, "B": {"diffusion": 1}, "C": {"diffusion": 1}}
    reactions = [{"equation": "-> C", "k": 10_000, "at": POINTS}]
    actions = [{"time": 0.01, "add": {"B": 300}, "at": POINTS}]
    model = bz.Model(**LAYOUTS["boxes"], species=species, reactions=reactions, actions=actions)
    result = bz.simulate(model, time=0.1, samples=2, seed=1, engine=engine)
    noise = 4 * math.sqrt(300 * 2 / 9) if engine == "ssa" else 1e-6
    assert [last(result, "A", "b")[0], last(result, "B", "b")[0]] == pytest.approx([20, 200], abs=noise)
    assert last(result, "C", "b")[0] == pytest.approx(2000, abs=4 * math.sqrt(2000))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"count": 4, "at": POINTS}, "4 molecules cannot be shared evenly among 3 points"),
        ({"at": [*POINTS, [9, 0, 0]]}, r"the point \[9, 0, 0\] lies outside"),
        ({"at": "none.csv"}, "species.A.at: 'none.csv': cannot read"),
        ({"at": "commas.csv"}, "line 1 needs two or three numbers with decimal points"),
        ({"at": "sheet.csv"}, "line 2 needs two or three numbers"),
        ({"at": "napari.csv"}, "header must name columns x, y and z"),
    ],
)
def test_a_faulty_list_of_points_is_refused(entry, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "commas.csv").write_text("0,5;1;1\n")
    (tmp_path / "sheet.csv").write_text("x,y,z\n#N/A,1,1\n1,1,1\n")
    (tmp_path / "napari.csv").write_text("index,axis-0,axis-1,axis-2\n0,1,1,1\n")
    with pytest.raises(bz.ModelError, match=words):
        bz.Model(**LAYOUTS["boxes"], species={"A": {"diffusion": 1} | entry})


def test_a_membrane_towards_the_background_cannot_absorb_and_says_that_nothing_crosses():
    space = {"shape": "image", "labels": np.pad(np.ones((4, 4, 4), int), 1), "voxel": 0.1}
    rest = {"regions": {"cell": {"label": 1, "membrane": {"A": 0.2}}}, "species": {"A": {"diffusion": 1}}}
    assert "100% of the membrane of 'cell' lies in the wall, so" in bz.Model(space=space, **rest)._system.notes[0]
    with pytest.raises(bz.ModelError, match="cannot both absorb and be a membrane"):
        bz.Model(space=space | {"walls": "absorbing"}, **rest)


@pytest.mark.parametrize("thickness", [None, 0.3])
def test_one_side_of_a_picture_absorbs(thickness):
    space = {"shape": "image", "labels": np.pad(np.ones((20, 30), int), [(2, 2), (0, 0)]), "voxel": 0.1}
    space |= {"walls": {"x-": "absorbing"}, "thickness": thickness}
    model = bz.Model(space=space, species={"A": {"diffusion": 1, "count": 8000, "at": [0.5, 1.2]}})
    left = bz.simulate(model, time=0.25, samples=2, seed=1).counts.values[0, -1, 0]
    assert left / 8000 == pytest.approx(math.erf(0.5), abs=0.022)


@pytest.mark.parametrize("shape", [{"size": [6, 6]}, {"shape": "polygon", "points": [[0, 0], [6, 0], [6, 6], [0, 6]]}])
@pytest.mark.parametrize("origin", [None, [3, 3]])
def test_the_radial_profile_of_a_slice_is_seen_from_above(shape, origin):
    regions = {"spot": {"disc": {"centre": [3, 3], "radius": 0.5}}}
    species = {"A": {"diffusion": 0, "concentration": 20_000, "in": "spot"}}
    result = bz.simulate(bz.Model(space=shape | {"thickness": 2}, regions=regions, species=species), time=1, seed=1)
    found = result.measure("profile", axis="r", origin=origin, extent=[0, 1], bins=4)["mean"].values.ravel()
    assert found == pytest.approx([20_000, 20_000, 0, 0], rel=0.05, abs=30)


def test_diffusion_in_a_slice_is_fitted_along_x_and_y():
    species = {"A": {"diffusion": 1, "count": 2000}, "R": {"diffusion": 1, "count": 2000, "on": "wall"}}
    model = bz.Model(space={"shape": "disc", "radius": 10, "thickness": 0.1}, species=species)
    found = bz.simulate(model, time=0.1, samples=11, positions=True, seed=1).measure("msd", species=["A", "R"])
    assert (found.diffusion / (1 - found.confinement)).values == pytest.approx([1, 1], abs=0.04)
    assert found.confinement.max() < 0.02


def test_a_box_on_the_edges_of_voxels_holds_their_wall_and_a_formula_says_what_it_misses():
    space = {"shape": "image", "labels": np.pad(np.ones((10, 10, 20), int), 2), "voxel": 0.05}
    regions = {"box": {"box": [[0.1, 0.1, 0.1], [1.1, 0.6, 0.6]]}, "end": {"where": "x > 1 and x < 1.1"}}
    regions["half"] = {"where": "x > 0.6"}
    species = {"A": {"diffusion": 0, "count": 2000}, "R": {"diffusion": 0, "count": 2000, "on": "wall"}}
    model = bz.Model(space=space, regions=regions, species=species)
    (note,) = model._system.notes
    assert note.startswith("'end' ends within half a voxel of the surface")
    counts = bz.simulate(model, time=1, samples=2, seed=1).region_counts.sel(region="box")
    assert (counts.values == 2000).all()


@pytest.mark.parametrize("sides", [(1, 1), (1, 1, 1), (2, 2, 2), (1, 1, 6)])
def test_a_tiny_label_keeps_its_volume_or_says_by_how_much_it_has_changed(sides):
    space = {"shape": "image", "labels": np.pad(np.full(sides, 2), 2, constant_values=1), "voxel": 1}
    found = bz.Model(space=space, regions={"v": {"label": 2}}, species={"A": {"diffusion": 1}})._system
    error = found.space.regions["v"].shape.volume / math.prod(sides) - 1
    assert abs(error) < 0.015 and [note.split()[-1] for note in found.notes] == [f"{error:+.1%}"] * (abs(error) > 0.01)


def test_the_numbers_of_columns_are_not_taken_for_a_point(tmp_path):
    (tmp_path / "points.csv").write_text("0,1,2\n1,1,1\n")
    with pytest.raises(bz.ModelError, match="give it the header x, y and z"):
        bz.Model(space={"size": 3}, species={"A": {"diffusion": 1, "at": tmp_path / "points.csv"}})


def test_chained_comparisons_are_refused_with_their_remedy():
    with pytest.raises(bz.ModelError, match="join them with 'and'"):
        bz.Model(space={"size": 3}, regions={"a": {"where": "1 < x < 2"}}, species={"A": {"diffusion": 1}})
