"""Shapes that pass a periodic wall continue on the other side, or a note says that they do not."""

import math

import pytest

import brownzyme as bz
from brownzyme._model.geometry.space import Place

BALL = 4 * math.pi / 3 * 0.5**3
FORMULA = {"where": "(x - 0.2)^2 + (y - 1)^2 + (z - 1)^2 < 0.25"}
CELLS = {
    "sphere": {"sphere": {"centre": [0.2, 1, 1], "radius": 0.5}},
    "formula": FORMULA | {"bounds": [[-1, 0, 0], [1, 2, 2]]},
}
SQUARE = {"vertices": [[1, 0.5, 0], [1, 2.5, 0], [1, 2.5, 2], [1, 0.5, 2]], "faces": [[0, 1, 2, 3]], "open": True}


def system(size=2, **regions):
    return bz.Model(space={"size": size}, regions=regions, species={"A": {"diffusion": 1}})._system


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("cell", CELLS)
def test_a_compartment_is_whole_in_every_combination(cell):
    parts = {"cell": CELLS[cell] | {"membrane": {}}, "low": {"box": [[0, 0, 0], [2, 1, 2]]}}
    made = {operation: {operation: ["low", "cell"]} for operation in ("union", "intersection", "difference")}
    found = system(**parts, **made)
    expected = {"cell": [0, BALL], "union": [4 - BALL / 2, BALL], "intersection": [0, BALL / 2]}
    for name, volumes in (expected | {"difference": [4 - BALL / 2, 0]}).items():
        assert found.space.volumes(Place(name)) == pytest.approx(volumes, rel=0.004)
    assert not any("periodic" in note for note in found.notes)


def test_a_half_space_is_not_wrapped_over_the_rest():
    found = system(half={"where": "x < 0.5", "bounds": [[-3] * 3, [3] * 3], "membrane": {}})
    assert [one.volume for one in found.space.compartments] == pytest.approx([6, 2], rel=1e-4)


@pytest.mark.parametrize(
    ("region", "words"),
    [
        (FORMULA | {"membrane": {}}, "ends at the periodic wall of x, where its membrane closes it"),
        (CELLS["sphere"], "beyond the periodic wall of x, and is cut off"),
        ({"box": [[-1, 0, 0], [1, 2, 2]], "membrane": {}}, "beyond the periodic wall of x, and is cut off"),
        ({"mesh": SQUARE}, "beyond the periodic wall of y, and is cut off"),
    ],
)
def test_a_shape_that_ends_at_a_periodic_wall_has_a_note(region, words):
    assert sum(words in note for note in system(it=region).notes) == 1
