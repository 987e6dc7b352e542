"""Changes to a model that cannot change its mean counts. A new one is a function and a row of CHANGES.

Each function returns None for a model that it does not apply to. The models are those of `draws.py` and
`composed.py`, whose numbers have no units.
"""

import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

import brownzyme as bz
from brownzyme._model.sections.equation import parse_equation
from brownzyme._runs.plan import Plan
from validation.generators import solids
from validation.generators.draws import Draw
from validation.generators.families import Dice
from validation.generators.geometries import GEOMETRIES, restated
from validation.generators.layouts import Table
from validation.studies.composed import Composed

PIECES, COMPARED = 10, (1, 4, 10)
"""A run is cut into so many equal pieces, and is compared at the ends of these."""
_PLACES = ("in", "outside", "at")
_BUSY = 0.002  # the most of its time that a catalyst spends in the fast step of its cycle


@dataclass(frozen=True)
class Variant:
    sections: Table
    way: Literal["whole", "in pieces", "driven"] = "whole"
    """How it is run: in one call, as runs that are joined by `start`, or through `Simulation`."""
    delay: float = 0.0
    """The seconds by which everything happens later."""
    states: dict[str, str] = field(default_factory=dict)
    """For a species of the original model, the new species that is counted with it."""
    cost: float = 1.0
    """About how many times longer than the original a replicate takes."""


def compared_times(sections: Table) -> list[float]:
    return [sections["run"]["time"] * piece / PIECES for piece in COMPARED]


def _copy(drawn: Draw) -> Table:
    """Return the sections, with an empty table or list for each that is missing."""
    given = {key: value for key, value in deepcopy(drawn.sections).items() if value is not None}
    return {"regions": {}, "actions": [], "variables": {}} | given


def _place(entry: Table) -> Table:
    return {key: entry[key] for key in _PLACES if key in entry}


def _replaced(text: str, names: dict[str, str]) -> str:
    return re.sub(r"\b[A-Za-z_]\w*", lambda found: names.get(found[0], found[0]), text)


def _sides(reaction: Table, sections: Table) -> tuple[dict[str, int], dict[str, int]]:
    equation = parse_equation(reaction["equation"], sections["species"])
    return dict(equation.left), dict(equation.right)


def _equation(left: dict[str, int], right: dict[str, int]) -> str:
    return " -> ".join(" + ".join(f"{n} {name}" for name, n in side.items()) for side in (left, right)).strip()


def _rewrite_laws(reaction: Table, rewrite: Callable[[Any], Any]) -> None:
    key = "k" if "k" in reaction else "rate"
    law = reaction[key]
    reaction[key] = [rewrite(one) for one in law] if isinstance(law, list) else rewrite(law)


def _gate_sources(sections: Table, condition: str) -> bool:
    """Let molecules be made from nothing only while the condition holds. Return whether that can be done."""
    if sections["variables"] or any("when" in action for action in sections["actions"]):
        return False
    for reaction in sections["reactions"]:
        left, right = _sides(reaction, sections)
        if "<->" in reaction["equation"] and not (left and right):
            return False
        if not left:
            _rewrite_laws(reaction, lambda law: f"({law}) * if({condition}, 1, 0)")
    return True


def delayed(dice: Dice, drawn: Draw) -> Variant | None:
    """Leave the space empty for 10 to 100 times the run. Then actions add the molecules, and the sources start."""
    sections = _copy(drawn)
    delay = dice.between(10, 100) * sections["run"]["time"]
    if not _gate_sources(sections, "time > 0"):
        return None
    for reaction in sections["reactions"]:
        _rewrite_laws(
            reaction, lambda law: _replaced(law, {"time": f"(time - {delay!r})"}) if isinstance(law, str) else law
        )
    for action in sections["actions"]:
        action["time"] += delay
    for name, entry in sections["species"].items():
        if number := entry.pop("count", 0):
            sections["actions"].append({"time": delay, "add": {name: number}} | _place(entry))
    sections["run"] = {"times": [0, *(delay + time for time in compared_times(sections))]}
    return Variant(sections, delay=delay, cost=3)


def longer(dice: Dice, drawn: Draw) -> Variant | None:
    """Make the run 100 times longer. To keep it affordable, the space is emptied after the last compared sample."""
    sections = _copy(drawn)
    time = sections["run"]["time"]
    if not _gate_sources(sections, f"time < {1.1 * time!r}"):
        return None
    for action in sections["actions"]:
        action |= {"until": 1.1 * time} if "every" in action else {}
    sections["actions"].append({"time": 1.2 * time, "remove": list(sections["species"])})
    sections["run"] = {"times": [0, *compared_times(sections), 100 * time]}
    return Variant(sections, cost=3)


def other_samples(dice: Dice, drawn: Draw) -> Variant:
    sections = _copy(drawn)
    time = sections["run"]["time"]
    irregular = {"times": sorted({0, *compared_times(sections), *(time * dice.random() for _ in range(5))})}
    even = [{"time": time, "samples": n} for n in (11, 101, 2001) if n != sections["run"]["samples"]]
    return Variant(sections | {"run": dice.choice([irregular, *even])})


def in_pieces(dice: Dice, drawn: Draw) -> Variant:
    return Variant(_copy(drawn), "in pieces", cost=2)


def driven(dice: Dice, drawn: Draw) -> Variant:
    return Variant(_copy(drawn), "driven")


def inert_species(dice: Dice, drawn: Draw) -> Variant:
    sections = _copy(drawn)
    like = dice.choice(list(sections["species"].values()))
    diffusion = dice.choice([0.0, max(one["diffusion"] for one in sections["species"].values())])
    sections["species"]["Inert"] = like | {"count": 50, "diffusion": diffusion}
    return Variant(sections)


def counted_region(dice: Dice, drawn: Draw) -> Variant:
    sections, space = _copy(drawn), drawn.model._system.space
    centre, half = (np.array(one)[: space.dimension] for one in (space.shape.centre, space.shape.half))
    half = half + space.shape.radius
    corner = centre + half * [dice.uniform(0.1, 0.6) for _ in centre]
    sections["regions"]["extra"] = {"box": [(centre - 0.3 * half).tolist(), corner.tolist()]}
    return Variant(sections)


def _add_state(sections: Table, name: str, state: str) -> None:
    """Add a species that moves as another does, and starts with no molecules."""
    sections["species"][state] = sections["species"][name] | {"count": 0}
    for membrane in (region.get("membrane", {}) for region in sections["regions"].values()):
        membrane |= {state: membrane[name]} if name in membrane else {}


def _highest_turnover(drawn: Draw, reaction: Table, partners: dict[str, int]) -> float:
    """Return the highest rate (1/s) at which one catalyst reacts with these partners, or 0 if that is not known."""
    if not partners:
        return reaction["k"]
    if isinstance(drawn, Composed):
        return drawn.peak_rate
    if drawn.coordinates is not None:
        return 0.0
    counts = bz.simulate(drawn.model, engine="ode", samples=101).counts
    levels = [(float(counts.sel(species=name).max()) / drawn.model.volume) ** n for name, n in partners.items()]
    return float(reaction["k"] * np.prod(levels))


def two_step_cycle(dice: Dice, drawn: Draw) -> Variant | None:
    """Let a catalyst C leave its reaction as C_busy, and turn back almost at once. Pairs are chosen first."""
    sections = _copy(drawn)
    plain = [one for one in sections["reactions"] if isinstance(one.get("k"), float) and "to" not in one]
    for reaction in sorted(plain, key=lambda one: -len(_sides(one, sections)[0])):
        left, right = _sides(reaction, sections)
        name = next((name for name in reversed(left) if left[name] == right.get(name) == 1), None)
        partners = {other: n for other, n in left.items() if other != name}
        if name and (turnover := _highest_turnover(drawn, reaction, partners)):
            busy = f"{name}_busy"
            _add_state(sections, name, busy)
            reaction["equation"] = _equation(left, {busy if one == name else one: n for one, n in right.items()})
            sections["reactions"].append({"equation": f"{busy} -> {name}", "k": turnover / _BUSY})
            return Variant(sections, states={name: busy}, cost=2)
    return None


def two_states(dice: Dice, drawn: Draw) -> Variant | None:
    """Let a reactant switch between two states that have the same chemistry."""
    sections = _copy(drawn)
    if sections["variables"] or any(action.keys() & {"when", "remove"} for action in sections["actions"]):
        return None
    name = dice.choice([name for one in sections["reactions"] for name in _sides(one, sections)[0]])
    state, added = f"{name}_other", []
    for reaction in sections["reactions"]:
        left, right = _sides(reaction, sections)
        backward = "<->" in reaction["equation"] and name in right
        if backward or left.get(name, 0) > 1 or (name in left and "rate" in reaction):
            return None
        if "rate" in reaction:
            reaction["rate"] = _replaced(reaction["rate"], {name: f"({name} + {state})"})
        elif name in left:
            forward = reaction["k"][0] if isinstance(reaction["k"], list) else reaction["k"]
            equation = _replaced(_equation(left, right), {name: state})
            added.append(
                {key: value for key, value in reaction.items() if key != "name"} | {"equation": equation, "k": forward}
            )
    _add_state(sections, name, state)
    switching = dice.between(3, 30) / sections["run"]["time"]
    sections["reactions"] += [*added, {"equation": f"{name} <-> {state}", "k": [switching, switching]}]
    return Variant(sections, states={name: state})


def as_meshes(dice: Dice, drawn: Draw) -> Variant | None:
    sections = _copy(drawn)
    has_surface = any("on" in reaction for reaction in sections["reactions"]) and "size" in sections["space"]
    if has_surface or sections["space"].get("shape") == "mesh":
        return None
    meshed = solids.imitation(sections)
    return meshed and Variant(meshed, cost=3)


def _entries(sections: Table) -> list[Table]:
    """Return the tables that can have a place."""
    return [*sections["species"].values(), *sections["reactions"], *sections["actions"]]


def _move_points(sections: Table, move: Callable[[np.ndarray], np.ndarray]) -> None:
    """Apply a linear map to every position in a model, and to the size of its box."""
    shapes = [shape for region in sections["regions"].values() for key, shape in region.items() if key != "membrane"]
    tables = [sections["space"], *sections["regions"].values(), *(one for one in shapes if isinstance(one, dict))]
    for table in (*tables, *_entries(sections)):
        for key in table.keys() & {"at", "size", "box", "centre", "vertices"}:
            table[key] = move(np.array(table[key], float)).tolist()


def rotated(dice: Dice, drawn: Draw) -> Variant | None:
    """Turn a mesh about a skew axis. In any other space, permute the axes."""
    sections = _copy(drawn)
    space, regions = sections["space"], sections["regions"]
    if space.get("shape") == "mesh":
        for name, region in regions.items():
            low, high = np.array(region["box"])
            regions[name] = {"mesh": solids.moved(solids.box(high - low), by=(low + high) / 2)}
        _move_points(sections, solids.TILT.apply)
        return Variant(sections)
    if not isinstance(space.get("size"), list):
        return None
    axes = "xyz"[: len(space["size"])]
    following = dict(zip(axes, axes[1:] + axes[0], strict=True))
    _move_points(sections, lambda points: np.roll(points, 1, axis=-1))
    if isinstance(space.get("walls"), dict):
        space["walls"] = {following[axis]: walls for axis, walls in space["walls"].items()}
    for entry in _entries(sections):
        if re.fullmatch("[xyz][-+]", entry.get("on", "")):
            entry["on"] = following[entry["on"][0]] + entry["on"][1]
    return Variant(sections)


def nudged(dice: Dice, drawn: Draw) -> Variant | None:
    """Move every point by about 1e-6 µm, within the plane z = constant."""
    sections, shift = _copy(drawn), [1e-6, 0.7e-6, 0.0]
    placed = [entry for entry in _entries(sections) if "at" in entry]
    for entry in placed:
        entry["at"] = [x + dx for x, dx in zip(entry["at"], shift, strict=False)]
    return Variant(sections) if placed else None


def rescaled(dice: Dice, drawn: Draw) -> Variant:
    """Multiply every length by s, as a change of its unit would, and keep the counts.

    D gains the factor s², a permeability s, and a concentration or a rate in d dimensions s^-d.
    """
    sections = _copy(drawn)
    scale = dice.choice([0.1, 10.0])
    dimension = drawn.model._system.space.dimension
    _move_points(sections, lambda points: scale * points)
    regions = list(sections["regions"].values())
    for table in (sections["space"], *(shape for one in regions for shape in one.values() if isinstance(shape, dict))):
        table |= {key: scale * table[key] for key in table.keys() & {"radius", "length"}}
    for membrane in (region.get("membrane", {}) for region in regions):
        for name, speed in membrane.items():
            membrane[name] = {way: scale * v for way, v in speed.items()} if isinstance(speed, dict) else scale * speed
    dimensions = {name: dimension - ("on" in entry) for name, entry in sections["species"].items()}
    as_before = {name: f"({name} * {scale**d!r})" for name, d in dimensions.items()}
    for entry in sections["species"].values():
        entry["diffusion"] *= scale**2
    for reaction in sections["reactions"]:
        named = [
            name
            for name in re.findall(r"[A-Za-z_]\w*", reaction["equation"] + " " + reaction.get("rate", ""))
            if name in dimensions
        ]
        own = 0 if "at" in reaction else min(dimension - ("on" in reaction), *(dimensions[name] for name in named))
        if "rate" in reaction:
            reaction["rate"] = f"({_replaced(reaction['rate'], as_before)}) / {scale**own!r}"
            continue
        factors = (
            scale ** (sum(n * dimensions[name] for name, n in side.items()) - own)
            for side in _sides(reaction, sections)
        )
        _rewrite_laws(reaction, lambda k, factors=factors: _times(k, next(factors)))
    for table, key in (
        *((one, "when") for one in sections["actions"]),
        *((one, "rate") for one in sections["variables"].values()),
    ):
        table |= {key: _replaced(table[key], as_before)} if key in table else {}
    return Variant(sections)


def _times(constant: float | str, factor: float) -> float | str:
    return f"({constant}) * {factor!r}" if isinstance(constant, str) else constant * factor


def with_other_geometry(dice: Dice, drawn: Draw, way: str) -> Variant | None:
    sections = restated(way, _copy(drawn))
    return sections and Variant(sections, cost=3)


OF_GEOMETRY = {way: partial(with_other_geometry, way=way) for way in GEOMETRIES}


def fast_pair(dice: Dice, drawn: Draw) -> Variant | None:
    """Add an enzyme and its substrate, which need so short a step that the model's own pairs take long ones."""
    sections, system = _copy(drawn), drawn.model._system
    has_pair = any(len(one.left) == 2 for one in system.reactions)
    if system.has_stops or system.has_two_dimensions or drawn.engine == "hybrid" or not has_pair:
        return None
    if not (plan := _planned(sections, "stepped")):
        return None
    count, space, turnover = 20, system.space, 0.01 * dice.choice([8, 32]) / plan.step
    constant = turnover * space.volume / count
    both = {"diffusion": constant / (8 * np.pi * 0.01 * space.shape.width), "count": count}
    sections["species"] |= {"fast_enzyme": both, "fast_substrate": both}
    sections["reactions"] += [
        {"equation": "fast_enzyme + fast_substrate -> fast_enzyme", "k": constant},
        {"equation": "-> fast_substrate", "k": turnover * count / space.volume},
    ]
    plan = _planned(sections, drawn.engine)
    return Variant(sections, cost=4.0) if plan and plan.fits.mechanism.design.schedule.long_steps.steps > 1 else None


def _planned(sections: Table, engine: str) -> Plan | None:
    try:
        return Plan(bz.Model(**sections)._system, engine, "matched")
    except bz.ModelError:
        return None


OF_LONG_STEPS = {"with an unrelated fast pair": fast_pair}
CHANGES: dict[str, Callable[[Dice, Draw], Variant | None]] = {
    "delayed": delayed,
    "100 times longer": longer,
    "other samples": other_samples,
    "in pieces": in_pieces,
    "through Simulation": driven,
    "with an inert species": inert_species,
    "with a counted region": counted_region,
    "catalyst as a cycle": two_step_cycle,
    "species in two states": two_states,
    "as meshes": as_meshes,
    "rotated": rotated,
    "point moved by 1e-6 um": nudged,
    "other volume and units": rescaled,
}
