"""Ordinary models that are hard for particles, at their defaults, against `ssa` or finite volumes.

Each stands for a kind of fault. About eight minutes on one core.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._model.geometry.shapes import Floats
from validation.references.answers import Simulated, Solved, master_equation, one_by_one, simulated
from validation.tools.harness import FOLLOWED
from validation.tools.measures import average, count, extent, growth, spread
from validation.tools.trials import Trial, edited, main

_RADIAL, _ALONG_X = partial(Solved, coordinates="r"), partial(Solved, coordinates="x")
_IN_THE_PLANE, _AXIAL = partial(Solved, coordinates="xy"), partial(Solved, coordinates="xr")


def _file(name: str, **changes: Any) -> bz.Model:
    return edited(bz.load(Path(__file__).parents[1] / "cases" / f"{name}.toml"), **changes)


def _granule(**parameters: float | str) -> Trial:
    """Return a granule that a saturated protease degrades.

    Once it spreads, its equation passes Km in a shell that holds about one molecule, which no law can read. While it is
    immobile, the law reads 16 neighbours, which blurs its rim.
    """
    return Trial(_file("granule", parameters=parameters), _RADIAL, [count("P")], 16, may_warn=True)


def _emptied(model: bz.Model) -> bz.Model:
    """Return a model whose text does not say where the molecules will be."""
    return edited(model, species={"A": {"count": None, "at": None}})


def _by_adding(model: bz.Model, engine: str, seed: int, workers: int | None) -> bz.Simulation:
    simulation = bz.Simulation(_emptied(model), engine=engine, seed=seed)
    pulse = model._source["species"]["A"]
    simulation.add("A", np.tile(pulse["at"], (pulse["count"], 1)))
    simulation.advance(model._source["run"]["time"])
    return simulation


def _by_starting(model: bz.Model, **options: Any) -> Simulated:
    placed = bz.simulate(edited(model, reactions=None), time=1e-9, samples=2, seed=0, workers=1)
    return simulated(_emptied(model), start=placed, **options)


def _followed(model: bz.Model, engine: str, **options: Any) -> Simulated:
    """Run a model with its radii and neighbours, where the defaults would treat it as well mixed."""
    return simulated(model, **FOLLOWED if engine == "auto" else {"engine": engine}, **options)


class _AroundTheChannel(Solved):
    """The calcium model has no axis, so this solves a capsule that is the cube with its mirror image in the wall.

    It has the same volume, cross-section and cortex. Only the corners differ, and they are far from the channel.
    """

    def __init__(self, model: bz.Model) -> None:
        space = model._system.space
        (width, _, height), depth = space.shape.high, space.regions["cortex"].shape.high[2]
        radius, (channel, *others) = width / math.sqrt(math.pi), model._source["reactions"]
        capsule = edited(
            model,
            space={"size": None, "shape": "capsule", "radius": radius, "length": 2 * (height + radius / 3)},
            regions={"near": None, "cortex": {"box": [[-depth, -radius, -radius], [depth, radius, radius]]}},
            reactions=[channel | {"at": [0, 0, 0], "k": f"2 * {channel['k']}"}, *others],
        )
        super().__init__(capsule, "xr", cells=16)

    def counts(self, species: str, region: str | None) -> Floats:
        return super().counts(species, region) / 2


_SPREAD = Trial(_file("enzyme", run={"time": 1}), master_equation, [spread("P")], 1000)
_FEW_SPREAD = replace(_SPREAD, model=_file("few-enzymes", run={"time": 0.5}))
_PROTEIN = ("A", "C1", "C2")
_CAPTURE = Trial(_file("capture", species={"A": {"count": 5000, "at": [20, 20, 20]}}), _RADIAL, [extent("B")], 16)
CASES = {
    "enzyme": Trial(_file("enzyme"), master_equation, [count("P", 0.1)], 16),
    "enzyme, followed": Trial(_file("enzyme"), master_equation, [count("P", 0.1)], 16, run=_followed),
    # A spread takes many replicates, so these are cut short.
    "enzyme, spread": _SPREAD,
    "enzyme, followed spread": replace(_SPREAD, run=_followed),
    "few-enzymes": Trial(_file("few-enzymes"), master_equation, [count("P", 0.1), count("P")], 32),
    "few-enzymes, spread": _FEW_SPREAD,
    "few-enzymes, followed spread": replace(_FEW_SPREAD, run=_followed),
    "cluster": Trial(_file("cluster"), _RADIAL, [average("S", 0.63)], 8),
    "dimer": Trial(_file("dimer"), _RADIAL, [count("B"), extent("B")], 12),
    # They are one site with the summed constant, whose radius of 0.7 nm depletes nothing.
    "one-point": Trial(_file("one-point"), master_equation, [count("P")], 12),
    "neck": Trial(_file("neck"), _IN_THE_PLANE, [count("A@right", 0.5)], 8),
    "neck, 11 samples": Trial(_file("neck", run={"samples": 11}), _IN_THE_PLANE, [count("A@right", 0.5)], 8),
    "rod, 11 samples": Trial(_file("rod", run={"samples": 11}), _AXIAL, [count("A@right")], 8),
    "rod, 3 samples": Trial(_file("rod", run={"samples": 3}), _AXIAL, [count("A@right")], 8),
    "fisher": Trial(_file("fisher"), _RADIAL, [extent("U")], 24),
    "two-modes": Trial(
        _file("two-modes"), _ALONG_X, [extent(*_PROTEIN, axes=1)], 8, run=partial(one_by_one, bz.simulate, _PROTEIN)
    ),
    "granule": _granule(),
    "granule, immobile": _granule(D=0),
    "granule, Km of 40 nM": _granule(Km="40 nM"),
    "capture, added": replace(_CAPTURE, run=partial(one_by_one, _by_adding, ["B"])),
    "capture, from a saved state": replace(_CAPTURE, run=_by_starting),
    "wall-enzyme": Trial(_file("wall-enzyme"), master_equation, [count("P")], 100),
    "receptor": Trial(_file("receptor"), _ALONG_X, [count("L")], 24),
    "cortex": Trial(_file("cortex"), _ALONG_X, [count("C")], 48),
    "morphogen": Trial(_file("morphogen"), _ALONG_X, [growth("G", 0.5)], 24, may_warn=True),
    "septum": Trial(_file("septum"), _IN_THE_PLANE, [count("G@right", share_of="G")], 16, may_warn=True),
    "calcium": Trial(_file("calcium"), _AroundTheChannel, [average("Ca", 0.5), count("CaBuf")], 8),
    "frap": Trial(_file("frap"), _RADIAL, [average("F + B@spot"), average("Bdark@spot"), count("B")], 8),
}

if __name__ == "__main__":
    main(CASES, __doc__)
