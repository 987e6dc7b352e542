"""Takes a particle replicate through a timeline, in legs that end at the samples and at the timed actions.

Each leg is a whole number of steps, so the molecules are in place at its end. Other actions interrupt a step.
"""

import math
from collections.abc import Iterator, Sequence

from brownzyme._engines.particles.loop import SETTLE
from brownzyme._engines.particles.state.clock import ACTION_DUE, DONE, PAUSED, RUNAWAY
from brownzyme._planning.fits import Tuning
from brownzyme._planning.step import round_steps
from brownzyme._runs.pilot import Pilot
from brownzyme._runs.scattered import RunawayError, Scattered
from brownzyme._timeline.scheduler import Moment, Scheduler

_SAME = 1e-9  # a leg that is this near to a whole number of steps takes them as they are


class Conductor:
    def __init__(self, pilot: Pilot, moment: Moment, key: Sequence[int], end: float) -> None:
        """The machine holds the molecules of that moment, or is about to place them."""
        self.pilot, self.machine, self.stop = pilot, pilot.machine, moment.time
        """The end of the present leg."""
        self.scheduler = Scheduler(pilot.script, pilot.machine.timeline, moment, key, end)
        self._body, self._disturbed = Scattered(pilot.script, pilot.machine), False
        self.machine.progress.until, self.scheduler.state.end = self.machine.clock.step, moment.time

    def resume(self, stop: float, until: int) -> None:
        """Within a leg that ends at that time and step."""
        self.stop, self.machine.progress.until, self.scheduler.state.end = stop, until, stop

    @property
    def origin(self) -> float:
        """The time of step 0."""
        return self.stop - int(self.machine.progress.until) * self.pilot.step

    def go_to(self, time: float) -> Iterator[int]:
        """Run until all that is due at `time` has happened. Yields each status that is not its own business."""
        try:
            while True:
                while (status := self.pilot.run()) != DONE:
                    if status == ACTION_DUE:
                        self._act(within_leg=True)
                    yield status
                self.scheduler.state.now = self.machine.timeline.values[self.pilot.script.clock] = self.stop
                yield PAUSED
                self._act(within_leg=False)
                if self.stop >= time:
                    return
                self._begin_leg(min(time, self.scheduler.next_timed))
        except RunawayError:
            yield RUNAWAY

    def _act(self, within_leg: bool) -> None:
        machine, mechanism = self.machine, self.pilot.fits.mechanism
        if (invalid := int(machine.propensities.state.invalid_time_factor)) >= 0:
            raise self.pilot.invalid_rate(invalid)
        done = self.scheduler.act(self._body)
        unsettled = any(action.place.confined or any(made for _, made in action.moves) for action in done)
        if unsettled and mechanism.design.schedule.ramp:
            # A new pattern needs short steps again, as the start did.
            machine.control.age, self._disturbed = -float(machine.clock.now) * self.pilot.step, not within_leg
            if within_leg:
                machine.shorten_steps(self.pilot.fits.first.halvings - self.pilot.tuning.halvings)

    def _begin_leg(self, stop: float) -> None:
        pilot, machine, (widening, halvings, _) = self.pilot, self.machine, self.pilot.tuning
        if self._disturbed:
            halvings, self._disturbed = max(halvings, pilot.fits.first.halvings), False
        exact = (stop - self.stop) / (pilot.fits.mechanism.step * 0.5**halvings)
        steps, squeeze = round(exact), 1.0
        # The step can grow back only as often as the number of steps can be halved.
        halvable = steps == round_steps(steps) or steps % 2 ** max(halvings, 0) == 0
        if not (steps and halvable) or abs(exact - steps) > _SAME * steps:
            steps = round_steps(math.ceil(exact * (1 - _SAME)))
            squeeze = float(f"{exact / steps:.9g}")
        tuning, unit, present = (
            Tuning(widening, halvings, squeeze),
            steps & -steps,
            int(machine.clock.step),
        )
        if tuning != pilot.tuning or present % unit:
            # The step can double only where the count of steps to the stop allows it.
            machine.run(SETTLE)
            elapsed, present = pilot.elapsed, -(-present // unit) * unit
            pilot.tune(tuning)
            machine.shift_clock(present, present * pilot.step - elapsed)
        self.resume(stop, present + steps)
