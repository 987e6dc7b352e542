"""Mesh files as people export them, what is mended, and what is refused."""

import codecs
import struct
import tomllib

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import ROOT

import brownzyme as bz
from brownzyme._model import limits
from validation.generators import solids
from validation.studies.meshes import shape_of

REAL = ROOT.parent / "shared/meshes"
BALL = trimesh.creation.icosphere(1)
CORNERS = "".join(f"v {x} {y} {z}\n" for x in (0, 2) for y in (0, 1) for z in (0, 3))
SIDES = "f 1 2 4 3\nf 5 7 8 6\nf 1 5 6 2\nf 3 4 8 7\nf 1 3 7 5\n"
BRICK = CORNERS + SIDES + "g lid\nf 2 6 8 4\n"
ONE = {"A": {"diffusion": 1}}


def load(folder, content, name="cell.obj", space="", rest=""):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    text = f'[space]\nshape = "mesh"\nfile = "{name}"\n{space}\n[species]\nA = {{ diffusion = 1 }}\n{rest}'
    (folder / "model.toml").write_text(text, "utf-8")
    return bz.load(folder / "model.toml")


def notes(mesh):
    return " ".join(bz.Model(space=solids.space(mesh), species=ONE)._system.notes)


def exported(kind, **options):
    content = BALL.export(file_type=kind, **options)
    return content if isinstance(content, bytes) else content.encode()


TEXTS = {
    "cell.obj": exported("obj"),
    "cell.stl": exported("stl_ascii"),
    "cell.ply": exported("ply", encoding="ascii"),
    "cell.off": exported("off"),
}
SAVED = {
    "plain": lambda content: content,
    "Windows": lambda content: codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n"),
    "UTF-16": lambda content: content.decode().encode("utf-16"),
    "tabs and blank lines": lambda content: content.replace(b" ", b"\t ").replace(b"\n", b" \n\n"),
    "typeset": lambda content: content.decode().replace(" -", "\xa0\u2212").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_each_text_format_is_read_as_it_is_saved(name, saved, tmp_path):
    model = load(tmp_path, SAVED[saved](TEXTS[name]), name)
    assert model.volume == pytest.approx(BALL.volume, rel=1e-6) and not model._system.notes


@pytest.mark.parametrize("kind", ["stl", "ply"])
def test_binary_files_are_read(kind, tmp_path):
    content = exported(kind)
    content = b"solid" + content[5:] if kind == "stl" else content.replace(b"comment ", b"comment \xe9", 1)
    assert load(tmp_path, content, f"CELL.{kind.upper()}").volume == pytest.approx(BALL.volume, rel=1e-6)


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(TEXTS)), st.floats(0, 1), st.integers(0, 60), st.binary(max_size=6) | st.just(b" 1e999 -1 ")
)
def test_a_damaged_file_is_refused_by_name_or_still_closed(tmp_path_factory, name, at, cut, inserted):
    content, folder = TEXTS[name], tmp_path_factory.getbasetemp()
    place = int(at * len(content))
    try:
        mesh = load(folder, content[:place] + inserted + content[place + cut :], name)._system.space.shape
    except bz.ModelError as error:
        assert name in str(error) or "lengths must lie" in str(error)
    else:
        assert mesh.twins.min() >= 0 and mesh.volume > 0


def test_an_obj_file_has_quads_textures_backward_indices_groups_and_materials(tmp_path):
    text = (
        CORNERS + "vt 0 0\nvn 0 0 1\n" + SIDES.replace(" 4", " 4/1/1") + "g lid top\nusemtl Red paint\nf -7 -3 -1 -5\n"
    )
    groups = "".join(f'{name[0]} = {{ group = "{name}" }}\n' for name in ("lid", "top", "Red paint"))
    space = load(tmp_path, text, rest=f"[regions]\n{groups}")._system.space
    assert space.volume == pytest.approx(6) and [one.shape.area for one in space.regions.values()] == [2, 2, 2]


def test_one_object_of_several_is_chosen(tmp_path):
    second = "".join(f"v {x + 5} {y} {z}\n" for x, y, z in BALL.vertices)
    second += "".join(f"f {a + 9} {b + 9} {c + 9}\n" for a, b, c in BALL.faces)
    text = f"o brick\n{BRICK}o my ball\n{second}"
    assert load(tmp_path, text, space='object = "my ball"').volume == pytest.approx(BALL.volume)
    assert load(tmp_path, text).volume == pytest.approx(6 + BALL.volume)
    with pytest.raises(bz.ModelError, match=r"unknown object 'brik'.*brick"):
        load(tmp_path, text, space='object = "brik"')


def test_a_body_that_is_written_as_a_group_is_chosen_too(tmp_path):
    second = "".join(f"v {x + 5} {y} {z}\n" for x, y, z in BALL.vertices)
    second += "".join(f"f {a + 9} {b + 9} {c + 9}\n" for a, b, c in BALL.faces)
    text = f"g cell\n{CORNERS}{SIDES}f 2 6 8 4\ng nucleus\n{second}"
    assert load(tmp_path, text, space='object = "cell"').volume == pytest.approx(6)
    assert load(tmp_path, text).volume == pytest.approx(6 + BALL.volume)


@pytest.mark.parametrize(
    ("text", "name", "area"),
    [
        (CORNERS + SIDES + "# from C:\\cells\\\ng lid\nf 2 6 8 4\n", "lid", 2),
        (CORNERS + SIDES + "g lid # the top\nf 2 6 \\\n 8 4\n", "lid", 2),
        (CORNERS + "usemtl Material #26\n" + SIDES + "usemtl Material #25\nf 2 6 8 4\n", "Material #25", 2),
        (CORNERS + "usemtl Material #26\n" + SIDES + "usemtl Material #25\nf 2 6 8 4\n", "Material", 22),
        (BRICK.replace("lid", "tête").encode("cp1252"), "tête", 2),
    ],
)
def test_a_group_has_the_name_and_the_faces_that_its_file_gives(text, name, area, tmp_path):
    model = load(tmp_path, text, rest=f'[regions]\nchosen = {{ group = "{name}" }}')
    assert model._system.space.regions["chosen"].shape.area == pytest.approx(area)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 7), st.booleans(), st.booleans())
def test_a_tilted_concave_polygon_keeps_its_area(seed, start, starlike, fanned):
    random = np.random.default_rng(seed)
    outline = np.array([(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)], float)
    if starlike:
        angles = (np.arange(8) + random.uniform(0.1, 0.9, 8)) * np.pi / 4
        outline = np.column_stack([np.cos(angles), np.sin(angles)]) * random.uniform(0.3, 3, (8, 1))
    (x, y), tilt = np.roll(outline, start, axis=0).T, Rotation.random(rng=random)
    base = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    rim = np.hypot(x - np.roll(x, 1), y - np.roll(y, 1)).sum()
    vertices = tilt.apply(np.column_stack([np.tile(x, 2), np.tile(y, 2), np.repeat([0, 1], 8)])).round(6)
    ends = [list(range(7, -1, -1)), list(range(8, 16))]
    ends = [[one[0], one[i], one[i + 1]] for one in ends for i in range(1, 7)] if fanned else ends
    faces = ends + [[i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8)]
    mesh = shape_of({"vertices": vertices, "faces": faces})
    assert (mesh.volume, mesh.area) == pytest.approx((base, 2 * base + rim), rel=1e-4)


@pytest.mark.parametrize("name", ["cell.stl", "cell.ply", "cell.off", "binary.stl", "binary.ply"])
@pytest.mark.parametrize("share", [0.5, 0.8, 0.97])
def test_a_file_that_is_cut_short_is_refused_even_as_an_open_mesh(name, share, tmp_path):
    content = TEXTS.get(name) or exported(name[-3:])
    (tmp_path / name).write_bytes(content[: content.rfind(b"\n" * (name in TEXTS), 0, int(share * len(content)))])
    with pytest.raises(bz.ModelError, match="cut short"):
        bz.Model(space={"size": 9}, regions={"a": {"mesh": {"file": tmp_path / name, "open": True}}}, species=ONE)


def test_every_form_of_an_off_file_and_a_padded_stl_file_are_read(tmp_path):
    faces = "".join(f"3 {a} {b} {c}\n" for a, b, c in BALL.faces)
    rows = b"".join(struct.pack(">5i", 3, *face, 0) for face in BALL.faces)
    files = {
        "plain.off": "42 80 0\n" + "".join(f"{x} {y} {z}\n" for x, y, z in BALL.vertices) + faces,
        "divided.off": "4OFF\n42 80 0\n" + "".join(f"{x} {y} {z} 2\n" for x, y, z in 2 * BALL.vertices) + faces,
        "binary.off": b"OFF BINARY\n" + struct.pack(">3i", 42, 80, 0) + BALL.vertices.astype(">f4").tobytes() + rows,
        "padded.stl": exported("stl") + bytes(100),
    }
    for name, content in files.items():
        assert load(tmp_path, content, name).volume == pytest.approx(BALL.volume, rel=1e-6), name


def test_a_ply_file_may_give_each_face_a_second_list(tmp_path):
    head = "ply\nformat ascii 1.0\nelement vertex 8\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    head += "element face 6\nproperty list uchar int vertex_indices\nproperty list uchar float texcoord\nend_header\n"
    faces = ([int(word) - 1 for word in line.split()[1:]] for line in BRICK.splitlines() if line[0] == "f")
    text = head + CORNERS.replace("v ", "") + "".join(f"4 {' '.join(map(str, face))} 8{' 0.5' * 8}\n" for face in faces)
    assert load(tmp_path, text, "cell.ply").volume == pytest.approx(6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0, 1), st.booleans(), st.sampled_from([0, 1e3, -1e6]), st.sampled_from([1, 1e3]))
def test_winding_repeats_units_and_origin_change_nothing(seed, turned, apart, origin, unit):
    random, vertices = np.random.default_rng(seed), BALL.vertices * unit + origin
    faces = np.where(random.random((80, 1)) < turned, BALL.faces[:, ::-1], BALL.faces)
    faces = np.vstack([faces, faces[:3], [[0, 0, 1]]])[random.permutation(84)]
    mesh = (
        solids.table(vertices[faces.ravel()], np.arange(252).reshape(-1, 3)) if apart else solids.table(vertices, faces)
    )
    shape = shape_of(mesh | {"scale": 1 / unit})
    assert (shape.volume, shape.area) == pytest.approx((BALL.volume, BALL.area), rel=1e-7)
    assert "4 empty or repeated faces were dropped" in shape.notes[0]


def test_what_was_mended_and_an_odd_size_are_told():
    assert "80 faces were turned" in notes(solids.table(BALL.vertices, BALL.faces[:, ::-1]))
    seam = np.where((BALL.faces == 0) & (np.arange(80)[:, None] < 2), 42, BALL.faces)
    assert "1 repeated vertices were joined" in notes(solids.table([*BALL.vertices, BALL.vertices[0] + 1e-8], seam))
    assert 'scale = "1 nm"' in notes(solids.table(BALL.vertices * 400, BALL.faces))
    assert 'scale = "1 m"' in notes(solids.table(BALL.vertices * 1e-6, BALL.faces))
    assert not notes(solids.table(BALL.vertices * 400, BALL.faces, scale="1 nm"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CORNERS + SIDES, r"cell.obj: it has a hole, with an open edge at \[\S+, \S+, 3\]"),
        (BRICK + "f 1 2 8\n", r"more than two faces share the edge at \["),
        (BRICK.replace("v 2 1 3", "v 2,5 1 3"), "line 8 needs three numbers with decimal points"),
        (BRICK.replace("v 2 1 3", "v nan 1 3"), "not a number"),
        (BRICK + "f 1 2 9\n", "names a vertex that is missing"),
        (BRICK.replace("v 2 1 3", "v -3 0.5 1"), r"passes through itself near \["),
        (BRICK.replace(" 3\nv", " 0\nv").replace("v 2 1 3", "v 2 1 0"), "no volume|folds flat"),
        ("", "no faces were found"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(text, words, tmp_path):
    with pytest.raises(bz.ModelError, match=words):
        load(tmp_path, text)


def test_too_many_triangles_are_refused_before_they_are_read(tmp_path):
    head = TEXTS["cell.ply"].replace(b"face 80", b"face %d" % (limits.TRIANGLES + 1))
    with pytest.raises(bz.ModelError, match="5,000,001 faces is beyond the limit"):
        load(tmp_path, head, "cell.ply")


def in_a_ball(**regions):
    return {"space": solids.space(solids.icosphere(2, 2)), "regions": regions}


def body(x, **more):
    return {"mesh": solids.moved(solids.icosphere(1, 0.5), by=[x, 0, 0]) | {"name": f"at {x}"}, "membrane": {}} | more


PLATE = {"mesh": solids.plate(1, 1)}
BOXED = {"space": solids.space(solids.box([1, 1, 1])), "regions": {"lid": {"group": "z+"}}}


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (in_a_ball(a=body(0), b=body(0.4)), r"'a' and 'b' overlap at \[.*\] um \(at 0 and at 0.4\)"),
        (in_a_ball(a=body(0.3), b={"sphere": {"radius": 0.47}, "membrane": {}}), r"overlap at \[.*at 0.3"),
        (in_a_ball(a=body(9)), r"at 9, around \[9, 0, 0\] um, lies outside the space"),
        (BOXED | {"actions": [{"time": 1, "remove": ["A"], "in": "lid"}]}, "'lid' is a set of faces"),
        (in_a_ball(b=PLATE | {"membrane": {"A": {"in": 1}}}), "one permeability for both directions"),
        (in_a_ball(a={"group": "PSD"}), "unknown group 'PSD'"),
        (BOXED | {"species": {"A": {"diffusion": 1, "in": "lid"}}}, "'lid' is a set of faces"),
        (BOXED | {"actions": [{"time": 1, "add": {"A": 5}, "in": "lid"}]}, "'lid' is a set of faces"),
        (BOXED | {"species": {"A": {"diffusion": 1, "on": "lid"}}}, "name its mesh with 'on', and the group with 'in'"),
        (
            BOXED | {"regions": {"a": {"mesh": solids.box([0.5] * 3), "membrane": {}}, "b": {"group": "z+"}}},
            "with 'on'",
        ),
        ({"space": solids.space(solids.box([1] * 3), walls="periodic")}, "a mesh cannot be periodic"),
        ({"space": {"shape": "mesh", "file": "none.obj"}}, "'none.obj': there is no such file"),
        ({"space": {"shape": "mesh", "data": "AAAA"}}, "damaged"),
        ({"space": {"shape": "mesh", "vertices": [[0, 0]], "faces": [[0, 0, 0]]}}, r"rows of \[x, y, z\]"),
        (
            in_a_ball(b=PLATE) | {"reactions": [{"equation": "A ->", "k": 1, "on": "b", "from": "inside"}]},
            "only on its outside",
        ),
    ],
)
def test_a_faulty_model_is_refused_with_its_place(sections, words):
    with pytest.raises(bz.ModelError, match=words):
        bz.Model(**{"species": ONE} | sections)


def test_a_models_text_holds_its_mesh(tmp_path, monkeypatch):
    model = load(tmp_path, BRICK, space='scale = "L"', rest='[regions]\nlid = { group = "lid" }\n[parameters]\nL = 1')
    (tmp_path / "cell.obj").unlink()
    assert bz.Model(**tomllib.loads(model.to_toml())) == model
    assert model.with_parameters(L=2).volume == pytest.approx(48)
    large = bz.Model(space=solids.space(solids.icosphere(3)), species=ONE)
    (tmp_path / "large.toml").write_text(large.to_toml(), "utf-8")
    monkeypatch.setattr(limits, "MODEL_FILE_BYTES", 1000)
    assert bz.load(tmp_path / "large.toml") == large


@pytest.mark.skipif(not REAL.is_dir(), reason="the real meshes are not part of the project")
def test_real_meshes_have_their_published_measures():
    regions = {"matrix": {"mesh": {"file": REAL / "mito5_inner.ply"}, "membrane": {}}}
    space = bz.Model(
        space={"shape": "mesh", "file": REAL / "mito5_outer.ply"}, regions=regions, species=ONE
    )._system.space
    inner = space.regions["matrix"].shape
    assert (space.volume, inner.volume, inner.area) == pytest.approx((0.01205, 0.00432, 0.391), rel=2e-3)
    spine = {"shape": "mesh", "file": REAL / "spine_pyrid.obj", "object": "Postsynapse"}
    regions = bz.Model(space=spine, regions={"psd": {"group": "PSD"}}, species=ONE)._system.space.regions
    assert regions["psd"].shape.chosen.sum() == 60


@pytest.mark.parametrize("start", range(4))
def test_a_quad_that_is_not_convex_keeps_its_area_in_any_format(start, tmp_path):
    outline = np.roll([(0, 0), (4, 0), (1, 1), (0, 4)], start, axis=0)
    text = "OFF\n8 6 0\n" + "".join(f"{x} {y} {z}\n" for z in (0, 1) for x, y in outline) + "4 0 3 2 1\n4 4 5 6 7\n"
    text += "".join(f"4 {i} {(i + 1) % 4} {(i + 1) % 4 + 4} {i + 4}\n" for i in range(4))
    assert load(tmp_path, text, "cell.off")._system.space.shape.area == pytest.approx(16 + 2 * 10**0.5)


def test_polygons_of_several_sizes_are_read_in_every_form(tmp_path):
    outline = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    vertices = np.array([(x, y, z) for z in (0, 1) for x, y in outline], float)
    faces = [[0, 1, 9], [0, 9, 8], *([i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(1, 8))]
    faces += [list(range(7, -1, -1)), list(range(8, 16))]
    text = "".join(f"{x} {y} {z}\n" for x, y, z in vertices) + "".join(
        f"{len(f)} {' '.join(map(str, f))} 7\n" for f in faces
    )
    head = "ply\nformat {} 1.0\nelement vertex 16\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    head += "element face 11\nproperty list uchar uint vertex_indices\nproperty uchar red\nend_header\n"
    files = [("a.off", "OFF\n16 11 0\n" + text), ("a.ply", head.format("ascii") + text)]
    for order, name in (("<", "little"), (">", "big")):
        rows = b"".join(struct.pack(f"{order}B{len(f)}IB", len(f), *f, 7) for f in faces)
        files.append(
            ("a.ply", head.format(f"binary_{name}_endian").encode() + vertices.astype(order + "f4").tobytes() + rows)
        )
    shapes = [load(tmp_path, content, name)._system.space.shape for name, content in files]
    for shape in (*shapes, shape_of({"vertices": vertices, "faces": faces})):
        assert (shape.volume, shape.area) == pytest.approx((7, 30))
