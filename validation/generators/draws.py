"""Random models: a family of `families.py` in a layout of `layouts.py`, perhaps with one of `timings.py`.

Every other setting is at its default.

The family, the layout, the engine and the samples are drawn once. The numbers are drawn again until the model has
30 to 30,000 molecules, something happens in it, and it is affordable. All three are judged from the model's own
deterministic course, and never from what a particle engine makes of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, Literal

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.geometry.space import Place
from validation.generators import solids, surface_families
from validation.generators.families import FAMILIES, Dice, Network
from validation.generators.geometries import GEOMETRIES, restated
from validation.generators.layouts import MIXED, SPATIAL, Layout, Table
from validation.generators.timings import MIXED_TIMINGS, TIMINGS
from validation.generators.transcripts import transcript
from validation.references import shells
from validation.references.cells import Coordinates
from validation.references.continuum import Solution, solve

ENGINES = ("auto", "stepped", "hybrid")
SAMPLES = (2, 3, 11, 31, 101, 101, 1001)
FEWEST_MOLECULES, MOST_MOLECULES, FEWEST_EVENTS = 30, 30_000, 10
FEWEST_REPLICATES, MOST_REPLICATES, PRECISION = 8, 2000, 0.005
MOST_SECONDS = 3.0
"""A model's fewest replicates may be predicted to take this long. A cheaper model gets more, in a third of this."""
TIMED = 3
"""One draw in so many gets a change in time."""
FIRST_WITH_SURFACES = 300
"""From this index on, a model has a surface or is a sheet."""
FIRST_MESHED = 450
"""From this index on, a model of either sort is run with meshes in place of its shapes."""
FIRST_WRITTEN = 550
"""From this index on, a model is written as a Smoldyn file, and is judged by the counts that it writes."""
FIRST_RESTATED = 650
"""From this index on, a model is run in one of the forms of `geometries.py`."""
_MOST_FILES = 1000
_MESHES_COST = 5  # times what the true shapes do
_TRIES_WITH_SURFACES = 30
_TRIES = 2000
"""After which a family counts as not fitting a layout, and another is drawn."""


@dataclass(frozen=True)
class Draw:
    index: int
    family: str
    layout: str
    sections: Table
    """The keywords of `bz.Model`."""
    coordinates: Coordinates | Literal["shells"] | None
    """None for a mixed model, and "shells" for one with a surface."""
    engine: str
    seed: int
    replicates: int
    seconds: float
    """The foreseen cost of one replicate."""
    meshed: Table | None = None
    """The sections that are run in place of those. The answer is still that of the true shapes."""
    written: str | None = None
    """The Smoldyn file that is run in their place."""

    @property
    def model(self) -> bz.Model:
        return bz.Model(**self.sections)

    @property
    def text(self) -> str:
        """Return the file that is run."""
        return self.written or self.model.to_toml()

    @property
    def simulated(self) -> Table:
        return self.meshed or self.sections


def draw(seed: int, index: int, most_seconds: float = MOST_SECONDS) -> Draw:
    """Return a model that depends only on these numbers. Those at odd indices are spatial."""
    if index >= FIRST_RESTATED:
        way = list(GEOMETRIES)[index // 2 % len(GEOMETRIES)]
        return _imitated(seed, index, most_seconds, way, partial(restated, way))
    if index >= FIRST_WRITTEN:
        return _as_smoldyns(seed, index, most_seconds)
    if index >= FIRST_MESHED:
        return _imitated(seed, index, most_seconds, "as meshes", solids.imitation)
    if index >= FIRST_WITH_SURFACES:
        return _with_a_surface(seed, index, most_seconds)
    dice, spatial = Dice(f"{seed} {index}"), bool(index % 2)
    layouts = SPATIAL if spatial else MIXED
    name = dice.choice(list(layouts))
    engine = dice.choice(ENGINES)
    samples = dice.choice(SAMPLES)
    for attempt in count():
        if attempt % _TRIES == 0:
            family = dice.choice(list(FAMILIES))
        layout = layouts[name](dice)
        sections = _assemble(dice, FAMILIES[family](dice), layout, spatial)
        if sections and (plan := _plan(sections, layout, spatial, most_seconds)):
            break
    sections["run"]["samples"] = samples
    coordinates = layout.coordinates if spatial else None
    if index % TIMED == TIMED - 1:
        timer = Dice(f"{seed} {index} time")
        timings = TIMINGS if spatial else MIXED_TIMINGS
        timing = timer.choice(list(timings))
        sections |= timings[timing](timer, sections, bz.Model(**sections).volume)
        family += f" with {timing}"
    return Draw(index, family, name, sections, coordinates, engine, dice.randrange(2**31), *plan)


def _as_smoldyns(seed: int, index: int, most_seconds: float) -> Draw:
    """Return a model that can be written as a Smoldyn file. One in two has a surface, or is a sheet."""
    dice = Dice(f"{seed} {index}")
    while True:
        other = dice.randrange(FIRST_WITH_SURFACES, FIRST_MESHED) if index % 2 else dice.randrange(FIRST_WITH_SURFACES)
        drawn = draw(dice.randrange(10**6, 10**9), other - other % TIMED, most_seconds)
        if written := transcript(dice, drawn.sections):
            layout, replicates = f"{drawn.layout}, as Smoldyn's", min(drawn.replicates, _MOST_FILES)
            return replace(drawn, index=index, replicates=replicates, layout=layout, written=written)


def _imitated(seed: int, index: int, most_seconds: float, way: str, imitate: Callable[[Table], Table | None]) -> Draw:
    """Return a draw of another set that has such an imitation. One in two has a surface, if that can be imitated."""
    dice = Dice(f"{seed} {index}")
    for attempt in count():
        has_surface = index % 2 and attempt < _TRIES_WITH_SURFACES
        other = (
            dice.randrange(FIRST_WITH_SURFACES, FIRST_MESHED) if has_surface else dice.randrange(FIRST_WITH_SURFACES)
        )
        drawn = draw(dice.randrange(10**6, 10**9), other, most_seconds)
        if meshed := imitate(drawn.sections):
            break
    replicates = max(drawn.replicates // _MESHES_COST, FEWEST_REPLICATES)
    return replace(drawn, index=index, replicates=replicates, layout=f"{drawn.layout}, {way}", meshed=meshed)


def _with_a_surface(seed: int, index: int, most_seconds: float) -> Draw:
    dice = Dice(f"{seed} {index}")
    name = dice.choice(list(surface_families.STAGES))
    pattern = dice.choice(surface_families.PATTERNS)
    engine, samples = dice.choice(["auto", *ENGINES]), dice.choice(SAMPLES)
    for attempt in count():
        stage = surface_families.STAGES[name](dice)
        if attempt % (_TRIES // 10) == 0:
            family = dice.choice(list(surface_families.FAMILIES if stage.on else surface_families.FLAT_FAMILIES))
        sections = surface_families.assemble(dice, surface_families.FAMILIES[family], stage, pattern)
        if sections and (plan := _plan_with_a_surface(sections, stage.size, most_seconds)):
            break
    sections["run"]["samples"] = samples
    if index % TIMED == TIMED - 1:
        timing = dice.choice(list(TIMINGS))
        sections |= TIMINGS[timing](dice, sections, bz.Model(**sections).volume)
        family += f" with {timing}"
    return Draw(index, family, f"{name}, {pattern}", sections, "shells", engine, dice.randrange(2**31), *plan)


def _plan_with_a_surface(sections: Table, size: float, most_seconds: float) -> tuple[int, float] | None:
    time, species = sections["run"]["time"], sections["species"].values()
    molecules = sum(one["count"] for one in species)
    crossings = max(one["diffusion"] for one in species) * time / size**2
    if (
        not FEWEST_MOLECULES <= molecules <= MOST_MOLECULES
        or _seconds(molecules, 0, crossings, 0) > most_seconds / FEWEST_REPLICATES
    ):
        return None
    try:
        course = shells.solve(bz.Model(**sections), time * np.linspace(0.02, 1, 50) ** 2, 6, 1e-3, 3000)
    except ArithmeticError:
        return None
    counts = np.array([course.count(name) for name in sections["species"]])
    seconds = _seconds(
        counts.sum(axis=0).mean(), course.turnovers, crossings, course.events * reads_neighbours(sections)
    )
    if course.events < FEWEST_EVENTS or seconds > most_seconds / FEWEST_REPLICATES:
        return None
    return _replicates(counts, seconds, most_seconds), seconds


def _replicates(counts: np.ndarray, seconds: float, most_seconds: float) -> int:
    """Return enough replicates, given that a count which has changed by n varies by about sqrt(n)."""
    wanted = 1 / (PRECISION**2 * max(np.ptp(counts, axis=1).max(), 1))
    return int(np.clip(min(wanted, most_seconds / 3 / seconds), FEWEST_REPLICATES, MOST_REPLICATES))


def reads_neighbours(sections: Table) -> bool:
    """Return whether any law is more than mass action of up to two molecules."""
    orders = [sum(copies for _, copies in reaction.left) for reaction in bz.Model(**sections)._system.reactions]
    return max(orders) > 2 or any("rate" in reaction for reaction in sections["reactions"])


def _assemble(dice: Dice, network: Network, layout: Layout, spatial: bool) -> Table | None:
    """Return the model's sections, or None if its numbers are plainly out of range."""
    present = [name for name, level in network.concentrations.items() if level]
    lead, regions = present[0], dict(layout.regions)
    places = dict.fromkeys(present, layout.rest) | {lead: layout.lead}
    diffusions = {name: dice.diffusion(layout.travels and name == lead) for name in network.concentrations}
    if layout.anchor:
        places[present[:2][-1]], diffusions[present[:2][-1]] = layout.anchor, 0.0
    diffusions |= {name: diffusions[carrier] for name, carrier in network.carriers.items()}
    if "at" in layout.lead and any(f"2 {lead}" in r["equation"].split("->")[0] for r in network.reactions):
        return None  # The equation has no solution: molecules at one point would react with each other at once.
    if layout.membrane:
        crossing = [name for name in diffusions if diffusions[name] and (name == lead or dice.randrange(2))]
        speeds = {name: dice.between(0.1, 10) * diffusions[name] / layout.size for name in crossing}
        membrane = {name: {"in": dice.near(speed), "out": dice.near(speed)} for name, speed in speeds.items()}
        regions[layout.membrane] = regions[layout.membrane] | {"membrane": membrane}
    species = {name: {"diffusion": diffusion} for name, diffusion in diffusions.items()}
    space = bz.Model(space=layout.space, regions=regions, species=species)._system.space

    def volume(place: Table) -> float:
        return sum(space.volumes(Place(place.get("in"), place.get("outside"))))

    counts = {name: round(network.concentrations[name] * volume(place)) for name, place in places.items()}
    if min(counts.values()) < 1 or sum(counts.values()) > MOST_MOLECULES:
        return None
    scales = [network.time * space.volume / volume(layout.reaction or layout.anchor)]
    if spatial and diffusions[lead]:
        scales.append(layout.size**2 / (6 * diffusions[lead]))
    scale = dice.choice(scales)
    time = dice.between(scale / 5, scale * 5)
    reactions = [network.reactions[0] | layout.reaction, *network.reactions[1:]]
    if layout.source:
        reactions.append({"equation": f"-> {lead}", "k": dice.near(counts.pop(lead) / time)} | layout.source)
    for name, number in counts.items():
        species[name] |= {"count": number} | places[name]
    sections = {"space": layout.space, "regions": regions or None, "species": species, "reactions": reactions}
    return sections | {"run": {"time": time}}


def _plan(sections: Table, layout: Layout, spatial: bool, most_seconds: float) -> tuple[int, float] | None:
    """Return the replicates and the cost of each, or None if the model is to be drawn again."""
    model = bz.Model(**sections)
    time = sections["run"]["time"]
    species = sections["species"].values()
    crossings = max(one["diffusion"] for one in species) * time / layout.feature**2
    affordable = most_seconds / FEWEST_REPLICATES
    if _seconds(sum(one.get("count", 0) for one in species), 0, crossings, 0) > affordable:
        return None
    # The course of the mixed model is quick to find, and weeds out most draws before the spatial one is needed.
    for resolved in (False, True)[: 1 + spatial]:
        stand_in = model if resolved else _well_mixed(model, sections)
        try:
            course = _course(model, layout.coordinates) if resolved else _course(stand_in, "x", 1)
        except ArithmeticError:
            return None
        counts = np.array([course.count(name) for name in model.species])
        events, turnovers = _activity(stand_in, course)
        seconds = _seconds(counts.sum(axis=0).mean(), turnovers, crossings, events * reads_neighbours(sections))
        final = resolved == spatial
        if final and (counts.sum(axis=0).max() < FEWEST_MOLECULES or events < FEWEST_EVENTS):
            return None
        if not (counts.sum(axis=0).max() <= MOST_MOLECULES and seconds <= affordable):
            return None
    return _replicates(counts, seconds, most_seconds), seconds


def _well_mixed(model: bz.Model, sections: Table) -> bz.Model:
    """Return the same molecules in a plain cube. If any reaction is confined, they do not react."""

    def unplaced(entry: Table) -> Table:
        return {key: value for key, value in entry.items() if key not in ("in", "outside", "at")}

    species: dict[str, Any] = {name: unplaced(entry) for name, entry in sections["species"].items()}
    reactions = sections["reactions"] if all(r == unplaced(r) for r in sections["reactions"]) else []
    return bz.Model(space={"size": model.volume ** (1 / 3)}, species=species, reactions=reactions, run=sections["run"])


def _course(model: bz.Model, coordinates: Coordinates, cells: int | None = None) -> Solution:
    """Return a rough solution, looked at more often near the start."""
    times = model._system.settings.time * np.linspace(0.02, 1, 50) ** 2
    return solve(
        model, coordinates, times, cells or (24 if len(coordinates) == 1 else 8), tolerance=1e-3, patience=3000
    )


def _activity(model: bz.Model, course: Solution) -> tuple[float, float]:
    """Return the events in a run, and how often the busiest reactant turns over in it where its events happen."""
    fields = {name: field.clip(0) for name, field in course.fields.items()}
    mesh = course.mesh
    spans = np.diff(course.times, prepend=0)
    events, fastest = 0.0, np.zeros(spans.size)
    for reaction in model._system.reactions:
        if reaction.place.point is None:
            rates = np.broadcast_to(evaluate(reaction.law, fields), (spans.size, mesh.volumes.size))
            flows = rates * mesh.cover(reaction.place) * mesh.volumes
            events += spans @ flows.sum(axis=1)
            for name, _ in reaction.left:
                # Traces of a molecule, and of an event, do not count.
                each = rates / (fields[name] + 1e-3 / model.volume)
                fastest = np.maximum(fastest, (flows * each).sum(axis=1) / (flows.sum(axis=1) + 1 / spans.sum()))
    return float(events), float(spans @ fastest)


def _seconds(molecules: float, turnovers: float, crossings: float, estimates: float) -> float:
    """Return what a replicate should cost any engine that resolves each turnover and each crossing of a small
    feature."""
    steps = max(2000, 200 * turnovers, 20 * crossings)
    return steps * (0.5e-6 + 7.5e-9 * molecules) + 10e-6 * estimates if math.isfinite(turnovers) else math.inf
