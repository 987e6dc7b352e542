"""Label images as programs save them, and the surfaces that are made of them."""

import math

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

import brownzyme as bz
from brownzyme._model.geometry.space import Place
from validation.generators.images import ball

STACK = np.zeros((5, 6, 8), np.uint8)
STACK[1:4, 1:5, 1:4], STACK[1:4, 1:5, 4:6] = 1, 2
VOXEL = [0.1, 0.2, 0.3]
CELLS = {"a": {"label": 1, "membrane": {}}, "b": {"label": 2, "membrane": {}}}


def model(regions=CELLS, **space):
    return bz.Model(space={"shape": "image"} | space, regions=regions, species={"A": {"diffusion": 1}})


def volumes(found):
    return [one.volume for one in found._system.space.compartments]


def fiji(path, labels, unit="micron", per_um=1):
    metadata = {"axes": "ZYX", "spacing": 0.3 * per_um, "unit": unit}
    tifffile.imwrite(path, labels, imagej=True, resolution=(10 / per_um, 5 / per_um), metadata=metadata)


def ome(path, labels):
    sizes = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 300, "PhysicalSizeZUnit": "nm"}
    tifffile.imwrite(path, labels, ome=True, metadata={"axes": "ZYX"} | sizes)


def page_by_page(path, labels):
    first, *others = map(Image.fromarray, labels)
    first.save(path, save_all=True, append_images=others)


WITH_SIZES = {
    "Fiji, 8 bits": fiji,
    "Fiji, 16 bits in nm": lambda path, labels: fiji(path, labels.astype("u2"), "nm", 1000),
    "Fiji, floating point": lambda path, labels: fiji(path, labels.astype("f4"), "\\u00B5m"),
    "OME": lambda path, labels: ome(path, labels.astype("u4")),
}
WITHOUT_SIZES = {
    "napari": lambda path, labels: tifffile.imwrite(path, labels.astype("i8"), compression="zlib"),
    "Cellpose": lambda path, labels: tifffile.imwrite(path, labels.astype("u2"), compression="zlib", metadata=None),
    "big-endian": lambda path, labels: tifffile.imwrite(path, labels.astype("f8"), byteorder=">", bigtiff=True),
    "palette": lambda path, labels: tifffile.imwrite(path, labels, colormap=np.arange(768, dtype="u2").reshape(3, 256)),
    "slices as channels": lambda path, labels: tifffile.imwrite(path, labels, imagej=True),
    "Pillow": page_by_page,
}


@pytest.mark.parametrize("kind", [*WITH_SIZES, *WITHOUT_SIZES])
def test_a_stack_is_read_as_it_is_saved(kind, tmp_path):
    (WITH_SIZES | WITHOUT_SIZES)[kind](tmp_path / "cells.tif", STACK)
    found = model(file=tmp_path / "cells.tif", voxel=None if kind in WITH_SIZES else VOXEL)._system.space
    expected = model(labels=STACK, voxel=VOXEL)._system.space
    assert np.allclose(found.shape.corners, expected.shape.corners, 1e-6)
    if kind in WITHOUT_SIZES:
        with pytest.raises(bz.ModelError, match="does not state the size of its voxels"):
            model(file=tmp_path / "cells.tif")


@pytest.mark.parametrize("mode", ["L", "P", "I;16", "RGB", "RGBA", "LA"])
def test_a_picture_is_a_sheet(mode, tmp_path):
    picture = Image.fromarray(STACK[2].astype("u2")) if mode == "I;16" else Image.fromarray(STACK[2]).convert(mode)
    picture.save(tmp_path / "cells.png")
    assert volumes(model(file=tmp_path / "cells.png", voxel=VOXEL[:2])) == pytest.approx([0.24, 0.16], rel=0.01)


def test_a_transparent_pixel_is_background(tmp_path):
    colours = np.array([[255, 255, 255, 0], [1, 1, 1, 255], [2, 2, 2, 255]], "u1")
    Image.fromarray(colours[STACK[2]]).save(tmp_path / "cells.png")
    assert volumes(model(file=tmp_path / "cells.png", voxel=VOXEL[:2])) == pytest.approx([0.24, 0.16], rel=0.01)


def test_channels_that_are_taken_for_slices_have_no_depth_of_their_own(tmp_path):
    tifffile.imwrite(tmp_path / "cells.tif", STACK, imagej=True, resolution=(10, 5), metadata={"unit": "um"})
    with pytest.raises(bz.ModelError, match="does not state the size of its voxels"):
        model(file=tmp_path / "cells.tif")


def test_a_label_may_be_a_colour(tmp_path):
    Image.fromarray(np.array([[0, 0, 0], [255, 0, 0], [0, 128, 255]], "u1")[STACK[2]]).save(tmp_path / "cells.png")
    found = model({"b": {"label": "#0080FF", "membrane": {}}}, file=tmp_path / "cells.png", voxel=1)
    assert volumes(found) == pytest.approx([12, 8], rel=0.01)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9])
def test_a_stack_that_is_cut_short_is_refused(share, tmp_path):
    page_by_page(path := tmp_path / "cells.tif", STACK)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(bz.ModelError, match=r"cut short|cannot be read"):
        model(file=path, voxel=1)


def test_a_models_text_holds_its_image(tmp_path):
    fiji(tmp_path / "cells.tif", STACK)
    first = model(file=tmp_path / "cells.tif")
    (tmp_path / "cells.tif").unlink()
    (tmp_path / "model.toml").write_text(first.to_toml())
    assert bz.load(tmp_path / "model.toml")._system.space == first._system.space


@pytest.mark.parametrize("depth", [1, 3])
def test_a_sphere_of_ten_voxels_has_its_volume_and_its_area(depth):
    shape = model({}, labels=ball(10, depth), voxel=[0.1, 0.1, 0.1 * depth])._system.space.shape
    assert shape.volume == pytest.approx(4 * math.pi / 3, rel=0.01)
    assert shape.area == pytest.approx(4 * math.pi, rel=0.03)


def test_a_thread_of_single_voxels_keeps_its_volume():
    assert model({}, labels=np.pad(np.ones((1, 1, 30), int), 1), voxel=1).volume == pytest.approx(30, rel=0.01)


def test_a_membrane_faces_the_background_but_ends_at_the_side_of_the_image():
    labels = np.pad(np.ones((20, 20, 4), int), [(0, 0), (0, 0), (0, 3)])
    space = model({"a": {"label": 1, "membrane": {}}}, labels=labels, voxel=1)._system.space
    assert [space.surface(name).area for name in ("a", "wall")] == pytest.approx([400, 1120])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    arrays(
        "u1",
        array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=5),
        elements=st.integers(0, 3),
        fill=st.nothing(),
    )
)
def test_any_image_is_divided_among_its_labels(labels):
    labels.flat[0] = 1
    present = [label for label in (1, 2) if label in labels]
    regions = {f"r{label}": {"label": label, "membrane": {}} for label in present}
    space = model(regions, labels=labels, voxel=VOXEL[: labels.ndim])._system.space
    for label in present:
        voxels = np.sum(labels == label) * math.prod(VOXEL[: labels.ndim])
        assert sum(space.volumes(Place(f"r{label}"))) == pytest.approx(voxels, rel=0.15)
    # No gap and no overlap is left between the compartments.
    points = np.random.default_rng(0).uniform(space.shape.low, space.shape.high, (500, labels.ndim))
    within = [space.regions[name].shape.distance(points) < 0 for name in regions]
    is_in_space = space.shape.distance(points) < 0
    assert (np.sum(within, axis=0) <= is_in_space).all()
    assert 3 in labels or np.array_equal(np.any(within, axis=0), is_in_space)
    assert all((mesh.twins >= 0).all() for mesh in space.meshes if labels.ndim == 3)


@pytest.mark.parametrize(
    ("space", "regions", "words"),
    [
        ({"labels": STACK}, {"a": {"label": 7}}, "no label 7; it has 0, 1, 2"),
        ({"labels": STACK}, {"a": {"label": 0}}, r"label 0 is background.*background = \[\]"),
        ({"labels": STACK * 0}, {}, "only background"),
        ({"labels": STACK / 3}, {}, "0.333.* is no label; segment it first"),
        ({"labels": np.random.default_rng(0).integers(0, 255, (30, 30))}, {}, "no large patches"),
        ({"labels": [1, 2]}, {}, r"indexed by \[z, y, x\]"),
        ({"labels": STACK, "walls": "periodic"}, {}, "an image cannot be periodic"),
        ({"labels": STACK, "voxel": [1, 1]}, {}, r"one length or \[x, y, z\]"),
        ({"data": "AAAA"}, {}, "damaged"),
        ({"file": "none.tif"}, {}, "no such file"),
        ({"file": "cells.jpg"}, {}, "must end in .tif"),
        (
            {"labels": STACK, "background": []},
            {"a": {"label": [0, 1], "membrane": {}}, "b": {"label": [1, 2], "membrane": {}}},
            "both have label 1",
        ),
    ],
)
def test_a_faulty_image_is_refused_with_its_cause(space, regions, words):
    with pytest.raises(bz.ModelError, match=words):
        model(regions, **{"voxel": 1} | space)
