"""Reads a space that is a label image, and the regions that consist of its labels."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from brownzyme._errors import ModelError, printable, quote
from brownzyme._model.expressions.scope import Scope
from brownzyme._model.expressions.units import LENGTH
from brownzyme._model.geometry.images import LabelImage, Labels, around_voxels, shapes_of_labels, share_missed
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.shapes import Point, Shape
from brownzyme._model.sections import fields
from brownzyme._model.sections.packing import image_header, unpacked_image

IMAGE_KEYS = ("file", "voxel", "labels", "background", "name", "data")


@dataclass(frozen=True)
class ImageSpace:
    data: str
    name: str
    voxel: Point
    values: Labels
    """All the labels of the image."""
    labels: Labels
    """Those that are not background."""
    notes: tuple[str, ...]

    @classmethod
    def read(cls, given: Mapping[str, Any], scope: Scope) -> "ImageSpace":
        name, data = printable(fields.text(given.get("name", "the image")), 200), fields.text(given.get("data", ""))
        header = image_header(data)
        values, voxel = frozenset(header.values), header.voxel
        if "voxel" in given:
            sides = given["voxel"] if isinstance(given["voxel"], list) else [given["voxel"]] * scope.dimension
            sides = fields.several(sides, scope.dimension, f"one length or {fields.point_form(scope)} as 'voxel'")
            voxel = tuple(scope.positive(side, LENGTH) for side in sides)
        if voxel is None:
            example = ", ".join(['"0.1 um"', '"0.1 um"', '"0.3 um"'][: scope.dimension])
            raise ModelError(f"{name} does not state the size of its voxels; add it, as in voxel = [{example}]")
        background = _listed(given.get("background", 0))
        if "background" in given:
            _check_present(background - {0}, values)
        if not values - background:
            raise ModelError(f"{name} has only background; to simulate in that too, write background = []")
        return cls(data, name, voxel, values, values - background, tuple(f"{name}: {one}" for one in header.notes))

    def labels_of(self, given: object) -> Labels:
        """Return the labels that a region names."""
        if not (found := _listed(given)):
            raise ModelError("the list of labels is empty")
        _check_present(found, self.values)
        for label in found - self.labels:
            raise ModelError(
                f"label {label} is background, which lies outside the space; to simulate there, write background = []"
            )
        return found

    def shapes(self, regions: Mapping[str, Labels]) -> tuple[Shape, dict[str, Shape]]:
        """Return the shape of the space, and that of each region."""
        named = ((quote(name), labels) for name, labels in regions.items())
        whole, *own = _shapes(self.data, self.voxel, ((self.name, self.labels), *named))
        return whole, dict(zip(regions, own, strict=True))

    def fitted(self, box: Shape) -> Shape:
        return around_voxels(box, self._image, self.voxel, self.labels)

    @cached_property
    def _image(self) -> LabelImage:
        return unpacked_image(self.data)

    def notes_on(self, name: str, region: Shape, surfaces: Iterable[Shape]) -> Iterator[str]:
        """Yield a note for each surface of the image that smoothing has moved out of a region."""
        for surface in (one for one in surfaces if isinstance(one, Mesh)):
            if share := share_missed(region, surface, self.voxel):
                yield (
                    f"{quote(name)} ends within half a voxel of the surface of {surface.name}, and misses {share:.0%} "
                    "of the area that lies in it or along it. If it should hold that, make it half a voxel larger"
                )


@lru_cache(maxsize=4)
def _shapes(data: str, voxel: Point, sets: tuple[tuple[str, Labels], ...]) -> list[Shape]:
    return shapes_of_labels(unpacked_image(data), voxel, sets)


def _listed(given: object) -> Labels:
    """Return labels that are given as whole numbers, or for an image in colour as "#rrggbb"."""
    found = set()
    for item in given if isinstance(given, list) else [given]:
        if isinstance(item, str) and re.fullmatch("#[0-9a-fA-F]{6}", item):
            found.add(int(item[1:], 16))
        elif isinstance(item, int | float) and not isinstance(item, bool) and float(item).is_integer():
            found.add(int(item))
        else:
            raise ModelError(f'a label is a whole number, or a colour such as "#ff0000", not {quote(item)}')
    return frozenset(found)


def _check_present(labels: Labels, values: Labels) -> None:
    if missing := labels - values:
        shown = (f"#{value:06x}" if max(values) >= 2**16 else str(value) for value in sorted(values))
        raise ModelError(f"the image has no label {min(missing)}; it has {printable(', '.join(shown), 200)}")
