"""Takes a particle replicate through a timeline, in segments that end at the samples and at the timed actions.

Each segment is a whole number of steps, so the molecules are in place at its end. Other actions interrupt a step.
"""

import math
from collections.abc import Iterator, Sequence

from brownzyme._engines.particles.loop import SETTLE
from brownzyme._engines.particles.state.clock import ACTION_DUE, DONE, PAUSED, RUNAWAY
from brownzyme._planning.tables.cache import Tuning
from brownzyme._planning.timestep.schedule import round_steps
from brownzyme._runs.particle_access import ParticleAccess, RunawayError
from brownzyme._runs.step_controller import StepController
from brownzyme._timeline.scheduler import Moment, Scheduler

_SAME = 1e-9  # a segment that is this near to a whole number of steps takes them as they are


class TimelineRunner:
    def __init__(self, controller: StepController, moment: Moment, key: Sequence[int], end: float) -> None:
        """Begin at a moment whose molecules the engine holds, or is about to place."""
        self.controller, self.engine, self.stop = controller, controller.engine, moment.time
        """The end of the present segment."""
        self.scheduler = Scheduler(controller.programs, controller.engine.timeline, moment, key, end)
        self._molecules = ParticleAccess(controller.programs, controller.engine)
        self._disturbed = False
        self.engine.progress.until, self.scheduler.state.end = self.engine.clock.step, moment.time

    def resume(self, stop: float, until: int) -> None:
        """Go on within a segment that ends at that time and step."""
        self.stop, self.engine.progress.until, self.scheduler.state.end = stop, until, stop

    @property
    def origin(self) -> float:
        """Return the time of step 0."""
        return self.stop - int(self.engine.progress.until) * self.controller.step

    def go_to(self, time: float) -> Iterator[int]:
        """Run until all that is due at `time` has happened. Yields each status that is not its own business."""
        try:
            while True:
                while (status := self.controller.run()) != DONE:
                    if status == ACTION_DUE:
                        self._act(within_segment=True)
                    yield status
                self.scheduler.state.now = self.engine.timeline.values[self.controller.programs.clock] = self.stop
                yield PAUSED
                self._act(within_segment=False)
                if self.stop >= time:
                    return
                self._begin_segment(min(time, self.scheduler.next_timed))
        except RunawayError:
            yield RUNAWAY

    def _act(self, within_segment: bool) -> None:
        engine, mechanism = self.engine, self.controller.fits.mechanism
        if (invalid := int(engine.propensities.state.invalid_time_factor)) >= 0:
            raise self.controller.invalid_rate(invalid)
        done = self.scheduler.act(self._molecules)
        unsettled = any(action.place.confined or any(made for _, made in action.moves) for action in done)
        if unsettled and mechanism.design.schedule.fewest_steps:
            # A new pattern needs short steps again, as the start did.
            engine.control.age = -float(engine.clock.now) * self.controller.step
            self._disturbed = not within_segment
            if within_segment:
                engine.shorten_steps(self.controller.fits.first.halvings - self.controller.tuning.halvings)

    def _begin_segment(self, stop: float) -> None:
        controller, engine, (widening, halvings, _) = self.controller, self.engine, self.controller.tuning
        if self._disturbed:
            halvings, self._disturbed = max(halvings, controller.fits.first.halvings), False
        exact = (stop - self.stop) / (controller.fits.mechanism.step * 0.5**halvings)
        steps, squeeze = round(exact), 1.0
        # The step can grow back only as often as the number of steps can be halved.
        halvable = steps == round_steps(steps) or steps % 2 ** max(halvings, 0) == 0
        if not (steps and halvable) or abs(exact - steps) > _SAME * steps:
            steps = round_steps(math.ceil(exact * (1 - _SAME)))
            squeeze = float(f"{exact / steps:.9g}")
        tuning = Tuning(widening, halvings, squeeze)
        unit = steps & -steps
        present = int(engine.clock.step)
        if tuning != controller.tuning or present % unit:
            # The step can double only where the count of steps to the stop allows it.
            engine.run(SETTLE)
            elapsed, present = controller.elapsed, -(-present // unit) * unit
            controller.tune(tuning)
            engine.shift_clock(present, present * controller.step - elapsed)
        self.resume(stop, present + steps)
