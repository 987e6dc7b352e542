"""Lists the compiled parts that a model's tables need, so that they can be compiled side by side before it runs.

A part that is missing here is compiled when a kernel first calls it. That costs time, and never changes a result.
"""

from collections.abc import Iterator

from brownzyme._engines.particles.geometry.motion import MOTIONS
from brownzyme._engines.particles.geometry.surfaces import SURFACES
from brownzyme._engines.particles.geometry.view import VIEWS
from brownzyme._engines.particles.neighbours.ordering import NUMEROUS
from brownzyme._engines.particles.reactions.encounters import KINDS
from brownzyme._engines.particles.schemes.scheme import SCHEMES
from brownzyme._tables.geometry import IN_BOX, MESH
from brownzyme._tables.populations import HYBRID
from brownzyme._tables.tables import Tables


def parts_for(tables: Tables) -> list[str]:
    """Return the names of the modules, with those that share the most code next to each other."""
    own = [*_geometry(tables), *_motion(tables), *_estimates(tables), *_encounters(tables), *_events(tables)]
    shared = [
        "brownzyme._timeline.intervals",
        "brownzyme._timeline.formulas",
        "brownzyme._compiled.expressions.intervals",
    ]
    named = [name if name.startswith("brownzyme.") else f"{__package__}.{name}" for name in own]
    return named + shared * bool(tables.setup.has_timeline)


def _looks_around(tables: Tables) -> bool:
    """Return whether any reaction looks for neighbours of its site."""
    rules, encounters = tables.rules, tables.rules.encounters
    tests_births = (encounters.rows["tested_at_birth"] >= 0).any()
    return bool(
        rules.factors.size or rules.channels["takes_nearest"].any() or tests_births or encounters.competitions.size
    )


def _geometry(tables: Tables) -> Iterator[str]:
    geometry = tables.geometry
    locations = geometry.locations[tables.populations["location"]]
    if geometry.frame.has_meshes:
        yield from ("geometry.mesh.queries", "geometry.mesh.shape", "geometry.mesh.blocks")
    if MESH in geometry.surfaces["geometry"]:
        yield "geometry.mesh.folds"
    yield from (SURFACES.parts[index] for index in geometry.surfaces["geometry"])
    if geometry.surfaces.size:
        yield "geometry.clearing"
    if geometry.side_tests.size or (geometry.surfaces.size and geometry.shapes["roughness"].any()):
        yield "geometry.sides"
    if (tables.rules.encounters.rows["second"] >= 0).any() or _looks_around(tables):
        yield from (VIEWS.parts[index] for index in locations["surroundings"])
    yield from (MOTIONS.parts[index] for index in locations["motion"])
    if geometry.frame.absorbs or geometry.locations[0].motion != IN_BOX:
        yield "geometry.blocks"


def _motion(tables: Tables) -> Iterator[str]:
    encounters = tables.rules.encounters
    if tables.setup.scheme == HYBRID:
        yield "motion.domains"
    elif (encounters.rows["second"] >= 0).any():
        yield from ("neighbours.slab_search", "neighbours.marks", "neighbours.cell_search")
    if tables.setup.scheme != HYBRID and encounters.rows.size and tables.starts["amount"].sum() > NUMEROUS:
        yield "neighbours.ordering"
    yield from (SCHEMES.parts[tables.setup.scheme], "motion.blocks", "motion.single", "replicates", "state.particles")
    if tables.setup.long_step > 1:
        yield "neighbours.deferred"
    if encounters.adsorptions.size:
        yield "neighbours.layers"
    if tables.rules.boundary.has_colocated:
        yield "neighbours.colocated"
    if tables.setup.scheme == HYBRID or _looks_around(tables):
        yield "state.cells"


def _estimates(tables: Tables) -> Iterator[str]:
    rules = tables.rules
    if _looks_around(tables):
        yield "neighbours.nearest"
    if rules.channels["takes_nearest"].any():
        yield "reactions.nearest_reactants"
    if rules.factors.size:
        yield from ("reactions.neighbour_volumes", "reactions.estimates", "control.audit")
    if rules.probed_channels.size:
        yield "control.ranges"
    if rules.site_probes.size:
        yield "control.site_probes"


def _encounters(tables: Tables) -> Iterator[str]:
    encounters = tables.rules.encounters
    yield from (KINDS.parts[kind] for kind in encounters.rows["kind"])
    if (encounters.rows["second"] >= 0).any():
        yield "reactions.pairs"
    if (encounters.rows["tested_at_birth"] >= 0).any():
        yield "reactions.births"
    if encounters.competitions.size or encounters.adsorptions.size or encounters.rows["joins_volume_and_surface"].any():
        yield "reactions.competition"


def _events(tables: Tables) -> Iterator[str]:
    rules = tables.rules
    if rules.audited_channels.size:
        yield "control.pair_audit"
    if rules.source_channels.size or rules.channels["burst_step"].any():
        yield "control.pulses"
    yield from ("control.steps", "loop", "reactions.events")
    if tables.setup.has_timeline:
        yield from ("edits", "reactions.time_factors")
