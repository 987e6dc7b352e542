"""Shapes and compartments, against closed forms and against points thrown at them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._model.geometry.shapes import Shape, common_volume
from brownzyme._model.geometry.space import Place

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
lengths, centres = st.floats(0.2, 2), st.tuples(*[st.floats(-1.5, 1.5)] * 3)
shapes = st.one_of(
    st.builds(Shape, centres, st.tuples(lengths, lengths, lengths)),
    st.builds(Shape, centres, st.tuples(st.just(0.0) | lengths, st.just(0.0), st.just(0.0)), lengths),
)


def points_around(shape, count=20_000):
    return np.random.default_rng(1).uniform(shape.low, shape.high, (count, 3))


def space(regions, walls="periodic", size=10):
    model = bz.Model(space={"size": size, "walls": walls}, regions=regions, species={"A": {"diffusion": 1}})
    return model._system.space


def ball(radius, x=5, **keys):
    return {"sphere": {"centre": [x, 5, 5], "radius": radius}, **keys}


@seeded
@given(shapes, shapes)
def test_volumes_agree_with_random_points(first, second):
    points, bounds = points_around(first), np.prod(first.high - first.low)
    inside = first.distance(points) < 0
    both = inside & (second.distance(points) < 0)
    for volume, hits in ((first.volume, inside), (common_volume([first, second]), both)):
        share = min(volume / bounds, 1.0)
        assert abs(hits.mean() - share) <= 4 * math.sqrt(share * (1 - share) / hits.size) + 1 / hits.size


@seeded
@given(shapes, shapes)
def test_holding_and_overlapping_agree_with_random_points(first, second):
    points = points_around(second, 2000)
    within = first.distance(points[second.distance(points) < 0]) < 0
    assert first.overlaps(second) == second.overlaps(first)
    assert within.all() or not first.holds(second)
    assert first.overlaps(second) or not within.any()


@seeded
@given(shapes)
def test_area_is_the_growth_of_volume(shape):
    step = 1e-7
    half, radius = (shape.half, shape.radius + step) if shape.radius else (tuple(h + step for h in shape.half), 0.0)
    assert (Shape(shape.centre, half, radius).volume - shape.volume) / step == pytest.approx(shape.area, rel=1e-5)


@pytest.mark.parametrize("apart", [0.1, 1.0, 1.9])
def test_the_lens_of_two_spheres(apart):
    spheres = [Shape((0.0, y, 0.0), (0.0, 0.0, 0.0), 1.0) for y in (0.0, apart)]
    assert common_volume(spheres) == pytest.approx(math.pi * (4 + apart) * (2 - apart) ** 2 / 12, rel=1e-4)


def test_nested_spheres():
    found = space(
        {"inner": ball(1, membrane={}), "outer": ball(2, membrane={}), "half": {"box": [[0] * 3, [5, 10, 10]]}}
    )
    volumes = np.array([1000 - 32 * math.pi / 3, 28 * math.pi / 3, 4 * math.pi / 3])
    assert [c.volume for c in found.compartments] == pytest.approx(volumes)
    assert found.volumes(Place("half")) == pytest.approx(volumes / 2, rel=1e-4)
    assert found.volumes(Place("outer", "inner")) == pytest.approx([0, volumes[1], 0])
    assert [found.locate([x, 5, 5]) for x in (5, 6.5, 8, 11)] == [2, 1, 0, -1]
    assert found.interfaces == pytest.approx(
        {(0, 1): 16 * math.pi, (1, 0): 16 * math.pi} | dict.fromkeys([(1, 2), (2, 1)], 4 * math.pi)
    )


def test_two_membranes_that_touch_act_in_series():
    left = {"box": [[1, 1, 1], [4, 3, 3]], "membrane": {"A": 2}}
    right = {"box": [[4, 1, 1], [5, 2, 3]], "membrane": {"A": 3}}
    found = space({"left": left, "right": right})
    assert (found.interfaces[1, 2], found.interfaces[0, 1], found.interfaces[0, 2]) == pytest.approx((2, 30, 8))
    assert found.permeability("A", 1, 2) == pytest.approx(1 / (1 / 2 + 1 / 3))


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_slab_leaves_a_periodic_box_in_one_piece(scale):
    slab = {"box": (np.array([[4, 0, 0], [6, 10, 10]]) * scale), "membrane": {}}
    assert space({"slab": slab}, size=10 * scale).interfaces[0, 1] == pytest.approx(200 * scale**2, rel=1e-12, abs=0)


corners = st.lists(st.integers(0, 4), min_size=2, max_size=2, unique=True).map(sorted)
boxes = st.tuples(corners, corners, corners).map(lambda box: np.transpose(box).tolist())


@pytest.mark.slow
@settings(seeded, max_examples=150)
@given(st.lists(boxes, min_size=1, max_size=3), st.sampled_from(["periodic", "reflecting"]))
def test_boxes_on_a_lattice_agree_with_counting_its_cells(listed, walls):
    try:
        found = space({f"r{i}": {"box": box, "membrane": {}} for i, box in enumerate(listed)}, walls, 4)
    except bz.ModelError as error:
        assert any(words in str(error) for words in ("overlap", "no room", "separate parts"))
        return
    cells = np.zeros((4, 4, 4), dtype=int)
    for index, compartment in enumerate(found.compartments[1:], start=1):
        cells[tuple(map(slice, *listed[int(compartment.name[1:])]))] = index
    assert [c.volume for c in found.compartments] == pytest.approx(np.bincount(cells.ravel()))
    faces = {}
    for axis in range(3):
        layers = np.moveaxis(cells, axis, 0)
        beside = (layers, np.roll(layers, 1, axis=0)) if walls == "periodic" else (layers[1:], layers[:-1])
        for a, b in zip(beside[0].flat, beside[1].flat, strict=True):
            if a != b:
                faces[a, b] = faces[b, a] = faces.get((a, b), 0) + 1
    assert found.interfaces == pytest.approx(faces)
