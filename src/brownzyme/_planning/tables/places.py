"""The fields and the tables by which the engine tells whether a point lies in a place or a region."""

import numpy as np
from numpy.typing import NDArray

from brownzyme._model.geometry.compartments import Pair
from brownzyme._model.geometry.shapes import Shape, in_space
from brownzyme._model.geometry.space import Place, Space
from brownzyme._model.system import System
from brownzyme._planning.tables.rows import Row, surface_index
from brownzyme._tables.geometry import ALWAYS, BY_SHAPE, NEVER

_INWARDS = 1e-9  # of the way to its compartment's centre: far above rounding, and far below any radius


def box_row(space: Space, place: Place, within: Shape) -> Row:
    """Return the fields for a box around a place."""
    if place.on is not None:
        low = space.shape.low if place.point is None else place.point
        return {"low": low, "sides": (space.shape.high - space.shape.low) * (place.point is None)}
    if place.point is not None:
        # The point is moved a little way in, so that one on a wall or a membrane is on one side of it.
        shape = space.compartments[space.locate(place.point)].shape
        point = np.add(place.point, _INWARDS * np.subtract(shape.centre, place.point))
        if space.locate(point) != space.locate(place.point):
            point = np.array(place.point)
        return {"low": in_space(point), "sides": np.zeros(3)}
    shapes = [within, *([space.regions[place.inside].shape] if place.inside else [])]
    low = np.max([shape.low for shape in shapes], axis=0)
    high = np.min([shape.high for shape in shapes], axis=0)
    return {"low": in_space(low), "sides": in_space(high - low)}


class PlaceRows:
    """Gives the fields of each place, and gathers the tests of a surface's sides that they refer to."""

    def __init__(self, system: System) -> None:
        self.system, self.space = system, system.space
        self._tests: dict[tuple[str, frozenset[Pair]], int] = {}

    def row(self, place: Place, within: Shape) -> Row:
        """Return the fields for the regions that bound a place, for its sides, and for a box around it."""
        space, row = self.space, box_row(self.space, place, within)
        for key, name in (("inside", place.inside), ("outside", place.outside)):
            has_shape = space.is_plain(name) or (place.on is None and name in space.nesting)
            row[key] = space.row_of(name) if name and has_shape else -1
        return row | {"side_test": -1 if place.on is None else max(self._test(place), -1)}

    def _test(self, place: Place) -> int:
        """Return the test of a place on a surface, or ALWAYS if it needs none."""
        if (sides := self.space.sides_in(place)) is None:
            return ALWAYS
        return self._tests.setdefault((place.on or "", sides), len(self._tests))

    def _region_test(self, region: str, compartment: int, on: str | None) -> int:
        if self.space.is_plain(region):
            return BY_SHAPE
        if on is None:
            return ALWAYS if region in self.space.compartments[compartment].regions else NEVER
        return NEVER if self.space.sides_in(Place(region, on=on)) == frozenset() else self._test(Place(region, on=on))

    def tables(self) -> dict[str, NDArray]:
        """Return the tables of `Geometry` that the rows so far refer to, and those of the regions."""
        space, count = self.space, len(self.space.compartments)
        locations = [*((index, None) for index in range(count)), *((0, one.name) for one in self.system.surfaces)]
        regions = [[self._region_test(name, *location) for location in locations] for name in space.regions]
        allowed = np.zeros((len(self._tests), count + 1, count + 1), bool)
        for (_, sides), test in self._tests.items():
            for inner, outer in sides:
                allowed[test, inner + 1, outer + 1] = True
        return {
            "region_tests": np.array(regions, np.int64).reshape(-1, len(locations)),
            "side_tests": np.array([surface_index(self.system, on) for on, _ in self._tests], np.int64),
            "allowed_sides": allowed,
        }
