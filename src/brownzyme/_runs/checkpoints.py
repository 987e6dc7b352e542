"""A running replicate as a checkpoint's facts and arrays, and back. The keys are part of the stored format."""

from typing import Any

from numpy.typing import NDArray

from brownzyme._engine.machine import Machine
from brownzyme._engine.state.snapshot import Snapshot
from brownzyme._laws.forecast import Widening
from brownzyme._planning.fits import Tuning
from brownzyme._results.journal import Checkpoint
from brownzyme._runs.pilot import Pilot
from brownzyme._runs.plan import Plan

# By stored key: the field of a Snapshot.
_ARRAYS = {"ids": "ids", "positions": "positions", "key": "key", "born": "born", "parents": "makers", "kinds": "counts"}
_FACTS = {"counter": "counter", "next_id": "next_id", "step": "step"}


def contents(plan: Plan, pilot: Pilot, samples: NDArray) -> tuple[dict[str, Any], dict[str, NDArray]]:
    machine, (widening, halvings), state = pilot.machine, pilot.tuning, pilot.machine.snapshot()
    facts = {key: getattr(state, name) for key, name in _FACTS.items()}
    facts |= {"levels": widening.levels, "strains": widening.overruns, "piles": widening.piles}
    facts |= {"step_seconds": plan.step, "halvings": halvings, "sample": int(machine.progress.sample)}
    arrays = {key: getattr(state, name) for key, name in _ARRAYS.items()}
    arrays |= {"samples": samples, "counts": plan.counts(samples)}
    return facts, arrays | {"tallies": machine.tallies[machine.progress.replicate], "gauges": machine.gauges}


def can_resume(saved: Checkpoint, plan: Plan, pilot: Pilot) -> bool:
    """Another release may choose other steps. The replicate then starts again."""
    adaptive = plan.fits.mechanism.design.schedule.adaptive
    fits = len(saved.arrays["tallies"]) == pilot.tally_shape[0] if "tallies" in saved.arrays else not adaptive
    return fits and saved.facts["step_seconds"] == plan.step


def tuning_of(saved: Checkpoint) -> Tuning:
    facts = saved.facts
    widening = Widening(tuple(facts["levels"]), tuple(facts["strains"]), facts.get("piles", 0))
    return Tuning(widening, facts.get("halvings", 0))


def restore(saved: Checkpoint, machine: Machine, samples: NDArray) -> None:
    """Into the first replicate that the machine has been assigned, and its samples."""
    stored = saved.facts | saved.arrays
    state: dict[str, Any] = {name: stored.get(key) for key, name in (_ARRAYS | _FACTS).items()}
    machine.load(Snapshot(**state))
    machine.progress.sample, samples[:] = stored["sample"], stored["samples"]
    if "tallies" in stored:
        machine.tallies[0, :, : stored["tallies"].shape[1]] = stored["tallies"]
        machine.gauges[:] = stored["gauges"]
