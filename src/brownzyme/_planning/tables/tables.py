"""All the tables of a mechanism. Those of the populations, the start and the step's control are written here."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brownzyme._model import limits
from brownzyme._model.system import Species, System
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.motion import Motion, reactive_boxes
from brownzyme._planning.tables.channels import rule_tables
from brownzyme._planning.tables.geometry import geometry_tables, location_of
from brownzyme._planning.tables.places import PlaceRows
from brownzyme._planning.tables.rows import Row, appended, surface_index
from brownzyme._planning.tables.searches import search_tables
from brownzyme._planning.timestep.errors import error_weights
from brownzyme._planning.timestep.schedule import AIMS, amplification
from brownzyme._tables.control import ControlSettings, ControlTables
from brownzyme._tables.geometry import ReactiveBox
from brownzyme._tables.populations import HYBRID, STEPPED, Population, Setup, Start
from brownzyme._tables.searches import Searches
from brownzyme._tables.tables import Tables

_OF_TRANSIENT = 0.2
"""No aim is below this share of the diffusion-limited transient, if every channel has one. A lower aim would chase
conflicts between reaction spheres that overlap at any step."""
_HOPELESS = 0.5  # beside a transient of this size, no shorter step is worth any time
_PATIENCE, _UNIFORM_PATIENCE = 1.2, 4.0  # lost events before the step is cut. A uniform forecast deserves more trust
_PATIENT_SECONDS, _ALWAYS_AFFORDED = 30.0, 4
"""The run shortens its step until it would take about so many seconds to reach the present, or by this factor at
least."""


def tabulate(mechanism: Mechanism, laziness: bool = True) -> Tables:
    """Return the engine's tables. Without `laziness`, every molecule is moved at every step."""
    system, design = mechanism.system, mechanism.design
    motion = mechanism.motion if laziness else mechanism.motion.at_every_step()
    places, long = PlaceRows(system), design.schedule.long_steps
    rules = rule_tables(mechanism, places)
    # One more than the products, for a partner that crosses a membrane on its way to the event.
    most_added = 1 + max([2, *(len(channel.products) for channel in mechanism.channels)])
    setup = Setup.single(
        step=mechanism.step,
        long_step=long.steps,
        species=len(system.species),
        compartments=len(system.space.compartments),
        max_molecules=system.settings.max_molecules,
        most_added=most_added,
        most_birth_tests=most_added * int(np.sum(rules.encounters.rows["tested_at_birth"] >= 0)),
        scheme=HYBRID if motion.uses_domains else STEPPED,
        visits_every_step=not (motion.uses_domains or motion.on_demand.all()),
        has_timeline=bool(system.timeline),
    )
    boxes: list[Row] = []
    populations = Population.table(_population_rows(mechanism, motion, boxes))
    forecast_steps = np.column_stack([mechanism.forecast.times, design.schedule.foreseen[:, mechanism.order]])
    geometry = geometry_tables(system, populations, design.substeps, design.schedule.refinement**-0.5, places)
    return Tables(
        setup=setup,
        starts=Start.table([_start_row(system, *start, places) for start in _starts(system)]),
        geometry=geometry.replace(reactive_boxes=ReactiveBox.table(boxes)),
        rules=rules,
        searches=Searches() if motion.uses_domains else search_tables(design, rules.encounters.rows, long.populations),
        control=ControlTables(
            settings=ControlSettings.single(**_control_row(mechanism)),
            forecast_steps=np.ascontiguousarray(forecast_steps),
            shortest_steps=np.array([mechanism.shortest_step(channel) for channel in mechanism.rule_of], float),
        ),
    )


def _population_rows(mechanism: Mechanism, motion: Motion, boxes: list[Row]) -> list[Row]:
    """Return the rows of the populations, after appending their reactive boxes to that table."""
    system, design = mechanism.system, mechanism.design
    reactive = reactive_boxes(design)
    searched = {partner for channel in mechanism.channels if channel.is_encounter for partner in channel.partners}
    floors = np.zeros(system.populations)
    ceilings = np.full(system.populations, math.inf)
    for estimate in (estimate for channel in mechanism.channels for estimate in channel.estimates):
        searched.update(estimate.populations)
        np.maximum.at(floors, list(estimate.populations), estimate.floors)
        np.minimum.at(ceilings, list(estimate.populations), estimate.ceilings)
    rows = motion.rows(design, design.substeps, mechanism.step, design.schedule.steps_per_sample)
    for population, row in enumerate(rows):
        surface, is_nonuniform = system.surface_of(population), mechanism.forecast.nonuniform[population]
        row |= {
            "compartment": system.compartment_of(population),
            "location": location_of(system, population),
            "dimension": system.dimensions[population],
            "measure": system.measures[population],
            "has_corners": bool(surface and (surface.shape.is_mesh or len({face // 2 for face in surface.faces}) > 1)),
            "is_searched": population in searched,
            "takes_long_steps": population in design.schedule.long_steps.populations,
            "is_nonuniform": is_nonuniform,
            "is_clustered": is_nonuniform and not system.diffusions[population],
            "fitted_from": floors[population],
            "fitted_to": ceilings[population],
        }
        own = ({"centre": box.centre, "half": box.half} for box in reactive.get(population, ()))
        row |= appended(boxes, "reactive_boxes", own)
    return rows


def _control_row(mechanism: Mechanism) -> Row:
    system, forecast, schedule = mechanism.system, mechanism.forecast, mechanism.design.schedule
    controlling = [rule for rule in mechanism.rules if any(error_weights(system, rule.stated))]
    transients = [rule.correction.transient if rule.correction else 0.0 for rule in controlling] or [0.0]
    tighter = amplification(mechanism.channels, forecast)
    seconds = _PATIENT_SECONDS if max(transients) < _HOPELESS else 1e-9
    return {
        "duration": forecast.duration,
        "relative_step": mechanism.step / schedule.usual.step,
        "aims": np.maximum(AIMS / [tighter, tighter, 1], _OF_TRANSIENT * min(transients)) / schedule.refinement,
        "patience": _PATIENCE if forecast.has_gradients else _UNIFORM_PATIENCE,
        "fewest_steps": schedule.fewest_steps,
        "most_steps": schedule.refinement * seconds / max(mechanism.costs[mechanism.engine].seconds_per_step, 1e-10),
        "affordable_step": schedule.usual.step / _ALWAYS_AFFORDED,
        "longest_step": schedule.longest,
        "is_adaptive": schedule.adaptive,
        "may_lengthen": schedule.may_lengthen(mechanism.halvings),
    }


def _starts(system: System) -> Iterator[tuple[int, Species]]:
    """Yield each species with its index. One that starts at several points is yielded once for each."""
    for index, species in enumerate(system.species):
        places = [species.place.at([spot]) for spot in species.place.points] or [species.place]
        yield from ((index, replace(species, place=one, amount=species.amount / len(places))) for one in places)


def _start_row(system: System, index: int, species: Species, places: PlaceRows) -> Row:
    space = system.space
    has_one_compartment = species.place.point is not None or species.place.on is not None
    barred = space.barred(species.place) & (species.place.on is None)
    return places.row(species.place, space.shape) | {
        "species": index,
        "amount": species.amount,
        "is_poisson": species.poisson,
        "compartment": int(np.argmax(space.shares(species.place))) if has_one_compartment else -1,
        "surface": surface_index(system, species.place.on),
        "barred": np.pad(barred, (0, limits.REGIONS + 1 - barred.size)),
    }
