"""In place of `engines`, `reactions/nearby` and `reactions/pace`, where no reaction looks for a molecule or follows the
time. That halves the compilation."""

from typing import Any

from brownzyme._compiled.policy import inlined
from brownzyme._engine.search.neighbours import Contacts
from brownzyme._engine.stepped import tidy
from brownzyme._engine.vectors import Vector

__all__ = ["tidy"]


@inlined
def move(stepper: Any, p: Any, rules: Any) -> None:
    return


@inlined
def search(stepper: Any, p: Any, rules: Any, candidates: Any) -> bool:
    return True


@inlined
def assist(threads: Any, p: Any, marks: Any, thread: int) -> None:
    return


@inlined
def burst(p: Any, kind: int) -> None:
    return


enlist = burst


@inlined
def catch_up(p: Any, kind: int, index: int) -> None:
    return


@inlined
def spread_stacked(p: Any) -> None:
    return


@inlined
def list_newborn(p: Any, rules: Any, candidates: Any, kind: int, slot: int) -> None:
    return


@inlined
def watch_sources(p: Any, c: Any) -> None:
    return


probe_ranges = watch_sources


@inlined
def probe_centres(p: Any, c: Any, steps: int) -> None:
    return


@inlined
def shorten_steps(p: Any, meter: Any, seconds: float, age: float) -> None:
    return


@inlined
def audit_pairs(p: Any, rules: Any, meter: Any) -> None:
    return


@inlined
def test_any_pair(p: Any, c: Any, candidates: Any) -> tuple[int, Vector, Contacts]:
    return -1, (0.0, 0.0, 0.0), (-1, -1, -1, -1)


@inlined
def unbind(p: Any, c: Any, channel: Any, site: Vector, contacts: Contacts, born: float) -> bool:
    return False


@inlined
def read(p: Any, c: Any, index: int, point: Vector, contacts: Contacts, value: float, scale: float) -> float:
    return value


@inlined
def take_nearest(p: Any, c: Any, index: int, site: Vector, contacts: Contacts) -> tuple[bool, Vector]:
    return True, site


@inlined
def keep_pace(p: Any, c: Any) -> None:
    return


@inlined
def drive_factor(p: Any, rules: Any, pace: Any, index: int, variables: Any) -> float:
    return 1.0


@inlined
def most_in_window(rules: Any, pace: Any, start: int) -> float:
    return 0.0
