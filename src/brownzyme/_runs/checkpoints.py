"""A running replicate as a checkpoint's facts and arrays, and back. The keys are part of the stored format."""

from dataclasses import asdict
from typing import Any

from numpy.typing import NDArray

from brownzyme._engine.machine import Machine
from brownzyme._engine.state.snapshot import Snapshot
from brownzyme._laws.forecast import Widening
from brownzyme._planning.fits import Tuning
from brownzyme._results.journal import Checkpoint
from brownzyme._runs.conductor import Conductor
from brownzyme._runs.pilot import Pilot
from brownzyme._runs.plan import Plan
from brownzyme._timeline.scheduler import Moment

# By stored key: the field of a Snapshot.
_ARRAYS = {"ids": "ids", "positions": "positions", "key": "key", "born": "born", "parents": "makers", "kinds": "counts"}
_ARRAYS |= {"histories": "histories"}
_FACTS = {"counter": "counter", "next_id": "next_id", "step": "step"}
_WINDOW, _COURSE = ("width", "begun", "uses", "narrow"), ("age", "foreseen")


def contents(pilot: Pilot, samples: NDArray, counts: NDArray) -> tuple[dict[str, Any], dict[str, NDArray]]:
    machine, (widening, halvings, _), state = pilot.machine, pilot.tuning, pilot.machine.snapshot()
    facts = {key: getattr(state, name) for key, name in _FACTS.items()}
    facts |= {"levels": widening.levels, "strains": widening.overruns, "piles": widening.piles}
    facts |= {"puffs": widening.puffs, "age": float(machine.course.age), "quiet": machine.demand["quiet"].tolist()}
    facts |= {"step_seconds": pilot.fits.mechanism.step, "halvings": halvings, "sample": int(machine.progress.sample)}
    arrays = {key: getattr(state, name) for key, name in _ARRAYS.items()}
    arrays |= {"samples": samples, "counts": counts}
    return facts, arrays | {"tallies": machine.tallies[machine.progress.replicate], "gauges": machine.gauges}


def timeline_facts(conductor: Conductor) -> dict[str, Any]:
    machine, tuning, state = conductor.machine, conductor.pilot.tuning, conductor.scheduler.state
    facts: dict[str, Any] = {"moment": asdict(conductor.scheduler.moment), "log": conductor.scheduler.log}
    facts |= {"squeeze": tuning.squeeze, "reached": tuning.widening.reached}
    facts |= {
        "stop": conductor.stop,
        "until": int(machine.progress.until),
        "sizes": machine.pace.line.slopes[-1].tolist(),
    }
    facts |= {"window": {name: state[name].item() for name in _WINDOW}}
    return {"timeline": facts | {"course": {name: float(machine.course[name]) for name in _COURSE}}}


def saved_moment(saved: Checkpoint) -> Moment:
    return Moment(**saved.facts["timeline"]["moment"])


def restore_timeline(saved: Checkpoint, conductor: Conductor) -> None:
    facts, machine = saved.facts["timeline"], conductor.machine
    conductor.resume(facts["stop"], facts["until"])
    conductor.scheduler.log, machine.pace.line.slopes[-1] = [tuple(row) for row in facts["log"]], facts["sizes"]
    for record, values in ((conductor.scheduler.state, facts["window"]), (machine.course, facts["course"])):
        for name, value in values.items():
            record[name] = value


def can_resume(saved: Checkpoint, plan: Plan, pilot: Pilot) -> bool:
    """Another release may choose other steps. The replicate then starts again."""
    adaptive = plan.fits.mechanism.design.schedule.adaptive
    fits = len(saved.arrays["tallies"]) == pilot.tally_shape[0] if "tallies" in saved.arrays else not adaptive
    return fits and saved.facts["step_seconds"] == plan.step


def tuning_of(saved: Checkpoint) -> Tuning:
    facts, timed = saved.facts, saved.facts.get("timeline", {})
    reached = tuple((drive, value) for drive, value in timed.get("reached", ()))
    puffs = tuple(facts.get("puffs", [0] * len(facts["levels"])))
    widening = Widening(tuple(facts["levels"]), tuple(facts["strains"]), facts.get("piles", 0), reached, puffs)
    return Tuning(widening, facts.get("halvings", 0), timed.get("squeeze", 1.0))


def restore(saved: Checkpoint, machine: Machine, samples: NDArray) -> None:
    """Into the first replicate that the machine has been assigned, and its samples."""
    stored = saved.facts | saved.arrays
    state: dict[str, Any] = {name: stored.get(key) for key, name in (_ARRAYS | _FACTS).items()}
    machine.progress.sample, samples[:] = stored["sample"], stored["samples"]
    if "tallies" in stored:
        machine.tallies[0, :, : stored["tallies"].shape[1]] = stored["tallies"]
        for name in stored["gauges"].dtype.names or ():
            machine.gauges[name] = stored["gauges"][name]
    machine.load(Snapshot(**state))
    machine.course.age, machine.demand["quiet"] = stored.get("age", 0.0), stored.get("quiet", 0)
