"""Random first-order networks whose species and reactions each lie in their own slab of a box.

The means of a first-order network obey the reaction-diffusion equation exactly, however few the molecules are. They
vary only along x, so finite volumes give them accurately.
"""

from validation.generators.families import Dice
from validation.generators.layouts import Table
from validation.generators.timings import TIMINGS

_NETWORKS = (
    ("A -> B", "B -> A"),
    ("A -> B", "B -> C"),
    ("A -> B", "B -> C", "C -> A"),
    ("A -> A + B", "B ->"),
    ("A -> A + B", "B -> C", "C ->"),
    ("A -> 10 B", "B -> C"),
)
SLAB_TIMINGS = ("steady", "late pulse", "jump", "doses")


def first_order_network(dice: Dice, timing: str) -> tuple[Table, Table, float]:
    """Return the sections of a model, those to solve for its answer, and the turnovers of its fastest reaction.

    The two differ for a pulse in a law. The solver is given actions instead, since it can stop at their times.
    """
    length, fastest = dice.between(1, 8), dice.between(0.1, 100)
    width, rate = dice.between(length / 5, length), fastest / length**2
    regions = {}
    for name in ("first", "second"):
        depth = dice.between(length / 50, length / 3)
        start = dice.choice([0.0, round(dice.uniform(0, length - depth), 2)])
        regions[name] = {"box": [[start, 0, 0], [start + depth, width, width]]}

    def place() -> Table:
        return dice.choice([{}, {}, {"in": "first"}, {"in": "second"}, {"outside": "first"}])

    equations = dice.choice(_NETWORKS)
    species: Table = {
        name: {"diffusion": dice.choice([0.0, dice.between(fastest / 300, fastest / 10), fastest, fastest])}
        for name in "ABC"
        if any(name in equation for equation in equations)
    }
    species["A"] |= {"count": dice.randrange(2000, 6000) if equations[0] == "A -> B" else 300} | place()
    constants = [dice.between(rate, 100 * rate) for _ in equations]
    reactions = [{"equation": equation, "k": k} | place() for equation, k in zip(equations, constants, strict=True)]
    time = dice.between(1, 30) / constants[0]
    sections = {
        "space": {"size": [length, width, width], "walls": "reflecting"},
        "regions": regions,
        "species": species,
        "reactions": reactions,
        "run": {"time": time},
    }
    if timing == "late pulse":
        start = dice.between(0.15 * time, 0.8 * time)
        end = start + dice.between(0.003 * time, 0.1 * time)
        height = dice.between(3, 30) * constants[0]
        pulsed = [reactions[0] | {"k": f"if(time > {start!r} and time < {end!r}, {height!r}, 0)"}, *reactions[1:]]
        switched = {
            "parameters": {"gain": 0},
            "reactions": [reactions[0] | {"k": "gain"}, *reactions[1:]],
            "actions": [{"time": start, "set": {"gain": height}}, {"time": end, "set": {"gain": 0}}],
        }
        return sections | {"reactions": pulsed}, sections | switched, max(constants) * time
    if timing != "steady":
        sections |= TIMINGS[timing](dice, sections, length * width**2)
    return sections, sections, max(constants) * time
