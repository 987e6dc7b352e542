"""A random model written as a Smoldyn file: elsewhere in space, in other units, with panels facing either way."""

import re
import tempfile
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.geometry.shapes import FACES, Floats, Shape
from brownzyme._model.geometry.space import Place
from brownzyme._model.system import Reaction
from validation.generators.families import Dice
from validation.generators.layouts import Table

_STEPS = 3000  # of Smoldyn's, which every number of samples divides


def transcript(dice: Dice, sections: Table) -> str | None:
    """Return a Smoldyn file that counts the whole space and each region, or None if Smoldyn lacks what it needs."""
    if "actions" in sections or any(
        "k" not in one or re.search("[a-z]{2}", str(one["k"])) for one in sections["reactions"]
    ):
        return None
    try:
        return "\n".join(_Writer(dice, bz.Model(**sections)).lines()) + "\n"
    except NotImplementedError:
        return None


class _Writer:
    def __init__(self, dice: Dice, model: bz.Model) -> None:
        self.system, self.space, self.dice = model._system, model._system.space, dice
        self.units, self.length, self.time = dice.choice(
            [("um s", 1, 1), ("nm ms", 1e3, 1e3), ("cm min", 1e-4, 1 / 60)]
        )
        self.offset = np.array([dice.uniform(-2, 2) * self.space.shape.width for _ in range(self.space.dimension)])
        self.turn, self.surfaces = dice.randrange(3) * (self.space.dimension == 3), {}
        self.outward = {name: dice.choice([1, -1]) for name in ("wall", *self.space.regions)}

    def number(self, value: float, length: float, time: float = 0) -> str:
        return repr(float(value * self.length**length * self.time**time))

    def point(self, point: Floats) -> str:
        return " ".join(self.number(x, 1) for x in np.roll(point + self.offset, self.turn))

    def lines(self) -> list[str]:
        system, space, settings = self.system, self.space, self.system.settings
        ends = [self.point(end).split() for end in (space.shape.low, space.shape.high)]
        lines = [f"units {self.units}", f"dim {space.dimension}", "species " + " ".join(system.index)]
        lines += [f"boundaries {axis} {low} {high}" for axis, (low, high) in enumerate(zip(*ends, strict=True))]
        lines += [
            f"time_stop {self.number(settings.time, 0, 1)}",
            f"time_step {self.number(settings.time / _STEPS, 0, 1)}",
        ]
        lines += [f"difc {one.name}(all) {self.number(one.diffusion, 2, -1)}" for one in system.species]
        lines += self._wall()
        for name, region in space.regions.items():
            lines += self._region(name, region.shape, region.membrane)
        for one in (one for one in system.species if one.amount):
            lines += self._placed(one.name, round(one.amount), one.place)
        for number, reaction in enumerate(system.reactions):
            lines += self._reaction(f"r{number}", reaction)
        every = f"cmd N {_STEPS // (settings.samples - 1)}"
        lines += ["output_files counts.txt", f"{every} molcount counts.txt"]
        return lines + [f"{every} molcountincmpt2 in_{name} all counts.txt" for name in space.regions]

    def _rect(self, shape: Shape, face: int, outward: int) -> str:
        axis = face // 2
        corner = np.where(np.arange(shape.dimension) == face // 2, (shape.low, shape.high)[face % 2], shape.low)
        sides = np.delete(np.roll(shape.high - shape.low, self.turn), turned := (axis + self.turn) % shape.dimension)
        facing = "+" if outward * (2 * (face % 2) - 1) > 0 else "-"
        return f"panel rect {facing}{turned} {self.point(corner)} {' '.join(self.number(x, 1) for x in sides)} f{face}"

    def _panels(self, shape: Shape, outward: int, faces: list[int]) -> list[str]:
        if shape.is_box:
            names = [f"f{face}" for face in faces]
            lines = [self._rect(shape, face, outward) for face in faces]
        elif not shape.half[0]:
            radius = self.number(outward * shape.radius, 1)
            return [f"panel sph {self.point(shape.centre)} {radius}" + " 10" * (shape.dimension - 1)]
        else:
            names, radius = ["tube", "cap-1", "cap1"], self.number(outward * shape.radius, 1)
            ends = {side: self.point(np.add(shape.centre, np.multiply(side, shape.half))) for side in (-1, 1)}
            lines = [f"panel cyl {ends[-1]} {ends[1]} {radius} 10 10 tube"]
            for side, end in ends.items():
                opening = " ".join(map(str, np.roll([-side, 0, 0], self.turn)))
                lines.append(f"panel hemi {end} {radius} {opening} 10 10 cap{side}")
        return lines + [f"neighbors {a} {b}" for pair in combinations(names, 2) for a, b in (pair, pair[::-1])]

    def _wall(self) -> list[str]:
        """Write the wall. Each face of a box is a surface of its own, unless something lives on them all."""
        space, outward, lines = self.space, self.outward["wall"], []
        inner, shape = "back" if outward > 0 else "front", space.shape
        if not shape.is_box or any(surface.name == "wall" for surface in self.system.surfaces):
            if shape.is_box and any(space.periodic):
                raise NotImplementedError
            action = "absorb" if space.absorbs else "reflect"
            self.surfaces["wall"] = "wall"
            return [
                "start_surface wall",
                f"action all both {action}",
                *self._panels(shape, outward, [*range(2 * space.dimension)]),
                "end_surface",
            ]
        for axis, walls in enumerate(space.walls):
            faces = [2 * axis, 2 * axis + 1]
            if walls[0] == "periodic":
                lines += [
                    f"start_surface wrap{axis}",
                    "action all both jump",
                    *(self._rect(shape, f, outward) for f in faces),
                ]
                lines += [f"jump f{faces[0]} {inner} <-> f{faces[1]} {inner}", "end_surface"]
            if walls[0] != "periodic":
                for face, wall in zip(faces, walls, strict=True):
                    self.surfaces[FACES[face]] = f"face{face}"
                    lines += [
                        f"start_surface face{face}",
                        f"action all both {wall.removesuffix('ing')}",
                        self._rect(shape, face, outward),
                        "end_surface",
                    ]
        return lines

    def _region(self, name: str, shape: Shape, membrane: Table | None) -> list[str]:
        space, outward = self.space, self.outward[name]
        flush = np.isclose([shape.low, shape.high], [space.shape.low, space.shape.high], 0, 1e-9).T.ravel()
        faces = np.flatnonzero(~flush | (not space.shape.is_box)).tolist()
        lines = [f"start_surface {name}", *self._panels(shape, outward, faces)]
        if membrane is not None:
            self.surfaces[name], ways = name, ("fsoln bsoln", "bsoln fsoln")[::outward]
            lines.append("action all both reflect")
            lines += [
                f"rate {species} {way} {self.number(speed, 1, -1)}"
                for species, both in membrane.items()
                for way, speed in zip(ways, both, strict=True)
            ]
        common = np.mean([np.maximum(shape.low, space.shape.low), np.minimum(shape.high, space.shape.high)], axis=0)
        lines += ["end_surface", f"start_compartment in_{name}", f"surface {name}", f"point {self.point(common)}"]
        return [*lines, "end_compartment"]

    def _compartment(self, place: Place) -> tuple[list[str], str]:
        name = f"place{self.dice.randrange(10**9)}"
        lines = [f"new_compartment {name}", f"compartment {name} point {self.point(self.space.shape.centre)}"]
        lines += [f"compartment {name} surface wall"] * (not self.space.shape.is_box)
        lines += [
            f"compartment {name} compartment {logic} in_{region}"
            for logic, region in (("and", place.inside), ("andnot", place.outside))
            if region
        ]
        return lines, name

    def _placed(self, name: str, count: int, place: Place) -> list[str]:
        if place.on is not None:
            if place.confined:
                raise NotImplementedError
            return [f"surface_mol {count} {name}(up) {self.surfaces[place.on]} all all"]
        if place.point is not None:
            return [f"mol {count} {name} {self.point(place.point)}"]
        lines, compartment = self._compartment(place)
        return [*lines, f"compartment_mol {count} {name} {compartment}"]

    def _reaction(self, name: str, reaction: Reaction) -> list[str]:
        system, place, sides = self.system, reaction.place, reaction.sides
        if (
            place.point is not None
            or sum(n for _, n in reaction.left) > 2
            or (sides and place.confined)
            or reaction.time_factor
        ):
            raise NotImplementedError
        bound = {one.name for one in system.species if one.place.on is not None}

        def terms(side: tuple[tuple[str, int], ...], compartment: int) -> list[tuple[str, str]]:
            inside = sides and compartment == self.space.surface(place.on).inside
            behind = sides and inside == (self.outward.get(place.on, self.outward["wall"]) > 0)
            return [
                (one, "up" if one in bound else "bsoln" if behind else "fsoln") for one, n in side for _ in range(n)
            ]

        left = terms(reaction.left, sides and sides.source)
        right = terms(reaction.right, sides and sides.target)
        k = float(evaluate(reaction.law, dict.fromkeys(system.index, 1.0)))
        power = sum(2 if one in bound else self.space.dimension for one, _ in left) - (
            2 if sides else self.space.dimension
        )
        if sides and left and not any(one in bound for one, _ in left):
            if len(left) > 1 or len(right) != 1:
                raise NotImplementedError
            states = f"{' '.join(left[0])} {right[0][1]}"
            return [f"surface {self.surfaces[place.on]} rate {states} {self.number(k, 1, -1)} {right[0][0]}"]
        lines, compartment = self._compartment(place) if not sides and (place.confined or not left) else ([], "")
        where = f"compartment={compartment} " if compartment else f"surface={self.surfaces[place.on]} " if sides else ""
        equation = " -> ".join(" + ".join(f"{one}({state})" for one, state in side) or "0" for side in (left, right))
        return [*lines, f"reaction {where}{name} {equation} {self.number(k, power, -1)}"]


def run(text: str, places: int, **options: object) -> tuple[bz.Result, Floats]:
    """Run a Smoldyn file, and return the result with the counts that it writes, by replicate, time, place and
    species."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=bz.AccuracyWarning):
        Path(folder, "model.txt").write_text(text)
        result = bz.simulate(bz.load(Path(folder, "model.txt")), workers=1, **options)
        tables = [np.loadtxt(path, ndmin=2)[:, 1:] for path in Path(folder).glob("counts*.txt")]
    return result, np.array(
        [table.reshape(-1, places, table.shape[1]) for table in tables if len(table) == len(tables[0])]
    )
