"""Shapes that are cut, combined or traced, and compartments that touch each other or the wall."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._model.geometry.meshes.repair import _rebuilt
from brownzyme._model.geometry.space import Place
from validation.generators import solids

BALL = 4 * math.pi / 3
CLOSED = {"size": 4, "walls": "reflecting"}


def system(space, **regions):
    return bz.Model(space=space, regions=regions, species={"A": {"diffusion": 1}})._system


def space_of(space, **regions):
    return system(space, **regions).space


def ball(x, y=2, z=2, radius=1, **more):
    return {"sphere": {"centre": [x, y, z], "radius": radius}} | more


def volume(space, region):
    return sum(space.volumes(Place(region)))


def lens(distance):
    """Return the volume that two unit spheres share."""
    return math.pi * (4 + distance) * (2 - distance) ** 2 / 12


@pytest.mark.parametrize(("kind", "ends"), [("cylinder", 0), ("capsule", 1)])
def test_a_tube_along_any_axis_has_its_volume_and_its_area(kind, ends):
    shape = space_of({"shape": kind, "from": [0, 0, 0], "to": [1, 2, 2], "radius": 0.5}).shape
    assert shape.volume == pytest.approx(math.pi * 0.25 * 3 + ends * BALL / 8, rel=1e-7)
    assert shape.area == pytest.approx(3 * math.pi + math.pi * (1 if ends else 0.5), rel=1e-3)


def test_a_capsule_along_x_stays_exact():
    between = space_of({"shape": "capsule", "from": [-1, 0, 0], "to": [1, 0, 0], "radius": 0.5})
    assert between.shape == space_of({"shape": "capsule", "length": 3, "radius": 0.5}).shape


def test_a_formula_gives_its_shape():
    found = system({"shape": "where", "where": "x^2 + y^2 + 4 * z^2 < 1", "bounds": [[-9] * 3, [9] * 3]})
    assert found.space.volume == pytest.approx(BALL / 2, rel=3e-3)
    assert found.space.shape.area == pytest.approx(
        2 * math.pi * (1 + 0.25 * math.atanh(0.75**0.5) / 0.75**0.5), rel=3e-3
    )
    assert "traced from its formula" in found.notes[0]


def test_a_half_space_ends_on_the_walls():
    space = space_of(CLOSED, left={"where": "x < 1500 nm", "membrane": {}})
    assert volume(space, "left") == pytest.approx(24, rel=1e-4)
    assert space.interfaces[0, 1] == pytest.approx(16, rel=1e-4) == space.surface("left").area
    assert space.surface("y-").sides == pytest.approx({(0, -1): 10, (1, -1): 6}, rel=1e-4)


def test_regions_are_combined():
    combinations = {kind: {kind: ["a", "b"]} for kind in ("union", "intersection", "difference")}
    space = space_of(CLOSED, **combinations, a=ball(1.5), b=ball(2.5))
    found = [volume(space, name) for name in combinations]
    assert found == pytest.approx([2 * BALL - lens(1), lens(1), BALL - lens(1)], rel=1e-3)


def test_a_compartment_is_clipped_to_the_wall_and_its_membrane_ends_there():
    found = system(CLOSED, cell=ball(0.5, membrane={}))
    assert volume(found.space, "cell") == pytest.approx(math.pi * 1.5**2 * (1 - 0.5), rel=1e-3)
    assert found.space.surface("cell").area == pytest.approx(2 * math.pi * 1.5, rel=1e-3)
    assert found.space.surface("x-").sides[1, -1] == pytest.approx(math.pi * 0.75, rel=3e-3)
    assert "clipped to the space, which holds 84.4%" in found.notes[0]


def test_a_compartment_is_clipped_to_a_round_wall():
    space = space_of({"shape": "sphere", "radius": 1}, cell=ball(1, 0, 0, membrane={}))
    assert [one.volume for one in space.compartments] == pytest.approx([BALL - lens(1), lens(1)], rel=1e-3)
    assert space.surface("wall").sides == pytest.approx({(0, -1): 3 * math.pi, (1, -1): math.pi}, rel=3e-3)


@pytest.mark.parametrize("ends", [(0, 4), (-1, 5), (1, 5.5)])
def test_an_axon_continues_through_a_periodic_wall(ends):
    axon = {"cylinder": {"from": [ends[0], 2, 2], "to": [ends[1], 2, 2], "radius": 1}, "membrane": {}}
    space = space_of({"size": 4}, axon=axon)
    assert volume(space, "axon") == pytest.approx(4 * math.pi, rel=1e-4)
    assert space.surface("axon").area == pytest.approx(8 * math.pi, rel=1e-3) == space.interfaces[0, 1]


def test_a_sphere_on_a_periodic_corner_is_whole():
    space = space_of({"size": 4}, cell=ball(0.2, 0.3, 3.9, membrane={}))
    assert [volume(space, "cell"), space.surface("cell").area] == pytest.approx([BALL, 4 * math.pi], rel=1e-3)


def test_a_small_overlap_goes_to_one_compartment_and_is_reported():
    found = system({"size": 6}, a=ball(2, membrane={}), b=ball(3.8, membrane={}))
    assert [volume(found.space, name) for name in "ab"] == pytest.approx([BALL, BALL - lens(1.8)], rel=1e-4)
    assert found.space.interfaces[1, 2] == pytest.approx(2 * math.pi * 0.1, rel=0.01)
    assert "'b' overlapped 'a', which keeps that part. It is 0.06" in found.notes[0]


def test_meshes_that_touch_within_single_precision_share_their_face():
    cells = {
        name: {"mesh": solids.moved(solids.box([1, 1, 1]), by=[x, 2, 2]), "membrane": {}}
        for name, x in (("a", 1), ("b", 2 + 2e-7))
    }
    space = space_of(CLOSED, **cells, contact={"between": ["a", "b"]})
    assert space.interfaces[1, 2] == pytest.approx(1, rel=2e-3) == space.regions["contact"].shape.area
    assert sum(space.volumes(Place("contact", on="b"))) == pytest.approx(1, rel=2e-3)


def test_compartments_that_fill_the_space_leave_no_empty_one():
    halves = {name: {"box": [[x, 0, 0], [x + 2, 4, 4]], "membrane": {"A": 1}} for name, x in (("a", 0), ("b", 2))}
    space = space_of(CLOSED, **halves)
    assert [(one.name, one.volume) for one in space.compartments] == [("a", 32), ("b", 32)]
    assert (space.interfaces[0, 1], space.permeability("A", 0, 1)) == (16, 0.5)


def test_a_mesh_may_have_several_parts_and_a_cavity():
    parts = [solids.moved(solids.box([side] * 3), by=[x, 0, 0]) for side, x in ((3, 0), (1, 0), (2, 5))]
    faces = np.vstack([np.add(part["faces"], len(parts[0]["vertices"]) * n) for n, part in enumerate(parts)])
    found = system(solids.space({"vertices": np.vstack([part["vertices"] for part in parts]), "faces": faces}))
    assert (found.space.volume, found.space.parts_of(0)) == (pytest.approx(27 - 1 + 8), 2)
    assert "1 closed surfaces within others" in found.notes[-1]


def test_a_mesh_whose_largest_face_lies_in_a_small_tangle_keeps_its_wall():
    """One vertex is pushed through the opposite side, which makes a thin spike that is turned inside out."""
    whole = solids.icosphere(5)
    vertices = np.array(whole["vertices"])
    vertices[0] *= -7
    space = space_of(solids.space({"vertices": vertices, "faces": whole["faces"]}))
    assert [(piece.inner, piece.outer) for piece in space.pieces(space.shape)] == [(0, -1)]


QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def two_cubes(shift, turn=0):
    """`turn` chooses the diagonals along which the second cube's faces are cut. The tops are faces 5 and 11."""
    corners = np.argwhere(np.ones((2, 2, 2)))
    faces = np.vstack([QUADS, np.roll(QUADS, turn, axis=1) + 8])
    return {"vertices": np.vstack([corners, np.add(corners, shift)]), "faces": faces}


@pytest.mark.parametrize("turn", [0, 1])
@pytest.mark.parametrize(
    ("shift", "shared"), [([1, 0, 0], 1), ([1 + 3e-7, 0, 0], 1), ([1, 0.5, 0], 0.5), ([1, 0.9, 0.8], 0.02)]
)
def test_two_bodies_of_one_mesh_that_share_a_face_are_joined_however_it_is_cut(shift, shared, turn):
    found = system(solids.space(two_cubes(shift, turn)))
    assert [found.space.volume, found.space.shape.area] == pytest.approx([2, 12 - 2 * shared], rel=1e-4)
    assert found.space.parts_of(0) == 1
    assert "2 bodies that overlap or share a face, so they were joined" in found.notes[-1]


@pytest.mark.parametrize(("shift", "area"), [([1, 1, 0], 12), ([1.001, 0, 0], 12)])
def test_bodies_that_meet_along_an_edge_or_come_close_stay_apart(shift, area):
    space = system(solids.space(two_cubes(shift))).space
    assert (space.shape.area, space.parts_of(0)) == (pytest.approx(area), 2)


@pytest.mark.parametrize(("shift", "hollow"), [(0.9, 1.9), (1, 2), (0, 1), (1.2, 2)])
def test_cavities_that_overlap_or_touch_are_joined_and_stay_hollow(shift, hollow):
    inner, corners = two_cubes([shift, 0, 0]), np.argwhere(np.ones((2, 2, 2)))
    mesh = {
        "vertices": np.vstack([inner["vertices"], 4 * corners - 1]),
        "faces": np.vstack([inner["faces"], QUADS + 16]),
    }
    assert system(solids.space(mesh)).space.volume == pytest.approx(64 - hollow, rel=1e-5)


@pytest.mark.parametrize("cell", [{"union": ["a", "b"]}, {"where": "(x < 1 or x > 3) and y < 1 and z < 1"}])
def test_a_region_holds_the_membrane_that_it_borders_after_that_was_clipped(cell):
    boxes = {name: {"box": [[x, 0, 0], [x + 1, 1, 1]]} for name, x in (("a", 0), ("b", 3))}
    species = {"M": {"diffusion": 0, "count": 4000, "on": "cell"}}
    model = bz.Model(space=CLOSED, regions=boxes | {"cell": cell | {"membrane": {}}}, species=species)
    assert sum(model._system.space.volumes(Place("a", on="cell"))) == pytest.approx(3, rel=0.02)
    counts = bz.simulate(model, time=1e-3, seed=1).region_counts.sel(region=["a", "b"])[0, -1, :, 0].values
    assert counts.sum() == 4000 and counts[0] == pytest.approx(2000, abs=130)


def test_cubes_whose_edges_pass_through_each_other_are_joined_exactly():
    assert system(solids.space(two_cubes([0.5, 0.5, 0.5]))).space.volume == pytest.approx(2 - 0.125)


def test_a_cavity_that_lies_in_the_wall_is_refused():
    mesh = two_cubes([0, 1, 1])
    mesh["vertices"][:8] *= 3
    with pytest.raises(bz.ModelError, match=r"two of its surfaces have a face at the same place, \[0, "):
        system(solids.space(mesh))


@pytest.mark.parametrize("walls", ["reflecting", "periodic"])
@pytest.mark.parametrize("point", [[2.5, 0, 0.5], [2.5, 1, 1], [2, 0.5, 0.5], [2, 0, 0]])
def test_molecules_that_start_where_a_box_touches_the_wall_or_another_box_are_in_it(point, walls):
    cells = {name: {"box": [[x, 0, 0], [x + 1, 1, 1]], "membrane": {}} for name, x in (("a", 1), ("b", 2))}
    species = {"A": {"diffusion": 1, "count": 200, "at": point}}
    model = bz.Model(space={"size": [4, 1, 1], "walls": walls}, regions=cells, species=species, run={"time": 0.001})
    result = bz.simulate(model, seed=1)
    assert (result.region_counts.sel(region="b") == 200).all() and result.positions("A").std(axis=0).min() > 0.02


def test_a_group_that_another_body_overlays_is_reported_with_its_loss():
    mesh = two_cubes([0.5, 0, 0]) | {"groups": {"left": [5], "right": [11], "both": [5, 11]}}
    found = system(solids.space(mesh), **{name: {"group": name} for name in mesh["groups"]})
    areas = {name: region.shape.area for name, region in found.space.regions.items()}
    assert sorted(areas.values()) == pytest.approx([0.5, 1, 1.5])
    (note,) = (note for note in found.notes if "has lost" in note)
    assert f"'{min(areas, key=areas.get)}'" in note and "lost 50.0% of its area" in note


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5, 5], [5, 0, 1, 2, 3, 4, 5], [5, 5, 0, 1, 2, 3, 4, 5]])
@pytest.mark.parametrize("own_vertices", [False, True])
def test_a_repeated_face_is_in_the_groups_of_all_its_copies(order, own_vertices):
    vertices, faces = np.argwhere(np.ones((2, 2, 2))), QUADS[order]
    if own_vertices:
        vertices, faces = vertices[faces.ravel()], np.arange(faces.size).reshape(-1, 4)
    groups = {"last": [len(order) - 1], "first": [order.index(5), order.index(0)]}
    mesh = {"vertices": vertices, "faces": faces, "groups": groups}
    regions = system(solids.space(mesh), **{name: {"group": name} for name in groups}).space.regions
    assert [regions[name].shape.area for name in groups] == pytest.approx([1, 2])


@pytest.mark.parametrize("depth", [0.001, 0.2])
def test_bodies_that_overlap_are_joined_exactly_and_keep_their_groups(depth):
    cell, neck = solids.box([2, 1, 1]), solids.moved(solids.box([0.2, 0.2, 1]), by=[0.03, 0.07, 1 - depth])
    faces = np.vstack([cell["faces"], np.add(neck["faces"], len(cell["vertices"]))])
    mesh = {"vertices": np.vstack([cell["vertices"], neck["vertices"]]), "faces": faces}
    mesh["groups"] = {"neck": list(range(len(cell["faces"]), len(faces)))}
    found = system(solids.space(mesh), neck={"group": "neck"})
    assert (found.space.volume, found.space.parts_of(0)) == (pytest.approx(2 + 0.04 * (1 - depth)), 1)
    assert found.space.regions["neck"].shape.area == pytest.approx(0.04 + 0.8 * (1 - depth))
    assert "2 bodies that overlap, so they were joined" in found.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.08, 0.008])
def test_a_mesh_that_is_built_anew_tells_of_a_thin_neck_and_never_loses_it(radius):
    neck = {"cylinder": {"from": [1, 2, 2], "to": [3.5, 2, 2], "radius": radius}}
    parts = {"cell": ball(1), "head": ball(3.5, radius=0.3), "neck": neck}
    new = _rebuilt(space_of(CLOSED, **parts, all={"union": [*parts]}).regions["all"].shape)
    assert new is None if radius < 0.01 else "Their cross-section may be off by" in new.notes[0]


def test_a_small_hole_is_filled_and_reported():
    """Three of 1,280 faces are missing, around one that is left loose. The filling covers both sides of that."""
    whole = solids.icosphere(3)
    found = system(solids.space({"vertices": whole["vertices"], "faces": np.asarray(whole["faces"])[3:]}))
    assert found.space.volume == pytest.approx(space_of(solids.space(whole)).volume, rel=1e-4)
    assert found.notes == ("the mesh of the space was mended: 1 holes were filled, which adds 0.37% to the area",)


@pytest.mark.parametrize("thickness", [None, 0.5])
def test_outlines_divide_a_sheet_or_a_slice(thickness):
    triangle = {"shape": "polygon", "points": [[0, 0], [0, 4], [4, 0]], "thickness": thickness}
    space = space_of(triangle, corner={"disc": {"radius": 1}, "membrane": {}})
    depth = thickness or 1
    assert [space.volume, volume(space, "corner")] == pytest.approx([8 * depth, math.pi / 4 * depth], rel=1e-4)
    assert space.interfaces[0, 1] == pytest.approx(math.pi / 2 * depth, rel=1e-3)
    if thickness:
        assert space.surface("wall").area == pytest.approx((8 + 32**0.5) * thickness)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(-0.5, 4.5), min_size=3, max_size=3), st.floats(0.9, 1.9), st.booleans())
def test_the_compartments_fill_the_space_and_their_faces_cover_each_membrane(centre, radius, is_periodic):
    space = space_of({"size": 4} if is_periodic else CLOSED, cell=ball(*centre, radius, membrane={}))
    points = np.random.default_rng(0).uniform(0, 4, (4000, 3))
    away = points - centre - 4 * np.rint((points - centre) / 4) * is_periodic
    distances = np.linalg.norm(away, axis=1) / radius
    is_clear = np.abs(distances - 1) > 3e-3
    assert np.array_equal(space.locate_all(points)[is_clear], distances[is_clear] < 1)
    assert space.interfaces[0, 1] == pytest.approx(space.surface("cell").area, rel=1e-6)


@pytest.mark.parametrize(
    ("space", "regions", "words"),
    [
        (CLOSED, {"a": ball(1.5, membrane={}), "b": ball(2.5, membrane={})}, "overlap at .* 31% .*'difference'"),
        (CLOSED, {"a": {"union": ["b", "c"]}, "b": {"union": ["a", "c"]}, "c": ball(2)}, "in a circle"),
        (CLOSED, {"a": ball(1, radius=0.4), "b": ball(3), "c": {"intersection": ["a", "b"]}}, "intersection is empty"),
        (CLOSED, {"a": ball(1), "c": {"union": ["a", "d"]}}, "unknown region 'd'"),
        (CLOSED, {"a": {"where": "x + 1"}}, "is no condition"),
        (CLOSED, {"a": {"where": "x > 5"}}, "holds nowhere"),
        (CLOSED, {"a": {"label": 1}}, "a label needs an image"),
        (CLOSED, {"a": ball(2, membrane={}), "c": {"between": ["a", "wall"]}}, "share no face"),
        (CLOSED | {"walls": {"a": "absorbing"}}, {"a": ball(2)}, "holds no part of a wall"),
        ({"shape": "where", "where": "x < 1"}, {}, "as in bounds ="),
        ({"shape": "polygon", "points": [[0, 0], [2, 2], [2, 0], [0, 1]]}, {}, "crosses itself"),
        ({"shape": "sphere", "radius": 1, "thickness": 1}, {}, "only a flat space has a thickness"),
        ({"shape": "cylinder", "from": [0, 0, 0], "radius": 1}, {}, "two ends of its axis"),
    ],
)
def test_a_faulty_geometry_is_refused_with_its_cause(space, regions, words):
    with pytest.raises(bz.ModelError, match=words):
        system(space, **regions)
