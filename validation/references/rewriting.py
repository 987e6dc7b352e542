"""A changed value gives the model that the file gives with that value written in it. libsbml does the writing."""

import math
import random
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

import libsbml
import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import CLOCK, evaluate, substitute

SAME, BOTH_REFUSE, COPY_SAME, COPY_REFUSES = OUTCOMES = (
    "the same model as the file's",
    "refused, as the file then is",
    "a converted copy has the file's rates",
    "a converted copy refuses by name",
)
_EACH = 2  # names of each sort, in one change


def choose(path: Path, model: bz.Model, dice: random.Random, shaping: bool) -> dict[str, float]:
    """Return new values for parameters, and if `shaping` for zeros, sizes, species and all that has shaped the
    model."""
    document = libsbml.readSBMLFromFile(str(path))
    sbml = document.getModel()

    def free(items: list) -> list:
        return [item for item in items if not sbml.getRule(item.getId())]

    parameters = [item for item in free(sbml.getListOfParameters()) if item.getId() in model.parameters]
    known = {item.getId(): item.getValue() for item in parameters}
    zeros = [n for n in known if not known[n]]
    frozen = [n for n in known if n in model._source.get("frozen", ())]
    sorts = [list(known), zeros]
    if shaping:
        species = {
            s.getId(): s.getInitialConcentration() or s.getInitialAmount() for s in free(sbml.getListOfSpecies())
        }
        sizes = {c.getId(): c.getSize() for c in free(sbml.getListOfCompartments()) if c.getSpatialDimensions()}
        known |= species | sizes
        sorts = [frozen, list(species), list(sizes)]
    names = [name for sort in sorts for name in dice.sample(sort, min(len(sort), _EACH))]
    return {name: (known[name] if 0 < abs(known[name]) < math.inf else 0.01) * dice.uniform(0.5, 2) for name in names}


def rewrite(path: Path, values: dict[str, float], target: Path) -> Path:
    document = libsbml.readSBMLFromFile(str(path))
    sbml = document.getModel()
    for name, value in values.items():
        sbml.removeInitialAssignment(name)
        if species := sbml.getSpecies(name):
            point = sbml.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
            is_amount = species.getHasOnlySubstanceUnits() or point
            (species.setInitialAmount if is_amount else species.setInitialConcentration)(value)
        elif compartment := sbml.getCompartment(name):
            compartment.setSize(value)
        else:
            sbml.getParameter(name).setValue(value)
    libsbml.writeSBMLToFile(document, str(target))
    return target


def _attempt(make: Callable[[], bz.Model]) -> bz.Model | str:
    try:
        return make()
    except bz.ModelError as error:
        return str(error)


def _rates_agree(copy: bz.Model, right: bz.Model) -> bool:
    """Return whether the rates agree at the start and near it. The copy may lack a pool, but must not have one more."""
    ours, theirs = copy._system, right._system
    if not {*copy.species} <= {*right.species}:
        return False
    start = {one.name: one.amount / right.volume for one in theirs.species}
    if not np.allclose([one.amount / copy.volume for one in ours.species], [start[n] for n in copy.species], 1e-9, 0):
        return False
    if copy.species != right.species:
        states = start
    else:
        typical, dice = max(start.values()) or 1.0, np.random.default_rng(0)
        states = {name: (level or typical) * dice.uniform(0.5, 1.5, 8) for name, level in start.items()}
    levels = [{v.name: v.start for v in one.timeline.variables} for one in (ours, theirs)]
    if levels[0].keys() != levels[1].keys() or not np.allclose(*([*one.values()] for one in levels), 1e-9, 0):
        return False
    known = states | levels[1] | {CLOCK: 1.7 * theirs.units.scale.time}
    for pair in zip(ours.timeline.formulas, theirs.timeline.formulas, strict=True):
        if not np.allclose(*(evaluate(formula, known) for formula in pair), 1e-6, 0, equal_nan=True):
            return False
    for name in copy.species:
        first, second = (
            [
                r.change[name] * evaluate(substitute(r.law, s.timeline.time_factors), known)
                for r in s.reactions
                if name in r.change
            ]
            for s in (ours, theirs)
        )
        if np.any(np.abs(sum(first) - sum(second)) > 1e-9 * sum(map(np.abs, second))):
            return False
    return True


def follows(path: Path, model: bz.Model, seed: int) -> Iterator[str]:
    """Yield the outcome for the model as loaded, and for a converted copy. Any text not in OUTCOMES is a fault."""
    values = {
        name: float(f"{value:.6g}") for name, value in choose(path, model, random.Random(seed), seed % 2 == 1).items()
    }
    if not values:
        return
    with tempfile.TemporaryDirectory() as folder:
        written = rewrite(path, values, Path(folder) / "written.xml")
        right = _attempt(lambda: bz.load(written, volume=model.volume, diffusion=5))
    loaded = bz.load(path, volume=model.volume, diffusion=5)
    ours = _attempt(lambda: loaded.with_parameters(**values))
    if isinstance(right, str) or isinstance(ours, str):
        yield BOTH_REFUSE if type(right) is type(ours) else f"{values}: only one is refused: {right} {ours}"[:600]
    else:
        same = ours._source | {"notes": None} == right._source | {"notes": None}
        yield SAME if same or (ours.species == right.species and _rates_agree(ours, right)) else f"{values}: differs"
    copy = _attempt(lambda: bz.Model(**tomllib.loads(loaded.to_toml())).with_parameters(**values))
    if isinstance(copy, str):
        yield COPY_REFUSES
    else:
        yield COPY_SAME if not isinstance(right, str) and _rates_agree(copy, right) else f"{values}: the copy differs"
