"""In place of `surfaces`, for a model that has none. Nothing reaches these."""

import math
from typing import Any

from brownzyme._compiled.policy import inlined
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.vectors import Vector


@inlined
def constant_needed(p: Any, c: Any, which: int, other: int, site: Vector, apart: Vector, a: int, b: int) -> float:
    return math.inf


@inlined
def shielded(p: Any, c: Any, pair: Any, site: Vector, contacts: Contacts, needed: float, total: float) -> float:
    return needed


@inlined
def test_in_layer(p: Any, c: Any, row: Any) -> tuple[int, Vector, Contacts]:
    return -1, (0.0, 0.0, 0.0), (-1, -1, -1, -1)


@inlined
def land_at_birth(p: Any, c: Any, pair: Any, point: Vector, own: Contacts) -> tuple[int, Vector, Contacts]:
    return -1, point, own


@inlined
def note_constants(p: Any, c: Any) -> None:
    return


@inlined
def unbind(p: Any, c: Any, channel: Any, site: Vector, contacts: Contacts, born: float) -> bool:
    return False
