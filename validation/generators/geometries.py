"""Ways to state a random model with images, formulas, slices and touching compartments. Its answer stays the same.

A new way is a function and a row of GEOMETRIES. Each takes the sections of a model, which it may change, and returns
None if it does not apply to them. The models of `draws.py` are all symmetric about the middle of the z axis.
"""

from collections.abc import Callable
from copy import deepcopy
from itertools import product

import numpy as np

from validation.generators import solids
from validation.generators.layouts import Table

_VOXELS, _MOST_VOXELS = 14, 3e6  # along the smallest radius or gap, and in the whole image


def restated(way: str, sections: Table) -> Table | None:
    copy = deepcopy(sections)
    copy |= {"regions": copy.get("regions") or {}, "actions": copy.get("actions") or []}
    for region, (kind, axes) in product(copy["regions"].values(), {"sphere": 3, "disc": 2}.items()):
        region.get(kind, {}).setdefault("centre", [0] * axes)
    return GEOMETRIES[way](copy)


def _entries(sections: Table) -> list[Table]:
    return [*sections["species"].values(), *sections["reactions"], *sections["actions"]]


def _uses(sections: Table, *keys: str) -> bool:
    return any(key in entry for entry in _entries(sections) for key in keys)


def _membranes(sections: Table) -> dict[str, Table]:
    return {name: region for name, region in sections["regions"].items() if "membrane" in region}


def _half_sides(space: Table) -> np.ndarray:
    """Return the half sides of the box around a disc, a sphere or a capsule."""
    radius = space["radius"]
    return np.array([space.get("length", 2 * radius) / 2, *[radius] * (1 if space["shape"] == "disc" else 2)])


def _formula(shape: Table, z: str = "z") -> str:
    centre, radius = shape.get("centre", [0, 0] if shape.get("shape") == "disc" else [0, 0, 0]), shape["radius"]
    core = shape.get("length", 2 * radius) / 2 - radius
    x, *others = (f"({axis} - {at!r})" for axis, at in zip(("x", "y", z), centre, strict=False))
    return " + ".join(f"{one}^2" for one in (f"max(abs({x}) - {core!r}, 0)", *others)) + f" < {radius**2!r}"


def _with_formulas(sections: Table, z: str = "z", also: str = "") -> Table:
    space, half = sections["space"], 1.2 * _half_sides(sections["space"])
    for region in sections["regions"].values():
        if ball := region.pop("sphere", None) or region.pop("disc", None):
            reach = 1.1 * ball["radius"] + 0.1 * space["radius"] * bool(also) * np.array([0, 0, 1])[: half.size]
            bounds = [(ball["centre"] - reach).tolist(), (ball["centre"] + reach).tolist()]
            region |= {"where": _formula(ball, z), "bounds": bounds}
    whole = {"shape": "where", "where": _formula(space, z) + also, "bounds": [(-half).tolist(), half.tolist()]}
    return sections | {"space": whole | {"walls": space.get("walls", "reflecting")}}


def as_formulas(sections: Table) -> Table | None:
    return _with_formulas(sections) if "radius" in sections["space"] else None


def in_two_parts(sections: Table) -> Table | None:
    """Cut a sphere or a capsule along its plane of symmetry, and move the halves apart."""
    space = sections["space"]
    if space.get("shape") not in ("sphere", "capsule") or space.get("walls") == "absorbing":
        return None
    if _uses(sections, "at", "on") or _membranes(sections):
        return None
    gap = 0.1 * space["radius"]
    for low, high in (region["box"] for region in sections["regions"].values() if "box" in region):
        low[2], high[2] = low[2] - gap, high[2] + gap
    return _with_formulas(sections, f"(abs(z) - {gap!r})", f" and abs(z) > {gap!r}")


def in_touching_halves(sections: Table) -> Table | None:
    """Fill the space with two compartments, which meet in its plane of symmetry and are clipped by its wall."""
    space = sections["space"]
    if _uses(sections, "at") or _membranes(sections) or space.get("shape") not in ("sphere", "capsule"):
        return None
    x, y, z = 2 * _half_sides(space)
    for name, (low, high) in (("lower half", (-z, 0.0)), ("upper half", (0.0, z))):
        sections["regions"][name] = {"box": [[-x, -y, low], [x, y, high]], "membrane": {}}
    return sections


def as_an_image(sections: Table) -> Table | None:
    """Sample a round space and its membranes with voxels, which are half as deep again as they are wide."""
    space, membranes = sections["space"], _membranes(sections)
    balls = [region.get("sphere") or region.get("disc") for region in membranes.values()]
    if "radius" not in space or None in balls:
        return None
    half = _half_sides(space)
    gaps = [space["radius"] - ball["radius"] - abs(ball["centre"][0]) for ball in balls]
    voxel = min([space["radius"], *(ball["radius"] for ball in balls), *(3 * gap for gap in gaps)]) / _VOXELS
    sides = voxel * np.array([1, 1, 1.5][: half.size]) / (5 if half.size == 2 else 1)
    shift = half + sides * [1.31, 1.47, 1.63][: half.size]
    if np.prod(2 * shift / sides) > _MOST_VOXELS:
        return None
    lines = [np.arange(side / 2, 2 * end, side) - end for side, end in zip(sides, shift, strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    core = half - space["radius"]
    labels = (np.linalg.norm(points - points.clip(-core, core), axis=-1) < space["radius"]).astype(np.uint8)
    for label, (name, ball) in enumerate(zip(membranes, balls, strict=True), start=2):
        labels[np.linalg.norm(points - ball["centre"], axis=-1) < ball["radius"]] = label
        sections["regions"][name] = {"label": label, "membrane": membranes[name]["membrane"]}
    regions = sections["regions"].values()
    for table in (*regions, *(one for region in regions for one in region.values() if isinstance(one, dict))):
        table |= {key: (table[key] + shift).tolist() for key in table.keys() & {"box", "centre"}}
    for entry in (entry for entry in _entries(sections) if "at" in entry):
        entry["at"] = (entry["at"] + shift).tolist()
    image = {"shape": "image", "labels": labels.T, "voxel": sides.tolist(), "walls": space.get("walls", "reflecting")}
    return sections | {"space": image}


def as_polygons(sections: Table) -> Table | None:
    """State a rectangle as a polygon, and a box whose regions all span its depth as a slice of one."""
    space, regions = sections["space"], sections["regions"].values()
    if space.get("walls") != "reflecting" or "size" not in space or _uses(sections, "on"):
        return None
    x, y, *depth = space["size"]
    if not all("box" in one and (not depth or [end[2] for end in one["box"]] == [0, *depth]) for one in regions):
        return None
    for region in regions:
        (left, bottom, *_), (right, top, *_) = region.pop("box")
        region["polygon"] = [[left, bottom], [right, bottom], [right, top], [left, top]]
    outline = {"shape": "polygon", "points": [[0, 0], [x, 0], [x, y], [0, y]]}
    return sections | {"space": outline | ({"thickness": depth[0]} if depth else {})}


def as_a_clipped_compartment(sections: Table) -> Table | None:
    """Make a box a compartment of a longer one. It is a mesh that five walls clip, and it touches a neighbour."""
    space = sections["space"]
    if space.get("walls") != "reflecting" or len(space.get("size", ())) != 3:
        return None
    if _uses(sections, "on") or _membranes(sections):
        return None
    size = np.array(space["size"])
    for name, middle in (("cell", 0.0), ("neighbour", 2 * size[0])):
        mesh = solids.moved(solids.box(2 * size, 2), by=[middle, *size[1:] / 2])
        sections["regions"][name] = {"mesh": mesh, "membrane": {}}
    for entry in _entries(sections):
        if not entry.keys() & {"in", "at", "set"}:
            entry["in"] = "cell"
    is_sound = not (sections.get("variables") or _uses(sections, "when"))  # those read the mean over the whole space
    return sections | {"space": space | {"size": (size * [1.3, 1, 1]).tolist()}} if is_sound else None


GEOMETRIES: dict[str, Callable[[Table], Table | None]] = {
    "as an image": as_an_image,
    "as formulas": as_formulas,
    "in touching halves": in_touching_halves,
    "in two parts": in_two_parts,
    "as polygons": as_polygons,
    "as a clipped compartment": as_a_clipped_compartment,
}
