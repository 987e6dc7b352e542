"""A small model in a cube, and the measurement of a rate against its law."""

import math
import warnings
from typing import Any

import numpy as np

import brownzyme as bz
from brownzyme._model.expressions.tree import evaluate
from brownzyme._model.laws import counting_law
from brownzyme._runs.plan import Plan
from validation.judge import Estimate

warnings.simplefilter("ignore", bz.AccuracyWarning)
FOLLOWED = {"engine": "stepped"}
"""The options for a check of radii or neighbours, which a model that counts as well mixed would pass without them."""


def following_molecules(model: bz.Model, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options, with an engine added if the default would treat the model as well mixed."""
    settled = options.keys() & {"engine", "step"} or options.get("boundary") == "published"
    return options if settled or not Plan(model._system, "auto", "matched").well_mixed else FOLLOWED | options


def cube(
    side: float, species: dict, reactions: list, time: float, walls: Any = "periodic", **sections: Any
) -> bz.Model:
    """Return a model in a cube. A species is a count, with D = 1, or a table. A reaction is a pair, or a table."""
    return bz.Model(
        space={"size": side, "walls": walls},
        species={n: {"diffusion": 1} | (s if isinstance(s, dict) else {"count": s}) for n, s in species.items()},
        reactions=[
            r if isinstance(r, dict) else {"equation": r[0], "rate" if isinstance(r[1], str) else "k": r[1]}
            for r in reactions
        ],
        run={"time": time},
        **sections,
    )


def rate_over_law(model: bz.Model, tally: str = "P", reaction: int = 0, skip: float = 0.0, **options: Any) -> Estimate:
    """Return a reaction's events, counted by its product `tally`, over its law integrated along the simulated counts.

    The first share `skip` of the run is left out, while the pairs' surroundings settle.
    """
    counts = bz.simulate(model, **{"seed": 1} | following_molecules(model, options)).counts
    counts = counts.isel(time=slice(round(skip * (counts.time.size - 1)), None))
    system = model._system
    volume = system.extent(0, system.reactions[reaction].place.on)
    law = counting_law(system.reactions[reaction], volume)
    rates = evaluate(law, {name: counts.sel(species=name).values / system.room(name) for name in model.species})
    made = counts.sel(species=tally).values
    expected = np.trapezoid(np.broadcast_to(rates, made.shape) * volume, counts.time.values).sum()
    events = (made[:, -1] - made[:, 0]).sum()
    return Estimate(float(events / expected), math.sqrt(max(events, 1)) / float(expected))
