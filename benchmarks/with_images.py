"""The time and the memory that a label image takes to load, and to prepare for a run: a cell with many vesicles."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from run import row, table

import brownzyme as bz

VOXEL = (0.1, 0.1, 0.2)
RADIUS = 0.4  # µm, of a vesicle


def cell(shape: tuple[int, int, int], vesicles: int) -> np.ndarray:
    """Return a stack with the cytosol as 1, a nucleus as 2, and each vesicle with a label of its own from 3 on."""
    z, y, x = (np.linspace(-1, 1, size, dtype="f4").reshape(-1, *[1] * (2 - axis)) for axis, size in enumerate(shape))
    squared = x**2 + y**2 + z**2
    labels = ((squared < 0.9).astype("u2") + (squared < 0.12)).astype("u2")
    reach = np.ceil(RADIUS / np.array(VOXEL[::-1])).astype(int) + 1
    offsets = np.meshgrid(
        *(np.arange(-n, n + 1) * side for n, side in zip(reach, VOXEL[::-1], strict=True)), indexing="ij"
    )
    is_inside, random, label = np.linalg.norm(offsets, axis=0) < RADIUS, np.random.default_rng(0), 3
    while label < 3 + vesicles:
        around = labels[
            tuple(slice(at - n, at + n + 1) for at, n in zip(random.integers(reach, shape - reach), reach, strict=True))
        ]
        if (around == 1).all():
            around[is_inside], label = label, label + 1
    return labels


def measure(path: Path, vesicles: int) -> tuple[int, float, float, float, float]:
    began = time.process_time()
    regions = {"nucleus": 2, "vesicles": list(range(3, 3 + vesicles))}
    model = bz.Model(
        space={"shape": "image", "file": path, "voxel": VOXEL},
        regions={name: {"label": labels, "membrane": {"A": 0.1}} for name, labels in regions.items()},
        species={"A": {"diffusion": 1, "count": 10_000}},
    )
    loaded, memory = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    bz.simulate(model, time=1e-6, samples=2, workers=1)
    faces = sum(len(mesh.areas) for mesh in model._system.space.meshes)
    return (
        faces,
        loaded - began,
        memory,
        time.process_time() - loaded,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    table("Label images", "voxels", "vesicles", "triangles", "loading", "its memory", "first run", "its memory")
    for shape, vesicles in (((100, 512, 512), 50), ((100, 512, 512), 500), ((100, 512, 512), 5000)):
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            tifffile.imwrite(path := Path(folder, "cell.tif"), cell(shape, vesicles), compression="zlib")
            faces, loading, first, running, second = pool.apply(measure, (path, vesicles))
        sizes = " × ".join(map(str, shape[::-1]))
        row(
            sizes, vesicles, f"{faces:,}", f"{loading:.1f} s", f"{first:.2f} GB", f"{running:.1f} s", f"{second:.2f} GB"
        )


if __name__ == "__main__":
    main()
