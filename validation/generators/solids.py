"""Meshes with known answers, and meshes that are made to be hard. Each is a table for a model."""

import itertools

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

TILT = Rotation.from_rotvec([0.4, -0.7, 0.3])


def table(vertices, faces, **more):
    return {"vertices": np.asarray(vertices, float), "faces": np.asarray(faces), **more}


def space(mesh, **more):
    return {"shape": "mesh", **mesh, **more}


def moved(mesh, turn=None, by=0.0):
    return mesh | {"vertices": (turn.apply(mesh["vertices"]) if turn else mesh["vertices"]) + by}


def icosphere(level, radius=1.0):
    """Return a sphere of 20 x 4^level triangles."""
    made = trimesh.creation.icosphere(level, radius)
    return table(made.vertices, made.faces)


def voxels(filled, xs, ys, zs):
    """Return the outline of some cells of a grid with those planes.

    Each side has a group, named as a box's faces are.
    """
    filled, quads, sides = np.pad(filled, 1), [], []
    for axis, way in itertools.product(range(3), (0, 1)):
        around = np.roll([[way, 0, 0], [way, 1, 0], [way, 1, 1], [way, 0, 1]], axis, axis=1)[:: 2 * way - 1]
        cells = np.argwhere(filled & ~np.roll(filled, 1 - 2 * way, axis)) - 1
        quads.append(cells[:, None] + around)
        sides += ["xyz"[axis] + "-+"[way]] * len(cells)
    corners, faces = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    vertices = np.column_stack([np.asarray(planes)[corners[:, axis]] for axis, planes in enumerate((xs, ys, zs))])
    return table(vertices, faces.reshape(-1, 4), groups={side: np.array(sides) == side for side in set(sides)})


def box(sides, cuts=1):
    """Return a box around the origin."""
    return voxels(np.ones((cuts,) * 3, bool), *(np.linspace(-side / 2, side / 2, cuts + 1) for side in sides))


def comb(teeth=6, tooth=0.05, gap=0.003, length=0.5, back=0.1):
    """Return folds along x, which stand on a back at x < 0."""
    filled = np.ones((2, 2 * teeth - 1, 1), bool)
    filled[1, 1::2] = False
    return voxels(filled, [-back, 0, length], np.cumsum([0, *[tooth, gap] * teeth])[:-1], [0, length])


def turned(outline, around=48):
    """Return a body of revolution about z, from (radius, z) pairs that begin and end on the axis."""
    angles = 2 * np.pi * np.arange(around) / around
    rings = np.array(outline[1:-1])
    vertices = [[r * np.cos(angle), r * np.sin(angle), z] for r, z in rings for angle in angles]
    here = np.arange(around)
    onward = (np.arange(around) + 1) % around
    last = len(vertices)
    faces = [np.column_stack([onward, here, here * 0 + last])]
    for start in range(0, last - around, around):
        faces += [
            start + np.column_stack(one)
            for one in ([here, onward, onward + around], [here, onward + around, here + around])
        ]
    faces.append(np.column_stack([last - around + here, last - around + onward, here * 0 + last + 1]))
    return table([*vertices, [0, 0, outline[0][1]], [0, 0, outline[-1][1]]], np.concatenate(faces))


def needles():
    """Return a drum whose faces are a thousand times longer than wide."""
    return turned([(0, -0.5), (0.3, -0.5), (0.3, 0.5), (0, 0.5)], 2000)


def with_empty_faces(mesh, count=200):
    """Return a mesh with faces of no area, from splitting some faces at a corner and some in the middle of an edge."""
    vertices, faces = mesh["vertices"].tolist(), mesh["faces"].tolist()
    for row in range(0, len(faces), max(len(faces) // count, 1)):
        (a, b, c), new = faces[row], len(vertices)
        vertices.append(vertices[a] if new % 2 else np.mean([vertices[a], vertices[b]], axis=0))
        faces[row] = [a, b, new]
        faces += [[b, c, new], [c, a, new]]
    return table(vertices, faces)


def crumpled(level=4, roughness=0.03, seed=0):
    mesh = icosphere(level)
    return mesh | {
        "vertices": mesh["vertices"] * np.random.default_rng(seed).normal(1, roughness, (len(mesh["vertices"]), 1))
    }


def star(seed=0):
    """Return spikes with sharp tips and sharp valleys."""
    mesh = icosphere(1)
    return mesh | {"vertices": mesh["vertices"] * np.random.default_rng(seed).choice([0.3, 1.0], (42, 1))}


def plate(width, length, cuts=4):
    """Open, in the plane z = 0, and facing up."""
    x, y = np.meshgrid(np.linspace(-width / 2, width / 2, cuts + 1), np.linspace(-length / 2, length / 2, cuts + 1))
    first = (np.arange(cuts)[:, None] * (cuts + 1) + np.arange(cuts)).ravel()
    return table(
        np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), first[:, None] + [0, 1, cuts + 2, cuts + 1], open=True
    )


def _rounded(radius, length=None, centre=(0, 0, 0)):
    """Return a sphere or a capsule of 5,120 triangles, with the true one's volume."""
    mesh, core = icosphere(4), ((length or 2 * radius) - 2 * radius) / 2
    if core:
        angles = np.linspace(0, np.pi / 2, 21)
        cap = np.column_stack([np.sin(angles), -np.cos(angles) - core / radius])
        mesh = moved(turned([*cap, *(cap[::-1] * [1, -1])], 64), Rotation.from_rotvec([0, np.pi / 2, 0]))
    volume = abs(trimesh.Trimesh(mesh["vertices"], mesh["faces"], process=False).volume)
    scale = radius * np.cbrt(np.pi * (4 / 3 + 2 * core / radius) / volume)
    return mesh | {"vertices": mesh["vertices"] * scale + centre}


def imitation(sections):
    """Return a model's sections with meshes for its round shapes and its box, or None if it has no such form."""
    given, regions = sections["space"], dict(sections["regions"] or {})
    for name, region in regions.items():
        if "sphere" in region:
            regions[name] = {key: value for key, value in region.items() if key != "sphere"}
            regions[name]["mesh"] = _rounded(**region["sphere"])
    if "radius" in given:
        mesh = _rounded(given["radius"], given.get("length"))
        sphere = space(mesh, walls=given.get("walls", "reflecting"))
        return None if given["shape"] == "disc" else sections | {"space": sphere, "regions": regions}
    walls, sides = given.get("walls"), np.array(given["size"])
    flush = any("membrane" in one for one in regions.values()) or any("on" in s for s in sections["species"].values())
    if flush or sides.size < 3 or walls == "periodic":
        return None
    # Its answer does not vary along y, so a periodic wall there may reflect.
    walls = walls if walls == "reflecting" else {"x+": walls["x"][1]}
    return sections | {"space": space(moved(box(sides, 2), by=sides / 2), walls=walls)}
