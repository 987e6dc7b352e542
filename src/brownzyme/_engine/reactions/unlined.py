"""In place of `surfaces`, for a model that has none. Nothing reaches these."""

import math
from typing import Any

from brownzyme._compiled.policy import inlined
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.vectors import Vector


@inlined
def constant_needed(p: Any, rules: Any, pair: Any, other: int, site: Vector, apart: Vector, a: int, b: int) -> float:
    return math.inf


@inlined
def shielded(p: Any, c: Any, pair: Any, site: Vector, contacts: Contacts, needed: float, total: float) -> float:
    return needed


@inlined
def test_alone(p: Any, c: Any, row: Any) -> tuple[int, Vector, Contacts]:
    return -1, (0.0, 0.0, 0.0), (-1, -1, -1, -1)


@inlined
def list_fresh(p: Any, rules: Any, candidates: Any, kind: int, slot: int) -> None:
    return


@inlined
def unbind(p: Any, c: Any, channel: Any, site: Vector, contacts: Contacts, born: float) -> bool:
    return False
