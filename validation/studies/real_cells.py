"""Loads real spines and label images, and runs calcium, a buffer and a pump in each at the default settings.

The folder holds checkouts of three GitHub repositories: SpineTool (Biomed-imaging-lab), XitoSBML (spatialsimulator) and
vcell (virtualcell). The images of VCell are the `Image` elements of its published models.
"""

import argparse
import sys
import time
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import brownzyme as bz
from brownzyme._model.imagefiles import read_image

_PUBLISHED = "vcell/vcell-core/src/test/resources/org/vcell/sbml/vcml_published"
_MOLECULES = 2000  # of the buffer, since a whole cell holds millions
_SECONDS, _VOXELS = 1e-3, 50  # An image with very fine voxels runs only until calcium has diffused across so many.
_CALCIUM = 220  # um^2/s
_NEEDED = 0.98  # of the spines


def spines(folder: Path) -> Iterator[tuple[str, dict]]:
    for path in sorted(
        {path.read_bytes(): path for path in sorted((folder / "SpineTool").rglob("spine*.off"))}.values()
    ):
        yield str(path.relative_to(folder)), {"space": {"shape": "mesh", "file": path}}


def _labelled(space: dict, values: list[int]) -> dict:
    """Return a model's geometry in which each label but the lowest has a membrane. A picture becomes a slice."""
    return {
        "space": {"shape": "image", "background": []} | space,
        "regions": {f"label{value}": {"label": value, "membrane": {}} for value in values[1:]},
    }


def xito_images(folder: Path) -> Iterator[tuple[str, dict]]:
    for path in sorted((folder / "XitoSBML").rglob("*.tif*")):
        try:
            image = read_image(path)
        except bz.ModelError:
            yield str(path.relative_to(folder)), {"space": {"shape": "image", "file": path}}
            continue
        space = {"file": path, "voxel": None if image.voxel else 0.1, "thickness": 1 if image.ranks.ndim == 2 else None}
        yield str(path.relative_to(folder)), _labelled(space, list(image.values))


def vcell_images(folder: Path) -> Iterator[tuple[str, dict]]:
    seen = set()
    for path in sorted((folder / _PUBLISHED).glob("*.vcml")):
        for geometry in ElementTree.parse(path).iterfind(".//{*}Geometry"):
            if (data := geometry.find(".//{*}ImageData")) is None or data.text in seen:
                continue
            seen.add(data.text)
            counts = [int(data.attrib[axis]) for axis in "XYZ"][: max(int(geometry.attrib["Dimension"]), 2)]
            labels = np.frombuffer(zlib.decompress(bytes.fromhex(data.text)), "u1").reshape(counts[::-1])
            voxel = [float(geometry.find("{*}Extent").attrib[axis]) / n for axis, n in zip("XYZ", counts, strict=False)]
            space = {"labels": labels, "voxel": voxel, "thickness": 1 if labels.ndim == 2 else None}
            yield f"{path.name}, {' x '.join(map(str, counts))}", _labelled(space, np.unique(labels).tolist())


def outcome_in(geometry: dict) -> tuple[str, str]:
    """Return what became of a short run, and any remark. Calcium must be conserved, and stay in its compartment."""
    cell = next(iter(geometry.get("regions", {})), None)
    placed = {"in": cell, "count": _MOLECULES}
    try:
        model = bz.Model(
            **geometry,
            species={
                "Ca": placed | {"diffusion": _CALCIUM, "count": _MOLECULES // 10},
                "B": placed | {"diffusion": 28},
                "CaB": {"diffusion": 28},
                "Pumped": {"diffusion": 0, "on": cell or "wall"},
            },
            reactions=[
                {"equation": "Ca + B <-> CaB", "k": ["1e7 /M/s", "29.5 /s"]},
                {"equation": "Ca -> Pumped", "k": "10 um/s", "from": "inside"},
            ],
        )
        voxel = np.min(geometry["space"].get("voxel") or np.inf)
        seconds = min(_SECONDS, float(_VOXELS * voxel) ** 2 / (2 * _CALCIUM))
        result = bz.simulate(model, time=seconds, samples=3, seed=1, workers=1)
    except bz.ModelError as error:
        return "refused", str(error)
    except Exception:
        return "CRASHED", traceback.format_exc(-2)
    space = model._system.space
    shape = space.regions[cell].shape if cell else space.shape
    points = np.vstack([result.positions(name) for name in ("Ca", "B", "CaB")])
    calcium = result.counts.sel(species=["Ca", "CaB", "Pumped"]).values[0, -1].sum()
    if (shape.distance(points) > 0).any() or calcium != _MOLECULES // 10:
        return "LEAKED", ""
    return ("repaired" if any("That changed" in note for note in model._system.notes) else "ran"), ""


def main() -> None:
    collections = {"spines": spines, "xito": xito_images, "vcell": vcell_images}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=collections, default=list(collections))
    given, verdicts, failed = parser.parse_args(), [], False
    warnings.simplefilter("ignore")
    for collection in given.only:
        outcomes = Counter[str]()
        for name, geometry in collections[collection](given.folder):
            began, (outcome, remark) = time.process_time(), outcome_in(geometry)
            outcomes[outcome] += 1
            print(f"{name} | {outcome} | {time.process_time() - began:.1f} s | {remark}", flush=True)
        ran = outcomes["ran"] + outcomes["repaired"]
        failed |= bool(outcomes["CRASHED"] or outcomes["LEAKED"] or not ran)
        failed |= collection == "spines" and ran < _NEEDED * outcomes.total()
        verdicts.append(f"{collection}: " + ", ".join(f"{count} {one}" for one, count in outcomes.most_common()))
    print("Verdict:", "; ".join(verdicts))
    sys.exit(failed)


if __name__ == "__main__":
    main()
