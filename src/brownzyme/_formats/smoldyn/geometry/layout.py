"""A scene as our `[space]` and `[regions]`, and each of Smoldyn's places as keys such as `in` and `at`."""

import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brownzyme._errors import ModelError
from brownzyme._formats.smoldyn.geometry.bodies import Body, ball, faceted
from brownzyme._formats.smoldyn.geometry.compartments import Part, parts_of
from brownzyme._formats.smoldyn.geometry.panels import Panel
from brownzyme._formats.smoldyn.geometry.scene import Scene
from brownzyme._formats.smoldyn.geometry.steps import Site
from brownzyme._formats.smoldyn.syntax.config import Compartment, Where
from brownzyme._formats.smoldyn.syntax.lines import Line, Refusal
from brownzyme._model import limits
from brownzyme._model.geometry.meshes.booleans import combined
from brownzyme._model.geometry.meshes.mesh import Mesh
from brownzyme._model.geometry.meshes.outlines import Outline
from brownzyme._model.geometry.meshes.tessellation import as_mesh
from brownzyme._model.geometry.shapes import FACES, Floats, Shape, spot

Table = dict[str, Any]
Places = list[tuple[Table, float]]
"""The parts of a place, each with its volume or its area."""

_THIN = 2e-6  # of the space: the thickness of a flat place


def tidy(value: float) -> float:
    """Return a number without the rounding that units and shifts leave."""
    short = float(f"{value:.12g}")
    return (short if abs(short - value) <= 1e-15 * abs(value) else float(value)) + 0.0


class Layout:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.config = scene, scene.config
        self.regions: dict[str, Table] = {}
        self.lines: dict[str, Line] = {}
        """The line that each region comes from."""
        self._names: dict[Hashable, str] = {}
        self._parts: dict[Compartment, list[Part]] = {}
        self.shape, self.walls = (scene.space.shape, {}) if scene.space else self._open_space()
        """In the file's coordinates. The walls are by face, and reflect unless they are listed."""
        self.bounded = scene.space is not None or self.shape == Shape.box(*self.config.box)
        origin = self.shape.low if self.shape.is_box else np.array(self.shape.centre)
        self.shift = np.zeros_like(origin) if self.shape.is_mesh else origin
        self.space = self._space()
        for body in scene.bodies:
            self.regions[self.region_of(body)] |= {"membrane": {}} if body.closed else {}
        self._tell()

    def _open_space(self) -> tuple[Shape, dict[int, str]]:
        """Return the space and its walls, if no surface encloses the molecules.

        Smoldyn's walls do nothing in a model with surfaces. Where there is no wall, we put one out of the molecules'
        reach.
        """
        config, locations = self.config, self.scene.reach.locations
        walls = {
            2 * axis + side: "transparent" if config.surfaces else one[1] for (axis, side), one in config.walls.items()
        }
        boxes = [config.box, *(one.where.box for one in config.placements if one.where.box is not None)]
        boxes += [
            np.array([one.low - 0.05 * one.width, one.high + 0.05 * one.width])[:, : config.axes]
            for one in (b.shape for b in self.scene.bodies)
        ]
        margin = config.reach(kind for kind, location in locations if location is None)
        low = np.min(boxes, axis=(0, 1)) - margin
        high = np.max(boxes, axis=(0, 1)) + margin
        grain = 10.0 ** math.floor(math.log10((high - low).min()) - 2)
        wide = [grain * np.floor(low / grain + 1e-9), grain * np.ceil(high / grain - 1e-9)]
        endless = np.array([[walls[2 * axis + side] == "transparent" for axis in range(low.size)] for side in (0, 1)])
        box = np.where(endless & (np.abs([low, high] - config.box) > 0), wide, config.box)
        return Shape.box(*box), {face: wall for face, wall in walls.items() if wall != "transparent"}

    def _tell(self) -> None:
        config = self.config
        if not self.bounded:
            config.note(
                f"molecules can leave the boundaries, so the space runs from {spot(self.shape.low)} to "
                f"{spot(self.shape.high)} um, which they do not reach in this run's time"
            )
        if np.any(self.shift) or self.scene.along:
            axes = ", ".join(np.roll(list("xyz"), -self.scene.along)) if self.scene.along else ""
            config.note(
                f"our origin is the file's point {spot(self.shift[: config.dimension])} um"
                + f", and our x, y, z are its {axes}" * bool(axes)
                + "; its commands keep its own coordinates"
            )

    def ours(self, points: Floats | tuple[float, ...]) -> Floats:
        return np.roll(np.subtract(points, self.shift), -self.scene.along, axis=-1)

    def theirs(self, points: Floats) -> Floats:
        return np.roll(points[:, : self.config.axes], self.scene.along, axis=-1) + self.shift

    def point(self, point: Floats | tuple[float, ...]) -> list[float]:
        return [*map(tidy, self.ours(point))]

    def spot(self, point: Floats | tuple[float, ...]) -> list[float]:
        """Return a point at which molecules are put. In a slice it lies at half the thickness."""
        return [*self.point(point), *[self.config.thickness / 2] * bool(self.config.thickness)]

    def face(self, face: int) -> str:
        return FACES[(face - 2 * self.scene.along) % 6]

    def _space(self) -> Table:
        ((kind, given),) = self._table(self.shape).items()
        if kind in ("box", "polygon"):
            return {"size": given[1]} if kind == "box" else {"shape": kind, "points": given}
        return {"shape": kind} | {key: value for key, value in given.items() if key != "centre"}

    def _table(self, shape: Shape) -> Table:
        if isinstance(shape, Outline):
            return {"polygon": [self.ours(shape.hull[loop]).tolist() for loop in shape.loops()]}
        if isinstance(shape, Mesh):
            vertices = self.ours(shape.triangles.vertices[:, : self.config.axes])
            if self.config.axes == 2:
                vertices = np.column_stack([vertices, (shape.triangles.vertices[:, 2] > 0) * self.config.thickness])
            arrays = {"vertices": vertices, "faces": shape.triangles.faces, "groups": {}}
            return {"mesh": arrays | {"name": f"the surface {shape.name}"} | ({} if shape.closed else {"open": True})}
        if shape.is_box:
            return {"box": [self.point(shape.low), self.point(shape.high)]}
        table = {"centre": self.point(shape.centre), "radius": tidy(shape.radius)}
        if any(shape.half):
            return {"capsule": table | {"length": tidy(2 * (max(shape.half) + shape.radius))}}
        return {"sphere" if shape.dimension == 3 else "disc": table}

    def region(self, key: Hashable, wanted: str, line: Line, table: Table) -> str:
        if key not in self._names:
            wanted = "".join(c for c in wanted if c.isprintable() and c != "@") or "part"
            taken = ["wall", *FACES]
            names = (wanted + f"_{n}" * (n > 1) for n in range(1, len(self.regions) + 3))
            name = self._names[key] = next(n for n in names if n not in self.regions and n not in taken)
            self.regions[name], self.lines[name] = table, line
        return self._names[key]

    def region_of(self, body: Body) -> str:
        shape = body.shape
        if shape.radius and any(shape.half) and not shape.half[self.scene.along]:
            raise body.line.refusal("a compartment's capsule must lie along the same axis as the others")
        key = (frozenset(body.outward), f"{shape.volume:.9g}", body.is_back) if shape.is_mesh else shape
        return self._names.get(key) or self.region(key, body.name, body.line, self._table(shape))

    def solid(self, shape: Shape, wanted: str, line: Line) -> str:
        return self.region(shape, wanted, line, self._table(shape))

    def flat(self, box: Floats) -> Shape:
        """Return a box with some thickness on each axis, within the space."""
        thin = _THIN * np.abs([self.shape.low - self.shift, self.shape.high - self.shift]).max()
        low = np.where(
            box[1] - box[0] < thin, np.clip(box[0] - thin / 2, self.shape.low, self.shape.high - thin), box[0]
        )
        return Shape.box(low, np.maximum(box[1], low + thin))

    def parts(self, compartment: Compartment) -> list[Part]:
        if compartment not in self._parts:
            within = self.shape if self.bounded else Shape.box(*self.config.box)
            opened = {panel for body in self.scene.bodies if not body.closed for panel in body.outward}
            self._parts[compartment] = parts_of(self.config, compartment, within, self.bounded, opened)
        return self._parts[compartment]

    def in_volume(self, where: Where, line: Line, making: bool) -> Places:
        """Return the places of a statement in the volume.

        One that is `making` molecules does so within the boundaries.
        """
        boundaries = Shape.box(*self.config.box)
        if where.compartment:
            return [(self.in_part(part, line, making), part.volume) for part in self.parts(where.compartment)]
        if len(where.panels) > limits.REGIONS:
            union = combined("union", [as_mesh(faceted([panel]).shape, panel.surface) for panel in where.panels])
            return [({"in": self.solid(union, where.panels[0].surface, line)}, union.volume)] if union else []
        if where.panels:
            shapes = (ball(p).shape if p.shape == "sph" else Shape.box(*p.bounds) for p in where.panels)
            balls = [(shape, p) for shape, p in zip(shapes, where.panels, strict=True) if shape.overlaps(self.shape)]
            return [({} if s.holds(self.shape) else {"in": self.solid(s, p.surface, line)}, s.volume) for s, p in balls]
        if where.box is None and not making:
            return [({}, 1.0)]
        shape = boundaries if where.box is None else Shape.box(*where.box)
        if making and not self.shape.holds(shape) and any(shape.half):
            raise Refusal("it puts molecules beyond the walls, which is not supported")
        if not any(shape.half):
            return [({"at": self.spot(shape.centre)}, 1.0)] * making
        shape = self.flat(np.array([shape.low, shape.high]))
        if shape.holds(self.shape):
            return [({}, shape.volume)]
        name = "boundaries" if shape == boundaries else f"line_{line.number}"
        return [({"in": self.solid(shape, name, line)}, shape.volume)] if shape.overlaps(self.shape) else []

    def in_part(self, part: Part, line: Line, making: bool) -> Table:
        boundaries = Shape.box(*self.config.box)
        place: Table = {"in": self.region_of(part.inside)} if part.inside else {}
        if making and not part.inside and not self.bounded:
            place = {"in": self.solid(boundaries, "boundaries", line)}
        elif making and not boundaries.grown(1e-3 * boundaries.width).holds(
            part.inside.shape if part.inside else self.shape
        ):
            self.config.note(f"results will differ: {line.place} fills a compartment, even beyond the boundaries")
        outside = [*map(self.region_of, part.outside)]
        return place | ({"outside": outside if outside[1:] else outside[0]} if outside else {})

    def holds(self, compartment: Compartment, points: Floats) -> NDArray[np.bool_]:
        found = np.zeros(len(points), bool)
        for part in self.parts(compartment):
            inside = part.inside.holds(points) if part.inside else True
            found |= inside & ~np.any([np.zeros_like(found), *(body.holds(points) for body in part.outside)], axis=0)
        return found

    def surface(self, site: Site) -> str:
        """Return our name for the surface of a site."""
        if site.body is not self.scene.space:
            return self.region_of(site.body)
        return "wall" if site.face is None else self.face(site.face)

    def mesh_table(self, body: Body) -> Table:
        return self.space if body is self.scene.space else self.regions[self.region_of(body)]["mesh"]

    def group(self, body: Body, panels: Collection[Panel]) -> str:
        assert isinstance(body.shape, Mesh)
        key = (body, frozenset(panels))
        chosen = np.array([panel in panels for panel in body.outward])
        name = self._names.setdefault(("group", key), f"group_{len(self._names)}")
        self.mesh_table(body)["groups"][name] = chosen[body.shape.triangles.labels]
        return name

    def space_table(self) -> Table:
        """Return the table of the space. The walls must be known by then."""
        space = self.space | ({"thickness": self.config.thickness} if self.config.thickness else {})
        if not self.shape.is_box:
            return space | {"walls": self.space.get("walls", self.walls.get(0, "reflecting"))}
        faces = {self.face(face): self.walls.get(face, "reflecting") for face in range(2 * self.config.axes)}
        walls = {axis: [faces[f"{axis}-"], faces[f"{axis}+"]] for axis in "xyz"[: self.config.axes]}
        for axis in (axis for axis, pair in walls.items() if pair.count("periodic") == 1):
            raise ModelError(f"only one wall of {axis} is periodic, which is not supported")
        short = {axis: pair if pair[0] != pair[1] else pair[0] for axis, pair in walls.items()}
        return space | {"walls": short if len(set(faces.values())) > 1 else faces["x-"]}
