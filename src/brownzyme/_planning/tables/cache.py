"""A mechanism's tables, for each step and each range of counts that its replicates come to need."""

import math
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple

from brownzyme._errors import ModelError
from brownzyme._planning.forecast.forecast import Widening
from brownzyme._planning.mechanism import Mechanism
from brownzyme._planning.tables.tables import tabulate
from brownzyme._tables.tables import Tables

_MOST_REFITS = 60  # doublings of a range, which is then beyond any count


class Tuning(NamedTuple):
    widening: Widening
    halvings: int
    """How often the usual step is halved."""
    squeeze: float = 1.0
    """A further factor on the step, that makes it divide the time to the next stop."""


@dataclass(frozen=True)
class Fitted:
    tables: Tables
    step: float


class TableCache:
    """Makes each set of tables once. The threads of a study share it."""

    def __init__(self, mechanism: Mechanism) -> None:
        design = mechanism.design
        self.mechanism, self.first = mechanism, Tuning(design.widening, design.schedule.opening)
        self._lock = Lock()
        self._designs = {design.widening: design}
        self._fitted = dict[Tuning, Fitted]()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def fitted(self, tuning: Tuning) -> Fitted:
        with self._lock:
            if tuning not in self._fitted:
                mechanism = self._build(*tuning)
                self._fitted[tuning] = Fitted(tabulate(mechanism), mechanism.step)
            return self._fitted[tuning]

    def _build(self, widening: Widening, halvings: int, squeeze: float) -> Mechanism:
        if max(widening.levels) > _MOST_REFITS or any(math.isinf(value) for _, value in widening.reached):
            raise ModelError("a law could not be fitted to the counts that were reached")
        if widening not in self._designs:
            self._designs[widening] = self.mechanism.design.widened(widening)
        design = self._designs[widening]
        usual = design is self.mechanism.design and not halvings and squeeze == 1
        return self.mechanism if usual else design.at(halvings, squeeze)
