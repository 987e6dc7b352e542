"""The engine pde in shapes that have no closed form: against `sme` in images, and against the particles in real cells.

`sme` is the Spatial Model Editor, by Liam Keegan and others, and the images and the reactions are its examples. The
folder is that of `real_cells`.
"""

import argparse
import json
import subprocess
import tempfile
import warnings
from itertools import islice
from pathlib import Path

import numpy as np

import brownzyme as bz
from validation.generators import solids
from validation.judge import Estimate
from validation.report import Report
from validation.studies import real_cells

_SAMPLES, _ALLOWED, _COUNT = 5, 0.03, 6000
GRAY_SCOTT = [("U -> V", "U * V^2"), ("-> U", "0.037"), ("U ->", "0.037 * U"), ("V ->", "0.097 * V")]
BRUSSELATOR = [("-> X", "0.5"), ("Y -> X", "2 * X^2 * Y"), ("X -> Y", "3 * X"), ("X ->", "X")]
EXAMPLES = {
    "brusselator-model": (1, 8, {"X": (40, 1, 0, 50), "Y": (60, 2, 0, 100)}, BRUSSELATOR),
    "single-compartment-diffusion": (1, 100, {"slow": (1, 1, 0, 40), "fast": (3, 1, 0, 40)}, []),
    "ABtoC": (
        1,
        400,
        {"A": (0.4, 1, 0, 50), "B": (0.4, 1, 50, 100), "C": (25, 0, 0, 1)},
        [("A + B -> C", "0.1 * A * B")],
    ),
    "gray-scott-3d": (2, 120, {"U": (4, 1, 0, 50), "V": (2, 0.3, 0, 20)}, GRAY_SCOTT),
}
"""The side of a voxel in µm, the time, the species, and the reactions. A species has its diffusion coefficient, and its
starting concentration between two columns of the image."""


def in_sme(python: str, example: str, time: float, species: dict) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        request, answer = Path(folder, "request.json"), Path(folder, "answer.npz")
        request.write_text(json.dumps({"example": example, "times": [time, time / (_SAMPLES - 1)], "species": species}))
        subprocess.run([python, Path(__file__).parents[1] / "references/in_sme.py", request, answer], check=True)
        with np.load(answer) as stored:
            return dict(stored)


def _image(labels: np.ndarray, side: float) -> dict:
    flat = {"labels": labels[0], "thickness": side} if len(labels) == 1 else {}
    return {"shape": "image", "labels": labels, "voxel": side} | flat


def _columns(labels: np.ndarray, side: float, first: int, last: int) -> dict:
    size = 2 if len(labels) == 1 else 3
    return {
        "box": [[first * side, 0, 0][:size], [last * side, *np.multiply(labels.shape[1::-1], side).tolist()][:size]]
    }


def _difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return the largest difference of two courses, as a share of the highest count."""
    return float(np.abs(ours - theirs).max() / theirs.max())


def in_one_compartment(report: Report, python: str) -> None:
    for example, (side, time, species, reactions) in EXAMPLES.items():
        theirs = in_sme(python, example, time, species)
        labels = next(iter(theirs.values())).astype(int)
        middle = round(float(np.nonzero(labels)[2].mean()))
        regions = {f"start of {name}": _columns(labels, side, *own[2:]) for name, own in species.items() if own[1]}
        model = bz.Model(
            space=_image(labels, side),
            regions=regions | {"right": _columns(labels, side, middle, labels.shape[2])},
            species={
                name: {"diffusion": own[0]} | ({"concentration": own[1], "in": f"start of {name}"} if own[1] else {})
                for name, own in species.items()
            },
            reactions=[{"equation": equation, "rate": law} for equation, law in reactions],
            run={"time": time, "samples": _SAMPLES},
        )
        results = [bz.simulate(model, engine="pde")]
        if len(labels) > 1:
            # The faces of the voxels, on the grid of the voxels, show how much is due to the smoothing and the grid.
            stairs = solids.voxels(labels.T > 0, *(side * np.arange(count + 1.0) for count in labels.shape[::-1]))
            on_voxels = bz.Model(**model._source | {"space": solids.space(stairs)})
            results.append(bz.simulate(on_voxels, engine="pde", spacing=side))
        for name in species:
            right = theirs[f"species {name}"][..., middle:].sum(axis=(1, 2, 3)) * side**3
            found = [
                _difference(one.region_counts.sel(region="right", species=name).values[0], right) for one in results
            ]
            words = "; on its own voxels ".join(f"{one:.2%}" for one in found)
            report.note(f"{example}: {name} in the right half", words, "under 3%", found[-1] <= _ALLOWED)


def through_membranes(report: Report, python: str) -> None:
    """A membrane of `sme` has the area of its pixels' faces, so ours is also run with a permeability to match."""
    theirs = in_sme(python, "liver-cells", 200, {})
    labels = theirs["hepatocyte"] + 2 * theirs["sinusoid"] + 3 * theirs["nucleus"]
    kinds = {"sinusoid": (2, 1.0, "goo_sinusoid"), "nucleus": (3, 0.1, "goo_nuclear")}

    def model(factors: dict[str, float]) -> bz.Model:
        return bz.Model(
            space=_image(labels, 1),
            regions={name: {"label": one[0], "membrane": {"A": one[1] * factors[name]}} for name, one in kinds.items()},
            species={"A": {"diffusion": 1, "concentration": 1, "in": "nucleus"}},
            run={"time": 200, "samples": _SAMPLES},
        )

    plain = model(dict.fromkeys(kinds, 1.0))
    faces = {name: sum(np.diff(labels == one[0], axis=axis).sum() for axis in (1, 2)) for name, one in kinds.items()}
    factors = {name: float(faces[name] / plain._system.space.surface(name).area) for name in kinds}
    results = [bz.simulate(one, engine="pde").region_counts for one in (plain, model(factors))]
    for name, (_, _, species) in kinds.items():
        right = theirs[f"species {species}"].sum(axis=(1, 2, 3))
        raw, matched = (_difference(one.sel(region=name).values[0, :, 0], right) for one in results)
        words = f"{raw:.2%}; and {matched:.2%} with the permeability times {factors[name]:.2f}"
        report.note(f"liver-cells: in the {name}", words, "under 3% with that factor", matched <= _ALLOWED)


def cell_model(geometry: dict, count: int) -> bz.Model:
    """Return a messenger that starts at one end of a cell, binds a buffer, and sticks to the membrane.

    The solution of the equation is proportional to the count.
    """
    cell = next(iter(geometry.get("regions", {})), None)
    space = bz.Model(**geometry, species={"A": {"diffusion": 1}})._system.space
    shape = space.regions[cell].shape if cell else space.shape
    size = 3 - space.is_slice
    points = shape.spread(2000)[0][:, :size]
    axis = int(np.ptp(points, axis=0).argmax())
    low, high = shape.low[:size] - 1, shape.high[:size] + 1
    high[axis] = np.quantile(points[:, axis], 0.4)
    time = 0.1 * shape.width**2
    return bz.Model(
        space=geometry["space"],
        regions=geometry.get("regions", {}) | {"end": {"box": [low.tolist(), high.tolist()]}},
        species={
            "A": {"diffusion": 1, "count": count, "in": "end"} | ({"outside": cell} if cell else {}),
            "B": {"diffusion": 0.2, "count": count},
            "AB": {"diffusion": 0.2},
            "M": {"diffusion": 0.5, "on": cell or "wall"},
        },
        reactions=[
            {"equation": "A + B <-> AB", "k": [space.volume / count / time, 1 / time]},
            {"equation": "A -> M", "k": 2 / shape.width, "from": "outside" if cell else "inside"},
        ],
        run={"time": time, "samples": 3},
    )


def against_particles(report: Report, name: str, geometry: dict, replicates: int) -> None:
    """In a large cell, so few molecules need a rate constant near the diffusion limit, and the particles warn of that.

    Their difference must then lie within the warning. A run with 16 times the molecules tests that cause.
    """
    equation = bz.simulate(cell_model(geometry, _COUNT), engine="pde")
    stated = next(one.size for one in equation.findings if one.cause == "grid")
    for factor, runs in ((1, replicates), (16, 1)):
        case = f"{name}, {factor * _COUNT} molecules"
        try:
            particles = bz.simulate(cell_model(geometry, factor * _COUNT), seed=1, replicates=runs)
        except bz.ModelError as error:
            report.note(case, f"refused: {str(error).splitlines()[0]}", "")
            continue
        warned = max((one.size for one in particles.findings if not one.is_note), default=0.0)
        for species in ("A", "AB", "M"):
            solved, counts = (
                one.region_counts.sel(region="end", species=species).values[:, -1] for one in (equation, particles)
            )
            # A few replicates say little of their own spread, which is at most Poisson's.
            right = factor * solved[0]
            found = Estimate(float(counts.mean()), float(np.sqrt(right / runs)))
            words = f"{case}: {species}, with a grid error of {stated:.1%} and a warning of {warned:.1%}"
            report.check(words, found, right, (0.02 + stated + warned) * right)
        if warned <= _ALLOWED:
            break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--sme", metavar="PYTHON", help="an interpreter that can import sme")
    parser.add_argument("--replicates", type=int, default=4)
    given, report = parser.parse_args(), Report()
    warnings.simplefilter("ignore")
    if given.sme:
        report.section("The largest difference from sme, as a share of the highest count")
        in_one_compartment(report, given.sme)
        through_membranes(report, given.sme)
    if given.folder:
        report.section("The particles' last counts at the end of the cell where the messenger started")
        spines = islice(real_cells.spines(given.folder), 0, None, 64)
        images = (one for one in real_cells.vcell_images(given.folder) if one[1]["space"]["labels"].size < 300_000)
        for name, geometry in (*spines, *islice(images, 0, None, 5)):
            against_particles(report, name, geometry, given.replicates)
    report.finish()


if __name__ == "__main__":
    main()
