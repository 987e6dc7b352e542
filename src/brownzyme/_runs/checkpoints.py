"""A running replicate as a checkpoint's facts and arrays, and back. The keys are part of the stored format.

A checkpoint holds the state twice. The memory image is a copy of the engine's arrays, with which the same release
continues exactly as an unbroken run does. The molecules and the timeline are also stored in a form that any later
release can continue from.
"""

import copy
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from time import monotonic
from typing import Any

from numpy.typing import NDArray

from brownzyme._engines.particles.engine import ParticleEngine
from brownzyme._engines.particles.loop import REACT
from brownzyme._engines.particles.state.snapshot import Snapshot
from brownzyme._planning.forecast.forecast import Widening
from brownzyme._planning.tables.cache import Tuning
from brownzyme._results.journal import Checkpoint
from brownzyme._runs.plan import Plan
from brownzyme._runs.step_controller import StepController
from brownzyme._runs.timeline_runner import TimelineRunner
from brownzyme._timeline.scheduler import Moment

# By stored key: the field of a Snapshot.
_ARRAYS = {"ids": "ids", "positions": "positions", "key": "key", "born": "born", "parents": "makers", "kinds": "counts"}
_ARRAYS |= {"histories": "histories"}
_FACTS = {"counter": "counter", "next_id": "next_id", "step": "step"}
_WINDOW, _COURSE = ("width", "begun", "uses", "narrow"), ("age", "foreseen")
_IMAGE = "image."
SECONDS_BETWEEN_SAVES, WORK_PER_SAVE = 2.0, 30.0
"""A run saves every 2 s, or after 30 times as long as its last save took if that is longer."""
STEPS_BEFORE_SAVE = 1
"""The steps that are taken once a save is due."""


class Timer:
    """Says by the clock when the next checkpoint is due."""

    def __init__(self) -> None:
        self._last, self._interval = monotonic(), SECONDS_BETWEEN_SAVES

    def is_due(self, intervals: float = 1.0) -> bool:
        return monotonic() - self._last >= intervals * self._interval

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = monotonic()
        yield
        self._last = monotonic()
        self._interval = max(SECONDS_BETWEEN_SAVES, WORK_PER_SAVE * (self._last - began))


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def with_image(saved: Checkpoint, image: dict[str, NDArray]) -> Checkpoint:
    arrays = {_IMAGE + path: array for path, array in image.items()}
    return Checkpoint(saved.facts | {"source": _source_digest()}, saved.arrays | arrays, saved.streamed)


def saved_image(saved: Checkpoint) -> dict[str, NDArray]:
    """Return the image, which is empty if other source code made it."""
    usable = saved.facts.get("source") == _source_digest()
    return {key.removeprefix(_IMAGE): one for key, one in saved.arrays.items() if usable and key.startswith(_IMAGE)}


def contents(controller: StepController, runner: TimelineRunner | None) -> tuple[dict[str, Any], dict[str, NDArray]]:
    """Return the state that any release can read. Within a step, that lacks the molecules."""
    engine, (widening, halvings, _) = controller.engine, controller.tuning
    facts: dict[str, Any] = {"levels": widening.levels, "strains": widening.overruns, "piles": widening.colocations}
    facts |= {"puffs": widening.puffs, "age": float(engine.control.age), "quiet": engine.probes["sparse"].tolist()}
    facts |= {
        "step_seconds": controller.fits.mechanism.step,
        "halvings": halvings,
        "sample": int(engine.progress.sample),
    }
    arrays = {}
    if engine.progress.phase != REACT:
        engine = copy.copy(engine)  # since a snapshot moves molecules, and so draws random numbers
        state = engine.snapshot()
        facts |= {key: getattr(state, name) for key, name in _FACTS.items()}
        arrays = {key: getattr(state, name) for key, name in _ARRAYS.items()}
    facts |= _timeline_facts(runner, engine) if runner else {}
    return facts, arrays | {"tallies": engine.tallies[engine.progress.replicate], "gauges": engine.gauges}


def _timeline_facts(runner: TimelineRunner, engine: ParticleEngine) -> dict[str, Any]:
    line, tuning, scheduler = engine.timeline, runner.controller.tuning, runner.scheduler
    facts: dict[str, Any] = {"moment": asdict(scheduler.moment_in(line)), "log": scheduler.log}
    facts |= {"squeeze": tuning.squeeze, "reached": tuning.widening.reached}
    facts |= {"stop": runner.stop, "until": int(engine.progress.until), "sizes": line.slopes[-1].tolist()}
    facts |= {"window": {name: getattr(line.interval, name).item() for name in _WINDOW}}
    return {"timeline": facts | {"course": {name: float(getattr(engine.control, name)) for name in _COURSE}}}


def saved_moment(saved: Checkpoint) -> Moment:
    return Moment(**saved.facts["timeline"]["moment"])


def restore_timeline(saved: Checkpoint, runner: TimelineRunner) -> None:
    facts, engine = saved.facts["timeline"], runner.engine
    runner.resume(facts["stop"], facts["until"])
    runner.scheduler.log = [tuple(row) for row in facts["log"]]
    engine.timeline.slopes[-1] = facts["sizes"]
    for record, values in ((runner.scheduler.state, facts["window"]), (engine.control, facts["course"])):
        for name, value in values.items():
            setattr(record, name, value)


def can_resume(saved: Checkpoint, plan: Plan, controller: StepController) -> bool:
    """Return whether a saved replicate can go on. If another release chose other steps, it must start again."""
    adaptive = plan.fits.mechanism.design.schedule.adaptive
    fits = len(saved.arrays["tallies"]) == controller.tally_shape[0] if "tallies" in saved.arrays else not adaptive
    return fits and saved.facts["step_seconds"] == plan.step and bool("ids" in saved.arrays or saved_image(saved))


def tuning_of(saved: Checkpoint) -> Tuning:
    facts, timed = saved.facts, saved.facts.get("timeline", {})
    reached = tuple((time_factor, value) for time_factor, value in timed.get("reached", ()))
    puffs = tuple(facts.get("puffs", [0] * len(facts["levels"])))
    widening = Widening(tuple(facts["levels"]), tuple(facts["strains"]), facts.get("piles", 0), reached, puffs)
    return Tuning(widening, facts.get("halvings", 0), timed.get("squeeze", 1.0))


def restore_molecules(saved: Checkpoint, engine: ParticleEngine) -> None:
    """Load a checkpoint that has no usable image into the first replicate that the engine has been assigned."""
    stored: dict[str, Any] = saved.facts | saved.arrays
    state: dict[str, Any] = {name: stored.get(key) for key, name in (_ARRAYS | _FACTS).items()}
    engine.progress.sample = stored["sample"]
    if "tallies" in stored:
        engine.tallies[0, :, : stored["tallies"].shape[1]] = stored["tallies"]
        for name in stored["gauges"].dtype.names or ():
            engine.gauges[name] = stored["gauges"][name]
    engine.load(Snapshot(**state))
    engine.control.age = stored.get("age", 0.0)
    engine.probes["sparse"] = stored.get("quiet", 0)
