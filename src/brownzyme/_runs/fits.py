"""Refits a mechanism's laws when a replicate leaves their ranges."""

from threading import Lock

import numpy as np

from brownzyme._compiled.tables import Tables
from brownzyme._engine.machine import Machine
from brownzyme._errors import ModelError
from brownzyme._kinetics.channels import label
from brownzyme._kinetics.forecast import MOST_STRAINS, WIDENING, Widening
from brownzyme._kinetics.mechanism import Mechanism
from brownzyme._kinetics.tabulate import tabulate

_MOST_REFITS = 60
_OVERSHOOT = 1.5


class Fits:
    """A mechanism's tables, and those of its refits over wider ranges."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism, self._lock = mechanism, Lock()
        self._tables: dict[Widening, Tables] = {}

    def tables(self, widening: Widening) -> Tables:
        with self._lock:
            if widening not in self._tables:
                if max(widening.levels) > _MOST_REFITS:
                    raise ModelError("a law could not be fitted to the counts that were reached")
                first = widening == self.mechanism.widening
                self._tables[widening] = tabulate(self.mechanism if first else self.mechanism.widened(widening))
            return self._tables[widening]

    def widen(self, machine: Machine, widening: Widening) -> tuple[Widening, list[str]]:
        """The ranges for a machine that has outgrown its own, and what the user must be told."""
        stores, ceilings = machine.world.stores, machine.world.kinds["ceiling"][:-1]
        wider = widening.after(stores["outgrown"], machine.out_of_range(stores["count"]))
        notes = []
        for kind in np.flatnonzero(stores["outgrown"]).tolist():
            name = self.mechanism.system.species_of_kinds[kind].name
            if stores["count"][kind] > _OVERSHOOT * ceilings[kind] + 10:
                notes.append(
                    f"{name} rose far past its laws' range within one step, which capped them; shorten the step"
                )
            if widening.strains[kind] < wider.strains[kind] == MOST_STRAINS:
                notes.append(
                    f"{name} is locally over {WIDENING**MOST_STRAINS:g} times as dense as foreseen, which caps its laws"
                )
                for channel in self.mechanism.channels:
                    if channel.change.get(kind, 0) > 0 and any(kind in reading.kinds for reading in channel.readings):
                        raise ModelError(f"{label(channel.reaction)} makes {name} pile up faster than it diffuses")
        return wider, notes
