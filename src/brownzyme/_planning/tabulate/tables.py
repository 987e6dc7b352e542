"""All the tables of a mechanism, with those of the kinds, the start and the step's control."""

import math

import numpy as np
from numpy.typing import NDArray

from brownzyme._model import limits
from brownzyme._model.geometry.surface import Surface
from brownzyme._model.system import System
from brownzyme._planning import step_errors
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.moving import lazy_kinds, moves_in_blocks, roaming_kinds
from brownzyme._planning.step import AIMS, amplification
from brownzyme._planning.tabulate.geometry import geometry_tables, place_row, surface_index
from brownzyme._planning.tabulate.rows import Row
from brownzyme._planning.tabulate.rules import rule_tables
from brownzyme._tables import populations as layout
from brownzyme._tables.control import ControlSettings, ControlTables
from brownzyme._tables.tables import Tables

_BESIDE_CROWDING = 0.2
"""Of the crowding, if every channel has it: an aim below this would chase clashes of balls that overlap at any step."""
_MOST_PARTS = 2000  # of a move on a surface, which has by then mixed its molecules
_HOPELESS = 0.5  # crowding, beside which no shorter step is worth any time
_PATIENCE, _EVEN_PATIENCE = 1.2, 4.0  # lost events; the forecast of an even space deserves more trust
_PATIENT_SECONDS, _ALWAYS_AFFORDED = 30.0, 4
"""The run shortens its step until reaching the present time would take about this long, or by this much at least."""


def tabulate(mechanism: Mechanism, laziness: bool = True) -> Tables:
    """Without `laziness`, every molecule is moved at every step."""
    system, hybrid = mechanism.system, mechanism.engine == "hybrid"
    geometry, homes = geometry_tables(system, mechanism.design.pieces, mechanism.design.schedule.refinement**-0.5)
    lazy = lazy_kinds(system, mechanism.channels, mechanism.forecast, hybrid) & laziness
    moves = _moves(mechanism, lazy, layout.Population.table(homes), laziness)
    kinds = [own | move | home for own, move, home in zip(_kinds(mechanism, lazy), moves, homes, strict=True)]
    # One more, for a contact that crosses a membrane on its way to the event.
    most_made = 1 + max([2, *(len(channel.products) for channel in mechanism.channels)])
    rules = rule_tables(mechanism)
    setup = {
        "step": mechanism.step,
        "species": len(system.species),
        "compartments": len(system.space.compartments),
        "max_molecules": system.settings.max_molecules,
        "most_added": most_made,
        "most_birth_tests": most_made * int(np.sum(rules.encounters.rows["tested_at_birth"] >= 0)),
        "scheme": int(hybrid),
        "visits_every_step": not (hybrid or lazy.all()),
        "has_timeline": bool(system.timeline),
    }
    foreseen = np.column_stack([mechanism.forecast.times, mechanism.design.schedule.foreseen[:, mechanism.order]])
    return Tables(
        setup=layout.Setup.single(**setup),
        starts=layout.Start.table([_start(mechanism, index) for index in range(len(system.species))]),
        geometry=geometry.replace(populations=layout.Population.table(kinds)),
        rules=rules,
        control=ControlTables(
            settings=ControlSettings.single(**_steering(mechanism)),
            forecast_steps=np.ascontiguousarray(foreseen),
            shortest_steps=np.array(
                [mechanism.shortest_step(mechanism.channels[index]) for index in mechanism.order], float
            ),
        ),
    )


def _kinds(mechanism: Mechanism, lazy: NDArray) -> list[Row]:
    system, species = mechanism.system, len(mechanism.system.species)
    lingers, roams = (
        {kind for c in mechanism.channels if c.meets for kind in c.contacts},
        roaming_kinds(system, mechanism.channels),
    )
    floors, ceilings = np.zeros(system.kinds), np.full(system.kinds, math.inf)
    for reading in (reading for channel in mechanism.channels for reading in channel.readings):
        lingers.update(reading.kinds)
        np.maximum.at(floors, list(reading.kinds), reading.floors)
        np.minimum.at(ceilings, list(reading.kinds), reading.ceilings)
    return [
        {"rms_step": math.sqrt(2 * system.diffusions[kind] * mechanism.step), "measure": system.kind_volumes[kind]}
        | {"fitted_from": floors[kind], "fitted_to": ceilings[kind], "compartment": kind // species}
        | {"location": _domain(system, kind), "dimension": system.dimensions[kind]}
        | {
            "motion": layout.ON_DEMAND
            if lazy[kind]
            else layout.IN_DOMAINS
            if mechanism.engine == "hybrid"
            else layout.IN_STEPS,
            "is_searched": kind in lingers,
            "has_unbounded_domains": roams[kind],
        }
        | {"has_corners": bool((surface := system.surface_of(kind)) and _has_corners(surface))}
        | {
            "is_nonuniform": mechanism.forecast.uneven,
            "is_clustered": mechanism.forecast.uneven and not system.diffusions[kind],
        }
        for kind in range(system.kinds)
    ]


def _has_corners(surface: Surface) -> bool:
    return surface.shape.is_mesh or len({face // 2 for face in surface.faces}) > 1


def _moves(mechanism: Mechanism, lazy: NDArray, homes: NDArray, laziness: bool) -> list[Row]:
    """Where a block takes a piece at once, that is ten times as quick as one by one. A lazy kind there is therefore
    moved whenever it is owed a piece, unless its molecules will have mixed before they are asked for."""
    system, forecast, pieces = mechanism.system, mechanism.forecast, homes["shortest_substep"] ** 2 * (1 - 1e-12)
    steps, blocks = 2 * system.diffusions * mechanism.step, moves_in_blocks(system)
    lost = (forecast.spans @ (mechanism.design.traffic.lost * forecast.amounts)) / (forecast.means + 1e-300)
    with np.errstate(divide="ignore", invalid="ignore"):
        asked = 2 * system.diffusions * forecast.duration / lost
        kept_up = (
            blocks
            & (pieces < asked)
            & (asked < np.minimum(homes["mixing_variance"], steps * mechanism.design.schedule.stride))
        )
        waits = np.where(kept_up & (not lazy.all()), (pieces / steps).clip(1, 1e9), 0)
        parts = np.where(
            blocks & np.isfinite(pieces), np.minimum(homes["mixing_variance"] / pieces, _MOST_PARTS).clip(1), 1
        )
    every = np.where(lazy, waits, mechanism.strides if laziness else 1)
    rows = zip(every.astype(int), pieces, parts.astype(int), strict=True)
    return [{"update_interval": steps, "substep_variance": piece, "most_substeps": most} for steps, piece, most in rows]


def _domain(system: System, kind: int) -> int:
    surface = surface_index(system, system.species_of_kinds[kind].place.on)
    return kind // len(system.species) if surface < 0 else len(system.space.compartments) + surface


def _steering(mechanism: Mechanism) -> Row:
    schedule, seconds = mechanism.design.schedule, mechanism.costs[mechanism.engine].seconds_per_step
    steering = [r for r in mechanism.rules if any(step_errors.weights(mechanism.system, r.stated, mechanism.forecast))]
    crowding = [rule.correction.crowding if rule.correction else 0.0 for rule in steering] or [0.0]
    tighter = amplification(mechanism.channels, mechanism.forecast)
    patience = _PATIENT_SECONDS if max(crowding) < _HOPELESS else 1e-9
    return {
        "duration": mechanism.forecast.duration,
        "relative_step": mechanism.step / schedule.usual.step,
        "aims": np.maximum(AIMS / [tighter, tighter, 1], _BESIDE_CROWDING * min(crowding)) / schedule.refinement,
        "patience": _PATIENCE if mechanism.forecast.uneven else _EVEN_PATIENCE,
        "fewest_steps": schedule.ramp,
        "most_steps": schedule.refinement * patience / max(seconds, 1e-10),
        "affordable_step": schedule.usual.step / _ALWAYS_AFFORDED,
        "longest_step": schedule.longest,
        "is_adaptive": schedule.adaptive,
        "may_lengthen": schedule.may_lengthen(mechanism.halvings),
    }


def _start(mechanism: Mechanism, index: int) -> Row:
    space, species = mechanism.system.space, mechanism.system.species[index]
    known = species.place.point is not None or species.place.on is not None
    compartment = int(np.argmax(space.shares(species.place))) if known else -1
    row: Row = {"species": index, "amount": species.amount, "is_poisson": species.poisson, "compartment": compartment}
    row["surface"] = surface_index(mechanism.system, species.place.on)
    row["barred"] = np.pad(barred := space.barred(species.place), (0, limits.REGIONS + 1 - barred.size))
    return row | place_row(space, species.place, space.shape)
