"""Changes in time for a drawn model. A new one is a function and a row of TIMINGS."""

import re
from collections.abc import Callable
from typing import Any

from validation.generators.families import Dice
from validation.generators.layouts import Table

Timing = Callable[[Dice, Table, float], Table]
"""Takes a model's sections and its volume, and gives the sections that change."""


def _scaled(sections: Table, factor: str) -> list[Table]:
    """Return the reactions, with the first one's forward rate multiplied."""
    first, *rest = sections["reactions"]
    if "rate" in first:
        return [first | {"rate": f"({first['rate']}) * ({factor})"}, *rest]
    k = first["k"]
    return [first | {"k": [f"{k[0]} * ({factor})", k[1]] if isinstance(k, list) else f"{k} * ({factor})"}, *rest]


def _lead(sections: Table) -> tuple[str, Table]:
    return next(
        ((n, one) for n, one in sections["species"].items() if "count" in one), next(iter(sections["species"].items()))
    )


def _moment(dice: Dice, sections: Table) -> float:
    return dice.between(0.03 * sections["run"]["time"], 0.8 * sections["run"]["time"])


def forcing(dice: Dice, sections: Table, _: float) -> Table:
    return {"reactions": _scaled(sections, f"1 + sin({dice.between(3, 100) / sections['run']['time']:.3g} * time)")}


def pulse(dice: Dice, sections: Table, _: float) -> Table:
    start = _moment(dice, sections)
    length = dice.between(0.003, 0.3) * sections["run"]["time"]
    height = dice.between(1, 30)
    return {"reactions": _scaled(sections, f"if(time > {start} and time < {start + length:.6g}, {height}, 0.1)")}


def jump(dice: Dice, sections: Table, _: float) -> Table:
    before, after = dice.sample([0, dice.between(0.1, 1), dice.between(1, 5)], 2)
    actions = [{"time": _moment(dice, sections), "set": {"gain": after}}]
    return {"parameters": {"gain": before}, "reactions": _scaled(sections, "gain"), "actions": actions}


def inhibitor(dice: Dice, sections: Table, volume: float) -> Table:
    """Let the law see only a part of one species from some time on, as it would beside a competitive inhibitor."""
    (first, *rest), (lead, _) = sections["reactions"], _lead(sections)
    if "rate" not in first:
        return jump(dice, sections, volume)
    reactions = [first | {"rate": re.sub(rf"\b{lead}\b", f"(seen * {lead})", first["rate"])}, *rest]
    actions = [{"time": _moment(dice, sections), "set": {"seen": dice.between(0.1, 0.7)}}]
    return {"parameters": {"seen": 1}, "reactions": reactions, "actions": actions}


def doses(dice: Dice, sections: Table, _: float) -> Table:
    (lead, entry), time = _lead(sections), _moment(dice, sections)
    place = {key: entry[key] for key in ("in", "outside", "at") if key in entry}
    every: dict[str, Any] = dice.choice([{}, {"every": dice.between(0.1, 0.5) * sections["run"]["time"]}])
    return {"actions": [{"time": time, "add": {lead: max(entry.get("count", 30) // 3, 1)}} | place | every]}


def bleaching(dice: Dice, sections: Table, _: float) -> Table:
    place = {"in": dice.choice(list(sections["regions"]))} if sections["regions"] else {}
    action = {"time": _moment(dice, sections), "remove": [_lead(sections)[0]], "share": dice.between(0.3, 0.95)}
    return {"actions": [action | place]}


def washing(dice: Dice, sections: Table, volume: float) -> Table:
    return bleaching(dice, sections | {"regions": None}, volume)


def feedback(dice: Dice, sections: Table, volume: float) -> Table:
    lead, entry = _lead(sections)
    speed = dice.between(1, 30) / sections["run"]["time"]
    variables = {"V": {"start": 0, "rate": f"{speed:.3g} * ({lead} / {entry.get('count', 30) / volume:.3g} - V)"}}
    return {"variables": variables, "reactions": _scaled(sections, "2 / (1 + 3 * V)")}


def refilling(dice: Dice, sections: Table, volume: float) -> Table:
    lead, entry = _lead(sections)
    count = entry.get("count", 30)
    when = f"{lead} < {dice.between(0.5, 0.95) * count / volume:.4g}"
    return {"actions": [{"when": when, "add": {lead: max(count // 2, 1)}}]}


_ANYWHERE = (forcing, pulse, jump, inhibitor, doses)
TIMINGS: dict[str, Timing] = {one.__name__: one for one in (*_ANYWHERE, bleaching)}
MIXED_TIMINGS: dict[str, Timing] = {one.__name__: one for one in (*_ANYWHERE, washing, feedback, refilling)}
"""`ssa` has no answer for a bleached region, and the finite volumes have none for what follows the noise of a count."""
