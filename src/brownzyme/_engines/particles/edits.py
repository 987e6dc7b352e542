"""Removes and adds the molecules that an action has chosen, within a step or between two."""

from brownzyme._compiled.exports import exported
from brownzyme._compiled.structs import Row, Struct, Table, Triple
from brownzyme._engines.particles.motion.single import release
from brownzyme._engines.particles.state.clock import RUNNING
from brownzyme._engines.particles.state.particles import Particles, consume, origin_if_put
from brownzyme._engines.particles.vectors import vector


class Edit(Row):
    population: int
    index: int
    """The molecule that is removed, or -1 if one is added."""
    point: Triple
    carried: float
    """The added molecule's position, and the diffusion coefficient of what lay there over its own."""
    is_stacked: bool
    """Whether others may be added at the same point."""


class EditProgress(Row):
    done: int


class Edits(Struct):
    progress: EditProgress
    rows: Table[Edit]


@exported
def apply_edits(particles: Particles, edits: Edits) -> bool:
    """Make the edits that are left, and return whether all have been made. If not, the status says why."""
    progress = edits.progress
    while progress.done < edits.rows.size and particles.signals.status == RUNNING:
        row = edits.rows[progress.done]
        if row.index >= 0:
            consume(particles, row.population, row.index)
        else:
            seconds = particles.clock.now * particles.setup.step
            born, maker = origin_if_put(particles, row.population, seconds, row.is_stacked)
            earlier = row.carried * (particles.clock.now - particles.clock.moved)
            release(particles, row.population, vector(row.point), earlier, born, maker)
        progress.done += 1
    return particles.signals.status == RUNNING
