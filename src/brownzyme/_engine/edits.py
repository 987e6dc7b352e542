"""Removes and adds the molecules that an action has chosen, within a step or between two."""

from typing import NamedTuple

from numpy.typing import NDArray

from brownzyme._compiled.layout import VECTOR, record
from brownzyme._compiled.policy import kernel
from brownzyme._engine.motion.single import release
from brownzyme._engine.state.clock import RUNNING
from brownzyme._engine.state.population import Population, consume, origin_if_put
from brownzyme._engine.vectors import vector

# With an index, that molecule is removed. With -1, one is added at the point.
# `carried` is as for `release`, and `stacked` says whether others may be added at the same point.
EDIT = record(kind="i8", index="i8", point=VECTOR, carried="f8", stacked="?")
WORK = record(done="i8", species="i8")  # the edits that have been made, and the species whose places are wanted


class Edits(NamedTuple):
    work: NDArray
    rows: NDArray


@kernel
def apply_edits(p: Population, edits: Edits) -> bool:
    """Returns whether all have been made. If not, the status says why."""
    work = edits.work[0]
    while work.done < edits.rows.size and p.signals[0].status == RUNNING:
        row = edits.rows[work.done]
        if row.index >= 0:
            consume(p, row.kind, row.index)
        else:
            born, maker = origin_if_put(p, row.kind, p.clock[0].now * p.setup[0].step, row.stacked)
            release(p, row.kind, vector(row.point), row.carried, born, maker)
        work.done += 1
    return p.signals[0].status == RUNNING
